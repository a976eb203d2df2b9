"""lme4's alternatives to the Laplace approximation, each with its exact gradient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy
from scipy import special

from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine.algebra.bases import fixed_basis, term_bases
from r2mixed.engine.criteria.generalised.extras import extra_basis
from r2mixed.engine.criteria.generalised.laplace import (
    Laplace,
    marginal_products,
    positive_inverse,
    reweighted,
)
from r2mixed.engine.forms.parameters import parameters_of

# The slope in a variance is that in its root over twice the root, which is kept at least this.
_LEAST = 1e-6
_MAX_ROUNDS = 200


def approximate(
    design: Design, y: Floats, lambdas: Sequence[Floats], free: Floats, near: Floats
) -> Laplace:
    """The approximation that the design asks for."""
    kind = {0: Joint, 1: Laplace}.get(design.nodes, Quadrature)
    return kind(design, y, lambdas, free, near)


def _membership(design: Design) -> scipy.sparse.csr_array:
    term = design.random[0]
    places = term.codes, np.arange(design.n)
    return scipy.sparse.csr_array((np.ones(design.n), places), (len(term.levels), design.n))


class Quadrature(Laplace):
    """Adaptive Gauss–Hermite quadrature for one term of one column z, whose effects are λu.

    A level's nodes are u = û + sx, with û its mode and s⁻² = 1 + λ²ΣWz². They move with the
    parameters, and the gradient follows them: few nodes do not give the integral itself.
    """

    def __init__(
        self, design: Design, y: Floats, lambdas: Sequence[Floats], free: Floats, near: Floats
    ) -> None:
        root = np.maximum(np.abs(lambdas[0]), _LEAST)
        super().__init__(design, y, [root, *lambdas[1:]], free, near)
        self._root, self._codes = root[:, 0], design.random[0].codes
        self._z = term_bases(design)[0].values[0]
        self._weights = self.weights + self._weight_slopes * self.mode.step.eta
        self._scale = (1 + self._root**2 * self._sum(self._weights * self._z**2)) ** -0.5
        self._mode = (
            self.structure.by_level(0, self.problem.effects(self.scores))[:, 0] / self._root
        )
        x, weights = special.roots_hermitenorm(design.nodes)
        self._shifted = self._scale * x[:, None, None]  # (K, b, L) u − û
        logs = np.log(weights / weights.sum()) + x**2 / 2
        self._logs = logs[:, None, None] - (self._mode + self._shifted) ** 2 / 2
        self._row_scores = np.empty((len(x), *y.shape))
        for k, shifted in enumerate(self._shifted):
            rows = self.likelihood.at(self._eta_at(shifted))
            self._logs[k] -= self._sum(rows.deviance) / 2
            self._row_scores[k] = np.where(np.isfinite(rows.score), rows.score, 0)
        self._logs[np.isnan(self._logs)] = -np.inf  # a node beyond the range of the link

    def _sum(self, rows: Floats) -> Floats:
        """(b, L) over each level's rows."""
        return np.asarray((self.design.derive(_membership) @ rows.T).T)

    def _eta_at(self, shifted: Floats) -> Floats:
        return np.asarray(self.eta + (self._root * shifted)[:, self._codes] * self._z)

    @cached_property
    def value(self) -> Floats:
        levels = special.logsumexp(self._logs, axis=0) + np.log(self._scale)
        return np.where(self.mode.found, self._normaliser - 2 * levels.sum(axis=1), np.nan)

    def derivatives(self) -> tuple[list[Floats], Floats]:
        root, z, codes, mode = self._root, self._z, self._codes, self._mode
        shares, nodes = special.softmax(self._logs, axis=0), mode + self._shifted
        pulls = np.array([self._sum(scores * z) for scores in self._row_scores])
        slopes = 2 * shares * (nodes - root * pulls)
        # The slope in ln s is −2 for a normal integrand, which makes these the usual leverages.
        by_scale = ((slopes * self._shifted).sum(axis=0) - 2) * self._scale**2
        leverages = (-by_scale * root**2 / 2)[:, codes] * z**2
        pull, curvature = leverages * self._weight_slopes, self.mode.point.curvature
        bend, pulled = self._sum(curvature * z**2), self._sum(pull * z)
        by_mode = (slopes.sum(axis=0) + root * pulled) / (1 + root**2 * bend)
        carried = (root * by_mode)[:, codes] * z
        by_root = mode * pulled + by_mode * (mode / root - root * mode * bend)
        by_root -= 2 * (shares * nodes * pulls).sum(axis=0)
        by_root -= by_scale * root * self._sum(self._weights * z**2)
        by_row = pull - curvature * carried
        for share, scores in zip(shares, self._row_scores, strict=True):
            by_row -= 2 * share[:, codes] * scores
        by_form = [(by_root / (2 * root)).sum(axis=1)[:, None, None]]
        by_free = by_row @ fixed_basis(self.design).values.T
        if (shifts := self._shifts) is None:
            return by_form, by_free
        by_extra = np.vecdot(shifts.weights, leverages[:, None])
        by_extra += np.vecdot(shifts.score, carried[:, None])
        for share, shifted in zip(shares, self._shifted, strict=True):
            weighted = replace(self.likelihood, prior=self.likelihood.prior * share[:, codes])
            if found := weighted.determinant(self._eta_at(shifted * (share > 0)), curvature)[2]:
                by_extra += found.value
        if shifts.bend is None:
            return [*by_form, *by_extra.T[..., None, None]], by_free
        return by_form, np.hstack([by_free, by_extra @ extra_basis(self.design).inverse])


class Joint(Laplace):
    """nAGQ = 0: β is found with the modes, whatever was given, and so follows the covariances."""

    def __init__(
        self, design: Design, y: Floats, lambdas: Sequence[Floats], free: Floats, near: Floats
    ) -> None:
        super().__init__(
            design, y, lambdas, *reweighted(design, y, lambdas, free, near, _MAX_ROUNDS)
        )

    def derivatives(self) -> tuple[list[Floats], Floats]:
        by_form, by_beta = super().derivatives()
        x, structure = fixed_basis(self.design).values, self.structure
        factor, curvature = self.mode.step.factor, self.mode.point.curvature
        phi = positive_inverse(marginal_products(self.problem, factor, curvature, x))
        rows = by_beta[:, None] @ phi @ x
        effects, scores = factor.solve(structure.cross(rows * curvature[:, None]))
        for term, run in enumerate(structure.runs):
            product = run.of(scores[:, 0]) @ structure.correlate(term, run.of(self.scores)).mT
            by_form[term] = by_form[term] - (product + product.mT) / 2
        if self._shifts is not None:
            moved = np.vecdot(self._shifts.score, rows - structure.expand(effects))
            by_form[-1] = by_form[-1] + moved[..., None]
        return by_form, np.zeros_like(by_beta)

    def information(self, point: Floats) -> Floats:
        found, m = super().information(point), parameters_of(self.design).count
        found[:, :m, m:] = found[:, m:, :m] = 0
        return found
