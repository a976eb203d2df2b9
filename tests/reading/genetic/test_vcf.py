import gzip
import sys

import numpy as np
import pytest

import r2mixed as rm
from tests.support.genetic_files import FILES, assert_either_allele, read

pytest.importorskip("cyvcf2")
NAN = np.nan
PACKED = FILES / "plink2" / "two.vcf.gz"
TEXT = gzip.decompress(PACKED.read_bytes()).decode()


def vcf(*rows, names="a b c", meta=""):
    header = f"#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT {names}\n"
    body = "".join(f"X {j + 1} . A {row}\n" for j, row in enumerate(rows))
    return f"##fileformat=VCFv4.2\n{meta}" + (header + body).replace(" ", "\t")


@pytest.mark.parametrize("name", ["two.vcf.gz", "two.bcf"])
def test_written_by_plink_and_bcftools(name):
    calls, places, notes = read(FILES / "plink2" / name)
    assert_either_allele(calls)
    assert list(places.loc["rs9"]) == ["2", 1000]
    assert notes == ""


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT + "\n",
        "\ufeff" + TEXT,
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", "\t\n"),
        TEXT.replace("\t", " "),
        TEXT[TEXT.index("#CHROM") :],
    ],
    ids=range(8),
)
@pytest.mark.parametrize("name", ["calls.txt", "calls.vcf.gz"])
def test_as_editors_leave_it(text, name, file):
    assert_either_allele(read(file(text, name))[0])


@pytest.mark.parametrize(
    ("row", "expected", "note"),
    [
        ("G . . . GT 0|0 1|0 1|1", [0, 1, 2], ""),
        ("G . . . GT ./. . ./1", [NAN] * 3, ""),
        ("G . . . GT:AD:DP 0/1:3,4:7 ./.:.:0 1/1", [1, NAN, 2], ""),
        ("G . . . DP:GT 7:0/1 9:0/0 2:1/1", [1, 0, 2], ""),
        ("G . . . DP:GT 7 9 2", [NAN] * 3, ""),
        ("G,T . . . GT 0/2 1/2 0/0", [1, 2, 0], "more than two alleles"),
        (". . . . GT 0/0 0/0 0/0", [0, 0, 0], ""),
        ("G . . . GT 0 1 .", [0, 2, NAN], "haploid"),
        ("G . . . GT 0/1 1 0", [1, 2, 0], "haploid"),
        ("G . . . GT 0/1/1/1 0/0/0/1 0/0/1/1", [3, 1, 2], ""),
        ("G . q10 . GT 0/0 0/1 1/1", [0, 1, 2], "FILTER"),
        ("G . . . DS 0.1 . 2", [0.1, NAN, 2], "DS"),
    ],
)
@pytest.mark.parametrize("meta", ["", '##FORMAT=<ID=DS,Number=A,Type=Float,Description="">\n'])
def test_kinds_of_call(row, expected, note, meta, file):
    calls, _, notes = read(file(vcf(row, meta=meta)))
    np.testing.assert_array_equal(calls["X:1"], expected)
    assert note in notes if note else not notes


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (vcf("G . . . GT 0/0 0/1"), "X:1 has 11 cells"),
        (vcf("G . . . GT 0/0 0/1 0/0 1/1"), "X:1 has 13 cells"),
        (vcf("G . . . GT 0/0 0/1 0/0", "G . . . GT 0/0 A/G 0/0"), "X:1 or the one after"),
        (vcf("G . . . DP 1 2 3"), "neither genotypes"),
        (vcf("G . . . GT 0/0 0/1 0/0", names="a b a"), "same name: 'a'"),
        (vcf("G . . .", names="").replace("\tFORMAT\t", ""), "no samples"),
        (vcf(), "no markers"),
        ("##fileformat=VCFv4.2\n", "starts with #CHROM"),
    ],
)
def test_refusals(text, message, file):
    with pytest.raises(rm.R2MixedError, match=message):
        read(file(text))


def test_a_file_cut_short(tmp_path):
    (path := tmp_path / "g.vcf.gz").write_bytes(PACKED.read_bytes()[:-60])
    with pytest.raises(rm.R2MixedError, match="cut short"):
        read(path)


def test_without_the_library(monkeypatch):
    monkeypatch.setitem(sys.modules, "cyvcf2", None)
    with pytest.raises(rm.R2MixedError, match=r"pip install 'r2mixed\[vcf\]'"):
        read(PACKED)
