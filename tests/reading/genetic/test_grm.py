import shutil

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.reading.genetic.kinship import read_kinship
from tests.support.genetic_files import FILES, WRITTEN

ONE = ["one.grm.bin", "one.grm.gz", "one.grm.id", "one.grm.N.bin", "one", "one.grm", "one.rel"]
NAMES = [f"matrices/{name}" for name in (*ONE, "one.rel.id", "zeros.rel.gz", "square.rel.bin")]


@pytest.mark.parametrize("name", [*NAMES, "plink2/two.grm", "plink2/two.rel"])
def test_plinks_matrices_are_the_mean_products_of_standardised_calls(name):
    p, called = WRITTEN.mean() / 2, WRITTEN.notna().astype(float)
    z = ((WRITTEN - 2 * p) / np.sqrt(2 * p * (1 - p))).fillna(0)
    expected = z @ z.T / (called @ called.T)
    # The text has six significant digits.
    pd.testing.assert_frame_equal(
        read_kinship(FILES / name), expected, check_names=False, atol=5e-6, rtol=0
    )


@pytest.mark.parametrize("name", ["one.grm.bin", "one.grm.gz"])
def test_the_id_file_must_be_there_and_fit(name, tmp_path):
    path = shutil.copy(FILES / "matrices" / name, tmp_path)
    with pytest.raises(rm.R2MixedError, match=r"no names of lines.* one\.grm\.id"):
        read_kinship(path)
    (tmp_path / "one.grm.id").write_text("a a\nb b\n")
    with pytest.raises(rm.R2MixedError, match="the 2 lines in its"):
        read_kinship(path)
