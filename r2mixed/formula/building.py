"""From a formula and a table to a design."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design, FixedPart
from r2mixed.errors import DataError, FormulaError, ModelError
from r2mixed.families import Family, Ordinal
from r2mixed.formula import sides
from r2mixed.formula.coding import Coder, frozen
from r2mixed.formula.contrasting import with_contrasts
from r2mixed.formula.functions import checked_sides
from r2mixed.formula.groups import check_identified, random_terms
from r2mixed.formula.inputs import Inputs, read_inputs
from r2mixed.formula.language.pasted import plain_text
from r2mixed.formula.language.printing import counted, deparse
from r2mixed.formula.language.syntax import Node
from r2mixed.formula.language.terms import Layout, lay_out
from r2mixed.formula.ratings import read_ratings
from r2mixed.formula.residual.calls import parse_residual
from r2mixed.formula.residual.checks import with_residual
from r2mixed.formula.residual.parts import describe, variables_of
from r2mixed.formula.responses import read_response
from r2mixed.formula.rows import Rows, mentioning_dropped, refuse_rows
from r2mixed.formula.specification import Specification
from r2mixed.formula.values import Basis, numbers
from r2mixed.reading import as_frame
from r2mixed.reading.messages import listing


def build_design(
    formula: str,
    data: Any,
    *,
    family: Family,
    weights: Any = None,
    offset: Any = None,
    contrasts: Any = None,
    residual: str | None = None,
    zero: str | None = None,
    dispersion: str | None = None,
    known: Collection[str] = (),
) -> Design:
    """The design that lme4 would build.

    `weights` and `offset` are a column, an expression in columns, or one number for each row.
    `known` names the grouping factors whose covariance or variance is given, and any "Residual".
    """
    if not isinstance(formula, str):
        raise FormulaError(
            f'The formula must be text such as "y ~ x + (1 | group)", not {type(formula).__name__}.'
            " It comes before the data."
        )
    table = as_frame(data)
    columns = tuple(map(str, table.columns.tolist()))
    formula = plain_text(formula, columns)
    left, _ = checked_sides(formula)
    layout, others, notes = _layout(formula, columns)
    if family.rated and not layout.fixed.intercept:
        layout = replace(layout, fixed=replace(layout.fixed, intercept=True))
        notes += ("The thresholds hold an intercept, so the formula cannot remove it.",)
    formulas = sides.read_sides({"zero": zero, "dispersion": dispersion}, layout, columns)
    layout, family = sides.joined_layout(layout, formulas), sides.family_for(family, formulas)
    rows = Rows(len(table))
    calls = () if residual is None else parse_residual(residual, columns)
    numeric = not family.has_trials
    inputs = read_inputs(table, left, layout, weights, offset, numeric, variables_of(calls))
    with mentioning_dropped(rows.notes):
        _drop_rows(rows, inputs, family)
    positions = frozen(np.flatnonzero(rows.kept))

    values = {name: rows.select(item.value, positions) for name, item in inputs.variables.items()}
    with mentioning_dropped(rows.notes):
        values, coding_notes = with_contrasts(contrasts, layout, inputs.variables, values, columns)
    shifts = [numbers(values[label]) for label in layout.offsets]
    if inputs.offset:
        shifts.append(numbers(rows.select(inputs.offset.value, positions)))
    shift = frozen(sum(shifts[1:], shifts[0])) if shifts else None
    name = inputs.response.name
    prior = numbers(rows.select(inputs.weights.value, positions)) if inputs.weights else None
    outcome = rows.select(inputs.response.value, positions)
    foreign = {label: values[label] for label, item in inputs.variables.items() if item.foreign}
    foreign |= {k: values[k] for k in layout.predictors if getattr(values[k], "contrast", None)}
    foreign |= {deparse(left): outcome} if inputs.response.foreign else {}
    with mentioning_dropped(rows.notes):
        if isinstance(family, Ordinal):
            family, outcome, order = read_ratings(name, inputs.response.value, positions, family)
            notes += order
        response = read_response(name, outcome, prior, family, positions)
        net = response.y if shift is None else response.y - shift
        predictors = {label: values[label] for term in layout.fixed.terms for label in term}
        fixed = _fixed_part(Coder(layout.fixed, predictors, len(positions)), net, name, family)
        random, random_notes = random_terms(
            layout.bars, values, len(positions), {layout.fixed: fixed}
        )
        check_identified(random, net, name, family, known)
    notes += (
        *inputs.notes,
        *rows.notes,
        *response.notes,
        *coding_notes,
        *_alias_notes(fixed),
        *random_notes,
    )
    design = Design(
        formula=formula,
        response=name,
        y=frozen(response.y),
        fixed=fixed,
        random=random,
        rows=table.index if len(positions) == len(table) else table.index[positions],
        family=family,
        weights=None if response.weights is None else frozen(response.weights),
        offset=shift,
        trials=None if response.trials is None else frozen(response.trials),
        frame=inputs.frame,
        positions=positions,
        notes=notes,
        specification=Specification(
            layout, inputs.columns, values, inputs.offset_source, inputs.codes, others, foreign
        ),
    )
    if residual is not None:
        further = {use: rows.select(item.value, positions) for use, item in inputs.further.items()}
        text = " ".join(plain_text(residual, columns).split())
        design = with_residual(design, describe(text, calls, further, design))
    with mentioning_dropped(rows.notes):
        coded = {name: sides.code_side(design, name, *own) for name, own in formulas.items()}
        design = sides.attach_sides(design, coded)
        sides.check_sides(design)
    return design


@lru_cache(maxsize=32)
def _layout(
    formula: str, columns: tuple[str, ...]
) -> tuple[Layout, tuple[str, ...], tuple[str, ...]]:
    """The expanded right side, what `.` stands for, and notes. Like R, it omits the response."""
    left, right = checked_sides(formula)
    own = {node.text for node in left.walk() if node.kind == "name"}
    others = tuple(column for column in columns if column not in own)
    layout, response, notes = lay_out(right, others), deparse(left), _table_notes(left, right)
    if right.joins("|", "||") and any(bar.terms.terms for bar in layout.bars):
        notes.append(
            f"As in lme4, all of {deparse(right)} is one random term, and the only fixed effect is "
            "the intercept. For fixed slopes too, write x + (x | group)."
        )
    if (response,) in layout.fixed.terms:
        terms = tuple(term for term in layout.fixed.terms if term != (response,))
        layout = replace(layout, fixed=replace(layout.fixed, terms=terms))
        notes.append(
            f"The response {response} is also on the right of the formula, and was dropped there."
        )
    return layout, others, tuple(notes)


def _table_notes(*sides: Node) -> list[str]:
    """R would look up the `d` of `d$x` among the user's variables. Here it can only be the data."""
    selections = [node for side in sides for node in side.walk() if node.table]
    tables = list(dict.fromkeys(node.table[0] for node in selections))
    if len(tables) > 1:
        raise FormulaError(
            f"The formula takes columns from several tables ({listing(tables)}), and can read only "
            "the data. Join them into one, and write each column's name alone."
        )
    return [f"Took {table} in {deparse(selections[0])} to be the data." for table in tables]


def _drop_rows(rows: Rows, inputs: Inputs, family: Family) -> None:
    response = inputs.response.value
    binomial = family.has_trials
    weights = numbers(inputs.weights.value) if inputs.weights else None
    # These come first, since a proportion of no trials is missing for that reason.
    if weights is not None:
        as_trials = binomial and not isinstance(response, Basis)
        rows.drop(weights == 0, "no trials" if as_trials else "zero weight")
    if binomial and isinstance(response, Basis) and len(response.names) == 2:
        rows.drop(~np.any(response.matrix, axis=1), "no trials")
    extras = [variable for variable in (inputs.weights, inputs.offset) if variable]
    extras += inputs.further.values()
    suspects = rows.drop_missing([inputs.response, *inputs.variables.values(), *extras])
    if weights is not None:
        cure = "Weights must be positive, or zero to leave a row out."
        refuse_rows((weights < 0) & rows.kept, None, "The weight is negative", cure, weights)
    for variable in suspects:
        rows.check_finite(variable)


def _fixed_part(coder: Coder, y: Floats, response: str, family: Family) -> FixedPart:
    """X without its aliased columns, refused if it leaves nothing of `y` to model."""
    matrix = coder.matrix()
    independent = coder.independent(matrix, y if family.linear else None)
    fixed = coder.part(matrix, independent[: matrix.shape[1]])
    if len(fixed.columns) >= len(y):
        raise ModelError(
            f"No residual degrees of freedom are left: {counted(matrix.shape[1], 'fixed effect')} "
            f"for {counted(len(y), 'row')}. Use fewer terms, or check whether a number or an id "
            "is being used as a factor."
        )
    if family.linear and not independent[-1]:
        raise DataError(
            f"The fixed effects fit the response {response} exactly, so no variance is left to "
            "estimate. Remove the predictor or offset from which it was computed."
        )
    return fixed


def _alias_notes(fixed: FixedPart) -> list[str]:
    if not fixed.aliased:
        return []
    return [
        f"Dropped {counted(len(fixed.aliased), 'aliased column')} of the fixed effects, which "
        f"earlier columns determine: {listing(fixed.aliased, shown=20)}."
    ]
