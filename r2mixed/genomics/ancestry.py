"""Who descends from whom, from the cells of a pedigree, which is checked on the way."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy

from r2mixed.arrays import Ints
from r2mixed.errors import DataError
from r2mixed.genomics.labels import some
from r2mixed.reading.genetic.ids import EITHER, find_ids, plain_id
from r2mixed.reading.values.cells import MISSING_NUMBER, NO_VALUE, Cells

_UNKNOWN = MISSING_NUMBER | {"0", "*"}
# These are unknown parents unless they have a row. Negative numbers also name genetic groups.
_PERHAPS_UNKNOWN = re.compile(rf"{NO_VALUE.pattern}|unk|none|-[0-9]+(\.0)?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Ancestry:
    """Animals in the order of their rows, and then the parents that have no row."""

    ids: pd.Index[Any]
    parents: Ints  # (2, L) the places of sire and dam, or −1
    generations: Ints  # (L,) 0 with no known parent, and else one more than the later parent's


def is_unknown(text: str) -> bool:
    """Whether an id is one of the usual codes for an unknown parent."""
    return plain_id(text) in _UNKNOWN


def ancestry_of(columns: Sequence[Cells], notes: list[str]) -> Ancestry:
    """From the columns id, sire and dam."""
    own, *others = (c.without(frozenset(filter(is_unknown, c.texts))) for c in columns)
    _check_named(own, others, columns[0])
    ids, listed = list(own.texts), len(own.texts)
    if not listed:
        raise DataError("The pedigree has no animals.")
    named = list(dict.fromkeys([*others[0].texts, *others[1].texts]))
    places = dict(zip(named, _with_parents(ids, named, notes).tolist(), strict=True))
    by_row = np.array([np.array([*map(places.get, c.texts), -1])[c.codes] for c in others])
    rows, by_row = own.codes[own.codes >= 0], by_row[:, own.codes >= 0]
    parents = np.full((2, len(ids)), -1, dtype=np.intp)
    parents[:, rows] = by_row
    if len(twice := np.unique(rows[(parents[:, rows] != by_row).any(axis=0)])):
        raise DataError(
            f"The pedigree lists these animals twice, with different parents: {_names(ids, twice)}."
            " Keep one row for each."
        )
    if len(rows) > listed:
        copies = _names(ids, np.flatnonzero(np.bincount(rows) > 1), 5)
        notes.append(f"The pedigree repeats the rows of {copies}. Each animal was counted once.")
    crossed = parents[:, parents[0] != parents[1]]
    if len(both := np.intersect1d(crossed[0], crossed[1][crossed[1] >= 0])):
        notes.append(
            f"Both a sire and a dam in the pedigree: {_names(ids, both, 5)}. That is usual in "
            "plants, and a mistake in animals with two sexes."
        )
    return Ancestry(_labels(ids), parents, _generations(parents, ids))


def _names(ids: Sequence[str], places: Ints, most: int = 20) -> str:
    return some((ids[place] for place in places), most)


def _check_named(own: Cells, others: Sequence[Cells], raw: Cells) -> None:
    """A row whose id is a code for nobody may only stand for that code."""
    nameless = (own.codes < 0) & ((others[0].codes >= 0) | (others[1].codes >= 0))
    if nameless.any():
        row = int(nameless.argmax())
        cells = [c.texts[c.codes[row]] if c.codes[row] >= 0 else "" for c in (raw, *others)]
        raise DataError(
            f"The pedigree gives the parents {' and '.join(filter(None, cells[1:]))} to an animal "
            f"whose id is {cells[0] or 'blank'}, which stands for an unknown one. Give it an id."
        )


def _with_parents(ids: list[str], named: list[str], notes: list[str]) -> Ints:
    """The place of each parent that is `named`. Those with no row are added to `ids`."""
    places, added = find_ids(named, ids), dict[str, int]()
    absent, codes, listed = np.flatnonzero(places < 0), [], len(ids)
    numbers = set(map(plain_id, ids)) if len(absent) else set()
    for j in absent:
        if _PERHAPS_UNKNOWN.fullmatch(name := named[j]):
            codes.append(name)
            continue
        number, either = plain_id(name), EITHER.fullmatch(name)
        if meant := numbers & ({either[1], f"{either[1]}000"} if either else {number}):
            raise DataError(
                f"The parent {name} could be any of {some(i for i in ids if plain_id(i) in meant)}"
                " in the pedigree. Spell each animal one way."
            )
        if number not in added:
            added[number] = len(ids)
            ids.append(number if name.startswith(number) else name)
        places[j] = added[number]
    if codes:
        notes.append(f"Took these for unknown parents, as they have no row: {some(codes, 5)}.")
    if added:
        notes.append(
            f"Took parents with no row in the pedigree for founders: {some(ids[listed:], 5)}."
        )
        loose = ["".join(name.casefold().split()) for name in ids]
        rows = dict(zip(loose[:listed], ids, strict=False))
        near = [(ids[j], rows[loose[j]]) for j in range(listed, len(ids)) if loose[j] in rows]
        if near:
            pairs = some(map(" and ".join, near), 5)
            notes.append(f"These differ only in case or spaces, and count as two animals: {pairs}.")
    return places


def _labels(ids: list[str]) -> pd.Index[Any]:
    """Integers, unless an id would not be itself as one."""
    short = [text.removesuffix(".0") if "e+" not in text else plain_id(text) for text in ids]
    if all(t.isascii() and t.isdecimal() and t[0] != "0" and len(t) < 19 for t in short):
        numbers = pd.Index(np.array(short, dtype=np.int64))
        if numbers.is_unique:
            return numbers
    return pd.Index(ids)


def _generations(parents: Ints, ids: Sequence[str]) -> Ints:
    known, size = parents >= 0, len(ids)
    ends = parents[known], np.nonzero(known)[1]
    offspring = scipy.sparse.csr_array((np.ones(len(ends[0])), ends), shape=(size, size))
    waiting = np.bincount(offspring.indices, minlength=size)
    generations, ready, step = np.full(size, -1, dtype=np.intp), np.flatnonzero(waiting == 0), 0
    while len(ready):
        generations[ready], step = step, step + 1
        young, counts = np.unique(offspring[ready].indices, return_counts=True)
        waiting[young] -= counts
        ready = young[waiting[young] == 0]
    if generations.min() < 0:
        offspring.indices, offspring.indptr = (
            a.astype(np.intc) for a in (offspring.indices, offspring.indptr)
        )
        parts = scipy.sparse.csgraph.connected_components(offspring, connection="strong")[1]
        looped = np.flatnonzero((np.bincount(parts)[parts] > 1) | (offspring.diagonal() > 0))
        raise DataError(
            f"The pedigree has a loop: these animals are their own ancestors: "
            f"{_names(ids, looped)}. Correct their parents."
        )
    return generations
