"""Positive responses of variance φμ³."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.density import Density
from r2mixed.families.gamma import Positive
from r2mixed.families.jets import Jet
from r2mixed.families.likelihood import Likelihood


class InverseGaussianDensity(Density):
    def kernel(self, eta: Jet, *sides: Jet) -> Jet:
        excess: Jet = np.log(self.y) - self.family.functions.log_mean(eta)
        return excess.expm1() ** 2 / (-2 * self.y) * (-sides[0]).exp()

    def rest(self, *sides: Jet) -> Jet:
        scale: Floats = np.log(2 * np.pi) + 3 * np.log(self.y)
        return (sides[0] + scale) / -2


class InverseGaussian(Positive):
    name, title, power = "inverse_gaussian", "inverse Gaussian", 3
    aliases = ("invgauss", "wald")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = dict.fromkeys(
        ("1/mu^2", "inverse", "log", "identity", "sqrt"), InverseGaussianDensity
    )
    relative_variance, misfitted_by_glmer = "φ{0}", True
    in_glmmtmb = False

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        return mu * np.maximum(rng.wald(1, 1 / (extra * mu)), 1e-100)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        root = np.sqrt(extra * y)
        far = 2 / (extra * mu) + special.log_ndtr(-(y / mu + 1) / root)
        return np.asarray(special.ndtr((y / mu - 1) / root) + np.exp(far))
