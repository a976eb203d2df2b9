"""A fitted corStruct and varFunc, as the text of `residual=` (Pinheiro and Bates 2000, chapter 5).

nlme keeps each parameter on an unconstrained scale, and the text has them as it prints them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from r2mixed.arrays import Floats
from r2mixed.errors import ModelError
from r2mixed.formula.language.pasted import quote
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.syntax import Node
from r2mixed.importers.r.language import as_node
from r2mixed.reading.r.objects import RObject
from r2mixed.residual import COEFFICIENTS, SPATIAL, TITLES


@dataclass(frozen=True)
class Part:
    kind: str
    settings: tuple[str, ...]  # the arguments that say which model it is
    estimates: tuple[str, ...] = ()  # and those that hold its estimates

    def text(self, estimates: bool) -> str:
        return f"{self.kind}({', '.join(self.estimates * estimates + self.settings)})"


def read_parts(model: RObject) -> list[Part]:
    structure = model["modelStruct"]
    serial = [_correlation(structure["corStruct"])] if structure["corStruct"] else []
    return [*serial, *(_variance(each, model) for each in functions(structure["varStruct"]))]


def functions(variance: RObject) -> Iterator[RObject]:
    """The factors of a variance, without those that nlme found to be constant."""
    if "varComb" in variance.classes:
        for item in variance.items:
            yield from functions(item)
    elif variance and (variance.classes[0] != "varIdent" or variance.attribute("groupNames")):
        yield variance


def _unknown(kind: str, known: Sequence[str]) -> ModelError:
    return ModelError(
        f"This model has residuals of the class {kind}, which is not supported. The classes are "
        f"{', '.join(known)}."
    )


def _vector(values: Floats, names: Sequence[str] = ()) -> str:
    tags = [quote(name, '"') + " = " for name in names] or [""] * len(values)
    cells = [f"{tag}{value!r}" for tag, value in zip(tags, values.tolist(), strict=True)]
    return cells[0] if len(cells) == 1 and not names else f"c({', '.join(cells)})"


def _sides(structure: RObject) -> tuple[Node, str]:
    """The covariate of its form, and the bar with the groups."""
    side = as_node(structure.attribute("formula").items[-1])
    return (side.children[0], f" | {deparse(side.children[1])}") if side.joins("|") else (side, "")


def _correlation(structure: RObject) -> Part:
    kind, settings = structure.classes[0], []
    covariate, groups = _sides(structure)
    if kind not in (*TITLES, "corNatural"):
        raise _unknown(kind, list(TITLES))
    values = f"value = {_vector(_natural(kind, structure))}"
    if kind == "corARMA":
        settings = [f"{name} = {structure.attribute(name).numbers[0]:g}" for name in "pq"]
        if settings == ["p = 1", "q = 0"]:  # what corAR1 becomes where times have gaps
            kind, settings = "corAR1", []
        times = structure.attribute("covariate")
        if any((each.numbers % 1).any() for each in times.items or [times]):
            covariate = Node("call", "as.integer", (covariate,), ("",))  # as nlme does, silently
    if kind in SPATIAL:
        metric = structure.attribute("metric").strings[0]
        settings = ["nugget = TRUE"] * bool(structure.attribute("nugget").numbers[0])
        settings += ["metric = " + quote(metric, '"')] * (metric != "euclidean")
    kind, form = kind.replace("Natural", "Symm"), f"form = ~ {deparse(covariate)}{groups}"
    if structure.attribute("fixed").numbers.any():
        return Part(kind, (values, form, *settings, "fixed = TRUE"))
    return Part(kind, (form, *settings), (values,))


def _natural(kind: str, structure: RObject) -> Floats:
    free = structure.numbers
    if kind in SPATIAL:
        least = structure.attribute("minD").numbers[0] if kind in ("corLin", "corSpher") else 0
        return np.append(least + np.exp(free[0]), expit(free[1:]))
    if kind in ("corCAR1", "corCompSymm"):
        least = structure.attribute("inf").numbers.sum()
        return np.asarray(least + (1 - least) * expit(free))
    if kind == "corSymm":  # the rows of its Cholesky factor, in spherical coordinates
        size = int(structure.attribute("maxCov").numbers[0])
        angles = np.zeros((size, size))
        angles[np.tril_indices(size, -1)] = np.pi * expit(free)
        lower = np.cos(angles)
        lower[:, 1:] *= np.sin(angles).cumprod(axis=1)[:, :-1]
        return np.asarray((lower @ lower.T)[np.triu_indices(size, 1)])
    values = np.tanh(free / 2)
    if kind == "corARMA":  # these are the partial autocorrelations of each polynomial
        polynomials = np.split(values, structure.attribute("p").numbers.astype(int))
        for each, sign in zip(polynomials, (-1, 1), strict=True):
            for j in range(1, len(each)):
                each[:j] += sign * each[j] * each[j - 1 :: -1]
    return values


def _variance(function: RObject, model: RObject) -> Part:
    kind = function.classes[0]
    if kind not in COEFFICIENTS:
        raise _unknown(kind, [*COEFFICIENTS, "varComb"])
    covariate, groups = _sides(function)
    levels = model["dims"]["Q"].numbers.sum()
    if covariate.calls("fitted") and deparse(covariate.children[-1]) == f"{levels:g}":
        covariate = replace(covariate, children=covariate.children[:1], tags=("",))
    form = f"form = ~ {deparse(covariate)}{groups}"
    if kind == "varFixed":
        return Part(kind, (f"~ {deparse(covariate)}",))
    held = np.atleast_2d(function.attribute("whichFix").numbers).astype(bool)
    strata = function.attribute("groupNames").strings[kind == "varIdent" :]
    if kind == "varConstPower":
        strata = function.attribute("whichFix").attribute("dimnames").items[1].strings
    names, starts, fixed = np.array(strata * bool(groups), dtype=object), [], []
    arguments = function.names if function.items else ["value"]
    for name, item, mask in zip(arguments, function.items or [function], held, strict=True):
        free, given = item.numbers, item.attribute("fixed").numbers
        if kind == "varIdent" or name == "const":
            free, given = np.exp(free), np.exp(given)
        if not mask.all():
            starts.append(f"{name} = {_vector(free, list(names[~mask]) if groups else ())}")
        if mask.any():
            cells = _vector(given, list(names[mask]) if groups else ())
            fixed.append(cells if name == "value" else f"{name} = {cells}")
    shown = f"list({', '.join(fixed)})" if function.items else "".join(fixed)
    return Part(kind, (form, *[f"fixed = {shown}"] * bool(fixed)), tuple(starts))
