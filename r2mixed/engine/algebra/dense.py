"""Inverses of stacks of dense positive definite matrices.

A matrix that is not positive definite gives NaN, and leaves the others in its stack unharmed.
"""

import numpy as np
from scipy.linalg import lapack

from r2mixed.arrays import Floats

# From this order on, LAPACK's triangular routines repay a Python loop over the stack.
_LARGE = 24
# From this many matrices on, one loop over their rows is quicker than a general inverse of each.
_MANY = 100


def _invert_lower(lower: Floats) -> Floats:
    if len(lower) < _MANY:
        return np.asarray(np.linalg.inv(lower))
    inverse, scales = np.zeros_like(lower), 1 / lower.diagonal(0, 1, 2)
    for j in range(lower.shape[1]):
        inverse[:, j, :j] = (lower[:, j, None, :j] @ inverse[:, :j, :j])[:, 0] * -scales[:, j, None]
        inverse[:, j, j] = scales[:, j]
    return inverse


def inverse_root(matrices: Floats) -> tuple[Floats, Floats]:
    """Lower triangular T (B, t, t) with T'T the inverse, and the log-determinants (B,).

    `matrices` may be overwritten.
    """
    if matrices.shape[1] < _LARGE:
        try:
            lower = np.asarray(np.linalg.cholesky(matrices))
            return _invert_lower(lower), 2 * np.log(lower.diagonal(0, 1, 2)).sum(axis=1)
        except np.linalg.LinAlgError:
            pass
    logdet = np.full(len(matrices), np.nan)
    for b, matrix in enumerate(matrices):
        upper, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
        if failed:
            matrix[:] = np.nan
        else:
            logdet[b] = 2 * np.log(upper.diagonal()).sum()
            matrix[:] = lapack.dtrtri(upper, overwrite_c=True)[0].T
    return matrices, logdet


def square(lower: Floats) -> Floats:
    """T'T for lower triangular T (B, t, t)."""
    if lower.shape[1] < _LARGE:
        return lower.mT @ lower
    squares = np.empty_like(lower)
    for triangle, out in zip(lower, squares, strict=True):
        half = lapack.dlauum(triangle.T)[0]
        np.add(half, half.T, out=out)
        np.fill_diagonal(out, half.diagonal())
    return squares


def inverse_and_logdet(matrices: Floats) -> tuple[Floats, Floats]:
    """The inverses (B, t, t) and log-determinants (B,); `matrices` may be overwritten."""
    lower, logdet = inverse_root(matrices)
    return square(lower), logdet
