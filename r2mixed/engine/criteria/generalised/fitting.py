"""Fitting a generalised model by the Laplace approximation."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria import restarts
from r2mixed.engine.criteria.generalised.curvature import full_covariance
from r2mixed.engine.criteria.generalised.descent import Position, descend
from r2mixed.engine.criteria.generalised.extras import extra_basis, extras_of, start_extras
from r2mixed.engine.criteria.generalised.laplace import (
    batches,
    dispersions,
    marginal_products,
    positive_inverse,
    reweighted,
)
from r2mixed.engine.criteria.generalised.quadrature import approximate
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.estimates import Estimates

_START_ROUNDS = 3
_MOST_STARTS = 14
_FEW_ROWS = 300
_NEAR_ZERO = 0.15  # of η, in the linear fit to √y
_FOLDS, _SHIFTS = 5, (-0.25, 0, 0.1, 0.25, 0.5, 0.75, 1.25)


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum for b responses, in the fitter's bases."""

    lambdas: list[Floats]  # for each form (b, k, k)
    free: Floats  # (b, r) β, then any free extras
    phi: Floats  # (b, r, r) their covariance at known Λ, which for β alone is (X'V⁻¹X)⁻¹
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

    def joint_covariance(self, design: Design, y: Floats) -> Floats:
        """From the whole Hessian, as lme4's and glmmTMB's `vcov` give it. It costs about a fit."""
        at = self.solution
        if not (at.free.size and design.nodes and (design.random or extra_basis(design).count)):
            return self.cov_beta
        found = np.full(at.phi.shape, np.nan)
        found[:, : design.p, : design.p] = self.cov_beta
        for b in np.flatnonzero(self.converged):
            lambdas = [root[b] for root in at.lambdas]
            with np.errstate(all="ignore"):
                found[b] = full_covariance(design, y[b], lambdas, at.free[b], at.eta[b], at.phi[b])
        return found


def estimate_generalised(
    design: Design, y: Floats, start: Position | None = None
) -> LaplaceEstimates:
    """Fit each row of `y` (B, n), from its `start` if there is one."""
    parts = [np.arange(len(y))[part] for part in batches(design, len(y))]
    with np.errstate(all="ignore"):
        found = _joined([_solve(design, y[part], start and start.take(part)) for part in parts])
    spreads, p = dispersions(design, found.lambdas, found.free), design.p
    inverse = fixed_basis(design).inverse * design.unit
    back = [basis.inverse * design.unit for basis in term_bases(design)]
    by_level = structure_of(design).by_level
    return LaplaceEstimates(
        beta=found.free[:, :p] @ inverse.T,
        cov_beta=inverse @ found.phi[:, :p, :p] @ inverse.T,
        roots=tuple(t @ root for t, root in zip(back, found.lambdas, strict=False)),
        effects=tuple((t @ by_level(j, found.effects)).mT for j, t in enumerate(back)),
        penalty=found.penalty,
        sigma2=np.ones(len(y)),
        loglik=-(found.value + design.likelihood(y, spreads).constant()) / 2,
        converged=found.converged,
        steps=found.steps,
        extra=extras_of(design, spreads),
        extra_beta=spreads if extra_basis(design).count else None,
        solution=found,
    )


def _joined(parts: Sequence[Solution]) -> Solution:
    lambdas = [np.concatenate(roots) for roots in zip(*(p.lambdas for p in parts), strict=True)]
    names = [name for name in vars(parts[0]) if name != "lambdas"]
    return Solution(lambdas, **{n: np.concatenate([vars(p)[n] for p in parts]) for n in names})


def _solve(design: Design, y: Floats, start: Position | None) -> Solution:
    if start:
        return _solution(design, y, descend(design, y, start))
    family, parameters = design.family, parameters_of(design)
    eta = family.predictor(family.start(y, design.trials)) / design.unit
    scale = np.ones(len(y)) if family.functions.unit_free else eta.std(axis=1) + 0.1
    lambdas = [
        scale[:, None, None] * root / np.sqrt(root.shape[1]) for root in parameters.starts(1)
    ]
    if design.variances or design.n_held:
        lambdas = parameters.roots(parameters.point(lambdas))
    found = descend(design, y, Position.start(lambdas, *_start(design, y, lambdas, eta)))
    if len(lost := np.flatnonzero(~np.isfinite(found.value))):
        found.put(lost, descend(design, y[lost], _plain_start(design, y[lost], lambdas, lost)))
    if family.functions.squared:
        _refold(design, y, found, lambdas)
    if design.zero and design.family.inner.zeros == "own" and design.n <= _FEW_ROWS:
        _reinflate(design, y, found)
    split = len({term.name for term in design.random}) < len(design.random)  # as by ||
    if any(term.structured for term in design.random) or (split and restarts.extra_starts(design)):
        _restart(design, y, found, scale)
    return _solution(design, y, found)


def _restart(design: Design, y: Floats, found: Position, scale: Floats) -> None:
    """Search again from other covariances, where a constrained one may have several maxima."""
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


def _reinflate(design: Design, y: Floats, found: Position) -> None:
    """Search again with one chance of an extra zero for all rows.

    In few rows, the zero part and the other sources of zeros can share them in several ways.
    """
    assert design.zero
    which, start = np.arange(len(y)), slice(found.free.shape[1] - design.zero.p, None)
    other = found.take(which)
    other.free[:, start] = np.hstack([found.free[:, : design.p], start_extras(design, y)])[:, start]
    _keep_better(found, which, descend(design, y, other), signed=False)


def _refold(design: Design, y: Floats, found: Position, lambdas: list[Floats]) -> None:
    """Search with other signs of η, where the mean is η² and some rows come near zero.

    A positive response bars η from crossing zero, so each choice of signs has its own maximum.
    """
    root = _roots(design, y)
    straight = reweighted(design, y, found.lambdas, found.free, root, 1, root)[1]
    lowest = np.where(y > 0, np.minimum(straight, found.eta), np.inf).min(axis=1)
    which = np.flatnonzero(~(lowest > _NEAR_ZERO))
    if len(which):
        start = _plain_start(design, y[which], lambdas, which)
        _keep_better(found, which, descend(design, y[which], start))
    for _ in range(_FOLDS):
        before = found.value[which]
        for shift in _SHIFTS if len(which) else ():
            start = _folded(design, y[which], found.take(which), shift)
            _keep_better(found, which, descend(design, y[which], start))
        which = which[found.value[which] < before]


def _roots(design: Design, y: Floats) -> Floats:
    return design.family.predictor(design.family.start(y, design.trials)) / design.unit


def _folded(design: Design, y: Floats, at: Position, shift: float) -> Position:
    """The linear fit to ±√y, negative at first in rows that are `shift` deviations above zero."""
    root = _roots(design, y)
    eta, free = at.eta - shift * at.eta.std(axis=1, keepdims=True), at.free
    for _ in range(_START_ROUNDS):
        free, eta = reweighted(design, y, at.lambdas, free, root, 1, np.copysign(root, eta))
    return Position.start(at.lambdas, free, eta)


def _keep_better(found: Position, which: Ints, other: Position, signed: bool = True) -> None:
    """If `signed`, only where η is positive on average, since −η would give the same means."""
    values = np.concatenate([found.value[which], other.value])
    upright = other.converged & ((other.eta.mean(axis=1) > 0) | (not signed))
    converged = np.concatenate([found.converged[which], upright])
    better = np.flatnonzero(restarts.best_starts(values, converged, len(which)) >= len(which))
    found.put(which[better], other.take(better))


def _plain_start(design: Design, y: Floats, lambdas: list[Floats], which: Ints) -> Position:
    """One mean for all rows, and small variances: in range, where the usual start was not."""
    family, x = design.family, fixed_basis(design).values
    mean = family.start(y, design.trials).mean(axis=1, keepdims=True)
    eta = family.predictor(mean) / design.unit + np.zeros_like(y)
    offset = 0 if design.offset is None else design.offset / design.unit
    beta = np.linalg.lstsq(x.T, (eta - offset).T)[0].T
    small = [root[which] / 10 for root in lambdas]
    return Position.start(small, np.hstack([beta, start_extras(design, y)]), eta)


def _start(design: Design, y: Floats, lambdas: list[Floats], eta: Floats) -> tuple[Floats, Floats]:
    free = np.hstack([np.zeros((len(y), design.p)), start_extras(design, y)])
    return reweighted(design, y, lambdas, free, eta, _START_ROUNDS)


def _solution(design: Design, y: Floats, end: Position) -> Solution:
    at = approximate(design, y, end.lambdas, end.free, end.eta)
    x, effects = fixed_basis(design).values, at.problem.effects(at.scores)
    if extra_basis(design).count:
        parameters = parameters_of(design)
        information = at.information(parameters.point(end.lambdas, end.free))
        phi = 2 * positive_inverse(information[:, parameters.count :, parameters.count :])
    else:
        phi = positive_inverse(marginal_products(at.problem, at.factor, at.weights, x))
    converged = end.converged & np.isfinite(at.value)
    penalty = np.vecdot(effects, at.scores)
    return Solution(
        end.lambdas, at.free, phi, at.eta, effects, penalty, at.value, converged, end.steps
    )
