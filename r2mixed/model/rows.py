"""A design on a choice of its rows, in which some may come several times."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design, FixedPart, RandomTerm
from r2mixed.errors import ModelError
from r2mixed.formula.coding import Coder
from r2mixed.formula.rank import independent_columns
from r2mixed.formula.values import Factor, Value, take
from r2mixed.residual import Correlation, Residual, VarianceFunction

# Every field of a design is in one of these, or else is `further`.
_VECTORS = ("y", "weights", "offset", "trials")
_OF_THE_TABLE = ("frame", "positions", "specification", "parent")
_PARTS = ("fixed", "random", "residual")
_OTHERS = ("formula", "response", "rows", "family", "variances", "notes")


def further(design: Design) -> dict[str, Any]:
    """The parts that this model has beyond y, X, Z, R, weights, an offset and trials.

    Numbers and words are settings, and not parts.
    """
    plain = {*_VECTORS, *_OF_THE_TABLE, *_PARTS, *_OTHERS}
    found = {f.name: getattr(design, f.name) for f in fields(design) if f.name not in plain}
    return {
        name: part
        for name, part in found.items()
        if not isinstance(part, int | float | str | None)
        if not isinstance(part, Mapping | tuple) or part
    }


def why_not_taken(design: Design) -> str | None:
    """Why `take_rows` cannot serve this model, if it cannot."""
    unknown = [name for name in further(design) if name != "sides"]
    return f"its {unknown[0]} part cannot follow its rows" if unknown else None


def row_table(design: Design, clusters: Ints) -> Floats:
    """(n, m): all that a design holds for each row but the response.

    Levels are numbered afresh within each of the `clusters` (n,), in which they must nest.
    """
    columns = [design.fixed.matrix, *(term.values for term in design.random)]
    columns += [v for name in _VECTORS[1:] if (v := getattr(design, name)) is not None]
    columns += [row_table(side, clusters) for side in design.sides.values()]
    factors = [term.codes for term in design.random]
    for part in design.residual.parts if design.residual else ():
        if isinstance(part, Correlation):
            columns.append(part.positions)
            factors.append(part.codes)
        else:
            columns += [
                np.asarray(v, dtype=float) for v in (part.rows, part.codes) if v is not None
            ]
    for factor in factors:
        codes = pd.Series(_relabel(factor, clusters))
        columns.append((codes - codes.groupby(clusters).transform("min")).to_numpy(float))
    return np.column_stack(columns)


def _trimmed(value: Value) -> Value:
    """A factor without its unused levels, if two are left to be coded."""
    left = value.trimmed() if isinstance(value, Factor) else None
    return left if left and len(left.levels) > 1 else value


def _take_fixed(fixed: FixedPart, rows: Ints) -> FixedPart:
    """X on these rows, without the columns that they leave aliased."""
    matrix, recode = fixed.matrix[rows], None
    kept = independent_columns(matrix, None, lambda: np.zeros(matrix.shape[1]))
    if isinstance(fixed.recode, Coder):
        variables = {label: take(value, rows) for label, value in fixed.recode.variables.items()}
        recode = Coder(fixed.recode.terms, variables, len(rows))
    if kept.all():
        return replace(fixed, matrix=matrix, recode=recode)
    if recode:
        trimmed = {label: _trimmed(value) for label, value in recode.variables.items()}
        return replace(recode, variables=trimmed)([term.label for term in fixed.terms])
    place, names = (np.cumsum(kept) - 1).tolist(), np.array(fixed.columns, dtype=object)
    terms = (replace(t, columns=tuple(place[j] for j in t.columns if kept[j])) for t in fixed.terms)
    aliased = (*fixed.aliased, *names[~kept])
    return FixedPart(matrix[:, kept], tuple(names[kept]), tuple(terms), aliased)


def _relabel(codes: Ints, copies: Ints) -> Ints:
    """New codes from zero, one for each level in each copy."""
    return np.unique(copies * (codes.max() + 1) + codes, return_inverse=True)[1]


def _take_random(
    terms: Sequence[RandomTerm], rows: Ints, copies: Ints | None
) -> tuple[RandomTerm, ...]:
    taken: list[RandomTerm] = []
    shared: dict[int, Ints] = {}  # terms on one factor keep one array of codes
    for term in terms:
        if id(term.codes) not in shared:
            codes = term.codes[rows]
            shared[id(term.codes)] = codes if copies is None else _relabel(codes, copies)
        codes = shared[id(term.codes)]
        levels = term.levels if copies is None else pd.RangeIndex(codes.max() + 1)
        taken.append(replace(term, levels=levels, codes=codes, values=term.values[rows]))
    return tuple(taken)


def _take_correlation(part: Correlation, rows: Ints, copies: Ints | None) -> Correlation:
    codes = part.codes[rows] if copies is None else _relabel(part.codes[rows], copies)
    levels = part.levels if copies is None else tuple(map(str, range(codes.max() + 1)))
    taken = replace(part, codes=codes, levels=levels, positions=part.positions[rows])
    if part.values and taken.names != part.names:
        raise ModelError(f"{part.kind} lost a time.")
    return taken


def is_held(part: Correlation | VarianceFunction) -> bool:
    """Whether the user fixed any of its parameters. varIdent's reference does not count."""
    return part.kind == "varFixed" or not all(part.estimated[part.kind == "varIdent" :])


def _take_variance(part: VarianceFunction, rows: Ints) -> VarianceFunction:
    part = replace(part, rows=None if part.rows is None else part.rows[rows])
    if part.codes is None:
        return part
    seen, codes = np.unique(part.codes[rows], return_inverse=True)
    if len(seen) == len(part.levels):
        return replace(part, codes=codes)
    if len(seen) < 2 or is_held(part):
        raise ModelError(f"{part.kind} lost a level of {part.group}.")
    levels = tuple(part.levels[j] for j in seen)
    return replace(part, codes=codes, levels=levels, values=(), fixed=())


def _take_residual(residual: Residual, rows: Ints, copies: Ints | None) -> Residual:
    series = residual.correlation and _take_correlation(residual.correlation, rows, copies)
    variances = tuple(_take_variance(part, rows) for part in residual.variances)
    return replace(residual, correlation=series, variances=variances)


def take_rows(design: Design, rows: Ints, copies: Ints | None = None) -> Design:
    """The same model on the rows at these positions. Columns keep their coding and scaling.

    Args:
        copies: For each of `rows`, the copy of a cluster to which it belongs. Every grouping
            factor then gets new levels in each copy, so there must be no known covariance.
            Without it the levels stay, and `rows` must hold all of them.
    """
    if reason := why_not_taken(design):
        raise ModelError(f"The model cannot be put on other rows: {reason}.")
    vectors = {name: v[rows] for name in _VECTORS if (v := getattr(design, name)) is not None}
    return replace(
        design,
        fixed=_take_fixed(design.fixed, rows),
        random=_take_random(design.random, rows, copies),
        residual=design.residual and _take_residual(design.residual, rows, copies),
        rows=pd.RangeIndex(len(rows)) if copies is not None else design.rows[rows],
        notes=(),
        sides={name: take_rows(side, rows, copies) for name, side in design.sides.items()},
        **vectors,
        **dict.fromkeys(_OF_THE_TABLE),  # type: ignore[arg-type]
    )
