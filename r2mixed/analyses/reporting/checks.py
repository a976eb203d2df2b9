"""Checks of the residuals and of the predicted random effects."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from r2mixed.analyses.fitting.description import scaled_residuals
from r2mixed.analyses.reporting.facts import Facts
from r2mixed.arrays import Floats, sum_by
from r2mixed.errors import ForeignError
from r2mixed.model.batch import SINGULAR, FitBatch
from r2mixed.model.diagnostics.residuals import quantile_residuals
from r2mixed.output.documents import Cell, Number, Table, simple_table
from r2mixed.output.page import Block, Paragraph, Pictures
from r2mixed.output.plots import diagnostics
from r2mixed.output.plots.pictures import svg

_MOST_PLOTS = 6  # of random coefficients
_MOST_ROWS = 30
_FAR = 3  # standard deviations
_small = partial(svg, height=2.9, width=3.8)


def _effects(fits: FitBatch) -> Iterator[tuple[str, Floats]]:
    """The predicted effects of each coefficient that varies, at the levels that have rows."""
    for term, effects in zip(fits.design.random, fits.estimates.effects, strict=True):
        seen = np.bincount(term.codes, minlength=len(term.levels)) > 0
        if term.wide:
            reached = sum_by(term.codes, len(term.levels), np.abs(term.values.T)) > 0
            if (values := effects[0].T[reached]).var() > SINGULAR**4 * fits.sigma2[0]:
                yield term.parts[0], values
            continue
        for label, values, column in zip(
            term.labels, effects[0][seen].T, term.values.T, strict=True
        ):
            if values.var() * np.mean(column**2) > SINGULAR**4 * fits.sigma2[0]:
                yield label, values


def _standardised(values: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray((values - values.mean()) / values.std())


def _verdict(residuals: Floats) -> list[Block]:
    """A remark on a departure that is both large and beyond three standard errors."""
    z = _standardised(residuals)
    faults = ["are skewed"] * bool(abs(np.mean(z**3)) > max(0.5, 3 * np.sqrt(6 / len(z))))
    faults += ["have heavy tails"] * bool(np.mean(z**4) - 3 > max(1, 3 * np.sqrt(24 / len(z))))
    text = (
        "Look at the most extreme rows. Likelihoods, tests and bootstrap intervals all assume the "
        "model's distribution."
    )
    return [Paragraph(text, f"The residuals {' and '.join(faults)}.")] if faults else []


def _shape(label: str, values: Floats) -> list[Cell]:
    z = _standardised(values)
    skewness, kurtosis = (Number(float(m), digits=2) for m in (np.mean(z**3), np.mean(z**4) - 3))
    return [label, f"{len(z):,}", skewness, kurtosis, f"{np.count_nonzero(np.abs(z) > _FAR):,}"]


def _residual_pictures(facts: Facts, residuals: Floats) -> Pictures:
    fits = facts.fits
    names = "Fitted value", "Scaled residual"
    caption = "Residuals given the predicted effects, over their standard deviation in the model."
    if not facts.design.random:
        caption = "Residuals over their standard deviation in the model."
    if facts.design.residual:
        names = "Fitted value", "Normalised residual"
        caption = (
            "Normalised residuals, with the estimated correlation and unequal variance taken out. "
            "They are independent and of one variance if the residual structure is right."
        )
    if not facts.linear:
        names = f"Fitted value, {facts.design.family.link} scale", "Quantile residual"
        caption = (
            "Randomised quantile residuals at the fitted means. They are near normal if the model "
            "is right, even for counts and binary responses."
        )
    caption += " Look for a curve, a funnel or heavy tails. Any solid line joins binned means."
    if facts.varying:
        caption += (
            " With few rows to a level, shrinkage alone narrows the residuals and makes them rise "
            "with the fitted values."
        )
    if fits.n > diagnostics.MOST_POINTS:
        caption += (
            f" Of {fits.n:,} rows, {diagnostics.MOST_POINTS:,} are drawn, the most extreme among "
            "them; the lines use all."
        )
    against = partial(diagnostics.residual_plot, fits.linear_predictor[0], residuals, names)
    normal = partial(diagnostics.normal_plot, residuals, "Normal plot of residuals", names[1])
    plots = {"Residuals against fitted values": against, "Normal plot of residuals": normal}
    return Pictures([(_small(draw), words) for words, draw in plots.items()], caption, half=True)


def _effect_pictures(facts: Facts, effects: list[tuple[str, Floats]]) -> Pictures:
    svgs = [
        (
            _small(partial(diagnostics.normal_plot, values, label, "Predicted effect")),
            f"Normal plot of {label}",
        )
        for label, values in effects[:_MOST_PLOTS]
    ]
    caption = (
        "Normal plots of the predicted random effects. Predictions are shrunk, most at levels "
        "with few rows, so look for stray levels rather than for a perfect line."
    )
    if facts.kernels:
        caption += " Under a known covariance related levels move together, and may form clumps."
    if len(effects) > _MOST_PLOTS:
        caption += f" These are the first {_MOST_PLOTS} of {len(effects):,} coefficients."
    return Pictures(svgs, caption, half=True)


def check_blocks(facts: Facts) -> list[Block]:
    fits = facts.fits
    try:
        with np.errstate(all="ignore"):
            residuals = scaled_residuals(fits) if facts.linear else quantile_residuals(fits)
    except ForeignError as error:
        return [Paragraph(f"The residuals are not checked: {error.clause}.")]
    if not np.isfinite(residuals).all():
        return [Paragraph("The residuals of this fit are not finite, so they cannot be checked.")]
    effects = list(_effects(fits))
    blocks: list[Block] = [*_verdict(residuals), _residual_pictures(facts, residuals)]
    if effects:
        blocks.append(_effect_pictures(facts, effects))
    if flat := sum(len(term.parts) for term in facts.design.random) - len(effects):
        which = "one random coefficient" if flat == 1 else f"{flat:,} random coefficients"
        blocks.append(
            Paragraph(f"The predicted effects of {which} do not vary, and are not shown.")
        )
    headers = ["Values", "Number", "Skewness", "Excess kurtosis", f"Over {_FAR} SD"]
    rows = [_shape(*pair) for pair in [("Residuals", residuals), *effects[:_MOST_ROWS]]]
    remark = (
        f"Normal values have a skewness and an excess kurtosis near 0, and about 3 in 1,000 lie "
        f"beyond {_FAR} standard deviations. With a few dozen values these figures are rough."
    )
    return [*blocks, Table(headers, simple_table(headers, rows).groups, remarks=[remark])]
