"""A column is checked for the role that it plays in the model."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from r2mixed.errors import DataError
from r2mixed.reading import select_columns


def label(column):
    chosen, notes = select_columns(pd.DataFrame({"g": column}), [], ["g"])
    return chosen["g"], " ".join(notes)


@pytest.mark.parametrize(
    "column",
    [
        ["1.5", " -2 ", "NA"],
        ["1,5", "−2", ""],
        ["１.５", "-2e0", "n/a"],
        [1.5, "-2", None],
        [Decimal("1.5"), Decimal(-2), None],
        pd.array(["1.5", "-2", None], dtype="string"),
        pd.array([1.5, -2, None], dtype="Float32"),
        pd.Series([1.5, -2, pd.NA], dtype=object),
        pd.arrays.SparseArray([1.5, -2, np.nan]),
    ],
)
def test_numbers_in_any_dress_are_numbers(column, value):
    numbers, _ = value(column)
    assert numbers.dtype == np.float64
    np.testing.assert_array_equal(numbers, [1.5, -2, np.nan])


def test_codes_stored_as_text_are_numbers_with_a_note(value):
    numbers, note = value(["01", "2", "3"])
    assert list(numbers) == [1, 2, 3]
    assert "factor(x)" in note


def test_a_categorical_is_always_a_factor(value):
    column = pd.Categorical(["2", "1", "12kg"], ["12kg", "2", "1", "9"], ordered=True)
    pd.testing.assert_extension_array_equal(value(column)[0].array, column)


def test_stray_cells_are_named_with_their_rows(value):
    cells = [str(x / 4) for x in range(40)]
    cells[4], cells[9] = "12kg", "<0.5"
    with pytest.raises(DataError, match=r"'x'.*'12kg' in row 5, '<0.5' in row 10.*--missing"):
        value(cells)
    assert list(label(cells)[0]) == cells


@pytest.mark.parametrize(
    "cells",
    [
        ["<0.5"] * 60 + [f"{x}.5" for x in range(20)],
        ["0", "1"] * 20 + ["?"],
        ["1", "2", "x"],
        ["1", "2", "3", "missing"] * 10,
        ["1.5", "2,5"] * 10,
        ["249.56", "258,705", "250.801"],
        ["1.234", "2.345", "3.456", "2,5"],
        [f"{x}kg" for x in range(30)],
        [f"{x}.5 %" for x in range(30)],
        [f"${x},000.50" for x in range(30)],
        [f"10:{x}" for x in range(10, 40)],
        ["1,234", "2,345"],
    ],
)
def test_a_measurement_never_becomes_a_factor(cells, value):
    with pytest.raises(DataError, match="Column 'x'"):
        value(cells)


@pytest.mark.parametrize(
    "levels", [["0", "1", "2", "3+"], ["control", "10", "20"], ["10mg", "20mg"], ["18-25", "26-40"]]
)
def test_a_few_levels_that_look_like_numbers_are_a_factor_with_a_note(levels, value):
    column, note = value(levels * 10)
    assert list(column) == levels * 10
    assert f"factor with {len(levels)} levels" in note


def test_plain_labels_get_no_note(value):
    assert value(["T1", "T2", "None"] * 5)[1] == ""


@pytest.mark.parametrize(
    "column",
    [
        ["2024-01-31", "2024-02-01"],
        ["2024/1/31", "2024/2/1"],
        ["31/01/2024", "01/02/2024"],
        ["1/31/2024", "2/1/2024"],
        ["31.01.2024", "1.2.2024"],
        ["31 Jan 2024", "01FEB2024"],
        ["January 31, 2024", "Feb 1, 2024"],
        ["2024-01-31T01:00:00+01:00", "2024-02-01 12:00 AM"],
        [dt.date(2024, 1, 31), dt.date(2024, 2, 1)],
        pd.to_datetime(["2024-01-31", "2024-02-01"]),
        pd.to_datetime(["2024-01-31 09:00", "2024-02-01 09:00"]).tz_localize("Asia/Tokyo"),
        pd.period_range("2024-01-31", periods=2),
    ],
)
def test_dates_are_days(column, value):
    days, note = value(column)
    first = (dt.date(2024, 1, 31) - dt.date(1970, 1, 1)).days
    assert list(days) == [first, first + 1]
    assert "days since 1970-01-01" in note
    assert label(column)[0].nunique() == 2


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        (["01/02/2024", "03/04/2024"], "day or the month first"),
        (["31/01/24", "01/02/24"], "two-digit years"),
        (["31/01/2024", "01/31/2024"], "in row 2"),
        (["2024-01-31", "2024-02-30", "soon"], "'2024-02-30' in row 2, 'soon' in row 3"),
        (["31 mai 2024", "1 mai 2024"], "cannot be read as dates"),
    ],
)
def test_unusable_dates_are_refused_with_the_cause(cells, cause, value):
    with pytest.raises(DataError, match=cause):
        value(cells)


def test_durations_are_days(value):
    assert list(value(pd.to_timedelta(["36h", "2 days"]))[0]) == [1.5, 2]


@pytest.mark.parametrize(
    "column",
    [[1.0, np.nan, -np.inf], ["1", "2", "-Inf"], pd.Series([1, 2, -(10**400)], dtype=object)],
)
def test_infinite_values_are_named(column, value):
    with pytest.raises(DataError, match=r"'x' holds infinite values: '-Inf' in row 3"):
        value(column)


@pytest.mark.parametrize(
    ("column", "noted"),
    [
        ([200.5, 450.0, -999.0, np.nan], True),
        ([1, 2, 5, 99], True),
        ([0.5, 300, -9], True),
        ([20, 85, 99], False),
        ([-999, -800, 400], False),
        ([0, 99, 0], False),
    ],
)
def test_codes_far_outside_the_range_get_a_note(column, noted, value):
    numbers, note = value(column)
    np.testing.assert_array_equal(numbers, column)
    assert ("--missing" in note) == noted


@pytest.mark.parametrize(
    "pair", [["Male", "male"], ["a", "a "], ["a", "a."], ["a", "ａ"], ["007", "7"], ["1.1", "1.10"]]
)
@pytest.mark.parametrize("kind", [list, pd.Categorical])
def test_labels_that_look_alike_are_kept_apart_with_a_note(pair, kind):
    column, note = label(kind(pair))
    assert list(column) == pair
    assert all(repr(item) in note for item in pair)


def test_long_ids():
    ids = [2**62, 2**62 + 1]
    assert list(label(ids)[0]) == ids
    assert label(pd.array([*ids, None], dtype="Int64"))[0].nunique() == 2
    assert label(pd.Series([*ids, None], dtype=object))[0].nunique() == 2
    with pytest.raises(DataError, match="lost their last digits"):
        label([float(x) for x in ids])


def test_only_the_columns_in_use_are_checked_and_they_are_copies():
    frame = pd.DataFrame(
        {
            "y": [1.5, 2.5],
            "n": np.array([1, 2], dtype=np.int8),
            "g": ["a", "b"],
            "f": pd.Categorical(["u", "v"]),
            "bad": [np.inf, [1]],
        },
        index=[7, 7],
    )
    chosen, notes = select_columns(frame, ["y", "n", "f"], ["g", "n"])
    frame.iloc[0, :4] = [9.0, 9, "z", "v"]
    assert chosen.to_numpy().tolist() == [[1.5, 1, "u", "a"], [2.5, 2, "v", "b"]]
    assert (list(chosen.index), chosen.n.dtype, notes) == ([7, 7], np.int64, ())


@pytest.mark.parametrize(
    ("frame", "message"),
    [
        (pd.DataFrame({"X": [1], "y": [1]}), "Did you mean 'X'"),
        (pd.DataFrame([[1, 2]], columns=["x", "x"]), "2 columns"),
        (pd.DataFrame({"x": [1], "y": [1]}).set_index("x"), "reset_index"),
        (pd.DataFrame({"x:y": ["1:2"]}), "--sep"),
        (pd.DataFrame({"x": [[1], [2]]}), "lists"),
        (pd.DataFrame({"x": [1j]}), "complex"),
    ],
)
def test_refusals(frame, message, value):
    with pytest.raises(DataError, match=message):
        value(frame)
