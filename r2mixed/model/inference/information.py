"""What the data say of the variance parameters, and how cov β̂ depends on them.

With σ = 1 and X'V⁻¹X = I (see `whitening`), Pᵢ = X'V⁻¹VᵢV⁻¹X is the derivative of cov β̂, and
Qᵢⱼ = X'V⁻¹VᵢV⁻¹VⱼV⁻¹X. Parameter 0 scales the whole of V, so that V₀ = V and the residual variance
needs no pass over the rows; the others are the m directions of `directions`.
"""

from functools import cached_property

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.limits import MATRIX_CELLS, check_limit
from r2mixed.model.batch import FitBatch
from r2mixed.model.inference.directions import FreeDirections, second_traces, term_directions
from r2mixed.model.inference.whitening import finite, whitened

_UNINFORMED = 1e-7  # of the information that there would be with no fixed effects
_QUICK_CELLS = 300_000_000  # handled in a few seconds


def why_slow(fits: FitBatch) -> str | None:
    """Why degrees of freedom would take more than a few seconds for this model, if so."""
    structure, count = fits.equations.structure, fits.design.n_covariance_parameters
    cells = 2 * structure.footprint + 10 * (fits.p + 1) * (structure.size + fits.p)
    if fits.design.residual:
        model = fits.errors.model
        count, cells = count + model.count, cells + 2 * model.footprint + 20 * fits.p * fits.n
        if count * cells > _QUICK_CELLS:
            return f"it needs derivatives for {fits.n:,} rows in {count} parameters"
    if count * cells <= _QUICK_CELLS:
        return None
    return f"it needs derivatives for {structure.size:,} random effects in {count} parameters"


def _bordered(corner: Floats | float, edge: Floats, inner: Floats) -> Floats:
    """(B, 1 + m, 1 + m) from the entries for the scale, (B,) and (B, m), and the rest."""
    matrix = np.empty((len(inner), 1 + inner.shape[1], 1 + inner.shape[1]))
    matrix[:, 0, 0], matrix[:, 1:, 1:] = corner, inner
    matrix[:, 0, 1:] = matrix[:, 1:, 0] = edge
    return matrix


def _flat(stacks: Floats) -> Floats:
    return stacks.reshape(*stacks.shape[:2], stacks.shape[2] * stacks.shape[3])


class Information:
    """The derivatives of B Gaussian fits in their variance parameters."""

    def __init__(self, fits: FitBatch) -> None:
        self.design, self.reml, self.white = fits.design, fits.reml, fits.memo(whitened)
        equations, (count, rows, size) = fits.equations, self.white.scores.shape
        m, structure = fits.design.n_covariance_parameters, equations.structure
        advice = "Simplify the fixed or the random terms."
        check_limit(4 * m * rows * size, MATRIX_CELLS, "cells for degrees of freedom", advice)
        self.traces = equations.factor.traces()
        self.terms = term_directions(equations, self.traces)
        # For each direction, EᵢZ'V⁻¹ times X and the residuals; then Z'V⁻¹Z times that.
        self.moved = np.zeros((count, m, rows, size))
        self.squares = []  # for each term (B, p + 1, k, k): those scores' sums of squares
        for j, (run, term) in enumerate(zip(structure.runs, self.terms, strict=True)):
            scores = run.of(self.white.scores)
            related = structure.correlate(j, scores)
            run.of(self.moved)[:, term.span] = term.times(related)
            self.squares.append(related @ scores.mT)
        stacked = equations.products.gram.multiply(self.moved.reshape(count, m * rows, size))
        self.returned = equations.factor.solve(stacked)[1].reshape(self.moved.shape)
        self.first = self.moved @ self.white.scores[:, None].mT  # Pᵢ, bordered by the residuals
        self.of_v = _bordered(fits.n, np.zeros((count, 0)), np.zeros((count, 0, 0)))
        if m:
            pairs = zip(self.terms, self.traces, strict=True)
            edge = np.concatenate([term.slopes(trace) for term, trace in pairs], axis=1)
            self.of_v = _bordered(fits.n, edge, second_traces(equations, self.terms, self.traces))

    @cached_property
    def slopes(self) -> Floats:
        """(B, 1 + m, p, p): each Pᵢ."""
        p = self.design.p
        scale = np.broadcast_to(np.eye(p), (len(self.first), 1, p, p))
        return np.concatenate([scale, self.first[:, :, :p, :p]], axis=1)

    @cached_property
    def restricted(self) -> Floats:
        """(B, 1 + m, 1 + m): tr(PVᵢPVⱼ), twice the expected information of REML."""
        inner = _flat(self.moved[:, :, :-1]) @ _flat(self.returned[:, :, :-1]).mT
        of_q = _bordered(self.design.p, self.slopes[:, 1:].trace(0, 2, 3), inner)
        return self.of_v - of_q - of_q.mT + _flat(self.slopes) @ _flat(self.slopes).mT

    def expected_covariance(self) -> Floats:
        """(B, 1 + m, 1 + m): the inverse of the expected information of REML."""
        return self._covariance(self.restricted, self.of_v, self._estimated())

    def observed_covariance(self) -> Floats:
        """(B, 1 + m, 1 + m): the inverse of the observed information of the fit's own criterion.

        As in lmerTest it is taken in a factor of D, so a singular fit keeps its rank, and a
        structured term's parameter at a bound stays there.
        """
        through_x = self.first[:, :, -1, :-1]
        inner = self.moved[:, :, -1] @ self.returned[:, :, -1].mT - through_x @ through_x.mT
        of_y = _bordered(self.white.quadratic, self.first[:, :, -1, -1], inner)
        curvature, free = np.zeros_like(of_y), self._estimated()
        for term, trace, squares in zip(self.terms, self.traces, self.squares, strict=True):
            gradient = trace - (squares.sum(axis=1) if self.reml else squares[:, -1])
            span = slice(term.span.start + 1, term.span.stop + 1)
            bend, inside = term.curvature(gradient)
            curvature[:, span, span] = bend * free[:, span, None]
            free[:, span] *= inside
        hessian = 2 * of_y - (self.restricted if self.reml else self.of_v) + curvature
        return self._covariance(self._completed(hessian), self.of_v + np.abs(curvature), free)

    def _completed(self, hessian: Floats) -> Floats:
        """With whatever parameters beside those of D add by their second derivatives."""
        return hessian

    def second_order(self, covariance: Floats) -> Floats:
        """(B, p, p): Σ Wᵢⱼ(Qᵢⱼ − PᵢPⱼ) for W = `covariance`. The scale adds nothing to it."""
        moved, slopes, inner = self.moved[:, :, :-1], self.slopes[:, 1:], covariance[:, 1:, 1:]
        mixed = (inner @ _flat(self.returned[:, :, :-1])).reshape(moved.shape)
        each = moved @ mixed.mT - slopes @ (inner @ _flat(slopes)).reshape(slopes.shape)
        return np.asarray(each.sum(axis=1))

    def _given(self) -> list[FreeDirections]:
        pairs = zip(self.terms, self.design.random, strict=True)
        given = [found for found, term in pairs if self.design.given_variance(term) is not None]
        return [found for found in given if isinstance(found, FreeDirections)]

    def _estimated(self) -> Floats:
        """(B, 1 + m): 1 for each parameter, or 0 if its variance was given."""
        free = np.ones(self.of_v.shape[:2])
        free[:, 0] = self.design.given_sigma2 is None
        for term in self._given():
            free[:, 1 + term.span.start] = 0
        return free

    def _covariance(self, information: Floats, reference: Floats, free: Floats) -> Floats:
        """Twice the inverse."""
        moves = self._moves(free)
        return 2 * moves @ _inverse(moves.mT @ information @ moves, reference, free) @ moves.mT

    def _moves(self, free: Floats) -> Floats:
        """(B, 1 + m, 1 + m). The scale moves V less the terms whose variances were given."""
        moves = np.tile(np.eye(free.shape[1]), (len(free), 1, 1))
        for term in self._given():
            moves[:, 1 + term.span.start, 0] = -term.variances[:, 0] / 2
        return moves


def _inverse(matrix: Floats, reference: Floats, free: Floats) -> Floats:
    """The inverse among the `free` parameters, without directions that carry no information."""
    sizes = reference.diagonal(0, 1, 2)
    scale = (free / np.sqrt(np.where(sizes > 0, sizes, np.inf)))[..., None]
    values, vectors = np.linalg.eigh(finite(scale * matrix * scale.mT))
    half = scale * vectors / np.sqrt(np.where(values > _UNINFORMED, values, np.inf))[:, None]
    inverse: Floats = half @ half.mT
    return inverse
