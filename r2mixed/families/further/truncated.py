"""Counts that cannot be zero.

The link, `variance` and the variance on the link scale are those of the count before truncation,
whose mean is μ. `moments` are those of the response.
"""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.families.base import NEGLIGIBLE, Extra
from r2mixed.families.further.nbinom1 import CountDensity
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.links import LINKS
from r2mixed.families.negative_binomial import log_probability, probability_up_to
from r2mixed.families.poisson import Counts, draw_poisson

_log_positive = LINKS["cloglog"].log_mean  # ln(1 − P(0)), from the log of the hazard −ln P(0)


class Truncated(Counts):
    in_lme4, truncated, zeros = False, True, "none"

    @abstractmethod
    def hazard(self, mu: Floats, extra: Floats) -> Floats:
        """−ln P(0) before truncation."""

    def expectation(self, eta: Floats, extra: Floats) -> Floats:
        mu = np.maximum(self.mean(eta), 1e-150)
        return mu / -np.expm1(-self.hazard(mu, extra))

    def moments(self, eta: Floats, trials: Floats | None, extra: Floats) -> tuple[Floats, Floats]:
        mu, mean = np.maximum(self.mean(eta), 1e-150), self.expectation(eta, extra)
        variance = self.variance(mu, extra) / mu * mean - mean**2 * np.exp(-self.hazard(mu, extra))
        return mean, np.maximum(variance, mu / 2)  # its limit, where the two terms cancel

    def _given_positive(self, at_most: Floats, mu: Floats, extra: Floats) -> Floats:
        return np.clip(1 + (1 - at_most) / np.expm1(-self.hazard(mu, extra)), 0, 1)

    def _first_event(self, rng: np.random.Generator, mu: Floats, extra: Floats) -> Floats:
        """The hazard that has passed at the first event of a process that has at least one."""
        return np.asarray(-np.log1p(rng.random(mu.shape) * np.expm1(-self.hazard(mu, extra))))

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        yield from super().faults(y)
        cure = (
            f"The {self.name} family has no zeros. Give them a part of their own with zero='~ 1', "
            "which makes a hurdle model, or use a family that is not truncated."
        )
        yield np.round(y) == 0, "is zero", cure

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return np.maximum(y - 0.5, 0.5)

    def bounds(self, y: Floats) -> Floats:
        return np.where(y == 1, -1.0, 0.0)


class PoissonDensity(CountDensity):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        excess = eta - np.log(self.y)
        return (excess - excess.expm1()) * self.y - _log_positive(eta)


class TruncatedPoisson(Truncated):
    name, title = "truncated_poisson", "zero-truncated Poisson"
    aliases = ("zerotruncatedpoisson", "pospoisson")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {"log": PoissonDensity}
    relative_variance = "1/{0}"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu

    def hazard(self, mu: Floats, extra: Floats) -> Floats:
        return mu

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return 1 + draw_poisson(rng, np.maximum(mu - self._first_event(rng, mu, extra), 0))

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return self._given_positive(special.gammaincc(y + 1, mu), mu, extra)


class Nbinom2Density(CountDensity):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        log_hazard = sides[0] + (eta - sides[0]).softplus().log()
        return log_probability(self.y, eta, sides[0].exp()) - _log_positive(log_hazard)


class TruncatedNbinom2(Truncated):
    name, title = "truncated_nbinom2", "zero-truncated negative binomial"
    aliases = ("truncatednegativebinomial", "zerotruncatednegativebinomial", "posnegbinomial")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {"log": Nbinom2Density}
    extras = (Extra("size", "θ", link="log", start=2.0),)
    relative_variance = "1/{0} + 1/θ"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu + mu**2 / extra

    def hazard(self, mu: Floats, extra: Floats) -> Floats:
        return extra * np.log1p(mu / extra)

    def at_limits(self, mu: Floats, extra: Floats) -> Iterator[str]:
        if (mu / extra).mean() < NEGLIGIBLE:
            yield (
                "The size θ runs to infinity: the counts are not overdispersed, and this is the "
                "zero-truncated Poisson fit."
            )
        elif extra.max() < 1e-4:
            yield (
                "The size θ runs to zero, and the mean before truncation with it: this is the fit "
                "of a logarithmic series. The intercept has no finite estimate, and measures on "
                "the link scale are arbitrary. Those on the response scale are sound."
            )

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        # Given the time of its first event, the process has a gamma rate of shape θ + 1.
        before = extra * np.expm1(self._first_event(rng, mu, extra) / extra)
        scale = np.maximum(mu - before, 0) / (extra + before)
        return 1 + draw_poisson(rng, rng.gamma(extra + 1, scale))

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return self._given_positive(probability_up_to(y, mu, extra), mu, extra)
