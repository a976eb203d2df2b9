"""The links between a mean μ and its predictor η."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from r2mixed.arrays import Floats


@dataclass(frozen=True)
class Link:
    predictor: Callable[[Floats], Floats]  # η from μ
    mean: Callable[[Floats], Floats]  # μ from η
    slope: Callable[[Floats], Floats]  # dμ/dη from η
    unit_free: bool = True  # a change of 1 in η is moderate, whatever the size of the response
    positive: bool = False  # it is the inverse of `mean` only where η > 0


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, 300))


LINKS = {
    "identity": Link(np.positive, np.positive, np.ones_like, unit_free=False),
    "log": Link(np.log, _exp, _exp),
    "sqrt": Link(np.sqrt, np.square, lambda eta: 2 * eta, unit_free=False, positive=True),
    "logit": Link(
        special.logit, special.expit, lambda eta: special.expit(eta) * special.expit(-eta)
    ),
    "probit": Link(
        special.ndtri, special.ndtr, lambda eta: np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
    ),
    "cloglog": Link(
        lambda mu: np.log(-np.log1p(-mu)),
        lambda eta: -np.expm1(-_exp(eta)),
        lambda eta: np.exp(eta - _exp(eta)),
    ),
}
