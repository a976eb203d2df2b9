"""Model matrices with R's columns, order and names."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from r2mixed.arrays import Bools, Floats
from r2mixed.design import INTERCEPT, FixedPart, FixedTerm
from r2mixed.errors import DataError, ModelError
from r2mixed.formula.functions.bases import check_size
from r2mixed.formula.functions.contrasts import coding
from r2mixed.formula.language.terms import Terms
from r2mixed.formula.rank import independent_columns
from r2mixed.formula.values import (
    Basis,
    Contrast,
    Factor,
    Logical,
    Unsuitable,
    Value,
    as_factor,
    missing,
    numbers,
)
from r2mixed.reading.messages import listing

Array = TypeVar("Array", bound=NDArray[Any])


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


@dataclass(frozen=True, eq=False)
class _Piece:
    """One variable within one term; `full` if a factor has a column for every level there."""

    label: str
    value: Value
    full: bool

    @cached_property
    def contrasts(self) -> tuple[Floats, list[str]] | None:
        """(levels, width) and the endings of the names, unless the columns are indicators."""
        value = self.value
        if self.full or not isinstance(value, Factor) or not (value.contrast or value.ordered):
            return None
        try:
            return coding(value.contrast or Contrast(kind="poly"), value.names)
        except Unsuitable as problem:
            raise DataError(f"Cannot use the contrasts for {self.label}: {problem}.") from None

    @property
    def width(self) -> int:
        if self.contrasts:
            return len(self.contrasts[1])
        if isinstance(self.value, Factor):
            return len(self.value.levels) - (not self.full)
        return len(self.value.names) if isinstance(self.value, Basis) else 1

    def names(self) -> list[str]:
        value = self.value
        if self.contrasts:
            suffixes = self.contrasts[1]
        elif isinstance(value, Factor):
            suffixes = value.names[not self.full :]
        else:
            suffixes = list(value.names) if isinstance(value, Basis) and self.width > 1 else [""]
        return [self.label + suffix for suffix in suffixes]

    def columns(self) -> Iterator[NDArray[Any]]:
        value = self.value
        if isinstance(value, Factor) and self.contrasts:
            return (contrast[value.codes] for contrast in self.contrasts[0].T)
        if isinstance(value, Factor):
            return (value.codes == level for level in range(not self.full, len(value.levels)))
        if isinstance(value, Basis):
            return iter(value.matrix.T)
        return iter([value if isinstance(value, np.ndarray) else numbers(value)])


@dataclass(frozen=True, eq=False)
class Coder:
    """Codes a set of terms on the kept rows."""

    terms: Terms
    variables: Mapping[str, Value]
    rows: int
    kept: Bools | None = field(default=None, kw_only=True)  # the columns that a model has

    def __call__(self, labels: Sequence[str]) -> FixedPart:
        """The fixed part that has only the terms with these labels, coded afresh."""
        terms = {":".join(term): term for term in self.terms.terms}
        if unknown := [label for label in labels if label not in terms]:
            choices = listing(list(terms), shown=20)
            raise ModelError(f"The model has no term {listing(unknown)}. Its terms: {choices}.")
        chosen = tuple(term for label, term in terms.items() if label in labels)
        coder = Coder(Terms(chosen, self.terms.intercept), self.variables, self.rows)
        matrix = coder.matrix()
        return coder.part(matrix, coder.independent(matrix))

    @property
    def complete(self) -> bool:
        """Whether the contrasts of every factor tell all its levels apart."""
        matrices = [
            piece.contrasts[0] for term in self._pieces for piece in term if piece.contrasts
        ]
        return all(np.linalg.matrix_rank(m - m.mean(axis=0)) == len(m) - 1 for m in matrices)

    def width(self) -> int:
        """The number of columns, found without building any."""
        return self.terms.intercept + sum(map(_width, self._pieces))

    def matrix(self) -> Floats:
        """(n, p) with every column, aliased or not."""
        width = self.width()
        check_size(self.rows, width)
        matrix = np.empty((self.rows, width), order="F")
        start = int(self.terms.intercept)
        matrix[:, :start] = 1
        with np.errstate(over="ignore", invalid="ignore"):  # the search for aliases reports it
            for pieces in self._pieces:
                start += _fill(matrix[:, start:], pieces)
        return matrix

    def on(self, variables: Mapping[str, Value], rows: int) -> Floats:
        """The kept columns for other values of the variables; NaN where one is missing."""
        alike = {label: self._like_own(label, value) for label, value in variables.items()}
        matrix = replace(self, variables=alike, rows=rows).matrix()
        for value in alike.values():
            matrix[missing(value)] = np.nan
        return matrix if self.kept is None else matrix[:, self.kept]

    def _like_own(self, label: str, value: Value) -> Value:
        own = self._value(label)
        try:
            if isinstance(own, Factor):
                return as_factor(value).within(own)
            if isinstance(own, Basis) and len(own.names) > 1:
                if not isinstance(value, Basis):
                    raise Unsuitable(f"it was a matrix of {len(own.names)} columns")
                return value
            return numbers(value)
        except Unsuitable as problem:
            raise DataError(f"Cannot use {label} in the new rows: {problem}.") from None

    def names(self) -> list[str]:
        """The name of every column, aliased or not."""
        names = [INTERCEPT] * self.terms.intercept
        for pieces in self._pieces:
            crossed = product(*(piece.names() for piece in reversed(pieces)))
            names += [":".join(reversed(parts)) for parts in crossed]
        return names

    def independent(self, matrix: Floats, response: Floats | None = None) -> Bools:
        """Which columns of `self.matrix()`, and then the response, add to those before them."""
        return independent_columns(matrix, response, self._shrinkage)

    def _shrinkage(self) -> Floats:
        """(p,) so that `f:x` is not taken for a multiple of `f` when x is far from zero."""
        shares = [1.0] * self.terms.intercept
        for pieces in self._pieces:
            arrays = [piece.value for piece in pieces if isinstance(piece.value, np.ndarray)]
            share = math.prod(map(_variation, arrays)) if len(pieces) > 1 else 1.0
            shares += [share] * _width(pieces)
        return np.array(shares)

    def part(self, matrix: Floats, kept: Bools) -> FixedPart:
        """The `kept` columns of `self.matrix()`, with their names and terms."""
        names, places = self.names(), np.cumsum(kept) - 1
        terms, own = [], slice(0, int(self.terms.intercept))
        for term, pieces in zip(self.terms.terms, self._pieces, strict=True):
            own = slice(own.stop, own.stop + _width(pieces))
            factors = tuple(piece.label for piece in pieces if isinstance(piece.value, Factor))
            columns = tuple(places[own][kept[own]].tolist())
            terms.append(FixedTerm(":".join(term), term, factors, columns))
        return FixedPart(
            frozen(matrix if kept.all() else matrix.T[kept].T),
            tuple(name for name, keep in zip(names, kept, strict=True) if keep),
            tuple(terms),
            tuple(name for name, keep in zip(names, kept, strict=True) if not keep),
            replace(self, kept=kept),
        )

    @cached_property
    def _pieces(self) -> list[list[_Piece]]:
        """R's rule: a factor takes contrasts in a term if an earlier term holds the rest of it.

        Without an intercept, the first factor of all gets every level instead.
        """
        holders: dict[str, int] = defaultdict(int)  # bit i: the variable is in term i
        needs_constant = not self.terms.intercept
        coded = []
        for position, term in enumerate(self.terms.terms):
            pieces = []
            for label in term:
                value, full = self._value(label), False
                if isinstance(value, Factor):
                    margins = -1
                    for other in term:
                        margins &= holders[other] if other != label else -1
                    full, needs_constant = needs_constant or not margins, False
                pieces.append(_Piece(label, value, full))
            for label in term:
                holders[label] |= 1 << position
            coded.append(pieces)
        return coded

    def _value(self, label: str) -> Value:
        value = self.variables[label]
        if isinstance(value, Factor) and len(value.levels) < 2:
            raise DataError(
                f"{label} has only one level ({value.names[0]}) in the rows used, so it has no "
                "effect to estimate. Remove it from the formula."
            )
        return as_factor(value) if isinstance(value, Logical) else value


def same_columns(left: Floats, right: Floats) -> bool:
    """Whether two matrices agree, each column to the rounding of its largest value."""
    if left.shape != right.shape:
        return False
    return bool((np.abs(left - right) <= 1e-9 * np.abs(right).max(axis=0)).all())


def _variation(values: NDArray[Any]) -> float:
    """A variable's range over its largest size, up to 1."""
    low, high = float(values.min()), float(values.max())
    return min(1.0, (high - low) / max(-low, high)) if high > low else 1.0


def _width(pieces: list[_Piece]) -> int:
    return math.prod(piece.width for piece in pieces)


def _fill(out: Floats, pieces: list[_Piece]) -> int:
    """Write a term's columns at the left of `out`, the first variable varying fastest."""
    for position, column in enumerate(pieces[0].columns()):
        out[:, position] = column
    done = pieces[0].width
    for piece in pieces[1:]:
        columns = piece.columns()
        first = next(columns)
        for position, column in enumerate(columns, 1):
            block = out[:, position * done : (position + 1) * done]
            np.multiply(out[:, :done], column[:, None], out=block)
        out[:, :done] *= first[:, None]
        done *= piece.width
    return done
