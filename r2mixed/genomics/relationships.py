"""The additive relationships A of a pedigree, used without being formed.

An animal's value is the mean of its parents' plus a Mendelian sampling of variance d. With P the
matrix of those halves, A = TDT' for T = (I − P)⁻¹. So A⁻¹ is sparse (Henderson 1976), and a product
with A is one pass up the generations and one down (Colleau 2002).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from r2mixed import limits
from r2mixed.arrays import Floats, Ints
from r2mixed.design import Precision
from r2mixed.genomics.ancestry import Ancestry

_CELLS = 2_000_000  # of the columns of A that are held at once
_SIRES = 128  # whose ancestors are traced together
# Selfing halves d in each generation. Below this, A⁻¹ would lose more to rounding than d matters.
_LEAST_SAMPLING = 1e-8


class _Descent:
    """Products with T and A, among animals whose known `parents` (2, L) are among them."""

    def __init__(self, parents: Ints, generations: Ints, sampling: Floats) -> None:
        known, size = parents >= 0, len(generations)
        ends = np.nonzero(known)[1], parents[known]
        self.halves = scipy.sparse.csr_array((np.full(len(ends[0]), 0.5), ends), shape=(size, size))
        self.sampling, upward = sampling, scipy.sparse.csr_array(self.halves.T)
        self._steps = [(rows, self.halves[rows], upward[rows]) for rows in _grouped(generations)]

    def inherit(self, columns: Floats) -> Floats:
        """Overwrite `columns` (L, m) with T times them."""
        for rows, of_parents, _ in self._steps[1:]:
            columns[rows] += of_parents @ columns
        return columns

    def times(self, columns: Floats) -> Floats:
        """Overwrite `columns` (L, m) with A times them."""
        for rows, _, of_offspring in self._steps[-2::-1]:
            columns[rows] += of_offspring @ columns
        columns *= self.sampling[:, None]
        return self.inherit(columns)

    def columns(self, animals: Ints) -> Floats:
        """(L, m) their columns of A."""
        units = np.zeros((len(self.sampling), len(animals)))
        units[animals, np.arange(len(animals))] = 1
        return self.times(units)

    def chunks(self, count: int) -> list[slice]:
        step = max(8, _CELLS // len(self.sampling))
        return [slice(start, start + step) for start in range(0, count, step)]


def _grouped(keys: Ints) -> list[Ints]:
    """The places of each distinct key, in the order of the keys."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1)


def _traced(ancestry: Ancestry, sampling: Floats, animals: Ints) -> tuple[_Descent, Ints]:
    """The descent of these animals and their ancestors alone, and the animals' places in it."""
    found = np.zeros(len(sampling) + 1, dtype=bool)
    found[-1], new = True, np.unique(animals)
    while len(new):
        found[new] = True
        above = ancestry.parents[:, new].ravel()
        new = np.unique(above[~found[above]])
    kept, places = np.flatnonzero(found[:-1]), np.full(len(found), -1)
    places[kept] = np.arange(len(kept))
    parents = places[ancestry.parents[:, kept]]
    return _Descent(parents, ancestry.generations[kept], sampling[kept]), places[animals]


def _between_mates(ancestry: Ancestry, sampling: Floats, mates: Ints) -> Floats:
    """(m,) A between the `mates` (2, m), from the columns of whichever side has fewer animals."""
    sires, dams = sorted(mates, key=lambda side: len(np.unique(side)))
    found, ranks = np.empty(len(sires)), np.unique(sires, return_inverse=True)[1]
    for pairs in _grouped(ranks // _SIRES):
        descent, (own, others) = _traced(ancestry, sampling, np.array([sires[pairs], dams[pairs]]))
        distinct, which = np.unique(own, return_inverse=True)
        for chunk in descent.chunks(len(distinct)):
            here = (chunk.start <= which) & (which < chunk.stop)
            columns = descent.columns(distinct[chunk])
            found[pairs[here]] = columns[others[here], which[here] - chunk.start]
    return found


@dataclass(frozen=True, eq=False)
class Relationships:
    """A, as the kernel of a term whose levels are all the animals of a pedigree."""

    name: str
    ancestry: Ancestry
    inbreeding: Floats  # (L,) F
    sampling: Floats  # (L,) d
    origin = "pedigree"

    @classmethod
    def of(cls, ancestry: Ancestry) -> Relationships:
        """An animal's F is half the relationship of its parents, which needs only earlier F."""
        inbreeding, sampling = np.zeros((2, len(ancestry.ids)))
        for young in _grouped(ancestry.generations):
            parents = ancestry.parents[:, young]
            if (both := (parents >= 0).all(axis=0)).any():
                inbreeding[young[both]] = _between_mates(ancestry, sampling, parents[:, both]) / 2
            passed = ((1 + inbreeding[parents]) * (parents >= 0)).sum(axis=0) / 4
            sampling[young] = np.maximum(1 - passed, _LEAST_SAMPLING)
        return cls("", ancestry, np.minimum(inbreeding, 1), sampling)

    @cached_property
    def _descent(self) -> _Descent:
        return _Descent(self.ancestry.parents, self.ancestry.generations, self.sampling)

    @cached_property
    def diagonal(self) -> Floats:
        return 1 + self.inbreeding

    @cached_property
    def precision(self) -> Precision:
        """(I − P)'D⁻¹(I − P)."""
        steps = scipy.sparse.eye_array(len(self.sampling)) - self._descent.halves
        matrix = scipy.sparse.csr_array(
            steps.T @ (scipy.sparse.diags_array(1 / self.sampling) @ steps)
        )
        return Precision(matrix, -float(np.log(self.sampling).sum()))

    def times(self, vectors: Floats) -> Floats:
        columns = np.array(vectors.reshape(-1, len(self.sampling)).T, dtype=float, order="C")
        return self._descent.times(columns).T.reshape(vectors.shape)

    def draw(self, normals: Floats) -> Floats:
        samplings = normals.reshape(-1, len(self.sampling)) * np.sqrt(self.sampling)
        return self._descent.inherit(samplings.T.copy()).T.reshape(normals.shape)

    def block(self, rows: Ints | None = None, columns: Ints | None = None) -> Floats:
        rows = np.arange(len(self.sampling)) if rows is None else rows
        columns = rows if columns is None else columns
        cells, advice = len(rows) * len(columns), "Take fewer animals."
        limits.check_limit(cells, limits.MATRIX_CELLS, "relationships to write out", advice)
        descent, places = _traced(self.ancestry, self.sampling, np.concatenate([rows, columns]))
        block, (rows, columns) = np.empty((len(rows), len(columns))), np.split(places, [len(rows)])
        for chunk in descent.chunks(len(columns)):
            block[:, chunk] = descent.columns(columns[chunk])[rows]
        return block
