"""Handing glmmTMB or clmm a design that lme4 cannot fit, so that the native fit can be checked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.backends.lme4 import session
from r2mixed.backends.lme4.backend import (
    column_units,
    fit_each,
    matrix_arguments,
    source_arguments,
)
from r2mixed.backends.lme4.estimates import warning_notes
from r2mixed.design import INTERCEPT, Design
from r2mixed.errors import DependencyError, ModelError
from r2mixed.estimates import Estimates


@dataclass(frozen=True)
class FurtherBackend:
    name: str  # of the R package

    def estimate(self, design: Design, y: Floats, reml: bool) -> Estimates:
        return fit_each(design, y, lambda response: fit_matrices(design, response))


def package_for(design: Design) -> str:
    """The R package whose likelihood the native fit follows."""
    family = design.family
    if family.linear or (family.in_lme4 and not family.misfitted_by_glmer):
        return "lme4"
    return "ordinal" if family.rated else "glmmTMB"


def require_package(design: Design) -> None:
    """Refuse a model that R has no package for."""
    family, package = design.family, package_for(design)
    if not family.in_glmmtmb:
        raise ModelError(
            f"Neither lme4 nor glmmTMB maximises the likelihood of the {family.name} family, so "
            "there is no fit to check this one against."
        )
    if family.rated and any(term.structured for term in design.random):
        raise ModelError("clmm has no structured terms, so it cannot check this fit.")
    if family.rated and family.link == "cloglog" and design.nodes > 1:
        raise ModelError("clmm's quadrature takes cloglog for loglog, so it cannot check this fit.")
    if not family.rated and design.nodes > 1:
        raise ModelError("glmmTMB has no quadrature, so it cannot check this fit. Leave out n_agq.")
    if not session.call("versions", packages=[package]).strings[0]:
        raise DependencyError(
            f"lme4 cannot fit this {family.title} model, so it is checked against the package "
            f"{package}, which is not installed. In R, run install.packages('{package}')."
        )


def _settings(design: Design, y: Floats) -> dict[str, Any]:
    family = design.family
    return {
        "package": package_for(design),
        "family": family.name,
        "link": family.link,
        "nAGQ": design.nodes,
        "ratings": y if family.rated else None,
    }


def formula_arguments(design: Design) -> dict[str, Any]:
    """The arguments of the R function `fit_source`."""
    return source_arguments(design) | {"settings": _settings(design, design.y)}


def fit_formula(design: Design) -> dict[str, float]:
    """The "loglik" and the number of "rows" where R builds the matrices from the formula."""
    reply = session.call("further_formula", **formula_arguments(design))
    return {name: float(reply[name].numbers[0]) for name in reply.names}


def fit_matrices(design: Design, y: Floats) -> Estimates:
    x_units, z_units = column_units(design)
    arguments, order = matrix_arguments(design, y), np.arange(design.p)
    if design.family.rated:  # R's first coefficient is that of the intercept, which it adds
        order = np.argsort(np.array(design.fixed.columns) != INTERCEPT, kind="stable")
        arguments["X"] = arguments["X"][:, order[1:]]
    reply = session.call("further_matrices", **arguments, settings=_settings(design, y))
    roots, effects, penalty = [], [], 0.0
    for j, units in enumerate(z_units):
        covariance = reply["covariances"].items[j].numbers.reshape(len(units), -1)
        values, axes = np.linalg.eigh(covariance)
        root, found = axes * np.sqrt(np.maximum(values, 0)), reply["effects"].items[j].numbers
        penalty += float((np.linalg.lstsq(root, found.T, rcond=1e-7)[0] ** 2).sum())
        roots.append(root[None] / units[:, None])
        effects.append(found[None] / units)
    back, extras = np.argsort(order), reply["extras"].numbers[None]
    return Estimates(
        beta=reply["beta"].numbers[None, back] / x_units,
        cov_beta=reply["cov_beta"].numbers[np.ix_(back, back)][None] / np.outer(x_units, x_units),
        roots=tuple(roots),
        effects=tuple(effects),
        penalty=np.array([penalty]),
        sigma2=np.ones(1),
        loglik=reply["loglik"].numbers,
        converged=reply["converged"].numbers == 1,
        steps=np.zeros(1, dtype=int),
        extra=design.family.swap(extras, back=True),
        notes=warning_notes(reply["warnings"].strings, package_for(design)),
    )
