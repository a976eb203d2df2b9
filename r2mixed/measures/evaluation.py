"""Asking a measure for its value, so that one that fails leaves the others standing."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from r2mixed.arrays import Floats
from r2mixed.errors import ForeignError, ModelError, R2MixedError
from r2mixed.measures.base import Measure, needs_of
from r2mixed.measures.needs import ONE_VARIANCE, unmet
from r2mixed.measures.registry import is_built_in
from r2mixed.model.batch import FitBatch
from r2mixed.model.population import Population, as_share

_ROUNDING = 1e-8  # a value closer than this to zero is not called negative
_REFIT = 1e-4  # how far two fits to the same response may leave a measure apart
_UNDECLARED = "it does not set any_residual = True, to say that it suits a residual structure"


class Absence(Enum):
    """The ways in which a measure can lack a value, with the words that introduce the reason."""

    FAMILY = "Does not apply"
    UNDEFINED = "Not defined"
    SKIPPED = "Skipped"
    FAILED = "Failed"


@dataclass(frozen=True)
class Outcome:
    """What one measure says about one model."""

    label: str
    estimate: float = math.nan
    absence: Absence | None = None
    reason: str = ""  # for the absence: a clause without a full stop
    notes: tuple[str, ...] = ()
    negative: str = ""  # why it can be below zero, if it is
    same_as: str | None = None
    lower: float = math.nan
    upper: float = math.nan

    def noting(self, *notes: str) -> "Outcome":
        return replace(self, notes=(*self.notes, *notes))


def values(measure: Measure, fits: FitBatch) -> Floats:
    """(B,) the measure for each replicate, with NaN for whatever is not finite."""
    with np.errstate(all="ignore"):
        returned = measure.compute(fits)
    result = np.asarray(returned)
    if result.dtype.kind not in "fiub":
        raise ModelError(f"compute must return an array of real numbers, not {returned!r:.40}")
    if result.shape != (len(fits),):
        raise ModelError(
            f"compute must return one value for each replicate, of shape ({len(fits)},), and gave "
            f"shape {result.shape}; reduce over the last axis only"
        )
    return np.where(np.isfinite(result), result, np.nan)


def _cause(error: Exception) -> str:
    name = "" if isinstance(error, R2MixedError) else f"{type(error).__name__}: "
    return f"{name}{error}".rstrip(".: ")


def why_absent(measure: Measure, fits: FitBatch, named: bool) -> tuple[Absence, str] | None:
    """Why the measure has no value for this model, if so. One that was `named` is never skipped."""
    try:
        return _why_absent(measure, fits, named)
    except ForeignError as error:
        return Absence.UNDEFINED, error.clause


def _why_absent(measure: Measure, fits: FitBatch, named: bool) -> tuple[Absence, str] | None:
    if lacking := unmet(needs_of(measure), fits):
        return Absence.FAMILY if lacking[0].of_family else Absence.UNDEFINED, lacking[1]
    if fits.design.residual and not measure.any_residual:
        own = measure.__module__.startswith("r2mixed.")
        return Absence.UNDEFINED, ONE_VARIANCE if own else _UNDECLARED
    if reason := measure.why_not(fits):
        return Absence.UNDEFINED, reason
    if not named and (reason := measure.too_costly(fits)):
        return Absence.SKIPPED, reason
    return None


def _outcome(measure: Measure, fits: FitBatch, named: bool) -> Outcome:
    if absent := why_absent(measure, fits, named):
        return Outcome(measure.label, absence=absent[0], reason=absent[1].rstrip("."))
    estimate = float(values(measure, fits)[0])
    if math.isnan(estimate):
        reason = "its formula gives no finite value for this fit, as when a denominator is zero"
        return Outcome(measure.label, absence=Absence.UNDEFINED, reason=reason)
    notes = measure.notes(fits)
    listed: Iterable[object] = (notes,) if isinstance(notes, str) else notes or ()
    return Outcome(
        measure.label_for(fits),
        estimate,
        notes=tuple(note if isinstance(note, str) else str(note) for note in listed),
        negative=measure.negative if estimate < -_ROUNDING else "",
        same_as=measure.same_as(fits),
    )


def evaluate(measure: Measure, fits: FitBatch, *, named: bool = False) -> Outcome:
    """The measure on the first fit of a batch. One that was `named` is computed at any cost."""
    try:
        with np.errstate(all="ignore"):
            return _outcome(measure, fits, named)
    except ForeignError as error:
        return Outcome(measure.label, absence=Absence.UNDEFINED, reason=error.clause)
    except Exception as error:
        return Outcome(measure.label, absence=Absence.FAILED, reason=_cause(error))


def why_no_interval(measure: Measure, pair: FitBatch, estimate: float) -> str | None:
    """What is wrong with a measure in a batch whose first response gave `estimate`, if anything."""
    try:
        first = values(measure, pair)[0]
    except Exception as error:
        return _cause(error)
    if not math.isclose(first, estimate, rel_tol=_REFIT, abs_tol=_REFIT):
        return "its value changes with the other replicates in a batch; reduce over the last axis"
    return None


@dataclass(frozen=True)
class Statistic:
    """Some measures as one function of a batch, which can be sent to a worker."""

    measures: Sequence[Measure]

    def __call__(self, fits: FitBatch) -> dict[str, Floats]:
        return {measure.key: self._values(measure, fits) for measure in self.measures}

    def truth(self, drawn: Population) -> dict[str, Floats]:
        """The population values of those that have one. All are shares of a variance."""
        own = [m for m in self.measures if m._parametric and is_built_in(m)]
        return {m.key: as_share(values(m, drawn), values(m, drawn.observed)) for m in own}

    @staticmethod
    def _values(measure: Measure, fits: FitBatch) -> Floats:
        try:
            return values(measure, fits)
        except Exception:
            # A resample of the rows can lack what a measure needs, such as any fixed effect.
            if is_built_in(measure) and not why_absent(measure, fits, True):
                raise
            # A user's measure must not cost the other measures their replicates.
            return np.full(len(fits), np.nan)
