"""Dates as predictors: read as days where they can mean only one thing."""

import re
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.errors import DataError
from r2mixed.reading.messages import as_factor, in_rows, quote
from r2mixed.reading.values.cells import Cells

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_GAP = r"(?:[-/.] ?|,? )"
_DATE = re.compile(
    r"(?:(\d{4}|\d\d?)[-/.] ?(\d\d?)[-/.] ?(\d{4}|\d\d?)"
    rf"|(\d{{4}}|\d\d?){_GAP}?([^\W\d_]{{3,9}}){_GAP}?(\d{{4}}|\d\d?)"
    rf"|([^\W\d_]{{3,9}}){_GAP}(\d\d?){_GAP}(\d{{4}}|\d\d))"
    r"(?:[T ]+(\d\d?:\d\d.{0,22}))?"
)
_CURE = "Write the dates as 2024-01-31, or give a number such as days since the start."

Parts = tuple[str, str, str, str]  # three fields as written, and the time of day


def days_note(name: str) -> str:
    return (
        f"Column {quote(name)} holds dates, which were used as days since 1970-01-01. "
        f"{as_factor(name)}"
    )


def to_days(moments: Any) -> Floats:
    """Days since 1970-01-01, as R counts them; a moment with a time zone counts in UTC."""
    index = pd.DatetimeIndex(moments)
    instants = (index.tz_convert(None) if index.tz else index).to_numpy()
    return np.asarray((instants - np.datetime64("1970-01-01")) / np.timedelta64(1, "D"))


def read_dates(name: str, cells: Cells) -> Floats | None:
    """Days for each distinct cell, or None if the column does not mostly hold dates."""
    if not any(map(_parts, cells.texts[:20])):
        return None
    parts = [_parts(text) for text in cells.texts]
    if 2 * sum(map(bool, parts)) < len(parts):
        return None
    example = quote(next(text for text, found in zip(cells.texts, parts, strict=True) if found))
    if any(found and max(len(found[0]), len(found[2])) < 4 for found in parts):
        raise DataError(
            f"Column {quote(name)} holds dates such as {example}, whose two-digit years are "
            f"ambiguous. {_CURE} {as_factor(name)}"
        )
    readings = [_days(parts, day_first) for day_first in (True, False)]
    best, other = sorted(readings, key=lambda days: int(np.isnan(days).sum()))
    if np.isnan(best).any():
        where = in_rows(cells.rows(np.isnan(best)), cells.texts, cells.codes)
        raise DataError(
            f"Column {quote(name)} holds dates, but these cells cannot be read as dates: "
            f"{where}. {_CURE} {as_factor(name)}"
        )
    if not np.isnan(other).any() and (differ := np.flatnonzero(best != other)).size:
        raise DataError(
            f"Column {quote(name)} holds ambiguous dates: {quote(cells.texts[differ[0]])} may "
            f"have the day or the month first. {_CURE} {as_factor(name)}"
        )
    return best


def _parts(text: str) -> Parts | None:
    found = _DATE.fullmatch(text)
    if not found:
        return None
    first, second, third = (field for field in found.groups()[:9] if field)
    word = first if first.isalpha() else second
    if word.isalpha() and word[:3].lower() not in _MONTHS and max(len(first), len(third)) != 4:
        return None
    return first, second, third, found[10] or "00:00"


def _days(parts: list[Parts | None], day_first: bool) -> Floats:
    texts = pd.Index([found and _iso(found, day_first) for found in parts], dtype=object)
    return to_days(pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True))


def _iso(parts: Parts, day_first: bool) -> str:
    first, second, third, time = parts
    if len(first) == 4 and first.isdecimal():
        year, month, day = first, second, third
    elif second.isalpha() or (day_first and not first.isalpha()):
        day, month, year = first, second, third
    else:
        month, day, year = first, second, third
    if month[:3].lower() in _MONTHS:
        month = str(_MONTHS.index(month[:3].lower()) + 1)
    hour, rest = time.split(":", 1)
    if (half := rest[-2:].lower()) in ("am", "pm"):
        hour, rest = str(int(hour) % 12 + 12 * (half == "pm")), rest[:-2].strip()
    # pandas 2 gives a time with no zone the zone of the one before it.
    zone = "" if re.search("[-+Z]", rest) else "Z"
    return f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{rest.removesuffix(' UTC')}{zone}"
