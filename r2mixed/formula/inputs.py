"""The user's table, weights and offset as evaluated variables on all rows."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed import limits
from r2mixed.errors import DataError, FormulaError
from r2mixed.formula.contrasting import from_stored
from r2mixed.formula.evaluation import Codes, Variable, column_uses, evaluate
from r2mixed.formula.functions import check_calls
from r2mixed.formula.language.syntax import Node, parse_expression
from r2mixed.formula.language.terms import Layout
from r2mixed.formula.values import Factor, Unsuitable, Value, cells, from_column, numbers
from r2mixed.reading import select_columns
from r2mixed.reading.messages import Remarks
from r2mixed.reading.statistical import value_codes


@dataclass(frozen=True, eq=False)
class Inputs:
    """Everything that a model reads, before any row is dropped."""

    frame: pd.DataFrame  # the columns that the formula names
    columns: dict[str, Value]  # those, and the columns of the offset
    codes: Codes
    response: Variable
    variables: dict[str, Variable]
    weights: Variable | None
    offset: Variable | None
    offset_source: Node | bool  # its expression, or else whether there is one
    notes: tuple[str, ...]
    further: dict[tuple[Node, bool], Variable]  # those of a residual structure


def read_inputs(
    table: pd.DataFrame,
    response: Node,
    layout: Layout,
    weights: Any,
    offset: Any,
    numeric: bool,
    further: Sequence[tuple[Node, bool]] = (),
) -> Inputs:
    """Copy the columns that are needed and evaluate each variable on them.

    A response with value labels gives its codes if it has to be `numeric`. `further` are other
    expressions to evaluate, each with whether it is only a label.
    """
    available = set(map(str, table.columns.tolist()))
    used = set(layout.predictors)
    uses = [(node, label not in used) for label, node in layout.variables.items()]
    frame, notes = _select(table, available, [(response, False), *uses, *further])
    columns = {str(name): from_column(column) for name, column in frame.items()}
    codes = value_codes(table, columns)
    stored = {name: item for name, item in Remarks.of(table).contrasts.items() if name in columns}
    remarks: list[str] = []
    columns |= {
        name: _with_stored(name, columns[name], item, remarks) for name, item in stored.items()
    }
    Remarks(codes=codes, contrasts=stored).attach(frame)  # further models may be built on this copy
    variables = _evaluate_all(layout.variables, columns, codes, len(frame))
    weight, weight_notes = _per_row(weights, "weights", table, available)
    shift, offset_notes = _per_row(offset, "offset", table, available)
    outcome = evaluate(response, columns, codes, numeric)
    others = {use: evaluate(use[0], columns, codes, number=not use[1]) for use in further}
    evaluated = (outcome, *variables.values(), *others.values())
    notes += tuple(note for variable in evaluated for note in variable.notes)
    notes = tuple(dict.fromkeys((*notes, *remarks, *weight_notes, *offset_notes)))
    source = _column_or_expression(offset, available) if isinstance(offset, str) else bool(shift)
    columns = {**(shift.sources if shift else {}), **columns}
    codes = value_codes(table, columns)
    return Inputs(frame, columns, codes, outcome, variables, weight, shift, source, notes, others)


def _with_stored(name: str, value: Value, stored: Mapping[str, Any], notes: list[str]) -> Value:
    """A factor with the contrasts from its file, which as in R last until its levels change."""
    if not isinstance(value, Factor) or value.names != stored["levels"]:
        return value
    if not (contrast := from_stored(stored)):
        note = f"The contrasts {stored['kind']} that the file stores for {name} are not known here."
        notes.append(f"{note} The usual ones were used.")
    return replace(value, contrast=contrast)


def _evaluate_all(
    nodes: Mapping[str, Node], columns: Mapping[str, Value], codes: Codes, rows: int
) -> dict[str, Variable]:
    """Each variable, while all of them together stay within the size of one matrix."""
    variables = {}
    width = sum(max(1, len(node.children) * (node.kind == "call")) for node in nodes.values())
    for label, node in nodes.items():
        limits.check_limit(rows * width, limits.MATRIX_CELLS, "cells in the formula's variables")
        variables[label] = evaluate(node, columns, codes)
        width += cells(variables[label].value).size // rows - 1
    return variables


def _select(
    table: pd.DataFrame, available: Collection[str], nodes: Iterable[tuple[Node, bool]]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    uses = [use for node, label in nodes for use in column_uses(node, available, label)]
    values = dict.fromkeys(name for name, label in uses if not label)
    labels = dict.fromkeys(name for name, label in uses if name not in values)
    return select_columns(table, list(values), list(labels))


def _per_row(
    given: Any, role: str, table: pd.DataFrame, available: Collection[str]
) -> tuple[Variable | None, tuple[str, ...]]:
    """Weights or an offset, given as a column, an expression in columns, or the values."""
    if given is None:
        return None, ()
    if not isinstance(given, str):
        return Variable(role, _as_array(given, role, table.index), {}), ()
    node = _column_or_expression(given, available)
    frame, notes = _select(table, available, [(node, False)])
    columns = {str(name): from_column(column) for name, column in frame.items()}
    variable = evaluate(node, columns, value_codes(table, columns), number=True)
    try:
        values = numbers(variable.value)
    except Unsuitable as problem:
        raise DataError(f"Cannot use {given} as the {role}: {problem}.") from None
    return replace(variable, value=values), (*notes, *variable.notes)


def _column_or_expression(text: str, available: Collection[str]) -> Node:
    if text in available:
        return Node("name", text)
    try:
        node = parse_expression(text, available)
    except FormulaError:
        return Node("name", text)  # reported as an unknown column
    check_calls(node)
    return node


def _as_array(given: Any, role: str, index: pd.Index[Any]) -> np.ndarray[Any, Any]:
    wanted = f"Give the {role} as a column name, or as one number for each row"
    try:
        if np.iscomplexobj(given) or np.asarray(given).dtype.kind in "mM":
            raise TypeError
        if isinstance(given, pd.Series | pd.api.extensions.ExtensionArray):
            values = np.array(given.to_numpy(dtype=float, na_value=np.nan))
        else:
            values = np.array(np.ma.filled(np.ma.asarray(given, dtype=float), np.nan))
    except (TypeError, ValueError, OverflowError):
        raise DataError(f"{wanted}; these values are not numbers.") from None
    if values.shape not in ((len(index),), (len(index), 1)):
        shape = " by ".join(map(str, values.shape)) or "a single number"
        raise DataError(f"{wanted}: the table has {len(index):,} rows, and got {shape}.")
    reordered = isinstance(given, pd.Series) and not given.index.equals(index)
    if reordered and given.index.isin(index).all():
        raise DataError(
            f"The Series of {role} has the table's row labels in another order. Pass "
            "values.reindex(data.index) to match by label, or values.to_numpy() by position."
        )
    return values.reshape(-1)
