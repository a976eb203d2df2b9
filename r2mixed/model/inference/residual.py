"""`Information` with the parameters of a residual structure, whose directions follow those of D.

V is not linear in them. Kenward and Roger's adjustment leaves out its second derivatives, so that
it does not depend on how they are written; SAS calls that its first-order form.
"""

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.engine import inside, residual_traces
from r2mixed.limits import MATRIX_CELLS, check_limit
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.information import Information


class ResidualInformation(Information):
    """Here `moved` and `returned` run along the rows: Vᵢ V⁻¹[X r], and V⁻¹ times that."""

    def __init__(self, fits: FitBatch) -> None:
        super().__init__(fits)
        solved, errors, structure = fits.solved, fits.errors, fits.equations.structure
        (count, m, rows, _), r = self.moved.shape, errors.model.count
        advice = "Simplify the fixed terms or the residual structure."
        cells = 6 * (m + r) * rows * fits.n
        check_limit(cells, MATRIX_CELLS, "cells for degrees of freedom", advice)
        residuals = solved.left[:, -1:] / np.sqrt(fits.sigma2)[:, None, None]
        left = np.concatenate([self.white.root.mT @ solved.left[:, :-1], residuals], axis=1)
        own = -errors.times(errors.moved(left).reshape(count, -1, fits.n))
        moved = np.concatenate([structure.expand(self.moved).reshape(count, -1, fits.n), own], 1)
        self.moved = moved.reshape(count, m + r, rows, fits.n)
        self.returned = fits.equations.solve(moved).reshape(self.moved.shape)
        self.first = self.moved @ errors.solve(left)[:, None].mT

        found, between = residual_traces(solved), np.empty((count, r, 1 + m))
        between[:, :, 0] = found.first
        for j, matrices in enumerate(found.of_terms):
            for term, matrix in zip(self.terms, matrices, strict=True):
                between[:, j, 1:][:, term.span] = term.slopes(matrix)
        self.of_v = np.block([[self.of_v, between.mT], [between, found.second]])
        self._own, self._hessian, self._inside = slice(1 + m, None), found.hessian, inside(solved)
        self._unit = errors.unit_slopes * (fits.design.given_sigma2 is not None)
        for j in range(r) if self._unit.any() else ():  # the scale follows R along a curve
            up, down = (errors.shifted(j, step).unit_slopes for step in (1e-5, -1e-5))
            bend = (up - down) / 2e-5 - self._unit[:, j, None] * self._unit
            self._hessian[:, j] += solved.scale_slope[:, None] * bend

    def _moves(self, free: Floats) -> Floats:
        moves = super()._moves(free)
        moves[:, 0, self._own] = self._unit
        return moves

    def _completed(self, hessian: Floats) -> Floats:
        hessian[:, self._own, self._own] = self._hessian
        return hessian

    def _estimated(self) -> Floats:
        free = super()._estimated()
        free[:, self._own] = self._inside
        return free


def information_of(fits: FitBatch) -> Information:
    residual = fits.design.residual
    return fits.memo(ResidualInformation if residual and residual.n_parameters else Information)
