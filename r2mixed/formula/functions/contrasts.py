"""The contrasts of factors: R's and patsy's names for them, and the columns that they give."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.formula.functions import factors
from r2mixed.formula.functions.bases import check_size, contrast_matrix
from r2mixed.formula.language.pasted import contrast_kind
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.values import (
    Constants,
    Contrast,
    Factor,
    Memory,
    Unsuitable,
    Value,
    constant_numbers,
    constants,
    flag,
    whole,
)
from r2mixed.reading.messages import quoted

_ORDERED_LEVELS = 95  # R has no polynomial contrasts for more


def named(name: str) -> Contrast:
    if not (kind := contrast_kind(name)):
        raise Unsuitable(
            f"there are no contrasts {name!r}; choose treatment, sum, helmert, sdif, poly or SAS"
        )
    return Contrast(kind=kind)


def coding(contrast: Contrast, levels: Sequence[str]) -> tuple[Floats, list[str]]:
    """(levels, columns) and the endings of the columns' names."""
    count = len(levels)
    numbers = [str(place + 1) for place in range(count)]
    names = numbers if contrast.numbered else list(levels)
    check_size(count, count - 1)
    if contrast.matrix is not None:
        matrix, endings = contrast.matrix, list(contrast.names or numbers)
        if len(matrix) != count:
            raise Unsuitable(f"the matrix has {len(matrix)} rows for the levels {quoted(levels)}")
        endings = endings[: matrix.shape[1]]
    elif contrast.kind in ("treatment", "SAS"):
        base = count - 1 if contrast.kind == "SAS" else _baseline(contrast, levels)
        matrix, endings = np.delete(np.eye(count), base, axis=1), names[:base] + names[base + 1 :]
    elif contrast.kind == "poly":
        advice = "Write factor(x, ordered = FALSE)."
        limits.check_limit(count, _ORDERED_LEVELS, "levels in an ordered factor", advice)
        matrix = contrast_matrix("poly", count)
        endings = [".L", ".Q", ".C", *(f"^{degree}" for degree in numbers[3:])][: count - 1]
    else:
        steps = [f"{later}-{earlier}" for earlier, later in pairwise(names)]
        matrix = contrast_matrix(contrast.kind, count)
        endings = steps if contrast.kind == "sdif" else numbers[:-1]
    return matrix[:, : contrast.width], endings[: contrast.width]


def _baseline(contrast: Contrast, levels: Sequence[str]) -> int:
    """R counts a number as a position from 1. To patsy it is a level, or a position from 0."""
    base = contrast.base
    if base is None:
        return 0
    if (isinstance(base, str) or not contrast.numbered) and label_text(base) in levels:
        return levels.index(label_text(base))
    places = range(1, len(levels) + 1) if contrast.numbered else range(-len(levels), len(levels))
    if base not in places:
        raise Unsuitable(f"the baseline {label_text(base)} is not one of {quoted(levels)}")
    return (int(base) - contrast.numbered) % len(levels)


def _with_base(contrast: Contrast, base: Value | None, in_r: bool) -> Contrast:
    if base is None:
        return contrast
    if contrast.kind != "treatment" or len(given := constants(base)) != 1:
        raise Unsuitable("a baseline is one level, and belongs to treatment contrasts")
    return replace(contrast, base=given[0], numbered=in_r and not isinstance(given[0], str))


def coded(
    object: Value,
    contrast: Value | None = None,
    how_many: Value | None = None,
    *,
    base: Value | None = None,
    levels: Value | None = None,
    memory: Memory,
) -> Factor:
    """R's and patsy's `C()`."""
    x = (
        factors.to_factor(object)
        if levels is None
        else factors.factor(object, levels, memory=memory)
    )
    if memory.replaying or (contrast is None and how_many is None and base is None):
        return replace(x, contrast=None)
    if contrast is None:
        found = Contrast(kind="poly" if x.ordered else "treatment")
    elif isinstance(contrast, Contrast):
        found = contrast
    elif isinstance(contrast, Constants):
        found = Contrast(matrix=constant_numbers(contrast)[:, None])
    else:
        found = named("".join(factors.texts(contrast)))
    width = len(x.levels) - 1 if how_many is None else whole(how_many, "how.many")
    found = replace(_with_base(found, base, in_r=True), width=width)
    if found.matrix is not None:
        found = _filled(found, coding(found, x.names)[0], width)
    return replace(x, contrast=found)


def _filled(contrast: Contrast, matrix: Floats, width: int) -> Contrast:
    """As in R, too few columns are made up with ones that are orthogonal to them."""
    given = matrix.shape[1]
    if given >= width:
        return contrast
    spanned = np.column_stack([np.ones(len(matrix)), matrix])
    if np.linalg.matrix_rank(spanned) <= given:
        raise Unsuitable("its contrasts depend on each other, or on the intercept")
    rest = np.linalg.qr(spanned, mode="complete")[0][:, given + 1 :]
    names = contrast.names + ("",) * rest.shape[1] if contrast.names else ()
    return replace(contrast, matrix=np.column_stack([matrix, rest]), names=names)


def in_r(kind: str) -> Callable[..., Contrast]:
    """`contr.<kind>`: a matrix if it is given the number of levels, which formulaic leaves out."""

    def make(n: Value | None = None, base: Value | None = None) -> Contrast:
        if isinstance(n, Factor) and base is None:  # formulaic's contr.treatment("b")
            n, base = None, n
        found = _with_base(Contrast(kind=kind), base, in_r=True)
        if n is None:
            return found
        count = whole(n, "the number of levels", 2)
        check_size(count, count - 1)
        matrix, names = coding(found, [str(place + 1) for place in range(count)])
        return Contrast(matrix=matrix, names=() if kind in ("sum", "helmert") else tuple(names))

    return make


def treatment(reference: Value | None = None) -> Contrast:
    return _with_base(Contrast(kind="treatment"), reference, in_r=False)


def matrix(
    data: Value, nrow: Value | None = None, ncol: Value | None = None, byrow: Value | None = None
) -> Contrast:
    cells = constant_numbers(data)
    rows = -1 if nrow is None else whole(nrow, "nrow")
    columns = whole(ncol, "ncol") if ncol is not None else 1 if nrow is None else -1
    try:
        return Contrast(matrix=cells.reshape((rows, columns), order="C" if flag(byrow) else "F"))
    except ValueError:
        raise Unsuitable(f"its {len(cells)} numbers do not fill that shape") from None
