"""The random terms of a design, in lme4's order and with its refusals."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from itertools import pairwise

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats, Ints
from r2mixed.design import INTERCEPT, RESIDUAL, UNSTRUCTURED, FixedPart, RandomTerm
from r2mixed.errors import DataError, FormulaError, ModelError
from r2mixed.families import Family
from r2mixed.formula.coding import Coder, frozen
from r2mixed.formula.language.terms import Bar, Group, Terms
from r2mixed.formula.values import Factor, Unsuitable, Value, as_factor, combine
from r2mixed.reading.messages import listing


def random_terms(
    bars: Sequence[Bar], variables: Mapping[str, Value], rows: int, coded: dict[Terms, FixedPart]
) -> tuple[tuple[RandomTerm, ...], list[str]]:
    """The terms and notes on them. `coded` holds matrices that are built already, to share."""
    _check_widths(bars, variables, rows)
    groups = dict.fromkeys(bar.group for bar in bars)
    factors = {group: _grouping_factor(group, variables) for group in groups}
    terms, notes = [], []
    for bar in bars:
        part, factor = _columns(bar, variables, rows, coded), factors[bar.group]
        # One series has enough times to show its variance and its correlation.
        if len(factor.levels) < 2 and (bar.form.structure != "ar1" or len(part.columns) < 3):
            raise DataError(
                f"The grouping factor {bar.group.name} has only one level ({factor.names[0]}) in "
                "the rows used, so its variance cannot be estimated. Remove its term."
            )
        notes += _term_notes(bar, part)
        group = bar.group.name, factor.levels, factor.codes
        terms.append(RandomTerm(*group, part.columns, part.matrix, form=bar.form))
    # Under a constraint two terms can share a column, and still be told apart.
    labels = Counter(label for term in terms if not term.structured for label in term.labels)
    if repeated := [label for label, count in labels.items() if count > 1]:
        notes.append(
            f"More than one random term has {listing(repeated)}, so only the sum of those "
            "variances is determined. A slope without an intercept is written (0 + x | group)."
        )
    return tuple(terms[j] for j in lme4_order([len(term.levels) for term in terms])), notes


def lme4_order(levels: Sequence[int]) -> list[int]:
    """lme4 leaves terms that are in order alone, and otherwise also reverses those that tie."""
    places = list(range(len(levels)))
    if any(a < b for a, b in pairwise(levels)):
        return sorted(places, key=levels.__getitem__)[::-1]
    return places


def _columns(
    bar: Bar, variables: Mapping[str, Value], rows: int, coded: dict[Terms, FixedPart]
) -> FixedPart:
    """A structured term keeps aliased columns: without them its constraint would be another."""
    if bar.form == UNSTRUCTURED and bar.terms in coded:
        return coded[bar.terms]
    coder = Coder(bar.terms, variables, rows)
    matrix = coder.matrix()
    if bar.form != UNSTRUCTURED and matrix.any() and np.isfinite(matrix).all():
        return coder.part(matrix, np.ones(matrix.shape[1], dtype=bool))
    kept = coder.independent(matrix) if bar.terms.terms else np.ones(1, dtype=bool)
    return coded.setdefault(bar.terms, coder.part(matrix, kept))


def _check_widths(bars: Sequence[Bar], variables: Mapping[str, Value], rows: int) -> None:
    widths: Counter[str] = Counter()
    structured = 0
    for bar in bars:
        name, width = bar.group.name, Coder(bar.terms, variables, rows).width()
        if bar.form != UNSTRUCTURED:
            most = limits.SHARED_COLUMNS if bar.form.homogeneous else limits.STRUCTURED_COLUMNS
            advice = "" if bar.form.homogeneous else "With hom = TRUE it may have more."
            limits.check_limit(width, most, f"columns in a structured term of {name}", advice)
            structured += width
            continue
        widths[name] += width
        advice = "Is a slope's variable a factor with many levels?"
        what = f"random coefficients for each level of {name}"
        limits.check_limit(widths[name], limits.RANDOM_COLUMNS, what, advice)
    cells = rows * (widths.total() + structured)
    limits.check_limit(cells, limits.MATRIX_CELLS, "cells in the random terms")


def _grouping_factor(group: Group, variables: Mapping[str, Value]) -> Factor:
    try:
        parts = [as_factor(variables[label]) for label in group.parts]
    except Unsuitable:
        raise FormulaError(f"Cannot group by {group.name}, which has several columns.") from None
    factor = parts[0] if len(parts) == 1 else combine(parts, ":")
    if len(factor.levels) == 2:  # a logical has both levels even if one does not occur
        factor = factor.trimmed()
    frozen(factor.codes)
    return factor


def _term_notes(bar: Bar, part: FixedPart) -> list[str]:
    group, notes = bar.group.name, []
    if not part.columns:
        raise DataError(
            f"The random slope {listing(part.aliased)} | {group} is zero in every row. Remove it."
        )
    if part.aliased:
        notes.append(
            f"Dropped from a random term of {group}, as constant or a combination of its other "
            f"columns (aliased): {listing(part.aliased, shown=20)}."
        )
    if bar.split and len(part.columns) > 1:
        term = part.terms[0]
        kind = f"the factor {term.label}" if term.factors else term.label
        notes.append(
            f"As in lme4, || does not split {kind}: its {len(part.columns)} coefficients for "
            f"{group} keep their correlations. To remove them, give each a numeric column."
        )
    return notes


def check_identified(
    terms: Sequence[RandomTerm], y: Floats, response: str, family: Family, known: Collection[str]
) -> None:
    """Refuse terms that the rows cannot tell from the residual. `y` is net of any offset."""
    rows = len(y)
    for term in terms:
        if term.group in known or RESIDUAL in known:
            continue
        levels, effects = len(term.levels), len(term.levels) * len(term.columns)
        if family.linear and levels == rows:
            raise ModelError(
                f"The grouping factor {term.group} has as many levels as there are rows "
                f"({rows:,}), so its variance cannot be told from the residual. Remove its term."
            )
        if effects > rows - family.linear and not term.structured:
            raise ModelError(
                f"The term ({' + '.join(term.columns)} | {term.group}) has {effects:,} random "
                f"effects for {rows:,} rows, too many to estimate their variances. "
                "Remove a random slope."
            )
        if family.linear and INTERCEPT in term.columns and _constant_within(y, term.codes):
            raise DataError(
                f"The response {response} is constant within each level of {term.group}, so no "
                f"residual variance is left. Analyse one row for each {term.group} instead."
            )


def _constant_within(y: Floats, codes: Ints) -> bool:
    for stop in (5_000, len(y)):  # the first rows nearly always settle it
        values, groups = y[:stop], codes[:stop]
        last = np.empty(groups.max() + 1)
        last[groups] = values
        if np.abs(values - last[groups]).max() > 1e-15 * np.abs(values).max():
            return False
    return True
