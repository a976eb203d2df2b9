"""The design of a model from R that keeps no matrices, built again from its formula and table."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.design import RESIDUAL, Design
from r2mixed.errors import DataError, R2MixedError
from r2mixed.families import Family
from r2mixed.formula import build_design
from r2mixed.formula.evaluation import column_uses, evaluate
from r2mixed.formula.functions import check_calls, checked_sides
from r2mixed.formula.language.printing import counted, label_text
from r2mixed.formula.language.terms import lay_out
from r2mixed.formula.specification import Specification
from r2mixed.formula.values import Factor, Logical, Unsuitable, as_factor, from_column, numbers
from r2mixed.importers.r.language import as_node, as_text
from r2mixed.reading import select_columns
from r2mixed.reading.columns import find_column
from r2mixed.reading.r.frames import stored_contrasts
from r2mixed.reading.r.objects import RObject

S = TypeVar("S")
T = TypeVar("T")
OTHER_CODING = (
    "The model does not record how some of its columns were coded, so the coefficients differ "
    "from R's. The fit is the same."
)


def first_that_works(attempt: Callable[[S], T], choices: Iterable[S]) -> T:
    """If none does, the first refusal is raised."""
    refusals = []
    for choice in choices:
        try:
            return attempt(choice)
        except R2MixedError as refusal:
            refusals.append(refusal)
    raise refusals[0]


@dataclass(frozen=True, eq=False)
class Record:
    """What a model keeps of its rows, by which its design is recognised."""

    model: RObject  # with `call`, `terms`, `contrasts` and any `na.action` and `xlevels`
    labels: list[str]  # the names of its rows
    y: Floats  # on those of them that have weight; none if it was not kept
    coefficients: Mapping[str, float]
    predictor: Floats  # Xβ, likewise

    def codes_alike(self, design: Design) -> bool:
        own, names = self.coefficients, design.fixed.columns
        beta = np.array([own[name] for name in (names if set(names) == set(own) else own)])
        if len(beta) != design.p:
            return False
        sizes = np.abs(design.fixed.matrix) @ np.abs(beta)
        return _close(design.fixed.matrix @ beta, self.predictor, sizes)


def _close(ours: Floats, theirs: Floats, sizes: Floats) -> bool:
    return ours.shape == theirs.shape and bool(np.abs(ours - theirs).max() <= 1e-7 * sizes.max())


def designs(
    record: Record, table: pd.DataFrame, formula: str, family: Family, **options: Any
) -> Iterator[Design]:
    """Those that have the model's response, the likeliest first. `options` are `build_design`'s.

    They differ in the contrasts of text and logical columns, which nlme does not record.
    """
    columns = tuple(map(str, table.columns))
    layout = lay_out(checked_sides(formula)[1], columns)
    table, stored = _with_factors(record, table, layout.predictors)
    omitted = len(record.model["na.action"].numbers)
    notes = (f"R dropped {counted(omitted, 'row')} with missing values.",) * bool(omitted)

    def build(rows: pd.DataFrame, contrasts: Mapping[str, Any] = stored) -> Design:
        if len(rows) == len(record.labels):
            rows = rows.set_axis(row_index(record.labels))
            found = build_design(
                formula, rows, family=family, contrasts=contrasts, known=[RESIDUAL], **options
            )
            if not len(record.y) or _close(found.y, record.y, np.abs(record.y)):
                return replace(found, notes=(*notes, *found.notes))
        raise DataError(
            f"This is not the table to which the model was fitted: its {len(table):,} rows do not "
            f"give the model's {len(record.labels):,} responses, in their order."
        )

    names = [*checked_sides(formula), *map(as_node, _forms(record.model["modelStruct"]))]
    used = {part.text for node in names for part in node.walk() if part.kind == "name"}
    choices = _selections(record, table, [name for name in columns if name in used])
    rows, first = first_that_works(lambda rows: (rows, build(rows)), choices)
    if record.codes_alike(first):
        yield first
    assert isinstance(first.specification, Specification)
    values = {k: first.specification.values[k] for k in layout.predictors if k not in stored}
    free = [k for k, value in values.items() if isinstance(value, Factor | Logical)]
    free = [label for label in free if not as_factor(values[label]).ordered]
    for kind in ("sum", "helmert", "SAS") if free else ():
        if record.codes_alike(other := build(rows, stored | dict.fromkeys(free, kind))):
            yield other
    if not record.codes_alike(first):
        yield replace(first, notes=(*first.notes, OTHER_CODING))


def row_index(labels: Sequence[str]) -> "pd.Index[Any]":
    numbered = all(label.isdecimal() and str(int(label)) == label for label in labels)
    return pd.Index(list(map(int, labels)) if numbered else labels)


def _forms(structure: RObject) -> Iterator[RObject]:
    """The formulas within nlme's `modelStruct`."""
    if (formula := structure.attribute("formula")).kind == "call":
        yield formula
    for item in structure.items:
        yield from _forms(item)


def _selections(record: Record, table: pd.DataFrame, used: list[str]) -> Iterator[pd.DataFrame]:
    """The rows that the model may have used: by name, by number, or as its call chose them."""
    if table.index.is_unique and not isinstance(table.index, pd.RangeIndex):
        places = table.index.astype(str).get_indexer(pd.Index(record.labels))
        if places.min() >= 0:
            yield table.iloc[places]
    index = row_index(record.labels)
    if index.dtype.kind == "i" and 0 < index.min() <= index.max() <= len(table):
        yield table.iloc[index - 1]
    yield table
    complete = table[used].notna().all(axis=1).to_numpy()
    yield table[complete]
    if subset := record.model["call"]["subset"]:
        try:
            check_calls(node := as_node(subset))
            names = [name for name, _ in column_uses(node, table.columns, False)]
            frame = select_columns(table, names, [])[0]
            chosen = evaluate(node, {name: from_column(frame[name]) for name in names}, {}).value
            yield table[complete & (numbers(chosen) == 1)]
        except (R2MixedError, Unsuitable):
            return


def _with_factors(
    record: Record, table: pd.DataFrame, predictors: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table with the model's factors and levels, which a text file loses, and contrasts."""
    model, contrasts, changed = record.model, {}, {}
    variables = model["terms"].attribute("variables").items[1:]
    classes = model["terms"].attribute("dataClasses")
    kinds = dict(zip(classes.names, classes.strings, strict=True))
    labels = dict(zip(classes.names, map(as_text, variables), strict=False))
    for name in dict.fromkeys([*kinds, *model["contrasts"].names]):
        label = labels.get(name) or as_text(RObject("symbol", name))
        stored = stored_contrasts(model["contrasts"][name])
        if label not in predictors or not (stored or kinds[name] == "character"):
            continue
        named = model["contrasts"][name].attribute("dimnames").items[:1]
        levels = model["xlevels"][name].strings or (named[0].strings if named else [])
        if "matrix" in stored:
            contrasts[label] = pd.DataFrame(
                stored["matrix"], levels or None, stored["names"] or None
            )
        elif stored and stored["kind"] != "contr.treatment":
            contrasts[label] = stored["kind"]
        if name in table.columns and kinds.get(name) != "logical":
            own = as_factor(from_column(select_columns(table, [], [name])[0][name]))
            if not stored:  # R's locale sorted the levels, and the coefficients show how
                levels = _as_named(label, own.names, list(record.coefficients))
            cells = find_column(table, name).astype(object).map(label_text, na_action="ignore")
            changed[name] = pd.Categorical(cells, levels or own.names, kinds.get(name) == "ordered")
    return table.assign(**changed), contrasts


def _as_named(label: str, levels: list[str], columns: list[str]) -> list[str]:
    parts = list(dict.fromkeys(part for column in columns for part in column.split(":")))
    places = {part: place for place, part in enumerate(parts)}
    return sorted(levels, key=lambda level: places.get(label + level, -1))
