"""Tables with a row for each line, such as Q or principal components."""

import io
import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from r2mixed.reading.genetic.names import choose_names, plain
from r2mixed.reading.genetic.text import (
    Location,
    as_text,
    content,
    is_word,
    reading,
    text_lines,
)
from r2mixed.reading.tables import read_table

# What the columns after FID and IID are called, in the files that PLINK and GCTA leave unheaded.
_UNHEADED = {"eigenvec": "PC", "cov": "COV", "covar": "COV", "qcovar": "QCOV"}


def read_covariates(source: Location, name: str, notes: list[str]) -> pd.DataFrame:
    """The table, indexed by its column `name`, or else by the one that names the lines."""
    table = _read_plink(source)
    table = read_table(source) if table is None else table
    header = [str(column) for column in table.columns]
    asked = next((j for j, h in enumerate(header) if h.lstrip("#").lower() == name.lower()), None)
    ids = [j for j, heading in enumerate(header) if plain(heading) in ("fid", "iid")]
    if asked is not None or not ids:
        key = table.columns[asked or 0]
        return table.drop(columns=key).set_axis(pd.Index(table[key]))
    cells: dict[int, Any] = {j: table.iloc[:, j].astype(str).tolist() for j in ids}
    names = choose_names(cells, header, notes)[1]
    return table.drop(columns=table.columns[ids]).set_axis(pd.Index(names))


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
    stream = io.StringIO("\n".join(map("\t".join, rows)).lstrip("#"))
    with reading(os.fsdecode(source)):
        return read_table(stream, sep="\t")
