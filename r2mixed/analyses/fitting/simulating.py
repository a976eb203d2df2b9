"""Simulating from a fit, and refitting it to another response."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed import resampling
from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.engine import response_products
from r2mixed.errors import DataError
from r2mixed.families import Ordinal
from r2mixed.formula.groups import check_identified
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.responses import read_response
from r2mixed.formula.rows import refuse_rows
from r2mixed.limits import MATRIX_CELLS, check_limit
from r2mixed.model.batch import FitBatch
from r2mixed.reading.messages import listing

_LARGEST = 1e150
_EXACT_FIT = 1e-18  # of the response's sum of squares


def simulated_frame(fits: FitBatch, n: int, seed: int | np.random.Generator | None) -> pd.DataFrame:
    """`n` responses as columns. They are the first `n` of a bootstrap with the same seed."""
    resampling.check_count(n, "n", 1)
    check_limit(int(n) * fits.n, MATRIX_CELLS, "simulated values", "Ask for fewer responses.")
    seed = resampling.resolve_seed(seed)
    y = resampling.simulate(fits.design, fits.estimates, seed, range(n))
    frame = pd.DataFrame(y.T, fits.design.rows, [f"sim_{j + 1}" for j in range(n)], copy=False)
    if labels := _labels(fits.design):
        kind = pd.CategoricalDtype(labels, ordered=True)
        rated = [pd.Categorical.from_codes(each.astype(int) - 1, dtype=kind) for each in y]
        frame = pd.DataFrame(dict(zip(frame.columns, rated, strict=True)), frame.index)
    frame.attrs["seed"] = seed
    return frame


def _labels(design: Design) -> list[str]:
    """The categories of a rating, unless they are numbers."""
    categories = design.family.categories if isinstance(design.family, Ordinal) else ()
    return [each for each in categories if isinstance(each, str)]


def refitted(fits: FitBatch, response: Any) -> FitBatch:
    """The model fitted to `response`, on a design of its own that holds it."""
    design = fits.design
    design.require_native()
    positions = np.arange(design.n) if design.positions is None else design.positions
    y = _numbers(design, response, positions)
    cure = "A refit uses the model's own rows: to leave some out, fit the model anew."
    refuse_rows(~np.isfinite(y), positions, "The new response is missing or infinite", cure)
    if np.abs(y).max() > _LARGEST:
        raise DataError("The new response has values too large to be squared. Use larger units.")
    y = read_response(design.response, y, design.trials, design.family, positions).y
    y.flags.writeable = False
    new = replace(design, y=y, frame=None)
    if design.family.linear:
        _check_variance_is_left(new)
    return FitBatch.fit(new, y[None], fits.reml, fits.backend)


def _numbers(design: Design, response: Any, positions: Ints) -> Floats:
    """(n,): a copy of the response on the model's rows."""
    if isinstance(response, pd.DataFrame) and response.shape[1] == 1:
        response = response.iloc[:, 0]
    if (labels := _labels(design)) and np.ndim(response) == 1:
        given = pd.Series(response).astype(object).map(label_text, na_action="ignore")
        if unknown := sorted(set(given.dropna()) - set(labels)):
            raise DataError(
                f"The model has no category {listing(unknown)}, only {listing(labels)}."
            )
        ranks = given.map({label: k for k, label in enumerate(labels, 1)}).astype(float)
        response = ranks if isinstance(response, pd.Series) else ranks.to_numpy()
    try:
        if isinstance(response, pd.Series) and response.dtype != "category":
            values = response.to_numpy(na_value=np.nan if response.hasnans else 0)
        else:
            values = np.ma.asarray(response)
        if values.dtype.kind not in "biufO":
            raise TypeError
        y: Floats = np.array(np.ma.filled(values.astype(float), np.nan))
    except (TypeError, ValueError, OverflowError):
        raise DataError("The new response must be numbers; give yes and no as 1 and 0.") from None
    whole = design.n if design.frame is None else len(design.frame)
    if y.shape not in {(design.n,), (design.n, 1), (whole,), (whole, 1)}:
        got = " by ".join(map(str, y.shape)) or "a single number"
        form = " A binomial response is a proportion." * (design.trials is not None)
        raise DataError(
            f"The new response needs one value for each of the model's {design.n:,} rows, and "
            f"got {got}.{form}"
        )
    kept = np.arange(design.n) if len(y) == design.n else positions
    if isinstance(response, pd.Series):
        _check_order(response.index, kept, design.rows)
    return y.reshape(-1)[kept]


def _check_order(index: "pd.Index[Any]", kept: Ints, rows: "pd.Index[Any]") -> None:
    if not index[kept].equals(rows) and rows.isin(index).all():
        raise DataError(
            "The new response has the model's row labels in another order. Pass "
            "y.reindex(fit.fitted.index) to match by label, or y.to_numpy() by position."
        )


def _check_variance_is_left(design: Design) -> None:
    net = design.y if design.offset is None else design.y - design.offset
    known = {term.group for term in design.random if term.kernel or design.variances}
    check_identified(design.random, net, design.response, design.family, known)
    if response_products(design, design.y[None]).ee[0] <= _EXACT_FIT * net.var() * design.n:
        raise DataError(
            "The fixed effects fit the new response exactly, so no variance is left to estimate."
        )
