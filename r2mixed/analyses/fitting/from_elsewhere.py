"""The fitted models that the public functions accept."""

from dataclasses import replace
from typing import Any

import numpy as np

from r2mixed.analyses.fitting.result import Fit
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design
from r2mixed.errors import LimitError
from r2mixed.estimates import Estimates
from r2mixed.model.batch import FitBatch

# In log-likelihood. The default stopping rules of lme4 and statsmodels leave less than this.
CLEARLY_BETTER = 0.01


def as_fit(model: Any) -> Fit:
    return read_model(model)


def read_model(model: Any, data: Any = None) -> Fit:
    """A model fitted elsewhere, with its own rows, matrices and estimates.

    Args:
        model: A model from R, as the path of a saved one or live in rpy2, or from statsmodels.
        data: The table to which it was fitted, as for `fit`. It is used only by a model that
            keeps no matrices, and needed only if that lacks its data, as every `gls` does.

    Raises:
        R2MixedError: If the model is of another kind, or the table is not the model's.
    """
    if isinstance(model, Fit):
        return model
    from r2mixed.importers.table import import_model

    found = import_model(model, data)
    design, estimates, reml = found.design, found.estimates, found.reml
    if found.comparable:
        estimates = _challenged(design, estimates, reml, found.source)
    backend = NativeBackend(name=f"imported from {found.source}")  # which fits its relatives
    return Fit(FitBatch(design, design.y[None], reml, backend, estimates))


def fit_in_lme4(design: Design, reml: bool) -> Fit:
    """The fit of `design`'s formula and table by lme4, which also fits its relatives."""
    from r2mixed.backends.lme4.backend import Lme4Backend
    from r2mixed.importers.lme4.from_formula import fit_formula, refit_formula

    if refit := refit_formula(design):
        return Fit(FitBatch(design, design.y[None], False, NativeBackend(), refit))
    reml = reml and design.family.linear
    theirs, estimates = fit_formula(design, reml)
    estimates = _challenged(theirs, estimates, reml, "lme4")
    return Fit(FitBatch(theirs, theirs.y[None], reml, Lme4Backend(), estimates))


def _challenged(design: Design, estimates: Estimates, reml: bool, source: str) -> Estimates:
    """The estimates of `source`, with a note if a native refit ends clearly higher."""
    try:
        refit = NativeBackend().estimate(design, design.y[None], reml)
    except LimitError:  # too large for the native fitter
        return estimates
    numbers = estimates.beta, estimates.sigma2, estimates.loglik, *estimates.roots
    if not all(np.isfinite(each).all() for each in numbers):
        note = f"The estimates from {source} are not numbers, so those of a native refit are used."
        return replace(refit, notes=(*refit.notes, note))
    gain = refit.loglik[0] - estimates.loglik[0]
    if not (gain > CLEARLY_BETTER and refit.converged[0]):
        return estimates
    note = (
        f"A native refit finds a better optimum: its log-likelihood is {gain:.3g} higher. "
        f"The estimates used are those from {source}; consider refitting the model."
    )
    return replace(estimates, notes=(*estimates.notes, note))
