"""Given variances, Henderson's equations, and tests of the random terms."""

import json

import numpy as np
import pytest
from scipy.stats import chi2

import r2mixed as rm
from tests.support.dense import Dense
from tests.support.genetic import SIRES, genotypes, kinship, pedigree, trial

KNOWN = {"sire": 0.1, "Residual": 1.0}
FORMULA = "milk ~ 0 + herd + (1 | sire)"
CALLS = genotypes(20, 40)
DATA = trial(CALLS, 70)


def test_the_sire_example():
    fit = rm.fit(FORMULA, SIRES, variances=KNOWN)
    blups = fit.blups().set_index("level").loc[["ZA", "BB", "CC", "AD"]]
    np.testing.assert_allclose(fit.beta, [105.64, 104.28, 105.46], atol=0.005)
    np.testing.assert_allclose(blups["estimate"], [0.40, 0.52, 0.76, -1.67], atol=0.005)
    np.testing.assert_allclose(blups["pev"], [0.0954, 0.0941, 0.0916, 0.0833], atol=5e-5)
    np.testing.assert_allclose(blups["reliability"], 1 - blups["se"] ** 2 / 0.1)
    np.testing.assert_allclose(fit.varcorr["vcov"], [0.1, 1.0])
    equations = fit.equations()
    np.testing.assert_allclose(np.diag(equations.left), [2, 3, 4, 15, 11, 12, 11])
    assert list(equations.right) == [210, 310, 420, 500, 110, 220, 110]
    assert "sire[AD]" in str(equations)


@pytest.mark.parametrize("reml", [True, False])
def test_the_likelihood_is_evaluated_at_given_variances(reml):
    given = {"(Intercept) | line": 2.0, "x | line": 0.5, "block": 0.0, "Residual": 3.0}
    options = {"cov": {"line": kinship(CALLS) * 100}, "weights": "w", "reml": reml}
    fit = rm.fit("y ~ x + (x || line) + (1 | block)", DATA, variances=given, **options)
    np.testing.assert_allclose(fit.varcorr["vcov"], list(given.values()))
    assert fit.loglik == pytest.approx(Dense.at(fit).loglik(reml), abs=1e-8)


def test_measures_and_the_bootstrap_keep_given_variances():
    fit = rm.fit("y ~ x + (1 | line)", DATA, variances={"line": 1.0, "Residual": 3.0})
    table = rm.compare(fit, n_boot=10, seed=1).to_frame().set_index("key")
    np.testing.assert_allclose(table.loc["icc_adjusted", ["lower", "upper"]].astype(float), 0.25)
    assert np.isnan(table.loc["schreck_r2", "estimate"])
    with pytest.raises(rm.R2MixedError, match="cannot be tested"):
        fit.test_random()


@pytest.mark.parametrize(
    ("variances", "message"),
    [
        ({**KNOWN, "dam": 1.0}, "names 'dam'"),
        ({**KNOWN, "sire": -1}, "zero or more"),
        ({**KNOWN, "sire": "0.1"}, "must be a number"),
        ({**KNOWN, "Residual": 0}, "above zero"),
        ([0.1, 1.0], "mapping"),
    ],
)
def test_refused_variances(variances, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.fit(FORMULA, SIRES, variances=variances)


@pytest.mark.parametrize(
    ("formula", "options", "symmetric"),
    [
        ("y ~ x + (x | line)", {"weights": "w", "offset": "o"}, None),
        ("y ~ x + (1 | line) + (1 | block)", {"cov": {"line": pedigree(CALLS.index)}}, True),
        ("y ~ x + (1 | line)", {"cov": {"line": kinship(CALLS)}}, False),
        ("round(exp(y / 4)) ~ x + (1 | line)", {"family": "poisson", "offset": "o / 9"}, True),
        ("cbind(round(y), 5) ~ x + (1 | line)", {"family": "binomial", "offset": "o"}, True),
    ],
)
def test_the_equations_have_the_fit_for_their_solution(formula, options, symmetric):
    fit = rm.fit(formula, DATA, **options)
    equations, blups = fit.equations(), fit.blups()
    solution = np.linalg.solve(equations.left, equations.right)
    np.testing.assert_allclose(solution[2:], blups["estimate"], atol=0.03 * (fit.sigma == 1) + 1e-8)
    if symmetric:
        errors = fit.sigma**2 * np.linalg.inv(equations.left).diagonal()[2:]
        np.testing.assert_allclose(blups["pev"], errors, rtol=1e-7)
    elif symmetric is False:
        assert "no inverse" in equations.notes[0]


def test_large_equations_are_refused():
    data = {"y": np.random.default_rng(0).normal(size=4200), "g": np.arange(4200) // 2}
    with pytest.raises(rm.R2MixedError, match="Too many equations"):
        rm.fit("y ~ (1 | g)", data).equations()


@pytest.mark.parametrize(
    ("full", "reduced", "term", "df", "options"),
    [
        ("(Days | Subject)", "(1 | Subject)", "Days | Subject", 2, {}),
        ("(Days || Subject)", "(1 | Subject)", "Days | Subject", 1, {"reml": False}),
        ("(1 | Subject)", "1", "(Intercept) | Subject", 1, {}),
    ],
)
def test_tests_of_random_terms(full, reduced, term, df, options):
    one, two = (rm.fit(f"Reaction ~ Days + {f}", "sleepstudy", **options) for f in (full, reduced))
    statistic = 2 * (one.loglik - two.loglik)
    expected = (chi2.sf(statistic, df) + (chi2.sf(statistic, 1) if df == 2 else 0)) / 2
    row = one.test_random().terms.loc[term]
    assert (row["statistic"], row["df"]) == (pytest.approx(statistic), df)
    assert row["p_value"] == pytest.approx(expected, rel=1e-6, abs=0)


def test_predictions_and_equations_of_a_negative_binomial():
    data = rm.load_dataset("grouseticks")
    fit = rm.fit("TICKS ~ cHEIGHT + (1 | BROOD)", data, family="negative_binomial")
    blups, mu = fit.blups(), fit.fitted.to_numpy()
    z = data["BROOD"].astype(str).to_numpy()[:, None] == blups["level"].astype(str).to_numpy()
    columns = np.column_stack([np.ones(len(data)), data["cHEIGHT"], z])
    left = columns.T / (1 / mu + 1 / fit.size) @ columns
    left[2:, 2:] += np.eye(len(blups)) / fit.varcorr["vcov"].iloc[0]
    np.testing.assert_allclose(blups["pev"], np.linalg.inv(left).diagonal()[2:], rtol=1e-8)
    equations = fit.equations()
    np.testing.assert_allclose(equations.left, left, atol=1e-8)


def test_json_keeps_equations_whose_names_repeat():
    fit = rm.fit("y ~ right + (1 | block)", DATA.assign(right=DATA["x"]))
    equations = fit.equations()
    rows = json.loads(equations.to_json())["rows"]
    assert [row["right"] for row in rows] == list(equations.left["right"])
    assert [row["right.1"] for row in rows] == list(equations.right)
