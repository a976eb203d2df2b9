"""Counts whose variance is their mean, and what all counts have in common."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.families.base import Family, LinkVariance, Typical
from r2mixed.families.likelihood import Likelihood, Rows
from r2mixed.families.numerics import log_of_ratio, saturated_poisson
from r2mixed.families.relinked import Relinked

COUNT_ROUNDING = 1e-7  # of a count that was computed
# Above this mean a count is drawn from its normal limit; numpy refuses means near 2⁶³.
_HUGE_COUNT = 1e15
_ROOT = LinkVariance(0.25, "1/4")


def count_faults(values: Floats, cure: str) -> Iterator[tuple[Bools, str, str]]:
    yield values < -COUNT_ROUNDING, "is negative", cure
    yield np.abs(values - np.round(values)) > COUNT_ROUNDING, "is not an integer", cure


def draw_poisson(rng: np.random.Generator, mu: Floats) -> Floats:
    drawn = np.asarray(rng.poisson(np.minimum(mu, _HUGE_COUNT)), dtype=float)
    huge = mu > _HUGE_COUNT
    drawn[huge] = np.round(rng.normal(mu[huge], np.sqrt(mu[huge])))
    return drawn


class CountLikelihood(Likelihood):
    has_working_model = True

    def constant(self) -> Floats:
        return saturated_poisson(self.y) @ self.prior


class Counts(Family):
    """A distribution on 0, 1, 2 and so on."""

    discrete, zeros = True, "own"

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        cure = f"The {self.name} family takes counts; model a rate with offset(log(exposure))."
        return count_faults(y, cure)

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return y + 0.2

    def bounds(self, y: Floats) -> Floats:
        return np.where((y == 0) & self.functions.unit_free, -1.0, 0.0)


class Log(CountLikelihood):
    canonical = True

    def at(self, eta: Floats) -> Rows:
        y, mu = self.y, np.exp(eta)
        excess = eta - np.log(np.where(y > 0, y, 1))
        half = np.where(y > 0, y * (np.expm1(excess) - excess), mu)
        return Rows(2 * self.weights * half, self.weights * (y - mu), self.weights * mu)

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        weights = self.weights * np.exp(eta)
        return weights, weights


class Root(CountLikelihood):
    flat = True

    def at(self, eta: Floats) -> Rows:
        y, root, twice = self.y, np.sqrt(self.y), 2 * self.weights
        size, top = np.where(y > 0, np.abs(eta), 1), np.where(y > 0, root, 1)
        half = (eta - root) * (eta + root) - 2 * y * log_of_ratio(size, top, size - top)
        return Rows(twice * half, twice * eta * (y / size**2 - 1), twice * (y / size**2 + 1))

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        return 4 * self.weights * np.ones_like(eta), np.zeros_like(eta)

    def pearson(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.y - eta**2, eta**2 / self.weights


class _Relinked(Relinked):
    base = Log


class Poisson(Counts):
    name, title = "poisson", "Poisson"
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {
        "log": Log,
        "sqrt": Root,
        "identity": _Relinked,
    }
    relative_variance = "1/{0}"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu

    def bend(self, extra: Floats) -> float:
        return 0.0

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return draw_poisson(rng, mu)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return special.gammaincc(y + 1, mu)

    @property
    def conventions(self) -> Mapping[str, str]:
        return {"default": "theoretical"} if self.link == "sqrt" else super().conventions

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        return _ROOT if self.link == "sqrt" else super().link_variance(method, row, extra)

    def link_variance_at(self, mean: Floats, extra: Floats, symbol: str) -> LinkVariance:
        return _ROOT if self.link == "sqrt" else super().link_variance_at(mean, extra, symbol)
