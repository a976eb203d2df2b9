"""An lme or gls model. It keeps no matrices, so they are built again from its table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.design import RESIDUAL, Design
from r2mixed.engine import estimates_at
from r2mixed.families import LINEAR
from r2mixed.importers.nlme.random import Block, bars, read_blocks, roots_for
from r2mixed.importers.nlme.residual import read_parts
from r2mixed.importers.protocol import Imported, Importer
from r2mixed.importers.r.language import as_text
from r2mixed.importers.r.likelihood import check_likelihood
from r2mixed.importers.r.tables import Record, designs, first_that_works
from r2mixed.reading.r.objects import RObject

_NONLINEAR = "no measure is defined for a nonlinear model."
_QUASI = (
    "penalised quasi-likelihood fits a working response, and has no likelihood for the data. Fit "
    "the model here with family=, or in R with glmer()."
)
_REFUSED = {"nlme": _NONLINEAR, "gnls": _NONLINEAR, "glmmPQL": _QUASI, "gammPQL": _QUASI}
_CURE = "Check that the table is the one that was fitted, or fit the formula here with residual=."
# nlme takes the likelihood before its last update of the fitted values that a variance follows.
_ONE_UPDATE = 1e-2


def read_model(model: RObject, table: pd.DataFrame) -> Imported:
    blocks = read_blocks(model) if "lme" in model.classes else []
    parts = read_parts(model)
    formula = " + ".join([as_text(model["terms"]), *bars(blocks)])
    at, text = (" + ".join(part.text(estimates) for part in parts) for estimates in (True, False))
    fitted = model["fitted"].numbers.reshape(int(model["dims"]["N"].numbers[0]), -1)
    y = fitted[:, 0] + model["residuals"].numbers.reshape(fitted.shape)[:, 0]
    beta = model["coefficients"]["fixed"] or model["coefficients"]
    labels = (model["fitted"].attribute("dimnames").items or [model["fitted"].attribute("names")])[
        0
    ]
    record = Record(model, labels.strings, y, beta.named_numbers, fitted[:, 0])

    def checked(design: Design) -> Imported:
        if design.residual:
            design = replace(design, residual=replace(design.residual, text=text))
        return _at_estimates(model, design, blocks, fitted)

    return first_that_works(checked, designs(record, table, formula, LINEAR, residual=at or None))


IMPORTER = Importer(
    "an lme or gls",
    read_model,
    r_classes=("lme", "gls"),
    needs_table=lambda model: True,
    refusals=_REFUSED,
)


def _at_estimates(model: RObject, design: Design, blocks: list[Block], fitted: Floats) -> Imported:
    reml, stored = model["method"].strings == ["REML"], float(model["logLik"].numbers[0])
    levels = {each.fitted for each in design.residual.variances} if design.residual else set()
    means = fitted[:, 0 if "marginal" in levels else -1] if levels - {""} else None
    roots, tolerance = roots_for(design, blocks), 1e-6 if means is None else _ONE_UPDATE
    estimates = profiled = estimates_at(design, reml, roots, means)
    if model["modelStruct"].attribute("fixedSigma").numbers.any():
        sigma = float(model["sigma"].numbers[0])
        design = replace(design, variances={RESIDUAL: sigma**2})
        estimates = estimates_at(design, reml, roots, means)
        if blocks and abs(estimates.loglik[0] - stored) > tolerance:
            note = (
                f"With a fixed sigma, lme's criterion ({stored:.3f}) is not the log-likelihood. "
                "The true one at its estimates is used."
            )
            estimates = replace(estimates, notes=(note,))
            stored -= _excess(design, reml, sigma, profiled.sigma2[0] / estimates.sigma2[0])
    check_likelihood(estimates.loglik[0], stored, _CURE, tolerance)
    if means is not None:
        estimates = replace(estimates, loglik=np.array([stored]))
    return Imported(design, estimates, reml, "nlme", comparable=means is None)


def _excess(design: Design, reml: bool, sigma: float, ratio: float) -> float:
    """What lme 3.1 adds to the log-likelihood at a fixed σ, whose estimate would be σ √`ratio`."""
    df = design.n - design.p
    root = np.sqrt(df * ratio)
    return float(design.p * np.log(root * sigma**2) + 1 - root / 2 if reml else -df * np.log(sigma))
