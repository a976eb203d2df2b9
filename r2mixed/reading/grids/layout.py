"""Where the table lies in a grid of cells: its header, its row names, and what is not data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.messages import Remarks, quote, quoted
from r2mixed.reading.values.cells import MISSING_NUMBER, Cells, trim
from r2mixed.reading.values.inference import Conventions, infer_columns
from r2mixed.reading.values.numerals import is_numeral

SAMPLE_ROWS = 200
_JUDGED_COLUMNS = 60
_UNIT = re.compile(
    r"[-–—]|[(\[].*[)\]]|%|°[CF]?|([kcdmµμun]?(g|m|l|s|mol|pa|hz)|h|min|sec|d|days?|weeks?|"
    r"months?|years?|yrs?|t|ha|ppm|units?)[23²³]?(/\w+)?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)

Row = Sequence[str]


@dataclass(frozen=True)
class Header:
    names: list[str]
    start: int  # the first row of data


def find_header(sample: Sequence[Row], remarks: Remarks) -> Header:
    """The header among the first rows of a grid, below any title and above any row of units."""
    rows = {i: [trim(cell) for cell in row] for i, row in enumerate(sample)}
    rows = {i: row for i, row in rows.items() if any(row)}
    if not rows:
        raise DataError("The file is empty.")
    body = list(rows.values())[len(rows) // 2 :]
    used, numeric = _body_columns(body)
    top = _best_header(rows, used, numeric, max(map(len, body)))
    names = rows[top]
    if all(is_numeral(_cell(names, j)) for j in used) and all(map(is_numeral, filter(None, names))):
        raise DataError(
            f"The first row holds numbers ({quoted(filter(None, names))}) and no column names. "
            "Add a row of names above the data."
        )
    below = next((i for i in rows if i > top), None)
    if below is not None and _is_units(rows[below], numeric):
        remarks.table.append(
            f"The row below the header ({quoted(filter(None, rows[below]))}) was taken for units "
            "and left out."
        )
        return Header(names, below + 1)
    return Header(names, top + 1)


def is_footer(row: Row) -> bool:
    """Whether a row below the table is a remark, such as its source, and not data."""
    filled = [cell for cell in map(trim, row) if cell]
    return len(filled) == 1 and bool(re.match(r"```|#[^A-Z\d]|\S+:( |$)|\S+ \S+ \S", filled[0]))


def build_frame(
    names: Sequence[str], columns: Sequence[Any], conventions: Conventions, remarks: Remarks
) -> pd.DataFrame:
    """The frame for a header and its columns (Cells, or arrays of numbers) of equal length."""
    filled = [_filled(column) for column in columns]
    kept = [j for j, name in enumerate(names) if name or filled[j].any()]
    rows = np.logical_or.reduce(filled)
    _drop_closing_rows([columns[j] for j in kept], [filled[j] for j in kept], rows, remarks)
    if not rows.any():
        raise DataError(f"There is a header ({quoted(filter(None, names))}) but no row of data.")
    columns = [columns[j] if rows.all() else _take(columns[j], rows) for j in kept]
    titles = [names[j] or f"column_{place + 1}" for place, j in enumerate(kept)]
    arrays = infer_columns(titles, columns, conventions, remarks)
    index = None
    if len(kept) > 1 and not names[kept[0]] and pd.Index(arrays[0]).is_unique:
        index, titles = _row_index(arrays.pop(0)), titles[1:]
    frame = pd.DataFrame(dict(enumerate(arrays)), index=index)
    frame.columns = pd.Index(titles)
    return frame


def _row_index(names: Any) -> pd.Index:
    """Row names as an index; mere row numbers give the default one."""
    index = pd.Index(names)
    plain = pd.RangeIndex(len(index))
    return plain if index.equals(plain) or index.equals(plain + 1) else index


def _cell(row: Row, j: int) -> str:
    return row[j] if j < len(row) else ""


def _is_word(cell: str) -> bool:
    return cell not in MISSING_NUMBER and not is_numeral(cell)


def _body_columns(body: Sequence[Row]) -> tuple[list[int], list[int]]:
    """The columns that are mostly filled, and those of them that mostly hold numbers."""
    used, numeric = [], []
    for j in range(max(map(len, body))):
        cells = [cell for row in body if (cell := _cell(row, j))]
        if 2 * len(cells) > len(body):
            used.append(j)
            if 2 * sum(map(is_numeral, cells[:20])) > len(cells[:20]):
                numeric.append(j)
        if len(used) == _JUDGED_COLUMNS:
            break
    return used or [next(j for j, cell in enumerate(body[0]) if cell)], numeric


def _best_header(
    rows: dict[int, list[str]], used: list[int], numeric: list[int], width: int
) -> int:
    named = used[1:] if len(used) > 2 else used  # the first column may hold row names
    leading: dict[int, list[str]] = {}
    run = 0
    for i, row in rows.items():
        # R's write.table leaves out the cell above the row names.
        short = len(row) == width - 1 > 1 and len(rows.get(i + 1, ())) == width
        leading[i] = ["", *row] if short and used[-1] == width - 1 else row
        is_data = all(_cell(row, j) for j in used) and not any(_is_word(row[j]) for j in numeric)
        run = run + 1 if is_data else 0
        if run == 5:
            break

    def coverage(i: int) -> int:
        return sum(bool(_cell(leading[i], j)) for j in named)

    def rank(i: int) -> tuple[int, ...]:
        row = leading[i]
        words = {_cell(row, j) for j in named if _is_word(_cell(row, j))}
        wordy = all(_is_word(_cell(row, j)) for j in numeric if j in named)
        whole = len(rows[i]) >= width
        return len(words), wordy, whole, i + 1 in rows, not _is_units(row, numeric)

    widest = max(leading, key=coverage)
    candidates = [
        i
        for i, row in leading.items()
        if 2 * coverage(i) > len(named) - (len(used) == 2 and len(row) > used[-1])
        and 2 * sum(_is_word(_cell(row, j)) for j in numeric) >= max(len(numeric) - 1, 1)
    ]
    if not candidates:
        return widest
    # A header that holds numerals, such as years, still comes before a row with stray cells.
    best = max(candidates, key=rank)
    return widest if widest < best and not rank(best)[1] else best


def _is_units(row: Row, numeric: Sequence[int]) -> bool:
    cells = [cell for j in numeric if (cell := _cell(row, j))]
    units = sum(bool(_UNIT.fullmatch(cell)) for cell in cells)
    return 2 * units >= len(cells) > 0 and not any(map(is_numeral, row))


def _filled(column: Any) -> Any:
    if not isinstance(column, Cells):
        return ~np.isnan(column) | np.signbit(column)  # a negative NaN was written NA
    return column.rows(np.array([bool(trim(text)) for text in column.texts], dtype=bool))


def _take(column: Any, rows: Any) -> Any:
    if not isinstance(column, Cells):
        return column[rows]
    taken = replace(column, codes=column.codes[rows])
    unused = np.flatnonzero(taken.counts() == 0)
    return taken.without(frozenset(column.texts[i] for i in unused))


def _drop_closing_rows(
    columns: Sequence[Any], filled: Sequence[Any], rows: Any, remarks: Remarks
) -> None:
    """Clear in `rows` the remarks and totals at the foot of the table."""
    if len(columns) < 2:
        return
    for i in np.flatnonzero(rows)[:-20:-1]:
        present = [column for column, mask in zip(columns, filled, strict=True) if mask[i]]
        first = present[0]
        if not isinstance(first, Cells) or (first.codes == first.codes[i]).sum() > 1:
            return
        text = trim(first.texts[first.codes[i]])
        if not (is_footer([text]) if len(present) == 1 else _SUMMARY.fullmatch(text)):
            return
        rows[i] = False
        remarks.table.append(f"The closing row {quote(text)} is not data and was left out.")
