"""statsmodels results, against statsmodels itself and against lme4's recorded fits."""

import numpy as np
import pytest

import r2mixed as rm
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from tests.support.cases import case_data, load_case

mixed = pytest.importorskip("statsmodels.regression.mixed_linear_model")
penalties = pytest.importorskip("statsmodels.base._penalties")
pytestmark = pytest.mark.filterwarnings("ignore")
KEYS = ("nakagawa_marginal", "nakagawa_conditional", "schreck_fixed", "xu_r2", "r2_lr", "r2_w")
TIGHT = {"method": "bfgs", "gtol": 1e-6}


def model(case, formula, **options):
    table = case_data(case).assign(everyone=1)
    return mixed.MixedLM.from_formula(formula, table, **options)


def sleep(**options):
    return model("sleepstudy_corr", "Reaction ~ Days", groups="Subject", **options)


def pattern(cov_re):
    return mixed.MixedLMParams.from_components(np.ones(2), np.array(cov_re, dtype=float))


def crossed():
    components = {"plate": "0 + C(plate)", "sample": "0 + C(sample)"}
    return model("penicillin", "diameter ~ 1", groups="everyone", vc_formula=components)


def nested():
    options = {"re_formula": "1", "vc_formula": {"cask": "0 + C(cask)"}}
    return model("pastes", "strength ~ 1", groups="batch", **options)


def growth():
    return model("orthodont_slope", "distance ~ age * Sex", groups="Subject", re_formula="age")


RESULTS = [
    ("sleepstudy_intercept", lambda: sleep().fit(**TIGHT)),
    ("sleepstudy_corr", lambda: sleep(re_formula="Days").fit(**TIGHT)),
    ("sleepstudy_corr_ml", lambda: sleep(re_formula="Days").fit(reml=False, **TIGHT)),
    ("sleepstudy_uncorr", lambda: sleep(re_formula="Days").fit(free=pattern(np.eye(2)), **TIGHT)),
    ("sleepstudy_uncorr", lambda: sleep(re_formula="1", vc_formula={"Days": "0 + Days"}).fit()),
    ("penicillin", lambda: crossed().fit()),
    ("pastes", lambda: nested().fit(**TIGHT)),
]


@pytest.mark.parametrize(("case", "make"), RESULTS)
def test_estimates_are_its_own_and_measures_are_lme4s(case, make):
    results, expected = make(), load_case(case)
    fit = as_fit(results)
    assert fit.beta.tolist() == list(results.fe_params)
    assert fit.sigma**2 == pytest.approx(results.scale, rel=1e-12)
    assert fit.loglik == pytest.approx(results.llf, abs=1e-8)
    assert fit.fitted.tolist() == pytest.approx(list(results.fittedvalues), rel=1e-8)
    assert fit.se.to_dict() == pytest.approx(expected["fit"]["se"], rel=1e-3)
    assert fit.notes == []
    table = rm.compare(results)
    for key in KEYS:
        assert table[key] == pytest.approx(expected["measures"][key], abs=1e-4), key
    shares = rm.decompose(results).terms["estimate"].to_dict()
    assert shares == pytest.approx(expected["decomposition"], abs=1e-4)


def test_terms_come_from_its_formula():
    fit = as_fit(growth().fit(method="nm", maxiter=2000))
    terms = {term.label: (term.factors, term.columns) for term in fit._fits.design.fixed.terms}
    assert terms == {"Sex": (("Sex",), (1,)), "age": ((), (2,)), "age:Sex": (("Sex",), (3,))}
    assert fit.formula == "distance ~ age * Sex + (1 + age | Subject)"
    assert any("not coded afresh" in note for note in fit.notes)
    expected = load_case("orthodont_slope")["peers"]["partR2 0.9.2::partR2"]["marginal/R2/age:Sex"]
    found = rm.part_r2(fit, ["age:Sex"]).terms.loc["age:Sex", "estimate"]
    assert found == pytest.approx(expected, abs=1e-4)


def test_sparse_components():
    options = {"re_formula": "1", "vc_formula": {"cask": "0 + C(cask)"}, "use_sparse": True}
    results = model("pastes", "strength ~ 1", groups="batch", **options).fit(**TIGHT)
    assert as_fit(results).loglik == pytest.approx(load_case("pastes")["fit"]["loglik"], abs=1e-6)


def test_plain_arrays():
    table = case_data("sleepstudy_intercept")
    x = np.column_stack([np.ones(180), table["Days"]])
    results = mixed.MixedLM(table["Reaction"].to_numpy(), x, table["Subject"].to_numpy()).fit()
    assert list(rm.decompose(results).terms.index) == ["x1", "(Intercept) | Group", "Residual"]
    expected = load_case("sleepstudy_intercept")["measures"]["nakagawa_conditional"]
    assert rm.compare(results)["nakagawa_conditional"] == pytest.approx(expected, abs=1e-4)


def test_a_later_fit_of_the_same_model_changes_nothing():
    shared = sleep()
    restricted = shared.fit(**TIGHT)
    shared.fit(reml=False)
    expected = load_case("sleepstudy_intercept")["fit"]["loglik"]
    assert as_fit(restricted).loglik == pytest.approx(expected, abs=1e-6)


def test_a_poor_optimum_is_kept_and_noted():
    results = sleep(re_formula="Days").fit(method="bfgs", maxiter=1)
    fit = as_fit(results)
    assert fit.loglik == pytest.approx(results.llf)
    assert not fit.converged
    assert any("A native refit finds a better optimum" in note for note in fit.notes)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (sleep, r"Call its fit\(\) method first"),
        (lambda: sleep(re_formula="Days").fit(free=pattern([[1, 0], [0, 0]])), "`free` pattern"),
        (lambda: sleep(vc_formula={"both": "1 + Days"}).fit(), "share one variance"),
        (lambda: sleep().fit(fe_pen=penalties.L2(np.full(2, 1e-6))), "penalised"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(rm.R2MixedError, match=message):
        as_fit(make())
