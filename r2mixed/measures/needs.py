"""What a measure can need of a model. Each need says why a model that lacks it is turned away."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass

from r2mixed.design import INTERCEPT
from r2mixed.families import FAMILIES, Family
from r2mixed.model.batch import FitBatch
from r2mixed.model.clusters import why_dependent, why_not_two_levels
from r2mixed.model.diagnostics.separation import find_separation
from r2mixed.model.moments import spans_constant

ONE_VARIANCE = "it needs independent errors of one variance, and the model has a residual structure"


@dataclass(frozen=True)
class Need:
    lack: Callable[[FitBatch], str | None]  # the reason, as a clause, if it is not met
    of_family: bool = False  # no model of that family and link could meet it


def unmet(needs: Iterable[Need], fits: FitBatch) -> tuple[Need, str] | None:
    """The first need that the model does not meet, with the reason."""
    return next(((need, reason) for need in needs if (reason := need.lack(fits))), None)


def _of_model(met: Callable[[FitBatch], object], reason: str) -> Need:
    return Need(lambda fits: None if met(fits) else reason)


def _of_family(met: Callable[[Family], bool], models: str) -> Need:
    return Need(lambda fits: None if met(fits.design.family) else f"it is for {models}", True)


RESIDUAL_VARIANCE = _of_family(lambda family: family.linear, "Gaussian models")
LINK_SCALE = _of_family(lambda family: not family.linear, "generalised models")
PROBABILITIES = _of_family(
    lambda family: family.discrete, "counts, proportions of trials and ratings"
)
TRIALS = _of_family(lambda family: family.has_trials, "successes out of trials")
NO_CEILING = _of_family(
    lambda family: not (family.has_trials or family.fractions or family.rated),
    "responses with no upper bound",
)
FRACTIONS = _of_family(lambda family: family.fractions, "the beta family")
ONE_PART = _of_model(
    lambda fits: not fits.design.zero, "it needs a single predictor, and the model has a zero part"
)
ONE_DISPERSION = _of_model(
    lambda fits: not fits.design.dispersion,
    "it needs one variance function, and the model has a dispersion formula",
)
MEANS = _of_family(lambda family: not family.rated, "responses with a mean, not for ordered labels")

INDEPENDENT_CLUSTERS = Need(lambda fits: why_dependent(fits.design))
TWO_LEVELS = Need(lambda fits: why_not_two_levels(fits.design))
LIKELIHOOD = Need(FitBatch.why_no_likelihood)
FINITE_EFFECTS = _of_model(
    lambda fits: not fits.memo(find_separation),
    "under separation the variance of the fixed effects is infinite",
)
ESTIMATED_VARIANCES = _of_model(
    lambda fits: fits.design.variances is None,
    "it needs variances estimated by REML, and some or all were given",
)
FIXED_INTERCEPT = _of_model(
    lambda fits: spans_constant(fits.design), "it needs an intercept among the fixed effects"
)
RANDOM_INTERCEPT = _of_model(
    lambda fits: any(INTERCEPT in term.columns for term in fits.design.random),
    "it needs a random intercept",
)
FIXED_TERMS = _of_model(lambda fits: fits.design.fixed.terms, "the model has no fixed terms")


def family_among(names: Collection[str]) -> Need:
    """For a measure that lists its families. To such a measure "gaussian" is a linear model."""
    if set(names) == {"gaussian"}:
        return RESIDUAL_VARIANCE
    titles = " and ".join(FAMILIES[name].title for name in names)
    return _of_family(lambda family: family.name in names, f"{titles} models")
