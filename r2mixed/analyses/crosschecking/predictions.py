"""What a package should give, computed from our fit under that package's conventions."""

from dataclasses import replace

import numpy as np
from scipy import special

from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, Design
from r2mixed.families import NegativeBinomial
from r2mixed.measures import latent, magee
from r2mixed.measures.jaeger import log_generalised_variance
from r2mixed.measures.zhang import distance
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch

Active = frozenset[str]


def as_read(fits: FitBatch, active: Active) -> FitBatch:
    return fits.memo(known.ignoring_weights) if known.WEIGHTS in active else fits


def _smaller(fits: FitBatch, design: Design, active: Active) -> FitBatch:
    """The ML fit of a model with fewer terms."""
    if known.NULL_SIZE in active:
        return fits.memo(_at_full_size, design)
    return fits.relative(design, "a model of another package", reml=False)


def _at_full_size(fits: FitBatch, design: Design) -> FitBatch:
    family = NegativeBinomial(design.family.link, fits.extra("size"))
    return FitBatch.fit(replace(design, family=family, parent=None), fits.y, False, fits.backend)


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
        if known.unmatched(term) in active:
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
    if known.RAW_NULL in active:
        fits = fits.memo(_with_raw_response)
    null = _smaller(fits, design, active)
    if known.NULL_SLOPES in active:
        active |= {known.UNMATCHED_SLOPE, known.SERIES}
    groups, own = random_variances(null, active, null.design.fixed.columns)
    spread = groups + own * (known.OWN_EFFECT_NOT_IN_NULL not in active)
    return float(null.beta[0, 0]), spread * (known.SMALL_VARIANCE not in active), null


def _with_raw_response(fits: FitBatch) -> FitBatch:
    raw = np.atleast_2d(np.asarray(known.raw_response(fits.design)))
    return FitBatch(fits.design, raw, fits.reml, fits.backend, fits.estimates)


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


def by_group(fits: FitBatch, terms: tuple[int, ...], active: Active) -> float | None:
    """The adjusted ICC of the factor that has these terms."""
    own = fits.term_variances[0, list(terms)].sum()
    if known.INTERCEPT_ALONE in active:
        own = fits.covariances[terms[0]][0, 0, 0]
    return nakagawa(fits, "icc_adjusted", active, float(own))


def nakagawa(fits: FitBatch, key: str, active: Active, part: float | None = None) -> float | None:
    """One of Nakagawa's R² or ICCs, with `part` of the random variance as its numerator, if given.

    A null model of what are not counts cannot be foretold.
    """
    if known.RAW_NULL in active:
        raw = fits.memo(_with_raw_response).y
        if (raw != np.abs(np.round(raw))).any():
            return None
    _, kind, method = [*key.split("_"), "default"][:3]
    fixed = fixed_variance(fits, active)
    groups, own = random_variances(fits, active, fits.design.fixed.columns)
    if known.SMALL_VARIANCE in active:
        groups = 0.0
    if known.OWN_EFFECT_EXPLAINED in active:
        groups, own = groups + own, 0.0
    rest = groups + own + _distribution_variance(fits, method, active)
    explained = {"marginal": fixed, "conditional": fixed + groups}.get(kind, groups)
    explained = explained if part is None else part
    return explained / (rest if kind == "adjusted" else fixed + rest)


def likelihood_ratio(fits: FitBatch, rescaled: bool, active: Active) -> float:
    """R²_LR, or Nagelkerke's if `rescaled`."""
    design = fits.design.derive(relatives.null_intercept)
    n = fits.n if known.ROW_COUNT in active else magee.observations(fits)
    if known.NULL_OFFSET in active:
        design = design.derive(known.without_offset)
    if known.WEIGHTS in active:
        design = design.derive(known.without_weights)
    null = _smaller(fits, design, active).loglik[0]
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
            1 - distance(fits, mu)[0] / distance(fits, _smaller(fits, null, active).conditional)[0]
        )

    total, fixed = explained(fits.conditional), explained(_smaller(fits, alone, active).conditional)
    value = {"zhang_total": total, "zhang_fixed": fixed}.get(key, total - fixed)
    return max(0.0, value) if known.NOT_NEGATIVE in active else value


def _weighted_by_trials(design: Design) -> Design:
    assert design.trials is not None
    return replace(design, weights=design.trials * design.unit_weights, parent=None)
