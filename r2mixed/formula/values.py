"""R's kinds of value: numbers, logicals, factors and matrices."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.errors import DataError
from r2mixed.formula.language.printing import label_text
from r2mixed.reading.messages import listing, quoted

# Unicode's default collation puts these, in this order, before digits and letters.
_PUNCTUATION = "\t\n\r _-,;:!?.'\"()[]{}@*/\\&#%`^+<=>|~$"
_RANKS = {ord(mark): rank for rank, mark in enumerate(_PUNCTUATION, 1)}
# Acute, grave, breve, circumflex, caron, ring, diaeresis, double acute, tilde, dot.
_ACCENTS = "\u0301\u0300\u0306\u0302\u030c\u030a\u0308\u030b\u0303\u0307"
_ACCENT_RANKS = {ord(accent): 0x2F0 + rank for rank, accent in enumerate(_ACCENTS)}
_BASE_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ð": "d"})
T = TypeVar("T")


class Unsuitable(Exception):
    """A value that a function cannot take. The evaluator adds where it happened."""


@dataclass(frozen=True, eq=False)
class Memory:
    """What one call found in the rows of a fit, such as a mean, for use on new rows."""

    learnt: dict[str, Any] = field(default_factory=dict)
    replaying: bool = False
    notes: list[str] = field(default_factory=list)  # each goes on from the text of the call

    def keep(self, key: str, find: Callable[[], T]) -> T:
        if key not in self.learnt:
            if self.replaying:
                raise Unsuitable(
                    "it depends on the rows that were fitted, which the saved model does not "
                    "hold; fit the formula to its table with r2mixed"
                )
            self.learnt[key] = find()
        return cast(T, self.learnt[key])

    def levels(self, x: Factor, needed: bool = True) -> Factor:
        """`x` with the levels that it had in the fit, unless they are unknown and not `needed`."""
        if self.replaying and not needed and "levels" not in self.learnt:
            return x
        old = self.keep("levels", lambda: x)
        return x.within(old) if self.replaying else x


@dataclass(frozen=True, eq=False)
class Logical:
    """True, false and missing, as 1, 0 and NaN."""

    values: Floats


@dataclass(frozen=True, eq=False)
class Factor:
    """Labels by position in `levels`, with -1 for missing. `text` marks plain text."""

    codes: Ints
    levels: pd.Index[Any]
    ordered: bool = False
    text: bool = False
    contrast: Contrast | None = None  # None for those that its kind has by default

    @property
    def names(self) -> list[str]:
        return [label_text(level) for level in self.levels.tolist()]

    def recoded(self, positions: Ints, levels: pd.Index[Any]) -> Factor:
        """With old level i at `positions[i]` of the new `levels`."""
        return replace(
            self, codes=np.append(positions, -1)[self.codes], levels=levels, contrast=None
        )

    def among(self, old: Factor) -> Factor:
        """These labels as a factor like `old`. Any that it lacks come last and undo its order."""
        own = self.trimmed()
        levels = pd.Index(dict.fromkeys(old.names + own.names), dtype=object)
        codes = np.append(levels.get_indexer(pd.Index(own.names, dtype=object)), -1)[own.codes]
        ordered = old.ordered and len(levels) == len(old.levels)
        return replace(old, codes=codes, levels=levels, ordered=ordered)

    def within(self, old: Factor) -> Factor:
        """The same, but a label that `old` lacks is refused."""
        found = self.among(old)
        if unseen := found.names[len(old.levels) :]:
            raise Unsuitable(
                f"the model has no level {quoted(unseen)}; its levels are {quoted(old.names, 12)}"
            )
        return found

    def trimmed(self) -> Factor:
        """Without the levels that do not occur. A matrix of contrasts goes with them."""
        used = np.zeros(len(self.levels) + 1, dtype=bool)
        used[self.codes] = True
        used = used[:-1]
        if used.all():
            return self
        contrast = self.contrast if self.contrast and self.contrast.matrix is None else None
        return replace(self.recoded(np.cumsum(used) - 1, self.levels[used]), contrast=contrast)


@dataclass(frozen=True, eq=False)
class Basis:
    """Several columns from one variable, with the suffixes of their names."""

    matrix: Floats  # (n, k)
    names: tuple[str, ...]


@dataclass(frozen=True)
class Constants:
    """The result of `c(...)`."""

    items: tuple[float | str, ...]


@dataclass(frozen=True, eq=False)
class Contrast(Constants):
    """How to code a factor: by one of R's kinds, or by a matrix (levels, columns)."""

    items: tuple[float | str, ...] = ()
    kind: str = ""
    base: float | str | None = None  # of treatment contrasts
    numbered: bool = False  # levels go by their numbers, as when R calls contr.treatment(3)
    matrix: Floats | None = None
    names: tuple[str, ...] = ()  # of the matrix's columns
    width: int | None = None  # how many of the columns to use


# A constant is a value without dimensions. Integer columns stay so, to serve as labels.
Value: TypeAlias = NDArray[Any] | Logical | Factor | Basis | Constants


def from_column(column: pd.Series[Any]) -> Value:
    """The value of a column that `select_columns` returned."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categorical: Any = column.array
        return Factor(categorical.codes.astype(np.intp), dtype.categories, bool(dtype.ordered))
    if dtype.kind == "b":
        return Logical(column.to_numpy(dtype=float, na_value=np.nan))
    if dtype.kind in "iuf":
        return column.to_numpy()
    codes, labels = pd.factorize(column)
    return from_text(codes, list(map(str, labels.tolist())))


def from_text(codes: Ints, labels: Sequence[str]) -> Factor:
    """The text `labels[codes]`, with its levels sorted as R sorts them."""
    levels = sorted(dict.fromkeys(labels), key=collation_key)
    place = {level: position for position, level in enumerate(levels)}
    positions = np.array([place[label] for label in labels] + [-1], dtype=np.intp)
    return Factor(positions[codes], pd.Index(levels), text=True)


def collation_key(text: str) -> str:
    """Orders by letter, then by accent, then with small letters first, in any locale."""
    if text.isascii():
        letters = text.lower() if text.isalnum() else text.lower().translate(_RANKS)
        return f"{letters}\0\0{text.swapcase()}"
    text = unicodedata.normalize("NFD", text)
    folded = text.casefold()
    letters = "".join(letter for letter in folded if not unicodedata.combining(letter))
    accents = folded.translate(_ACCENT_RANKS)
    return f"{letters.translate(_BASE_LETTERS).translate(_RANKS)}\0{accents}\0{text.swapcase()}"


def numbers(value: Value) -> Floats:
    """A value as floats, with NaN for missing."""
    if isinstance(value, np.ndarray):
        return value.astype(float, copy=False)
    if isinstance(value, Logical):
        return value.values
    if isinstance(value, Basis) and len(value.names) == 1:
        return value.matrix[:, 0]
    if isinstance(value, Factor):
        raise Unsuitable(f"it needs numbers and got labels ({listing(value.names, shown=3)})")
    raise Unsuitable("it needs one number for each row and got several")


def as_factor(value: Value) -> Factor:
    """A value as a factor with its distinct values, sorted, for levels."""
    if isinstance(value, Factor):
        return value
    if isinstance(value, Logical):
        codes = np.nan_to_num(value.values, nan=-1).astype(np.intp)
        return Factor(codes, pd.Index([False, True]))
    array = value if isinstance(value, np.ndarray) else numbers(value)
    codes, levels = _factorize(array.reshape(-1))
    factor = Factor(codes.reshape(array.shape), pd.Index(levels))
    return _tidy_floats(factor, levels) if levels.dtype.kind == "f" else factor


def _factorize(array: NDArray[Any]) -> tuple[Ints, NDArray[Any]]:
    if array.dtype.kind == "f" and (np.abs(array) < 2.0**53).all():
        integers = array.astype(np.int64)
        array = integers if (integers == array).all() else array
    if array.dtype.kind == "i" and array.size:
        low = int(array.min())
        span = int(array.max()) - low + 1
        if span <= 2 * array.size + 1000:  # a table of all values beats hashing
            codes = np.subtract(array, low, dtype=np.intp)
            used = np.zeros(span, dtype=bool)
            used[codes] = True
            return codes if used.all() else (np.cumsum(used) - 1)[codes], np.flatnonzero(used) + low
    return pd.factorize(array, sort=True)


def _tidy_floats(factor: Factor, levels: Floats) -> Factor:
    """Whole numbers become integers; others are one level if they agree to 15 digits, as in R."""
    if np.all((levels == np.floor(levels)) & (np.abs(levels) < 2.0**63)):
        return replace(factor, levels=pd.Index(levels.astype(np.int64)))
    if (levels[1:] - levels[:-1] > 1e-13 * np.abs(levels[1:])).all():
        return factor
    positions, rounded = pd.factorize(np.array([float(f"{level:.15g}") for level in levels]))
    return factor.recoded(positions, pd.Index(rounded))


def combine(factors: Sequence[Factor], separator: str, reverse: bool = False) -> Factor:
    """The combinations that occur. The last factor varies fastest, or the first if `reverse`."""
    codes = np.zeros(np.broadcast_shapes(*(factor.codes.shape for factor in factors)), np.intp)
    if not codes.ndim:
        raise Unsuitable("it needs a column")
    columns = [np.broadcast_to(factor.codes, codes.shape) for factor in factors]
    present = np.flatnonzero(np.logical_and.reduce([column >= 0 for column in columns]))
    pairs = [(column[present], factor) for column, factor in zip(columns, factors, strict=True)]
    joint = codes[present]
    for column, factor in pairs[::-1] if reverse else pairs:
        joint, distinct = _factorize(joint * len(factor.levels) + column)
    example = np.empty(len(distinct), dtype=np.intp)
    example[joint] = np.arange(len(joint))
    parts = [np.array(factor.names, dtype=object)[column[example]] for column, factor in pairs]
    levels = pd.Index([separator.join(labels) for labels in zip(*parts, strict=True)])
    if not levels.is_unique:
        raise DataError(
            f"Different combinations of labels all read {levels[levels.duplicated()][0]!r}. "
            f"Remove {separator!r} from the labels, or make one column that tells them apart."
        )
    codes[:] = -1
    codes[present] = joint
    return Factor(codes, levels)


def cells(value: Value) -> NDArray[Any]:
    """The array behind a value, with rows first."""
    if isinstance(value, Factor):
        return value.codes
    if isinstance(value, Basis):
        return value.matrix
    return value if isinstance(value, np.ndarray) else numbers(value)


def missing(value: Value) -> Bools:
    """Which rows are missing."""
    array = cells(value)
    gaps: Bools = array < 0 if isinstance(value, Factor) else np.isnan(array)
    return np.any(gaps, axis=1) if gaps.ndim > 1 else gaps


def take(value: Value, rows: Ints) -> Value:
    """A value on some of its rows."""
    if isinstance(value, Factor):
        return replace(value, codes=value.codes[rows])
    if isinstance(value, Basis):
        return Basis(value.matrix[rows], value.names)
    return Logical(value.values[rows]) if isinstance(value, Logical) else cells(value)[rows]


def spread(value: Value, rows: Ints, count: int) -> Value:
    """The reverse of `take`: a value put back among `count` rows, the others being missing."""
    array = cells(value)
    whole = np.full((count, *array.shape[1:]), -1 if isinstance(value, Factor) else np.nan)
    whole[rows] = array
    if isinstance(value, Factor):
        return replace(value, codes=whole)
    if isinstance(value, Basis):
        return Basis(whole, value.names)
    return Logical(whole) if isinstance(value, Logical) else whole


def constants(value: Value) -> tuple[float | str, ...]:
    """The items of a constant or of `c(...)`."""
    if isinstance(value, Constants):
        return value.items
    if cells(value).ndim:
        raise Unsuitable("it needs a constant where it got a column")
    if isinstance(value, Factor):
        return (value.names[int(value.codes)] if value.codes >= 0 else math.nan,)
    return (bool(cells(value)) if _is_flag(value) else float(cells(value)),)


def _is_flag(value: Value) -> bool:
    return isinstance(value, Logical) and not np.isnan(value.values)


def constant_numbers(value: Value) -> Floats:
    items = constants(value)
    if any(isinstance(item, str) or math.isnan(item) for item in items):
        raise Unsuitable(f"it needs numbers where it got {listing(list(map(str, items)))}")
    return np.array(items, dtype=float)


def scalar(value: Value) -> float:
    items = constant_numbers(value)
    if len(items) != 1 or not np.isfinite(items[0]):
        raise Unsuitable("it needs a single finite number for an option")
    return float(items[0])


def whole(value: Value, what: str, least: int = 1) -> int:
    number = scalar(value)
    if number < least or not number.is_integer():
        raise Unsuitable(f"{what} must be a whole number of at least {least}")
    return int(number)


def flag(value: Value | None, default: bool = False) -> bool:
    return default if value is None else bool(scalar(value))


def truth(holds: Bools | np.bool_, unknown: Bools | np.bool_) -> Logical:
    return Logical(np.where(unknown, np.nan, holds))


def observed(value: Value) -> Floats:
    """The numbers that are not missing, for a summary of a whole column."""
    array = numbers(value)
    present = array[~np.isnan(array)]
    if not present.size:
        raise Unsuitable("every value is missing")
    if np.isinf(present).any():
        raise Unsuitable(
            f"{np.isinf(present).sum():,} of the values that it works on are infinite "
            "(the log of zero, or a division by zero)"
        )
    return present
