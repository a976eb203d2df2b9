"""The coefficients of a zero part and of a dispersion formula, as glmmTMB shows them."""

import numpy as np
import pandas as pd
from scipy import special

from r2mixed.analyses.fitting import residual
from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT, Design
from r2mixed.errors import ModelError
from r2mixed.estimates import side_spans
from r2mixed.families import ZERO
from r2mixed.model.batch import FitBatch

DISPERSION = "dispersion"


def formulas(design: Design) -> dict[str, str]:
    """Those that the model has, by their argument."""
    linear = design.residual.dispersion if design.residual else ""
    spread = design.dispersion.formula if design.dispersion else linear
    found = {ZERO: design.zero.formula if design.zero else "", DISPERSION: spread}
    return {part: text for part, text in found.items() if text}


def predicted(design: Design, part: str) -> str:
    """What the formula is linear in."""
    if part == ZERO:
        zero = "an extra zero" if design.family.inner.zeros == "own" else "a zero"
        return f"the logit of the chance π of {zero}"
    extra = design.family.extras[0]
    name, symbol = {
        0.5: ("residual standard deviation", "σ"),
        -1: ("shape", f"1/{extra.symbol}"),
    }.get(extra.power, (extra.name, extra.symbol))
    return f"the log of the {name} {symbol}"


def z_columns(estimates: Floats, errors: Floats) -> dict[str, Floats]:
    ratio = estimates / errors
    columns = {"Estimate": estimates, "Std. Error": errors, "z value": ratio}
    return columns | {"Pr(>|z|)": 2 * special.ndtr(-np.abs(ratio))}


def coefficient_frame(fits: FitBatch, part: str) -> pd.DataFrame:
    design = fits.design
    if part not in (ZERO, DISPERSION):
        raise ModelError(f"Unknown part {part!r}. Choose 'mean', 'zero' or 'dispersion'.")
    if part not in formulas(design):
        raise ModelError(f"This model has no {part} formula. Give one to fit as {part}='~ x'.")
    if design.family.linear:
        pairs = [(INTERCEPT, np.log(residual.residual_variance(fits)) / 2)]
        pairs += residual.dispersion_slopes(fits)
        return pd.DataFrame({"Estimate": [value for _, value in pairs]}, [n for n, _ in pairs])
    name = ZERO if part == ZERO else design.family.extras[0].name
    variances = fits.joint_covariance[0].diagonal()[design.p :][side_spans(design)[name]]
    columns = z_columns(fits.sides[name].beta[0], np.sqrt(variances))
    return pd.DataFrame(columns, list(design.sides[name].fixed.columns))


def tables(fits: FitBatch) -> dict[str, pd.DataFrame]:
    """Each formula's coefficients, by a title."""
    return {
        f"{'Zero part' if part == ZERO else 'Dispersion'}, for {predicted(fits.design, part)}": (
            coefficient_frame(fits, part)
        )
        for part in formulas(fits.design)
    }
