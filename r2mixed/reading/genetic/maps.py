"""The chromosome and position of each marker."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.genetic.names import plain
from r2mixed.reading.genetic.text import Location, as_text, content, is_number, reading, text_lines
from r2mixed.reading.messages import quote, quoted
from r2mixed.reading.tables import read_table

# Calls as lines by markers, and the markers' places if the file has them.
Genotypes = tuple[pd.DataFrame, pd.DataFrame | None]

_MAP_COLUMNS = {
    "marker": r"snp.*|marker.*|rs.*|name|id",
    "chromosome": r"#?chr.*|lg",
    "position": r"pos.*|[mk]?bp|mb|cm",
}
# Among the names of markers or lines, only the usual spellings can be trusted.
_HEADINGS = {
    "marker": r"(snp|marker|rs|locus|variant)s?(id|name)?",
    "chromosome": r"chr|chrom|chromosome|lg|linkagegroup",
    "position": r"(pos|position)(bp|cm|mb)?|bp|mb|cm",
}


def place_kind(heading: str) -> str | None:
    """Whether a heading in a table of calls says "marker", "chromosome" or "position"."""
    return next((k for k, usual in _HEADINGS.items() if re.fullmatch(usual, plain(heading))), None)


def places_of(
    markers: Any, chromosome: Sequence[Any] | None = None, position: Sequence[Any] | None = None
) -> pd.DataFrame | None:
    """The places of markers from the cells of a file, or None without their chromosomes."""
    if chromosome is None:
        return None
    places = pd.DataFrame({"chromosome": chromosome}, pd.Index(markers, name="marker"))
    if position is not None:
        places["position"] = pd.to_numeric(pd.Series(position), errors="coerce").to_numpy()
    return places


def read_plink_map(path: Path) -> pd.DataFrame:
    """A .bim or .map file, split by tabs or spaces."""
    path.stat()
    chromosomes, markers, positions = [], [], []
    for line in text_lines(as_text(content(path))):
        cells = line.split()
        cells = cells if len(cells) in (3, 4, 6) else line.strip().split("\t")
        if len(cells) not in (3, 4, 6):
            raise DataError(f"The row {quote(line)} of {path.name} is not a marker and its place.")
        chromosomes.append(cells[0])
        markers.append(cells[1])
        positions.append(cells[min(len(cells) - 1, 3)])
    places = places_of(markers, chromosomes, positions)
    assert places is not None
    return places


def read_map(source: Location) -> pd.DataFrame:
    """Chromosome and position by marker, from the columns named for them or from PLINK's."""
    path = Path(source).expanduser()
    if path.suffix.lower() in (".bim", ".map"):
        with reading(source):
            first = text_lines(as_text(content(path)))[0].split()
            if any(map(is_number, first[2:])):
                return read_plink_map(path)
    frame = read_table(source)
    found = {
        key: next((c for c in frame.columns if re.fullmatch(pattern, str(c), re.I)), None)
        for key, pattern in _MAP_COLUMNS.items()
    }
    if found["marker"] is None or found["chromosome"] is None:
        raise DataError(
            f"The map {os.fsdecode(source)} needs columns such as SNP, Chromosome and Position, "
            f"and has {quoted(frame.columns)}."
        )
    places = pd.DataFrame({key: frame[name] for key, name in found.items() if name is not None})
    return places.set_index("marker")


def with_map(calls: pd.DataFrame, places: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """The calls under the map's names, where the file has none or adds PLINK's counted allele."""
    names = calls.columns
    if names.isin(places.index).all():
        return calls
    if isinstance(names, pd.RangeIndex):
        if len(names) != len(places):
            raise DataError(
                f"The genotypes have {len(names):,} markers without names, so the map must list as "
                f"many in the same order, and it lists {len(places):,}."
            )
        notes.append("The markers have no names, so they were matched to the map in order.")
        calls.columns = places.index
    elif (bare := names.str.replace(r"_[^_]+$", "", regex=True)).isin(places.index).all():
        calls.columns = bare
    return calls
