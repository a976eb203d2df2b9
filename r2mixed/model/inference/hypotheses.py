"""Type III hypotheses, as SAS defines them and lmerTest computes them.

Give every factor an indicator for each level. A term's hypothesis is made of the estimable
functions of that redundant model that involve only the term and those that contain it, and that
are orthogonal to the hypotheses of the latter. With no empty cell it compares unweighted means
over the other factors, at zero of the numeric variables. It does not depend on the contrasts.
"""

from dataclasses import dataclass, replace

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.design import Design, FixedPart, FixedTerm, Reweighted
from r2mixed.engine import Basis, orthonormal, reweighed
from r2mixed.formula.coding import Coder
from r2mixed.formula.language.terms import Terms
from r2mixed.formula.values import Factor

_ROUNDING = 1e-8  # of a column's size


@dataclass(frozen=True, eq=False)
class Hypotheses:
    """For each fixed term, L (q, p) on the design's columns; no rows if it cannot be tested."""

    contrasts: list[Floats]
    notes: list[str]


def _contains(outer: FixedTerm, inner: FixedTerm) -> bool:
    """Whether `outer` is `inner` crossed with further factors."""
    further = set(outer.variables) - set(inner.variables)
    return set(inner.variables) < set(outer.variables) and further <= set(outer.factors)


def _contained(fixed: FixedPart) -> list[str]:
    return [t.label for t in fixed.terms if any(_contains(outer, t) for outer in fixed.terms)]


def _above_nested(fixed: FixedPart) -> list[str]:
    """The terms with a factor nested in them, as `a` in `a/b` and `x` in `x + x:b`."""
    present = {frozenset(term.variables) for term in fixed.terms}
    return [
        term.label
        for term in fixed.terms
        if any(
            _contains(outer, term) and frozenset(outer.variables) - {variable} not in present
            for outer in fixed.terms
            for variable in term.variables
        )
    ]


def type_three(design: Design) -> Hypotheses:
    fixed, notes = design.fixed, []
    own = [np.eye(design.p)[list(term.columns)] for term in fixed.terms]
    if len(fixed.terms) == 1:
        # lmerTest takes a lone term's sequential contrasts. They give the same F as its columns,
        # but slightly other degrees of freedom.
        basis = orthonormal(fixed.matrix, None)
        if isinstance(design, Reweighted):
            basis = reweighed(basis, np.sign(design.unit_weights))
        own = [own[0] @ (basis.root / basis.root.diagonal(0, -2, -1)[..., None])]
    elif isinstance(fixed.recode, Coder) and fixed.recode.complete:
        own = _from_variables(fixed, fixed.recode)
        if above := _above_nested(fixed):
            notes.append(
                f"The type III test of {', '.join(above)} averages over the factor nested in it; "
                "lmerTest 3.1 tests it at that factor's first level."
            )
    elif contained := _contained(fixed):
        own = [c[:0] if t.label in contained else c for t, c in zip(fixed.terms, own, strict=True)]
        lack = "a contrast is left out" if fixed.recode else "only the model's matrix is known"
        notes.append(
            f"There is no type III test of {', '.join(contained)}: it needs the factors of the "
            f"interactions, and {lack}."
        )
    if fixed.aliased and fixed.terms:
        notes.append(
            "Columns were dropped as aliased or empty, so each test is of what can be estimated of "
            "its term, and may depend on the order of the terms and levels."
        )
    return Hypotheses(own, notes)


def _from_variables(fixed: FixedPart, coder: Coder) -> list[Floats]:
    plain = {
        name: replace(value, ordered=False, contrast=None) if isinstance(value, Factor) else value
        for name, value in coder.variables.items()
    }
    coder = Coder(coder.terms, plain, coder.rows)
    matrix = coder.matrix()
    same = np.array_equal(matrix, fixed.matrix)
    kept = np.ones(matrix.shape[1], dtype=bool) if same else coder.independent(matrix)
    treatment = coder.part(matrix, kept)
    contrasts = np.eye(len(treatment.columns))
    if same and not _contained(treatment):
        return [contrasts[list(term.columns)] for term in treatment.terms]
    basis = orthonormal(treatment.matrix, None)
    if _contained(treatment):
        contrasts = _orthogonal_functions(treatment, basis, coder)
    if not same:
        contrasts = contrasts @ _coefficients(basis, fixed.matrix)
    return [contrasts[list(term.columns)] for term in treatment.terms]


def _coefficients(basis: Basis, columns: Floats) -> Floats:
    """(p, c): `columns` (n, c) as sums of those of the basis. What rounding adds is set to zero."""
    inner = basis.values @ columns / len(columns)
    coefficients = basis.inverse @ inner
    sizes = np.abs(coefficients) * np.linalg.norm(basis.root, axis=0)[:, None]
    return np.where(sizes > _ROUNDING * np.linalg.norm(inner, axis=0), coefficients, 0)


def _orthogonal_functions(treatment: FixedPart, basis: Basis, coder: Coder) -> Floats:
    """(p, p): for each column of the treatment coding, its row of the hypotheses."""
    p = len(treatment.columns)
    # A row for each redundant column, those of the treatment coding first.
    rows = [np.eye(p)]
    for term in treatment.terms:
        full = Coder(Terms((term.variables,), False), coder.variables, coder.rows)
        matrix = full.matrix()
        names = full.part(matrix, np.ones(matrix.shape[1], dtype=bool)).columns
        present = {treatment.columns[j] for j in term.columns}
        rows.append(_coefficients(basis, matrix[:, [name not in present for name in names]]).T)
    functions = np.concatenate(rows)
    for term in sorted(treatment.terms, key=lambda term: -len(term.variables)):
        above = [j for outer in treatment.terms if _contains(outer, term) for j in outer.columns]
        if above and term.columns:
            outer, inner = functions[:, above], functions[:, term.columns]
            functions[:, term.columns] -= outer @ np.linalg.solve(outer.T @ outer, outer.T @ inner)
    return functions[:p].T
