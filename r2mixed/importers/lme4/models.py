"""A model from lme4, or from a package that extends its classes."""

from dataclasses import replace
from typing import Any

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.backends.lme4.estimates import is_reml, read_estimates
from r2mixed.design import INTERCEPT, Design, FixedPart
from r2mixed.errors import ModelError
from r2mixed.estimates import Estimates
from r2mixed.importers.lme4.designs import read_design
from r2mixed.importers.lme4.refitting import refitted, why_refitted
from r2mixed.importers.protocol import Imported, Importer
from r2mixed.reading.r.objects import RObject


def read_model(model: RObject) -> Imported:
    if model["devcomp"]["dims"].named_numbers.get("NLMM") or "rlmerMod" in model.classes:
        raise ModelError(
            f"Cannot use an R object of class {model.classes[0]} as a model: no measure is defined "
            "for a nonlinear or a robust fit."
        )
    design, reml = read_design(model), is_reml(model)
    if reason := why_refitted(design, model):
        return Imported(design, refitted(design, reason, model), False, "lme4", comparable=False)
    estimates = read_estimates(model, design)
    fitted_on = model["pp"]["X"].numbers[model["resp"]["weights"].numbers > 0]
    if not np.array_equal(fitted_on, design.fixed.matrix):
        estimates = _unscaled(estimates, fitted_on, design.fixed, reml)
    effects = tuple(
        values[:, _positions(model, number, design)]
        for number, values in enumerate(estimates.effects)
    )
    notes = (*estimates.notes, *_approximation_notes(design))
    estimates = replace(estimates, effects=effects, notes=notes)
    return Imported(design, estimates, reml, "lme4", comparable=not design.fractional)


IMPORTER = Importer(
    "an lmerMod, lmerModLmerTest or glmerMod",
    read_model,
    r_classes=("lmerMod", "glmerMod"),
    r_slots=("devcomp", "pp", "resp"),
)


def _unscaled(estimates: Estimates, scaled: Floats, fixed: FixedPart, reml: bool) -> Estimates:
    """Estimates on the columns that lme4 `scaled`, as a fit on those of `fixed` gives them."""
    intercept = np.array(fixed.columns) == INTERCEPT
    spreads, ones = scaled.std(axis=0), np.ones(len(intercept))
    scales = np.divide(fixed.matrix.std(axis=0), spreads, out=ones, where=spreads > 1e-12)
    centres = fixed.matrix.mean(axis=0) / scales - scaled.mean(axis=0)
    if not intercept.any() and (np.abs(centres) > 1e-8).any():
        raise ModelError(
            "This model has no intercept, and autoscale = TRUE centred its columns, so lme4 did "
            "not fit the model of its formula. Refit it without autoscale, or with an intercept."
        )
    change = np.diag(1 / scales) - np.outer(intercept, centres)
    return replace(
        estimates,
        beta=estimates.beta @ change.T,
        cov_beta=change @ estimates.cov_beta @ change.T,
        loglik=estimates.loglik - reml * np.log(scales).sum(),
    )


def _positions(model: RObject, number: int, design: Design) -> Any:
    """Where a term's levels stand among lme4's, which include those of rows without weight."""
    flist = model["flist"]
    factor = flist.items[int(flist.attribute("assign").numbers[number]) - 1]
    return np.isin(factor.attribute("levels").strings, design.random[number].levels.tolist())


def _approximation_notes(design: Design) -> tuple[str, ...]:
    if design.n_agq == 0:
        return ("The model was fitted with nAGQ = 0, which is less exact, as are its refits here.",)
    if design.n_agq == 1 or design.fractional:
        return ()
    return (
        f"The model was fitted by quadrature (nAGQ = {design.n_agq}). Its log-likelihood here "
        "includes the constant that lme4 leaves out, so that it compares with others.",
    )
