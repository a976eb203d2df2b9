"""Each mistake gets an error that names its cause."""

import numpy as np
import pandas as pd
import pytest

from r2mixed.errors import DataError, FormulaError, ModelError, R2MixedError
from tests.support.formulas import design, table


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + (1 | g)", "one ~"),
        ("~ x", "one ~"),
        ("y ~ x ~ z", "one ~"),
        ("y ~ x +", "the end of the formula"),
        ("y ~ x + (1 | g", r"'\)' but found the end"),
        ("y ~ my var", "backticks"),
        ("y ~ `my var", "never closed"),
        ("y ~ d$x + e$z", r"several tables \(d, e\)"),
        ("y ~ x[1:9]", "Select rows in the table"),
        ("y ~ x[z > 0, 1]", r"Expected"),
        ("y ~ poly(x, 2)[, 3]", "columns 1 to 2"),
        ("y ~ d$x$z", "Only columns"),
        ("y ~ Q(x)", "in quotes"),
        ("y ~ logit(z)", "between 0 and 100"),
        ('y ~ rank(x, ties.method = "random")', "average, min"),
        ("y ~ scale(x, memory = 1)", "takes x, center, scale\\."),
        ("y ~ x * (1 | g)", r"\(x \| g\)"),
        ("y ~ (1 | g):x", r"\(x \| g\)"),
        ("y ~ x + 1 | g", "in brackets"),
        ("y ~ x - (1 | g)", "cannot be subtracted"),
        ("y ~ (1 | g | s)", "more than one bar"),
        ("y ~ (1 | g - g)", "Cannot group by g - g"),
        ("y ~ (1 | 1)", "Cannot group by 1"),
        ("y ~ (1 | poly(x, 2))", "several columns"),
        ("y ~ (0 | g)", "neither an intercept nor a slope"),
        ("y ~ (offset(x) | g)", "offset cannot be part"),
        ("y ~ offset(x) + f:offset(x)", "cannot be part of the interaction"),
        ("y ~ 2 * x", r"inside I\(\)"),
        ("y ~ x^0.5", r"I\(x\^0.5\)"),
        ("y ~ I(2)", "value for each row"),
        ("y ~ np.load(x)", r"cannot call np.load\(\)"),
        ("y ~ poly(x, 2, TRUE)", "degree and raw by name"),
        ("y ~ log(x, bass = 2)", "takes x, base"),
        ("y ~ poly(k, 6)", "distinct values, 6"),
        ("y ~ poly(x, degree = z)", "needs a constant"),
        ("y ~ log(f)", r"log\(f\).*labels"),
        ("y ~ I(x - mean(m))", "na.rm = TRUE"),
        ("y ~ scale(log(k - 1))", "12 of the values .* infinite"),
        ("y ~ scale(0 * x + 0.1)", "do not vary"),
        ("y ~ as.numeric(f)", "cannot be read as numbers"),
        ('y ~ relevel(f, "c")', "one of a, b, B"),
        ('y ~ I(f < "b")', "ordered factor"),
        ("y ~ ifelse(t, o, 0)", "as.character"),
        (None, "must be text"),
    ],
)
def test_mistakes_in_the_formula(formula, message):
    with pytest.raises(FormulaError, match=message):
        design(formula)


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("y ~ Yield", DataError, "yield"),
        ("y ~ empty + m", DataError, "empty"),
        ("y ~ m + other", DataError, r"No row is complete.*m: 6, other: 66"),
        ("one ~ x", DataError, "one is constant"),
        ("y ~ same", DataError, "same has only one level"),
        ("y ~ (1 | same)", DataError, "same has only one level"),
        ("y ~ (1 | I(x > 0))", DataError, "only one level"),
        ("y ~ (1 | id)", ModelError, "id has as many levels as there are rows"),
        ("y ~ (x | pair)", ModelError, "72 random effects for 72 rows"),
        ("y ~ (0 + I(0 * x) | g)", DataError, "zero in every row"),
        ("sqrt(g) ~ x + (1 | g)", DataError, "constant within each level of g"),
        ("y ~ factor(id)", ModelError, "No residual degrees of freedom"),
        ("I(x / 3 - z + 1e9) ~ x + z + (1 | g)", DataError, "exactly"),
        ("y ~ x + offset(y)", DataError, "exactly"),
        ("y ~ log(id)", DataError, r"log\(id\) is infinite or undefined in row 1\."),
        ("sqrt(id - 2) ~ x", DataError, r"undefined in rows 1, 2\."),
        ("y ~ I(sqrt(id - 2) > 3)", DataError, r"undefined in rows 1, 2\."),
        ("y ~ (1 | factor(sqrt(k - 2)))", DataError, "undefined in rows .* and 7 more"),
        ("y ~ offset(log(id))", DataError, "infinite"),
        ("y ~ I(x * 1e200):I(z * 1e200)", DataError, "too large"),
        ("y ~ (1 | left:right)", DataError, "'a:b:c'"),
    ],
)
def test_data_that_cannot_support_the_model(formula, error, message):
    data = table(empty=np.nan, one=1.0, same="a", id=range(72), pair=np.arange(72) // 2)
    data = data.assign(left=["a:b", "a"] * 36, right=["c", "b:c"] * 36)
    data["other"] = data.x.where(data.m.isna())
    with pytest.raises(error, match=message):
        design(formula, data)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ("z", "negative in rows"),
        ("f", "as the weights"),
        ("0 * x", "No rows are left"),
        ("my vaar", "my var"),
        ([1, 2], "72 rows"),
        (3, "single number"),
        (["a"] * 72, "not numbers"),
        ([np.inf] + [1] * 71, "infinite"),
        (pd.Series(1.0, index=range(71, -1, -1)), "another order"),
    ],
)
def test_unusable_weights(weights, message):
    with pytest.raises(DataError, match=message):
        design("y ~ x", weights=weights)


def test_a_table_without_rows():
    with pytest.raises(R2MixedError, match="no rows"):
        design("y ~ x", table().iloc[:0])
