"""What a package should give, computed from our fit under that package's conventions."""

from dataclasses import replace

import numpy as np
from scipy import special

from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.design import INTERCEPT
from r2mixed.measures import latent
from r2mixed.measures.jaeger import log_generalised_variance
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch

Active = frozenset[str]


def as_read(fits: FitBatch, active: Active) -> FitBatch:
    return fits.memo(known.ignoring_weights) if known.WEIGHTS in active else fits


def fixed_variance(fits: FitBatch, active: Active) -> float:
    offset = fits.design.offset if known.OFFSET in active else None
    fitted = fits.fixed_part[0] + (0.0 if offset is None else offset)
    return float(as_read(fits, active).variance(fitted))


def random_variances(fits: FitBatch, active: Active, fixed: tuple[str, ...]) -> tuple[float, float]:
    """The variance of the groups and of any observation-level effect; `fixed` names X's columns."""
    design, reader = fits.design, as_read(fits, active)
    seen, totals = set(), [0.0, 0.0]
    own = latent.observation_level(design)
    for term, covariance, single in zip(design.random, fits.covariances, own, strict=True):
        values = term.values
        if known.LATER_TERMS in active and term.group in seen:
            continue
        seen.add(term.group)
        if known.UNMATCHED_SLOPE in active:
            values = values * np.isin(term.columns, [INTERCEPT, *fixed])
        if known.LONE_SLOPE in active and known.is_lone_slope(term.columns):
            values = np.ones_like(values)
        totals[int(single)] += float(reader.mean(((values @ covariance[0]) * values).sum(axis=1)))
    return totals[0], totals[1]


def _null_moments(fits: FitBatch, active: Active) -> tuple[float, float, FitBatch]:
    """The intercept and the random variance of the null model, and that model."""
    design = fits.design.derive(relatives.intercept_only)
    if known.NULL_OFFSET in active:
        design = design.derive(known.without_offset)
    null = fits.relative(design, "a null model of another package")
    groups, own = random_variances(null, active, null.design.fixed.columns)
    return float(null.beta[0, 0]), groups + own * (known.OWN_EFFECT_NOT_IN_NULL not in active), null


def _distribution_variance(fits: FitBatch, method: str, active: Active) -> float:
    family, reader = fits.design.family, as_read(fits, active)
    if family.linear:
        return float(reader.sigma2[0])
    trials = latent.mean_trials(reader)
    undivided = trials if known.SINGLE_TRIAL in active else 1.0
    if family.link != "log" and method == "default":
        return float(latent.distribution_variance(reader)[0]) * undivided
    intercept, spread, null = _null_moments(fits, active)
    offset = null.design.offset
    if offset is None or known.EXPOSURE in active:
        offset = np.zeros(fits.n)
    if family.has_trials:
        centre = intercept + reader.mean(offset)
        eta = centre - spread / 2 * np.tanh(centre * (1 + 2 * np.exp(-spread / 2)) / 6)
        eta = family.predictor(special.expit(eta)) if known.LOGISTIC_MEAN in active else eta
        per_trial = family.variance(family.mean(eta), fits.estimates.extra) / family.slope(eta) ** 2
        return float(per_trial) * undivided / trials
    count = np.exp(intercept + spread / 2 * (known.MEDIAN_COUNT not in active))
    size = fits.extra("size") or np.inf
    c = 1 / (count * reader.mean(np.exp(offset))) + 1 / size
    return float({"delta": c, "trigamma": special.polygamma(1, 1 / c)}.get(method, np.log1p(c)))


def nakagawa(fits: FitBatch, key: str, active: Active) -> float:
    """One of Nakagawa's R² or ICCs."""
    _, kind, method = [*key.split("_"), "default"][:3]
    fixed = fixed_variance(fits, active)
    groups, own = random_variances(fits, active, fits.design.fixed.columns)
    if known.SMALL_VARIANCE in active:
        groups = 0.0
    if known.OWN_EFFECT_EXPLAINED in active:
        groups, own = groups + own, 0.0
    rest = groups + own + _distribution_variance(fits, method, active)
    explained = {"marginal": fixed, "conditional": fixed + groups}.get(kind, groups)
    return explained / (rest if kind == "adjusted" else fixed + rest)


def likelihood_ratio(fits: FitBatch, rescaled: bool, active: Active) -> float:
    """R²_LR, or Nagelkerke's if `rescaled`."""
    design, n = fits.design.derive(relatives.null_intercept), fits.n
    if known.NULL_OFFSET in active:
        design = design.derive(known.without_offset)
    if known.WEIGHTS in active:
        design = design.derive(known.without_weights)
    null = fits.relative(design, "a null model of another package", reml=False).loglik[0]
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


def with_squared_trials(fits: FitBatch) -> FitBatch:
    """The same fit, whose model without random terms has the trials as weights once more."""
    design = fits.design.derive(relatives.without_random)
    description = "a model of another package"
    alone = fits.relative(replace(design, weights=design.trials), description)
    twin = FitBatch(fits.design, fits.y, fits.reml, fits.backend, fits.estimates)
    twin.related[design, False] = (description, alone)
    return twin
