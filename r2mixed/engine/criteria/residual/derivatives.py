"""What the data say of the parameters of R, for tests and for notes on identification.

Second derivatives are central differences of exact first ones.
"""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, sum_by
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis
from r2mixed.engine.criteria.residual.criterion import Solved, random_moments
from r2mixed.engine.forms.parameters import parameters_of
from r2mixed.engine.forms.residual.covariance import residual_model

_STEP = 1e-4
_AT_LIMIT = 1e-10  # of the information that each row gives on a parameter inside its range
_DEPENDENT = 1e-7
_FLAT = 0.98  # a correlation between the farthest rows


@dataclass(frozen=True, eq=False)
class ResidualTraces:
    """For the r estimated parameters of R, with Vᵢ the derivatives of V in them."""

    first: Floats  # (B, r) tr(V⁻¹Vᵢ)
    second: Floats  # (B, r, r) tr(V⁻¹VᵢV⁻¹Vⱼ)
    of_terms: list[list[Floats]]  # by parameter and term, (B, k, k) Σ Z'V⁻¹VᵢV⁻¹Z over the levels
    hessian: Floats  # (B, r, r) of −2 log-likelihood, at fixed σ² and D


def inside(solved: Solved) -> Bools:
    """(B, r) which parameters have not run to a limit of their range, such as a nugget of 0."""
    return solved.errors.second_traces.diagonal(0, 1, 2) > _AT_LIMIT * solved.design.n


def _absorbs_blocks(design: Design) -> bool:
    """Whether the fixed effects give each correlated block a mean of its own."""
    assert design.residual and design.residual.correlation
    codes, weights = design.residual.correlation.codes, design.unit_weights
    sums = sum_by(codes, codes.max() + 1, fixed_basis(design).values * weights)
    return bool(np.allclose((sums**2).sum(axis=0), design.n * np.bincount(codes, weights)))


def endless(design: Design, reml: bool, free: Floats) -> Bools:
    """(B,) where an estimated range, the first of `free`, has run far beyond every distance.

    REML does not see what all rows of such blocks share, so σ² can grow with the range for ever.
    """
    model = residual_model(design)
    form = model.blocks.form if model.blocks and model.estimated[0] else None
    if not (form and form.decays and reml and design.derive(_absorbs_blocks)):
        return np.zeros(len(free), dtype=bool)
    extent = np.linalg.norm(np.ptp(form.part.positions, axis=0)[None], axis=1)
    with np.errstate(all="ignore"):
        return form.at(free[:, : form.count], extent)[:, 0] > _FLAT


def residual_traces(solved: Solved) -> ResidualTraces:
    design, errors, count = solved.design, solved.errors, len(solved.sigma2)
    r = errors.model.count
    left, right = random_moments(design, solved.solution.factor, count)
    second, hessian, of_terms = errors.second_traces, np.empty((count, r, r)), []
    if design.random:
        moved = errors.moved(right)
        back = errors.times(moved.reshape(count, -1, design.n)).reshape(count, r, -1)
        second = second - 2 * errors.moved(left).reshape(count, r, -1) @ back.mT
    for j in range(r):
        up, down = (solved.with_errors(errors.shifted(j, step)) for step in (_STEP, -_STEP))
        one, two = up.solution.factor, down.solution.factor
        hessian[:, j] = up.derivatives(solved.sigma2)[1] - down.derivatives(solved.sigma2)[1]
        pairs = zip(one.traces(), two.traces(), strict=True)
        of_terms.append([(b - a) / (2 * _STEP) for a, b in pairs])
        change = random_moments(design, one, count)[1] - random_moments(design, two, count)[1]
        second[:, j] -= errors.slopes(left, change / (2 * _STEP))
    first = errors.logdet_slopes + errors.slopes(left, right)
    return ResidualTraces(
        first, (second + second.mT) / 2, of_terms, (hessian + hessian.mT) / (4 * _STEP)
    )


def entangled(solved: Solved) -> Bools:
    """(r,) the parameters of R whose change in the first fit other parameters can make up for."""
    parameters, free = parameters_of(solved.design), np.zeros((len(solved.sigma2), 0))
    information = solved.information(parameters.point(solved.lambdas, free))[0]
    judged = np.append(information.diagonal()[: parameters.count] > 0, inside(solved)[0])
    sizes = np.append(
        information.diagonal()[: parameters.count], solved.errors.second_traces[0].diagonal()
    )
    scale = 1 / np.sqrt(sizes[judged])
    values, vectors = np.linalg.eigh(information[np.ix_(judged, judged)] * np.outer(scale, scale))
    judged[judged] = (vectors[:, values < _DEPENDENT] ** 2).sum(axis=1) > 1e-4
    return judged[parameters.count :]
