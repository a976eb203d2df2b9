"""Simulation studies: a published table, what is simulated, and what is refused."""

import json

import matplotlib.figure
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import r2mixed as rm
from r2mixed.analyses.studies.models import stated_design
from r2mixed.analyses.studies.truth import stated_estimates
from r2mixed.families import resolve_family
from r2mixed.measures.registry import REGISTRY
from r2mixed.resampling import simulate

KEYS = ["nakagawa_marginal", "nakagawa_conditional", "r2_lr"]
RNG = np.random.default_rng(3)
TABLE = pd.DataFrame(
    {"g": np.repeat(np.arange(12), 5), "x": RNG.normal(size=60), "m": RNG.integers(2, 9, 60)}
)
STATED = {"beta": [0.5, 1], "variances": {"g": 1, "Residual": 2}}

# Orelien (2007), Table 2.3: r_c, then R₁², of the overfitted, full and two reduced models.
TABLE_2_3 = {
    12: [[0.72, 0.72, 0.55, 0.33], [0.56, 0.56, 0.38, 0.20]],
    45: [[0.64, 0.64, 0.48, 0.28], [0.47, 0.47, 0.32, 0.17]],
    250: [[0.39, 0.38, 0.27, 0.15], [0.24, 0.24, 0.16, 0.08]],
}


def small(formula="y ~ x + (1 | g)", data=TABLE, **options):
    defaults = {**STATED, "n_sim": 20, "seed": 1, "measures": KEYS}
    return rm.study(formula, data, **{**defaults, **options})


@pytest.mark.parametrize("residual", TABLE_2_3)
def test_reproduces_oreliens_marginal_means(residual):
    subject = np.repeat(np.arange(64), 6)
    table = pd.DataFrame({"subject": subject, "gender": subject % 2, "treated": subject // 2 % 2})
    table["age"] = np.tile([5, 6, 7, 7.25, 7.5, 7.75], 64)
    table[["u", "v"]] = np.random.default_rng(0).normal(size=(384, 2))
    fixed = ["age + gender + treated + u + v", "age + gender + treated", "age + treated", "age"]
    formulas = [f"y ~ {terms} + (age | subject)" for terms in fixed]
    found = rm.study(
        formulas[1],
        table,
        beta=[10, 6, 11, 11],
        variances={"subject": [[4, 1], [1, 1]], "Residual": residual},
        candidates=formulas,
        measures=["vonesh_rc_marginal", "vonesh_r1_marginal"],
        n_sim=500,
        discard_singular=True,
        seed=1,
    )
    np.testing.assert_allclose(found.means, TABLE_2_3[residual], atol=0.02, rtol=0)
    assert (found.counts.sum(axis=1) == 500).all()


def test_the_r2_of_a_useless_predictor_has_its_beta_distribution():
    options = {"beta": [3, 0], "variances": {"Residual": 5}, "n_sim": 4000}
    found = small("y ~ x", measures="vonesh_r1_marginal", **options).to_frame().iloc[0]
    law = stats.beta(1 / 2, 58 / 2)
    assert found["mean"] == pytest.approx(law.mean(), rel=0.07)
    assert found["sd"] == pytest.approx(law.std(), rel=0.1)
    quantiles = found[["q025", "q25", "median", "q75", "q975"]].to_numpy(float)
    np.testing.assert_allclose(law.cdf(quantiles), [0.025, 0.25, 0.5, 0.75, 0.975], atol=0.025)


@pytest.mark.parametrize(
    ("random", "given", "covariance"),
    [
        ("(x | g)", [[4, -1], [-1, 1]], [[4, -1], [-1, 1]]),
        ("(x | g)", [[4, 2], [2, 1]], [[4, 2], [2, 1]]),
        ("(x | g)", [0, 1], [[0, 0], [0, 1]]),
        ("(x || g)", [4, 1], [[4, 0], [0, 1]]),
        ("(x || g)", pd.Series({"x": 1, "(Intercept)": 4}), [[4, 0], [0, 1]]),
    ],
)
def test_responses_have_the_stated_mean_and_covariance(random, given, covariance):
    table = TABLE.head(15)
    design, _ = stated_design(f"y ~ x + {random}", table, resolve_family("gaussian"), "m")
    beta = {"x": 2, "(Intercept)": -1}
    estimates = stated_estimates(design, beta, {"g": given, "Residual": 6}, None)
    y = simulate(design, estimates, 1, range(10_000))
    z, g = np.column_stack([np.ones(15), table["x"]]), table["g"].to_numpy()
    wanted = z @ covariance @ z.T * (g[:, None] == g) + np.diag(6 / table["m"])
    spread = np.sqrt(wanted.diagonal())
    assert np.abs((y.mean(axis=0) - (2 * table["x"] - 1)) / spread).max() < 0.04
    assert np.abs((np.cov(y.T) - wanted) / np.outer(spread, spread)).max() < 0.06


@pytest.mark.parametrize(
    ("name", "formula", "reduced", "options"),
    [
        ("sleepstudy", "Reaction ~ Days + (Days | Subject)", "Reaction ~ (1 | Subject)", {}),
        ("Orthodont", "log(distance) ~ Sex", "log(distance) ~ age", {"weights": "age"}),
        ("Orthodont", "distance ~ Sex", "distance ~ (1 | Subject)", {"reml": False}),
        (
            "cbpp",
            "incidence ~ period + (1 | herd)",
            "incidence ~ period",
            {"family": "poisson", "offset": "log(size)"},
        ),
        (
            "cbpp",
            "cbind(incidence, size - incidence) ~ period + (1 | herd)",
            "cbind(incidence, size - incidence) ~ (1 | herd)",
            {"family": "binomial"},
        ),
        (
            "cbpp",
            "incidence/size ~ period + (1 | herd)",
            "incidence/size ~ (1 | herd)",
            {"family": "binomial", "link": "probit", "weights": "size"},
        ),
    ],
)
def test_draws_are_those_of_fitting_each_response_in_turn(name, formula, reduced, options):
    table = rm.load_dataset(name)
    table.iloc[3, table.columns.get_indexer(["Days", "Sex", "period"]).max()] = np.nan
    truth = rm.fit(formula, table, **options)
    found = rm.study(truth, table, candidates={"a": reduced}, measures=KEYS, n_sim=3, seed=4)
    candidate = rm.fit(reduced, table.drop(index=3), **options)
    for replicate, (_, y) in enumerate(truth.simulate(3, seed=4).items()):
        single = rm.compare(candidate.refit(y), measures=KEYS)
        wanted = [single[key] for key in KEYS]
        np.testing.assert_allclose(found.draws.loc["a", replicate], wanted, atol=1e-4)


def test_a_stated_model_equals_the_fit_with_those_estimates():
    fit = rm.fit("TICKS ~ YEAR + (1 | LOCATION)", "grouseticks", family="negative_binomial")
    options = {"measures": KEYS, "n_sim": 4, "seed": 2}
    stated = rm.study(
        fit.formula,
        "grouseticks",
        family="negative_binomial",
        beta=fit.beta,
        variances={"LOCATION": fit.varcorr["vcov"][0]},
        size=fit.size,
        **options,
    )
    np.testing.assert_allclose(stated.draws, rm.study(fit, **options).draws, atol=1e-6)


def test_a_known_covariance_comes_with_a_fitted_candidate():
    table = TABLE.assign(y=RNG.normal(size=60) + TABLE["g"] % 3)
    kinship = pd.DataFrame(0.5 * np.eye(12) + np.kron(np.eye(4), np.full((3, 3), 0.5)))
    truth = rm.fit("y ~ x + (1 | g)", table, cov={"g": kinship})
    options = {"measures": KEYS, "n_sim": 5, "seed": 1}
    both = rm.study(truth, candidates=[truth, "y ~ x"], **options)
    np.testing.assert_array_equal(both.draws.loc["Model 1"], rm.study(truth, **options).draws)
    with pytest.raises(rm.R2MixedError, match="give that Fit"):
        rm.study(truth, candidates="y ~ (1 | g)")


def test_discarding_drops_just_the_singular_fits():
    options = {"variances": {"g": 0, "Residual": 1}, "measures": "icc_adjusted", "n_sim": 60}
    every, fewer = small(**options), small(discard_singular=True, **options)
    positive = every.draws[every.draws["icc_adjusted"] > 1e-8]
    assert 10 < len(positive) < 50
    pd.testing.assert_frame_equal(fewer.draws, positive)
    assert every.counts.iloc[0].tolist() == [60, 60 - len(positive), 0]
    assert fewer.counts.iloc[0].tolist() == [len(positive), 60 - len(positive), 0]


def test_separated_and_constant_responses_are_counted_and_left_out():
    table = pd.DataFrame({"x": np.repeat([0, 1], 6)})
    found = small("y ~ x", table, family="binomial", beta=[-1, 0], variances=None, n_sim=400)
    separated = 1 - (1 - stats.binom(6, 1 / (1 + np.e)).pmf([0, 6]).sum()) ** 2
    assert found.counts["failed"].item() / 400 == pytest.approx(separated, abs=0.06)
    assert np.isfinite(found.draws["r2_lr"]).all()
    assert "separated" in found.notes[0]


def test_the_seed_repeats_a_study_for_any_number_of_workers():
    joblib = pytest.importorskip("joblib")
    first = small(seed=None, n_sim=300)
    with joblib.parallel_config("threading"):
        again = small(seed=first.seed, n_sim=300, n_jobs=2)
    pd.testing.assert_frame_equal(first.draws, again.draws, check_exact=True)


def test_every_format_shows_every_candidate():
    found = small(measures="all", candidates={"mixed": "y ~ x + (1 | g)", "plain": "y ~ x"})
    frame = found.to_frame().set_index(["model", "key"])
    assert frame.loc["plain", "orelien_mic1"]["note"].startswith("Not defined")
    assert not frame["note"].str.contains("Failed").any()
    assert f"{found.draws.loc['mixed', 'r2_lr'].mean():.3f} (" in str(found)
    assert "Nagelkerke" not in str(found)
    assert [model["kept"] for model in json.loads(found.to_json())["models"]] == [20, 20]
    axes = found.plot(ax=matplotlib.figure.Figure().subplots())
    assert [text.get_text() for text in axes.get_legend().get_texts()] == ["mixed", "plain"]
    assert "y" not in TABLE


def test_a_measure_that_mixes_replicates_gives_no_number(monkeypatch):
    class Pooled(type(REGISTRY["r2_lr"])):
        key = "pooled"

        def compute(self, fits):
            return fits.tss / fits.tss.sum()

    monkeypatch.setitem(REGISTRY, "pooled", Pooled())
    row = small(measures="pooled").to_frame().iloc[0]
    assert row["n"] == 0 and "other replicates" in row["note"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beta": None}, r"each of: \(Intercept\), x"),
        ({"beta": [1]}, "It has 1"),
        ({"beta": {"z": 1}}, "has no z"),
        ({"beta": [1, "a"]}, "finite numbers"),
        ({"variances": {"g": 1}}, "lacks Residual"),
        ({"variances": [1, 1]}, "in a mapping"),
        ({"variances": {"g": -1, "Residual": 1}}, "no covariance matrix"),
        ({"variances": {"g": 1, "Residual": 0}}, "above zero"),
        ({"formula": "y ~ x + (x | g)"}, "2 by 2"),
        (
            {"formula": "y ~ x + (x || g)", "variances": {"g": [[2, 1], [1, 2]], "Residual": 1}},
            "makes independent",
        ),
        ({"formula": "log(y) ~ x + (1 | g)"}, "plain name"),
        ({"formula": TABLE}, "Cannot use a DataFrame"),
        ({"data": None}, "needs `data`"),
        ({"family": "poisson"}, "has no Residual"),
        ({"family": "negative_binomial", "variances": {"g": 1}}, "needs `size`"),
        ({"family": "poisson", "variances": {"g": 1}, "beta": [900, 0]}, "right scale"),
        ({"size": 3}, "Only a negative binomial"),
        ({"candidates": "m ~ x"}, "same left side"),
        ({"candidates": []}, "must be a formula"),
        ({"candidates": "y ~ u", "data": TABLE.assign(u=TABLE["x"].shift())}, "share their rows"),
        ({"n_sim": 0}, "n_sim"),
        ({"n_sim": 10**10}, "Too many"),
        ({"discard_singular": "no"}, "True or False"),
    ],
)
def test_mistakes_in_a_stated_model_are_named(options, message):
    with pytest.raises(rm.R2MixedError, match=message):
        small(**options)


def test_mistakes_beside_a_fitted_model_are_named():
    table = rm.load_dataset("sleepstudy")
    fit = rm.fit("Reaction ~ Days", table)
    for options, message in [
        ({"beta": [1, 2]}, "leave out beta"),
        ({"data": table.head(50), "candidates": "Reaction ~ 1"}, "has 50 rows"),
        ({"data": table.head(50)}, "has 50 rows"),
        ({"data": table[::-1], "candidates": "Reaction ~ 1"}, "in its order"),
        ({"data": table.assign(Days=table["Days"] * 2)}, "in its order"),
        ({"candidates": rm.fit("Reaction ~ 1", table[::-1])}, "true model's rows"),
    ]:
        with pytest.raises(rm.R2MixedError, match=message):
            rm.study(fit, **options)
