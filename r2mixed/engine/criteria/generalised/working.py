"""Penalised quasi-likelihood (Breslow and Clayton 1993), for the measures that are defined on it.

The working response is fitted by REML as a weighted linear model with a residual variance of its
own. Response and weights are then taken anew at the fitted predictor, until that stays put.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.algebra.determinants import shared_logdet
from r2mixed.engine.criteria.gaussian import GaussianCriterion, Solution
from r2mixed.engine.criteria.generalised.laplace import batches
from r2mixed.engine.criteria.newton import Evaluation, minimise
from r2mixed.engine.criteria.products import Products, ResponseProducts, products_of
from r2mixed.engine.forms.parameters import Parameters
from r2mixed.estimates import Estimates
from r2mixed.families import Likelihood

_ROUNDS = 100
_STILL = 1e-6  # the root mean square of the last change in the predictor


def _products(design: Design) -> Products:
    """The design's, without the parameters of the family."""
    products = products_of(design)
    return replace(products, parameters=Parameters(products.parameters.forms[: len(design.random)]))


class _Working:
    """b working responses, each with weights of its own."""

    def __init__(self, design: Design, z: Floats, weights: Floats) -> None:
        self.products, self.weights, x = design.derive(_products), weights, fixed_basis(design)
        rows = np.concatenate([np.broadcast_to(x.values, (len(z), *x.values.shape)), z[:, None]], 1)
        weighted = rows * weights[:, None]
        self.rhs, self.squares = self.products.structure.cross(weighted), weighted @ rows.mT

    def __call__(self, point: Floats, which: Ints) -> Evaluation:
        return _Criterion(self, which)(point, np.arange(len(which)))


class _Criterion(GaussianCriterion):
    """The REML criterion, less a constant, of some working responses. It solves for all of them."""

    def __init__(self, working: _Working, which: Ints) -> None:
        self._rhs, self._squares = working.rhs[which], working.squares[which]
        gram = working.products.structure.gram(working.weights[which])
        zeros = np.zeros_like(self._squares[:, -1, :-1])
        response = ResponseProducts(zeros, self._rhs[:, -1], self._squares[:, -1, -1])
        super().__init__(replace(working.products, gram=gram), response, reml=True)

    def solve(self, lambdas: Sequence[Floats], which: Ints) -> Solution:
        factor = self.products.gram.factor(lambdas)
        effects, scores = factor.solve(self._rhs)
        left = self._squares - self._rhs @ effects.mT
        phi, logdet = inverse_and_logdet(left[:, :-1, :-1])
        beta = left[:, -1:, :-1] @ phi
        return Solution(
            factor=factor,
            beta=beta[:, 0],
            phi=phi,
            effects=effects[:, -1] - (beta @ effects[:, :-1])[:, 0],
            scores=scores[:, -1] - (beta @ scores[:, :-1])[:, 0],
            x_scores=scores[:, :-1],
            quadratic=left[:, -1, -1] - np.vecdot(beta[:, 0], left[:, -1, :-1]),
            logdet=factor.logdet + logdet,
        )


@dataclass(frozen=True, eq=False)
class WorkingFits:
    """B fits, in which V = σ²(W⁻¹ + ZΛΛ'Z')."""

    design: Design
    beta: Floats  # (B, p) in the design's columns
    eta: Floats  # (B, n)
    weights: Floats  # (B, n)
    lambdas: list[Floats]
    sigma2: Floats
    converged: Bools

    def shared_logdet(self, shares: Floats) -> Floats:
        """(B,) Σ ln det Vᵢ over independent clusters, each times the `shares` (n,) of its rows."""
        total: Floats = np.log(self.sigma2[:, None] / self.weights) @ shares
        if self.design.random:
            factor = products_of(self.design).structure.gram(self.weights).factor(self.lambdas)
            total += shared_logdet(self.design, factor, self.lambdas, shares, self.weights)
        return total


def fit_working(
    design: Design, likelihood: Likelihood, start: Estimates, eta: Floats
) -> WorkingFits:
    """From the `start` of B generalised fits, whose predictors are `eta` (B, n)."""
    count, pairs = len(eta), zip(term_bases(design), start.roots, strict=True)
    lambdas = [basis.root @ root for basis, root in pairs]
    unknown = np.full(count, np.nan), np.zeros(count, dtype=bool)
    fits = WorkingFits(design, start.beta.copy(), eta.copy(), np.ones_like(eta), lambdas, *unknown)
    with np.errstate(all="ignore"):
        for part in batches(design, count):
            active = np.arange(count)[part]
            for _ in range(_ROUNDS):
                if not len(active := _round(fits, likelihood, active)):
                    break
    return fits


def _round(fits: WorkingFits, likelihood: Likelihood, active: Ints) -> Ints:
    """Move these replicates on, and give those that are still moving."""
    design, eta, rows = fits.design, fits.eta[active], likelihood.take(active)
    fixed, (weights, residuals) = fits.beta[active] @ design.fixed.matrix.T, rows.working(eta)
    if design.offset is not None:
        fixed += design.offset
    working = _Working(design, eta - fixed + residuals, weights)
    products, lambdas = working.products, [root[active] for root in fits.lambdas]
    every, settled = np.arange(len(active)), np.ones(len(active), dtype=bool)
    if lambdas:
        found = minimise(working, products.parameters, lambdas, np.zeros((len(active), 0)))
        lambdas, settled = found.lambdas, found.converged
    criterion = _Criterion(working, every)
    solution = criterion.solve(lambdas, every)
    fixed += solution.beta @ fixed_basis(design).values
    fits.eta[active] = fixed + products.structure.expand(solution.effects)
    fits.beta[active] += solution.beta @ products.inverse.T
    fits.weights[active], fits.sigma2[active] = weights, solution.quadratic / criterion.df
    for root, new in zip(fits.lambdas, lambdas, strict=True):
        root[active] = new
    change = np.sqrt(((fits.eta[active] - eta) ** 2).mean(axis=1))
    fits.converged[active] = settled & (change < _STILL)
    moving: Ints = active[np.isfinite(change) & ~fits.converged[active]]
    return moving
