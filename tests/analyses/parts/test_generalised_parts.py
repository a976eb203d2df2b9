"""Part R² and the bootstrap for counts and proportions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import r2mixed as rm
from r2mixed.analyses.comparison import by_term
from tests.support.cases import fit_case, load_case

# For each family and link: the response, and the distribution's variance from ȳ and the size.
CONVENTIONS = {
    ("poisson", "log"): ("count", lambda m, size: np.log(1 + 1 / m)),
    ("poisson", "sqrt"): ("count", lambda m, size: 0.25),
    ("negative_binomial", "log"): ("count", lambda m, size: np.log(1 + 1 / m + 1 / size)),
    ("binomial", "logit"): ("cbind(s, 12 - s)", lambda m, size: 1 / (m * (1 - m))),
    ("binomial", "probit"): (
        "cbind(s, 12 - s)",
        lambda m, size: m * (1 - m) / stats.norm.pdf(stats.norm.ppf(m)) ** 2,
    ),
    ("binomial", "cloglog"): (
        "cbind(s, 12 - s)",
        lambda m, size: m / ((1 - m) * np.log(1 - m) ** 2),
    ),
}


def overdispersed(n=120):
    rng = np.random.default_rng(3)
    x, z, g = rng.normal(size=n), rng.normal(size=n), np.arange(n) % 15
    eta = 0.4 * x + 0.2 * z + rng.normal(0, 0.4, 15)[g] + rng.normal(0, 0.4, n)
    count, s = rng.poisson(np.exp(2.5 + eta)), rng.binomial(12, 1 / (1 + np.exp(-eta)))
    return pd.DataFrame({"x": x, "z": z, "g": g, "row": np.arange(n), "count": count, "s": s})


@pytest.mark.parametrize(("family", "link"), CONVENTIONS)
def test_part_r2_matches_models_fitted_one_by_one(family, link):
    data, (response, distribution) = overdispersed(), CONVENTIONS[family, link]

    def fit(right):
        return rm.fit(f"{response} ~ {right} + (1 | g)", data, family=family, link=link)

    added = "" if family == "negative_binomial" else " + (1 | row)"
    full, reduced = fit(f"x + z{added}"), fit(f"z{added}")
    f, left = (data[["x", "z"]] @ full.beta[1:]).var(), (data["z"] * reduced.beta["z"]).var()
    variances, size = full.varcorr.set_index("group")["vcov"], full.size
    mean = data["count"].mean() if response == "count" else data["s"].mean() / 12
    total = f + variances.sum() + distribution(mean, size)
    result = rm.part_r2(fit("x + z"), "x", kind="conditional", n_boot=20, seed=1)
    expected = (np.array([f, f - left]) + variances["g"]) / total
    assert_allclose(result.terms["estimate"], expected, atol=1e-6)
    assert result.n_failed <= 1
    assert (result.terms["lower"] < expected).all()
    assert (expected < result.terms["upper"]).all()


@pytest.mark.parametrize(("family", "link"), CONVENTIONS)
def test_a_replicate_is_a_refit_to_the_simulated_response(family, link):
    formula = f"{CONVENTIONS[family, link][0]} ~ x + z + (1 | g)"
    formula += "" if family == "negative_binomial" else " + (1 | row)"
    fit = rm.fit(formula, overdispersed(), family=family, link=link)
    refit = fit.refit(fit.simulate(2, seed=5)["sim_2"])
    drawn = rm.part_r2(fit, "x", n_boot=2, seed=5).draws.loc[1]
    assert_allclose(drawn, rm.part_r2(refit, "x").terms["estimate"], atol=1e-5)


@pytest.mark.parametrize("family", ["poisson", "negative_binomial"])
def test_simulated_counts_have_the_models_mean_and_variance(family):
    data = overdispersed().assign(hours=np.tile([1.0, 3.0], 60))
    fit = rm.fit("count ~ x + offset(log(hours)) + (1 | g)", data, family=family)
    spread, size = fit.varcorr["vcov"].iloc[0], fit.size
    mean = data["hours"] * np.exp(fit.beta["(Intercept)"] + fit.beta["x"] * data["x"] + spread / 2)
    excess = np.exp(spread) * (1 + (0 if size is None else 1 / size)) - 1
    standard = fit.simulate(2000, seed=1).sub(mean, axis=0).div(np.sqrt(mean + excess * mean**2), 0)
    assert standard.to_numpy().mean() == pytest.approx(0, abs=0.02)
    assert standard.to_numpy().var() == pytest.approx(1, abs=0.05)


def test_the_grasshopper_example():
    terms = ["Bio7", "Bio14", "Bio17", "Bio19"]
    result = rm.part_r2(fit_case("grasshoppers"), terms, max_level=1, n_boot=30, seed=1)
    peer = load_case("grasshoppers")["peers"]["partR2 0.9.2::partR2"]
    expected = [peer[f"marginal/R2/{row}"] for row in ("Full", *terms)]
    assert_allclose(result.terms["estimate"], expected, atol=1e-5)
    # As the paper reports: Bio17 leads on every count, and two of its neighbours switch sign.
    for table in (result.terms[1:], result.inclusive, result.structure, result.beta_weights):
        assert table["estimate"].abs().idxmax() == "Bio17"
    signs = np.sign(result.beta_weights["estimate"] * result.structure["estimate"])
    assert signs.tolist() == [1, -1, 1, -1]
    assert result.n_failed == 0
    assert result.terms.loc["Full", "lower"] < expected[0] < result.terms.loc["Full", "upper"]


def test_the_by_term_block_has_no_shares():
    fits, peer = fit_case("cbpp_logit")._fits, load_case("cbpp_logit")["peers"]
    block = by_term.statistic(fits, ["part_r2", "inclusive_r2", "shapley"])
    assert by_term.rows(fits) == ("period",)
    assert "share" not in block
    expected = peer["partR2 0.9.2::partR2"]["marginal/R2/period"]
    assert_allclose([block["part_r2"], block["inclusive_r2"]], expected, atol=1e-5)


def rare_outcome(cases):
    """A binary response that is 1 in only `cases` rows of level b."""
    data = pd.DataFrame({"g": np.arange(80) % 8, "f": np.repeat(["a", "b"], 40)})
    return data.assign(y=np.r_[np.arange(40) % 3 == 0, np.arange(40) < cases].astype(int))


def test_separation_is_refused():
    with pytest.raises(rm.R2MixedError, match="separation"):
        rm.part_r2(rm.fit("y ~ f + (1 | g)", rare_outcome(0), family="binomial"))


def test_separated_replicates_are_kept_and_counted():
    fit = rm.fit("y ~ f + (1 | g)", rare_outcome(1), family="binomial")
    separated = (fit.simulate(40, seed=1)[40:].sum() == 0).to_numpy()
    result = rm.part_r2(fit, n_boot=40, seed=1)
    assert result.draws["Full"][separated].min() > result.draws["Full"][~separated].max()
    note = next(note for note in result.notes if f"Separation occurs in {separated.sum()} " in note)
    assert "arbitrary" in note


@pytest.mark.parametrize(
    ("case", "change", "message"),
    [
        ("cbpp_logit", lambda y: y + 1, "more successes than trials"),
        ("cbpp_logit", lambda y: y * 0.9, "not an integer"),
        ("grouseticks", lambda y: y - 1, "negative"),
        ("grouseticks", lambda y: y + 0.5, "not an integer"),
    ],
)
def test_a_refit_checks_the_family(case, change, message):
    fit = fit_case(case)
    with pytest.raises(rm.R2MixedError, match=message):
        fit.refit(change(fit.simulate(seed=1)))
