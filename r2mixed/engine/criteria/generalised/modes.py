"""The conditional modes of the random effects, by Newton's method with step halving.

The unknowns are the scores a, and the effects are b = Da. The penalty b'D⁻¹b is then a'b, whether
or not D is singular, and the mode is where a = Z' dℓ/dη.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.engine.algebra.interface import Factor, Structure
from r2mixed.families.likelihood import Likelihood, Rows

_MAX_STEPS = 100
_MAX_HALVINGS = 40
# The search ends when a step would move no row's predictor by more than this, relative to 1 + |η|.
_TOLERANCE = 1e-9
# Rounding can stop it earlier. The criterion is corrected for the step that is left.
_ROUNDING_TOLERANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Step:
    """The Newton step from some scores."""

    factor: Factor  # at the observed curvature
    scores: Floats  # (b, q)
    eta: Floats  # (b, n)
    gain: Floats  # (b,) the fall in the penalised deviance that it promises
    exact: Bools  # (b,) the Hessian is positive definite, and needed no stand-in


@dataclass(eq=False)
class Point:
    """The penalised deviance at some scores."""

    scores: Floats  # (b, q)
    effects: Floats  # (b, q)
    eta: Floats  # (b, n)
    row_scores: Floats  # (b, n)
    curvature: Floats  # (b, n)
    value: Floats  # (b,) infinite where there is none

    def take(self, which: Ints | Bools) -> "Point":
        return Point(*(array[which] for array in vars(self).values()))

    def put(self, which: Ints, other: "Point") -> None:
        for array, new in zip(vars(self).values(), vars(other).values(), strict=True):
            array[which] = new


@dataclass(frozen=True, eq=False)
class Conditional:
    """The random effects of b replicates, given all else."""

    structure: Structure
    likelihood: Likelihood
    lambdas: Sequence[Floats]
    fixed: Floats  # (b, n) the offset plus Xβ

    def take(self, which: Ints) -> "Conditional":
        """The replicates `which`, in ascending order."""
        if len(which) == len(self.fixed):
            return self
        lambdas = [root[which] for root in self.lambdas]
        return Conditional(self.structure, self.likelihood.take(which), lambdas, self.fixed[which])

    def effects(self, scores: Floats) -> Floats:
        """D times `scores` (b, q)."""
        effects = np.zeros_like(scores)
        for term, (run, root) in enumerate(zip(self.structure.runs, self.lambdas, strict=True)):
            run.of(effects)[:] = root @ (root.mT @ self.structure.correlate(term, run.of(scores)))
        return effects

    def at(self, scores: Floats) -> Point:
        effects = self.effects(scores)
        eta = self.fixed + self.structure.expand(effects)
        rows = self.likelihood.at(eta)
        value = rows.deviance.sum(axis=1) + np.vecdot(scores, effects)
        value[~np.isfinite(value)] = np.inf
        return Point(scores, effects, eta, rows.score, rows.curvature, value)

    def factor(self, weights: Floats) -> Factor:
        return self.structure.gram(weights).factor(self.lambdas)

    def convex(self, curvature: Floats) -> tuple[Factor, Floats, Bools]:
        """The factor at `curvature`, or at its size where that has none; what it took; which."""
        factor, exact = self.factor(curvature), np.ones(len(curvature), dtype=bool)
        if not self.likelihood.concave and not (exact := exact & np.isfinite(factor.logdet)).all():
            curvature = np.where(exact[:, None], curvature, np.abs(curvature))
            factor = self.factor(curvature)
        return factor, curvature, exact

    def step(self, point: Point) -> Step:
        factor, _, exact = self.convex(point.curvature)
        residual = self.structure.cross(point.row_scores) - point.scores
        effects, scores = factor.solve(residual[:, None])
        eta = self.structure.expand(effects[:, 0])
        return Step(factor, scores[:, 0], eta, np.vecdot(residual, effects[:, 0]), exact)

    def guess(self, near: Floats, rows: Rows) -> Point:
        """The mode of the likelihood made quadratic at the predictor `near`, if better than 0."""
        factor, curvature, _ = self.convex(rows.curvature)
        working = rows.score + curvature * (near - self.fixed)
        rhs = self.structure.cross(working)[:, None]
        point = self.at(factor.solve(rhs)[1][:, 0])
        far = np.flatnonzero(~(np.abs(point.eta - near).max(axis=1) < 1))
        if len(far):
            origin = self.take(far).at(np.zeros((len(far), self.structure.size)))
            better = origin.value < point.value[far]
            point.put(far[better], origin.take(better))
        return point


@dataclass(frozen=True, eq=False)
class Mode:
    point: Point
    step: Step  # the negligible one that was not taken
    found: Bools  # (b,)


def find_mode(problem: Conditional, near: Floats) -> Mode:
    """The modes, from a predictor `near` (b, n) to them. Each replicate takes its own steps."""
    count = len(near)
    if not problem.structure.size:
        point = problem.at(np.zeros((count, 0)))
        return Mode(point, problem.step(point), np.isfinite(point.value))
    point = problem.guess(near, problem.likelihood.at(near))
    active, left = np.arange(count), np.full(count, np.inf)
    for _ in range(_MAX_STEPS):
        whole = len(active) == count
        part, here = problem.take(active), point if whole else point.take(active)
        step = part.step(here)
        size = (np.abs(step.eta) / (1 + np.abs(here.eta))).max(axis=1)
        stalled = (size < _ROUNDING_TOLERANCE) & (size > left[active] / 2)
        left[active] = size
        going = np.flatnonzero((size > _TOLERANCE) & ~stalled & np.isfinite(here.value))
        if not len(going):
            break
        moved = _advance(part, here, step, going, size < 1e-4)
        if not whole:
            point.put(active, here)
        active = active[moved]
        if not len(active):
            break
    if not whole or len(going):
        step = problem.step(point)
    return Mode(point, step, (left < _ROUNDING_TOLERANCE) & np.isfinite(point.value) & step.exact)


def _advance(problem: Conditional, point: Point, step: Step, which: Ints, safe: Bools) -> Bools:
    """Move the replicates `which` along their steps, halved until they descend; who moved.

    A `safe` step is too short to overshoot, and may be too short for its gain to show.
    """
    moved, length = np.zeros(len(point.value), dtype=bool), 1.0
    for _ in range(_MAX_HALVINGS):
        trial = problem.take(which).at(point.scores[which] + length * step.scores[which])
        before = point.value[which]
        better = (trial.value <= before + 1e-14 * np.abs(before)) | safe[which]
        better &= np.isfinite(trial.value)
        point.put(which[better], trial if better.all() else trial.take(better))
        moved[which[better]] = True
        which, length = which[~better], length / 2
        if not len(which):
            break
    return moved
