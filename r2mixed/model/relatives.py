"""Null and reduced designs, on the rows, weights, offset and trials of the model itself."""

from dataclasses import replace

import numpy as np

from r2mixed.design import INTERCEPT, Design, FixedPart, RandomTerm


def with_fixed(design: Design, fixed: FixedPart) -> Design:
    """The design with another fixed part. It shares all that was derived from Z."""
    return replace(design, fixed=fixed, parent=design.parent or design, frame=None, notes=())


def with_random(design: Design, random: tuple[RandomTerm, ...]) -> Design:
    """The design with other random terms, whose variances are to be estimated."""
    return replace(design, random=random, parent=None, variances=None, frame=None, notes=())


def intercept_only(design: Design) -> Design:
    """An intercept and the model's own random terms."""
    if design.fixed.columns == (INTERCEPT,):
        return design
    return with_fixed(design, FixedPart(np.ones((len(design.y), 1)), (INTERCEPT,)))


def without_random(design: Design) -> Design:
    """The fixed part alone."""
    return with_random(design, ()) if design.random else design


def random_intercepts(design: Design) -> Design:
    """The same fixed part, with a random intercept for each grouping factor or known covariance.

    The factor of a single series gets none, since the fixed intercept would take it up.
    """
    distinct = {(term.group, term.name): term for term in design.random if len(term.levels) > 1}
    intercepts = all(term.columns == (INTERCEPT,) for term in design.random)
    if intercepts and len(distinct) == len(design.random) and design.variances is None:
        return design
    ones = np.ones((len(design.y), 1))
    terms = (replace(term, columns=(INTERCEPT,), values=ones) for term in distinct.values())
    return with_random(design, tuple(terms))


def independent_errors(design: Design) -> Design:
    """The design without any residual structure, or a σ that was given for it."""
    if not design.residual:
        return design
    return replace(design, residual=None, variances=None, parent=None, notes=())


def _plain_intercept(design: Design) -> Design:
    free = replace(design, constraints={}) if design.constraints else design
    return free.derive(independent_errors).derive(intercept_only)


def null_random_intercepts(design: Design) -> Design:
    """Null RI: an intercept, and a random intercept for each grouping factor."""
    return design.derive(_plain_intercept).derive(random_intercepts)


def null_intercept(design: Design) -> Design:
    """Null 0: an intercept alone, in any zero part and dispersion formula too."""
    null = design.derive(_plain_intercept).derive(without_random)
    if all(null_intercept(side) is side for side in null.sides.values()):
        return null
    sides = {name: null_intercept(side) for name, side in null.sides.items()}
    return replace(null, sides=sides, frame=None, notes=())


def with_all_terms(design: Design) -> Design:
    """For asking how the rows are grouped: the random terms of a zero part follow the others."""
    return with_random(design, design.all_random) if design.all_random != design.random else design


def keeping(design: Design, labels: tuple[str, ...]) -> Design:
    """The design with only the fixed terms in `labels`, coded afresh where the formula is known."""
    fixed = design.fixed
    if set(labels) == {term.label for term in fixed.terms}:
        return design
    if fixed.recode is not None:
        return with_fixed(design, fixed.recode(labels))
    dropped = {j for term in fixed.terms if term.label not in labels for j in term.columns}
    place = {j: new for new, j in enumerate(sorted(set(range(design.p)) - dropped))}
    terms = tuple(
        replace(term, columns=tuple(place[j] for j in term.columns))
        for term in fixed.terms
        if term.label in labels
    )
    names = tuple(fixed.columns[j] for j in place)
    return with_fixed(design, FixedPart(fixed.matrix[:, list(place)], names, terms))
