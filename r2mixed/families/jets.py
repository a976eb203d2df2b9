"""Arrays that carry their own derivatives, so that a log-density is written once.

A jet is a Taylor polynomial in each row's predictor (variable 0) and side predictors (1, 2, ...).
It keeps the terms that the Laplace gradient needs: up to η³, a side times up to η², and two sides.
Variable −1 is a second predictor with random effects, which counts as η does.
Absent terms are zero and all others broadcast, so what is the same in every row stays cheap.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from math import factorial, prod
from typing import Any

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.families.numerics import stirling_derivatives

Key = tuple[int, ...]  # the variables of a term, in ascending order


@cache
def _products(lefts: tuple[Key, ...], rights: tuple[Key, ...], order: int) -> list[tuple[Key, ...]]:
    """The pairs of terms whose product is kept, each with its place."""
    every = ((left, right, tuple(sorted(left + right))) for left in lefts for right in rights)
    return [(a, b, key) for a, b, key in every if len(key) <= order and key[1:-1] <= (0,)]


@cache
def _factorials(variables: Key) -> int:
    return prod(factorial(variables.count(each)) for each in set(variables))


def _times(one: Any, two: Any) -> Any:
    """Most variables have a slope of 1, which needs no pass over the rows."""
    if type(one) is float and one == 1:
        return two
    return one if type(two) is float and two == 1 else one * two


class Jet:
    __slots__ = ("order", "terms")
    __array_ufunc__ = None  # an array on the left of an operator leaves it to the jet

    def __init__(self, terms: dict[Key, Any], order: int = 0) -> None:
        self.terms, self.order = terms, order

    @classmethod
    def constant(cls, value: Jet | Floats | float) -> Jet:
        return value if isinstance(value, Jet) else cls({(): value})

    @classmethod
    def variable(cls, value: Floats, index: int, order: int, unit: float = 1.0) -> Jet:
        """`unit` times a variable that stands at `value`."""
        return cls({(): value if unit == 1 else value * unit, (index,): unit}, order)

    @property
    def value(self) -> Floats:
        return np.asarray(self.terms[()])

    def derivative(self, *variables: int) -> Floats:
        """In these variables, given in ascending order. It may need broadcasting."""
        return np.asarray(self.terms.get(variables, 0.0) * _factorials(variables))

    def each(self, linear: Callable[[Floats], Floats]) -> Jet:
        """A linear function of it, such as a sum along an axis."""
        return Jet({key: linear(term) for key, term in self.terms.items()}, self.order)

    def __getitem__(self, rows: Ints) -> Jet:
        return self.each(lambda term: term[rows])

    def __add__(self, other: Jet | Floats | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.terms | {(): self.terms[()] + other}, self.order)
        terms = dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] + term if key in terms else term
        return Jet(terms, max(self.order, other.order))

    def __mul__(self, other: Jet | Floats | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet({key: _times(term, other) for key, term in self.terms.items()}, self.order)
        order = max(self.order, other.order)
        terms: dict[Key, Any] = {}
        for left, right, key in _products(tuple(self.terms), tuple(other.terms), order):
            term = _times(self.terms[left], other.terms[right])
            terms[key] = terms[key] + term if key in terms else term
        return Jet(terms, order)

    def __radd__(self, other: Floats | float) -> Jet:
        return self + other

    def __rmul__(self, other: Floats | float) -> Jet:
        return self * other

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet | Floats | float) -> Jet:
        if not isinstance(other, Jet):
            return self + -other
        terms = dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] - term if key in terms else -term
        return Jet(terms, max(self.order, other.order))

    def __rsub__(self, other: Floats | float) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet | Floats | float) -> Jet:
        return self * (other._inverse() if isinstance(other, Jet) else 1 / other)

    def __rtruediv__(self, other: Floats | float) -> Jet:
        return self._inverse() * other

    def _inverse(self) -> Jet:
        inverse = 1 / self.value
        return self.through(_powers(inverse, inverse, -1))

    def __pow__(self, power: float) -> Jet:
        if power == 2:
            return self * self
        return self.through(_powers(self.value**power, 1 / self.value, power))

    def through(self, derivatives: Iterable[Floats]) -> Jet:
        """A function of it, from that function's value and first three derivatives at `value`.

        A generator is asked only for those that are needed.
        """
        each = iter(derivatives)
        found = Jet({(): next(each)}, self.order)
        power = change = Jet({key: term for key, term in self.terms.items() if key}, self.order)
        for k in range(1, self.order + 1):
            if not (power := power * change if k > 1 else power).terms:
                break
            found += power * _times(next(each), 1 / factorial(k))
        return found

    def exp(self) -> Jet:
        return self.through([np.exp(self.value)] * 4)

    def expm1(self) -> Jet:
        return self.through([np.expm1(self.value), *[np.exp(self.value)] * 3])

    def log(self) -> Jet:
        return self.through(_logs(np.log(self.value), self.value))

    def log1p(self) -> Jet:
        return self.through(_logs(np.log1p(self.value), 1 + self.value))

    def softplus(self) -> Jet:
        """ln(1 + eˣ)."""
        return self.through(_softplus(self.value))

    def log_ndtr(self) -> Jet:
        """ln Φ."""
        x = self.value
        slope = np.sqrt(2 / np.pi) / special.erfcx(-x / np.sqrt(2))
        bend = -slope * (slope + x)
        return self.through([special.log_ndtr(x), slope, bend, -bend * (2 * slope + x) - slope])

    def gammaln(self) -> Jet:
        return self.through(_gammas(self.value))

    def stirling(self) -> Jet:
        """ln Γ(x) − (x − ½) ln x + x − ½ ln 2π: it keeps its digits where two ln Γ would cancel."""
        return self.through(stirling_derivatives(self.value))


def where(chosen: Bools, one: Jet | Floats | float, other: Jet | Floats | float) -> Jet:
    """As numpy's: what is not chosen may be NaN."""
    one, other = Jet.constant(one), Jet.constant(other)
    terms = {
        key: np.where(chosen, one.terms.get(key, 0.0), other.terms.get(key, 0.0))
        for key in one.terms | other.terms
    }
    return Jet(terms, max(one.order, other.order))


def _powers(value: Floats, inverse: Floats, power: float) -> Iterator[Floats]:
    for k in range(4):
        yield value
        value = value * inverse * (power - k)


def _logs(value: Floats, x: Floats) -> Iterator[Floats]:
    yield value
    inverse = 1 / x
    yield from _powers(inverse, inverse, -1)


def _softplus(x: Floats) -> Iterator[Floats]:
    small = np.exp(-np.abs(x))
    yield np.maximum(x, 0) + np.log1p(small)
    share = 1 / (1 + small)
    yield (slope := np.maximum(small, x > 0) * share)
    yield (bend := small * share * share)
    yield bend * (1 - 2 * slope)


def _gammas(x: Floats) -> Iterator[Floats]:
    errors, t = stirling_derivatives(x), 1 / x
    next(errors)
    yield special.gammaln(x)
    yield next(errors) + np.log(x) - t / 2
    yield next(errors) + t * (1 + t / 2)
    yield next(errors) - t * t * (1 + t)
