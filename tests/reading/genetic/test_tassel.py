import numpy as np
import pytest

import r2mixed as rm

NAN = np.nan


@pytest.mark.parametrize(
    "text",
    [
        "<Trait>\th\td\t\r\n007\t1.5\t-999\r\nB 73\t-999.0\t2\r\n",
        "<Covariate>\n<Trait>\th\td\n007\t1.5\tNaN\nB 73\t-999\t2\n",
        "<Phenotype>\t\t\ntaxa\tdata\tcovariate\ntaxa\th\td\n007\t1.5\t\nB 73\tNaN\t2\n",
    ],
)
def test_tassel_tables(text, file):
    frame = rm.read_table(file(text))
    assert list(frame.columns) == ["taxa", "h", "d"]
    assert list(frame["taxa"]) == ["007", "B 73"]
    np.testing.assert_array_equal(frame[["h", "d"]], [[1.5, NAN], [NAN, 2]])


def test_tassel_factors_and_environments(file):
    frame = rm.read_table(file("<Phenotype>\ntaxa factor data\nTaxa rep y\na 1 3.5\nb 2 4.5\n"))
    assert frame["rep"].dtype == "category"
    frame = rm.read_table(file("<Trait> y y\n<Header name=env> N S\na 1 2\nb 3 4\n"))
    assert list(frame.columns) == ["taxa", "y_N", "y_S"]
