import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from tests.support.genetic_files import assert_same, read

NAN = np.nan
RNG = np.random.default_rng(5)
CALLS = pd.DataFrame(RNG.integers(0, 3, (12, 20)), [f"L{i}" for i in range(12)]).add_prefix("m")
NUMBERED = CALLS.set_axis(range(112, 100, -1))
OTHERS = {
    "Sex": [1, 2] * 6,
    "family_id": [1, 2, 3] * 4,
    "Phenotype": [0, 1] * 6,
    "origin": ["north", "south"] * 6,
    "dpoll": RNG.normal(60, 5, 12).round(1),
    "residual": RNG.normal(size=12).round(2),
    "born": [2019, 2020] * 6,
    "Position": [1, 2] * 6,
}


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
    calls, _, _ = read(file(text, "calls.txt.gz"))
    expected = [[0, 2], [NAN, 1], [2, 0.5]]
    np.testing.assert_array_equal(calls.loc[["a", "b", "c"], ["m1", "m2"]], expected)


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.parametrize("place", [0, 7, 20])
@pytest.mark.parametrize("calls", [CALLS, NUMBERED - 1, NUMBERED * 0.75])
def test_other_columns_are_left_out(name, place, calls, file):
    table = calls.copy()
    table.insert(place, name, np.multiply(OTHERS[name], 3) if name == "residual" else OTHERS[name])
    found, _, notes = read(file(table.to_csv(index_label="id")))
    assert_same(found, calls)
    assert f"not being markers: '{name}'" in notes


def test_a_column_that_may_be_a_marker_is_kept_with_a_note(file):
    found, _, notes = read(file(CALLS.assign(q=np.linspace(0.1, 0.9, 12)).to_csv()))
    assert found.shape == (12, 21)
    assert "whole numbers, but not those of 'q'" in notes
    found, _, notes = read(file(CALLS.assign(q=[22] + [0] * 11).to_csv()))
    assert found.shape == (12, 21)
    assert "between 0 and 2, but not all those of 'q'" in notes


@pytest.mark.parametrize("calls", [CALLS, NUMBERED])
@pytest.mark.parametrize("name", ["taxa", "eartag"])
@pytest.mark.parametrize("rows", [range(12), range(1, 13), range(5, 29, 2)])
@pytest.mark.parametrize("how", [{}, {"quoting": 2}, {"sep": " ", "index_label": False}])
def test_row_numbers_do_not_name_the_lines(calls, name, rows, how, file):
    table = calls.rename_axis(name).reset_index().set_axis(rows)
    assert_same(read(file(table.to_csv(**how)))[0], calls)


@pytest.mark.parametrize(
    "rows", [{"Summe": CALLS.sum()}, {"MAF": CALLS.mean() / 2, "": CALLS.std()}]
)
def test_closing_rows_that_sum_up(rows, file):
    found, _, notes = read(file(pd.concat([CALLS, pd.DataFrame(rows).T]).to_csv()))
    assert_same(found, CALLS)
    assert "sum up" in notes


def test_names_in_the_last_column(file):
    assert_same(read(file(CALLS.assign(id=CALLS.index).to_csv(index=False)))[0], CALLS)


def test_places_of_lines_do_not_turn_the_table(file):
    table = pd.DataFrame({"chr": 1, "pos": range(12)}, CALLS.index).join(CALLS)
    assert_same(read(file(table.to_csv(index_label="id")))[0], CALLS)


def test_a_marker_and_a_line_without_calls_are_kept(file):
    calls = CALLS.reindex(index=[*CALLS.index, "L12"], columns=[*CALLS.columns, "m20"])
    assert_same(read(file(calls.to_csv()))[0], calls)


def test_row_numbers_alone_are_noted(file):
    assert (
        "only the numbers of their rows, 0 to 11"
        in read(file(CALLS.reset_index(drop=True).to_csv()))[2]
    )


def test_vcftools_keeps_its_names_apart(file):
    file("\n".join(CALLS.index), "out.012.indv")
    text = CALLS.reset_index(drop=True).to_csv(sep="\t", header=False)
    assert_same(read(file(text, "out.012"))[0], CALLS)


@pytest.mark.parametrize(
    "calls", [CALLS, NUMBERED, CALLS - 1, CALLS + RNG.integers(64, size=(12, 20)) / 64]
)
@pytest.mark.parametrize("sep", " ,\t")
def test_no_header(calls, sep, file):
    found, _, notes = read(file(calls.to_csv(sep=sep, header=False)))
    assert_same(found, calls)
    assert "no header" in notes


@pytest.mark.parametrize("calls", [CALLS, NUMBERED])
def test_no_header_over_other_columns(calls, file):
    numbered = calls.reset_index().to_csv(header=False)
    assert_same(read(file(numbered))[0], calls)
    fam = pd.DataFrame(
        {"f": 1, "i": calls.index, "p": 0, "m": 0, "s": [1, 2] * 6, "y": 1}, calls.index
    )
    assert_same(read(file(fam.join(calls).to_csv(sep=" ", header=False, index=False)))[0], calls)


@pytest.mark.parametrize("names", [range(20), range(1000, 21000, 1000), np.arange(20) * 2.5])
@pytest.mark.parametrize("corner", ["", "eartag", False])
def test_numbers_may_name_the_markers(names, corner, file):
    assert_same(
        read(file(NUMBERED.set_axis(names, axis=1).to_csv(index_label=corner)))[0], NUMBERED
    )


@pytest.mark.parametrize("names", [["chr", "pos"], ["", ""]])
def test_rows_of_places(names, file):
    rows = pd.DataFrame([[1, 2] * 10, range(20)], names, CALLS.columns)
    found, places, _ = read(file(pd.concat([rows, CALLS]).to_csv()))
    assert_same(found, CALLS)
    assert list(places.loc["m3"]) == ["2", 3]


@pytest.mark.parametrize("row", ["{:>8} {}", "{}\t{}", '"{}","{}"'])
@pytest.mark.parametrize("header", [[], [("ID", "Calls")]])
def test_blupf90(row, header, file):
    calls = NUMBERED.mask(np.eye(12, 20, dtype=bool), 5)
    strings = [(line, "".join(map(str, cells))) for line, cells in calls.iterrows()]
    text = "\n".join(row.format(*cells) for cells in header + strings)
    assert_same(read(file(text))[0], calls.mask(calls == 5))


def test_blupf90_dosages_and_fimpute(file):
    found = read(file("a 0.501.122.00\nb 1.000.000.25\n"))[0]
    np.testing.assert_array_equal(found, [[0.5, 1.12, 2], [1, 0, 0.25]])
    found = read(file("ID Chip Calls\na 1 0123450000\nb 1 2222211111\n"))[0]
    np.testing.assert_array_equal(found.loc["a"], [0, 1, 2, 1, 1, NAN, 0, 0, 0, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CALLS.to_csv(index=False), "no names of lines"),
        (CALLS.to_csv(index=False, header=False), "no names of lines"),
        ("0120\n1102\n2210\n", "no names of lines"),
        ("a 01201\nb 1102\nc 22101\n", "'b' has 4 calls"),
        (CALLS.map(["AA", "AG", "GG"].__getitem__).to_csv(), "not numbers.*VCF"),
        (CALLS.to_csv()[:-9], "'L11' has 17 cells"),
        (CALLS.to_csv() + "L12," + "0," * 19 + "x", "'L12' is not all numbers: it has 'x'"),
        ("", "empty"),
    ],
)
def test_refusals(text, message, file):
    with pytest.raises(rm.R2MixedError, match=message):
        read(file(text))
