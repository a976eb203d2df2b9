"""What a package should give, computed from our fit under that package's conventions."""

from dataclasses import replace

import numpy as np

from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.families import NegativeBinomial
from r2mixed.measures import magee
from r2mixed.measures.jaeger import log_generalised_variance
from r2mixed.measures.zhang import distance
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch

Active = frozenset[str]


def as_read(fits: FitBatch, active: Active) -> FitBatch:
    return fits.memo(known.ignoring_weights) if known.WEIGHTS in active else fits


def smaller(fits: FitBatch, design: Design, active: Active) -> FitBatch:
    """The ML fit of a model with fewer terms."""
    if known.NULL_SIZE in active:
        return fits.memo(_at_full_size, design)
    return fits.relative(design, "a model of another package", reml=False)


def _at_full_size(fits: FitBatch, design: Design) -> FitBatch:
    family = NegativeBinomial(design.family.link, fits.extra("size"))
    return FitBatch.fit(replace(design, family=family, parent=None), fits.y, False, fits.backend)


def likelihood_ratio(fits: FitBatch, rescaled: bool, active: Active) -> float:
    """R²_LR, or Nagelkerke's if `rescaled`."""
    design = fits.design.derive(relatives.null_intercept)
    n = fits.n if known.ROW_COUNT in active else magee.observations(fits)
    if known.NULL_OFFSET in active:
        design = design.derive(known.without_offset)
    if known.WEIGHTS in active:
        design = design.derive(known.without_weights)
    null = smaller(fits, design, active).loglik[0]
    loglik = _ml_at_reml_estimates(fits) if known.NO_REFIT in active else fits.ml.loglik[0]
    return float(-np.expm1(-2 * (loglik - null) / n) / (-np.expm1(2 * null / n) if rescaled else 1))


def _ml_at_reml_estimates(fits: FitBatch) -> float:
    """The likelihood with β and σ² profiled out, at the variance ratios of the REML fit."""
    n, p = fits.n, fits.p
    change = np.linalg.slogdet(fits.cov_beta[0])[1] + p * (1 + np.log(2 * np.pi))
    return float(fits.loglik[0] - (change + n * np.log1p(-p / n)) / 2)


def prediction_error(fits: FitBatch, active: Active) -> float:
    """1 − var(y − ŷ)/var(y)."""
    reader, y = as_read(fits, active), fits.y if known.OFFSET in active else fits.response
    if known.RAW_RESPONSE in active and (raw := known.raw_response(fits.design)) is not None:
        y = raw[None]
    return float(1 - reader.variance(fits.response - fits.conditional)[0] / reader.variance(y)[0])


def conditional_ferrari(fits: FitBatch) -> float:
    linked = fits.design.family.predictor(fits.y[0])
    return float(np.corrcoef(linked, fits.linear_predictor[0])[0, 1] ** 2)


def in_row_order(fits: FitBatch, ours: float) -> float:
    """Jaeger's R²_Σ with runs of consecutive rows, of the clusters' sizes, taken for clusters."""
    design, logs = fits.design, []
    for rows in np.split(np.arange(fits.n), np.bincount(design.random[-1].codes).cumsum()[:-1]):
        block = fits.sigma2[0] * np.eye(len(rows))
        for term, covariance in zip(design.random, fits.covariances, strict=True):
            values, codes = term.values[rows], term.codes[rows]
            block += (values @ covariance[0] @ values.T) * (codes == codes[:, None])
        logs.append(np.linalg.slogdet(block)[1] / len(rows))
    odds = ours / (1 - ours) * np.exp(log_generalised_variance(fits)[0] - np.mean(logs))
    return float(odds / (1 + odds))


def with_offset_in_response(fits: FitBatch) -> FitBatch:
    """The same estimates, read as if there had been no offset."""
    design = fits.design.derive(known.without_offset)
    return FitBatch(design, fits.y, fits.reml, fits.backend, fits.estimates)


def zhang(fits: FitBatch, key: str, active: Active) -> float:
    """One of Zhang's measures for a generalised model."""
    null, alone = (
        fits.design.derive(f) for f in (relatives.null_intercept, relatives.without_random)
    )
    if known.NULL_OFFSET in active:
        null = null.derive(known.without_offset)
    if known.WEIGHTS in active:
        null = null.derive(known.without_weights)
    if known.OFFSET_ARGUMENT in active:
        alone = alone.derive(known.without_offset)
    if known.UNEQUAL_TRIALS in active:
        alone = alone.derive(_weighted_by_trials)

    def explained(mu: Floats) -> float:
        return float(
            1 - distance(fits, mu)[0] / distance(fits, smaller(fits, null, active).conditional)[0]
        )

    total, fixed = explained(fits.conditional), explained(smaller(fits, alone, active).conditional)
    value = {"zhang_total": total, "zhang_fixed": fixed}.get(key, total - fixed)
    return max(0.0, value) if known.NOT_NEGATIVE in active else value


def _weighted_by_trials(design: Design) -> Design:
    assert design.trials is not None
    return replace(design, weights=design.trials * design.unit_weights, parent=None)
