"""The lines, cells and numbers of the files that geneticists exchange."""

import csv
import os
import re
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from lzma import LZMAError
from zipfile import BadZipFile

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.errors import DataError, R2MixedError
from r2mixed.reading.grids.encodings import decode
from r2mixed.reading.grids.workbooks import read_sheet
from r2mixed.reading.messages import Remarks, quote, quoted
from r2mixed.reading.sources import read_bytes, unpack
from r2mixed.reading.values.cells import spell

Location = str | os.PathLike[str]

_ABSENT = {"", "na", "nan", "n", ".", "-", "--", "?", "n/a", "#n/a", "<na>", "null", "none", "nc"}
_BREAKS = str.maketrans("\t\r\n", "   ")
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?", re.IGNORECASE)
# Blank lines, comments other than PLINK's headers, TASSEL's bare tags and Excel's hint.
_SKIPPED = re.compile(r'[\s,;"]*$|"?#(?![FI]ID\b)|<\w+>\s*$|sep=.$')


@contextmanager
def reading(source: Location) -> Iterator[None]:
    """Name the file in whatever goes wrong while it is read."""
    name = os.fsdecode(source)
    try:
        yield
    except R2MixedError as error:
        raise type(error)(f"Cannot read {name}. {error}") from None
    except FileNotFoundError as error:
        raise DataError(f"There is no file {error.filename or name!r}.") from None
    except (EOFError, zlib.error, LZMAError, BadZipFile) as error:
        raise DataError(f"Cannot read {name}. It is damaged or cut short ({error}).") from error
    except (OSError, ValueError, csv.Error) as error:
        raise DataError(f"Cannot read {name}. {str(error).strip().rstrip('.')}.") from error


def content(source: Location) -> bytes:
    """The bytes of a file, unpacked."""
    return unpack(read_bytes(source))


def as_text(data: bytes, advice: str = "", notes: list[str] | None = None) -> str:
    """The text of a file, or a workbook's table with tabs between its cells."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from python_calamine import CalamineError

        try:
            grid = read_sheet(data, None, remarks := Remarks())
        except CalamineError as error:
            raise DataError(f"The workbook is damaged or cut short ({error}).") from error
        if notes is not None:  # without the advice to choose a sheet, which is for the data
            notes += [re.sub(r"; choose .*", ".", note) for note in remarks.table]
        return "\n".join("\t".join(spell(c).translate(_BREAKS) for c in row) for row in grid)
    try:
        return decode(data, None, Remarks())
    except DataError:
        raise DataError(f"It is neither text nor a workbook. {advice}".strip()) from None


def text_lines(text: str) -> list[str]:
    """The lines that hold something."""
    lines = [line for line in text.split("\n") if not _SKIPPED.match(line)]
    if not lines:
        raise DataError("It is empty.")
    return lines


def table_lines(lines: list[str], notes: list[str]) -> tuple[list[str], str | None]:
    """A table's lines, without a title, a footnote or empty columns at its sides; its separator."""
    middle = lines[len(lines) // 2]
    trio = lines[min(1, len(lines) - 1)], middle, lines[-1]
    sep = next((s for s in "\t;,|" if sum(s in _unquoted(line, s) for line in trio) > 1), None)
    width = len(split(middle, sep))
    start, end = 0, len(lines)
    while start < end - 2 and _is_remark(lines[start], sep, width):
        start += 1
    while start < end - 2 and _is_remark(last := lines[end - 1], sep, width):
        if sep and last.count(sep) >= width - 1 and len(last.split(sep)[0].split()) == 1:
            break  # a line whose values are all missing
        end -= 1
    if remarks := [line.strip(" \t,;") for line in (*lines[:start], *lines[end:])]:
        notes.append(f"Left out the text above or below the table: {quoted(remarks, 3)}.")
    lines = lines[start:end]
    if len(lines) < 2:
        raise DataError("It has fewer than two lines.")
    while sep and all(line.startswith(sep) for line in lines):
        lines = [line[1:] for line in lines]
    while sep and all(line.endswith(sep) for line in lines[1:]):
        if not lines[0].endswith(sep) and lines[0].count(sep) >= lines[1].count(sep):
            break  # a last column that has a name and no values
        lines = [line.removesuffix(sep) for line in lines]
    return lines, sep


def _unquoted(line: str, sep: str) -> str:
    """The line without the names in which `sep` may be a letter like any other."""
    if sep == "|":
        return line if line.count(sep) > len(line.split()) else ""
    return re.sub(r'"[^"]*"', "", line) if '"' in line else line


def _is_remark(line: str, sep: str | None, width: int) -> bool:
    """Whether a line holds a few words, and neither a row of `width` cells nor their names."""
    cells = split(line, sep)
    filled = [cell for cell in cells if cell]
    words = not any(map(is_number, filled[-1:] if sep is None else filled))
    return words and 2 * len(filled) < width - 1


def split(line: str, sep: str | None) -> list[str]:
    """A line's cells. Tabs at its end count for nothing."""
    line = line.rstrip() if sep == "\t" else line.strip()
    if '"' in line:
        line = line if sep else line.replace("\t", " ")
        return next(csv.reader([line], delimiter=sep or " ", skipinitialspace=True))
    return line.split(sep)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.strip()) is not None


def is_absent(cell: str) -> bool:
    return cell.strip().lower() in _ABSENT


def is_word(cell: str) -> bool:
    """Whether a cell is neither a number nor a missing one."""
    return not is_number(cell) and not is_absent(cell)


def numbers(name: str, cells: Sequence[str]) -> Floats:
    """The values in the row of `name`, with NaN for a missing one."""
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        known = {cell: _number(name, cell) for cell in dict.fromkeys(cells)}
        values = np.fromiter(map(known.__getitem__, cells), float, len(cells))
    values[(values == -9) | (values == -999)] = np.nan
    return values


def _number(name: str, cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace("−", "-"))
    except ValueError:
        if is_absent(cell):
            return np.nan
        raise DataError(
            f"The row of {quote(name)} is not all numbers: it has {quote(cell.strip())}. If that "
            "stands for a missing value, write NA."
        ) from None
