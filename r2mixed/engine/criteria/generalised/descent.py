"""Minimising the Laplace criterion from one start for each replicate.

Average information leaves out the curvature of the determinant. That is slight unless whole
groups have a single outcome; a replicate that is slow to converge goes on with the exact Hessian.
"""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.criteria.generalised.extras import extra_basis
from r2mixed.engine.criteria.generalised.laplace import Laplace, batches, positive_inverse
from r2mixed.engine.criteria.generalised.quadrature import approximate
from r2mixed.engine.criteria.newton import Evaluation, minimise
from r2mixed.engine.forms.parameters import parameters_of

# Differences of the gradient are taken over about this share of a standard error.
_STEP = 1e-5
# A step in β changes the predictor by at most about this, plus half of what β gives already.
_REACH = 5.0
# The same for a side predictor.
_SIDE_REACH = 2.0
# The most steps of a search. Some likelihoods have a long curved valley.
_MAX_STEPS = 500


@dataclass(eq=False)
class Position:
    """Where b searches stand, in the fitter's bases."""

    lambdas: list[Floats]  # for each form (b, k, k)
    free: Floats  # (b, r) β, then any free extras
    eta: Floats  # (b, n) near the mode
    value: Floats  # (b,)
    converged: Bools
    steps: Ints

    @classmethod
    def start(cls, lambdas: list[Floats], free: Floats, eta: Floats) -> "Position":
        count = len(free)
        unknown = np.full(count, np.inf), np.zeros(count, dtype=bool)
        return cls(lambdas, free, eta, *unknown, np.zeros(count, dtype=np.intp))

    def _arrays(self) -> list[Floats | Bools | Ints]:
        return [*self.lambdas, self.free, self.eta, self.value, self.converged, self.steps]

    def take(self, which: Ints) -> "Position":
        rest = self.value[which], self.converged[which], self.steps[which]
        return Position([r[which] for r in self.lambdas], self.free[which], self.eta[which], *rest)

    def put(self, which: Ints, other: "Position") -> None:
        for array, new in zip(self._arrays(), other._arrays(), strict=True):
            array[which] = new


class LaplaceCriterion:
    """The criterion for `newton.minimise`. It remembers each replicate's best predictor."""

    def __init__(self, design: Design, y: Floats, near: Floats, exact: bool = False) -> None:
        self.design, self.y, self.exact, self.parameters = design, y, exact, parameters_of(design)
        self.near, self.best = near.copy(), np.full(len(y), np.inf)

    def _at(self, point: Floats, which: Ints) -> Laplace:
        lambdas, free = self.parameters.roots(point), point[:, self.parameters.count :]
        return approximate(self.design, self.y[which], lambdas, free, self.near[which])

    def __call__(self, point: Floats, which: Ints) -> Evaluation:
        laplace = self._at(point, which)
        value, noise = laplace.value, laplace.noise
        better = value <= self.best[which] + noise
        self.near[which[better]], self.best[which[better]] = laplace.eta[better], value[better]
        gradient, information = laplace.gradient(point), laplace.information(point)
        better &= np.isfinite(information).all(axis=(1, 2))
        if self.exact and better.any():
            at = point[better], which[better], gradient[better], information[better]
            information[better] = self._hessian(*at)
        return Evaluation(value, gradient, information, noise)

    def _moves(self, point: Floats, information: Floats) -> Floats:
        """(b, m + p, m + p): rows that span all parameters, and stay feasible."""
        moves, reach = np.zeros_like(information), np.full(point.shape, 10.0)
        for form, span in self.parameters.places:
            moves[:, span, span], reach[:, span] = form.probes(point[:, span])
        split = self.parameters.count
        moves[:, split:, split:] = np.linalg.eigh(information[:, split:, split:])[1].mT
        bend = np.abs(np.vecdot(moves @ information, moves))
        scaled: Floats = moves * (_STEP / np.sqrt(bend + reach**-2))[..., None]
        return scaled

    def _hessian(self, point: Floats, which: Ints, gradient: Floats, guide: Floats) -> Floats:
        """By forward differences of `gradient`. The information `guide` sets their lengths."""
        moves, size = self._moves(point, guide), point.shape[1]
        points, rows = (point[:, None] + moves).reshape(-1, size), which.repeat(size)
        parts = batches(self.design, len(points))
        moved = np.concatenate([self._at(points[s], rows[s]).gradient(points[s]) for s in parts])
        # Made symmetric along the moves, where the errors of all entries are alike.
        along = (moved.reshape(moves.shape) - gradient[:, None]) @ moves.mT
        back = np.linalg.inv(moves)
        hessian = back @ (along + along.mT) @ back.mT / 2
        return np.where(np.isfinite(hessian).all(axis=(1, 2), keepdims=True), hessian, guide)


def descend(design: Design, y: Floats, start: Position) -> Position:
    """The nearest minimum for each row of `y` (b, n)."""
    count = parameters_of(design).count
    if not count and not start.free.size:
        start.converged[:] = True
        return start
    # An exact Hessian costs as much as one step for each parameter.
    budget = 16 + 10 * bool(extra_basis(design).count) + start.free.shape[1] + count
    found = _run(design, y, start, False, budget if count else _MAX_STEPS)
    slow = np.flatnonzero(~found.converged | (found.steps >= budget))
    if len(slow) and count:
        found.put(slow, _run(design, y[slow], found.take(slow), True, _MAX_STEPS))
    return found


def _damp(found: Evaluation, span: slice, reach: Floats | float) -> None:
    slope, curve = found.gradient[:, span], found.information[:, span, span]
    if slope.size:
        far = np.linalg.norm(slope[:, None] @ positive_inverse(curve), axis=(1, 2)) > reach
        ridge = far * np.linalg.norm(slope, axis=1) / reach
        curve += ridge[:, None, None] * np.eye(slope.shape[1])


def _run(design: Design, y: Floats, start: Position, exact: bool, budget: int) -> Position:
    criterion = LaplaceCriterion(design, y, start.eta, exact)

    def damped(point: Floats, which: Ints) -> Evaluation:
        """In the tails the criterion is nearly linear in β, and a plain step would fly off."""
        found, split = criterion(point, which), criterion.parameters.count
        fixed, extras = slice(split, split + design.p), slice(split + design.p, None)
        _damp(found, fixed, _REACH + np.linalg.norm(point[:, fixed], axis=1) / 2)
        _damp(found, extras, _SIDE_REACH)
        return found

    end = minimise(damped, criterion.parameters, start.lambdas, start.free, max_steps=budget)
    steps = start.steps + end.steps
    return Position(end.lambdas, end.free, criterion.near, end.value, end.converged, steps)
