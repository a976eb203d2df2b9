"""Giving a model's factors the contrasts that the user or the file asks for."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import ModelError
from r2mixed.formula.evaluation import Variable
from r2mixed.formula.functions.contrasts import coding, named
from r2mixed.formula.language.pasted import contrast_kind
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.language.terms import Layout
from r2mixed.formula.values import Contrast, Factor, Logical, Unsuitable, Value, as_factor
from r2mixed.reading.messages import unknown


def from_stored(stored: Mapping[str, Any]) -> Contrast | None:
    """Contrasts as `stored_contrasts` read them from an R file; None for unknown ones."""
    if "matrix" in stored:
        return Contrast(matrix=np.array(stored["matrix"]), names=tuple(stored["names"]))
    kind = contrast_kind(stored.get("kind", ""))
    return Contrast(kind=kind) if kind else None


def with_contrasts(
    given: Any,
    layout: Layout,
    variables: Mapping[str, Variable],
    values: Mapping[str, Value],
    columns: Collection[str],
) -> tuple[dict[str, Value], list[str]]:
    """The `values` of the `variables` on the kept rows with their final contrasts, and notes."""
    factors = {
        label: as_factor(values[label])
        for label in layout.predictors
        if isinstance(values[label], Factor | Logical)
    }
    notes: list[str] = []
    if isinstance(given, str):
        _read(given, "every factor", None)
        written = [k for k in factors if layout.variables[k].calls("C") and factors[k].contrast]
        chosen = {k: given for k, x in factors.items() if not x.ordered and k not in written}
    else:
        chosen = _by_variable(given, factors, variables, layout, columns, notes)
    found = dict(values)
    for label, x in factors.items():
        before = getattr(variables[label].value, "contrast", None)
        if label in chosen:
            found[label] = replace(x, contrast=_read(chosen[label], label, x))
        elif before and not x.contrast:
            notes.append(
                f"Some levels of {label} have no rows, so as in R its matrix of contrasts was "
                "dropped for the usual ones."
            )
        elif before and not layout.variables[label].calls("C"):
            notes.append(f"{label} is coded with the contrasts that its file stores.")
    return found, notes


def _by_variable(
    given: Any,
    factors: Collection[str],
    variables: Mapping[str, Variable],
    layout: Layout,
    columns: Collection[str],
    notes: list[str],
) -> dict[str, Any]:
    """A key is a variable, or the one column from which it is made, as k for factor(k)."""
    if given is not None and not isinstance(given, Mapping):
        raise ModelError('Give contrasts as a name such as "sum", or by factor: {"f": "sum"}.')
    chosen: dict[str, Any] = {}
    for key, contrast in (given or {}).items():
        meant = [k for k in layout.predictors if key in (k, variables[k].name)]
        meant = meant or [k for k in factors if list(variables[k].sources) == [key]]
        if not set(meant) <= set(factors):
            raise ModelError(
                f"Contrasts are given for {key}, which holds numbers. Write factor({meant[0]})."
            )
        if not meant and key not in columns:
            raise ModelError(f"Cannot give contrasts. {unknown('factor', key, factors)}")
        if not meant:
            notes.append(f"The contrasts for {key} were not used: it is no factor of this model.")
        chosen |= dict.fromkeys(meant, contrast)
    return chosen


def _read(given: Any, label: str, x: Factor | None) -> Contrast:
    try:
        if isinstance(given, str):
            return named(given)
        assert x is not None
        contrast = _from_matrix(given, x.names)
        coding(contrast, x.names)
    except Unsuitable as problem:
        raise ModelError(f"Cannot use the contrasts for {label}: {problem}.") from None
    return contrast


def _from_matrix(given: Any, levels: list[str]) -> Contrast:
    names: tuple[str, ...] = ()
    if isinstance(given, pd.Series | pd.DataFrame):
        given = pd.DataFrame(given)
        if not isinstance(given.index, pd.RangeIndex):
            given = given.rename(index=label_text)
            if absent := [level for level in levels if level not in given.index]:
                raise Unsuitable(f"the table has no row for the level {absent[0]!r}")
            given = given.loc[levels]
        names = tuple(given.columns) if all(isinstance(c, str) for c in given.columns) else ()
    try:
        matrix = np.array(given, dtype=float)
    except (TypeError, ValueError):
        matrix = np.array(np.nan)
    if matrix.ndim not in (1, 2) or not matrix.size or not np.isfinite(matrix).all():
        raise Unsuitable("they must be a name, or a matrix of numbers with a row for each level")
    matrix = matrix.reshape(len(matrix), -1)
    if matrix.shape[1] >= len(matrix):
        raise Unsuitable("the matrix needs a row for each level, and fewer columns than rows")
    return Contrast(matrix=matrix, names=names)
