"""Numbers as people write them: either decimal mark, and marks between thousands."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats

_GAPS = " \xa0\u202f\u2009'’"
_TO_ASCII = str.maketrans("０１２３４５６７８９．，＋－−–", "0123456789.,+---")
_CANONICAL = {
    ".": str.maketrans("", "", _GAPS + ","),
    ",": str.maketrans(",", ".", _GAPS + "."),
}
_INFINITY = re.compile(r"[+-]?(inf|infinity)", re.IGNORECASE)
_PANDAS = [int(part) for part in pd.__version__.split(".")[:2]]
_PLAIN = b"0123456789.+-eE"

# The option that makes pandas.read_csv round correctly, which it does unasked from 3.1 on.
EXACT_FLOATS: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < [3, 1] else {}


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    western = rf"[1-9]\d{{0,2}}(?:[{other}{_GAPS}]\d{{3}})+"
    indian = rf"[1-9]\d?(?:[{other}]\d\d)+[{other}]\d{{3}}"
    whole = rf"(?:\d+|{western}|{indian})" if mark == "." else rf"(?:\d+|{western})"
    number = rf"(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{number}|inf|infinity)", re.ASCII | re.IGNORECASE)


_NUMERAL = {".": _pattern(".", ","), ",": _pattern(",", ".")}


@dataclass(frozen=True)
class Numerals:
    """The distinct cells of a column, read with one decimal mark."""

    values: Floats  # NaN for a cell that is not a number
    spellings: Sequence[str]  # with a decimal point, and no marks between thousands
    mark: str | None = None  # the decimal mark, where the cells themselves show it
    doubtful: str | None = None  # a cell such as 1,234, where nothing shows the mark

    @property
    def complete(self) -> bool:
        return not np.isnan(self.values).any()


def is_numeral(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    cell = cell if cell.isascii() else cell.translate(_TO_ASCII)
    return bool(_NUMERAL["."].fullmatch(cell) or _NUMERAL[","].fullmatch(cell))


def is_infinity(cell: str) -> bool:
    return bool(_INFINITY.fullmatch(cell))


def read_numerals(
    cells: Sequence[str], decimal: str | None = None, exact: Collection[str] = ()
) -> Numerals:
    """Read trimmed cells with the given decimal mark, or with the one that suits most of them.

    Cells in `exact` were stored as numbers, so they have a point whatever the others have.
    """
    if decimal != "," and (plain := _plain(cells, exact)) is not None:
        return plain
    cells = [cell if cell.isascii() else cell.translate(_TO_ASCII) for cell in cells]
    if decimal:
        return _read_with(cells, decimal, exact)
    point, comma = _read_with(cells, ".", exact), _read_with(cells, ",", exact)
    by_point, by_comma = ~np.isnan(point.values), ~np.isnan(comma.values)
    either = np.flatnonzero(by_point & by_comma & (point.values != comma.values))
    only = {".": by_point & ~by_comma, ",": by_comma & ~by_point}
    if not only["."].any() and not only[","].any():
        doubtful = cells[either[0]] if len(either) else None
        return Numerals(point.values, point.spellings, doubtful=doubtful)
    mark, other = (",", ".") if only[","].sum() > only["."].sum() else (".", ",")
    chosen = point if mark == "." else comma
    deciding = [cells[i] for i in np.flatnonzero(only[mark])]
    grouped = [i for i in either if other in cells[i]]
    if grouped and not any(other in cell for cell in deciding):
        # No cell has both marks, so 2,345 among 1.25 and 3.5 is as likely a slip as thousands.
        if len(grouped) > len(deciding):
            mark, chosen = other, comma if mark == "." else point
        else:
            chosen.values[grouped] = np.nan
    return Numerals(chosen.values, chosen.spellings, mark)


def _plain(cells: Sequence[str], exact: Collection[str]) -> Numerals | None:
    """The quick reading of cells that hold nothing but digits, points, signs and exponents."""
    joined = "".join(cells)
    if not joined.isascii() or joined.encode().translate(None, _PLAIN):
        return None
    try:
        values = np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return None
    doubtful = None
    for cell in cells if "." in joined else ():
        if "." in cell and cell not in exact:
            if not _NUMERAL[","].fullmatch(cell):
                return Numerals(values, cells, ".")
            doubtful = doubtful or cell
    return Numerals(values, cells, doubtful=doubtful)


def _read_with(cells: Sequence[str], mark: str, exact: Collection[str]) -> Numerals:
    values = np.full(len(cells), np.nan)
    spellings = list(cells)
    matches, table = _NUMERAL[mark].fullmatch, _CANONICAL[mark]
    for i, cell in enumerate(cells):
        if cell in exact:
            values[i] = float(cell)
        elif matches(cell):
            spellings[i] = cell.translate(table)
            values[i] = float(spellings[i])
    return Numerals(values, spellings)
