"""What each model of a comparison explains beyond each earlier one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import ClassVar

import pandas as pd

from r2mixed.analyses.comparison.layout import Layout
from r2mixed.analyses.comparison.outcomes import (
    LEAKS,
    Compared,
    comparison_notes,
    full_note,
    mismatch,
)
from r2mixed.analyses.comparison.pairing import Pairing
from r2mixed.measures.base import Measure
from r2mixed.measures.magee import LikelihoodRatio
from r2mixed.output.documents import Document, Group, Number, Row, Table
from r2mixed.output.tables import Tabular
from r2mixed.resampling import Bootstrap, Options

COLUMNS = ["first", "second", "key", "estimate", "lower", "upper", "note"]
TITLE = "Differences between the models"
_EVERY_PAIR = 3  # with more models than this, a short table has only the pairs with the first
_SAME = 1e-9
ONE_SIDED = (
    "By construction the larger model cannot have less of this, so the interval can exclude zero "
    "when the added terms do nothing. It is no test."
)
_BY_CHANCE = (
    "Added terms raise most measures a little by chance. Where one model contains the other, an "
    "interval gives the size of the gain, and a likelihood-ratio test says if there is one."
)
_NOT_CALIBRATED = "The intervals of differences are percentile intervals, and are not calibrated."


class DifferenceFrame(pd.DataFrame):
    """The frame of differences. Calling it gives those from one baseline."""

    _metadata: ClassVar[list[str]] = ["_against"]
    _against: Callable[[str | None], pd.DataFrame]

    def __call__(self, baseline: str | None = None) -> pd.DataFrame:
        return self._against(baseline)


def estimates(first: Compared, second: Compared) -> Iterator[tuple[str, float, str]]:
    """Each key, with the second model's value less the first's, or NaN and the reason."""
    unshared = mismatch(first.fits.design, second.fits.design)
    for key, outcome in second.outcomes.items():
        lacking = [m for m in (second, first) if m.outcomes[key].absence]
        note = " ".join(dict.fromkeys(full_note(key, m.outcomes[key]) for m in lacking))
        if unshared:
            note = f"The models do not share the same {unshared}."
        yield key, math.nan if note else outcome.estimate - first.outcomes[key].estimate, note


def _is_ordinary_r2(model: Compared, key: str) -> bool:
    fits = model.fits
    plain = fits.design.family.linear and not fits.design.random
    return plain and abs(model.outcomes[key].estimate - 1 + fits.rss[0] / fits.tss[0]) < _SAME


def _one_sided(measure: Measure, smaller: Compared, larger: Compared, draws: Bootstrap) -> bool:
    """Whether the measure cannot fall from one model to another that contains it."""
    key = measure.key
    if isinstance(measure, LikelihoodRatio) or all(
        _is_ordinary_r2(m, key) for m in (smaller, larger)
    ):
        return True
    # A share of terms that the smaller model lacks.
    own = smaller.outcomes[key]
    absent = max(map(abs, (own.estimate, own.lower, own.upper))) < _SAME
    values = draws.draws[key]
    return absent and bool((values > -_SAME).all() != (values < _SAME).all())


@dataclass(frozen=True, eq=False)
class Pair:
    """The second model's measures less the first's."""

    first: str
    second: str
    values: Mapping[str, tuple[Number, Sequence[str]]]  # by key, each with its notes
    caveats: Sequence[str] = ()  # on all of them
    origin: str = ""  # of the replicates, if there are any
    nested: bool = False

    @property
    def name(self) -> str:
        return f"{self.second} − {self.first}"


def _plain_pair(first: Compared, second: Compared) -> Pair:
    rows = estimates(first, second)
    values = {key: (Number(value), [note] if note else []) for key, value, note in rows}
    return Pair(first.name, second.name, values)


def _why_none(measure: Measure) -> str:
    return LEAKS if measure._holds_out else "every replicate failed"


def _with_intervals(pair: Pair, pairing: Pairing, i: int, j: int) -> Pair:
    paired = pairing.pair(i, j)
    if (draws := paired.draws) is None:
        return replace(pair, caveats=[f"No interval: {paired.origin}."])
    nested = pairing.holds(i, j) != pairing.holds(j, i)
    models = pairing.models[i], pairing.models[j]
    smaller, larger = models if pairing.holds(j, i) else models[::-1]
    values = dict(pair.values)
    for measure in pairing.measures:
        key, estimate = measure.key, values[measure.key][0].estimate
        if math.isnan(estimate):
            continue
        if key not in draws.draws:
            lacking = [n for m in models for n in m.outcomes[key].notes if "No interval" in n]
            values[key] = Number(estimate), lacking[:1] or [f"No interval: {_why_none(measure)}."]
            continue
        notes = [ONE_SIDED] * (nested and _one_sided(measure, smaller, larger, draws))
        lower, upper = map(float, draws.interval(key))
        values[key] = Number(estimate, lower, upper), notes + draws.caveats(key, estimate)
    # What the models' own bootstraps have said is not said again.
    said = {note for model in pairing.models for note in model.notes}
    caveats = [note for note in draws.notes[1:] if note not in said]
    return Pair(pair.first, pair.second, values, caveats, paired.origin, nested)


class Differences(Tabular):
    """Every pair of models. As a result of its own it shows every measure."""

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options, models = layout, options, layout.models
        pairing = Pairing(models, layout.selection.measures, options) if options.n_boot else None
        self.pairs = []
        for (i, first), (j, second) in combinations(enumerate(models), 2):
            pair = _plain_pair(first, second)
            if pairing and not mismatch(first.fits.design, second.fits.design):
                pair = _with_intervals(pair, pairing, i, j)
            self.pairs.append(pair)

    def to_frame(self) -> pd.DataFrame:
        rows = []
        for pair in self.pairs:
            for key, (number, notes) in pair.values.items():
                general = [] if math.isnan(number.estimate) else pair.caveats
                ends = number.estimate, number.lower, number.upper
                rows.append((pair.first, pair.second, key, *ends, " ".join([*notes, *general])))
        return pd.DataFrame(rows, columns=COLUMNS).astype(dict.fromkeys(COLUMNS[3:6], float))

    def shown(self, short: bool) -> list[tuple[Pair, list[str]]]:
        """The pairs that have any value, each with the keys of its rows."""
        keys = self.layout.lead_keys() if short and self.layout.selection.broad else None
        keys = keys or list(self.layout.folded())
        count = len(self.layout.models)
        pairs = self.pairs[: count - 1] if short and count > _EVERY_PAIR else self.pairs
        found = [(p, [k for k in keys if not math.isnan(p.values[k][0].estimate)]) for p in pairs]
        return [(pair, keys) for pair, keys in found if keys]

    def origins(self, pairs: Sequence[Pair]) -> Iterator[str]:
        """A sentence on each source of replicates."""
        origins = dict.fromkeys(pair.origin for pair in pairs)
        for origin in filter(None, origins):
            names = ", ".join(pair.name for pair in pairs if pair.origin == origin)
            which = f"For {names}, both" if len(origins) > 1 else "For each difference, both"
            yield f"{which} models were refitted to the same {self.options.n_boot:,} {origin}."

    def table(self, short: bool) -> Table:
        """With `short`, only the measures to report and, of many models, the first's pairs."""
        groups, shown = [], self.shown(short)
        for pair, keys in shown:
            rows = [
                Row(
                    [self.layout.full_label(key), pair.values[key][0]], pair.values[key][1], key=key
                )
                for key in keys
            ]
            groups.append(Group(pair.name, rows))
        pairs = [pair for pair, _ in shown]
        remarks = list(self.origins(pairs))
        for text in dict.fromkeys(text for pair in pairs for text in pair.caveats):
            remarks.append(f"{', '.join(p.name for p in pairs if text in p.caveats)}: {text}")
        remarks += [_BY_CHANCE] * any(pair.nested for pair in pairs)
        remarks += [_NOT_CALIBRATED] * (self.options.interval == "calibrated")
        if short and shown != self.shown(False):
            remarks.append("The others are in .differences, or under --differences.")
        header = "Difference" + " [interval]" * any(pair.origin for pair in pairs)
        return Table(["Measure", header], groups, TITLE, remarks=remarks)

    def _document(self) -> Document:
        table = replace(self.table(short=False), title="")
        return Document(TITLE, self.layout.lines(), [table], self._notes())

    def _notes(self) -> Sequence[str]:
        return comparison_notes(self.layout.models)
