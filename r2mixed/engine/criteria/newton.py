"""Newton's method over positive semi-definite covariances, for a batch of criteria at once.

Derivatives arrive in the parameters of each form, and steps are taken in its chart, so that none
leaves the feasible set. At a singular covariance the chart is stationary whatever the criterion,
so a second kind of step, the lift, adds variance wherever the gradient asks for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed import progress
from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.engine.forms.parameters import Parameters

MAX_STEPS = 200
# The search ends when a step would lower the criterion (−2 log-likelihood) by about this.
TOLERANCE = 1e-10
_PLAIN_TOLERANCE = 1e-13  # with no covariances, where a step costs next to nothing
# Rounding can stop it earlier; up to this promised gain that still counts as converged.
_ROUNDING_TOLERANCE = 1e-6
# Secant corrections start once the promised gain is below this, where the criterion is quadratic.
_NEAR = 0.5
# A standard deviation this small, relative to the residual's, is zero.
_ZERO = 1e-7


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A criterion at one point for each of b replicates. NaN marks a point with no value."""

    value: Floats  # (b,)
    gradient: Floats  # (b, m) in the parameters of the covariances, then in any free parameters
    information: Floats  # (b, m, m) a positive semi-definite stand-in for the Hessian
    noise: Floats  # (b,) the rounding error of `value`


# Takes a point (b, m), and which replicates these are.
Criterion = Callable[[Floats, Ints], Evaluation]


@dataclass(frozen=True, eq=False)
class Optimum:
    lambdas: list[Floats]  # for each term (B, k, k), with exact zero columns where singular
    free: Floats  # (B, r)
    value: Floats  # (B,) at the last point evaluated, one negligible step before the end
    converged: Bools
    steps: Ints


def _solve_positive(hessian: Floats, gradient: Floats) -> Floats:
    """The Newton step, with the eigenvalues of the Hessian made positive."""
    scale = 1 / np.sqrt(np.abs(hessian.diagonal(0, 1, 2)) + 1e-20)
    if hessian.shape[1] == 1:
        return -gradient * scale**2
    values, vectors = np.linalg.eigh(hessian * scale[:, None] * scale[:, :, None])
    along = ((gradient * scale)[:, None] @ vectors)[:, 0] / np.maximum(np.abs(values), 1e-10)
    step: Floats = -scale * (vectors @ along[..., None])[..., 0]
    return step


def _newton_step(
    parameters: Parameters, point: Floats, gradient: Floats, hessian: Floats
) -> tuple[Floats, Floats, Floats]:
    """The path point + αu + α²v of a Newton step, as u and v (b, m), and its promised gain."""
    count, m = point.shape
    jacobian, curvature = np.tile(np.eye(m), (count, 1, 1)), np.zeros((count, m, m))
    charts = [(form.chart(point[:, s], gradient[:, s]), s) for form, s in parameters.places]
    for chart, span in charts:
        jacobian[:, span, span], curvature[:, span, span] = chart.jacobian, chart.curvature
    inner_gradient = (gradient[:, None] @ jacobian)[:, 0]
    step = _solve_positive(jacobian.mT @ hessian @ jacobian + curvature, inner_gradient)
    gain = -np.vecdot(step, inner_gradient)
    stretch = np.ones(count)
    for chart, span in charts:
        stretch = np.maximum(stretch, np.abs(step[:, span]).max(axis=1, initial=0) / chart.reach)
    step /= stretch[:, None]
    quadratic = np.zeros((count, m))
    for chart, span in charts:
        quadratic[:, span] = chart.second_order(step[:, span])
    return (jacobian @ step[..., None])[..., 0], quadratic, gain


def _lift(
    parameters: Parameters, point: Floats, gradient: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The best step (b, m) that adds variance along one direction, and its promised gain."""
    best, best_gain = np.zeros_like(point), np.zeros(len(point))
    for form, span in parameters.places:
        direction = form.lift(point[:, span], gradient[:, span])
        descent = np.maximum(-np.vecdot(gradient[:, span], direction), 0)
        bend = np.vecdot((information[:, span, span] @ direction[..., None])[..., 0], direction)
        reach = 1 + np.abs(point[:, span]).max(axis=1, initial=0)
        length = np.minimum(descent / (np.abs(bend) + 1e-9 / reach**2), reach)
        better = descent * length > best_gain
        if better.any():
            best[better] = 0
            best[better, span] = (length[:, None] * direction)[better]
            best_gain = np.maximum(best_gain, descent * length)
    return best, best_gain


def _secant(hessian: Floats, step: Floats, change: Floats, information: Floats) -> Floats:
    """The symmetric change to `hessian` that makes it carry `step` into the gradient's `change`.

    Average information alone converges only linearly, and slowly with few groups. This is the
    least change in the metric of the information, which unlike BFGS needs no convexity.
    """
    miss = change - (hessian @ step[..., None])[..., 0]
    pull = (information @ step[..., None])[..., 0]
    length = np.vecdot(pull, step)[:, None]
    pull = np.divide(pull, length, out=np.zeros_like(pull), where=length > 1e-14)
    half = (miss - np.vecdot(miss, step)[:, None] * pull / 2)[:, :, None] * pull[:, None]
    update: Floats = half + half.mT
    return update


def minimise(
    criterion: Criterion,
    parameters: Parameters,
    lambdas: Sequence[Floats],
    free: Floats,
    max_steps: int = MAX_STEPS,
) -> Optimum:
    """Minimise from `lambdas` and `free` (B, r). Each replicate takes its own steps."""
    count, split, point = len(free), parameters.count, parameters.point(lambdas, free)

    def evaluate(at: Floats, which: Ints) -> tuple[Evaluation, Bools]:
        progress.step()
        with np.errstate(all="ignore"):
            found = criterion(at, which)
            checksum = found.value + found.gradient.sum(1) + found.information.sum((1, 2))
        return found, np.isfinite(checksum)

    first, usable = evaluate(point, np.arange(count))
    value, gradient, information = first.value, first.gradient, first.information
    correction, length = np.zeros_like(information), np.ones(count)
    converged, steps = np.zeros(count, dtype=bool), np.ones(count, dtype=np.intp)
    least, stalls = np.full(count, _ROUNDING_TOLERANCE), np.zeros(count, dtype=np.intp)
    active = np.flatnonzero(usable)
    while len(active):
        here, slope, curve = point[active], gradient[active], information[active]
        linear, quadratic, gain = _newton_step(parameters, here, slope, curve + correction[active])
        lift, lift_gain = _lift(parameters, here, slope, curve)
        lifted = lift_gain > np.maximum(4 * gain, TOLERANCE)
        linear[lifted], quadratic[lifted], gain[lifted] = lift[lifted], 0, lift_gain[lifted]
        alpha = length[active, None]
        trial = here + alpha * (linear + alpha * quadratic)

        arrived = gain < (TOLERANCE if split else _PLAIN_TOLERANCE)
        stalls[active] = (stalls[active] + 1) * (
            (least[active] <= gain) & (gain < _ROUNDING_TOLERANCE)
        )
        least[active] = np.minimum(least[active], gain)
        ended = arrived | (stalls[active] > 8) | (alpha[:, 0] < 1e-9) | (steps[active] >= max_steps)
        if ended.any():
            point[active[arrived]] = trial[arrived]
            converged[active[ended]] = gain[ended] < _ROUNDING_TOLERANCE
            active, trial, gain = active[~ended], trial[~ended], gain[~ended]
            if not len(active):
                break

        found, usable = evaluate(trial, active)
        steps[active] += 1
        better = usable & (found.value <= value[active] + found.noise)
        length[active] = np.where(better, 1, length[active] / 2)
        correction[active[~better | (gain > _NEAR)]] = 0
        near = better & (gain <= _NEAR)
        if near.any():
            which, curve = active[near], found.information[near]
            step, change = trial[near] - point[which], found.gradient[near] - gradient[which]
            correction[which] += _secant(curve + correction[which], step, change, curve)
        moved = active[better]
        point[moved], value[moved] = trial[better], found.value[better]
        gradient[moved], information[moved] = found.gradient[better], found.information[better]
    return Optimum(parameters.roots(point, _ZERO), point[:, split:], value, converged, steps)
