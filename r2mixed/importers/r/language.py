"""R's calls as the trees of the formula layer, to be printed and expanded but never evaluated."""

from collections.abc import Collection

from r2mixed.formula.language.printing import deparse, label_text, title
from r2mixed.formula.language.syntax import Node
from r2mixed.reading.r.objects import NULL, RObject

_OPERATORS = frozenset("~ | || & && == != < > <= >= + - * / : ^ !".split())  # noqa: SIM905
_ALGEBRA = ("+", "-", "*", "/", ":", "^", "%in%", "(")
_SELECTIONS = {"$": "", "@": "", "[": "]", "[[": "]]"}
_RUNS = (("+", "-"), ("*", "/"), (":",))


def as_node(expression: RObject) -> Node:
    if expression.kind == "symbol":
        return Node("name", expression.value)
    if expression.kind != "call":
        return _constant(expression)
    function, *arguments = expression.items
    if function.kind == "symbol":
        name = function.value
    else:  # package::function
        name = "::".join(str(part.value) for part in function.items[1:] if part.kind == "symbol")
    children = tuple(map(as_node, arguments))
    if name == "(":
        return Node("brackets", "", children)
    if name in _SELECTIONS:  # such as d$x, which stands for a column
        inner = ", ".join(deparse(child).removeprefix("NULL") for child in children[1:])
        return Node("name", f"{title(children[0])}{name}{inner}{_SELECTIONS[name]}")
    if name in _OPERATORS or name.startswith("%"):
        return _operation(name, children)
    return Node("call", name, children, tuple(expression.names[1:]))


def as_text(expression: RObject) -> str:
    return deparse(as_node(expression))


def fixed_side(expression: RObject, variables: Collection[str]) -> RObject:
    """The right side of a formula with only what is built from the `variables` of its frame.

    A random term is never one of those, whatever it is wrapped in. As in lme4, an operator goes
    with its operand, so that `(1 | g) - 1` keeps the intercept. NULL if nothing is left.
    """
    if expression.kind != "call":
        return expression
    function, *arguments = expression.items
    if function.kind != "symbol" or function.value not in _ALGEBRA:
        return expression if as_text(expression) in variables else NULL
    kept = [side for argument in arguments if (side := fixed_side(argument, variables))]
    if len(kept) == len(arguments):
        return RObject("call", [function, *kept])
    return kept[0] if kept else NULL


def _operation(operator: str, children: tuple[Node, ...]) -> Node:
    if len(children) == 1:
        return Node("unary", operator, children)
    left = children[0]
    if any(operator in run and left.joins(*run) for run in _RUNS):
        return Node("chain", "", (*left.children, children[1]), (*left.tags, operator))
    return Node("chain", "", children, (operator,))


def _constant(value: RObject) -> Node:
    if value.kind == "text":
        parts = [Node("string", text) for text in value.strings]
    elif value.kind == "logical":
        parts = [Node("word", label_text(bool(x)) if x == x else "NA") for x in value.numbers.flat]
    else:
        parts = [Node("number", repr(float(x))) for x in value.numbers.flat]
    if len(parts) == 1:
        return parts[0]
    return Node("call", "c", tuple(parts), ("",) * len(parts)) if value else Node("word", "NULL")
