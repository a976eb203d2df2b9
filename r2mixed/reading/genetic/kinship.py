"""Kinship matrices: tables with or without names, as text or in a workbook, and GCTA's files."""

import os
import re
from pathlib import Path

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.errors import DataError
from r2mixed.reading.genetic import grm
from r2mixed.reading.genetic.calls.vcf import is_vcf
from r2mixed.reading.genetic.names import (
    choose_names,
    counts_rows,
    is_corner,
    is_distinct,
    names_beside,
    plain,
    plink_names,
)
from r2mixed.reading.genetic.text import (
    Location,
    as_text,
    content,
    is_absent,
    is_number,
    is_word,
    numbers,
    reading,
    split,
    table_lines,
    text_lines,
)
from r2mixed.reading.messages import Remarks, quote

_GENOTYPES = "Give genotypes with --markers, or as Markers(path)."
_FORMATS = (
    "A kinship is read from a square table, from GCTA's .grm.bin or .grm.gz, from PLINK's .rel and "
    "from GEMMA's matrix."
)
_PARENT = re.compile(r"(sire|dam|father|mother|pat|mat|parent[12]?)(id)?")


def read_kinship(source: Location) -> pd.DataFrame:
    """A matrix with the lines' names as its index and columns, and its `Remarks`."""
    notes: list[str] = []
    with reading(source):
        frame = _read(source, notes)
    Remarks([f"{os.fsdecode(source)}: {note}" for note in notes]).attach(frame)
    return frame


def _read(source: Location, notes: list[str]) -> pd.DataFrame:
    path = grm.matrix_file(Path(source).expanduser())
    if grm.is_binary(path):
        return grm.read_binary(path, notes)
    data = content(source if source == "-" else path)
    if grm.is_pairs(data):
        return grm.read_pairs(path, data, notes)
    if data.startswith(b"\x6c\x1b\x01") or is_vcf(text := as_text(data, _FORMATS, notes)):
        raise DataError(f"It holds genotypes, not a kinship matrix. {_GENOTYPES}")
    lines, sep = table_lines(text_lines(text), notes)
    del data, text
    return _read_table(path, lines, sep, notes)


def _read_table(path: Path, lines: list[str], sep: str | None, notes: list[str]) -> pd.DataFrame:
    first = [cell.strip() for cell in split(lines[0], sep)]
    last = split(lines[-1], sep)
    width = len(last)
    headed = _has_header(first, len(lines), width)
    size = len(lines) - headed
    lead = width - size
    square = lead == 1 or (0 <= lead <= 3 and not is_word(last[lead]) and not is_word(last[-1]))
    if not square or _names_parents(first):
        _refuse_shape(lines, sep, first, width)
    labels, matrix = _values(lines[headed:], sep, lead)
    header = first[-size:] if headed and len(first) >= size else []
    unnamed = header and counts_rows([re.sub(r"^(V|X|column_?)", "", name) for name in header])
    if not lead:
        names = header if header and not unnamed else names_beside(path, size, notes)
        return pd.DataFrame(matrix, names, names, copy=False)
    names = _row_names(
        labels, first[:lead] if headed and len(first) == width else [], header, notes
    )
    # R puts an X before a name that starts with a digit and dots for other marks.
    mangled = [re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", name)) for name in names]
    same = [name.lower() for name in header] == [name.lower() for name in names]
    if not header or header == mangled or ((same or unnamed) and set(header) != set(names)):
        header = names
    elif counts_rows(names) and not set(header) & set(names):
        names = header
    return pd.DataFrame(matrix, names, header, copy=False)


def _has_header(first: list[str], rows: int, width: int) -> bool:
    """Whether the first row is names or TASSEL's count of lines, and not a row of values."""
    filled = [cell for cell in first if cell]
    if filled == [str(rows - 1)] or not first[0]:
        return True
    whole = all(map(str.isdecimal, first[-rows + 1 :])) and is_distinct(first[-rows + 1 :])
    if width > rows:
        return all(map(is_word, first)) or (is_corner(first[0]) and whole and rows > 3)
    if any(map(is_word, first)) or len(first) not in (1, width):
        return True
    # All are numbers: names, or the first row of a bare matrix or triangle.
    return len(filled) > 1 and whole and (first[0] == "0" or max(map(int, first[-rows + 1 :])) > 2)


def _values(lines: list[str], sep: str | None, lead: int) -> tuple[list[list[str]], Floats]:
    """The cells in front of each row, and the matrix, of which one triangle may be left out."""
    size = len(lines)
    labels, matrix, lengths = [], np.full((size, size), np.nan), []
    for row, line in zip(matrix, lines, strict=True):
        cells = split(line, sep)
        labels.append([cell.strip() for cell in cells[:lead]])
        lengths.append(len(cells) - lead)
        wanted = len(lengths) if lengths[0] == 1 else size
        if lengths[-1] != wanted:
            raise DataError(f"The row of {quote(cells[0])} has {lengths[-1]} values, not {wanted}.")
        row[: lengths[-1]] = numbers(cells[0], cells[lead:])
    upper = ~np.tri(size, dtype=bool)
    for half in (matrix, matrix.T):
        # PLINK's square0 fills the upper triangle with zeros.
        if np.isnan(half[upper]).all() or (not lead and not half[upper].any()):
            half[upper] = half.T[upper]
            break
    return labels, matrix


def _row_names(
    labels: list[list[str]], headings: list[str], header: list[str], notes: list[str]
) -> list[str]:
    """The names among the cells in front of the rows, which may also be row numbers or families."""
    columns = [list(column) for column in zip(*labels, strict=True)]
    if len(columns) == 1:
        return columns[0]
    if (same := next((c for c in columns[::-1] if set(c) == set(header)), None)) is not None:
        return same
    if any(is_number(cell) and not cell.isdecimal() for cell in columns[-1]):
        raise DataError(_not_square(len(labels) + bool(header), len(labels) + len(columns)))
    if len(columns) == 2 and not any(headings):
        return plink_names(columns[0], columns[1], notes)
    return choose_names(dict(enumerate(columns)), headings or [""] * len(columns), notes)[1]


def _not_square(rows: int, columns: int) -> str:
    return (
        f"It has {rows:,} rows and {columns:,} columns. A kinship matrix is square: each row has "
        f"its line's name, a number for every line, and nothing else. {_GENOTYPES}"
    )


def _refuse_shape(lines: list[str], sep: str | None, first: list[str], width: int) -> None:
    if _names_parents(first) or (
        3 <= width <= 12 and _has_parents([split(line, sep) for line in lines[1:]])
    ):
        raise DataError(
            "It is a pedigree, a list of animals and their parents, and not a matrix. Give it as "
            "--pedigree FILE, or as rm.Pedigree(path)."
        )
    raise DataError(_not_square(len(lines), width))


def _names_parents(header: list[str]) -> bool:
    headings = {plain(cell) for cell in header}
    return len(header) <= 12 and sum(bool(_PARENT.fullmatch(h)) for h in headings) > 1


def _has_parents(rows: list[list[str]]) -> bool:
    """Whether the second and third columns mostly hold names from the first, or none."""
    names = [row[0] for row in rows]
    known = {*names, "0"}
    parents = [cell for row in rows for cell in row[1:3]]
    found = sum(cell in known or is_absent(cell) for cell in parents)
    return is_distinct(names) and found > 0.6 * len(parents)
