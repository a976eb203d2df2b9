"""PLINK's genotypes: binary (.bed), and pairs of alleles as text (.ped and .tped)."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from r2mixed.errors import DataError, DependencyError
from r2mixed.reading.genetic.calls.codes import MISSING, Calls, spans
from r2mixed.reading.genetic.maps import Genotypes, places_of, read_plink_map
from r2mixed.reading.genetic.names import names_beside, plink_names, read_names, stems
from r2mixed.reading.genetic.text import is_number
from r2mixed.reading.messages import quote

_NO_ALLELE = list(b"0N-.?")


def read_bed(path: Path, notes: list[str]) -> Genotypes:
    """Counts of the first allele of the .bim file."""
    try:
        from bed_reader import open_bed
    except ImportError:
        raise DependencyError("PLINK's .bed files need: pip install 'r2mixed[plink]'") from None
    size = path.stat().st_size
    places = read_plink_map(path.with_suffix(".bim"))
    names = read_names(path.with_suffix(".fam"), notes)
    if size not in (3 + len(places) * -(-len(names) // 4), 3 + len(names) * -(-len(places) // 4)):
        raise DataError(
            f"Its size does not fit the {len(names):,} lines of its .fam file and the "
            f"{len(places):,} markers of its .bim file. The three must come from one run of PLINK."
        )
    with open_bed(path, iid_count=len(names), sid_count=len(places)) as bed:
        calls = bed.read(dtype="int8")
    calls[calls == -127] = MISSING
    return pd.DataFrame(calls, names, places.index, copy=False), places


def has_fam_columns(sample: list[list[str]]) -> bool:
    """Whether rows without a header start as those of a .fam file: two ids, parents and sex."""
    if min(map(len, sample)) <= 6:
        return False
    named = len({(row[0], row[1]) for row in sample}) == len(sample)
    ids = any(not is_number(row[1]) or (len(row[1]) > 2 and row[1].isdecimal()) for row in sample)
    ids = ids or all(row[0] == row[1] for row in sample)
    parents = {cell for row in sample for cell in row[2:4]}
    founders = parents == {"0"} or not parents & {"1", "2"}
    return named and ids and founders and {row[4] for row in sample} <= {"0", "1", "2", "-9"}


def has_allele_pairs(sample: list[list[str]]) -> bool:
    """Whether what follows the six columns is letters, or numbers with 0 only in pairs."""
    rows = [row[6:2006] for row in sample]
    if any(cell[:1] in ("A", "C", "G", "T") for row in rows for cell in row):
        return True
    pairs = [pair for row in rows for pair in zip(row[::2], row[1::2], strict=False)]
    paired = all((a == "0") == (b == "0") and a in "01234" for a, b in pairs)
    return paired and len(sample[0]) % 2 == 0


def read_ped(path: Path, lines: list[str], notes: list[str]) -> Genotypes:
    """Counts of the rarer allele, from a row for each line."""
    if len(lines[0].split(None, 7)) <= 6:
        raise DataError(
            "It has no genotypes. A .ped file has six columns and then two alleles for each marker."
        )
    maps = (path.with_name(f"{stem}.map") for stem in stems(path))
    places = next((read_plink_map(found) for found in maps if found.is_file()), None)
    labels, alleles = _alleles(lines, 6, 0 if places is None else len(places))
    if places is None:
        notes.append("There is no .map file beside it, so its markers are numbered.")
    elif alleles.shape[1] != len(places):
        raise DataError(
            f"It has {alleles.shape[1]:,} markers, and its .map file has {len(places):,}."
        )
    names = plink_names([row[0] for row in labels], [row[1] for row in labels], notes)
    markers = pd.RangeIndex(1, alleles.shape[1] + 1) if places is None else places.index
    return pd.DataFrame(_minor_counts(alleles, notes), names, markers, copy=False), places


def read_tped(path: Path, lines: list[str], notes: list[str]) -> Genotypes:
    """Counts of the rarer allele, from a row for each marker."""
    labels, alleles = _alleles(lines, 4, 0)
    chromosomes, markers, _, positions = zip(*labels, strict=True)
    names = names_beside(path, alleles.shape[1], notes)
    calls = _minor_counts(alleles.transpose(1, 0, 2), notes)
    frame = pd.DataFrame(calls, names, list(markers), copy=False)
    return frame, places_of(list(markers), chromosomes, positions)


def _alleles(lines: list[str], lead: int, expected: int) -> tuple[list[list[str]], NDArray[Any]]:
    """Each row's first `lead` cells, and a number for each of its alleles (rows, pairs, 2)."""
    labels: list[list[str]] = []
    rows: list[NDArray[Any]] = []
    long: dict[str, int] = {}
    for line in lines:
        *cells, rest = line.split(None, lead)
        labels.append(cells)
        rows.append(_numbered(rest.rstrip(), expected, long))
        if len(cells) < lead or len(rows[-1]) % 2 or len(rows[-1]) != len(rows[0]):
            raise DataError(
                f"The row that starts {quote(' '.join(line.split(None, 2)[:2]))} has "
                f"{len(rows[-1]):,} alleles after its first {lead} columns. Every row needs the "
                "same number of pairs."
            )
    return labels, np.array(rows).reshape(len(rows), -1, 2)


def _numbered(text: str, expected: int, long: dict[str, int]) -> NDArray[Any]:
    """An allele of one letter is its byte, and a longer one gets a number in `long`."""
    if text.isascii() and not text[1::2].strip() and text[::2].isalnum():
        return np.frombuffer(text[::2].encode(), np.uint8)
    cells = text.split()
    if set(map(len, cells)) == {2} and (len(cells) == expected or not expected):  # AG for A G
        cells = list("".join(cells))
    known = {
        cell: ord(cell) if len(cell) == 1 else long.setdefault(cell, 0x110000 + len(long))
        for cell in dict.fromkeys(cells)
    }
    dtype = np.uint8 if max(known.values()) < 256 else np.uint32
    return np.fromiter(map(known.__getitem__, cells), dtype, len(cells))


def _minor_counts(alleles: NDArray[Any], notes: list[str]) -> Calls:
    """(lines, markers) from (lines, markers, 2). As in PLINK, a third allele is a missing call."""
    calls = np.empty(alleles.shape[:2], np.int8)
    crowded = 0
    for span in spans(calls):
        one, two = (np.ascontiguousarray(alleles[:, span, k]) for k in (0, 1))
        kinds = np.setdiff1d(np.union1d(pd.unique(one.ravel()), pd.unique(two.ravel())), _NO_ALLELE)
        kinds = np.append(kinds, [0, 1]).astype(one.dtype)  # which no marker has
        counts = np.array([(one == kind).sum(axis=0) + (two == kind).sum(axis=0) for kind in kinds])
        major, minor = kinds[np.argsort(-counts, axis=0, kind="stable")[:2]]
        known = ((one == major) | (one == minor)) & ((two == major) | (two == minor))
        calls[:, span] = np.where(known, (one == minor).astype(np.int8) + (two == minor), MISSING)
        crowded += int(((counts > 0).sum(axis=0) > 2).sum())
    if crowded:
        notes.append(
            f"Markers with more than two alleles: {crowded:,}. Calls with any but a marker's two "
            "commonest are missing."
        )
    return calls
