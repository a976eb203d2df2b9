"""The variances on the link scale that Nakagawa, Johnson and Schielzeth (2017) share out.

A generalised model has no residual variance. In its place stand the variance of any
observation-level effect and a variance due to the distribution, for which there are several
conventions. A Gaussian model is the case in which these come to σ̂².
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from r2mixed.arrays import Bools, Floats
from r2mixed.design import Design
from r2mixed.families.base import LinkVariance
from r2mixed.measures.base import Routine
from r2mixed.model.batch import FitBatch

# The null model's mean count is doubted when it misses the observed one by this factor.
_FAR = 5


def observation_level(design: Design) -> Bools:
    """(terms,) which random terms of a generalised model have an independent level for each row."""
    if design.family.linear:
        return np.zeros(len(design.random), dtype=bool)
    own = [term.kernel is None and len(term.levels) == design.n for term in design.random]
    return np.array(own, dtype=bool)


def group_variance(fits: FitBatch) -> Floats:
    """(B,) r, without any observation-level effect."""
    total: Floats = fits.term_variances[:, ~observation_level(fits.design)].sum(axis=1)
    return total


def residual_variance(fits: FitBatch, method: str = "default") -> Floats:
    """(B,) σ̂², or in its place any observation-level effect's variance and the distribution's."""
    if fits.design.family.linear:
        return fits.sigma2
    own: Floats = fits.term_variances[:, observation_level(fits.design)].sum(axis=1)
    return own + distribution_variance(fits, method)


def total_variance(fits: FitBatch, method: str = "default") -> Floats:
    """(B,) the variance that the model implies, of y or on the link scale."""
    return fits.fixed_variance + group_variance(fits) + residual_variance(fits, method)


@dataclass(frozen=True)
class _Typical:
    """A typical row under the null model, which is fitted only if a family asks for it."""

    fits: FitBatch
    per_trial: bool = False
    copies: int = 1  # of each replicate

    @property
    def trials(self) -> float:
        return 1.0 if self.per_trial else mean_trials(self.fits)

    @property
    def centre(self) -> Floats:
        offset, intercept = self.fits.design.offset, self.fits.null_mixed.beta[:, 0]
        return (intercept + (0 if offset is None else self.fits.mean(offset))).repeat(self.copies)

    @property
    def spread(self) -> Floats:
        return self.fits.null_mixed.random_variance.repeat(self.copies)

    @property
    def log_mean(self) -> Floats:
        intercept = self.fits.null_mixed.beta[:, 0].repeat(self.copies)
        return log_exposure(self.fits.design) + intercept + self.spread / 2


def log_exposure(design: Design) -> float:
    """ln of the mean of exp(offset)."""
    if design.offset is None:
        return 0.0
    return float(special.logsumexp(design.offset, b=design.unit_weights / design.n))


def inner_extras(fits: FitBatch) -> Floats:
    """(B, n or 1, e) the extras of the family without any zero part."""
    extra = (
        fits.row_extras(random=False) if fits.design.dispersion else fits.estimates.extra[:, None]
    )
    return extra[..., : len(fits.design.family.inner.extras)]


def over_rows(fits: FitBatch, variance: Callable[[Floats, int], LinkVariance]) -> LinkVariance:
    """The mean over the rows' dispersions. `variance` takes extras (B × m, e) and their m."""
    extra = inner_extras(fits)
    count, rows = extra.shape[:2]
    found = variance(extra.reshape(count * rows, extra.shape[2]), rows)
    if rows == 1:
        return found
    value = np.broadcast_to(found.value, count * rows).reshape(count, rows)
    return replace(found, value=fits.mean(value), formula=f"the rows' mean of {found.formula}")


def on_link(fits: FitBatch, method: str = "default", per_trial: bool = False) -> LinkVariance:
    family = fits.design.family.inner
    return over_rows(
        fits, lambda extra, m: family.link_variance(method, _Typical(fits, per_trial, m), extra)
    )


def mean_of_inner(fits: FitBatch) -> Floats:
    """(B, n) the response, or under a zero part the fitted means that the link describes."""
    return fits.design.family.mean(fits.linear_predictor) if fits.design.zero else fits.y


def part_name(design: Design) -> str:
    """What the link scale describes in a model with a zero part."""
    return "count part" if design.family.discrete else "non-zero part"


def of_one_trial(fits: FitBatch) -> LinkVariance:
    """The distribution's default variance, had each trial a row of its own."""
    return on_link(fits, per_trial=True)


def distribution_variance(fits: FitBatch, method: str = "default") -> Floats:
    """(B,) the distribution's variance on the link scale: "default", "delta" or "trigamma"."""
    return np.zeros(len(fits)) + fits.memo(on_link, method).value


def mean_trials(fits: FitBatch) -> float:
    trials = fits.design.trials
    return 1.0 if trials is None else float(fits.mean(trials))


def scale_notes(fits: FitBatch, method: str = "default") -> list[str]:
    """What stands for the residual variance in the first fit of a batch."""
    design = fits.design
    if design.family.linear:
        return []
    value = distribution_variance(fits, method)[0]
    found = fits.memo(on_link, method)
    notes: list[str] = [
        Routine(
            f"On the {design.family.link} scale, with the distribution's variance taken as "
            f"{found.formula} = {value:.4g}{found.symbols}."
        )
    ]
    if design.zero:
        before = ", before its zeros are cut off" * design.family.truncated
        notes.append(
            Routine(
                f"Values on the link scale describe the {part_name(design)} alone{before}, and say "
                "nothing of the zero part. Those on the response scale describe the whole model."
            )
        )
    if design.family.conventions["default"] == "lognormal":
        observed = fits.mean(mean_of_inner(fits))[0]
        if observed <= 0 or abs(_Typical(fits).log_mean[0] - np.log(observed)) > np.log(_FAR):
            mean = "mean count" if design.family.discrete else "mean"
            seen = "fitted" if design.zero else "observed"
            notes.append(
                f"λ is far from the {seen} {mean}, {observed:.4g}: the null model's random "
                "effects are large or not normal, so the distribution's variance is doubtful."
            )
    terms = zip(design.random, observation_level(design), strict=True)
    if own := [term.text for term, single in terms if single]:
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
