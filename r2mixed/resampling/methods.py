"""The ways to make intervals, and the record of what a user asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from r2mixed.errors import ModelError
from r2mixed.model.batch import FitBatch
from r2mixed.resampling.calibrated import Truth, calibrated, percentile
from r2mixed.resampling.clustered import cluster_bootstrap
from r2mixed.resampling.intervals import Bootstrap
from r2mixed.resampling.options import check_options, resolve_seed
from r2mixed.resampling.replicates import Statistic

# Each takes the arguments of `bootstrap`, and `truth`.
METHODS: dict[str, Callable[..., Bootstrap]] = {
    "percentile": percentile,
    "calibrated": calibrated,
    "cluster": lambda *given, truth, **options: cluster_bootstrap(*given, **options),
}


@dataclass(frozen=True)
class Options:
    """The arguments about intervals that every analysis takes. The default asks for none."""

    n_boot: int = 0
    seed: int = 0
    conf_level: float = 0.95
    n_jobs: int | None = 1
    interval: str = "percentile"

    @classmethod
    def checked(
        cls,
        n_boot: int,
        seed: int | np.random.Generator | None,
        conf_level: float,
        n_jobs: int | None,
        interval: str,
    ) -> "Options":
        """A user's arguments, with a seed that can be reported; refused if they make no sense."""
        check_options(n_boot, seed, conf_level, n_jobs)
        if not isinstance(interval, str) or interval not in METHODS:
            choices = ", ".join(map(repr, METHODS))
            raise ModelError(f"interval must be one of {choices}, not {interval!r}.")
        if interval != cls.interval and not n_boot:
            raise ModelError(f"{interval.title()} intervals need replicates: set n_boot to 1000.")
        return cls(int(n_boot), resolve_seed(seed) if n_boot else 0, conf_level, n_jobs, interval)

    def resample(
        self, fits: FitBatch, statistic: Statistic, truth: Truth | None = None, **more: Any
    ) -> Bootstrap | None:
        """The intervals of `statistic`, if any are asked for. `more` is as for `bootstrap`.

        `truth` gives the population values that calibrated intervals are to cover.
        """
        if not self.n_boot:
            return None
        shared = {name: getattr(self, name) for name in ("n_boot", "seed", "conf_level", "n_jobs")}
        return METHODS[self.interval](fits, statistic, truth=truth, **shared, **more)
