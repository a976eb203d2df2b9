"""Random terms inside `us()`, `diag()`, `cs()` or `ar1()`, and glmmTMB's names for them."""

from dataclasses import replace

from r2mixed.design import FORMS, UNSTRUCTURED, Form
from r2mixed.errors import FormulaError
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.syntax import Node

_UNSUPPORTED = ("toep", "homtoep", "ou", "exp", "gau", "mat", "rr", "propto", "equalto")
_TRUTH = {"TRUE": True, "T": True, "FALSE": False, "F": False}


def is_wrapped(node: Node) -> bool:
    """Whether this is a call that gives a random term a structure."""
    barred = any(child.bare.joins("|", "||") for child in node.children)
    return node.calls(*FORMS) or (barred and node.calls(*_UNSUPPORTED))


def as_diag(node: Node) -> Node:
    """With diag() for each ||, as glmmTMB reads it, and lme4 under one of its options."""
    if node.joins("||"):
        return Node("call", "diag", (replace(node, tags=("|",)),), ("",))
    inner = tuple(map(as_diag, node.children))
    unwrapped = node.kind == "brackets" and node.children[0].joins("||")
    return inner[0] if unwrapped else replace(node, children=inner)


def unwrap(node: Node) -> tuple[Node, Form]:
    """The bar of a random term, and its form."""
    if node.kind != "call":
        return node, UNSTRUCTURED
    name, shown = node.function, deparse(node)
    if name not in FORMS:
        raise FormulaError(
            f"The covariance structure of {shown} is not supported. Use one of {', '.join(FORMS)}."
        )
    given = {tag: child.bare for tag, child in zip(node.tags, node.children, strict=True)}
    repeated = len(given) < len(node.children)
    if repeated or given.keys() - {"hom"} != {""} or not given[""].joins("|", "||"):
        option = "" if name == "us" else ", and then perhaps hom = TRUE or hom = FALSE"
        raise FormulaError(
            f"Cannot read {shown}. {name}() takes one random term, as in "
            f"{name}(0 + factor(time) | group){option}."
        )
    bar, form = given[""], FORMS[name]
    if "hom" in given:
        equal = _TRUTH.get(deparse(given["hom"]))
        if equal is None:
            raise FormulaError(f"In {shown}, hom must be TRUE or FALSE.")
        if equal != form.homogeneous and (name != form.structure or name == "us"):
            raise FormulaError(
                f"{name}() has {'un' * equal}equal variances, against the hom of {shown}. "
                "Only diag(), cs() and ar1() take either."
            )
        form = replace(form, homogeneous=equal)
    if bar.joins("||") and form not in (UNSTRUCTURED, FORMS["diag"]):
        raise FormulaError(f"|| would split {shown} and undo its structure. Write a single bar.")
    return bar, form
