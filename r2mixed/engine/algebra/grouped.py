"""The structure of terms with independent levels: the order of elimination, and terms in blocks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, Ints, parent_levels, sum_by
from r2mixed.engine.algebra.blocks import Block
from r2mixed.engine.algebra.coupling import Cells
from r2mixed.engine.algebra.crossed import CrossedFactor, CrossedGram
from r2mixed.engine.algebra.interface import Run, Weights
from r2mixed.engine.algebra.levels import flip
from r2mixed.engine.algebra.nested import Chain, NestedFactor, NestedGram

# A coupling is held sparse when it has more cells than this and few of them are filled.
SPARSE_CELLS = 100_000
SPARSE_FILL = 0.1


@dataclass(frozen=True, eq=False)
class Columns:
    """One term as arrays. Every level occurs."""

    codes: Ints  # (n,)
    levels: int
    values: Floats  # (k, n)


@dataclass(eq=False)
class _Grouping:
    """The terms that share a grouping factor."""

    codes: Ints
    levels: int
    terms: list[int]
    k: int

    @property
    def size(self) -> int:
        return self.k * self.levels


def _groupings(terms: Sequence[Columns]) -> list[_Grouping]:
    """The distinct factors, the one with the most effects first."""
    found: list[_Grouping] = []
    for position, term in enumerate(terms):
        same = (g for g in found if g.levels == term.levels and np.array_equal(g.codes, term.codes))
        grouping = next(same, None)
        if grouping is None:
            found.append(grouping := _Grouping(term.codes, term.levels, [], 0))
        grouping.terms.append(position)
        grouping.k += len(term.values)
    return sorted(found, key=lambda grouping: -grouping.size)


def _longest_chain(groupings: Sequence[_Grouping]) -> tuple[list[_Grouping], list[Ints]]:
    """The nested factors that hold the most effects, innermost first, and their parent maps."""
    best: list[tuple[list[_Grouping], list[Ints]]] = []  # the best chain from each factor outwards
    for inner in sorted(groupings, key=lambda grouping: grouping.levels):
        chains: list[tuple[list[_Grouping], list[Ints]]] = [([inner], [])]
        for chain, maps in best:
            parents = parent_levels(inner.codes, inner.levels, chain[0].codes)
            if parents is not None:
                chains.append(([inner, *chain], [parents, *maps]))
        best.append(max(chains, key=lambda found: _size(found[0])))
    return max(best, key=lambda found: _size(found[0]))


def _size(groupings: Sequence[_Grouping]) -> int:
    return sum(grouping.size for grouping in groupings)


def _prefers_sparse(groupings: Sequence[_Grouping], chain: Sequence[_Grouping]) -> bool:
    """Whether to eliminate the largest factor alone, coupled sparsely to all the others."""
    first, others = groupings[0], groupings[1:]
    crossed = _size(groupings) - _size(chain)
    cells = _size(chain) * crossed
    if cells <= SPARSE_CELLS:
        return False
    filled = sum(min(len(g.codes), first.levels * g.levels) * g.k for g in others)
    sparse_cost, dense_cost = _size(others) ** 3, crossed**3 + cells * (6 * crossed + 500)
    return filled < SPARSE_FILL * first.levels * _size(others) and sparse_cost < dense_cost


class GroupedStructure:
    """Z for any number of nested and crossed factors."""

    def __init__(self, terms: Sequence[Columns]) -> None:
        groupings = _groupings(terms)
        nested, parents = _longest_chain(groupings)
        sparse = _prefers_sparse(groupings, nested)
        if sparse:
            nested, parents = groupings[:1], []
        crossed = [grouping for grouping in groupings if grouping not in nested]
        width = _size(crossed)
        coupled = 0 if sparse else width * _size(nested)

        self.blocks: list[Block] = []
        places: dict[int, tuple[int, slice, Run]] = {}
        self.size = 0
        for grouping in nested + crossed:
            first = 0
            for position in grouping.terms:
                k = len(terms[position].values)
                run = Run(self.size + first * grouping.levels, k, grouping.levels)
                places[position] = (len(self.blocks), slice(first, first + k), run)
                first += k
            parts = [terms[position].values for position in grouping.terms]
            values = parts[0] if len(parts) == 1 else np.concatenate(parts)
            self.blocks.append(Block(grouping.codes, values, Run(self.size, first, run.levels)))
            self.size += grouping.size
        # For each term: its block, and its coefficients within that block.
        self.places = [places[position][:2] for position in range(len(terms))]
        self.runs = [places[position][2] for position in range(len(terms))]
        self.chain = Chain(tuple(self.blocks[: len(nested)]), tuple(parents))
        self.crossed = self.blocks[len(nested) :]
        self.cells = Cells.find(self.blocks[0], self.crossed) if sparse else None
        fronts = sum(grouping.k for grouping in nested) ** 2 * nested[0].levels
        self.footprint = 6 * fronts + 4 * coupled + 4 * width**2
        # The order of the dense block, and the number of cells that join it to the chain.
        self.width, self.coupled = width, coupled

    def cross(self, rows: Floats) -> Floats:
        parts = [
            sum_by(block.codes, block.run.levels, rows * column)
            for block in self.blocks
            for column in block.values
        ]
        return np.concatenate(parts, axis=-1)

    def expand(self, effects: Floats) -> Floats:
        rows = np.zeros((*effects.shape[:-1], len(self.blocks[0].codes)))
        for block in self.blocks:
            for j, column in enumerate(block.values):
                rows += block.run.of(effects)[..., j, :].take(block.codes, axis=-1) * column
        return rows

    def gram(self, weights: Weights) -> "GroupedGram":
        if self.crossed:
            return GroupedGram(self, CrossedGram(self.chain, self.crossed, self.cells, weights))
        return GroupedGram(self, NestedGram(self.chain, weights))

    def correlate(self, term: int, scores: Floats) -> Floats:
        return scores

    def by_level(self, term: int, effects: Floats) -> Floats:
        return self.runs[term].of(effects)


@dataclass(frozen=True, eq=False)
class GroupedGram:
    """Z'WZ, taking Λ by term."""

    structure: GroupedStructure
    by_block: NestedGram | CrossedGram

    def multiply(self, vectors: Floats) -> Floats:
        return self.by_block.multiply(vectors)

    def factor(self, lambdas: Sequence[Floats]) -> "GroupedFactor":
        count = len(lambdas[0])
        roots = [np.zeros((count, block.run.k, block.run.k)) for block in self.structure.blocks]
        for (block, columns), root in zip(self.structure.places, lambdas, strict=True):
            roots[block][:, columns, columns] = root
        return GroupedFactor(self.structure.places, self.by_block.factor(roots))


@dataclass(frozen=True, eq=False)
class GroupedFactor:
    """A factor, answering by term."""

    places: Sequence[tuple[int, slice]]
    by_block: NestedFactor | CrossedFactor

    @property
    def logdet(self) -> Floats:
        return self.by_block.logdet

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        return self.by_block.solve(rhs)

    def traces(self) -> list[Floats]:
        traces = self.by_block.traces()
        return [traces[block][:, columns, columns] for block, columns in self.places]

    def level_covariance(self, term: int) -> Floats:
        block, columns = self.places[term]
        return self.by_block.level_covariance(block, block)[:, columns, columns]

    def row_covariance(self, first: int, second: int) -> Floats:
        (inner, rows), (outer, columns) = self.places[first], self.places[second]
        if inner > outer:
            return flip(self.row_covariance(second, first))
        return self.by_block.row_covariance(inner, outer)[:, rows, columns]
