"""Nakagawa and Schielzeth (2013), with the random slopes of Johnson (2014), and the ICCs.

Generalised models follow Nakagawa, Johnson and Schielzeth (2017): see `latent`.
"""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.measures import latent, needs, scales
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.latent import group_variance, residual_variance, total_variance
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.separation import find_separation

_IN_A_GLMM = (
    "In a generalised model σ̂² is the variance of any observation-level effect plus the "
    "distribution's variance"
)
_BY_DEFAULT = (
    f"{_IN_A_GLMM}: ln(1 + 1/λ + 1/θ) for a log link, 1/4 for a square root, and π²/3, 1 or π²/6 "
    "over the mean number of trials for logit, probit or cloglog"
)
_MARGINAL = "f/(f + r + σ̂²), with f the variance of Xβ̂ and r = tr(ZDZ')/n"
_CONDITIONAL = "(f + r)/(f + r + σ̂²), with f the variance of Xβ̂ and r = tr(ZDZ')/n"


def _scale(fits: FitBatch) -> str:
    design = fits.design
    return f"{latent.part_name(design)}, " * bool(design.zero) + design.family.link


class _Nakagawa(Measure):
    citation = "Nakagawa and Schielzeth (2013); Johnson (2014)"
    range = "0 to 1"
    applies = "Gaussian models, and generalised ones on the link scale"
    checked_against = "MuMIn 1.48.11 and performance 0.16.0"
    _needs: tuple[needs.Need, ...] = (needs.FINITE_EFFECTS,)
    _parametric = True
    tier = "core"
    method = "default"  # of getting the distribution's variance
    any_residual = True

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return latent.scale_notes(fits, self.method)

    def label_for(self, fits: FitBatch) -> str:
        family = fits.design.family
        if family.linear:
            return self.label
        name = self.label.split(",")[0].removesuffix(" R²")
        unit = ", per row" * fits.design.several_trials
        return f"{name}, {_scale(fits)} {family.conventions[self.method]}{unit}"


class Marginal(_Nakagawa):
    key = "nakagawa_marginal"
    label = "Nakagawa marginal R²"
    question = "fixed"
    formula = f"{_MARGINAL}. {_BY_DEFAULT}"
    pitfalls = "The error of β̂ inflates f, most with few groups and many predictors."

    def compute(self, fits: FitBatch) -> Floats:
        return fits.fixed_variance / total_variance(fits, self.method)


class Conditional(_Nakagawa):
    key = "nakagawa_conditional"
    label = "Nakagawa conditional R²"
    question = "whole"
    formula = f"{_CONDITIONAL}. {_BY_DEFAULT}"
    pitfalls = "Random effects absorb a missing group-level predictor, so it hardly notices one."

    def compute(self, fits: FitBatch) -> Floats:
        return (fits.fixed_variance + group_variance(fits)) / total_variance(fits, self.method)


class _Alternative(_Nakagawa):
    citation = "Nakagawa, Johnson and Schielzeth (2017)"
    checked_against = "MuMIn 1.48.11"
    _needs: tuple[needs.Need, ...] = (needs.LINK_SCALE, needs.FINITE_EFFECTS)

    def why_not(self, fits: FitBatch) -> str | None:
        family = fits.design.family
        if self.method in family.conventions:
            return None
        link, formula = family.link.replace("sqrt", "square-root"), latent.on_link(fits).formula
        return f"under the {link} link the distribution's variance is always {formula}"

    def same_as(self, fits: FitBatch) -> str | None:
        named = fits.design.family.conventions
        return self.key.removesuffix("_delta") if named["default"] == self.method else None


class _Delta(_Alternative):
    applies = "generalised models, but for the square-root Poisson"
    method = "delta"
    rule = f"{_IN_A_GLMM}: V(μ)/(dμ/dη)², so 1/λ + 1/θ for counts, and divided by m for m trials"


class _Trigamma(_Alternative):
    applies = "counts and positive responses with a log link"
    _needs = (needs.LINK_SCALE, needs.NO_CEILING, needs.FINITE_EFFECTS)
    method = "trigamma"
    rule = f"{_IN_A_GLMM}: ψ₁(1/c), with c = 1/λ + 1/θ"


class MarginalDelta(_Delta, Marginal):
    key = "nakagawa_marginal_delta"
    label = "Nakagawa marginal R², delta"
    formula = f"{_MARGINAL}. {_Delta.rule}"


class MarginalTrigamma(_Trigamma, Marginal):
    key = "nakagawa_marginal_trigamma"
    label = "Nakagawa marginal R², trigamma"
    formula = f"{_MARGINAL}. {_Trigamma.rule}"


class ConditionalDelta(_Delta, Conditional):
    key = "nakagawa_conditional_delta"
    label = "Nakagawa conditional R², delta"
    formula = f"{_CONDITIONAL}. {_Delta.rule}"


class ConditionalTrigamma(_Trigamma, Conditional):
    key = "nakagawa_conditional_trigamma"
    label = "Nakagawa conditional R², trigamma"
    formula = f"{_CONDITIONAL}. {_Trigamma.rule}"


class _Icc(_Nakagawa):
    question = "random"
    citation = "Nakagawa, Johnson and Schielzeth (2017)"
    checked_against = "performance 0.16.0"
    pitfalls = (
        "With random slopes it is an average over the rows, not one correlation. It pools all "
        "grouping factors; rm.icc and r2mixed icc give that of each."
    )


class IccAdjusted(_Icc):
    key = "icc_adjusted"
    label = "Adjusted ICC"
    formula = f"r/(r + σ̂²), with r = tr(ZDZ')/n. {_BY_DEFAULT}"
    _needs: tuple[needs.Need, ...] = ()

    def compute(self, fits: FitBatch) -> Floats:
        between = group_variance(fits)
        return between / (between + residual_variance(fits))

    def why_not(self, fits: FitBatch) -> str | None:
        found = fits.memo(find_separation)
        # Rows that are not separated still tell of the variances.
        return needs.FINITE_EFFECTS.lack(fits) if found and found.rows == fits.n else None


class IccUnadjusted(_Icc):
    key = "icc_unadjusted"
    label = "Unadjusted ICC"
    formula = f"r/(f + r + σ̂²), with f the variance of Xβ̂ and r = tr(ZDZ')/n. {_BY_DEFAULT}"

    def compute(self, fits: FitBatch) -> Floats:
        return group_variance(fits) / total_variance(fits)


class _PerTrial(_Nakagawa):
    citation = "Nakagawa and Schielzeth (2010); Nakagawa and Schielzeth (2013)"
    applies = "binomial models"
    checked_against = "the same data with a row for each trial"
    pitfalls = "It describes one trial, so it is lower than the value for a row's proportion."
    rule = (
        "Rows weigh by their trials, and σ̂² is the variance of any observation-level effect plus "
        "π²/3, 1 or π²/6 for logit, probit or cloglog"
    )
    _needs: tuple[needs.Need, ...] = (needs.TRIALS, needs.FINITE_EFFECTS)

    def split(self, fits: FitBatch) -> scales.Split:
        return fits.memo(scales.on_link, scales.all_groups(fits.design), True)

    def same_as(self, fits: FitBatch) -> str | None:
        return None if fits.design.several_trials else self.key.removesuffix("_trial")

    def label_for(self, fits: FitBatch) -> str:
        name = self.label.split(",")[0].removesuffix(" R²")
        return f"{name}, {_scale(fits)}, per trial"

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return trial_notes(fits)


def trial_notes(fits: FitBatch) -> list[str]:
    if not fits.design.several_trials:
        return []
    own = " The observation-level effect still counts as residual."
    own *= bool(latent.observation_level(fits.design).any())
    return [
        Routine(
            "Per trial: as if each trial had a row of its own, with the distribution's variance "
            f"{latent.of_one_trial(fits).formula}.{own}"
        )
    ]


class MarginalTrial(_PerTrial):
    key = "nakagawa_marginal_trial"
    label = "Nakagawa marginal R², per trial"
    question = "fixed"
    formula = f"{_MARGINAL}. {_PerTrial.rule}"

    def compute(self, fits: FitBatch) -> Floats:
        return self.split(fits).marginal[:, 0]


class ConditionalTrial(_PerTrial):
    key = "nakagawa_conditional_trial"
    label = "Nakagawa conditional R², per trial"
    question = "whole"
    formula = f"{_CONDITIONAL}. {_PerTrial.rule}"

    def compute(self, fits: FitBatch) -> Floats:
        return self.split(fits).conditional[:, 0]


class IccTrial(_PerTrial, IccAdjusted):
    key = "icc_adjusted_trial"
    label = "Adjusted ICC, per trial"
    formula = f"r/(r + σ̂²), with r = tr(ZDZ')/n. {_PerTrial.rule}"
    _needs = (needs.TRIALS,)

    def compute(self, fits: FitBatch) -> Floats:
        return self.split(fits).adjusted[:, 0]


MEASURES = (
    Marginal(),
    MarginalTrial(),
    MarginalDelta(),
    MarginalTrigamma(),
    Conditional(),
    ConditionalTrial(),
    ConditionalDelta(),
    ConditionalTrigamma(),
    IccAdjusted(),
    IccTrial(),
    IccUnadjusted(),
)
