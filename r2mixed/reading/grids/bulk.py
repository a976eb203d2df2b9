"""The quick way through a long, regular text file: no Python object is made for each row.

pandas parses the numbers. The first and last byte of each cell then show whether that lost
anything, such as the zeros of 007 or 1.10, and only such columns are read again as text.
"""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r2mixed.arrays import Ints
from r2mixed.reading.values.cells import EXACT_INTEGERS, Cells
from r2mixed.reading.values.inference import Conventions
from r2mixed.reading.values.numerals import EXACT_FLOATS, read_numerals

Bytes = NDArray[np.uint8]

_ABSENT = ("", "NA")
_BLOCK = 1 << 18  # bytes searched at once, to stay in the processor's cache
_NEWLINE, _QUOTE, _ZERO, _POINT = b'\n"0.'


def read_bulk(
    text: str, sample: Sequence[Sequence[str]], start: int, width: int, conventions: Conventions
) -> list[Any] | None:
    """The columns from row `start` on, or None unless every row has `width` cells on one line."""
    sep = conventions.sep or ","
    rows = [row for row in sample[start:] if len(row) == width]
    if not rows or not sep.isascii() or any("\n" in c for row in sample[:start] for c in row):
        return None
    data = text.encode()
    if data.endswith(b"\n\n") or not data.endswith(b"\n"):
        data = data.rstrip(b"\n") + b"\n"
    offset = 0
    for _ in range(start):
        offset = data.find(b"\n", offset) + 1
    content = np.frombuffer(data, np.uint8, offset=offset)
    bounds = _bounds(content, ord(sep), width)
    if bounds is None or (sep == " " and _uneven(data)):
        return None
    kinds = [_kind([row[j] for row in rows], conventions) for j in range(width)]
    frame = _tokenise(data, offset, sep, dict(enumerate(kinds)))
    if frame is None or frame.shape != (len(bounds) // width, width):
        return None
    columns = [
        Cells.of(frame[j].to_numpy())
        if kind == "text"
        else _numbers(
            frame[j].to_numpy(), kind, content, bounds[j:-1:width], bounds[j + 1 :: width]
        )
        for j, kind in enumerate(kinds)
    ]
    if again := {j: "text" for j in range(width) if columns[j] is None}:
        frame = _tokenise(data, offset, sep, again, usecols=list(again))
        for j in again:
            columns[j] = Cells.of(frame[j].to_numpy())
    return columns


def _bounds(content: Bytes, sep: int, width: int) -> Ints | None:
    """Where the separator or line end before each cell lies, and the last line end."""
    found, lines = [np.array([-1])], 0
    for start in range(0, len(content), _BLOCK):
        block = content[start : start + _BLOCK]
        ends = block == _NEWLINE
        lines += int(np.count_nonzero(ends))
        found.append(np.flatnonzero(ends | (block == sep)) + start)
    bounds = np.concatenate(found)
    regular = len(bounds) == lines * width + 1 and (content[bounds[width::width]] == _NEWLINE).all()
    return bounds if regular else None


def _uneven(data: bytes) -> bool:
    return any(part in data for part in (b"  ", b"\n ", b" \n", b"\t", b"\\"))


def _kind(cells: Sequence[str], conventions: Conventions) -> str:
    """From a column's first cells: "whole", "decimal", or "text" for all that needs a look."""
    cells = [cell for cell in cells if cell not in _ABSENT]
    numerals = read_numerals(cells)
    if conventions.missing or not numerals.complete or numerals.spellings != cells:
        return "text"
    if all(cell.lstrip("-").isdecimal() for cell in cells):
        return "whole"
    sure = numerals.mark == "." or conventions.sep == ","
    return "decimal" if sure and conventions.decimal != "," else "text"


def _tokenise(data: bytes, offset: int, sep: str, kinds: dict[int, str], **options: Any) -> Any:
    stream = io.BytesIO(data)
    stream.seek(offset)
    absent: Any = {j: _ABSENT for j, kind in kinds.items() if kind != "text"}
    try:
        with warnings.catch_warnings(action="ignore"):
            return pd.read_csv(
                stream,
                sep=sep,
                header=None,
                dtype={j: object for j, kind in kinds.items() if kind == "text"},
                na_values=absent,
                keep_default_na=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                **EXACT_FLOATS,
                **options,
            )
    except (ValueError, OverflowError):
        return None


def _numbers(values: NDArray[Any], kind: str, content: Bytes, before: Ints, after: Ints) -> Any:
    """`values` if they say all that the cells between `before` and `after` do, or else None."""
    if values.dtype not in (np.int64, np.float64):
        return None
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if not -EXACT_INTEGERS < low <= high < EXACT_INTEGERS:
        return None
    first, last = before + 1, after - 1
    opening = content[first]
    if (in_quotes := opening == _QUOTE).any():
        first, last = first + in_quotes, last - in_quotes
        opening = content[first]
    zeros = first[opening == _ZERO]
    if (content[zeros + 1] - np.uint8(_ZERO) < 10).any() or any(
        (opening == character).any() for character in b" \t+"
    ):
        return None
    if values.dtype == np.int64:
        return values
    if kind == "whole" and (content[last - 3] == _POINT).any():  # perhaps a thousands mark
        return None
    if _respelled(values, content, first, last):
        return None
    absent = np.isnan(values)
    if absent.any():  # the sign of a NaN tells NA from a blank cell
        return np.where(absent, np.where(last >= first, -np.nan, np.nan), values)
    return values


def _respelled(values: NDArray[Any], content: Bytes, first: Ints, last: Ints) -> bool:
    """Whether a number is written both with and without zeros at its end."""
    chosen = ~np.isnan(values)
    low = np.fmin.reduce(values)
    if is_signed := low < 0 and low != np.floor(low):
        chosen &= values != np.floor(values)
    ends = last[chosen]
    if not np.isin(content[ends], (_ZERO, _POINT)).any():
        return False
    decimals = content[first[chosen.argmax()] : ends[0] + 1].tobytes()[::-1].find(b".")
    if is_signed and (content[ends - decimals] == _POINT).all():  # all are as long after the point
        return False
    lengths = ends - first[chosen]
    codes, uniques = pd.factorize(values[chosen])
    length = np.empty(len(uniques), np.intp)
    length[codes] = lengths
    return bool((length[codes] != lengths).any())
