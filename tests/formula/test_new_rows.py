"""A design replayed on other rows."""

import numpy as np
import pandas as pd
import pytest

from r2mixed.errors import R2MixedError
from r2mixed.formula.specification import new_rows
from tests.support.formulas import FOLDER, design, table

LISTED = (FOLDER / "formulas.txt").read_text(encoding="utf-8").splitlines()
FORMULAS = [
    *(formula for formula in LISTED if "rank(" not in formula),
    "y ~ rank(k) + rank(C, ties.method = 'max') + rank(m, na.last = 'keep')",
    "y ~ standardize(log(x)) + center(ns(scale(z), 2)) + I(k / np.std(k)) + logit(m)",
    "y ~ cut(scale(x), 3) + (poly(center(z), 2) | cut(x, 4))",
]


@pytest.mark.parametrize("formula", FORMULAS)
def test_a_few_of_its_own_rows_come_out_as_they_were(formula):
    built = design(formula)
    for places in ([3], [9, 0, 9, 5]):
        some = (
            table().iloc[built.positions[places]].drop(columns="y" * (built.response == "y") or [])
        )
        rows = new_rows(built, some.astype({"o": str, "u": str}))
        np.testing.assert_allclose(rows.fixed, built.fixed.matrix[places], atol=1e-10)
        np.testing.assert_allclose(rows.offset, 0 if built.offset is None else built.offset[places])
        for (values, codes), term in zip(rows.random, built.random, strict=True):
            np.testing.assert_allclose(values, term.values[places], atol=1e-10)
            np.testing.assert_array_equal(codes, term.codes[places])


@pytest.mark.parametrize("formula", [f for f in FORMULAS if "is.na" not in f and "%in% c" not in f])
def test_a_row_of_missing_values_gives_nan(formula):
    built = design(formula)
    rows = new_rows(built, pd.DataFrame(np.nan, [0], table().columns))
    assert np.isnan(rows.fixed).all() or built.fixed.columns in ((), ("(Intercept)",))
    assert all(np.isnan(values).all() for values, _ in rows.random)


@pytest.mark.parametrize(
    "term",
    [
        *("f", "x:f", "C(f)", "(f | g)", "paste0(f)", "as.numeric(factor(f))", "dummy(f, 'a')"),
        *("relevel(factor(f), 'b')", "factor(f, labels = 1:3)", "factor(f, c('b', 'a'))"),
    ],
)
def test_an_unseen_level_is_named(term):
    with pytest.raises(R2MixedError, match="no level 'other'"):
        new_rows(design(f"y ~ {term}"), table(f="other"))


def test_a_level_whose_rows_were_all_dropped_is_unseen():
    built = design("y ~ f", table(y=table().y.mask(table().f == "B")))
    with pytest.raises(R2MixedError, match="no level 'B'"):
        new_rows(built, table())


@pytest.mark.parametrize("fitted", [int, float, str, "category"])
@pytest.mark.parametrize(
    "ids", [[10, 5, 1], [10.0, 5.0, 1.0], ["10", "5", "1"], ["10", "new", "1"], [10, "new", 1]]
)
def test_groups_are_matched_by_their_text(fitted, ids):
    built = design("y ~ (1 | g)", table().astype({"g": fitted}))
    ((_, codes),) = new_rows(built, pd.DataFrame({"g": ids})).random
    assert codes[1] == -1
    assert built.random[0].levels[codes[[0, 2]]].astype(int).tolist() == [10, 1]


def test_statistics_of_unseen_groups_and_values():
    data = pd.DataFrame({"y": np.sin(range(6)), "x": [1, 3, 3, 7, 9, 4], "g": [*"aabbcc"]})
    new = pd.DataFrame({"x": [3, 5, 11], "g": [*"add"]})
    rows = new_rows(design("y ~ 0 + ave(x, g) + rank(x)", data), new)
    assert rows.fixed.tolist() == [[2, 2.5], [8, 4.5], [8, 6.5]]
