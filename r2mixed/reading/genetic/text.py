"""The lines, cells and numbers of the text files that geneticists exchange."""

import csv
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from r2mixed.errors import DataError, R2MixedError
from r2mixed.reading.grids.encodings import decode
from r2mixed.reading.messages import Remarks, quote
from r2mixed.reading.sources import read_bytes, unpack

Location = str | os.PathLike[str]
_ABSENT = ("", "NA", "NaN", "nan", "N", ".", "-", "?", "-9", "-999")


@contextmanager
def reading(source: Location) -> Iterator[None]:
    name = os.fsdecode(source)
    try:
        yield
    except R2MixedError as error:
        raise type(error)(f"Cannot read {name}. {error}") from None
    except FileNotFoundError as error:
        raise DataError(f"There is no file {error.filename or name!r}.") from None
    except (OSError, EOFError, ValueError, csv.Error) as error:
        raise DataError(f"Cannot read {name}. {str(error).strip().rstrip('.')}.") from error


def text_lines(source: Location) -> list[str]:
    """The lines of a text file, without blank ones, comments and TASSEL's bare tags."""
    text = decode(unpack(read_bytes(source)), None, Remarks())
    skipped = re.compile(r"\s*$|#|<\w+>\s*$")
    lines = [line for line in text.split("\n") if not skipped.match(line)]
    if len(lines) < 2:
        raise DataError("It has fewer than two lines.")
    return lines


def separator(line: str) -> str | None:
    return next((sep for sep in "\t;," if sep in line), None)


def split(line: str, sep: str | None) -> list[str]:
    line = line.rstrip() if sep == "\t" else line.strip()
    if '"' in line:
        return next(csv.reader([line], delimiter=sep or " ", skipinitialspace=True))
    return line.split(sep)


def numbers(name: str, cells: list[str], sep: str | None) -> NDArray[np.float64]:
    try:
        values = np.array(cells, dtype=float)
    except ValueError:
        cleaned = [cell.strip().replace(",", ".") if sep != "," else cell.strip() for cell in cells]
        try:
            values = np.array(["nan" if cell in _ABSENT else cell for cell in cleaned], dtype=float)
        except ValueError as error:
            raise DataError(f"The row of {quote(name)} is not all numbers: {error}.") from None
    values[(values == -9) | (values == -999)] = np.nan
    return values
