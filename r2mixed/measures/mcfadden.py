"""McFadden (1974): the share of the null model's log-likelihood that the model removes."""

from collections.abc import Sequence

from r2mixed.arrays import Floats
from r2mixed.measures import needs
from r2mixed.measures.base import Routine
from r2mixed.measures.magee import LikelihoodRatio, null_loglik
from r2mixed.model.batch import FitBatch


class McFadden(LikelihoodRatio):
    key = "mcfadden"
    label = "McFadden R²"
    citation = "McFadden (1974)"
    formula = "1 − ℓ/ℓ₀, against the null model of R²_LR"
    applies = "models of counts, proportions of trials, binary responses and ratings"
    pitfalls = (
        "It is no share of variance, and is usually far below the other measures. Only a binary "
        "response can reach 1; with several trials it depends on how they are grouped into rows."
    )
    checked_against = "performance 0.18.2 on GLMs, and lme4's likelihoods"
    tier = "further"
    _needs = (needs.LINK_SCALE, needs.PROBABILITIES, needs.LIKELIHOOD)

    def compute(self, fits: FitBatch) -> Floats:
        return 1 - fits.loglik / null_loglik(fits)

    def notes(self, fits: FitBatch) -> Sequence[str]:
        note = Routine("From the likelihoods of the rows' counts, not of single trials.")
        return (note,) if fits.design.several_trials else ()


MEASURES = (McFadden(),)
