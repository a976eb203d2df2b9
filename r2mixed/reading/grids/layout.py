"""The frame in a grid of cells: its row names, and its rows without those that are not data."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Bools, Ints
from r2mixed.errors import DataError
from r2mixed.reading.grids.summaries import find_summaries
from r2mixed.reading.messages import Remarks, listing, quote, quoted
from r2mixed.reading.values.cells import MISSING_NUMBER, Cells, spell, trim
from r2mixed.reading.values.inference import Conventions, infer_columns
from r2mixed.reading.values.numerals import is_numeral

_FOOTER = re.compile(r"```|\S+:( |$)|\S+ \S+ \S")
_COLOUR = re.compile(r"#(?=\d*[a-f]|0)([\da-f]{6}|[\da-f]{8})", re.IGNORECASE)
_MARKS = ("#", "//")


def is_footer(text: str) -> bool:
    """Whether a cell that is alone in its row is a remark, such as the table's source."""
    return bool(_FOOTER.match(trim(text)))


def is_comment(text: str) -> bool:
    """Whether a first cell starts as a comment does."""
    return text.startswith(_MARKS) and text not in MISSING_NUMBER and not _COLOUR.fullmatch(text)


def build_frame(
    names: Sequence[str], columns: Sequence[Any], conventions: Conventions, remarks: Remarks
) -> pd.DataFrame:
    """The frame for a header and its columns (Cells, or arrays of numbers) of equal length."""
    filled = [_filled(column) for column in columns]
    counts = np.sum(filled, axis=0, dtype=np.int32)
    rows: Bools = np.asarray(counts > 0)
    used = [j for j, name in enumerate(names) if name or filled[j].any()]
    if len(used) > 1:
        table = [columns[j] for j in used]
        _drop_comments(table, counts, rows, remarks)
        _drop_headers([names[j] for j in used], table, rows, remarks)
        _drop_footers(table, counts, rows, remarks)
    if not rows.any():
        raise DataError(f"There is a header ({quoted(filter(None, names))}) but no row of data.")

    def typed(remarks: Remarks) -> tuple[list[int], list[str], list[Any], list[Any]]:
        kept = [j for j in used if names[j] or filled[j][rows].any()]
        titles = [names[j] or f"column_{place + 1}" for place, j in enumerate(kept)]
        table = [columns[j] if rows.all() else _take(columns[j], places) for j in kept]
        return kept, titles, table, infer_columns(titles, table, conventions, remarks)

    places, trial = np.flatnonzero(rows), Remarks()
    kept, titles, table, arrays = typed(trial)
    summaries, doubtful = find_summaries(table, arrays)
    _note_summaries(table, summaries, doubtful, remarks)
    if summaries:  # they may have made text of a column of numbers
        rows[places[summaries]] = False
        places, trial = np.flatnonzero(rows), Remarks()
        kept, titles, _, arrays = typed(trial)
    remarks.table += trial.table
    remarks.notes |= trial.notes
    remarks.refusals |= trial.refusals
    index = None
    if len(kept) > 1 and not names[kept[0]] and pd.Index(arrays[0]).is_unique:
        index, titles = _row_index(arrays.pop(0), conventions.named), titles[1:]
    frame = pd.DataFrame(dict(enumerate(arrays)), index=index)
    frame.columns = pd.Index(titles)
    return frame


def _row_index(names: Any, named: bool) -> pd.Index:
    """Row names as an index. Mere row numbers give the default one, unless they may be names."""
    index = pd.Index(names)
    plain = pd.RangeIndex(len(index))
    return plain if not named and (index.equals(plain) or index.equals(plain + 1)) else index


def _filled(column: Any) -> Any:
    if not isinstance(column, Cells):
        return ~np.isnan(column) | np.signbit(column)  # a negative NaN was written NA
    return column.rows(np.array([bool(trim(text)) for text in column.texts], dtype=bool))


def _take(column: Any, rows: Ints) -> Any:
    taken = column.take(rows)
    if isinstance(column, Cells) or not (column % 1).any():
        return taken
    return taken if (taken % 1).any() else taken.astype(np.int64)  # only those rows were not whole


def _text(column: Any, row: int) -> str:
    if not isinstance(column, Cells):
        return "" if np.isnan(column[row]) else spell(column[row].item())
    return trim(column.texts[column.codes[row]]) if column.codes[row] >= 0 else ""


def _shown(columns: Sequence[Any], rows: Any) -> str:
    """The rows by their first cells, to start a sentence."""
    cells = ([text for column in columns if (text := _text(column, row))] for row in rows[:3])
    firsts = [
        quote(c[0]) + (f" ({', '.join(t[:20] for t in c[1:4])})" if c[1:] else "") for c in cells
    ]
    shown = listing(firsts, len(rows), 3)
    return f"The row {shown} was" if len(rows) == 1 else f"The rows {shown} were"


def _note_summaries(
    columns: Sequence[Any], certain: list[int], doubtful: list[int], remarks: Remarks
) -> None:
    if certain:
        remarks.table.append(
            f"{_shown(columns, certain)} left out as a total, mean or other summary of the data."
        )
    if doubtful:
        remarks.table.append(
            f"{_shown(columns, doubtful)} kept as data, but may be a total, mean or other "
            "summary. Delete any summary from the file."
        )


def _drop_comments(columns: Sequence[Any], counts: Any, rows: Bools, remarks: Remarks) -> None:
    """Clear in `rows` those that start with # or //, unless that is how the labels are written."""
    first = columns[0]
    if not isinstance(first, Cells) or not any(m in "".join(first.texts) for m in _MARKS):
        return
    texts = [trim(text) for text in first.texts]
    marked = np.array([is_comment(text) for text in texts])
    suspects, alone = first.rows(marked) & rows, counts == 1
    others = {text for text, mark in zip(texts, marked, strict=True) if not mark}
    others -= MISSING_NUMBER
    bare = [text.lstrip("#/ ") for text in texts]
    is_twin = np.array([text in others for text in bare])
    once = first.counts() == 1
    if 2 * (suspects & ~alone).sum() >= (rows & ~alone).sum():
        is_prose = np.array([" " in text or not re.search(r"\d", text) for text in bare])
        certain = suspects & alone & first.rows(once & is_prose)
        suspects &= certain | first.rows(is_twin)
    else:
        spaced = np.array([" " in text for text in texts])
        has_remarks = (suspects & (alone | first.rows(np.array(bare) == ""))).any()
        by_habit = has_remarks or all(map(is_numeral, others))
        certain = suspects & (alone | first.rows(is_twin | (once & (spaced | by_habit))))
    rows &= ~certain
    if certain.any():
        remarks.table.append(f"{_shown(columns, np.flatnonzero(certain))} left out as a comment.")
    if (doubtful := np.flatnonzero(suspects & ~certain)).size:
        remarks.table.append(
            f"{_shown(columns, doubtful)} kept as data, but may have been commented out. Delete "
            "from the file what is not data."
        )


def _drop_headers(
    names: Sequence[str], columns: Sequence[Any], rows: Bools, remarks: Remarks
) -> None:
    """Clear in `rows` the repeats of the header, as where files were joined."""
    repeats = rows.copy()
    skipped = len(names) > 2  # a block of summaries leaves its first name out
    for name, column in zip(names[skipped:], columns[skipped:], strict=True):
        if (
            not name
            or is_numeral(name)
            or not isinstance(column, Cells)
            or name not in column.texts
        ):
            return
        repeats &= column.codes == column.texts.index(name)
    if repeats.any():
        rows &= ~repeats
        remarks.table.append(
            f"{_shown(columns, np.flatnonzero(repeats))} left out as a repeat of the header."
        )


def _drop_footers(columns: Sequence[Any], counts: Any, rows: Bools, remarks: Remarks) -> None:
    """Clear in `rows` the remarks at the foot of the table."""
    for i in np.flatnonzero(rows)[:-20:-1]:
        if counts[i] > 1:
            return
        cells = next((column for column in columns if _text(column, i)), None)
        if not isinstance(cells, Cells) or (cells.codes == cells.codes[i]).sum() > 1:
            return
        if not is_footer(text := _text(cells, i)):
            return
        rows[i] = False
        remarks.table.append(f"The closing row {quote(text)} is not data and was left out.")
