"""AIC and BIC of several models, from fits by ML."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from r2mixed.analyses.comparison.outcomes import Compared, mismatch, same_values
from r2mixed.design import Design
from r2mixed.errors import LimitError
from r2mixed.model.batch import FitBatch
from r2mixed.output.documents import Group, Number, Row, Table

_BY_ML = "From a refit by ML, since REML likelihoods of different fixed parts cannot be compared."


def _repeats(design: Design) -> object:
    """How often each row counts. In a linear model a weight only scales a variance."""
    return np.ones(design.n) if design.family.linear else design.prior_weights


def _trials(design: Design) -> object:
    return design.trials if design.several_trials else None


def _obstacle(one: Design, two: Design) -> str | None:
    """Why two likelihoods are not those of the same data, if they are not."""
    if what := mismatch(one, two):
        return f"they do not share the same {what}"
    if one.family.discrete != two.family.discrete:
        return "one likelihood is a probability and the other a density"
    if not same_values(_trials(one), _trials(two)):
        return "they do not share the same trials"
    if not same_values(_repeats(one), _repeats(two)):
        return "their weights count the rows differently"
    return None


def _values(fits: FitBatch) -> tuple[list[float], list[str]]:
    """The log-likelihood, AIC and BIC; or NaN with the reason."""
    try:
        ml = fits.ml
    except LimitError as error:  # fitted elsewhere, and too large to refit
        return [np.nan] * 3, [str(error)]
    if reason := fits.why_no_likelihood():
        return [np.nan] * 3, [f"Not defined: {reason}."]
    return [ml.loglik[0], ml.aic[0], ml.bic[0]], []


def _row(model: Compared, first: Compared) -> list[object]:
    design, (values, notes) = model.fits.design, _values(model.fits)
    if obstacle := _obstacle(first.fits.design, design):
        notes.append(f"Not comparable with {first.name}: {obstacle}.")
    return [model.name, design.n_parameters, *values, " ".join(notes)]


def criteria_frame(models: Sequence[Compared]) -> pd.DataFrame:
    rows = [_row(model, models[0]) for model in models]
    return pd.DataFrame(rows, columns=["model", "parameters", "loglik", "aic", "bic", "note"])


def criteria_table(models: Sequence[Compared]) -> Table:
    rows = [
        Row([name, count, *(Number(x, digits=1) for x in values)], [note] if note else [])
        for name, count, *values, note in criteria_frame(models).itertuples(index=False)
    ]
    headers = ["Model", "Parameters", "logLik", "AIC", "BIC"]
    refitted = {2: [_BY_ML]} if any(model.fits.reml for model in models) else {}
    title = "Information criteria, by ML (lower is better)"
    return Table(headers, [Group("", rows)], title, column_footnotes=refitted)
