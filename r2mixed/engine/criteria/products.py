"""The cross-products of Z, X and y in a Gaussian model. After these, no step depends on n."""

from __future__ import annotations

import weakref
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, Ints, times_each
from r2mixed.design import Design, Reweighted
from r2mixed.engine.algebra.bases import Basis, fixed_basis, orthonormal
from r2mixed.engine.algebra.interface import Gram, Structure
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.forms.parameters import Parameters, parameters_of, residual_of
from r2mixed.engine.forms.protocols import ResidualForm


@dataclass(frozen=True, eq=False)
class Products:
    """What does not depend on y. X is in its orthonormal basis, so X'WX = nI."""

    n: int
    residual: ResidualForm
    parameters: Parameters
    structure: Structure
    gram: Gram
    zx: Floats  # (p, q) X'WZ
    sums: Floats  # (p,) X'W1
    root: Floats  # (p, p) from the design's coefficients into the basis
    inverse: Floats  # (p, p) and back
    # (p, p of the parent): this basis in the parent's, where the products came from there.
    embedding: Floats | None = None

    def of(self, which: Ints) -> tuple[Gram, Floats]:
        """`gram` and `zx` for these replicates, which in a `Reweighted` design have their own."""
        if self.zx.ndim == 2:
            return self.gram, self.zx
        return self.structure.gram(self.residual.weights[which]), self.zx[which]


@dataclass(frozen=True, eq=False)
class ResponseProducts:
    """B responses as their least-squares coefficients and the products of their residuals e."""

    coefficients: Floats  # (B, p)
    ze: Floats  # (B, q) e'WZ
    ee: Floats  # (B,) e'We


def products_of(design: Design) -> Products:
    """The products of a design; cut from its parent's where its columns are among those."""
    return design.derive(_products)


def _products(design: Design) -> Products:
    residual, structure = residual_of(design), structure_of(design)
    weights, shared = residual.weights, (design.n, residual, parameters_of(design), structure)
    parent = products_of(design.parent) if design.parent else None
    columns = _columns_in_parent(design)
    if parent and columns is not None:
        cut = _within(parent.root[:, columns])
        zx, sums = cut.values @ parent.zx, cut.values @ parent.sums
        return Products(*shared, parent.gram, zx, sums, cut.root, cut.inverse, cut.values)
    basis = fixed_basis(design)
    gram = parent.gram if parent else structure.gram(np.atleast_2d(weights))
    zx = np.empty((*basis.values.shape[:-1], structure.size))
    for j in range(design.p):
        zx[..., j, :] = structure.cross(residual.solve(basis.values[..., j, :]))
    sums = (basis.values @ weights[..., None])[..., 0]
    return Products(*shared, gram, zx, sums, basis.root, basis.inverse)


def _within(columns: Floats) -> Basis:
    """A basis of `columns` whose vectors have length 1."""
    scale = np.sqrt(max(len(columns), 1))
    basis = orthonormal(columns, None)
    return Basis(basis.values / scale, basis.root * scale, basis.inverse / scale)


def _columns_in_parent(design: Design) -> list[int] | None:
    if design.parent is None or isinstance(design, Reweighted):
        return None
    own, whole = design.fixed, design.parent.fixed
    place = {name: j for j, name in enumerate(whole.columns)}
    columns = [place.get(name, -1) for name in own.columns]
    same = (
        j >= 0 and np.array_equal(column, whole.matrix[:, j])
        for column, j in zip(own.matrix.T, columns, strict=True)
    )
    return columns if all(same) else None


@dataclass
class _Latest:
    """The products of the latest responses, for the refits that follow on the same array."""

    entry: tuple[weakref.ref[Floats], ResponseProducts] | None = None


def _latest(design: Design) -> _Latest:
    return _Latest()


def response_products(design: Design, y: Floats) -> ResponseProducts:
    """The products of `y` (B, n), less the offset. They are remembered only for a read-only y."""
    products = products_of(design)
    if design.parent and products.embedding is not None:
        whole = response_products(design.parent, y)
        kept = whole.coefficients @ products.embedding.T
        left_out = whole.coefficients - kept @ products.embedding
        ze = whole.ze + left_out @ products_of(design.parent).zx
        return ResponseProducts(kept, ze, whole.ee + design.n * (left_out**2).sum(axis=1))
    latest = design.derive(_latest)
    if (entry := latest.entry) and entry[0]() is y:
        return entry[1]
    found = _from_rows(design, products, y if design.offset is None else y - design.offset)
    if not y.flags.writeable:
        latest.entry = (weakref.ref(y), found)
    return found


def _from_rows(design: Design, products: Products, y: Floats) -> ResponseProducts:
    x, n, weigh = fixed_basis(design).values, design.n, products.residual.solve
    coefficients = times_each(weigh(y), x.mT) / n
    residuals = y - times_each(coefficients, x)
    weighted = weigh(residuals)
    # A response far from zero leaves a trace of X in its residuals; a second pass removes it.
    rest = times_each(weighted, x.mT) / n
    ze = products.structure.cross(weighted) - times_each(rest, products.zx)
    ee = np.vecdot(weighted, residuals) - n * (rest**2).sum(axis=1)
    return ResponseProducts(coefficients + rest, ze, ee)
