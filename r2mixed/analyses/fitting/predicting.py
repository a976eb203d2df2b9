"""A fit's predictions for its own rows or for new ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.design import INTERCEPT
from r2mixed.errors import ModelError
from r2mixed.estimates import extras_at
from r2mixed.families import ZERO, Ordinal
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.specification import NewRows, new_rows
from r2mixed.model.batch import FitBatch
from r2mixed.reading import as_frame


def predictions(
    fits: FitBatch, data: Any, random: bool, scale: str
) -> pd.Series[float] | pd.DataFrame:
    if scale not in ("link", "response", ZERO):
        others = "'link', 'response' or 'zero'" if fits.design.zero else "'link' or 'response'"
        raise ModelError(f"Unknown scale {scale!r}. Choose {others}.")
    if scale == ZERO and not fits.design.zero:
        raise ModelError("This model has no zero part. Fit one with zero='~ 1'.")
    if not isinstance(random, bool | np.bool_):
        raise ModelError(f"random must be True or False, not {random!r}.")
    design, table = fits.design, None if data is None else as_frame(data)
    index = design.rows if table is None else table.index
    if scale == ZERO:
        chances = special.expit(_predictor(fits.sides[ZERO], table, random))
        return pd.Series(chances, index, name="predicted")
    linear = _predictor(fits, table, random)
    if isinstance(family := design.family, Ordinal):
        if scale == "response":
            chances = family.probabilities(linear[None], fits.estimates.extra)[:, 0].T
            return pd.DataFrame(chances, index, list(map(label_text, family.categories)))
        linear -= fits.beta[0, design.fixed.columns.index(INTERCEPT)]
    if scale == "link":
        return pd.Series(linear, index, name="predicted")
    # A dispersion moves only the mean of a truncated count, so others need none of its columns.
    needed = [name for name in fits.sides if name == ZERO or design.family.truncated]
    sides = {name: _predictor(fits.sides[name], table, random)[None] for name in needed}
    found = fits.expectation(linear[None], extras_at(design, fits.estimates, sides))[0]
    return pd.Series(found, index, name="predicted")


def _predictor(fits: FitBatch, table: pd.DataFrame | None, random: bool) -> Floats:
    design = fits.design
    if table is None:
        offset = np.zeros(design.n) if design.offset is None else design.offset
        terms = tuple((term.values, term.codes) for term in design.random if random)
        rows = NewRows(design.fixed.matrix, offset, terms)
    else:
        rows = new_rows(design, table, random)
    with np.errstate(invalid="ignore"):
        linear = rows.fixed @ fits.beta[0] + rows.offset
        for (values, codes), effects in zip(rows.random, fits.estimates.effects, strict=False):
            linear += np.sum(values * np.where(codes[:, None] < 0, 0, effects[0][codes]), axis=1)
    return np.where(np.isfinite(linear), linear, np.nan)
