"""Ferrari and Cribari-Neto (2004): the pseudo-R² of beta regression."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Measure
from r2mixed.model.batch import FitBatch


class Ferrari(Measure):
    key = "ferrari"
    label = "Ferrari R²"
    question = "fixed"
    citation = "Ferrari and Cribari-Neto (2004)"
    formula = "the squared correlation of the link of y with Xβ̂"
    range = "0 to 1"
    applies = "the beta family"
    pitfalls = "It ignores the random effects, and a few responses near 0 or 1 can decide it."
    checked_against = "its definition on glmmTMB's fits"
    _needs = (needs.FRACTIONS, needs.ONE_PART)

    def compute(self, fits: FitBatch) -> Floats:
        linked = fits.centre(fits.design.family.predictor(fits.y))
        covariance = fits.sum_products(linked, fits.centre(fits.fixed_part))
        scale = fits.sum_squares(linked) * fits.fixed_variance * (fits.n - 1)
        return np.asarray(covariance**2 / np.where(scale == 0, np.inf, scale))


MEASURES = (Ferrari(),)
