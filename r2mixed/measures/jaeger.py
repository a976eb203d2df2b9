"""Jaeger and others (2017, 2019): explained variance against a generalised variance."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine import fit_working
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import divisions, independent_clusters, outermost_note


def _shares(design: Design) -> Floats:
    clusters = independent_clusters(design)
    return clusters.spread(1 / (len(clusters) * clusters.sizes))


def log_generalised_variance(fits: FitBatch) -> Floats:
    """(B,) the mean of ln det Vᵢ/nᵢ over the independent clusters."""
    return np.log(fits.sigma2) + fits.equations.shared_logdet(_shares(fits.design))


def _degrees_of_freedom(rows: int, clusters: int) -> float:
    size = rows / clusters
    if clusters > size + 1:
        return size * (clusters - size) + (size - 1) * (size - 2) / 2
    return rows - 1


def _ratio(fits: FitBatch, fixed_variance: Floats, log_variance: Floats) -> Floats:
    explained = (fits.n - 1) * fixed_variance * np.exp(-log_variance)
    df = _degrees_of_freedom(fits.n, len(independent_clusters(fits.design)))
    return explained / (df + explained)


class Sigma(Measure):
    key = "jaeger_sigma"
    label = "Jaeger R²_Σ"
    question = "fixed"
    citation = "Jaeger, Edwards and Gurka (2019)"
    formula = (
        "Q/(ν + Q), with Q = (n − 1) f/exp(mean of ln det Vᵢ/nᵢ over the K clusters), k = n/K, "
        "and ν = k(K − k) + (k − 1)(k − 2)/2 if K > k + 1, else n − 1"
    )
    range = "0 to 1"
    applies = "Gaussian models with independent clusters"
    pitfalls = (
        "It is meant for choosing a covariance structure with the fixed effects held the same. "
        "Correlation within clusters raises it, so it is no share of the variance of y."
    )
    checked_against = "r2glmm 0.1.3, on rows sorted by cluster"
    _needs = (needs.RESIDUAL_VARIANCE, needs.INDEPENDENT_CLUSTERS)
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return _ratio(fits, fits.fixed_variance, log_generalised_variance(fits))

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return outermost_note(fits.design)


def _on_working_model(fits: FitBatch) -> Floats:
    design = fits.design
    working = fit_working(design, fits.likelihood, fits.estimates, fits.linear_predictor)
    fixed = fits.variance(working.beta @ design.fixed.matrix.T)
    value = _ratio(fits, fixed, working.shared_logdet(_shares(design)))
    return np.where(working.converged, value, np.nan)


class Beta(Measure):
    key = "jaeger_beta"
    label = "Jaeger R²_β* (working response)"
    question = "fixed"
    citation = "Jaeger et al. (2017)"
    formula = (
        "qF/(ν + qF) in the weighted linear model of the working response, refitted by penalised "
        "quasi-likelihood with REML. As in r2glmm's default, qF and ν are the Q and ν of R²_Σ"
    )
    range = "0 to 1"
    applies = "generalised models with independent clusters and no observation-level effect"
    pitfalls = (
        "It describes a refit by penalised quasi-likelihood, with a free dispersion, and not the "
        "Laplace fit. Through ν it depends on the number and size of the clusters, and on how "
        "trials are grouped into rows. r2glmm leaves binomial trials out of the working weights, "
        "so it differs on grouped data."
    )
    checked_against = "r2glmm 0.1.3 on a binary response, and repeated fits by lmer"
    _needs = (
        needs.LINK_SCALE,
        needs.MEANS,
        needs.ONE_PART,
        needs.INDEPENDENT_CLUSTERS,
        needs.ESTIMATED_VARIANCES,
        needs.FINITE_EFFECTS,
    )

    def compute(self, fits: FitBatch) -> Floats:
        return fits.memo(_on_working_model)

    def why_not(self, fits: FitBatch) -> str | None:
        if any(len(clusters) == fits.n for clusters in divisions(fits.design)):
            return "its working model cannot tell an observation-level effect from the residual"
        if np.isnan(self.compute(fits)).all():
            return Routine("its refit by penalised quasi-likelihood did not converge")
        return None

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return (
            Routine("Taken from a refit by penalised quasi-likelihood."),
            *outermost_note(fits.design),
        )


MEASURES = (Sigma(), Beta())
