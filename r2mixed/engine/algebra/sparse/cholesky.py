"""The Cholesky factor of one sparse matrix: solutions, and the inverse on its own pattern."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine.algebra.dense import inverse_root, square
from r2mixed.engine.algebra.sparse.fronts import Fronts


def _product(left: Floats, right: Floats) -> Floats:
    return left * right if left.shape[2] == 1 else left @ right


def _pivots(blocks: Floats) -> tuple[Floats, float]:
    """The inverses (N, w, w) of the blocks' Cholesky factors, and the sum of ln det."""
    if blocks.shape[1] == 1:
        return 1 / np.sqrt(blocks), float(np.log(blocks).sum())
    lower, logdet = inverse_root(blocks.copy())
    return lower, float(logdet.sum())


class Cholesky:
    """C = LL'. A matrix that is not positive definite gives NaN."""

    def __init__(self, fronts: Fronts, cells: Floats) -> None:
        """`cells` hold C where `fronts` locates it and zeros elsewhere, and are overwritten."""
        self.fronts, self.logdet = fronts, 0.0
        self._blocks: list[tuple[Floats, Floats]] = []  # L₁₁⁻¹ (N, w, w) and L₂₁' (N, w, r)
        cells[fronts.spare] = 1
        for stack in fronts.stacks:
            front, w = stack.of(cells), stack.width
            pivots, logdet = _pivots(front[:, :w, :w])
            panel = np.ascontiguousarray(_product(pivots, front[:, w:, :w].mT))
            self._blocks.append((pivots, panel))
            self.logdet += logdet
            if panel.size:
                left = _product(panel.mT, panel)
                np.subtract(front[:, w:, w:], left, out=left)
                np.add.at(cells, stack.parent_cells().ravel(), left.ravel())
        pairs = zip(fronts.stacks, self._blocks, strict=True)
        self._steps = [(stack, pivots, stack.matrix(panel)) for stack, (pivots, panel) in pairs]

    def solve(self, rhs: Floats) -> Floats:
        """C⁻¹ times each of `rhs` (m, q)."""
        m = len(rhs)
        x = np.zeros((self.fronts.size, m))
        x[self.fronts.slots] = rhs.T
        for stack, pivots, panel in self._steps:
            own = x[stack.own].reshape(len(pivots), stack.width, m)
            own[:] = _product(pivots, own)
            x[stack.targets] -= panel.T @ x[stack.own]
        for stack, pivots, panel in reversed(self._steps):
            x[stack.own] -= panel @ x.take(stack.targets, axis=0)
            own = x[stack.own].reshape(len(pivots), stack.width, m)
            own[:] = _product(pivots.mT, own)
        return x.take(self.fronts.slots, axis=0).T

    def inverse(self) -> Floats:
        """C⁻¹ in the cells of all fronts, by the recurrences of Takahashi et al. (1973)."""
        cells = np.empty(self.fronts.cells)
        for stack, (pivots, panel) in zip(
            self.fronts.stacks[::-1], self._blocks[::-1], strict=True
        ):
            front, w = stack.of(cells), stack.width
            front[:, :w, :w] = pivots**2 if w == 1 else square(pivots)
            if panel.size:
                front[:, w:, w:] = later = cells.take(stack.parent_cells())
                regression = -_product(pivots.mT, panel)
                front[:, :w, w:] = between = regression @ later
                front[:, w:, :w] = between.mT
                front[:, :w, :w] += between @ regression.mT
        return cells
