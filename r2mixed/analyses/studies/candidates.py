"""One candidate model of a simulation study, fitted to every replicate of the true model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from r2mixed.arrays import Floats, Ints
from r2mixed.backends.native import NativeBackend
from r2mixed.design import Design
from r2mixed.errors import ModelError, R2MixedError
from r2mixed.estimates import Estimates
from r2mixed.measures.base import Measure
from r2mixed.measures.evaluation import Absence, Outcome, Statistic, evaluate, why_no_interval
from r2mixed.measures.registry import Selection, is_built_in
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.separation import find_separation
from r2mixed.resampling.replicates import bootstrap
from r2mixed.resampling.simulation import simulate

Truth = tuple[Design, Estimates]

QUANTILES = {
    "min": 0,
    "q025": 0.025,
    "q25": 0.25,
    "median": 0.5,
    "q75": 0.75,
    "q975": 0.975,
    "max": 1,
}
_PILOTS = 25
# No measure's key has a space.
_SINGULAR, _SEPARATED = "is singular", "is separated"


@dataclass(frozen=True, eq=False)
class Run:
    """What became of one candidate."""

    design: Design
    reml: bool
    outcomes: Mapping[str, Outcome]  # on one replicate: each measure's label, or why it is absent
    replicates: Ints  # (kept,)
    draws: Mapping[str, Floats]  # (kept,) for every key
    n_singular: int
    n_failed: int
    causes: Mapping[str, int]  # of the failures; one replicate may have several

    def summary(self, key: str) -> dict[str, float]:
        """The mean, SD and quantiles of a measure where it has a value, and how often it has."""
        values = self.draws[key][np.isfinite(self.draws[key])]
        some = values if len(values) else np.full(1, np.nan)
        quantiles = np.quantile(some, list(QUANTILES.values()))
        return {
            "mean": float(some.mean()),
            "sd": float(values.std(ddof=1)) if len(values) > 1 else np.nan,
            **dict(zip(QUANTILES, map(float, quantiles), strict=True)),
            "n": len(values),
        }


def _separated(fits: FitBatch) -> Floats:
    return np.array([find_separation(fits, b) is not None for b in range(len(fits))], dtype=float)


def _statistic(measures: Sequence[Measure], fits: FitBatch) -> dict[str, Floats]:
    flags = {_SINGULAR: fits.singular.astype(float), _SEPARATED: _separated(fits)}
    return {**Statistic(measures)(fits), **flags}


def _pilot(truth: Truth, design: Design, reml: bool, seed: int) -> FitBatch:
    """The fit to an ordinary replicate, on which to ask the measures whether they apply."""
    singular = None
    cause = "they were constant or separated, or the search did not converge"
    for replicate in range(_PILOTS):
        try:
            with np.errstate(all="ignore"):
                y = simulate(*truth, seed, [replicate])
                if not (np.isfinite(y).all() and np.ptp(y) > 0):
                    continue
                fits = FitBatch.fit(design, y, reml, NativeBackend())
                if not fits.estimates.converged[0] or _separated(fits)[0]:
                    continue
        except (np.linalg.LinAlgError, R2MixedError) as error:
            cause = str(error).rstrip(".")
            continue
        if not fits.singular[0]:
            return fits
        singular = singular or fits
    if singular is None:
        raise ModelError(
            f"{design.formula} could be fitted to none of the first {_PILOTS} responses: {cause}. "
            "Check that the true parameters are on the right scale, or use more rows."
        )
    return singular


def _outcome(measure: Measure, pilot: FitBatch, named: bool, other: Floats) -> Outcome:
    outcome = evaluate(measure, pilot, named=named)
    if outcome.absence or is_built_in(measure):
        return outcome
    reason = why_no_interval(measure, pilot.refit(np.vstack([pilot.y, other])), outcome.estimate)
    return Outcome(outcome.label, absence=Absence.FAILED, reason=reason) if reason else outcome


def run_candidate(
    truth: Truth,
    design: Design,
    selection: Selection,
    *,
    reml: bool,
    n_sim: int,
    seed: int,
    discard_singular: bool,
    n_jobs: int | None,
) -> Run:
    """Fit `design` to the replicates. They depend on the truth and the seed alone."""
    pilot = _pilot(truth, design, reml, seed)
    other = simulate(*truth, seed, [_PILOTS])
    outcomes = {
        m.key: _outcome(m, pilot, m.key in selection.named, other) for m in selection.measures
    }
    statistic = partial(_statistic, [m for m in selection.measures if not outcomes[m.key].absence])
    drawn = bootstrap(
        pilot, statistic, n_boot=n_sim, seed=seed, n_jobs=n_jobs, label="Study", source=truth
    )
    nothing = np.full(len(drawn.replicates), np.nan)
    # Under separation the fixed effects are infinite, so the measures built on them mean nothing.
    fitted = drawn.draws.get(_SEPARATED, nothing) == 0
    singular = fitted & (drawn.draws.get(_SINGULAR, nothing) == 1)
    kept = fitted & ~singular if discard_singular else fitted
    causes = {**drawn.causes, "the response was separated": int((~fitted).sum())}
    return Run(
        design=design,
        reml=pilot.reml,
        outcomes=outcomes,
        replicates=drawn.replicates[kept],
        draws={key: drawn.draws.get(key, nothing)[kept] for key in outcomes},
        n_singular=int(singular.sum()),
        n_failed=n_sim - int(fitted.sum()),
        causes={cause: count for cause, count in causes.items() if count},
    )
