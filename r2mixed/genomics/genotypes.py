"""Marker calls, held as small integers and streamed in chunks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.linalg import blas

from r2mixed import limits
from r2mixed.arrays import Floats, Ints
from r2mixed.errors import DataError
from r2mixed.genomics.labels import distinct_text, some
from r2mixed.reading.genetic.calls.codes import MISSING

_CHUNK_CELLS = 2_000_000
# Below this, sums of whole numbers are exact in single precision.
_EXACT = 2**24


@dataclass(frozen=True, eq=False)
class Genotypes:
    """M markers on L lines. A missing call counts as its marker's mean over all these lines."""

    calls: NDArray[Any]  # (M, L) int8, or float64 with NaN where there are dosages
    lines: pd.Index[Any]
    names: pd.Index[Any]
    means: Floats  # (M,)
    missing: Ints  # (M,) the number of missing calls
    # By marker: its variance component, chromosome and position, as far as they are known.
    places: pd.DataFrame = field(default_factory=pd.DataFrame)

    def chunks(self, markers: Ints | None = None) -> Iterator[Ints]:
        """The positions of these markers, or of all, a few thousand at a time."""
        markers = np.arange(len(self.names)) if markers is None else markers
        step = max(256, _CHUNK_CELLS // len(self.lines))
        return (markers[start : start + step] for start in range(0, len(markers), step))

    def part(self, markers: slice) -> Genotypes:
        """A view of a run of markers."""
        arrays = self.calls[markers], self.lines, self.names[markers]
        return Genotypes(*arrays, self.means[markers], self.missing[markers])

    def located(self, markers: Ints) -> pd.DataFrame:
        """The chromosome and position of these markers, by name; NaN where not known."""
        columns = {
            key: self.places[key].to_numpy()[markers] if key in self.places else np.nan
            for key in ("chromosome", "position")
        }
        return pd.DataFrame(columns, self.names[markers].rename("marker"))

    def absent(self, calls: NDArray[Any]) -> NDArray[np.bool_]:
        """Which of some `calls` are missing."""
        flags: NDArray[np.bool_] = calls == MISSING if calls.dtype == np.int8 else np.isnan(calls)
        return flags

    def centred(self, markers: Ints, lines: Ints | None = None) -> Floats:
        """(markers, lines): calls less their means, with zero for a missing one."""
        calls = self.calls[markers] if lines is None else self.calls[markers].take(lines, axis=1)
        centred: Floats = calls.astype(float)
        centred -= self.means[markers, None]
        if self.missing[markers].any():
            centred[self.absent(calls)] = 0
        return centred

    def products(self, markers: Ints | None = None) -> Floats:
        """(L, L): ZZ' of the centred calls of these markers, or of all."""
        size = len(self.lines)
        limits.check_limit(size**2, limits.MATRIX_CELLS, "pairs of lines")
        markers = np.arange(len(self.names)) if markers is None else markers
        whole = (self.missing[markers] == 0) & (self.calls.dtype == np.int8)
        upper = self._whole_products(markers[whole])
        for chunk in self.chunks(markers[~whole]):
            upper = blas.dsyrk(1.0, self.centred(chunk).T, 1.0, upper, overwrite_c=True)
        products: Floats = upper.T + upper
        np.fill_diagonal(products, upper.diagonal())
        if whole.any():
            # Centring the lines' products is the same as centring each marker.
            means = products.mean(axis=1)
            means -= means.mean() / 2
            products -= means[:, None] + means
        return np.ascontiguousarray(products)

    def _whole_products(self, markers: Ints) -> Floats:
        """The upper triangle for complete integer markers, exactly, at twice the speed."""
        size = len(self.lines)
        total, part = np.zeros((size, size), order="F"), np.zeros((size, size), np.float32, "F")
        bound = 0
        for chunk in self.chunks(markers):
            shifted = self.calls[chunk].astype(np.float32)
            shifted -= np.round(self.means[chunk, None]).astype(np.float32)
            growth = len(chunk) * int(max(shifted.max(), -shifted.min())) ** 2
            if growth >= _EXACT:
                total = blas.dsyrk(1.0, shifted.astype(float).T, 1.0, total, overwrite_c=True)
                continue
            if bound + growth >= _EXACT:
                total += part
                part[:], bound = 0, 0
            part = blas.ssyrk(1.0, shifted.T, 1.0, part, overwrite_c=True)
            bound += growth
        total += part
        return total


def genotypes_of(
    frame: pd.DataFrame, places: pd.DataFrame, codes: Sequence[float] = ()
) -> Genotypes:
    """A copy of a frame of lines by markers, in which `codes` stand for a missing call."""
    lines, count = frame.shape
    if lines < 2 or count < 1:
        raise DataError(f"Markers need two or more lines and a marker, not {lines} by {count}.")
    distinct_text(frame.index, "lines of the marker table")
    _check_numeric(frame)
    calls: NDArray[Any] = np.empty((count, lines), dtype=np.int8)
    sums, missing = np.empty(count), np.zeros(count, dtype=np.intp)
    step = max(1, _CHUNK_CELLS // lines)
    for start in range(0, count, step):
        span = slice(start, start + step)
        values, absent = _read_chunk(frame.iloc[:, span], codes)
        if calls.dtype == np.int8 and not _fits_bytes(values):
            limits.check_limit(calls.size, limits.MATRIX_CELLS, "dosages", "Round them to calls.")
            calls = np.where(calls == MISSING, np.nan, calls)
        calls[span], sums[span] = values, values.sum(axis=1, dtype=float)
        if absent is not None:
            calls[span][absent] = MISSING if calls.dtype == np.int8 else np.nan
            missing[span] = absent.sum(axis=1)
    calls.flags.writeable = False
    means = sums / np.maximum(lines - missing, 1)
    return Genotypes(calls, frame.index.copy(), frame.columns.copy(), means, missing, places)


def _check_numeric(frame: pd.DataFrame) -> None:
    types = frame.dtypes
    wrong = [kind for kind in set(types.tolist()) if not pd.api.types.is_numeric_dtype(kind)]
    if wrong:
        raise DataError(
            "Marker calls must be numbers, and these columns are not: "
            f"{some(frame.columns[types.isin(wrong).to_numpy()], 5)}. Put the lines' names in the "
            "index, or read a file of letters with Markers(path)."
        )


def _read_chunk(
    part: pd.DataFrame, codes: Sequence[float]
) -> tuple[NDArray[Any], NDArray[np.bool_] | None]:
    """(markers, lines) with zeros for missing calls, and where those are."""
    values = part.to_numpy().T
    if values.dtype.kind in "iu":
        absent = values == MISSING if values.dtype == np.int8 else np.zeros_like(values, bool)
    else:
        values = part.to_numpy(dtype=float, na_value=np.nan).T
        absent = np.isnan(values)
        if np.isinf(values).any():
            raise DataError("Some marker calls are infinite.")
    if codes:
        absent |= np.isin(values, codes)
    return (np.where(absent, 0, values), absent) if absent.any() else (values, None)


def _fits_bytes(values: NDArray[Any]) -> bool:
    small = values.min() > MISSING and values.max() < 128
    return bool(small and (values.dtype.kind in "iu" or (values == np.rint(values)).all()))
