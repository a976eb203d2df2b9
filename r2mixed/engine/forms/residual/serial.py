"""Series in which each row depends on the one before it alone, so that C⁻¹ is tridiagonal.

All series lie end to end in order of time, with no correlation across the joins.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from r2mixed.arrays import Floats
from r2mixed.engine.forms.residual.correlations import CorrelationForm


class Series:
    """The order of the rows, and the interval before each."""

    def __init__(self, form: CorrelationForm) -> None:
        codes, times = form.part.codes, form.part.positions[:, 0]
        self.form, self.order = form, np.lexsort((times, codes))
        self.back = np.argsort(self.order)
        self.in_order = bool((np.diff(self.order) == 1).all())
        self.follows = np.append(False, np.diff(codes[self.order]) == 0)
        self.occurring = np.diff(times[self.order])[self.follows[1:]]
        self.apart, self._index = np.unique(self.occurring, return_inverse=True)
        self.cells = 2 * len(codes)

    def spread(self, values: Floats) -> Floats:
        """(B, n) in order of time, from `values` (B, U) at the distinct intervals."""
        rows = np.zeros((len(values), len(self.order)))
        rows[:, self.follows] = values[:, self._index]
        return rows

    def sort(self, rows: Floats) -> Floats:
        return rows if self.in_order else rows.take(self.order, axis=-1)

    def unsort(self, rows: Floats) -> Floats:
        return rows if self.in_order else rows.take(self.back, axis=-1)

    def at(self, free: Floats) -> "SerialCorrelation":
        return SerialCorrelation(self, free)


def _with_next(rows: Floats) -> Floats:
    total = rows.copy()
    total[..., :-1] += rows[..., 1:]
    return total


class SerialCorrelation:
    def __init__(self, series: Series, free: Floats) -> None:
        self.series, self.free = series, free
        self.rho = series.spread(series.form.at(free, series.apart))
        self.gain = 1 / (1 - self.rho**2)  # the precision of each row given the one before
        self.middle, self.below = _with_next(self.gain - 1) + 1, -self.rho * self.gain

    @cached_property
    def _slope(self) -> Floats:
        return self.series.spread(self.series.form.slopes(self.free, self.series.apart)[:, 0])

    def _tridiagonal(self, diagonal: Floats, below: Floats, rows: Floats) -> Floats:
        rows = self.series.sort(rows)
        product = diagonal[:, None] * rows
        product[..., 1:] += below[:, None, 1:] * rows[..., :-1]
        product[..., :-1] += below[:, None, 1:] * rows[..., 1:]
        return self.series.unsort(product)

    def _recur(self, rows: Floats, direction: str) -> Floats:
        """Add ρ times each result to the next row, or the one before; all replicates in one run."""
        count, columns, n = rows.shape
        band = np.zeros((count * n, 2))
        band[:-1, 1] = -np.nan_to_num(self.rho).ravel()[1:]
        stacked = rows.swapaxes(0, 1).reshape(columns, count * n)
        sound = np.isfinite(stacked)  # or one replicate's failure would run on into the next
        found = lapack.dtbtrs(band.T, np.where(sound, stacked, 0).T, "L", direction, "U")[0]
        return np.where(sound, found.T, np.nan).reshape(columns, count, n).swapaxes(0, 1)

    @property
    def logdets(self) -> Floats:
        return -self.series.unsort(np.log(self.gain))

    @property
    def diagonal(self) -> Floats:
        return self.series.unsort(self.middle)

    def solve(self, rows: Floats) -> Floats:
        return self._tridiagonal(self.middle, self.below, rows)

    def times(self, rows: Floats) -> Floats:
        inner = self._recur(self.series.sort(rows), "T") / self.gain[:, None]
        return self.series.unsort(self._recur(inner, "N"))

    def whiten(self, rows: Floats) -> Floats:
        rows = self.series.sort(rows)
        new = rows - self.rho[:, None] * np.roll(rows, 1, axis=-1)
        return self.series.unsort(new * np.sqrt(self.gain)[:, None])

    def colour(self, rows: Floats) -> Floats:
        shocks = self.series.sort(rows) / np.sqrt(self.gain)[:, None]
        return self.series.unsort(self._recur(shocks, "N"))

    def moved(self, rows: Floats) -> Floats:
        change = self.gain**2 * self._slope
        diagonal, below = _with_next(2 * self.rho * change), -(1 + self.rho**2) * change
        return self._tridiagonal(diagonal, below, rows)[:, None]

    def slopes(self, left: Floats, right: Floats) -> Floats:
        total: Floats = np.vecdot(self.moved(left), right[:, None]).sum(axis=2)
        return total

    @property
    def traces(self) -> Floats:
        return self.series.unsort(_with_next(self.below * self._slope))[:, None]

    def entrywise(self, rows: Floats) -> Floats:
        return self._tridiagonal(self.middle, self.below * self.rho, rows)

    @property
    def second_traces(self) -> Floats:
        each: Floats = (1 + self.rho**2) * (self.gain * self._slope) ** 2
        return np.reshape(2 * each.sum(axis=1), (-1, 1, 1))
