"""Handing a design to lme4, as matrices or as a formula with its table."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.backends.lme4 import session
from r2mixed.backends.lme4.estimates import read_estimates, require_sound_likelihood, warning_notes
from r2mixed.backends.lme4.forms import require_forms
from r2mixed.design import Design
from r2mixed.errors import ModelError
from r2mixed.estimates import Estimates
from r2mixed.formula.functions.contrasts import coding
from r2mixed.formula.r_code import r_model
from r2mixed.formula.values import Factor, Logical, Value, cells
from r2mixed.reading.r.objects import RObject


@dataclass(frozen=True)
class Lme4Backend:
    """Hands a design's matrices to lmer, glmer or glmer.nb, one response at a time."""

    name: str = "lme4"

    def estimate(self, design: Design, y: Floats, reml: bool) -> Estimates:
        if design.variances or any(term.kernel for term in design.random):
            raise ModelError("lme4 cannot fit known covariances or variances.")
        session.require_lme4()
        return fit_each(design, y, lambda response: fit_matrices(design, response, reml, False))


def fit_each(design: Design, y: Floats, fit: Callable[[Floats], Estimates]) -> Estimates:
    """A response on which R stops gives NaN, and does not count as converged."""
    fits = []
    for response in y:
        try:
            fits.append(fit(response))
        except session.RFailure as failure:
            fits.append(_failed(design, str(failure)))
    return _stacked(fits)


def ask_peers(
    design: Design, model: dict[str, Any], packages: Sequence[str], terms: Sequence[str]
) -> RObject:
    """What other R packages say of R's fit of `model`; `terms` are to be given a part R²."""
    renamed = set(r_model(design).renamed)
    unknown = {term.label for term in design.fixed.terms if renamed & set(term.variables)}
    terms = [term for term in terms if term not in unknown]
    return session.call("ask_peers", model=model, packages=list(packages), terms=list(terms))


def formula_arguments(design: Design, reml: bool) -> dict[str, Any]:
    """The arguments of the R function `fit_source`."""
    return source_arguments(design) | {"settings": _settings(design, reml, derivatives=True)}


def source_arguments(design: Design) -> dict[str, Any]:
    assert design.positions is not None
    model, weights = r_model(design), design.weights
    if design.several_trials and not has_two_columns(design):
        weights = design.trials
    return {
        "source": model.source,
        "columns": {name: _column(value) for name, value in model.columns.items()},
        "rows": design.positions + 1,
        "weights": weights,
        "offset": design.offset,
    }


def _settings(design: Design, reml: bool, derivatives: bool) -> dict[str, Any]:
    """`derivatives` are for lme4's checks of convergence and for glmer's standard errors."""
    require_sound_likelihood(design)
    require_forms(design)
    family = design.family
    searched = design.n_covariance_parameters
    searched += 0 if family.linear else design.p
    return {
        "family": family.name,
        "link": family.link,
        "linear": family.linear,
        "size": next((each.held for each in family.extras), None),
        "nAGQ": design.nodes,
        "reml": reml,
        "derivatives": derivatives,
        "structured": any(term.structured for term in design.random),
        "badly_scaled": design.derive(_badly_scaled),
        "evaluations": max(3000, 40 * searched**2),
    }


def _badly_scaled(design: Design) -> bool:
    """Whether the columns whose parameters lme4 searches over are far from orthonormal."""
    searched = [term.values for term in design.random]
    searched += [] if design.family.linear else [design.fixed.matrix]
    sizes = (np.linalg.svd(m / np.sqrt(design.n), compute_uv=False) for m in searched if m.size)
    return any(size[0] > 30 or size[-1] < 0.1 for size in sizes)


def has_two_columns(design: Design) -> bool:
    return "cbind(" in design.response


def _column(value: Value) -> dict[str, Any]:
    if not isinstance(value, Factor):
        return {
            "kind": "logical" if isinstance(value, Logical) else "number",
            "values": cells(value),
        }
    kind = "ordered" if value.ordered else "text" if value.text else "factor"
    contrasts = coding(value.contrast, value.names)[0] if value.contrast else None
    return {
        "kind": "factor" if value.contrast else kind,
        "values": value.codes + 1,
        "levels": value.names,
        "contrasts": contrasts,
    }


def _units(matrix: Floats, alike: bool = False) -> Floats:
    """Each column's root mean square, or one for all `alike`: lme4 searches best where it is 1."""
    sizes: Floats = np.sqrt((matrix**2).mean(axis=0))
    if alike:
        sizes[:] = np.linalg.norm(sizes)
    return np.where(sizes > 0, sizes, 1.0)


def column_units(design: Design) -> tuple[Floats, list[Floats]]:
    """Those of X, and those of each random term."""
    z_units = [_units(term.values, term.form.homogeneous) for term in design.random]
    return _units(design.fixed.matrix), z_units


def matrix_arguments(design: Design, y: Floats) -> dict[str, Any]:
    """The matrices for R, in multiples of their `column_units`."""
    x_units, z_units = column_units(design)
    if design.trials is not None:
        y = np.round(np.column_stack([y, 1 - y]) * design.trials[:, None])
    return {
        "y": y,
        "X": design.fixed.matrix / x_units,
        "terms": tuple(
            {"values": term.values / units, "codes": term.codes, "bar": term.form.wrap("%s")}
            for term, units in zip(design.random, z_units, strict=True)
        ),
        "weights": design.prior_weights,
        "offset": np.zeros(design.n) if design.offset is None else design.offset,
    }


def fit_matrices(design: Design, y: Floats, reml: bool, derivatives: bool) -> Estimates:
    (x_units, z_units), settings = column_units(design), _settings(design, reml, derivatives)
    reply = session.call("fit_matrices", **matrix_arguments(design, y), settings=settings)
    if design.random:
        scaled = read_estimates(reply["model"], design, reply["warnings"].strings)
    else:
        scaled = _without_random(reply, design)
    order = [reply["model"]["cnms"].names.index(f"g{i + 1}") for i in range(len(z_units))]
    pairs = list(zip(order, z_units, strict=True))
    return replace(
        scaled,
        beta=scaled.beta / x_units,
        cov_beta=scaled.cov_beta / np.outer(x_units, x_units),
        roots=tuple(scaled.roots[i] / units[:, None] for i, units in pairs),
        effects=tuple(scaled.effects[i] / units for i, units in pairs),
        loglik=scaled.loglik - reml * np.log(x_units).sum(),
    )


def _without_random(reply: RObject, design: Design) -> Estimates:
    return Estimates(
        beta=reply["beta"].numbers[None],
        cov_beta=reply["cov_beta"].numbers[None],
        roots=(),
        effects=(),
        penalty=np.zeros(1),
        sigma2=reply["sigma2"].numbers / (design.weight_scale if design.family.linear else 1),
        loglik=reply["loglik"].numbers,
        converged=reply["converged"].numbers == 1,
        steps=np.zeros(1, dtype=int),
        extra=reply["size"].numbers.reshape(1, -1),
        notes=warning_notes(reply["warnings"].strings),
    )


def _failed(design: Design, reason: str) -> Estimates:
    def blank(*shape: int) -> Floats:
        return np.full((1, *shape), np.nan)

    shapes = [(len(term.levels), len(term.columns)) for term in design.random]
    return Estimates(
        beta=blank(design.p),
        cov_beta=blank(design.p, design.p),
        roots=tuple(blank(k, k) for _, k in shapes),
        effects=tuple(blank(*shape) for shape in shapes),
        penalty=blank(),
        sigma2=blank(),
        loglik=blank(),
        converged=np.zeros(1, dtype=bool),
        steps=np.zeros(1, dtype=int),
        extra=blank(0 if design.family.linear else len(design.family.extras)),
        notes=(reason,),
    )


def _stacked(fits: Sequence[Estimates]) -> Estimates:
    """One batch, with the notes of the first fit."""
    joined: dict[str, Any] = {}
    for name, first in vars(fits[0]).items():
        parts = [getattr(fit, name) for fit in fits]
        if isinstance(first, np.ndarray):
            joined[name] = np.concatenate(parts)
        elif name in ("roots", "effects"):
            joined[name] = tuple(map(np.concatenate, zip(*parts, strict=True)))
    return replace(fits[0], **joined)
