"""A comparison as a reader sees it: grouped by question, with equal rows folded."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from r2mixed.analyses.comparison.outcomes import (
    Compared,
    absence_note,
    how_to_ask,
    mismatch,
    negative_note,
)
from r2mixed.measures.base import Measure, needs_of
from r2mixed.measures.evaluation import Absence, Outcome
from r2mixed.measures.guidance import (
    ADVICE,
    NO_NULL,
    NULL_GLOSSES,
    QUESTIONS,
    WHY_THEY_DIFFER,
    recommended,
)
from r2mixed.measures.needs import RESIDUAL_VARIANCE
from r2mixed.measures.registry import REGISTRY, Selection
from r2mixed.model.batch import FitBatch
from r2mixed.output.documents import Cell, Group, Number, Row, Table, decimals

_EQUAL = 1e-5  # some identities hold only at the optimum, which is found to about this
_MOST_LABELS = 2  # more of one paper's measures than this are counted, not listed


def model_summary(fits: FitBatch) -> str:
    """The family, criterion and size of a fit, in a line."""
    design = fits.design
    family = design.family
    named = family.title[0].upper() + family.title[1:]
    kind = "Gaussian" if family.linear else f"{named}, {family.link} link"
    levels = {term.group: np.count_nonzero(np.bincount(term.codes)) for term in design.random}
    groups = ", ".join(f"{count:,} levels of {group}" for group, count in levels.items())
    criterion = "REML" if fits.reml else "ML"
    if design.variances:
        criterion = "variances given" if design.all_given else f"{criterion}, some variances given"
    weighted = " weighted" if design.weights is not None else ""
    groups = (groups or "no random terms") + (
        f"; {design.residual.text}" if design.residual else ""
    )
    return f"{kind}, {criterion}; {design.n:,}{weighted} rows; {groups}"


def _root(key: str, outcomes: Mapping[str, Outcome]) -> str:
    """The end of a chain of measures that each name the next as their equal."""
    chain = [key]
    while chain[-1] in outcomes and (following := outcomes[chain[-1]].same_as):
        if following in chain:
            return min(chain[chain.index(following) :])
        chain.append(following)
    return chain[-1]


def _equal(left: str, right: str, outcomes: Mapping[str, Outcome]) -> bool:
    """Whether two measures are declared the same for a model and their numbers bear that out."""
    one, other = outcomes[left], outcomes[right]
    if one.absence or other.absence:
        return one.absence is other.absence
    pairs = (one.estimate, other.estimate), (one.lower, other.lower), (one.upper, other.upper)
    agree = all(abs(a - b) <= _EQUAL or (math.isnan(a) and math.isnan(b)) for a, b in pairs)
    return agree and _root(left, outcomes) == _root(right, outcomes)


def _distinct_label(measure: Measure) -> str:
    """The label, with the null model if another measure has the same label."""
    twins = sum(other.label == measure.label for other in REGISTRY.values())
    return measure.label + f" against {measure.null_model}" * (twins > 1)


def _listed(measures: Sequence[Measure]) -> str:
    """Some measures in few words, with a full stop."""
    by_authors: dict[str, list[str]] = defaultdict(list)
    for measure in measures:
        by_authors[measure.citation.partition(" (")[0]].append(_distinct_label(measure))
    names = (
        f"{len(labels)} measures of {authors}"
        if authors and len(labels) > _MOST_LABELS
        else "; ".join(labels)
        for authors, labels in by_authors.items()
    )
    return "; ".join(names).removesuffix(".") + "."


@dataclass(frozen=True)
class Layout:
    """The tables that show some models' outcomes."""

    models: Sequence[Compared]
    selection: Selection

    def lines(self) -> list[str]:
        """What was fitted."""
        described = [(m.name, m.fits.design.formula, model_summary(m.fits)) for m in self.models]
        summaries = dict.fromkeys(summary for *_, summary in described)
        if len(self.models) == 1 and self.models[0].name == "Model 1":
            lines = list(described[0][1:])
        elif len(summaries) == 1:
            lines = [*(f"{name}: {formula}" for name, formula, _ in described), *summaries]
        else:
            lines = [f"{name}: {formula}  ({summary})" for name, formula, summary in described]
        if draws := self.models[0].bootstrap:
            lines.append(f"In brackets: {100 * draws.conf_level:g}% bootstrap intervals")
        return lines

    def folded(self) -> dict[str, list[str]]:
        """The key of each row that is shown, with the keys that are folded under it."""
        return self._folded

    @cached_property
    def _folded(self) -> dict[str, list[str]]:
        shown = [m.key for m in self.selection.measures if self._is_shown(m.key)]
        # A measure that another names as its equal keeps the row.
        heads_first = sorted(shown, key=lambda key: any(o.same_as for o in self._outcomes(key)))
        rows: dict[str, list[str]] = {}
        for key in heads_first:
            equal = (h for h in rows if all(_equal(key, h, m.outcomes) for m in self.models))
            head = next(equal, None) if self.has_value(key) else None
            if head is None:
                rows[key] = []
            else:
                rows[head].append(key)
        return {key: rows[key] for key in shown if key in rows}

    def label(self, key: str) -> str:
        """The label that the models share, or else the measure's general one."""
        labels = {outcome.label for outcome in self._outcomes(key) if outcome.absence is None}
        general = next(m.label for m in self.selection.measures if m.key == key)
        return labels.pop() if len(labels) == 1 else general

    def full_label(self, key: str) -> str:
        """The label, with the null model if it is all that tells two rows apart."""
        label, measures = self.label(key), {m.key: m for m in self.selection.measures}
        twins = sum(self.label(other) == label for other in self.folded() if self.has_value(other))
        if twins > 1 and measures[key].null_model != NO_NULL:
            return f"{label.partition(' (')[0]}, against {measures[key].null_model}"
        return label

    def _outcomes(self, key: str) -> list[Outcome]:
        return [model.outcomes[key] for model in self.models]

    def has_value(self, key: str) -> bool:
        return any(outcome.absence is None for outcome in self._outcomes(key))

    def _is_shown(self, key: str) -> bool:
        failed = any(outcome.absence is Absence.FAILED for outcome in self._outcomes(key))
        return self.has_value(key) or failed or key in self.selection.named

    @cached_property
    def _paired(self) -> bool:
        """Whether to show differences in a column. With intervals they have their own table."""
        if len(self.models) != 2 or self.models[0].bootstrap:
            return False
        return not mismatch(*(model.fits.design for model in self.models))

    def _headers(self) -> list[str]:
        if len(self.models) == 1:
            return ["Estimate [interval]" if self.models[0].bootstrap else "Estimate"]
        return [*(model.name for model in self.models), *["Difference"] * self._paired]

    def _numbers(self, key: str) -> list[Cell]:
        outcomes = self._outcomes(key)
        cells: list[Cell] = [Number(o.estimate, o.lower, o.upper) for o in outcomes]
        return cells + [outcomes[-1].estimate - outcomes[0].estimate] * self._paired

    def _remarks_on(self, key: str, outcome: Outcome) -> Iterator[str]:
        if outcome.absence:
            yield absence_note(key, outcome)
        elif outcome.label != self.label(key):
            yield f"Shown is {outcome.label}."
        if outcome.negative and decimals(outcome.estimate).startswith("-"):
            yield negative_note(outcome)
        yield from outcome.notes

    def footnotes(self, keys: Sequence[str]) -> list[str]:
        """A row's footnotes, each with the names of its models unless it holds for all."""
        names: dict[str, dict[str, None]] = defaultdict(dict)
        for model in self.models:
            for key in keys:
                outcome = model.outcomes[key]
                for text in self._remarks_on(key, outcome):
                    # It is plain from the table which values are negative.
                    plain = outcome.negative and text == negative_note(outcome)
                    names[text] |= dict.fromkeys(
                        m.name for m in (self.models if plain else [model])
                    )
        return [
            text if len(holders) == len(self.models) else f"{', '.join(holders)}: {text}"
            for text, holders in names.items()
        ]

    def lead_keys(self) -> list[str]:
        """Those of the measures that most readers should report."""
        return [key for key in self._recommended() if self.has_value(key)]

    def _recommended(self) -> list[str]:
        keys = recommended(*(model.fits.design for model in self.models))
        return [key for key in keys if key in self.models[0].outcomes]

    def lead(self, brief: bool = False) -> Table:
        """What to report. The `brief` form leaves keys and footnotes to the table above it."""
        rows = [
            Row([self.label(k), *self._numbers(k)], self.footnotes([k]), ADVICE[k], k)
            for k in self.lead_keys()
        ]
        rows = [replace(row, footnotes=(), key="") for row in rows] if brief else rows
        title = "What you should report" if brief else "What most readers should report"
        return Table([title, *self._headers()], [Group("", rows)])

    def table(self) -> Table:
        """The long form: every measure that has a value, under its question."""
        measures = {measure.key: measure for measure in self.selection.measures}
        groups: dict[str, list[Row]] = {heading: [] for heading in QUESTIONS.values()}
        nulls = set()
        for key, others in self.folded().items():
            measure = measures[key]
            cells = [self.label(key), measure.null_model, *self._numbers(key)]
            aside = f"= {' = '.join(self._other_name(measures[o], measure) for o in others)}"
            row = Row(cells, self.footnotes([key, *others]), aside if others else "", key)
            groups.setdefault(QUESTIONS.get(measure.question, measure.question), []).append(row)
            nulls.add(measure.null_model)
        remarks = list(self.absences())
        if glossary := [text for name, text in NULL_GLOSSES.items() if name in nulls]:
            remarks.append(f"Null models: {'; '.join(glossary)}.")
        remarks += [WHY_THEY_DIFFER] * self.selection.broad
        filled = [Group(heading, rows) for heading, rows in groups.items() if rows]
        return Table(["Measure", "Null model", *self._headers()], filled, labels=2, remarks=remarks)

    def _other_name(self, measure: Measure, head: Measure) -> str:
        """A folded measure's label, with its null model if the label alone is ambiguous."""
        same_null = measure.null_model == head.null_model
        return self.label(measure.key) if same_null else _distinct_label(measure)

    def absences(self, brief: bool = False) -> Iterator[str]:
        """Why measures have no row. `brief` keeps to those skipped or usually reported."""
        hidden = [m for m in self.selection.measures if not self._is_shown(m.key)]
        reasons: dict[tuple[Absence | None, str], list[Measure]] = defaultdict(list)
        unsuited = []
        for measure in hidden:
            telling = [o for o in self._outcomes(measure.key) if o.absence is not Absence.FAMILY]
            unsuited += [] if telling else [measure]
            for cause in dict.fromkeys((outcome.absence, outcome.reason) for outcome in telling):
                reasons[cause].append(measure)
        for (absence, reason), measures in reasons.items():
            if absence is Absence.SKIPPED:
                keys = ", ".join(measure.key for measure in measures)
                yield f"Skipped ({reason}): {keys}. {how_to_ask(measures[0].key)}"
            elif listed := [m for m in measures if not brief or m.key in self._recommended()]:
                yield f"Not defined ({reason}): {_listed(listed)}"
        if unsuited and not brief:
            yield _family_remark(unsuited)


def _family_remark(measures: Sequence[Measure]) -> str:
    """One line for all the measures that are for other families."""
    gaussian = sum(RESIDUAL_VARIANCE in needs_of(measure) for measure in measures)
    counts = {"Gaussian models only": gaussian, "other families": len(measures) - gaussian}
    listed = " and ".join(f"{count} for {which}" for which, count in counts.items() if count)
    return f"Measures that do not apply: {listed}."
