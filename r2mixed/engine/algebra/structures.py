"""The structure that suits a design."""

from collections.abc import Sequence

import numpy as np

from r2mixed import limits
from r2mixed.design import Design, Kernel, RandomTerm
from r2mixed.engine.algebra.bases import by_fronts, term_bases
from r2mixed.engine.algebra.empty import EmptyStructure
from r2mixed.engine.algebra.frontal.elimination import FrontalStructure
from r2mixed.engine.algebra.grouped import Columns, GroupedStructure
from r2mixed.engine.algebra.interface import Structure
from r2mixed.engine.algebra.lines import LineStructure
from r2mixed.engine.algebra.rotated import RotatedStructure
from r2mixed.engine.algebra.sparse.structure import SparseStructure

# A pedigree with so few levels is quicker as a dense matrix: where it can be rotated, and anywhere.
ROTATED_LEVELS, DENSE_LEVELS = 800, 100
# The time of a factor and its inverse, in products of a large dense one: for each cell of a dense
# array, for each cell of a sparse front, and for the calls of a sparse factor.
_CELL, _FRONT_CELL, _CALLS = 400, 800, 1e8


def _rotates(design: Design) -> bool:
    """Whether one rotation serves every step, and leaves less to do than eliminating the rest."""
    known = [term for term in design.random if term.kernel]
    if not design.family.linear or len(known) != 1 or len(known[0].columns) > 1:
        return False
    levels = len(known[0].levels)
    others = sum(len(t.levels) * len(t.columns) for t in design.random if not t.kernel)
    if known[0].kernel and known[0].kernel.precision:
        return levels <= ROTATED_LEVELS and others <= DENSE_LEVELS
    return others <= 2 * min(levels, design.n)


def _dense_cost(dense: GroupedStructure) -> float:
    return float(
        dense.width**3 + 4 * dense.width * dense.coupled + _CELL * (dense.width**2 + dense.coupled)
    )


def _fills(dense: GroupedStructure) -> bool:
    """Whether the levels of the largest factor alone join enough pairs to fill the dense block."""
    if dense.cells is None:
        return False
    return bool((np.diff(dense.cells.starts) ** 2.0).sum() > dense.width**2)


def eliminated(
    terms: Sequence[Columns], kernels: Sequence[Kernel | None]
) -> GroupedStructure | SparseStructure:
    """For terms with no dense kernel, whichever structure the predicted fill makes quicker."""
    dense = None if any(kernels) else GroupedStructure(terms)
    if dense and not dense.crossed:
        return dense
    if dense and dense.footprint > limits.FACTOR_CELLS:
        dense = None
    if dense and (_dense_cost(dense) < 2 * _CALLS or _fills(dense)):
        return dense
    sparse = SparseStructure(terms, kernels)
    cost = sparse.fronts.products + _FRONT_CELL * sparse.fronts.cells + _CALLS
    if dense and (_dense_cost(dense) < cost or sparse.footprint > limits.FACTOR_CELLS):
        return dense
    limits.check_factor(sparse.footprint)
    return sparse


def _dense_kernels(terms: Sequence[RandomTerm]) -> list[Kernel | None]:
    """Those with no sparse inverse, and pedigrees that are small or whose animals those cover."""
    seen = [np.count_nonzero(np.bincount(term.codes)) for term in terms]
    pairs = list(zip((term.kernel for term in terms), seen, strict=True))
    lines = max((count for kernel, count in pairs if kernel and not kernel.precision), default=0)
    return [
        kernel if kernel and (count <= lines or len(kernel.diagonal) <= DENSE_LEVELS) else None
        for kernel, count in pairs
    ]


def _build(design: Design) -> Structure:
    if not design.random:
        return EmptyStructure(len(design.y))
    if by_fronts(design):
        return FrontalStructure(design.random, term_bases(design))
    if any(term.wide for term in design.random):
        widest = max(len(term.columns) for term in design.random)
        limits.check_limit(
            widest,
            limits.RANDOM_COLUMNS,
            "columns of a term beside a known covariance or correlated residuals",
        )
    pairs = zip(design.random, term_bases(design), strict=True)
    terms = [Columns(term.codes, len(term.levels), basis.values) for term, basis in pairs]
    kernels = [term.kernel for term in design.random]
    if design.residual and design.residual.correlation:  # the others take only diagonal weights
        limits.check_factor((grouped := GroupedStructure(terms)).footprint)
        return grouped
    if _rotates(design):
        return RotatedStructure(terms, kernels, design.unit_weights)
    dense = _dense_kernels(design.random) if any(kernels) else kernels
    if not any(dense):
        return eliminated(terms, kernels)
    rest = [j for j, kernel in enumerate(dense) if kernel is None]
    inner = eliminated([terms[j] for j in rest], [kernels[j] for j in rest]) if rest else None
    return LineStructure(terms, dense, inner)


def structure_of(design: Design) -> Structure:
    """Z of a design, built once and shared by the designs that differ from it only in X."""
    return (design.parent or design).derive(_build)
