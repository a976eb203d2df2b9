"""TASSEL's tables of traits and covariates, in which -999 is a missing value."""

import re
from dataclasses import replace

import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.grids.delimited import read_delimited
from r2mixed.reading.messages import Remarks, quote
from r2mixed.reading.values.inference import Conventions

ID = "taxa"  # the name given to the column of lines, which most of these files leave unnamed
_START = re.compile(r"\s*(#[^\n]*\n\s*)*<(trait|covariate|phenotype|data|factor|numeric)>", re.I)
_MISSING = frozenset({"-999", "-999.0", "NaN"})


def is_tassel(text: str) -> bool:
    return _START.match(text) is not None


def _cells(line: str) -> list[str]:
    """TASSEL splits at tabs if there are any, and else at spaces."""
    return [cell.strip() for cell in line.rstrip().split("\t")] if "\t" in line else line.split()


def _header(rows: list[list[str]]) -> tuple[list[str], list[str], int]:
    """The columns' names, those that are factors, and the number of rows that this takes."""
    if rows[0][0].lower() == "<phenotype>":
        if len(rows) < 3 or len(rows[1]) != len(rows[2]):
            raise DataError("After <Phenotype> come a line of types and a line of as many names.")
        pairs = zip(rows[2], rows[1], strict=True)
        return rows[2], [name for name, kind in pairs if kind.lower() == "factor"], 3
    start = next((j for j, row in enumerate(rows) if not row[0].startswith("<")), len(rows))
    tags = {row[0].lower(): row[1:] for row in rows[:start]}
    traits = tags.get("<trait>") or tags.get("<marker>")
    if not traits:
        raise DataError("This TASSEL file has no <Trait> line that names its columns.")
    # Lines such as <Header name=env> tell apart the columns of one trait.
    for tag, cells in tags.items():
        if tag.startswith("<header") and len(cells) >= len(traits):
            traits = [f"{a}_{b}" for a, b in zip(traits, cells[-len(traits) :], strict=True)]
    return [ID, *traits], traits if "<factor>" in tags else [], start


def read_tassel(text: str, conventions: Conventions, remarks: Remarks) -> pd.DataFrame:
    lines = (line for line in text.split("\n") if line.strip() and not line.startswith("#"))
    rows = [_cells(line) for line in lines]
    names, factors, start = _header(rows)
    for row in rows[start:]:
        if len(row) > len(names):
            raise DataError(
                f"The line {quote(row[0])} has {len(row)} cells for {len(names)} columns."
            )
        row += [""] * (len(names) - len(row))
    table = "\n".join(map("\t".join, [names, *rows[start:]]))
    conventions = replace(conventions, sep="\t", missing=conventions.missing | _MISSING)
    frame = read_delimited(table, conventions, remarks)
    return frame.astype(dict.fromkeys(frame.columns.intersection(factors), "category"))
