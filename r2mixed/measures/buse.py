"""Buse (1973): R² in the metric of generalised least squares."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures.base import Measure
from r2mixed.model.batch import FitBatch


class Wald(Measure):
    key = "r2_w"
    label = "Buse R²_W (weighted by V⁻¹)"
    question = "fixed"
    null_model = "intercept, same V"
    citation = "Buse (1973)"
    formula = "1 − (y − Xβ̂)'V⁻¹(y − Xβ̂)/(y − m)'V⁻¹(y − m), with m the generalised mean"
    range = "0 to 1 with an intercept"
    pitfalls = (
        "Each model is weighed by its own V, so it can fall when a random term is added, and it "
        "is zero for a model of random terms alone."
    )
    negative = "Without an intercept the model can do worse than a mean."
    checked_against = "its definition on lme4's fits"
    tier = "core"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        rows = np.ones((len(fits), 2, fits.y.shape[1]))
        rows[:, 1] = fits.centre(fits.response)
        products = fits.equations.inner(rows)
        about_mean: Floats = products[:, 1, 1] - products[:, 0, 1] ** 2 / products[:, 0, 0]
        # At the predicted effects, the marginal residuals' quadratic form is the penalised RSS.
        rss = fits.rss
        if fits.design.residual:
            rss = (fits.errors.whiten((fits.response - fits.conditional)[:, None]) ** 2).sum((1, 2))
        return 1 - (rss / fits.sigma2 + fits.estimates.penalty) / about_mean


MEASURES = (Wald(),)
