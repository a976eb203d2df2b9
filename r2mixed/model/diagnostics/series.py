"""What may surprise in a structured term."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design, RandomTerm
from r2mixed.engine import reached_effects

_DATE = r"(.*?)(\d{4}-\d\d-\d\d)"
_NUMBER = r"(.*?)(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)(\D*)"
_EVEN = 1.12  # the longest step over the shortest; calendar months pass


def _times(columns: Sequence[str]) -> Floats | None:
    """The dates or numbers in which the names of the columns differ, if they differ in no more."""
    for pattern, kind in ((_DATE, "datetime64[D]"), (_NUMBER, "float")):
        found = [match for name in columns if (match := re.fullmatch(pattern, name))]
        around = {(match[1], *match.groups()[2:]) for match in found}
        if len(found) == len(columns) and len(around) == 1:
            try:
                return np.array([match[2] for match in found], dtype=kind).astype(float)
            except ValueError:
                return None
    return None


def _spacing(term: RandomTerm) -> str | None:
    names, shown = term.columns, term.text
    if np.count_nonzero(term.values, axis=1).max() > 1:
        return (
            f"As in lme4, {shown} correlates its coefficients in their order, and these are not "
            f"one for each time. For a series write ar1(0 + factor(time) | {term.group})."
        )
    if (times := _times(names)) is None:
        return None
    steps = np.diff(times)
    if (steps > 0).any() and (steps < 0).any():
        j = int(np.argmax(steps * steps[0] < 0))
        return (
            f"The times of {shown} are out of order: {names[j + 1]} follows {names[j]}, and counts "
            "as its neighbour. Give the times as numbers, or put the factor's levels in order."
        )
    if np.abs(steps).max() > _EVEN * np.abs(steps).min():
        j = int(np.abs(steps).argmax())
        return (
            f"The times of {shown} are unevenly spaced. As in lme4, a time that no row has is left "
            f"out, so {names[j]} and {names[j + 1]} count as one step apart, like all neighbours."
        )
    return None


def structure_notes(design: Design) -> tuple[str, ...]:
    return tuple(_notes(design))


def _notes(design: Design) -> Iterator[str]:
    for term in (term for term in design.random if term.structured):
        if term.form.structure == "ar1" and (note := _spacing(term)):
            yield note
        if reached_effects(term) == design.n:
            yield (
                f"{term.text} has an effect for each row and counts as random, which flatters the "
                "conditional R² and every measure built on conditional fitted values."
            )
