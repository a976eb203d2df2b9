"""The measures in a report: one figure, the long table folded under it, and their definitions."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from r2mixed.analyses.comparison.grid import COLUMNS, Grid
from r2mixed.analyses.comparison.layout import Layout
from r2mixed.analyses.explaining.entries import Entry, notation
from r2mixed.analyses.reporting.references import cited_by
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import WHY_THEY_DIFFER
from r2mixed.output.charts import Chart, ChartRow
from r2mixed.output.documents import Number
from r2mixed.output.page import Block, Folded, Paragraph, Section

_CAPTION = (
    "The share that each published measure gives to the fixed effects, the whole model or the "
    "random effects, or finds explained within or between clusters. Compare down a column. Every "
    "axis runs from 0 to 1, and an open dot lies beyond it. A name opens its definition."
)
_SHOWN = ("Formula", "Null model", "Range", "Pitfalls")


def _chart(grid: Grid) -> Chart:
    models = grid.layout.models

    def cell(key: str | None) -> list[Number]:
        outcomes = [model.outcomes[key] for model in models] if key else []
        return [Number(o.estimate, o.lower, o.upper) for o in outcomes]

    rows = [
        ChartRow(name, f"row-{j}", [cell(keys.get(question)) for question in grid.questions])
        for j, (name, keys) in enumerate(grid.rows)
    ]
    headers = ["Measure", *(COLUMNS[question] for question in grid.questions)]
    bars = " Bars are the intervals." * bool(models[0].bootstrap)
    return Chart(headers, rows, _CAPTION + bars, [m.name for m in models] * (len(models) > 1))


def comparison_blocks(layout: Layout) -> list[Block]:
    table, grid = layout.table(), Grid(layout)
    table = replace(table, remarks=[text for text in table.remarks if text != WHY_THEY_DIFFER])
    if not grid.rows:
        return [table]
    absent = [Paragraph(text, style="fine") for text in layout.absences(brief=True)]
    return [_chart(grid), *absent, Folded("Every measure, with its null model and notes", [table])]


def _entry(measures: Sequence[Measure]) -> Iterator[Block]:
    sources = (w for m in measures for w in list(map(str, cited_by(m.citation))) or [m.citation])
    yield from (Paragraph(source, style="fine") for source in dict.fromkeys(sources) if source)
    for measure in measures:
        facts = Entry.of(measure).declared()
        shown = (f"{name}: {facts[name].rstrip('.')}." for name in _SHOWN if name in facts)
        words = " ".join([facts["Question"], *shown])
        yield Paragraph(words, f"{measure.label} ({measure.key}).")
    if symbols := notation(" ".join(measure.formula for measure in measures)):
        yield Paragraph(f"{symbols}.", "Notation:", "fine")


def definitions(layout: Layout) -> dict[str, Section]:
    """One for each measure that has a value, and one for each row of the figure."""
    measures = {m.key: m for m in layout.selection.measures if layout.has_value(m.key)}
    entries = {key: (layout.label(key), [measure]) for key, measure in measures.items()}
    for j, (name, keys) in enumerate(Grid(layout).rows):
        entries[f"row-{j}"] = name, [measures[key] for key in keys.values()]
    return {key: Section(name, list(_entry(some))) for key, (name, some) in entries.items()}
