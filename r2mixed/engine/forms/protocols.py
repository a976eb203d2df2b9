"""What the criteria and their search need of D and of R, whatever their form."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from r2mixed.arrays import Floats


@dataclass(frozen=True, eq=False)
class Chart:
    """Coordinates around a point in which no step leaves the set of covariances.

    A step s moves the m parameters by `jacobian` s + `second_order`(s).
    """

    jacobian: Floats  # (B, m, m)
    curvature: Floats  # (B, m, m) what `second_order` adds to the criterion's Hessian in s
    reach: Floats  # (B,) the longest step to be trusted in any coordinate
    second_order: Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Patch:
    """Coordinates around one Λ that span its form at its rank. A step of 1 is about its size."""

    count: int  # t
    roots: Callable[[Floats], Floats]  # Λ (b, k, k) after steps (b, t)
    slopes: Callable[[Floats, Floats], Floats]  # the gradient (b, t) after steps, from Γ there


class CovarianceForm(Hashable, Protocol):
    """A map from m parameters, a `point` (B, m), to one term's relative covariance D = ΛΛ'."""

    @property
    def k(self) -> int:
        """The order of D."""

    @property
    def count(self) -> int:
        """m."""

    def root(self, point: Floats, zero: float = 0.0) -> Floats:
        """Λ (B, k, k). Standard deviations below `zero` become exactly zero."""

    def point(self, root: Floats) -> Floats:
        """The parameters of ΛΛ', or of the nearest covariance of this form."""

    def gradient(self, point: Floats, derivative: Floats) -> Floats:
        """(B, m) from Γ (B, k, k), where a change dD changes the criterion by tr(Γ dD)."""

    def directions(self, point: Floats, scores: Floats, out: Floats) -> None:
        """Fill the zeros `out` (B, m, k, L) with each dD/dparameter times `scores` (B, k, L)."""

    def chart(self, point: Floats, gradient: Floats) -> Chart:
        """The coordinates of a Newton step."""

    def lift(self, point: Floats, gradient: Floats) -> Floats:
        """(B, m) the most promising move that adds variance, even where the chart is flat."""

    def probes(self, point: Floats) -> tuple[Floats, Floats]:
        """Rows (B, m, m) that span all moves and stay feasible, and the scale (B, m) of each."""

    def patch(self, root: Floats) -> Patch:
        """The coordinates of a Hessian at one optimum Λ (k, k)."""

    def start(self, count: int) -> Floats:
        """Λ (count, k, k) with variances of 1, from which a search can reach any other."""

    def scattered(self, rng: np.random.Generator, scales: Floats) -> Floats:
        """Λ (S, k, k) of all shapes, of about the sizes `scales` (S,)."""


class ResidualForm(Protocol):
    """The covariance R of the errors of a linear model, in units of σ².

    One that has parameters has a leading axis of replicates throughout.
    """

    @property
    def weights(self) -> Floats:
        """(n,) the diagonal of R⁻¹."""

    @property
    def logdet(self) -> Floats | float:
        """ln det R."""

    def solve(self, rows: Floats) -> Floats:
        """R⁻¹ times `rows` (..., n)."""


class BlockCorrelation(Protocol):
    """The correlation C = LL' of the errors, at m parameters for each replicate.

    Stacks of rows are (B, c, n). Within a block, L takes the rows in order of time.
    """

    @property
    def logdets(self) -> Floats:
        """(B, n) twice the log of the diagonal of L."""

    @property
    def diagonal(self) -> Floats:
        """(B, n) that of C⁻¹."""

    @property
    def traces(self) -> Floats:
        """(B, m, n) the diagonal of each C⁻¹Cᵢ."""

    @property
    def second_traces(self) -> Floats:
        """(B, m, m) tr(C⁻¹CᵢC⁻¹Cⱼ)."""

    def solve(self, rows: Floats) -> Floats:
        """C⁻¹ times `rows`."""

    def times(self, rows: Floats) -> Floats:
        """C times `rows`."""

    def whiten(self, rows: Floats) -> Floats:
        """L⁻¹ times `rows`."""

    def colour(self, rows: Floats) -> Floats:
        """L times `rows`."""

    def entrywise(self, rows: Floats) -> Floats:
        """The entrywise product of C and C⁻¹, times `rows`."""

    def moved(self, rows: Floats) -> Floats:
        """(B, m, c, n) each derivative of C⁻¹ times `rows`."""

    def slopes(self, left: Floats, right: Floats) -> Floats:
        """(B, m) the derivatives of Σ left'C⁻¹right."""
