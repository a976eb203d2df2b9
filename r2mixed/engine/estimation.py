"""A design's fit, and what it takes."""

from dataclasses import dataclass

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import row_width
from r2mixed.engine.algebra.grouped import GroupedStructure
from r2mixed.engine.algebra.structures import structure_of
from r2mixed.engine.criteria.generalised.fitting import estimate_generalised
from r2mixed.engine.criteria.linear import estimate_linear
from r2mixed.engine.criteria.residual.search import estimate_correlated, residual_starts
from r2mixed.engine.criteria.restarts import extra_starts
from r2mixed.engine.forms.residual.covariance import residual_model
from r2mixed.engine.stacking import estimate_stacked
from r2mixed.estimates import Estimates


def estimate(design: Design, y: Floats, reml: bool) -> Estimates:
    """Fit each row of `y` (B, n)."""
    design.require_native()
    if design.residual:
        return estimate_correlated(design, y, reml)
    if design.family.linear:
        return estimate_linear(design, y, reml)
    if design.zero and design.zero.random:
        return estimate_stacked(design, y)
    return estimate_generalised(design, y)


@dataclass(frozen=True)
class Cost:
    """What the fit of one response takes."""

    effects: int  # q
    footprint: int  # roughly how many numbers its factor of V holds
    searches: int
    width: int  # about how many vectors over the rows or effects its terms add to a step


def cost_of(design: Design) -> Cost:
    structure = structure_of(design)
    footprint, searches = structure.footprint, 1
    if design.residual:
        footprint, searches = footprint + residual_model(design).footprint, residual_starts(design)
    return Cost(structure.size, footprint, searches + extra_starts(design), row_width(design))


def reweighs(design: Design) -> bool:
    """Whether its responses can be fitted together as a `Reweighted` design."""
    if not design.family.linear or design.residual or design.variances:
        return False
    if any(term.kernel or term.structured for term in design.random):
        return False
    structure = structure_of(design)
    return not design.random or (isinstance(structure, GroupedStructure) and not structure.cells)
