"""Tables of lines by markers: CSV, GAPIT's and TASSEL's, PLINK's .raw and BLUPF90's."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.genetic.calls.codes import MISSING, Calls, stacked
from r2mixed.reading.genetic.calls.columns import Table, drop_strays, drop_summaries, take_apart
from r2mixed.reading.genetic.maps import Genotypes, place_kind, places_of
from r2mixed.reading.genetic.names import (
    choose_names,
    counts_rows,
    describes_lines,
    is_distinct,
    names_lines,
    plain,
    read_names,
)
from r2mixed.reading.genetic.text import is_absent, is_number, split
from r2mixed.reading.messages import quote

FAM_COLUMNS = ["FID", "IID", "PAT", "MAT", "SEX", "PHENOTYPE"]
_PLINK = {*map(plain, FAM_COLUMNS), "sid", "pheno1"}
_NO_NAMES = "It has no names of lines. Start each row with its line's name."
_DOSAGES = re.compile(r"(\d\.\d\d){2,}")  # BLUPF90's, in four characters each


def read_numeric(
    path: Path, lines: list[str], sep: str | None, header: list[str] | None, notes: list[str]
) -> Genotypes:
    """Rows of calls under `header`. Columns that hold anything else are left out."""
    header = header or []
    places, lines = _place_rows(lines, sep)
    is_raw = {"iid", "sex"} <= set(map(plain, header[:8]))
    response = "y" if "x" not in header else ""

    def is_label(heading: str) -> bool:
        dominance = is_raw and heading.endswith("_HET")
        return dominance or heading == response or names_lines(heading) or describes_lines(heading)

    table = take_apart(lines, sep, header or None, is_label)
    drop_summaries(table, notes)
    strays = drop_strays(table, notes)
    names = _names(path, table, strays, notes)
    markers: pd.Index[Any] = pd.Index([table.header[j] for j in table.kept])
    if not any(markers):
        markers = pd.RangeIndex(1, len(markers) + 1)
    if not header:
        notes.append("It has no header, so its first row was read as calls too.")
    if list(markers) == names and np.array_equal(table.calls, table.calls.T):
        notes.append("It is symmetric, like a kinship matrix, and was read as lines by markers.")
    frame = pd.DataFrame(table.calls, names, markers, copy=False)
    if not places or any(len(row) != len(table.header) for row in places.values()):
        return frame, None
    return frame, places_of(
        markers, **{k: [row[j] for j in table.kept] for k, row in places.items()}
    )


def _place_rows(lines: list[str], sep: str | None) -> tuple[dict[str, list[str]], list[str]]:
    """The rows of chromosomes and positions that may follow the header, and the other rows."""
    places = {}
    for line, usual in zip(lines[:-2], ("chromosome", "position"), strict=False):
        cells = [cell.strip() for cell in split(line, sep)]
        kind = place_kind(cells[0]) if cells[0] else usual
        if kind not in ("chromosome", "position") or kind in places or len(cells[0]) == 2:
            break
        places[kind] = cells
    return places, lines[len(places) :]


def _names(path: Path, table: Table, strays: list[int], notes: list[str]) -> list[str]:
    """The names of the lines, with a note of the columns that are neither they nor calls."""
    column, names = choose_names(table.labels, table.header, notes)
    if not is_distinct(names) and all(is_absent(n) or _is_call(n) for n in set(names)):
        raise DataError(_NO_NAMES)
    others = [j for j in sorted([*table.labels, *strays]) if j != column]
    if plain(table.header[column]) == "iid":
        others = [j for j in others if plain(table.header[j]) not in _PLINK]
    if others:
        notes.append(
            f"Lines are named by {table.headings([column])}. Left out as not being markers: "
            f"{table.headings(others)}."
        )
    if not table.header[column] and counts_rows(names):
        if (listed := path.with_name(f"{path.name}.indv")).is_file():  # as VCFtools writes
            return _listed(listed, len(names), notes)
        notes.append(
            f"Its lines have only the numbers of their rows, {names[0]} to {names[-1]}, and are "
            "matched to the data by those."
        )
    return names


def _listed(path: Path, count: int, notes: list[str]) -> list[str]:
    names = read_names(path, notes)
    if len(names) != count:
        raise DataError(f"It has {count:,} lines, and {path} names {len(names):,}.")
    return names


def _is_call(cell: str) -> bool:
    return is_number(cell) and re.fullmatch(r"-?\d([.,]\d*)?", cell) is not None


def has_digit_strings(sample: list[list[str]]) -> bool:
    """Whether rows end in one cell of all their calls."""
    width, cells = len(sample[-1]), [row[-1].strip() for row in sample]
    strings = [cell for cell in cells if cell.isdecimal() or _DOSAGES.fullmatch(cell)]
    length = np.median([len(cell) for cell in strings]) if 2 * len(strings) > len(cells) else 0
    return bool(length >= (3 if width <= 2 else 10) and width <= 8)


def read_digit_strings(
    path: Path, lines: list[str], sep: str | None, notes: list[str]
) -> Genotypes:
    """BLUPF90's and FImpute's rows: a name, and the calls with nothing between them."""
    first = [cell.strip() for cell in split(lines[0], sep)]
    headed = not first[-1][:1].isdecimal()
    width = len(split(lines[-1], sep))
    if width == 1:
        raise DataError(_NO_NAMES)
    labels: list[list[str]] = []
    rows: list[Calls] = []
    for line in lines[headed:]:
        *cells, string = (cell.strip() for cell in split(line, sep))
        if len(cells) != width - 1:
            raise DataError(f"The row {quote(line)} has {len(cells) + 1} cells, not {width}.")
        labels.append(cells)
        rows.append(_digits(cells[0], string))
        if len(rows[-1]) != len(rows[0]):
            raise DataError(
                f"The row of {quote(cells[0])} has {len(rows[-1]):,} calls, and that of "
                f"{quote(labels[0][0])} has {len(rows[0]):,}."
            )
    calls = stacked(rows)
    header = (first * headed + [""] * width)[:width]
    if plain(header[1]) == "chip":  # FImpute's 3 and 4 are the two phases of a heterozygote
        calls[(calls == 3) | (calls == 4)] = 1
    if not ((calls == 3) | (calls == 4)).any():
        calls[calls == 5] = MISSING if calls.dtype == np.int8 else np.nan
    columns = {j: [row[j] for row in labels] for j in range(width - 1)}
    if width == 2 and not headed:
        names = columns[0]
    else:
        names = _names(path, Table(header, columns, calls, []), [], notes)
    return pd.DataFrame(calls, names, pd.RangeIndex(1, calls.shape[1] + 1), copy=False), None


def _digits(name: str, string: str) -> Calls:
    if string.isascii() and string.isdecimal():
        return np.frombuffer(string.encode(), np.int8) - np.int8(ord("0"))
    if _DOSAGES.fullmatch(string):
        return np.frombuffer(string.encode(), "S4").astype(float)
    raise DataError(f"The calls of {quote(name)} are not a string of digits: {quote(string)}.")
