"""A model as R source that holds only listed functions, quoted names and constants."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace

from r2mixed.design import UNSTRUCTURED, Design
from r2mixed.formula.functions import checked_sides
from r2mixed.formula.language.pasted import SYNONYMS
from r2mixed.formula.language.printing import deparse
from r2mixed.formula.language.structures import is_wrapped, unwrap
from r2mixed.formula.language.syntax import Node, branch
from r2mixed.formula.language.terms import expand_groups, is_plain_group
from r2mixed.formula.specification import Specification
from r2mixed.formula.values import Value, from_column, spread


@dataclass(frozen=True, eq=False)
class RModel:
    """What R needs to build a design afresh."""

    source: str
    columns: dict[str, Value]  # on all rows
    renamed: tuple[str, ...]  # the variables that go by another name there
    sides: dict[str, str]  # the right side of any zero and dispersion formula, by glmmTMB's name


def r_source(formula: str) -> str:
    """A formula for R. It runs there only if all its functions are R's."""
    return _source(*checked_sides(formula))


def r_model(design: Design) -> RModel:
    """A variable that R could not compute as we do is handed over as a column."""
    made = design.specification
    assert isinstance(made, Specification)
    assert design.frame is not None and design.positions is not None
    columns = {str(name): from_column(column) for name, column in design.frame.items()}
    names = {label: f".r2mixed_{number}" for number, label in enumerate(made.foreign, 1)}
    for label, value in made.foreign.items():
        columns[names[label]] = spread(value, design.positions, len(design.frame))
    left, right = checked_sides(design.formula)
    if deparse(left) in names:
        left = _swapped(left, names, made)
    source = _source(left, _swapped(right, names, made) if names else right)
    respelt = [
        label
        for label, node in made.layout.variables.items()
        if any(
            part.table or (part.kind == "call" and part.text in SYNONYMS) for part in node.walk()
        )
    ]
    sides = {name: _side(text, names, made) for name, text in _side_formulas(design).items()}
    return RModel(source, columns, (*names, *respelt), sides)


def _side_formulas(design: Design) -> dict[str, str]:
    spread = design.dispersion.formula if design.dispersion else ""
    texts = {
        "ziformula": design.zero.formula if design.zero else "",
        "dispformula": design.residual.dispersion if design.residual else spread,
    }
    return {name: text for name, text in texts.items() if text}


def _side(text: str, names: Mapping[str, str], made: Specification) -> str:
    left, right = checked_sides(f"y {text}")
    if names and right != Node("name", "."):
        right = _swapped(right, names, made)
    return _source(left, right).partition("~ ")[2]


def _swapped(node: Node, names: Mapping[str, str], made: Specification) -> Node:
    if name := names.get(deparse(node)):
        column = Node("name", name)
        return branch("call", "offset", [column], [""]) if node.calls("offset") else column
    if node == Node("name", "."):  # R would take the added columns too
        each = [_swapped(Node("name", other), names, made) for other in made.others if other != "."]
        return branch("brackets", "", [branch("chain", "", each, ["+"] * (len(each) - 1))])
    if deparse(node) in made.layout.variables:
        return node
    return replace(node, children=tuple(_swapped(child, names, made) for child in node.children))


def _is_random(node: Node) -> bool:
    return node.bare.joins("|", "||") or is_wrapped(node.bare)


def _for_lme4(node: Node) -> list[Node]:
    """The terms that stand for one in lme4's spelling.

    Its releases expand only some groupings: `a*b` from 2.0, and `a/b` not beside `hom`.
    """
    if not _is_random(node):
        if node.bare.joins("+", "-") and node.kind == "brackets":
            return [replace(node, children=tuple(_for_lme4(node.children[0])))]
        if not node.joins("+", "-"):
            return [node]
        pairs = zip(("+", *node.tags), node.children, strict=True)
        tags, terms = zip(*((t, new) for t, old in pairs for new in _for_lme4(old)), strict=True)
        return [replace(node, tags=tags[1:], children=terms)]
    bar, form = unwrap(node.bare)
    columns, group = bar.children
    nested = set(group.bare.tags) == {"/"} and all(map(is_plain_group, group.bare.children))
    groups = [group] if nested and form == UNSTRUCTURED else expand_groups(group)
    if form == UNSTRUCTURED:
        return [branch("brackets", "", [replace(bar, children=(columns, g))]) for g in groups]
    # Given ||, lme4 would drop diag(), and leave a factor's levels correlated.
    bars = [branch("chain", "", [columns, g], ["|"]) for g in groups]
    equal = Node("word", str(form.homogeneous).upper())
    return [branch("call", form.structure, [each, equal], ["", "hom"]) for each in bars]


def _source(left: Node, right: Node) -> str:
    terms = _for_lme4(right)
    right = branch("chain", "", terms, ["+"] * (len(terms) - 1)) if terms[1:] else terms[0]
    # lme4 loses the sign of a subtraction that only random terms precede, as in (1 | g) - 1.
    guarded = "-" in right.tags and _is_random(right.children[0])
    return f"{deparse(left, exact=True)} ~ {'1 + ' * guarded}{deparse(right, exact=True)}"
