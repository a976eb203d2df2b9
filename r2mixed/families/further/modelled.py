"""lme4's families as densities, which a zero part or a dispersion formula needs."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.errors import ModelError
from r2mixed.families.base import NEGLIGIBLE, Extra, Family
from r2mixed.families.binomial import Binomial
from r2mixed.families.density import Searched
from r2mixed.families.further.nbinom1 import CountDensity
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.negative_binomial import NegativeBinomial, log_probability, probability_up_to
from r2mixed.families.poisson import Counts, Poisson, draw_poisson


class PoissonDensity(CountDensity):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        log_mean = self.family.functions.log_mean(eta)
        return (log_mean - np.log(np.maximum(self.y, 1))) * self.y - log_mean.exp() + self.y


class _Poisson(Poisson):
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        Poisson.likelihoods, PoissonDensity
    )


class BinomialDensity(Searched):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        assert self.trials is not None
        success, failure = self.family.functions.logs(eta)
        return success * (self.y * self.trials) + failure * ((1 - self.y) * self.trials)

    def rest(self, *sides: Jet) -> Jet:
        assert self.trials is not None
        ways = special.betaln(self.y * self.trials + 1, (1 - self.y) * self.trials + 1)
        return Jet.constant(-ways - np.log1p(self.trials))


class _Binomial(Binomial):
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        Binomial.likelihoods, BinomialDensity
    )


class NegativeBinomialDensity(CountDensity):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        return log_probability(self.y, self.family.functions.log_mean(eta), sides[0].exp())


class _NegativeBinomial(Counts):
    name, title = NegativeBinomial.name, NegativeBinomial.title
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        NegativeBinomial.likelihoods, NegativeBinomialDensity
    )
    in_lme4 = False
    extras = (Extra("size", "θ", link="log", start=2.0),)
    relative_variance = NegativeBinomial.relative_variance

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu + mu**2 / extra

    def at_limits(self, mu: Floats, extra: Floats) -> Iterator[str]:
        if (mu / extra).mean() < NEGLIGIBLE:
            yield (
                "The size θ runs to infinity: the counts are not overdispersed, and this is the "
                "Poisson fit."
            )

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return draw_poisson(rng, rng.gamma(extra, mu / extra))

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return probability_up_to(y, mu, extra)


_DENSITIES: dict[type[Family], type[Family]] = {
    Poisson: _Poisson,
    Binomial: _Binomial,
    NegativeBinomial: _NegativeBinomial,
}


def as_density(family: Family) -> Family:
    """The same distribution, with glmmTMB's likelihood."""
    if any(each.held is not None for each in family.extras):
        raise ModelError(
            "A given size cannot be combined with a zero part or a dispersion formula. Let the "
            "size be estimated."
        )
    return _DENSITIES[type(family)](family.link) if type(family) in _DENSITIES else family
