"""The relationship matrices of GCTA and PLINK that are not written as a table."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd

from r2mixed.arrays import Floats
from r2mixed.errors import DataError
from r2mixed.reading.genetic.names import read_names, stems

# GCTA's text has two line numbers, a count of markers and a value, for the lower triangle by rows.
_PAIRS = re.compile(rb"(\xef\xbb\xbf)?1\s+1(\s+\S+){2}\s+2\s+1(\s+\S+){2}\s+2\s+2(\s+\S+){2}(\s|$)")


def matrix_file(path: Path) -> Path:
    """The file with the values, given it, one of its companions, or the prefix that GCTA takes."""
    prefix = re.sub(r"\.(grm|rel)\.(id|N\.bin)$", "", path.name)
    if prefix == path.name and path.exists():
        return path
    prefix = prefix.removesuffix(".grm")
    ends = (
        (".rel", ".rel.bin", ".rel.gz") if ".rel." in path.name else (".grm.bin", ".grm.gz", ".grm")
    )
    found = (path.with_name(prefix + end) for end in ends)
    missing = path if prefix == path.name or not path.exists() else path.with_name(prefix + ends[0])
    return next((file for file in found if file.is_file()), missing)


def is_binary(path: Path) -> bool:
    return path.name.endswith((".grm.bin", ".rel.bin"))


def is_pairs(data: bytes) -> bool:
    return _PAIRS.match(data) is not None


def read_binary(path: Path, notes: list[str]) -> pd.DataFrame:
    """GCTA's lower triangle in single precision; PLINK's may also be square, or in double."""
    size = path.stat().st_size
    names = _names(path, notes)
    square, triangle = len(names) ** 2, len(names) * (len(names) + 1) // 2
    layouts = {4 * triangle: "<f4"}
    if path.name.endswith(".rel.bin"):
        layouts |= {8 * triangle: "<f8", 4 * square: "<f4", 8 * square: "<f8"}
    if size not in layouts:
        raise DataError(
            f"Its {size:,} bytes are not a matrix of the {len(names):,} lines in its .id file. "
            "The two must come from one run, and be whole."
        )
    values = np.fromfile(path, layouts[size]).astype(float)
    if len(values) == square:
        return pd.DataFrame(values.reshape(len(names), -1), names, names, copy=False)
    return _from_triangle(values, names)


def read_pairs(path: Path, data: bytes, notes: list[str]) -> pd.DataFrame:
    names = _names(path, notes)
    pairs = pd.read_csv(io.BytesIO(data), sep=r"\s+", header=None, usecols=[0, 1, 3], dtype=float)
    rows, columns = np.tril_indices(len(names))
    if not (np.array_equal(pairs[0], rows + 1) and np.array_equal(pairs[1], columns + 1)):
        raise DataError(
            f"Its {len(pairs):,} rows are not the {len(rows):,} pairs, in order, of the "
            f"{len(names):,} lines in its .id file. The two must come from one run, and be whole."
        )
    return _from_triangle(pairs[3].to_numpy(), names)


def _names(path: Path, notes: list[str]) -> list[str]:
    files = [path.with_name(stem + end) for stem in stems(path) for end in (".id", ".grm.id")]
    if (found := next((file for file in files if file.is_file()), None)) is None:
        wanted = re.sub(r"(\.grm|(\.rel))?(\.bin|\.gz)?$", "", path.name, count=1)
        raise DataError(
            "It has no names of lines. They are in the file that was written with it, "
            f"{wanted}{'.rel' if '.rel' in path.name else '.grm'}.id: put that beside it."
        )
    return read_names(found, notes)


def _from_triangle(values: Floats, names: list[str]) -> pd.DataFrame:
    matrix = np.empty((len(names), len(names)))
    lower = np.tri(len(names), dtype=bool)
    matrix[lower] = matrix.T[lower] = values
    return pd.DataFrame(matrix, names, names, copy=False)
