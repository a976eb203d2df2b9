"""The families for counts that only glmmTMB fits."""

from abc import abstractmethod
from collections.abc import Iterator

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.families.base import Extra
from r2mixed.families.density import Density
from r2mixed.families.foreign.base import Foreign
from r2mixed.families.jets import Jet
from r2mixed.families.negative_binomial import log_probability
from r2mixed.families.numerics import saturated_poisson
from r2mixed.families.poisson import count_faults

_DISPERSION = Extra("dispersion", "φ", link="log")
# Counts above this many times 1 + φ have the moments of a Conway–Maxwell–Poisson's normal limit.
_LARGE = 300.0


class _Counts(Foreign):
    discrete, zeros = True, "own"
    extras: tuple[Extra, ...] = (_DISPERSION,)

    @abstractmethod
    def log_mass(self, y: Floats, eta: Jet, *sides: Jet) -> Jet:
        """Before any truncation."""

    @abstractmethod
    def spread(self, mu: Floats, extra: Floats) -> Floats:
        """The variance before any truncation."""

    def log_density(self, rows: Density, eta: Jet, *sides: Jet) -> Jet:
        found = self.log_mass(rows.y, eta, *sides)
        if self.truncated:
            found -= (-self.log_mass(np.zeros_like(rows.y), eta, *sides).expm1()).log()
        return found

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return self.lacks("a variance function") if self.truncated else self.spread(mu, extra)

    def moments(self, eta: Floats, trials: Floats | None, extra: Floats) -> tuple[Floats, Floats]:
        mu = self.mean(eta := np.maximum(eta, -20) if self.truncated else eta)
        if not self.truncated:
            return mu, self.spread(mu, extra)
        sides = (Jet.constant(side[:, None]) for side in self.swap(extra).T)
        zero = self.log_mass(np.zeros_like(eta), Jet.constant(eta), *sides).value
        mean = mu / -np.expm1(zero)
        return mean, np.maximum(self.spread(mu, extra) / mu * mean - mean**2 * np.exp(zero), 1e-12)

    def expectation(self, eta: Floats, extra: Floats) -> Floats:
        return self.moments(eta, None, extra)[0]

    def faults(self, y: Floats) -> Iterator[tuple[Bools, str, str]]:
        return count_faults(y, f"The {self.name} family takes counts.")


class TruncatedNbinom1(_Counts):
    name, title = "truncated_nbinom1", "zero-truncated linear negative binomial"
    truncated, zeros = True, "none"

    def log_mass(self, y: Floats, eta: Jet, *sides: Jet) -> Jet:
        return log_probability(y, eta, (eta - sides[0]).exp()) - saturated_poisson(y) / 2

    def spread(self, mu: Floats, extra: Floats) -> Floats:
        return mu * (1 + extra)


class Nbinom12(_Counts):
    """Of variance μ(1 + φ + μ/ψ) (Lindén and Mäntyniemi 2011)."""

    name, title = "nbinom12", "linear and quadratic negative binomial"
    extras = (_DISPERSION, Extra("quadratic size", "ψ", link="log"))

    def log_mass(self, y: Floats, eta: Jet, *sides: Jet) -> Jet:
        size = 1 / ((sides[0] - eta).exp() + (-sides[1]).exp())
        return log_probability(y, eta, size) - saturated_poisson(y) / 2

    def spread(self, mu: Floats, extra: Floats) -> Floats:
        return mu * (1 + extra[:, :1] + mu / extra[:, 1:])


class GeneralisedPoisson(_Counts):
    """Of variance φμ (Consul and Famoye 1992)."""

    name, title = "genpois", "generalised Poisson"

    def log_mass(self, y: Floats, eta: Jet, *sides: Jet) -> Jet:
        log_rate = eta - sides[0] / 2
        total = log_rate.exp() - (sides[0] / -2).expm1() * y
        return log_rate + total.log() * (y - 1) - total - special.gammaln(y + 1)

    def spread(self, mu: Floats, extra: Floats) -> Floats:
        return mu * extra


class TruncatedGeneralisedPoisson(GeneralisedPoisson):
    name, title = "truncated_genpois", "zero-truncated generalised Poisson"
    truncated, zeros = True, "none"


class Bell(_Counts):
    """Of mean θ exp(θ) (Castellares, Ferrari and Lemonte 2018)."""

    name, title, extras = "bell", "Bell", ()

    def log_mass(self, y: Floats, eta: Jet, *sides: Jet) -> Jet:
        w = special.wrightomega(eta.value)
        theta = eta.through([w, w / (1 + w), w / (1 + w) ** 3, w * (1 - 2 * w) / (1 + w) ** 5])
        # Dobinski's series gives the Bell numbers.
        counts, places = np.unique(y, return_inverse=True)
        k = np.arange(counts[-1] + 40)
        logs = [special.logsumexp(special.xlogy(n, k) - special.gammaln(k + 1)) for n in counts]
        ways: Floats = np.array(logs)[places.reshape(y.shape)] - special.gammaln(y + 1)
        return (eta - theta) * y - theta.exp() + ways

    def spread(self, mu: Floats, extra: Floats) -> Floats:
        return np.asarray(mu * (1 + special.wrightomega(np.log(mu))))


def _conway(mu: Floats, power: Floats) -> Floats:
    """(4, ...) ln λ, ln Z, the variance and the third cumulant, where P(k) = λᵏ/(k!^power Z)."""
    shape, found = np.broadcast_shapes(mu.shape, power.shape), []
    mu, power = (np.broadcast_to(each, shape).ravel() for each in (np.maximum(mu, 1e-100), power))
    order = np.argsort(mu)
    for rows in np.array_split(order, len(mu) // 200 + 1):
        mean, nu = mu[rows, None], power[rows, None]
        reach = (
            40 + 12 * np.sqrt(mean * np.minimum(1 / nu, 1 + mean)) + 30 * np.minimum(1 / nu, mean)
        )
        k = np.maximum(np.floor(mean - reach), 0) + np.arange(int(2 * reach.max()))
        rate = np.log(mean / (1 + mean)) + nu * np.log1p(mean)
        factorials = nu * special.gammaln(k + 1)
        for _ in range(200):
            total = special.logsumexp(logs := rate * k - factorials, axis=1, keepdims=True)
            chances = np.exp(logs - total)
            centre = (chances * k).sum(axis=1, keepdims=True)
            variance = (chances * (k - centre) ** 2).sum(axis=1, keepdims=True)
            step = np.log(mean / centre) * centre / variance
            if not np.abs(step).max() > 1e-11:
                break
            rate = rate + np.clip(step, -1, 1)
        third = (chances * (k - centre) ** 3).sum(axis=1, keepdims=True)
        found.append(np.hstack([rate, total, variance, third]))
    return np.vstack(found)[np.argsort(order)].T.reshape(4, *shape)


class ConwayMaxwellPoisson(_Counts):
    """By its mean, and the inverse φ of its power (Huang 2017)."""

    name, title = "compois", "Conway–Maxwell–Poisson"

    def log_mass(self, y: Floats, eta: Jet, *sides: Jet) -> Jet:
        """It has two derivatives, and those in η alone."""
        mu, power = eta.exp(), np.exp(-sides[0].value)
        rate, total, variance, third = _conway(mu.value, power)
        value, slope = y * rate - power * special.gammaln(y + 1) - total, (y - mu.value) / variance
        return mu.through(
            [value, slope, -(1 + slope * third / variance) / variance, value * np.nan]
        )

    def spread(self, mu: Floats, extra: Floats) -> Floats:
        top = np.minimum(mu, _LARGE * (1 + extra))
        return np.asarray(_conway(top, 1 / extra)[2] + (mu - top) * extra)


class TruncatedConwayMaxwellPoisson(ConwayMaxwellPoisson):
    name, title = "truncated_compois", "zero-truncated Conway–Maxwell–Poisson"
    truncated, zeros = True, "none"
