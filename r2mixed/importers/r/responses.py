"""The family and the response of a model from R."""

from typing import Any

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.errors import ModelError
from r2mixed.families import FAMILIES, LINEAR, Family, resolve_family
from r2mixed.formula.responses import Response, read_response
from r2mixed.formula.values import Basis
from r2mixed.reading.r.objects import RObject

_ROUNDING = 1e-3  # of a count that was computed; R warns beyond it


def read_family(family: RObject) -> Family:
    """That of one of R's family objects. A model that has none is linear."""
    if not family:
        return LINEAR
    name, link = family["family"].strings[0], family["link"].strings[0]
    try:
        return resolve_family(name.partition("(")[0], link)  # as in Negative Binomial(1.27)
    except ModelError:
        supported = "; ".join(
            f"{k} ({', '.join(each.likelihoods)})" for k, each in FAMILIES.items()
        )
        raise ModelError(
            f"This model has the {name} family with the {link} link, for which no measure is "
            f"defined here. The families and links are: {supported}."
        ) from None


def glm_response(
    name: str, y: Floats, weights: Floats, trials: Floats, family: Family, rows: Ints
) -> Response:
    """On `rows`, from the vectors that glm() and glmer() keep for all rows."""
    y, weights = y.ravel()[rows], weights.ravel()[rows]
    value: Any = y
    # With two columns R keeps the trials apart, and multiplies the weights by them.
    if family.has_trials and ((trials := trials[rows]) != 1).any():
        value = Basis(np.column_stack([y * trials, (1 - y) * trials]), ("1", "2"))
        weights = weights / trials
    elif family.has_trials and (weights % 1).any() and not (y % 1).any():
        value = Basis(np.column_stack([y, 1 - y]), ("1", "2"))
    prior = None if np.allclose(weights, 1, rtol=1e-14, atol=0) else weights
    totals = weights if value is y else value.matrix.sum(axis=1)
    counts = np.append(y * totals, totals) if family.has_trials else y
    if family.discrete and (np.abs(counts - counts.round()) > _ROUNDING).any():
        # R only warns of these, and so the model exists.
        if not family.has_trials:
            return Response(y, prior)
        return Response(y, None if value is y else prior, totals)
    return read_response(name, value, prior, family, rows)
