"""The likelihood of each row of a discrete response, and its derivatives in the predictor η.

Every log-likelihood here is concave in η, so the random effects have one mode. They are written
as deviances, in forms that keep their digits for counts in the billions and far into the tails.
A negative binomial is described by its dispersion α = 1/size, for which the Poisson is α = 0.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design

# Under the square-root link a positive count needs η > 0. Below this, ln η goes on as a parabola.
LEAST_ROOT = 1e-4
# Stirling's series for ln Γ(1/t), in odd powers of t.
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360])


@dataclass(frozen=True, eq=False)
class Rows:
    """A likelihood at one η. All are (b, n), and include the weights."""

    deviance: Floats
    score: Floats  # dℓ/dη
    curvature: Floats  # −d²ℓ/dη²


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """b responses of one family."""

    y: Floats  # (b, n)
    weights: Floats  # (n,) the prior weights as given, times any trials
    dispersion: Floats  # (b, 1) α

    def take(self, which: Ints) -> Self:
        return type(self)(self.y[which], self.weights, self.dispersion[which])

    @abstractmethod
    def at(self, eta: Floats) -> Rows:
        """The deviance and its derivatives. A binomial's lacks a constant: see `constant`."""

    @abstractmethod
    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        """The expected curvature W, and dW/dη."""


class Logit(Likelihood):
    def at(self, eta: Floats) -> Rows:
        odds = np.exp(-np.abs(eta))  # of the less likely outcome
        positive = eta > 0
        surprise = np.abs(positive - self.y)  # the share of that outcome
        chance = odds / (1 + odds)
        weights = self.weights
        deviance = 2 * weights * (np.log1p(odds) + surprise * np.abs(eta))
        score = (chance - surprise) * (2.0 * positive - 1) * weights
        return Rows(deviance, score, weights * chance * (1 - chance))

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        odds = np.exp(-np.abs(eta))
        weights = self.weights * odds / (1 + odds) ** 2
        return weights, weights * np.tanh(-eta / 2)


class _Binomial(Likelihood):
    """A binomial whose link is not canonical."""

    @abstractmethod
    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        """ln μ and ln(1 − μ)."""

    @abstractmethod
    def hazards(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ'/μ and μ'/(1 − μ), then their derivatives."""

    def at(self, eta: Floats) -> Rows:
        successes, failures = self.weights * self.y, self.weights * (1 - self.y)
        log_success, log_failure = self.logs(eta)
        up, down, up_slope, down_slope = self.hazards(eta)
        return Rows(
            -2 * (successes * log_success + failures * log_failure),
            successes * up - failures * down,
            np.maximum(failures * down_slope - successes * up_slope, 0),
        )

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        up, down, up_slope, down_slope = self.hazards(eta)
        return self.weights * up * down, self.weights * (up_slope * down + up * down_slope)


class Probit(_Binomial):
    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        return special.log_ndtr(eta), special.log_ndtr(-eta)

    def hazards(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        scaled, factor = eta / np.sqrt(2), np.sqrt(2 / np.pi)
        up, down = factor / special.erfcx(-scaled), factor / special.erfcx(scaled)
        return up, down, -up * (up + eta), down * (down - eta)


class Cloglog(_Binomial):
    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(np.clip(eta, -600, 100))
        return np.log(-np.expm1(-rate)) + np.minimum(eta + 600, 0), -rate

    def hazards(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        rate = np.exp(np.minimum(eta, 100))
        up = 1 / special.exprel(rate)
        return up, rate, up * (1 - rate - up), rate


class PoissonLog(Likelihood):
    def at(self, eta: Floats) -> Rows:
        y, mu = self.y, np.exp(eta)
        excess = eta - np.log(np.maximum(y, 1))
        half = np.where(y > 0, y * (np.expm1(excess) - excess), mu)
        return Rows(2 * self.weights * half, self.weights * (y - mu), self.weights * mu)

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        weights = self.weights * np.exp(eta)
        return weights, weights


class PoissonRoot(Likelihood):
    def at(self, eta: Floats) -> Rows:
        y, floored = self.y, np.maximum(eta, LEAST_ROOT)
        below = (eta - floored) / floored
        root = np.sqrt(np.maximum(y, 1))
        log_ratio = _log_ratio(floored, root, floored - root) + below - below**2 / 2
        half = (eta - np.sqrt(y)) * (eta + np.sqrt(y)) - 2 * y * log_ratio
        twice = 2 * self.weights
        return Rows(
            twice * half, twice * (y * (1 - below) / floored - eta), twice * (y / floored**2 + 1)
        )

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        return 4 * self.weights * np.ones_like(eta), np.zeros_like(eta)


class NegativeBinomial(Likelihood):
    def _parts(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """μ, 1 + αμ, the score of one count, and ln((1 + αy)/(1 + αμ))."""
        y, alpha, mu = self.y, self.dispersion, np.exp(np.maximum(eta, -600))
        spread = 1 + alpha * mu
        return mu, spread, (y - mu) / spread, _log_ratio(1 + alpha * y, spread, alpha * (y - mu))

    def at(self, eta: Floats) -> Rows:
        y, alpha = self.y, self.dispersion
        mu, spread, score, log_ratio = self._parts(eta)
        own = 1 + alpha * y
        half = y * _log_ratio(np.maximum(y, 1) * spread, mu * own, y - mu)
        half -= np.divide(log_ratio, alpha, out=score.copy(), where=alpha > 0)
        weights = self.weights
        return Rows(2 * weights * half, weights * score, weights * (mu / spread) * (own / spread))

    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        mu = np.exp(eta)
        spread = 1 + self.dispersion * mu
        weights = self.weights * mu / spread
        return weights, weights / spread

    def excess_constant(self) -> Floats:
        """(b,) what α adds to the Poisson's `constant`."""
        alpha, own = self.dispersion, 1 + self.dispersion * self.y
        rows = np.log1p(alpha * self.y) - 2 * (_stirling(alpha / own) - _stirling(alpha))
        return rows @ self.weights

    def dispersion_slope(self, eta: Floats) -> Floats:
        """(b,) the derivative of −2ℓ in α."""
        alpha, own = self.dispersion, 1 + self.dispersion * self.y
        _, _, score, log_ratio = self._parts(eta)
        z = alpha * score
        bend = -1 / 2 + z * (1 / 3 - z * (1 / 4 - z * (1 / 5 - z / 6)))
        np.divide(log_ratio - z, z**2, out=bend, where=np.abs(z) > 2e-3)
        gamma = _stirling_slope(alpha / own) / own**2 - _stirling_slope(alpha)
        return (2 * score**2 * bend + self.y / own - 2 * gamma) @ self.weights


def _log_ratio(top: Floats, bottom: Floats, difference: Floats) -> Floats:
    """ln(top/bottom), accurate whether or not the two are close."""
    ratio: Floats = np.copysign(np.log1p(np.abs(difference) / np.minimum(top, bottom)), difference)
    return ratio


def _stirling(t: Floats) -> Floats:
    """The error of Stirling's formula for ln Γ(1/t); zero at t = 0."""
    error: Floats = t * np.polyval(_STIRLING[::-1], t**2)
    large = t > 0.1
    x = 1 / t[large]
    error[large] = special.gammaln(x) - (x - 0.5) * np.log(x) + x - np.log(2 * np.pi) / 2
    return error


def _stirling_slope(t: Floats) -> Floats:
    """The derivative of `_stirling`."""
    slope: Floats = np.polyval((_STIRLING * np.arange(1, 12, 2))[::-1], t**2)
    large = t > 0.1
    x = 1 / t[large]
    slope[large] = x**2 * (np.log(x) - special.digamma(x)) - x / 2
    return slope


def _saturated_poisson(counts: Floats) -> Floats:
    """−2 ln P(count) for a Poisson whose mean is that count."""
    least = np.maximum(counts, 1)
    return np.where(counts > 0, np.log(2 * np.pi * least) + 2 * _stirling(1 / least), 0)


_KINDS: dict[tuple[str, str], type[Likelihood]] = {
    ("binomial", "logit"): Logit,
    ("binomial", "probit"): Probit,
    ("binomial", "cloglog"): Cloglog,
    ("poisson", "log"): PoissonLog,
    ("poisson", "sqrt"): PoissonRoot,
    ("negative_binomial", "log"): NegativeBinomial,
}


def prior_weights(design: Design) -> Floats:
    """(n,) how many times each row counts in the likelihood."""
    return np.ones(design.n) if design.weights is None else design.weights


def _weights(design: Design) -> Floats:
    return prior_weights(design) * (1.0 if design.trials is None else design.trials)


def likelihood_of(design: Design, y: Floats, dispersion: Floats | None = None) -> Likelihood:
    """The likelihood of `y` (b, n), with `dispersion` (b,) in a negative binomial."""
    alpha = np.zeros((len(y), 1)) if dispersion is None else dispersion[:, None]
    return _KINDS[design.family.name, design.family.link](y, design.derive(_weights), alpha)


def least_deviance(design: Design, y: Floats) -> Floats:
    """(b, n): what `Rows.deviance` is where μ = y. It is zero except in a binomial."""
    if design.trials is None:
        return np.zeros_like(y)
    least: Floats = 2 * design.derive(_weights) * (special.entr(y) + special.entr(1 - y))
    return least


def constant(design: Design, y: Floats) -> Floats:
    """(b,) −2ℓ less the sum of `Rows.deviance`; in a negative binomial, at α = 0."""
    if design.trials is None:
        return _saturated_poisson(y) @ prior_weights(design)
    if design.trials.max() == 1:
        return np.zeros(len(y))
    successes = np.round(y * design.trials)
    rows = _saturated_poisson(successes) + _saturated_poisson(design.trials - successes)
    rows -= _saturated_poisson(design.trials)
    total: Floats = rows @ prior_weights(design) - least_deviance(design, y).sum(axis=1)
    return total
