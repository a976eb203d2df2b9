"""The residual structure of one fit, in numbers and in words."""

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.model.batch import FitBatch
from r2mixed.output.summary import Structure
from r2mixed.residual import TITLES, Correlation, Residual, VarianceFunction

_SHAPES = {
    "varFixed": "proportional to {}",
    "varPower": "a power of {}",
    "varExp": "exponential in {}",
    "varConstPower": "the square of a constant plus a power of {}",
}


def residual_variance(fits: FitBatch) -> float:
    """σ² on the weights as given; as in nlme, that of a row whose variance function is 1."""
    if fits.design.residual:
        unit = np.exp(2 * fits.errors.log_unit[0])
        return float(fits.sigma2[0] * fits.design.weight_scale / unit)
    gaussian = fits.design.family.linear
    return float(fits.sigma2[0] * fits.design.weight_scale) if gaussian else 1.0


def _estimates(fits: FitBatch) -> list[tuple[Correlation | VarianceFunction, Floats]]:
    if not fits.design.residual:
        return []
    model = fits.errors.model
    values = model.natural(fits.errors.free[:1])[0]
    pairs = zip(fits.design.residual.parts, model.spans, strict=True)
    return [(part, values[span]) for part, span in pairs]


def _of_formula(part: Correlation | VarianceFunction) -> bool:
    return isinstance(part, VarianceFunction) and part.of_formula


def dispersion_slopes(fits: FitBatch) -> list[tuple[str, float]]:
    """The coefficients of a dispersion formula beside its intercept."""
    pairs = ((part, values) for part, values in _estimates(fits) if _of_formula(part))
    return [(part.covariate, float(values[0])) for part, values in pairs if part.estimated[0]]


def parameter_frame(fits: FitBatch) -> pd.DataFrame:
    rows = [
        ("dispersion", part.covariate, value, not estimated)
        if _of_formula(part)
        else (part.kind, name, value, not estimated)
        for part, values in _estimates(fits)
        for name, value, estimated in zip(part.names, values, part.estimated, strict=True)
    ]
    frame = pd.DataFrame(rows, columns=["structure", "parameter", "estimate", "fixed"])
    return frame.astype({"estimate": float, "fixed": bool})


def _form(part: Correlation | VarianceFunction) -> str:
    return f"{part.kind}, ~ {part.covariate or 1}" + f" | {part.group}" * bool(part.group)


def structures(fits: FitBatch) -> list[Structure]:
    """Laid out as nlme does: strata across, and corSymm as a triangle."""
    found = []
    for part, values in _estimates(fits):
        if _of_formula(part):
            continue
        held = ", fixed" * (bool(part.names) and not any(part.estimated))
        if isinstance(part, VarianceFunction):
            title = f"Variance function: {_form(part)}{held}"
            table = pd.DataFrame([values], [""], list(part.names))
            if part.group:
                names = [name.partition(" ")[0] for name in part.names[:: len(part.levels)]]
                table = pd.DataFrame(values.reshape(len(names), -1), names, list(part.levels))
        else:
            title = f"Correlation structure: {_form(part)}{held}"
            table = pd.DataFrame([values], [""], list(part.names))
            if part.kind == "corSymm":
                times = [f"{time:g}" for time in part.times]
                square = np.full((len(times), len(times)), np.nan)
                square[np.triu_indices(len(times), 1)] = values
                table = pd.DataFrame(square.T, times, times).iloc[1:, :-1]
        found.append(Structure(title, table))
    return found


def _correlation_words(part: Correlation) -> str:
    order = f"({part.order[0]}, {part.order[1]})" * (part.kind == "corARMA")
    along = f" in {part.covariate or 'the order of the rows'}" * (part.kind != "corCompSymm")
    title = TITLES[part.kind]
    return (
        f"{'an' if title[0] in 'aeu' else 'a'} {title}{order and ' '}{order} correlation{along}"
        f"{' with a nugget' * part.nugget}{f' within each {part.group}' * bool(part.group)}"
    )


def _variance_words(part: VarianceFunction) -> str:
    if part.kind == "varIdent":
        return f"a variance for each {part.group}"
    shape = _SHAPES[part.kind].format("the fitted mean" if part.fitted else part.covariate)
    return f"a variance that is {shape}" + f" for each {part.group}" * bool(part.group)


def in_words(residual: Residual) -> str:
    """What follows "The residuals had"."""
    words = [_variance_words(part) for part in residual.variances if not part.of_formula]
    if residual.dispersion:
        words.append(f"a log standard deviation given by the formula {residual.dispersion}")
    variances = ", times ".join(words)
    correlation = _correlation_words(residual.correlation) if residual.correlation else ""
    return ", and ".join(filter(None, [correlation, variances]))
