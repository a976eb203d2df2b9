"""What the results that can carry bootstrap intervals have in common."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.analyses.naming import listed
from r2mixed.arrays import Floats
from r2mixed.errors import ModelError
from r2mixed.model.batch import FitBatch
from r2mixed.output.documents import Number
from r2mixed.output.tables import Tabular
from r2mixed.resampling import Bootstrap
from r2mixed.resampling.failures import failures
from r2mixed.resampling.intervals import OUTSIDE, UNCALIBRATED


class Resampled(Tabular):
    """A result with the record of its bootstrap, if it had one."""

    _boot: Bootstrap | None = None

    @property
    def n_boot(self) -> int:
        """The number of bootstrap replicates that were asked for."""
        return self._boot.n_boot if self._boot else 0

    @property
    def seed(self) -> int | None:
        """The seed that repeats the bootstrap, whether it was given or drawn."""
        return self._boot.seed if self._boot else None

    @property
    def conf_level(self) -> float | None:
        """The level of the intervals."""
        return self._boot.conf_level if self._boot else None

    @property
    def n_failed(self) -> int:
        """The replicates that were left out because a fit failed."""
        return self._boot.n_failed if self._boot else 0

    @property
    def n_singular(self) -> int:
        """The replicates whose fit is singular. They count towards the intervals."""
        return self._boot.n_singular if self._boot else 0

    def _bootstrap_record(self) -> dict[str, Any] | None:
        return self._boot.record if self._boot else None


def interval_frame(
    estimates: Floats, index: pd.Index[Any], boot: Bootstrap | None, key: str
) -> pd.DataFrame:
    """Estimates (m,) with the intervals of the draws under `key`, and a note for each row."""
    frame = pd.DataFrame({"estimate": estimates, "lower": np.nan, "upper": np.nan}, index)
    notes = np.full(len(index), "", dtype=object)
    if boot and key in boot.draws:
        frame["lower"], frame["upper"] = boot.interval(key)
        notes[boot.outside(key, estimates)] = OUTSIDE
        undefined = boot.undefined(key) * np.isfinite(estimates)
        for j in np.flatnonzero(undefined):
            notes[j] = f"{notes[j]} It is not defined in {undefined[j]:,} replicates.".strip()
        for j in np.flatnonzero(boot.fell_back(key) & np.isfinite(estimates)):
            notes[j] = f"{notes[j]} {UNCALIBRATED}".strip()
    return frame.assign(note=notes)


def numbers(frame: pd.DataFrame) -> list[Number]:
    """The cells that show an `interval_frame`."""
    return [Number(*row) for row in frame[["estimate", "lower", "upper"]].to_numpy().tolist()]


def long_frame(table: str, frame: pd.DataFrame) -> pd.DataFrame:
    """An `interval_frame` with its one or two levels of labels as the columns term and detail."""
    index = frame.index
    detail = index.get_level_values(1).astype(str) if index.nlevels > 1 else ""
    labels = {"table": table, "term": index.get_level_values(0), "detail": detail}
    values = frame[["estimate", "lower", "upper", "note"]].reset_index(drop=True)
    return pd.concat([pd.DataFrame(labels, values.index), values], axis=1)


class TermTables(Resampled):
    """Several tables about the terms of one model, bootstrapped together."""

    def __init__(
        self,
        fits: FitBatch,
        indexes: Mapping[str, pd.Index[Any]],
        estimates: Mapping[str, Floats],
        boot: Bootstrap | None,
        notes: Iterable[str],
    ) -> None:
        self._fits, self._indexes, self._boot = fits, indexes, boot
        self._estimates = {table: values[0] for table, values in estimates.items()}
        self._model_notes = list(notes)

    def _table(self, name: str) -> pd.DataFrame:
        return interval_frame(self._estimates[name], self._indexes[name], self._boot, name)

    def _shown(self) -> Mapping[str, str]:
        """The tables whose intervals are printed, each with what it calls its numbers."""
        return {"terms": "estimate"}

    @property
    def notes(self) -> list[str]:
        """Caveats: on the fit, on the method for this model, and on the bootstrap."""
        notes = list(self._model_notes)
        if self._boot is None:
            return list(dict.fromkeys(notes))
        notes += self._boot.notes
        for table, noun in self._shown().items():
            if table in self._boot.draws:
                outside = self._indexes[table][self._boot.outside(table, self._estimates[table])]
                subject = f"The {noun} of {listed(outside)}"
                notes += [OUTSIDE.replace("The estimate", subject)] * bool(len(outside))
        boot = self._boot
        if plain := [
            t for t, rows in self._indexes.items() if len(rows) and boot.fell_back(t).all()
        ]:
            notes.append(
                f"The tables {listed(plain)} describe this sample: theirs are percentiles."
            )
        return list(dict.fromkeys(notes))

    def _notes(self) -> Sequence[str]:
        return self.notes

    @property
    def draws(self) -> pd.DataFrame | None:
        """The bootstrap draws of `terms`, a row for each replicate that did not fail."""
        return self.draws_of("terms")

    def draws_of(self, table: str) -> pd.DataFrame | None:
        """As `draws`, for the attribute of this name. None without a bootstrap."""
        if not isinstance(table, str) or table not in self._indexes:
            raise ModelError(f"There is no table {table!r}. Choose from {listed(self._indexes)}.")
        if self._boot is None:
            return None
        index = self._indexes[table]
        values = self._boot.draws.get(table, np.zeros((0, len(index))))
        return pd.DataFrame(
            values, pd.Index(self._boot.replicates, name="replicate"), index, copy=True
        )

    def _long_frames(self) -> list[pd.DataFrame]:
        return [long_frame(name, self._table(name)) for name in self._indexes]

    def to_frame(self) -> pd.DataFrame:
        """Every table in one: table, term, detail, estimate, lower, upper and note."""
        return pd.concat([part for part in self._long_frames() if len(part)], ignore_index=True)

    def _record(self) -> Mapping[str, Any]:
        return {
            "formula": self._fits.design.formula,
            "nobs": self._fits.n,
            "rows": self.to_frame(),
            "bootstrap": self._bootstrap_record(),
            "notes": self.notes,
        }

    def _model_line(self) -> str:
        fits, family = self._fits, self._fits.design.family
        criterion = "REML" if fits.reml else "ML"
        how = criterion if family.linear else f"{family.title}, {family.link} link"
        return f"{fits.design.title}  ({how}, {fits.n:,} rows)"


def failure_notes(fits: FitBatch) -> list[str]:
    """A note on the refits, made so far for this batch of one, that did not converge."""
    failed = [model for model in failures(fits) if model != "the model"]
    if not failed:
        return []
    return [f"Numbers that rest on a refit may be wrong, for {listed(failed, 4)} did not converge."]
