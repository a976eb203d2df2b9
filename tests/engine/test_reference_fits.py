"""The native Gaussian fit against lme4's recorded fits."""

import numpy as np
import pytest

from tests.support.cases import GAUSSIAN, fit_case, load_case


@pytest.mark.parametrize("name", GAUSSIAN)
def test_fit_is_lme4s(name):
    expected, fit = load_case(name)["fit"], fit_case(name)
    assert fit.converged
    assert fit.singular == expected["singular"]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-6)
    assert fit.sigma == pytest.approx(expected["sigma"], rel=1e-5)
    assert list(fit.beta.index) == list(expected["beta"])
    se = np.array(list(expected["se"].values()))
    assert fit.se.to_numpy() == pytest.approx(se, rel=1e-4)
    assert np.abs((fit.beta.to_numpy() - list(expected["beta"].values())) / se).max() < 1e-4


@pytest.mark.parametrize("name", GAUSSIAN)
def test_variance_components_are_lme4s(name):
    expected, rows = load_case(name)["fit"], []
    for term in expected["varcorr"]:
        names, cov = term["terms"], np.array(term["cov"])
        rows += [(term["group"], column, "", cov[j, j]) for j, column in enumerate(names)]
        pairs = zip(*np.triu_indices(len(names), 1), strict=True)
        rows += [(term["group"], names[i], names[j], cov[i, j]) for i, j in pairs]
    rows.append(("Residual", "", "", expected["sigma"] ** 2))
    found = fit_case(name).varcorr
    labels = found[["group", "var1", "var2"]].fillna("").to_numpy().tolist()
    assert labels == [list(row[:3]) for row in rows]
    assert found["vcov"].tolist() == pytest.approx([row[3] for row in rows], rel=1e-4, abs=1e-10)
