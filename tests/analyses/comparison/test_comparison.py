"""`compare` and its table."""

import json
import math
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.comparison import term_block
from r2mixed.measures.registry import REGISTRY
from tests.support.cases import fit_case, load_case

SLOPES = "Reaction ~ Days + (Days | Subject)"
INTERCEPTS = "Reaction ~ Days + (1 | Subject)"


@pytest.fixture(scope="module")
def sleep():
    return rm.load_dataset("sleepstudy")


@pytest.fixture(scope="module")
def fit(sleep):
    return rm.fit(SLOPES, sleep)


@pytest.fixture(scope="module")
def table(fit):
    return rm.compare(fit)


def flat(result):
    return " ".join(str(result).split())


def note(table, key):
    return table.to_frame().set_index("key").note[key]


def test_values_are_those_recorded_in_r(table):
    expected = load_case("sleepstudy_corr")["measures"]
    for key in ("nakagawa_marginal", "nakagawa_conditional", "r2_lr", "xu_rho2", "schreck_r2"):
        assert type(table[key]) is float
        assert table[key] == pytest.approx(expected[key], abs=1e-4)


def test_frame_and_json_keep_every_key(table):
    keys = [key for key, measure in REGISTRY.items() if measure.tier != "optional"]
    frame = table.to_frame()
    assert list(frame.columns[:6]) == ["model", "key", "estimate", "lower", "upper", "note"]
    assert list(frame.key) == list(table) == keys
    rows = json.loads(table.to_json(), parse_constant=pytest.fail)["rows"]
    assert [row["key"] for row in rows] == keys
    for row in rows:
        assert row["lower"] is None
        assert row["estimate"] == table[row["key"]] or (row["estimate"] is None and row["note"])


@pytest.mark.parametrize(
    "case", ["sleepstudy_corr_ml", "sleepstudy_weighted", "pastes", "penicillin", "dyestuff2",
             "cake", "exam", "cbpp_logit"],
)  # fmt: skip
def test_every_value_is_printed_and_every_gap_explained(case):
    table = rm.compare(fit_case(case), long=True)
    frame, text = table.to_frame().set_index("key"), str(table)
    assert max(len(re.sub("[\u0300-\u036f]", "", line)) for line in text.split("\n")) <= 100
    assert "-0.000" not in text and not re.search(r"\bnan\b", text)
    assert not frame.note.str.startswith("Failed").any()
    assert frame.note[frame.estimate.isna()].str.len().gt(10).all()
    assert frame.note[frame.estimate < -1e-6].str.contains("negative").all()
    for row in frame.dropna(subset="estimate").itertuples():
        assert row.label in flat(text)
        if row.same_as:
            assert row.estimate == pytest.approx(table[row.same_as], abs=1e-5)
        else:
            assert f"{row.estimate:z.3f}" in text


def test_one_model_shows_its_keys(fit):
    table = rm.compare(fit, long=True)
    frame = table.to_frame().dropna(subset="estimate")
    assert set(frame.key[frame.same_as == ""]) <= set(str(table).split())


def test_selections(fit):
    core = rm.compare(fit, measures="core")
    assert {REGISTRY[key].tier for key in core} == {"core"}
    assert list(rm.compare(fit, measures=["r2_w", "r2_lr", "r2_w"])) == ["r2_w", "r2_lr"]
    assert list(rm.compare(fit, measures="r2_lr")) == ["r2_lr"]
    assert list(rm.compare(fit, measures=["core", "zheng_prand_sd"])) == [*core, "zheng_prand_sd"]
    with pytest.raises(rm.R2MixedError, match='"all", "zheng_prand_sd"'):
        core["zheng_prand_sd"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"measures": ["nakagawa_marginl"]}, "Did you mean 'nakagawa_marginal'"),
        ({"measures": "Core"}, "Did you mean 'core'"),
        ({"measures": []}, "No measure"),
        ({"measures": None}, "Unknown measure None"),
        ({"n_boot": -1}, "n_boot"),
        ({"conf_level": 95}, "conf_level"),
    ],
)
def test_bad_options(fit, options, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.compare(fit, **options)


@pytest.mark.parametrize("models", [[], {}, 3, [None]])
def test_bad_models(models):
    with pytest.raises(rm.R2MixedError, match="model"):
        rm.compare(models)


def test_several_models(sleep, fit):
    other = rm.fit(INTERCEPTS, sleep)
    table = rm.compare({"slopes": fit, "intercepts": other})
    assert table["nakagawa_conditional", "slopes"] == pytest.approx(0.799, abs=5e-4)
    assert table["nakagawa_conditional", "intercepts"] == pytest.approx(0.704, abs=5e-4)
    assert table["r2_lr", INTERCEPTS] == rm.compare([fit, other])["r2_lr", "Model 2"]
    assert table.notes == []
    assert "none 0.799 0.704 -0.095" in flat(table)
    change = table.differences("intercepts").set_index("key").estimate
    assert change["nakagawa_conditional"] == pytest.approx(0.095, abs=1e-3)
    with pytest.raises(rm.R2MixedError, match="several models"):
        table["r2_lr"]
    with pytest.raises(KeyError, match="Did you mean 'slopes'"):
        table["r2_lr", "slope"]


def test_models_that_cannot_be_compared(sleep, fit):
    def notes(other, first=fit):
        return " ".join(rm.compare([first, other], measures="r2_w").notes)

    assert "same rows (180 and 179 rows)" in notes(rm.fit(SLOPES, sleep[1:]))
    assert "same rows" in notes(rm.fit(SLOPES, sleep[1:]), rm.fit(SLOPES, sleep[:-1]))
    assert "same response" in notes(rm.fit("log(Reaction) ~ Days + (1 | Subject)", sleep))
    assert "same response" in notes(rm.fit(SLOPES, sleep.assign(Reaction=sleep.Reaction + 1)))
    assert "criterion" in notes(rm.fit(SLOPES, sleep, reml=False))
    assert "weights" in notes(rm.fit(SLOPES, sleep, weights=sleep.Days + 1))
    assert "offsets" in notes(rm.fit(SLOPES, sleep, offset="Days"))
    assert notes(rm.fit(SLOPES, sleep.sample(frac=1, random_state=1))) == ""
    unshared = rm.compare([fit, rm.fit(SLOPES, sleep[1:])], measures="core")
    assert unshared.differences().estimate.isna().all()
    assert "Difference" not in str(unshared)


def test_rows_fold_only_where_they_are_equal_for_every_model(sleep, fit):
    def head(models):
        frame = rm.compare(models, measures="core").to_frame()
        return frame.same_as[frame.key == "xu_r2_null0"].iloc[0]

    ml = rm.fit(SLOPES, sleep, reml=False)
    assert head(fit) == "schreck_r2"
    assert head(ml) == head([fit, ml]) == ""


def test_a_named_measure_that_does_not_apply_keeps_its_row():
    table = rm.compare(fit_case("penicillin"), measures=["orelien_mec1"])
    assert math.isnan(table["orelien_mec1"])
    assert "Orelien MEC₁ orelien_mec1 random intercept – 1" in flat(table)
    assert "1. Not defined: it needs exactly one grouping factor." in str(table)


def test_a_key_may_name_its_term():
    keys = ["cullis_h2:plate", "cullis_h2:sample"]
    table = rm.compare(fit_case("penicillin"), measures=keys, n_boot=3, seed=1)
    plate, sample, residual = fit_case("penicillin").varcorr.vcov
    # In a balanced design it is the heritability of a level's mean.
    assert table[keys[0]] == pytest.approx(plate / (plate + residual / 6))
    assert table[keys[1]] == pytest.approx(sample / (sample + residual / 24))
    assert table.to_frame().upper.notna().all() and "plate" in str(table)


def test_other_families_take_one_line(table):
    lines = str(rm.compare(fit_case("cbpp_logit"), long=True)).split("\n")
    assert sum("Gaussian" in line for line in lines) == 1
    assert not any("Xu " in line for line in lines)
    assert "Nagelkerke" not in str(table)
    assert note(table, "nagelkerke") == "Does not apply: it is for generalised models."


def test_the_notes_of_the_fit_are_shown(sleep):
    gaps = sleep.assign(Days=sleep.Days.where(sleep.index > 2))
    for fit in (rm.fit(SLOPES, gaps), fit_case("dyestuff2")):
        assert fit.notes
        assert all(text in flat(rm.compare(fit, measures="core")) for text in fit.notes)


def test_a_null_model_that_did_not_converge_is_reported(sleep):
    fit = rm.fit(SLOPES, sleep)
    null = fit._fits.null_ri
    null.estimates = replace(null.estimates, converged=np.array([False]))
    assert "null model did not converge" in flat(rm.compare(fit, measures="xu_r2"))


def test_intervals_are_percentiles_of_the_draws(fit):
    table = rm.compare(fit, measures="core", n_boot=40, seed=3, conf_level=0.8)
    frame = table.to_frame().set_index("key").dropna(subset="estimate")
    ends = table.draws[frame.index].quantile([0.1, 0.9]).to_numpy().T
    np.testing.assert_allclose(frame[["lower", "upper"]], ends, atol=1e-12)
    assert len(table.draws) == 40
    assert "80%" in str(table) and "seed 3" in flat(table)
    assert table.terms.dropna(subset="estimate").upper.notna().all()


def test_a_drawn_seed_repeats_the_intervals(fit):
    first = rm.compare(fit, measures="r2_w", n_boot=10)
    again = rm.compare(fit, measures="r2_w", n_boot=10, seed=first.seed)
    pd.testing.assert_frame_equal(first.to_frame(), again.to_frame())


def test_many_models_with_intervals_fit_the_terminal(fit):
    names = [f"a rather long name for model {i}" for i in range(5)]
    text = str(rm.compare(dict.fromkeys(names, fit), measures="core", n_boot=5, seed=1))
    assert max(map(len, text.split("\n"))) <= 100


def test_by_term_block(table):
    terms = table.terms.set_index(["term", "key"]).estimate
    assert terms["Days", "share"] == pytest.approx(table["schreck_fixed"])
    assert terms["Days", "part_r2"] == pytest.approx(table["nakagawa_marginal"])
    assert terms.xs("share", level="key").sum() == pytest.approx(1)
    assert "Days 0.280 0.279 0.279" in flat(table)


def test_by_term_block_is_computed_only_when_wanted(fit, monkeypatch):
    calls, statistic = [], term_block.by_term.statistic
    monkeypatch.setattr(
        term_block.by_term, "statistic", lambda *given: calls.append(1) or statistic(*given)
    )
    table = rm.compare(fit, measures="core")
    table.to_json(), table.to_csv(), table["r2_lr"], table.notes
    str(rm.compare([fit, fit], measures="core")), str(rm.compare(fit, measures="r2_lr"))
    str(rm.compare(fit, measures="core", by_term=False))
    assert not calls
    str(table), str(table)
    assert len(calls) == 3
    assert "terms" in json.loads(rm.compare(fit, measures="r2_lr", by_term=True).to_json())


def test_zhangs_labels_say_when_they_are_per_trial():
    def label(response):
        fit = rm.fit(f"{response} ~ period + (1 | herd)", "cbpp", family="binomial")
        return rm.compare(fit, measures=["zhang_total"]).to_frame()["label"].item()

    assert label("cbind(incidence, size - incidence)") == "Zhang total R², per trial"
    assert label("I(incidence > 0)") == "Zhang total R²"
