"""Dense blocks of C. Groups with the same pattern of positions share one factorisation."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats, Ints
from r2mixed.engine.algebra.dense import inverse_root, square
from r2mixed.engine.forms.residual.correlations import CorrelationForm

_ADVICE = "Name smaller groups after the | of its form. corAR1 and corCAR1 have no such limit."


@dataclass(frozen=True, eq=False)
class Stack:
    """P patterns of s rows, each of which occurs G times."""

    rows: Ints  # (P, G, s)
    cells: Ints  # (P, s, s) the place of each pair's separation among the distinct ones


def _alike(form: CorrelationForm) -> Iterator[tuple[Ints, Floats]]:
    """The rows (P, G, s) and the positions (P, s, d) of each stack."""
    codes, positions = form.part.codes, form.part.positions
    order, sizes = np.lexsort((*positions.T[::-1], codes)), np.bincount(codes)
    firsts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes):
        rows = order[firsts[sizes == size, None] + np.arange(size)]
        places = positions[rows] - form.stationary * positions[rows[:, :1]]
        patterns, kinds, counts = np.unique(places, axis=0, return_inverse=True, return_counts=True)
        by_kind = np.argsort(kinds.ravel(), kind="stable")
        for count in np.unique(counts):
            chosen = by_kind[counts[kinds.ravel()[by_kind]] == count]
            yield rows[chosen].reshape(-1, count, size), patterns[counts == count]


class Patterns:
    def __init__(self, form: CorrelationForm) -> None:
        self.form, self.n = form, len(form.part.codes)
        what = f"rows in one block of {form.part.kind}"
        limits.check_limit(np.bincount(form.part.codes).max(), limits.RESIDUAL_BLOCK, what, _ADVICE)
        found = list(_alike(form))
        pairs = sum(len(rows) * rows.shape[2] ** 2 for rows, _ in found)
        self.cells = pairs * (4 + form.count)
        what = f"cells in the blocks of {form.part.kind}"
        limits.check_limit(2 * self.cells, limits.MATRIX_CELLS, what, _ADVICE)
        separations = [form.separations(positions) for _, positions in found]
        distinct = np.unique(np.concatenate([each.ravel() for each in separations]))
        self.occurring = self.apart = distinct[1:]
        self.stacks = [
            Stack(rows, np.searchsorted(distinct, each))
            for (rows, _), each in zip(found, separations, strict=True)
        ]

    def blocks(self, values: Floats, diagonal: float) -> list[Floats]:
        """For each stack (..., P, s, s), from `values` (..., U) at the distinct separations."""
        padded = np.insert(values, 0, diagonal, axis=-1)
        return [padded.take(stack.cells, axis=-1) for stack in self.stacks]

    def scatter(self, parts: Iterable[Floats]) -> Floats:
        """(..., n) from each stack's (..., P, G, s) or (..., P, 1, s)."""
        parts = list(parts)
        rows = np.empty((*parts[0].shape[:-3], self.n))
        for stack, part in zip(self.stacks, parts, strict=True):
            rows[..., stack.rows] = part
        return rows

    def apply(self, blocks: Iterable[Floats], rows: Floats) -> Floats:
        """Each stack's `blocks` (..., P, s, s) times `rows` (..., c, n)."""
        pairs = zip(self.stacks, blocks, strict=True)
        return self.scatter(rows.take(s.rows, -1) @ b.mT[..., None, :, :, :] for s, b in pairs)

    def at(self, free: Floats) -> "DenseCorrelation":
        return DenseCorrelation(self, free)


class DenseCorrelation:
    def __init__(self, patterns: Patterns, free: Floats) -> None:
        self.patterns, self.free = patterns, free
        self.blocks = patterns.blocks(patterns.form.at(free, patterns.apart), 1)
        self.roots, self.inverses = [], []  # T, with T'T = C⁻¹
        for blocks in self.blocks:
            root = inverse_root(blocks.reshape(-1, *blocks.shape[2:]).copy())[0]
            self.roots.append(root.reshape(blocks.shape))
            self.inverses.append(square(root).reshape(blocks.shape))

    @cached_property
    def _changes(self) -> list[Floats]:
        """For each stack (B, m, P, s, s), the derivatives of C."""
        return self.patterns.blocks(self.patterns.form.slopes(self.free, self.patterns.apart), 0)

    @property
    def logdets(self) -> Floats:
        return self.patterns.scatter(
            -2 * np.log(root.diagonal(0, 2, 3))[:, :, None] for root in self.roots
        )

    @property
    def diagonal(self) -> Floats:
        return self.patterns.scatter(each.diagonal(0, 2, 3)[:, :, None] for each in self.inverses)

    def solve(self, rows: Floats) -> Floats:
        return self.patterns.apply(self.inverses, rows)

    def times(self, rows: Floats) -> Floats:
        return self.patterns.apply(self.blocks, rows)

    def whiten(self, rows: Floats) -> Floats:
        return self.patterns.apply(self.roots, rows)

    def colour(self, rows: Floats) -> Floats:
        return self.times(self.patterns.apply((root.mT for root in self.roots), rows))

    def moved(self, rows: Floats) -> Floats:
        changed = self.patterns.apply(self._changes, self.solve(rows)[:, None])
        return -self.patterns.apply((inverse[:, None] for inverse in self.inverses), changed)

    def slopes(self, left: Floats, right: Floats) -> Floats:
        count, total = len(self.free), np.zeros(self.free.shape)
        solved = self.solve(left), self.solve(right)
        for stack, changes in zip(self.patterns.stacks, self._changes, strict=True):
            shape = (count, len(stack.rows), -1, stack.rows.shape[2])
            one, two = (rows.take(stack.rows, -1).swapaxes(1, 2).reshape(shape) for rows in solved)
            total -= np.einsum("bmpij,bpij->bm", changes, one.mT @ two)
        return total

    @property
    def traces(self) -> Floats:
        pairs = zip(self._changes, self.inverses, strict=True)
        return self.patterns.scatter(np.vecdot(c, i[:, None])[..., None, :] for c, i in pairs)

    def entrywise(self, rows: Floats) -> Floats:
        return self.patterns.apply(map(np.multiply, self.blocks, self.inverses), rows)

    @property
    def second_traces(self) -> Floats:
        count, m = self.free.shape
        total = np.zeros((count, m, m))
        for stack, root, changes in zip(
            self.patterns.stacks, self.roots, self._changes, strict=True
        ):
            white = (root[:, None] @ changes @ root.mT[:, None]).reshape(count, m, -1)
            total += stack.rows.shape[1] * white @ white.mT
        return total
