"""The design of a fitted lme4 model, from the matrices that lme4 built."""

from __future__ import annotations

from dataclasses import replace
from itertools import chain

import numpy as np

from r2mixed.backends.lme4.estimates import quadrature_points, stored_size
from r2mixed.backends.lme4.forms import marked_forms, places_in_theta, widths
from r2mixed.design import FORMS, UNSTRUCTURED, Design, Form
from r2mixed.errors import ModelError, R2MixedError
from r2mixed.families import NegativeBinomial
from r2mixed.formula.coding import frozen
from r2mixed.formula.groups import lme4_order
from r2mixed.formula.language.printing import deparse, title
from r2mixed.formula.language.structures import as_diag, is_wrapped
from r2mixed.formula.language.syntax import Node
from r2mixed.formula.language.terms import lay_out
from r2mixed.importers.r.fixed import is_standard, read_fixed, recoding_notes
from r2mixed.importers.r.frames import ModelFrame
from r2mixed.importers.r.language import as_node
from r2mixed.importers.r.random import read_terms, sparse_matrix
from r2mixed.importers.r.replaying import read_specification
from r2mixed.importers.r.responses import glm_response, read_family
from r2mixed.reading.messages import listing
from r2mixed.reading.r.objects import RObject


def read_design(model: RObject) -> Design:
    """Rows of zero weight, which carry no information, are left out."""
    resp, stored = model["resp"], model["pp"]["X"]
    family, frame = (
        read_family(resp["family"]),
        ModelFrame(model["frame"], stored.attribute("contrasts")),
    )
    if isinstance(family, NegativeBinomial) and "nevals" not in model.attributes:  # not glmer.nb
        family = replace(family, size=stored_size(model))
    written = frame.columns.attribute("formula") or model["call"]["formula"]
    formula = as_node(written)
    left, right = formula.children
    forms, weights = _forms(model, right), resp["weights"].numbers
    if FORMS["diag"] in forms and forms == _written_forms(model, as_diag(right)):
        right = as_diag(right)
    rows = np.flatnonzero(weights > 0)
    if family.linear and len(rows) < len(weights):
        raise ModelError(
            "This model has weights of zero, which make lmer's likelihood infinite and its "
            "estimates arbitrary. Refit it without those rows."
        )
    response = glm_response(
        title(left), resp["y"].numbers, weights, resp["n"].numbers, family, rows
    )
    fixed = read_fixed(stored, frame, written.items[-1], rows)
    offset = resp["offset"].numbers.ravel()[rows]
    notes = frame.row_notes(len(weights) - len(rows))
    if fixed.aliased:
        notes.append(f"lme4 dropped aliased columns: {listing(fixed.aliased, shown=20)}.")
        if fixed.recode is None and is_standard(fixed.matrix):
            notes.append("The coefficients are for standardised columns, as lme4 kept no scales.")
    return Design(
        formula=deparse(formula),
        response=title(left),
        y=frozen(response.y),
        fixed=fixed,
        random=read_terms(
            sparse_matrix(model["pp"]["Zt"]), model["flist"], model["cnms"], rows, forms
        ),
        rows=frame.row_labels(rows),
        family=family,
        weights=response.weights,
        offset=frozen(offset) if offset.any() else None,
        trials=response.trials,
        notes=(*notes, *recoding_notes(fixed)),
        n_agq=quadrature_points(model),
        specification=read_specification(frame, model["call"], right, rows),
    )


def _forms(model: RObject, right: Node) -> list[Form]:
    """Each term's form: as lme4 marked it, or else as the formula has it, if θ bears that out."""
    if marked := marked_forms(model):
        return marked
    sizes = widths(model)
    wrapped = any(map(is_wrapped, right.walk()))
    plain = [] if wrapped else [[UNSTRUCTURED] * len(sizes)]
    for forms in chain(plain, (_written_forms(model, side) for side in (right, as_diag(right)))):
        if len(forms) == len(sizes):
            counts = [places_in_theta(*pair).max() for pair in zip(forms, sizes, strict=True)]
            if sum(counts) == len(model["theta"].numbers):
                return forms
    raise ModelError(
        "This model constrains a covariance matrix, and has lost lme4's record of how. Save it as "
        "lmer or glmer returned it, without as()."
    )


def _written_forms(model: RObject, right: Node) -> list[Form]:
    """In lme4's order. None if the terms of the formula are not those of the model."""
    flist = model["flist"]
    counts = [len(factor.attribute("levels").strings) for factor in flist.items]
    levels = {name.strip("`"): count for name, count in zip(flist.names, counts, strict=True)}
    try:
        bars = lay_out(right, list(levels)).bars
        return [bars[j].form for j in lme4_order([levels[bar.group.name] for bar in bars])]
    except (R2MixedError, KeyError):
        return []
