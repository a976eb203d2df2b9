"""Fits of one design to a batch of responses."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import fields, is_dataclass, replace
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np

from r2mixed.arrays import Bools, Floats, times_each, weighed
from r2mixed.backends.protocol import Backend
from r2mixed.design import Design
from r2mixed.engine import (
    Equations,
    Errors,
    Responses,
    Solved,
    errors_of,
    estimates_at,
    without_residual,
)
from r2mixed.estimates import Estimates, extras_at, side_estimates
from r2mixed.families import ZERO, Likelihood
from r2mixed.families.base import Extra, by_row
from r2mixed.model import relatives
from r2mixed.model.moments import centred_root, own_variances, term_moments

T = TypeVar("T")

# lme4's threshold for a singular fit, here on columns of mean square 1 so that units do not matter.
SINGULAR = 1e-4


def _one(value: Any, replicate: int, count: int) -> Any:
    """`value`, with every array over `count` replicates in it cut down to one of them."""
    if isinstance(value, np.ndarray):
        return value[replicate : replicate + 1] if len(value) == count else value
    if isinstance(value, tuple | list):
        return type(value)(_one(item, replicate, count) for item in value)
    if is_dataclass(value) and not isinstance(value, type):
        parts = {f.name: _one(getattr(value, f.name), replicate, count) for f in fields(value)}
        return replace(value, **parts)
    return value


class FitBatch:
    """One model fitted to B responses: what a measure reads.

    Every array has a leading axis of replicates. A point estimate is a batch of one, and a
    bootstrap is a larger batch. Prior weights are scaled to mean 1, and every mean, variance and
    sum of squares is weighted.

    The attributes listed here are public; the others serve the package itself.

    Attributes:
        n: The number of rows.
        p: The rank of the fixed part.
        reml: Whether the criterion is REML.
        response: (B, n) the response, less the offset in a Gaussian model.
        marginal: (B, n) the response fitted by the fixed effects alone. In a generalised model
            it is the inverse link of Xβ̂ plus the offset; binomial values are proportions.
        conditional: (B, n) the same with the predicted random effects.
        beta: (B, p) the fixed effects.
        sigma2: (B,) the residual variance; ones in a generalised model. Under a residual structure
            it is the mean of the rows' variances, tr(R)/n.
        loglik: (B,) the log-likelihood, restricted under REML.
        tss: (B,) the sum of squares of the response about its mean.
        rss: (B,) the sum of squares of `response - conditional`.
        rss_marginal: (B,) the sum of squares of `response - marginal`.
        fixed_variance: (B,) the sample variance of Xβ̂.
        random_variance: (B,) the mean over rows of the variance due to the random effects.
        null_ri: The fits of an intercept with a random intercept for each grouping factor.
        ml: The fits by maximum likelihood.
    """

    def __init__(
        self, design: Design, y: Floats, reml: bool, backend: Backend, estimates: Estimates
    ) -> None:
        self.design, self.y, self.reml = design, y, reml
        self.backend, self.estimates = backend, estimates
        self.n, self.p = design.n, design.p
        self.beta, self.sigma2, self.loglik = estimates.beta, estimates.sigma2, estimates.loglik
        if design.fractional:
            self.loglik = self.loglik * np.nan
        # Fits of other designs or criteria to the same responses, each with a description.
        self.related: dict[tuple[Design, bool], tuple[str, FitBatch]] = {}
        self._memo: dict[tuple[Any, ...], Any] = {}

    @classmethod
    def fit(cls, design: Design, y: Floats, reml: bool, backend: Backend) -> FitBatch:
        """Fit `design` to each row of `y` (B, n), which becomes read-only."""
        y.flags.writeable = False
        reml = reml and design.family.linear
        return cls(design, y, reml, backend, backend.estimate(design, y, reml))

    @classmethod
    def at(
        cls,
        design: Design,
        reml: bool,
        backend: Backend,
        roots: Sequence[Floats],
        means: Floats | None = None,
    ) -> FitBatch:
        """A linear model at given covariances, with no search. See `estimates_at`."""
        return cls(design, design.y[None], reml, backend, estimates_at(design, reml, roots, means))

    def __len__(self) -> int:
        return len(self.y)

    def single(self, replicate: int) -> FitBatch:
        """One of the fits, for whatever reads only the first. It lacks the fitter's notes."""
        estimates = replace(_one(self.estimates, replicate, len(self)), notes=())
        y = self.y[replicate : replicate + 1]
        return FitBatch(self.design, y, self.reml, self.backend, estimates)

    def memo(self, compute: Callable[..., T], *arguments: Any) -> T:
        """`compute(self, *arguments)`, computed once for this batch."""
        key = (compute, *arguments)
        if key not in self._memo:
            self._memo[key] = compute(self, *arguments)
        return cast(T, self._memo[key])

    @property
    def aic(self) -> Floats:
        return 2 * self.design.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> Floats:
        return float(np.log(self.n)) * self.design.n_parameters - 2 * self.loglik

    def why_no_likelihood(self) -> str | None:
        """Why the first fit has no maximised likelihood, as a clause."""
        if self.design.fractional:
            return "counts that are not integers have no likelihood"
        if not self.ml.estimates.converged[0]:
            return "the fit by ML reached no maximum of the likelihood"
        return None

    # Other models for the same responses.

    def refit(self, y: Floats) -> FitBatch:
        """The same model and criterion on other responses (B, n)."""
        return FitBatch.fit(self.design, y, self.reml, self.backend)

    def relative(self, design: Design, description: str, reml: bool | None = None) -> FitBatch:
        """Another design on the same rows, fitted once to the same responses."""
        reml = self.reml if reml is None else reml and design.family.linear
        if design is self.design and reml == self.reml:
            return self
        if (design, reml) not in self.related:
            fits = FitBatch.fit(design, self.y, reml, self.backend)
            self.related[design, reml] = (description, fits)
        return self.related[design, reml][1]

    @property
    def ml(self) -> FitBatch:
        return self.relative(self.design, "the refit by ML", reml=False)

    @property
    def restricted(self) -> FitBatch:
        return self.relative(self.design, "the refit by REML", reml=True)

    @property
    def null_ri(self) -> FitBatch:
        design = self.design.derive(relatives.null_random_intercepts)
        return self.relative(design, "the random-intercept null model")

    @property
    def null_glm(self) -> FitBatch:
        """An intercept alone, with the offset. It has extra parameters of its own."""
        design = self.design.derive(relatives.null_intercept)
        return self.relative(design, "the intercept-only null model")

    @property
    def null_mixed(self) -> FitBatch:
        """An intercept, with the model's own random terms and offset."""
        design = self.design.derive(relatives.intercept_only)
        return self.relative(design, "the null model with the same random terms")

    def keeping(self, labels: Iterable[str]) -> FitBatch:
        """The model with only these fixed terms."""
        wanted = set(labels)
        kept = tuple(term.label for term in self.design.fixed.terms if term.label in wanted)
        description = f"the model reduced to {' + '.join(kept) or 'no fixed terms'}"
        return self.relative(self.design.derive(relatives.keeping, kept), description)

    # Weighted summaries along the rows.

    def mean(self, rows: Floats) -> Floats:
        """The weighted mean of each replicate's `rows` (..., n)."""
        weights = self.design.unit_weights
        return (rows @ weights if weights.ndim == 1 else weighed(rows, weights).sum(-1)) / self.n

    def centre(self, rows: Floats) -> Floats:
        """`rows` (..., n) less their weighted mean."""
        return rows - self.mean(rows)[..., None]

    def sum_products(self, left: Floats, right: Floats) -> Floats:
        """The weighted sum of the products of two arrays (..., n)."""
        weighted = left if self.design.weights is None else weighed(left, self.design.unit_weights)
        total: Floats = np.vecdot(weighted, right)
        return total

    def sum_squares(self, rows: Floats) -> Floats:
        """The weighted sum of the squares of `rows` (..., n)."""
        return self.sum_products(rows, rows)

    def variance(self, rows: Floats) -> Floats:
        """The weighted sample variance of `rows` (..., n), with divisor n − 1."""
        return self.sum_squares(self.centre(rows)) / (self.n - 1)

    # Fitted values.

    @cached_property
    def response(self) -> Floats:
        offset = self.design.offset
        return self.y if offset is None or not self.design.family.linear else self.y - offset

    @cached_property
    def fixed_part(self) -> Floats:
        """(B, n) Xβ̂."""
        return self.beta @ self.design.fixed.matrix.T

    @cached_property
    def random_part(self) -> Floats:
        """(B, n) Zb̂."""
        rows = np.zeros(self.y.shape)
        for term, effects in zip(self.design.random, self.estimates.effects, strict=True):
            for j, column in enumerate(term.values.T):
                rows += effects[:, :, j].take(term.codes, axis=1) * column
        return rows

    @cached_property
    def marginal_predictor(self) -> Floats:
        """(B, n) Xβ̂ plus any offset."""
        offset = self.design.offset
        return self.fixed_part if offset is None else self.fixed_part + offset

    @cached_property
    def linear_predictor(self) -> Floats:
        """(B, n) Xβ̂ + Zb̂ plus any offset."""
        return self.marginal_predictor + self.random_part

    @cached_property
    def marginal(self) -> Floats:
        linear = self.design.family.linear
        return (
            self.fixed_part
            if linear
            else self.expectation(self.marginal_predictor, self.row_extras(random=False))
        )

    @cached_property
    def conditional(self) -> Floats:
        if self.design.family.linear:
            return self.fixed_part + self.random_part
        return self.expectation(self.linear_predictor, self.row_extras())

    def expectation(self, eta: Floats, extra: Floats) -> Floats:
        """(B, n) the mean response of a generalised model at the predictor `eta`."""
        return by_row(self.design.family.expectation, extra, eta)

    @cached_property
    def sides(self) -> dict[str, FitBatch]:
        """The estimates of each of the design's `sides`, as a model of their own."""
        each = side_estimates(self.design, self.estimates).items()
        return {
            name: FitBatch(self.design.sides[name], self.y, False, self.backend, estimates)
            for name, estimates in each
        }

    def row_extras(self, random: bool = True) -> Floats:
        """(B, n or 1, e) the family's extras in each row, with or without the predicted effects."""
        predictors = {
            name: side.linear_predictor if random else side.marginal_predictor
            for name, side in self.sides.items()
        }
        return extras_at(self.design, self.estimates, predictors)

    @cached_property
    def tss(self) -> Floats:
        return self.sum_squares(self.centre(self.response))

    @cached_property
    def rss(self) -> Floats:
        return self.sum_squares(self.response - self.conditional)

    @cached_property
    def rss_marginal(self) -> Floats:
        return self.sum_squares(self.response - self.marginal)

    # Variances.

    @property
    def total_variance(self) -> Floats:
        """(B,) s², the sample variance of the response."""
        return self.tss / (self.n - 1)

    @cached_property
    def fixed_variance(self) -> Floats:
        return self.explained(centred_root(self.design).mT)

    def explained(self, half: Floats) -> Floats:
        """(B,) β̂'HH'β̂, for `half` H (p, m): the variance of some part of Xβ̂."""
        squares: Floats = (times_each(self.beta, half) ** 2).sum(axis=1)
        return squares

    @cached_property
    def mean_response(self) -> Floats:
        """(B,) ȳ, with no weights."""
        means: Floats = self.y.mean(axis=1)
        return means

    @cached_property
    def cov_beta(self) -> Floats:
        """(B, p, p) the covariance of β̂ as lme4 reports it. In a GLMM it costs about a fit."""
        return self.joint_covariance[:, : self.p, : self.p]

    @cached_property
    def joint_covariance(self) -> Floats:
        """That of β̂ and then of any free extra parameters."""
        return self.estimates.joint_covariance(self.design, self.y)

    @cached_property
    def covariances(self) -> tuple[Floats, ...]:
        """For each term, (B, k, k) the covariance of its coefficients."""
        return tuple(root @ root.mT for root in self.estimates.roots)

    def transformed(self, term: int, matrix: Floats) -> Floats:
        """(B, m, m) the covariance of `matrix` (m, k) times a term's coefficients."""
        root: Floats = matrix @ self.estimates.roots[term]
        return root @ root.mT

    @cached_property
    def _spreads(self) -> list[Floats]:
        """For each term (B, k, k), whose eigenvalues are variances on the response's scale."""
        pairs = zip(term_moments(self.design), self.estimates.roots, strict=True)
        return [moments.project(moments.second, root) for moments, root in pairs]

    @cached_property
    def term_variances(self) -> Floats:
        """(B, terms) each term's part of `random_variance`."""
        traces = [spread.trace(0, 1, 2) for spread in self._spreads]
        return np.array(traces).reshape(-1, len(self)).T

    @property
    def random_variance(self) -> Floats:
        total: Floats = self.term_variances.sum(axis=1)
        return total

    @cached_property
    def population_residual(self) -> Floats:
        """(B,) tr(CR)/(n − 1): the sample variance that the errors are expected to give."""
        if not self.design.residual:
            return self.sigma2
        of_mean = self.errors.total(self.design.unit_weights) / self.n
        return self.sigma2 * (self.n - of_mean) / (self.n - 1)

    @cached_property
    def population_variances(self) -> Floats:
        """(B, terms) tr(Σ_Z D): the sample variance that each term is expected to give."""
        pairs = zip(term_moments(self.design), self.estimates.roots, strict=True)
        of_mean = [moments.project(moments.of_mean, root).trace(0, 1, 2) for moments, root in pairs]
        centred: Floats = self.term_variances - np.array(of_mean).reshape(-1, len(self)).T
        return centred * self.n / (self.n - 1)

    def row_variances(self, terms: Iterable[int] | None = None) -> Floats:
        """(B, n) the diagonal of ZDZ', or the part of it from the terms at these positions."""
        rows = np.zeros(self.y.shape)
        for t in range(len(self.design.random)) if terms is None else terms:
            term, root = self.design.random[t], self.estimates.roots[t]
            rows += ((root.mT @ term.values.T) ** 2).sum(axis=1) * own_variances(term)
        return rows

    @cached_property
    def ranks(self) -> list[Floats]:
        """For each term, (B,) the number of directions in which it has any variance."""
        floor = (SINGULAR * self.design.unit) ** 2 * self.sigma2[:, None]
        spreads = [np.nan_to_num(spread) for spread in self._spreads]
        for j, (term, moments) in enumerate(
            zip(self.design.random, term_moments(self.design), strict=True)
        ):
            if term.structured:  # it keeps aliased columns, which are no fault of D
                spreads[j] = np.nan_to_num(
                    moments.project(np.eye(len(term.columns)), self.estimates.roots[j])
                )
        return [(np.linalg.eigvalsh(spread) > floor).sum(axis=1) for spread in spreads]

    @property
    def singular(self) -> Bools:
        """(B,) whether any estimated variance is zero or any correlation perfect."""
        singular = np.zeros(len(self), dtype=bool)
        for term, rank in zip(self.design.random, self.ranks, strict=True):
            if self.design.given_variance(term) is None:
                singular |= rank < len(term.columns)
        if self.design.zero and self.design.zero.random:
            singular |= self.sides[ZERO].singular
        return singular | without_residual(self.design, self.random_variance / self.sigma2)

    @cached_property
    def equations(self) -> Equations:
        if self.design.family.linear:
            return Equations(self.design, self.estimates)
        working, _ = self.likelihood.expected(self.linear_predictor)
        return Equations(self.design, self.estimates, working)

    @cached_property
    def errors(self) -> Errors:
        """R/σ² of a linear model."""
        return errors_of(self.design, self.estimates)

    @cached_property
    def solved(self) -> Solved:
        """The criterion of a model with a residual structure, at the estimates."""
        y = Responses.of(self.design, self.y)
        return Solved(self.design, y, self.reml, self.equations.lambdas, self.errors)

    @cached_property
    def likelihood(self) -> Likelihood:
        """That of the rows of a generalised model, at its estimated extra parameters."""
        given = self.estimates.extra_beta
        swapped = self.design.family.swap(self.estimates.extra) if given is None else given
        found = self.design.likelihood(self.y, swapped)
        if not self.estimates.zero_effects:
            return found
        shift = self.sides[ZERO].random_part + found.offsets.get(ZERO, 0.0)
        return replace(found, offsets={**found.offsets, ZERO: shift})

    def extra(self, name: str) -> float | None:
        """The extra parameter of this name in the first fit, if the family has one."""
        return next((value for each, value in self.extras.items() if each.name == name), None)

    @property
    def extras(self) -> dict[Extra, float]:
        """The family's extra parameters in the first fit; not σ², thresholds or `sides`."""
        extras = () if self.design.family.rated else self.design.family.extras
        pairs = zip(extras, self.estimates.extra[0].tolist(), strict=False)
        return {each: value for each, value in pairs if each.name not in self.design.sides}
