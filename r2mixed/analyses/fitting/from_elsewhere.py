"""The fitted models that the public functions accept."""

import os
from dataclasses import replace
from typing import Any

from r2mixed.analyses.fitting.result import Fit
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design
from r2mixed.errors import LimitError, ModelError
from r2mixed.estimates import Estimates
from r2mixed.model.batch import FitBatch

# In log-likelihood. The default stopping rules of lme4 and statsmodels leave less than this.
CLEARLY_BETTER = 0.01


def as_fit(model: Any) -> Fit:
    """`model` as a `Fit`. One fitted elsewhere keeps its own rows, matrices and estimates."""
    if isinstance(model, Fit):
        return model
    from r2mixed.backends.lme4.estimates import quadrature_points
    from r2mixed.importers.lme4 import models

    kinds = {(kind.__module__.partition(".")[0], kind.__name__) for kind in type(model).__mro__}
    if kinds & {("statsmodels", "MixedLMResults"), ("statsmodels", "MixedLMResultsWrapper")}:
        from r2mixed.importers.mixedlm import read_results

        return _adopt(*read_results(model), source="statsmodels")
    if isinstance(model, str | os.PathLike):
        content = models.saved_model(model)
    elif ("rpy2", "Sexp") in kinds:
        content = models.live_model(model)
    else:
        advice = " Call its fit() method first." * (("statsmodels", "MixedLM") in kinds)
        found = type(model).__name__
        article = "an" if found[0].lower() in "aeio" else "a"
        raise ModelError(f"Cannot use {article} {found} as a model.{advice} {models.ACCEPTED}")
    comparable = quadrature_points(content) <= 1
    return _adopt(*models.read_model(content), source="lme4", comparable=comparable)


def fit_in_lme4(design: Design, reml: bool) -> Fit:
    """The fit of `design`'s formula and table by lme4, which also fits its relatives."""
    from r2mixed.backends.lme4.backend import Lme4Backend
    from r2mixed.importers.lme4.from_formula import fit_formula

    reml = reml and design.family.gaussian
    theirs, estimates = fit_formula(design, reml)
    estimates = _challenged(theirs, estimates, reml, "lme4")
    return Fit(FitBatch(theirs, theirs.y[None], reml, Lme4Backend(), estimates))


def _challenged(design: Design, estimates: Estimates, reml: bool, source: str) -> Estimates:
    """The estimates of `source`, with a note if a native refit ends clearly higher."""
    try:
        refit = NativeBackend().estimate(design, design.y[None], reml)
    except LimitError:  # too large for the native fitter
        return estimates
    gain = refit.loglik[0] - estimates.loglik[0]
    if not (gain > CLEARLY_BETTER and refit.converged[0]):
        return estimates
    note = (
        f"A native refit finds a better optimum: its log-likelihood is {gain:.3g} higher. "
        f"The estimates used are those from {source}; consider refitting the model."
    )
    return replace(estimates, notes=(*estimates.notes, note))


def _adopt(
    design: Design, estimates: Estimates, reml: bool, source: str, comparable: bool = True
) -> Fit:
    """Relatives are fitted natively. `comparable` says that the criterion is the native one."""
    backend = NativeBackend(name=f"imported from {source}")
    if comparable:
        estimates = _challenged(design, estimates, reml, source)
    return Fit(FitBatch(design, design.y[None], reml, backend, estimates))
