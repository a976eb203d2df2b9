"""Vonesh, Chinchilli and Pu (1996): the model's covariance of β̂ against the sandwich estimate.

The formulas are equations 1.10 (first form) and 1.11 of Orelien (2007).
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.engine import fixed_basis
from r2mixed.measures import needs
from r2mixed.measures.base import Measure
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import independent_clusters
from r2mixed.model.inference.whitening import whitened

_RANK = 1e-9  # of eigenvalues of Ω, which are near 1 under the model


def _ratio(fits: FitBatch) -> Floats:
    """(B, p, p): Ω = Γ^(−1/2) Γ_R Γ^(−1/2), with the symmetric root of Γ = cov β̂."""
    design, white = fits.design, fits.memo(whitened)
    clusters = independent_clusters(design)
    # V⁻¹(y − Xβ̂) is R⁻¹ times the conditional residuals.
    residuals = fits.equations.products.residual.solve(fits.response - fits.conditional)
    sums = [clusters.sums(residuals * column) for column in fixed_basis(design).values]
    scores = white.root.mT @ np.stack(sums, axis=1) / np.sqrt(fits.sigma2)[:, None, None]
    # Any root F of Γ is the symmetric one times the rotation in F's polar form.
    left, _, right = np.linalg.svd(white.to_columns)
    scores = left @ right @ scores
    ratio: Floats = scores @ scores.mT
    return ratio


def pseudo_likelihood_ratio(fits: FitBatch) -> tuple[Floats, int, Floats]:
    """The test of Γ_R = Γ: χ² (B,), its degrees of freedom, and p (B,). NaN if Γ_R is singular."""
    values = np.linalg.eigvalsh(fits.memo(_ratio))
    values = np.where(values > _RANK, values, np.nan)
    statistic = len(independent_clusters(fits.design)) * (values - np.log(values) - 1).sum(axis=1)
    df = fits.p * (fits.p + 1) // 2
    return statistic, df, special.chdtrc(df, statistic)


class CovarianceConcordance(Measure):
    key = "vonesh_covariance"
    label = "Vonesh covariance concordance"
    question = "covariance"
    citation = "Vonesh, Chinchilli and Pu (1996)"
    formula = (
        "1 − ‖ω − h‖²/(‖ω‖² + p), with ω = vech(Γ^(−1/2) Γ_R Γ^(−1/2)), h = vech(I), and Γ and "
        "Γ_R the model's and the sandwich covariance of β̂"
    )
    range = "0 to 1"
    applies = "Gaussian models with independent clusters and at least one fixed column"
    pitfalls = (
        "It sees only gross faults in the covariance, and changes with the units and coding of "
        "the predictors. The test in its note does not, but needs many clusters and normal data."
    )
    checked_against = "its definition with n by n matrices"
    _needs = (needs.RESIDUAL_VARIANCE, needs.INDEPENDENT_CLUSTERS)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        ratio = fits.memo(_ratio)
        squares = (np.tril(ratio) ** 2).sum(axis=(1, 2))
        concordance: Floats = 2 * ratio.trace(0, 1, 2) / (squares + fits.p)
        return concordance

    def why_not(self, fits: FitBatch) -> str | None:
        return None if fits.p else "it needs a fixed effect"

    def notes(self, fits: FitBatch) -> Sequence[str]:
        statistic, df, p = pseudo_likelihood_ratio(fits)
        count = len(independent_clusters(fits.design))
        if np.isnan(statistic[0]):
            return (
                f"The sandwich covariance from these {count:,} clusters is singular, which lowers "
                "the concordance whatever the model, and leaves no test.",
            )
        chance = "p < 2e-16" if p[0] < 2e-16 else f"p = {p[0]:.3g}"
        return (
            f"Pseudo-likelihood-ratio test of the covariance structure: χ² = {statistic[0]:.2f} "
            f"on {df} df, {chance}, from {count:,} clusters.",
        )


MEASURES = (CovarianceConcordance(),)
