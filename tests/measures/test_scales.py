"""The response-scale measures against simulation, and those per trial against expanded data."""

import numpy as np
import pytest

import r2mixed as rm
from tests.analyses.test_every_kind import DATA

RESPONSE = ["response_marginal", "response_conditional", "icc_response"]
PER_ROW = ["nakagawa_marginal", "nakagawa_conditional", "icc_adjusted"]
PER_TRIAL = [f"{key}_trial" for key in PER_ROW]


def values(fit, keys):
    table = rm.compare(fit, measures=keys)
    return [table[key] for key in keys]


@pytest.mark.parametrize(
    ("formula", "family", "link"),
    [
        ("cbind(hits, t + 6 - hits) ~ x + (x | g)", "binomial", "cloglog"),
        ("I(hits > 3) ~ x + (1 | g) + (1 | h)", "binomial", "logit"),
        ("count ~ x + offset(log(w)) + (1 | g) + (1 | row)", "poisson", "log"),
        ("count ~ x + (x | g)", "poisson", "sqrt"),
        ("count ~ x + (1 | g)", "negative_binomial", "log"),
    ],
)
def test_response_scale_against_pairs_of_simulated_rows(formula, family, link):
    fit = rm.fit(formula, DATA.assign(row=range(len(DATA))), family=family, link=link)
    fits, rng, size = fit._fits, np.random.default_rng(2), 5000
    design = fits.design
    eta = np.zeros((2, size, fits.n)) + fits.fixed_part
    eta += np.log(DATA["w"].mean()) * ("offset" in formula)
    for term, root in zip(design.random, fits.estimates.roots, strict=True):
        shape = (2 if term.group == "row" else 1, size, fits.n, len(term.columns))
        eta += (rng.normal(size=shape) @ root[0].T * term.values).sum(axis=-1)
    y = design.family.draw(rng, design.family.mean(eta), design.trials, fits.estimates.extra)
    means = y.mean(axis=(0, 1))
    fixed, rest, shared = means.var(ddof=1), ((y - means) ** 2).mean(), (y - means).prod(0).mean()
    expected = fixed / (fixed + rest), (fixed + shared) / (fixed + rest), shared / rest
    assert values(fit, RESPONSE) == pytest.approx(expected, abs=0.005)


def test_a_linear_model_gives_nakagawas():
    fit = rm.fit("y ~ x + (x | g)", DATA, weights="w")
    assert values(fit, RESPONSE) == pytest.approx(values(fit, PER_ROW))


def test_per_trial_is_the_default_on_a_row_for_each_trial():
    data = DATA.assign(m=6 + DATA["t"] % 4)
    long = data.loc[data.index.repeat(data["m"])]
    long = long.assign(hit=long.groupby(level=0).cumcount() < long["hits"]).reset_index()
    grouped = rm.fit("cbind(hits, m - hits) ~ x + (x | g)", data, family="binomial")
    single = rm.fit("hit ~ x + (x | g)", long, family="binomial")
    assert values(grouped, PER_TRIAL) == pytest.approx(values(single, PER_ROW), abs=1e-5)
    lead = str(rm.compare(grouped, measures="core")).partition("should report")[2]
    assert lead.count(", per row") == lead.count(", per trial") == 3
    assert "per trial" not in str(rm.compare(single, measures="core")).partition("should report")[2]
