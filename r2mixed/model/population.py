"""Populations that could have given a fit's data, in the form in which measures read a fit.

A drawn variance may be negative, as an ANOVA estimate may. Only the finished ratio is cut off at
zero: cutting each part first would keep a sum of small variances from ever reaching zero.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from r2mixed.arrays import Floats, Ints
from r2mixed.design import Design
from r2mixed.model.batch import FitBatch
from r2mixed.model.moments import centred_root, own_variances, term_moments

# Data that vary less than chance makes them do this often are taken to vary that much, so that no
# interval shrinks to the single point zero.
LEAST_SPREAD = 0.1
_NEGLIGIBLE = 1e-10
_UNLIKE = 4
_NODES = 15


@dataclass(frozen=True, eq=False)
class Parameters:
    """B draws of a model's parameters, in the design's own columns and units."""

    errors: Floats  # (B, p) β̂ − β in units of `root`
    root: Floats  # (p, p) its square is about the covariance of β̂
    error_variances: Floats  # (B, p, p) the covariance from which each of `errors` came
    covariances: tuple[Floats, ...]  # (B, k, k) for each term
    sigma2: Floats  # (B,)
    extra: Floats  # (B, e)


@dataclass(frozen=True)
class _Known:
    """In place of `Equations`: β has no error, and nothing is known of the random effects."""

    random_trace: Floats
    fixed_trace: float = 0.0


def proper_roots(design: Design, covariances: Iterable[Floats]) -> list[Floats]:
    """A root (B, k, k) of each term's covariance, without its negative directions."""
    roots = []
    for moments, covariance in zip(term_moments(design), covariances, strict=True):
        basis = moments.basis
        values, axes = np.linalg.eigh(basis.root @ covariance @ basis.root.T)
        roots.append(basis.inverse @ axes * np.sqrt(np.maximum(values, 0))[:, None])
    return roots


def _alike(variances: Floats, least: float) -> list[Ints]:
    """The places of those above `least`, in sets of like size.

    A predictor between few groups is far less sure than one within them, and taken together with it
    would hide its own error.
    """
    order = np.argsort(variances)[np.sort(variances) > least]
    gaps = np.flatnonzero(variances[order[1:]] > _UNLIKE * variances[order[:-1]])
    return np.split(order, gaps + 1) if len(order) else []


class Population(FitBatch):
    """What a measure that depends on the parameters alone comes to, for each of B draws."""

    def __init__(self, observed: FitBatch, draw: Callable[[FitBatch], Parameters]) -> None:
        self.observed, self._draw = observed, draw
        self.drawn = drawn = draw(observed)
        count, design = len(drawn.sigma2), observed.design
        estimates = replace(
            observed.estimates,
            beta=observed.beta - drawn.errors @ drawn.root.T,
            roots=(),
            effects=(),
            sigma2=drawn.sigma2,
            extra=drawn.extra,
        )
        y = np.broadcast_to(observed.y, (count, design.n))
        super().__init__(design, y, observed.reml, observed.backend, estimates)

    def relative(self, design: Design, description: str, reml: bool | None = None) -> Population:
        """Those of another model, on the view that it is the true one. No criterion matters."""
        if design is self.design:
            return self
        return Population(self.observed.relative(design, description), self._draw)

    @cached_property
    def equations(self) -> Any:
        return _Known(self.population_variances.sum(axis=1))

    # The fixed effects.

    def quadratic(self, matrix: Floats) -> Floats:
        """(B,) β'Aβ. Squaring a draw of β would add the square of its error a second time."""
        root = self.drawn.root
        values, axes = np.linalg.eigh(root.T @ (matrix + matrix.T) @ root / 2)
        centre = np.linalg.solve(root, self.observed.beta[0])
        total, least = np.zeros(len(self)), _NEGLIGIBLE * np.abs(values).max(initial=0)
        for sign in (1, -1):
            for own in _alike(sign * values, least):
                total += sign * self._square(centre, axes[:, own], sign * values[own])
        return total

    def _square(self, centre: Floats, axes: Floats, weights: Floats) -> Floats:
        """The squared length that, with each draw's error, gives the estimate's squared length."""
        half = axes * np.sqrt(weights)
        estimate, errors = centre @ half, self.drawn.errors @ half
        length = np.linalg.norm(estimate)
        along = errors @ estimate / length if length else errors[:, 0]
        across = np.vecdot(errors, errors) - along**2
        df = weights.sum() ** 2 / (weights @ weights)
        least = weights.sum() * special.chdtri(df, 1 - LEAST_SPREAD) / df
        left = max(length**2, least) - across
        signed = np.sign(left) * np.sqrt(np.abs(left)) - along
        noise = np.einsum("bij,ij->b", self.drawn.error_variances, half @ half.T)
        return np.asarray(np.maximum(signed * np.abs(signed), -noise))

    def explained(self, half: Floats) -> Floats:
        return self.quadratic(half @ half.T)

    @cached_property
    def fixed_part(self) -> Floats:
        """(B, n) Xβ, stretched about its mean to have the variance `fixed_variance`."""
        rows = self.beta @ self.design.fixed.matrix.T
        spread = ((self.beta @ centred_root(self.design).T) ** 2).sum(axis=1)
        ratio = np.maximum(self.fixed_variance, 0) / np.where(spread > 0, spread, 1)
        return np.asarray(rows + (np.sqrt(ratio)[:, None] - 1) * self.centre(rows))

    # The random effects.

    @cached_property
    def covariances(self) -> tuple[Floats, ...]:
        return self.drawn.covariances

    def transformed(self, term: int, matrix: Floats) -> Floats:
        return np.asarray(matrix @ self.covariances[term] @ matrix.T)

    @cached_property
    def proper_covariances(self) -> list[Floats]:
        """Each of `covariances` without its negative directions."""
        return [root @ root.mT for root in proper_roots(self.design, self.covariances)]

    @cached_property
    def random_part(self) -> Floats:
        return np.zeros(self.y.shape)

    def _traces(self, moment: str) -> Floats:
        traces = [
            np.einsum("bij,ij->b", covariance, m.basis.root.T @ getattr(m, moment) @ m.basis.root)
            for m, covariance in zip(term_moments(self.design), self.covariances, strict=True)
        ]
        return np.reshape(traces, (-1, len(self))).T

    @cached_property
    def term_variances(self) -> Floats:
        return self._traces("second")

    @cached_property
    def population_variances(self) -> Floats:
        return (self.term_variances - self._traces("of_mean")) * self.n / (self.n - 1)

    def row_variances(self, terms: Iterable[int] | None = None) -> Floats:
        rows = np.zeros(self.y.shape)
        for t in range(len(self.design.random)) if terms is None else terms:
            term = self.design.random[t]
            products = self.covariances[t] @ term.values.T * term.values.T
            rows += products.sum(axis=1) * own_variances(term)
        return rows

    # The response.

    @cached_property
    def population_residual(self) -> Floats:
        return self.sigma2 * self.observed.population_residual / self.observed.sigma2

    @cached_property
    def tss(self) -> Floats:
        """(B,) its expected value."""
        random: Floats = self.population_variances.sum(axis=1)
        return (self.fixed_variance + random + self.population_residual) * (self.n - 1)

    @cached_property
    def mean_response(self) -> Floats:
        nodes, weights = special.roots_hermitenorm(_NODES)
        spread, family = np.sqrt(np.maximum(self.row_variances(), 0)), self.design.family
        means = [family.mean(self.marginal_predictor + x * spread).mean(axis=1) for x in nodes]
        return np.asarray(weights @ means / weights.sum())

    @cached_property
    def null_mixed(self) -> FitBatch:
        """The observed null model, with its mean and variances moved as far as the model's are."""
        observed, null, link = self.observed, self.observed.null_mixed, self.design.family.predictor
        shift = link(observed.mean(observed.marginal)) - link(self.mean(self.marginal))
        moves = zip(null.covariances, self.covariances, observed.covariances, strict=True)
        covariances = tuple(own + drawn - fitted for own, drawn, fitted in moves)
        moved = replace(self.drawn, errors=shift[:, None], root=np.eye(1), covariances=covariances)
        return Population(null, lambda _: moved)


def as_share(values: Floats, estimate: Floats | float = 0.0) -> Floats:
    """Cut off at 1, and at 0 or an `estimate` that a correction has taken below that."""
    return np.asarray(np.clip(values, np.fmin(estimate, 0), 1))
