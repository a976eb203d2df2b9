"""How far the responses of a generalised model lie from fitted means."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine.criteria.likelihoods import least_deviance
from r2mixed.model.batch import FitBatch


def deviances(fits: FitBatch, eta: Floats) -> Floats:
    """(B, n) each row's deviance at the predictor `eta`, with its trials and prior weight."""
    if fits.design.family.link == "sqrt":
        eta = np.abs(eta)
    with np.errstate(all="ignore"):
        rows = fits.likelihood.at(eta)
    return np.maximum(rows.deviance - least_deviance(fits.design, fits.y), 0)


def null_predictor(fits: FitBatch) -> Floats:
    """(B, n) the intercept, plus any offset, with the least deviance at the model's own size."""
    eta = fits.null_glm.linear_predictor
    if fits.estimates.size is None or fits.design.offset is None:
        return eta
    # The null model has a size of its own, which weighs unequal exposures differently.
    reach, step = np.ones(len(eta)), np.zeros(len(eta))
    for _ in range(100):
        rows = fits.likelihood.at(eta)
        wanted = rows.score.sum(axis=1) / rows.curvature.sum(axis=1)
        reach[wanted * step < 0] /= 2
        step = np.clip(wanted, -reach, reach)
        eta = eta + step[:, None]
        if not (np.abs(step) > 1e-10).any():
            break
    return eta


def pearson_residuals(fits: FitBatch) -> Floats:
    """(B, n) conditional residuals over their standard deviations, as lme4 weights them."""
    likelihood, eta = fits.likelihood, fits.linear_predictor
    with np.errstate(all="ignore"):
        if fits.design.family.link == "sqrt":
            top, variance = fits.y - eta**2, eta**2 / likelihood.weights
        else:
            # The score keeps its digits where a fitted probability rounds to 1.
            top, variance = likelihood.at(eta).score, likelihood.expected(eta)[0]
        return np.where(top == 0, 0, top / np.sqrt(variance))
