"""What a column of text is when a model uses it as a value: numbers, dates or a factor."""

import re
from typing import Any

import numpy as np

from r2mixed.arrays import Bools
from r2mixed.errors import DataError
from r2mixed.reading.messages import as_factor, in_rows, option, quote, quoted
from r2mixed.reading.values.cells import MISSING_NUMBER, NO_VALUE, Cells
from r2mixed.reading.values.dates import days_note, read_dates
from r2mixed.reading.values.inference import ambiguous_mark
from r2mixed.reading.values.numerals import is_numeral, read_numerals

_SCALE_VALUES = 8  # distinct numbers from which a column is a measurement, whatever else it holds
_STRAY_SHARE = 0.15  # of the rows; a label that is more common may be a level, as 3+ is
_FEW_LEVELS = 12
_MOST_CODES = 30
_CODE = re.compile(r"0|[1-9][0-9]{0,8}")
# A number with something attached: a unit, a currency, a bound, or the fields of a time or month.
_QUANTITY = re.compile(
    r"(?:[-+−(<>≤≥~='$€£¥₹ ]|[A-Z]{3} |R\$){0,4}[.,]?\d[-\d.,:/' \xa0\u202f]{0,40}"
    r"(?:\D{1,12}[23]?)?"
    r"|(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[-/ ]\d+"
    r"|\d+ days?,? [\d:.]+"
)


def read_values(name: str, column: Cells, notes: list[str], typed: bool) -> Any:
    """The column as numbers or truth values, or None if it is a factor.

    In a `typed` table other columns hold numbers, so this one is probably text on purpose.
    """
    codes = typed and 1 < len(column.texts) <= _MOST_CODES and not column.exact
    if codes and all(map(_CODE.fullmatch, column.texts)):
        notes.append(
            f"Column {quote(name)} holds numerals as text and was used as a factor with "
            f"{len(column.texts)} levels, as in R. If they are quantities, convert it to numbers."
        )
        return None
    cells = column.trimmed(MISSING_NUMBER)
    if not cells.texts:
        return cells.as_numbers(np.empty(0)) if len(column.texts) < 2 else None
    if (truth := cells.as_truth()) is not None:
        return truth
    numerals = read_numerals(cells.texts, exact=cells.exact)
    if numerals.complete:
        if numerals.doubtful and "," in numerals.doubtful:
            raise DataError(ambiguous_mark(name, numerals.doubtful))
        whole = (numerals.values == np.floor(numerals.values)).all()
        if whole and len(cells.exact) < len(cells.texts):  # perhaps meant as codes
            notes.append(
                f"Column {quote(name)} holds numerals as text and was used as numbers. "
                f"{as_factor(name)}"
            )
        return cells.as_numbers(numerals.values)
    if (days := read_dates(name, cells)) is not None:
        notes.append(days_note(name))
        return cells.as_numbers(days)
    stray = np.isnan(numerals.values)
    if not stray.all():
        _check_strays(name, cells, stray)
    _check_quantities(name, cells, stray, notes)
    return None


def _check_strays(name: str, cells: Cells, stray: Bools) -> None:
    """Refuse numbers with stray cells among them; let levels such as 0, 1, 2 and 3+ pass."""
    counts = cells.counts()
    share = counts[stray].sum() / counts.sum()
    numbers = int((~stray).sum())
    strays = [text for text, is_stray in zip(cells.texts, stray, strict=True) if is_stray]
    if all(map(is_numeral, strays)):
        raise DataError(
            f"Column {quote(name)} mixes decimal points and commas: "
            f"{in_rows(cells.rows(stray), cells.texts, cells.codes)}. Correct those cells, or if "
            f"one mark separates thousands, name the other with {option('decimal', 'MARK')}."
        )
    if (
        share <= _STRAY_SHARE
        or all(map(NO_VALUE.fullmatch, strays))
        or (numbers >= _SCALE_VALUES and numbers > stray.sum())
        or (share <= 0.5 and counts[stray].min() <= 2)
    ):
        raise DataError(
            f"Column {quote(name)} holds numbers, but also "
            f"{in_rows(cells.rows(stray), cells.texts, cells.codes)} (rows count from 1 below "
            f"the header). Correct those cells, or mark them as missing with "
            f"{option('missing', quote(strays[0])[1:-1])}. {as_factor(name)}"
        )


def _check_quantities(name: str, cells: Cells, stray: Bools, notes: list[str]) -> None:
    """Refuse a factor of many levels such as 12kg, and remark on one of few."""
    quantities = [text for text in cells.texts if _QUANTITY.fullmatch(text)]
    mostly = 2 * len(quantities) > len(cells.texts)
    if mostly and len(quantities) > _FEW_LEVELS:
        where = in_rows(cells.rows(stray), cells.texts, cells.codes)
        raise DataError(
            f"Column {quote(name)} looks like measurements, but these are not plain numbers: "
            f"{where}. As text it would be a factor with {len(cells.texts):,} levels. Remove the "
            f"units or signs, and write times and dates as numbers. {as_factor(name)}"
        )
    many = len(cells.texts) > max(_FEW_LEVELS, len(cells.codes) / 4)
    if mostly or many or not stray.all():
        notes.append(
            f"Column {quote(name)} is text and was used as a factor with {len(cells.texts):,} "
            f"levels: {quoted(cells.texts)}."
        )
