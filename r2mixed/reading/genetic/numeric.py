"""Tables of lines by markers."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r2mixed.errors import DataError
from r2mixed.reading.genetic.text import numbers, split
from r2mixed.reading.messages import quote


def _compact(values: NDArray[np.float64]) -> NDArray[Any]:
    """Whole calls in two bytes, which can still hold NaN."""
    with np.errstate(over="ignore"):
        small = values.astype(np.float16)
    return small if np.array_equal(small, values, equal_nan=True) else values


def _single_digits(line: str, sep: str, width: int) -> NDArray[np.int8] | None:
    """The calls of a row that holds a name and `width` digits, as most do, without splitting it."""
    line = line.rstrip()
    name, rest = line[: -2 * width], line[-2 * width :]
    if not name or sep in name or not rest.isascii() or rest[::2] != sep * width:
        return None
    digits = rest[1::2].encode()
    return np.frombuffer(digits, np.int8) - ord("0") if digits.isdigit() else None


def read_numeric(header: list[str], lines: list[str], sep: str | None) -> pd.DataFrame:
    names, rows = [], []
    width = max(len(split(line, sep)) for line in lines[:20]) - 1
    if len(header) - width not in (0, 1) or not width:
        raise DataError(
            f"Its header has {len(header):,} names, and its rows {width:,} calls after the line's "
            "name. Expected HapMap, PLINK bed, or a table of lines by markers."
        )
    for line in lines:
        if (digits := _single_digits(line, sep or " ", width)) is not None:
            names.append(line.rstrip()[: -2 * width].strip().strip('"'))
            rows.append(digits)
            continue
        name, *cells = split(line, sep)
        if sep == "\t" and line.count(sep) >= width:  # missing calls at the end of the row
            cells += [""] * (width - len(cells))
        if len(cells) != width:
            raise DataError(f"The row of {quote(name)} has {len(cells):,} calls, not {width:,}.")
        names.append(name.strip())
        rows.append(_compact(numbers(name, cells, sep)))
    return pd.DataFrame(np.array(rows), names, header[-width:], copy=False)
