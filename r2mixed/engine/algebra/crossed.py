"""What is left of crossed factors once the nested chain is eliminated: one dense block."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine.algebra.blocks import Block, dense_products
from r2mixed.engine.algebra.coupling import (
    Cells,
    DenseCoupling,
    DenseFlow,
    SparseCoupling,
    SparseFlow,
)
from r2mixed.engine.algebra.dense import inverse_root, square
from r2mixed.engine.algebra.interface import Run, Weights
from r2mixed.engine.algebra.nested import Chain, NestedGram

# From this many effects in a block, its trace is worth getting without a cubic product.
_SHORTCUT = 100


class CrossedGram:
    """Z'WZ in three parts: the chain, the t crossed effects, and their coupling."""

    def __init__(
        self, chain: Chain, blocks: Sequence[Block], cells: Cells | None, weights: Weights
    ) -> None:
        self.blocks, self.split = blocks, chain.size
        self.runs = [replace(block.run, start=block.run.start - chain.size) for block in blocks]
        self.inner = NestedGram(chain, weights)
        self.matrix = dense_products(blocks, blocks, weights)
        self.coupling = (
            DenseCoupling(chain, blocks, weights)
            if cells is None
            else SparseCoupling(chain.blocks[0], cells, weights)
        )

    def multiply(self, vectors: Floats) -> Floats:
        nested, crossed = vectors[..., : self.split], vectors[..., self.split :]
        top = self.inner.multiply(nested) + self.coupling.to_chain(crossed)
        bottom = self.coupling.to_crossed(nested) + crossed @ self.matrix
        return np.concatenate([top, bottom], axis=-1)

    def factor(self, lambdas: Sequence[Floats]) -> "CrossedFactor":
        return CrossedFactor(self, lambdas)


def _apply(vectors: Floats, runs: Sequence[Run], roots: Sequence[Floats]) -> Floats:
    """Overwrite each of `vectors` (B, m, t) with Λ times it; Λ repeats `roots` over the levels."""
    for run, root in zip(runs, roots, strict=True):
        if run.k == 1:
            vectors[..., run.span] *= root
        else:
            moved = root[:, None] @ run.of(vectors)
            vectors[..., run.span] = moved.reshape(*vectors.shape[:2], run.size)
    return vectors


def _transform(matrix: Floats, runs: Sequence[Run], roots: Sequence[Floats]) -> Floats:
    """Overwrite `matrix` (B, t, t) with Λ matrix Λ'."""
    _apply(_apply(matrix, runs, roots).mT, runs, roots)
    return matrix


def _within_levels(matrix: Floats, run: Run) -> Floats:
    """(B, k, k, L): the blocks on the diagonal of one factor's part of `matrix`."""
    part = matrix[:, run.span, run.span].reshape(-1, run.k, run.levels, run.k, run.levels)
    return part.diagonal(0, 2, 4)


class CrossedFactor:
    """A chain and a dense block, factorised at one Λ for each block, those of the chain first."""

    def __init__(self, gram: CrossedGram, lambdas: Sequence[Floats]) -> None:
        self.gram, self.depth = gram, len(gram.inner.chain.blocks)
        self.inner = gram.inner.factor(lambdas[: self.depth])
        self.roots = lambdas[self.depth :]
        self.flow: DenseFlow | SparseFlow
        absorbed, self.flow = gram.coupling.absorb(self.inner)
        self.schur = np.subtract(gram.matrix, absorbed, out=absorbed)  # Z₂'V₁⁻¹Z₂
        core = _transform(self.schur.copy(), gram.runs, [root.mT for root in self.roots])
        diagonal = np.arange(core.shape[1])
        core[:, diagonal, diagonal] += 1
        self.lower, logdet = inverse_root(core)
        self.logdet = self.inner.logdet + logdet

    @cached_property
    def covariance(self) -> Floats:
        """(B, t, t) Σ of the crossed effects."""
        return _transform(square(self.lower), self.gram.runs, self.roots)

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        coupling, split = self.gram.coupling, self.gram.split
        reduced = rhs[..., split:] - coupling.to_crossed(self.inner.solve(rhs[..., :split])[0])
        spherical = _apply(reduced.copy(), self.gram.runs, [root.mT for root in self.roots])
        crossed = _apply(spherical @ self.lower.mT @ self.lower, self.gram.runs, self.roots)
        effects, scores = self.inner.solve(rhs[..., :split] - coupling.to_chain(crossed))
        return (
            np.concatenate([effects, crossed], axis=-1),
            np.concatenate([scores, reduced - crossed @ self.schur], axis=-1),
        )

    def traces(self) -> list[Floats]:
        """For each block, Σ Z'V⁻¹Z over its levels."""
        lost = self.flow.traces(self.covariance)
        nested = [whole - part for whole, part in zip(self.inner.traces(), lost, strict=True)]
        pairs = zip(self.gram.runs, self.roots, strict=True)
        return nested + [self._crossed_trace(run, root) for run, root in pairs]

    def _crossed_trace(self, run: Run, root: Floats) -> Floats:
        """The levels' sum of H = S − SΣS. As HD = SΣ, a regular D saves the cubic product."""
        rows = self.schur[:, run.span]
        flat = rows.reshape(len(rows), run.k, -1)
        if run.size > _SHORTCUT and np.linalg.svdvals(root).min() > 1e-3:
            product = flat @ self.covariance[:, run.span].reshape(flat.shape).mT
            trace = np.linalg.solve(root @ root.mT, product.mT)
            return np.asarray((trace + trace.mT) / 2, dtype=float)
        whole: Floats = _within_levels(self.schur, run).sum(axis=-1)
        return whole - (rows @ self.covariance).reshape(flat.shape) @ flat.mT

    def level_covariance(self, inner: int, outer: int) -> Floats:
        """As in a chain; a crossed block has only itself for an ancestor."""
        if inner >= self.depth:
            return _within_levels(self.covariance, self.gram.runs[inner - self.depth])
        gained = self.flow.level_covariance(self.covariance, inner, outer)
        return self.inner.level_covariance(inner, outer) + gained

    def row_covariance(self, inner: int, outer: int) -> Floats:
        """(B, k₁, k₂, n), for `inner` ≤ `outer`."""
        if outer < self.depth:
            codes = self.inner.chain.blocks[inner].codes
            return self.level_covariance(inner, outer).take(codes, axis=-1)
        second = self.gram.blocks[outer - self.depth]
        if inner < self.depth:
            return self.flow.row_covariance(self.covariance, inner, second)
        rows = self.gram.blocks[inner - self.depth].positions() - self.gram.split
        return self.covariance[:, rows[:, None], second.positions()[None] - self.gram.split]
