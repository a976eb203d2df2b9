"""Which rows a model uses, and the notes on those that it does not."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.errors import DataError, ModelError
from r2mixed.formula.evaluation import Variable
from r2mixed.formula.language.printing import counted, label_text
from r2mixed.formula.values import Factor, Value, cells, missing, take
from r2mixed.reading.messages import listing


def refuse_rows(
    bad: Bools, positions: Ints | None, problem: str, cure: str, values: Floats | None = None
) -> None:
    """Raise if any row is `bad`, naming the first few by their place in the table, from 1.

    `positions` says where the rows stand in the table, unless they are all of it.
    """
    if not bad.any():
        return
    first = np.flatnonzero(bad)[:5]
    shown = [str(row + 1) for row in (first if positions is None else positions[first])]
    if values is not None:
        found = values[first].tolist()
        shown = [f"{row} ({label_text(value)})" for row, value in zip(shown, found, strict=True)]
    total = int(bad.sum())
    raise DataError(f"{problem} in row{'s' * (total > 1)} {listing(shown, total)}. {cure}")


@contextmanager
def mentioning_dropped(notes: Sequence[str]) -> Iterator[None]:
    """Adds the notes on dropped rows to a refusal, since they may be its cause."""
    try:
        yield
    except (DataError, ModelError) as refusal:
        dropped = [note for note in notes if re.match(r"Dropped [\d, of]+ rows? with", note)]
        if dropped:
            refusal.args = (f"{refusal} The cause may be the rows left out: {' '.join(dropped)}",)
        raise


class Rows:
    """Narrows a table's rows down to those that the model can use."""

    def __init__(self, count: int) -> None:
        if not count:
            raise DataError("The table has no rows.")
        self.kept = np.ones(count, dtype=bool)
        self.notes: list[str] = []

    def drop_missing(self, variables: Sequence[Variable]) -> list[Variable]:
        """Drop the rows with missing values. Returns the variables that are not all finite."""
        causes: dict[str, Bools] = {}
        before = self.kept.copy()
        suspects = [variable for variable in variables if not _complete(variable.value)]
        for variable in suspects:
            gaps = missing(variable.value) & ~variable.undefined & before
            self.kept &= ~gaps
            unexplained = gaps
            for name, source in variable.sources.items():
                causes[name] = causes.get(name, np.False_) | (gaps & missing(source))
                unexplained = unexplained & ~causes[name]
            causes[variable.name] = causes.get(variable.name, np.False_) | unexplained
        if counts := {name: int(gaps.sum()) for name, gaps in causes.items() if gaps.any()}:
            self._report(counts, int(before.sum()))
        return suspects

    def _report(self, counts: dict[str, int], total: int) -> None:
        if empty := [name for name, count in counts.items() if count == total]:
            raise DataError(
                f"Every value of {listing(empty)} is missing. Leave it out of the model, "
                "or check how the file was read."
            )
        causes = listing([f"{name}: {count:,}" for name, count in counts.items()], shown=20)
        if not self.kept.any():
            raise DataError(f"No row is complete (missing values in {causes}). Use fewer columns.")
        dropped = total - int(self.kept.sum())
        self.notes.append(f"Dropped {dropped:,} of {total:,} rows with missing values ({causes}).")

    def drop(self, unused: Bools, reason: str) -> None:
        """Drop more rows; `reason` completes "rows with"."""
        if count := int((unused & self.kept).sum()):
            self.kept &= ~unused
            if not self.kept.any():
                raise DataError(f"No rows are left once those with {reason} are dropped.")
            self.notes.append(f"Dropped {counted(count, 'row')} with {reason}.")

    def check_finite(self, variable: Variable) -> None:
        if isinstance(variable.value, Factor):
            bad = missing(variable.value)
        else:
            bad = ~np.isfinite(cells(variable.value)).reshape(len(self.kept), -1).all(axis=1)
        refuse_rows(
            bad & self.kept,
            None,
            f"{variable.name} is infinite or undefined",
            "Look for the log or root of a number that is not positive, or a division by zero; "
            "change the transformation or remove those rows.",
        )

    def select(self, value: Value, positions: Ints) -> Value:
        """A value on the kept rows, whose positions are given, without unused levels."""
        if len(positions) < len(self.kept):
            value = take(value, positions)
        return value.trimmed() if isinstance(value, Factor) else value


def _complete(value: Value) -> bool:
    array = cells(value)
    if isinstance(value, Factor):
        return bool(array.min() >= 0)
    return array.dtype.kind != "f" or bool(np.isfinite(array).all())
