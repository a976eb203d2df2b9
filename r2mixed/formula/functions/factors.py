"""R's functions that make and rearrange factors. Parameters carry R's names."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from r2mixed import limits
from r2mixed.formula.functions.bases import check_size
from r2mixed.formula.language.printing import label_text, number_text
from r2mixed.formula.values import (
    Basis,
    Factor,
    Memory,
    Unsuitable,
    Value,
    as_factor,
    combine,
    constant_numbers,
    constants,
    flag,
    from_text,
    numbers,
    observed,
    whole,
)
from r2mixed.reading.messages import listing


def texts(value: Value) -> list[str]:
    """Constants as the labels that they match."""
    return [label_text(item) for item in constants(value)]


def factor(
    x: Value,
    levels: Value | None = None,
    labels: Value | None = None,
    *,
    ordered: Value | None = None,
    memory: Memory,
) -> Factor:
    result = as_factor(x).trimmed()
    if levels is not None:
        wanted = pd.Index(texts(levels))
        if not wanted.is_unique:
            raise Unsuitable("a level is given twice")
        positions = wanted.get_indexer(pd.Index(result.names))
        if (positions < 0).all() and not memory.replaying:
            raise Unsuitable(f"none of these levels occurs; the data have {listing(result.names)}")
        memory.levels(result.among(Factor(positions, wanted)), needed=False)  # refuses new ones
        result = result.recoded(positions, wanted)
    elif labels is not None:
        result = memory.levels(result)
    if labels is not None:
        result = _relabel(result, texts(labels))
    return replace(result, ordered=flag(ordered, result.ordered), text=False, contrast=None)


def _relabel(x: Factor, labels: list[str]) -> Factor:
    count = len(x.levels)
    if len(labels) == 1 and count > 1:
        labels = [f"{labels[0]}{position + 1}" for position in range(count)]
    if len(labels) != count:
        raise Unsuitable(f"it has {len(labels)} labels for {count} levels")
    return x.recoded(*pd.factorize(pd.Index(labels)))


def ordered(
    x: Value, levels: Value | None = None, labels: Value | None = None, *, memory: Memory
) -> Factor:
    return replace(factor(x, levels, labels, memory=memory), ordered=True)


def to_factor(x: Value) -> Factor:
    return replace(x, text=False) if isinstance(x, Factor) else droplevels(x)


def to_ordered(x: Value) -> Factor:
    return x if isinstance(x, Factor) and x.ordered else replace(droplevels(x), ordered=True)


def to_text(x: Value) -> Factor:
    labels = as_factor(x).trimmed()
    return from_text(labels.codes, labels.names)


def droplevels(x: Value) -> Factor:
    return replace(as_factor(x).trimmed(), text=False, contrast=None)


def relevel(x: Value, ref: Value, *, memory: Memory) -> Factor:
    if not isinstance(x, Factor) or x.ordered:
        raise Unsuitable("it needs an unordered factor, such as factor(x, ordered = FALSE)")
    x = memory.levels(x, needed=False)
    if memory.replaying and not memory.learnt:  # the saved model has the order of the levels
        return x
    names, wanted = x.names, constants(ref)
    # As in R, a number is a position and text is a label.
    choices = names if wanted and isinstance(wanted[0], str) else range(1, len(names) + 1)
    first = next((place for place, choice in enumerate(choices) if (choice,) == wanted), None)
    if first is None:
        raise Unsuitable(f"ref must be the position or quoted name of one of {listing(names)}")
    order = np.array([first, *range(first), *range(first + 1, len(names))])
    return replace(x.recoded(np.argsort(order), x.levels[order]), text=False)


def interaction(*factors: Value, drop: Value | None = None, sep: Value | None = None) -> Factor:
    """Only combinations that occur are built, so `drop` changes nothing."""
    separator = "." if sep is None else "".join(texts(sep))
    return combine([as_factor(value) for value in factors], separator, reverse=True)


def paste(*parts: Value, sep: Value | None = None) -> Factor:
    separator = " " if sep is None else "".join(texts(sep))
    return to_text(combine([as_factor(value) for value in parts], separator))


def paste0(*parts: Value) -> Factor:
    return to_text(combine([as_factor(value) for value in parts], ""))


def dummy(f: Value, levelsToKeep: Value | None = None, *, memory: Memory) -> Basis:
    x = memory.levels(to_factor(f), needed=levelsToKeep is None)
    names = x.names
    kept = names[1:] if levelsToKeep is None else texts(levelsToKeep)
    names += [name for name in kept if memory.replaying]
    if not kept or not set(kept) <= set(names) or not x.codes.ndim:
        raise Unsuitable(f"it needs a column and some of its levels, {listing(names)}")
    check_size(len(x.codes), len(kept))
    matrix = (x.codes[:, None] == [names.index(name) for name in kept]).astype(float)
    matrix[x.codes < 0] = np.nan
    return Basis(matrix, tuple(kept))


def cut(
    x: Value,
    breaks: Value,
    labels: Value | None = None,
    include_lowest: Value | None = None,
    right: Value | None = None,
    *,
    memory: Memory,
) -> Value:
    values, edges = numbers(x), np.sort(constant_numbers(breaks))
    if len(edges) == 1:
        count = whole(breaks, "the number of intervals", 2)
        limits.check_limit(count, limits.FIXED_COLUMNS, "intervals")
        low, high = memory.keep("ends", lambda: np.quantile(observed(x), [0, 1]))
        edges = np.linspace(low, high, count + 1)
        edges[[0, -1]] += np.array([-1, 1]) * (high - low) / 1000
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise Unsuitable("it needs two or more breaks, all different")
    closed_right = flag(right, True)
    codes = np.searchsorted(edges, values, "left" if closed_right else "right") - 1
    names = _interval_names(edges.tolist(), closed_right)
    if flag(include_lowest) and closed_right:
        codes, names[0] = np.where(values == edges[0], 0, codes), f"[{names[0][1:]}"
    elif flag(include_lowest):
        codes, names[-1] = np.where(values == edges[-1], codes - 1, codes), f"{names[-1][:-1]}]"
    result = Factor(np.where(codes < len(names), codes, -1), pd.Index(names))
    if labels is None:
        return result
    if texts(labels) == ["FALSE"]:
        return np.where(result.codes < 0, np.nan, result.codes + 1)
    return _relabel(result, texts(labels))


def _interval_names(edges: list[float], closed_right: bool) -> list[str]:
    """Names with the fewest digits, three or more, that tell the edges apart."""
    for digits in range(3, 18):
        shown = [f"{edge:.{digits}g}" if np.isfinite(edge) else number_text(edge) for edge in edges]
        if len(set(shown)) == len(edges):
            break
    shown = [" Inf" if text == "Inf" else text for text in shown]
    return [f"({a},{b}]" if closed_right else f"[{a},{b})" for a, b in pairwise(shown)]
