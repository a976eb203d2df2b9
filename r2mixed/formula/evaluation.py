"""The value of an expression on all rows of a table."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from r2mixed.arrays import Bools
from r2mixed.errors import DataError, FormulaError
from r2mixed.formula.functions import (
    FOREIGN,
    FUNCTIONS,
    match_arguments,
    operators,
    remembers,
)
from r2mixed.formula.language.pasted import contrast_kind
from r2mixed.formula.language.printing import deparse, label_text, title
from r2mixed.formula.language.syntax import Node
from r2mixed.formula.values import (
    Basis,
    Constants,
    Contrast,
    Factor,
    Logical,
    Memory,
    Unsuitable,
    Value,
    cells,
    from_text,
    missing,
    numbers,
)
from r2mixed.reading.messages import listing, quoted

Codes = Mapping[str, Mapping[str, float]]  # for each column with value labels, their codes
Memories = dict[Node, dict[str, Any]]  # what each call has learnt
_WORDS = {"TRUE": 1.0, "FALSE": 0.0, "NA": math.nan}
# A column of the same name comes first, as in R.
_PYTHON: dict[str, Value] = {
    "True": Logical(np.array(1.0)),
    "False": Logical(np.array(0.0)),
    **{
        f"{module}.{name}": np.array(getattr(np, name))
        for module in ("np", "numpy")
        for name in ("pi", "e", "inf", "nan")
    },
}
_DEFAULTS: dict[str, Value] = {
    **_PYTHON,
    "T": Logical(np.array(1.0)),
    "F": Logical(np.array(0.0)),
    "pi": np.array(math.pi),
}
_TAKE_LABELS = (
    *("factor", "as.factor", "ordered", "as.ordered", "as.character", "droplevels"),
    *("interaction", "paste", "paste0", "dummy", "relevel", "C"),
)


@dataclass(frozen=True, eq=False)
class Variable:
    """An evaluated expression."""

    name: str
    value: Value
    sources: Mapping[str, Value]  # the columns that it reads
    undefined: Bools | np.bool_ = np.False_  # rows where a step had no answer, as in log(-1)
    notes: tuple[str, ...] = ()
    foreign: bool = False  # R could not compute it from the same text and columns


def column_uses(node: Node, available: Collection[str], label: bool) -> Iterator[tuple[str, bool]]:
    """Each column that an expression reads, and whether only as a label."""
    if node.kind == "name":
        if node.text in available or node.text not in _DEFAULTS or node.table:
            yield node.text, label
        return
    matches_text = node.joins("==", "!=", "%in%") and any(
        part.kind == "string" for part in node.children[-1].walk()
    )
    for position, child in enumerate(node.children):
        grouping = node.calls("ave") and position > 0
        as_label = matches_text or grouping or node.calls(*_TAKE_LABELS)
        yield from column_uses(child, available, as_label)


def evaluate(
    node: Node,
    columns: Mapping[str, Value],
    codes: Codes,
    number: bool = False,
    memories: Memories | None = None,
    replaying: bool = False,
) -> Variable:
    """An expression that gives a value for each row; a `number` if it is a labelled column.

    What its calls learn goes into `memories`, or when `replaying` comes from there.
    """
    evaluator = _Evaluator(columns, codes, {} if memories is None else memories, replaying)
    with np.errstate(all="ignore"):
        value = evaluator.number(node) if number else evaluator.value(node)
    if isinstance(value, Constants) or not cells(value).ndim:
        if node.kind == "name":
            raise FormulaError(f"The data have no column called {node.text!r}.")
        raise FormulaError(f"{deparse(node)} does not give a value for each row. Use a column.")
    return Variable(
        title(node),
        value,
        evaluator.sources,
        evaluator.undefined,
        tuple(evaluator.notes),
        evaluator.foreign,
    )


class _Evaluator:
    def __init__(
        self, columns: Mapping[str, Value], codes: Codes, memories: Memories, replaying: bool
    ) -> None:
        self.columns = columns
        self.codes = codes
        self.memories = memories
        self.replaying = replaying
        self.sources: dict[str, Value] = {}
        self.undefined: Bools | np.bool_ = np.False_
        self.notes: list[str] = []
        self.foreign = False

    def value(self, node: Node) -> Value:
        if node.kind == "name":
            if node.text not in self.columns:
                self.foreign |= node.text in _PYTHON
                return _DEFAULTS[node.text]
            return self.sources.setdefault(node.text, self.columns[node.text])
        if node.kind == "string":
            return from_text(np.array(0), [node.text])
        if node.kind == "word" and node.text in _WORDS:
            return Logical(np.array(_WORDS[node.text]))
        if node.kind == "word" and node.text != "Inf":
            if not (kind := contrast_kind(node.text)):
                raise FormulaError(f"A formula cannot use {node.text}.")
            return Contrast(kind=kind, numbered="contr." in node.text)
        if node.kind in ("number", "word"):
            return np.array(float(node.text.rstrip("L")))
        if node.kind == "brackets":
            return self.value(node.children[0])
        try:
            return self._call(node) if node.kind == "call" else self._operate(node)
        except Unsuitable as problem:
            raise FormulaError(f"Cannot compute {deparse(node)}: {problem}.") from None

    def number(self, node: Node) -> Value:
        """The value, but the codes in place of a column with value labels."""
        value, column = self.value(node), _core(node)
        if not isinstance(value, Factor) or column.kind != "name" or column.text not in self.codes:
            return value
        codes = self.codes[column.text]
        if unseen := [name for name in value.names if name not in codes]:
            raise DataError(f"{column.text} had no code for the label {quoted(unseen)} in the fit.")
        pairs = [f"{label_text(codes[name])} = {name}" for name in value.trimmed().names]
        self.notes.append(
            f"Used the codes of {column.text} as numbers: {listing(pairs, shown=12)}."
        )
        self.foreign = True
        return np.array([*(codes[name] for name in value.names), np.nan])[value.codes]

    def _operand(self, node: Node, position: int) -> Value:
        child = node.children[position]
        column = _core(child)
        if (
            column.kind == "name"
            and column.text in self.codes
            and not self._as_label(node, position)
        ):
            return self.number(child)
        value = self.value(child)
        counts = node.calls("as.numeric", "as.double", "as.integer") and child.kind == "name"
        if counts and isinstance(value, Factor) and not value.text and not value.ordered:
            pairs = [f"{place} = {name}" for place, name in enumerate(value.names, 1)]
            self.notes.append(f"{deparse(node)} numbers the levels in order: {listing(pairs)}.")
        return value

    def _as_label(self, node: Node, position: int) -> bool:
        """Whether this operand, which has both labels and codes, stands for its labels."""
        if node.kind == "call":
            grouping = node.calls("ave") and position > 0
            return grouping or node.calls(*_TAKE_LABELS, "I", "is.na", "c", "drop", "as.vector")
        other, labels = node.children[position - 1], self.codes[_core(node.children[position]).text]
        if not node.joins("==", "!=", "%in%"):
            return node.joins(":") or (other.kind == "string" and node.joins("<", ">", "<=", ">="))
        return isinstance(self.columns.get(_core(other).text), Factor) or any(
            part.kind == "string" or (part.kind == "number" and deparse(part) in labels)
            for part in other.walk()
        )

    def _operate(self, node: Node) -> Value:
        left = self._operand(node, 0)
        if node.kind == "unary":
            return operators.unary(node.text, left)
        for position, operator in enumerate(node.tags, 1):
            right = self._operand(node, position)
            left = self._watch(operators.binary(operator, left, right), [left, right])
        return left

    def _call(self, node: Node) -> Value:
        loose, named = match_arguments(node)
        earlier, arguments = self.undefined, []
        gaps: list[Bools | np.bool_] = []
        for position in range(len(node.children)):
            self.undefined = np.False_
            arguments.append(self._operand(node, position))
            gaps.append(self.undefined)
        if node.calls("ifelse"):  # a branch that is not taken may well be undefined
            test = numbers(arguments[named["test"]])
            gaps[named["yes"]] = gaps[named["yes"]] & (np.abs(test) > 0)
            gaps[named["no"]] = gaps[named["no"]] & (test == 0)
        self.undefined = reduce(or_, gaps, earlier)
        self.foreign |= node.function in FOREIGN
        memory = Memory(self.memories.get(node, {}) if self.replaying else {}, self.replaying)
        result = FUNCTIONS[node.function](
            *(arguments[position] for position in loose),
            **{name: arguments[position] for name, position in named.items()},
            **({"memory": memory} if remembers(node.function) else {}),
        )
        if memory.learnt:
            self.memories[node] = memory.learnt
        self.notes += [f"{deparse(node)} {note}." for note in memory.notes]
        if node.calls("cbind") and isinstance(result, Contrast) and any(node.tags):
            return replace(result, names=node.tags)
        if node.calls("cbind") and isinstance(result, Basis):
            return Basis(result.matrix, _bound_names(node))
        return result if node.calls("ave", "cut") else self._watch(result, arguments)

    def _watch(self, result: Value, inputs: list[Value]) -> Value:
        """Record the rows where known inputs gave NaN, which must not pass for missing data."""
        if isinstance(result, np.ndarray) and (fresh := np.isnan(result)).any():
            for value in inputs:
                if not isinstance(value, Constants):
                    fresh = fresh & ~missing(value)
            self.undefined = self.undefined | fresh
        return result


def _core(node: Node) -> Node:
    """An expression without brackets or I() round it."""
    return _core(node.children[0]) if node.kind == "brackets" or node.calls("I") else node


def _bound_names(call: Node) -> tuple[str, ...]:
    """The column names of `cbind(...)`: those given, those of plain columns, or else numbers."""
    names = tuple(
        tag or (child.text if child.kind == "name" and not child.table else "")
        for tag, child in zip(call.tags, call.children, strict=True)
    )
    return names if any(names) else tuple(str(place + 1) for place in range(len(names)))
