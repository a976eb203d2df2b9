"""The calls of `residual=`, with their variables on the model's rows, as a description of R."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from r2mixed.arrays import Floats, Ints, parent_levels
from r2mixed.design import Design, RandomTerm
from r2mixed.errors import DataError, ModelError
from r2mixed.formula.language.printing import deparse, title
from r2mixed.formula.language.syntax import Node
from r2mixed.formula.residual.calls import Call
from r2mixed.formula.values import Factor, Unsuitable, Value, as_factor, combine, numbers
from r2mixed.reading.messages import listing, quoted
from r2mixed.residual import (
    COEFFICIENTS,
    METRICS,
    TITLES,
    Correlation,
    Residual,
    VarianceFunction,
    row_order,
)

Values = Mapping[tuple[Node, bool], Value]  # by expression, and whether it is read as a label
_LONGEST_ARMA = 12


def variables_of(calls: Sequence[Call]) -> list[tuple[Node, bool]]:
    """The expressions that the calls read, each with whether it is only a label."""
    covariates = [(node, False) for call in calls for node in call.covariates]
    return covariates + [(node, True) for call in calls for node in call.groups]


def describe(text: str, calls: Sequence[Call], values: Values, design: Design) -> Residual:
    serial = (_correlation(call, values, design) for call in calls if call.kind in TITLES)
    correlation = next(serial, None)
    order = _nlme_order(design, correlation)
    variances = (_variance(call, values, order) for call in calls if call.kind not in TITLES)
    return Residual(text, correlation, tuple(variances))


def _grouping(call: Call, values: Values, separator: str) -> tuple[str, Factor]:
    name = separator.join(map(title, call.groups))
    try:
        parts = [as_factor(values[node, True]) for node in call.groups]
    except Unsuitable:
        raise call.refuse(f"{name} has several columns, and cannot be a group") from None
    return name, (parts[0] if len(parts) == 1 else combine(parts, separator)).trimmed()


def _covariate(call: Call, node: Node, values: Values) -> Floats:
    value = values[node, False]
    if isinstance(value, Factor) and call.kind == "corSymm":
        return (value.codes + 1).astype(float)
    try:
        return numbers(value)
    except Unsuitable as problem:
        raise DataError(f"Cannot use {deparse(node)} in {call.kind}(): {problem}.") from None


def _innermost(call: Call, design: Design) -> RandomTerm:
    """The grouping that `lme` implies."""
    inner = max(design.random, key=lambda term: len(term.levels))
    for term in design.random:
        if parent_levels(inner.codes, len(inner.levels), term.codes) is None:
            raise ModelError(
                f"{inner.group} and {term.group} are crossed, so {call.kind}() needs its groups "
                f"named, as in form = ~ 1 | {inner.group}:{term.group}."
            )
    return inner


def _correlation(call: Call, values: Values, design: Design) -> Correlation:
    group, levels, codes = "", [""], np.zeros(design.n, dtype=np.intp)
    if call.groups:
        group, factor = _grouping(call, values, "/")
        levels, codes = factor.names, factor.codes
    elif design.random:
        term = _innermost(call, design)
        group, levels, codes = term.group, Factor(term.codes, term.levels).names, term.codes
    columns = [_covariate(call, node, values) for node in call.covariates]
    return Correlation(
        kind=call.kind,
        group=group,
        levels=tuple(levels),
        codes=codes,
        covariate=" + ".join(map(title, call.covariates)),
        positions=np.column_stack(columns) if columns else row_order(codes),
        order=_arma_order(call),
        nugget=call.flag("nugget"),
        metric=_metric(call),
        values=_values(call),
        fixed=call.flag("fixed"),
    )


def _values(call: Call) -> tuple[float, ...]:
    """A range alone takes nlme's nugget, and a fixed structure with no value nlme's own."""
    values = [value for _, value in call.numbers(call.arguments.get("value"))]
    if call.flag("nugget") and len(values) == 1:
        values.append(0.1)
    if call.flag("fixed") and not values:
        defaults = {"corAR1": 0.0, "corCompSymm": 0.0, "corCAR1": 0.2}
        if call.kind not in defaults:
            raise call.refuse("fixed = TRUE needs the value at which to fix it")
        values.append(defaults[call.kind])
    return tuple(values)


def _arma_order(call: Call) -> tuple[int, int]:
    if call.kind != "corARMA":
        return 0, 0
    p, q = ([x for _, x in call.numbers(call.arguments.get(name))] or [0.0] for name in "pq")
    if len(p + q) > 2 or any(x not in range(_LONGEST_ARMA + 1) for x in p + q) or not any(p + q):
        raise call.refuse(f"p and q are whole numbers up to {_LONGEST_ARMA}, and not both 0")
    return int(p[0]), int(q[0])


def _metric(call: Call) -> str:
    node = call.arguments.get("metric", Node("string", METRICS[0]))
    found = [name for name in METRICS if node.kind == "string" and name.startswith(node.text)]
    if len(found) != 1:
        raise call.refuse(f"the metric is one of {quoted(METRICS)}, not {deparse(node)}")
    return found[0]


def _nlme_order(design: Design, correlation: Correlation | None) -> Ints:
    """The rows sorted by group, as nlme has them; the first gives varIdent its reference."""
    keys: list[Ints | Floats] = [np.arange(design.n)]
    keys += [*correlation.positions.T[::-1], correlation.codes] if correlation else []
    return np.lexsort([*keys, *(term.codes for term in design.random)])


def _fitted(call: Call) -> Literal["", "conditional", "marginal"]:
    if call.fitted is None:
        return ""
    arguments = list(map(deparse, call.fitted.children))
    if arguments not in (["."], [".", "0"]):
        raise call.refuse("the fitted values are written fitted(.) or fitted(., level = 0)")
    return "marginal" if len(arguments) > 1 else "conditional"


def _variance(call: Call, values: Values, order: Ints) -> VarianceFunction:
    part = VarianceFunction(call.kind, fitted=_fitted(call))
    if call.fitted:
        part = replace(part, covariate=deparse(call.fitted))
    for node in call.covariates:
        part = replace(part, covariate=title(node), rows=_covariate(call, node, values))
    if call.kind == "varFixed":
        return part
    starts, fixed = _given(call)
    if call.groups:
        group, factor = _grouping(call, values, "*")
        firsts = np.unique(factor.codes[order], return_index=True)[1]
        ranked, names = np.argsort(firsts).tolist(), factor.names
        if call.kind == "varIdent":
            # nlme takes a lone starting value for every stratum, whatever its name.
            named = [dict(fixed[0]), dict(starts[0] if len(starts[0]) > 1 else [])]
            ranked.sort(key=lambda level: [names[level] in given for given in named])
        levels = tuple(names[level] for level in ranked)
        part = replace(part, group=group, levels=levels, codes=np.argsort(ranked)[factor.codes])
    start = np.concatenate([_by_stratum(call, part, given) for given in starts])
    held = np.concatenate([_by_stratum(call, part, given) for given in fixed])
    if call.kind == "varIdent":
        if len(held) > 1 and not np.isnan(held[0]):
            raise call.refuse("fixed must name its strata, and leave one as the reference")
        held[0] = 1
    found = np.where(np.isnan(held), start, held)
    return replace(part, values=tuple(found.tolist()), fixed=tuple((~np.isnan(held)).tolist()))


Given = list[tuple[str, float]]


def _given(call: Call) -> tuple[list[Given], list[Given]]:
    """For each coefficient, its starting values and its fixed ones."""
    names, fixed = COEFFICIENTS[call.kind], call.arguments.get("fixed")
    if len(names) == 1:
        return [call.numbers(call.arguments.get("value"))], [call.numbers(fixed)]
    if fixed and not (fixed.calls("list", "c") and set(fixed.tags) <= set(names)):
        raise call.refuse("fixed is written list(const = 1) or list(power = 0.5)")
    held = dict(zip(fixed.tags, fixed.children, strict=True)) if fixed else {}
    starts = [call.numbers(call.arguments.get(name)) for name in names]
    return starts, [call.numbers(held.get(name)) for name in names]


def _by_stratum(call: Call, part: VarianceFunction, given: Given) -> Floats:
    """One number stands for every stratum; several go by name. NaN where none is given."""
    if len(given) == 1 and not (given[0][0] and part.group):
        return np.full(len(part.levels), given[0][1])
    if unknown := [name or "a value with no name" for name, _ in given if name not in part.levels]:
        raise call.refuse(
            f"values go by the strata of {part.group} ({quoted(part.levels, 12)}), which do not "
            f"include {listing(unknown)}"
        )
    if given and not part.group:
        raise call.refuse("there are several values and no strata")
    return np.array([dict(given).get(level, np.nan) for level in part.levels])
