"""The parametric bootstrap: simulate, refit and compute, a batch at a time."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.backends.protocol import Backend
from r2mixed.design import Design
from r2mixed.engine import cost_of
from r2mixed.errors import R2MixedError
from r2mixed.estimates import Estimates
from r2mixed.limits import MATRIX_CELLS, check_limit
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.separation import find_separation
from r2mixed.resampling.failures import failures
from r2mixed.resampling.intervals import Bootstrap
from r2mixed.resampling.options import check_count, check_options, resolve_seed
from r2mixed.resampling.simulation import simulate
from r2mixed.resampling.workers import parallel_map, worker_count

Statistic = Callable[[FitBatch], Mapping[str, Floats]]

BATCH_CELLS = 8_000_000  # numbers that one batch may hold: 64 MB
LARGEST_BATCH = 250
_OTHER_BACKEND_BATCH = 10  # such a backend fits one at a time, and the bar should move
# Each task carries the design and rebuilds its cross-products. For a large model, which has small
# batches, that is too costly to do for every batch.
_TASKS_PER_WORKER = 8
_WORTH_A_TASK = 50


def batch_size(design: Design, extra_cells: int = 0) -> int:
    """How many replicates to fit at once, if a statistic holds `extra_cells` more for each.

    It does not depend on the number of workers, so neither does rounding.
    """
    cost = cost_of(design)
    sides = design.p + cost.width + 1
    rows = 24 if design.family.linear else 24 + 4 * sides
    search = 2 * cost.footprint + 8 * sides * (cost.effects + sides)
    cells = rows * design.n + cost.searches * search
    return max(1, min(LARGEST_BATCH, BATCH_CELLS // (cells + extra_cells)))


@dataclass(frozen=True, eq=False)
class Batch:
    """What is kept of some replicates."""

    kept: Ints
    draws: dict[str, Floats]
    singular: int
    separated: int
    causes: dict[str, int]


@dataclass(frozen=True, eq=False)
class Job(ABC):
    """All that a worker needs."""

    design: Design
    reml: bool
    backend: Backend
    statistic: Statistic
    seed: int

    @abstractmethod
    def refit(self, replicates: Sequence[int]) -> FitBatch:
        """The fits of the replicates with these numbers."""

    def values(self, fits: FitBatch) -> Mapping[str, Floats]:
        return self.statistic(fits)

    def __call__(self, batches: Sequence[Sequence[int]]) -> list[Batch]:
        return [part for replicates in batches for part in self._guarded(replicates)]

    def _guarded(self, replicates: Sequence[int]) -> list[Batch]:
        """Halve a batch that raises until the replicate at fault stands alone."""
        try:
            with np.errstate(all="ignore"):
                return [self._run(replicates)]
        except (np.linalg.LinAlgError, R2MixedError) as error:
            if len(replicates) == 1:
                cause = f'"{str(error).split(". ")[0].rstrip(".")}"'
                return [Batch(np.zeros(0, dtype=np.intp), {}, 0, 0, {cause: 1})]
        half = len(replicates) // 2
        return self._guarded(replicates[:half]) + self._guarded(replicates[half:])

    def _run(self, replicates: Sequence[int]) -> Batch:
        fits = self.refit(replicates)
        values = self.values(fits)
        failed = failures(fits)
        good = ~np.any([np.zeros(len(fits), dtype=bool), *failed.values()], axis=0)
        return Batch(
            kept=np.array(replicates)[good],
            draws={key: np.asarray(value, dtype=float)[good] for key, value in values.items()},
            singular=int(fits.singular[good].sum()),
            separated=sum(find_separation(fits, int(b)) is not None for b in np.flatnonzero(good)),
            causes={f"{model} did not converge": int(bad.sum()) for model, bad in failed.items()},
        )


@dataclass(frozen=True, eq=False)
class _Simulated(Job):
    source: tuple[Design, Estimates]

    def refit(self, replicates: Sequence[int]) -> FitBatch:
        y = simulate(*self.source, self.seed, replicates)
        return FitBatch.fit(self.design, y, self.reml, self.backend)


def bootstrap(
    fits: FitBatch,
    statistic: Statistic,
    *,
    n_boot: int,
    seed: int | np.random.Generator | None = None,
    conf_level: float = 0.95,
    n_jobs: int | None = 1,
    extra_cells: int = 0,
    label: str = "Bootstrap",
    source: tuple[Design, Estimates] | None = None,
) -> Bootstrap:
    """Draw `statistic` from refits to `n_boot` responses simulated from the first of `fits`.

    Args:
        statistic: Gives arrays (B, ...) by name. It travels to the workers, so it should hold no
            fit. A replicate fails if the model, or any that the statistic fits, does not converge.
        extra_cells: How many numbers the statistic holds for one replicate, if that is many more
            than a few arrays over the rows.
        label: The name of the progress bar.
        source: Another model of the same rows to simulate from, in the place of `fits`.
    """
    check_options(n_boot, seed, conf_level, n_jobs)
    source = source or (fits.design, fits.estimates)
    job = _Simulated(fits.design, fits.reml, fits.backend, statistic, resolve_seed(seed), source)
    return gather(job, n_boot, conf_level, n_jobs, extra_cells, label)


def gather(
    job: Job,
    n_boot: int,
    conf_level: float,
    n_jobs: int | None,
    extra_cells: int = 0,
    label: str = "Bootstrap",
    largest: int | None = None,
) -> Bootstrap:
    """Run a job's replicates, in batches of at most `largest`, and collect their draws."""
    check_replicates(n_boot)
    size = min(batch_size(job.design, extra_cells), largest or LARGEST_BATCH)
    if job.backend.name == "lme4":
        size = min(size, _OTHER_BACKEND_BATCH)
    tasks = _tasks(int(n_boot), size, worker_count(n_jobs))
    sizes = [sum(map(len, task)) for task in tasks]
    done = parallel_map(job, tasks, n_jobs=n_jobs, label=label, unit="replicates", sizes=sizes)
    batches = [batch for task in done for batch in task]
    filled = [batch.draws for batch in batches if len(batch.kept)]
    keys = filled[0] if filled else ()
    return Bootstrap(
        n_boot=int(n_boot),
        seed=job.seed,
        conf_level=float(conf_level),
        replicates=np.concatenate([batch.kept for batch in batches]),
        draws={key: np.concatenate([draws[key] for draws in filled]) for key in keys},
        n_singular=sum(batch.singular for batch in batches),
        n_separated=sum(batch.separated for batch in batches),
        causes=sum((Counter(batch.causes) for batch in batches), Counter()),
    )


def check_replicates(n_boot: int) -> None:
    check_count(n_boot, "n_boot", 1)
    check_limit(n_boot, MATRIX_CELLS // 50, "bootstrap replicates", "A few thousand are enough.")


def batches_of(count: int, size: int) -> list[range]:
    return [range(start, min(start + size, count)) for start in range(0, count, size)]


def _tasks(n_boot: int, size: int, workers: int) -> list[list[range]]:
    batches = batches_of(n_boot, size)
    count = len(batches)
    if workers > 1 and size < _WORTH_A_TASK:
        count = min(count, _TASKS_PER_WORKER * workers)
    edges = [len(batches) * j // count for j in range(count + 1)]
    return [batches[start:stop] for start, stop in pairwise(edges)]
