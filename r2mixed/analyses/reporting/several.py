"""The report of several models: how much more one explains than another."""

from dataclasses import replace
from functools import partial

from r2mixed.analyses.comparison.criteria import criteria_table
from r2mixed.analyses.comparison.differences import Differences
from r2mixed.analyses.comparison.plots import difference_axis, difference_rows
from r2mixed.analyses.comparison.result import Comparison
from r2mixed.analyses.reporting import methods, sections
from r2mixed.analyses.reporting.facts import Facts
from r2mixed.output.page import Block, Bullets, Paragraph, Pictures, Section, render_page
from r2mixed.output.plots import dots
from r2mixed.output.plots.pictures import svg


def _difference_blocks(found: Differences) -> list[Block]:
    rows = difference_rows(found)
    if not rows.labels:
        return [Paragraph("These models have no difference that is defined; see the caveats.")]
    plot = svg(partial(dots.dot_plot, rows, difference_axis(found)), rows.height)
    caption = "To the right of zero, the model that a heading names first has the higher value."
    table = replace(found.table(short=True), title="")
    return [table, Pictures([(plot, "Dot plot of the differences")], caption)]


def _methods(table: Comparison) -> list[Block]:
    models, found = [Facts(model) for model in table._layout.models], table._differences
    sentences = [sentence for facts in models for sentence in methods.fitting(facts)]
    if table.n_boot:
        sentences += dict.fromkeys(text for facts in models for text in methods.intervals(facts))
        if origins := list(found.origins(found.pairs)):
            sentences += [*origins, "The intervals of differences are their percentiles."]
    measures = table._layout.selection.measures
    citations = [m.citation for m in measures if any(facts.has(m.key) for facts in models)]
    return methods.with_references(" ".join(sentences), citations)


def comparison_page(table: Comparison, title: str | None) -> str:
    """The HTML file for a comparison of one model or of several."""
    layout = table._layout
    if len(layout.models) == 1:
        return sections.report_page(table, title)
    caveats = [*table.notes, "For a model's checks and its terms, write its own report."]
    parts = [
        Section("The models", [Bullets(layout.lines()), criteria_table(layout.models)]),
        Section("Differences", _difference_blocks(table._differences)),
        Section("Every measure", sections.table_blocks(layout, table.conf_level)),
        Section("Caveats", [Bullets(caveats)]),
        Section("Methods", _methods(table)),
        Section("Versions and seed", sections.versions(Facts(layout.models[0]))),
    ]
    responses = dict.fromkeys(model.fits.design.response for model in layout.models)
    heading = f"Explained variance of {' and '.join(responses)}" if title is None else title
    return render_page(heading, ", ".join(table.models), parts)
