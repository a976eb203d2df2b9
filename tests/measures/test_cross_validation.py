"""Cross-validated R² against real refits, and Piepho's 2019 R² against its matrices."""

import json
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.engine import leaving
from tests.measures.test_further_dense import at, clusters_of
from tests.support.cases import external
from tests.support.dense import Dense, random_data
from tests.support.further import each_model, values, varied_fit

KEYS = ["cv_rows", "cv_groups"]


def by_refits(dense, folds):
    """Each fold predicted by GLS and BLUP from the other rows."""
    errors = np.empty_like(dense.y)
    for out in folds:
        rest = np.delete(np.arange(len(errors)), out)
        x, inverse = dense.X[rest], np.linalg.inv(dense.V[np.ix_(rest, rest)])
        r = dense.y - dense.X @ np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ dense.y[rest])
        errors[out] = r[out] - dense.V[np.ix_(out, rest)] @ inverse @ r[rest]
    centred = dense.y - np.average(dense.y, weights=dense.w)
    return 1 - dense.w @ errors**2 / (dense.w @ centred**2)


@each_model
def test_against_dense_refits(index):
    fit = varied_fit(index)
    dense, found, clusters = Dense.at(fit), values(fit, KEYS), clusters_of(fit._fits.design)
    expected = {"cv_rows": by_refits(dense, np.arange(fit.nobs)[:, None])}
    ranks = (np.linalg.matrix_rank(np.delete(dense.X, rows, axis=0)) for rows in clusters or ())
    if clusters and (not len(fit.beta) or all(rank == len(fit.beta) for rank in ranks)):
        expected["cv_groups"] = by_refits(dense, clusters)
    assert found == pytest.approx(expected, abs=1e-8)


def test_against_fit_and_predict():
    data, formula = rm.load_dataset("sleepstudy").iloc[3:44], "Reaction ~ Days + (1 | Subject)"
    given = {"Subject": 1400.0, "Residual": 960.0}
    table = rm.compare(rm.fit(formula, data, variances=given), measures=KEYS)
    for key, labels in zip(KEYS, (data.index, data["Subject"].astype(str)), strict=True):
        predicted = pd.concat(
            rm.fit(formula, data.drop(out.index), variances=given).predict(out)
            for _, out in data.groupby(labels)
        )
        error = ((data["Reaction"] - predicted) ** 2).mean()
        assert table[key] == pytest.approx(1 - error / data["Reaction"].var(ddof=0))


def test_lines_that_the_kinship_fits_exactly():
    rng = np.random.default_rng(3)
    markers = rng.normal(size=(40, 300))
    markers[:, :150] += markers[:, :3].repeat(50, axis=1)
    kinship = pd.DataFrame(markers @ markers.T / 300)
    data = pd.DataFrame({"y": markers[:, :3].sum(axis=1), "line": range(40)})
    fit = rm.fit("y ~ 1 + (1 | line)", data, cov={"line": kinship})
    assert "estimated as zero" in " ".join(fit.notes)
    expected = by_refits(Dense.at(fit), np.arange(40)[:, None])
    assert values(fit, KEYS) == pytest.approx({"cv_rows": expected}, abs=1e-6)


def test_what_only_one_row_or_cluster_determines():
    data = random_data(1)
    data["lone"], data["own"] = data.index == 17, data["b"] == data["b"][5]
    rows = rm.compare(rm.fit("y ~ lone + (1 | b)", data, weights="w"), measures=KEYS).to_frame()
    assert rows["estimate"].isna().all()
    assert "row 17 cannot be predicted" in rows["note"][0]
    clusters = rm.compare(rm.fit("y ~ own + (1 | b)", data), measures=KEYS).to_frame()
    assert clusters["estimate"].isna().tolist() == [False, True]
    assert "the b of row" in clusters["note"][1]


def test_replicates_taken_in_parts(monkeypatch):
    fit = rm.fit("y ~ x + f + (x | b)", random_data(1))
    whole = rm.compare(fit, measures=KEYS, n_boot=5, seed=1).draws
    monkeypatch.setattr(leaving, "_CELLS", 2 * fit.nobs * len(fit.beta))
    np.testing.assert_allclose(rm.compare(fit, measures=KEYS, n_boot=5, seed=1).draws, whole)


def test_a_few_huge_clusters_take_little_memory():
    rng, g = np.random.default_rng(0), np.arange(30_000) % 3
    x, noise = rng.normal(size=(2, len(g)))
    fit = rm.fit("y ~ x + (1 | g)", pd.DataFrame({"g": g, "x": x, "y": x + g + noise}))
    tracemalloc.start()
    found = values(fit, KEYS)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 30e6
    assert found == pytest.approx({"cv_rows": 5 / 8, "cv_groups": 1 / 16}, abs=0.03)


@each_model
def test_piepho_2019(index):
    fit = varied_fit(index)
    if fit._fits.design.variances:
        assert not values(fit, ["piepho_2019"])
        return
    model, null = at(fit._fits.restricted), at(fit._fits.restricted.null_mixed)
    centring = np.diag(model.w) - np.outer(model.w, model.w) / fit.nobs
    expected = 1 - np.trace(centring @ model.V) / np.trace(centring @ null.V)
    assert values(fit, ["piepho_2019"]) == pytest.approx({"piepho_2019": expected}, abs=1e-9)


def test_recorded_values():
    case = json.loads(external("wider", "cases", "sum_contrasts.json").read_text(encoding="utf-8"))
    found = values(
        rm.fit("distance ~ Sex * age + (1 | Subject)", rm.load_dataset("Orthodont")),
        [*KEYS, "piepho_2019"],
    )
    shared = found.keys() & case["measures"].keys()
    assert len(shared) > 1
    assert {k: found[k] for k in shared} == pytest.approx({k: case["measures"][k] for k in shared})
