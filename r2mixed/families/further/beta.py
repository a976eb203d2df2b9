"""Proportions between 0 and 1, of variance μ(1 − μ)/(1 + φ)."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.families.base import Extra, Family, LinkVariance, Typical
from r2mixed.families.binomial import typical_predictor
from r2mixed.families.density import Searched
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood


class BetaDensity(Searched):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        total, precision = Jet.constant(0.0), sides[0].exp()
        shares = np.log(self.y), np.log1p(-self.y)
        for log_mean, share in zip(self.family.functions.logs(eta), shares, strict=True):
            shape = log_mean.exp() * precision
            total += log_mean / 2 - shape * (log_mean - share) - shape.stirling()
        return total

    def rest(self, *sides: Jet) -> Jet:
        scale: Floats = np.log(self.y * (1 - self.y) * np.sqrt(2 * np.pi))
        return sides[0] / 2 + sides[0].exp().stirling() - scale


class Beta(Family):
    name, title, aliases = "beta", "beta", ("betafamily", "betar")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        ("logit", "probit", "cloglog"), BetaDensity
    )
    in_lme4 = False
    extras = (Extra("precision", "φ", link="log"),)
    fractions, zeros = True, "none"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu * (1 - mu) / (1 + extra)

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        takes = "The beta family takes proportions strictly between 0 and 1."
        yield y < 0, "is negative", takes
        yield y > 1, "is above 1", f"{takes} Divide a percentage by 100."
        cure = (
            f"{takes} For successes out of trials use beta_binomial. Otherwise move every "
            "response inwards, as with (y * (n - 1) + 0.5) / n for n rows"
        )
        yield y == 1, "is exactly 1", f"{cure}."
        yield y == 0, "is exactly 0", f"{cure}, or give zeros their own part with zero='~ 1'."

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return np.asarray(0.8 * y + 0.2 * y.mean(axis=-1, keepdims=True))

    def start_extras(self, y: Floats) -> Floats:
        mean = y.mean(axis=1, keepdims=True)
        return np.asarray(1.5 * mean * (1 - mean) / y.var(axis=1, keepdims=True) - 1)

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return np.clip(draw_beta(rng, mu, extra), 1e-300, 1 - 2.0**-53)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return np.asarray(special.betainc(mu * extra, (1 - mu) * extra, y))

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        mean = self.mean(typical_predictor(row.centre, row.spread))
        found = self.link_variance_at(mean, extra, "μ")
        symbols = f", where μ = {mean[0]:.4g} is the null model's mean and φ the precision"
        return LinkVariance(found.value, found.formula, symbols)

    def link_variance_at(self, mean: Floats, extra: Floats, symbol: str) -> LinkVariance:
        formula = "{0}(1 − {0})/((1 + φ)(dμ/dη)²)"
        formula = "1/((1 + φ){0}(1 − {0}))" if self.link == "logit" else formula
        value = super().link_variance_at(mean, extra, symbol).value
        return LinkVariance(value, formula.format(symbol))


def draw_beta(rng: np.random.Generator, mu: Floats, precision: Floats) -> Floats:
    return np.asarray(rng.beta(*np.maximum([mu * precision, (1 - mu) * precision], 1e-300)))
