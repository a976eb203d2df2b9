"""Dropped rows, weights, offsets and the design's hold on its own arrays."""

import numpy as np
import pandas as pd
import pytest

from r2mixed.errors import R2MixedError
from tests.support.formulas import design, table


def test_dropped_rows_are_counted_by_column():
    data = table().set_axis([f"r{row}" for row in range(72)])
    built = design("y ~ scale(m) + log(m) + (1 | w)", data)
    complete = data[["m", "w"]].notna().all(axis=1)
    assert built.notes == (
        f"Dropped {72 - complete.sum()} of 72 rows with missing values (m: 6, w: 18).",
    )
    assert built.rows.equals(data.index[complete])
    assert list(built.frame.columns) == ["y", "m", "w"]
    assert len(built.frame) == 72
    np.testing.assert_array_equal(built.frame.y.iloc[built.positions], built.y)


def test_rows_that_a_function_makes_missing_are_counted_under_it():
    assert "(factor(k, 1:5): 12)" in design("y ~ factor(k, 1:5)").notes[0]


def test_an_undefined_value_in_a_dropped_row_does_no_harm():
    assert design("y ~ log(x) + m", table(x=lambda d: d.x.where(d.m.notna(), 0))).n == 66


def test_rows_of_zero_weight_are_dropped_with_their_levels():
    built = design("y ~ (1 | k)", weights="k - 1")
    assert built.notes == ("Dropped 12 rows with zero weight.",)
    assert built.random[0].levels.tolist() == [2, 3, 4, 5, 6]
    np.testing.assert_array_equal(built.weights, table().query("k > 1").k - 1)


@pytest.mark.parametrize("form", [np.array, list, pd.Series, lambda m: m.astype("Float64")])
def test_weights_as_values_equal_weights_as_a_column(form):
    built, expected = design("y ~ x", weights=form(table().m)), design("y ~ x", weights="m")
    assert built.n == 66
    np.testing.assert_array_equal(built.weights, expected.weights)


@pytest.mark.parametrize("offset", ["logged", "log(m)", np.log(table().m)])
def test_an_offset_argument_equals_one_in_the_formula(offset):
    built = design("y ~ x + offset(z)", table(logged=lambda d: np.log(d.m)), offset=offset)
    expected = design("y ~ x + offset(z) + offset(log(m))")
    np.testing.assert_array_equal(built.offset, expected.offset)
    np.testing.assert_array_equal(built.y, expected.y)


def test_arrays_are_read_only_copies_in_column_order():
    columns = {name: table()[name].to_numpy().copy() for name in ("y", "x", "z", "a.b", "k")}
    data = pd.DataFrame(columns, copy=False)
    built = design("y ~ x + I(2 * x) + (z | k)", data, weights=columns["a.b"], offset="z")
    (term,) = built.random
    arrays = [built.y, built.fixed.matrix, term.values, term.codes, built.weights, built.offset]
    for array in [*arrays, built.positions]:
        assert array.flags.f_contiguous
        assert not array.flags.writeable
        assert not any(np.shares_memory(array, column) for column in columns.values())
    assert all(column.flags.writeable for column in columns.values())


def test_editing_the_table_changes_neither_the_design_nor_its_recoding():
    data = table()
    built = design("y ~ x + f + (1 | g)", data)
    data.loc[:, ["x", "y"]] = 0.0
    np.testing.assert_array_equal(built.y, table().y)
    np.testing.assert_array_equal(built.frame.x, table().x)
    np.testing.assert_array_equal(built.fixed.recode(["x"]).matrix[:, 1], table().x)


@pytest.mark.parametrize(
    ("formula", "refusal"),
    [
        ("y ~ x + (1 | first)", "as many levels as there are rows"),
        ("y ~ first", "No residual degrees of freedom"),
        ("y ~ as.numeric(factor(first)) + top", "only one level"),
        ("I(top == 'head') ~ first", "is constant"),
    ],
)
def test_a_refusal_mentions_the_rows_dropped_before_it(formula, refusal):
    heads = ~table().s.duplicated()
    data = table(first=table().s.where(heads), top=np.where(heads, "head", "rest"))
    with pytest.raises(R2MixedError, match=rf"{refusal}.*Dropped 66 of 72 rows .*\(first: 66\)"):
        design(formula, data)
