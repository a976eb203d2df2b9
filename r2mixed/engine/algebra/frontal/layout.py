"""Which effects each cluster reaches, and where their products stand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import scipy

from r2mixed import limits
from r2mixed.arrays import Bools, Floats, Ints, parent_levels, sum_by
from r2mixed.design import RandomTerm
from r2mixed.engine.algebra.bases import Basis
from r2mixed.engine.algebra.interface import Run

_GROWTH = 1.3  # of the fronts' order, from one stack to the next
_FEW_CELLS = 20_000  # fronts that hold no more in all make one stack


@dataclass(frozen=True, eq=False)
class Reach:
    """The distinct effects that the rows of each cluster reach, in order."""

    counts: Ints  # (C,)
    table: Ints  # (C, most) their positions, then the spare one
    places: Ints  # (w, n) where each of a row's effects stands in its cluster's

    @classmethod
    def find(cls, codes: Ints, positions: Ints, spare: int) -> Reach:
        keys, inverse = np.unique(codes * spare + positions, return_inverse=True)
        clusters, effects = np.divmod(keys, spare)
        counts = np.bincount(clusters, minlength=codes.max() + 1)
        places = np.arange(len(keys)) - (np.cumsum(counts) - counts)[clusters]
        table = np.full((len(counts), counts.max()), spare)
        table[clusters, places] = effects
        return cls(counts, table, places[inverse].reshape(positions.shape))


@dataclass(frozen=True, eq=False)
class Division:
    """The clusters of one grouping factor."""

    codes: Ints  # (n,)
    nested: Bools  # (w,) which of a row's effects are its cluster's own
    own: Reach
    shared: Reach
    outer: Ints  # (t,) the positions of all shared effects

    @property
    def work(self) -> float:
        return float(
            ((self.own.counts + self.shared.counts + 0.0) ** 3).sum() + len(self.outer) ** 3
        )


@dataclass(frozen=True, eq=False)
class Stack:
    """Clusters whose fronts have one shape."""

    own: Ints  # (C, r) positions among the effects
    shared: Ints  # (C, s) positions among the t shared effects; the spare one is t
    lookup: Ints  # (C or 1, r, r) the cell of the terms' covariances for each pair of `own`
    span: slice  # of its fronts, among the cells of all

    def fronts(self, cells: Floats) -> Floats:
        """The view (B, C, r + s, r + s) of `cells`."""
        order = self.own.shape[1] + self.shared.shape[1]
        return cells[:, self.span].reshape(len(cells), len(self.own), order, order)


class Fronts:
    """Z as a sparse matrix, and the place of each product of two of its entries in the fronts."""

    def __init__(self, terms: Sequence[RandomTerm], bases: Sequence[Basis]) -> None:
        shapes = [(len(term.columns), len(term.levels)) for term in terms]
        *starts, self.size = accumulate((k * levels for k, levels in shapes), initial=0)
        self.runs = [Run(start, *shape) for start, shape in zip(starts, shapes, strict=True)]
        # The cells of all terms' covariances lie in a row, and end in one that is always zero.
        self.corners = list(accumulate((k * k for k, _ in shapes), initial=0))
        each = [
            run.start + run.levels * basis.columns + term.codes
            for run, term, basis in zip(self.runs, terms, bases, strict=True)
        ]
        ends = list(accumulate(map(len, each), initial=0))
        self.slots = list(map(slice, ends, ends[1:]))  # each term's, among a row's w entries
        self.positions = np.concatenate(each)
        pairs = len(self.positions) * self.positions.size
        limits.check_limit(4 * pairs, limits.MATRIX_CELLS, "products of random columns")
        self.entries = np.concatenate([basis.entries for basis in bases])
        rows = np.broadcast_to(np.arange(self.entries.shape[1]), self.entries.shape)
        self.matrix = scipy.sparse.csr_array(
            (self.entries.ravel(), (self.positions.ravel(), rows.ravel())),
            shape=(self.size, rows.shape[1]),
        )
        self.reached = np.bincount(self.positions.ravel(), minlength=self.size) > 0
        factors = {id(term.codes): term.codes for term in terms}.values()
        self._arrange(min((self._divide(terms, c) for c in factors), key=lambda d: d.work))

    def _divide(self, terms: Sequence[RandomTerm], codes: Ints) -> Division:
        within = [parent_levels(t.codes, len(t.levels), codes) is not None for t in terms]
        nested = np.repeat(within, [span.stop - span.start for span in self.slots])
        own, shared = (Reach.find(codes, self.positions[m], self.size) for m in (nested, ~nested))
        return Division(codes, nested, own, shared, np.unique(self.positions[~nested]))

    def _arrange(self, division: Division) -> None:
        own, shared, outer = division.own, division.shared, division.outer
        advice = "Simplify the terms beside the structured one, or take fewer time points."
        held = int(((own.counts + shared.counts) ** 2).sum()) + len(outer) ** 2
        self.footprint = 8 * held + 4 * self.corners[-1]
        limits.check_factor(self.footprint, advice)
        self.stacks: list[Stack] = []
        corners, widths, orders = (np.zeros_like(own.counts) for _ in range(3))
        self.n_cells, kinds = 0, _kinds(own.counts, shared.counts)
        for kind in np.unique(kinds):
            which = np.flatnonzero(kinds == kind)
            r, s = own.counts[which].max(), shared.counts[which].max()
            corners[which] = self.n_cells + (r + s) ** 2 * np.arange(len(which))
            widths[which], orders[which] = r, r + s
            span = slice(self.n_cells, corners[which[-1]] + (r + s) ** 2)
            effects, above = own.table[which, :r], np.searchsorted(outer, shared.table[which, :s])
            self.stacks.append(Stack(effects, above, self._lookup(effects), span))
            self.n_cells = span.stop
        nothing = np.zeros((1, 0), dtype=np.intp)
        self.top = Stack(outer[None], nothing, self._lookup(outer[None]), slice(0, 0))
        codes, places = division.codes, np.empty_like(self.positions)
        places[division.nested] = own.places
        places[~division.nested] = widths[codes] + shared.places
        cells = corners[codes] + places[:, None] * orders[codes] + places
        self.cells = np.asarray(cells, dtype=np.intp)  # (w, w, n)

    def describe(self, effects: Ints) -> tuple[Ints, Ints, Ints]:
        """The term, column and level of `effects`. The spare one belongs to a further term."""
        starts = np.array([*(run.start for run in self.runs), self.size])
        term = np.searchsorted(starts, effects, side="right") - 1
        levels = np.array([*(run.levels for run in self.runs), 1])
        return term, *np.divmod(effects - starts[term], levels[term])

    def _lookup(self, effects: Ints) -> Ints:
        term, column, level = self.describe(effects)
        first = (
            np.array(self.corners)[term] + column * np.array([*(r.k for r in self.runs), 0])[term]
        )
        owner = level * (len(self.runs) + 1) + term
        together = owner[:, None] == owner[..., None]
        lookup = np.where(together, first[..., None] + column[:, None], self.corners[-1])
        return lookup[:1].copy() if (lookup == lookup[0]).all() else lookup


def _kinds(own: Ints, shared: Ints) -> Ints:
    """A number for each cluster's stack. The largest stay apart, as they are often alike."""
    if len(own) * (own.max() + shared.max()) ** 2 <= _FEW_CELLS:
        return np.zeros_like(own)
    steps = [np.ceil(np.log((n.max() + 4) / (n + 4)) / np.log(_GROWTH)) for n in (own, shared)]
    return np.asarray(steps[0] * 1000 + steps[1], dtype=np.intp)


def add_up(index: Ints, size: int, values: Floats, count: int) -> Floats:
    """(B, size): the sums by `index` (C, ...) of `values` (B, C, ...) over `count` clusters.

    Either may hold one cluster that stands for all.
    """
    if len(index) == 1:
        values = values.sum(axis=1) * (count / values.shape[1])
    else:
        values = np.broadcast_to(values, (len(values), *index.shape))
    if not index.size:
        return np.zeros((len(values), size))
    return sum_by(index.ravel(), size, values.reshape(len(values), -1))
