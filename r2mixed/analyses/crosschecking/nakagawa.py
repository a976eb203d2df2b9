"""Nakagawa's measures as a package should give them, under its conventions."""

from dataclasses import replace

import numpy as np
from scipy import special

from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.analyses.crosschecking.predictions import Active, as_read, smaller
from r2mixed.design import INTERCEPT, Design
from r2mixed.measures import latent
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch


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
    if known.NULL_SIDES in active:
        design = design.derive(_with_plain_sides)
    if known.RAW_NULL in active:
        fits = fits.memo(_with_raw_response)
    null = smaller(fits, design, active)
    if known.NULL_SLOPES in active:
        active |= {known.UNMATCHED_SLOPE, known.SERIES}
    groups, own = random_variances(null, active, null.design.fixed.columns)
    spread = groups + own * (known.OWN_EFFECT_NOT_IN_NULL not in active)
    return float(null.beta[0, 0]), spread * (known.SMALL_VARIANCE not in active), null


def _with_plain_sides(design: Design) -> Design:
    sides = {name: relatives.intercept_only(side) for name, side in design.sides.items()}
    return replace(design, sides=sides, parent=None)


def _with_raw_response(fits: FitBatch) -> FitBatch:
    raw = np.atleast_2d(np.asarray(known.raw_response(fits.design)))
    return FitBatch(fits.design, raw, fits.reml, fits.backend, fits.estimates)


def _distribution_variance(fits: FitBatch, method: str, active: Active) -> float:
    family, reader = fits.design.family, as_read(fits, active)
    if family.linear:
        return float(reader.sigma2[0])
    if known.NO_NOISE in active:
        return np.inf if method == "trigamma" else 0.0
    if known.DISPERSION_ALONE in active:
        return float(fits.estimates.extra[0, 0])
    trials = latent.mean_trials(reader)
    undivided = trials if known.SINGLE_TRIAL in active else 1.0
    if family.link != "log" and method == "default" and known.AS_LOG_LINK not in active:
        return float(latent.distribution_variance(reader)[0]) * undivided
    intercept, spread, null = _null_moments(fits, active)
    offset = null.design.offset
    if offset is None or known.EXPOSURE in active:
        offset = np.zeros(fits.n)
    centre = intercept + reader.mean(offset)
    if known.AS_LOG_LINK in active:
        mean, precision = special.expit(centre), fits.estimates.extra[0, 0]
        variance = mean * (1 - mean) / (1 + precision)
        return float(np.log1p((precision if known.PRECISION in active else variance) / mean**2))
    if family.has_trials:
        eta = centre - spread / 2 * np.tanh(centre * (1 + 2 * np.exp(-spread / 2)) / 6)
        eta = family.predictor(special.expit(eta)) if known.LOGISTIC_MEAN in active else eta
        per_trial = family.variance(family.mean(eta), fits.estimates.extra) / family.slope(eta) ** 2
        return float(per_trial) * undivided / trials
    median = known.MEDIAN_COUNT in active or known.TRUNCATED in active
    mean = np.exp(intercept + spread / 2 * (not median)) * reader.mean(np.exp(offset))
    c = _relative_variance(fits, float(mean), active)
    shape = c if known.TRIGAMMA_OF_C in active else 1 / c
    found = {"default": np.log1p(c), "delta": c, "trigamma": special.polygamma(1, shape)}
    return float(found[method])


def _relative_variance(fits: FitBatch, mean: float, active: Active) -> float:
    """V(λ)/λ², or what a package puts in its place."""
    family, at = fits.design.family.inner, np.array([[mean]])
    extra = fits.estimates.extra[:, : len(family.extras)]
    if known.WHOLE_VARIANCE in active:
        mu, zero = family.mean(fits.linear_predictor), fits.row_extras()[..., -1]
        kept = (1 - zero) * family.variance(mu, extra)
        if not family.extras:
            return float(np.mean(kept + mu**2 * zero * (1 - zero))) / mean
        return 1 / mean + 1 / float(np.mean(kept + mu**2 * zero * (1 + zero)))
    if known.AS_NBINOM2 in active:
        return 1 / mean + 1 / float(extra[0, 0])
    if known.TRUNCATED in active:
        return float(family.moments(np.log(at), None, extra)[1].item()) / mean**2
    return float(family.variance(at, extra).item()) / mean**2


def by_group(fits: FitBatch, terms: tuple[int, ...], active: Active) -> float | None:
    """The adjusted ICC of the factor that has these terms."""
    own = fits.term_variances[0, list(terms)].sum()
    if known.INTERCEPT_ALONE in active:
        own = fits.covariances[terms[0]][0, 0, 0]
    return share(fits, "icc_adjusted", active, float(own))


def share(fits: FitBatch, key: str, active: Active, part: float | None = None) -> float | None:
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
