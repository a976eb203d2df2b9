"""Whether a row of numbers is a statistic of other rows, and how seldom chance would do as well.

Evidence is -log10 of the chance that a row of data comes as close, so 3 is one in a thousand.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints

Scope = range | tuple[int, ...]  # the rows that a statistic is taken over

SUM, MEAN, COUNT, LEAST, MOST = range(5)
MIXED = -1
_MISS = -1.5  # for a cell that is not the statistic, such as a ratio of totals
_COMMON = 0.05  # cells that hold a value this frequent go together, as the answers on a scale do
_MIXING = 0.5  # the price, for each cell, of a sum in one column and a mean in the next
_SAMPLE = 2000
_LONG = 5000  # rows from which a scope is sorted only after its sums have agreed


NO_MATCH = np.full(11, -np.inf)


class Arithmetic:
    """The numeric columns of a table."""

    def __init__(self, columns: Sequence[Floats]) -> None:
        self.values = np.array(columns, dtype=float).T  # (n, c)
        self.values[np.isinf(self.values)] = np.nan
        self.sample = self.values[:: 1 + len(self.values) // _SAMPLE]
        low, self.centre, high = _quantiles(self.sample, [0.25, 0.5, 0.75])
        self.unit = _quantiles(_units(self.sample[:: 1 + len(self.sample) // 50]), [0.3])[0]
        self.unit[np.isnan(self.unit)] = 1
        self.spread = np.fmax((high - low) / 2, self.unit)
        # A sheet saved as text rounds the data too, after it has added them up.
        self.noise = np.where((self.unit < 1) | (self.spread > 10), 0.9 * self.unit, 0)
        self._known: dict[Scope, Floats] = {}

    def match(self, row: int, scope: Scope, named: bool, thorough: bool = False) -> Floats:
        """The evidence (11,) that `row` is each statistic of `scope`, and last a mix of them.

        Real rows often repeat an extreme or count their forerunners, so that is evidence only
        in a row that is `named` as a summary.
        """
        x = self.values[row]
        present = ~np.isnan(x)
        if not scope or not present.any():
            return NO_MATCH
        shown = _units(x)
        is_quick = thorough or len(scope) <= _LONG or scope in self._known
        if isinstance(scope, range) and not is_quick and not self._adds_up(x, shown, scope):
            return NO_MATCH
        stats = self._statistics(scope)
        gap = np.abs(x - stats)
        slack = np.tile(self.noise, (len(stats), 1))
        slack[SUM] *= np.sqrt(stats[COUNT])
        slack[MEAN] /= np.sqrt(stats[COUNT])
        slack[COUNT : MOST + 1] = 0
        rounding = np.fmin(shown / 2, np.fmax(np.abs(stats) / 4, self.unit / 2))
        rounding[:, x == 0] = np.fmin(self.spread / 20, 0.5)[x == 0]
        hit = gap <= rounding + slack + 1e-9 * np.abs(x)
        if not hit.any():
            return NO_MATCH
        chance = self._chance(x, np.fmax(2 * gap, np.fmin(shown, self.unit)), hit, scope, stats)
        chance[:, x == 0] = 1
        if not named:
            chance[COUNT : MOST + 1] = 1
        is_key = (stats[LEAST] == x) & (stats[MOST] == x)  # such as the number of the group
        cells = np.where(hit, -np.log10(chance), np.where(present & ~is_key, _MISS, 0))
        mixed = cells[: COUNT + 1].max(axis=0)
        cells = np.vstack([cells, np.where(mixed > 0, np.fmax(mixed - _MIXING, 0), mixed)])
        common = (cells > 0) & (cells < -np.log10(_COMMON))
        totals = (cells * ~common).sum(axis=1) + np.fmin((cells * common).sum(axis=1), 1)
        return np.where(np.append(hit.any(axis=1), hit[: COUNT + 1].any()), totals, -np.inf)

    def share_beyond(self, row: int, scope: Scope) -> float:
        """The share of the row's numbers that are over thrice any in `scope`, as totals are."""
        x, largest = self.values[row], np.fmax.reduce(np.abs(self._rows(scope)), axis=0)
        return float((x > 3 * largest).sum() / max((~np.isnan(x)).sum(), 1))

    def halves(self, rows: Ints) -> bool:
        """Whether `rows`, though few, add up to as much as all the others in some column."""
        (part, count), (whole, _) = _sums(self.values[rows]), self._whole
        is_half = (np.abs(2 * part - whole) <= self.noise * count) & (whole > 100 * self.unit)
        return 3 * len(rows) <= len(self.values) and bool(is_half.any())

    def is_central(self, row: int, scope: Scope) -> bool:
        """Whether every cell is near the mean of `scope`."""
        gap = np.abs(self.values[row] - self._statistics(scope)[MEAN])
        return not (gap > self.spread / 3).any()

    def _rows(self, scope: Scope) -> Floats:
        return self.values[slice(scope.start, scope.stop) if isinstance(scope, range) else [*scope]]

    def _statistics(self, scope: Scope) -> Floats:
        """(10, c): sum, mean, count, least, most, median, variance, two SDs and the SE."""
        if scope not in self._known:
            rows = self._rows(scope)
            total, count = _sums(rows)
            squares = np.nansum((rows - total / count) ** 2, axis=0)
            variance = squares / (count - 1)
            spreads = variance, *np.sqrt([variance, squares / count, variance / count])
            stats = np.array(
                [total, total / count, count, *_quantiles(rows, [0, 1, 0.5]), *spreads]
            )
            self._known[scope] = np.where(count > 0, stats, np.nan)
        return self._known[scope]

    def _chance(self, x: Floats, width: Floats, hit: Bools, scope: Scope, stats: Floats) -> Floats:
        """How often a cell of data falls in a band of `width` round `x`, in the table or scope."""
        spread = np.fmax(stats[-3] * 0.7, self.unit)
        density = np.fmax(_cauchy(x, self.centre, self.spread), _cauchy(x, stats[MEAN], spread))
        chance = width * density
        near = self._rows(scope)[:: 1 + len(scope) // _SAMPLE]
        which, columns = np.nonzero(hit)
        for rows, itself in ((self.sample, 1), (near, 0)):
            inside = np.abs(rows[:, columns] - x[columns]) <= width[which, columns] / 2
            filled = (~np.isnan(rows[:, columns])).sum(axis=0)
            chance[hit] = np.fmax(chance[hit], (inside.sum(axis=0) - itself) / filled)
        chance[COUNT:, stats[COUNT] < 2] = 1
        chance[MOST + 1 :, stats[LEAST] == stats[MOST]] = 1
        return np.clip(chance, 1e-12, 1)

    @cached_property
    def _whole(self) -> Floats:
        return _sums(self.values)

    def _adds_up(self, x: Floats, shown: Floats, scope: range) -> bool:
        """Whether half of the cells are the sum or the mean, which is quick to tell."""
        if 2 * len(scope) < len(self.values):
            total, count = _sums(self._rows(scope))
        else:
            outside = _sums(self.values[: scope.start]) + _sums(self.values[scope.stop :])
            total, count = self._whole - outside
        is_sum = np.abs(x - total) <= shown / 2 + self.noise * np.sqrt(count) + 1e-9 * np.abs(x)
        is_mean = np.abs(x - total / count) <= np.fmin(shown + self.noise, self.spread / 20) / 2
        return bool(2 * (is_sum | is_mean).sum() >= (~np.isnan(x)).sum())


def _sums(rows: Floats) -> Floats:
    """(2, c): the sum and the count of each column."""
    filled = ~np.isnan(rows)
    return np.array([rows.sum(axis=0, where=filled), filled.sum(axis=0)])


def _cauchy(x: Floats, centre: Floats, spread: Floats) -> Floats:
    """A density with tails heavy enough for any data."""
    return 1 / (np.pi * spread * (1 + ((x - centre) / spread) ** 2))


def _units(values: Floats) -> Floats:
    """The place of each number's last digit: 0.01 for 7.22, and 1 for 120."""
    places = 10.0 ** np.arange(13)
    scaled = values[..., None] * places
    whole = np.abs(scaled - np.rint(scaled)) <= 1e-13 * np.abs(scaled)
    whole[..., -1] = True
    return np.where(np.isnan(values), np.nan, 1 / places[whole.argmax(axis=-1)])


def _quantiles(rows: Floats, shares: Sequence[float]) -> Floats:
    """(shares, c), each the mean of the nearest two values; NaN for an empty column."""
    ordered = np.sort(rows, axis=0)
    places = np.outer(shares, np.maximum((~np.isnan(rows)).sum(axis=0) - 1, 0))
    columns = np.arange(rows.shape[1])
    below, above = (ordered[way(places).astype(int), columns] for way in (np.floor, np.ceil))
    return np.asarray(below / 2 + above / 2)
