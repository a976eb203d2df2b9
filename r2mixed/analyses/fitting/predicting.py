"""A fit's predictions for its own rows or for new ones."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from r2mixed.design import INTERCEPT
from r2mixed.errors import ModelError
from r2mixed.families import Ordinal
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.specification import NewRows, new_rows
from r2mixed.model.batch import FitBatch
from r2mixed.reading import as_frame


def predictions(
    fits: FitBatch, data: Any, random: bool, scale: str
) -> pd.Series[float] | pd.DataFrame:
    if scale not in ("link", "response"):
        raise ModelError(f"Unknown scale {scale!r}. Choose 'link' or 'response'.")
    if not isinstance(random, bool | np.bool_):
        raise ModelError(f"random must be True or False, not {random!r}.")
    design = fits.design
    if data is None:
        offset = np.zeros(design.n) if design.offset is None else design.offset
        terms = tuple((term.values, term.codes) for term in design.random if random)
        rows, index = NewRows(design.fixed.matrix, offset, terms), design.rows
    else:
        table = as_frame(data)
        rows, index = new_rows(design, table, random), table.index
    with np.errstate(invalid="ignore"):
        linear = rows.fixed @ fits.beta[0] + rows.offset
        for (values, codes), effects in zip(rows.random, fits.estimates.effects, strict=False):
            linear += np.sum(values * np.where(codes[:, None] < 0, 0, effects[0][codes]), axis=1)
    linear[~np.isfinite(linear)] = np.nan
    if isinstance(family := design.family, Ordinal):
        if scale == "response":
            chances = family.probabilities(linear[None], fits.estimates.extra)[:, 0].T
            return pd.DataFrame(chances, index, list(map(label_text, family.categories)))
        linear -= fits.beta[0, design.fixed.columns.index(INTERCEPT)]
    found = fits.expectation(linear[None])[0] if scale == "response" else linear
    return pd.Series(found, index, name="predicted")
