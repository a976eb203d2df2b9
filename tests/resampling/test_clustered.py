"""The cluster bootstrap, against a plain loop over frames of resampled clusters."""

import dataclasses
import json

import joblib
import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.command import main
from r2mixed.design import Design
from r2mixed.model.rows import take_rows
from r2mixed.resampling import stream
from tests.support.cases import ROOT


def table():
    rng, sizes = np.random.default_rng(3), np.arange(12) % 5 + 7
    g, n = np.repeat(np.arange(12), sizes), sizes.sum()
    h, k, (x, z) = rng.integers(3, size=n), rng.integers(4, size=n), rng.normal(size=(2, n))
    eta = 0.5 * x + rng.normal(size=12)[g] * (0.8 + 0.4 * x) + rng.normal(0, 0.6, 36)[3 * g + h]
    frame = pd.DataFrame({"g": g, "h": h, "k": k, "x": x, "z": z, "w": rng.uniform(0.5, 2, n)})
    frame["f"] = np.array(list("abbbbbccccdd"))[g]
    frame["n"] = rng.integers(2, 9, n)
    frame["y"] = eta + rng.normal(size=n)
    frame["count"] = rng.poisson(np.exp(1 + eta / 2))
    frame["hits"] = rng.binomial(frame["n"], 1 / (1 + np.exp(-eta)))
    return frame.sample(frac=1, random_state=1)


DATA = table()
SLEEP = rm.load_dataset("sleepstudy").rename(columns={"Subject": "g"})
SLEEP["arm"] = SLEEP["g"].astype(int) % 2
CLUSTER = {"interval": "cluster", "seed": 5}


def resampled(frame, replicate):
    """The frame of one replicate, in which each drawn cluster has a new name."""
    groups = [rows for _, rows in frame.groupby("g", observed=True)]
    drawn = stream(CLUSTER["seed"], replicate).integers(len(groups), size=len(groups))
    return pd.concat([groups[j].assign(g=new) for new, j in enumerate(drawn)], ignore_index=True)


@pytest.mark.parametrize(
    ("formula", "data", "options"),
    [
        ("Reaction ~ Days + (Days | g)", SLEEP, {}),
        ("Reaction ~ Days * arm + (1 | g)", SLEEP, {"reml": False}),
        ("y ~ x + offset(z) + (1 | g/h)", DATA, {"weights": "w"}),
        ("y ~ x + (1 | g) + (1 | g:h) + (1 | g:k)", DATA, {}),
        ("Reaction ~ Days", SLEEP, {"residual": "corAR1(form = ~ Days | g)"}),
        ("y ~ x + (1 | g)", DATA, {"residual": "corCAR1(form = ~ z | g) + varExp(form = ~ w)"}),
        ("y ~ x + (1 | g)", DATA, {"residual": "varIdent(form = ~ 1 | f)"}),
        ("y ~ x + f + (x || g)", DATA, {}),
        ("cbind(hits, n - hits) ~ x + (1 | g)", DATA, {"family": "binomial"}),
        ("count ~ x + offset(log(w)) + (1 | g)", DATA, {"family": "poisson"}),
    ],
)
def test_every_measure_equals_that_of_a_fit_to_the_resampled_frame(formula, data, options):
    found = rm.compare(rm.fit(formula, data, **options), n_boot=3, **CLUSTER)
    draws = found.draws.loc["Model 1"].dropna(axis=1, how="all")
    assert len(draws) == 3 and len(draws.columns) > 5
    for replicate, row in draws.iterrows():
        fit = rm.fit(formula, resampled(data, replicate), **options)
        expected = rm.compare(fit, measures=list(row.index)).to_frame().set_index("key")["estimate"]
        pd.testing.assert_series_equal(row, expected[row.index], check_names=False, atol=2e-4)


def test_shares_and_parts_where_a_factor_loses_a_level():
    formula = "y ~ x + f + (1 | g)"
    fit = rm.fit(formula, DATA)
    shares, parts = (each(fit, n_boot=8, **CLUSTER) for each in (rm.decompose, rm.part_r2))
    lost = []
    for replicate in range(8):
        frame = resampled(DATA, replicate)
        lost.append(frame["f"].nunique() < 4)
        refit = rm.fit(formula, frame)
        for result, again in ((shares, rm.decompose(refit)), (parts, rm.part_r2(refit))):
            np.testing.assert_allclose(
                result.draws.loc[replicate], again.terms["estimate"], atol=1e-5
            )
    assert 0 < sum(lost) < 8
    assert shares.draws_of("columns").isna().all(axis=1).tolist() == lost
    assert f"In {sum(lost)} of the replicates a fixed effect cannot be" in " ".join(parts.notes)
    assert json.loads(shares.to_json())["bootstrap"]["n_lost"] == sum(lost)


def test_a_replicate_may_lose_the_only_fixed_effect():
    fit = rm.fit("y ~ rare + (1 | g)", DATA.assign(rare=DATA["g"] == 0))
    found = rm.compare(fit, n_boot=6, by_term=True, **CLUSTER)
    lost = [not resampled(DATA.assign(rare=DATA["g"] == 0), b)["rare"].any() for b in range(6)]
    assert any(lost) and found.n_failed == 0
    assert (found.draws["nakagawa_marginal"] < 1e-12).tolist() == lost
    assert found.draws["edwards_beta"].isna().tolist() == lost
    assert found.terms.query("term == 'rare'")["upper"].notna().all()


def test_without_random_terms_rows_are_resampled():
    found = rm.compare(rm.fit("y ~ x", DATA), measures="r2_lr", n_boot=5, **CLUSTER)
    rows = [DATA.iloc[stream(5, b).integers(len(DATA), size=len(DATA))] for b in range(5)]
    np.testing.assert_allclose(found.draws["r2_lr"], [d["x"].corr(d["y"]) ** 2 for d in rows])


def test_workers_change_nothing():
    fit = rm.fit("y ~ x + (1 | g)", DATA)
    with joblib.parallel_config(backend="threading"):
        one, two = (rm.decompose(fit, n_boot=25, n_jobs=jobs, **CLUSTER) for jobs in (1, 2))
    pd.testing.assert_frame_equal(one.draws, two.draws, check_exact=True)


def test_a_saved_model_and_the_report(tmp_path):
    saved, own = ROOT / "data/models/slopes.rds", rm.fit("Reaction ~ Days + (Days || g)", SLEEP)
    one, two = (rm.part_r2(model, n_boot=5, **CLUSTER).draws for model in (saved, own))
    np.testing.assert_allclose(one, two, atol=1e-6)
    page = rm.report(saved, tmp_path / "r.html", n_boot=5, **CLUSTER).read_text()
    assert "5 cluster bootstrap resamples of the 18 levels of Subject" in page
    assert "parametric" not in page


def test_cross_validation_has_no_interval():
    fit = rm.fit("y ~ x + (1 | g)", DATA)
    row = rm.compare(fit, measures="cv_groups", n_boot=2, **CLUSTER).to_frame().iloc[0]
    assert np.isnan(row["lower"]) and "its own copies" in row["note"]


def test_refusals(capsys):
    words = ["Penicillin", "diameter ~ (1 | plate) + (1 | sample)", "--interval", "cluster"]
    assert main(["decompose", *words, "--n-boot", "9"]) == 2
    assert "crossed factors link" in " ".join(capsys.readouterr().err.split())
    known = rm.fit("y ~ x + (1 | g)", DATA, cov={"g": pd.DataFrame(np.eye(12) + 0.2)})
    with pytest.raises(rm.R2MixedError, match="overlap has no cluster"):
        rm.overlap(rm.fit("y ~ z", DATA), known, n_boot=9, **CLUSTER)
    with pytest.raises(rm.R2MixedError, match="a known covariance links"):
        rm.compare(known, n_boot=9, **CLUSTER)


def test_a_part_of_a_design_that_is_not_known_is_never_dropped():
    wider = dataclasses.make_dataclass(
        "Wider", [("novel", object, None)], bases=(Design,), frozen=True, eq=False
    )
    own = rm.fit("y ~ x + (1 | g)", DATA)._fits.design
    values = {field.name: getattr(own, field.name) for field in dataclasses.fields(own)}
    assert take_rows(wider(**values), np.arange(own.n)).n == own.n
    taken = take_rows(wider(**values | {"sides": {"zero": own}}), np.arange(own.n)[::-1])
    np.testing.assert_array_equal(taken.zero.fixed.matrix, own.fixed.matrix[::-1])
    with pytest.raises(rm.R2MixedError, match="its novel part"):
        take_rows(wider(**values, novel=own.y), np.arange(own.n))
