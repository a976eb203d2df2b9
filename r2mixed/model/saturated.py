"""Least squares on [X Z]: the model in which every random effect is a fixed one.

The factor with the most effects is absorbed cluster by cluster. What is left of X and of the other
factors is one dense matrix of cross-products, whose rank a pivoted Cholesky factor reveals.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy
from scipy.linalg import lapack, solve_triangular

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine import fixed_basis, term_bases
from r2mixed.model.clusters import Clusters, divisions

# A column adds nothing if no more than this part of its sum of squares is new. The first holds
# for columns that are subtracted row by row, the second for differences of cross-products.
_IN_ROWS = 1e-22
_IN_PRODUCTS = 1e-11


class Absorbed:
    """An orthonormal basis, within each cluster, of the columns of the largest factor."""

    def __init__(self, design: Design) -> None:
        self.design, self.root_weights = design, np.sqrt(design.unit_weights)
        self.columns: list[Floats] = []
        self.rank = 0
        self.others: list[tuple[Clusters, Floats]] = []  # columns (n,) of other factors that remain
        found = sorted(divisions(design), key=self._effects, reverse=True)
        if not found:
            return
        self.clusters = found[0]
        for term in self.clusters.terms:
            for column in design.random[term].values.T:
                self._add(column * self.root_weights)
        self.others = [(outer, column) for outer in found[1:] for column in self._new(outer)]

    def _effects(self, clusters: Clusters) -> int:
        return len(clusters) * sum(len(self.design.random[j].columns) for j in clusters.terms)

    def _add(self, column: Floats) -> None:
        rest = self.remove(self.remove(column))  # a second pass restores orthogonality
        before, after = self.clusters.sums(column**2), self.clusters.sums(rest**2)
        new = after > _IN_ROWS * np.maximum(before, before.mean())
        self.rank += int(new.sum())
        self.columns.append(rest * self.clusters.spread(new / np.sqrt(np.where(new, after, 1))))

    def _new(self, outer: Clusters) -> Iterator[Floats]:
        """The columns of another factor, but for those that nesting puts in the span already."""
        bases, holds = term_bases(self.design), outer.holds(self.clusters)
        for term in outer.terms:
            for values in bases[term].values:
                column = values * self.root_weights
                rest = self.remove(column) if holds else column
                if rest @ rest > _IN_PRODUCTS * (column @ column):
                    yield column

    def remove(self, rows: Floats) -> Floats:
        """The part of `rows` (..., n) outside the span."""
        for column in self.columns:
            rows = rows - column * self.clusters.spread(self.clusters.sums(rows * column))
        return rows

    @property
    def width(self) -> int:
        """The order of the dense matrix that remains."""
        return self.design.p + sum(len(clusters) for clusters, _ in self.others)


def _stacked(columns: list[tuple[Clusters, Floats]]) -> scipy.sparse.csr_array:
    """(effects, n): a row for each column in each of its clusters."""
    rows = np.arange(len(columns[0][1]))
    parts = [
        scipy.sparse.csr_array((values, (clusters.codes, rows))) for clusters, values in columns
    ]
    return scipy.sparse.csr_array(scipy.sparse.vstack(parts))


class Saturated:
    """The projection on the span of X and Z, under the prior weights."""

    def __init__(self, design: Design) -> None:
        self.absorbed = absorbed = design.derive(Absorbed)
        self.fixed = absorbed.remove(fixed_basis(design).values * absorbed.root_weights)
        products, squares = self.fixed @ self.fixed.T, np.full(design.p, float(design.n))
        self.others = _stacked(absorbed.others) if absorbed.others else None
        if self.others is not None:
            inner = _stacked([(absorbed.clusters, column) for column in absorbed.columns])
            own, shared = self.others @ self.others.T, self.others @ inner.T
            between, left = self.others @ self.fixed.T, (own - shared @ shared.T).toarray()
            products = np.block([[products, between.T], [between, left]])
            floor = _IN_PRODUCTS * own.diagonal().mean()
            squares = np.concatenate([squares, np.maximum(own.diagonal(), floor)])
        self.scale = 1 / np.sqrt(squares)
        products *= self.scale * self.scale[:, None]
        self.root, self.kept = np.zeros((0, 0)), np.zeros(0, dtype=np.intp)
        # LAPACK does not test its first pivot against the tolerance.
        if products.diagonal().max(initial=0) > _IN_PRODUCTS:
            upper, order, rank, _ = lapack.dpstrf(products, tol=_IN_PRODUCTS)
            self.root, self.kept = upper[:rank, :rank], order[:rank] - 1
        self.rank = absorbed.rank + len(self.kept)

    def rss(self, rows: Floats) -> Floats:
        """(B,) the weighted sum of squares that is left of `rows` (B, n)."""
        rest = self.absorbed.remove(rows * self.absorbed.root_weights)
        squares: Floats = np.vecdot(rest, rest)
        if not len(self.kept):
            return squares
        products = self.fixed @ rest.T
        if self.others is not None:
            products = np.concatenate([products, self.others @ rest.T])
        scaled = (products * self.scale[:, None])[self.kept]
        parts = solve_triangular(self.root, scaled, trans="T", check_finite=False)
        return np.asarray(np.maximum(squares - (parts**2).sum(axis=0), 0))
