"""The errors of the predicted effects, and the reliability that follows from them."""

from dataclasses import replace

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine import Equations
from r2mixed.families import LINEAR
from r2mixed.model.batch import FitBatch


def working_model(fits: FitBatch) -> tuple[Design, float]:
    """The linear model behind the first fit, and its residual variance for weights of mean 1.

    In a generalised model that is the working model at the modes, with the offset taken out.
    """
    design, family = fits.design, fits.design.family
    if family.linear:
        return design, float(fits.sigma2[0])
    with np.errstate(all="ignore"):
        weights, residuals = fits.likelihood.working(fits.linear_predictor)
    # A separated row has no weight left, and is kept just above zero.
    weights = np.maximum(weights[0], 1e-12 * fits.likelihood.weights / design.unit**2)
    y = (fits.fixed_part + fits.random_part + residuals)[0]
    linear = replace(
        design, y=y, family=LINEAR, weights=weights, trials=None, offset=None, parent=None, sides={}
    )
    return linear, 1 / linear.weight_scale


def _equations(fits: FitBatch) -> Equations:
    if fits.design.family.linear:
        return fits.equations
    design, sigma2 = working_model(fits)
    return Equations(design, replace(fits.estimates, sigma2=np.array([sigma2])))


def prediction_errors(fits: FitBatch, term: int) -> tuple[Floats, Floats]:
    """The PEV and the reliability of a term's effects in a single fit, both (L, k).

    Reliability is 1 − PEV over the effect's own variance, and NaN where that is zero.
    """
    own = fits.design.random[term]
    pev = np.maximum(fits.memo(_equations).error_variances(term)[0], 0)
    known = np.ones(len(own.levels)) if own.kernel is None else own.kernel.diagonal
    prior = np.outer(known, fits.covariances[term][0].diagonal())
    return pev, 1 - np.divide(pev, prior, out=np.full(pev.shape, np.nan), where=prior > 0)


def difference_variances(fits: FitBatch, term: int) -> tuple[Floats, Floats]:
    """For a random intercept, the mean PEV and the mean variance of a difference of two levels.

    Both are (B,), over the pairs of levels that have rows.
    """
    own, equations = fits.design.random[term], fits.equations
    counts = np.bincount(own.codes, minlength=len(own.levels))
    seen = np.flatnonzero(counts)
    span = equations.structure.runs[term].span
    ones = np.zeros((len(fits), 1, equations.structure.size))
    ones[..., span] = equations.structure.cross(1 / counts[own.codes])[span]
    of_sum = np.vecdot(equations.times_pev(ones), ones)[:, 0]
    errors = equations.pev(term)[:, seen, 0, 0].sum(axis=1) - of_sum / len(seen)
    spread = len(seen) - 1.0
    if own.kernel is not None:
        present = (counts > 0).astype(float)
        spread = float(present @ (own.kernel.diagonal - own.kernel.times(present) / len(seen)))
    scale = 2 / (len(seen) - 1)
    return scale * errors, scale * spread * fits.covariances[term][:, 0, 0]
