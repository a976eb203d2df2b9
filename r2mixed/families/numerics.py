"""Pieces of log-likelihoods that keep their digits for counts in the billions."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from r2mixed.arrays import Floats

# Stirling's series for ln Γ(1/t), in odd powers of t.
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])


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


def _series_derivative(t: Floats, order: int) -> Floats:
    """That derivative in x of Stirling's series, at t = 1/x."""
    terms = _STIRLING * special.poch(np.arange(1, 12, 2), order) * (-1) ** order
    return np.asarray(t ** (order + 1) * np.polyval(terms[::-1], t * t))


def polygammas(x: Floats) -> Iterator[Floats]:
    """ψ₁ and then ψ₂, by recurrence up to the series, which is several times as fast as scipy."""
    inverses = [1 / (x + step) for step in range(10)]
    t = 1 / (x + 10)
    yield sum(each * each for each in inverses) + t + t * t / 2 + _series_derivative(t, 2)
    cubes = sum(each * each * each for each in inverses)
    yield _series_derivative(t, 3) - 2 * cubes - t * t * (1 + t)


def stirling_derivatives(x: Floats) -> Iterator[Floats]:
    """The error of Stirling's formula for ln Γ(x), then its first three derivatives."""
    t, large = 1 / x, x > 10
    yield stirling(t)
    yield np.where(large, _series_derivative(t, 1), special.digamma(x) - np.log(x) + t / 2)
    higher = polygammas(x)
    yield np.where(large, _series_derivative(t, 2), next(higher) - t - t * t / 2)
    yield np.where(large, _series_derivative(t, 3), next(higher) + t * t * (1 + t))
