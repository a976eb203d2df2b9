"""Known covariances between lines: checked, and made positive semi-definite."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import eigh, lapack

from r2mixed import limits
from r2mixed.arrays import Floats, Ints, stacked_product
from r2mixed.errors import DataError
from r2mixed.genomics.genotypes import Genotypes
from r2mixed.genomics.labels import distinct_text, some

# Relative to the largest entry: what rounding in a file can leave between K[i, j] and K[j, i].
ASYMMETRY = 1e-5
# The most that the negative eigenvalues may add up to, as a share of the positive ones.
INDEFINITE = 0.05
# Relative to the mean of the diagonal: a negative eigenvalue this small is rounding error.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class MarkerSource:
    """The markers whose centred calls Z give a kernel as ZZ'."""

    genotypes: Genotypes
    markers: Ints
    lines: Ints | None = None  # each level's position among the genotyped lines, unless in order


@dataclass(frozen=True, eq=False)
class KnownCovariance:
    """One variance component's covariance between the levels of a factor."""

    name: str
    matrix: Floats
    source: MarkerSource | None = None
    precision = None

    @property
    def origin(self) -> str:
        return "markers" if self.source else "matrix"

    @property
    def diagonal(self) -> Floats:
        return self.matrix.diagonal()

    def times(self, vectors: Floats) -> Floats:
        return stacked_product(vectors, self.matrix)

    def block(self, rows: Ints | None = None, columns: Ints | None = None) -> Floats:
        if rows is None:
            return self.matrix if columns is None else self.matrix[:, columns]
        return self.matrix[np.ix_(rows, rows if columns is None else columns)]

    @cached_property
    def _root(self) -> Floats:
        """(rank, L): R with R'R the matrix, from a pivoted Cholesky factor."""
        upper, pivots, rank, _ = lapack.dpstrf(self.matrix)
        root: Floats = np.triu(upper[:rank])[:, np.argsort(pivots)]
        return root

    def draw(self, normals: Floats) -> Floats:
        """Independent standard `normals` (..., L), given this covariance along the last axis."""
        flat = normals.reshape(-1, normals.shape[-1])[:, : len(self._root)]
        drawn: Floats = flat @ self._root
        return drawn.reshape(normals.shape)

    def among(self, levels: Ints) -> KnownCovariance:
        """The covariance of these levels, in this order."""
        if np.array_equal(levels, np.arange(len(self.matrix))):
            return self
        source = self.source and MarkerSource(self.source.genotypes, self.source.markers, levels)
        return KnownCovariance(self.name, self.block(levels), source)


def checked_matrix(frame: pd.DataFrame, what: str) -> tuple[Floats, list[str]]:
    """A positive semi-definite copy of `frame`, in the order of its rows, and notes on it."""
    if frame.shape[0] != frame.shape[1]:
        raise DataError(
            f"The {what} has {frame.shape[0]:,} rows and {frame.shape[1]:,} columns, and must be "
            "square, with the lines' names as its index and its columns. For a table of lines by "
            "markers, give Markers(table), and for one of id, sire and dam, Pedigree(table)."
        )
    limits.check_limit(frame.size, limits.MATRIX_CELLS, f"cells in the {what}")
    rows = distinct_text(frame.index, f"rows of the {what}")
    order = distinct_text(frame.columns, f"columns of the {what}").get_indexer(rows)
    if (order < 0).any():
        raise DataError(
            f"The rows and columns of the {what} must have the same names, and these rows have no "
            f"column: {some(rows[order < 0], 5)}. If both are in the same order, set "
            "K.columns = K.index."
        )
    try:
        matrix = frame.to_numpy(dtype=float, na_value=np.nan).take(order, axis=1)
    except (TypeError, ValueError):
        raise DataError(f"The {what} has entries that are not numbers.") from None
    if not (finite := np.isfinite(matrix)).all():
        lines = some(rows[~finite.all(axis=1)], 5)
        raise DataError(f"The {what} has missing or infinite entries, in the rows of {lines}.")
    return _semidefinite(_symmetric(matrix, rows, what), what)


def _symmetric(matrix: Floats, names: pd.Index[Any], what: str) -> Floats:
    gaps = np.abs(matrix - matrix.T)
    i, j = divmod(int(gaps.argmax()), len(gaps))
    if gaps[i, j] > ASYMMETRY * np.abs(matrix).max():
        raise DataError(
            f"The {what} is not symmetric: it has {matrix[i, j]:.6g} for {names[i]} and "
            f"{names[j]}, and {matrix[j, i]:.6g} for {names[j]} and {names[i]}. If only one "
            "triangle is filled, mirror it."
        )
    return np.ascontiguousarray(matrix + matrix.T) / 2


def _semidefinite(matrix: Floats, what: str) -> tuple[Floats, list[str]]:
    padded = matrix.copy()
    np.fill_diagonal(padded, matrix.diagonal() + _ROUNDING * matrix.diagonal().mean())
    if not lapack.dpotrf(padded.T, overwrite_a=True)[1]:
        return matrix, []
    values, vectors = eigh(matrix, check_finite=False, driver="evd")
    negative = values < 0
    lost, kept = -values[negative].sum(), values[~negative].sum()
    if not matrix.any():
        raise DataError(f"The {what} is zero throughout.")
    if lost > INDEFINITE * kept:
        raise DataError(
            f"The {what} is not positive semi-definite, so it is no covariance matrix: its "
            f"negative eigenvalues add up to {-lost:.3g} and its positive ones to {kept:.3g}. Is "
            "it a matrix of distances, or are its rows mislabelled?"
        )
    half = vectors[:, negative] * np.sqrt(-values[negative])
    count = max(1, int((values < -_ROUNDING * matrix.diagonal().mean()).sum()))
    counted = f"{count} negative eigenvalues" if count > 1 else "1 negative eigenvalue"
    note = (
        f"Set {counted} of the {what} to zero (the lowest was {values[0]:.3g}, and the highest "
        f"is {values[-1]:.3g})."
    )
    return matrix + half @ half.T, [note]
