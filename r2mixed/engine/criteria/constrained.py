"""Many reduced models of one small Gaussian fit, searched for together.

A small model's time goes on the calls of each step, not on its arithmetic. A reduced model is the
full one with β held to a subspace, so all of them can share those calls as replicates do.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis
from r2mixed.engine.algebra.dense import inverse_and_logdet
from r2mixed.engine.criteria import saturation
from r2mixed.engine.criteria.gaussian import GaussianCriterion, Solution
from r2mixed.engine.criteria.newton import Evaluation
from r2mixed.engine.criteria.products import products_of, response_products
from r2mixed.engine.criteria.restarts import search
from r2mixed.engine.criteria.starts import rescaled
from r2mixed.engine.forms.parameters import parameters_of, residual_of

_MOST_CELLS = 5_000_000
_OUTSIDE = 1e-12  # of a column's mean square
_CONDITION = 1e6


class _Constrained:
    """The criteria of one response, under Nβ = 0 for each of some projections N (S, p, p)."""

    def __init__(self, design: Design, y: Floats, reml: bool, excluded: Floats) -> None:
        response = response_products(design, y)
        self.full = GaussianCriterion(products_of(design), response, reml)
        self.excluded = excluded
        self.df = self.full.df + reml * np.round(excluded.trace(0, 1, 2))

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

    def __call__(self, point: Floats, which: Ints) -> Evaluation:
        solution, df = self.solve(self.full.parameters.roots(point), which), self.df[which]
        derivatives = [e - o for e, o in zip(*self._balance(solution, which), strict=True)]
        cancelled = df * (1 + self.full.response.ee[0] / solution.quadratic)
        return Evaluation(
            value=solution.logdet + df * np.log(solution.quadratic),
            gradient=self.full.parameters.gradient(point, derivatives),
            information=self.full.information(point, solution),
            noise=1e-14 * (cancelled + np.abs(solution.logdet)),
        )


@dataclass(frozen=True, eq=False)
class ReducedFits:
    """Those of some reduced models that converged."""

    positions: list[int]  # among the models that were asked for
    beta: Floats  # (S, p) in the full model's columns
    sigma2: Floats  # (S,)
    lambdas: list[Floats]  # for each term (S, k, k), in its basis and in units of σ


def _excluded(design: Design, columns: Floats) -> Floats | None:
    """(p, p) the projection on what the model of these columns lacks; None if it has more."""
    weighted = residual_of(design).solve(columns.T)
    inside = fixed_basis(design).values @ weighted.T
    inside /= np.sqrt(design.n * np.vecdot(weighted, columns.T))
    axes, lengths, _ = np.linalg.svd(inside)
    outside = np.abs(1 - (inside**2).sum(axis=0)).max(initial=0)
    if len(inside.T) > design.p or outside > _OUTSIDE or (lengths < 1 / _CONDITION).any():
        return None
    rest: Floats = axes[:, len(lengths) :]
    return rest @ rest.T


def _suits(design: Design, count: int) -> bool:
    if not design.family.linear or not design.random or design.variances is not None:
        return False
    structure = products_of(design).structure
    cells = count * (structure.footprint + 4 * design.p * (structure.size + design.p))
    return cells <= _MOST_CELLS and not design.derive(saturation.can_saturate)


def fit_reduced(
    design: Design, y: Floats, reml: bool, matrices: Iterable[Floats], count: int
) -> ReducedFits | None:
    """One response `y` (1, n) fitted with each of `count` other `matrices` X, where that can be."""
    found = [_excluded(design, matrix) for matrix in matrices] if _suits(design, count) else []
    positions = np.flatnonzero([matrix is not None for matrix in found])
    if not len(positions):
        return None
    criterion = _Constrained(design, y, reml, np.array([found[j] for j in positions]))
    start = rescaled(criterion.balance, parameters_of(design).forms, len(positions))
    optimum = search(criterion, design, start)
    solution, good = criterion.solve(optimum.lambdas, np.arange(len(positions))), optimum.converged
    return ReducedFits(
        positions[good].tolist(),
        solution.beta[good] @ products_of(design).inverse.T,
        (solution.quadratic / criterion.df)[good],
        [root[good] for root in optimum.lambdas],
    )
