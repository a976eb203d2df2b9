"""Fitting a zero part that has random terms, as one model with three rows for each.

`families.further.stacked` says what those rows are. The zero part's columns are multiplied by the
design's unit, which the fit takes out again.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design, FixedPart, RandomTerm
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.criteria.generalised.descent import Position
from r2mixed.engine.criteria.generalised.extras import extra_basis
from r2mixed.engine.criteria.generalised.fitting import LaplaceEstimates, estimate_generalised
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.estimates import Estimates, side_spans
from r2mixed.families import ZERO, Likelihood
from r2mixed.families.further.stacked import StackedDensity

_START_SPREAD = 0.6  # of the zero part's effects
_START_LOGIT = 3.0  # a start beyond this is drawn in, since a search does not leave a boundary


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stacked(Design):
    plain: Design  # the model without the zero part's random terms

    @cached_property
    def unit(self) -> float:
        return self.plain.unit

    def likelihood(self, y: Floats, dispersions: Floats, unit: float = 1.0) -> Likelihood:
        found = self.plain.likelihood(y[:, : self.plain.n], dispersions, unit)
        return StackedDensity(**vars(found))


def _first(values: Floats) -> Floats:
    return np.concatenate([values, np.zeros_like(values), values])


def _second(values: Floats) -> Floats:
    return np.concatenate([np.zeros_like(values), values, values])


def _term(term: RandomTerm, values: Floats, prefix: str = "") -> RandomTerm:
    return replace(term, group=prefix + term.group, codes=np.tile(term.codes, 3), values=values)


def _stack(design: Design) -> _Stacked:
    zero, unit = design.sides[ZERO], design.unit
    plain = replace(design, sides={**design.sides, ZERO: replace(zero, random=())})
    matrix = np.hstack([_first(design.fixed.matrix), _second(zero.fixed.matrix * unit)])
    own = [_term(term, _first(term.values)) for term in design.random]
    # Under another name, so that no given variance is taken for theirs.
    others = [_term(term, _second(term.values * unit), f"{ZERO} ") for term in zero.random]
    first, second = (np.zeros(d.n) if d.offset is None else d.offset for d in (design, zero))
    return _Stacked(
        formula=design.formula,
        response=design.response,
        y=np.tile(design.y, 3),
        fixed=FixedPart(matrix, design.fixed.columns + zero.fixed.columns),
        random=(*own, *others),
        rows=design.rows,
        family=design.family.inner,
        offset=_first(first) + _second(second * unit),
        variances=design.variances,
        sides={name: side for name, side in design.sides.items() if name != ZERO},
        plain=plain,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class StackedEstimates(Estimates):
    stacked: LaplaceEstimates

    def joint_covariance(self, design: Design, y: Floats) -> Floats:
        stacked = design.derive(_stack)
        found = self.stacked.joint_covariance(stacked, np.tile(y, 3))
        order = np.r_[: design.p, stacked.p : found.shape[1], design.p : stacked.p]
        return found[:, order[:, None], order]


def _start(stacked: _Stacked, y: Floats) -> Position:
    """From the fits in which the zero part has fixed terms alone."""
    plain, unit = stacked.plain, stacked.unit
    found, zero = estimate_generalised(plain, y), plain.sides[ZERO]
    assert found.extra_beta is not None
    span = side_spans(plain)[ZERO]
    shift, x = 0.0 if zero.offset is None else zero.offset, zero.fixed.matrix
    logit = np.nan_to_num(found.extra_beta[:, span] @ x.T + shift)
    gamma = (np.clip(logit, -_START_LOGIT, _START_LOGIT) - shift) @ np.linalg.pinv(x).T
    beta = np.hstack([found.beta, gamma]) @ fixed_basis(stacked).root.T / unit
    extras = found.extra_beta[:, : span.start] @ np.linalg.inv(extra_basis(stacked).inverse).T
    lambdas = [
        root * _START_SPREAD / np.sqrt(root.shape[1])
        for root in parameters_of(stacked).starts(len(y))
    ]
    for j, root in enumerate(found.roots):
        lambdas[j] = term_bases(stacked)[j].root @ root / unit
    eta, zeta = found.solution.eta, gamma @ x.T + shift
    return Position.start(lambdas, np.hstack([beta, extras]), np.hstack([eta, zeta, eta + zeta]))


def estimate_stacked(design: Design, y: Floats) -> StackedEstimates:
    """Fit each row of `y` (B, n)."""
    stacked, p, terms = design.derive(_stack), design.p, len(design.random)
    found = estimate_generalised(stacked, np.tile(y, 3), _start(stacked, y))
    own = np.zeros((len(y), 0)) if found.extra_beta is None else found.extra_beta
    return StackedEstimates(
        beta=found.beta[:, :p],
        cov_beta=found.cov_beta[:, :p, :p],
        roots=found.roots[:terms],
        effects=found.effects[:terms],
        penalty=found.penalty,
        sigma2=found.sigma2,
        loglik=found.loglik,
        converged=found.converged,
        steps=found.steps,
        extra=np.column_stack([found.extra, np.full(len(y), np.nan)]),
        extra_beta=np.hstack([own, found.beta[:, p:]]),
        zero_roots=found.roots[terms:],
        zero_effects=found.effects[terms:],
        stacked=found,
    )
