"""The categories of a rating, in their order."""

import re
from dataclasses import replace

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.errors import DataError
from r2mixed.families import Ordinal
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.values import Basis, Factor, Value, as_factor, collation_key
from r2mixed.reading.messages import listing

_MOST_CATEGORIES = 101
_NUMBER = re.compile(r"(?:(?<!\w)-)?\d+(?:\.\d+)?")
# Words whose order is beyond doubt. Those within one step cannot be ranked against each other.
_SCALES = (
    "none, very low, low, medium|moderate|mid|middle|intermediate, high, very high",
    "none|absent, mild|slight, moderate, severe, very severe",
    "very poor|very bad, poor|bad, fair|average, good, very good, excellent",
    "never, rarely|seldom, sometimes|occasionally, often|frequently, very often, always",
    "very small, small, medium, large, very large",
    "strongly disagree, disagree, somewhat disagree|slightly disagree, "
    "neutral|undecided|neither agree nor disagree, somewhat agree|slightly agree, agree, "
    "strongly agree",
    "very dissatisfied, dissatisfied, neutral, satisfied, very satisfied",
    "i, ii, iii, iv, v, vi, vii",
    "a, b, c, d, e, f, g",
)


def read_ratings(
    name: str, value: Value, positions: Ints, family: Ordinal
) -> tuple[Ordinal, Floats, tuple[str, ...]]:
    """From the response in all rows: the family with its categories, the rows' scores, notes."""
    if isinstance(value, Basis) and len(value.names) > 1:
        raise DataError(f"The response {name} has several columns, and a rating has one.")
    factor, notes = as_factor(value), []
    if len(factor.levels) > _MOST_CATEGORIES:
        raise DataError(
            f"The response {name} has {len(factor.levels):,} different values, too many for a "
            "rating. Use another family, or group them with cut()."
        )
    if isinstance(value, Factor):
        factor = _labelled(name, factor)
    else:
        _check_spacing(name, factor.trimmed().levels.to_numpy(dtype=float))
    kept = replace(factor, codes=factor.codes[positions]).trimmed()
    if len(kept.levels) == 1:
        raise DataError(
            f"The response {name} is constant ({kept.names[0]} in every row used), so there is no "
            "variation to explain."
        )
    if lost := [label for label in factor.names if label not in kept.names]:
        notes.append(f"No row that is used has {name} {listing(lost)}, so it is no category.")
    if isinstance(value, Factor) and (_sorted_as_text(value) or not value.ordered):
        notes.append(f"The categories of {name} are taken as {' < '.join(kept.names)}.")
    labels = kept.names if isinstance(value, Factor) else kept.levels.to_numpy(dtype=float).tolist()
    family = replace(family, categories=tuple(labels))
    return family, family.scores[kept.codes], tuple(notes)


def check_filled(name: str, family: Ordinal, y: Floats) -> None:
    """Refuse a new response that lacks one of a model's categories."""
    pairs = zip(family.categories, np.isin(family.scores, y), strict=True)
    if absent := [label_text(label) for label, seen in pairs if not seen]:
        raise _empty(name, absent, "Fit it as a model of its own.")


def _empty(name: str, labels: list[str], cure: str) -> DataError:
    return DataError(
        f"The rating {name} has an empty category: no row is {listing(labels)}, so the thresholds "
        f"around it cannot be estimated. {cure}"
    )


def _check_spacing(name: str, values: Floats) -> None:
    steps = np.diff(values)
    if len(steps) and (gaps := np.flatnonzero(steps > steps.min() * (1 + 1e-6))).size:
        absent = [label_text(round(float(values[j] + steps.min()), 10)) for j in gaps]
        cure = (
            f"Its values are {listing([label_text(each) for each in values.tolist()], shown=12)}. "
            f"If none is a code for a missing rating, write ordered({name}) to take just these."
        )
        raise _empty(name, absent, cure)


def _sorted_as_text(factor: Factor) -> bool:
    """Whether words are in alphabetical order, which is seldom that of a scale."""
    numbered = all(_NUMBER.fullmatch(label) for label in factor.names) and _by_number(factor.names)
    in_order = numbered and numbered == sorted(numbered)
    return not in_order and factor.names == sorted(factor.names, key=collation_key)


def _labelled(name: str, factor: Factor) -> Factor:
    """With its levels in the order of the scale."""
    if unused := [label for label in factor.names if label not in factor.trimmed().names]:
        raise _empty(name, unused, f"To leave it out write droplevels({name}).")
    if factor.ordered or not _sorted_as_text(factor):
        return factor
    ranks = _by_number(factor.names) or _by_word(factor.names)
    if not ranks and len(factor.levels) > 2:
        example = ", ".join(f'"{label}"' for label in factor.names[:8])
        example += ", ..." * (len(factor.levels) > 8)
        raise DataError(
            f"The order of the labels in {name} is not known. Write the response as ordered({name},"
            f" levels = c({example})), with the labels from lowest to highest."
        )
    order = np.argsort(ranks or range(len(factor.levels)))
    return factor.recoded(np.argsort(order), factor.levels[order])


def _by_number(labels: list[str]) -> list[float] | None:
    """The first number in each label, as in "1 - poor" or "stage 2", if they all differ."""
    found = [float(match[0]) for label in labels if (match := _NUMBER.search(label))]
    return found if len(set(found)) == len(labels) else None


def _by_word(labels: list[str]) -> list[float] | None:
    words = [" ".join(label.lower().replace("_", " ").split()) for label in labels]
    for scale in _SCALES:
        ranks = {word: k for k, step in enumerate(scale.split(", ")) for word in step.split("|")}
        found = [float(ranks[word]) for word in words if word in ranks]
        if len(set(found)) == len(labels):
            return found
    return None
