"""A pedigree as users give it."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.genomics.ancestry import ancestry_of
from r2mixed.genomics.labels import as_text, some
from r2mixed.genomics.relationships import Relationships
from r2mixed.reading.genetic.ids import find_ids


class Pedigree:
    """The parents of animals or plants, for use in `cov`. Every one of them gets a prediction.

    Rows may be in any order. An unknown parent is 0, NA, ".", "*" or blank, and a parent with no
    row is a founder. Ids are text or numbers: 7, 7.0 and 007 are one animal, unless several of
    them have a row.

    Args:
        source: A frame, or the path of any table file, with or without a header.
        columns: Those of id, sire and dam, by name or counted from 1. By default they are found
            by their usual names, or else are the first three.

    Raises:
        R2MixedError: If an animal is its own ancestor, or is listed twice with different parents.
    """

    def __init__(self, source: Any, columns: Sequence[str | int] | None = None) -> None:
        from r2mixed.reading.genetic.pedigrees import read_pedigree

        self._notes: list[str] = []
        self._ancestry = ancestry_of(read_pedigree(source, columns, self._notes), self._notes)
        self._relationships = Relationships.of(self._ancestry)

    @property
    def notes(self) -> list[str]:
        """What was assumed or left out in reading it. A fit repeats these."""
        return list(self._notes)

    @property
    def ids(self) -> pd.Index[Any]:
        """The animals in the order of their rows, and then the parents that have no row."""
        return self._ancestry.ids.copy()

    @property
    def inbreeding(self) -> pd.Series[float]:
        """Each animal's inbreeding coefficient. Unknown parents are unrelated and not inbred."""
        return pd.Series(self._relationships.inbreeding, self.ids, name="inbreeding", copy=True)

    def kinship(self, ids: Iterable[Any] | None = None) -> pd.DataFrame:
        """The additive relationships A, twice the coancestries, among these animals or all."""
        places = np.arange(len(self))
        if ids is not None:
            wanted = as_text(ids if pd.api.types.is_list_like(ids) else [ids])
            places = find_ids(wanted.tolist(), as_text(self.ids).tolist())
            if len(absent := wanted[places < 0]) or not len(places):
                raise DataError(f"Not in the pedigree: {some(absent) or 'no id was given'}.")
        return pd.DataFrame(self._relationships.block(places), self.ids[places], self.ids[places])

    def __len__(self) -> int:
        return len(self._ancestry.ids)

    def __repr__(self) -> str:
        generations, inbreeding = self._ancestry.generations, self._relationships.inbreeding
        return (
            f"Pedigree: {len(self):,} individuals, {(generations == 0).sum():,} founders, "
            f"{generations.max() + 1} generations, mean inbreeding {inbreeding.mean():.4f}"
        )
