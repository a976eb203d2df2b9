"""HapMap: a row for each marker, with calls in letters."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r2mixed.errors import DataError
from r2mixed.reading.genetic.calls.codes import MISSING
from r2mixed.reading.genetic.maps import Genotypes, places_of
from r2mixed.reading.genetic.text import split
from r2mixed.reading.messages import quote

_COLUMNS = 11
_IUPAC = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC", "0": "+-"}


def is_hapmap(header: list[str], row: list[str]) -> bool:
    """Whether a table has HapMap's columns, and no numbers for calls."""
    numeric = any(cell.strip() in ("1", "2", "-1") for cell in row[_COLUMNS:])
    return len(header) > _COLUMNS and header[1].lower() == "alleles" and not numeric


def _allele_counts(marker: str, alleles: str, cells: list[str]) -> NDArray[np.int8]:
    """The copies of the second allele in each of a marker's calls."""
    pairs = {}
    for call in set(cells):
        text = call.strip().upper().replace("/", "")
        pair = _IUPAC.get(text, text * 2) if len(text) == 1 else text
        gap = pair == "--" and "-" not in alleles
        pairs[call] = "" if len(pair) != 2 or gap or set(pair) & set("N?X.0") else pair
        if not set(pairs[call]) <= set("ACGTBDI+-"):
            raise DataError(f"The marker {quote(marker)} has the call {quote(call)}.")
    seen = set("".join(pairs.values()))
    listed = [allele for allele in alleles.upper().split("/") if allele in set("ACGTBDI+-")]
    order = list(dict.fromkeys([*listed, *sorted(seen)]))
    if len(order) > 2:  # the two most frequent, and other calls are missing
        every = "".join(map(pairs.__getitem__, cells))
        common = sorted(order, key=every.count, reverse=True)[:2]
        order = [allele for allele in order if allele in common]
    counts = {
        call: 2 - pair.count(order[0]) if pair and set(pair) <= set(order) else MISSING
        for call, pair in pairs.items()
    }
    return np.fromiter(map(counts.__getitem__, cells), np.int8, len(cells))


def read_hapmap(header: list[str], lines: list[str], sep: str | None) -> Genotypes:
    calls = np.empty((len(lines), len(header) - _COLUMNS), dtype=np.int8)
    places = []
    for row, line in zip(calls, lines, strict=True):
        cells = split(line, sep)
        if len(cells) != len(header):
            raise DataError(
                f"The marker {quote(cells[0])} has {len(cells):,} cells, not {len(header):,}."
            )
        row[:] = _allele_counts(cells[0], cells[1], cells[_COLUMNS:])
        places.append((cells[0], cells[2], cells[3]))
    markers, chromosomes, positions = map(list, zip(*places, strict=True))
    frame = pd.DataFrame(calls.T, header[_COLUMNS:], pd.Index(markers, name="marker"), copy=False)
    return frame, places_of(markers, chromosomes, positions)
