"""Orelien (2007): measures of external and internal consistency.

They compare the variance of the sum of all responses, 1'V1, with the part of it that is due to
the random intercept (B) and the residuals (W). The formulas are equations 10, 11, 14 and 16 of
the dissertation; its equations 12 and 13 misprint the denominator.
"""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats, sum_by
from r2mixed.design import INTERCEPT, Design
from r2mixed.measures import needs
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import NO_NULL, NULL_RI
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import splitting_notes
from r2mixed.model.moments import between_levels

_PARTS = "B = τ² Σnᵢ² and W the sum of the residual variances"


def _summed_products(design: Design) -> list[Floats]:
    """For each term, the (k, k) matrix whose trace against D is its part of 1'V1."""
    seen = design.unit_weights[..., None, :] > 0
    sums = [sum_by(term.codes, len(term.levels), term.values.T * seen) for term in design.random]
    return [between_levels(term, total) for term, total in zip(design.random, sums, strict=True)]


def _random_sum(fits: FitBatch, entries: str) -> Floats:
    """1'ZDZ'1 with "all" entries of D, its "diagonal", or the "intercept" variance alone."""
    total = np.zeros(len(fits))
    summed = fits.design.derive(_summed_products)
    for term, products, covariance in zip(
        fits.design.random, summed, fits.covariances, strict=True
    ):
        if entries != "all":
            kept = [entries == "diagonal" or column == INTERCEPT for column in term.columns]
            products = products * np.diag(kept)
        total += (products * covariance).sum(axis=(1, 2))
    return total


def _residual_sum(fits: FitBatch) -> Floats:
    """W = 1'R1."""
    if fits.design.residual:
        return fits.sigma2 * fits.errors.total(np.ones(fits.n))
    weights = fits.design.unit_weights
    return np.asarray(fits.sigma2 * (1 / np.where(weights > 0, weights, np.inf)).sum(axis=-1))


class _Consistency(Measure):
    citation = "Orelien (2007)"
    question = "between"
    applies = "Gaussian models with one grouping factor and a random intercept"
    pitfalls = "MEC and MIC move when the zero of a variable with a random slope moves."
    checked_against = "Table 3.5 of the dissertation"
    negative = (
        "The intercept variance can exceed what is left of it in the cluster totals, most often "
        "when intercepts and slopes are negatively correlated."
    )
    tier = "core"
    counts_residuals = True
    entries = "all"
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        left = _random_sum(fits, "intercept") + self.counts_residuals * _residual_sum(fits)
        whole = fits.null_ri if self.null_model == NULL_RI else fits
        return 1 - left / (_random_sum(whole, self.entries) + _residual_sum(whole))

    def why_not(self, fits: FitBatch) -> str | None:
        random = fits.design.random
        if len({term.group for term in random}) != 1:
            return "it needs exactly one grouping factor"
        return needs.RANDOM_INTERCEPT.lack(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        random = fits.design.random
        notes = [self.pitfalls] if any(t.columns != (INTERCEPT,) for t in random) else []
        if any(term.kernel for term in random):
            notes.append("With a known covariance K, B is the intercept's part of 1'V1, τ² n'Kn.")
        return [*notes, *splitting_notes(fits.design)]


class Mec1(_Consistency):
    key = "orelien_mec1"
    label = "Orelien MEC₁"
    null_model = NULL_RI
    formula = f"1 − (B + W)/1'V₀1, with {_PARTS}"
    negative = "The model's intercept variance can exceed that of the null model."


class Mec2(Mec1):
    key = "orelien_mec2"
    label = "Orelien MEC₂"
    formula = "1 − B/1'V₀1, with B = τ² Σnᵢ²"
    counts_residuals = False


class Mic1(_Consistency):
    key = "orelien_mic1"
    label = "Orelien MIC₁"
    null_model = NO_NULL
    formula = f"1 − (B + W)/1'V1, with {_PARTS}"


class Mic2(Mic1):
    key = "orelien_mic2"
    label = "Orelien MIC₂"
    formula = "1 − B/1'V1, with B = τ² Σnᵢ²"
    counts_residuals = False


class _Diagonal(_Consistency):
    range = "0 to 1"
    checked_against = "its definition on lme4's fits"
    entries = "diagonal"

    def same_as(self, fits: FitBatch) -> str | None:
        independent = all(len(term.columns) == 1 for term in fits.design.random)
        return self.key.removesuffix("_diagonal") if independent else None


class Mic1Diagonal(_Diagonal, Mic1):
    key = "orelien_mic1_diagonal"
    label = "Orelien MIC₁, diagonal D"
    formula = f"{Mic1.formula}, and the covariances in D set to zero"


class Mic2Diagonal(_Diagonal, Mic2):
    key = "orelien_mic2_diagonal"
    label = "Orelien MIC₂, diagonal D"
    formula = f"{Mic2.formula}, and the covariances in D set to zero"


MEASURES = (Mec1(), Mec2(), Mic1(), Mic2(), Mic1Diagonal(), Mic2Diagonal())
