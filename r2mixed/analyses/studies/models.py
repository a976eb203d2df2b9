"""The true model of a simulation study, and the candidates on its rows."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.analyses.fitting.result import Fit
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.errors import DataError, FormulaError, ModelError
from r2mixed.families import Family
from r2mixed.formula import build_design
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.syntax import parse_formula
from r2mixed.reading import as_frame

_OTHER_ROWS = "To simulate other rows, state the model by its formula, `beta` and `variances`."


def stated_design(
    formula: str, data: Any, family: Family, weights: Any
) -> tuple[Design, pd.DataFrame]:
    """The design of a model that has no response yet, and the table with a stand-in for one."""
    left, _ = parse_formula(formula)
    if left.kind != "name":
        raise FormulaError(
            f"The response is simulated, so write a plain name such as y in the place of "
            f"{deparse(left)}. For binomial trials, name their column in `weights`."
        )
    if data is None:
        raise ModelError("A formula needs `data`: a table of its predictors and groups.")
    table = as_frame(data).copy()
    noise = np.random.default_rng(2**40).standard_normal(len(table))
    table[left.text] = noise if family.linear else (np.arange(len(table)) % 3 == 0) * 1.0
    return build_design(formula, table, family=family, weights=weights), table


def named_candidates(candidates: Any) -> dict[str, Any]:
    """The candidates under the names that `compare` would give them."""
    if isinstance(candidates, Mapping):
        named = {str(name): candidate for name, candidate in candidates.items()}
        if len(named) < len(candidates):
            raise ModelError("Two candidates have the same name. Give each a name of its own.")
    else:
        listed = candidates if isinstance(candidates, list | tuple) else [candidates]
        named = {f"Model {number}": candidate for number, candidate in enumerate(listed, 1)}
    if not named or not all(isinstance(candidate, str | Fit) for candidate in named.values()):
        raise ModelError(
            "`candidates` must be a formula or a Fit, a list of them, or a mapping of names to "
            "them. Leave it out to fit the true model."
        )
    return named


def candidate_design(truth: Design, candidate: str | Fit, data: Any) -> Design:
    """The candidate on the rows of the true model."""
    if isinstance(candidate, Fit):
        return _fitted_design(truth, candidate._fits.design)
    if (response := deparse(parse_formula(candidate)[0])) != truth.response:
        raise FormulaError(
            f"Every candidate is fitted to the simulated {truth.response}, and {candidate} has "
            f"the response {response}. Write the same left side."
        )
    if truth.residual:
        raise ModelError(
            f"The formula {candidate} cannot say whether it has the true model's residual "
            "structure. Fit it, with or without `residual`, and give that Fit as the candidate."
        )
    table, own = rebuilt(truth, data)
    design = _on_rows(truth, candidate, table)
    if design.n < truth.n:
        raise DataError(
            f"{candidate} lacks values in {truth.n - design.n:,} of the true model's rows. "
            "Remove those rows from the table, so that all models share their rows."
        )
    if any(t.kernel and t.group == u.group for t in truth.random for u in design.random):
        raise ModelError(
            f"The formula {candidate} cannot say whether it has the true model's known "
            "covariance. Fit it, with or without `cov`, and give that Fit as the candidate."
        )
    # An offset given to `fit` as an argument belongs to the rows, as the weights do.
    shift = _offset(truth) - _offset(own)
    if np.abs(shift).max() > 1e-12 * np.abs(_offset(truth)).max():
        return replace(design, offset=_offset(design) + shift)
    return design


def rebuilt(truth: Design, data: Any) -> tuple[pd.DataFrame, Design]:
    """The true model's rows of `data`, and its formula on them. Any other table is refused."""
    table = _true_rows(truth, data)
    own = _on_rows(truth, truth.formula, table)
    same = own.n == truth.n and np.allclose(own.y, truth.y, rtol=1e-12, atol=0)
    if same and data is not None and truth.frame is not None and own.frame is not None:
        kept = _true_rows(truth, None)
        shared = [name for name in own.frame if name in kept]
        same = np.array_equal(own.frame[shared].to_numpy(), kept[shared].to_numpy())
    if not same:
        raise DataError(
            f"`data` must be the table that the model was fitted to, in its order. {_OTHER_ROWS}"
        )
    return table, own


def _offset(design: Design) -> Floats:
    return np.zeros(design.n) if design.offset is None else design.offset


def _fitted_design(truth: Design, design: Design) -> Design:
    alike = design.rows.equals(truth.rows) and type(design.family) is type(truth.family)
    if alike and design.trials is not None and truth.trials is not None:
        alike = np.array_equal(design.trials, truth.trials)
    if not alike:
        raise ModelError(
            f"The candidate {design.formula} must have the true model's rows, in their order, "
            "and its family and trials."
        )
    return design


def _true_rows(truth: Design, data: Any) -> pd.DataFrame:
    table = truth.frame if data is None else as_frame(data)
    if table is None:
        raise ModelError("This model does not hold its table, so give that as `data`.")
    if truth.frame is None or truth.positions is None:
        return table
    if len(table) != len(truth.frame):
        raise DataError(
            f"`data` has {len(table):,} rows, and the model was fitted to a table of "
            f"{len(truth.frame):,}. {_OTHER_ROWS}"
        )
    return table.iloc[truth.positions]


def _on_rows(truth: Design, formula: str, table: pd.DataFrame) -> Design:
    if len(table) != truth.n:
        raise DataError(f"`data` must hold just the {truth.n:,} rows that the model used.")
    as_trials = truth.trials is not None and not truth.response.startswith("cbind(")
    return build_design(
        formula,
        table,
        family=truth.family,
        weights=truth.trials if as_trials else truth.weights,
        known={term.group for term in truth.random if term.kernel or truth.variances},
    )
