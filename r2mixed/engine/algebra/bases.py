"""Orthonormal columns for the fitter, so that no result depends on units or origins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design, RandomTerm, Reweighted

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
    # (w, n) for a wide term, the few columns in which each row can be other than zero.
    slots: Ints | None = None

    @cached_property
    def entries(self) -> Floats:
        """(w, n) `values` in the slots; all of them where there are none."""
        return self.values if self.slots is None else np.take_along_axis(self.values, self.slots, 0)

    @property
    def columns(self) -> Ints:
        """(w, n) or (k, 1): the column of each of `entries`."""
        return np.arange(len(self.values))[:, None] if self.slots is None else self.slots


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
    """Any weights serve for a random term's basis, so responses with their own share one."""
    return None if design.weights is None or design.weights.ndim > 1 else design.unit_weights


def reweighed(basis: Basis, weights: Floats) -> Basis:
    """The bases (B, ...) of the same columns under `weights` (B, n), which keep their rank."""
    products = (basis.values * weights[:, None]) @ basis.values.T
    lower = np.linalg.cholesky(products / weights.sum(axis=1)[:, None, None])
    inverse = np.linalg.inv(lower)
    return Basis(inverse @ basis.values, lower.mT @ basis.root, basis.inverse @ inverse.mT)


def _fixed_basis(design: Design) -> Basis:
    basis = orthonormal(design.fixed.matrix, _weights(design))
    return reweighed(basis, design.unit_weights) if isinstance(design, Reweighted) else basis


def _rescaled(term: RandomTerm, weights: Floats | None) -> Basis:
    """A structured term keeps its columns, in units that keep its form. They are not orthogonal."""
    squares = np.average(term.values**2, axis=0, weights=weights)
    alike = term.form.homogeneous | (squares == 0)
    sizes = np.sqrt(np.where(alike, squares.mean(), squares))
    values = np.divide(term.values.T, sizes[:, None], order="C")
    return Basis(values, np.diag(sizes), np.diag(1 / sizes))


def _with_slots(basis: Basis) -> Basis:
    absent = basis.values == 0
    most = len(absent) - absent.sum(axis=0).min()
    if most == len(absent):
        return basis
    return replace(basis, slots=np.argsort(absent, axis=0, kind="stable")[:most].copy())


def by_fronts(design: Design) -> bool:
    """Whether the fit keeps to the columns that each row of a wide term has."""
    if design.residual and design.residual.correlation:  # R⁻¹ then joins those of several rows
        return False
    return any(t.wide for t in design.random) and not any(t.kernel for t in design.random)


def _term_basis(term: RandomTerm, weights: Floats | None) -> Basis:
    """Under a kernel the columns shrink by its typical standard deviation, a power of 2."""
    basis = _rescaled(term, weights) if term.structured else orthonormal(term.values, weights)
    if term.kernel is None:
        return basis
    unit = 2.0 ** np.round(np.log2(term.kernel.diagonal[term.codes].mean()) / 2)
    return Basis(basis.values / unit, basis.root * unit, basis.inverse / unit)


def _term_bases(design: Design) -> tuple[Basis, ...]:
    pairs = ((term, _term_basis(term, _weights(design))) for term in design.random)
    return tuple(_with_slots(b) if term.wide and by_fronts(design) else b for term, b in pairs)


def fixed_basis(design: Design) -> Basis:
    """The basis of X."""
    return design.derive(_fixed_basis)


def term_bases(design: Design) -> tuple[Basis, ...]:
    """The basis of each random term's columns."""
    return (design.parent or design).derive(_term_bases)


def row_width(design: Design) -> int:
    """About how many numbers a step of the search holds for each row or effect."""
    pairs = zip(design.random, term_bases(design), strict=True)
    return sum(max(len(basis.entries) ** 2, term.n_parameters) for term, basis in pairs)
