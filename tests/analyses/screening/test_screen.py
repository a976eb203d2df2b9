"""A screen gives each response the numbers of its own fit."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.screening import records
from r2mixed.engine.algebra import rotated
from r2mixed.measures import registry
from tests.support.screens import CROSSED, assert_as_single_fit, responses, samples

DATA = samples()
KINSHIP = pd.DataFrame(0.6 ** np.abs(np.subtract.outer(range(12), range(12))))


def check(formula, y, data=DATA, tests=False, weights=None, measures="core", **options):
    found = rm.screen(formula, data, y, tests=tests, weights=weights, measures=measures, **options)
    for name in y:
        own = weights[name].to_numpy() if isinstance(weights, pd.DataFrame) else weights
        fit = rm.fit(f"y {formula}", data.assign(y=y[name].to_numpy()), weights=own, **options)
        assert_as_single_fit(found, name, fit, tests)
    return found


@pytest.fixture
def fitted_anew(monkeypatch):
    """The calls of `fit` that a screen makes."""
    calls = []
    monkeypatch.setattr(records, "fit", lambda *a, **k: calls.append(a) or rm.fit(*a, **k))
    return calls


def with_gaps(count):
    """Each lacks three values of its own, so that all are fitted in one batch."""
    y, rng = responses(DATA, count), np.random.default_rng(2)
    return y.mask(rng.permuted(np.tile(np.arange(len(y))[:, None] < 3, count), axis=0))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (CROSSED, {}),
        ("~ site + (1 | person)", {"reml": False}),
        ("~ scale(age) * site + (size | person)", {"contrasts": "sum"}),
        ("~ poly(age, 2) + offset(size) + (1 | site/tissue)", {"weights": "size"}),
        ("~ 0 + site + age", {}),
    ],
)
def test_missing_values_differ_by_response(formula, options, fitted_anew):
    y = pd.concat([with_gaps(3), responses(DATA, 2).add_prefix("whole")], axis=1)
    check(formula, y, tests=True, **options)
    assert len(fitted_anew) == 1  # for the design


def test_as_many_responses_as_rows_in_a_batch():
    y = with_gaps(len(DATA))
    found = rm.screen(CROSSED, DATA, y)
    assert_as_single_fit(found, "g7", rm.fit(f"y {CROSSED}", DATA.assign(y=y["g7"].to_numpy())))


def test_precision_weights_differ_by_response(fitted_anew):
    y = with_gaps(4)
    weights = np.exp(responses(DATA, 4) / 3)
    weights.iloc[5, 0], weights.iloc[6, 1] = 0, np.nan
    found = check(CROSSED, y, tests=True, weights=weights)
    turned = rm.screen(CROSSED, DATA, y, weights=weights.iloc[::-1, ::-1].T)
    pd.testing.assert_frame_equal(turned.shares, found.shares)
    assert len(fitted_anew) == 2


def test_levels_and_columns_that_vanish_with_missing_values():
    y, data = responses(DATA, 5), DATA.assign(age=DATA["age"].mask(DATA.index == 9))
    for name, rows in {"g0": "site == 'x'", "g1": "site == 'x'", "g2": "person < 2"}.items():
        y.loc[data.eval(rows).to_numpy(), name] = np.nan
    y.loc[data.eval("site == 'y' & tissue == 'a'").to_numpy(), "g3"] = np.nan
    found = check("~ age + site * tissue + (1 | person)", y, data, tests=True)
    assert "aliased" in found.notes.loc["g3", "note"]
    assert any("Dropped 1 " in remark for remark in found.remarks)


def test_every_measure_with_missing_values():
    y = pd.concat([with_gaps(1), responses(DATA, 2).add_prefix("whole")], axis=1)
    check("~ age + (1 | person)", y, measures="all")


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_counts_with_an_offset_for_library_size(family):
    means = np.exp(1 + responses(DATA, 4) / 3).mul(DATA["size"].to_numpy(), axis=0)
    y = (0 * means + np.random.default_rng(3).poisson(means)).astype(float)
    y.iloc[4, 1] = np.nan
    y.loc[(DATA["site"] == "x").to_numpy(), "g0"] = 0
    found = check("~ site + (1 | person)", y, tests=True, family=family, offset="log(size)")
    assert found.notes.loc["g0", "note"].startswith("Separation")
    assert found.fractions.iloc[1:].sum(axis=1).tolist() == pytest.approx([1] * 3)
    assert "No shares: it is defined only for Gaussian models." in found.remarks


def test_a_known_covariance_is_decomposed_once(monkeypatch):
    calls, rotate = [], rotated._rotate
    monkeypatch.setattr(rotated, "_rotate", lambda *a: calls.append(1) or rotate(*a))
    y = responses(DATA, 250)
    y.iloc[0] = np.nan  # a sample that failed altogether
    found = rm.screen("~ age + (1 | person)", DATA, y, cov={"person": KINSHIP})
    assert (len(calls), found.fits["nobs"].count()) == (1, 250)
    check(CROSSED, with_gaps(2), cov={"person": KINSHIP})


def test_fractions_are_those_of_hoffman_and_schadt():
    y = with_gaps(2)
    found = rm.screen("~ age + site + (1 | person)", DATA, y, reml=False).fractions
    data = DATA.assign(y=y["g1"].to_numpy()).dropna()
    fit = rm.fit("y ~ age + site + (1 | person)", data, reml=False)
    parts = np.column_stack([data["age"], data["site"] == "y", data["site"] == "z"])
    parts = parts * fit.beta.to_numpy()[1:]
    age, *site = parts.var(axis=0) / parts.var(axis=0).sum() * parts.sum(axis=1).var()
    variances = np.array([age, sum(site), *fit.varcorr["vcov"]])
    assert list(found.columns) == ["age", "site", "person", "Residual"]
    assert found.loc["g1"].tolist() == pytest.approx(variances / variances.sum(), abs=1e-6)


def test_fractions_under_least_squares_are_of_sums_of_squares():
    y = responses(DATA, 2)
    x = np.column_stack([np.ones(48), DATA["age"], DATA["site"] == "y", DATA["site"] == "z"])
    beta, (rss,), *_ = np.linalg.lstsq(x, y["g1"])
    sums = np.array([48 * np.var(x[:, 1] * beta[1]), 48 * np.var(x[:, 2:] @ beta[2:]), rss])
    found = rm.screen("~ age + site", DATA, y).fractions
    assert found.loc["g1"].tolist() == pytest.approx(sums / sums.sum())


def test_q_values_are_among_the_responses_that_were_tested():
    tests = rm.screen(
        "~ age + (1 | person)", DATA, responses(DATA, 6).assign(g2=1), tests=True
    ).tests
    p = tests["p_value", "age"].dropna().sort_values()
    expected = np.minimum.accumulate((p * 5 / np.arange(1, 6))[::-1])
    assert tests["q_value", "age"].dropna().to_dict() == pytest.approx(expected.to_dict())


def test_a_bad_response_gets_a_note_and_stops_nothing():
    y = responses(DATA, 3)
    few = y["g0"].where(np.arange(len(y)) < 4)
    bad = {
        "by person": (DATA["person"].to_numpy(), "constant within each level of person"),
        "constant": (2.5, "Constant"),
        "empty": (np.nan, "Empty"),
        "exact": (2 * DATA["age"].to_numpy(), "fit the response exactly"),
        "exact with a gap": (y["g0"].shift() * 0 + DATA["age"].to_numpy(), "exactly"),
        "infinite": (y["g0"].replace(y["g0"].max(), np.inf), "infinite"),
        "few": (few, "only one level"),
        "additive": ((DATA["person"] ** 2 + (DATA["tissue"] == "a")).to_numpy(), "not converge"),
    }
    table = pd.DataFrame({name: values for name, (values, _) in bad.items()}, y.index).join(y)
    found = rm.screen(CROSSED, DATA, table)
    for name, (_, words) in bad.items():
        assert words in found.notes.loc[name, "note"]
    assert found.to_frame().iloc[: len(bad), 1:-1].isna().all(axis=None)
    assert records.RESPONSE not in str(found) + found.to_csv()
    pd.testing.assert_frame_equal(
        found.shares.loc[y.columns], rm.screen(CROSSED, DATA, y).shares, check_names=False
    )


def test_a_users_measure_that_is_not_written_for_a_batch(monkeypatch):
    class Pooled(rm.Measure):
        key, label, question = "pooled", "Pooled", "whole"

        def compute(self, fits):
            return 1 - fits.rss / fits.tss.sum()

    monkeypatch.setitem(registry.REGISTRY, "pooled", Pooled())
    keys = ["pooled", "vonesh_r1_conditional"]
    found = rm.screen(CROSSED, DATA, responses(DATA, 3), measures=keys).measures
    assert found["pooled"].tolist() == pytest.approx(found[keys[1]].tolist())


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        (f"y {CROSSED}", {}, "no left side"),
        ("~ aeg", {}, "Did you mean 'age'"),
        (CROSSED, {"famly": "poisson"}, "Did you mean 'family'"),
        (CROSSED, {"family": "poisson"}, "No response can be fitted. g0: The response is neg"),
        (
            CROSSED,
            {"residual": "corAR1()", "variances": {"person": 1}},
            "cannot be fitted together",
        ),
        (CROSSED, {"weights": np.ones((48, 5))}, "weights for 5 responses"),
        (CROSSED, {"weights": "absent.csv"}, "no file 'absent.csv'"),
    ],
)
def test_a_mistake_in_the_model_is_one_error(formula, options, words):
    with pytest.raises(rm.R2MixedError, match=words):
        rm.screen(formula, DATA, responses(DATA, 3) - 3, **options)
