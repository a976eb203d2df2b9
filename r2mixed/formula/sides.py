"""The formulas beside the mean's: that of a zero part, and that of the dispersion."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from r2mixed.design import INTERCEPT, Design
from r2mixed.errors import DataError, FormulaError, ModelError
from r2mixed.families import ZERO, Binomial, Family, with_sides
from r2mixed.formula.coding import Coder, frozen
from r2mixed.formula.functions import checked_sides
from r2mixed.formula.groups import check_identified, random_terms
from r2mixed.formula.language.pasted import plain_text
from r2mixed.formula.language.printing import counted, deparse
from r2mixed.formula.language.terms import Layout, Terms, lay_out
from r2mixed.formula.rank import independent_columns
from r2mixed.formula.residual.checks import with_residual
from r2mixed.formula.specification import Specification
from r2mixed.formula.values import numbers
from r2mixed.reading.messages import listing
from r2mixed.residual import Residual, VarianceFunction

DISPERSION = "dispersion"
Formulas = Mapping[str, tuple[str, Layout]]  # the text and the layout of each, by its argument


def read_sides(given: Mapping[str, Any], main: Layout, columns: tuple[str, ...]) -> Formulas:
    """Those that add anything: as in glmmTMB, ~ 0 is no zero part and ~ 1 the usual dispersion."""
    found = {
        name: _read(name, text, main, columns) for name, text in given.items() if text is not None
    }
    idle = {ZERO: Terms((), False), DISPERSION: Terms((), True)}
    return {
        name: (text, layout)
        for name, (text, layout) in found.items()
        if layout.fixed != idle[name] or layout.bars or layout.offsets
    }


def _read(name: str, text: Any, main: Layout, columns: tuple[str, ...]) -> tuple[str, Layout]:
    wanted = f'Give {name} as a formula with no left side, such as "~ 1" or "~ x"'
    if not isinstance(text, str):
        raise FormulaError(f"{wanted}, not {text!r:.60}.")
    text = plain_text(text, columns).strip()
    right = text.removeprefix("~").strip()
    if not right or "~" in right.partition("`")[0]:
        raise FormulaError(f"{wanted}, not {text!r:.60}.")
    if right == ".":  # as in glmmTMB, the terms of the mean
        return "~ .", replace(main, offsets=(), bars=main.bars if name == ZERO else ())
    try:
        node = checked_sides(f"{name} ~ {right}", columns)[1]
        if any(part.kind == "name" and part.text == "." for part in node.walk()):
            raise FormulaError("A dot stands for the terms of the main formula, and only alone.")
        return f"~ {deparse(node)}", lay_out(node, ())
    except FormulaError as error:
        raise FormulaError(f"In the {name} formula: {error}") from None


def joined_layout(main: Layout, formulas: Formulas) -> Layout:
    """The main layout, with the variables of the others."""
    sides = tuple(layout for _, layout in formulas.values())
    variables = {k: node for each in (main, *sides) for k, node in each.variables.items()}
    return replace(main, variables=variables, sides=sides)


def code_side(design: Design, name: str, text: str, layout: Layout) -> Design:
    """The columns of one formula, from the variables that `design` holds."""
    made = design.specification
    assert isinstance(made, Specification)
    used = {label: made.values[label] for term in layout.fixed.terms for label in term}
    coder = Coder(layout.fixed, used, design.n)
    matrix = coder.matrix()
    fixed = coder.part(matrix, coder.independent(matrix))
    random, notes = random_terms(layout.bars, made.values, design.n, {layout.fixed: fixed})
    shifts = [numbers(made.values[label]) for label in layout.offsets]
    if fixed.aliased:
        notes.append(
            f"Dropped {counted(len(fixed.aliased), 'aliased column')} of the {name} formula, which "
            f"earlier columns determine: {listing(fixed.aliased, shown=20)}."
        )
    return Design(
        formula=text,
        response=name,
        y=np.zeros(design.n),
        fixed=fixed,
        random=random,
        rows=design.rows,
        offset=frozen(sum(shifts[1:], shifts[0])) if shifts else None,
        notes=tuple(notes),
        specification=replace(made, layout=layout, offset=False),
    )


def family_for(family: Family, sides: Mapping[str, object]) -> Family:
    """The family of a model with the formulas of these names."""
    return with_sides(family, ZERO in sides, DISPERSION in sides)


def attach_sides(design: Design, sides: Mapping[str, Design]) -> Design:
    """The design with its "zero" and "dispersion" formulas. Its family is from `family_for`."""
    if not sides:
        return design
    notes = (*design.notes, *(note for side in sides.values() for note in side.notes))
    design, named = replace(design, notes=tuple(dict.fromkeys(notes))), {}
    if spread := sides.get(DISPERSION):
        if spread.random:
            raise ModelError(
                "The dispersion formula takes fixed terms and offsets, not random terms."
            )
        if design.family.linear:
            return _with_variances(design, spread)
        if not spread.p and spread.offset is None:
            raise ModelError("The dispersion formula has no terms. For one dispersion write ~ 1.")
        named[design.family.extras[0].name] = spread
    if zero := sides.get(ZERO):
        named[ZERO] = replace(zero, family=Binomial("logit"), weights=design.weights)
    return replace(design, sides=named)


def check_sides(design: Design) -> None:
    """Refuse what the rows cannot estimate."""
    columns = design.p + sum(side.p for side in design.sides.values())
    if design.sides and columns >= design.n:
        raise ModelError(
            f"The formulas have {columns:,} coefficients in all, too many for "
            f"{counted(design.n, 'row')}. Is a number or an id being used as a factor?"
        )
    if not (zero := design.zero):
        return
    if design.family.has_trials and not design.several_trials:
        raise DataError(
            f"{design.response} is binary, so its zeros cannot be told from those of a zero part. "
            "Leave that out."
        )
    check_identified(zero.random, design.y, design.response, zero.family, ())


def _with_variances(design: Design, side: Design) -> Design:
    """In a linear model it is a product of nlme's varExp, and σ takes the intercept's place."""
    matrix = np.column_stack([np.ones(design.n), side.fixed.matrix])
    kept = independent_columns(matrix, None, lambda: np.zeros(side.p + 1))[1:]
    if kept.all():
        raise ModelError("The dispersion formula of a Gaussian model needs an intercept.")
    if INTERCEPT not in side.fixed.columns:  # the first level becomes the reference
        order = np.column_stack([matrix[:, :1], matrix[:, :0:-1]])
        kept = independent_columns(order, None, lambda: np.zeros(side.p + 1))[:0:-1]
    parts = [
        VarianceFunction("varExp", name, column, of_formula=True)
        for name, column, keep in zip(side.fixed.columns, matrix.T[1:], kept, strict=True)
        if keep
    ]
    if side.offset is not None:
        held = VarianceFunction("varExp", "offset", side.offset, values=(1.0,), fixed=(True,))
        parts.append(replace(held, of_formula=True))
    old = design.residual or Residual()
    text = "; ".join(filter(None, [old.text, f"dispersion {side.formula}"]))
    new = replace(old, text=text, variances=(*old.variances, *parts), dispersion=side.formula)
    checked = with_residual(design, new)
    return replace(checked, notes=tuple(dict.fromkeys(checked.notes)))
