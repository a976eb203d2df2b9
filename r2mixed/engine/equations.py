"""Henderson's equations at the estimates, and the errors of prediction that follow from them.

PEV is cov(b̂ − b), allowing for the estimated β. With Σ the covariance of b given y and β, it is
σ²(Σ + UΦU'), where U = ΣZ'WX and Φ = (X'V⁻¹X)⁻¹: a selected inverse and a term of rank p.
In a generalised model W holds the working weights, and only `solve` and PEV have a meaning.
Under a residual structure W is R⁻¹, and `random_trace` and `row_traces` have none.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats, weighed
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.algebra.determinants import shared_logdet
from r2mixed.engine.algebra.frontal.elimination import FrontalFactor
from r2mixed.engine.algebra.levels import flip, sandwich, times
from r2mixed.engine.algebra.lines import LineFactor
from r2mixed.engine.algebra.rotated import RotatedFactor
from r2mixed.engine.criteria.generalised.laplace import positive_inverse
from r2mixed.engine.criteria.products import products_of
from r2mixed.engine.criteria.residual.criterion import gram_of
from r2mixed.engine.forms.residual.covariance import Errors, errors_of
from r2mixed.estimates import Estimates


class Equations:
    """The equations of B fits. Attributes are in the fitter's bases and in units of σ²."""

    def __init__(self, design: Design, estimates: Estimates, working: Floats | None = None) -> None:
        """`working` (B, n) are the working weights of a generalised model."""
        self.design, self.sigma2, self._working = design, estimates.sigma2, working
        self.products, self.bases = products_of(design), term_bases(design)
        self.structure = self.products.structure
        sigma = np.sqrt(self.sigma2)[:, None, None]
        pairs = zip(self.bases, estimates.roots, strict=True)
        self.lambdas = [basis.root @ root / sigma for basis, root in pairs]
        self.errors = errors_of(design, estimates) if design.residual else None
        whole = design.n * np.eye(design.p)
        if self.errors:
            x = fixed_basis(design).values
            weighted = self.errors.solve(np.broadcast_to(x, (len(sigma), *x.shape)))
            gram, whole = gram_of(self.structure, self.errors), weighted @ x.T
            zx = self.structure.cross(weighted)
            self.products = replace(self.products, residual=self.errors, gram=gram, zx=zx)
        if working is None:
            self.factor = self.products.gram.factor(self.lambdas)
            self.zx = np.broadcast_to(self.products.zx, (len(sigma), design.p, self.structure.size))
        else:
            x = fixed_basis(design).values
            self.factor = self.structure.gram(working).factor(self.lambdas)
            self.zx = self.structure.cross(x * working[:, None])
        self.x_effects, self.x_scores = self.factor.solve(self.zx)  # U' and X'V⁻¹Z, (B, p, q)
        absorbed = self.zx @ self.x_effects.mT
        if working is None:
            self.phi, _ = inverse_and_logdet(whole - absorbed)
        else:
            self.phi = positive_inverse((x * working[:, None]) @ x.T - absorbed)

    def inner(self, rows: Floats) -> Floats:
        """(B, m, m): the products r'V⁻¹s of `rows` (B, m, n)."""
        weighted = self.products.residual.solve(rows)
        rhs = self.structure.cross(weighted)
        products = weighted @ rows.mT - rhs @ self.factor.solve(rhs)[0].mT
        return products / self.sigma2[:, None, None]

    def _weigh(self, rows: Floats) -> Floats:
        if self._working is None:
            return self.products.residual.solve(rows)
        return rows * self._working[:, None]

    def solve(self, rows: Floats) -> Floats:
        """σ²V⁻¹ times `rows` (B, m, n)."""
        weigh, structure = self._weigh, self.structure
        return weigh(rows - structure.expand(self.factor.solve(structure.cross(weigh(rows)))[0]))

    def shared_logdet(self, shares: Floats) -> Floats:
        """(B,) Σ ln det Vᵢ over independent clusters, each times the `shares` (n,) of its rows."""
        if self.errors:
            return self._shared_with_errors(self.errors, shares)
        weights = self.products.residual.weights
        total = np.full(len(self.sigma2), -np.log(weights) @ shares)
        if self.design.random:
            total += shared_logdet(self.design, self.factor, self.lambdas, shares, weights[None])
        return total

    def _shared_with_errors(self, errors: Errors, shares: Floats) -> Floats:
        total = errors.logdets @ shares
        for share in np.unique(shares) if self.design.random else ():
            gram = gram_of(self.structure, errors, 1.0 * (shares == share))
            total += share * gram.factor(self.lambdas).logdet
        return total

    def level_precision(self, term: int) -> Floats:
        """(L, L): Z'V⁻¹Z of a term of one column under a known covariance, in the first fit."""
        assert isinstance(self.factor, RotatedFactor | LineFactor)
        return self.factor.level_precision(term)

    def times_pev(self, vectors: Floats) -> Floats:
        """PEV times `vectors` (B, m, q)."""
        through_beta = vectors @ self.x_effects.mT @ self.phi @ self.x_effects
        return self.sigma2[:, None, None] * (self.factor.solve(vectors)[0] + through_beta)

    @cached_property
    def _sums(self) -> Floats:
        """(q,) Z'W1; (B, q) where the responses have their own weights."""
        return self.structure.cross(self.design.unit_weights)

    @cached_property
    def fixed_trace(self) -> Floats:
        """(B,) tr(Σ_X cov β̂), with Σ_X the sample covariance of the columns of X."""
        n, sums = self.design.n, self.products.sums
        centred = (
            n * self.phi.trace(0, 1, 2) - np.vecdot((self.phi @ sums[..., None])[..., 0], sums) / n
        )
        trace: Floats = self.sigma2 * centred / (n - 1)
        return trace

    @cached_property
    def random_trace(self) -> Floats:
        """(B,) tr(Σ_Z PEV). As ΣZ'WZ = DZ'V⁻¹Z, the gradient's traces give most of it."""
        n = self.design.n
        trace = (self.phi * (self.x_effects @ (self.zx - self.x_scores).mT)).sum(axis=(1, 2))
        for root, expected in zip(self.lambdas, self.factor.traces(), strict=True):
            trace += (root * (expected @ root)).sum(axis=(1, 2))
        sums = np.broadcast_to(self._sums[..., None, :], (len(trace), 1, self.structure.size))
        centred: Floats = self.sigma2 * trace - np.vecdot(self.times_pev(sums), sums)[:, 0] / n
        return centred / (n - 1)

    def pev(self, term: int) -> Floats:
        """(B, L, k, k): PEV within each level of a term, in the design's columns."""
        left = self.structure.by_level(term, self.phi @ self.x_effects)
        right = self.structure.by_level(term, self.x_effects)
        inner = self.factor.level_covariance(term) + times(flip(left), right)
        outer = np.sqrt(self.sigma2)[:, None, None] * self.bases[term].inverse
        return np.moveaxis(sandwich(outer, inner), 3, 1)

    def error_variances(self, term: int) -> Floats:
        """(B, L, k): the diagonal of `pev`, which is all that a wide term has."""
        if not (self.design.random[term].wide and isinstance(self.factor, FrontalFactor)):
            return self.pev(term).diagonal(0, 2, 3)
        left = self.structure.by_level(term, self.phi @ self.x_effects)
        right = self.structure.by_level(term, self.x_effects)
        inner = self.factor.level_variances(term) + (left * right).sum(axis=1)
        units = self.sigma2[:, None, None] * self.bases[term].inverse.diagonal() ** 2
        return np.asarray(inner.mT * units)

    def _on_rows(self, term: int, effects: Floats) -> Floats:
        """(..., w, n): those of `effects` (..., q) that belong to each row's entries in a term."""
        by_level = self.structure.by_level(term, effects)
        return by_level[..., self.bases[term].columns, self.design.random[term].codes]

    def _by_parts(self, term: int, rows: Floats) -> Floats:
        """(B, parts, m, n): what each of a term's parts makes of its effects (B, w, m, n)."""
        own, basis = self.design.random[term], self.bases[term]
        if own.wide:
            return np.asarray((rows * basis.entries[:, None]).sum(axis=1, keepdims=True))
        return times(basis.inverse[None, ..., None], rows) * own.values.T[:, None]

    def row_traces(self, first: int, second: int) -> Floats:
        """(B, parts, parts, n): each row's part of tr(Σ_Z PEV) between the `parts` of two terms.

        Coefficients are the design's. A row's part belongs to its level of the first term.
        """
        design, run = self.design, self.structure.runs[second]
        inner, spread = self.factor.row_covariance(first, second), self.phi @ self.x_effects
        for j in range(design.p):
            one, two = (
                self._on_rows(first, spread[:, j]),
                self._on_rows(second, self.x_effects[:, j]),
            )
            inner = inner + one[:, :, None] * two[:, None]
        between = flip(self._by_parts(second, flip(inner))) * self.sigma2[:, None, None, None]

        basis, totals = self.bases[second], run.of(self._sums)[..., None, :, :] / design.n
        if not design.random[second].wide:
            totals = basis.inverse[:, :, None] * (basis.root.T @ totals).swapaxes(-3, -2)
        means = np.zeros((len(self.sigma2), totals.shape[-3], self.structure.size))
        run.of(means)[:] = totals
        between -= flip(self._on_rows(first, self.times_pev(means)))
        return weighed(self._by_parts(first, between), design.unit_weights / (design.n - 1))
