"""How a design was made from its table, and the same steps on new rows."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design, RandomTerm
from r2mixed.errors import DataError, ModelError, R2MixedError
from r2mixed.formula.coding import Coder, same_columns
from r2mixed.formula.evaluation import Codes, Memories, column_uses, evaluate
from r2mixed.formula.functions import check_calls
from r2mixed.formula.language.syntax import Node
from r2mixed.formula.language.terms import Bar, Layout
from r2mixed.formula.values import (
    Factor,
    Value,
    as_factor,
    cells,
    combine,
    from_column,
    missing,
    numbers,
)
from r2mixed.reading import select_columns
from r2mixed.reading.columns import find_column
from r2mixed.reading.genetic.ids import find_ids

_REFIT = "Fit its formula to its table with r2mixed, and predict from that fit."


@dataclass(frozen=True, eq=False)
class Specification:
    """A formula with all that it took from the table."""

    layout: Layout
    columns: Mapping[str, Value]  # on all rows; of a saved model, those that it holds
    values: Mapping[str, Value]  # each variable on the kept rows
    offset: Node | bool = False  # that beside the formula; True if only its values are known
    codes: Codes = field(default_factory=dict)
    others: tuple[str, ...] = ()  # the columns that `.` stands for
    foreign: Mapping[str, Value] = field(default_factory=dict)  # values that R could not compute
    # For a saved model: each variable with the constants that R wrote into it, and any others.
    saved: Mapping[str, tuple[Node, Memories]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class NewRows:
    """A design's parts on other rows. A row that lacks a value has NaN in what needs it."""

    fixed: Floats  # (m, p)
    offset: Floats  # (m,)
    random: tuple[tuple[Floats, Ints], ...]  # each term's values (m, k) and codes, -1 if unseen


def new_rows(design: Design, table: pd.DataFrame, random: bool = True) -> NewRows:
    """The design on the rows of `table`, with its own constants and levels throughout."""
    made, fixed = design.specification, design.fixed.recode
    if not isinstance(made, Specification) or not isinstance(fixed, Coder):
        raise ModelError(f"This imported model cannot be rebuilt on new rows. {_REFIT}")
    if made.offset is True:
        raise ModelError(
            "The offset was given as values, so it is not known for new rows. Fit the model with "
            "offset(...) in its formula."
        )
    if not len(table):
        raise DataError("The new table has no rows.")
    new = _NewTable(design, made, table)
    offset = sum((new.number(label) for label in made.layout.offsets), np.zeros(len(table)))
    if isinstance(made.offset, Node):
        offset = offset + numbers(new.evaluate(made.offset, _learn(design, made.offset), True))
    terms = design.random if random else ()
    return NewRows(new.matrix(fixed), offset, tuple(map(new.random, terms)))


class _NewTable:
    def __init__(self, design: Design, made: Specification, table: pd.DataFrame) -> None:
        self.design, self.made, self.table = design, made, table

    def evaluate(self, node: Node, memories: Memories, number: bool = False) -> Value:
        check_calls(node)
        uses = list(column_uses(node, self.made.columns, label=not number))
        values = {name for name, label in uses if not label}
        columns = {name: self._column(name, name not in values) for name, _ in uses}
        return evaluate(node, columns, self.made.codes, number, memories, replaying=True).value

    def _column(self, name: str, label: bool) -> Value:
        """A column of the kind that it had in the fit, with the levels that it had there."""
        old = self.made.columns.get(name)
        if old is not None:  # numerals and dates are read as before, but a new id may be a word
            label = isinstance(old, Factor) or (label and _has_words(find_column(self.table, name)))
        frame, _ = select_columns(self.table, [name] * (not label), [name])
        new = from_column(frame[name])
        if not isinstance(old, Factor):
            return new
        labels = as_factor(new).trimmed()
        by_code = {code: text for text, code in self.made.codes.get(name, {}).items()}
        if by_code and not isinstance(new, Factor) and not set(labels.names) <= set(old.names):
            if not set(labels.levels) <= by_code.keys():
                return new
            labels = replace(labels, levels=labels.levels.map(by_code))
        return labels.among(old)

    def variable(self, label: str, as_label: bool = False) -> Value:
        old = self.made.values.get(label)
        node, memories = self.design.derive(_recipe, label)
        if node.kind == "name" and not as_label and isinstance(old, np.ndarray):
            return self.evaluate(node, memories, number=True)
        return self.evaluate(node, memories)

    def number(self, label: str) -> Floats:
        return numbers(self.variable(label))

    def matrix(self, coder: Coder) -> Floats:
        labels = dict.fromkeys(label for term in coder.terms.terms for label in term)
        return coder.on({label: self.variable(label) for label in labels}, len(self.table))

    def random(self, term: RandomTerm) -> tuple[Floats, Ints]:
        bar, coder = self.design.derive(_origin, term)
        parts = [as_factor(self.variable(label, as_label=True)) for label in bar.group.parts]
        group = parts[0] if len(parts) == 1 else combine(parts, ":")
        known, wanted = Factor(term.codes, term.levels).names, group.names
        if term.kernel:  # lines are matched without the spaces round their names
            known, wanted = ([name.strip() for name in names] for names in (known, wanted))
        places = {name: place for place, name in enumerate(known)}
        found = (
            find_ids(wanted, known) if term.has_pedigree else [places.get(n, -1) for n in wanted]
        )
        codes = np.array([*found, -1])[group.codes]
        return np.where(missing(group)[:, None], np.nan, self.matrix(coder)), codes


def _has_words(column: pd.Series[Any]) -> bool:
    return column.dtype.kind == "O" and any(
        isinstance(cell, str) and re.search("[^\\W\\d]", cell) for cell in column.unique()
    )


def _learn(design: Design, node: Node) -> Memories:
    """What the calls within an expression found in the fit's table."""
    made = design.specification
    assert isinstance(made, Specification)
    memories: Memories = {}
    if not made.saved:
        evaluate(node, made.columns, made.codes, memories=memories)
    return memories


def _recipe(design: Design, label: str) -> tuple[Node, Memories]:
    """How to compute a variable on new rows."""
    made = design.specification
    assert isinstance(made, Specification)
    node = made.layout.variables[label]
    if not made.saved:
        return node, _learn(design, node)
    # R keeps constants only for an outermost call. The rest can be found again if the model holds
    # the columns, and lost no row that mattered.
    memories: Memories = {}
    try:
        check_calls(node)
        again = evaluate(node, made.columns, {}, memories=memories).value
        if same_columns(*(cells(v).reshape(design.n, -1) for v in (again, made.values[label]))):
            return node, memories
    except (R2MixedError, KeyError):
        pass
    return made.saved.get(label, (node, {}))


def _origin(design: Design, term: RandomTerm) -> tuple[Bar, Coder]:
    """The part of the formula, and the coding of it, that gave a random term."""
    made = design.specification
    assert isinstance(made, Specification)
    for bar in made.layout.bars:
        for coder in _codings(bar, made.values, design.n) if bar.group.name == term.group else ():
            matrix, names = coder.matrix(), coder.names()
            kept = np.isin(names, term.columns)
            if same_columns(matrix[:, kept], term.values):
                return bar, replace(coder, kept=kept)
    raise ModelError(
        f"The random term of {term.group} cannot be rebuilt from the formula. {_REFIT}"
    )


def _codings(bar: Bar, values: Mapping[str, Value], rows: int) -> Iterator[Coder]:
    if {label for term in bar.terms.terms for label in term} <= values.keys():
        yield Coder(bar.terms, values, rows)
        # In lme4 the argument `contrasts` does not reach the random terms.
        plain = {k: replace(v, contrast=None) for k, v in values.items() if isinstance(v, Factor)}
        yield Coder(bar.terms, {**values, **plain}, rows)
