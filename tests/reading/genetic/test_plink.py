import shutil

import numpy as np
import pytest

import r2mixed as rm
from tests.support.genetic_files import FILES, WRITTEN, assert_either_allele, assert_same, read

TEXT = FILES / "text"


@pytest.fixture
def bed(tmp_path):
    pytest.importorskip("bed_reader")
    for suffix in ("bed", "bim", "fam"):
        shutil.copyfile(FILES / f"one.{suffix}", tmp_path / f"g.{suffix}")
    return tmp_path / "g.bed"


@pytest.mark.parametrize(
    "name", ["one.ped", "numbered.ped", "compound.ped", "one.tped", "one.traw"]
)
def test_text_with_places(name):
    calls, places, _ = read(TEXT / name)
    assert_either_allele(calls)
    assert list(calls.columns) == list(WRITTEN.columns)
    assert list(places.loc["rs9"]) == ["2", 1000]
    assert (calls.mean() <= 1).all()


@pytest.mark.parametrize(
    "name", ["text/one.raw", "text/dominance.raw", "plink2/two.raw", "plink2/two.traw"]
)
def test_counts(name):
    calls, _, notes = read(FILES / name)
    assert_either_allele(calls)
    assert bool(notes) == ("dominance" in name)


@pytest.mark.parametrize("name", ["one.bim", "text/one.map"])
def test_a_raw_file_takes_plinks_map(name):
    markers = rm.Markers.read(TEXT / "one.raw", map=FILES / name, by_chromosome=True)
    assert "16 markers in 2 groups" in repr(markers)


@pytest.mark.parametrize("name", ["one.ped", "numbered.ped"])
def test_ped_under_another_name_and_without_its_map(name, file):
    calls, places, notes = read(file((TEXT / name).read_text()))
    assert_either_allele(calls)
    assert places is None
    assert "no .map" in notes


def test_long_and_third_alleles(file):
    rows = ["A A AT AT 0 0", "A G AT A 0 0", "G G AT AT 0 0", "A T 0 0 0 0"]
    text = "".join(f"f L{j} 0 0 0 -9 {row}\n" for j, row in enumerate(rows))
    calls, _, notes = read(file(text, "g.ped"))
    np.testing.assert_array_equal(calls.T, [[0, 1, 2, np.nan], [0, 1, 0, np.nan], [np.nan] * 4])
    assert "more than two alleles: 1." in notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f a 0 0 1 -9 A A\nf b 0 0 1 -9 A G\n", "1 markers, and its .map file has 2"),
        ("f a 0 0 1 -9 A A G G\nf b 0 0 1 -9 A G G\n", "'f b' has 3 alleles"),
        ("a 0 0\nb 0 0\nc a b\n", "no genotypes"),
    ],
)
def test_refused_ped(text, message, file):
    file("1 m1 0 1\n1 m2 0 2\n", "g.map")
    with pytest.raises(rm.R2MixedError, match=message):
        read(file(text, "g.ped"))


@pytest.mark.parametrize("name", ["g.bed", "g.bim", "g"])
@pytest.mark.parametrize("sep", ["\t", "  "])
def test_bed(name, sep, bed):
    bim = bed.with_suffix(".bim")
    bim.write_text(bim.read_text().replace("\t", sep))
    calls, places, _ = read(bed.with_name(name))
    assert_same(calls, read(TEXT / "one.raw")[0])
    assert list(places.loc["rs9"]) == ["2", 1000]


@pytest.mark.parametrize(("row", "last"), [("L{j} 1", "L9"), ("F{half} {odd}", "F4_1")])
def test_individual_ids_that_repeat(row, last, bed):
    rows = (row.format(j=j, half=j // 2, odd=j % 2) + " 0 0 0 -9\n" for j in range(10))
    bed.with_suffix(".fam").write_text("".join(rows))
    calls, _, notes = read(bed)
    assert calls.index[-1] == last
    assert "repeat" in notes


def test_refused_bed(bed):
    bed.write_bytes(bed.read_bytes()[:-3])
    with pytest.raises(rm.R2MixedError, match="does not fit the 10 lines"):
        read(bed)
    bed.with_suffix(".fam").unlink()
    with pytest.raises(rm.R2MixedError, match=r"no file.*g\.fam"):
        read(bed)
    with pytest.raises(rm.R2MixedError, match="plink2 --pfile"):
        read(bed.with_suffix(".pgen"))
