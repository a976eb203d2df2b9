"""Successes whose chance is beta in each row, so that its trials have correlation 1/(1 + φ)."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.base import NEGLIGIBLE, Extra, LinkVariance, Typical
from r2mixed.families.binomial import Binomial
from r2mixed.families.density import Searched
from r2mixed.families.further.beta import draw_beta
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood


def _rising(x: Jet, count: Floats) -> Jet:
    """ln Γ(x + count) − ln Γ(x) − count ln x, which keeps its digits as x grows."""
    top = x + count
    return (top - 0.5) * (count / x).log1p() - count + top.stirling() - x.stirling()


class BetaBinomialDensity(Searched):
    @property
    def _counts(self) -> tuple[Floats, Floats]:
        """Successes and failures."""
        assert self.trials is not None
        successes = np.round(self.y * self.trials)
        return successes, self.trials - successes

    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        total = Jet.constant(0.0)
        for log_mean, count in zip(self.family.functions.logs(eta), self._counts, strict=True):
            total += log_mean * count + _rising((log_mean + sides[0]).exp() + 1e-90, count)
        return total

    def rest(self, *sides: Jet) -> Jet:
        assert self.trials is not None
        successes, failures = self._counts
        ways: Floats = -special.betaln(successes + 1, failures + 1) - np.log1p(self.trials)
        return ways - _rising(sides[0].exp(), self.trials)


class BetaBinomial(Binomial):
    name, title, aliases = "beta_binomial", "beta-binomial", ("betabinom",)
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        ("logit", "probit", "cloglog"), BetaBinomialDensity
    )
    in_lme4 = False
    extras = (Extra("precision", "φ", link="log", start=10.0),)

    def moments(self, eta: Floats, trials: Floats | None, extra: Floats) -> tuple[Floats, Floats]:
        mu, variance = super().moments(eta, trials, extra)
        return mu, variance if trials is None else variance * (1 + (trials - 1) / (1 + extra))

    def at_limits(self, mu: Floats, extra: Floats) -> Iterator[str]:
        if extra.min() > 100 / NEGLIGIBLE:
            yield (
                "The precision φ runs to infinity: the successes are not overdispersed, and this "
                "is the binomial fit."
            )
        elif extra.max() < NEGLIGIBLE:
            yield (
                "The precision φ runs to zero: the trials of a row all succeed or all fail, and "
                "this is the binomial fit with one trial for each row."
            )

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return super().draw(rng, draw_beta(rng, mu, extra), trials, extra)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        from scipy.stats import betabinom

        assert trials is not None
        precision = np.minimum(extra, 1e8)  # scipy's loses its digits beyond
        shapes = np.maximum([mu * precision, (1 - mu) * precision], 1e-300)
        return np.asarray(betabinom.cdf(y, trials.astype(np.int64), *shapes))

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        found = super().link_variance(method, row, extra)
        if np.isclose(row.trials, 1):
            return found
        value = found.value * (1 + (row.trials - 1) / (1 + extra[:, 0]))
        mean = "p is the null model's mean probability, " * (method == "delta")
        symbols = (
            f", where {mean}m = {row.trials:.4g} is the mean number of trials and φ the precision. "
            "That describes a row's proportion"
        )
        return LinkVariance(value, f"{found.formula} × (1 + (m − 1)/(1 + φ))", symbols)
