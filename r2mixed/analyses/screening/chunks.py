"""The fits of a chunk of responses: together where they can be, and otherwise one by one."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from r2mixed.analyses.screening import reweighting
from r2mixed.analyses.screening.quantities import Key, absences, quantities
from r2mixed.analyses.screening.records import Chunk, Findings, Model, unnamed
from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.design import Design, Reweighted
from r2mixed.engine import without_residual
from r2mixed.errors import R2MixedError
from r2mixed.formula.responses import read_response
from r2mixed.measures.registry import Selection
from r2mixed.model.batch import FitBatch
from r2mixed.model.diagnostics.notes import design_notes, fit_notes
from r2mixed.resampling.failures import failures

EMPTY = "Empty: it has no value in the rows used."
CONSTANT = "Constant: it has no variation to explain."
UNCONVERGED = "The fit did not converge."
_TROUBLE = (R2MixedError, np.linalg.LinAlgError)
_IN_A_COLUMN = re.compile(r"Singular fit|Dropped [\d, of]+ rows? with")  # see `Screen.fits`
_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs, beside its chunks."""

    model: Model
    design: Design
    reml: bool
    backend: Any
    selection: Selection
    tests: bool
    reweighs: bool

    def __call__(self, chunk: Chunk) -> Findings:
        with np.errstate(all="ignore"):
            return _Work(self, chunk).run()


def _alike(keys: Any, which: Ints) -> Iterator[Ints]:
    """`which`, in sets whose `keys` are the same."""
    found: dict[bytes, list[int]] = {}
    for b in which:
        found.setdefault(keys[b].tobytes(), []).append(b)
    return map(np.array, found.values())


class _Work:
    def __init__(self, job: Job, chunk: Chunk) -> None:
        self.job, self.chunk, self.found = job, chunk, Findings(len(chunk.y))
        self.shared = set(design_notes(job.design))

    def run(self) -> Findings:
        design, own = self.job.design, self.chunk.weights
        y = self.chunk.y[:, design.positions]
        weights = design.prior_weights if own is None else own[:, design.positions]
        weights = np.where(np.isnan(y) | np.isnan(weights), 0, weights)
        seen = weights != 0
        left = self.usable(np.where(seen, y, np.nan), weights)
        whole = left & seen.all(axis=1) & (own is None)
        self.together(design, np.flatnonzero(whole))
        rest = np.flatnonzero(left & ~whole)
        if self.job.reweighs and len(rest):
            safe, y = reweighting.keeps_model(design, weights[rest]), np.where(seen, y, 0)
            for which in _alike(seen.sum(axis=1), rest[safe]):
                self.reweighted(which, y[which], weights[which])
            rest = rest[~safe]
        for which in _alike(weights, rest):
            self.same_rows(which)
        return self.found

    def usable(self, y: Floats, weights: Floats) -> Bools:
        """Which responses may join a batch. The others are dealt with here."""
        low, high = np.fmin.reduce(y, axis=1), np.fmax.reduce(y, axis=1)
        self.found.notes |= dict.fromkeys(np.flatnonzero(np.isnan(low)).tolist(), EMPTY)
        self.found.notes |= dict.fromkeys(np.flatnonzero(low == high).tolist(), CONSTANT)
        size = np.maximum(high, -low)
        sound = (size < _LARGEST) & (size > 1 / _LARGEST)
        sound &= ((weights >= 0) & (weights < _LARGEST)).all(axis=1)
        for b in np.flatnonzero((low < high) & ~sound).tolist():
            self.anew(b)
        return np.asarray((low < high) & sound)

    # One response.

    def anew(self, b: int) -> FitBatch | None:
        """By `fit` itself, which says what is wrong with a response."""
        weights = self.chunk.weights
        try:
            fits = self.job.model.fit(self.chunk.y[b], None if weights is None else weights[b])
        except _TROUBLE as error:
            self.found.notes[int(b)] = unnamed(error)
            return None
        self.record(fits, b)
        return fits

    def alone(self, design: Design, b: int, y: Floats) -> None:
        """On a design that is already built, and has any known covariance decomposed."""
        with suppress(*_TROUBLE):
            fits = FitBatch.fit(design, y[None], self.job.reml, self.job.backend)
            if not _nearly_exact(fits)[0]:
                self.record(fits, b)
                return
        self.anew(b)

    def record(self, fits: FitBatch, b: int) -> None:
        notes = [UNCONVERGED, *fits.estimates.notes]
        if fits.estimates.converged[0]:
            try:
                self.found.put(np.array([b]), self.quantities(fits))
                notes = [self.note(fit_notes(fits))]
                notes += [f"The fit of {name} did not converge." for name in failures(fits)]
            except _TROUBLE as error:
                notes = [unnamed(error)]
        if note := " ".join(notes).strip():
            self.found.notes[int(b)] = note

    def quantities(self, fits: FitBatch) -> dict[Key, Floats]:
        absent = absences(fits, self.job.selection)
        self.found.absent = absent | self.found.absent
        return quantities(fits, self.job.selection, absent, self.job.tests)

    def note(self, notes: Iterable[str]) -> str:
        """Those of a fit's notes that are not said elsewhere."""
        own = (note for note in notes if note not in self.shared and not _IN_A_COLUMN.match(note))
        return unnamed(" ".join(own))

    # Several responses. Any that is out of the ordinary is then fitted alone.

    def same_rows(self, which: Ints) -> None:
        """The first of these responses that can be fitted gives the design of the others."""
        for place, b in enumerate(which, 1):
            if fits := self.anew(b):
                self.together(fits.design, which[place:])
                return

    def together(self, design: Design, which: Ints) -> None:
        which, y = self.valid(design, which)
        while len(which):
            odd = self.batch(design, which, y) if len(which) > 1 else np.ones(1, dtype=bool)
            for b, response in zip(which[odd], y[odd], strict=True):
                self.alone(design, b, response)
            which, y = which[odd[0] & ~odd], y[odd[0] & ~odd]

    def reweighted(self, which: Ints, y: Floats, weights: Floats) -> None:
        while len(which):
            odd = self.batch(reweighting.reweighted(self.job.design, weights), which, y)
            for b in which[odd]:
                self.anew(b)
            which, y, weights = (part[odd[0] & ~odd] for part in (which, y, weights))

    def valid(self, design: Design, which: Ints) -> tuple[Ints, Floats]:
        """Those that the family takes, with their values."""
        assert design.positions is not None
        y, good = self.chunk.y[np.ix_(which, design.positions)], np.ones(len(which), dtype=bool)
        for j in () if design.family.linear else range(len(y)):
            try:
                y[j] = read_response("", y[j], design.trials, design.family, design.positions).y
            except R2MixedError:
                good[j] = False
                self.anew(which[j])
        return which[good], y[good]

    def batch(self, design: Design, which: Ints, y: Floats) -> Bools:
        """Which fits are odd. What applies is judged by the first, so if it is, none is kept."""
        try:
            fits = FitBatch.fit(design, y, self.job.reml, self.job.backend)
            odd = _nearly_exact(fits) | ~fits.estimates.converged
            odd |= without_residual(design, fits.random_variance / fits.sigma2)
            notes = self.batch_notes(fits, odd)
            columns = {} if odd[0] else self.quantities(fits)
        except _TROUBLE:
            return np.ones(len(which), dtype=bool)
        for failed in failures(fits).values():
            odd |= failed
        if not odd[0]:
            self.found.put(which[~odd], {key: values[~odd] for key, values in columns.items()})
            self.found.notes |= {int(which[b]): n for b, n in notes.items() if n and not odd[b]}
        return odd

    def batch_notes(self, fits: FitBatch, odd: Bools) -> dict[int, str]:
        """The note of each fit. Those to which other measures apply are marked in `odd`."""
        design = fits.design
        if isinstance(design, Reweighted):
            return {}
        if design.family.linear and not design.residual:
            return dict.fromkeys(range(len(fits)), self.note(design_notes(design)))
        singles = {b: fits.single(b) for b in np.flatnonzero(~odd).tolist()}
        if not design.family.linear:
            kinds = {b: tuple(absences(one, self.job.selection)) for b, one in singles.items()}
            usual = [kind for kind, _ in Counter(kinds.values()).most_common(1)]
            odd[[b for b, kind in kinds.items() if kind not in usual]] = True
        return {b: self.note(fit_notes(one)) for b, one in singles.items()}


def _nearly_exact(fits: FitBatch) -> Bools:
    """Where so little is left of the response that `fit` may refuse it."""
    if not fits.design.family.linear:
        return np.zeros(len(fits), dtype=bool)
    least = np.maximum(1e-7 * fits.tss, 1e-12 * fits.sum_squares(fits.y))
    left = fits.rss + fits.sigma2 * fits.estimates.penalty
    return np.asarray(~(left > least))
