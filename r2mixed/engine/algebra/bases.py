"""Orthonormal columns for the fitter, so that no result depends on units or origins."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from r2mixed.arrays import Floats
from r2mixed.design import Design, RandomTerm

# A column whose part outside the span of the earlier ones is this small adds nothing.
_DEPENDENT = 1e-12


@dataclass(frozen=True, eq=False)
class Basis:
    """Columns with weighted mean square 1 and no weighted cross-products.

    The original columns are `values.T @ root`, so `root` takes coefficients into the basis and
    `inverse` takes them back. A column that depends on earlier ones becomes a column of zeros.
    """

    values: Floats  # (k, n)
    root: Floats  # (k, k) upper triangular
    inverse: Floats  # (k, k)


def orthonormal(columns: Floats, weights: Floats | None) -> Basis:
    """The basis of `columns` (n, k) under `weights` (n,) of mean 1."""
    n, k = columns.shape
    if k == 0:
        return Basis(np.zeros((0, n)), np.zeros((0, 0)), np.zeros((0, 0)))
    root_weights = 1.0 if weights is None else np.sqrt(weights)
    scaled = np.multiply(columns.T, root_weights / np.sqrt(n), order="C").T
    work = 64 * k
    packed, reflectors, _, _ = lapack.dgeqrf(scaled, lwork=work, overwrite_a=True)
    root = np.triu(packed[:k])
    dependent = np.abs(root.diagonal()) <= _DEPENDENT * np.abs(root).max(axis=0)[: len(root)]
    if dependent.any() or n < k:
        return _without(columns, weights, int(dependent.argmax()) if dependent.any() else n)
    values = lapack.dorgqr(packed, reflectors, lwork=work, overwrite_a=True)[0].T
    signs = np.sign(root.diagonal())[:, None]
    values *= signs * np.sqrt(n)
    if weights is not None:
        values /= root_weights
    root *= signs
    return Basis(values, root, lapack.dtrtri(root)[0])


def _without(columns: Floats, weights: Floats | None, dependent: int) -> Basis:
    n, k = columns.shape
    kept = np.delete(np.arange(k), dependent)
    rest = orthonormal(columns[:, kept], weights)
    values, inverse = np.zeros((k, n)), np.zeros((k, k))
    values[kept], inverse[np.ix_(kept, kept)] = rest.values, rest.inverse
    weighted = values if weights is None else values * weights
    return Basis(values, weighted @ columns / n, inverse)


def _weights(design: Design) -> Floats | None:
    return None if design.weights is None else design.unit_weights


def _fixed_basis(design: Design) -> Basis:
    return orthonormal(design.fixed.matrix, _weights(design))


def _term_basis(term: RandomTerm, weights: Floats | None) -> Basis:
    """Under a kernel the columns shrink by its typical standard deviation, a power of 2."""
    basis = orthonormal(term.values, weights)
    if term.kernel is None:
        return basis
    unit = 2.0 ** np.round(np.log2(term.kernel.matrix.diagonal()[term.codes].mean()) / 2)
    return Basis(basis.values / unit, basis.root * unit, basis.inverse / unit)


def _term_bases(design: Design) -> tuple[Basis, ...]:
    return tuple(_term_basis(term, _weights(design)) for term in design.random)


def fixed_basis(design: Design) -> Basis:
    """The basis of X."""
    return design.derive(_fixed_basis)


def term_bases(design: Design) -> tuple[Basis, ...]:
    """The basis of each random term's columns."""
    return (design.parent or design).derive(_term_bases)
