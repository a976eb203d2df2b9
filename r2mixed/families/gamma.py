"""Positive responses of variance φμ²."""

from collections.abc import Iterator, Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.families.base import Extra, Family
from r2mixed.families.density import Density
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood


class Positive(Family):
    """A distribution on the positive numbers, of variance φ times a power of its mean."""

    extras = (Extra("dispersion", "φ", link="log"),)
    zeros = "none"
    power: ClassVar[int]

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return extra * mu**self.power

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        cure = f"The {self.name} family takes positive numbers."
        yield y < 0, "is negative", cure
        yield y == 0, "is zero", f"{cure} Give zeros a part of their own with zero='~ 1'."

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        return np.asarray(0.8 * y + 0.2 * np.median(y, axis=-1, keepdims=True))

    def start_extras(self, y: Floats) -> Floats:
        typical = np.exp(np.log(y).mean(axis=1)) ** (2 - self.power)
        return np.asarray(np.log(y).var(axis=1) * typical)[:, None]


class GammaDensity(Density):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        excess: Jet = np.log(self.y) - self.family.functions.log_mean(eta)
        return (excess - excess.expm1()) * sides[0].exp()

    def rest(self, *sides: Jet) -> Jet:
        scale: Floats = np.log(self.y * np.sqrt(2 * np.pi))
        return sides[0] / 2 - sides[0].exp().stirling() - scale


class Gamma(Positive):
    name, title, power = "gamma", "gamma", 2
    extras = (Extra("dispersion", "φ", link="log", power=-1),)
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        ("inverse", "log", "identity", "sqrt"), GammaDensity
    )
    relative_variance, misfitted_by_glmer = "φ", True

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return mu * np.maximum(rng.gamma(1 / extra, extra, mu.shape), 1e-300)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        return np.asarray(special.gammainc(1 / extra, y / (mu * extra)))
