"""The comparison that a report shows, with intervals unasked where they are quick."""

import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any

from r2mixed.analyses.comparison.result import Comparison, compare, named_models
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.analyses.repeatability.result import icc_of, why_no_icc
from r2mixed.measures.registry import select
from r2mixed.resampling import Options

N_BOOT, SEED = 1000, 1
SECONDS = 30.0
_TRIALS = (4, 16, 64)  # replicates that are timed in turn, until the answer is plain


def _seconds(make: Callable[..., Comparison], **options: Any) -> float:
    """The time of all that a report computes."""
    start, table = time.perf_counter(), make(**options)
    first, *others = table._layout.models
    if others:
        table._differences.to_frame()
    elif table._blocks and not why_no_icc(first.fits):
        icc_of(first.fits, table._options)
    return time.perf_counter() - start


def _quick(make: Callable[..., Comparison], **options: Any) -> bool:
    """Replicates share batches, so the time of a few is an upper bound on their share."""
    count, taken, projected = 0, _seconds(make), SECONDS
    for more in _TRIALS:
        if taken > SECONDS / 12 or (count > _TRIALS[0] and projected > 3 * SECONDS):
            break
        before, taken = taken, _seconds(make, n_boot=more, **options)
        if taken * N_BOOT / more < SECONDS:
            return True
        projected, count = taken + (taken - before) / (more - count) * (N_BOOT - more), more
    return projected < SECONDS


def checked_options(
    n_boot: int | None, seed: Any, conf_level: float, n_jobs: int | None, interval: str | None
) -> dict[str, Any]:
    """The arguments of `compare` for these of a report's, should it have intervals."""
    if n_boot is None:
        n_boot, seed, interval = N_BOOT, SEED if seed is None else seed, interval or "calibrated"
    return vars(Options.checked(n_boot, seed, conf_level, n_jobs, interval or Options.interval))


def report_table(
    models: Any, measures: str | Iterable[str], options: dict[str, Any], asked: bool
) -> Comparison:
    """With the intervals of `options` if they were `asked` for, or else if they are quick."""
    keys = list(measures) if isinstance(measures, Iterator) else measures
    select(keys)
    fits = {name: as_fit(model) for name, model in named_models(models).items()}
    make = partial(compare, fits, measures=keys)
    if asked:
        return make(**options)
    trial = {name: value for name, value in options.items() if name != "n_boot"} | {"n_jobs": 1}
    refitted = not any(fit._fits.design.foreign for fit in fits.values())
    return make(**options) if refitted and _quick(make, **trial) else make()
