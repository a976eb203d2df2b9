"""The likelihood of each row of a response, and its derivatives in the predictor η.

It is written as a deviance, which depends on η, plus a constant, which does not. The search for
the modes of the random effects needs it to be concave in η.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class Rows:
    """A likelihood at one η. All are (b, n), and include the weights."""

    deviance: Floats
    score: Floats  # dℓ/dη
    curvature: Floats  # −d²ℓ/dη²


@dataclass(frozen=True, eq=False)
class Shift:
    """The derivatives of a likelihood at one η in one of its dispersions."""

    value: Floats  # (b,) of −2ℓ
    score: Floats  # (b, n)
    expected: Floats  # (b, n) of the expected curvature W
    # (b, n) −(dW/W²) × score: to first order the dispersion is the variance of a row's own effect.
    effects: Floats


@dataclass(frozen=True, eq=False)
class Likelihood(ABC):
    """b responses of one family and link."""

    y: Floats  # (b, n)
    prior: Floats  # (n,) the prior weights as given
    trials: Floats | None  # (n,)
    dispersions: Floats  # (b, e) one for each of the family's `extras`

    canonical: ClassVar[bool] = False  # the observed curvature is the expected one
    flat: ClassVar[bool] = False  # the expected curvature depends on no parameter

    @cached_property
    def weights(self) -> Floats:
        """(n,) the prior weights times any trials."""
        return self.prior if self.trials is None else self.prior * self.trials

    def take(self, which: Ints) -> Self:
        return replace(self, y=self.y[which], dispersions=self.dispersions[which])

    @abstractmethod
    def at(self, eta: Floats) -> Rows:
        """The deviance, which is never negative, and its derivatives."""

    @abstractmethod
    def expected(self, eta: Floats) -> tuple[Floats, Floats]:
        """The expected curvature W, and dW/dη."""

    @abstractmethod
    def constant(self) -> Floats:
        """(b,) the part of −2ℓ that depends on no parameter."""

    def normaliser(self) -> Floats | float:
        """(b,) the part of −2ℓ that depends on the dispersions alone."""
        return 0.0

    def shifts(self, eta: Floats) -> list[Shift]:
        """One for each dispersion."""
        return []

    def admits(self, eta: Floats) -> Bools:
        """(b,) whether `at` is the true likelihood at η, and not its continuation."""
        return np.ones(len(eta), dtype=bool)

    def deviances(self, eta: Floats) -> Floats:
        """(b, n) each row's deviance, which is zero where μ = y."""
        return self.at(eta).deviance

    def pearson(self, eta: Floats) -> tuple[Floats, Floats]:
        """Residuals on some scale, and their variances on it."""
        # The score keeps its digits where a fitted probability rounds to 1.
        return self.at(eta).score, self.expected(eta)[0]

    def saturated(self) -> Floats:
        """(b,) the log-likelihood where μ = y."""
        return -(self.constant() + self.normaliser()) / 2
