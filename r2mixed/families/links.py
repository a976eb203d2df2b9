"""The links between a mean μ and its predictor η."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.jets import Jet, where


@dataclass(frozen=True)
class Link:
    predictor: Callable[[Floats], Floats]  # η from μ
    mean: Callable[[Floats], Floats]  # μ from η
    slope: Callable[[Floats], Floats]  # dμ/dη from η
    log_mean: Callable[[Jet], Jet]  # ln μ, with its derivatives
    log_rest: Callable[[Jet], Jet] | None = None  # ln(1 − μ), where it needs care
    unit_free: bool = True  # a change of 1 in η is moderate, whatever the size of the response
    positive: bool = False  # a positive mean needs η > 0
    squared: bool = False  # the mean is η², which rises again below zero

    def logs(self, eta: Jet) -> tuple[Jet, Jet]:
        """ln μ and ln(1 − μ)."""
        log_mean = self.log_mean(eta)
        return log_mean, self.log_rest(eta) if self.log_rest else (-log_mean.expm1()).log()


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 300))


def _log_cloglog(eta: Jet) -> Jet:
    rate = where(eta.value < 6, eta, 6.0).exp()
    return where(eta.value > -12, (-(-rate).expm1()).log(), eta - rate / 2 + rate**2 / 24)


def _log_cauchy(eta: Jet) -> Jet:
    x = eta.value
    t = 1 / (1 + x**2)
    angle = eta.through([np.arctan2(1, -x), t, -2 * x * t**2, (6 - 8 * t) * t**2])
    return (angle / np.pi).log()


def _power(exponent: float) -> Link:
    """η is this power of μ."""
    return Link(
        lambda mu: mu**exponent,
        lambda eta: eta ** (1 / exponent),
        lambda eta: eta ** (1 / exponent - 1) / exponent,
        lambda eta: eta.log() / exponent,
        unit_free=False,
        positive=True,
        squared=exponent == 0.5,
    )


LINKS = {
    "identity": _power(1),
    "log": Link(np.log, _exp, _exp, lambda eta: eta),
    "sqrt": _power(0.5),
    "inverse": _power(-1),
    "1/mu^2": _power(-2),
    "logit": Link(
        special.logit,
        special.expit,
        lambda eta: special.expit(eta) * special.expit(-eta),
        lambda eta: -(-eta).softplus(),
        lambda eta: -eta.softplus(),
    ),
    "probit": Link(
        special.ndtri,
        special.ndtr,
        lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi),
        Jet.log_ndtr,
        lambda eta: (-eta).log_ndtr(),
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-_exp(eta)),
        lambda eta: np.exp(eta - _exp(eta)),
        _log_cloglog,
        lambda eta: -eta.exp(),
    ),
    "cauchit": Link(
        lambda mu: np.tan(np.pi * (mu - 0.5)),
        lambda eta: np.arctan2(1, -eta) / np.pi,
        lambda eta: 1 / (np.pi * (1 + eta**2)),
        _log_cauchy,
        lambda eta: _log_cauchy(-eta),
    ),
}
