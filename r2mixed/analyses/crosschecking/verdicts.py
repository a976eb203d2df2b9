"""One number of ours beside one of theirs, and what to make of their difference."""

import math
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from itertools import combinations

from r2mixed.model.batch import FitBatch

AGREES, CONVENTION, DIFFERS, NOT_COMPARED = "agrees", "convention", "differs", "not compared"
RELATIVE = 1e-4  # the tolerance as a share of a variance, and of a coefficient's standard error

# What a package should give if it follows these conventions; None where that cannot be computed.
Prediction = Callable[[frozenset[str]], float | None]


@dataclass(frozen=True)
class Check:
    """One row of a cross-check."""

    source: str
    quantity: str
    ours: float
    theirs: float
    verdict: str
    cause: str = ""


def measure_tolerance(fits: FitBatch, value: float = 0.0) -> float:
    """How far two tightly converged fits leave a measure apart.

    Below zero a measure is an unbounded ratio of variances, and is no surer than they are.
    """
    least = 1e-5 if fits.design.family.linear else 1e-4
    return max(least, least * value, -RELATIVE * value)


def judge(
    ours: float,
    theirs: float,
    tolerance: float,
    conventions: Collection[str] = (),
    predict: Prediction = lambda _: None,
) -> tuple[str, str]:
    """The verdict and its cause. `conventions` are those whose condition the model meets.

    The fewest of them that predict their number are named. One whose effect cannot be computed
    is named only if none does.
    """
    if math.isnan(ours) or math.isnan(theirs):
        return NOT_COMPARED, ""
    if ours == theirs or abs(ours - theirs) <= tolerance:
        return AGREES, ""
    unchecked: list[tuple[str, ...]] = []
    for chosen in _subsets(conventions):
        predicted = predict(frozenset(chosen))
        if predicted is None:
            unchecked.append(chosen)
        elif abs(predicted - theirs) <= tolerance:
            return CONVENTION, f"{' '.join(chosen)} Computed that way, ours is the same."
    if unchecked:
        return CONVENTION, f"{' '.join(unchecked[-1])} The size of the effect was not checked."
    return DIFFERS, ""


def _subsets(items: Collection[str]) -> Iterable[tuple[str, ...]]:
    return (chosen for size in range(1, len(items) + 1) for chosen in combinations(items, size))
