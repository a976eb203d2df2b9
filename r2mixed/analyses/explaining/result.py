"""What each measure means."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from r2mixed.analyses.explaining.entries import Entry, notation
from r2mixed.measures import guidance
from r2mixed.output.documents import Document, Group, Row, Table
from r2mixed.output.tables import Tabular

if TYPE_CHECKING:
    import pandas as pd


def _by_question(measures: Sequence[Entry]) -> dict[str, list[Entry]]:
    groups: dict[str, list[Entry]] = {heading: [] for heading in guidance.QUESTIONS.values()}
    for measure in measures:
        groups.setdefault(guidance.QUESTIONS.get(measure.question, measure.question), []).append(
            measure
        )
    return {heading: members for heading, members in groups.items() if members}


class Explanation(Tabular):
    """One measure in full, or the list of all, as `explain` returns it."""

    def __init__(self, measures: Sequence[Entry], single: bool) -> None:
        self._measures, self._single = measures, single

    def __contains__(self, text: str) -> bool:
        return text in str(self)

    def to_frame(self) -> pd.DataFrame:
        """One row for each measure, with all that it declares."""
        import pandas as pd

        return pd.DataFrame(self._measures)

    def _record(self) -> Mapping[str, Any]:
        return {"rows": self.to_frame()}

    def _document(self) -> Document:
        return _entry(self._measures[0]) if self._single else _listing(self._measures)


def _entry(measure: Entry) -> Document:
    lines = [f"{heading}: {text}" for heading, text in measure.declared().items()]
    if symbols := notation(measure.formula):
        lines.insert(2, f"Notation: {symbols}")
    if why := guidance.RECOMMENDED.get(measure.key):
        lines.append(f"Recommended: {why}")
    return Document(f"{measure.key}: {measure.label}", lines)


def _listing(measures: Sequence[Entry]) -> Document:
    groups = [
        Group(heading, [Row([m.label, m.key + " *" * (m.tier == "optional")]) for m in members])
        for heading, members in _by_question(measures).items()
    ]
    remarks = [
        '* Computed only when named, and not by "all".',
        f"Known but not built: {'; '.join(guidance.NOT_BUILT)}.",
        "For a measure's formula, null model, range and pitfalls: r2mixed explain KEY",
    ]
    table = Table(["Measure", "Key"], groups, labels=2, remarks=remarks)
    return Document(f"{len(measures)} measures", tables=[table])
