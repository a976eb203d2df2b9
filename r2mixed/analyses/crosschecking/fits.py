"""The native fit beside R's: estimates, and every measure computed on each."""

import math
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement

import numpy as np

from r2mixed.analyses.crosschecking.verdicts import (
    AGREES,
    DIFFERS,
    NOT_COMPARED,
    RELATIVE,
    Check,
    judge,
    measure_tolerance,
)
from r2mixed.analyses.fitting import sides, thresholds
from r2mixed.design import RandomTerm
from r2mixed.engine import unidentified
from r2mixed.families import ZERO
from r2mixed.measures.evaluation import Absence, evaluate
from r2mixed.measures.latent import total_variance
from r2mixed.measures.registry import BUILT_IN, select
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import ARBITRARY

_LOGLIK = 1e-6
_UNDETERMINED = "The data do not determine it: other values have the same likelihood."

Estimate = tuple[float, float]  # a value, and how far another may lie from it


def check_estimates(ours: FitBatch, theirs: FitBatch, source: str) -> Iterator[Check]:
    """A quantity that only one of the fits has counts as a difference."""
    mine, other = dict(_estimates(ours)), dict(_estimates(theirs))
    design, package = ours.design, source.partition(" ")[0]
    free = design.derive(unidentified).from_each_other
    arbitrary = {name for term in free for _, _, name in _entries(design.random[term])}
    for name in {**mine, **other}:
        (a, tolerance), (b, _) = (side.get(name, (math.nan, 0.0)) for side in (mine, other))
        verdict = AGREES if judge(a, b, tolerance)[0] == AGREES else DIFFERS
        cause = ""
        if verdict == DIFFERS and name == "log-likelihood":
            cause = f"{package if a > b else 'The native fit'} stopped at a lower likelihood."
        elif verdict == DIFFERS and name in arbitrary:
            verdict, cause = NOT_COMPARED, _UNDETERMINED
        yield Check(source, name, a, b, verdict, cause)


def _entries(term: RandomTerm) -> Iterator[tuple[int, int, str]]:
    """The places and names of a term's variances and covariances; if structured, of enough."""
    k, form = len(term.columns), term.form
    places: Iterable[tuple[int, int]] = combinations_with_replacement(range(k), 2)
    if term.structured:
        places = [(j, j) for j in range(1 if form.homogeneous else k)]
        places = [*places, *[(0, 1)] * (form.structure != "diag")]
    for i, j in places:
        kind = "variance" if i == j else f"covariance {term.columns[i]},"
        yield i, j, f"{kind} {term.labels[j]}"


def _estimates(fits: FitBatch) -> Iterator[tuple[str, Estimate]]:
    design = fits.design
    # A generalised model's likelihood is itself the result of a search.
    loose = 1 if design.family.linear else 10
    yield "rows", (fits.n, 0.0)
    yield "log-likelihood", (fits.loglik[0], loose * _LOGLIK + 1e-12 * abs(fits.loglik[0]))
    errors = np.sqrt(fits.estimates.cov_beta[0].diagonal())
    for j in thresholds.shown(design):
        tolerance = loose * RELATIVE * errors[j]
        yield f"coefficient {design.fixed.columns[j]}", (fits.beta[0, j], tolerance)
    tables = {part: sides.coefficient_frame(fits, part) for part in sides.formulas(design)}
    for part, table in ({"threshold": thresholds.threshold_frame(fits)} | tables).items():
        for name, row in table.iterrows():
            error = row.get("Std. Error", 1.0)  # a linear model's are logs, and have none
            yield f"{part} {name}", (row["Estimate"], loose * RELATIVE * error)
    # A variance near zero is held to a share of the total, in the units of its column.
    floor = float(total_variance(fits)[0]) / 100
    models = {"": fits} | ({" (zero part)": fits.sides[ZERO]} if design.zero else {})
    for part, model in models.items():
        for term, covariance in zip(model.design.random, model.covariances, strict=True):
            sizes = np.sqrt(covariance[0].diagonal() + floor / fits.mean(term.values.T**2))
            for i, j, name in _entries(term):
                yield name + part, (covariance[0, i, j], loose * RELATIVE * sizes[i] * sizes[j])
    if design.family.linear:
        residual = fits.sigma2[0] * design.weight_scale
        yield "variance Residual", (residual, RELATIVE * residual)
    for extra, value in fits.extras.items():
        # These run to infinity, and their inverses to zero, where there is no overdispersion.
        inverted = extra.name in ("size", "precision")
        name, value = (f"1/{extra.name}", 1 / value) if inverted else (extra.name, value)
        yield name, (value, loose * RELATIVE * (value + floor * design.family.discrete))


def check_measures(ours: FitBatch, theirs: FitBatch, source: str) -> Iterator[Check]:
    """Every measure that has a value on either fit, each with null models of its own backend."""
    for measure in select("all").measures:
        if measure.key not in BUILT_IN:
            continue
        mine, other = evaluate(measure, ours), evaluate(measure, theirs)
        if mine.absence and other.absence and Absence.FAILED not in (mine.absence, other.absence):
            continue
        tolerance = measure_tolerance(ours, mine.estimate)
        agrees = judge(mine.estimate, other.estimate, tolerance)[0] == AGREES
        reason = mine.reason or other.reason
        cause = reason and f"One of the fits gives no value: {reason}."
        verdict = AGREES if agrees else DIFFERS
        if not (agrees or reason) and ARBITRARY in mine.notes:
            verdict, cause = NOT_COMPARED, _UNDETERMINED
        yield Check(source, measure.key, mine.estimate, other.estimate, verdict, cause)
