"""Allen's (1974) PRESS as an R²: how well rows, or whole clusters, are predicted from the rest."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine import cluster_errors, indispensable, row_errors
from r2mixed.measures import needs
from r2mixed.measures.base import Measure
from r2mixed.measures.guidance import NULL_0
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import independent_clusters, outermost_note


def _lone_rows(design: Design) -> Ints:
    return indispensable(design, np.arange(design.n))


def _lone_clusters(design: Design) -> Ints:
    return indispensable(design, independent_clusters(design).codes)


def _unpredictable(first: str, count: int) -> str:
    others = f" and {count - 1:,} more" if count > 1 else ""
    return (
        f"{first}{others} cannot be predicted from the rest, since a fixed effect, such as a "
        "factor's level, occurs nowhere else"
    )


class Rows(Measure):
    key = "cv_rows"
    _holds_out = True
    label = "Cross-validated R², new rows"
    question = "whole"
    null_model = NULL_0
    citation = "Allen (1974)"
    formula = (
        "1 − Σeᵢ²/TSS, with eᵢ = (Py)ᵢ/Pᵢᵢ the error of predicting row i from all others, and "
        "P = V⁻¹ − V⁻¹X(X'V⁻¹X)⁻¹X'V⁻¹"
    )
    applies = "Gaussian models in which no row alone determines a fixed effect"
    pitfalls = (
        "It is for further rows of the groups that were seen. The variances are held at their "
        "estimates from all rows, which flatters it slightly."
    )
    negative = "The model predicts what it has not seen worse than the mean of all rows does."
    checked_against = "refits without each row, at the same variances"
    _needs: tuple[needs.Need, ...] = (needs.RESIDUAL_VARIANCE,)
    any_residual = True

    def errors(self, fits: FitBatch) -> Floats:
        return row_errors(fits.equations, fits.response - fits.conditional)

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.sum_squares(self.errors(fits)) / fits.tss

    def why_not(self, fits: FitBatch) -> str | None:
        lone = fits.design.derive(_lone_rows)
        return _unpredictable(f"row {fits.design.rows[lone[0]]}", len(lone)) if len(lone) else None


class Groups(Rows):
    key = "cv_groups"
    label = "Cross-validated R², new clusters"
    question = "fixed"
    formula = (
        "1 − Σeᵢ²/TSS, with e the errors of predicting each independent cluster by the fixed "
        "effects as estimated from the other clusters"
    )
    applies = "Gaussian models with independent clusters, none of which alone determines an effect"
    pitfalls = (
        "A new cluster's random effects are unknown, so only the fixed effects count. With few "
        "clusters it is noisy, and often negative. The variances are held at their estimates."
    )
    checked_against = "refits without each cluster, at the same variances"
    _needs = (needs.RESIDUAL_VARIANCE, needs.INDEPENDENT_CLUSTERS)

    def errors(self, fits: FitBatch) -> Floats:
        codes = independent_clusters(fits.design).codes
        return cluster_errors(fits.equations, fits.response - fits.marginal, codes)

    def why_not(self, fits: FitBatch) -> str | None:
        design, clusters = fits.design, independent_clusters(fits.design)
        if len(clusters) == fits.n:
            return super().why_not(fits)
        if not len(lone := design.derive(_lone_clusters)):
            return None
        return _unpredictable(f"the {clusters.name} of row {design.rows[lone[0]]}", len(lone))

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return outermost_note(fits.design)

    def same_as(self, fits: FitBatch) -> str | None:
        return Rows.key if len(independent_clusters(fits.design)) == fits.n else None


MEASURES = (Rows(), Groups())
