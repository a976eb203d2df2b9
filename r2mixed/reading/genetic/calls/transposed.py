"""Tables with a row for each marker: PLINK's .traw, BIMBAM's, and those with a map in front."""

import re
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.reading.genetic.calls.columns import drop_strays, drop_summaries, read_rows, take_apart
from r2mixed.reading.genetic.maps import Genotypes, place_kind, places_of
from r2mixed.reading.genetic.names import choose_names, names_beside, plain, plink_names
from r2mixed.reading.messages import quote

_ABOUT_MARKERS = re.compile(
    r"id|name|alleles?[12ab]?|counted|ref|alt|major|minor|maf|af|strand|assembly|center|\w+lsid"
    r"|panel|qccode"
)
_MARKER_NAME = re.compile(r"(snp|marker|locus|rs|m|chr)[-_.]?\d|s\d+_\d|ax-\d|\w+:\d", re.I)
_BIMBAM = re.compile(r"\s*[^\s,;]+([\s,;]+([ACGT]+|[BDINRXY])){2}[\s,;]+(\d|NA|\.\d)")


def is_transposed(header: list[str], sample: list[list[str]]) -> bool:
    """Whether a table's rows are markers, by its first headings and its rows' names."""
    kinds = set(map(place_kind, header[:6])) - {None}
    rows = all(_MARKER_NAME.match(row[0].strip()) for row in sample)
    columns = all(map(_MARKER_NAME.match, header[-2:]))
    if len(kinds) > 1:
        return "marker" in kinds or rows or not columns
    # TASSEL has <Marker> over the names of lines, so that heading alone does not decide.
    return kinds == {"marker"} and rows and not columns


def read_transposed(
    lines: list[str], sep: str | None, header: list[str], notes: list[str]
) -> Genotypes:
    """Rows of markers under a header that names the lines."""
    front = set(header[:12])

    def is_label(heading: str) -> bool:
        return heading in front and bool(
            place_kind(heading) or _ABOUT_MARKERS.fullmatch(plain(heading))
        )

    table = take_apart(lines, sep, header, is_label)
    drop_summaries(table, notes)
    if strays := drop_strays(table, notes):
        notes.append(f"Left out as not being lines: {table.headings(strays)}.")
    # Of two columns of a kind the later counts, as PLINK's POS after its (C)M.
    columns = {place_kind(table.header[j]): cells for j, cells in table.labels.items()}
    unplaced = {j: c for j, c in table.labels.items() if not place_kind(table.header[j])}
    markers: pd.Index[Any]
    if "marker" in columns:
        markers = pd.Index(columns["marker"])
    elif unplaced:
        markers = pd.Index(choose_names(unplaced, table.header, notes)[1])
    else:
        markers = pd.RangeIndex(1, len(lines) + 1)
    names = [table.header[j] for j in table.kept]
    if "COUNTED" in front:
        names = _without_families(names, notes)
    frame = pd.DataFrame(table.calls.T, names, markers, copy=False)
    return frame, places_of(markers, columns.get("chromosome"), columns.get("position"))


def _without_families(joined: list[str], notes: list[str]) -> list[str]:
    """The lines of a .traw file, whose header has FID_IID."""
    if not all("_" in name for name in joined):
        return joined
    families, individuals, unsure = [], [], []
    for name in joined:
        half = len(name) // 2
        doubled = name == f"{name[:half]}_{name[:half]}"
        family, _, one = (name[:half], "_", name[:half]) if doubled else name.partition("_")
        families.append(family)
        individuals.append(one)
        if "_" in one and not doubled and family != "0":
            unsure.append(f"{quote(name)} is the line {quote(one)}")
    if unsure:
        notes.append(f"Each name was cut at its first underscore into FID and IID: {unsure[0]}.")
    return plink_names(families, individuals, notes)


def is_bimbam(lines: list[str]) -> bool:
    """Whether every row has a marker's name, its two alleles and numbers."""
    return all(_BIMBAM.match(line) for line in (lines[0], lines[len(lines) // 2], lines[-1]))


def read_bimbam(path: Path, lines: list[str], notes: list[str]) -> Genotypes:
    """Mean genotypes, split by any mix of commas and spaces. Another file names the lines."""
    for j, line in enumerate(lines):
        lines[j] = line.replace(", ", " ").replace(",", " ").replace(";", " ")
    first = lines[0].split()
    table = read_rows(lines, None, [""] * len(first), [0, 1, 2])
    names = names_beside(path, len(table.kept), notes)
    return pd.DataFrame(table.calls.T, names, table.labels[0], copy=False), None
