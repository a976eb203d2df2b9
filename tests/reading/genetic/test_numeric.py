import numpy as np
import pytest

from r2mixed.reading.genetic.genotypes import read_genotypes

NAN = np.nan


@pytest.mark.parametrize(
    "text",
    [
        "taxa\tm1\tm2\r\na\t0\t2\r\nb\tNA\t1\r\nc\t2\t0.5\r\n",
        '"","m1","m2"\n"a",0,2\n"b",,1\n"c",2,0.5\n',
        "m1 m2\na 0 2\nb -9 1\nc 2 .5\n",
        "<Numeric>\n<Marker>\tm1\tm2\na\t0\t2\nb\t-999\t1\nc\t2\t0.5\n",
        "taxa\tm2\tm1\nc\t0.5\t2\na\t2\t0\nb\t1\t\n",
    ],
)
def test_numeric_genotypes(text, file):
    calls, _ = read_genotypes(file(text, "calls.txt.gz"))
    expected = [[0, 2], [NAN, 1], [2, 0.5]]
    np.testing.assert_array_equal(calls.loc[["a", "b", "c"], ["m1", "m2"]], expected)
