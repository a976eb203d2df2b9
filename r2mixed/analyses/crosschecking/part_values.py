"""Our counterparts of the tables of the partR2 package."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from r2mixed.analyses.crosschecking import conventions as known
from r2mixed.analyses.crosschecking import nakagawa, predictions
from r2mixed.analyses.crosschecking.verdicts import Check, judge, measure_tolerance
from r2mixed.analyses.parts import inclusive, removal
from r2mixed.analyses.parts.conventions import full_model, variances
from r2mixed.design import Design
from r2mixed.model.batch import FitBatch

_TABLES = {"R2": "part R²", "IR2": "inclusive R²", "SC": "structure coef.", "BW": "beta weight"}


def removable_terms(design: Design) -> list[str]:
    """The fixed terms that partR2 will remove: those that have no random slope."""
    slopes = {column for term in design.random for column in term.columns}
    names = design.fixed.columns
    return [t.label for t in design.fixed.terms if not slopes & {names[j] for j in t.columns}]


def check(fits: FitBatch, source: str, name: str, theirs: float, met: list[str]) -> Iterator[Check]:
    """The row for a number named like `marginal/R2/Days`, if it has a counterpart."""
    kind, table, row = [*name.split("/", 2), "", ""][:3]
    if kind not in ("marginal", "conditional") or table not in _TABLES:
        return
    full = full_model(fits)
    ours = _ours(full, kind == "conditional", table, row)
    if ours is None:
        return
    predict = partial(_predict, full, kind == "conditional", table, row)
    relevant = [text for text in met if text != known.LONE_SLOPE or "R2" in table]
    verdict, cause = judge(ours, theirs, measure_tolerance(fits), relevant, predict)
    quantity = f"{kind} {_TABLES[table]}" if "R2" in table else _TABLES[table]
    yield Check(source, f"{quantity}: {row}", ours, theirs, verdict, cause)


def _kept(design: Design, row: str) -> removal.Labels | None:
    """The terms of the reduced model behind a row such as `Rank+Time`."""
    labels = removal.term_labels(design)
    removed = {row} if row in labels else set(row.split("+"))
    return removal.removal(design, removed).reduced if removed <= set(labels) else None


def _ours(full: FitBatch, conditional: bool, table: str, row: str) -> float | None:
    fixed, groups, total = (float(part[0]) for part in variances(full))
    explained = fixed + conditional * groups
    if table == "R2":
        if row == "Full":
            return explained / total
        if (kept := _kept(full.design, row)) is None:
            return None
        return max(0.0, explained - float(removal.reduced_fixed_variance(full, kept)[0])) / total
    names = [full.design.fixed.columns[j] for j in inclusive.predictor_columns(full.design)]
    if row not in names:
        return None
    compute = inclusive.beta_weights if table == "BW" else inclusive.structure_coefficients
    value = float(compute(full)[0, names.index(row)])
    return value**2 * explained / total if table == "IR2" else value


def _predict(
    full: FitBatch, conditional: bool, table: str, row: str, active: frozenset[str]
) -> float | None:
    if known.OFFSET in active and (table, row) != ("R2", "Full"):
        return None
    reader = predictions.as_read(full, active)
    if "R2" not in table:
        return _ours(reader, conditional, table, row)
    fixed = nakagawa.fixed_variance(full, active)
    groups, own = nakagawa.random_variances(full, active, full.design.fixed.columns)
    distribution = variances(reader)[2] - reader.fixed_variance - reader.random_variance
    explained, total = fixed + conditional * groups, fixed + groups + own + float(distribution[0])
    if table == "IR2":
        return (_ours(reader, conditional, "SC", row) or math.nan) ** 2 * explained / total
    if row != "Full":
        reduced = full.keeping(_kept(full.design, row) or ())
        explained -= float(np.var(reduced.fixed_part, ddof=1))
    return max(0.0, explained) / total
