"""The normal distribution."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.base import Extra, Family
from r2mixed.families.likelihood import Likelihood, Rows


class Identity(Likelihood):
    canonical = True

    def at(self, eta: Floats) -> Rows:
        precision, residuals = self.expected(eta)[0], self.y - eta
        return Rows(precision * residuals**2, precision * residuals, precision)

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        return self.weights / self.dispersions, np.zeros_like(eta)

    def constant(self) -> Floats:
        return np.full(len(self.y), np.log(2 * np.pi / self.weights).sum())

    def normaliser(self) -> Floats:
        return len(self.weights) * np.log(self.dispersions[:, 0])


class Gaussian(Family):
    """A linear model is fitted in closed form, and keeps its σ² apart from other estimates."""

    name, title, aliases = "gaussian", "Gaussian", ("normal",)
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {"identity": Identity}
    extras = (Extra("residual variance", "σ²"),)

    @property
    def linear(self) -> bool:
        return self.link == "identity"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return extra * np.ones_like(mu)

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return mu + np.sqrt(extra) * rng.standard_normal(mu.shape)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return special.ndtr((y - mu) / np.sqrt(extra))


LINEAR = Gaussian("identity")
