"""The variances of part R², which in a generalised model follow the partR2 package."""

from typing import TypeVar, cast

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, Design, RandomTerm
from r2mixed.families.base import LinkVariance
from r2mixed.measures.base import Routine
from r2mixed.measures.latent import (
    group_variance,
    mean_of_inner,
    observation_level,
    over_rows,
    part_name,
)
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import can_be_overdispersed
from r2mixed.model.relatives import with_random

Fits = TypeVar("Fits", bound=FitBatch)
_ADDED = "(Observation)"
_IN_PART_R2 = {
    ("binomial", "logit"),
    ("binomial", "probit"),
    ("poisson", "log"),
    ("poisson", "sqrt"),
}


def _needs_effect(design: Design) -> bool:
    return can_be_overdispersed(design) and not observation_level(design).any()


def _with_effect(design: Design) -> Design:
    if not _needs_effect(design):
        return design
    n = design.n
    added = RandomTerm(_ADDED, pd.RangeIndex(n), np.arange(n), (INTERCEPT,), np.ones((n, 1)))
    return with_random(design, (added, *design.random))


def full_model(fits: Fits) -> Fits:
    """The model whose R² is split: `fits`, with an observation-level effect where one is due."""
    design = fits.design.derive(_with_effect)
    return cast(Fits, fits.relative(design, "the model with an observation-level effect"))


def _on_link(fits: FitBatch) -> LinkVariance:
    family, mean = fits.design.family.inner, fits.mean_response
    if fits.design.zero:  # ȳ holds the zero part's zeros
        mean = mean_of_inner(fits).mean(axis=1)
    symbol = "μ̄" if fits.design.zero else "ȳ"
    return over_rows(fits, lambda extra, m: family.link_variance_at(mean.repeat(m), extra, symbol))


def variances(fits: FitBatch) -> tuple[Floats, Floats, Floats]:
    """Each (B,): the variance of the fixed effects, that of the random effects, and the total."""
    rest = fits.sigma2 if fits.design.family.linear else _on_link(fits).value
    total = fits.fixed_variance + fits.random_variance + rest
    return fits.fixed_variance, group_variance(fits), total


def convention_notes(fits: FitBatch) -> list[str]:
    """How the variances of a generalised model were taken, for the model as the user gave it."""
    design, family = fits.design, fits.design.family
    if family.linear:
        return []
    covered = (family.name, family.link) in _IN_PART_R2 and not design.zero
    source = "as in partR2" if covered else "extending partR2's convention"
    notes: list[str] = [
        Routine(
            f"Part R² and inclusive R² are on the {family.link} scale, with the distribution's "
            f"variance {_on_link(fits).formula}, {source}. Their total therefore differs from "
            "Nakagawa's R² in the comparison."
        )
    ]
    if design.zero:
        notes.append(
            f"Part R² describes the {part_name(design)} alone, and μ̄ is that part's mean. Terms "
            "are removed from it only, and stay in the zero part."
        )
    if _needs_effect(design):
        notes.append(
            "For part R² the model was refitted with an observation-level random effect, which "
            "takes up overdispersion and counts as residual."
            + " With two terms it takes the Laplace approximation."
            * (design.nodes > 1)
        )
    elif observation_level(design).any():
        notes.append("In part R² the observation-level random effect counts as residual.")
    return notes
