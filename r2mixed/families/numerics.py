"""Pieces of log-likelihoods that keep their digits for counts in the billions."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from r2mixed.arrays import Floats

# Stirling's series for ln Γ(1/t), in odd powers of t.
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])
_DERIVATIVES = [
    (_STIRLING * special.poch(range(1, 12, 2), k) * (-1) ** k).tolist() for k in range(4)
]
_PAIRS = np.array([j * (9.0 - j) for j in range(5)])


def log_of_ratio(top: Floats, bottom: Floats, difference: Floats) -> Floats:
    """ln(top/bottom), accurate whether or not the two are close."""
    ratio: Floats = np.copysign(np.log1p(np.abs(difference) / np.minimum(top, bottom)), difference)
    return ratio


def stirling(t: Floats) -> Floats:
    """The error of Stirling's formula for ln Γ(1/t); zero at t = 0."""
    error: Floats = t * np.polyval(_STIRLING[::-1], t**2)
    large = t > 0.1
    x = 1 / t[large]
    error[large] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return error


def stirling_slope(t: Floats) -> Floats:
    """The derivative of `stirling`."""
    slope: Floats = np.polyval((_STIRLING * np.arange(1, 12, 2))[::-1], t**2)
    large = t > 0.1
    x = 1 / t[large]
    slope[large] = x**2 * (np.log(x) - special.digamma(x)) - x / 2
    return slope


def saturated_poisson(counts: Floats) -> Floats:
    """−2 ln P(count) for a Poisson whose mean is that count."""
    least = np.maximum(counts, 1)
    return np.where(counts > 0, np.log(2 * np.pi * least) + 2 * stirling(1 / least), 0)


def _series(t: Floats, square: Floats, order: int) -> Floats:
    """That derivative in x of Stirling's series at t = 1/x, over tᵒʳᵈᵉʳ."""
    *rest, last = _DERIVATIVES[order]
    total: Floats = square * last
    for coefficient in rest[:0:-1]:
        total += coefficient
        total *= square
    total += rest[0]
    total *= t
    return total


def stirling_derivatives(x: Floats) -> Iterator[Floats]:
    """The error of Stirling's formula for ln Γ(x), then its first three derivatives.

    Below 10 the series is taken at x + 10, and Γ's recurrence leads back. Its ten factors are
    taken in pairs, (x + j)(x + 9 − j). That is several times as fast as scipy's functions.
    """
    near = np.minimum(x, 10.0)
    small, far = 1.0 * (x < 10), near + 10
    t = 1 / (x + 10 * small)
    square, least, slope = t * t, near * (near + 9), 2 * near + 9
    pairs = np.add.outer(_PAIRS, least)
    ratio = np.log(far / near)
    rest = np.log(pairs.prod(axis=0))
    yield _series(t, square, 0) + small * ((near - 0.5) * ratio + 10 * np.log(far / np.e) - rest)
    inverses = np.reciprocal(pairs, out=pairs)
    first, one, two = inverses.sum(axis=0), 1 / near, 1 / far
    yield _series(t, square, 1) * t + small * (ratio + (one - two) / 2 - slope * first)
    second = np.einsum("k...,k...->...", inverses, inverses)
    ends = two * (1 + two / 2) - one * (1 + one / 2)
    yield _series(t, square, 2) * square + small * (ends + slope * slope * second - 2 * first)
    third = np.einsum("k...,k...,k...->...", inverses, inverses, inverses)
    ends = one * one * (1 + one) - two * two * (1 + two)
    cubes = slope * (slope * slope * third - 3 * second)
    yield _series(t, square, 3) * square * t + small * (ends - 2 * cubes)
