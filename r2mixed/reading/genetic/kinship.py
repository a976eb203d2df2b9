"""Kinship matrices."""

import re

import numpy as np
import pandas as pd

from r2mixed.errors import DataError
from r2mixed.reading.genetic.text import Location, numbers, reading, separator, split, text_lines
from r2mixed.reading.messages import quote


def _all_numbers(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?[\d.]+(e[-+]?\d+)?", cell, re.IGNORECASE) for cell in cells)


def read_kinship(source: Location) -> pd.DataFrame:
    """A square matrix whose rows start with the lines' names.

    Above them may be a header of the same names, TASSEL's count of lines, or nothing, as in GAPIT.
    """
    with reading(source):
        lines = text_lines(source)
        sep = separator(lines[-1])
        first = [cell.strip() for cell in split(lines[0], sep)]
        size = len(split(lines[-1], sep)) - 1
        if len(lines) - size not in (0, 1):
            raise DataError(
                f"It has {len(lines):,} lines, and {size:,} values after the name in the last. A "
                "kinship matrix is square, and each row starts with its line's name."
            )
        names, rows = [], []
        for line in lines[-size:]:
            name, *cells = split(line, sep)
            if len(cells) != size:
                raise DataError(f"The row of {quote(name)} has {len(cells)} values, not {size}.")
            names.append(name.strip())
            rows.append(numbers(name, cells, sep))
        header = first[-size:] if len(lines) > size and len(first) >= size else names
        if len(lines) > size and _all_numbers(first) and len({*header} & {*names}) < size:
            raise DataError("It has no names of lines. Start each row with its line's name.")
        # R puts an X before a name that starts with a digit and dots for other marks.
        mangled = [re.sub(r"^(?=\d)", "X", re.sub(r"[^\w.]", ".", name)) for name in names]
        return pd.DataFrame(np.array(rows), names, names if header == mangled else header)
