"""What must not change a further measure, and what must hold of all of them."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.comparison.further_columns import Edwards, Shapley
from r2mixed.measures import liu
from r2mixed.measures.evaluation import why_absent
from r2mixed.measures.further import FURTHER
from r2mixed.measures.registry import REGISTRY
from r2mixed.model.inference import information
from r2mixed.resampling import simulate
from tests.support.cases import fit_case
from tests.support.dense import random_data
from tests.support.further import MODELS, applicable, each_model, values, varied_fit


def without(found, *keys):
    return {key: value for key, value in found.items() if key not in keys}


@each_model
def test_order_and_units_do_not_matter(index):
    formula, data, options = MODELS[index]
    unit = 1e9 if index % 2 else 1e-9
    changed = data.sample(frac=1, random_state=index)
    changed = changed.assign(y=changed["y"] * unit, o=changed["o"] * unit, w=changed["w"] * 100)
    changed = changed.assign(x=changed["x"] * 1e9, z=changed["z"] / 1e9)
    if "variances" in options:
        options = {"variances": {name: v * unit**2 for name, v in options["variances"].items()}}
    found = without(values(rm.fit(formula, changed, **options)), "vonesh_covariance")
    assert found == pytest.approx(without(values(varied_fit(index)), "vonesh_covariance"), abs=1e-6)


@pytest.mark.parametrize("index", [1, 2, 5, 7, 11, 15, 19, 23, 25])
def test_the_origin_of_y_does_not_matter(index):
    formula, data, options = MODELS[index]
    shifted = rm.fit(formula, data.assign(y=data["y"] + 1e9), **options)
    assert values(shifted) == pytest.approx(values(varied_fit(index)), abs=2e-6)


def assert_batch_is_its_replicates(fits):
    y = np.vstack([fits.y, simulate(fits.design, fits.estimates, 1, range(2))])
    batch, last = fits.refit(y), fits.refit(y[-1:])
    measures = applicable(fits)
    if not why_absent(Edwards(), fits, True):
        measures.append(Edwards())
    for measure in measures:
        together = measure.compute(batch)
        assert len(together) == 3
        for row, alone in ((0, fits), (2, last)):
            expected = measure.compute(alone)[0]
            np.testing.assert_allclose(together[row], expected, atol=1e-6, err_msg=measure.key)


@each_model
def test_a_batch_is_its_replicates(index):
    assert_batch_is_its_replicates(varied_fit(index)._fits)


@pytest.mark.parametrize("name", ["cbpp_logit", "cbpp_probit"])
def test_a_generalised_batch_is_its_replicates(name):
    assert_batch_is_its_replicates(fit_case(name)._fits)


@each_model
def test_values_are_finite_and_equal_where_they_claim_to_be(index):
    fits = varied_fit(index)._fits
    for measure in applicable(fits):
        value = measure.compute(fits)[0]
        assert np.isfinite(value), measure.key
        if other := measure.same_as(fits):
            assert value == pytest.approx(REGISTRY[other].compute(fits)[0], abs=1e-8), measure.key


@pytest.mark.parametrize(
    ("one", "two"),
    [
        ("y ~ x + f + (f | a)", "y ~ 0 + f + x + (0 + f | a)"),
        ("y ~ x + z + (1 | a/b)", "y ~ z + x + (1 | b) + (1 | a)"),
        ("y ~ x + (x || b)", "y ~ x + (1 | b) + (0 + x | a:b)"),
        ("y ~ x + (x | b)", "y ~ I(x + 50) + (I(x + 50) | b)"),
    ],
)
def test_the_way_a_model_is_written_does_not_matter(one, two):
    # The first depends on the coding, and the others on the random intercepts as written.
    loose = ["vonesh_covariance", "raudenbush_bryk_2"]
    if "a:b" in two:
        loose += ["snijders_bosker_1", "snijders_bosker_2"]
    first, second = (without(values(rm.fit(f, random_data(6))), *loose) for f in (one, two))
    assert first == pytest.approx(second, abs=1e-6)


def test_equal_weights_and_an_offset_change_nothing():
    data = random_data(2)
    plain = rm.fit("y ~ x + (x | b)", data)
    moved = data.assign(y=data["y"] + data["o"], w=100)
    dressed = rm.fit("y ~ x + offset(o) + (x | b)", moved, weights="w")
    assert values(dressed) == pytest.approx(values(plain), abs=1e-7)


def test_the_unit_of_a_known_covariance_does_not_matter():
    formula, data, options = next(model for model in MODELS if "cov" in model[2])
    one, two = (rm.fit(formula, data, cov={"c": options["cov"]["c"] * by}) for by in (1, 1e6))
    assert values(one) == pytest.approx(values(two), abs=1e-6)


def test_least_squares_limits():
    data = random_data(0)
    fit = rm.fit("y ~ x + f", data)
    plain = 1 - fit.residuals.var() / data["y"].var()
    keys = ["edwards_beta", "ives_lik", "ives_pred", "zhang_total", "liu_fixed_groups"]
    assert values(fit, keys) == pytest.approx(dict.fromkeys(keys, plain))
    assert values(fit)["piepho_total"] == pytest.approx(1 - (1 - plain) * 129 / 126)


@pytest.mark.parametrize(
    ("formula", "options", "key", "reason"),
    [
        ("y ~ 1 + (1 | b)", {}, "edwards_beta", "a fixed effect to test"),
        ("y ~ 0 + x + (1 | b)", {}, "edwards_beta", "an intercept"),
        ("y ~ x + (1 | b)", {"variances": {"b": 1, "Residual": 1}}, "edwards_beta", "given"),
        ("y ~ x + (1 | b) + (1 | d)", {}, "jaeger_sigma", "crossed factors"),
        ("y ~ x + (1 | b) + (1 | d)", {}, "rights_sterba_f1", "lies within"),
        ("y ~ x + (1 | b)", {}, "rights_sterba_f3", "three levels"),
        ("y ~ x + (1 | b)", {"weights": "w"}, "snijders_bosker_1", "weights differ"),
        ("y ~ x + (1 | a/b)", {}, "snijders_bosker_2", "one grouping factor"),
        ("y ~ x + (0 + x | b)", {}, "raudenbush_bryk_2", "a random intercept"),
        ("y ~ x", {}, "raudenbush_bryk_2", "one grouping factor"),
        ("flat ~ 1 + (1 | b)", {}, "raudenbush_bryk_2", "no variance between"),
        ("flat ~ 1 + (1 | b)", {}, "rights_sterba_between_m", "no variance at level 2"),
    ],
)
def test_reasons(formula, options, key, reason):
    data = random_data(0)
    data["flat"] = data["y"] - data.groupby("b")["y"].transform("mean")
    row = rm.compare(rm.fit(formula, data, **options), measures=[key]).to_frame().iloc[0]
    assert np.isnan(row["estimate"])
    assert reason in row["note"]


def test_one_row_for_each_line():
    rng = np.random.default_rng(0)
    markers, names = rng.normal(size=(40, 60)), [f"l{j}" for j in range(40)]
    y = markers @ rng.normal(size=60) + 4 * rng.normal(size=40)
    data = pd.DataFrame({"y": y, "x": rng.normal(size=40), "line": names})
    cov = {"line": pd.DataFrame(markers @ markers.T, names, names)}
    found = values(rm.fit("y ~ x + (1 | line)", data, cov=cov))
    assert found["liu_fixed_groups"] == pytest.approx(1)
    assert {"edwards_beta", "snijders_bosker_1", "rights_sterba_fvm"} <= set(found)
    assert not {"liu_fixed_groups_adjusted", "jaeger_sigma", "rights_sterba_f1"} & set(found)


def test_shapley_shares_of_many_terms_are_computed_on_request():
    data = random_data(0)
    fit = rm.fit("y ~ x * z * o + (1 | e)", data)
    assert "126 refits" in Shapley().too_costly(fit._fits)
    assert rm.compare(fit).terms.query("key == 'shapley'")["estimate"].isna().all()
    table = rm.compare(fit, by_term=True)
    total = table.terms.query("key == 'shapley'")["estimate"].sum()
    assert total == pytest.approx(table["nakagawa_marginal"])


def test_every_measure_is_described():
    for measure in FURTHER:
        assert all([measure.citation, measure.formula, measure.pitfalls, measure.checked_against])
        assert len(measure.label) <= 44


def test_costly_measures_are_skipped_unless_named(monkeypatch):
    fit = rm.fit("y ~ x + (1 | b) + (1 | d)", random_data(0))
    expected = values(fit, ["edwards_beta", "liu_fixed_groups", "liu_fixed_groups_adjusted"])
    monkeypatch.setattr(information, "_QUICK_CELLS", 10)
    monkeypatch.setattr(liu, "_QUICK_WIDTH", 10)
    rows = rm.compare(fit).to_frame().set_index("key").loc[list(expected)]
    assert rows["estimate"].isna().all()
    assert rows["note"].str.contains("Ask for it by key").all()
    named = rm.compare(fit, measures=list(expected))
    assert {key: named[key] for key in expected} == expected
