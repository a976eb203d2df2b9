"""The R package that fits a model for a cross-check, and those that can read its fit."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from r2mixed.analyses.crosschecking.packages import PACKAGES
from r2mixed.backends.lme4 import backend, further
from r2mixed.backends.lme4.estimates import warning_notes
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design
from r2mixed.importers.lme4.from_formula import fit_formula
from r2mixed.importers.table import import_model
from r2mixed.model.batch import FitBatch


@dataclass(frozen=True)
class Fitter:
    package: str
    plain: str  # what fits a model with no random terms
    peers: tuple[str, ...]
    arguments: Callable[[Design, bool], dict[str, Any]]  # those of the R function `fit_source`
    fit: Callable[[FitBatch], FitBatch]  # R's fit of the same formula and table


def _in_lme4(ours: FitBatch) -> FitBatch:
    design, estimates = fit_formula(ours.design, ours.reml)
    return FitBatch(design, design.y[None], ours.reml, backend.Lme4Backend(), estimates)


def _imported(ours: FitBatch) -> FitBatch:
    """It is read as a saved model is, so its null and reduced models are fitted natively."""
    model, warnings = further.fit_formula(ours.design, ours.reml)
    found = import_model(model)
    notes = (*found.estimates.notes, *warning_notes(warnings, found.source))
    design, estimates = found.design, replace(found.estimates, notes=notes)
    if design.family.rated:  # R was given the ranks, and not their labels
        design = replace(design, family=ours.design.family)
    return FitBatch(design, design.y[None], found.reml, NativeBackend(), estimates)


_FITTERS = (
    Fitter("lme4", "lm or glm", PACKAGES, backend.formula_arguments, _in_lme4),
    Fitter("glmmTMB", "glmmTMB", ("performance", "MuMIn"), further.formula_arguments, _imported),
    Fitter("ordinal", "clm", ("performance",), further.formula_arguments, _imported),
)


def fitter_for(design: Design) -> Fitter:
    return next(each for each in _FITTERS if each.package == further.package_for(design))
