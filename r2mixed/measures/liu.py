"""Liu, Zheng and Shen (2008): the R² of least squares with the random effects taken as fixed.

Their other two measures are Vonesh's marginal and conditional R₁².
"""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.limits import FACTOR_CELLS
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import NULL_0
from r2mixed.model.batch import FitBatch
from r2mixed.model.saturated import Absorbed, Saturated

_QUICK_WIDTH = 3_000  # a dense factor of this order takes about a second
_MOST_WIDTH = int((FACTOR_CELLS / 3) ** 0.5)  # three such matrices are held at once


def _unexplained(fits: FitBatch) -> Floats:
    # The marginal residuals leave what y leaves, and are not far from zero.
    return fits.design.derive(Saturated).rss(fits.response - fits.marginal) / fits.tss


def _width(fits: FitBatch) -> int:
    return fits.design.derive(Absorbed).width


class FixedGroups(Measure):
    key = "liu_fixed_groups"
    label = "Liu R², groups as fixed"
    question = "whole"
    null_model = NULL_0
    citation = "Liu, Zheng and Shen (2008)"
    formula = "The R² of least squares of y on [X Z]"
    range = "0 to 1 with an intercept"
    pitfalls = (
        "It spends a coefficient on every random effect, with no shrinkage: it is the ceiling of "
        "the conditional R₁², and is high with small clusters even if they do not differ."
    )
    negative = "Without an intercept the columns can do worse than a mean."
    checked_against = "least squares on the full matrix [X Z]"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.memo(_unexplained)

    def why_not(self, fits: FitBatch) -> str | None:
        if _width(fits) > _MOST_WIDTH:
            return f"it needs a dense matrix of order {_width(fits):,}, which is past the limit"
        return None

    def too_costly(self, fits: FitBatch) -> str | None:
        if _width(fits) > _QUICK_WIDTH:
            return f"it needs a dense matrix of order {_width(fits):,}"
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        notes = []
        if any(term.kernel for term in fits.design.random):
            notes.append("Every level gets a free coefficient: the known covariance plays no part.")
        if fits.design.derive(Saturated).rank >= fits.n:
            notes.append("There are as many free coefficients as rows, so it is 1 for any data.")
        return notes


class FixedGroupsAdjusted(FixedGroups):
    key = "liu_fixed_groups_adjusted"
    label = "Liu R², groups as fixed, adjusted"
    formula = "1 − (1 − R²) n/(n − rank [X Z]), with R² that of least squares on [X Z]"
    range = "at most 1"
    pitfalls = "Its factor is n/(n − rank), not the (n − 1)/(n − rank) of the usual adjusted R²."
    negative = "The columns can explain less than as many columns of noise would."

    def compute(self, fits: FitBatch) -> Floats:
        spare = fits.n - fits.design.derive(Saturated).rank
        return 1 - fits.memo(_unexplained) * (fits.n / spare if spare > 0 else float("nan"))

    def why_not(self, fits: FitBatch) -> str | None:
        if self.too_costly(fits) or fits.design.derive(Saturated).rank < fits.n:
            return super().why_not(fits)
        return "with the groups as fixed effects no degrees of freedom are left"


MEASURES = (FixedGroups(), FixedGroupsAdjusted())
