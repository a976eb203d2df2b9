"""Saved lme, gls, lm and glm models, against what R says of each."""

import json
import subprocess
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.fitting import from_elsewhere
from r2mixed.command import main
from r2mixed.engine import estimate
from r2mixed.families import LINEAR
from r2mixed.formula import build_design
from r2mixed.reading.r.frames import as_table
from r2mixed.reading.r.objects import RObject
from r2mixed.reading.r.serialised import unserialise
from r2mixed.reading.sources import unpack
from tests.support.cases import ROOT
from tests.support.dense import Dense

KEPT = ROOT / "data" / "models"
EXPECTED = json.loads((KEPT / "nlme.json").read_text(encoding="utf-8"))
MODELS = unserialise(unpack((KEPT / "nlme.rds").read_bytes()))
TABLE = as_table(MODELS["d"])


def changed(model, **parts):
    items = [parts.get(name, item) for name, item in zip(model.names, model.items, strict=True)]
    return replace(model, value=items)


def check(fit, name, model, expected):
    assert list(fit.beta.index) == list(expected["beta"])
    # Iterative fits in R stop earlier, and a variance that follows the mean lags by one round.
    loose = "glm" in model.classes or name.startswith("mean")
    assert (
        (fit.beta - pd.Series(expected["beta"])).abs() < (1e-3 if loose else 1e-7) * fit.se
    ).all()
    assert len(expected["fitted"]) == 4
    for label, value in expected["fitted"].items():
        if not (name in ("lm", "trials") and label not in map(str, fit.fitted.index)):  # no weight
            found = fit.fitted.rename(index=str)[label]
            assert found == pytest.approx(value, rel=1e-4 if loose else 1e-8)
    assert fit.aic + 2 * fit.loglik == pytest.approx(2 * expected["df"])
    if name not in ("sigma", "sigma_ml", "glm_gaussian", "gamma"):
        assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    if fit.family == "gaussian":
        assert fit.sigma == pytest.approx(expected["sigma"], rel=1e-5)
        # Only gls scales its errors up under ML.
        share = 1 - len(fit.beta) / fit.nobs if name == "arma" else 1
        np.testing.assert_allclose(fit.se, np.array(expected["se"]) * share**0.5, rtol=1e-5)
    own = fit.varcorr.query("var2.isna() and group != 'Residual'")["vcov"].to_numpy()
    assert len(own) >= bool(expected["variances"])
    for values, wanted in [
        (own, expected["variances"]),
        (fit.residual_parameters["estimate"], expected["residual"]),
    ]:
        assert all(np.isclose(values, value, rtol=1e-5, atol=1e-12).any() for value in wanted)
    assert not any("coefficients differ" in note for note in fit.notes)


@pytest.fixture
def no_refit(monkeypatch):
    monkeypatch.setattr(from_elsewhere, "_challenged", lambda design, estimates, *_: estimates)


def refusal(*arguments):
    with pytest.raises(rm.R2MixedError) as caught:
        rm.read_model(*arguments)
    return str(caught.value)


@pytest.mark.parametrize("name", EXPECTED)
def test_model_is_read_as_r_has_it(name, no_refit):
    check(rm.read_model(MODELS[name], TABLE), name, MODELS[name], EXPECTED[name])


@pytest.mark.parametrize(
    ("name", "formula", "residual"),
    [
        ("nested", "y ~ x + diag(z | g) + (1 | k:g)", None),
        ("three_levels", "y ~ x + (1 | g/k/t)", None),
        ("crossed", "y ~ x + (1 | factor(g)) + (1 | s)", None),
        ("held", "y ~ x + (1 | g)", "corAR1(value = 0.4, form = ~ time | g, fixed = TRUE)"),
        ("some_held", "y ~ x", 'form = ~ 1 | f, fixed = c("a" = 1.5)'),
        ("sigma_errors", "y ~ x", "corAR1(form = ~ time | g) + varPower(form = ~ x)"),
        ("sigma_both", "y ~ x + (1 | g)", "varIdent(form = ~ 1 | k)"),
    ],
)
def test_what_it_prints_fits_the_same_model_natively(name, formula, residual, no_refit):
    saved = rm.read_model(MODELS[name], TABLE)
    design = saved._fits.design
    text = design.residual and design.residual.text
    assert saved.formula == formula
    assert text == residual or residual in text
    own = rm.fit(formula, TABLE, reml=saved.reml, residual=text, variances=design.variances)
    assert own.loglik == pytest.approx(saved.loglik, abs=1e-5)
    ours, theirs = (rm.compare(fit, measures="core").to_frame()["estimate"] for fit in (own, saved))
    np.testing.assert_allclose(theirs, ours, atol=1e-4)
    np.testing.assert_allclose(saved.predict(TABLE[:9]), own.predict(TABLE[:9]), atol=1e-3)


@pytest.mark.parametrize("name", ["sigma", "sigma_ml"])
def test_fixed_sigma_gets_its_true_likelihood(name):
    fit = rm.read_model(MODELS[name], TABLE)
    assert fit.loglik == pytest.approx(Dense.at(fit).loglik(fit.reml), abs=1e-8)
    assert f"lme's criterion ({EXPECTED[name]['loglik']:.3f}) is not the" in " ".join(fit.notes)


def test_degrees_of_freedom_under_a_fixed_sigma():
    """Satterthwaite's, from differences of the dense likelihood in the two free parameters."""
    options = {"residual": "varPower(form = ~ x)", "variances": {"Residual": 0.3}}
    fit = rm.fit("y ~ x + (1 | g)", TABLE, **options)
    y, x, g = (TABLE[name].to_numpy(float) for name in "yxg")
    columns = np.column_stack([x**0, x])

    def at(point):
        v = point[0] * (g == g[:, None]) + np.diag(0.3 * x ** (2 * point[1]))
        solved = np.linalg.solve(v, columns)
        phi = np.linalg.inv(columns.T @ solved)
        left = y - columns @ phi @ solved.T @ y
        logdet = np.linalg.slogdet(v)[1] - np.linalg.slogdet(phi)[1]
        return np.append(logdet + left @ np.linalg.solve(v, left), phi.diagonal())

    def slopes(function, point):
        return np.array([function(point + h) - function(point - h) for h in np.eye(2) / 1e4]) * 5e3

    best = np.array([fit.varcorr["vcov"][0], fit.residual_parameters["estimate"][0]])
    first, hessian = slopes(at, best), slopes(lambda point: slopes(at, point)[:, 0], best)
    assert np.abs(first[:, 0]).max() < 1e-4
    expected = at(best)[1:] ** 2 / (first[:, 1:] * np.linalg.solve(hessian, first[:, 1:])).sum(0)
    np.testing.assert_allclose(fit.coefficients()["df"], expected, rtol=1e-4)


@pytest.mark.parametrize("name", ["gaps", "lm_bare", "exchangeable", "ratio", "proportion"])
@pytest.mark.parametrize("rows", ["all", "used", "others first"])
def test_a_text_file_serves_as_the_table(name, rows, tmp_path, no_refit):
    table = TABLE
    if rows == "used":
        table = TABLE.iloc[rm.read_model(MODELS[name], TABLE).fitted.index - 1]
    elif rows == "others first":
        left_out = {"gaps": "s == 'B'", "lm_bare": "gappy.isna()", "ratio": "g > 4"}
        table = pd.concat([TABLE.query(left_out.get(name, "g < 0")), TABLE])
    table.to_csv(tmp_path / "d.csv", index=False)
    check(rm.read_model(MODELS[name], tmp_path / "d.csv"), name, MODELS[name], EXPECTED[name])


def test_an_order_of_levels_that_the_text_lost_is_noted():
    fit = rm.read_model(MODELS["plain"], TABLE.astype({"rank": str}))
    assert fit.loglik == pytest.approx(EXPECTED["plain"]["loglik"], abs=1e-8)
    assert "the coefficients differ from R's" in " ".join(fit.notes)


def test_a_model_without_its_data_says_so():
    assert "This gls model does not hold its data (d). Give the table" in refusal(MODELS["gaps"])
    assert "This lme model does not hold its data" in refusal(MODELS["nested"])
    assert "This lm model does not hold its data" in refusal(MODELS["lm_bare"])


def test_a_model_with_its_data_ignores_another_table(no_refit):
    fit = rm.read_model(MODELS["own_data"], "sleepstudy")
    assert fit.loglik == pytest.approx(EXPECTED["own_data"]["loglik"], abs=1e-8)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (TABLE[:-1], "not the table to which the model was fitted"),
        (TABLE.sort_values("x", ignore_index=True), "not the table to which the model was fitted"),
        (TABLE.drop(columns="time"), "time"),
        *[
            (TABLE.assign(**{column: TABLE[column].mask(TABLE.index == 7, value)}), "is not used")
            for column, value in [("x", 5.0), ("time", 12), ("g", 13)]
        ],
    ],
)
def test_another_table_is_refused(table, message):
    assert message in refusal(MODELS["held"], table)


@pytest.mark.parametrize(
    ("name", "part"),
    [("own_data", "logLik"), ("lm", "residuals"), ("counts", "aic"), ("gamma", "deviance")],
)
def test_a_likelihood_that_does_not_come_back_is_refused(name, part):
    off = RObject("double", MODELS[name][part].numbers * 1.001)
    assert "so it is not used" in refusal(changed(MODELS[name], **{part: off}))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nlme", "class nlme as a model: no measure is defined for a nonlinear"),
        ("gnls", "class gnls as a model: no measure is defined for a nonlinear"),
        ("glmmPQL", "class glmmPQL as a model: penalised quasi-likelihood"),
        ("varConstProp", "residuals of the class varConstProp"),
        ("own_function", "squared"),
        ("rlm", "class rlm"),
        ("mlm", "class mlm"),
        ("quasi", "quasipoisson family"),
        ("given_size", "has a given size"),
    ],
)
def test_other_models_are_refused_with_the_reason(name, message):
    assert message in refusal(MODELS[name], TABLE)


def test_lm_and_glm_stand_beside_mixed_models():
    counts = rm.fit("count ~ x + s + (1 | g)", TABLE, family="poisson", offset="log(w)")
    for plain, mixed in [("counts", counts), ("aov", KEPT / "serial.rds")]:
        found = rm.compare({"a": MODELS[plain], "b": mixed}, measures="r2_lr", n_boot=2, seed=1)
        assert found.differences["estimate"].abs().item() == pytest.approx(
            abs(found["r2_lr", "a"] - found["r2_lr", "b"])
        )
    left = TABLE["y"] - TABLE.groupby(["rank", "k"], observed=True)["y"].transform("mean")
    assert found["r2_lr", "a"] == pytest.approx(1 - left.var() / TABLE["y"].var())


@pytest.mark.parametrize(
    "words",
    [
        ["compare", "d.csv", "series.rds"],
        ["compare", "series.rds", "d.csv", "--sep", ";"],
        ["compare", "d.rds", "series.rds"],
        ["compare", "series.rda"],
        ["part", "d.csv", "series.rds"],
        ["part", "series.rds", "d.rds"],
    ],
)
def test_the_command_takes_the_table_beside_the_model(words, tmp_path, capsys):
    TABLE.to_csv(tmp_path / "d.csv", index=False, sep=";")
    homes = {"csv": tmp_path, "rds": KEPT, "rda": KEPT}
    words = [str(homes[word[-3:]] / word) if "." in word else word for word in words]
    assert main([*words, "--format", "csv"]) == 0
    expected = rm.compare(rm.read_model(MODELS["gaps"], TABLE))["nakagawa_marginal"]
    assert f"{expected:.10f}"[:7] in capsys.readouterr().out


def test_the_command_asks_for_the_table(capsys):
    assert main(["compare", str(KEPT / "series.rds")]) == 2
    assert "r2mixed compare data.csv model.rds" in capsys.readouterr().err
    assert main(["icc", str(KEPT / "serial.rds"), str(KEPT / "series.rds")]) == 2
    assert "takes one model" in capsys.readouterr().err


@pytest.mark.live_r
def test_a_live_model_finds_its_table_in_the_session():
    from rpy2 import robjects

    model = robjects.r("""orthodont_rows <- as.data.frame(nlme::Orthodont)
        nlme::gls(distance ~ age, orthodont_rows[-3, ], nlme::corAR1(form = ~ 1 | Subject))""")
    try:
        assert rm.read_model(model).loglik == pytest.approx(model.rx2("logLik")[0], abs=1e-8)
    finally:
        robjects.r("rm(orthodont_rows)")
    assert "does not hold its data" in refusal(model)


@pytest.mark.live_r("nlme>=3.1.170")  # older scripts need the package SASmixed
def test_every_model_in_the_scripts_of_pinheiro_and_bates(tmp_path, no_refit):
    subprocess.run(["Rscript", KEPT / "write_book.R", tmp_path], check=True, capture_output=True)
    expected = pd.read_csv(tmp_path / "expected.csv", index_col="name")
    assert (expected["class"] == "lme").sum() >= 60
    for name, row in expected.iterrows():
        fit = rm.read_model(tmp_path / f"{name}.rda")
        assert fit.loglik == pytest.approx(row["loglik"], abs=1e-6), name
        design = fit._fits.design
        assert design.n_parameters == row["df"], name
        if row["class"] == "lme":
            if design.residual:  # so that the search does not start from nlme's estimates
                text = design.residual.text
                rest = build_design(fit.formula, design.frame, family=LINEAR, residual=text)
                design = replace(design, residual=rest.residual)
            refit = estimate(design, design.y[None], fit.reml)
            assert refit.loglik[0] > row["loglik"] - 1e-4, name
