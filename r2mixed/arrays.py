"""Array types, and sums by level. Shapes in docstrings use B replicates, n rows, p fixed columns,
q random effects, and for one random term k coefficients and L levels."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


def sum_by(index: Ints, size: int, values: Floats) -> Floats:
    """Add up the last axis of `values` (..., n) into the `size` bins that `index` (n,) names."""
    leading = values.shape[:-1]
    count = values.size // len(index)
    if count > 1 and len(index) > 2000:
        sums = [np.bincount(index, row, size) for row in values.reshape(count, -1)]
        return np.array(sums, dtype=float).reshape(*leading, size)
    if count != 1:
        index = (index + size * np.arange(count)[:, None]).ravel()
    total = np.bincount(index, values.ravel(), count * size)
    return total.astype(float, copy=False).reshape(*leading, size)


def stacked_product(vectors: Floats, matrix: Floats) -> Floats:
    """`vectors` (..., i) times `matrix` (i, j), in one call to BLAS."""
    flat = vectors.reshape(-1, len(matrix)) @ matrix
    return flat.reshape(*vectors.shape[:-1], matrix.shape[1])


def times_each(vectors: Floats, matrices: Floats) -> Floats:
    """`vectors` (B, i) times one matrix (i, j), or each times its own of (B, i, j)."""
    return vectors @ matrices if matrices.ndim == 2 else (vectors[:, None] @ matrices)[:, 0]


def weighed(rows: Floats, weights: Floats) -> Floats:
    """`rows` (B, ..., n) times `weights` (n,), or each replicate's times its own of (B, n)."""
    inner = [1] * (rows.ndim - 2) * (weights.ndim - 1)
    return rows * weights.reshape(*weights.shape[:-1], *inner, -1)


def parent_levels(inner: Ints, levels: int, outer: Ints) -> Ints | None:
    """The level of `outer` that holds each of the `levels` of `inner`; None if they cross."""
    parents = np.zeros(levels, dtype=np.intp)
    parents[inner] = outer
    return parents if np.array_equal(parents[inner], outer) else None
