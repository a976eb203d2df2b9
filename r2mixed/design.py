"""The frozen description of a model: everything but its estimates.

A design owns its arrays, so editing the frame that it came from changes nothing. Designs compare
by identity, which lets later layers keep what they derive from one.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, TypeVar, cast

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats, Ints
from r2mixed.families import LINEAR, Family, Likelihood

INTERCEPT = "(Intercept)"
RESIDUAL = "Residual"
T = TypeVar("T")


@dataclass(frozen=True)
class FixedTerm:
    """One term of the fixed part, such as `age:Sex`. The intercept is not a term."""

    label: str
    variables: tuple[str, ...]  # as R prints them: ("log(age)", "Sex")
    factors: tuple[str, ...]  # those of the variables that are coded as factors
    columns: tuple[int, ...]  # positions in the matrix; none if all were aliased


@dataclass(frozen=True, eq=False)
class FixedPart:
    """The matrix X, of full column rank, with R's column names and order."""

    matrix: Floats  # (n, p)
    columns: tuple[str, ...]
    terms: tuple[FixedTerm, ...] = ()
    aliased: tuple[str, ...] = ()  # names of the columns dropped for rank
    # Codes afresh, on the same rows, the formula that has only the terms with these labels and
    # the intercept if there is one. None where only the matrix is known.
    recode: Callable[[Sequence[str]], FixedPart] | None = None


class Kernel(Protocol):
    """A covariance between the levels of a factor, known up to scale."""

    @property
    def name(self) -> str:
        """The name of its variance component."""

    @property
    def matrix(self) -> Floats:
        """(L, L), positive semi-definite, in the order of the term's levels."""

    def draw(self, normals: Floats) -> Floats:
        """Independent standard `normals` (..., L), given this covariance along the last axis."""


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One bar term after `||` and `/` are expanded: k correlated coefficients for each level.

    Terms on the same grouping factor share one `codes` array. Every level occurs in the rows,
    except under a kernel.
    """

    group: str  # lme4's name, with no ".1" when repeated
    levels: pd.Index[Any]  # (L,) labels in R's order
    codes: Ints  # (n,) each row's position in `levels`
    columns: tuple[str, ...]
    values: Floats  # (n, k)
    kernel: Kernel | None = None

    @property
    def name(self) -> str:
        """The name under which its variances are reported."""
        return self.kernel.name if self.kernel else self.group

    @property
    def n_parameters(self) -> int:
        """The number of its variances and covariances."""
        return len(self.columns) * (len(self.columns) + 1) // 2

    @property
    def labels(self) -> tuple[str, ...]:
        """One label for each coefficient, such as `Days | Subject`."""
        return tuple(f"{column} | {self.name}" for column in self.columns)


@dataclass(frozen=True, eq=False)
class Design:
    """A model on the rows that it uses."""

    formula: str
    response: str
    y: Floats  # (n,) with the offset still in it; a proportion in a binomial model
    fixed: FixedPart
    random: tuple[RandomTerm, ...]  # in lme4's order: most levels first
    rows: pd.Index[Any]  # labels of the kept rows in the user's frame
    family: Family = LINEAR
    weights: Floats | None = None  # (n,) positive prior weights, as given
    offset: Floats | None = None  # (n,) the sum of all offsets
    trials: Floats | None = None  # (n,) in every binomial model, ones for a binary response
    # Variances fixed by the user, by a term's label or name and "Residual". Others are estimated.
    variances: Mapping[str, float] | None = None
    # The columns that the formula names, all rows, untransformed, for a backend that builds its
    # own matrices; `positions` are the kept rows in it. None in a design that is derived.
    frame: pd.DataFrame | None = None
    positions: Ints | None = None
    notes: tuple[str, ...] = ()
    # How it was made from its table, which only the formula layer reads.
    specification: object = None
    # The design from which this one differs only in its fixed part, if any.
    parent: Design | None = None

    @property
    def n(self) -> int:
        return len(self.y)

    @property
    def p(self) -> int:
        return len(self.fixed.columns)

    @cached_property
    def weight_scale(self) -> float:
        """The mean prior weight."""
        return 1.0 if self.weights is None else float(self.weights.mean())

    @cached_property
    def unit_weights(self) -> Floats:
        """(n,) prior weights scaled to mean 1."""
        return np.ones(self.n) if self.weights is None else self.weights / self.weight_scale

    @cached_property
    def prior_weights(self) -> Floats:
        """(n,) prior weights as given."""
        return np.ones(self.n) if self.weights is None else self.weights

    @property
    def several_trials(self) -> bool:
        """Whether any row is a proportion of more than one trial."""
        return self.trials is not None and bool(self.trials.max() > 1)

    @property
    def n_covariance_parameters(self) -> int:
        return sum(term.n_parameters for term in self.random)

    def given_variance(self, term: RandomTerm) -> float | None:
        """The variance of a term of one column, if the user fixed it."""
        given = self.variances if self.variances and len(term.columns) == 1 else {}
        return given.get(term.labels[0], given.get(term.name))

    @property
    def given_sigma2(self) -> float | None:
        """The residual variance, with the weights scaled to mean 1, if the user fixed it."""
        given = (self.variances or {}).get(RESIDUAL) if self.family.linear else None
        return None if given is None else given / self.weight_scale

    @property
    def all_given(self) -> bool:
        """Whether the user left no variance to estimate."""
        return bool(self.variances) and self.n_parameters == self.p

    @property
    def n_parameters(self) -> int:
        """How many are estimated, as AIC counts them."""
        variances = len(self.family.extras) + self.n_covariance_parameters
        return self.p + variances - len(self.variances or ())

    def likelihood(self, y: Floats, dispersions: Floats) -> Likelihood:
        """That of the responses `y` (b, n), at the family's `dispersions` (b, e)."""
        kind = self.family.likelihoods[self.family.link]
        return kind(y, self.prior_weights, self.trials, dispersions)

    def derive(self, build: Callable[..., T], *arguments: Any) -> T:
        """`build(self, *arguments)`, computed once for this design."""
        store = self.__dict__.setdefault("_derived", {})
        key = (build, *arguments)
        if key not in store:
            store[key] = build(self, *arguments)
        return cast(T, store[key])

    def __getstate__(self) -> dict[str, Any]:
        """Leave out what was derived: a worker rebuilds it faster than it travels."""
        return {name: value for name, value in self.__dict__.items() if name != "_derived"}
