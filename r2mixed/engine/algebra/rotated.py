"""One known covariance K, made diagonal by a single eigendecomposition.

With S the weight of each phenotyped level and S½KS½ = U diag(d) U', the level effects are Ru for
independent u, R = KS½U diag(d)^−½. The columns ZR are orthogonal, so the term is an ordinary
factor with a level for each eigenvalue, and any other terms are crossed with it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import eigh

from r2mixed.arrays import Floats, stacked_product, sum_by
from r2mixed.design import Kernel
from r2mixed.engine.algebra.blocks import Block, dense_products
from r2mixed.engine.algebra.coupling import DenseCoupling
from r2mixed.engine.algebra.crossed import CrossedFactor, CrossedGram
from r2mixed.engine.algebra.grouped import Columns
from r2mixed.engine.algebra.interface import Run
from r2mixed.engine.algebra.levels import flip
from r2mixed.engine.algebra.nested import Chain, NestedFactor, NestedGram

# An eigenvalue this small beside the largest is rounding error.
_NULL = 1e-13


@dataclass(frozen=True, eq=False)
class Rotation:
    """The decomposition of a kernel under the weights `sizes` of its levels."""

    sizes: Floats  # (L,) S, zero at a level with no rows
    values: Floats  # (r,) d
    loadings: Floats  # (r, L) R'
    unseen: Floats  # (L,) what is left of each level's variance given the levels with rows


_LATEST: WeakKeyDictionary[Kernel, Rotation] = WeakKeyDictionary()


def rotation_of(kernel: Kernel, sizes: Floats) -> Rotation:
    """The rotation, which models on the same rows share."""
    known = _LATEST.get(kernel)
    if known is None or not np.array_equal(known.sizes, sizes):
        known = _LATEST[kernel] = _rotate(kernel.block(), sizes)
    return known


def _rotate(matrix: Floats, sizes: Floats) -> Rotation:
    seen, others = np.flatnonzero(sizes > 0), np.flatnonzero(sizes <= 0)
    root = np.sqrt(sizes[seen])
    weighted = (matrix[np.ix_(seen, seen)] if len(others) else matrix) * root
    weighted *= root[:, None]
    values, vectors = eigh(weighted.T, overwrite_a=True, check_finite=False, driver="evd")
    first = int(np.searchsorted(values, _NULL * values[-1]))
    values, axes = values[first:], vectors.T[first:]
    lengths = np.sqrt(values)[:, None]
    loadings, unseen = axes * lengths / root, np.zeros(len(sizes))
    if len(others):
        own, loadings = loadings, np.empty((len(values), len(sizes)))
        loadings[:, seen] = own
        loadings[:, others] = (axes * root / lengths) @ matrix[np.ix_(seen, others)]
        explained = (loadings[:, others] ** 2).sum(axis=0)
        unseen[others] = np.maximum(matrix.diagonal()[others] - explained, 0)
    return Rotation(sizes, values, loadings, unseen)


class RotatedStructure:
    """Z for one term of one column with a kernel, and any terms with independent levels."""

    def __init__(
        self, terms: Sequence[Columns], kernels: Sequence[Kernel | None], weights: Floats
    ) -> None:
        self.terms, self.weights = terms, weights
        self.known, kernel = next((j, k) for j, k in enumerate(kernels) if k is not None)
        own = terms[self.known]
        sizes = sum_by(own.codes, own.levels, weights * own.values[0] ** 2)
        self.rotation = rotation_of(kernel, sizes)
        self.lines = Block(own.codes, own.values, Run(0, 1, own.levels))
        rank = self.size = len(self.rotation.values)
        self.runs = [Run(0, 1, rank)] * len(terms)
        self.crossed: list[Block] = []
        self.order = [self.known]  # the term of each block
        for j, term in enumerate(terms):
            if j != self.known:
                self.runs[j] = Run(self.size, len(term.values), term.levels)
                self.crossed.append(Block(term.codes, term.values, self.runs[j]))
                self.order.append(j)
                self.size += self.runs[j].size
        spectrum = Block(np.arange(rank), np.sqrt(self.rotation.values)[None], Run(0, 1, rank))
        self.chain = Chain((spectrum,), ())
        width = self.size - rank
        self.footprint = 6 * own.levels + 4 * width * (own.levels + width)

    def cross(self, rows: Floats) -> Floats:
        parts = [
            sum_by(block.codes, block.run.levels, rows * column)
            for block in (self.lines, *self.crossed)
            for column in block.values
        ]
        parts[0] = stacked_product(parts[0], self.rotation.loadings.T)
        return np.concatenate(parts, axis=-1)

    def expand(self, effects: Floats) -> Floats:
        rows = np.zeros((*effects.shape[:-1], len(self.weights)))
        for j, term in enumerate(self.terms):
            rows += (self.by_level(j, effects).take(term.codes, axis=-1) * term.values).sum(axis=-2)
        return rows

    def gram(self, weights: Floats) -> "RotatedGram":
        if not np.array_equal(weights, self.weights[None]):
            raise ValueError("A rotation holds only under the weights for which it was made.")
        return RotatedGram(self)

    def correlate(self, term: int, scores: Floats) -> Floats:
        return scores

    def by_level(self, term: int, effects: Floats) -> Floats:
        part = self.runs[term].of(effects)
        return stacked_product(part, self.rotation.loadings) if term == self.known else part


class _Coupling(DenseCoupling):
    def __init__(self, structure: RotatedStructure) -> None:
        by_line = dense_products(structure.crossed, [structure.lines], structure.weights[None])
        self.matrix = stacked_product(by_line, structure.rotation.loadings.T)


class _Crossed(CrossedGram):
    def __init__(self, structure: RotatedStructure, inner: NestedGram) -> None:
        self.blocks, self.split, self.inner = structure.crossed, structure.chain.size, inner
        self.runs = [Run(b.run.start - self.split, b.run.k, b.run.levels) for b in self.blocks]
        self.matrix = dense_products(self.blocks, self.blocks, structure.weights[None])
        self.coupling = _Coupling(structure)


class RotatedGram:
    """Z'WZ under the weights of the rotation."""

    def __init__(self, structure: RotatedStructure) -> None:
        self.structure = structure
        inner = NestedGram(structure.chain, np.ones((1, structure.chain.size)))
        self.by_block = _Crossed(structure, inner) if structure.crossed else inner

    def multiply(self, vectors: Floats) -> Floats:
        return self.by_block.multiply(vectors)

    def factor(self, lambdas: Sequence[Floats]) -> "RotatedFactor":
        roots = [lambdas[j] for j in self.structure.order]
        return RotatedFactor(self.structure, self.by_block.factor(roots), roots[0][:, 0] ** 2)


@dataclass(frozen=True, eq=False)
class RotatedFactor:
    """A factor, answering by term and at the kernel's own levels."""

    structure: RotatedStructure
    by_block: NestedFactor | CrossedFactor
    ratio: Floats  # (B, 1) the kernel's variance over the residual's

    @property
    def logdet(self) -> Floats:
        return self.by_block.logdet

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        return self.by_block.solve(rhs)

    def traces(self) -> list[Floats]:
        traces = self.by_block.traces()
        return [traces[block] for block in np.argsort(self.structure.order)]

    @cached_property
    def _kept(self) -> Floats:
        """(B, r): the share of each eigenvector that is not shrunk into the effects."""
        return 1 / (1 + self.ratio * self.structure.rotation.values)

    def _coupled(self, crossed: CrossedFactor) -> Floats:
        """(B, t, r): the crossed columns against the eigenvectors, in the metric of the kernel."""
        coupling = crossed.gram.coupling
        assert isinstance(coupling, DenseCoupling)
        return coupling.matrix * self._kept[:, None]

    @cached_property
    def _regression(self) -> Floats:
        """(B, t, L): how the levels' effects answer to each crossed effect, with sign reversed."""
        assert isinstance(self.by_block, CrossedFactor)
        coupled = self.ratio[:, None] * self._coupled(self.by_block)
        return stacked_product(coupled, self.structure.rotation.loadings)

    def level_covariance(self, term: int) -> Floats:
        block, rotation = self.structure.order.index(term), self.structure.rotation
        if block:
            return self.by_block.level_covariance(block, block)
        own = self.ratio * (self._kept @ rotation.loadings**2 + rotation.unseen)
        if isinstance(self.by_block, CrossedFactor):
            own += (self._regression * (self.by_block.covariance @ self._regression)).sum(axis=1)
        return own[:, None, None]

    def row_covariance(self, first: int, second: int) -> Floats:
        structure = self.structure
        inner, outer = structure.order.index(first), structure.order.index(second)
        if inner > outer:
            return flip(self.row_covariance(second, first))
        if inner:
            return self.by_block.row_covariance(inner, outer)
        if not outer:
            return self.level_covariance(first).take(structure.lines.codes, axis=-1)
        assert isinstance(self.by_block, CrossedFactor)
        positions = structure.crossed[outer - 1].positions() - structure.chain.size
        spread = self.by_block.covariance @ self._regression
        return -spread[:, None, positions, structure.lines.codes]

    def level_precision(self, term: int) -> Floats:
        """(L, L): Z'V⁻¹Z of the kernel's levels in the first replicate, within the span of K."""
        rotation = self.structure.rotation
        half = rotation.loadings * np.sqrt(self._kept[0] / rotation.values)[:, None]
        precision: Floats = half.T @ half
        if isinstance(self.by_block, CrossedFactor):
            coupled = (self._coupled(self.by_block)[0] / rotation.values) @ rotation.loadings
            precision -= coupled.T @ self.by_block.covariance[0] @ coupled
        precision *= rotation.sizes
        precision *= rotation.sizes[:, None]
        return precision
