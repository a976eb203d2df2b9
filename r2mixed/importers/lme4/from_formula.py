"""The user's formula fitted in R, and read back as any other lme4 model."""

from dataclasses import replace

import numpy as np

from r2mixed.backends.lme4 import session
from r2mixed.backends.lme4.backend import fit_matrices, formula_arguments
from r2mixed.backends.lme4.estimates import read_estimates
from r2mixed.design import Design
from r2mixed.estimates import Estimates
from r2mixed.formula.coding import same_columns
from r2mixed.importers.lme4.designs import read_design
from r2mixed.reading.r.objects import RObject


def fit_formula(design: Design, reml: bool) -> tuple[Design, Estimates]:
    """The design that R builds from the same formula and table, and lme4's fit of it."""
    session.require_lme4()
    reml = reml and design.family.linear
    if not design.random:
        return design, fit_matrices(design, design.y, reml, derivatives=True)
    try:
        return read_reply(design, session.call("fit_formula", **formula_arguments(design, reml)))
    except session.RFailure as failure:
        estimates = fit_matrices(design, design.y, reml, derivatives=True)
        note = f"lme4 could not use the formula, so it was given our model matrices. {failure}"
        return replace(design, notes=(*design.notes, note)), estimates


def read_reply(ours: Design, reply: RObject) -> tuple[Design, Estimates]:
    """R's design, under the user's own row labels, names and formula, with its estimates."""
    # A negative binomial of infinite size comes back as a Poisson model.
    theirs = replace(read_design(reply["model"]), family=ours.family)
    if theirs.n != ours.n:
        raise session.RFailure(f"R kept {theirs.n:,} of the {ours.n:,} rows.")
    estimates = read_estimates(reply["model"], theirs, reply["warnings"].strings)
    notes, random = ours.notes, theirs.random
    if parts := differences(ours, theirs):
        notes += (
            f"R and the native backend build different {' and '.join(parts)} from this formula. "
            "This fit uses R's.",
        )
    if "random terms" not in parts:
        pairs = zip(theirs.random, ours.random, strict=True)
        random = tuple(
            replace(a, levels=b.levels, group=b.group, columns=b.columns) for a, b in pairs
        )
    kept = ["formula", "response", "rows", "frame", "positions", "specification"]
    own = {name: getattr(ours, name) for name in kept + ["fixed"] * ("fixed effects" not in parts)}
    return replace(theirs, random=random, notes=notes, **own), estimates


def differences(ours: Design, theirs: Design) -> list[str]:
    """The parts in which two designs on the same rows differ."""

    def same(name: str) -> bool:
        left, right = (getattr(design, name) for design in (ours, theirs))
        default = np.full(ours.n, float(name != "offset"))
        return same_columns(default if left is None else left, default if right is None else right)

    agrees = {
        "responses": same("y") and same("trials"),
        "weights or offsets": same("weights") and same("offset"),
        "fixed effects": same_columns(ours.fixed.matrix, theirs.fixed.matrix),
        "random terms": len(ours.random) == len(theirs.random)
        and all(
            np.array_equal(a.codes, b.codes) and same_columns(a.values, b.values)
            for a, b in zip(ours.random, theirs.random, strict=True)
        ),
    }
    return [part for part, agreed in agrees.items() if not agreed]
