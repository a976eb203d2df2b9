"""An lm, glm or glm.nb model. Its optimum is unique, so it is checked and then refitted."""

from dataclasses import replace

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine import estimate
from r2mixed.errors import ModelError
from r2mixed.families import Family
from r2mixed.formula.coding import frozen
from r2mixed.formula.language.printing import deparse, title
from r2mixed.formula.language.syntax import Node
from r2mixed.formula.responses import read_response
from r2mixed.formula.values import Factor, take
from r2mixed.importers.protocol import Imported, Importer
from r2mixed.importers.r.fixed import coded_fixed
from r2mixed.importers.r.frames import ModelFrame
from r2mixed.importers.r.language import as_node
from r2mixed.importers.r.likelihood import check_likelihood
from r2mixed.importers.r.replaying import read_specification
from r2mixed.importers.r.responses import read_family
from r2mixed.importers.r.tables import OTHER_CODING, Record, designs
from r2mixed.reading.messages import listing
from r2mixed.reading.r.objects import RObject

_CLASSES = ("lm", "aov", "glm", "negbin")


def read_model(model: RObject, table: pd.DataFrame | None = None) -> Imported:
    if unknown := [name for name in model.classes if name not in _CLASSES]:
        raise ModelError(
            f"Cannot use an R object of class {unknown[0]} as a model: it extends lm or glm, and "
            "is not a plain fit of one response by least squares or maximum likelihood."
        )
    family, formula = read_family(model["family"]), as_node(model["terms"])
    if family.discrete and family.extras and not model["theta"]:
        raise ModelError("This negative binomial has a given size. Estimate it with glm.nb().")
    eta = (model["linear.predictors"] or model["fitted.values"]).numbers.ravel()
    weights = model["prior.weights" if model["family"] else "weights"].numbers.ravel()
    kept = weights > 0 if len(weights) else np.ones(len(eta), dtype=bool)
    offset = model["offset"].numbers.ravel()
    y = model["y"].numbers if model["family"] else eta + model["residuals"].numbers.ravel()
    record = Record(
        model,
        model["fitted.values"].names,
        y[kept] if len(y) else y,
        {name: x for name, x in model["coefficients"].named_numbers.items() if x == x},
        (eta - offset if len(offset) else eta)[kept],
    )
    if table is None:
        design = _from_frame(record, formula, family, kept)
    else:
        given = {
            name: deparse(as_node(argument)) if name == "offset" or family.has_trials else weights
            for name in ("weights", "offset")
            if (argument := model["call"][name])
        }
        design = next(designs(record, table, deparse(formula), family, **given))
    check_likelihood(*_logliks(record, design), "Fit its formula here instead.")
    estimates = estimate(design, design.y[None], family.linear)
    if family.extras and not family.discrete and not family.linear:
        note = "The dispersion is estimated by maximum likelihood, and not by moments as in R."
        estimates = replace(estimates, notes=(*estimates.notes, note))
    source = "MASS" if model["theta"] else "R"
    return Imported(design, estimates, family.linear, source, comparable=False)


IMPORTER = Importer(
    "an lm, glm or glm.nb",
    read_model,
    r_classes=("lm", "glm"),
    needs_table=lambda model: not model["model"] and set(model.classes) <= set(_CLASSES),
)


def _from_frame(record: Record, formula: Node, family: Family, kept: np.ndarray) -> Design:
    model, (left, right), rows = record.model, formula.children, np.flatnonzero(kept)
    frame = ModelFrame(model["model"], model["contrasts"], model["xlevels"])
    prior, offset = frame.columns["(weights)"].numbers.ravel(), model["offset"].numbers.ravel()
    value = take(frame.value(frame.columns.names[0]), rows)
    if isinstance(value, Factor) and len(value.levels) > 2:  # glm() sets the first against all
        value = (value.codes > 0).astype(float)
    response = read_response(title(left), value, prior[rows] if len(prior) else None, family, rows)
    intercept = bool(frame.terms.attribute("intercept").numbers[0])
    fixed = coded_fixed(frame, model["terms"].items[-1], rows, intercept)
    notes = [*frame.row_notes(len(kept) - len(rows)), *response.notes]
    if fixed.aliased:
        notes.append(f"R dropped aliased columns: {listing(fixed.aliased, shown=20)}.")
    design = Design(
        formula=deparse(formula),
        response=title(left),
        y=frozen(response.y),
        fixed=fixed,
        random=(),
        rows=frame.row_labels(rows),
        family=family,
        weights=response.weights,
        offset=frozen(offset[rows]) if offset.any() else None,
        trials=response.trials,
        specification=read_specification(frame, model["call"], right, rows),
    )
    return replace(design, notes=(*notes, *[OTHER_CODING] * (not record.codes_alike(design))))


def _logliks(record: Record, design: Design) -> tuple[float, float]:
    """At R's coefficients and on its conventions: from the design, and as R has it."""
    model, family, x = record.model, design.family, design.fixed.matrix
    sizes = np.abs(x).max(axis=0)
    eta: Floats = x / sizes @ np.linalg.lstsq(x / sizes, record.predictor)[0]
    eta = (eta if design.offset is None else eta + design.offset)[None]
    weights = design.prior_weights
    if model["family"]["family"].strings in ([], ["gaussian"]):
        left = model["residuals"].numbers.ravel()
        left = left[model["weights"].numbers > 0] if model["weights"] else left
        theirs = model["deviance"].numbers[0] if model["family"] else weights @ left**2
        squares = np.array([weights @ (design.y - family.mean(eta)[0]) ** 2, theirs])
        both = np.log(weights).sum() - design.n * (1 + np.log(2 * np.pi * squares / design.n))
        return both[0] / 2, both[1] / 2
    extra = model["theta"].numbers if model["theta"] else model["deviance"].numbers / weights.sum()
    rows = design.likelihood(design.y[None], family.swap(extra[None, : len(family.extras)]))
    total = rows.at(eta).deviance.sum(axis=1) + rows.constant() + rows.normaliser()
    count = model["rank"].numbers[0] + len(family.extras)
    return -total[0] / 2, count - model["aic"].numbers[0] / 2
