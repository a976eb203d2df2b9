import numpy as np
import pytest

from r2mixed.reading.genetic.covariates import read_covariates
from tests.support.genetic_files import FILES, WRITTEN


@pytest.mark.parametrize("name", ["one.eigenvec", "plink2/two.eigenvec"])
def test_plinks_components(name):
    table = read_covariates(FILES / name, "id", set(WRITTEN.index), [])
    assert list(table.index) == list(WRITTEN.index)
    assert list(table.columns) == ["PC1", "PC2"]
    np.testing.assert_array_equal(table, np.loadtxt(FILES / name, usecols=(2, 3)))


@pytest.mark.parametrize(
    ("name", "text", "column"),
    [
        ("a.eigenvec", "#IID\tPC1\n007\t0.5\n8\t-1\n", "PC1"),
        ("a.eigenvec", "007 1 0.5\n8 1 -1\n", "PC1"),
        ("a.qcovar", "0 007 0.5\n0 8 -1\n", "QCOV1"),
        ("a.txt", "#FID\tIID\tPC1\n1\t007\t0.5\n2\t8\t-1\n", "PC1"),
        ("a.csv", "FID,IID,age\n0,007,0.5\n0,8,-1\n", "age"),
        ("a.csv", "FID,IID,age\n007,a,0.5\n8,b,-1\n", "age"),
        ("a.csv", "taxa,FID\n007,0.5\n8,-1\n", "FID"),
        ("a.cov", "id,age\n007,0.5\n8,-1\n", "age"),
        ("a.csv", "age,ID\n0.5,007\n-1,8\n", "age"),
        ("a.csv", ",taxa,Q1\n0,007,0.5\n1,8,-1\n", "Q1"),
    ],
)
def test_layouts(name, text, column, file):
    table = read_covariates(file(text, name), "id", {"007"}, [])
    assert table.to_dict() == {column: {"007": 0.5, "8": -1}}
