"""Tables with a row for each line, such as Q or principal components."""

import io
import re
from collections.abc import Set
from pathlib import Path

import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.genetic.names import is_distinct, plain, plink_names
from r2mixed.reading.genetic.text import (
    Location,
    as_text,
    content,
    is_word,
    reading,
    text_lines,
)
from r2mixed.reading.messages import Remarks, quote
from r2mixed.reading.tables import read_quietly

# What the columns after FID and IID are called, in the files that PLINK and GCTA leave unheaded.
_UNHEADED = {"eigenvec": "PC", "cov": "COV", "covar": "COV", "qcovar": "QCOV"}


def read_covariates(source: Location, name: str, lines: Set[str], notes: list[str]) -> pd.DataFrame:
    """The table, indexed by its column `name`, else by PLINK's ids, else by its first column.

    `lines` are the names in the data, which tell whether those are family or individual ids.
    """
    table = _read_plink(source)
    table = read_quietly(source) if table is None else table
    notes += Remarks.of(table).table
    header = [str(column).lstrip("#").lower() for column in table.columns]
    if name.lower() in header or header[:2] != ["fid", "iid"]:
        key = table.columns[header.index(name.lower()) if name.lower() in header else 0]
        return table.drop(columns=key).set_axis(pd.Index(table[key]))
    families, individuals = (table.iloc[:, j].astype(str).tolist() for j in (0, 1))
    by_family = lines.isdisjoint(individuals) and is_distinct(families)
    names = families if by_family else plink_names(families, individuals, notes)
    return table.iloc[:, 2:].set_axis(pd.Index(names))


def _read_plink(source: Location) -> pd.DataFrame | None:
    """A file that its suffix gives to PLINK or GCTA, under the header that it may lack."""
    suffix = re.search(r"\.(\w+?)(\.txt)?(\.gz)?$", Path(source).name)
    if suffix is None or suffix[1] not in _UNHEADED:
        return None
    with reading(source):
        lines = text_lines(as_text(content(source)))
    rows = [line.split() for line in lines]
    if plain(rows[0][0]) not in ("fid", "iid"):
        words = [all(is_word(cell) for cell in row[2:]) for row in (rows[0], rows[-1])]
        if len(rows[0]) < 3 or words == [True, False]:
            return None
        columns = [f"{_UNHEADED[suffix[1]]}{j + 1}" for j in range(len(rows[0]) - 2)]
        rows.insert(0, ["FID", "IID", *columns])
    elif len(set(map(len, rows))) > 1 or len(rows[0]) == 1:
        return None
    if (odd := next((row for row in rows if len(row) != len(rows[0])), None)) is not None:
        raise DataError(
            f"Cannot read {source}. The row {quote(' '.join(odd))} has {len(odd)} cells, "
            f"not {len(rows[0])}."
        )
    stream = io.StringIO("\n".join(map("\t".join, rows)).lstrip("#"))
    return read_quietly(stream, sep="\t")
