"""Newton's method over positive semi-definite covariances, for a batch of criteria at once.

Derivatives arrive in the covariances D. Each step is taken in a triangular factor Λ of D, so
that no step leaves the feasible set and a singular D is an ordinary point. Λ is laid anew along
the principal axes of D at each step, which keeps it as well conditioned as a pivoted Cholesky
factor. A zero column of Λ is stationary whatever the criterion, so a second kind of step, the
lift, adds variance along any direction in which the gradient in D asks for it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.engine.forms.parameters import Triangle, principal_root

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
    gradient: Floats  # (b, m) in the entries of the covariances, then in any free parameters
    information: Floats  # (b, m, m) a positive semi-definite stand-in for the Hessian
    noise: Floats  # (b,) the rounding error of `value`


# Takes each term's Λ (b, k, k), the free parameters (b, r), and which replicates these are.
Criterion = Callable[[list[Floats], Floats, Ints], Evaluation]


@dataclass(frozen=True, eq=False)
class Optimum:
    lambdas: list[Floats]  # for each term (B, k, k), with exact zero columns where singular
    free: Floats  # (B, r)
    value: Floats  # (B,) at the last point evaluated, one negligible step before the end
    converged: Bools
    steps: Ints


def _lambdas(places: Sequence[Triangle], point: Floats, zero: float = 0.0) -> list[Floats]:
    lambdas = []
    for place in places:
        axes, lengths = principal_root(place.matrix(point))
        if zero:
            lengths[lengths < zero * np.maximum(lengths[:, :1], 1)] = 0
        lambdas.append(axes * lengths[:, None])
    return lambdas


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
    places: Sequence[Triangle], point: Floats, gradient: Floats, hessian: Floats
) -> tuple[Floats, Floats, Floats]:
    """The path point + αu + α²v of a Newton step in Λ, as u and v (b, m), and its promised gain."""
    count, m = point.shape
    jacobian, curvature = np.tile(np.eye(m), (count, 1, 1)), np.zeros((count, m, m))
    frames = [principal_root(place.matrix(point)) for place in places]
    for t, (axes, lengths) in zip(places, frames, strict=True):
        first, second = axes[:, t.rows], axes[:, t.columns]
        change = first[..., t.rows] * second[..., t.columns]
        change += first[..., t.columns] * second[..., t.rows]
        jacobian[:, t.span, t.span] = change * lengths[:, None, t.columns]
        slope = axes.mT @ t.derivative_matrix(gradient) @ axes
        bend = 2 * slope[:, t.rows[:, None], t.rows] * (t.columns[:, None] == t.columns)
        # The ridge holds still whatever the data say nothing about.
        ridge = 1e-9 / (1 + lengths[:, :1, None] ** 2) * np.eye(len(t.rows))
        curvature[:, t.span, t.span] = bend + ridge
    inner_gradient = (gradient[:, None] @ jacobian)[:, 0]
    step = _solve_positive(jacobian.mT @ hessian @ jacobian + curvature, inner_gradient)
    gain = -np.vecdot(step, inner_gradient)
    stretch = np.ones(count)
    for t, (_, lengths) in zip(places, frames, strict=True):
        reach = 2 * lengths[:, 0] + 1e-3
        stretch = np.maximum(stretch, np.abs(step[:, t.span]).max(axis=1) / reach)
    step /= stretch[:, None]
    quadratic = np.zeros((count, m))
    for t, (axes, _) in zip(places, frames, strict=True):
        lower = np.zeros_like(axes)
        lower[:, t.rows, t.columns] = step[:, t.span]
        moved = axes @ lower
        quadratic[:, t.span] = t.entries(moved @ moved.mT)
    return (jacobian @ step[..., None])[..., 0], quadratic, gain


def _lift(
    places: Sequence[Triangle], point: Floats, gradient: Floats, information: Floats
) -> tuple[Floats, Floats]:
    """The best step (b, m) that adds variance along one direction, and its promised gain."""
    best, best_gain = np.zeros_like(point), np.zeros(len(point))
    for t in places:
        if t.k == 1:
            direction = np.ones((len(point), 1))
        else:
            axis = np.linalg.eigh(t.derivative_matrix(gradient))[1][:, :, 0]
            direction = axis[:, t.rows] * axis[:, t.columns]
        descent = np.maximum(-np.vecdot(gradient[:, t.span], direction), 0)
        bend = np.vecdot((information[:, t.span, t.span] @ direction[..., None])[..., 0], direction)
        reach = 1 + np.abs(point[:, t.span]).max(axis=1)
        length = np.minimum(descent / (np.abs(bend) + 1e-9 / reach**2), reach)
        better = descent * length > best_gain
        if better.any():
            best[better] = 0
            best[better, t.span] = (length[:, None] * direction)[better]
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
    places: Sequence[Triangle],
    lambdas: Sequence[Floats],
    free: Floats,
    max_steps: int = MAX_STEPS,
) -> Optimum:
    """Minimise from `lambdas` and `free` (B, r). Each replicate takes its own steps."""
    count, split = len(free), sum(len(place.rows) for place in places)
    starts = [t.entries(root @ root.mT) for t, root in zip(places, lambdas, strict=True)]
    point = np.concatenate([*starts, free], axis=1)

    def evaluate(at: Floats, which: Ints) -> tuple[Evaluation, Bools]:
        with np.errstate(all="ignore"):
            found = criterion(_lambdas(places, at), at[:, split:], which)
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
        linear, quadratic, gain = _newton_step(places, here, slope, curve + correction[active])
        lift, lift_gain = _lift(places, here, slope, curve)
        lifted = lift_gain > np.maximum(4 * gain, TOLERANCE)
        linear[lifted], quadratic[lifted], gain[lifted] = lift[lifted], 0, lift_gain[lifted]
        alpha = length[active, None]
        trial = here + alpha * (linear + alpha * quadratic)

        arrived = gain < (TOLERANCE if places else _PLAIN_TOLERANCE)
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
    return Optimum(_lambdas(places, point, _ZERO), point[:, split:], value, converged, steps)
