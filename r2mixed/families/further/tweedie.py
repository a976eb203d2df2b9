"""Amounts with exact zeros, of variance φμᵖ for 1 < p < 2.

An amount is the sum of a Poisson number of gamma parts. Their number has mean λ = μ²⁻ᵖ/(φ(2 − p)),
and each has shape α = (2 − p)/(p − 1). The density is a series over that number (Dunn and Smyth
2005), which is needed only at μ = y: all that depends on μ is the deviance.
"""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.families.base import Extra, Family
from r2mixed.families.density import Density
from r2mixed.families.jets import Jet, where
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.numerics import saturated_poisson
from r2mixed.families.poisson import draw_poisson

_DEPTH = 32.0  # terms this far below the largest, on the log scale, are left out
_STEP = 0.6  # between the nodes of a series that is taken as an integral, in standard deviations
_NODES: Floats = np.arange(-26, 14, dtype=np.float64) * _STEP
_ROWS = 512  # whose series are summed at once
_GAMMA = 24.0  # a logit of p − 1 from which the density is the gamma's, and its series loses digits


def _capped(logit: Jet) -> Jet:
    return where(logit.value > _GAMMA, _GAMMA, logit)


def _shares(logit: Jet) -> tuple[Jet, Jet]:
    """p − 1 and 2 − p."""
    return 1 / (1 + (-logit).exp()), 1 / (1 + logit.exp())


def _log_series(log_rate: Jet, logit: Jet, wide: bool) -> Jet:
    """(m, 1) ln Σⱼ exp(−(1 + α)(j ln(j/λ) + λ − j) − s(j) − s(jα)), with s Stirling's error.

    A `wide` series equals its integral, here taken over ln j at nodes that move with λ and α.
    """
    shape = (-logit).exp()
    height = log_rate.exp() * (1 + shape)
    if wide:
        spread = height**-0.5
        ratio = spread * _NODES
        parts, terms = (log_rate + ratio).exp(), log_rate + ratio + (spread * _STEP).log()
    else:
        parts = Jet.constant(_likely(np.exp(log_rate.value), shape.value))
        ratio, terms = parts.log() - log_rate, Jet.constant(0.0)
    grown = ratio.expm1()
    terms -= height * (ratio * grown + ratio - grown) + parts.stirling()
    terms -= (parts * shape).stirling()
    peak: Floats = terms.value.max(axis=1, keepdims=True)
    return (terms - peak).exp().each(lambda term: term.sum(axis=1, keepdims=True)).log() + peak


def _likely(rate: Floats, shape: Floats) -> Floats:
    """(m, k) the numbers of parts whose terms count."""
    depth = _DEPTH / (1 + shape)
    reach = np.sqrt(2 * depth * rate)
    count = np.nan_to_num(2 * reach + depth / 2, posinf=0).max() + 3
    return np.asarray(np.maximum(np.floor(rate - reach), 1) + np.arange(min(int(count), 200)))


class TweedieDensity(Density):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        (above, below), positive = _shares(_capped(sides[1])), self.y > 0
        log_y = np.log(np.where(positive, self.y, 1))
        excess = eta - log_y
        rising = (excess * below).expm1() / below
        half = rising + where(positive, (-excess * above).expm1() / above, 1 / below)
        return -half * (below * log_y - sides[0]).exp()

    def rest_of_zero(self, *sides: Jet) -> Jet:
        return Jet.constant(0.0)

    def rest(self, *sides: Jet) -> Jet:
        sides = sides[0], _capped(sides[1])
        below, positive = _shares(sides[1])[1], self.y > 0
        log_y = np.log(np.where(positive, self.y, 1))
        log_rate, logit = (
            jet.each(lambda term: np.broadcast_to(term, self.y.shape).reshape(-1, 1))
            for jet in (below * log_y - sides[0] - below.log(), sides[1])
        )
        rate, inverse = np.exp(log_rate.value[:, 0]), 1 + np.exp(-logit.value[:, 0])
        wide = (rate * inverse > _DEPTH) & (rate > 2 * inverse)
        series: dict[tuple[int, ...], Floats] = {}
        for kind in (False, True):
            rows = np.flatnonzero(positive.ravel() & (wide == kind))
            rows = rows[np.argsort(rate[rows])]
            for part in (rows[start : start + _ROWS] for start in range(0, len(rows), _ROWS)):
                found = _log_series(log_rate[part], logit[part], kind)
                for key, term in found.terms.items():
                    series.setdefault(key, np.zeros(self.y.shape)).flat[part] = term[:, 0]
        outside = (sides[1] / 2 + log_y + float(np.log(2 * np.pi))) * positive.astype(float)
        return Jet(series, sides[1].order) - outside


class Tweedie(Family):
    name, title, aliases = "tweedie", "Tweedie", ("tw", "compoundpoisson")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {"log": TweedieDensity}
    in_lme4, zeros = False, "own"
    extras = (Extra("dispersion", "φ", link="log"), Extra("power", "p", link="logit", least=1))
    relative_variance = "φ{0}ᵖ/{0}²"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return extra[:, :1] * mu ** extra[:, 1:]

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        yield y < 0, "is negative", "The tweedie family takes zero and positive numbers."

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return np.asarray(0.8 * y + 0.2 * y.mean(axis=-1, keepdims=True))

    def start_extras(self, y: Floats) -> Floats:
        mean = y.mean(axis=1, keepdims=True)
        deviance = 4 * ((np.sqrt(y) - np.sqrt(mean)) ** 2).mean(axis=1) / np.sqrt(mean[:, 0])
        return np.column_stack([deviance * 0.7, np.full(len(y), 1.5)])

    def bounds(self, y: Floats) -> Floats:
        return np.where(y == 0, -1.0, 0.0)

    def at_limits(self, mu: Floats, extra: Floats) -> Iterator[str]:
        if extra[:, 1].min() > 2 - 1e-5:
            yield "The power p runs to 2, as it can without zeros: this is the gamma fit."
        elif extra[:, 1].max() < 1.005:
            yield (
                "The power p runs to 1, where the distribution is a Poisson in multiples of φ. If "
                "the responses are counts or are rounded, the likelihood has no maximum there: "
                "use a family for counts."
            )

    def _parts(self, mu: Floats, extra: Floats) -> tuple[Floats, Floats, Floats]:
        """The mean number of parts, and the shape and scale of each."""
        phi, p = extra[:, :1], np.clip(extra[:, 1:], 1 + 1e-12, 2 - 1e-12)
        return mu ** (2 - p) / (phi * (2 - p)), (2 - p) / (p - 1), phi * (p - 1) * mu ** (p - 1)

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        rate, shape, scale = self._parts(mu, extra)
        return np.asarray(rng.gamma(draw_poisson(rng, rate) * shape, scale))

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        rate, shape, scale = self._parts(mu, extra)
        stride = np.maximum(np.floor(np.sqrt(rate) / 8), 1)
        first = np.maximum(np.floor(rate) - 100 * stride, 0)
        total, weights = np.zeros((2, *rate.shape))
        for parts in (first + k * stride for k in range(200)):
            weight = np.exp(-special.kl_div(parts, rate) - saturated_poisson(parts) / 2)
            level = np.where(parts > 0, special.gammainc(parts * shape, y / scale), 1)
            total, weights = total + weight * level, weights + weight
        return np.asarray(total / weights)

    def under(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return self.at_most(y, mu, trials, extra) * (y > 0)
