"""Calls in memory, and the numbers among them that stand for a missing call."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from r2mixed.arrays import Floats
from r2mixed.errors import DataError

Calls = NDArray[Any]  # int8 with MISSING, or floats with NaN

MISSING = -128
CODES = (-9999, -999, -127, -99, -9, -1, 3, 5, 9, 99, 999, 9999)
_CHUNK_CELLS = 2_000_000


def compact(values: Floats) -> Calls:
    """Calls in the fewest bytes that hold them exactly."""
    with np.errstate(over="ignore", invalid="ignore"):
        absent, whole = np.isnan(values), values.astype(np.int8)
        if ((whole == values) | absent).all() and (whole[~absent] != MISSING).all():
            whole[absent] = MISSING
            return whole
        small = values.astype(np.float16)
    return small if ((small == values) | absent).all() else values


def with_nan(calls: Calls, dtype: Any = float) -> Calls:
    """A copy as floats."""
    values: Calls = calls.astype(dtype)
    if calls.dtype == np.int8:
        values[calls == MISSING] = np.nan
    return values


def stacked(rows: Sequence[Calls]) -> Calls:
    """Rows of calls as one array, of the widest type among them."""
    dtype = np.result_type(*{row.dtype for row in rows})
    calls = np.empty((len(rows), len(rows[0])), dtype)
    for j, row in enumerate(rows):
        calls[j] = row if row.dtype == dtype else with_nan(row, dtype)
    return calls


def spans(calls: Calls) -> Iterator[slice]:
    """Runs of the columns, each small enough to copy."""
    step = max(1, _CHUNK_CELLS // max(len(calls), 1))
    return (slice(start, start + step) for start in range(0, calls.shape[1], step))


def is_diploid(calls: Calls) -> bool:
    """Whether every call lies between 0 and 2, as in most panels, which need no closer look."""
    for span in spans(calls):
        part = calls[:, span]
        outside = (part < 0) | (part > 2)
        if (outside & (part != MISSING) if part.dtype == np.int8 else outside).any():
            return False
    return True


@dataclass(frozen=True)
class Survey:
    """Each marker's count of each of CODES, and the range and mean of its other calls."""

    counts: dict[int, Floats]  # (M,), for the codes that occur
    low: Floats
    high: Floats
    mean: Floats
    ones: Floats  # the mean of those up to 1, which are calls in every coding

    @classmethod
    def of(cls, calls: Calls) -> "Survey":
        """Of calls as lines by markers."""
        counts: dict[int, Floats] = {}
        low, high, mean, ones = np.empty((4, calls.shape[1]))
        for span in spans(calls):
            part = with_nan(calls[:, span], np.float32)
            least, most = np.fmin.reduce(part, axis=None), np.fmax.reduce(part, axis=None)
            for code in (code for code in CODES if least <= code <= most):
                if (found := part == code).any():
                    counts.setdefault(code, np.zeros(len(low)))[span] = found.sum(axis=0)
                    part[found] = np.nan
            low[span], high[span] = np.fmin.reduce(part), np.fmax.reduce(part)
            with np.errstate(invalid="ignore"):
                mean[span] = np.nansum(part, axis=0) / (part == part).sum(axis=0)
                ones[span] = part.sum(axis=0, where=part <= 1) / (part <= 1).sum(axis=0)
        return cls(counts, low, high, mean, ones)

    def trend(self, code: int) -> float:
        """The correlation over markers of a code's count with the mean, or 0 if chance explains it.

        A real call is commoner where its allele is, and a missing one is not.
        """
        mean = self.ones if code < 0 else self.mean
        counts, mean = self.counts[code][np.isfinite(mean)], mean[np.isfinite(mean)]
        if not len(mean) or not np.ptp(counts) or not np.ptp(mean):
            return 0.0
        r = float(np.corrcoef(counts, mean)[0, 1])
        errors = 3 if code < 0 else 1.5  # a doubtful 3 stays a call, which is the safer mistake
        return r if abs(r) > max(0.25, errors / np.sqrt(len(mean))) else 0.0


def no_call(code: object) -> str:
    """How to say which code stands for a missing call; None for no code."""
    if code is None:
        return "missing=[] in Markers, or --no-call none"
    return f"missing={code} in Markers, or --no-call={code}"


def missing_codes(calls: Calls, notes: list[str]) -> list[int]:
    """The codes that cannot be calls, given the others of these lines by markers.

    A code that may be either is kept as a call, with a note.
    """
    if is_diploid(calls):
        return []
    survey = Survey.of(calls)
    counts, low, high = survey.counts, np.fmin.reduce(survey.low), np.fmax.reduce(survey.high)
    varied = low < high or -1 in counts
    found = [code for code in counts if (code <= -9 and low >= -6) or (code >= 99 and high <= 20)]
    found += [9] * bool(9 in counts and high <= 6)
    found += [5] * bool(5 in counts and high <= 2 and varied)
    doubtful = [5] * bool(5 in counts and 2 < high <= 4)
    if 3 in counts and high <= 2 and varied and (low < 1 or -1 in counts):
        scattered = counts[3].sum() < calls.size / 4 and survey.trend(3) <= 0
        (found if high <= 1 or scattered else doubtful).append(3)
    if -1 in counts and low >= 0 and high > 1:
        _check_minus_one(survey)
        found.append(-1)
    elif -1 in counts and low >= 0 and high > 0:
        rare = counts[-1].sum() < calls.size * 0.15
        doubtful += [-1] * bool(rare and low == 0 and survey.trend(-1) >= 0)
    notes += [
        f"{code} was read as a call. If it stands for a missing one, give {no_call(code)}."
        for code in doubtful
    ]
    return sorted(found)


def _check_minus_one(survey: Survey) -> None:
    """Refuse calls of -1 and 2 in which -1 behaves as a genotype."""
    if survey.trend(-1) < -0.5 or 10 * (survey.high > 1).sum() < (survey.counts[-1] > 0).sum():
        raise DataError(
            f"The calls run from -1 to {np.fmax.reduce(survey.high):g}, so they are coded neither "
            "-1, 0, 1 nor 0, 1, 2, and it is not clear which value stands for a missing call. Name "
            f"it, as with {no_call(-1)}. If none does, give {no_call(None)}."
        )


def from_allele_digits(calls: Calls) -> Calls | None:
    """Counts of allele 2, if the calls are two alleles written as one number, such as 12."""
    if calls.dtype != np.int8 or calls.max() != 22:
        return None
    table = np.full(256, -1, np.int8)
    table[[11, 12, 21, 22, 0, MISSING]] = 0, 1, 1, 2, MISSING, MISSING
    counts: Calls = table[calls]
    return counts if (counts == 0).any() and not (counts == -1).any() else None


def blank(calls: Calls, codes: Sequence[float]) -> int:
    """Make these codes missing, in place, and count them."""
    total = 0
    for span in spans(calls) if len(codes) else ():
        part = calls[:, span]
        found = np.isin(part, codes)
        part[found] = MISSING if calls.dtype == np.int8 else np.nan
        total += int(found.sum())
    return total
