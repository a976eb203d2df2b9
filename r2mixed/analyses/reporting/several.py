"""The report of several models: how much more one explains than another."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from r2mixed.analyses.comparison.criteria import criteria_table
from r2mixed.analyses.comparison.differences import Differences
from r2mixed.analyses.comparison.plots import difference_axis, difference_rows
from r2mixed.analyses.comparison.result import Comparison
from r2mixed.analyses.reporting import methods, sections
from r2mixed.analyses.reporting.facts import Facts, joined
from r2mixed.analyses.reporting.measures import comparison_blocks, definitions
from r2mixed.analyses.reporting.references import reference_blocks
from r2mixed.output.page import Block, Bullets, Paragraph, Pictures, Section, render_page
from r2mixed.output.plots import dots
from r2mixed.output.plots.pictures import svg

_STATED = {
    "nakagawa_marginal": "marginal R² (Nakagawa and Schielzeth 2013)",
    "nakagawa_conditional": "conditional R²",
    "r2_lr": "likelihood-ratio R² (Magee 1990)",
}


def _difference_blocks(found: Differences) -> list[Block]:
    rows = difference_rows(found)
    if not rows.labels:
        return [Paragraph("These models have no difference that is defined; see the warnings.")]
    plot = svg(partial(dots.dot_plot, rows, difference_axis(found)), rows.height)
    caption = "To the right of zero, the model that a heading names first has the higher value."
    table = replace(found.table(short=True), title="")
    return [table, Pictures([(plot, "Dot plot of the differences")], caption)]


def _stated(found: Differences) -> Iterator[str]:
    """A sentence for each pair, with the differences in the measures that most papers report."""
    for pair, keys in found.shown(short=True):
        values = [
            f"{' '.join(filter(None, pair.values[key][0].parts()))} in {name}"
            for key, name in _STATED.items()
            if key in keys
        ]
        if values:
            yield f"The difference {pair.name} was {joined(values)}."


def _sentences(table: Comparison) -> str:
    models, found = [Facts(model) for model in table._layout.models], table._differences
    sentences = [f"{facts.model.name}: {' '.join(methods.fitting(facts))}" for facts in models]
    sentences += _stated(found)
    if table.n_boot:
        sentences += dict.fromkeys(text for facts in models for text in methods.intervals(facts))
        if origins := list(found.origins(found.pairs)):
            sentences += [*origins, "The intervals of differences are their percentiles."]
    return " ".join(sentences)


def comparison_page(table: Comparison, title: str | None) -> str:
    """The HTML file for a comparison of one model or of several."""
    layout = table._layout
    if len(layout.models) == 1:
        return sections.report_page(table, title)
    caveats = [
        *sections.caveats(table),
        "For a model's checks and its terms, write its own report.",
    ]
    text = _sentences(table)
    parts = [
        sections.quoted(text, table),
        Section("Warnings", [Bullets(caveats)]),
        Section("The models", [Bullets(layout.lines()), criteria_table(layout.models)]),
        Section("Differences", _difference_blocks(table._differences)),
        Section("The measures compared", comparison_blocks(layout)),
        Section("References", reference_blocks(text, layout)),
        Section("Versions and seed", sections.versions(Facts(layout.models[0]))),
    ]
    responses = dict.fromkeys(model.fits.design.response for model in layout.models)
    heading = f"Explained variance of {' and '.join(responses)}" if title is None else title
    return render_page(heading, ", ".join(table.models), parts, definitions(layout))
