import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.reading.genetic.genotypes import read_genotypes
from tests.support.genetic import genotypes


def test_plink(tmp_path):
    bed_reader = pytest.importorskip("bed_reader")
    calls = genotypes(10, 6, missing=0.1)
    properties = {"iid": calls.index, "sid": calls.columns, "chromosome": list("111XXX")}
    bed_reader.to_bed(tmp_path / "g.bed", np.ascontiguousarray(calls), properties)
    found, _ = read_genotypes(tmp_path / "g.bed")
    pd.testing.assert_frame_equal(found.astype(float), calls.astype(float), check_names=False)
    assert "2 groups" in repr(rm.Markers.read(tmp_path / "g.bed", by_chromosome=True))
    (tmp_path / "g.fam").unlink()
    with pytest.raises(rm.R2MixedError, match=r"no file.*g\.fam"):
        read_genotypes(tmp_path / "g.bed")
