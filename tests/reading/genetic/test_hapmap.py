import numpy as np

from tests.support.cases import external
from tests.support.genetic_files import read

NAN = np.nan
HAPMAP = "rs#\talleles\tchrom\tpos\t" + "x\t" * 7 + "a\tb\tc\td\n"


def test_hapmap(file):
    rows = [
        ("s1", "A/C", "AA AC CC NN"),
        ("s2", "G/T", "T K G N"),
        ("s3", "NA", "CC CT TT --"),
        ("s4", "A/C/G", "AA GG GG CG"),
        ("s5", "+/-", "+ 0 - N"),
    ]
    lines = [
        "\t".join([name, a, "1", "50", *["NA"] * 7, *calls.split()]) for name, a, calls in rows
    ]
    path = file(HAPMAP + "\n".join(lines))
    expected = [[0, 1, 2, NAN], [2, 1, 0, NAN], [0, 1, 2, NAN], [0, 2, 2, NAN], [0, 1, 2, NAN]]
    calls, places, _ = read(path)
    np.testing.assert_array_equal(calls.T, expected)
    assert list(places.loc["s2"]) == ["1", 50]


def test_the_maize_hapmap_agrees_with_its_numeric_copy():
    folder = external("genomic", "maize")
    letters, _, _ = read(folder / "mdp_genotype.hmp.txt.gz")
    numbers, _, _ = read(folder / "mdp_numeric.txt.gz")
    numbers = numbers.loc[letters.index, letters.columns].astype(float)
    letters = letters.astype(float)
    same, mirrored = (((numbers == m) | letters.isna()).all() for m in (letters, 2 - letters))
    # GAPIT's copy codes a heterozygote as 0 or 2 where one of the homozygotes is absent, and
    # sets a marker with more than two alleles to zero throughout.
    both = (letters == 0).any() & (letters == 2).any() & numbers.any()
    assert both.sum() > 2800
    assert (same | mirrored)[both].all()
