"""Handing glmmTMB or clmm a model that lme4 cannot fit, so that the native fit can be checked."""

from typing import Any

import numpy as np

from r2mixed.backends.lme4 import session
from r2mixed.backends.lme4.backend import source_arguments
from r2mixed.design import Design
from r2mixed.errors import DependencyError, ModelError
from r2mixed.formula.r_code import r_model
from r2mixed.reading.r.objects import RObject
from r2mixed.reading.r.serialised import unserialise


def package_for(design: Design) -> str:
    """The R package whose likelihood the native fit follows."""
    family = design.family
    ordinary = family.linear or (family.in_lme4 and not family.misfitted_by_glmer)
    if ordinary and not (design.sides or design.residual):
        return "lme4"
    return "ordinal" if family.rated else "glmmTMB"


def require_package(design: Design) -> None:
    """Refuse a model that R has no package for."""
    family, package = design.family, package_for(design)
    if not family.inner.in_glmmtmb:
        raise ModelError(
            f"Neither lme4 nor glmmTMB maximises the likelihood of the {family.name} family, so "
            "there is no fit to check this one against."
        )
    if family.rated and any(term.structured for term in design.random):
        raise ModelError("clmm has no structured terms, so it cannot check this fit.")
    if family.rated and design.nodes > 1 and not np.isclose(family.mean(np.zeros(1)), 0.5):
        raise ModelError("clmm's quadrature takes cloglog for loglog, so it cannot check this fit.")
    if not family.rated and design.nodes > 1:
        raise ModelError("glmmTMB has no quadrature, so it cannot check this fit. Leave out n_agq.")
    if family.linear and design.weights is not None:
        raise ModelError(
            "In glmmTMB a weight repeats its row, and here it divides the row's variance, so "
            "glmmTMB cannot check this fit. Leave out the weights."
        )
    if not session.call("versions", packages=[package]).strings[0]:
        raise DependencyError(
            f"lme4 cannot fit this {family.title} model, so it is checked against the package "
            f"{package}, which is not installed. In R, run install.packages('{package}')."
        )


def formula_arguments(design: Design, reml: bool) -> dict[str, Any]:
    """The arguments of the R function `fit_source`."""
    family = design.family
    settings = {
        "package": package_for(design),
        "family": family.name,
        "link": family.link,
        "nAGQ": design.nodes,
        "reml": reml,
        "sides": r_model(design).sides,
        "ratings": design.y if family.rated else None,
    }
    return source_arguments(design) | {"settings": settings}


def fit_formula(design: Design, reml: bool) -> tuple[RObject, list[str]]:
    """R's fit, from matrices of its own making, and its warnings."""
    require_package(design)
    reply = session.call("further_formula", **formula_arguments(design, reml))
    return unserialise(reply["model"].value.tobytes()), reply["warnings"].strings
