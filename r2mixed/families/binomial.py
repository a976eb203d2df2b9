"""Successes in a known number of trials."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.base import Family, LinkVariance, Typical
from r2mixed.families.likelihood import Likelihood, Rows
from r2mixed.families.numerics import saturated_poisson
from r2mixed.families.relinked import Relinked

# The variance of the error that a threshold on the link scale turns into one trial: its value,
# then its formula for one trial and for m.
THRESHOLDS = {
    "logit": (np.pi**2 / 3, "π²/3", "(π²/3)/m"),
    "probit": (1.0, "that of a standard normal", "1/m"),
    "cloglog": (np.pi**2 / 6, "π²/6", "(π²/6)/m"),
}
_DELTA = {
    "logit": "1/({0}(1 − {0}))",
    "probit": "{0}(1 − {0})/φ(Φ⁻¹({0}))²",
    "cloglog": "{0}/((1 − {0}) ln²(1 − {0}))",
    "cauchit": "π²{0}(1 − {0})/sin⁴(π{0})",
    "log": "(1 − {0})/{0}",
    "identity": "{0}(1 − {0})",
}


class _Trials(Likelihood):
    """Its deviance is taken from certainty, and not from μ = y, which spares a logarithm."""

    has_working_model = True

    def _least(self) -> Floats:
        least: Floats = 2 * self.weights * (special.entr(self.y) + special.entr(1 - self.y))
        return least

    def deviances(self, eta: Floats) -> Floats:
        return self.at(eta).deviance - self._least()

    def saturated(self) -> Floats:
        if self.trials is None or self.trials.max() == 1:
            return np.zeros(len(self.y))
        successes = np.round(self.y * self.trials)
        rows = saturated_poisson(successes) + saturated_poisson(self.trials - successes)
        return (saturated_poisson(self.trials) - rows) @ self.prior / 2

    def constant(self) -> Floats:
        total: Floats = -2 * self.saturated() - self._least().sum(axis=1)
        return total


class Logit(_Trials):
    canonical = True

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


class _Hazards(_Trials):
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


class Probit(_Hazards):
    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        return special.log_ndtr(eta), special.log_ndtr(-eta)

    def hazards(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        scaled, factor = eta / np.sqrt(2), np.sqrt(2 / np.pi)
        up, down = factor / special.erfcx(-scaled), factor / special.erfcx(scaled)
        return up, down, -up * (up + eta), down * (down - eta)


class Cloglog(_Hazards):
    def logs(self, eta: Floats) -> tuple[Floats, Floats]:
        rate = np.exp(np.clip(eta, -600, 100))
        return np.log(-np.expm1(-rate)) + np.minimum(eta + 600, 0), -rate

    def hazards(self, eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        rate = np.exp(np.minimum(eta, 100))
        up = 1 / special.exprel(rate)
        return up, rate, up * (1 - rate - up), rate


class _Relinked(Relinked):
    base = Logit


class Binomial(Family):
    name = title = "binomial"
    aliases: ClassVar[tuple[str, ...]] = ("bernoulli", "binary", "logistic")
    likelihoods: ClassVar[Mapping[str, type[Likelihood]]] = {
        "logit": Logit,
        "probit": Probit,
        "cloglog": Cloglog,
        **dict.fromkeys(("cauchit", "log", "identity"), _Relinked),
    }
    discrete = has_trials = True
    zeros = "own"

    def variance(self, mu: Floats, extra: Floats) -> Floats:
        return mu * (1 - mu)

    def bend(self, extra: Floats) -> float:
        return -1.0

    def draw(
        self, rng: np.random.Generator, mu: Floats, trials: Floats | None, extra: Floats
    ) -> Floats:
        counts = np.ones(mu.shape[-1]) if trials is None else np.maximum(trials.round(), 1)
        return np.asarray(rng.binomial(counts.astype(np.int64), mu) / counts)

    def at_most(self, y: Floats, mu: Floats, trials: Floats | None, extra: Floats) -> Floats:
        failures = (1 if trials is None else trials) - y
        return np.where(failures > 0, special.betainc(np.maximum(failures, 1), y + 1, 1 - mu), 1)

    def start(self, y: Floats, trials: Floats | None) -> Floats:
        counts = 1 if trials is None else trials
        return (y * counts + 0.5) / (counts + 1)

    def bounds(self, y: Floats) -> Floats:
        low, high = np.isinf(self.limits())
        return np.asarray(np.where(y == 0, -1.0 * low, (y == 1) & high))

    @property
    def conventions(self) -> Mapping[str, str]:
        return {"default": "theoretical" if self.link in THRESHOLDS else "delta", "delta": "delta"}

    def link_variance(self, method: str, row: Typical, extra: Floats) -> LinkVariance:
        several = not np.isclose(row.trials, 1)
        if self.conventions[method] == "delta":
            eta = typical_predictor(row.centre, row.spread)
            return LinkVariance(
                self.variance(self.mean(eta), extra) / (row.trials * self.slope(eta) ** 2),
                "p(1 − p)/(m (dp/dη)²)" if several else "p(1 − p)/(dp/dη)²",
                ", where p is the null model's mean probability",
            )
        value, for_one, for_several = THRESHOLDS[self.link]
        symbols = (
            f", where m = {row.trials:.4g} is the mean number of trials. That describes a row's "
            "proportion; the values per trial leave out m, as performance 0.10 does"
        )
        return LinkVariance(
            value / row.trials, for_several if several else for_one, symbols * several
        )

    def link_variance_at(self, mean: Floats, extra: Floats, symbol: str) -> LinkVariance:
        value = self.variance(mean, extra) / self.slope(self.predictor(mean)) ** 2
        return LinkVariance(value, _DELTA[self.link].format(symbol))


def typical_predictor(centre: Floats, spread: Floats) -> Floats:
    """The link of the mean probability, by the approximation of Nakagawa et al. (2017)."""
    eta: Floats = centre - spread / 2 * np.tanh(centre * (1 + 2 * np.exp(-spread / 2)) / 6)
    return eta
