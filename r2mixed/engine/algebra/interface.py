"""What the criteria need of the random effects, whatever their pattern.

Three steps: a `Structure` knows Z; given row weights W it forms a `Gram`, Z'WZ; given the
relative factors Λ that forms a `Factor`, which solves with V = W⁻¹ + ZDZ', D = ΛΛ'. Nothing
inverts D. X and y enter only as right-hand sides, so one factor serves any fixed part.

Coefficients are in each term's basis (see `bases`). A vector over all q effects holds, for each
term, a run of k × L entries; stacks of m such vectors are (B, m, q).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from r2mixed.arrays import Floats


@dataclass(frozen=True)
class Run:
    """The place of k coefficients by L levels in a vector of effects."""

    start: int
    k: int
    levels: int

    @property
    def size(self) -> int:
        return self.k * self.levels

    @property
    def span(self) -> slice:
        return slice(self.start, self.start + self.size)

    def of(self, vectors: Floats) -> Floats:
        """The view (..., k, L) of `vectors` (..., q)."""
        return vectors[..., self.span].reshape(*vectors.shape[:-1], self.k, self.levels)


class Precision(Protocol):
    """A block-diagonal W for each replicate, whose blocks lie within levels of every factor."""

    def __len__(self) -> int: ...

    def __mul__(self, column: Floats) -> Floats:
        """(B, n) from a `column` (n,), as for an array of weights."""


Weights = Floats | Precision


class Factor(Protocol):
    """V factorised. Σ = (Z'WZ + D⁻¹)⁻¹, the effects' covariance given y and β, over σ²."""

    @property
    def logdet(self) -> Floats:
        """(B,) ln det(I + Λ'Z'WZΛ)."""

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        """For `rhs` = Z'Wy (B, m, q): the effects b = Σ rhs, and the scores a = Z'V⁻¹y."""

    def traces(self) -> list[Floats]:
        """For each term (B, k, k): the derivative of `logdet` in its covariance."""

    def level_covariance(self, term: int) -> Floats:
        """(B, k, k, L): Σ within each level of a term."""

    def row_covariance(self, first: int, second: int) -> Floats:
        """(B, w₁, w₂, n): Σ between the effects of a row's `Basis.entries` in two terms."""


class Gram(Protocol):
    """Z'WZ, for one set of weights or one for each replicate."""

    def multiply(self, vectors: Floats) -> Floats:
        """Z'WZ times each of `vectors` (B, m, q)."""

    def factor(self, lambdas: Sequence[Floats]) -> Factor:
        """Factorise at one square Λ (B, k, k) for each term; it need not be triangular."""


class Structure(Protocol):
    """The matrix Z."""

    @property
    def runs(self) -> Sequence[Run]:
        """The place of each term of the design."""

    @property
    def size(self) -> int:
        """q."""

    @property
    def footprint(self) -> int:
        """Roughly how many numbers a factor holds for one replicate."""

    def cross(self, rows: Floats) -> Floats:
        """Z' times `rows`: (..., n) gives (..., q)."""

    def expand(self, effects: Floats) -> Floats:
        """Z times `effects`: (..., q) gives (..., n)."""

    def gram(self, weights: Floats) -> Gram:
        """Z'WZ for `weights` (B, n) or (1, n)."""

    def correlate(self, term: int, scores: Floats) -> Floats:
        """A term's part (..., k, L) of some scores, times the covariance between its levels."""

    def by_level(self, term: int, effects: Floats) -> Floats:
        """A term's part of `effects` (..., q) at the levels of the design: (..., k, L)."""
