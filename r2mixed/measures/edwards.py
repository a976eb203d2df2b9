"""Edwards, Muller, Wolfinger, Qaqish and Schabenberger (2008): an F test, read as an R²."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine import products_of
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.information import why_slow
from r2mixed.model.inference.kenward_roger import kenward_roger
from r2mixed.model.inference.whitening import FTest


def r_squared(test: FTest) -> Floats:
    """qF/(ν + qF)."""
    explained = test.num_df * test.statistic
    return explained / (test.den_df + explained)


def _against_constant(fits: FitBatch) -> FTest:
    """The test that Xβ is constant, which does not depend on how X is coded."""
    contrasts = np.linalg.qr(products_of(fits.design).sums[:, None], mode="complete")[0][:, 1:]
    return kenward_roger(fits, contrasts.T)


class Beta(Measure):
    key = "edwards_beta"
    label = "Edwards R²_β"
    question = "fixed"
    null_model = "intercept, same V"
    citation = "Edwards et al. (2008)"
    formula = (
        "qF/(ν + qF), with F the Kenward–Roger test of the q coefficients beside the intercept "
        "and ν its denominator degrees of freedom"
    )
    range = "0 to 1"
    applies = "Gaussian models with an intercept and a further fixed effect; always on the REML fit"
    pitfalls = (
        "It is no share of the variance of y: random effects are taken out first, so it is often "
        "far above the marginal R², and it jumps when a random slope changes ν."
    )
    checked_against = "r2glmm 0.1.3 and pbkrtest 0.5.2"
    _needs = (needs.RESIDUAL_VARIANCE, needs.FIXED_INTERCEPT, needs.ESTIMATED_VARIANCES)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return r_squared(fits.restricted.memo(_against_constant))

    def why_not(self, fits: FitBatch) -> str | None:
        if fits.p == 1:
            return "it needs a fixed effect to test beside the intercept"
        if not why_slow(fits) and np.isnan(self.compute(fits)).all():
            return "the Kenward–Roger approximation breaks down with so few degrees of freedom"
        return None

    def too_costly(self, fits: FitBatch) -> str | None:
        return why_slow(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return (
            ()
            if fits.reml
            else (Routine("Taken from a refit by REML, as its definition requires."),)
        )


MEASURES = (Beta(),)
