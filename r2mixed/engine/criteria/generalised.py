"""Fitting a generalised model by the Laplace approximation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria import restarts
from r2mixed.engine.criteria.curvature import full_covariance
from r2mixed.engine.criteria.descent import Position, descend
from r2mixed.engine.criteria.laplace import (
    Laplace,
    batches,
    conditional,
    dispersions,
    marginal_products,
    positive_inverse,
)
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.estimates import Estimates

_START_ROUNDS = 3
_MOST_STARTS = 14


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum for b responses, in the fitter's bases."""

    lambdas: list[Floats]  # for each form (b, k, k)
    beta: Floats  # (b, p)
    phi: Floats  # (b, p, p) (X'V⁻¹X)⁻¹
    eta: Floats  # (b, n)
    effects: Floats  # (b, q)
    penalty: Floats
    value: Floats
    converged: Bools
    steps: Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class LaplaceEstimates(Estimates):
    """Estimates whose `cov_beta` takes the covariances as known, which costs nothing."""

    solution: Solution

    def full_cov_beta(self, design: Design, y: Floats) -> Floats:
        """(B, p, p) from the whole Hessian, as lme4's `vcov` gives it. It costs about a fit."""
        found, at = self.cov_beta.copy(), self.solution
        if design.random and design.p:
            for b in np.flatnonzero(self.converged):
                lambdas = [root[b] for root in at.lambdas]
                with np.errstate(all="ignore"):
                    found[b] = full_covariance(
                        design, y[b], lambdas, at.beta[b], at.eta[b], at.phi[b]
                    )
        return found


def estimate_generalised(design: Design, y: Floats) -> LaplaceEstimates:
    """Fit each row of `y` (B, n)."""
    with np.errstate(all="ignore"):
        found = _joined([_solve(design, y[part]) for part in batches(design, len(y))])
    spreads = dispersions(design, found.lambdas, len(y))
    inverse, back = fixed_basis(design).inverse, [basis.inverse for basis in term_bases(design)]
    by_level = structure_of(design).by_level
    return LaplaceEstimates(
        beta=found.beta @ inverse.T,
        cov_beta=inverse @ found.phi @ inverse.T,
        roots=tuple(t @ root for t, root in zip(back, found.lambdas, strict=False)),
        effects=tuple((t @ by_level(j, found.effects)).mT for j, t in enumerate(back)),
        penalty=found.penalty,
        sigma2=np.ones(len(y)),
        loglik=-(found.value + design.likelihood(y, spreads).constant()) / 2,
        converged=found.converged,
        steps=found.steps,
        extra=design.family.swap(spreads),
        solution=found,
    )


def _joined(parts: Sequence[Solution]) -> Solution:
    lambdas = [np.concatenate(roots) for roots in zip(*(p.lambdas for p in parts), strict=True)]
    names = [name for name in vars(parts[0]) if name != "lambdas"]
    return Solution(lambdas, **{n: np.concatenate([vars(p)[n] for p in parts]) for n in names})


def _solve(design: Design, y: Floats) -> Solution:
    family, parameters = design.family, parameters_of(design)
    eta = family.predictor(family.start(y, design.trials))
    scale = np.ones(len(y)) if family.functions.unit_free else eta.std(axis=1) + 0.1
    lambdas = [
        scale[:, None, None] * root / np.sqrt(root.shape[1]) for root in parameters.starts(1)
    ]
    if design.variances:
        lambdas = parameters.roots(parameters.point(lambdas))
    start = Position.start(lambdas, *_start(design, y, lambdas, eta))
    found = descend(design, y, start)
    if any(term.structured for term in design.random):
        _restart(design, y, found, scale)
    return _solution(design, y, found)


def _restart(design: Design, y: Floats, found: Position, scale: Floats) -> None:
    """Search again from other covariances, where a structured term may have several maxima."""
    which, extra = np.arange(len(y)), min(restarts.extra_starts(design), _MOST_STARTS)
    if not extra:
        which, extra = restarts.retries(design, found.lambdas, found.converged)
    if not len(which):
        return
    rows = np.tile(which, extra + 1)
    ends = found.take(rows)
    scattered = restarts.scattered(design, parameters_of(design), extra)
    for root, others in zip(ends.lambdas, scattered[: len(design.random)], strict=False):
        # They are smaller than beside a residual: large variances are slow to leave here.
        starts = others[:, None] * scale[which, None, None] / 5
        root[len(which) :] = starts.reshape(-1, *root.shape[1:])
    for part in batches(design, extra * len(which)):
        new = np.arange(len(which), len(rows))[part]
        ends.put(new, descend(design, y[rows[new]], ends.take(new)))
    found.put(which, ends.take(restarts.best_starts(ends.value, ends.converged, len(which))))


def _start(design: Design, y: Floats, lambdas: list[Floats], eta: Floats) -> tuple[Floats, Floats]:
    """β and η after a few rounds of penalised reweighted least squares in β and b together."""
    x, beta = fixed_basis(design).values, np.zeros((len(y), design.p))
    problem = conditional(design, y, lambdas, beta)
    structure = problem.structure
    rows = np.empty((len(y), design.p + 1, design.n))
    rows[:, :-1] = x
    for _ in range(_START_ROUNDS):
        weights = problem.likelihood.expected(eta)[0] + 1e-10
        rows[:, -1] = eta - problem.fixed + problem.likelihood.at(eta).score / weights
        factor = problem.factor(weights)
        products = marginal_products(problem, factor, weights, rows)
        beta = (products[:, -1:, :-1] @ positive_inverse(products[:, :-1, :-1]))[:, 0]
        fixed = beta @ x
        effects, _ = factor.solve(structure.cross(weights * (rows[:, -1] - fixed))[:, None])
        target = problem.fixed + fixed + structure.expand(effects[:, 0])
        if design.family.functions.positive:
            eta = np.maximum(target, eta / 2)
        else:
            eta = np.clip(target, eta - 2, eta + 2)
    return beta, eta


def _solution(design: Design, y: Floats, end: Position) -> Solution:
    at = Laplace(design, y, end.lambdas, end.beta, end.eta)
    x, effects = fixed_basis(design).values, at.problem.effects(at.scores)
    phi = positive_inverse(marginal_products(at.problem, at.factor, at.weights, x))
    converged = end.converged & np.isfinite(at.value) & at.likelihood.admits(at.eta)
    penalty = np.vecdot(effects, at.scores)
    return Solution(
        end.lambdas, end.beta, phi, at.eta, effects, penalty, at.value, converged, end.steps
    )
