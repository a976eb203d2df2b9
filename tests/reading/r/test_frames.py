"""The columns of R's data frames."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.reading import read_table, select_columns
from r2mixed.reading.sources import unpack

FILES = Path(__file__).parent / "files"


def test_a_missing_label_is_no_group():
    fit = rm.fit("Reaction ~ Days + (1 | id)", FILES / "missing_labels.rds")
    assert (fit.nobs, len(fit.ranef["id"])) == (160, 18)
    # From lme4's variances.
    assert rm.compare(fit, measures="core")["nakagawa_conditional"] == pytest.approx(
        0.697, abs=5e-4
    )


def test_columns_of_a_data_table():
    frame = read_table(FILES / "columns.rds")
    assert frame.index.tolist() == [7, 2, 5]
    assert frame.latin1.fillna("").tolist() == frame.unmarked.fillna("").tolist()
    assert frame.latin1.fillna("").tolist() == ["été", "a\\b?", ""]
    assert frame.time.dropna().dt.hour.tolist() == [15, 14]
    days = [pd.Timestamp("1970-01-02"), pd.NaT, pd.Timestamp("1970-01-04")]
    assert frame.day.tolist() == frame.endless.tolist() == days
    np.testing.assert_array_equal(frame.hours, [1, np.nan, 3])
    np.testing.assert_array_equal(frame.score, [1, np.nan, np.nan])
    assert frame.long.tolist() == [2**62 + 1, pd.NA, -1]
    assert frame.level.cat.codes.tolist() == [1, -1, 0]
    assert "'nested' is a list" in select_columns(frame, [], [])[1][0]
    with pytest.raises(rm.R2MixedError, match="'twin' stands for 2 columns"):
        select_columns(frame, ["twin"], [])


def test_an_encoding_holds_for_unmarked_text_alone():
    frame = read_table(FILES / "columns.rds", encoding="cp1251")
    assert (frame.latin1.iloc[0], frame.unmarked.iloc[0]) == ("été", "йtй")
    with pytest.raises(rm.R2MixedError, match="no encoding 'klingon'"):
        read_table(FILES / "columns.rds", encoding="klingon")


def test_a_form_that_only_r_can_read_costs_its_own_column():
    data = unpack((FILES / "mapped.rds").read_bytes())
    assert list(read_table(io.BytesIO(data))) == ["wrapped", "y"]
    frame = read_table(io.BytesIO(data.replace(b"wrap_real", b"vroom_dbl")))
    assert frame.to_dict("list") == {"y": [4, 5, 6]}
    mapped, foreign = select_columns(frame, [], [])[1]
    assert "'mapped' was left out" in mapped and "mmap_integer" in mapped
    assert "'wrapped' was left out" in foreign and "vroom_dbl" in foreign
