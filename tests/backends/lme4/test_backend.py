"""The two backends against one another, and lme4's against its recorded fits."""

import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

import r2mixed as rm
from benchmarks.awkward import awkward_model
from r2mixed.analyses.crosschecking.fits import check_estimates
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from r2mixed.backends.lme4.backend import Lme4Backend
from r2mixed.families import resolve_family
from r2mixed.formula import build_design
from r2mixed.importers.lme4.from_formula import differences
from tests.support.awkward_table import awkward_table
from tests.support.cases import GAUSSIAN, ROOT, case_data, fit_case, load_case

pytestmark = pytest.mark.live_r
TABLE = awkward_table()
BINOMIAL, POISSON = {"family": "binomial"}, {"family": "poisson"}
GRID = [
    ("y ~ cat * x + (1 | g)", {}),
    ("y ~ ord + flag:x + (1 | huge)", {"reml": False}),
    ("y ~ int + float + text + (z | g)", {}),
    ("y ~ 0 + flag + s + (z || g)", {}),
    ("y ~ scale(float) + poly(x, 2) + factor(ord) + (1 | g) + (1 | s)", {}),
    ("y ~ x + twice + I(x^2) + (1 | s) + (1 | g/flag)", {}),
    ("y ~ `my var` * `größe (cm)` + `if` + T + `a + b` + (1 | `the group`)", {}),
    ('log(y + 9) ~ ns(x, df = 3) + I(text == "NA") + (1 | g:cat)', {"weights": "w"}),
    ("y ~ x + offset(z) + (0 + z | g)", {"offset": "log(w)", "weights": "int"}),
    ("y ~ (1 | g) - 1", {}),
    ("y ~ x + cat", {"weights": "w", "offset": "z"}),
    ("y ~ x", {"reml": False}),
    ("outcome ~ x + cat + (1 | g)", BINOMIAL | {"link": "probit"}),
    ("flag ~ x", BINOMIAL),
    ("cbind(hits, trials - hits) ~ float + (1 | g)", BINOMIAL | {"weights": "int"}),
    (
        "hits / trials ~ x + (1 | g) + (1 | row)",
        BINOMIAL | {"weights": "trials", "link": "cloglog"},
    ),
    ("count ~ x + offset(log(w)) + (z | g)", POISSON),
    ("count ~ text + (1 | g)", POISSON | {"link": "sqrt"}),
    ("spread ~ x + (1 | g)", {"family": "negative_binomial", "offset": "log(w)"}),
    ("spread ~ x", {"family": "negative_binomial"}),
    ("even ~ x", {"family": "negative_binomial"}),
    ("even ~ 1 + (1 | g)", {"family": "negative_binomial"}),
]


def disagreements(ours, theirs):
    return [check for check in check_estimates(ours, theirs, "") if check.verdict != "agrees"]


@pytest.mark.parametrize(("formula", "options"), GRID)
def test_matrices_names_and_estimates_agree(formula, options):
    ours, theirs = (rm.fit(formula, TABLE, backend=b, **options) for b in ("native", "lme4"))
    mine, other = ours._fits.design, theirs._fits.design
    assert not [note for note in theirs.notes if "R " in note]
    assert differences(mine, other) == []
    assert (other.fixed.columns, other.fixed.aliased) == (mine.fixed.columns, mine.fixed.aliased)
    assert other.fixed.terms == mine.fixed.terms
    assert other.fixed.recode is not None
    assert [term.labels for term in other.random] == [term.labels for term in mine.random]
    assert theirs.converged
    assert disagreements(ours._fits, theirs._fits) == []
    assert theirs.se.tolist() == pytest.approx(ours.se.tolist(), rel=2e-3)
    assert theirs.fitted.to_dict() == pytest.approx(ours.fitted.to_dict(), abs=1e-3)
    assert theirs._fits.estimates.penalty == pytest.approx(ours._fits.estimates.penalty, abs=2e-3)


def test_r_finds_the_same_rows_and_levels_by_itself():
    from rpy2 import robjects
    from rpy2.robjects import pandas2ri

    table = TABLE[["y", "x", "g", "cat"]].assign(float=TABLE["float"].astype(float))
    formula = "y ~ x + scale(float) + (1 | g/cat)"
    with (robjects.default_converter + pandas2ri.converter).context():
        frame = robjects.conversion.get_conversion().py2rpy(table)
    live = robjects.r(f"function(d) lme4::lmer({formula}, d)")(frame)
    ours, theirs = rm.fit(formula, table), as_fit(live)
    assert theirs.fitted.index.equals(ours.fitted.index)
    assert theirs.ranef["cat:g"].index.tolist() == ours.ranef["cat:g"].index.tolist()
    assert differences(ours._fits.design, theirs._fits.design) == []


def test_live_models_of_each_class():
    from rpy2 import robjects

    sleep = "(Reaction ~ Days + (Days | Subject), lme4::sleepstudy)"
    herds = "(cbind(incidence, size - incidence) ~ period + (1 | herd), lme4::cbpp, binomial)"
    calls = {f"lme4::lmer{sleep}": "sleepstudy_corr", f"lmerTest::lmer{sleep}": "sleepstudy_corr"}
    for call, case in (calls | {f"lme4::glmer{herds}": "cbpp_logit"}).items():
        expected = load_case(case)["measures"]["nakagawa_conditional"]
        table = rm.compare(robjects.r(call), measures="core")
        assert table["nakagawa_conditional"] == pytest.approx(expected, abs=2e-4)
    with pytest.raises(rm.R2MixedError, match="class loess as a model"):
        rm.compare(robjects.r("loess(dist ~ speed, cars)"))


@pytest.mark.parametrize("case", [*GAUSSIAN[1:3], *GAUSSIAN[7:-1], "cbpp_logit", "cbpp_probit"])
def test_recorded_cases(case):
    expected, fit = load_case(case), fit_case(case, "lme4")
    assert fit.backend == "lme4"
    assert fit.loglik == pytest.approx(expected["fit"]["loglik"], abs=1e-6)
    assert fit.se.to_dict() == pytest.approx(expected["fit"]["se"], rel=1e-4)
    table = rm.compare(fit, measures=list(expected["measures"]))
    found = {key: table[key] for key in expected["measures"]}
    assert found == pytest.approx(expected["measures"], abs=1e-5)
    assert all(fits.backend == Lme4Backend() for _, fits in fit._fits.related.values())


def test_partitions_and_bootstrap_match_the_native_ones():
    fits = [
        rm.fit("y ~ cat * x + (1 | g)", TABLE, weights="w", backend=b) for b in ("native", "lme4")
    ]
    fits[1] = pickle.loads(pickle.dumps(fits[1]))
    for analyse in (rm.decompose, lambda fit, **o: rm.part_r2(fit, ["x", "cat:x"], **o)):
        ours, theirs = (analyse(fit, n_boot=5, seed=3).terms for fit in fits)
        columns = ["estimate", "lower", "upper"]
        assert theirs[columns].to_numpy() == pytest.approx(ours[columns].to_numpy(), abs=1e-5)


def test_terms_out_of_lme4s_order_keep_their_place():
    fits = rm.fit("y ~ x + (z | g) + (1 | s)", TABLE)._fits
    design = replace(fits.design, random=fits.design.random[::-1])
    estimates = Lme4Backend().estimate(design, fits.y, True)
    for ours, theirs in zip(fits.estimates.effects[::-1], estimates.effects, strict=True):
        assert theirs == pytest.approx(ours, abs=1e-5)


def test_a_response_on_which_r_stops_fails_alone():
    design = build_design("count ~ x + (1 | g)", TABLE, family=resolve_family("poisson", "log"))
    estimates = Lme4Backend().estimate(design, np.array([np.zeros(design.n), design.y]), False)
    assert estimates.converged.tolist() == [False, True]
    assert np.isnan(estimates.loglik).tolist() == [True, False]


def test_warnings_become_notes(capfd):
    fit = rm.fit("y ~ I(x * 1e7) + (1 | g)", TABLE, backend="lme4")
    assert [note[:48] for note in fit.notes] == ["lme4 warned: Some predictor variables are on ver"]
    assert capfd.readouterr() == ("", "")


def test_a_formula_that_lme4_refuses_is_fitted_from_our_matrices():
    fit = rm.fit("y ~ x + (1 | factor(g))", TABLE, backend="lme4")
    assert fit.loglik == pytest.approx(rm.fit("y ~ x + (1 | g)", TABLE).loglik, abs=1e-6)
    assert list(fit.ranef) == ["factor(g)"]


def test_a_weighted_negative_binomial_is_refused_because_lme4s_likelihood_is_wrong():
    from rpy2 import robjects

    with pytest.raises(rm.R2MixedError, match="weights only one term"):
        rm.crosscheck("spread ~ x + (1 | g)", TABLE, family="negative_binomial", weights="trials")
    fit = robjects.r("""function(copies, weight) {
        d <- lme4::grouseticks[rep(1:403, copies), ]
        d$w <- weight
        lme4::glmer(TICKS ~ (1 | LOCATION), d, MASS::negative.binomial(1), weights = w) }""")
    weighted, repeated = fit(1, 2), fit(2, 1)
    assert abs(robjects.r["logLik"](weighted)[0] - robjects.r["logLik"](repeated)[0]) > 100
    with pytest.raises(rm.R2MixedError, match="weights only one term"):
        rm.compare(weighted)


def test_glmer_keeps_a_tight_tolerance_on_a_hard_negative_binomial():
    formula = "TICKS ~ factor(YEAR) + scale(HEIGHT) + (1 | BROOD)"
    ours = rm.fit(formula, "grouseticks", family="negative_binomial")._fits
    held = replace(ours.design, family=replace(ours.design.family, size=ours.extra("size")))
    theirs = Lme4Backend().estimate(held, ours.y, False)
    assert theirs.notes == ()
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-5)


@pytest.mark.parametrize("seed", [9, 23])
def test_badly_scaled_columns_reach_the_optimum_in_few_evaluations(seed):
    model = awkward_model(seed)
    ours, theirs = (
        rm.fit(model.formula, model.data, backend=backend, **model.options)
        for backend in ("native", "lme4")
    )
    assert theirs.loglik == pytest.approx(ours.loglik, abs=1e-6)
    np.testing.assert_allclose(theirs.beta, ours.beta, rtol=1e-3)
    assert theirs._fits.estimates.steps[0] < 2000


def test_known_variances_are_refused():
    with pytest.raises(rm.R2MixedError, match="lme4 cannot fit known"):
        rm.fit("y ~ x + (1 | g)", TABLE, variances={"g": 1, "Residual": 1}, backend="lme4")
    with pytest.raises(rm.R2MixedError, match="lme4 cannot fit known"):
        rm.fit("y ~ x + (1 | g)", TABLE, cov=TABLE, backend="lme4")


def test_threads_and_the_users_session_are_left_alone():
    code = """
import os, sys
os.environ.pop("LD_LIBRARY_PATH", None)
from concurrent.futures import ThreadPoolExecutor
import r2mixed as rm
def fit(_): return rm.fit("angle ~ recipe + log(temp) + (1 | replicate)", "cake", backend="lme4")
with ThreadPoolExecutor(3) as pool:
    fits = list(pool.map(fit, range(4)))
assert "rpy2.robjects" not in sys.modules
from rpy2 import robjects
converter = robjects.conversion.get_conversion()
robjects.r('log <- sqrt; options(contrasts = c("contr.sum", "contr.poly"))')
fits.append(fit(0))
assert robjects.conversion.get_conversion() is converter
state = robjects.r('c(ls(all.names = TRUE), getOption("contrasts")[1])')
assert list(state) == ["log", "contr.sum"]
assert "LD_LIBRARY_PATH" not in os.environ
print(len({tuple(fit.beta.round(8)) for fit in fits}), list(fits[-1].beta.index)[1])
"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("1 recipeB\n", "")


def test_worker_processes_start_their_own_r():
    fit = rm.fit("Reaction ~ Days + (1 | Subject)", case_data("sleepstudy_corr"), backend="lme4")
    options = {"measures": ["icc_adjusted"], "n_boot": 6, "seed": 1}
    assert rm.compare(fit, n_jobs=2, **options).draws.equals(rm.compare(fit, **options).draws)
