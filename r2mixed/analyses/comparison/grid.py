"""The short form of a comparison: a row for each published measure, a column for each question."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from r2mixed.analyses.comparison.layout import Layout
from r2mixed.analyses.comparison.outcomes import Compared
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import PUBLISHED, QUESTIONS, response_leads
from r2mixed.measures.registry import Selection, is_built_in
from r2mixed.output.documents import Cell, Group, Row, Table, decimals

COLUMNS = {
    "fixed": "Fixed effects",
    "whole": "Whole model",
    "random": "Random effects",
    "within": "Within",
    "between": "Between",
}
_FORCED = 1e-6  # as near as the optimum is found
_PLACED = {key for keys in PUBLISHED.values() for key in keys}


def suits_grid(selection: Selection) -> bool:
    """Whether this is "all", with no measure named and no question of a user's own."""
    measures = selection.measures
    everything = not selection.named and any(m.tier != "core" for m in measures)
    return everything and all(m.question in QUESTIONS for m in measures)


def _telling(measure: Measure, model: Compared) -> bool:
    """Whether it has a value that the design does not hold at 0 or 1."""
    outcome = model.outcomes[measure.key]
    if not min(abs(outcome.estimate), abs(1 - outcome.estimate)) <= _FORCED:
        return outcome.absence is None
    # In a singular fit the data put the other measures there.
    by_design = measure.question == "fixed" or measure.key.startswith("rights_sterba")
    return not is_built_in(measure) or (bool(model.fits.singular[0]) and not by_design)


@dataclass(frozen=True)
class Grid:
    """The rows and cells of the short form."""

    layout: Layout

    @cached_property
    def _measures(self) -> dict[str, Measure]:
        return {m.key: m for m in self.layout.selection.measures if m.question in COLUMNS}

    def _published(self) -> Iterator[tuple[str, list[Measure]]]:
        """Each row's name and measures. One that is the user's, or was named, always has a row."""
        rows = list(PUBLISHED.items())
        if any(response_leads(model.fits.design) for model in self.layout.models):
            rows.sort(key=lambda row: not row[0].startswith("Response-scale"))
        for name, keys in rows:
            yield name, [self._measures[key] for key in keys if key in self._measures]
        for key, measure in self._measures.items():
            wanted = key in self.layout.selection.named or not is_built_in(measure)
            if wanted and key not in _PLACED:
                yield self.layout.full_label(key), [measure]

    def _name(self, name: str, first: Measure) -> str:
        """A row's name, with the scale and unit that its first measure has in these models."""
        label = self.layout.label(first.key)
        if label == first.label or first.key not in _PLACED:
            return name
        scale = [part for part in label.split(", ")[1:] if part not in ("marginal", "conditional")]
        return ", ".join([name.partition(", ")[0], *scale]) if scale else name

    @cached_property
    def rows(self) -> list[tuple[str, dict[str, str]]]:
        """Each row's name, and its key for each question. A row that repeats others is left out."""
        heads = {key: head for head, keys in self.layout.folded().items() for key in keys}
        rows = []
        for name, measures in self._published():
            shown = [m for m in measures if any(_telling(m, one) for one in self.layout.models)]
            if not all(is_built_in(m) and heads.get(m.key) in _PLACED for m in shown):
                rows.append((self._name(name, shown[0]), {m.question: m.key for m in shown}))
        return rows

    @property
    def questions(self) -> list[str]:
        """Those that some row answers."""
        return [question for question in COLUMNS if any(question in keys for _, keys in self.rows)]

    def table(self) -> Table:
        """The first model's values."""
        outcomes, rows = self.layout.models[0].outcomes, []
        for name, keys in self.rows:
            cells: list[Cell] = [
                outcomes[keys[question]].estimate if question in keys else ""
                for question in self.questions
            ]
            notes = self.layout.footnotes(list(keys.values()))
            rows.append(Row([name, *cells], [n for n in notes if not isinstance(n, Routine)]))
        apart = "".join(
            f"{outcome.label}: {decimals(outcome.estimate)}. "
            for key, outcome in outcomes.items()
            if outcome.absence is None and key not in self._measures
        )
        rest = f"{apart}All variants, keys and methods: --long or long=True."
        headers = ["Measure", *(COLUMNS[question] for question in self.questions)]
        return Table(headers, [Group("", rows)], remarks=[*self.layout.absences(brief=True), rest])
