"""A column as its distinct cells, so that text is inspected once a value and not once a row."""

import datetime as dt
import re
import unicodedata
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r2mixed.arrays import Bools, Floats, Ints

_SHEET_ERRORS: tuple[str, ...]
_SHEET_ERRORS = ("#N/A", "#NV", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!")
_SHEET_ERRORS += ("#N/D", "#N/B", "#Н/Д", "#WERT!", "#ZAHL!", "#VALEUR!", "#¡DIV/0!", "#ДЕЛ/0!")
MISSING = frozenset({"", "NA", "NaN", "nan", ".", "N/A", "<NA>", *_SHEET_ERRORS})
# These can be real labels, so they are missing only among numbers, dates or truth values.
MISSING_NUMBER = MISSING | {
    spelling
    for code in ("na", "n/a", "n.a.", "#n/a", "nan", "NaT", "null", "none", "\\N")
    for spelling in (code, code.upper(), code.capitalize())
} - {"none", "NONE"}
# These may stand for no value, or for zero or a level, so they are never missing unasked.
NO_VALUE = re.compile(
    r"[-–—?*_.]+|[#<(\[]?(missing|unknown|null|nan|blank|empty|n[./ ]?[ad]\.?)[>)\]]?|\\N|"
    r"no data|not (available|recorded)|k\. ?a\.|fehlend|manquant|<\s*lo[dq]|bdl",
    re.IGNORECASE,
)
EXACT_INTEGERS = 2**53

_TRUTH = {"true": True, "false": False}
_PADDING = " \t\n\r\f\v\xa0\u2009\u202f\u3000\u200b\ufeff"


@dataclass(frozen=True)
class Cells:
    """Row i holds `texts[codes[i]]`, or is missing where the code is -1."""

    codes: Ints
    texts: list[str]
    exact: frozenset[str] = frozenset()  # texts that were stored as numbers

    @classmethod
    def of(cls, column: Any) -> "Cells":
        """From an array or Series of any hashable values."""
        codes, uniques = pd.factorize(column)
        items = uniques.tolist()
        if set(map(type, items)) <= {str}:
            return cls(codes, items)
        texts = [spell(item) for item in items]
        exact = {t for t, v in zip(texts, items, strict=True) if isinstance(v, float | np.floating)}
        return cls(codes, texts, frozenset(exact)).renamed(texts)

    def renamed(self, texts: Sequence[str], missing: Collection[str] = ()) -> "Cells":
        """With new texts for the old: equal ones merge, and those in `missing` go."""
        kept = [text for text in dict.fromkeys(texts) if text not in missing]
        if len(kept) == len(texts):
            return Cells(self.codes, kept, self.exact)
        places = {text: place for place, text in enumerate(kept)}
        moved = np.array([*(places.get(text, -1) for text in texts), -1], dtype=np.intp)
        return Cells(moved[self.codes], kept, self.exact)

    def without(self, missing: frozenset[str]) -> "Cells":
        return self if missing.isdisjoint(self.texts) else self.renamed(self.texts, missing)

    def trimmed(self, missing: frozenset[str]) -> "Cells":
        texts = [trim(text) for text in self.texts]
        return self.without(missing) if texts == self.texts else self.renamed(texts, missing)

    def take(self, rows: Ints) -> "Cells":
        """The given rows, without the texts that only the others held."""
        taken = Cells(self.codes[rows], self.texts, self.exact)
        return taken.without(frozenset(self.texts[i] for i in np.flatnonzero(taken.counts() == 0)))

    def counts(self) -> Ints:
        return np.bincount(self.codes + 1, minlength=len(self.texts) + 1)[1:]

    def rows(self, chosen: Bools) -> Bools:
        """The rows (n,) that hold one of the `chosen` texts."""
        return np.append(chosen, False)[self.codes]

    def as_numbers(self, values: Floats) -> Floats:
        return np.append(values, np.nan)[self.codes]

    def as_text(self) -> NDArray[np.object_]:
        return np.array([*self.texts, np.nan], dtype=object)[self.codes]

    def as_strings(self) -> Any:
        """As text of the type that pandas gives by default."""
        return pd.Index(self.texts or [""]).array.take(self.codes, allow_fill=True)

    def as_truth(self) -> Any:
        """The column as truth values, or None if it holds anything else."""
        if not 0 < len(self.texts) <= 6 or any(t.lower() not in _TRUTH for t in self.texts):
            return None
        values = self.rows(np.array([_TRUTH[text.lower()] for text in self.texts]))
        absent = self.codes < 0
        return pd.arrays.BooleanArray(values, absent) if absent.any() else values


def trim(text: str) -> str:
    """Without spaces round it, and with each accent joined to its letter."""
    return text.strip() if text.isascii() else unicodedata.normalize("NFC", text.strip(_PADDING))


def spell(value: object) -> str:
    """A stored value as a CSV file would hold it."""
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    if isinstance(value, dt.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)
