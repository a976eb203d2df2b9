"""Arrays that carry their own derivatives, so that a log-density is written once.

A jet is a Taylor polynomial in each row's predictor (variable 0) and side predictors (1, 2, ...).
It keeps the terms that the Laplace gradient needs: up to η³, a side times up to η², and two sides.
Variable −1 is a second predictor with random effects, which counts as η does.
Absent terms are zero and all others broadcast, so what is the same in every row stays cheap.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from math import factorial
from typing import Any

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.families.numerics import polygammas, stirling_derivatives

Key = tuple[int, ...]  # the variables of a term, in ascending order


@cache
def _product(left: Key, right: Key, order: int) -> Key | None:
    key = tuple(sorted(left + right))
    return key if len(key) <= order and (len(key) < 3 or key[1] <= 0) else None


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
        times = np.prod([factorial(variables.count(each)) for each in set(variables)])
        return np.asarray(self.terms.get(variables, 0.0) * times)

    def each(self, linear: Callable[[Floats], Floats]) -> Jet:
        """A linear function of it, such as a sum along an axis."""
        return Jet({key: linear(term) for key, term in self.terms.items()}, self.order)

    def __getitem__(self, rows: Ints) -> Jet:
        return self.each(lambda term: term[rows])

    def __add__(self, other: Jet | Floats | float) -> Jet:
        other, terms = Jet.constant(other), dict(self.terms)
        for key, term in other.terms.items():
            terms[key] = terms[key] + term if key in terms else term
        return Jet(terms, max(self.order, other.order))

    def __mul__(self, other: Jet | Floats | float) -> Jet:
        other = Jet.constant(other)
        order = max(self.order, other.order)
        terms: dict[Key, Any] = {}
        for left, one in self.terms.items():
            for right, two in other.terms.items():
                if (key := _product(left, right, order)) is not None:
                    terms[key] = terms[key] + one * two if key in terms else one * two
        return Jet(terms, order)

    def __radd__(self, other: Floats | float) -> Jet:
        return self + other

    def __rmul__(self, other: Floats | float) -> Jet:
        return self * other

    def __neg__(self) -> Jet:
        return self * -1.0

    def __sub__(self, other: Jet | Floats | float) -> Jet:
        return self + -other

    def __rsub__(self, other: Floats | float) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet | Floats | float) -> Jet:
        return self * (other**-1.0 if isinstance(other, Jet) else 1 / other)

    def __rtruediv__(self, other: Floats | float) -> Jet:
        return self**-1.0 * other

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
        for k in (1, 2, 3):
            if not power.terms:
                break
            found, power = found + power * next(each), power * change * (1 / (k + 1))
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
        x = self.value
        small = np.exp(-np.abs(x))
        bend = small / (1 + small) ** 2
        slope = np.where(x > 0, 1, small) / (1 + small)
        return self.through(
            [np.maximum(x, 0) + np.log1p(small), slope, bend, bend * (1 - 2 * slope)]
        )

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


def _gammas(x: Floats) -> Iterator[Floats]:
    yield special.gammaln(x)
    yield special.digamma(x)
    yield from polygammas(x)
