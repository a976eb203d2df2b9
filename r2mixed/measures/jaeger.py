"""Jaeger, Edwards and Gurka (2019): explained variance against a generalised variance."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Measure
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import independent_clusters


def log_generalised_variance(fits: FitBatch) -> Floats:
    """(B,) the mean of ln det Vᵢ/nᵢ over the independent clusters."""
    clusters = independent_clusters(fits.design)
    shares = clusters.spread(1 / (len(clusters) * clusters.sizes))
    return np.log(fits.sigma2) + fits.equations.shared_logdet(shares)


def _degrees_of_freedom(rows: int, clusters: int) -> float:
    size = rows / clusters
    if clusters > size + 1:
        return size * (clusters - size) + (size - 1) * (size - 2) / 2
    return rows - 1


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

    def compute(self, fits: FitBatch) -> Floats:
        explained = (fits.n - 1) * fits.fixed_variance * np.exp(-log_generalised_variance(fits))
        df = _degrees_of_freedom(fits.n, len(independent_clusters(fits.design)))
        return explained / (df + explained)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        if len({term.group for term in fits.design.random}) < 2:
            return ()
        name = independent_clusters(fits.design).name
        return (f"Its clusters are the levels of {name}, the factor that holds all others.",)


MEASURES = (Sigma(),)
