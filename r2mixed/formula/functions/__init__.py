"""The functions that a formula may call, and R's way of matching their arguments.

Parameters carry R's names, with an underscore for a dot.
"""

import inspect
from collections.abc import Callable
from functools import cache, lru_cache, reduce
from typing import Any

import numpy as np
import pandas as pd

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.errors import FormulaError
from r2mixed.formula.functions import bases, contrasts, factors, statistics
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.structures import is_wrapped, unwrap
from r2mixed.formula.language.syntax import Node, parse_formula
from r2mixed.formula.values import (
    Basis,
    Constants,
    Contrast,
    Factor,
    Logical,
    Memory,
    Unsuitable,
    Value,
    as_factor,
    cells,
    constant_numbers,
    constants,
    from_text,
    missing,
    numbers,
    truth,
    whole,
)
from r2mixed.reading.messages import listing

Function = Callable[..., Value]


def _elementwise(operation: Callable[[Floats], Any]) -> Function:
    return lambda x: np.asarray(operation(numbers(x)))


def _fixed(value: Value) -> Function:
    return lambda: value


def _parallel(operation: np.ufunc) -> Function:
    return lambda x, *others: np.asarray(reduce(operation, map(numbers, others), numbers(x)))


def _log(x: Value, base: Value | None = None) -> Value:
    logs = np.log(numbers(x))
    return np.asarray(logs if base is None else logs / np.log(numbers(base)))


def _round(x: Value, digits: Value | None = None) -> Value:
    places = 0 if digits is None else min(whole(digits, "digits", -300), 300)
    if places <= 0:
        return np.asarray(np.round(numbers(x), places))
    # R takes the nearer of the two candidates as doubles, and the even one at a tie.
    values, unit = numbers(x), 10.0**places
    below = np.floor(values * unit)
    down, up = below / unit, np.ceil(values * unit) / unit
    gap = (values - down) - (up - values)
    return np.where((gap < 0) | ((gap == 0) & (below % 2 == 0)), down, up)


def _as_numeric(x: Value, *, memory: Memory) -> Value:
    if not isinstance(x, Factor):
        return numbers(x)
    if not x.text:
        return np.where(x.codes < 0, np.nan, memory.levels(x).codes + 1)
    parsed = np.asarray(pd.to_numeric(pd.Series(x.names), errors="coerce"), dtype=float)
    if np.isnan(parsed).any():
        words = x.levels[np.isnan(parsed)].tolist()
        raise Unsuitable(
            f"{listing(words, shown=3)} cannot be read as numbers; "
            "as.numeric(factor(x)) numbers the levels"
        )
    return np.asarray(np.append(parsed, np.nan)[x.codes])


def _ifelse(test: Value, yes: Value, no: Value) -> Value:
    condition = numbers(test)
    unknown = np.isnan(condition)
    if any(isinstance(side, Factor) and not side.text for side in (yes, no)):
        raise Unsuitable("R would use a factor's codes here; wrap it in as.character()")
    if isinstance(yes, Factor) or isinstance(no, Factor):
        first, second = as_factor(yes), as_factor(no)
        shifted = np.where(second.codes < 0, -1, second.codes + len(first.levels))
        codes = np.where(unknown, -1, np.where(condition != 0, first.codes, shifted))
        return from_text(codes, first.names + second.names)
    chosen = np.where(unknown, np.nan, np.where(condition != 0, numbers(yes), numbers(no)))
    return Logical(chosen) if isinstance(yes, Logical) and isinstance(no, Logical) else chosen


def _cbind(*columns: Value) -> Value:
    if columns and all(isinstance(column, Constants) for column in columns):
        lists = [constant_numbers(column) for column in columns]
        if len(set(map(len, lists))) > 1:
            raise Unsuitable("its columns differ in length")
        return Contrast(matrix=np.array(lists).T)
    arrays = [numbers(column) for column in columns]
    if not any(array.ndim for array in arrays):
        raise Unsuitable("it needs a column")
    bases.check_size(max(array.size for array in arrays), len(arrays))
    return Basis(np.array(np.broadcast_arrays(*arrays)).T, ("",) * len(arrays))


def _vector(x: Value) -> Value:
    """A column without the shape of a matrix."""
    return numbers(x) if isinstance(x, Basis) else x


def _concatenate(*items: Value) -> Value:
    if len(items) == 1 and not isinstance(items[0], Constants) and cells(items[0]).ndim:
        return _vector(items[0])
    parts = [constants(value) for value in items]
    limits.check_limit(sum(map(len, parts)), limits.FIXED_COLUMNS, "constants in c()")
    return Constants(tuple(item for part in parts for item in part))


def _special(name: str) -> Callable[[Floats], Any]:
    def apply(x: Floats) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return apply


_ELEMENTWISE: dict[str, Callable[[Floats], Any]] = {
    **{name: getattr(np, name) for name in ("log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(np, name) for name in ("abs", "sign", "floor", "trunc")},
    **{name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{name: getattr(np, name) for name in ("asin", "acos", "atan", "asinh", "acosh", "atanh")},
    "ceiling": np.ceil,
    "qlogis": _special("logit"),
    "plogis": _special("expit"),
    "qnorm": _special("ndtri"),
    "pnorm": _special("ndtr"),
}
# These are not R's, or need a package that it may lack.
FOREIGN: dict[str, Function] = {
    "center": statistics.center,
    "standardize": statistics.standardize,
    "logit": statistics.logit,
    "C": contrasts.coded,
    **{
        f"contr.{kind}": contrasts.in_r(kind)
        for kind in ("treatment", "sum", "helmert", "sdif", "poly", "SAS")
    },
    **{name: _fixed(contrasts.named(name)) for name in ("Sum", "Helmert", "Diff", "Poly")},
    "Treatment": contrasts.treatment,
    "matrix": contrasts.matrix,
    "np.power": lambda x1, x2: np.asarray(numbers(x1) ** numbers(x2)),
    "np.square": _elementwise(np.square),
    "np.clip": lambda a, a_min, a_max: np.asarray(np.clip(*map(numbers, (a, a_min, a_max)))),
    "np.var": statistics.numpy_variance,
    "np.std": lambda x, *, ddof=None, memory: np.asarray(
        np.sqrt(statistics.numpy_variance(x, ddof=ddof, memory=memory))
    ),
}
FUNCTIONS: dict[str, Function] = {
    **FOREIGN,
    **{name: _elementwise(operation) for name, operation in _ELEMENTWISE.items()},
    "I": lambda x: x,
    "offset": lambda object: numbers(object),
    "log": _log,
    "round": _round,
    "pmin": _parallel(np.minimum),
    "pmax": _parallel(np.maximum),
    **{
        name: statistics.summary(getattr(np, name))
        for name in ("mean", "median", "min", "max", "sum")
    },
    "var": statistics.summary(statistics.variance),
    "sd": statistics.summary(lambda x: statistics.variance(x) ** 0.5),
    "ave": statistics.ave,
    "scale": statistics.scale,
    "rank": statistics.rank,
    "poly": bases.poly,
    "polym": bases.poly,
    "ns": bases.ns,
    "bs": bases.bs,
    "factor": factors.factor,
    "as.factor": factors.to_factor,
    "ordered": factors.ordered,
    "as.ordered": factors.to_ordered,
    "as.character": factors.to_text,
    "droplevels": factors.droplevels,
    "relevel": factors.relevel,
    "interaction": factors.interaction,
    "paste": factors.paste,
    "paste0": factors.paste0,
    "dummy": factors.dummy,
    "cut": factors.cut,
    "as.numeric": _as_numeric,
    "as.vector": lambda x: factors.to_text(x) if isinstance(x, Factor) else _vector(x),
    "drop": lambda x: x,
    "as.double": _as_numeric,
    "as.integer": lambda x, *, memory: np.asarray(np.trunc(cells(_as_numeric(x, memory=memory)))),
    "as.logical": lambda x: truth(numbers(x) != 0, missing(x)),
    "is.na": lambda x: truth(missing(x), np.False_),
    "ifelse": _ifelse,
    "cbind": _cbind,
    "c": _concatenate,
}
_ADVICE = {
    "ln": "Write log(x).",
    **dict.fromkeys(("s", "te"), "For a smooth curve write ns(x, df = 4)."),
}


@cache
def _signature(function: str) -> inspect.Signature:
    return inspect.signature(FUNCTIONS[function])


def remembers(function: str) -> bool:
    """Whether the function takes a `Memory`, which is no argument that a formula can give."""
    return "memory" in _signature(function).parameters


def match_arguments(call: Node) -> tuple[list[int], dict[str, int]]:
    """Which of a call's arguments go by position, and which by what parameter name."""
    if is_wrapped(call):
        raise FormulaError(
            f"{deparse(call)} is a random term, and can only be added to the others."
        )
    if call.function not in FUNCTIONS:
        advice = _ADVICE.get(call.function) or (
            f"Compute it as a column first, or use one of {', '.join(sorted(FUNCTIONS))}."
        )
        raise FormulaError(f"A formula cannot call {call.text}(). {advice}")
    signature = _signature(call.function)
    own = [p for p in signature.parameters.values() if p.name != "memory"]
    signature = signature.replace(parameters=own)
    parameters = [p for p in own if p.kind != p.VAR_POSITIONAL]
    open_ended = len(parameters) < len(signature.parameters)
    names = [parameter.name.replace("_", ".") for parameter in parameters]
    problem = FormulaError(
        f"Cannot match the arguments of {deparse(call)}. "
        f"{call.function}() takes {', '.join(names + ['further columns'] * open_ended)}."
    )
    loose, named = [], {}
    for position, tag in enumerate(call.tags):
        if not tag or call.calls("cbind"):
            loose.append(position)
            continue
        matches = [tag] if tag in names else [name for name in names if name.startswith(tag)]
        if len(matches) != 1 or matches[0].replace(".", "_") in named:
            raise problem
        named[matches[0].replace(".", "_")] = position
    if open_ended and own[0].name in named:
        loose.insert(0, named.pop(own[0].name))
    for parameter in [] if open_ended else parameters:
        if loose and parameter.kind != parameter.KEYWORD_ONLY and parameter.name not in named:
            named[parameter.name] = loose.pop(0)
    try:
        signature.bind(*loose, **named)
    except TypeError:
        raise problem from None
    return loose, named


def check_calls(tree: Node) -> None:
    """Refuse a tree that calls anything but the listed functions with their own arguments."""
    for node in tree.walk():
        if is_wrapped(node):
            unwrap(node)
        elif node.kind == "call":
            match_arguments(node)


@lru_cache(maxsize=32)
def checked_sides(formula: str, columns: tuple[str, ...] = ()) -> tuple[Node, Node]:
    """The two sides of a formula that calls only what it may."""
    left, right = parse_formula(formula, columns)
    check_calls(left)
    check_calls(right)
    return left, right
