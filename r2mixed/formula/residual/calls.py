"""The text of `residual=` as calls with matched arguments. It is parsed, and never run."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

from r2mixed.errors import FormulaError
from r2mixed.formula.functions import check_calls
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.syntax import Node, parse_arguments
from r2mixed.residual import COEFFICIENTS, SPATIAL, TITLES

_USUAL = ("value", "form", "fixed")
_SIGNATURES = {
    **dict.fromkeys((*TITLES, *COEFFICIENTS), _USUAL),
    **dict.fromkeys(SPATIAL, ("value", "form", "nugget", "metric", "fixed")),
    "corARMA": ("value", "form", "p", "q", "fixed"),
    "varConstPower": ("const", "power", "form", "fixed"),
    "varFixed": ("value",),
}
_EXAMPLE = '"corAR1(form = ~ time | id) + varIdent(form = ~ 1 | sex)"'
_FLAGS = {"TRUE": True, "T": True, "True": True, "FALSE": False, "F": False, "False": False}


@dataclass(frozen=True)
class Call:
    """One structure, with the two sides of its form."""

    kind: str
    arguments: Mapping[str, Node]
    covariates: tuple[Node, ...]
    groups: tuple[Node, ...]
    fitted: Node | None  # the covariate, if it is `fitted(.)`

    def refuse(self, problem: str) -> FormulaError:
        return FormulaError(f"In {self.kind}(), {problem}.")

    def flag(self, name: str) -> bool:
        node = self.arguments.get(name)
        if node and (node.kind not in ("word", "name") or node.text not in _FLAGS):
            raise self.refuse(f"{name} must be TRUE or FALSE, not {deparse(node)}")
        return bool(node and _FLAGS[node.text])

    def numbers(self, node: Node | None) -> list[tuple[str, float]]:
        """The numbers of `0.5`, `c(1, 2)` or `list(a = 1)`, each with any name."""
        if node is None:
            return []
        if node.calls("c", "list"):
            pairs = zip(node.tags, node.children, strict=True)
            return [(tag or own, x) for tag, child in pairs for own, x in self.numbers(child)]
        return [("", self._number(node))]

    def _number(self, node: Node) -> float:
        node = node.bare
        if node.kind == "unary" and node.text in ("+", "-"):
            return self._number(node.children[0]) * (-1 if node.text == "-" else 1)
        if node.joins("/") and len(node.children) == 2 and self._number(node.children[1]):
            return self._number(node.children[0]) / self._number(node.children[1])
        if node.kind != "number" or not float(node.text.rstrip("L")) < 1e300:
            raise self.refuse(f"a number is needed in place of {deparse(node)}")
        return float(node.text.rstrip("L"))


def parse_residual(text: object, columns: Collection[str]) -> tuple[Call, ...]:
    """Structures are joined by `+` or `*`, by `varComb`, or as arguments of `lme` would be."""
    if not isinstance(text, str) or not text.strip():
        raise FormulaError(f"Give residual as text in nlme's words, such as {_EXAMPLE}.")
    calls = tuple(_calls(parse_arguments(text, columns)))
    if len(kinds := [call.kind for call in calls if call.kind in TITLES]) > 1:
        raise FormulaError(f"A model can have one correlation, and has {' and '.join(kinds)}.")
    return calls


def _is_form(node: Node) -> bool:
    return node.kind == "unary" and node.text == "~"


def _calls(node: Node) -> Iterator[Call]:
    node = node.bare
    if node.joins("+", "*") or node.calls("", "varComb"):
        for child in node.children:
            yield from _calls(child)
    elif _is_form(node):  # as in lme's weights = ~ v
        yield _call("varFixed", {"form": node})
    elif node.kind in ("call", "name") and node.function in _SIGNATURES:
        yield _call(node.function, _matched(node))
    else:
        name = node.function if node.kind == "call" else deparse(node)
        raise FormulaError(
            f"{name[:60]} is not a residual structure. Choose from "
            f"{', '.join(_SIGNATURES)}, as in {_EXAMPLE}."
        )


def _matched(node: Node) -> dict[str, Node]:
    """By name, by the start of a name, then by position. A formula is the form wherever it is."""
    names, found, loose = _SIGNATURES[node.function], {}, []
    problem = FormulaError(
        f"Cannot match the arguments of {deparse(node)}. {node.function}() takes "
        f"{', '.join(names)}."
    )
    for tag, child in zip(node.tags, node.children, strict=True):
        matches = [tag] if tag in names else [name for name in names if name.startswith(tag)]
        if _is_form(child) and (not tag or node.function == "varFixed"):
            matches = ["form"]
        elif not tag:
            loose.append(child)
            continue
        if len(matches) != 1 or matches[0] in found:
            raise problem
        found[matches[0]] = child
    rest = [name for name in names if name not in found]
    if len(loose) > len(rest):
        raise problem
    found |= dict(zip(rest, loose, strict=False))
    return {name: c for name, c in found.items() if deparse(c) not in ("NULL", "numeric(0)")}


def _split(node: Node, *operators: str) -> list[Node]:
    if not node.bare.joins(*operators):
        return [node.bare]
    return [part for child in node.bare.children for part in _split(child, *operators)]


def _call(kind: str, arguments: dict[str, Node]) -> Call:
    form, takes_mean = arguments.get("form"), kind in ("varPower", "varExp", "varConstPower")
    if form and not _is_form(form):
        raise FormulaError(f"The form of {kind}() starts with ~, as in form = ~ time | id.")
    left, *right = _split(form.children[0], "|") if form else [Node("number", "1")]
    if len(right) > 1:
        raise FormulaError(f"The form of {kind}() can have one |. Nested groups are written a/b.")
    groups = tuple(part for side in right for part in _split(side, "*", "/", ":"))
    fitted = left if left.calls("fitted") else None
    if takes_mean and not form:
        fitted = Node("call", "fitted", (Node("name", "."),), ("",))
    ignored = fitted or kind in ("varIdent", "corCompSymm")
    covariates = _split(left, "+") if kind in SPATIAL else [left]
    covariates = [node for node in covariates if node.kind != "number" and not ignored]
    call = Call(kind, arguments, tuple(covariates), groups, fitted if takes_mean else None)
    for node in (*covariates, *groups):
        if any(part.calls("fitted", "resid", "residuals") for part in node.walk()):
            raise call.refuse(f"only fitted(.) itself can stand for the fit, not {deparse(node)}")
        check_calls(node)
    if fitted and not takes_mean and kind != "varIdent":
        raise call.refuse("the covariate must come from the data, and cannot be fitted(.)")
    if (takes_mean or kind == "varFixed") and not (covariates or fitted):
        raise call.refuse("the form needs a covariate, as in ~ dose")
    return call
