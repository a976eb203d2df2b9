"""AIC and BIC, and the measures of McFadden, Tjur and Jaeger et al., against R."""

import json

import numpy as np
import pytest

import r2mixed as rm
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from tests.support.cases import ROOT, fit_case
from tests.support.further import peer, values
from tests.support.generalised import awkward_model

RECORDED = json.loads((ROOT / "data/generalised/further.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", RECORDED["cases"])
def test_recorded_fits(name):
    case = RECORDED["cases"][name]
    fit = rm.fit(case["formula"], rm.load_dataset(case["data"]), **case["options"])
    assert [fit.aic, fit.bic] == pytest.approx([case["aic"], case["bic"]], abs=1e-3)
    expected = case["values"] or {}
    assert values(fit, expected) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", RECORDED["saved"])
def test_criteria_of_saved_models(name):
    fit = as_fit(ROOT / f"data/models/{name}.rds")
    assert [fit.aic, fit.bic] == pytest.approx(RECORDED["saved"][name])


def test_jaeger_beta_is_r2glmms():
    expected = {"jaeger_beta": peer("contraception", "r2glmm")["sgv/Model/Rsq"]}
    assert values(fit_case("contraception"), expected) == pytest.approx(expected, abs=1e-5)


def test_tjur_does_not_depend_on_how_trials_are_grouped():
    herds, keys = rm.load_dataset("cbpp"), ["tjur_marginal", "tjur_conditional"]
    animals = herds.loc[herds.index.repeat(herds["size"])]
    animals = animals.assign(ill=animals.groupby(level=0).cumcount() < animals["incidence"])
    single = rm.fit("ill ~ period + (1 | herd)", animals.reset_index(), family="binomial")
    assert values(single, keys) == pytest.approx(values(fit_case("cbpp_logit"), keys), abs=1e-6)


def test_jaeger_beta_without_random_terms():
    herds = rm.load_dataset("cbpp")
    fit = rm.fit("incidence ~ period", herds, family="poisson")
    mean = fit.fitted.to_numpy()
    dispersion = (fit.residuals**2 / mean).sum() / (len(herds) - 4)
    explained = np.log(mean).var(ddof=1) / np.exp(np.log(dispersion / mean).mean())
    expected = {"jaeger_beta": explained / (1 + explained)}
    assert values(fit, expected) == pytest.approx(expected, abs=1e-6)


def test_jaeger_beta_says_why_not():
    row = rm.compare(fit_case("grouseticks"), measures="jaeger_beta").to_frame().iloc[0]
    assert "observation-level effect" in row["note"]


@pytest.mark.parametrize("seed", [71, 117])
def test_the_working_fit_converges_where_its_first_step_overshoots(seed):
    model = awkward_model(seed)
    fit = rm.fit(model.formula, model.data, family=model.family, link=model.link)
    assert 0 < values(fit, ["jaeger_beta"])["jaeger_beta"] < 1
