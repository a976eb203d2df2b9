"""Algebra on one small matrix for each level of a factor.

Arrays are (B, rows, columns, L). With the levels last, numpy's inner loops run over them and not
over the two or three entries of a matrix. An axis of length 1 broadcasts.
"""

import numpy as np

from r2mixed.arrays import Floats


def times(left: Floats, right: Floats) -> Floats:
    """The matrix product at each level: (B, i, j, L) and (B, j, k, L) give (B, i, k, L)."""
    if left.shape[2] == 1:
        return left * right
    product: Floats = np.einsum("bijl,bjkl->bikl", left, right)
    return product


def flip(matrices: Floats) -> Floats:
    """The transpose at each level."""
    return matrices.swapaxes(1, 2)


def sandwich(outer: Floats, inner: Floats) -> Floats:
    """outer · inner · outer' at each level, for one `outer` (B, i, k) and a symmetric `inner`."""
    rows, k, levels = outer.shape[1], inner.shape[1], inner.shape[3]
    if k == 1:
        return (outer * outer.mT)[..., None] * inner
    half = (outer @ inner.reshape(-1, k, k * levels)).reshape(-1, rows, k, levels)
    return outer[:, None] @ half


def whiten(core: Floats, root: Floats) -> tuple[Floats, Floats]:
    """H with HH' = root · core⁻¹ · root' at each level, and the sum of ln det core (B,).

    `core` (B, k, k, L) is positive definite and is overwritten; `root` is (B, k, k).
    """
    k = core.shape[1]
    half = np.empty_like(core)
    half[:] = root[..., None]
    logdet = np.zeros(len(core))
    for j in range(k):
        logdet += np.log(core[:, j, j]).sum(axis=-1)
        scale = 1 / np.sqrt(core[:, j, j, None])
        half[:, :, j] *= scale
        if j + 1 < k:
            row = core[:, j, j + 1 :] * scale
            core[:, j + 1 :, j + 1 :] -= row[:, :, None] * row[:, None]
            half[:, :, j + 1 :] -= half[:, :, j, None] * row[:, None]
    return half, logdet


def outer_sum(left: Floats, right: Floats) -> Floats:
    """Σ left right' over vectors and levels: (B, m, i, L) and (B, m, j, L) give (B, i, j)."""
    total: Floats = (left @ right.mT).sum(axis=1)
    return total
