"""Terms whose levels are independent, or have a covariance K with a sparse inverse.

With b = Λu the equations for u have the matrix C = Λ'Z'WZΛ + K⁻¹, whose pattern is the same for
every Λ and W. It is ordered once, with a node for each level of each term.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, combinations_with_replacement

import numpy as np
import scipy

from r2mixed import progress
from r2mixed.arrays import Floats, Ints
from r2mixed.design import Kernel
from r2mixed.engine.algebra.blocks import Block, cell_sums
from r2mixed.engine.algebra.grouped import Columns
from r2mixed.engine.algebra.interface import Run
from r2mixed.engine.algebra.levels import flip
from r2mixed.engine.algebra.sparse.cholesky import Cholesky
from r2mixed.engine.algebra.sparse.fronts import Fronts
from r2mixed.engine.algebra.sparse.ordering import eliminate

# Scores and traces are divided by the lengths of Λ's axes. All that they divide is proportional to
# those lengths, with no cancellation, so a length of zero can be this instead. Its square is lost
# in rounding.
_SHORTEST = 1e-12


@dataclass(frozen=True, eq=False)
class Pair:
    """The pairs of levels of two terms that share a row; within one term, all its levels."""

    one: Ints  # (pairs,) the level of the first term
    two: Ints
    of_rows: Ints  # (n,)

    @classmethod
    def find(cls, first: Block, second: Block) -> Pair:
        if first is second:
            return cls(np.arange(first.run.levels), np.arange(first.run.levels), first.codes)
        keys = first.codes * second.run.levels + second.codes
        keys, of_rows = np.unique(keys, return_inverse=True)
        return cls(*np.divmod(keys, second.run.levels), of_rows)


def _positions(run: Run, levels: Ints) -> Ints:
    """(k, len(levels)): where these levels' effects stand in a vector of effects."""
    return run.start + run.levels * np.arange(run.k)[:, None] + levels


def _turned(left: Floats, blocks: Floats, right: Floats) -> Floats:
    """left · block · right' for each of `blocks` (k₁, k₂, pairs)."""
    if left.size == right.size == 1:
        return left * right * blocks
    return right @ (left @ blocks.reshape(len(blocks), -1)).reshape(blocks.shape)


class SparseStructure:
    """Z for any terms without a dense kernel. Nothing large is made before the first factor."""

    def __init__(self, terms: Sequence[Columns], kernels: Sequence[Kernel | None]) -> None:
        *starts, self.size = accumulate((len(t.values) * t.levels for t in terms), initial=0)
        self.runs = [Run(s, len(t.values), t.levels) for s, t in zip(starts, terms, strict=True)]
        self.blocks = [Block(t.codes, t.values, r) for t, r in zip(terms, self.runs, strict=True)]
        self.kernels = kernels
        self.precisions = [kernel.precision if kernel else None for kernel in kernels]
        self.pairs = {
            (i, j): Pair.find(self.blocks[i], self.blocks[j])
            for i, j in combinations_with_replacement(range(len(terms)), 2)
        }
        *firsts, count = accumulate((term.levels for term in terms), initial=0)
        nodes = [
            np.tile(first + np.arange(run.levels), run.k)
            for first, run in zip(firsts, self.runs, strict=True)
        ]
        self.fronts = Fronts(eliminate(self._graph(firsts, count)), np.concatenate(nodes))
        entries = sum(
            self.runs[i].k * self.runs[j].k * len(p.one) for (i, j), p in self.pairs.items()
        )
        self.footprint = self.fronts.cells + 3 * self.fronts.kept + 3 * entries

    def _graph(self, firsts: Sequence[int], count: int) -> scipy.sparse.csr_array:
        edges = [(firsts[i] + p.one, firsts[j] + p.two) for (i, j), p in self.pairs.items()]
        for first, precision in zip(firsts, self.precisions, strict=True):
            if precision:
                one, two = np.array(precision.matrix.nonzero(), dtype=np.intp)
                edges.append((first + one, first + two))
        one, two = np.concatenate(edges, axis=1)
        half = scipy.sparse.csr_array(
            (np.ones(len(one), dtype=bool), (one, two)), shape=(count, count)
        )
        return scipy.sparse.csr_array(half + half.T)

    @cached_property
    def places(self) -> dict[tuple[int, int], Ints]:
        """For each two terms (k₁, k₂, pairs): the cells of their entries of C."""
        return {
            (i, j): self.fronts.locate(
                _positions(self.runs[i], pair.one)[:, None], _positions(self.runs[j], pair.two)
            )
            for (i, j), pair in self.pairs.items()
        }

    @cached_property
    def prior(self) -> tuple[Ints, Floats]:
        """The cells and the entries of the K⁻¹ in C."""
        cells, values = [], []
        for run, precision in zip(self.runs, self.precisions, strict=True):
            lower = scipy.sparse.tril(
                precision.matrix if precision else scipy.sparse.eye_array(run.levels)
            )
            lower.eliminate_zeros()
            one, two = np.array([lower.row, lower.col], dtype=np.intp)
            cells.append(self.fronts.locate(_positions(run, one), _positions(run, two)))
            values.append(np.tile(lower.data, run.k))
        return np.concatenate(cells, axis=None), np.concatenate(values)

    @cached_property
    def matrix(self) -> scipy.sparse.csr_array:
        """(n, q) Z."""
        columns = np.concatenate([block.positions() for block in self.blocks]).T
        values = np.concatenate([block.values for block in self.blocks]).T
        starts = np.arange(0, values.size + 1, values.shape[1])
        return scipy.sparse.csr_array(
            (values.ravel(), columns.ravel(), starts), (len(values), self.size)
        )

    def cross(self, rows: Floats) -> Floats:
        return _each(self.matrix.T, rows)

    def expand(self, effects: Floats) -> Floats:
        return _each(self.matrix, effects)

    def gram(self, weights: Floats) -> SparseGram:
        return SparseGram(self, weights)

    def correlate(self, term: int, scores: Floats) -> Floats:
        kernel = self.kernels[term]
        return scores if kernel is None else kernel.times(scores)

    def by_level(self, term: int, effects: Floats) -> Floats:
        return self.runs[term].of(effects)


def _each(matrix: scipy.sparse.csr_array | scipy.sparse.csc_array, vectors: Floats) -> Floats:
    """`matrix` (i, j) times each of `vectors` (..., j)."""
    products = np.empty((*vectors.shape[:-1], matrix.shape[0]))
    for index in np.ndindex(vectors.shape[:-1]):
        products[index] = matrix @ vectors[index]
    return products


class SparseGram:
    """Z'WZ, as a block for each pair of levels that share a row."""

    def __init__(self, structure: SparseStructure, weights: Floats) -> None:
        self.structure, self.weights, blocks = structure, weights, structure.blocks
        self.sums = {
            (i, j): cell_sums(p.of_rows, len(p.one), blocks[i].values, blocks[j].values, weights)
            for (i, j), p in structure.pairs.items()
        }

    def multiply(self, vectors: Floats) -> Floats:
        matrix = self.structure.matrix
        count = max(len(vectors), len(self.weights))
        products = np.empty((count, *vectors.shape[1:]))
        for b, j in np.ndindex(products.shape[:2]):
            rows = matrix @ vectors[b % len(vectors), j]
            products[b, j] = matrix.T @ (self.weights[b % len(self.weights)] * rows)
        return products

    def factor(self, lambdas: Sequence[Floats]) -> SparseFactor:
        replicates = []
        for b in range(max(len(lambdas[0]), len(self.weights))):
            sums = {key: values[b % len(values)] for key, values in self.sums.items()}
            replicates.append(_Replicate(self.structure, sums, [r[b % len(r)] for r in lambdas]))
        return SparseFactor(replicates)


@dataclass(frozen=True, eq=False)
class _Root:
    """One Λ (k, k), laid along its principal axes."""

    exact: Floats
    regular: Floats  # with no axis of length zero
    inverse: Floats  # of `regular`

    @classmethod
    def of(cls, root: Floats) -> _Root:
        if not np.isfinite(root).all():
            return cls(root * np.nan, root * np.nan, root * np.nan)
        axes, lengths, _ = np.linalg.svd(root)
        raised = np.maximum(lengths, _SHORTEST)
        return cls(axes * lengths, axes * raised, (axes / raised).T)


class _Replicate:
    """A `Factor` without the leading axis."""

    def __init__(
        self,
        structure: SparseStructure,
        sums: dict[tuple[int, int], Floats],
        lambdas: Sequence[Floats],
    ) -> None:
        progress.step(0)
        self.structure, self.sums = structure, sums
        self.roots = roots = [_Root.of(root) for root in lambdas]
        cells = np.zeros(structure.fronts.cells)
        for (i, j), places in structure.places.items():
            cells[places] = _turned(roots[i].regular.T, sums[i, j], roots[j].regular.T)
        np.add.at(cells, *structure.prior)
        self.cholesky = Cholesky(structure.fronts, cells)
        pairs = zip(structure.runs, structure.precisions, strict=True)
        self.logdet = self.cholesky.logdet - sum(run.k * p.logdet for run, p in pairs if p)

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        terms = list(zip(self.structure.runs, self.roots, self.structure.precisions, strict=True))
        effects, scores = np.empty(rhs.shape), np.empty(rhs.shape)
        for run, root, _ in terms:
            run.of(scores)[:] = root.regular.T @ run.of(rhs)
        spherical = np.ascontiguousarray(self.cholesky.solve(scores))
        for run, root, precision in terms:
            part = run.of(spherical)
            run.of(effects)[:] = root.exact @ part
            run.of(scores)[:] = root.inverse.T @ (
                _each(precision.matrix, part) if precision else part
            )
        return effects, scores

    @cached_property
    def _inverse(self) -> dict[tuple[int, int], Floats]:
        """C⁻¹ on the pattern of Z'WZ."""
        cells = self.cholesky.inverse()
        return {key: cells.take(places) for key, places in self.structure.places.items()}

    def traces(self) -> list[Floats]:
        """A term's trace times its Λ is the sum over its levels of Z'WZΛC⁻¹."""
        totals = [np.zeros((run.k, run.k)) for run in self.structure.runs]
        for (i, j), inverse in self._inverse.items():
            products = np.tensordot(self.sums[i, j], inverse, axes=(2, 2))
            totals[i] += np.einsum("abcd,bd->ac", products, self.roots[j].regular)
            if i != j:
                totals[j] += np.einsum("abcd,ac->bd", products, self.roots[i].regular)
        traces = [total @ root.inverse for total, root in zip(totals, self.roots, strict=True)]
        return [(trace + trace.T) / 2 for trace in traces]

    def covariance(self, first: int, second: int) -> Floats:
        """(k₁, k₂, pairs) Σ."""
        inverse = self._inverse[first, second]
        return _turned(self.roots[first].exact, inverse, self.roots[second].exact)


class SparseFactor:
    """V factorised for each replicate in turn."""

    def __init__(self, replicates: Sequence[_Replicate]) -> None:
        self.replicates, self.structure = replicates, replicates[0].structure
        self.logdet = np.array([replicate.logdet for replicate in replicates])

    def solve(self, rhs: Floats) -> tuple[Floats, Floats]:
        count = max(len(rhs), len(self.replicates))
        effects, scores = np.empty((2, count, *rhs.shape[1:]))
        for b in range(count if rhs.size else 0):
            replicate = self.replicates[b % len(self.replicates)]
            effects[b], scores[b] = replicate.solve(rhs[b % len(rhs)])
        return effects, scores

    def traces(self) -> list[Floats]:
        found = [replicate.traces() for replicate in self.replicates]
        return [np.array(term) for term in zip(*found, strict=True)]

    def level_covariance(self, term: int) -> Floats:
        return np.array([replicate.covariance(term, term) for replicate in self.replicates])

    def row_covariance(self, first: int, second: int) -> Floats:
        if first > second:
            return flip(self.row_covariance(second, first))
        by_pair = np.array([replicate.covariance(first, second) for replicate in self.replicates])
        return by_pair.take(self.structure.pairs[first, second].of_rows, axis=-1)
