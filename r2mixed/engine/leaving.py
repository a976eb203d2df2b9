"""The errors of predicting rows that were left out of a Gaussian fit, with the variances held.

With P = V⁻¹ − V⁻¹XΦX'V⁻¹, those of a set g of rows are (P_gg)⁻¹(Py)_g. Nothing here is n by n.
"""

from collections.abc import Iterator

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis
from r2mixed.engine.criteria.generalised.laplace import leverages
from r2mixed.engine.criteria.residual.criterion import random_moments
from r2mixed.engine.equations import Equations

_CELLS = 2_000_000  # numbers held at once, in each of a few arrays
_ALL = 1 - 1e-9  # a leverage above this is 1


def _net_columns(equations: Equations) -> Iterator[tuple[slice, Floats]]:
    """For some replicates at a time, (b, p, n): X less what the random effects take of it."""
    x = fixed_basis(equations.design).values
    size = len(equations.phi) if equations.errors else max(1, _CELLS // max(x.size, 1))
    for start in range(0, len(equations.phi), size):
        part = slice(start, start + size)
        yield part, x - equations.structure.expand(equations.x_effects[part])


def row_errors(equations: Equations, residuals: Floats) -> Floats:
    """(B, n) each row's, predicted from all others. `residuals` are the conditional ones."""
    residual = equations.products.residual
    diagonal = np.zeros_like(residuals) + residual.weights
    if equations.errors:
        left, right = random_moments(equations.design, equations.factor, len(residuals))
        diagonal -= (residual.solve(left) * residual.solve(right)).sum(axis=1)
    else:
        diagonal -= residual.weights**2 * leverages(equations.design, equations.factor)
    for part, net in _net_columns(equations):
        scores = residual.solve(net)
        diagonal[part] -= np.einsum("bpn,bpn->bn", equations.phi[part] @ scores, scores)
    return residual.solve(residuals) / diagonal


def _by_size(codes: Ints) -> Iterator[Ints]:
    """For each size m, (K, m) the rows of the clusters that have it."""
    order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        yield order[starts[sizes == size, None] + np.arange(size)]


def cluster_errors(equations: Equations, residuals: Floats, codes: Ints) -> Floats:
    """(B, n) each independent cluster's, predicted from the others. `residuals` are marginal.

    Only β̂ carries over, so the errors are (I − X_g Φ X_g'V_g⁻¹)⁻¹ times the residuals. That is
    solved in the order of the cluster or of X, whichever is less.
    """
    x, errors = fixed_basis(equations.design).values.T, np.empty_like(residuals)
    for part, net in _net_columns(equations):
        pulls = (equations.phi[part] @ equations.products.residual.solve(net)).mT
        for rows in _by_size(codes):
            own, pull, left = x[rows], pulls[:, rows].mT, residuals[part, rows, None]
            identity = np.eye(min(own.shape[1:]))
            if rows.shape[1] <= x.shape[1]:
                found = np.linalg.solve(identity - own @ pull, left)
            else:
                found = left + own @ np.linalg.solve(identity - pull @ own, pull @ left)
            errors[part, rows] = found[..., 0]
    return errors


def indispensable(design: Design, codes: Ints) -> Ints:
    """A row of each cluster without which X loses rank, so that the others cannot predict it."""
    x = (fixed_basis(design).values * np.sqrt(design.unit_weights / design.n)).T
    suspect = np.bincount(codes, (x**2).sum(axis=1)) > _ALL  # at most p of them
    found = []
    for cluster in np.flatnonzero(suspect):
        rows = np.flatnonzero(codes == cluster)
        if np.linalg.norm(x[rows], 2) ** 2 > _ALL:
            found.append(rows[0])
    return np.array(found, dtype=np.intp)
