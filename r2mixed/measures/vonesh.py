"""Vonesh, Chinchilli and Pu (1996), Vonesh and Chinchilli (1997): observed against fitted."""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Measure, Routine
from r2mixed.measures.guidance import NULL_0
from r2mixed.measures.latent import own_effect_notes
from r2mixed.model.batch import FitBatch

_IN_SAMPLE = (
    "The predicted effects were fitted to these same rows, so it flatters small groups and "
    "hardly notices a missing group-level predictor."
)


def concordance(fits: FitBatch, fitted: Floats, rss: Floats) -> Floats:
    """Lin's concordance of the response with `fitted` (B, n), which leaves `rss` (B,)."""
    bias = fits.mean(fits.response - fitted)
    return 1 - rss / (fits.tss + fits.sum_squares(fits.centre(fitted)) + fits.n * bias**2)


class _Concordance(Measure):
    citation = "Vonesh, Chinchilli and Pu (1996)"
    range = "−1 to 1"
    checked_against = "its definition on lme4's fits, and Orelien's dental tables"
    negative = "It is a correlation: here the fitted values run against the observed ones."
    applies = "Gaussian models, and generalised ones on the response scale"
    _needs = (needs.MEANS,)
    tier = "core"
    any_residual = True

    def notes(self, fits: FitBatch) -> Sequence[str]:
        design = fits.design
        if design.family.linear:
            return ()
        notes: list[str] = [
            Routine("Each row's proportion counts alike, whatever its trials.")
        ] * design.several_trials
        if design.offset is not None:
            notes.append("The fitted values include the offset, which so counts as explaining.")
        return notes

    def label_for(self, fits: FitBatch) -> str:
        if fits.design.family.linear:
            return self.label
        return f"{self.label.replace(' concordance', '')}, response scale"


class ConcordanceMarginal(_Concordance):
    key = "vonesh_rc_marginal"
    label = "Vonesh concordance r_c, marginal"
    question = "fixed"
    formula = "1 − ‖y − ŷ‖²/(TSS + ŷ'Cŷ + n(mean y − mean ŷ)²), with ŷ = Xβ̂ and C centring"
    pitfalls = "It is a correlation, not a share of variance: in least squares it is 2R²/(1 + R²)."

    def compute(self, fits: FitBatch) -> Floats:
        return concordance(fits, fits.marginal, fits.rss_marginal)


class ConcordanceConditional(_Concordance):
    key = "vonesh_rc_conditional"
    label = "Vonesh concordance r_c, conditional"
    question = "whole"
    formula = "1 − ‖y − ŷ‖²/(TSS + ŷ'Cŷ + n(mean y − mean ŷ)²), with ŷ = Xβ̂ + Zb̂ and C centring"
    pitfalls = f"It is a correlation, not a share of variance. {_IN_SAMPLE}"

    def compute(self, fits: FitBatch) -> Floats:
        return concordance(fits, fits.conditional, fits.rss)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        return [*super().notes(fits), *own_effect_notes(fits.design)]


class _R1(Measure):
    citation = "Vonesh and Chinchilli (1997)"
    null_model = NULL_0
    checked_against = _Concordance.checked_against
    negative = "A mixed model does not minimise this sum of squares, so the mean can do better."
    tier = "core"
    any_residual = True


class R1Marginal(_R1):
    key = "vonesh_r1_marginal"
    label = "Vonesh R₁², marginal"
    question = "fixed"
    formula = "1 − ‖y − Xβ̂‖²/TSS"
    pitfalls = "It is never above the R² of least squares on the same columns."

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.rss_marginal / fits.tss


class R1Conditional(_R1):
    key = "vonesh_r1_conditional"
    label = "Vonesh R₁², conditional"
    question = "whole"
    formula = "1 − ‖y − Xβ̂ − Zb̂‖²/TSS, which is also Zheng's D_rand"
    pitfalls = _IN_SAMPLE

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.rss / fits.tss


MEASURES = (ConcordanceMarginal(), ConcordanceConditional(), R1Marginal(), R1Conditional())
