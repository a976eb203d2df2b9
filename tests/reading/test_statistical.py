"""The files of statistical programs that their readers stumble over."""

import datetime as dt

import pandas as pd
import pytest

from r2mixed.reading import read_table, select_columns

pyreadstat = pytest.importorskip("pyreadstat")


def test_spss_portable(clean, tmp_path):
    pyreadstat.write_por(clean, tmp_path / "data")
    frame = read_table(tmp_path / "data")
    pd.testing.assert_frame_equal(frame, clean.rename(columns=str.upper), check_dtype=False)


@pytest.mark.parametrize(
    ("write", "form", "second_day"),
    [("write_sav", "DATE11", 86_400 * 141_429), ("write_dta", "%td", 3654)],
)
def test_a_wild_date_spoils_only_its_column(write, form, second_day, tmp_path):
    stored = pd.DataFrame({"y": [1.5, 2.5], "wild": [1e9, 6.3e12], "day": [float(second_day)] * 2})
    getattr(pyreadstat, write)(stored, tmp_path / "d", variable_format={"wild": form, "day": form})
    frame = read_table(tmp_path / "d")
    assert pd.Timestamp(frame.day[0]).date() == dt.date(1970, 1, 2)
    assert select_columns(frame, ["y"], [])[1] == ()
    chosen, notes = select_columns(frame, ["wild"], [])
    assert len(chosen) == 2
    assert "date" in notes[0]
