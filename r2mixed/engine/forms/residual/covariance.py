"""A design's R, and its algebra at given parameters.

R is scaled so that the mean of its rows' variances is σ², whatever the parameters. So σ² keeps its
meaning, and D its scale during the search. nlme's σ is that of a row whose variance function is 1.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from r2mixed import limits
from r2mixed.arrays import Floats
from r2mixed.design import Design
from r2mixed.engine.forms.protocols import BlockCorrelation
from r2mixed.engine.forms.residual.correlations import CorrelationForm, correlation_form
from r2mixed.engine.forms.residual.patterns import Patterns
from r2mixed.engine.forms.residual.serial import Series
from r2mixed.engine.forms.residual.variances import VARIANCE_FORMS, VarianceForm
from r2mixed.errors import ModelError
from r2mixed.estimates import Estimates
from r2mixed.residual import Residual


class ResidualModel:
    """The forms of R, with all their parameters, estimated or not, as one vector of M."""

    def __init__(self, design: Design) -> None:
        residual = design.residual or Residual()
        self.weights, self.blocks = design.unit_weights, None
        self.functions = [
            VARIANCE_FORMS[part.kind](part, design.y if part.rows is None else part.rows)
            for part in residual.variances
        ]
        self.forms: list[CorrelationForm | VarianceForm] = list(self.functions)
        if residual.correlation:
            form = correlation_form(residual.correlation)
            self.blocks = Series(form) if form.markov else Patterns(form)
            self.forms.insert(0, form)
        ends = accumulate(form.count for form in self.forms)
        self.spans = [slice(end - f.count, end) for f, end in zip(self.forms, ends, strict=True)]
        self.estimated = np.array([e for part in residual.parts for e in part.estimated], bool)
        self.count = int(self.estimated.sum())
        self.given = np.concatenate([np.zeros(0), *map(_given, self.forms)])
        width = design.p + self.count + sum(len(term.columns) for term in design.random) + 2
        cells = 4 * width * design.n * bool(design.residual)
        limits.check_limit(cells, limits.MATRIX_CELLS, "cells for the residual structure")
        self.footprint = 8 * width * design.n + (self.blocks.cells if self.blocks else 0)

    @cached_property
    def starts(self) -> Floats:
        """(S, M): any given values first, then the forms' own starts side by side."""
        parts = [function.starts() for function in self.functions]
        if self.blocks:
            parts.insert(0, self.blocks.form.starts(self.blocks.occurring))
        count = max(map(len, parts), default=1)
        rows = np.hstack([np.zeros((count, 0)), *(p[np.arange(count) % len(p)] for p in parts)])
        rows = np.vstack([np.where(np.isnan(self.given), rows[0], self.given), rows])
        rows = np.where(self.estimated, rows, rows[0])
        return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]

    def natural(self, free: Floats) -> Floats:
        """(B, M) the parameters as nlme prints them."""
        pairs = zip(self.forms, self.spans, strict=True)
        return np.hstack([free[:, :0], *(form.natural(free[:, span]) for form, span in pairs)])


def _given(form: CorrelationForm | VarianceForm) -> Floats:
    """The free parameters for a part's own values; NaN where it has none."""
    values = np.array(form.part.values or [np.nan] * form.count, dtype=float)
    if np.isnan(values).all():
        return values
    with np.errstate(all="ignore"):
        free = form.free(values)
    endless = np.isinf(free) & np.array(form.part.estimated)
    if (np.isnan(free) & ~np.isnan(values)).any():
        shown = ", ".join(f"{value:g}" for value in values)
        raise ModelError(f"The value of {form.part.kind} ({shown}) does not give a covariance.")
    return np.where(endless, np.sign(free) * 30, free)


def residual_model(design: Design) -> ResidualModel:
    return (design.parent or design).derive(ResidualModel)


@dataclass(frozen=True, eq=False)
class BlockPrecision:
    """R⁻¹ = S⁻¹C⁻¹S⁻¹, where the algebra of Z takes weights."""

    scale: Floats  # (B, n) the diagonal of S⁻¹
    correlation: BlockCorrelation

    def __len__(self) -> int:
        return len(self.scale)

    def __mul__(self, column: Floats) -> Floats:
        return self.scale * self.correlation.solve((self.scale * column)[:, None])[:, 0]


class Errors:
    """R/σ² for B replicates. Stacks of rows are (B, c, n), and K is R⁻¹.

    Derivatives are in the m estimated parameters: the correlation's, then the variances'.
    """

    def __init__(self, model: ResidualModel, free: Floats, means: Floats | None = None) -> None:
        """`free` is (B, M), and `means` (B, n) are the fitted values that a variance follows."""
        self.model, self.free, self.means = model, free, means
        self.correlation: BlockCorrelation | None = None
        if model.blocks:
            self.correlation = model.blocks.at(free[:, model.spans[0]])
        self._searched = self.correlation if model.blocks and model.estimated[0] else None
        log_sd = np.zeros((len(free), len(model.weights)))
        self._slopes: list[tuple[VarianceForm, list[Floats]]] = []
        for form, span in zip(model.functions[::-1], model.spans[::-1], strict=False):
            strata = len(form.part.levels)
            own = free[:, span].reshape(len(free), -1, strata).take(form.codes, axis=2)
            covariate = means if form.part.fitted and means is not None else form.typical[None]
            factor, slopes = form.log_sd(own, covariate)
            log_sd += factor
            self._slopes.insert(0, (form, slopes))
        top = log_sd.max(axis=1, keepdims=True)
        squares = np.exp(2 * (log_sd - top))
        mean = squares.mean(axis=1, keepdims=True)
        self.relative = squares / mean  # (B, n) the variance functions, of mean 1
        self.log_unit = (top + np.log(mean) / 2)[:, 0]  # (B,) ln of σ over nlme's σ
        self.scale: Floats = np.sqrt(model.weights / self.relative)

    @property
    def weights(self) -> Floats:
        """(B, n) the diagonal of K."""
        return self.scale**2 * (self.correlation.diagonal if self.correlation else 1)

    @property
    def logdet(self) -> Floats:
        total: Floats = self.logdets.sum(axis=1)
        return total

    def total(self, row: Floats) -> Floats:
        """(B,) the variance of the sum of the errors, each times its entry of `row` (n,)."""
        return self.times(np.broadcast_to(row, self.scale.shape)[:, None])[:, 0] @ row

    @property
    def logdets(self) -> Floats:
        """(B, n), whose sum over the rows of any blocks is their ln det R."""
        own = -2 * np.log(self.scale)
        return own + self.correlation.logdets if self.correlation else own

    def solve(self, rows: Floats) -> Floats:
        if rows.ndim == 2:
            return self.solve(rows[:, None])[:, 0]
        scale = self.scale[:, None]
        return scale * (self.correlation.solve(scale * rows) if self.correlation else scale * rows)

    def times(self, rows: Floats) -> Floats:
        scale = self.scale[:, None]
        return (self.correlation.times(rows / scale) if self.correlation else rows / scale) / scale

    def whiten(self, rows: Floats) -> Floats:
        """Each row's part that earlier ones in its block do not predict, with variance 1."""
        scaled = self.scale[:, None] * rows
        return self.correlation.whiten(scaled) if self.correlation else scaled

    def colour(self, rows: Floats) -> Floats:
        """The inverse of `whiten`."""
        return (self.correlation.colour(rows) if self.correlation else rows) / self.scale[:, None]

    @property
    def _own_slopes(self) -> Floats:
        """(B, v, n): those of the log of the variance functions, before they are scaled."""
        rows = [np.zeros((len(self.scale), 0, self.scale.shape[1]))]
        for form, slopes in self._slopes:
            strata = np.arange(len(form.part.levels))
            estimated = np.reshape(form.part.estimated, (-1, len(strata)))
            for slope, chosen in zip(slopes, estimated, strict=True):
                within = form.codes == strata[chosen, None]
                rows.append(np.broadcast_to(slope, self.scale.shape)[:, None] * within)
        return np.concatenate(rows, axis=1)

    @property
    def unit_slopes(self) -> Floats:
        """(B, m): the derivatives of ln σ² while nlme's σ stays."""
        own = 2 * np.vecdot(self._own_slopes, self.relative[:, None]) / self.scale.shape[1]
        return np.pad(own, [(0, 0), (self.model.count - own.shape[1], 0)])

    @cached_property
    def _jacobian(self) -> Floats:
        """(B, v, n): the derivatives of ln S in the variances' parameters."""
        raw = self._own_slopes
        centred: Floats = raw - raw @ self.relative[..., None] / raw.shape[2]
        return centred

    def moved(self, rows: Floats) -> Floats:
        """(B, m, c, n): each derivative of K times `rows`."""
        change = self._jacobian[:, :, None]
        both = change * rows[:, None]
        if both.size:
            solved = self.solve(both.reshape(len(both), -1, both.shape[3])).reshape(both.shape)
            both = -solved - change * self.solve(rows)[:, None]
        if not self._searched:
            return both
        own = self._searched.moved(self.scale[:, None] * rows) * self.scale[:, None, None]
        return np.concatenate([own, both], axis=1)

    def slopes(self, left: Floats, right: Floats) -> Floats:
        """(B, m): the derivatives of Σ left'K right."""
        parts = [np.zeros((len(self.scale), 0))]
        if self._searched:
            scale = self.scale[:, None]
            parts.append(self._searched.slopes(scale * left, scale * right))
        if self._jacobian.size:
            rows = (left * self.solve(right) + right * self.solve(left)).sum(axis=1)
            parts.append(-np.vecdot(self._jacobian, rows[:, None]))
        return np.hstack(parts)

    @property
    def logdet_slopes(self) -> Floats:
        """(B, m): the derivatives of ln det R."""
        own = [self._searched.traces.sum(axis=2)] if self._searched else []
        return np.hstack([*own, 2 * self._jacobian.sum(axis=2)])

    @property
    def second_traces(self) -> Floats:
        """(B, m, m): tr(KRᵢKRⱼ)."""
        change = self._jacobian
        mixed = self.correlation.entrywise(change) if self.correlation else change
        own = 2 * change @ (change + mixed).mT
        if not self._searched:
            return own
        between = 2 * self._searched.traces @ change.mT
        return np.block([[self._searched.second_traces, between], [between.mT, own]])

    def shifted(self, parameter: int, step: float) -> "Errors":
        """R with one of its estimated parameters moved."""
        free = self.free.copy()
        free[:, np.flatnonzero(self.model.estimated)[parameter]] += step
        return Errors(self.model, free, self.means)


def errors_of(design: Design, estimates: Estimates) -> Errors:
    """R at the estimates. It is diagonal, from the prior weights, in a design with no structure."""
    free = estimates.residual if design.residual else np.zeros((len(estimates.sigma2), 0))
    return Errors(residual_model(design), free, estimates.residual_means)
