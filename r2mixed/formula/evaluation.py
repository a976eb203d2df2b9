"""The value of an expression on all rows of a table."""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import or_

import numpy as np

from r2mixed.arrays import Bools
from r2mixed.errors import FormulaError
from r2mixed.formula.functions import FOREIGN, FUNCTIONS, match_arguments, operators, remembers
from r2mixed.formula.printing import deparse, title
from r2mixed.formula.syntax import Node
from r2mixed.formula.values import (
    Basis,
    Constants,
    Logical,
    Memory,
    Unsuitable,
    Value,
    cells,
    from_text,
    missing,
    numbers,
)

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


def evaluate(node: Node, columns: Mapping[str, Value]) -> Variable:
    """An expression that gives a value for each row."""
    evaluator = _Evaluator(columns)
    with np.errstate(all="ignore"):
        value = evaluator.value(node)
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
    def __init__(self, columns: Mapping[str, Value]) -> None:
        self.columns = columns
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
        if node.kind in ("number", "word"):
            return np.array(float(node.text.rstrip("L")))
        if node.kind == "brackets":
            return self.value(node.children[0])
        try:
            return self._call(node) if node.kind == "call" else self._operate(node)
        except Unsuitable as problem:
            raise FormulaError(f"Cannot compute {deparse(node)}: {problem}.") from None

    def _operate(self, node: Node) -> Value:
        left = self.value(node.children[0])
        if node.kind == "unary":
            return operators.unary(node.text, left)
        for operator, child in zip(node.tags, node.children[1:], strict=True):
            right = self.value(child)
            left = self._watch(operators.binary(operator, left, right), [left, right])
        return left

    def _call(self, node: Node) -> Value:
        loose, named = match_arguments(node)
        earlier, arguments = self.undefined, []
        gaps: list[Bools | np.bool_] = []
        for child in node.children:
            self.undefined = np.False_
            arguments.append(self.value(child))
            gaps.append(self.undefined)
        if node.calls("ifelse"):  # a branch that is not taken may well be undefined
            test = numbers(arguments[named["test"]])
            gaps[named["yes"]] = gaps[named["yes"]] & (np.abs(test) > 0)
            gaps[named["no"]] = gaps[named["no"]] & (test == 0)
        self.undefined = reduce(or_, gaps, earlier)
        self.foreign |= node.function in FOREIGN
        memory = Memory()
        result = FUNCTIONS[node.function](
            *(arguments[position] for position in loose),
            **{name: arguments[position] for name, position in named.items()},
            **({"memory": memory} if remembers(node.function) else {}),
        )
        self.notes += [f"{deparse(node)} {note}." for note in memory.notes]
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


def _bound_names(call: Node) -> tuple[str, ...]:
    """The column names of `cbind(...)`: those given, those of plain columns, or else numbers."""
    names = tuple(
        tag or (child.text if child.kind == "name" and not child.table else "")
        for tag, child in zip(call.tags, call.children, strict=True)
    )
    return names if any(names) else tuple(str(place + 1) for place in range(len(names)))
