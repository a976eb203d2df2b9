"""The search of `restarts`, without those of its further starts that lead nowhere new.

Nearly every further start ends at the first one's optimum, after eight steps of Newton's method.
A scoring step for each variance, which is exact in a balanced design, shows that in about two. A
replicate with any start that it does not bring there gets the whole search.
"""

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.grouped import GroupedStructure
from r2mixed.engine.algebra.rotated import RotatedStructure
from r2mixed.engine.criteria import restarts
from r2mixed.engine.criteria.components.criterion import ComponentCriterion
from r2mixed.engine.criteria.gaussian import GaussianCriterion
from r2mixed.engine.criteria.newton import Optimum, minimise
from r2mixed.engine.criteria.starts import rescaled

FEWEST = 32  # replicates that repay the longer code
_COLUMNS, _CELLS = 64, 1_000_000  # of M, and of the products of its columns in every level
_ROUNDS = 6
_NEAR = 0.1  # in the logarithm of the variance of a level's mean
_STEPS = 50
_ROUNDING = 1e4  # a ratio to σ² from which the last digits depend on the order of the sums


def suits(criterion: GaussianCriterion, design: Design, count: int) -> bool:
    """Whether this search is for `count` responses on this design."""
    structure = criterion.structure
    if count < FEWEST or design.variances or not design.p:
        return False
    if not isinstance(structure, GroupedStructure | RotatedStructure):
        return False
    largest = max(run.size for run in structure.runs)
    columns = structure.size - largest + design.p
    small = columns <= _COLUMNS and largest * columns**2 <= _CELLS
    return small and all(len(t.columns) == 1 and not t.structured for t in design.random)


def search(whole: GaussianCriterion, design: Design, count: int) -> tuple[Optimum, Ints]:
    """The optima from the usual start, and the replicates for which that is not enough."""
    criterion, parameters = ComponentCriterion(whole), whole.parameters

    def balance(lambdas: list[Floats], which: Ints) -> tuple[list[Floats], list[Floats]]:
        _, expected, observed = criterion.sums(parameters.point(lambdas), which)
        return list(expected.T[..., None, None]), list(observed.T[..., None, None])

    start = rescaled(balance, parameters.forms, count)
    found = minimise(criterion, parameters, start, np.zeros((count, 0)), _STEPS)
    best = parameters.point(found.lambdas)
    doubtful = ~found.converged | (best.max(axis=1) > _ROUNDING)
    if extra := restarts.extra_starts(design):
        starts = parameters.point(restarts.scattered(design, parameters, extra))
        with np.errstate(all="ignore"):
            doubtful |= _strays(criterion, design, starts, best, found.value)
    return found, np.flatnonzero(doubtful)


def _strays(
    criterion: ComponentCriterion, design: Design, starts: Floats, best: Floats, least: Floats
) -> Bools:
    """(B,) whether scoring from any of `starts` (S, m) fails to reach `best` (B, m)."""
    count, df = len(best), criterion.whole.df
    # The residual's part in the variance of a level's mean, for a level of the usual size.
    sizes = [np.bincount(term.codes) for term in design.random]
    floor = np.array([rows.sum() / (rows @ rows) for rows in sizes])
    point, which = starts.repeat(count, axis=0), np.tile(np.arange(count), len(starts))
    strays = np.zeros(count, dtype=bool)
    for _ in range(_ROUNDS):
        value, expected, observed = criterion.sums(point, which)
        strays[which[~(value >= least[which])]] = True
        residual = (df - np.vecdot(point, expected)) / (df - np.vecdot(point, observed))
        point = np.maximum((point + floor) * observed / expected * residual[:, None] - floor, 0)
        far = ~(np.abs(np.log((point + floor) / (best[which] + floor))) < _NEAR).all(axis=1)
        point, which = point[far & ~strays[which]], which[far & ~strays[which]]
        if not len(which):
            break
    strays[which] = True
    return strays
