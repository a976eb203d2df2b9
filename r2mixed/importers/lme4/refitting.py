"""Fits by glmer whose estimates cannot be used, and the native refits that stand in for them."""

from dataclasses import replace

import numpy as np

from r2mixed.backends.lme4.forms import relative_factors
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design
from r2mixed.estimates import Estimates
from r2mixed.reading.messages import listing
from r2mixed.reading.r.objects import RObject


def why_refitted(design: Design, model: RObject | None = None) -> str | None:
    family = design.family
    if family.misfitted_by_glmer and (not family.linear or (model and model["resp"]["family"])):
        return (
            f"glmer does not maximise the likelihood of a {family.title} model with the "
            f"{family.link} link: it mishandles the dispersion, and its variances give R² that "
            "can be far off. The model was refitted natively, to the likelihood of glmmTMB"
        ).replace("of a i", "of an i")
    if model and design.fractional and np.isinf(model["devcomp"]["cmp"].named_numbers["dev"]):
        return (
            "glmer's criterion is infinite for these counts, so it left the variances at their "
            "starting values. The model was refitted natively, by quasi-likelihood"
        )
    return None


def refitted(design: Design, reason: str, model: RObject | None) -> Estimates:
    """The native estimates, with a note that sets those of any `model` beside them."""
    found = NativeBackend().estimate(design, design.y[None], False)
    both = _both_variances(design, model, found) if model else ""
    return replace(found, notes=(f"{reason}, and all numbers are the refit's.{both}", *found.notes))


def _both_variances(design: Design, model: RObject, ours: Estimates) -> str:
    scaled = design.family.misfitted_by_glmer
    dispersion = model["devcomp"]["cmp"].named_numbers["sigmaML"] ** 2 if scaled else 1.0
    theirs, pairs = relative_factors(model, [term.form for term in design.random]), []
    for term, root, own in zip(design.random, theirs, ours.roots, strict=True):
        variances = (root**2).sum(axis=1), (own[0] ** 2).sum(axis=1)
        for label, old, new in zip(term.labels, *variances, strict=True):
            printed = f" ({old:.3g} as lme4 2 prints it)" * scaled
            pairs.append(f"{label} {old * dispersion:.3g}{printed} and {new:.3g}")
    if scaled:
        new = ours.sigma2[0] * design.weight_scale if design.family.linear else ours.extra[0, 0]
        pairs.append(f"{design.family.extras[0].name} {dispersion:.3g} and {new:.3g}")
    return f" The variances from glmer and from the refit: {listing(pairs, shown=8)}."
