"""Where the numbers of a multifrontal Cholesky factor lie (Duff and Reid 1983).

A front is a dense square over w unknowns of its own and the r later ones that they meet. Fronts of
one stage are padded to a few shapes, and those of one shape form a stack that numpy takes at once.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy
from numpy.typing import NDArray

from r2mixed.arrays import Floats, Ints
from r2mixed.engine.algebra.sparse.ordering import Tree

_STACK_CELLS = 500_000  # small enough to stay in the processor's cache
_SIZES = np.unique(np.r_[0:9, np.ceil(8 * 1.2 ** np.arange(20))]).astype(np.intp)


@dataclass(frozen=True, eq=False)
class Stack:
    """N fronts of one shape."""

    width: int  # w
    cells: slice  # their place among the cells of all fronts
    own: slice  # the slots of their N × w unknowns
    targets: Ints  # the slots of the later unknowns that any of them meets
    later: Ints  # (N, r) as positions in `targets`
    # (N, r) each: the later unknowns' rows in the parent front, and the first cells of those rows.
    # Padding holds zeros, so it may point anywhere.
    in_parent: Ints
    parent_rows: Ints

    def of(self, cells: Floats) -> Floats:
        """The view (N, w + r, w + r) of the cells of all fronts."""
        count, r = self.later.shape
        return cells[self.cells].reshape(count, self.width + r, self.width + r)

    def parent_cells(self) -> Ints:
        """(N, r, r): where each front's later block lies in its parent."""
        return self.parent_rows[:, :, None] + self.in_parent[:, None]

    @cached_property
    def _pattern(self) -> tuple[NDArray[np.intc], NDArray[np.intc]]:
        count, r = self.later.shape
        columns = self.later.astype(np.intc).repeat(self.width, axis=0).ravel()
        return columns, r * np.arange(count * self.width + 1, dtype=np.intc)

    def matrix(self, values: Floats) -> scipy.sparse.csr_array:
        """(Nw, targets), with `values` (N, w, r) at each front's later unknowns."""
        shape = (len(values) * self.width, len(self.targets))
        return scipy.sparse.csr_array((values.ravel(), *self._pattern), shape=shape)


def _padded(sizes: Ints) -> Ints:
    """Large fronts are few, and keep their size."""
    return np.maximum(_SIZES[np.searchsorted(_SIZES[:-1], sizes)], sizes)


class Fronts:
    """The layout for a `tree`, whose node is `nodes` (q,) for each unknown.

    Unknowns are renumbered into slots, front after front, with spare slots for the padding. The
    sizes are known at once, and the tables of positions are made only when they are used.
    """

    def __init__(self, tree: Tree, nodes: Ints) -> None:
        self._tree, self._nodes = tree, nodes
        widths = _padded(np.bincount(tree.owner[nodes]))
        reaches = _padded(tree.later @ np.bincount(nodes))
        self._order = order = np.lexsort((reaches, widths, tree.stages))
        self._widths, self._sides = widths[order], (widths + reaches)[order]
        self._first_slots = np.r_[0, np.cumsum(self._widths)]
        self._first_cells = np.r_[0, np.cumsum(self._sides**2)]
        self.size, self.cells = int(self._first_slots[-1]), int(self._first_cells[-1])
        self.kept = int(self._widths @ self._sides)  # the numbers of the factor itself
        self.products = float((self._sides**3.0 - reaches[order] ** 3.0).sum())

    @cached_property
    def slots(self) -> Ints:
        """(q,) the slot of each unknown."""
        fronts = np.argsort(self._order)[self._tree.owner[self._nodes]]
        counts, slots = np.bincount(fronts), np.empty_like(fronts)
        shifts = self._first_slots[:-1] - (np.cumsum(counts) - counts)
        slots[np.argsort(fronts, kind="stable")] = shifts.repeat(counts) + np.arange(len(slots))
        return slots

    @cached_property
    def spare(self) -> Ints:
        """The diagonal cells of the spare slots."""
        slots = np.flatnonzero(np.bincount(self.slots, minlength=self.size) == 0)
        return self._cell(slots, slots)

    @cached_property
    def _owners(self) -> Ints:
        """The front of each slot."""
        return np.arange(len(self._widths)).repeat(self._widths)

    @cached_property
    def _later(self) -> tuple[Ints, Ints]:
        """Front × `size` + slot for all later unknowns, ascending; and where each front starts."""
        entries = (np.ones(len(self._nodes), dtype=bool), (self._nodes, self.slots))
        spread = scipy.sparse.csr_array(entries, shape=(len(self._tree.owner), self.size))
        later = scipy.sparse.csr_array(self._tree.later[self._order] @ spread)
        later.sort_indices()
        starts = later.indptr.astype(np.intp)
        fronts = np.arange(len(self._widths)).repeat(np.diff(starts))
        return fronts * self.size + later.indices, starts

    def _row(self, fronts: Ints, slots: Ints) -> Ints:
        """The row of each slot in a front that holds it."""
        keys, starts = self._later
        rows: Ints = slots - self._first_slots[fronts]
        beyond = rows >= self._widths[fronts]
        fronts, slots = fronts[beyond], slots[beyond]
        found = np.searchsorted(keys, fronts * self.size + slots)
        rows[beyond] = self._widths[fronts] + found - starts[fronts]
        return rows

    def _cell(self, one: Ints, two: Ints) -> Ints:
        early, late = np.minimum(one, two), np.maximum(one, two)
        fronts = self._owners[early]
        cells: Ints = self._first_cells[fronts] + early - self._first_slots[fronts]
        return cells + self._row(fronts, late) * self._sides[fronts]

    def locate(self, one: Ints, two: Ints) -> Ints:
        """The cell, in a lower triangle, of each pair of unknowns that the graph joins."""
        return self._cell(self.slots[one], self.slots[two])

    @cached_property
    def stacks(self) -> list[Stack]:
        """In the order of elimination."""
        shapes = np.array([self._tree.stages[self._order], self._widths, self._sides])
        bounds = [0, *(np.flatnonzero(np.diff(shapes).any(axis=0)) + 1), len(self._widths)]
        stacks = []
        for low, high in pairwise(bounds):
            step = max(1, _STACK_CELLS // int(self._sides[low]) ** 2)
            stacks += [self._stack(at, min(at + step, high)) for at in range(low, high, step)]
        return stacks

    def _stack(self, low: int, high: int) -> Stack:
        (keys, starts), width = self._later, int(self._widths[low])
        places = starts[low:high, None] + np.arange(self._sides[low] - width)
        slots = keys[np.minimum(places, starts[low + 1 : high + 1, None] - 1)] % self.size
        parents = np.broadcast_to(self._owners[slots[:, :1]], slots.shape)
        rows = self._row(parents, slots)
        targets, later = np.unique(slots.ravel(), return_inverse=True)
        return Stack(
            width=width,
            cells=slice(self._first_cells[low], self._first_cells[high]),
            own=slice(self._first_slots[low], self._first_slots[high]),
            targets=targets,
            later=later.reshape(slots.shape),
            in_parent=rows,
            parent_rows=self._first_cells[parents] + rows * self._sides[parents],
        )
