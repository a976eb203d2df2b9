import shutil

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.reading.genetic.kinship import read_kinship
from tests.support.genetic_files import FILES, WRITTEN

K = pd.DataFrame(np.eye(4) + np.arange(4)[:, None] * np.arange(4) / 8)
GEMMA = FILES / "output" / "result.cXX.txt"


@pytest.mark.parametrize(
    "text",
    [
        "2\t\t\r\n33-16\t2\t0.5\r\n007\t0.5\t1\r\n",
        "##Matrix_Type=Centered_IBS\n2\n33-16\t2\t0.5\n007\t0.5\t1\n",
        "33-16 2 0.5\n007  0.5 1\n",
        "line,33-16,007\n33-16,2,0.5\n007,0.5,1\n",
        '"","X33.16","X007"\n"33-16",2,0.5\n"007",0.5,1\n',
        '"33-16" "007"\n"33-16" 2 0.5\n"007" 0.5 1\n',
        "2\n33-16\t2\n007\t0.5\t1\n",
        ",33-16,007\n33-16,2,0.5\n007,,1\n",
        "33-16,007\n2,0.5\n0.5,1\n",
        ",V1,V2\n33-16,2,0.5\n007,0.5,1\n",
        ",33-16,007\n1,2,0.5\n2,0.5,1\n",
        ",taxa,33-16,007\n1,33-16,2,0.5\n2,007,0.5,1\n",
        "f 33-16 2 0.5\nf 007 0.5 1\n",
        "id,33-16,007,\n33-16,2,0.5,\n007,0.5,1,\n,,,\n",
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
        ("a,1,0,0\nb,0,1\nc,0,0,1\n", "2 values, not 3"),
        ("1.2\t0.1\t0.2\n0.1\t1.1\t0.3\n0.2\t0.3\t0.9\n", "no names of lines.*input.fam"),
        ("V1,V2\n2,0.5\n0.5,1\n", "no names of lines"),
        ("id,sire,dam\na,0,0\nb,0,0\nc,a,b\n", "Give it as --pedigree FILE"),
        ("1 0 0\n2 0 0\n3 1 2\n4 1 NA\n5 3 4\n", "Give it as --pedigree FILE"),
        ("##fileformat=VCFv4.2\n", "holds genotypes"),
        ("\x01\x02\x03\x04", "neither text nor a workbook.*GCTA"),
        ("a,1,x\nb,0,1\n", "not all numbers"),
        (",a,b\na,1,0\nb,0,1\nTotal,1,1\n", "4 rows and 3 columns"),
        (",a,b,note\na,1,0,ok\nb,0,1,ok\n", "is square"),
    ],
)
def test_refused_kinship(text, message, file):
    with pytest.raises(rm.R2MixedError, match=message):
        read_kinship(file(text))


@pytest.mark.parametrize("names", [[1, 2, 3, 4], [0, 1, 2, 3], [104, 7, 102, 101], list("abcd")])
@pytest.mark.parametrize("corner", ["", "id", "0", False, None])
def test_numbers_as_names(names, corner, file):
    matrix = K.set_axis(names).set_axis(names, axis=1)
    found = read_kinship(file(matrix.to_csv(index_label=corner, header=corner is not None)))
    assert list(found.index) == list(found.columns) == list(map(str, names))
    np.testing.assert_array_equal(found, K)


@pytest.mark.parametrize("suffix", ["xlsx", "ods"])
def test_a_workbook_with_a_title(suffix, tmp_path):
    matrix = K.set_axis([101, 102, "c", "d"]).set_axis([101, 102, "c", "d"], axis=1)
    with pd.ExcelWriter(path := tmp_path / f"k.{suffix}") as book:
        pd.DataFrame([["Kinship of 2020"]]).to_excel(book, header=False, index=False)
        matrix.to_excel(book, startrow=2, startcol=1)
    found = read_kinship(path)
    assert list(found.index) == list(found.columns) == ["101", "102", "c", "d"]
    np.testing.assert_array_equal(found, K)


def test_gemma_with_the_fam_that_its_log_names():
    z = (WRITTEN - WRITTEN.mean()).fillna(0)
    pd.testing.assert_frame_equal(read_kinship(GEMMA), z @ z.T / 16, check_names=False, atol=1e-9)


@pytest.mark.parametrize("fam", ["result.fam", "output/result.fam", "other.fam", "output/a.fam"])
def test_gemma_without_its_log(fam, tmp_path):
    (tmp_path / "output").mkdir()
    shutil.copy(FILES / "one.fam", tmp_path / fam)
    found = read_kinship(shutil.copy(GEMMA, tmp_path / "output"))
    assert list(found.index) == list(WRITTEN.index)
    assert fam in found.attrs["r2mixed"]["table"][0].replace("\\", "/")


def test_gemma_never_guesses_between_files_of_names(tmp_path):
    path = shutil.copy(GEMMA, tmp_path)
    for name in ("a.fam", "b.fam"):
        shutil.copy(FILES / "one.fam", tmp_path / name)
    with pytest.raises(rm.R2MixedError, match="no names of lines"):
        read_kinship(path)
    (tmp_path / "result.id").write_text("a\nb\n")
    with pytest.raises(rm.R2MixedError, match=r"10 lines, and .*result.id names 2"):
        read_kinship(path)
