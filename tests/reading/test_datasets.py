import subprocess

import numpy as np
import pandas as pd
import pytest

from r2mixed.errors import DataError
from r2mixed.reading import as_frame, dataset_names, load_dataset, read_table, select_columns


@pytest.mark.parametrize("name", dataset_names())
def test_each_data_set_is_complete_and_needs_no_note(name):
    frame = load_dataset(name.upper())
    assert not frame.isna().any(axis=None)
    assert select_columns(frame, list(frame), [])[1] == ()


@pytest.mark.live_r("mlmRev")
def test_the_data_sets_are_those_of_r(tmp_path):
    names = [name for name in dataset_names() if name != "sires"]
    script = """for (name in commandArgs(TRUE)) {
        data(list = name, package = c("lme4", "nlme", "mlmRev")); saveRDS(get(name), name) }"""
    (tmp_path / "save.R").write_text(script)
    subprocess.run(["Rscript", "save.R", *names], cwd=tmp_path, check=True)
    for name in names:
        expected = read_table(tmp_path / name).reset_index(drop=True)
        pd.testing.assert_frame_equal(
            load_dataset(name), expected, check_exact=True, check_dtype=False
        )


def test_factors_keep_the_level_order_of_r():
    assert list(load_dataset("Orthodont").Sex.cat.categories) == ["Male", "Female"]
    assert list(load_dataset("cbpp").herd.cat.categories) == [str(i) for i in range(1, 16)]
    assert load_dataset("cake").temperature.cat.ordered


def test_as_frame(tmp_path, monkeypatch):
    frame = load_dataset("sires")
    assert as_frame(frame) is frame
    pd.testing.assert_frame_equal(as_frame("sires"), frame)
    pd.testing.assert_frame_equal(as_frame(dict(frame)), frame)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sires").write_text("y,g\n1,a\n")
    assert list(as_frame("sires")) == ["y", "g"]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("sleep", "no file or data set 'sleep'.*sleepstudy"),
        ({"y": [1, 2], "x": [1]}, "'y' has 2, 'x' has 1"),
        (np.zeros((2, 2)), "not a ndarray"),
        (None, "not a NoneType"),
    ],
)
def test_what_is_not_a_table(data, message):
    with pytest.raises(DataError, match=message):
        as_frame(data)
