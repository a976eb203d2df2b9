"""One model's column of a comparison, and how the models of a comparison differ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from r2mixed.design import Design
from r2mixed.measures.base import Measure
from r2mixed.measures.evaluation import Absence, Outcome, Statistic, evaluate, why_no_interval
from r2mixed.measures.registry import Selection, is_built_in
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.resampling import Bootstrap, Options, simulate
from r2mixed.resampling.failures import failures

LEAKS = "in a resample, what is left out would be predicted from its own copies"


@dataclass(frozen=True, eq=False)
class Compared:
    """A model with the outcome of each measure."""

    name: str
    fits: FitBatch
    outcomes: Mapping[str, Outcome]
    notes: Sequence[str]
    bootstrap: Bootstrap | None = None


def convergence_notes(fits: FitBatch) -> list[str]:
    """A note for each null model or refit, so far, that did not converge."""
    return [
        f"{model[0].upper()}{model[1:]} did not converge, so what is built on it may be wrong."
        for model in failures(fits)
        if model != "the model"
    ]


def _unfit_for_batches(
    fits: FitBatch, measures: Sequence[Measure], outcomes: Mapping[str, Outcome], seed: int
) -> dict[str, str]:
    """Why some of a user's measures would give wrong intervals, found on a batch of two."""
    own = [measure for measure in measures if not is_built_in(measure)]
    if not own:
        return {}
    pair = fits.refit(np.vstack([fits.y, simulate(fits.design, fits.estimates, seed, [0])]))
    reasons = {m.key: why_no_interval(m, pair, outcomes[m.key].estimate) for m in own}
    return {key: reason for key, reason in reasons.items() if reason}


def _with_intervals(model: Compared, selection: Selection, options: Options) -> Compared:
    outcomes = dict(model.outcomes)
    defined = [m for m in selection.measures if outcomes[m.key].absence is None]
    unfit = _unfit_for_batches(model.fits, defined, outcomes, options.seed)
    if options.interval == "cluster":
        unfit |= {measure.key: LEAKS for measure in defined if measure._holds_out}
    for key, reason in unfit.items():
        outcomes[key] = outcomes[key].noting(f"No interval: {reason}.")
    measures = [measure for measure in defined if measure.key not in unfit]
    statistic = Statistic(measures)
    draws = options.resample(model.fits, statistic, statistic.truth)
    assert draws is not None
    for key in (measure.key for measure in measures):
        lower, upper = map(float, draws.interval(key))
        noted = outcomes[key].noting(*draws.caveats(key, outcomes[key].estimate))
        outcomes[key] = replace(noted, lower=lower, upper=upper)
    return replace(model, outcomes=outcomes, notes=[*model.notes, *draws.notes], bootstrap=draws)


def measure_model(name: str, fits: FitBatch, selection: Selection, options: Options) -> Compared:
    """The selected measures on one model, with intervals if the bootstrap `options` ask."""
    outcomes = {
        m.key: evaluate(m, fits, named=m.key in selection.named) for m in selection.measures
    }
    failed = [
        f"The measure {key!r} failed: {outcome.reason}."
        for key, outcome in outcomes.items()
        if outcome.absence is Absence.FAILED
    ]
    model = Compared(name, fits, outcomes, [*fit_notes(fits), *convergence_notes(fits), *failed])
    return _with_intervals(model, selection, options) if options.n_boot else model


def absence_note(key: str, outcome: Outcome) -> str:
    """Why a measure has no value, as a sentence or two; empty if it has one."""
    if outcome.absence is None:
        return ""
    cure = f" {how_to_ask(key)}" if outcome.absence is Absence.SKIPPED else ""
    return f"{outcome.absence.value}: {outcome.reason}.{cure}"


def how_to_ask(key: str) -> str:
    return f'Ask for it by key: measures=["all", "{key}"] or --measures all,{key}.'


def negative_note(outcome: Outcome) -> str:
    return f"Why it is negative: {outcome.negative[0].lower()}{outcome.negative[1:]}"


def full_note(key: str, outcome: Outcome) -> str:
    """All that is to be said about one value."""
    negative = [negative_note(outcome)] if outcome.negative else []
    return " ".join([absence_note(key, outcome), *negative, *outcome.notes]).strip()


def same_values(left: Any, right: Any) -> bool:
    """Whether two arrays over the rows, or None, agree in some order."""
    if left is None or right is None:
        return left is right
    return bool(np.allclose(np.sort(left), np.sort(right), rtol=1e-12, atol=0))


def _same_rows(left: Design, right: Design) -> bool:
    if left.n != right.n:
        return False
    if left.rows.equals(right.rows) or set(left.rows) == set(right.rows):
        return True
    if left.rows.dtype.kind == right.rows.dtype.kind == "i" and np.array_equal(left.y, right.y):
        shifts = set(left.rows - right.rows)
        if shifts in ({1}, {-1}):  # R counts rows from 1, and pandas from 0
            return True
    # Under other labels, a response with few ties still identifies its rows.
    return same_values(left.y, right.y) and 2 * len(np.unique(left.y)) > left.n


def mismatch(left: Design, right: Design) -> str | None:
    """What two models do not share, if that rules out comparing their values."""
    if not _same_rows(left, right):
        return "rows" if left.response == right.response else "rows or response"
    return None if same_values(left.y, right.y) else "response"


def _setting_notes(models: Sequence[Compared]) -> Iterator[str]:
    first, *others = (model.fits.design for model in models)
    if any(design.family != first.family for design in others):
        yield "The models differ in family or link, so their values are on different scales."
    if len({m.fits.reml for m in models if m.fits.design.family.linear}) > 1:
        yield (
            "The models do not share a criterion: some were fitted by REML and some by ML, which "
            "alone moves most measures."
        )
    alike = [design for design in others if mismatch(first, design) is None]
    if not all(same_values(first.unit_weights, design.unit_weights) for design in alike):
        yield "The models have different weights, so they explain different variances."
    if not all(same_values(first.offset, design.offset) for design in alike):
        yield "The models have different offsets, so they explain different variances."


def comparison_notes(models: Sequence[Compared]) -> list[str]:
    """Each model's notes, under its name unless all share it, then how the models differ."""
    notes = []
    for note in dict.fromkeys(note for model in models for note in model.notes):
        names = [model.name for model in models if note in model.notes]
        notes.append(note if len(names) == len(models) else f"{', '.join(names)}: {note}")
    first = models[0]
    for model in models[1:]:
        left, right = first.fits.design, model.fits.design
        if what := mismatch(left, right):
            rows = f"{left.n:,} and {right.n:,} rows" if "rows" in what else ""
            named = f"{left.response} and {right.response}" * (left.response != right.response)
            detail = "; ".join(filter(None, [rows, named])) or "its values differ"
            notes.append(
                f"{first.name} and {model.name} do not share the same {what} ({detail}), so "
                "their values cannot be compared."
            )
    return [*notes, *_setting_notes(models)]
