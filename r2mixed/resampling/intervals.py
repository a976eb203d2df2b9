"""Percentile intervals from bootstrap draws, and what a reader must know about them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints

# With fewer draws than this beyond each end, the ends move much from seed to seed.
_TAIL_DRAWS = 5
_ROUNDING = 1e-7


def percentiles(draws: Floats, conf_level: float) -> tuple[Floats, Floats]:
    """The ends of the central interval along the first axis, over the finite draws.

    Quantiles are interpolated as R's are by default. With fewer than two draws they are NaN.
    """
    finite = np.isfinite(draws)
    last = finite.sum(axis=0) - 1
    if len(draws) < 2:
        return np.full(draws.shape[1:], np.nan), np.full(draws.shape[1:], np.nan)
    ordered = np.where(finite, draws, np.nan)
    ordered.sort(axis=0)

    def quantile(probability: float) -> Floats:
        place = np.maximum(last, 0) * probability
        below, above = (
            np.take_along_axis(ordered, np.asarray(side(place), dtype=np.intp)[None], 0)[0]
            for side in (np.floor, np.ceil)
        )
        return np.where(last > 0, below + (above - below) * (place % 1), np.nan)

    return quantile((1 - conf_level) / 2), quantile((1 + conf_level) / 2)


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The draws of some statistics. Failed replicates are in none of the arrays."""

    n_boot: int
    seed: int
    conf_level: float
    replicates: Ints  # (kept,) the number of each replicate that did not fail
    draws: Mapping[str, Floats]  # (kept, ...) for each statistic; no keys if all failed
    n_singular: int  # among the kept
    n_separated: int  # among the kept: they belong to the tail, though their values are arbitrary
    causes: Mapping[str, int]  # how many replicates failed in each way; one may fail in several
    method: str = "percentile"  # its name in `METHODS`
    remarks: tuple[str, ...] = ()  # on the choice of method

    @property
    def record(self) -> dict[str, object]:
        """What JSON says of the bootstrap."""
        names = ("n_boot", "seed", "conf_level", "n_failed", "n_singular")
        return {**{name: getattr(self, name) for name in names}, "interval": self.method}

    @property
    def n_failed(self) -> int:
        return self.n_boot - len(self.replicates)

    def interval(self, key: str) -> tuple[Floats, Floats]:
        """The lower and upper ends, in the shape of one draw; NaN scalars if there are none."""
        return percentiles(self.draws.get(key, np.zeros(0)), self.conf_level)

    def fell_back(self, key: str) -> Bools:
        """For one draw's numbers, or all at once, whether the interval is not of this `method`."""
        return np.asarray(False)

    def undefined(self, key: str) -> Ints:
        """In the shape of one draw, how many of the kept replicates gave no finite value."""
        return np.asarray((~np.isfinite(self.draws.get(key, np.zeros(0)))).sum(axis=0))

    def outside(self, key: str, estimate: Floats | float) -> Bools:
        """In the shape of one draw, whether the estimate lies outside its interval."""
        lower, upper = self.interval(key)
        return np.asarray((estimate < lower - _ROUNDING) | (estimate > upper + _ROUNDING))

    def caveats(self, key: str, estimate: float) -> list[str]:
        """Notes for a statistic that is a single number."""
        notes = [OUTSIDE] if self.outside(key, estimate) else []
        notes += [UNCALIBRATED] * bool(self.fell_back(key))
        if np.isfinite(estimate) and (count := int(self.undefined(key))):
            notes.append(f"It is not defined in {count:,} of the replicates, which are left out.")
        return notes

    @property
    def kind(self) -> str:
        """What the intervals are called."""
        return self.method

    @property
    def source(self) -> str:
        """What the replicates are, in words that follow their number."""
        return "parametric bootstrap replicates"

    @property
    def summary(self) -> str:
        """One sentence that says how the intervals were made."""
        return (
            f"{100 * self.conf_level:g}% {self.kind} intervals from {self.n_boot:,} "
            f"{self.source} (seed {self.seed}; {self.n_failed:,} failed, "
            f"{self.n_singular:,} singular)."
        )

    @property
    def notes(self) -> list[str]:
        """`summary`, then whatever weakens all the intervals."""
        notes, kept = [self.summary, *self.remarks], len(self.replicates)
        if self.n_failed:
            causes = sorted(self.causes.items(), key=lambda item: -item[1])
            listed = "; ".join(f"{cause} in {count:,}" for cause, count in causes[:3])
            more = "; and others" if len(causes) > 3 else ""
            notes.append(
                f"{self.n_failed:,} of {self.n_boot:,} replicates failed and are left out, which "
                f"can bias the intervals: {listed}{more}."
            )
        if self.n_separated:
            reaches = self.n_separated >= (1 - self.conf_level) / 2 * (kept - 1)
            effect = "so one end of their intervals is arbitrary" if reaches else "beyond the ends"
            notes.append(
                f"Separation occurs in {self.n_separated:,} of the replicates, which are kept. "
                f"Coefficients and R² on the link scale run off to extremes there, {effect}."
            )
        needed = int(np.ceil(2 * _TAIL_DRAWS / (1 - self.conf_level) - _ROUNDING))
        if kept < 2:
            notes.append("An interval needs at least two replicates, so there are none.")
        elif kept < needed:
            notes.append(
                f"With {kept:,} replicates the ends of the intervals are rough: use at least "
                f"{needed:,}, and {5 * needed:,} for a paper."
            )
        return notes


UNCALIBRATED = (
    "A percentile interval: the number describes this sample or rests on other fits, so it has no "
    "population value to calibrate to."
)
OUTSIDE = (
    "The estimate lies outside its interval: the estimator is biased here, or the model does not "
    "reproduce this feature of the data."
)
