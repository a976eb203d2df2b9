"""Searches from several starts, for models whose likelihood may have several maxima.

Second maxima turn up where a factor has few levels for its coefficients, or the model few rows
for its effects. Such models are small, so the extra starts join the batch at little cost.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria.newton import Criterion, Evaluation, Optimum, minimise
from r2mixed.engine.forms.parameters import Parameters, parameters_of

# A structure that holds more numbers than this for one replicate is searched once.
_SMALL = 100_000
# Another start's optimum must be lower by this much to replace the first.
_CLEARLY = 1e-6
# With hardly more rows than effects, a maximum can lie at the end of a long curved valley.
_MAX_STEPS = 1000


def extra_starts(design: Design) -> int:
    """How many starts to add to the usual one. It depends on the design alone."""
    n, structure = design.n, structure_of(design)
    runs = structure.runs
    widths = [sum(other.k for other in runs if other.levels == run.levels) for run in runs]
    few_levels = any(run.levels < 4 + 6 * k for run, k in zip(runs, widths, strict=True))
    few_rows = n < 2 * structure.size and n < 200
    if not runs or structure.footprint > _SMALL or not (few_levels or few_rows):
        return 0
    if any(run.k >= max(4, run.levels - 1) for run in runs):
        return 48  # the levels cannot fill the covariance, and some maxima have small basins
    return min(1 + 2 * design.n_covariance_parameters, 16)


@cache
def _scattered(sizes: tuple[int, ...], count: int) -> list[Floats]:
    """For each term, `count` fixed Λ of all orientations, from far below σ to far above."""
    rng = np.random.default_rng(0)
    starts = []
    for k in sizes:
        scales = rng.permutation(np.geomspace(0.03, 20, count))[:, None, None]
        axes = np.linalg.qr(rng.normal(size=(count, k, k)))[0]
        starts.append(axes * scales * np.cumprod(rng.uniform(0.05, 1, (count, 1, k)), axis=2) * 2)
    return starts


def search(
    criterion: Criterion,
    design: Design,
    lambdas: Sequence[Floats],
    parameters: Parameters | None = None,
) -> Optimum:
    """As `minimise`, keeping each replicate's best optimum over all its starts.

    The criterion may be asked for the same replicate several times in one call.
    """
    parameters = parameters or parameters_of(design)
    count, extra = len(lambdas[0]), extra_starts(design)
    free = np.zeros((count, 0))
    if not extra:
        return minimise(criterion, parameters, lambdas, free)

    def repeated(point: Floats, which: Ints) -> Evaluation:
        return criterion(point, which % count)

    others = _scattered(tuple(form.k for form in parameters.forms), extra)
    pairs = zip(lambdas, others, strict=True)
    starts = [np.concatenate([first, rest.repeat(count, axis=0)]) for first, rest in pairs]
    found = minimise(repeated, parameters, starts, np.tile(free, (extra + 1, 1)), _MAX_STEPS)
    values = np.nan_to_num(found.value, nan=np.inf).reshape(-1, count)
    converged = found.converged.reshape(-1, count)
    # A search that ran off without converging has found no maximum, however high it got.
    values = np.where(converged | ~converged.any(axis=0), values, np.inf)
    values[1:] += _CLEARLY
    best = values.argmin(axis=0) * count + np.arange(count)
    return Optimum(
        [root[best] for root in found.lambdas],
        found.free[best],
        found.value[best],
        found.converged[best],
        found.steps[best],
    )
