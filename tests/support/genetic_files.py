"""Files that PLINK, GEMMA and bcftools wrote from known calls, and the calls read from any file."""

from pathlib import Path

import numpy as np
import pandas as pd

from r2mixed.reading.genetic.calls.codes import with_nan
from r2mixed.reading.genetic.genotypes import read_genotypes

FILES = Path(__file__).parents[1] / "reading" / "genetic" / "files"
WRITTEN = pd.read_csv(FILES / "calls.csv", dtype={"id": str}, index_col="id").astype(float)


def read(path, missing=None):
    """The calls with NaN, the places and the notes."""
    notes = []
    calls, places = read_genotypes(path, notes, missing)
    frame = pd.DataFrame(with_nan(calls.to_numpy()), calls.index, calls.columns)
    return frame, places, " ".join(notes)


def assert_same(found, expected):
    assert list(found.index) == [str(line) for line in expected.index]
    np.testing.assert_array_equal(found, expected)


def assert_either_allele(found, expected=WRITTEN):
    """Each marker has the expected calls, whichever of its alleles is counted."""
    assert found.shape == expected.shape
    mirrored = np.nansum(np.abs(found.to_numpy() - expected.to_numpy()), axis=0) > 0
    assert_same(found, expected.where(np.broadcast_to(~mirrored, found.shape), 2 - expected))
