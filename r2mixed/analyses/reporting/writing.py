"""One model's report, as a file to send."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from r2mixed.analyses.reporting.intervals import checked_options, report_table
from r2mixed.analyses.reporting.several import comparison_page
from r2mixed.analyses.screening.result import Screen
from r2mixed.errors import DataError, ModelError
from r2mixed.output.files import check_apart, check_destination, check_ending, write_whole


def report(
    model: Any,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    measures: str | Iterable[str] = "all",
    n_boot: int | None = None,
    seed: int | np.random.Generator | None = None,
    conf_level: float = 0.95,
    n_jobs: int | None = 1,
    interval: str | None = None,
) -> Path:
    """Write a model's measures, plots, checks and methods paragraph to one HTML file.

    The file needs no other file and no network. It is written whole or not at all.

    Args:
        model: A `Fit`, or a model fitted elsewhere. A list or mapping of them gives a report
            of their differences. A `Screen` takes only a title.
        path: The file to write. One that exists is replaced.
        title: The page's heading; by default it names the response.
        measures: "all", "core", or a list of keys, as in `compare`.
        n_boot: The number of replicates; 0 for no intervals. By default there are 1,000, for
            calibrated intervals, if they take under about half a minute.
        seed: That of the intervals, which the report states. By default it is 1, or with `n_boot`
            one is drawn.
        conf_level: The level of the intervals.
        n_jobs: The number of joblib workers for the bootstrap; -1 for all cores.
        interval: "percentile"; "calibrated", for few groups; or "cluster", to resample clusters.
            With `n_boot` the default is "percentile".

    Returns:
        The path of the file.

    Raises:
        R2MixedError: If the model, an option or the path cannot be used.
    """
    if not isinstance(path, str | os.PathLike):
        raise DataError(
            f'Give the report a path such as "report.html", not a {type(path).__name__}.'
        )
    if not isinstance(title, str | None):
        raise ModelError(f"The title must be text, not a {type(title).__name__}.")
    check_destination(path)
    check_ending(path)
    several = model.values() if isinstance(model, Mapping) else model
    for each in several if isinstance(model, Mapping | list | tuple) else [model]:
        check_apart(each, path)
    if isinstance(model, Screen):
        return model.report(path, title=title)
    options = checked_options(n_boot, seed, conf_level, n_jobs, interval)
    table = report_table(model, measures, options, asked=(n_boot, interval) != (None, None))
    write_whole(path, comparison_page(table, title))
    return Path(path).expanduser()
