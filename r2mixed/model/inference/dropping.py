"""Likelihood-ratio tests of the random terms, corrected for a variance's boundary at zero.

Dropping one of k correlated coefficients removes a variance and k − 1 covariances. The statistic
then follows an equal mixture of χ² on k − 1 and on k degrees of freedom (Self and Liang 1987;
Stram and Lee 1994), which for k = 1 halves the usual p-value.

Where a structure ties the coefficients together, the term goes as a whole. Its correlation has no
meaning without it, so the same mixture is then an approximation.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import nan

import numpy as np
from scipy.special import chdtrc

from r2mixed.arrays import Floats
from r2mixed.design import FORMS, INTERCEPT, UNSTRUCTURED, Design, RandomTerm
from r2mixed.errors import ModelError
from r2mixed.families import ZERO
from r2mixed.model.batch import FitBatch
from r2mixed.model.relatives import with_random

# A reduced model that is more likely than this shows that the full fit missed its maximum.
_SLACK = 1e-4


@dataclass(frozen=True)
class Dropped:
    """The test of one coefficient's variance."""

    term: str
    loglik: float  # without it
    statistic: float
    df: int
    p_value: float
    note: str


def _remainders(term: RandomTerm) -> Iterator[tuple[str, tuple[RandomTerm, ...]]]:
    """Each part of a term that can go, and what is left without it."""
    k = len(term.columns)
    if k == 1 or term.wide or term.form not in (UNSTRUCTURED, FORMS["diag"]):
        yield term.labels[0] if k == 1 else term.text, ()
        return
    for j, label in enumerate(term.labels):
        # An intercept stays under correlated slopes, or the test would depend on their zero.
        if term.structured or term.columns[j] != INTERCEPT:
            kept = [i for i in range(k) if i != j]
            columns = tuple(term.columns[i] for i in kept)
            yield label, (replace(term, columns=columns, values=term.values[:, kept]),)


def _reductions(design: Design) -> Iterator[tuple[str, int, Design]]:
    """Each part that can go, the number of its parameters and the design without it."""
    for position, term in enumerate(design.random):
        for label, rest in _remainders(term) if design.given_variance(term) is None else ():
            random = (*design.random[:position], *rest, *design.random[position + 1 :])
            count = term.n_parameters - sum(other.n_parameters for other in rest)
            yield label, count, replace(with_random(design, random), variances=design.variances)
    for label, count, zero in _reductions(design.zero) if design.zero else ():
        yield f"{label} (zero part)", count, replace(design, sides={**design.sides, ZERO: zero})


def drop_each(fits: FitBatch) -> list[Dropped]:
    """Refit a single fit without each random coefficient in turn, by its own criterion."""
    if not fits.design.all_random:
        raise ModelError("This model has no random term to test.")
    if next(_reductions(fits.design), None) is None:
        raise ModelError("Given variances cannot be tested. Fit the model without `variances`.")
    whole = {term.text for term in fits.design.random}
    return [
        _test(fits, label, k, design, "The whole term" * (label in whole))
        for label, k, design in _reductions(fits.design)
    ]


def without_factor(design: Design, name: str) -> Design | None:
    """The design without a grouping factor or known covariance; None if its variance is given."""
    if any(design.given_variance(term) is not None for term in design.random if term.name == name):
        return None
    others = tuple(term for term in design.random if term.name != name)
    sides = {key: without_factor(side, name) or side for key, side in design.sides.items()}
    return replace(with_random(design, others), variances=design.variances, sides=sides)


def drop_factor(fits: FitBatch, name: str) -> Dropped:
    """Refit a single fit without all the terms of a grouping factor or known covariance."""
    k = sum(term.n_parameters for term in fits.design.all_random if term.name == name)
    if (reduced := without_factor(fits.design, name)) is None:
        return Dropped(name, nan, nan, k, nan, "A given variance cannot be tested.")
    return _test(fits, name, k, reduced, "The whole factor")


def likelihood_ratio(fits: FitBatch, reduced: FitBatch, k: int) -> tuple[Floats, Floats]:
    """(B,) the statistic and p-value against fits with k fewer parameters; NaN if either failed."""
    gain = fits.loglik - reduced.loglik
    sound = reduced.estimates.converged & fits.estimates.converged & (gain >= -_SLACK)
    statistic = np.where(sound, np.maximum(2 * gain, 0), nan)
    return statistic, (chdtrc(k, statistic) + (chdtrc(k - 1, statistic) if k > 1 else 0)) / 2


def _test(fits: FitBatch, label: str, k: int, design: Design, whole: str) -> Dropped:
    """Against `design`, which has k fewer parameters; `whole` names what went at once, if any."""
    reduced, note = FitBatch.fit(design, fits.y, fits.reml, fits.backend), ""
    statistic, p_value = (float(value[0]) for value in likelihood_ratio(fits, reduced, k))
    if design.fractional:
        statistic, note = nan, f"Not defined: {fits.why_no_likelihood()}."
    elif not (reduced.estimates.converged[0] and fits.estimates.converged[0]):
        note = "One of the two fits did not converge."
    elif np.isnan(statistic):
        note = "The full model stopped below the reduced one."
    elif k > 1 and whole:
        note = f"{whole} is dropped, so the mixture is approximate."
    return Dropped(label, float(reduced.loglik[0]), statistic, k, p_value, note)
