"""Models whose random effects can fit every row, so that the residual variance may be zero.

The usual cases are one row for each line under a known covariance, and one for each time of a
series. The criterion is written in variances relative to the residual's, and these then grow
without end. A barrier that is negligible at any ordinary point stops them near a million.
"""

from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design, RandomTerm
from r2mixed.engine.criteria import restarts
from r2mixed.engine.criteria.gaussian import GaussianCriterion
from r2mixed.engine.criteria.newton import Evaluation, Optimum, minimise

_RATIO = 1e6  # of the random to the residual variance
_HEIGHT = 1e-6  # of the barrier at that ratio, in units of −2 log-likelihood
_POWER = 4
_FLAT = 100  # a ratio beyond which the criterion says little of where to go
# Past this ratio the residual variance counts as zero.
NO_RESIDUAL = 5e4

AT_ZERO = (
    "The residual variance is estimated as zero: the random effects fit every row. The search "
    "stopped at about a millionth of their variance, and measures built on residuals are near 1."
)
UNBOUNDED = (
    "The likelihood has no maximum: it grows without end as the residual variance goes to zero. "
    "Under ML this happens when a covariance is singular, as that of centred markers is. Use "
    "REML, and no measure of likelihood. A structured term with few groups for its parameters can "
    "do it too: give that fewer."
)


def can_saturate(design: Design) -> bool:
    """Whether a known covariance or a structured term, with the others, could fit every row."""
    if design.given_sigma2 or not any(term.kernel or term.structured for term in design.random):
        return False
    return sum(map(reached_effects, design.random)) + design.p >= design.n


def reached_effects(term: RandomTerm) -> int:
    """How many of a term's effects have a row, counting no more for a level than it has rows."""
    rows, columns = np.nonzero(term.values)
    k, sizes = len(term.columns), np.bincount(term.codes)
    levels = np.unique(term.codes[rows] * k + columns) // k
    return int(np.minimum(np.bincount(levels, minlength=len(sizes)), sizes).sum())


def _ratio(lambdas: list[Floats]) -> Floats:
    total: Floats = np.sum([(root**2).sum(axis=(1, 2)) for root in lambdas], axis=0)
    return total


def _barrier(ratio: Floats) -> Floats:
    return _HEIGHT * (ratio / _RATIO) ** _POWER


@dataclass(frozen=True, eq=False)
class _Barred:
    """A Gaussian criterion plus the barrier."""

    criterion: GaussianCriterion

    def __call__(self, point: Floats, which: Ints) -> Evaluation:
        found, parameters = self.criterion(point, which), self.criterion.parameters
        ratio = _ratio(parameters.roots(point))
        scaled = _HEIGHT * _POWER / _RATIO**2 * (ratio / _RATIO) ** (_POWER - 2)
        variances = parameters.gradient(point, parameters.identities(len(point)))
        bend = (_POWER - 1) * scaled[:, None, None] * variances[:, None] * variances[..., None]
        return Evaluation(
            value=found.value + _barrier(ratio),
            gradient=found.gradient + (scaled * ratio)[:, None] * variances,
            information=found.information + bend,
            noise=found.noise,
        )


def _unbounded(lambdas: list[Floats]) -> Bools:
    """Where the barrier alone holds the search back."""
    return _POWER * _barrier(_ratio(lambdas)) > 0.1


def start(
    criterion: GaussianCriterion, count: int, near: list[Floats] | None = None
) -> list[Floats]:
    """Where to begin: at `near`, unless that is out on the flat, or else with equal variances."""
    if near is not None and (_ratio(near) < _FLAT).all():
        return near
    starts = criterion.parameters.starts(count)
    return [root / np.sqrt(len(starts) * root.shape[1]) for root in starts]


def search(
    criterion: GaussianCriterion, design: Design, lambdas: list[Floats], restart: bool = True
) -> Optimum:
    """The best maximum from `lambdas`. A likelihood that grows without end has not converged."""
    barred, nothing = _Barred(criterion), np.zeros((len(lambdas[0]), 0))
    found = minimise(barred, criterion.parameters, lambdas, nothing)
    several = restart and restarts.extra_starts(design)
    if restart and not several:
        found = restarts.retried(barred, design, criterion.parameters, found)
    found.converged[:] &= ~_unbounded(found.lambdas)
    if not several:
        return found
    other = restarts.search(barred, design, lambdas, criterion.parameters)
    better = other.converged & ~_unbounded(other.lambdas)
    for root, candidate in zip(found.lambdas, other.lambdas, strict=True):
        root[better] = candidate[better]
    found.value[better], found.converged[better] = other.value[better], True
    return found


def notes(lambdas: list[Floats]) -> tuple[str, ...]:
    """What to say of the first replicate."""
    if _unbounded(lambdas)[0]:
        return (UNBOUNDED,)
    return (AT_ZERO,) if _ratio(lambdas)[0] > NO_RESIDUAL else ()


def without_residual(design: Design, ratio: Floats) -> Bools:
    """(B,) where the residual variance counts as zero, at this `ratio` of the random one to it."""
    possible = design.family.linear and design.derive(can_saturate)
    return (ratio > NO_RESIDUAL) & possible
