"""Many reduced models of one small Gaussian fit, searched for together.

A small model's time goes on the calls of each step, not on its arithmetic. A reduced model is the
full one with β held to a subspace, so all of them can share those calls as replicates do.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from r2mixed.analyses.parts.removal import Labels
from r2mixed.arrays import Floats, Ints
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.criteria import saturation
from r2mixed.engine.criteria.gaussian import GaussianCriterion, Solution
from r2mixed.engine.criteria.newton import Evaluation
from r2mixed.engine.criteria.products import products_of, response_products
from r2mixed.engine.criteria.restarts import search
from r2mixed.engine.criteria.starts import rescaled
from r2mixed.engine.forms.parameters import as_gradient
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import centred_root, term_moments

_FEWEST = 8  # fewer models gain nothing
_MOST_CELLS = 5_000_000
_OUTSIDE = 1e-12  # of a column's mean square
_CONDITION = 1e6


class _Constrained:
    """The criteria of one response, under Nβ = 0 for each of some projections N (S, p, p)."""

    def __init__(self, fits: FitBatch, excluded: Floats) -> None:
        response = response_products(fits.design, fits.y)
        self.full = GaussianCriterion(products_of(fits.design), response, fits.reml)
        self.excluded = excluded
        self.df = self.full.df + fits.reml * np.round(excluded.trace(0, 1, 2))

    def solve(self, lambdas: list[Floats], which: Ints) -> Solution:
        """As for the full model, but for `effects`, which the search does not read."""
        free, excluded = self.full.solve(lambdas, np.zeros_like(which)), self.excluded[which]
        spread = excluded @ free.phi
        inverse, logdet = inverse_and_logdet(
            spread @ excluded + (np.eye(excluded.shape[1]) - excluded) / self.full.products.n
        )
        violation = free.beta[:, None] @ excluded
        shift = violation @ inverse @ spread
        return replace(
            free,
            beta=free.beta - shift[:, 0],
            phi=free.phi - spread.mT @ inverse @ spread,
            scores=free.scores + (shift @ free.x_scores)[:, 0],
            quadratic=free.quadratic + (violation @ inverse @ violation.mT)[:, 0, 0],
            logdet=free.logdet + self.full.reml * logdet,
        )

    def _balance(self, solution: Solution, which: Ints) -> tuple[list[Floats], list[Floats]]:
        expected, observed = self.full.balance(solution)
        return expected, [part * self.df[which, None, None] / self.full.df for part in observed]

    def balance(self, lambdas: list[Floats], which: Ints) -> tuple[list[Floats], list[Floats]]:
        return self._balance(self.solve(lambdas, which), which)

    def __call__(self, lambdas: list[Floats], free: Floats, which: Ints) -> Evaluation:
        solution, df = self.solve(lambdas, which), self.df[which]
        derivatives = [e - o for e, o in zip(*self._balance(solution, which), strict=True)]
        cancelled = df * (1 + self.full.response.ee[0] / solution.quadratic)
        return Evaluation(
            value=solution.logdet + df * np.log(solution.quadratic),
            gradient=as_gradient(self.full.places, derivatives),
            information=self.full.information(solution),
            noise=1e-14 * (cancelled + np.abs(solution.logdet)),
        )


def _excluded(design: Design, labels: Labels) -> Floats | None:
    """(p, p) the projection on what the model of these terms lacks; None if it has more."""
    columns, basis = relatives.keeping(design, labels).fixed.matrix, fixed_basis(design)
    weighted = columns if design.weights is None else columns * design.unit_weights[:, None]
    inside = basis.values @ weighted / np.sqrt(design.n * np.vecdot(weighted.T, columns.T))
    axes, lengths, _ = np.linalg.svd(inside)
    outside = np.abs(1 - (inside**2).sum(axis=0)).max(initial=0)
    if len(inside.T) > design.p or outside > _OUTSIDE or (lengths < 1 / _CONDITION).any():
        return None
    rest: Floats = axes[:, len(lengths) :]
    return rest @ rest.T


def _suits(fits: FitBatch, count: int) -> bool:
    design = fits.design
    if len(fits) > 1 or count < _FEWEST or not isinstance(fits.backend, NativeBackend):
        return False
    if not design.family.gaussian or not design.random or design.variances is not None:
        return False
    structure = products_of(design).structure
    cells = count * (structure.footprint + 4 * design.p * (structure.size + design.p))
    return cells <= _MOST_CELLS and not design.derive(saturation.can_saturate)


def marginal_r2(fits: FitBatch, subsets: Sequence[Labels]) -> dict[Labels, Floats]:
    """Nakagawa's marginal R² (1,) for those of the reduced models that can be fitted this way."""
    design = fits.design
    found = {s: _excluded(design, s) for s in subsets} if _suits(fits, len(subsets)) else {}
    excluded = {labels: matrix for labels, matrix in found.items() if matrix is not None}
    if not excluded:
        return {}
    criterion, count = _Constrained(fits, np.array([*excluded.values()])), len(excluded)
    full = criterion.full
    start = rescaled(criterion.balance, [np.tile(np.eye(t.k), (count, 1, 1)) for t in full.places])
    optimum = search(criterion, full.structure, design.n, start, np.zeros((count, 0)))
    solution = criterion.solve(optimum.lambdas, np.arange(count))
    beta = solution.beta @ full.products.inverse.T
    fixed = ((beta @ centred_root(design).T) ** 2).sum(axis=1)
    pairs = zip(term_moments(design), optimum.lambdas, strict=True)
    random = sum((root.mT @ moments.second @ root).trace(0, 1, 2) for moments, root in pairs)
    values = fixed / (fixed + (1 + random) * solution.quadratic / criterion.df)
    return {labels: values[[j]] for j, labels in enumerate(excluded) if optimum.converged[j]}
