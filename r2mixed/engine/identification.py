"""Variances that no response could determine on a design, and whose estimates are arbitrary.

V is linear in the variances and covariances. They are identified when its derivatives in them stay
linearly independent once X is projected out, which a few random vectors are enough to test. A
structured term's derivatives vary with its parameters, and are taken at an ordinary point.
"""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis
from r2mixed.engine.criteria.products import Products, products_of
from r2mixed.errors import LimitError

_DEPENDENT = 1e-11


@dataclass(frozen=True)
class Unidentified:
    """Positions of the random terms whose variances cannot be told from something else."""

    from_fixed: tuple[int, ...] = ()
    from_residual: tuple[int, ...] = ()
    from_each_other: tuple[int, ...] = ()  # V itself is determined


def _derivative_products(
    products: Products, rows: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """The products of V's derivatives times `rows`, the residual's last; and their part in X."""
    scores = products.structure.cross(rows * weights)
    parameters = products.parameters
    # Rows of unequal length, since equal variances can be a special point.
    starts = [
        r * np.sqrt(np.linspace(1, 2, r.shape[1]))[:, None] for r in parameters.starts(len(rows))
    ]
    point = parameters.point(starts)
    vectors = parameters.directions(products.structure, point, scores)
    m = vectors.shape[1]
    whole, fixed = np.zeros((2, m + 1, m + 1))
    whole[:m, :m] = (vectors @ products.gram.multiply(vectors).mT).sum(axis=0)
    whole[m, :m] = whole[:m, m] = (vectors @ scores[..., None]).sum(axis=0)[:, 0]
    whole[m, m] = (rows**2).sum(axis=0) @ weights
    along = vectors @ products.zx.T
    fixed[:m, :m] = (along @ along.mT).sum(axis=0) / products.n
    return whole, fixed


def _dependent(gram: Floats, scale: Floats) -> tuple[int, Bools]:
    """The number of linear relations in `gram`, and the parameters that take part in them."""
    values, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    relations = vectors[:, values < _DEPENDENT]
    return relations.shape[1], (relations**2).sum(axis=1) > 1e-8


def unidentified(design: Design) -> Unidentified:
    """The terms of a design whose variances are not identified."""
    if all(design.given_variance(term) is not None for term in design.random):
        return Unidentified()
    try:
        products = products_of(design)
    except LimitError:  # fitted elsewhere, and too large to examine
        return Unidentified()
    places = products.parameters.places[: len(design.random)]
    weights, x = design.unit_weights, fixed_basis(design)
    count = 1 + max(2 if term.structured else len(term.columns) for term in design.random)
    rows = np.random.default_rng(0).standard_normal((count, design.n))
    whole, _ = _derivative_products(products, rows, weights)
    rows -= (rows * weights) @ x.values.T @ x.values / design.n
    projected = np.subtract(*_derivative_products(products, rows, weights))
    scale = np.sqrt(np.where(whole.diagonal() > 0, whole.diagonal(), 1))

    def terms(involved: Bools) -> tuple[int, ...]:
        return tuple(j for j, (_, span) in enumerate(places) if involved[span].any())

    among, in_among = _dependent(whole[:-1, :-1], scale[:-1])
    with_fixed, in_fixed = _dependent(projected[:-1, :-1], scale[:-1])
    with_residual, in_residual = _dependent(projected, scale)
    if with_residual > with_fixed and design.family.linear and not design.given_sigma2:
        return Unidentified(from_residual=terms(in_residual))
    if with_fixed > among:
        return Unidentified(from_fixed=terms(in_fixed))
    return Unidentified(from_each_other=terms(in_among))
