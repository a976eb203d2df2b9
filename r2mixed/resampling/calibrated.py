"""Calibrated intervals: the range of a statistic's population value over drawn parameters."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cache, partial
from typing import Any

import numpy as np

from r2mixed.arrays import Bools, Floats
from r2mixed.model.batch import FitBatch
from r2mixed.model.population import Population
from r2mixed.resampling.intervals import Bootstrap, percentiles
from r2mixed.resampling.pivots import Pivots, why_no_pivots
from r2mixed.resampling.replicates import (
    Statistic,
    batch_size,
    batches_of,
    bootstrap,
    check_replicates,
)
from r2mixed.resampling.workers import parallel_map

# As a `Statistic`, for populations. It leaves out, or gives NaN for, what has no value in them.
Truth = Callable[[Population], Mapping[str, Floats]]

FEW_GROUPS = 20


@dataclass(frozen=True, eq=False)
class Calibrated(Bootstrap):
    """Intervals from `population` where it has values, and from refits elsewhere."""

    method: str = "calibrated"
    # (n_boot, ...) for each statistic. A refit that fails takes nothing from these.
    population: Mapping[str, Floats] = field(default_factory=dict)
    refitted: bool = False

    def fell_back(self, key: str) -> Bools:
        return _lacks(self.population, key)

    def interval(self, key: str) -> tuple[Floats, Floats]:
        if key not in self.population:
            return super().interval(key)
        # The truth is as likely to fall in any of the n + 1 gaps that n draws leave.
        level = min(self.conf_level * (self.n_boot + 1) / max(self.n_boot - 1, 1), 1)
        ends = percentiles(self.population[key], level)
        lower, upper = np.where(self.fell_back(key), super().interval(key), ends)
        return lower, upper

    @property
    def source(self) -> str:
        return "draws of the parameters"

    @property
    def summary(self) -> str:
        refits = f"; of as many refits {self.n_failed:,} failed" * self.refitted
        return (
            f"{100 * self.conf_level:g}% {self.kind} intervals from {self.n_boot:,} "
            f"{self.source} (seed {self.seed}{refits})."
        )


def _lacks(population: Mapping[str, Floats], key: str) -> Bools:
    return np.asarray(~np.isfinite(population.get(key, np.zeros(0))).any(axis=0))


def _population_values(
    fits: FitBatch, truth: Truth, n_boot: int, seed: int, extra_cells: int
) -> dict[str, Floats]:
    with np.errstate(all="ignore"):
        pivots = cache(partial(Pivots, count=n_boot, seed=seed))
        batches = batches_of(n_boot, batch_size(fits.design, extra_cells))
        done = parallel_map(
            lambda batch: truth(Population(fits, lambda model: pivots(model)[batch])),
            batches,
            label="Calibration",
            unit="draws",
            sizes=[len(batch) for batch in batches],
        )
    return {key: np.concatenate([values[key] for values in done]) for key in done[0]}


def calibrated(
    fits: FitBatch, statistic: Statistic, *, truth: Truth | None, **options: Any
) -> Bootstrap:
    """As `bootstrap`, which it leaves whatever `truth` has no value for."""
    reason = why_no_pivots(fits) if truth else "the numbers rest on the fits of several models"
    if reason or not truth:
        remark = f"Calibrated intervals do not apply, so these are percentile ones: {reason}."
        return replace(bootstrap(fits, statistic, **options), remarks=(remark,))
    n_boot, seed = options["n_boot"], options["seed"]
    check_replicates(n_boot)
    values = _population_values(fits, truth, n_boot, seed, options.get("extra_cells", 0))
    with np.errstate(all="ignore"):
        wanted = {key: np.isfinite(each[0]) for key, each in statistic(fits).items()}
    if not any(np.any(cells & _lacks(values, key)) for key, cells in wanted.items()):
        every, level = np.arange(n_boot), options["conf_level"]
        return Calibrated(n_boot, seed, level, every, values, 0, 0, {}, population=values)
    boot = bootstrap(fits, statistic, **options)
    draws = {key: each[boot.replicates] for key, each in values.items()}
    for key, each in boot.draws.items():
        draws[key] = np.where(_lacks(values, key), each, draws.get(key, np.nan))
    given: dict[str, Any] = vars(boot) | {"draws": draws, "method": Calibrated.method}
    return Calibrated(**given, population=values, refitted=True)


def percentile(
    fits: FitBatch, statistic: Statistic, *, truth: Truth | None, **options: Any
) -> Bootstrap:
    """`bootstrap`, with a pointer to calibrated intervals where they would do better."""
    boot = bootstrap(fits, statistic, **options)
    fewest = min(fits.design.random, key=lambda term: len(term.levels), default=None)
    if not (truth and fewest and len(fewest.levels) < FEW_GROUPS) or why_no_pivots(fits):
        return boot
    remark = (
        f"With only {len(fewest.levels)} levels of {fewest.group}, percentile intervals tend to be "
        'too short. Use interval="calibrated", or --interval calibrated.'
    )
    return replace(boot, remarks=(remark,))
