"""An lme4 model that was fitted elsewhere: live in rpy2, or saved in a file."""

import os
from dataclasses import replace
from typing import Any

import numpy as np

from r2mixed.backends.lme4.estimates import is_reml, quadrature_points, read_estimates
from r2mixed.design import Design
from r2mixed.errors import DataError, ModelError
from r2mixed.estimates import Estimates
from r2mixed.importers.lme4.designs import read_design
from r2mixed.reading.r.objects import RObject
from r2mixed.reading.r.serialised import HEADER, unserialise
from r2mixed.reading.sources import read_bytes, unpack

ACCEPTED = (
    "Accepted are a fit from r2mixed.fit; an lmerMod, lmerModLmerTest or glmerMod, either live in "
    "rpy2 or as the path of a file from saveRDS(); and a statsmodels MixedLMResults."
)


def live_model(model: Any) -> RObject:
    from r2mixed.backends.lme4 import session

    return session.call("plain", model=model)


def saved_model(path: str | os.PathLike[str]) -> RObject:
    """The object in an .rds file, or the only model in a workspace."""
    name = os.fsdecode(path)
    try:
        data = unpack(read_bytes(path))
    except (OSError, ValueError, DataError) as problem:
        reason = getattr(problem, "strerror", None) or str(problem).rstrip(".")
        raise DataError(f"Cannot read a model from {name[:200]!r}: {reason}. {ACCEPTED}") from None
    if not (header := HEADER.match(data)):
        raise ModelError(f"{name} is not a model saved from R. A table needs a formula. {ACCEPTED}")
    content = unserialise(data)
    if not header[1]:
        return content
    models = [name for name in content.names if content[name]["devcomp"]]
    if len(models) != 1:
        raise ModelError(
            f"The workspace {name} holds {len(models)} lme4 models. Save one with saveRDS()."
        )
    return content[models[0]]


def read_model(model: RObject) -> tuple[Design, Estimates, bool]:
    """The model's own design and estimates, and whether the criterion was REML."""
    dims = model["devcomp"]["dims"].named_numbers
    if not dims or dims.get("NLMM") or not model["pp"]["Zt"]:
        found = (model.classes or [model.kind])[0]
        table = " A table needs a formula." * ("data.frame" in model.classes)
        raise ModelError(f"Cannot use an R object of class {found} as a model.{table} {ACCEPTED}")
    design = read_design(model)
    estimates = read_estimates(model, design)
    effects = tuple(
        values[:, _positions(model, number, design)]
        for number, values in enumerate(estimates.effects)
    )
    notes = (*estimates.notes, *_approximation_notes(quadrature_points(model)))
    return design, replace(estimates, effects=effects, notes=notes), is_reml(model)


def _positions(model: RObject, number: int, design: Design) -> Any:
    """Where a term's levels stand among lme4's, which include those of rows without weight."""
    flist = model["flist"]
    factor = flist.items[int(flist.attribute("assign").numbers[number]) - 1]
    return np.isin(factor.attribute("levels").strings, design.random[number].levels.tolist())


def _approximation_notes(points: int) -> tuple[str, ...]:
    if points == 1:
        return ()
    derived = "Null, reduced and bootstrap models are fitted by the Laplace approximation."
    if points == 0:
        return (f"The model was fitted with nAGQ = 0, which is less exact. {derived}",)
    return (
        f"The model was fitted by quadrature (nAGQ = {points}). Its log-likelihood here includes "
        f"the constant that lme4 leaves out, so that it compares with others. {derived}",
    )
