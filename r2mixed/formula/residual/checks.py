"""What a residual structure needs of a model and its rows."""

from dataclasses import replace

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.errors import DataError, FormulaError, ModelError
from r2mixed.formula.coding import frozen
from r2mixed.formula.language.printing import label_text
from r2mixed.formula.rows import refuse_rows
from r2mixed.reading.messages import listing
from r2mixed.residual import SPATIAL, Correlation, Residual, VarianceFunction

_STEPPED = ("corAR1", "corARMA")
_LONGEST_LAG = 1e15


def with_residual(design: Design, residual: Residual) -> Design:
    """The design with this R, once checked. varFixed with no other function is a prior weight."""
    if not design.family.linear:
        raise ModelError(
            f"A residual structure is for linear Gaussian models, and this is {design.family.title}"
            ". Correlate its rows by a random term instead."
        )
    notes = list(design.notes)
    if residual.correlation:
        _check_correlation(design, residual.correlation)
        notes += _order_notes(residual.correlation)
    for function in residual.variances:
        _check_variance(design, function)
    if len({function.fitted for function in residual.variances} - {""}) > 1:
        raise FormulaError("All variance functions of fitted(.) must take it at the same level.")
    kept = tuple(f for f in residual.variances if f.kind != "varIdent" or len(f.levels) > 1)
    if len(kept) < len(residual.variances):
        notes.append("varIdent has one stratum, so does nothing. Strata follow a |: ~ 1 | sex.")
    if all(function.kind == "varFixed" for function in kept):
        for function in kept:
            assert function.rows is not None
            design = replace(design, weights=frozen(design.prior_weights / np.abs(function.rows)))
            notes.append(f"varFixed is taken as prior weights of 1/{function.covariate}.")
        kept = ()
    residual = replace(residual, variances=kept)
    what, most = "parameters in the residual structure", limits.RESIDUAL_PARAMETERS
    limits.check_limit(residual.n_parameters, most, what, "Use fewer strata or times.")
    if residual.n_parameters >= design.n - design.p:
        raise ModelError(
            f"The residual structure has {residual.n_parameters:,} parameters, too many for the "
            f"{design.n - design.p:,} degrees of freedom that the fixed effects leave."
        )
    return replace(design, residual=residual if residual.parts else None, notes=tuple(notes))


def _lags(part: Correlation) -> Floats:
    """(n,) each row's time, from that of the first row in its group."""
    times = part.positions[:, 0]
    return times - times[np.unique(part.codes, return_index=True)[1]][part.codes]


def _order_notes(part: Correlation) -> list[str]:
    if part.kind in _STEPPED and (step := np.gcd.reduce(_lags(part).astype(np.int64))) > 1:
        return [
            f"{part.kind} counts steps of 1, but {part.covariate} moves by multiples of {step}. If "
            f"that is one step, divide {part.covariate} by {step} in the form."
        ]
    if part.covariate or part.kind == "corCompSymm":
        return []
    within, bar = (f" within each {part.group}", f" | {part.group}") if part.group else ("", "")
    return [
        f"{part.kind} has no time variable, so it used the row order{within}, with no gap for an "
        f"absent or dropped row. To name one, write form = ~ time{bar}."
    ]


def _check_correlation(design: Design, part: Correlation) -> None:
    if part.kind == "corSymm":
        what, pairs = "correlations in corSymm", len(part.times) * (len(part.times) - 1) // 2
        advice = f"It has one for each pair of the {len(part.times):,} distinct times."
        limits.check_limit(pairs, limits.RESIDUAL_PARAMETERS, what, advice)
    if np.bincount(part.codes).max() < 2:
        raise ModelError(f"Each {part.group} has one row, so {part.kind} has none to correlate.")
    if part.values and len(part.values) != len(part.names):
        raise FormulaError(
            f"The value of {part.kind}() has {len(part.values)} numbers, and needs one for each of "
            f"{listing(part.names)}."
        )
    _check_nesting(design, part)
    if part.kind in _STEPPED:
        lags = _lags(part)
        bad = (np.abs(lags - np.rint(lags)) > 0) | (np.abs(lags) > _LONGEST_LAG)
        problem = f"{part.kind} counts whole steps, and {part.covariate} is between two"
        cure = "Round or renumber it, or use corCAR1, which takes any times."
        refuse_rows(bad, design.positions, problem, cure, part.positions[:, 0])
    _check_distinct(design, part)


def _check_nesting(design: Design, part: Correlation) -> None:
    for term in design.random:
        some = np.zeros(len(part.levels), dtype=np.intp)
        some[part.codes] = term.codes
        split = np.unique(part.codes[some[part.codes] != term.codes])
        if not len(split):
            continue
        names = listing([part.levels[level] for level in split[:5]], len(split))
        found = f"{part.group} {names}" if part.group else "the one series"
        finer = f"{part.group}/{term.group}" if part.group else term.group
        raise ModelError(
            f"The groups of {part.kind} must nest within those of every random term, but the rows "
            f"of {found} lie in several levels of {term.group}. Correlate within {finer}, or make "
            f"{term.group} a fixed effect."
        )


def _place(position: Floats) -> str:
    text = ", ".join(map(label_text, position.tolist()))
    return text if len(position) == 1 else f"({text})"


def _check_distinct(design: Design, part: Correlation) -> None:
    order = np.lexsort((*part.positions.T[::-1], part.codes))
    same = (np.diff(part.codes[order]) == 0) & ~np.diff(part.positions[order], axis=0).any(axis=1)
    firsts = np.flatnonzero(same & ~np.append(False, same[:-1]))
    if not len(firsts):
        return
    rows = np.arange(design.n) if design.positions is None else design.positions
    shown = [
        _place(part.positions[one])
        + f" in {part.group} {part.levels[part.codes[one]]}" * bool(part.group)
        + f" (rows {rows[one] + 1} and {rows[two] + 1})"
        for one, two in zip(order[firsts[:3]], order[firsts[:3] + 1], strict=True)
    ]
    noun = "place" if part.kind in SPATIAL else "time"
    raise DataError(
        f"{part.kind} needs each {noun} once in a group, and {part.covariate} is repeated: "
        f"{listing(shown, len(firsts))}. Name the groups that tell those rows apart after the | of "
        "its form, or average them."
    )


def _check_variance(design: Design, part: VarianceFunction) -> None:
    if part.rows is not None and part.kind in ("varPower", "varFixed"):
        problem = f"{part.kind} would give no variance, as {part.covariate} is zero,"
        cure = "Shift it, or use varExp or varConstPower."
        refuse_rows(part.rows == 0, design.positions, problem, cure)
    ratios = part.values[: len(part.levels)] if part.kind in ("varIdent", "varConstPower") else ()
    if any(value <= 0 for value in ratios):
        what = "ratios" if part.kind == "varIdent" else "const"
        raise FormulaError(f"The {what} of {part.kind}() must be above zero.")
