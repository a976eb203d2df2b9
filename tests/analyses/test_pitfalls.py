"""Ordinary Gaussian models on which other tools give a wrong number, a blank or a crash."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from tests.support.dense import Dense, random_data, random_models

SLOPE = "Reaction ~ Days + (Days | Subject)"
NOT_UNIT_FREE = {"zheng_prand_sd", "vonesh_covariance"}


@pytest.fixture
def sleep():
    return rm.load_dataset("sleepstudy")


def values(fit, measures="all"):
    return rm.compare(fit, measures=measures).to_frame().set_index("key")["estimate"]


def nakagawa(fit):
    return tuple(values(fit, ["nakagawa_marginal", "nakagawa_conditional"]).sort_values())


def assert_same(found, expected, but=(), tolerance=1e-6):
    found, expected = (v.drop(list(but), errors="ignore") for v in (found, expected))
    assert expected.notna().sum() > 20
    pd.testing.assert_series_equal(found, expected, rtol=0, atol=tolerance)


def test_every_term_on_a_repeated_factor_counts(sleep):
    fit = rm.fit("Reaction ~ Days + (Days || Subject)", sleep)
    assert nakagawa(fit) == pytest.approx((0.283, 0.797), abs=5e-4)


def test_a_slope_needs_no_fixed_counterpart(sleep):
    fit = rm.fit("Reaction ~ 1 + (Days | Subject)", sleep)
    assert nakagawa(fit) == pytest.approx((0, 0.865), abs=5e-4)


def test_a_term_of_zero_variance_changes_nothing_and_is_named(sleep):
    fit = rm.fit("Reaction ~ Days + (1 | Subject) + (1 | Day)", sleep.assign(Day=sleep["Days"]))
    assert nakagawa(fit) == pytest.approx((0.280, 0.704), abs=5e-4)
    assert fit.singular
    assert fit.varcorr.set_index("group").loc["Day", "vcov"] == 0
    assert any("(1 | Day) is zero" in note for note in fit.notes)


def test_all_variances_zero_is_the_least_squares_limit():
    rng = np.random.default_rng(0)
    x, noise = np.tile(np.arange(5.0), 8), rng.normal(size=(8, 5))
    noise -= noise.mean(axis=1, keepdims=True)
    data = pd.DataFrame({"y": x + noise.ravel(), "x": x, "g": np.repeat(np.arange(8), 5)})
    r2 = np.corrcoef(data["x"], data["y"])[0, 1] ** 2
    for formula in ("y ~ x + (1 | g)", "y ~ x"):
        table = rm.compare(rm.fit(formula, data))
        for key in ("vonesh_r1_marginal", "vonesh_r1_conditional", "r2_lr", "r2_w", "xu_r2_rss"):
            assert table[key] == pytest.approx(r2, abs=1e-9)
        assert table["schreck_r2"] == pytest.approx(1 - (1 - r2) * 39 / 38, abs=1e-9)
        assert table["icc_adjusted"] == 0


def test_the_coding_of_a_factor_slope_does_not_matter():
    data = random_data(3, n=400)
    one, other = (rm.fit(f"y ~ x + f + ({slope} | b)", data) for slope in ("f", "0 + f"))
    assert one.loglik == pytest.approx(other.loglik, abs=1e-8)
    both = pd.concat([values(one), values(other)], axis=1, keys=["one", "other"]).dropna()
    assert_same(both["one"].rename("estimate"), both["other"].rename("estimate"))


def test_double_bars_on_a_factor_keep_its_correlations_and_say_so():
    data = random_data(3, n=400)
    fit = rm.fit("y ~ x + f + (f || b)", data)
    assert fit.converged
    assert fit.loglik == pytest.approx(rm.fit("y ~ x + f + (f | b)", data).loglik, abs=1e-7)
    assert fit.varcorr["var2"].notna().sum() == 3
    assert any("correlat" in note for note in fit.notes)


def test_the_scale_of_the_weights_changes_no_measure(sleep):
    plain, heavy = rm.fit(SLOPE, sleep), rm.fit(SLOPE, sleep, weights=np.full(180, 100.0))
    assert heavy.sigma == pytest.approx(10 * plain.sigma)
    assert_same(values(heavy), values(plain))


def test_null_models_use_the_rows_that_the_model_kept(sleep):
    holed = sleep.astype({"Days": float})
    holed.loc[[3, 50, 51, 170], "Days"] = np.nan
    fit = rm.fit(SLOPE, holed)
    assert fit.nobs == 176
    assert any("4" in note and "Days" in note for note in fit.notes)
    assert_same(values(fit), values(rm.fit(SLOPE, holed.dropna())))


def test_editing_the_frame_after_the_fit_changes_nothing(sleep):
    expected = values(rm.fit(SLOPE, sleep.copy()))
    fit = rm.fit(SLOPE, sleep)
    sleep.loc[:, "Reaction"] = 0.0
    sleep.loc[:90, "Days"] = 1
    sleep.loc[:, "Subject"] = sleep["Subject"].iloc[0]
    assert_same(values(fit), expected, tolerance=0)


def test_editing_a_result_changes_nothing(sleep):
    fit = rm.fit(SLOPE, sleep)
    before = str(fit), fit.ranef["Subject"].sum().tolist()
    for result in (fit.beta, fit.vcov, fit.ranef["Subject"], fit.residuals):
        result.iloc[:] = 0.0
    assert (str(fit), fit.ranef["Subject"].sum().tolist()) == before


def reordered(formula):
    terms = formula.removeprefix("y ~ ").replace(") + (", ")\n(").replace(" + (", "\n(")
    fixed, *bars = terms.split("\n")
    return "y ~ " + " + ".join([*bars[::-1], *fixed.split(" + ")[::-1]])


CHANGES = {
    "rows shuffled": lambda f, d: (f, d.sample(frac=1, random_state=0)),
    "columns renamed": lambda f, d: (f.replace("x", "`an x`"), d.rename(columns={"x": "an x"})),
    "terms reordered": lambda f, d: (reordered(f), d),
    "y times 1e9": lambda f, d: (f, d.assign(y=d["y"] * 1e9, o=d["o"] * 1e9)),
    "y over 1e9": lambda f, d: (f, d.assign(y=d["y"] / 1e9, o=d["o"] / 1e9)),
    "x times 1e9, z over 1e9": lambda f, d: (f, d.assign(x=d["x"] * 1e9, z=d["z"] / 1e9)),
    "y shifted by 1e9": lambda f, d: (f, d.assign(y=d["y"] + 1e9)),
}


@pytest.mark.parametrize(("formula", "data", "options"), list(random_models()), ids=range(15))
def test_no_measure_depends_on_order_names_or_units(formula, data, options):
    expected = values(rm.fit(formula, data, **options))
    for name, change in CHANGES.items():
        found = values(rm.fit(*change(formula, data), **options))
        differences = (found - expected).drop(list(NOT_UNIT_FREE), errors="ignore").abs()
        assert found.isna().equals(expected.isna()), name
        assert differences.max() < 1e-6, (name, differences.idxmax())


@pytest.mark.parametrize(("formula", "data", "options"), list(random_models(2)), ids=range(30))
def test_the_decomposition_is_an_identity(formula, data, options):
    table = rm.compare(rm.fit(formula, data, **options), measures="core")
    parts = table["schreck_fixed"] + table["schreck_random"] + table["schreck_cross"]
    assert parts == pytest.approx(table["schreck_r2"], abs=1e-7)


def test_aliased_columns_are_named_and_change_nothing(sleep):
    fit = rm.fit(
        "Reaction ~ Days + Hours + (Days | Subject)", sleep.assign(Hours=24 * sleep["Days"])
    )
    assert list(fit.beta.index) == ["(Intercept)", "Days"]
    assert any("Hours" in note for note in fit.notes)
    assert_same(values(fit), values(rm.fit(SLOPE, sleep)))


@pytest.mark.parametrize("bars", ["(1 | id)", "(1 | factor(id))", "(1 | a:d)", "(1 | a/d/e)"])
def test_clusters_of_one_row_integer_ids_and_interactions(bars):
    data = random_data(1).assign(id=np.minimum(np.arange(130), 60 + np.arange(130) % 7))
    fit = rm.fit(f"y ~ x + {bars}", data)
    assert fit.converged
    assert fit.loglik == pytest.approx(Dense.at(fit).loglik(reml=True), abs=1e-8)


def test_only_the_combinations_that_occur_are_built():
    rng = np.random.default_rng(0)
    paths = np.zeros((1, 0), dtype=int)
    for children in (100, 2, 2, 2):
        paths = paths.repeat(children, axis=0)
        paths = np.column_stack([paths, rng.permutation(len(paths)) % 100])
    data = pd.DataFrame(paths.repeat(3, axis=0), columns=list("abcd"))
    fit = rm.fit("y ~ (1 | a/b/c/d)", data.assign(y=rng.normal(size=len(data))))
    counts = [len(data.drop_duplicates(list("abcd"[:depth]))) for depth in (4, 3, 2, 1)]
    assert [len(effects) for effects in fit.ranef.values()] == counts
    assert fit.converged


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        ("Reaction ~ Days * (1 | Subject)", {}, r"\(Days \| Subject\)"),
        (SLOPE, {"Days": np.nan}, "Days.*missing|missing.*Days"),
        (SLOPE, {"Reaction": 1.0}, "constant|same value"),
        ("Reaction ~ Days + (1 | Subject)", {"Subject": "a"}, "one level|1 level"),
        ("Reaction ~ Days + (1 | Subject)", {"Subject": range(180)}, "as many levels"),
        (SLOPE, {"Reaction": np.arange(180) // 10}, "within"),
        ("Reaction ~ Dayz + (1 | Subject)", {}, "Days"),
    ],
)
def test_an_impossible_model_names_the_cause(sleep, formula, change, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.fit(formula, sleep.assign(**change))


def test_an_offset_is_the_same_in_the_formula_as_an_argument_and_in_the_response():
    data = random_data(2)
    expected = values(rm.fit("y ~ x + (x | b)", data.assign(y=data["y"] - data["o"])))
    assert_same(values(rm.fit("y ~ x + offset(o) + (x | b)", data)), expected)
    assert_same(values(rm.fit("y ~ x + (x | b)", data, offset="o")), expected)


def test_a_slope_on_a_timestamp_loses_nothing(sleep):
    stamped = sleep.assign(Days=1.7e9 + 3600 * sleep["Days"])
    found, expected = (values(rm.fit(SLOPE, data), "core") for data in (stamped, sleep))
    assert_same(found, expected, but=[key for key in found.index if key.startswith("orelien")])


def test_a_fit_with_no_optimum_says_so(sleep):
    slopes = np.random.default_rng(0).normal(size=(2, 18)).repeat(10, axis=1)
    exact = sleep.assign(Reaction=slopes[0] + slopes[1] * sleep["Days"])
    fit = rm.fit(SLOPE, exact)
    assert not fit.converged
    assert any("did not converge" in note for note in fit.notes)
    assert "did not converge" in str(rm.compare(fit))


def test_a_factor_that_is_both_fixed_and_random_is_named(sleep):
    fit = rm.fit("Reaction ~ Days + Subject + (1 | Subject)", sleep)
    assert fit.varcorr["vcov"][0] == 0
    assert any("(1 | Subject)" in note and "fixed" in note for note in fit.notes)


@pytest.mark.parametrize("dtype", [str, "string", object])
def test_codes_made_text_on_purpose_are_a_factor(sleep, dtype):
    formula = "Reaction ~ Days + (1 | Subject)"
    fit = rm.fit(formula, sleep.assign(Days=sleep["Days"].astype(str).astype(dtype)))
    assert list(fit.beta.index) == ["(Intercept)", *(f"Days{day}" for day in range(1, 10))]
    assert any("'Days'" in note and "factor with 10 levels" in note for note in fit.notes)


def test_a_table_read_wholly_as_text_still_has_its_numbers(sleep):
    assert rm.fit(SLOPE, sleep.astype(str)).loglik == pytest.approx(rm.fit(SLOPE, sleep).loglik)
