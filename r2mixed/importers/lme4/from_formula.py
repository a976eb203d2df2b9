"""The user's formula fitted in R, and read back as any other lme4 model."""

from dataclasses import replace

import numpy as np

from r2mixed.backends.lme4 import session
from r2mixed.backends.lme4.backend import fit_matrices, formula_arguments
from r2mixed.backends.lme4.estimates import read_estimates
from r2mixed.design import Design, RandomTerm
from r2mixed.estimates import Estimates
from r2mixed.formula.coding import same_columns
from r2mixed.importers.lme4.designs import read_design
from r2mixed.importers.lme4.refitting import refitted, why_refitted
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


def refit_formula(design: Design) -> Estimates | None:
    """If glmer's fit is of no use, the native one, with a note that gives glmer's variances."""
    if not (reason := why_refitted(design)):
        return None
    session.require_lme4()
    if not design.random:
        reason = "glm gives no maximum-likelihood dispersion. The model was refitted natively"
        return refitted(design, reason, None)
    try:
        model = session.call("fit_formula", **formula_arguments(design, False))["model"]
    except session.RFailure as failure:
        found = refitted(design, reason, None)
        return replace(found, notes=(*found.notes, f"glmer itself gave no fit. {failure}"))
    same = _places(design, read_design(model)) == list(range(len(design.random)))
    return refitted(design, reason, model if same else None)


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
    if (places := _places(ours, theirs)) is not None:
        random, estimates = ours.random, _rearranged(estimates, ours, theirs, places)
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
        "random terms": _places(ours, theirs) is not None,
    }
    return [part for part, agreed in agrees.items() if not agreed]


def _places(ours: Design, theirs: Design) -> list[int] | None:
    """Where R has each of our random terms, if it has just those.

    Names are no guide: the order of the factors in those of `a/b:c` depends on lme4's release.
    """
    left, places = list(range(len(theirs.random))), []
    for term in ours.random:
        if not (alike := [i for i in left if _same_term(term, theirs.random[i])]):
            return None
        places.append(alike[0])
        left.remove(alike[0])
    return None if left else places


def _same_term(ours: RandomTerm, theirs: RandomTerm) -> bool:
    pairs = np.unique(ours.codes * len(theirs.levels) + theirs.codes)
    alike = len(pairs) == len(ours.levels) == len(theirs.levels)
    return alike and ours.form == theirs.form and same_columns(ours.values, theirs.values)


def _rearranged(found: Estimates, ours: Design, theirs: Design, places: list[int]) -> Estimates:
    """R's estimates in the order of our terms and their levels."""
    effects = []
    for term, place in zip(ours.random, places, strict=True):
        first_rows = np.unique(term.codes, return_index=True)[1]
        effects.append(found.effects[place][:, theirs.random[place].codes[first_rows]])
    return replace(found, roots=tuple(found.roots[i] for i in places), effects=tuple(effects))
