"""Delimited text to a frame."""

import csv
import re
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading import sizes
from r2mixed.reading.grids.bulk import read_bulk
from r2mixed.reading.grids.header import SAMPLE_ROWS, Header, find_header
from r2mixed.reading.grids.layout import build_frame, is_comment, is_footer
from r2mixed.reading.grids.separators import find_separator, split_rows
from r2mixed.reading.messages import Remarks, listing, option, quote
from r2mixed.reading.values.cells import MISSING, Cells
from r2mixed.reading.values.inference import Conventions
from r2mixed.reading.values.numerals import is_numeral

BULK_CHARACTERS = 200_000  # above this, a regular file goes through pandas' tokeniser

_SEP_LINE = re.compile(r'"?sep=([^\n"])"?[,;\t ]*(?=\n)', re.IGNORECASE)
_OTHER_FORMATS = re.compile(r'\s*(<(!doctype|html|\?xml|table)|%PDF|\{\\rtf|\[?\s*\{\s*")', re.I)


def read_delimited(text: str, conventions: Conventions, remarks: Remarks) -> pd.DataFrame:
    if _OTHER_FORMATS.match(text[:200]):
        raise DataError(
            f"This is a document that starts {quote(text[:30].strip())}, not a table of "
            "delimited text. Save the table as CSV or xlsx."
        )
    sep = conventions.sep
    if declared := _SEP_LINE.match(text):
        sep, text = sep or declared[1], text[declared.end() :]
    head = _head(text)
    sep = sep or find_separator(head)
    conventions = replace(conventions, sep=sep)
    try:
        sample = list(islice(split_rows(head, sep), SAMPLE_ROWS))
        header = find_header(sample, conventions.missing, remarks)
        names = _names(header, sample)
        columns = None
        if len(text) > BULK_CHARACTERS:
            columns = read_bulk(text, sample, header.start, len(names), conventions)
        if columns is None:
            columns = _read_rows(text, sep, header, names, remarks)
    except csv.Error as error:
        raise DataError(
            f"A cell cannot be read ({error}). Look for a quotation mark that is never closed."
        ) from None
    if len(names) > len(header.names):
        _check_row_names(columns[0], header, sep)
    return build_frame(names, columns, conventions, remarks)


def _head(text: str) -> str:
    """The first lines: enough to find the header, however wide they are."""
    end = filled = 0
    for line in islice(re.finditer(r"[^\n]*\n?", text), SAMPLE_ROWS):
        end = line.end()
        sizes.check_table(1, max(map(line[0].count, ",;\t| ")) + 1)
        filled += bool(line[0].strip())
        if end > 1_000_000 and filled > 12:
            break
    return text[:end]


def _names(header: Header, sample: list[list[str]]) -> list[str]:
    """The header's names, after an empty one if the rows start with R's row names."""
    count = len(header.names)
    body = [row for row in sample[header.start :] if len(row) > 1]
    if not body or Counter(map(len, body)).most_common(1)[0][0] != count + 1:
        return header.names
    has_extra = any(row[count].strip() for row in body if len(row) > count)
    return ["", *header.names] if has_extra else header.names


def _check_row_names(first: Cells | np.ndarray, header: Header, sep: str) -> None:
    values = first.codes if isinstance(first, Cells) else first
    if not pd.Index(values).is_unique:
        raise DataError(
            f"The header has {len(header.names)} names but the rows have one cell more, and "
            f"their first cells repeat, so they are not row names. {_cure(sep)}"
        )


def _read_rows(
    text: str, sep: str, header: Header, names: list[str], remarks: Remarks
) -> list[Cells]:
    width = len(names)
    sizes.check_table(text.count("\n"), width)
    rows: list[list[str]] = []
    short: list[str] = []
    is_spaced = 2 * text.count(sep + " ", 0, 20_000) > text.count(sep, 0, 20_000)
    for line, row in enumerate(split_rows(text, sep), 1):
        joined = "".join(row)
        if line <= header.start or not joined.strip():
            continue
        if "\n" in joined:
            _check_quotes(row, sep, width, line, rows[-1] if rows else None, is_spaced)
        if len(row) != width and _is_remark(row, sep):
            row = [sep.join(row).rstrip(sep)]
        elif len(row) < width:
            short.append(str(line))
        if "".join(row[width:]).strip() or (short and sep == " "):
            raise DataError(
                f"Line {line} has {len(row)} cells where {width} are expected: "
                f"{quote(sep.join(row))}. {_cure(sep)}"
            )
        rows.append(row if len(row) == width else (row + [""] * width)[:width])
    if short:
        remarks.table.append(
            f"Some lines have fewer than {width} cells, and their last columns were taken as "
            f"missing. Check line {listing(short)}."
        )
    grid = np.array(rows, dtype=object).reshape(len(rows), width)
    return [Cells.of(grid[:, j]) for j in range(width)]


def _is_remark(row: list[str], sep: str) -> bool:
    """Whether an irregular row is a comment or a sentence that was split, and not data."""
    if is_comment(row[0]):  # unless it is an id such as #12 with too few or too many numbers
        return not (re.fullmatch(r"#\w+", row[0]) and any(map(is_numeral, row[1:2])))
    return is_footer(sep.join(row)) and (len(row) == 1 or bool(re.match(r"\S+:( |$)", row[0])))


def _check_quotes(
    row: list[str], sep: str, width: int, line: int, above: list[str] | None, is_spaced: bool
) -> None:
    """Refuse a cell that has swallowed whole rows after a stray quotation mark."""

    def is_row(part: str) -> bool:
        """Prose has a space after each comma, or words where the row above has numbers."""
        cells = part.split(sep)
        if len(cells) < width or len(row) != width:
            return len(cells) >= width
        if not is_spaced and sep in ",;" and all(cell.startswith(" ") for cell in cells[1:]):
            return False
        numbers = [c.strip(' "') for c, a in zip(cells, above or (), strict=False) if is_numeral(a)]
        return not numbers or any(is_numeral(cell) or cell in MISSING for cell in numbers)

    for cell in row:
        first, *rest = cell.split("\n")
        full = [is_row(part) for part in rest]
        if (
            width > 1
            and any(full)
            and (sep != " " or len(rest) > 3)
            and 2 * sum(full) >= len(full) - 1
        ):
            raise DataError(
                f"A quotation mark on line {line}, before {quote(first)}, is not closed there, "
                "so the lines below it run into one cell. Remove it or close it."
            )


def _cure(sep: str) -> str:
    return (
        f"The cells were split at {quote(sep)}. Put quotation marks round any cell that holds "
        f"it, write NA for a missing cell, or name the separator with {option('sep', 'CHARACTER')}."
    )
