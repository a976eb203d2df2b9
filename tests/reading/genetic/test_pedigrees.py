"""One small pedigree in the forms that breeders keep, and the faults that it can have."""

import io

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm

# 3 and 4 are full sibs, 5 is their offspring, and 6 has one known parent.
ROWS = [(1, 0, 0), (2, 0, 0), (3, 1, 2), (4, 1, 2), (5, 3, 4), (6, 0, 5)]
FRAME = pd.DataFrame(ROWS, columns=["id", "sire", "dam"])
WITH_FIVE = [0.5, 0.5, 0.75, 0.75, 1.25, 0.625]


def text(row="{},{},{}", head="", unknown="0", name=str, rows=ROWS):
    lines = (row.format(*(name(i) if i else unknown for i in each)) for each in rows)
    return head + "\n".join(lines) + "\n"


def read(tmp_path, content, name="pedigree.txt", **options):
    (tmp_path / name).write_text(content, encoding="utf-8")
    return rm.Pedigree(tmp_path / name, **options)


def check(pedigree, ids=range(1, 7)):
    assert len(pedigree) == 6
    assert pedigree.kinship(ids).iloc[4].tolist() == WITH_FIVE


FILES = {
    "header": text(head="id,sire,dam\n"),
    "spaces": text("  {}   {} {}"),
    "offspring first": text(rows=ROWS[::-1]),
    "no rows for founders": text(rows=ROWS[2:]),
    "a row twice, and one for nobody": text(rows=[(0, 0, 0), *ROWS, ROWS[3]]),
    **{f"unknown as {c!r}": text(unknown=c) for c in ("NA", ".", "*", "", "0.0", "-9", "unknown")},
    "tabs and blanks": text("{}\t{}\t{}", unknown=""),
    "padded": text(name="{:03}".format, unknown="000"),
    "parents as floats": text("{},{}.0,{}.0"),
    "other order and more columns": text(
        "F;{2};2001;{0};{1}", "sex;Mother ID;born;Animal;father\n"
    ),
    "parents with exponents": text("{},{}E+00,{}.00E+00"),
    "Excel's hint": text("{};{};{}", "sep=;\n"),
    "a total": text(head="id,sire,dam\n") + "Total,55,13\n",
    "other names": text(head="Tier,V,M\n"),
    "title and remarks": text(head="Herd book 2020\n# checked\nid,sire,dam\n") + "Source: us,,\n",
    "commented header": text("{2} {1} {0}", "# dam sire id\n"),
    "R's row names": text('"r{0}" {0} {1} {2}', '"id" "sire" "dam"\n', unknown="NA"),
    "pandas' row names": text("9{0},{0},{1},{2}", ",calf,sire,dam\n"),
}


@pytest.mark.parametrize("name", FILES)
def test_files(name, tmp_path):
    check(read(tmp_path, FILES[name]))


@pytest.mark.parametrize("head", ["", "id,sire,dam\n"])
@pytest.mark.parametrize("ids", ["ABCDEF", ["P1", "P2", "F1", "F1 b", "Röslein", "#6"]])
def test_text_ids(head, ids, tmp_path):
    for rows in (ROWS, ROWS[2:], ROWS[::-1]):
        check(read(tmp_path, text(head=head, name=lambda i: ids[i - 1], rows=rows)), list(ids))


def test_other_sources(tmp_path):
    FRAME.to_excel(tmp_path / "bare.xlsx", header=False, index=False)
    FRAME.to_stata(tmp_path / "typed.dta", write_index=False)
    floats = FRAME.replace(0, np.nan)
    frames = [floats, floats.astype("Int64"), FRAME.astype("category"), FRAME.set_index("id")]
    for source in (*frames, FRAME.to_dict("list"), tmp_path / "bare.xlsx", tmp_path / "typed.dta"):
        check(pedigree := rm.Pedigree(source))
        assert pedigree.ids.tolist() == [1, 2, 3, 4, 5, 6]
    check(rm.Pedigree(io.StringIO(text())))
    check(read(tmp_path, text("fam {} {} {} 1 -9"), "plink.fam"))
    check(read(tmp_path, text("x,{2},{1},{0}", "a,b,c,d\n"), columns=["d", "c", "b"]))


def test_spellings_that_each_have_a_row_are_different_animals(tmp_path):
    pedigree = read(tmp_path, "1,0,0\n01,0,0\n1e+05,1,01\n")
    assert pedigree.kinship(["1", "01", 100_000]).iloc[0].tolist() == [1, 0, 0.5]


@pytest.mark.parametrize(
    "sire", ['"12,345"', "12.345", "12\xa0345", "1.2345E+04", "12345.000", "１２３４５"]
)
def test_a_formatted_parent_is_the_animal_of_that_number(sire, tmp_path):
    pedigree = read(tmp_path, f"id,sire,dam\n12345,0,0\n2,{sire},0\n")
    assert pedigree.kinship().to_numpy().tolist() == [[1, 0.5], [0.5, 1]]


def test_a_line_break_in_a_workbooks_cell_does_not_end_its_row(tmp_path):
    FRAME.assign(id=FRAME["id"].map("{}\n".format)).to_excel(tmp_path / "a.xlsx", index=False)
    check(rm.Pedigree(tmp_path / "a.xlsx"))


def test_what_was_assumed_is_noted(tmp_path):
    notes = " ".join(read(tmp_path, "C,A,B\nD,B,A\nD,B,A\nE,-1,C\nF,e,0\n").notes)
    for part in (
        "founders: A, B, e",
        "repeats the rows of D",
        "a dam in the pedigree: A, B",
        "row: -1",
        "two animals: e and E",
    ):
        assert part in notes
    assert not read(tmp_path, text(head="id,sire,dam\n")).notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A,C,0\nB,A,0\nC,0,B\nD,C,0\nE,0,0\n", "own ancestors: A, B, C\\."),
        ("A,0,0\nB,B,A\n", "own ancestors: B\\."),
        (text() + "4,1,0\n", "twice, with different parents: 4\\."),
        (text() + "0,1,2\n", "parents 1 and 2 to an animal whose id is 0"),
        ("1,0,0\n01,0,0\n2,001,0\n", "001 could be any of 1, 01"),
        ("id,sire,sex\n1,0,M\n2,1,F\n", "named as the dam"),
        ("1,0\n2,1\n", "this has 2"),
        ("id,sire,dam\n", "no animals"),
        ("", "no animals"),
        ("id sire dam born\n1 0 0 2001\n2 1 2003\n", "'2 1 2003' does not have the 4 cells"),
        ("1.23E+05,0,0\n", "lost its last digits"),
        ("7,0,0\n7000,0,0\n2,7.000,0\n", "7.000 could be any of 7, 7000"),
        ("2.76E+14,0,0\n", "lost its last digits"),
    ],
)
def test_faults(content, message, tmp_path):
    with pytest.raises(rm.R2MixedError, match=message):
        read(tmp_path, content)
