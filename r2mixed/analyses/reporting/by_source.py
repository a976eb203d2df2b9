"""The sections of the report that divide the variance among terms and grouping factors."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from r2mixed.analyses.comparison.by_term import BY_FACTOR
from r2mixed.analyses.comparison.term_block import TermBlock
from r2mixed.analyses.decomposition.shares import RESIDUAL, by_factor
from r2mixed.analyses.repeatability import layout
from r2mixed.analyses.repeatability.result import Icc
from r2mixed.analyses.reporting.facts import Facts
from r2mixed.analyses.resampled import interval_frame
from r2mixed.genomics.relevance import marker_shares, marker_sources
from r2mixed.model.diagnostics.notes import fit_notes
from r2mixed.output.documents import Group, Table
from r2mixed.output.page import Block, Paragraph, Pictures
from r2mixed.output.plots import bars, dots, genome
from r2mixed.output.plots.canvas import with_level
from r2mixed.output.plots.pictures import svg

_MOST_ROWS = 60  # of a table whose length the model sets
_COLUMNS = {
    "share": "The Schreck–Wiesenfarth shares split the sample variance, and add up to 1.",
    "part_r2": "Part R² is what a fixed term explains and no other term does.",
    "inclusive_r2": "Inclusive R² also counts what it explains jointly with others.",
}


def cut(table: Table, where: str) -> Table:
    """A table of one group, with no more rows than a reader would go through."""
    if len(table.rows) <= _MOST_ROWS:
        return table
    remark = f"The first {_MOST_ROWS} of {len(table.rows):,} rows; {where} has them all."
    groups = [Group("", table.rows[:_MOST_ROWS])]
    return replace(table, groups=groups, remarks=[remark, *table.remarks])


def _frame(block: TermBlock, key: str, labels: Sequence[str]) -> pd.DataFrame:
    values = block.estimates[key]
    frame = interval_frame(values, pd.RangeIndex(len(values)), block.draws, key)
    return frame.head(len(labels)).set_axis(list(labels))


def _term_pictures(facts: Facts, block: TermBlock, conf_level: float | None) -> list[Block]:
    if "share" not in block.estimates:
        if "part_r2" not in block.estimates:
            return []
        rows, remark = dots.forest_rows(_frame(block, "part_r2", block.terms))
        draw = partial(dots.dot_plot, rows, with_level("Part R²", conf_level) + remark)
        caption = "What each fixed term explains and no other does."
        return [Pictures([(svg(draw, rows.height), "Forest plot of part R²")], caption)]
    shares = _frame(block, BY_FACTOR, [*by_factor(facts.design).labels, RESIDUAL])
    axis = with_level("Share of the variance", conf_level)
    plot = svg(partial(bars.share_plot, shares, block.n_fixed, axis), bars.bars_height(shares))
    caption = f"The sample variance of {facts.response}, split among the terms and factors."
    return [Pictures([(plot, "Bar chart of the shares")], caption), *_marker_pictures(facts)]


def _marker_pictures(facts: Facts) -> list[Block]:
    terms = [facts.design.random[j] for j in marker_sources(facts.design)]
    single = all(len(term.columns) == 1 for term in terms)
    markers = facts.fits.restricted.memo(marker_shares) if terms and single else None
    if markers is None:
        return []
    plot = svg(partial(genome.marker_plot, markers), genome.MARKER_HEIGHT, rows=3)
    caption = (
        "Each marker's share of the variance. The population part is what its calls would give "
        "with a new effect, and the data-specific part is what these responses add to that. "
        "The share is their sum plus the marker's covariance with the fixed effects."
    )
    return [Pictures([(plot, "The markers' shares along the chromosomes")], caption)]


def term_blocks(facts: Facts, block: TermBlock, conf_level: float | None) -> list[Block]:
    tables = [cut(table, "compare(...).terms") for table in block.tables("")]
    if not tables[0].rows:
        return [Paragraph("No measure by term applies to this model."), *tables]
    legend = " ".join(text for key, text in _COLUMNS.items() if key in block.estimates)
    return [Paragraph(legend), *tables, *_term_pictures(facts, block, conf_level)]


def icc_blocks(facts: Facts, icc: Icc) -> list[Block]:
    """Each factor's ICCs and test, with a plot if there are several rows."""
    table, *tests = icc._document().tables
    drawn = facts.model.bootstrap
    said = {*fit_notes(facts.fits), *(drawn.notes if drawn else ())}
    notes = [note for note in icc.notes if note not in said]
    blocks: list[Block] = [replace(table, remarks=[*table.remarks, *notes]), *tests]
    if len(table.rows) > 1:
        rows = layout.dots(facts.design, icc.variants)
        draw = partial(dots.dot_plot, rows, with_level("ICC", icc.conf_level), shares=True)
        caption = "The ICC, or repeatability, of each grouping factor."
        blocks.append(Pictures([(svg(draw, rows.height), "Dot plot of the ICCs")], caption))
    return blocks
