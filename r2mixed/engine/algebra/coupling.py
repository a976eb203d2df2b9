"""The cross-products R = Z₁'WZ₂ between the nested chain and the t crossed effects.

With Σ₁ and V₁ for the chain alone, eliminating the chain takes R'Σ₁R from the crossed block.
Once that block's covariance Σ₂ is known, it flows back into the chain's through Σ₁R. R is dense
where most pairs of levels occur or the model is small, and sparse otherwise.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from r2mixed.arrays import Floats, Ints, sum_by
from r2mixed.engine.algebra.blocks import Block, dense_products
from r2mixed.engine.algebra.interface import Weights
from r2mixed.engine.algebra.levels import flip, outer_sum, times
from r2mixed.engine.algebra.nested import Chain, NestedFactor

# Cells of R Σ₂ held at once: small enough to stay in the processor's cache.
_CHUNK_CELLS = 250_000


class DenseCoupling:
    """R' as an array (B, t, q₁)."""

    def __init__(self, chain: Chain, crossed: Sequence[Block], weights: Weights) -> None:
        self.matrix = dense_products(crossed, chain.blocks, weights)

    def to_chain(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix

    def to_crossed(self, vectors: Floats) -> Floats:
        return vectors @ self.matrix.mT

    def absorb(self, inner: NestedFactor) -> tuple[Floats, DenseFlow]:
        """R'Σ₁R (B, t, t), and the way back."""
        effects, scores = inner.solve(self.matrix)
        return self.to_crossed(effects), DenseFlow(inner.chain, effects, scores)


@dataclass(frozen=True, eq=False)
class DenseFlow:
    """What the crossed effects' covariance adds to the chain."""

    chain: Chain
    effects: Floats  # (B, t, q₁) (Σ₁R)'
    scores: Floats  # (B, t, q₁) Z₂'V₁⁻¹Z₁

    def traces(self, covariance: Floats) -> list[Floats]:
        """What each block of the chain loses of its trace."""
        spread = covariance @ self.scores
        return [outer_sum(run.of(spread), run.of(self.scores)) for run in self.chain.runs]

    def level_covariance(self, covariance: Floats, inner: int, outer: int) -> Floats:
        """What the chain gains in `NestedFactor.level_covariance`."""
        runs = self.chain.runs
        left = covariance @ self.effects[..., runs[inner].span]
        right = runs[outer].of(self.effects).take(self.chain.ancestors(inner, outer), axis=-1)
        return times(flip(left.reshape(*left.shape[:2], runs[inner].k, -1)), right)

    def row_covariance(self, covariance: Floats, inner: int, block: Block) -> Floats:
        """(B, k₁, k₂, n): Σ between each row's effects in the chain and in a crossed block."""
        spread = covariance @ self.effects
        crossed = block.positions() - self.chain.size
        return -spread[:, crossed[None], self.chain.blocks[inner].positions()[:, None]]


@dataclass(frozen=True, eq=False)
class Cells:
    """The pairs of a level of a one-block chain and a crossed effect that occur, by level."""

    levels: Ints  # (cells,)
    columns: Ints  # (cells,)
    starts: Ints  # (L + 1,) the first cell of each level
    of_rows: dict[Block, Ints]  # for each crossed block (k, n), the cells of each row
    width: int  # t

    @classmethod
    def find(cls, first: Block, crossed: Sequence[Block]) -> Cells:
        width = sum(block.run.size for block in crossed)
        positions = np.concatenate([block.positions() for block in crossed]) - first.run.size
        keys, inverse = np.unique(first.codes * width + positions, return_inverse=True)
        levels, columns = np.divmod(keys, width)
        starts = np.searchsorted(levels, np.arange(first.run.levels + 1))
        cuts = np.cumsum([block.run.k for block in crossed])[:-1]
        of_rows = np.split(inverse.reshape(positions.shape), cuts)
        return cls(levels, columns, starts, dict(zip(crossed, of_rows, strict=True)), width)

    def matrix(self, values: Floats) -> scipy.sparse.csr_array:
        """The (kL, t) matrix with `values` (k, cells) in the cells."""
        k, count = values.shape
        starts = np.append(self.starts[:-1] + count * np.arange(k)[:, None], k * count)
        shape = (len(starts) - 1, self.width)
        return scipy.sparse.csr_array(
            (values.ravel(), np.tile(self.columns, k), starts), shape=shape
        )


class SparseCoupling:
    """R as values (B, k, cells), for a chain of one block. Replicates are taken in turn."""

    def __init__(self, first: Block, cells: Cells, weights: Weights) -> None:
        self.cells, self.first = cells, first
        weighted = np.stack([weights * column for column in first.values], axis=1)
        self.values = np.zeros((len(weights), first.run.k, len(cells.levels)))
        for block, of_rows in cells.of_rows.items():
            for column, index in zip(block.values, of_rows, strict=True):
                self.values += sum_by(index, len(cells.levels), weighted * column)
        self._matrices = [cells.matrix(values) for values in self.values]

    def matrices(self, count: int) -> list[scipy.sparse.csr_array]:
        return self._matrices * (count // len(self._matrices))

    def to_chain(self, vectors: Floats) -> Floats:
        pairs = zip(self.matrices(len(vectors)), vectors, strict=True)
        return np.array([(matrix @ stack.T).T for matrix, stack in pairs])

    def to_crossed(self, vectors: Floats) -> Floats:
        pairs = zip(self.matrices(len(vectors)), vectors, strict=True)
        return np.array([stack @ matrix for matrix, stack in pairs])

    def absorb(self, inner: NestedFactor) -> tuple[Floats, SparseFlow]:
        """R'Σ₁R (B, t, t), and the way back."""
        half = inner.stages[0].half.take(self.cells.levels, axis=-1)
        effects = times(times(self.values[:, None], half), flip(half))[:, 0]
        absorbed = np.empty((len(effects), self.cells.width, self.cells.width))
        for matrix, values, out in zip(self.matrices(len(effects)), effects, absorbed, strict=True):
            (matrix.T.tocsr() @ self.cells.matrix(values)).toarray(out=out)
        return absorbed, SparseFlow(self, inner)

    def sample(self, covariance: Floats) -> Floats:
        """(B, k, cells): R Σ₂ in the cells alone."""
        cells, (k, count) = self.cells, self.values.shape[1:]
        levels = self.first.run.levels
        step = max(1, _CHUNK_CELLS // cells.width)
        sampled = np.empty((len(covariance), k, count))
        for b, matrix in enumerate(self.matrices(len(covariance))):
            for low in range(0, levels, step):
                high = min(low + step, levels)
                chunk = slice(cells.starts[low], cells.starts[high])
                for j in range(k):
                    dense = matrix[j * levels + low : j * levels + high] @ covariance[b]
                    sampled[b, j, chunk] = dense[cells.levels[chunk] - low, cells.columns[chunk]]
        return sampled


class SparseFlow:
    """As `DenseFlow`."""

    def __init__(self, coupling: SparseCoupling, inner: NestedFactor) -> None:
        self.coupling, self.stage = coupling, inner.stages[0]

    def _quadratic(self, covariance: Floats) -> Floats:
        """(B, k, k, L): R Σ₂ R' within each level."""
        coupling = self.coupling
        products = coupling.sample(covariance)[:, :, None] * coupling.values[:, None]
        return np.add.reduceat(products, coupling.cells.starts[:-1], axis=-1)

    @cached_property
    def _kept(self) -> Floats:
        """I − AG, which turns Z₁'W into Z₁'V₁⁻¹."""
        own = self.stage.own
        return np.eye(own.shape[1])[..., None] - self.stage.shrink(own)

    def traces(self, covariance: Floats) -> list[Floats]:
        lost = times(times(self._kept, self._quadratic(covariance)), flip(self._kept))
        return [lost.sum(axis=-1)]

    def level_covariance(self, covariance: Floats, inner: int, outer: int) -> Floats:
        own = self.stage.covariance
        return times(times(own, self._quadratic(covariance)), own)

    def row_covariance(self, covariance: Floats, inner: int, block: Block) -> Floats:
        coupling = self.coupling
        sampled = coupling.sample(covariance).take(coupling.cells.of_rows[block], axis=-1)
        return -times(self.stage.covariance.take(coupling.first.codes, axis=-1), sampled)
