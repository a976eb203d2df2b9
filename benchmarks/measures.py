"""What every measure together costs, in fits of the same model."""

from collections.abc import Callable, Iterator
from functools import partial

import pandas as pd

import r2mixed as rm
from benchmarks.harness import Result, best_time, costs, r_dataset

MODELS = (
    ("Hsb82", "mAch ~ meanses * cses + sector * cses + (cses | school)"),
    ("Chem97", "score ~ gcsescore + gender + age + (1 | school) + (1 | lea)"),
    ("Chem97", "score ~ gcsecnt + (gcsecnt | school) + (1 | lea)"),
)
# Each with its goal in fits. The by-term block is computed only when it is shown.
USES: dict[str, tuple[Callable[[rm.Fit], object], float | None]] = {
    "compare, all measures": (lambda fit: rm.compare(fit).to_frame(), 20),
    "compare, printed with the by-term block": (lambda fit: str(rm.compare(fit)), 20),
    "cv_rows and cv_groups": (partial(rm.compare, measures=["cv_rows", "cv_groups"]), 3),
    "icc, with its tests": (rm.icc, 3),
    "summary with degrees of freedom": (str, None),
}


def _fit_and(use: Callable[[rm.Fit], object], formula: str, data: pd.DataFrame) -> object:
    # A fit remembers what was derived from it, so each run needs a new one.
    return use(rm.fit(formula, data))


def jobs() -> Iterator[Result]:
    for name, formula in MODELS:
        data = r_dataset(name, "mlmRev")
        one_fit, _ = best_time(partial(rm.fit, formula, data))
        for job, (use, goal) in USES.items():
            both, _ = best_time(partial(_fit_and, use, formula, data))
            yield costs(f"{job}: {name}, {formula}", both - one_fit, one_fit, "one fit", goal)
