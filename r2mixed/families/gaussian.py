"""The normal distribution."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.base import Extra, Family, LinkVariance, Typical
from r2mixed.families.density import Density
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood
from r2mixed.families.links import LINKS, Link


class GaussianDensity(Density):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        power = {"identity": 1, "inverse": -1, "sqrt": 2}.get(self.family.link)
        mu = eta.exp() if power is None else eta if power == 1 else eta**power
        return (mu - self.y) ** 2 * ((sides[0] * -2.0).exp() / -2)

    def rest(self, *sides: Jet) -> Jet:
        return -sides[0] - float(np.log(2 * np.pi)) / 2


class Gaussian(Family):
    """A linear model is fitted in closed form, and keeps its σ² apart from other estimates."""

    name, title, aliases = "gaussian", "Gaussian", ("normal",)
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        ("identity", "log", "inverse", "sqrt"), GaussianDensity
    )
    extras = (Extra("residual variance", "σ²", link="log", power=0.5),)
    relative_variance, misfitted_by_glmer = "σ²/{0}²", True

    @property
    def linear(self) -> bool:
        return self.link == "identity"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return extra * np.ones_like(mu)

    def limits(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        size = np.abs(y).mean(axis=-1, keepdims=True)
        sign = np.sign(y.mean(axis=-1, keepdims=True)) if self.link == "inverse" else 1
        return np.asarray(sign * (0.8 * np.maximum(sign * y, 0) + 0.2 * size))

    def start_extras(self, y: Floats) -> Floats:
        return np.asarray(y.var(axis=1, keepdims=True) / 2)

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return mu + np.sqrt(extra) * rng.standard_normal(mu.shape)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return special.ndtr((y - mu) / np.sqrt(extra))


class Repeated(Gaussian):
    """The identity link as a generalised model, in which a weight counts its row many times."""

    zeros, in_lme4 = "own", False

    @property
    def linear(self) -> bool:
        return False

    @property
    def functions(self) -> Link:
        return replace(LINKS["identity"], positive=False)

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return y

    def unit(self, y: Floats, trials: Floats | None) -> float:
        return float(2 ** np.round(np.log2(y.std())))

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        return LinkVariance(extra[:, 0], "σ²")


LINEAR = Gaussian("identity")
