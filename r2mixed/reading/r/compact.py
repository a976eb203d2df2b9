"""Vectors that R saves in a compact form (ALTREP), spelled out."""

import math

import numpy as np

from r2mixed import limits
from r2mixed.reading.r.objects import MISSING_DOUBLE, MISSING_INTEGER, RObject


def expand(about: RObject, state: RObject, attributes: dict[str, RObject]) -> RObject:
    """Of kind "absent", with the class as its value, if only running R could give the values."""
    form, package = (str(symbol.value) for symbol in about.items[:2])
    if package == "base" and form in ("compact_intseq", "compact_realseq"):
        count, start, step = state.numbers
        limits.check_limit(int(count), limits.MATRIX_CELLS, "elements in a vector of the R file")
        kind, dtype = ("integer", np.int32) if form == "compact_intseq" else ("double", float)
        return RObject(kind, (start + step * np.arange(int(count))).astype(dtype), attributes)
    if package == "base" and (form == "deferred_string" or form.startswith("wrap_")):
        inner, settings = state.items
        if form == "deferred_string" and inner.kind != "absent":
            return RObject("text", _as_character(inner, settings), attributes)
        return RObject(inner.kind, inner.value, attributes)
    return RObject("absent", f"{package}::{form}", attributes)


def number_text(value: float, digits: int = 15, penalty: int = 0) -> str:
    """A number as R spells it: to significant `digits`, in the narrower of the two notations.

    `penalty` is R's option scipen, which is added to the width of the scientific one.
    """
    if not math.isfinite(value):
        return "NaN" if math.isnan(value) else "Inf" if value > 0 else "-Inf"
    value += 0.0  # no negative zero
    mantissa, exponent = f"{value:.{digits - 1}e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(0, len(mantissa.partition(".")[2]) - int(exponent))
    fixed, scientific = f"{value:.{decimals}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific


def _as_character(numbers: RObject, scipen: RObject) -> list[str | None]:
    """as.character() of integers or doubles, under the options of the session that called it."""
    if numbers.kind == "integer":
        distinct, codes = np.unique(numbers.value, return_inverse=True)
        texts = [None if x == MISSING_INTEGER else str(x) for x in distinct.tolist()]
    else:
        bits, codes = np.unique(
            np.asarray(numbers.value, float).view(np.int64), return_inverse=True
        )
        penalty, mark = int(scipen.value[0]), "".join(scipen.attribute("OutDec").strings) or "."
        missing = np.isnan(bits.view(float)) & (bits & 0xFFFFFFFF == MISSING_DOUBLE)
        texts = [
            None if gone else number_text(x, penalty=penalty).replace(".", mark)
            for x, gone in zip(bits.view(float).tolist(), missing, strict=True)
        ]
    return [texts[code] for code in codes.tolist()]
