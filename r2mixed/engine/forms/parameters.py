"""The terms' relative covariances D = ΛΛ' as one vector of their lower triangles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.engine.algebra.interface import Structure


@dataclass(frozen=True, eq=False)
class Triangle:
    """The place of one term's covariance in the parameter vector."""

    k: int
    span: slice
    rows: Ints
    columns: Ints
    square: Ints  # (k, k) the position of each entry
    multiplicity: Floats  # 1 on the diagonal, 2 off it

    def matrix(self, vector: Floats) -> Floats:
        """(B, k, k) from (B, m)."""
        return vector.take(self.square, axis=1)

    def entries(self, matrix: Floats) -> Floats:
        """This term's part of the vector, from (B, k, k)."""
        return matrix[:, self.rows, self.columns]

    def derivative_matrix(self, gradient: Floats) -> Floats:
        """Γ (B, k, k), where a change dD changes the criterion by tr(Γ dD)."""
        counts: Floats = self.multiplicity[self.square - self.span.start]
        return self.matrix(gradient) / counts


@cache
def triangles(sizes: tuple[int, ...]) -> tuple[Triangle, ...]:
    """The places of covariances of these orders, one after another."""
    found, start = [], 0
    for k in sizes:
        rows, columns = np.tril_indices(k)
        square = np.empty((k, k), dtype=np.intp)
        square[rows, columns] = square[columns, rows] = start + np.arange(len(rows))
        span = slice(start, start + len(rows))
        found.append(Triangle(k, span, rows, columns, square, 2.0 - (rows == columns)))
        start = span.stop
    return tuple(found)


def triangles_of(structure: Structure) -> tuple[Triangle, ...]:
    return triangles(tuple(run.k for run in structure.runs))


def as_gradient(places: Sequence[Triangle], derivatives: Sequence[Floats]) -> Floats:
    """(B, m) from each term's Γ (B, k, k)."""
    pairs = zip(places, derivatives, strict=True)
    return np.concatenate([t.entries(matrix) * t.multiplicity for t, matrix in pairs], axis=1)


def directions(structure: Structure, scores: Floats) -> Floats:
    """(B, m, q): the derivative of D in each of the m parameters, times `scores` (B, q)."""
    places = triangles_of(structure)
    vectors = np.zeros((len(scores), places[-1].span.stop, structure.size))
    for term, (run, place) in enumerate(zip(structure.runs, places, strict=True)):
        part = structure.correlate(term, run.of(scores))
        target = run.of(vectors)
        for j in range(run.k):
            target[:, place.square[j], j] = part
    return vectors


def principal_root(covariance: Floats) -> tuple[Floats, Floats]:
    """Axes U (B, k, k) and lengths s (B, k), longest first, with `covariance` = U s² U'."""
    if covariance.shape[1] == 1:
        return np.ones_like(covariance), np.sqrt(np.maximum(covariance[:, 0], 0))
    variances, axes = np.linalg.eigh(covariance)
    return axes[:, :, ::-1], np.sqrt(np.maximum(variances[:, ::-1], 0))
