"""Orelien (2007, section 3.3.1): Xu's R₂² as a ratio of Mahalanobis distances."""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import NULL_RI
from r2mixed.measures.xu import Squares
from r2mixed.model.batch import FitBatch


class Modified(Measure):
    key = "orelien_r2_mod"
    label = "Orelien modified R₂²"
    question = "within"
    null_model = NULL_RI
    citation = "Orelien (2007)"
    formula = "1 − e'V₀⁻¹e/e₀'V₀⁻¹e₀, with e and e₀ the conditional residuals of model and null"
    pitfalls = Squares.pitfalls
    negative = Squares.negative
    checked_against = "its definition with n by n matrices"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        null = fits.null_ri
        residuals = np.stack([fits.response - model.conditional for model in (fits, null)], axis=1)
        distances = null.equations.inner(residuals)
        return 1 - distances[:, 0, 0] / distances[:, 1, 1]


MEASURES = (Modified(),)
