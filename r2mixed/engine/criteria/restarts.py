"""Searches from several starts, for models whose likelihood may have several maxima.

Second maxima turn up where a factor has few levels for its coefficients, or the model few rows
for its effects. Such models are small, so the extra starts join the batch at little cost. They
also turn up, at any size, where unlike columns must share one variance or one correlation.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import FORMS, Design, RandomTerm
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria.newton import Criterion, Evaluation, Optimum, minimise
from r2mixed.engine.forms.correlated import Correlated
from r2mixed.engine.forms.parameters import Parameters, parameters_of
from r2mixed.engine.forms.protocols import CovarianceForm

# A structure that holds more numbers than this for one replicate is searched once.
_SMALL = 100_000
# Another start's optimum must be lower by this much to replace the first.
_CLEARLY = 1e-6
# With hardly more rows than effects, a maximum can lie at the end of a long curved valley.
_MAX_STEPS = 1000
# Further starts for a large model with a structured term.
_FEW = 4


def _ties(term: RandomTerm) -> bool:
    return term.structured and term.form != FORMS["diag"]


def extra_starts(design: Design) -> int:
    """How many starts to add to the usual one. It depends on the design alone."""
    n, structure = design.n, structure_of(design)
    tied = [term for term in design.random if _ties(term)]
    if structure.footprint > _SMALL:
        return _FEW * any(not term.wide for term in tied)
    # A structured term asks no more of its levels than an unstructured one of as many parameters.
    sizes = [(len(t.levels), min(len(t.columns), t.n_parameters)) for t in design.random]
    widths = [sum(k for others, k in sizes if others == levels) for levels, _ in sizes]
    few_levels = any(levels < 4 + 6 * k for (levels, _), k in zip(sizes, widths, strict=True))
    few_rows = n < 2 * structure.size and n < 200
    if not (few_levels or few_rows):
        return 7 * bool(tied)
    if any(k >= max(4, levels - 1) for levels, k in sizes):
        return 48  # the levels cannot fill the covariance, and some maxima have small basins
    return max(min(1 + 2 * design.n_covariance_parameters, 16), 7 * bool(tied))


@lru_cache(maxsize=32)
def _scattered(forms: tuple[tuple[CovarianceForm, float], ...], count: int) -> list[Floats]:
    rng = np.random.default_rng(0)
    return [
        form.scattered(rng, rng.permutation(np.geomspace(0.03, 20 * stretch, count)))
        for form, stretch in forms
    ]


def scattered(design: Design, parameters: Parameters, count: int) -> list[Floats]:
    """For each form, `count` fixed Λ of all shapes, from far below σ to far above.

    Where columns share a variance, that reaches far above σ for the smallest of them.
    """
    stretches = [1.0] * len(parameters.forms)
    for j, term in enumerate(design.random):
        if term.form.homogeneous:
            sizes = np.abs(term.values).max(axis=0)
            stretches[j] = float(sizes.max() / sizes[sizes > 0].min())
    return _scattered(tuple(zip(parameters.forms, stretches, strict=True)), count)


def best_starts(values: Floats, converged: Bools, count: int) -> Ints:
    """(count,) the best search of each replicate, among all first starts, all second, and so on."""
    values = np.nan_to_num(values, nan=np.inf).reshape(-1, count)
    converged = converged.reshape(-1, count)
    # A search that ran off without converging has found no maximum, however high it got.
    values = np.where(converged | ~converged.any(axis=0), values, np.inf)
    values[1:] += _CLEARLY
    return np.asarray(values.argmin(axis=0) * count + np.arange(count))


def retries(design: Design, lambdas: Sequence[Floats], converged: Bools) -> tuple[Ints, int]:
    """The replicates that a single search leaves in doubt, and how many more starts they need.

    Where variances are zero a search cannot tell which correlation would make them worth having.
    """
    doubtful = np.zeros(len(converged), dtype=bool)
    for form, root in zip(parameters_of(design).forms, lambdas, strict=False):
        if isinstance(form, Correlated):
            doubtful |= ~form.inside(form.point(root)).all(axis=1) | ~converged
    return np.flatnonzero(doubtful), _FEW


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
    if extra:
        others = scattered(design, parameters, extra)
        return _from_several(criterion, parameters, lambdas, others, np.arange(count))
    found = minimise(criterion, parameters, lambdas, np.zeros((count, 0)))
    return retried(criterion, design, parameters, found)


def retried(
    criterion: Criterion, design: Design, parameters: Parameters, found: Optimum
) -> Optimum:
    """`found`, with the best of more starts for any replicate that it left in doubt."""
    which, extra = retries(design, found.lambdas, found.converged)
    if len(which):
        ends, others = [root[which] for root in found.lambdas], scattered(design, parameters, extra)
        best = _from_several(criterion, parameters, ends, others, which)
        for root, new in zip(found.lambdas, best.lambdas, strict=True):
            root[which] = new
        found.value[which], found.converged[which] = best.value, best.converged
    return found


def _from_several(
    criterion: Criterion,
    parameters: Parameters,
    lambdas: Sequence[Floats],
    others: Sequence[Floats],
    replicates: Ints,
) -> Optimum:
    count = len(replicates)

    def repeated(point: Floats, which: Ints) -> Evaluation:
        return criterion(point, replicates[which % count])

    pairs = zip(lambdas, others, strict=True)
    starts = [np.concatenate([first, rest.repeat(count, axis=0)]) for first, rest in pairs]
    free = np.zeros((len(starts[0]), 0))
    found = minimise(repeated, parameters, starts, free, _MAX_STEPS)
    best = best_starts(found.value, found.converged, count)
    return Optimum(
        [root[best] for root in found.lambdas],
        found.free[best],
        found.value[best],
        found.converged[best],
        found.steps[best],
    )
