"""Counts of variance μ(1 + φ): a negative binomial whose size, μ/φ, grows with its mean."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.families.base import NEGLIGIBLE, Extra
from r2mixed.families.density import Searched
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.negative_binomial import log_probability, probability_up_to
from r2mixed.families.numerics import saturated_poisson
from r2mixed.families.poisson import Counts, draw_poisson


class CountDensity(Searched):
    """Its kernel is relative to a Poisson whose mean is the count."""

    def rest(self, *sides: Jet) -> Jet:
        return Jet.constant(saturated_poisson(self.y) / -2)

    def rest_of_zero(self, *sides: Jet) -> Jet:
        return Jet.constant(0.0)


class Nbinom1Density(CountDensity):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        return log_probability(self.y, eta, (eta - sides[0]).exp())


class Nbinom1(Counts):
    name, title = "nbinom1", "linear negative binomial"
    aliases = ("nb1", "negativebinomial1")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {"log": Nbinom1Density}
    in_lme4 = False
    extras = (Extra("dispersion", "φ", link="log"),)
    relative_variance = "(1 + φ)/{0}"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu * (1 + extra)

    def start_extras(self, y: Floats) -> Floats:
        return np.asarray(0.5 + y.var(axis=1) / (4 * y.mean(axis=1) + 1))[:, None]

    def at_limits(self, mu: Floats, extra: Floats) -> Iterator[str]:
        if extra.max() < NEGLIGIBLE:
            yield (
                "The dispersion φ runs to zero: the counts are not overdispersed, and this is the "
                "Poisson fit."
            )

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return draw_poisson(rng, rng.gamma(mu / extra, extra))

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return probability_up_to(y, mu, mu / extra)
