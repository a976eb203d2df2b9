"""How far the responses of a generalised model lie from fitted means."""

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.families.base import by_row
from r2mixed.model.batch import FitBatch


def deviances(fits: FitBatch, eta: Floats) -> Floats:
    """(B, n) each row's deviance at the predictor `eta`, with its trials and prior weight."""
    with np.errstate(all="ignore"):
        return np.maximum(fits.likelihood.deviances(eta), 0)


def null_predictor(fits: FitBatch) -> Floats:
    """(B, n) the intercept, plus any offset, with the least deviance at the model's extras."""
    eta = fits.null_glm.linear_predictor
    if not fits.design.sides and (not fits.extras or fits.design.offset is None):
        return eta
    # The null model has extras of its own, which weigh unequal exposures differently.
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
    with np.errstate(all="ignore"):
        top, variance = fits.likelihood.pearson(fits.linear_predictor)
        return np.where(top == 0, 0, top / np.sqrt(variance))


def quantile_residuals(fits: FitBatch) -> Floats:
    """(n,) the randomised quantile residuals of Dunn and Smyth (1996), the same on every call."""
    family, trials = fits.design.family, fits.design.trials
    mu, extra = family.mean(fits.linear_predictor[:1]), fits.row_extras()[:1]
    y = fits.y[:1] * (1 if trials is None else trials)
    y = y if trials is None else np.round(y)
    below, upto = (by_row(each, extra, y, mu, trials) for each in (family.under, family.at_most))
    level = below + np.random.default_rng(0).random(fits.n) * (upto - below)
    return np.asarray(special.ndtri(np.clip(level[0], 1e-15, 1 - 1e-15)))
