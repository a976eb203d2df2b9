"""The variances on the link scale that Nakagawa, Johnson and Schielzeth (2017) share out.

A generalised model has no residual variance. In its place stand the variance of any
observation-level effect and a variance due to the distribution, for which there are several
conventions. A Gaussian model is the case in which these come to σ̂².
"""

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.design import Design
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import bar_text
from r2mixed.model.diagnostics.separation import find_separation

# The variance of the error that a threshold on the link scale turns into one trial.
_THRESHOLD = {"logit": np.pi**2 / 3, "probit": 1.0, "cloglog": np.pi**2 / 6}
_THRESHOLD_TEXT = {"logit": "π²/3", "probit": "1", "cloglog": "π²/6"}
# The null model's mean count is doubted when it misses the observed one by this factor.
_FAR = 5


def observation_level(design: Design) -> Bools:
    """(terms,) which random terms of a generalised model have an independent level for each row."""
    if design.family.gaussian:
        return np.zeros(len(design.random), dtype=bool)
    own = [term.kernel is None and len(term.levels) == design.n for term in design.random]
    return np.array(own, dtype=bool)


def group_variance(fits: FitBatch) -> Floats:
    """(B,) r, without any observation-level effect."""
    total: Floats = fits.term_variances[:, ~observation_level(fits.design)].sum(axis=1)
    return total


def residual_variance(fits: FitBatch, method: str = "default") -> Floats:
    """(B,) σ̂², or in its place any observation-level effect's variance and the distribution's."""
    if fits.design.family.gaussian:
        return fits.sigma2
    own: Floats = fits.term_variances[:, observation_level(fits.design)].sum(axis=1)
    return own + fits.memo(distribution_variance, method)


def total_variance(fits: FitBatch, method: str = "default") -> Floats:
    """(B,) the variance that the model implies, of y or on the link scale."""
    return fits.fixed_variance + group_variance(fits) + residual_variance(fits, method)


def distribution_variance(fits: FitBatch, method: str = "default") -> Floats:
    """(B,) the distribution's variance on the link scale: "default", "delta" or "trigamma"."""
    family = fits.design.family
    if family.link == "sqrt":
        return np.full(len(fits), 0.25)
    if family.name == "binomial":
        if method == "default":
            return np.full(len(fits), _THRESHOLD[family.link] / mean_trials(fits))
        eta = _typical_predictor(fits.null_mixed)
        variance = family.variance(family.mean(eta))
        return variance / (mean_trials(fits) * family.slope(eta) ** 2)
    c = np.exp(-_log_mean_count(fits.null_mixed))
    if fits.estimates.size is not None:
        c += 1 / fits.estimates.size
    if method == "trigamma":
        return np.asarray(special.polygamma(1, 1 / c))
    return c if method == "delta" else np.log1p(c)


def mean_trials(fits: FitBatch) -> float:
    trials = fits.design.trials
    return 1.0 if trials is None else float(fits.mean(trials))


def _log_mean_count(null: FitBatch) -> Floats:
    """ln λ, the null model's expected count averaged over the rows' exposures."""
    offset, weights = null.design.offset, null.design.unit_weights
    exposure = 0.0 if offset is None else float(special.logsumexp(offset, b=weights / null.n))
    return exposure + null.beta[:, 0] + null.random_variance / 2


def _typical_predictor(null: FitBatch) -> Floats:
    """The link of the null model's mean probability, by the paper's approximation."""
    offset, spread = null.design.offset, null.random_variance
    centre = null.beta[:, 0] + (0.0 if offset is None else null.mean(offset))
    eta: Floats = centre - spread / 2 * np.tanh(centre * (1 + 2 * np.exp(-spread / 2)) / 6)
    return eta


def why_no_latent_variance(fits: FitBatch) -> str | None:
    """Why f cannot be had, if so."""
    if fits.memo(find_separation):
        return "under separation the variance of the fixed effects is infinite"
    return None


def convention(design: Design, method: str = "default") -> str:
    """The usual name of a way to get the distribution's variance."""
    if method != "default":
        return method
    return "lognormal" if design.family.link == "log" else "theoretical"


def scale_notes(fits: FitBatch, method: str = "default") -> list[str]:
    """What stands for the residual variance in the first fit of a batch."""
    design = fits.design
    if design.family.gaussian:
        return []
    value = fits.memo(distribution_variance, method)[0]
    notes = [
        f"On the {design.family.link} scale, with the distribution's variance taken as "
        f"{_formula(fits, method)} = {value:.4g}{_symbols(fits, method)}."
    ]
    if design.family.link == "log":
        observed = fits.mean(fits.y)[0]
        if abs(_log_mean_count(fits.null_mixed)[0] - np.log(observed)) > np.log(_FAR):
            notes.append(
                f"λ is far from the observed mean count, {observed:.4g}: the null model's random "
                "effects are large or not normal, so the distribution's variance is doubtful."
            )
    terms = zip(design.random, observation_level(design), strict=True)
    if own := [bar_text(term) for term, single in terms if single]:
        notes.append(
            f"The observation-level effect {' + '.join(own)} counts as residual, as in the paper; "
            "MuMIn counts it as explained."
        )
    return notes


def own_effect_notes(design: Design) -> list[str]:
    """A caveat for measures of conditional fitted values, where each row has its own effect."""
    if not observation_level(design).any():
        return []
    return ["Fitted values include the observation-level effect, so they follow y closely."]


def _formula(fits: FitBatch, method: str) -> str:
    link, several = fits.design.family.link, not np.isclose(mean_trials(fits), 1)
    if link == "sqrt":
        return "1/4"
    if link == "log":
        c = "1/λ" if fits.estimates.size is None else "1/λ + 1/θ"
        inverse = "λ" if fits.estimates.size is None else f"1/({c})"
        return {"default": f"ln(1 + {c})", "delta": c, "trigamma": f"ψ₁({inverse})"}[method]
    if method == "delta":
        return "p(1 − p)/(m (dp/dη)²)" if several else "p(1 − p)/(dp/dη)²"
    if not several:
        return "that of a standard normal" if link == "probit" else _THRESHOLD_TEXT[link]
    return "1/m" if link == "probit" else f"({_THRESHOLD_TEXT[link]})/m"


def _symbols(fits: FitBatch, method: str) -> str:
    if fits.design.family.link == "log":
        count = np.exp(_log_mean_count(fits.null_mixed)[0])
        size = "" if fits.estimates.size is None else " and θ the size"
        return f", where λ = {count:.4g} is the null model's mean count{size}"
    trials = mean_trials(fits)
    if method == "delta":
        return ", where p is the null model's mean probability"
    if np.isclose(trials, 1):
        return ""
    return (
        f", where m = {trials:.4g} is the mean number of trials. That describes a row's "
        "proportion; performance 0.10 leaves out m and so describes a single trial"
    )
