"""The frames of a decomposition, laid out for printing."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from r2mixed.analyses.decomposition.shares import PARTS
from r2mixed.analyses.resampled import numbers
from r2mixed.output.documents import Cell, Group, Row, Table, simple_table

STANDS_OUT = "It lies above the range that the model gives a new level with the same rows."
_HEADERS = ("Term", "Share", "Direct", "Joint", "Cross", "Population", "Data-specific")
_LEGEND = (
    "Share = direct (the term's own variance) + joint (its covariance with terms of its kind) + "
    "cross (fixed with random). For a random term, direct + joint = population (expected of new "
    "groups) + data-specific."
)
_LEVELS_SHOWN = 30
_MARKERS_SHOWN = 10


def _parted_rows(frame: pd.DataFrame, n_parts: int) -> list[Row]:
    blanks = [""] * (len(PARTS) - n_parts)
    cells = zip(frame.index, numbers(frame), frame[list(PARTS[:n_parts])].to_numpy(), strict=True)
    return [Row([label, number, *parts.tolist(), *blanks]) for label, number, parts in cells]


def terms_table(
    terms: pd.DataFrame,
    n_fixed: int,
    factors: pd.DataFrame,
    totals: pd.DataFrame,
    groups: pd.DataFrame,
) -> Table:
    """The shares with their parts, then their sums, and last any factor's coefficients."""
    coefficients = terms.iloc[n_fixed:-1] if len(terms) > n_fixed + len(factors) + 1 else terms[:0]
    sections = [
        Group("Fixed", _parted_rows(terms.iloc[:n_fixed], 3)),
        Group("Random", _parted_rows(factors, len(PARTS))),
        Group("Unexplained", _parted_rows(terms.iloc[-1:], 0)),
        Group("Totals", _parted_rows(totals, 0)),
        Group("Groups", _parted_rows(groups, 0)),
        Group("Random, by coefficient", _parted_rows(coefficients, len(PARTS))),
    ]
    return Table(_HEADERS, [section for section in sections if section.rows], remarks=[_LEGEND])


def pairs_table(pairs: pd.DataFrame, labels: pd.Index[Any]) -> Table:
    """The matrix between terms, whose columns are numbered as its rows are."""
    cells, size = numbers(pairs), len(labels)
    rows: list[list[Cell]] = [
        [f"({j + 1}) {label}", *cells[j * size : (j + 1) * size]] for j, label in enumerate(labels)
    ]
    headers = ["Term", *(f"({j + 1})" for j in range(size))]
    return simple_table(headers, rows, "Between pairs of terms; a row sums to the term's share")


def columns_table(columns: pd.DataFrame) -> Table:
    rows = zip(columns.index, numbers(columns), strict=True)
    title = "By column; the share of a single dummy depends on the coding"
    return simple_table(("Column", "Share"), rows, title)


def levels_table(levels: pd.DataFrame) -> Table:
    """The levels with the largest shares."""
    top = levels.sort_values("estimate", ascending=False, kind="stable").head(_LEVELS_SHOWN)
    cells = zip(top.index, top["n"].tolist(), numbers(top), top["note"], strict=True)
    rows = [
        Row([str(level), n, number], [note] if note else []) for level, n, number, note in cells
    ]
    remarks = []
    if len(top) < len(levels):
        remarks.append(f"The largest {len(top)} of {len(levels):,}; CSV and JSON hold them all.")
    if levels["upper"].notna().any():
        remarks.append("The brackets hold the range of a new level with the same rows.")
    title = f"By level of {levels.index.name}"
    return Table(("Level", "Rows", "Share"), [Group("", rows)], title, remarks=remarks)


def genome_tables(markers: pd.DataFrame, chromosomes: pd.DataFrame) -> list[Table]:
    """The chromosomes and the markers with the largest shares."""
    tables = []
    for frame, most in ((chromosomes, _LEVELS_SHOWN), (markers, _MARKERS_SHOWN)):
        top = frame if len(frame) <= most else frame.nlargest(most, "estimate")
        cells = (replace(number, digits=4) for number in numbers(top))
        title = f"By {frame.index.name}" + f": the largest {most} of {len(frame):,}" * (
            top is not frame
        )
        rows = zip(map(str, top.index), cells, strict=True)
        tables.append(simple_table((str(frame.index.name).title(), "Share"), rows, title))
    return tables
