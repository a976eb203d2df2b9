"""Z for terms with independent levels, as one block for each grouping factor."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Floats, Ints, sum_by
from r2mixed.engine.algebra.interface import Run, Weights


@dataclass(frozen=True, eq=False)
class Block:
    """The columns of all terms on one grouping factor."""

    codes: Ints  # (n,)
    values: Floats  # (k, n)
    run: Run

    def positions(self) -> Ints:
        """(k, n): where each row's effects stand in a vector of effects."""
        return self.run.start + self.run.levels * np.arange(self.run.k)[:, None] + self.codes


def cell_sums(index: Ints, size: int, left: Floats, right: Floats, weights: Weights) -> Floats:
    """(B, i, j, size): Σ weight · left · right over the rows in each cell of `index` (n,)."""
    sums = np.empty((len(weights), len(left), len(right), size))
    for i, column in enumerate(left):
        weighted = weights * column
        for j, other in enumerate(right):
            mirrored = left is right and j < i
            sums[:, i, j] = sums[:, j, i] if mirrored else sum_by(index, size, weighted * other)
    return sums


def dense_products(first: Sequence[Block], second: Sequence[Block], weights: Weights) -> Floats:
    """(B, q₁, q₂): Z₁'WZ₂ for two lists of blocks."""

    def pair(f: Block, g: Block) -> Floats:
        shape = (f.run.levels, g.run.levels)
        cells = f.codes * shape[1] + g.codes
        sums = cell_sums(cells, shape[0] * shape[1], f.values, g.values, weights)
        by_coefficient = sums.reshape(-1, f.run.k, g.run.k, *shape).swapaxes(2, 3)
        return by_coefficient.reshape(-1, f.run.size, g.run.size)

    rows = [np.concatenate([pair(f, g) for g in second], axis=2) for f in first]
    return np.concatenate(rows, axis=1)
