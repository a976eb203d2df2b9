"""Elimination of a chain of nested factors, innermost first.

Each level meets only its own ancestors, so all that is known of it fits in one small matrix, its
front: the cross-products of its own k columns and those of its ancestors. Eliminating a factor
adds what is left of each front to the parent's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats, Ints, sum_by
from r2mixed.engine.algebra.blocks import Block, cell_sums
from r2mixed.engine.algebra.interface import Run, Weights
from r2mixed.engine.algebra.levels import flip, sandwich, times, whiten


@dataclass(frozen=True, eq=False)
class Chain:
    """Blocks, each nested in the next. `parents[j]` maps the levels of block j to block j + 1."""

    blocks: tuple[Block, ...]
    parents: tuple[Ints, ...]

    @cached_property
    def runs(self) -> tuple[Run, ...]:
        return tuple(block.run for block in self.blocks)

    @property
    def size(self) -> int:
        return sum(run.size for run in self.runs)

    def up(self, j: int, values: Floats) -> Floats:
        """Sum `values` over the levels of block j into their parents."""
        return sum_by(self.parents[j], self.runs[j + 1].levels, values)

    def down(self, j: int, values: Floats) -> Floats:
        """Hand each level of block j its parent's `values`."""
        return values.take(self.parents[j], axis=-1)

    def ancestors(self, inner: int, outer: int) -> Ints:
        """The level of block `outer` that holds each level of block `inner`."""
        levels = np.arange(self.runs[inner].levels)
        for parents in self.parents[inner:outer]:
            levels = parents[levels]
        return levels


def _join(parts: Sequence[Floats]) -> Floats:
    flat = [part.reshape(*part.shape[:2], part.shape[2] * part.shape[3]) for part in parts]
    return flat[0] if len(flat) == 1 else np.concatenate(flat, axis=-1)


class NestedGram:
    """Z'WZ of a chain, held as the fronts of the innermost levels."""

    def __init__(self, chain: Chain, weights: Weights) -> None:
        self.chain = chain
        first, *others = chain.blocks
        values = np.concatenate([b.values for b in chain.blocks]) if others else first.values
        self.fronts = cell_sums(first.codes, first.run.levels, values, values, weights)

    def multiply(self, vectors: Floats) -> Floats:
        chain = self.chain
        stacked = chain.runs[-1].of(vectors)
        for j in reversed(range(len(chain.parents))):
            stacked = np.concatenate([chain.runs[j].of(vectors), chain.down(j, stacked)], axis=2)
        product = times(stacked, self.fronts)
        parts = []
        for j, run in enumerate(chain.runs[:-1]):
            parts.append(product[:, :, : run.k])
            product = chain.up(j, product[:, :, run.k :])
        return _join([*parts, product])

    def factor(self, lambdas: Sequence[Floats]) -> "NestedFactor":
        return NestedFactor(self, lambdas)


class Stage:
    """One factor at the moment of its elimination; a is the number of ancestral columns.

    Its covariance G = Λ(I + Λ'AΛ)⁻¹Λ' is applied as two halves, HH'. Where a level has fewer rows
    than coefficients G is as large as D, and its rounding would swamp what the rows do say.
    """

    def __init__(self, fronts: Floats, root: Floats) -> None:
        k = root.shape[1]
        # (B, k, k, L) A, its cross-products with the inner factors absorbed, and (B, k, a, L) N,
        # the same with its ancestors.
        self.own, self.ancestral = fronts[:, :k, :k], fronts[:, :k, k:]
        core = sandwich(root.mT, self.own)
        core += np.eye(k)[..., None]
        self.half, self.logdet = whiten(core, root)

    def shrink(self, vectors: Floats) -> Floats:
        """`vectors` (B, m, k, L) times G."""
        return times(times(vectors, self.half), flip(self.half))

    @cached_property
    def covariance(self) -> Floats:
        """(B, k, k, L) G."""
        return times(self.half, flip(self.half))

    @cached_property
    def regression(self) -> Floats:
        """(B, k, a, L) GN."""
        return flip(self.shrink(flip(self.ancestral)))


class NestedFactor:
    """A chain factorised at one Λ for each block."""

    def __init__(self, gram: NestedGram, lambdas: Sequence[Floats]) -> None:
        self.chain = gram.chain
        fronts = gram.fronts
        self.stages = [Stage(fronts, lambdas[0])]
        self.logdet = self.stages[0].logdet
        for j, root in enumerate(lambdas[1:]):
            stage, k = self.stages[j], self.chain.runs[j].k
            left = fronts[:, k:, k:] - times(flip(stage.ancestral), stage.regression)
            fronts = self.chain.up(j, left)
            self.stages.append(Stage(fronts, root))
            self.logdet = self.logdet + self.stages[-1].logdet

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        chain, last = self.chain, len(self.chain.parents)
        reduced = [run.of(rhs) for run in chain.runs]
        absorbed = None
        for j, stage in enumerate(self.stages[:-1]):
            passed = times(reduced[j], stage.regression)
            if absorbed is not None:
                passed += absorbed[:, :, chain.runs[j].k :]
            absorbed = chain.up(j, passed)
            reduced[j + 1] = reduced[j + 1] - absorbed[:, :, : chain.runs[j + 1].k]
        effects: list[Floats] = []
        scores: list[Floats] = []
        above: list[Floats] = []
        for j in range(last, -1, -1):
            stage, rest = self.stages[j], reduced[j]
            if j < last:
                above = [chain.down(j, np.concatenate([effects[0], *above], axis=2))]
                rest = rest - times(above[0], flip(stage.ancestral))
            effects.insert(0, stage.shrink(rest))
            scores.insert(0, rest - times(effects[0], stage.own))
        return _join(effects), _join(scores)

    @cached_property
    def _covariances(self) -> list[Floats]:
        """Σ on the fronts of each block, from the outermost inwards."""
        fronts = [self.stages[-1].covariance]
        for j in reversed(range(len(self.chain.parents))):
            stage, above = self.stages[j], self.chain.down(j, fronts[0])
            between = -times(stage.regression, above)
            own = stage.covariance - times(between, flip(stage.regression))
            top = np.concatenate([own, between], axis=2)
            bottom = np.concatenate([flip(between), above], axis=2)
            fronts.insert(0, np.concatenate([top, bottom], axis=1))
        return fronts

    def traces(self) -> list[Floats]:
        """For each block, Σ Z'V⁻¹Z over its levels."""
        traces = []
        for j, stage in enumerate(self.stages):
            explained = times(stage.own, stage.half)
            blocks = stage.own - times(explained, flip(explained))
            if j < len(self.chain.parents):
                left = stage.ancestral - times(stage.own, stage.regression)
                above = self.chain.down(j, self._covariances[j + 1])
                blocks -= times(times(left, above), flip(left))
            traces.append(blocks.sum(axis=-1))
        return traces

    def level_covariance(self, inner: int, outer: int) -> Floats:
        """(B, k₁, k₂, L₁): Σ between each level of a block and its ancestor in another."""
        runs = self.chain.runs
        start = sum(run.k for run in runs[inner:outer])
        return self._covariances[inner][:, : runs[inner].k, start : start + runs[outer].k]

    def row_covariance(self, inner: int, outer: int) -> Floats:
        return self.level_covariance(inner, outer).take(self.chain.blocks[inner].codes, axis=-1)
