import pandas as pd
import pytest

import r2mixed as rm
from tests.support.genetic_files import WRITTEN, assert_same, read

FRONT = pd.DataFrame(
    {"Chrom": ["1", "X"] * 8, "pos": range(16), "REF": "A", "ALT": "G"}, WRITTEN.columns
)


@pytest.mark.parametrize("corner", ["marker", "ID", ""])
@pytest.mark.parametrize("columns", [2, 4])
def test_a_map_in_front(corner, columns, file):
    calls, places, _ = read(
        file(FRONT.iloc[:, :columns].join(WRITTEN.T).to_csv(index_label=corner))
    )
    assert_same(calls, WRITTEN)
    assert list(places.loc["rs3"]) == ["X", 3]


def test_the_first_heading_decides_only_with_the_names(file):
    assert_same(read(file(WRITTEN.T.to_csv(index_label="SNP")))[0], WRITTEN)
    calls, _, notes = read(file(WRITTEN.to_csv(index_label="Marker")))
    assert_same(calls, WRITTEN)
    assert "rows were read as lines" in notes


def test_underscores_in_plinks_joined_names(file):
    header = "CHR\tSNP\t(C)M\tPOS\tCOUNTED\tALT\ta_1_a_1\t0_b_2\tf_c_3\n"
    calls, _, notes = read(file(header + "1\tm\t0\t5\tA\tG\t0\t1\t2\n"))
    assert list(calls.index) == ["a_1", "b_2", "c_3"]
    assert "'f_c_3' is the line 'c_3'" in notes


@pytest.mark.parametrize("sep", [", ", ",", " ", "\t"])
@pytest.mark.parametrize("names", [("g.fam", "f {} 0 0 0 1\n"), ("g.id", "{}\n")])
def test_bimbam(sep, names, file):
    dosages = WRITTEN * 0.75
    text = FRONT[["REF", "ALT"]].join(dosages.T).to_csv(header=False, na_rep="NA")
    path = file(text.replace(",", sep), "g.geno.txt.gz")
    with pytest.raises(rm.R2MixedError, match=r"no names of lines.*g\.fam.*10 names"):
        read(path)
    file("".join(map(names[1].format, WRITTEN.index)), names[0])
    calls = read(path)[0]
    assert_same(calls, dosages)
    assert list(calls.columns) == list(WRITTEN.columns)
