"""Predictions against lme4's, and where it has none against the fit's own parts."""

import json
import pickle
import subprocess

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.analyses.fitting.from_elsewhere import as_fit
from tests.support.formulas import FOLDER, table

CASES = json.loads((FOLDER / "predictions.json").read_text(encoding="utf-8"))
DATA = table().eval("y = y + sin(g) + cos(g) * z\nk = k + g")
NEW = DATA.iloc[[0, 1, 2, 4, 7]].assign(x=[0.5, 4, 12, np.nan, 6]).drop(columns=["y", "k"])
NEW.loc[1, "g"] = 77


def assert_predicts(fit, case, tolerance):
    found = {
        "link": fit.predict(NEW),
        "fixed": fit.predict(NEW.drop(columns="g"), random=False),
        "response": fit.predict(NEW, scale="response"),
        "own": fit.predict(),
    }
    assert found["link"].index.equals(NEW.index)
    for name, values in found.items():
        expected = np.array(case[name], dtype=float)
        np.testing.assert_allclose(values, expected, rtol=tolerance, atol=tolerance, err_msg=name)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["formula"])
def test_predictions_are_lme4s(case):
    assert_predicts(rm.fit(case["formula"], DATA, family=case["family"]), case, 1e-4)


@pytest.mark.live_r
def test_saved_models_and_the_lme4_backend_predict_as_lme4(tmp_path):
    subprocess.run(["Rscript", FOLDER / "write_predictions.R", tmp_path], check=True)
    cases = json.loads((tmp_path / "predictions.json").read_text(encoding="utf-8"))
    for number, case in enumerate(cases, 1):
        assert_predicts(as_fit(tmp_path / f"{number}.rds"), case, 1e-6)
    assert_predicts(rm.fit(cases[0]["formula"], DATA, backend="lme4"), cases[0], 1e-4)


@pytest.mark.live_r
def test_a_saved_model_recovers_its_constants_or_says_that_it_cannot(tmp_path):
    script = """
    d <- lme4::sleepstudy
    keep <- function(name, ...) saveRDS(lme4::lmer(...), name)
    keep("held", Reaction ~ Days + I((Days - mean(Days))^2) + (1 | Subject), d)
    keep("lost", Reaction ~ I(Days - mean(Days)) + (1 | Subject), d)
    keep("unlisted", Reaction ~ gamma(Days + 1) + (1 | Subject), d)
    saveRDS(lme4::lmer(Reaction ~ Days + (1 | Subject), d, offset = sqrt(Days)), "offset")
    """
    subprocess.run(["Rscript", "-"], input=script, text=True, cwd=tmp_path, check=True)
    first = rm.load_dataset("sleepstudy").iloc[:3]
    for name in ("held", "offset"):
        fit = as_fit(tmp_path / name)
        np.testing.assert_allclose(fit.predict(first), fit.fitted.iloc[:3])
    for name, cause in {"lost": "rows that were fitted", "unlisted": "cannot call gamma"}.items():
        with pytest.raises(rm.R2MixedError, match=cause):
            as_fit(tmp_path / name).predict(first)


def test_a_pickled_fit_predicts_after_its_table_was_edited():
    data = DATA.copy()
    fit = rm.fit("y ~ scale(x) + f + (1 | g)", data, offset="z - mean(z)")
    data.loc[:, ["x", "z"]] = 0.0
    fit.predict(DATA)
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(again.predict(DATA.iloc[:5]), fit.fitted.iloc[:5])


def test_lines_without_rows_get_their_predicted_effect():
    lines = [*DATA.g.unique(), 77]
    kinship = pd.DataFrame(0.6 ** abs(np.subtract.outer(range(7), range(7))), lines, lines)
    fit = rm.fit("y ~ 1 + (1 | g)", DATA, cov={"g": kinship})
    seen = fit.ranef["g"].loc[lines[:6]].to_numpy().ravel()
    unseen = kinship.iloc[6, :6] @ np.linalg.solve(kinship.iloc[:6, :6], seen)
    assert abs(unseen) > 0.01
    found = fit.predict({"g": ["77", "78", None]}) - fit.beta.iloc[0]
    np.testing.assert_allclose(found, [unseen, 0, np.nan], atol=1e-9)


@pytest.mark.parametrize(
    ("options", "request_", "cause"),
    [
        ({"offset": DATA.z}, {"new_data": NEW}, "given as values"),
        ({}, {"new_data": NEW.drop(columns="x")}, "no column 'x'"),
        ({}, {"new_data": NEW.iloc[:0]}, "no rows"),
        ({}, {"scale": "mean"}, "'link' or 'response'"),
        ({}, {"random": "g"}, "True or False"),
    ],
)
def test_what_cannot_be_predicted_is_refused(options, request_, cause):
    with pytest.raises(rm.R2MixedError, match=cause):
        rm.fit("y ~ x + (1 | g)", DATA, **options).predict(**request_)
