"""The structure of a model with no random terms, which is also its own Gram matrix and factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine.algebra.interface import Run, Weights


@dataclass(frozen=True)
class EmptyStructure:
    """Z with no columns."""

    n: int
    runs: Sequence[Run] = ()
    size: int = 0
    footprint: int = 0

    @property
    def logdet(self) -> Floats:
        return np.zeros(1)

    def cross(self, rows: Floats) -> Floats:
        return np.zeros((*rows.shape[:-1], 0))

    def expand(self, effects: Floats) -> Floats:
        return np.zeros((*effects.shape[:-1], self.n))

    def gram(self, weights: Weights) -> "EmptyStructure":
        return self

    def multiply(self, vectors: Floats) -> Floats:
        return vectors

    def factor(self, lambdas: Sequence[Floats]) -> "EmptyStructure":
        return self

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        return rhs, rhs

    def traces(self) -> list[Floats]:
        return []

    def _no_term(self, term: int, *arguments: object, **named: object) -> Floats:
        raise IndexError(f"There is no random term {term}.")

    correlate = by_level = level_covariance = _no_term

    def row_covariance(self, first: int, second: int) -> Floats:
        return self._no_term(first)
