"""The known ways in which R's packages depart from our definitions, each with its condition."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.backends.lme4.backend import has_two_columns
from r2mixed.backends.lme4.further import package_for
from r2mixed.design import INTERCEPT, Design, RandomTerm
from r2mixed.formula.language.syntax import parse_formula
from r2mixed.measures.latent import observation_level
from r2mixed.model.batch import FitBatch

WEIGHTS = "It leaves the prior weights out of some step."
OFFSET = "It does not take the offset out of the response, the fitted values or the null model."
NULL_OFFSET = "It drops the offset from the null model."
EXPOSURE = "It takes the null model's mean at an offset of zero."
LATER_TERMS = "It leaves out later terms on a repeated grouping factor."
UNMATCHED_SLOPE = "It leaves out a random slope that is not also a fixed effect."
SERIES = "It leaves out an ar1 term, but for any column that is also a fixed effect."
SMALL_VARIANCE = "It leaves out all random effects when the fit is singular or nearly so."
LONE_SLOPE = "It counts the variance of a lone random slope as if it were an intercept's."
SINGLE_TRIAL = "It does not divide the distribution's variance by the mean number of trials."
MEDIAN_COUNT = "It takes exp(β₀) for the mean count, without half the null model's variance."
OWN_EFFECT_EXPLAINED = "It counts the observation-level effect as explained."
OWN_EFFECT_NOT_IN_NULL = "It leaves the observation-level effect out of the null model's variance."
LOGISTIC_MEAN = "It takes the mean probability with the logistic function, whatever the link."
RAW_RESPONSE = "It divides by the variance of the response before its transformation."
NO_REFIT = "It takes the ML likelihood at the REML estimates, without a refit."
NULL_SIZE = "Its smaller models keep the full model's negative binomial size."
NULL_SLOPES = "It leaves the random slopes out of the null model's variance."
RAW_NULL = "It fits the null model to the response before its transformation."
ROW_COUNT = "It takes the number of rows for n, although a prior weight repeats its row."
OFFSET_ARGUMENT = "Its model without random terms drops an offset that is not in the formula."
NOT_NEGATIVE = "It gives zero for a negative value."
ROW_ORDER = "Its value is right only when the rows are sorted by cluster, and these are not."
INTERCEPT_ALONE = "By group it counts only the variance of the intercept."
WORKING_TRIALS = "It leaves the numbers of trials out of the working weights."
UNEQUAL_TRIALS = "Its model without random terms weights each row by the square of its trials."
AS_NBINOM2 = "It uses the variance of the other negative binomial, μ + μ²/φ."
AS_LOG_LINK = "It takes ln(1 + V/μ²) at the null model's median μ, as under a log link."
PRECISION = "With a zero part it takes the precision for the variance V."
DISPERSION_ALONE = "It takes the dispersion itself for the variance on the link scale."
TRUNCATED = "It takes the variance of the truncated count, at exp(β₀)."
TRIGAMMA_OF_C = "It takes the trigamma function of V/λ², and not of its inverse."
WHOLE_VARIANCE = "It takes a variance of the whole response for the count part's dispersion."
NULL_SIDES = "Its null model drops the predictors of the zero part and the dispersion."
NO_NOISE = "Under a dispersion formula it takes V/μ² as zero."
WITH_EFFECTS = "Its predictor includes the random effects."

_SMALL = 1e-5  # the most that any release takes for zero
_KEEP_THE_SIZE = ("performance", "MuMIn", "rr2", "rsq")
_REVISED_PERFORMANCE = (0, 12, 1)  # the release that took up the 2017 paper's formulas
_REVISED_MUMIN = (1, 48, 11)  # the first release seen to divide a proportion's variance


def applicable(fits: FitBatch, package: str, version: tuple[int, ...]) -> list[str]:
    """The conventions of this release of a package whose conditions the model meets."""
    design, family = fits.design, fits.design.family
    met = {WEIGHTS: design.weights is not None}
    several = design.trials is not None and bool((design.trials != 1).any())
    proportion = several and not has_two_columns(design)
    offset, own_effect = design.offset is not None, bool(observation_level(design).any())
    if package in ("performance", "MuMIn"):
        met[NULL_OFFSET], met[EXPOSURE] = offset, offset and not family.linear
    if package == "performance":
        old = version < _REVISED_PERFORMANCE
        met |= dict(_performance_random(fits))
        met[OFFSET] = offset and family.linear
        met[RAW_RESPONSE] = family.linear and raw_response(design) is not None
        met[SINGLE_TRIAL] = proportion or (several and old)
        met[MEDIAN_COUNT] = family.link == "log" and old
        met[OWN_EFFECT_NOT_IN_NULL] = own_effect and not old
        slopes = any(term.columns != (INTERCEPT,) for term in design.random)
        met[NULL_SLOPES] = slopes and not (old or family.linear)
        met[RAW_NULL] = family.link == "log" and raw_response(design) is not None
        met[LOGISTIC_MEAN] = family.link in ("probit", "cloglog")
    elif package == "MuMIn":
        met[OWN_EFFECT_EXPLAINED], met[NO_REFIT] = own_effect, fits.reml
        met[SINGLE_TRIAL] = proportion and version < _REVISED_MUMIN
    elif package == "partR2":
        met[OFFSET] = offset
        met[LONE_SLOPE] = any(is_lone_slope(term.columns) for term in design.random)
    elif package == "r2glmm":
        met[OFFSET] = offset
        met[ROW_ORDER] = bool((np.diff(design.random[-1].codes) < 0).any())
    elif package == "rr2":
        met[OFFSET] = met[NULL_OFFSET] = offset
    elif package == "rsq" and family.linear:
        met[OFFSET] = offset
    elif package == "rsq":
        met[NULL_OFFSET], met[NOT_NEGATIVE] = offset, True
        met[OFFSET_ARGUMENT] = offset and "offset(" not in design.formula
        met[UNEQUAL_TRIALS] = several and not proportion
    if package in ("MuMIn", "rr2"):
        met[ROW_COUNT] = design.weights is not None and not family.linear
    if package_for(design) == "lme4":
        free_size = fits.extra("size") is not None and not design.n_held
        met[NULL_SIZE] = free_size and package in _KEEP_THE_SIZE
    elif package == "performance" or not _known_to_mumin(design):
        met |= _performance_families(design)
    return [text for text, holds in met.items() if holds]


def _known_to_mumin(design: Design) -> bool:
    """For any other family, MuMIn asks performance's helper for the distribution's variance."""
    name, link = design.family.name, design.family.link
    own = name in ("poisson", "binomial", "negative_binomial", "nbinom1")
    return own or (name, link) == ("gamma", "log")


def _performance_families(design: Design) -> dict[str, bool]:
    family, zero = design.family, design.zero is not None
    counts = family.name in ("poisson", "negative_binomial", "nbinom1")
    bounded = family.name in ("beta", "beta_binomial")
    other_link = family.name == "gamma" and family.link != "log"
    return {
        AS_NBINOM2: family.name == "nbinom1" and not zero,
        AS_LOG_LINK: bounded,
        PRECISION: bounded and zero,
        DISPERSION_ALONE: other_link or (family.name == "gaussian" and not family.linear),
        TRUNCATED: family.truncated,
        TRIGAMMA_OF_C: family.truncated or family.name == "tweedie",
        WHOLE_VARIANCE: counts and zero,
        NULL_SIDES: zero and any(side.fixed.terms for side in design.sides.values()),
        NO_NOISE: design.dispersion is not None,
        WITH_EFFECTS: family.fractions,
    }


def _performance_random(fits: FitBatch) -> Iterator[tuple[str, bool]]:
    terms, fixed = fits.design.random, {INTERCEPT, *fits.design.fixed.columns}
    yield LATER_TERMS, len({term.group for term in terms}) < len(terms)
    yield from ((unmatched(term), True) for term in terms if not fixed.issuperset(term.columns))
    smallest = min(min(np.linalg.det(cov[0]), *cov[0].diagonal()) for cov in fits.covariances)
    yield SMALL_VARIANCE, bool(fits.singular[0] or smallest < _SMALL)


def unmatched(term: RandomTerm) -> str:
    """The convention that leaves out those of a term's columns that are not fixed effects."""
    return SERIES if term.form.structure == "ar1" else UNMATCHED_SLOPE


def raw_response(design: Design) -> Floats | None:
    """(n,) the column within a response such as log(y), if there is just one."""
    left = parse_formula(design.formula)[0]
    names = {node.text for node in left.walk() if node.kind == "name"}
    if left.kind == "name" or len(names) != 1 or design.frame is None:
        return None
    values = pd.to_numeric(design.frame[names.pop()], errors="coerce").to_numpy(dtype=float)
    return values[design.positions]


def is_lone_slope(columns: tuple[str, ...]) -> bool:
    return len(columns) == 1 and columns != (INTERCEPT,)


def ignoring_weights(fits: FitBatch) -> FitBatch:
    """The same estimates, read as if every weight had been 1."""
    design = fits.design
    scale = design.weight_scale if design.family.linear else 1.0
    estimates = replace(fits.estimates, sigma2=fits.sigma2 * scale)
    return FitBatch(design.derive(without_weights), fits.y, fits.reml, fits.backend, estimates)


def without_weights(design: Design) -> Design:
    return replace(design, weights=None, parent=None)


def without_offset(design: Design) -> Design:
    return replace(design, offset=None, parent=None)
