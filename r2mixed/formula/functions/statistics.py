"""Functions whose value in one row depends on the others, and which remember what they found.

formulaic's `scale`, `center` and `standardize` are not used: one missing value blanks every row.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.formula.functions.factors import interaction, texts
from r2mixed.formula.language.printing import counted
from r2mixed.formula.values import (
    Basis,
    Logical,
    Memory,
    Unsuitable,
    Value,
    constant_numbers,
    flag,
    missing,
    numbers,
    observed,
    scalar,
    whole,
)

# How far along a run of equal values their rank lies.
_TIES = {"average": 0.5, "min": 0.0, "max": 1.0, "first": 0.5, "last": 0.5}


def summary(statistic: Callable[[Floats], Any]) -> Callable[..., Value]:
    def summarise(x: Value, *, na_rm: Value | None = None, memory: Memory) -> Value:
        if not memory.replaying and not flag(na_rm) and missing(x).any():
            raise Unsuitable("some values are missing; add na.rm = TRUE")
        return np.asarray(memory.keep("value", lambda: statistic(observed(x))))

    return summarise


def variance(x: Floats, ddof: int = 1) -> float:
    if len(x) <= ddof:
        raise Unsuitable(f"it needs {ddof + 1} or more values")
    return float(x.var(ddof=ddof))


def numpy_variance(x: Value, *, ddof: Value | None = None, memory: Memory) -> Floats:
    """Divides by n, unlike R's, and passes over missing values as it does on a pandas column."""
    return np.asarray(memory.keep("value", lambda: variance(observed(x), _ddof(ddof))))


def _ddof(ddof: Value | None) -> int:
    return 0 if ddof is None else whole(ddof, "ddof", 0)


def scale(
    x: Value, center: Value | None = None, scale: Value | None = None, *, memory: Memory
) -> Value:
    return _scaled(x, center, scale, 1, memory)


def center(x: Value, *, memory: Memory) -> Value:
    return _scaled(x, None, Logical(np.array(0.0)), 1, memory)


def standardize(
    x: Value,
    center: Value | None = None,
    rescale: Value | None = None,
    ddof: Value | None = None,
    *,
    memory: Memory,
) -> Value:
    """Divides by n, as in patsy and formulaic, where `scale` divides by n - 1."""
    return _scaled(x, center, rescale, _ddof(ddof), memory)


def _scaled(
    x: Value, center: Value | None, scale: Value | None, ddof: int, memory: Memory
) -> Value:
    columns = list(x.matrix.T) if isinstance(x, Basis) else [numbers(x)]

    def setting(option: Value | None, key: str, statistic: Callable[[int], float]) -> Floats:
        if option is None or (isinstance(option, Logical) and flag(option)):
            return memory.keep(key, lambda: np.array([statistic(j) for j in range(len(columns))]))
        if isinstance(option, Logical):
            return np.full(len(columns), float(key == "scale"))
        given = constant_numbers(option)
        if len(given) != len(columns) or not np.isfinite(given).all():
            raise Unsuitable(f"{key} must be TRUE, FALSE or one finite number for each column")
        return given

    def spread(j: int) -> float:
        present = observed(columns[j])
        if "center" in memory.learnt and np.ptp(present) == 0:
            return 0.0
        return float(np.sqrt(np.square(present - middles[j]).sum() / max(1, len(present) - ddof)))

    middles = setting(center, "center", lambda j: float(observed(columns[j]).mean()))
    spreads = setting(scale, "scale", spread)
    if not spreads.all():
        raise Unsuitable("the values do not vary")
    if isinstance(x, Basis):
        return Basis((x.matrix - middles) / spreads, x.names)
    return np.asarray((columns[0] - middles[0]) / spreads[0])


def ave(x: Value, group: Value, *groups: Value, memory: Memory) -> Value:
    """Group means. As in R, a row without a group keeps its value."""
    by = interaction(group, *groups)
    values, codes = np.broadcast_to(numbers(x), by.codes.shape), by.codes + 1
    means = np.bincount(codes, values) / np.bincount(codes)
    names, fitted = memory.keep("means", lambda: (by.levels, means[1:]))
    places = names.get_indexer(by.levels)  # a new group has the mean of its new rows
    means[1:][places >= 0] = fitted[places[places >= 0]]
    return np.where(codes > 0, means[codes], values)


def rank(
    x: Value, na_last: Value | None = None, ties_method: Value | None = None, *, memory: Memory
) -> Value:
    values, gaps = numbers(x), missing(x)
    method = "average" if ties_method is None else "".join(texts(ties_method))
    placing = "TRUE" if na_last is None else "".join(texts(na_last))
    if not values.ndim or method not in _TIES or placing not in ("TRUE", "FALSE", "keep"):
        raise Unsuitable(
            f'it needs a column; na.last is TRUE, FALSE or "keep", and ties.method one of '
            f"{', '.join(_TIES)}"
        )
    known, absent = memory.keep("values", lambda: (np.sort(values[~gaps]), int(gaps.sum())))
    if memory.replaying or method not in ("first", "last"):
        below, through = (np.searchsorted(known, values, side) for side in ("left", "right"))
        # A new value comes halfway between its neighbours.
        share = np.where(through > below, _TIES[method], 0.5)
        ranks = np.where(gaps, np.nan, below + 1 + share * (through - below - 1))
    else:
        step = 1 if method == "first" else -1
        ranks = pd.Series(values[::step]).rank(method="first").to_numpy(copy=True)[::step]
    ranks += absent * (placing == "FALSE")
    if absent and placing != "keep" and not memory.replaying:
        ranks[gaps] = np.arange(1, absent + 1) + len(known) * (placing == "TRUE")
        memory.notes.append(
            f"gives ranks to {counted(absent, 'missing value')}, as R does, so no row is dropped "
            'for them. To drop those rows add na.last = "keep"'
        )
    return ranks


def logit(
    p: Value, percents: Value | None = None, adjust: Value | None = None, *, memory: Memory
) -> Value:
    """The logit of the car package, which between 0 and 1 is everyone's."""
    if percents is not None:
        whole_is = 100.0 if flag(percents) else 1.0
    elif (whole_is := memory.keep("whole", lambda: 100.0 if observed(p).max() > 1 else 1.0)) > 1:
        memory.notes.append("reads its values as percentages, as car does, since some are above 1")
    shares = numbers(p) / whole_is
    if (np.abs(shares - 0.5) > 0.5).any():
        raise Unsuitable(f"its values must lie between 0 and {whole_is:g}")
    at_ends = (np.abs(shares - 0.5) > 0.5 - 1.5e-8).any()  # R's tolerance for equality
    if adjust is not None:
        margin = scalar(adjust)
    elif margin := memory.keep("margin", lambda: 0.025 * at_ends):
        memory.notes.append("maps its values to 0.025 to 0.975, as car does, since some are 0 or 1")
    shares = margin + (1 - 2 * margin) * shares
    return np.asarray(np.log(shares / (1 - shares)))
