"""The variances of part R², which in a generalised model follow the partR2 package."""

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, Design, RandomTerm
from r2mixed.measures.latent import group_variance, observation_level
from r2mixed.model.batch import FitBatch
from r2mixed.model.relatives import with_random

_ADDED = "(Observation)"


def _needs_effect(design: Design) -> bool:
    """A negative binomial has its own overdispersion, and a binary response can show none."""
    if design.family.name not in ("binomial", "poisson") or observation_level(design).any():
        return False
    return design.trials is None or bool((design.trials > 1).any())


def _with_effect(design: Design) -> Design:
    if not _needs_effect(design):
        return design
    n = design.n
    added = RandomTerm(_ADDED, pd.RangeIndex(n), np.arange(n), (INTERCEPT,), np.ones((n, 1)))
    return with_random(design, (added, *design.random))


def full_model(fits: FitBatch) -> FitBatch:
    """The model whose R² is split: `fits`, with an observation-level effect where one is due."""
    design = fits.design.derive(_with_effect)
    return fits.relative(design, "the model with an observation-level effect")


def _distribution_variance(fits: FitBatch) -> Floats:
    family, mean = fits.design.family, fits.y.mean(axis=1)
    if family.gaussian:
        return fits.sigma2
    if family.link == "log":
        size = fits.estimates.size
        spread: Floats = 1 / mean + (0 if size is None else 1 / size)
        return np.log1p(spread)
    return family.variance(mean) / family.slope(family.predictor(mean)) ** 2


def variances(fits: FitBatch) -> tuple[Floats, Floats, Floats]:
    """Each (B,): the variance of the fixed effects, that of the random effects, and the total."""
    total = fits.fixed_variance + fits.random_variance + _distribution_variance(fits)
    return fits.fixed_variance, group_variance(fits), total


def convention_notes(design: Design) -> list[str]:
    """How the variances of a generalised model were taken, for the design as the user gave it."""
    family = design.family
    if family.gaussian:
        return []
    formulas = {
        "logit": "1/(ȳ(1 − ȳ))",
        "probit": "ȳ(1 − ȳ)/φ(Φ⁻¹(ȳ))²",
        "cloglog": "ȳ/((1 − ȳ) ln²(1 − ȳ))",
        "sqrt": "1/4",
        "log": "ln(1 + 1/ȳ)" if family.name == "poisson" else "ln(1 + 1/ȳ + 1/θ)",
    }
    covered = family.link != "cloglog" and family.name != "negative_binomial"
    source = "as in partR2" if covered else "extending partR2's convention"
    notes = [
        f"Part R² and inclusive R² are on the {family.link} scale, with the distribution's "
        f"variance {formulas[family.link]}, {source}. Their total therefore differs from "
        "Nakagawa's R² in the comparison."
    ]
    if _needs_effect(design):
        notes.append(
            "For part R² the model was refitted with an observation-level random effect, which "
            "takes up overdispersion and counts as residual."
        )
    elif observation_level(design).any():
        notes.append("In part R² the observation-level random effect counts as residual.")
    return notes
