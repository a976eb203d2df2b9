"""The likelihood of each row of a response, and its derivatives in the predictor η.

It is written as a deviance, which depends on η, plus a constant, which does not. A new family
writes a `Density`, which needs no derivatives by hand; the subclasses of `Likelihood` itself are
those that must give lme4's numbers.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from r2mixed.arrays import Floats, Ints

if TYPE_CHECKING:
    from r2mixed.families.base import Family


@dataclass(frozen=True, eq=False)
class Rows:
    """A likelihood at one η. All are (b, n), and include the weights."""

    deviance: Floats
    score: Floats  # dℓ/dη
    curvature: Floats  # −d²ℓ/dη²


@dataclass(frozen=True, eq=False)
class Shifts:
    """The derivatives of a likelihood at one η in its e `dispersions`."""

    value: Floats  # (b, e) of −2ℓ
    score: Floats  # (b, e, n)
    weights: Floats  # (b, e, n) of the curvature W in the determinant
    # (b, e, n) −(dW/W²) × score, if to first order each is the variance of a row's own effect.
    effects: Floats | None = None
    bend: Floats | None = None  # (b, e, e) or else the Hessian of −ℓ in them


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """b responses of one family and link."""

    family: Family
    y: Floats  # (b, n)
    prior: Floats  # (n,) the prior weights as given
    trials: Floats | None  # (n,)
    dispersions: Floats  # (b, e) the family's `extras` as they are searched for
    # (n, m) the columns of any extras that have a formula, by name. Each has m `dispersions`.
    formulas: Mapping[str, Floats] = field(default_factory=dict)
    unit: float = 1.0  # η is given, and derivatives are taken, in multiples of this
    offsets: Mapping[str, Floats] = field(default_factory=dict)  # of the formulas: (n,) or (b, n)

    observed: ClassVar[bool] = False  # the determinant takes the observed curvature
    concave: ClassVar[bool] = True  # no row's curvature is negative
    # Near the fit it acts as a linear model with weights, from which calibrated intervals draw.
    has_working_model: ClassVar[bool] = False
    canonical: ClassVar[bool] = False  # the observed curvature is the expected one
    flat: ClassVar[bool] = False  # the expected curvature depends on no parameter

    @cached_property
    def weights(self) -> Floats:
        """(n,) the prior weights times any trials."""
        return self.prior if self.trials is None else self.prior * self.trials

    def take(self, which: Ints) -> Self:
        offsets = {name: v if v.ndim == 1 else v[which] for name, v in self.offsets.items()}
        return replace(self, y=self.y[which], dispersions=self.dispersions[which], offsets=offsets)

    @abstractmethod
    def at(self, eta: Floats) -> Rows:
        """The deviance and its derivatives; NaN where η is out of range."""

    @abstractmethod
    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        """The expected curvature W, and dW/dη."""

    @abstractmethod
    def constant(self) -> Floats:
        """(b,) the part of −2ℓ that depends on no parameter."""

    def normaliser(self) -> Floats | float:
        """(b,) the part of −2ℓ that depends on the dispersions alone."""
        return 0.0

    def shifts(self, eta: Floats) -> Shifts | None:
        """None if there are no dispersions."""
        return None

    def determinant(self, eta: Floats, curvature: Floats) -> tuple[Floats, Floats, Shifts | None]:
        """The curvature W that the approximation takes, dW/dη, and the `shifts`."""
        return *self.expected(eta), self.shifts(eta)

    def pull(self, leverages: Floats | float, slopes: Floats) -> Floats:
        """(b, n) the derivative of the determinant in η, from the `slopes` dW/dη."""
        return leverages * slopes

    def deviances(self, eta: Floats) -> Floats:
        """(b, n) each row's deviance, which is zero where μ = y."""
        return self.at(eta).deviance

    def pearson(self, eta: Floats) -> tuple[Floats, Floats]:
        """Residuals on some scale, and their variances on it."""
        # The score keeps its digits where a fitted probability rounds to 1.
        return self.at(eta).score, self.expected(eta)[0]

    def working(self, eta: Floats) -> tuple[Floats, Floats]:
        """The weights and the residuals of the working linear model."""
        weights, score = self.expected(eta)[0], self.at(eta).score
        return weights, np.divide(score, weights, out=np.zeros_like(score), where=weights != 0)

    def saturated(self) -> Floats:
        """(b,) the log-likelihood where μ = y."""
        return -(self.constant() + self.normaliser()) / 2
