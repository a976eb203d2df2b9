"""The families for measurements and proportions that only glmmTMB fits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.errors import ForeignError
from r2mixed.families.base import Extra, LinkVariance, Typical
from r2mixed.families.density import Density
from r2mixed.families.foreign.base import Foreign, ForeignDensity
from r2mixed.families.further.beta import BetaDensity
from r2mixed.families.jets import Jet, where
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.links import LINKS, Link

_HALF_LOG_2PI = float(np.log(2 * np.pi) / 2)


class _MeanAndSpread(Foreign):
    """Its variance does not depend on its mean, so under the identity link it is a residual one."""

    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        ("identity", "log", "inverse", "sqrt"), ForeignDensity
    )

    @property
    def functions(self) -> Link:
        return replace(LINKS[self.link], positive=self.link != "identity" and self.link != "log")

    def _mean(self, eta: Jet) -> Jet:
        return eta if self.link == "identity" else self.functions.log_mean(eta).exp()

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return extra[:, :1] ** 2 * np.ones_like(mu)

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        if self.link != "identity":
            return super().link_variance(method, row, extra)
        return LinkVariance(self.variance(extra[:, :1], extra)[:, 0], "that of its errors")


class Student(_MeanAndSpread):
    name, title = "t", "Student t"
    extras = (Extra("scale", "σ", link="log"), Extra("degrees of freedom", "ν", link="log"))

    def log_density(self, rows: Density, eta: Jet, *sides: Jet) -> Jet:
        z, half = (self._mean(eta) - rows.y) * (-sides[0]).exp(), sides[1].exp() / 2
        gammas = half * (0.5 / half).log1p() - 0.5 + (half + 0.5).stirling() - half.stirling()
        return gammas - _HALF_LOG_2PI - sides[0] - (half + 0.5) * (z**2 / half / 2).log1p()

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        if (df := extra[:, 1:]).min() <= 2:
            raise ForeignError(
                f"It needs a variance, and a t on {df.min():.3g} degrees of freedom has none."
            )
        return super().variance(mu, extra) * df / (df - 2)


class SkewNormal(_MeanAndSpread):
    name, title = "skewnormal", "skew-normal"
    extras = (Extra("standard deviation", "σ", link="log"), Extra("shape", "α", link="identity"))

    def log_density(self, rows: Density, eta: Jet, *sides: Jet) -> Jet:
        shift = sides[1] * (2 / np.pi / (1 + sides[1] ** 2)) ** 0.5
        log_scale = sides[0] - (-(shift**2)).log1p() / 2
        z = (rows.y - self._mean(eta)) * (-log_scale).exp() + shift
        return (z * sides[1]).log_ndtr() - z**2 / 2 - log_scale + float(np.log(2) - _HALF_LOG_2PI)


class Lognormal(_MeanAndSpread):
    """In glmmTMB the mean and the standard deviation are those of the response, not of its log."""

    name = title = "lognormal"
    zeros = "none"
    extras = (Extra("standard deviation", "σ", link="log"),)

    def log_density(self, rows: Density, eta: Jet, *sides: Jet) -> Jet:
        log_mean, log_y = self.functions.log_mean(eta), np.log(rows.y)
        spread = (2 * (sides[0] - log_mean)).softplus()
        squares = (log_mean - spread / 2 - log_y) ** 2 / spread
        return (squares + spread.log()) / -2 - (log_y + _HALF_LOG_2PI)


class OrderedBeta(Foreign):
    """Proportions from 0 to 1, both included (Kubinec 2023)."""

    name, title = "ordbeta", "ordered beta"
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        ("logit", "probit", "cloglog"), ForeignDensity
    )
    extras = (
        Extra("precision", "φ", link="log"),
        *(Extra(f"{end} cut point", "ψ", link="identity") for end in ("lower", "upper")),
    )

    def log_density(self, rows: Density, eta: Jet, *sides: Jet) -> Jet:
        y, (precision, low, high) = rows.y, sides
        inner = BetaDensity(self, np.where(y % 1, y, 0.5), rows.prior, None, rows.dispersions)
        zero, one = -(eta - low).softplus(), -(high - eta).softplus()
        between = (-(low - high).expm1()).log() - (low - eta).softplus() - (eta - high).softplus()
        between += inner.kernel(eta, precision) + inner.rest(precision)
        return where(y == 0, zero, where(y == 1, one, between))

    def moments(self, eta: Floats, trials: Floats | None, extra: Floats) -> tuple[Floats, Floats]:
        mu, one = self.mean(eta), special.expit(eta - extra[:, 2:])
        between = special.expit(eta - extra[:, 1:2]) - one
        mean = one + between * mu
        return mean, one + between * (mu * (1 - mu) / (1 + extra[:, :1]) + mu**2) - mean**2

    def expectation(self, eta: Floats, extra: Floats) -> Floats:
        return self.moments(eta, None, extra)[0]

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        self.lacks("a variance function")
