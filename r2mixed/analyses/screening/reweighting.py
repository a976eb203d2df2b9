"""Responses with missing values or weights of their own, fitted in one batch where that is safe.

A missing value is a weight of zero. That equals leaving the row out, so long as the rows that are
left give the same columns and a model that `fit` would take.
"""

from itertools import combinations

import numpy as np

from r2mixed.arrays import Bools, Floats, sum_by
from r2mixed.design import Design, Reweighted
from r2mixed.engine import fixed_basis, reweighs, term_bases
from r2mixed.measures.core import CORE
from r2mixed.measures.registry import Selection
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import spans_constant

# The least share of any combination of a design's columns that the rows must keep.
_KEPT = 1e-4


def can_reweight(pilot: FitBatch, selection: Selection) -> bool:
    """Whether the model and the measures are among those that read a weight for each response."""
    design, known = pilot.design, all(measure in CORE for measure in selection.measures)
    return known and pilot.backend.name == "native" and reweighs(design) and spans_constant(design)


def keeps_model(design: Design, weights: Floats) -> Bools:
    """(B,) whether each of `weights` (B, n) leaves every column and every variance estimable."""
    seen = (weights > 0).astype(float)
    count = seen.sum(axis=1)
    safe: Bools = count > design.p + 1
    for basis in (fixed_basis(design), *term_bases(design)):
        products = (basis.values * weights[:, None]) @ basis.values.T
        values = np.linalg.eigvalsh(products)
        safe &= values[:, 0] > _KEPT * values[:, -1]
    levels = [(sum_by(t.codes, len(t.levels), seen) > 0).sum(axis=1) for t in design.random]
    lost = [left < len(term.levels) for left, term in zip(levels, design.random, strict=True)]
    for term, left, fewer in zip(design.random, levels, lost, strict=True):
        safe &= (left * len(term.columns) < count) & ~(fewer & (left <= design.p))
    for s, t in combinations(range(len(levels)), 2):  # two factors may have become one
        if design.random[s].group != design.random[t].group:
            safe &= ~((lost[s] | lost[t]) & (levels[s] == levels[t]))
    return safe


def reweighted(design: Design, weights: Floats) -> Reweighted:
    """The design under `weights` (B, n), which all leave the same number of rows."""
    unit = weights * (np.count_nonzero(weights[0]) / weights.sum(axis=1, keepdims=True))
    fields = design.__getstate__()
    fields = {name: fields[name] for name in design.__dataclass_fields__}
    return Reweighted(**{**fields, "weights": unit, "frame": None})
