"""R's operators on values, with its rules for missing ones."""

from dataclasses import replace

import numpy as np
import pandas as pd

from r2mixed import limits
from r2mixed.formula.functions.bases import check_size
from r2mixed.formula.functions.factors import texts
from r2mixed.formula.values import (
    Basis,
    Constants,
    Contrast,
    Factor,
    Logical,
    Unsuitable,
    Value,
    as_factor,
    cells,
    combine,
    constants,
    missing,
    numbers,
    scalar,
    truth,
)
from r2mixed.reading.messages import listing

_ARITHMETIC = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "%%": np.mod,
    "%/%": np.floor_divide,
}
_COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
}


def unary(operator: str, x: Value) -> Value:
    if operator == "-" and isinstance(x, Contrast):
        return binary("*", x, np.array(-1.0))
    if operator == "!":
        return truth(numbers(x) == 0, missing(x))
    return np.asarray(-numbers(x)) if operator == "-" else numbers(x)


def binary(operator: str, left: Value, right: Value) -> Value:
    if operator == "*" and isinstance(right, Contrast):
        left, right = right, left
    if operator in _ARITHMETIC and isinstance(left, Contrast) and left.matrix is not None:
        return replace(left, matrix=_ARITHMETIC[operator](left.matrix, scalar(right)))
    if operator in _ARITHMETIC:
        return np.asarray(_ARITHMETIC[operator](numbers(left), numbers(right)))
    if operator in _COMPARISONS:
        return _compare(operator, left, right)
    if operator == "%in%":
        return _member(left, right)
    if operator == ":":
        return _colon(left, right)
    if operator == "[,":
        return _columns(left, right)
    if operator == "||":
        raise Unsuitable("|| belongs in a random term; write | for 'or'")
    # One known side settles `&` if it is false, and `|` if it is true.
    a, b = numbers(left), numbers(right)
    if operator == "&":
        settled = (a == 0) | (b == 0)
        return truth(~settled, ~settled & (np.isnan(a) | np.isnan(b)))
    settled = (np.abs(a) > 0) | (np.abs(b) > 0)
    return truth(settled, ~settled & (np.isnan(a) | np.isnan(b)))


def _columns(x: Value, index: Value) -> Value:
    """`x[, index]`: by name, by position from 1, or all but the negative positions."""
    basis = x if isinstance(x, Basis) else Basis(numbers(x).reshape(-1, 1), ("",))
    wanted, positions = constants(index), range(1, len(basis.names) + 1)
    places: dict[float | str, int] = {name: j for j, name in enumerate(basis.names)}
    places |= {j: j - 1 for j in positions}
    if wanted and set(wanted) <= {-j for j in positions}:
        wanted = tuple(j for j in positions if -j not in wanted)
    unknown = any(item not in places or isinstance(item, bool) for item in wanted)
    if unknown or not wanted or not cells(x).ndim:
        raise Unsuitable(f"it needs some of the columns 1 to {len(positions)} of a matrix")
    chosen = [places[item] for item in wanted]
    check_size(len(basis.matrix), len(chosen))
    if len(chosen) == 1:
        return basis.matrix[:, chosen[0]]
    return Basis(basis.matrix[:, chosen], tuple(basis.names[j] for j in chosen))


def _member(left: Value, right: Value) -> Logical:
    items = constants(right)
    if not isinstance(left, Factor) and not any(isinstance(item, str) for item in items):
        found = np.isin(numbers(left), items) | (missing(left) & np.isnan(np.array(items)).any())
        return truth(found, np.False_)
    x, wanted = as_factor(left), set(texts(right))
    by_level = np.array([name in wanted for name in [*x.names, "NaN"]])
    return truth(by_level[x.codes], np.False_)


def _colon(left: Value, right: Value) -> Value:
    if isinstance(left, Factor) and isinstance(right, Factor):
        return combine([left, right], ":")
    start, stop = scalar(left), scalar(right)
    count = int(min(abs(stop - start), 1e18)) + 1
    limits.check_limit(count, limits.FIXED_COLUMNS, "numbers in a sequence")
    return Constants(tuple(start + (step if stop > start else -step) for step in range(count)))


def _compare(operator: str, left: Value, right: Value) -> Logical:
    unknown = missing(left) | missing(right)
    if not isinstance(left, Factor) and not isinstance(right, Factor):
        return truth(_COMPARISONS[operator](numbers(left), numbers(right)), unknown)
    sides = [as_factor(left), as_factor(right)]
    if operator in ("==", "!="):
        scale = pd.Index(sides[0].names + sides[1].names).unique()
    elif ordered := [side for side in sides if side.ordered]:
        scale = pd.Index(ordered[0].names).unique()
    else:
        raise Unsuitable(f"{operator} needs numbers or an ordered factor")
    ranks = []
    for side in sides:
        positions = scale.get_indexer(pd.Index(side.names))
        if (positions < 0).any():
            raise Unsuitable(f"it can only compare the levels {listing(scale.tolist())}")
        ranks.append(cells(side.recoded(positions, scale)))
    return truth(_COMPARISONS[operator](*ranks), unknown)
