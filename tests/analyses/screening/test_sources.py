"""Responses in every form come to the same matrix, or to an error that says why not."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import r2mixed as rm
from r2mixed.analyses.screening.sources import read_matrix
from tests.support.screens import CROSSED, responses, samples

DATA = samples(12)
NAMES = ["NA", "1-Mar", "MAX", "007", "=x"]
Y = responses(DATA, 5, missing=0.05).round(4).set_axis(NAMES, axis=1)
SHUFFLED = Y.sample(frac=1, random_state=1)
SQUARE = responses(DATA, 12)


def read(source, data=DATA, id=None, way=None):
    found = read_matrix(source, data, id, way, "responses")
    return pd.DataFrame(
        found.block(np.arange(len(found.names))).T, columns=found.names
    ), found.notes


def assert_read(source, expected=Y, names=True, **options):
    frame, _ = read(source, **options)
    np.testing.assert_allclose(frame, expected)
    assert not names or list(frame.columns) == list(expected.columns)


@pytest.mark.parametrize(
    "frame",
    [
        SHUFFLED,
        SHUFFLED.T,
        SHUFFLED.reset_index(),
        SHUFFLED.reset_index(names="id")[[*NAMES, "id"]],
        SHUFFLED.T.reset_index(),
        SHUFFLED.T.assign(description="a gene"),
        SHUFFLED.astype("Float64"),
        SHUFFLED.astype(object),
        Y.reset_index(drop=True),
        Y.reset_index(drop=True).T,
    ],
)
@pytest.mark.parametrize("data", [DATA, DATA.set_index("sample")])
def test_frames(frame, data):
    assert_read(frame, data=data)


def test_arrays():
    for values in (Y.to_numpy(), np.ma.masked_invalid(Y).T, sparse.coo_array(Y.to_numpy())):
        assert_read(values, names=False)


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("ending", ["csv", "tsv.gz", "semicolons", "r", "xlsx", "parquet"])
def test_files(ending, turned, tmp_path):
    frame, path = SHUFFLED.T if turned else SHUFFLED, tmp_path / f"y.{ending}"
    {
        "csv": lambda: frame.to_csv(path),
        "tsv.gz": lambda: frame.to_csv(path, sep="\t", index_label="name", na_rep="NA"),
        "semicolons": lambda: frame.to_csv(path, sep=";", decimal=","),
        "r": lambda: frame.to_csv(path, sep=" ", index_label=False, na_rep="NA", quoting=2),
        "xlsx": lambda: frame.rename(columns={"=x": "x"}, index={"=x": "x"}).to_excel(path),
        "parquet": lambda: frame.to_parquet(path),
    }[ending]()
    assert_read(path, Y.rename(columns={"=x": "x"}) if ending == "xlsx" else Y)


@pytest.mark.live_r
def test_a_matrix_saved_by_r(tmp_path):
    from rpy2.robjects import r

    r["saveRDS"](
        r('matrix(1:24, 2, dimnames = list(c("NA", "b"), paste0("S", 11:0)))'),
        str(tmp_path / "y.rds"),
    )
    assert_read(tmp_path / "y.rds", pd.DataFrame({"NA": range(23, 0, -2), "b": range(24, 0, -2)}))


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_anndata(kind, tmp_path):
    anndata = pytest.importorskip("anndata")
    obs = DATA.set_index("sample").loc[SHUFFLED.index]
    table = anndata.AnnData(kind(SHUFFLED.to_numpy()), obs, pd.DataFrame(index=NAMES))
    table.write_h5ad(tmp_path / "y.h5ad")
    assert_read(table)
    assert_read(tmp_path / "y.h5ad")
    found = rm.screen("~ age", table).shares
    np.testing.assert_allclose(found, rm.screen("~ age", DATA, Y).shares, atol=1e-10)


def test_columns_of_the_data():
    data = DATA.join(Y, on="sample")
    found = rm.screen("~ . - sample - person - site - tissue", data, NAMES).shares
    pd.testing.assert_frame_equal(found, rm.screen("~ age + size", DATA, Y).shares)
    with pytest.raises(rm.R2MixedError, match="no column 'g9'"):
        rm.screen(CROSSED, data, ["NA", "g9"])


def test_a_square_table_is_settled_by_names_or_refused():
    assert_read(SQUARE[::-1], SQUARE)
    assert_read(SQUARE[::-1].T, SQUARE)
    assert_read(SQUARE.to_numpy().T, SQUARE, names=False, way="rows")
    assert "rows were taken in the data's order" in read(SQUARE.reset_index(drop=True))[1][0]
    both = SQUARE.set_axis(SQUARE.index, axis=1)
    for table in (SQUARE.to_numpy(), SQUARE.reset_index(drop=True).T, both):
        with pytest.raises(rm.R2MixedError, match="responses_in"):
            read(table)


def test_numbers_as_names(tmp_path):
    data, y = DATA.assign(sample=range(1, 13)), Y.set_axis(pd.Index(range(1, 13), name="sample"))
    assert_read(y[::-1].reset_index(), data=data)
    assert_read(y[::-1].T, data=data)
    assert_read(Y.reset_index(drop=True)[::-1])
    genes = Y.set_axis([7157, 672, 1, 2, 9], axis=1)
    genes.T.to_csv(tmp_path / "y.csv", index_label="entrez")
    assert_read(tmp_path / "y.csv", genes)
    y.to_csv(tmp_path / "y.csv", index_label="")
    backwards = data[::-1].reset_index(drop=True)
    assert_read(tmp_path / "y.csv", Y[::-1], data=backwards, id="sample")
    with pytest.raises(rm.R2MixedError, match="numbered in order"):
        read(tmp_path / "y.csv", backwards)
    with pytest.raises(rm.R2MixedError, match="same row numbers in another order"):
        read(Y.reset_index(drop=True), DATA[::-1])


@pytest.mark.parametrize("turned", [False, True])
def test_names_of_responses_that_repeat_or_look_like_dates(turned, tmp_path):
    y = Y.set_axis(["a", "1-Mar", "1-Mar", "b", "c"], axis=1)
    (y.T if turned else y).to_csv(tmp_path / "y.csv")
    frame, notes = read(tmp_path / "y.csv")
    np.testing.assert_allclose(frame, Y)
    assert list(frame.columns) == ["a", "1-Mar", "1-Mar (2)", "b", "c"]
    assert ["dates" in notes[0], "repeat" in notes[1]] == [True, True]


@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize(
    ("table", "words"),
    [
        (Y.rename(index={"S3": "s3"}), r"Only here \(1\): s3. Only in the data \(1\): S3"),
        (Y.drop(["S3", "S4"]), r"Only in the data \(2\): S3, S4"),
        (pd.concat([Y, Y[:1].rename(index={"S0": "T"})]), r"Only here \(1\): T"),
        (Y.rename(index="X{}".format), r"Only here \(12\): XS0, .* Only in the data \(12\): S0"),
        (pd.concat([Y, Y[:1]]), "same name: S0"),
        (Y.astype(object).mask(Y.eq(Y.iloc[2, 2]), "<LOD"), "not a number: '<LOD' in row 3"),
        (Y.to_numpy()[1:], "for each of the 12 rows"),
    ],
)
def test_what_does_not_match_is_listed(table, words, turned):
    with pytest.raises(rm.R2MixedError, match=words):
        read(table.T if turned else table)
