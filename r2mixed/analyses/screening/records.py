"""What goes to the fits of a screen, and what comes back."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.analyses.fitting.from_formula import fit
from r2mixed.analyses.screening.quantities import Key
from r2mixed.arrays import Bools, Floats, Ints
from r2mixed.errors import DataError, R2MixedError
from r2mixed.model.batch import FitBatch

RESPONSE = "r2mixed.response"  # its column in the data, which no message should show


def unnamed(text: object) -> str:
    """A message about the response, without the name that it was given here."""
    plain = re.sub(f"(?<=response) {RESPONSE}", "", str(text))
    plain = re.sub(f"Column '{RESPONSE}'", "The response", plain)
    return plain.replace(RESPONSE, "the response")


@dataclass(frozen=True, eq=False)
class Model:
    """All that `fit` takes, but the response."""

    right: str
    data: pd.DataFrame
    options: Mapping[str, Any]

    def fit(self, y: Floats, weights: Floats | None = None) -> FitBatch:
        own = {} if weights is None else {"weights": weights}
        data = self.data.assign(**{RESPONSE: y})
        return fit(f"{RESPONSE} {self.right}", data, **{**self.options, **own})._fits

    def pilot(self, seen: Bools) -> FitBatch:
        """The fit of a made-up response in the rows `seen`, for its design and its refusals."""
        rng, n = np.random.default_rng(0), len(seen)
        kinds = rng.normal(size=n), rng.integers(1, 6, n), rng.uniform(0.1, 0.9, n), np.arange(n)
        for y in (*kinds[:3], rng.permutation(kinds[3] % 2)):
            try:
                return self.fit(np.where(seen, y, np.nan))
            except R2MixedError as error:
                refusal = type(error)(unnamed(error))
                if not isinstance(error, DataError) or RESPONSE not in str(error):
                    break
        raise refusal


@dataclass(frozen=True, eq=False)
class Chunk:
    """Responses on all the rows of the data."""

    y: Floats  # (B, rows)
    weights: Floats | None  # (B, rows) if each has its own


@dataclass(eq=False)
class Findings:
    """What is known of some responses. NaN stands for what is not."""

    count: int
    columns: dict[Key, Floats] = field(default_factory=dict)
    notes: dict[int, str] = field(default_factory=dict)
    absent: dict[Key, str] = field(default_factory=dict)  # a reason met in any of them

    def put(self, which: Ints, columns: Mapping[Key, Floats]) -> None:
        for key, values in columns.items():
            if key not in self.columns:
                self.columns[key] = np.full(self.count, np.nan)
            self.columns[key][which] = values

    def add(self, which: Ints, part: Findings) -> None:
        self.put(which, part.columns)
        self.notes |= {int(which[b]): note for b, note in part.notes.items()}
        self.absent = part.absent | self.absent
