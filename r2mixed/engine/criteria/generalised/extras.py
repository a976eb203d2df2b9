"""The free extra parameters of a family, in the basis in which they are searched for."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from r2mixed.arrays import Bools, Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import orthonormal


@dataclass(frozen=True, eq=False)
class ExtraBasis:
    """A step of 1 in any of the e parameters moves a side predictor by about 1."""

    inverse: Floats  # (e, e) to the coefficients of the formulas' own columns
    constants: Floats  # (k, e) the parameters that give each of k extras a predictor of 1
    location: Bools  # (e,)

    @property
    def count(self) -> int:
        return len(self.location)


def _basis(design: Design) -> ExtraBasis:
    extras = [each for each in design.family.extras if each.link]
    if not extras:
        return ExtraBasis(np.zeros((0, 0)), np.zeros((0, 0)), np.zeros(0, dtype=bool))
    inverses, constants = [], []
    for each in extras:
        side = design.sides.get(each.name)
        basis = orthonormal(np.ones((1, 1)) if side is None else side.fixed.matrix, None)
        inverses.append(basis.inverse)
        constants.append(basis.values.mean(axis=1))
    location = np.repeat([each.location for each in extras], design.extra_widths)
    return ExtraBasis(block_diag(*inverses), block_diag(*constants), location)


def extra_basis(design: Design) -> ExtraBasis:
    return design.derive(_basis)


def start_extras(design: Design, y: Floats) -> Floats:
    """(b, e) in the basis."""
    family, basis = design.family, extra_basis(design)
    if not basis.count:
        return np.zeros((len(y), 0))
    return family.swap(family.start_extras(y)) @ basis.constants


def extras_of(design: Design, dispersions: Floats) -> Floats:
    """(b, k) the family's extra parameters; NaN for one that has a formula."""
    found = np.full((len(dispersions), len(design.family.extras)), np.nan)
    ends = np.cumsum(design.extra_widths)
    for j, each in enumerate(design.family.extras):
        if each.name not in design.sides:
            found[:, j] = each.swap(dispersions[:, ends[j] - 1], back=True)
    return found
