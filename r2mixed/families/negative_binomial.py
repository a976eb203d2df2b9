"""Counts of variance μ + μ²/θ. The likelihood is in α = 1/θ, for which the Poisson is α = 0."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.base import Extra
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood, Rows, Shifts
from r2mixed.families.numerics import log_of_ratio, stirling, stirling_slope
from r2mixed.families.poisson import CountLikelihood, Counts, draw_poisson
from r2mixed.families.relinked import Relinked

_POISSON = (
    "The size of the negative binomial runs to infinity: the counts are not overdispersed, and "
    "this is the Poisson fit."
)


def log_probability(y: Floats, eta: Jet, size: Jet) -> Jet:
    """Of a count of mean exp(η), relative to that under a Poisson whose mean is the count."""
    mu = eta.exp()
    shrunk = (size + y) * ((y - mu) / (size + mu)).log1p()
    return (eta - np.log(np.maximum(y, 1))) * y + shrunk + _of_positive(y, size)


def _of_positive(y: Floats, size: Jet) -> Jet:
    """What is left of the gamma functions. It is most of the work, and zero for a count of zero."""
    if size.value.shape != y.shape:
        return (size + y).stirling() - size.stirling() - (y / size).log1p() / 2
    places = np.flatnonzero(y)
    own, counts = (
        size.each(lambda term: np.broadcast_to(term, y.shape).take(places)),
        y.take(places),
    )
    both = (own + np.array([counts, 0 * counts])).stirling().each(lambda term: term[0] - term[1])

    def spread(term: Floats) -> Floats:
        rows = np.zeros(y.shape)
        rows.put(places, term)
        return rows

    return (both - (counts / own).log1p() / 2).each(spread)


def probability_up_to(y: Floats, mu: Floats, size: Floats) -> Floats:
    """It keeps its digits as the size grows."""
    return np.asarray(special.betaincc(y + 1, size, mu / (size + mu)))


class Log(CountLikelihood):
    def _parts(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ, 1 + αμ, the score of one count, and ln((1 + αy)/(1 + αμ))."""
        y, alpha, mu = self.y, self.dispersions, np.exp(np.maximum(eta, -600))
        spread = 1 + alpha * mu
        return mu, spread, (y - mu) / spread, log_of_ratio(1 + alpha * y, spread, alpha * (y - mu))

    def at(self, eta: Floats) -> Rows:
        y, alpha = self.y, self.dispersions
        mu, spread, score, log_ratio = self._parts(eta)
        own = 1 + alpha * y
        half = y * log_of_ratio(np.where(y > 0, y, 1) * spread, mu * own, y - mu)
        half -= np.divide(log_ratio, alpha, out=score.copy(), where=alpha > 0)
        weights = self.weights
        return Rows(2 * weights * half, weights * score, weights * (mu / spread) * (own / spread))

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = np.exp(eta)
        spread = 1 + self.dispersions * mu
        weights = self.weights * mu / spread
        return weights, weights / spread

    def normaliser(self) -> Floats:
        alpha, own = self.dispersions, 1 + self.dispersions * self.y
        rows = np.log1p(alpha * self.y) - 2 * (stirling(alpha / own) - stirling(alpha))
        return rows @ self.weights

    def shifts(self, eta: Floats) -> Shifts:
        alpha, own = self.dispersions, 1 + self.dispersions * self.y
        mu, spread, score, log_ratio = self._parts(eta)
        z = alpha * score
        bend = -1 / 2 + z * (1 / 3 - z * (1 / 4 - z * (1 / 5 - z / 6)))
        np.divide(log_ratio - z, z**2, out=bend, where=np.abs(z) > 2e-3)
        gamma = stirling_slope(alpha / own) / own**2 - stirling_slope(alpha)
        value = np.vecdot(2 * score**2 * bend + self.y / own - 2 * gamma, self.weights)
        unit = mu / spread
        rows = -self.weights * unit * score, -self.weights * unit**2, score
        return Shifts(value[:, None], *(each[:, None] for each in rows))


class _Relinked(Relinked):
    base = Log


@dataclass(frozen=True)
class NegativeBinomial(Counts):
    size: float | None = None  # if it is known

    name, title = "negative_binomial", "negative binomial"
    aliases = ("negbinomial", "negbin", "nbinom", "nbinom2", "nb")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {
        "log": Log,
        "sqrt": _Relinked,
        "identity": _Relinked,
    }
    relative_variance = "1/{0} + 1/θ"

    @property
    def extras(self) -> tuple[Extra, ...]:
        return (Extra("size", "θ", inverse=True, at_zero=_POISSON, held=self.size),)

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu + mu**2 / extra

    def bend(self, extra: Floats) -> Floats:
        return 1 / extra

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        if np.isfinite(extra).all():
            mu = mu * rng.gamma(extra, 1 / extra, mu.shape)
        return draw_poisson(rng, mu)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        if np.isinf(extra).all():
            return special.gammaincc(y + 1, mu)
        return np.asarray(special.betainc(extra, y + 1, extra / (extra + mu)))
