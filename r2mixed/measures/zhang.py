"""Zhang (2022): squared distances along the variance function."""

from collections.abc import Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.measures import latent, needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import NULL_0
from r2mixed.model import relatives
from r2mixed.model.batch import FitBatch

_FLAT = 1e-7  # a change of slope below which an arc is its chord, to rounding
_GENERALISED = "δ the squared arc length of the variance function, each trial counted singly"


def _arc_length(start: Floats | float, end: Floats, bend: Floats | float) -> Floats:
    """The length of the curve μ + bend·μ² between two means."""

    def primitive(slope: Floats | float) -> Floats:
        return np.asarray(slope * np.hypot(1, slope) + np.arcsinh(slope))

    first, last = 1 + 2 * bend * start, 1 + 2 * bend * end
    flat = np.abs(last - first) < _FLAT
    exact = (primitive(last) - primitive(first)) / np.where(flat, 1, 2 * (last - first))
    return np.abs(end - start) * np.where(flat, np.hypot(1, (first + last) / 2), exact)


def distance(fits: FitBatch, mu: Floats) -> Floats:
    """(B,) Σδ(y, μ), with the model's own variance function."""
    trials, y, bend = fits.design.trials, fits.y, fits.design.family.bend(fits.estimates.extra)
    assert bend is not None
    if trials is None:
        squares = _arc_length(y, mu, bend) ** 2
        return squares @ fits.design.unit_weights
    squares = y * _arc_length(1.0, mu, bend) ** 2 + (1 - y) * _arc_length(0.0, mu, bend) ** 2
    return squares @ _trial_weights(fits, trials)


def _trial_weights(fits: FitBatch, trials: Floats) -> Floats:
    return trials * fits.design.unit_weights


def _null_distance(fits: FitBatch) -> Floats:
    if fits.design.offset is not None:
        return distance(fits, fits.null_glm.conditional)
    trials = fits.design.trials
    weights = fits.design.unit_weights if trials is None else _trial_weights(fits, trials)
    return distance(fits, (fits.y @ weights / weights.sum())[:, None])


def _fixed(fits: FitBatch) -> Floats:
    if fits.design.family.linear:
        return 1 - fits.rss_marginal / fits.tss
    design = fits.design.derive(relatives.without_random)
    alone = fits.relative(design, "the model without random terms")
    return 1 - distance(fits, alone.conditional) / fits.memo(_null_distance)


def _total(fits: FitBatch) -> Floats:
    if not fits.design.family.linear:
        return 1 - distance(fits, fits.conditional) / fits.memo(_null_distance)
    # The expected square of each row's error, given that row's response alone.
    random, weights = fits.row_variances(), fits.design.unit_weights
    kept = 1 / (1 + random * weights / fits.sigma2[:, None])
    return 1 - kept * (random + kept * (fits.response - fits.marginal) ** 2) @ weights / fits.tss


def _why_no_arc(fits: FitBatch) -> str | None:
    family = fits.design.family
    known = family.linear or family.bend(fits.estimates.extra) is not None
    return None if known else "it is built for variance functions of the form μ + cμ²"


class _Zhang(Measure):
    citation = "Zhang (2022)"
    null_model = NULL_0
    applies = "all but ordinal models"
    _needs = (
        needs.MEANS,
        needs.ONE_PART,
        needs.ONE_DISPERSION,
        needs.Need(_why_no_arc, of_family=True),
    )
    checked_against = "rsq 2.6"

    def label_for(self, fits: FitBatch) -> str:
        return f"{self.label}, per trial" if fits.design.several_trials else self.label

    def notes(self, fits: FitBatch) -> Sequence[str]:
        design = fits.design
        notes = [] if self.question == "fixed" else latent.own_effect_notes(design)
        if fits.design.several_trials:
            notes.append(
                Routine("Each trial counts singly, which gives less than the rows' proportions do.")
            )
        if design.offset is not None and not design.family.linear:
            notes.append("The null model keeps the offset, so the offset explains nothing.")
        return notes


class Fixed(_Zhang):
    key = "zhang_fixed"
    label = "Zhang fixed R²"
    question = "fixed"
    formula = (
        "1 − ‖y − Xβ̂‖²/TSS; in a GLMM 1 − Σδ(y, μ̂)/Σδ(y, ȳ), with μ̂ from a GLM without the "
        f"random terms and {_GENERALISED}"
    )
    pitfalls = "In a GLMM it comes from a separate GLM, not from the model's own coefficients."
    negative = "The fit does not minimise this distance, so the mean can do better."
    any_residual = True

    def compute(self, fits: FitBatch) -> Floats:
        return fits.memo(_fixed)

    def same_as(self, fits: FitBatch) -> str | None:
        return "vonesh_r1_marginal" if fits.design.family.linear else None


class Total(_Zhang):
    key = "zhang_total"
    label = "Zhang total R²"
    question = "whole"
    formula = (
        "1 − Σkᵢ(tᵢ + kᵢeᵢ²)/TSS, with e = y − Xβ̂, tᵢ = (ZDZ')ᵢᵢ and kᵢ = σ̂²/(σ̂² + tᵢ); in a "
        f"GLMM 1 − Σδ(y, μ̂)/Σδ(y, ȳ), with μ̂ the conditional means and {_GENERALISED}"
    )
    pitfalls = (
        "In a GLMM it uses the predicted effects, so an observation-level one takes it near 1."
    )
    negative = Fixed.negative

    def compute(self, fits: FitBatch) -> Floats:
        return fits.memo(_total)


class Random(_Zhang):
    key = "zhang_random"
    label = "Zhang random R²"
    question = "random"
    formula = "Zhang's total R² less his fixed R²"
    range = "usually 0 to 1"
    pitfalls = "It is a remainder: what both parts could explain goes to the fixed effects."
    negative = "It is a difference, and the random terms need not shorten this distance."

    def compute(self, fits: FitBatch) -> Floats:
        return fits.memo(_total) - fits.memo(_fixed)


MEASURES = (Fixed(), Total(), Random())
