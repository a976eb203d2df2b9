"""R's term algebra, and lme4's expansion of the bar terms."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import or_

from r2mixed import limits
from r2mixed.design import UNSTRUCTURED, Form
from r2mixed.errors import FormulaError
from r2mixed.formula.language.printing import deparse, title
from r2mixed.formula.language.structures import is_wrapped, unwrap
from r2mixed.formula.language.syntax import Node, branch

Term = tuple[str, ...]  # the labels of its variables, in their order of first appearance
_ALGEBRA = ("+", "-", "*", "/", ":", "^", "%in%")
_PRODUCTS = 400  # pairs of terms multiplied in a whole formula, per term of the limit


@dataclass(frozen=True)
class Terms:
    """The terms of one model matrix, in R's order."""

    terms: tuple[Term, ...]
    intercept: bool


@dataclass(frozen=True)
class Group:
    """A grouping factor: the combinations of one or more variables."""

    name: str
    parts: tuple[str, ...]


@dataclass(frozen=True)
class Bar:
    """One random term. `split` marks those that come from `||`."""

    terms: Terms
    group: Group
    split: bool = False
    form: Form = UNSTRUCTURED


@dataclass(frozen=True)
class Layout:
    """What the right side of a formula asks for. Variables go by R's labels."""

    fixed: Terms
    bars: tuple[Bar, ...]
    offsets: tuple[str, ...]
    variables: dict[str, Node]  # also those only subtracted: R drops their missing rows too
    sides: tuple[Layout, ...] = ()  # further formulas, whose variables are among these

    @property
    def predictors(self) -> list[str]:
        """The variables of the fixed terms and the random slopes."""
        layouts = (self, *self.sides)
        parts = [part for each in layouts for part in (each.fixed, *(b.terms for b in each.bars))]
        return list(dict.fromkeys(label for part in parts for term in part.terms for label in term))


def lay_out(right: Node, others: Sequence[str]) -> Layout:
    """Expand the right side of a formula, in which `.` stands for the columns `others`."""
    # lme4 reads all of `x + 1 | g` as one random term, which is never what was meant.
    if right.joins("|", "||") and re.search(r"\| |\+ [01]$", deparse(right.children[0])):
        raise FormulaError(
            f"Put each random term in brackets, as in x + (1 | group); got {deparse(right)}."
        )
    algebra = _Algebra(others)
    fixed = algebra.expand(right)
    variables = dict(algebra.variables)
    bars = []
    for node in algebra.bars:
        bars += _expand_bar(node, variables)
        limits.check_limit(len(bars), limits.FORMULA_TERMS, "random terms")
    return Layout(fixed, tuple(bars), tuple(algebra.offsets), variables)


def _expand_bar(node: Node, variables: dict[str, Node]) -> list[Bar]:
    """The terms that `||` and `/` stand for. Adds their variables to `variables`."""
    node, form = unwrap(node)
    shown = form.wrap(deparse(node))
    algebra = _Algebra(())
    terms = algebra.expand(node.children[0])
    if len(node.children) > 2 or algebra.bars:
        raise FormulaError(f"{shown} has more than one bar. Write nested groups as (1 | a/b).")
    if algebra.offsets:
        raise FormulaError(f"An offset cannot be part of {shown}. Add it to the fixed terms.")
    if not terms.terms and not terms.intercept:
        raise FormulaError(f"{shown} has neither an intercept nor a slope. Remove it.")
    what = f"random coefficients for each level of {title(node.children[1])}"
    limits.check_limit(len(terms.terms) + terms.intercept, limits.RANDOM_COLUMNS, what)
    variables.update(algebra.variables)
    groups = [
        Group(title(group), tuple(_group_parts(group, variables)))
        for group in expand_groups(node.children[1])
    ]
    if node.tags == ("|",) or form != UNSTRUCTURED:
        return [Bar(terms, group, form=form) for group in groups]
    pieces = [Terms((), True)] * terms.intercept + [Terms((term,), False) for term in terms.terms]
    return [Bar(piece, group, split=True) for piece in pieces for group in groups]


def is_plain_group(node: Node) -> bool:
    """Whether a grouping is one factor, or an interaction of some."""
    if node.bare.joins(":"):
        return all(map(is_plain_group, node.bare.children))
    return not node.bare.joins("+", "-", *_ALGEBRA)


def expand_groups(node: Node) -> list[Node]:
    """`a/b/c` as `c:(b:a)`, `b:a` and `a`; `a*b` and the like as their terms."""
    if is_plain_group(node):
        return [node]
    outer, *inner = node.bare.children
    if set(node.bare.tags) != {"/"} or not all(map(is_plain_group, inner)):
        return _crossed_groups(node)
    if not (is_plain_group(outer) or outer.bare.joins("/")):
        return _crossed_groups(node)
    groups = expand_groups(outer)
    for child in inner:
        within = branch("brackets", "", groups[:1]) if groups[0].kind == "chain" else groups[0]
        groups.insert(0, branch("chain", "", [child, within], [":"]))
    return groups


def _crossed_groups(node: Node) -> list[Node]:
    """Where there is any nesting, lme4 2 reverses the terms and the factors in each."""
    algebra = _Algebra(())
    terms, step = algebra.expand(node), -1 if any("/" in n.tags for n in node.walk()) else 1
    if algebra.bars or algebra.offsets or not terms.terms or not terms.intercept:
        raise _not_a_group(node)
    groups = [[algebra.variables[label] for label in term[::step]] for term in terms.terms[::step]]
    return [branch("chain", "", g, [":"] * (len(g) - 1)) if g[1:] else g[0] for g in groups]


def _not_a_group(node: Node) -> FormulaError:
    return FormulaError(
        f"Cannot group by {deparse(node)}. After the bar write a column, a:b, a/b or a*b."
    )


def _group_parts(node: Node, variables: dict[str, Node]) -> list[str]:
    node = node.bare
    if node.joins(":"):
        return [part for child in node.children for part in _group_parts(child, variables)]
    if node.kind not in ("name", "call"):
        raise _not_a_group(node)
    variables[deparse(node)] = node
    return [deparse(node)]


class _Algebra:
    """Expands an expression into terms, each a bit mask over the variables met so far."""

    def __init__(self, others: Sequence[str]) -> None:
        self.others = others
        self.variables: dict[str, Node] = {}
        self.bars: list[Node] = []
        self.offsets: list[str] = []
        self._bits: dict[str, int] = {}
        self._intercept = True
        self._products = 0

    def expand(self, node: Node) -> Terms:
        masks = sorted(self._encode(node, True), key=int.bit_count)
        labels = list(self._bits)
        return Terms(tuple(_members(mask, labels) for mask in masks), self._intercept)

    def _encode(self, node: Node, adding: bool) -> list[int]:
        if node.kind == "brackets":
            return self._encode(node.children[0], adding)
        if node.joins("|", "||") or node.calls("offset") or is_wrapped(node):
            self._set_aside(node, adding)
            return []
        if node.kind == "unary" and node.text != "!":
            masks = self._encode(node.children[0], adding == (node.text == "+"))
            return masks if node.text == "+" else []
        if node.joins("+", "-"):
            return self._sum(node, adding)
        if node.joins(*_ALGEBRA):
            return self._product(node, adding)
        if node.kind == "number" and deparse(node) in ("0", "1"):
            self._intercept = adding == (deparse(node) == "1")
            return []
        if node.kind in ("number", "string", "word"):
            raise FormulaError(
                f"{deparse(node)} is not a term. Put arithmetic inside I(), as in I(2 * x), "
                "and an unusual column name in backticks."
            )
        if node == Node("name", "."):
            if not self.others:
                raise FormulaError("There are no columns for '.' to stand for here. Name them.")
            return [self._variable(Node("name", name)) for name in self.others]
        return [self._variable(node)]

    def _variable(self, node: Node) -> int:
        label = deparse(node)
        self.variables[label] = node
        _check_count(len(self.variables))
        return self._bits.setdefault(label, 1 << len(self._bits))

    def _set_aside(self, node: Node, adding: bool) -> None:
        label = deparse(node)
        if not adding:
            raise FormulaError(f"{label} cannot be subtracted. Leave it out, or add it with +.")
        if not node.calls("offset"):
            self.bars.append(node)
        elif label not in self.offsets:
            self.offsets.append(label)
            self.variables[label] = node

    def _sum(self, node: Node, adding: bool) -> list[int]:
        masks: dict[int, None] = {}
        for operator, child in zip(("+", *node.tags), node.children, strict=True):
            for mask in self._encode(child, adding == (operator == "+")):
                if operator == "+":
                    masks[mask] = None
                else:
                    masks.pop(mask, None)
            _check_count(len(masks))
        return list(masks)

    def _product(self, node: Node, adding: bool) -> list[int]:
        left = self._factor(node, node.children[0], adding)
        for operator, child in zip(node.tags, node.children[1:], strict=True):
            if operator == "^":
                return self._power(left, child)
            right = self._factor(node, child, adding)
            if operator == ":":
                left = self._cross(left, right)
            elif operator == "*":
                left = _distinct([*left, *right, *self._cross(left, right)])
            elif operator == "/":
                left = _distinct([*left, *self._cross([reduce(or_, left)], right)])
            else:
                left = self._cross(left, [reduce(or_, right)])
        return left

    def _factor(self, product: Node, node: Node, adding: bool) -> list[int]:
        """The terms of one operand of a product, which must be ordinary ones."""
        bars, offsets = len(self.bars), len(self.offsets)
        masks = self._encode(node, adding)
        if len(self.bars) > bars:
            slopes = [deparse(child) for child in product.children if child is not node]
            slope = next((text for text in slopes if "|" not in text), "x")
            group = deparse(unwrap(self.bars[bars])[0].children[-1])
            raise FormulaError(
                f"A random term can only be added, not used in {deparse(product)}. "
                f"For a slope that varies between groups write {slope} + ({slope} | {group})."
            )
        if len(self.offsets) > offsets or not masks:
            raise FormulaError(
                f"{deparse(node)} cannot be part of the interaction {deparse(product)}. "
                "Add it with +, or put arithmetic inside I()."
            )
        return masks

    def _power(self, base: list[int], exponent: Node) -> list[int]:
        power = float(exponent.text.rstrip("L")) if exponent.kind == "number" else 0.0
        if power < 1 or not power.is_integer():
            raise FormulaError(
                f"Terms cannot be raised to the power {deparse(exponent)}: ^ gives interactions "
                "up to a whole order. For a power of a number write I(x^0.5)."
            )
        masks = base
        for _ in range(int(power) - 1):
            masks, before = self._cross(base, masks), masks
            if masks == before:
                break
        return masks

    def _cross(self, left: list[int], right: list[int]) -> list[int]:
        masks: dict[int, None] = {}
        for mask in left:
            masks.update(dict.fromkeys(mask | other for other in right))
            _check_count(len(masks))
            self._products += len(right)
            limits.check_limit(
                self._products, _PRODUCTS * limits.FORMULA_TERMS, "products of terms to expand"
            )
        return list(masks)


def _distinct(masks: Iterable[int]) -> list[int]:
    unique = list(dict.fromkeys(masks))
    _check_count(len(unique))
    return unique


def _check_count(count: int) -> None:
    limits.check_limit(
        count, limits.FORMULA_TERMS, "terms in the expanded formula", "Ask for fewer interactions."
    )


def _members(mask: int, labels: list[str]) -> Term:
    members = []
    while mask:
        members.append(labels[(mask & -mask).bit_length() - 1])
        mask &= mask - 1
    return tuple(members)
