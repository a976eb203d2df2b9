import numpy as np
import pytest

import r2mixed as rm
from r2mixed.reading.genetic.kinship import read_kinship


@pytest.mark.parametrize(
    "text",
    [
        "2\t\t\r\n33-16\t2\t0.5\r\n007\t0.5\t1\r\n",
        "##Matrix_Type=Centered_IBS\n2\n33-16\t2\t0.5\n007\t0.5\t1\n",
        "33-16 2 0.5\n007  0.5 1\n",
        "line,33-16,007\n33-16,2,0.5\n007,0.5,1\n",
        '"","X33.16","X007"\n"33-16",2,0.5\n"007",0.5,1\n',
        '"33-16" "007"\n"33-16" 2 0.5\n"007" 0.5 1\n',
        ";007;33-16\n33-16;0,5;2\n007;1;0,5\n",
    ],
)
def test_kinship_layouts(text, file):
    lines = ["33-16", "007"]
    np.testing.assert_array_equal(read_kinship(file(text)).loc[lines, lines], [[2, 0.5], [0.5, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 0 0\n0 1 0\n0 0 1\n0 0 1\n", "is square"),
        ("1 0 0\n0 1 0\n0 0 1\n", "no names"),
        ("2\na\t1\nb\t0\t1\n", "1 values, not 2"),
        ("a,1,x\nb,0,1\n", "not all numbers"),
    ],
)
def test_refused_kinship(text, message, file):
    with pytest.raises(rm.R2MixedError, match=message):
        read_kinship(file(text))
