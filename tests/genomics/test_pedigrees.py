"""A pedigree's relationships against the tabular method, and its fits against dense algebra."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.command import main
from r2mixed.engine.algebra import structures
from r2mixed.engine.algebra.sparse.structure import SparseStructure
from r2mixed.genomics import relationships
from tests.support.dense import Dense
from tests.support.genetic import genotypes
from tests.support.pedigrees import herd, records, tabular

HERD = herd()
A, DATA = tabular(HERD), records(HERD)
PEDIGREE = rm.Pedigree(HERD.sample(frac=1, random_state=0))
ORDERED = A.loc[PEDIGREE.ids, PEDIGREE.ids]
CALLS = genotypes(DATA["id"].nunique()).set_axis(DATA["id"].unique())
MATERNAL = "y ~ x + (1 | id) + (1 | factor(id)) + (1 | dam) + (1 | pen)"


@pytest.fixture(autouse=True)
def never_rotated(monkeypatch):
    monkeypatch.setattr(structures, "ROTATED_LEVELS", 0)


def test_relationships_are_those_of_the_tabular_method(monkeypatch):
    monkeypatch.setattr(relationships, "_SIRES", 3)
    monkeypatch.setattr(relationships, "_CELLS", 1)
    pedigree = rm.Pedigree(HERD.sample(frac=1, random_state=0))
    kernel, identity = pedigree._relationships, np.eye(len(A))
    assert pedigree.inbreeding.max() > 0.5
    np.testing.assert_allclose(pedigree.inbreeding, np.diag(ORDERED) - 1, atol=1e-14)
    pd.testing.assert_frame_equal(pedigree.kinship(), ORDERED, rtol=0, atol=1e-14)
    pd.testing.assert_frame_equal(pedigree.kinship(["090", 7.0]), A.loc[[90, 7], [90, 7]])
    np.testing.assert_allclose(kernel.precision.matrix @ ORDERED.to_numpy(), identity, atol=1e-12)
    assert kernel.precision.logdet == pytest.approx(-np.linalg.slogdet(A)[1])
    np.testing.assert_allclose(kernel.draw(identity).T @ kernel.draw(identity), ORDERED, atol=1e-13)


def test_selfing_halves_what_is_left_of_heterozygosity():
    line = pd.DataFrame({"id": range(1, 71), "sire": range(70), "dam": range(70)})
    pedigree = rm.Pedigree(line)
    np.testing.assert_allclose(pedigree.inbreeding, 1 - 0.5 ** np.arange(70), atol=1e-6)
    assert np.isfinite(pedigree._relationships.precision.matrix.data).all()


MODELS = {
    "one record each": ("y ~ x + (1 | id)", {"reml": False}),
    "maternal": (MATERNAL, {"weights": "w"}),
    "slopes": ("y ~ x + (x | id) + (1 | pen)", {}),
    "counts": ("count ~ x + (1 | id) + (1 | pen)", {"family": "poisson"}),
    "binary": ("I(y > 0) ~ x + (1 | id) + (1 | dam)", {"family": "binomial"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_fits_are_those_with_a_dense_matrix(name):
    formula, options = MODELS[name]
    data = DATA.drop_duplicates("id") if name == "one record each" else DATA
    groups = [group for group in ("id", "dam") if f"| {group})" in formula]
    fits = [
        rm.fit(formula, data, cov=dict.fromkeys(groups, k), **options) for k in (PEDIGREE, ORDERED)
    ]
    assert isinstance(fits[0]._fits.equations.structure, SparseStructure)

    def results(fit):
        frames = [fit.varcorr, fit.blups(), rm.compare(fit, measures="core").to_frame()]
        frames += [rm.icc(fit).terms]
        frames += [rm.decompose(fit).terms] if fit.family == "gaussian" else []
        return [fit.loglik, fit.beta, *(frame.select_dtypes("number") for frame in frames)]

    for found, expected in zip(*map(results, fits), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("rest", ["(1 | pen)", "(1 | dam)"])
def test_beside_markers_every_ancestor_keeps_its_prediction(rest):
    cov = {"id": {"markers": rm.Markers(CALLS), "polygenic": PEDIGREE}}
    cov |= {"dam": PEDIGREE} if "dam" in rest else {}
    fit = rm.fit(f"y ~ x + (1 | id) + {rest}", DATA, cov=cov)
    dense, blups = Dense.at(fit), fit.blups()
    assert fit.ranef["polygenic"].index.equals(PEDIGREE.ids)
    assert fit.loglik == pytest.approx(dense.loglik(True), abs=1e-8)
    np.testing.assert_allclose(blups["estimate"], dense.b, atol=1e-8)
    np.testing.assert_allclose(blups["pev"], dense.pev.diagonal(), atol=1e-8)
    shares = rm.decompose(fit)
    assert shares.terms["estimate"].sum() == pytest.approx(1, abs=1e-7)
    assert len(shares.markers) == CALLS.shape[1]
    variances = fit.varcorr.set_index("group")["vcov"]
    variances["markers"] *= ((CALLS - CALLS.mean()) ** 2).sum(axis=1)[DATA["id"]].mean()
    expected = variances[["markers", "polygenic"]].sum() / variances.sum()
    assert rm.compare(fit, measures="narrow_h2")["narrow_h2"] == pytest.approx(expected)


def test_heritability_of_half_sibs_is_that_of_the_analysis_of_variance():
    rng, sires = np.random.default_rng(0), np.arange(240) // 8
    data = pd.DataFrame({"id": np.arange(240) + 101, "sire": sires + 1, "dam": 0})
    data["y"] = rng.normal(0, 0.3, 30)[sires] + rng.normal(size=240)
    between, within = 8 * data.groupby("sire").y.mean().var(), data.groupby("sire").y.var().mean()
    fit = rm.fit("y ~ (1 | id)", data, cov={"id": rm.Pedigree(data)})
    expected = 4 * (between - within) / (between + 7 * within)
    assert rm.compare(fit, measures="narrow_h2")["narrow_h2"] == pytest.approx(expected, abs=1e-6)


def test_heritability_names_its_denominator():
    fit = rm.fit(MATERNAL, DATA, cov={"id": PEDIGREE, "dam": PEDIGREE})
    row = rm.compare(fit, measures="narrow_h2", n_boot=5, seed=1).to_frame().iloc[0]
    variances = fit.varcorr.set_index("group")["vcov"]
    assert row["estimate"] == pytest.approx(variances["id"] / variances.sum())
    assert f"of id over those of {' + '.join(variances.index)}." in row["note"]
    assert row["lower"] < row["upper"]
    assert "permanent" not in row["note"]
    bare = rm.fit("count ~ (1 | id)", DATA, cov={"id": PEDIGREE}, family="poisson", link="sqrt")
    row, own = rm.compare(bare, measures="narrow_h2").to_frame().iloc[0], bare.varcorr["vcov"][0]
    assert row["estimate"] == pytest.approx(own / (own + 0.25))
    assert "permanent environment" in row["note"]


def test_animals_without_records_are_predicted_under_any_spelling():
    data = DATA.assign(id=DATA["id"].map("{:04}".format))
    fit = rm.fit("y ~ (1 | id)", data, cov={"id": PEDIGREE})
    expected = fit.beta.iloc[0] + pd.Series(Dense.at(fit).b, PEDIGREE.ids)[[1, 2, 160]]
    for ids in ([1, 2, 160], [1.0, 2.0, 160.0], ["0001", "2.0", "160"]):
        np.testing.assert_allclose(fit.predict(pd.DataFrame({"id": ids})), expected)


@pytest.mark.parametrize(
    ("formula", "ids", "message"),
    [
        ("y ~ (1 | id)", {30: 999, 31: 1000}, "lacks 2 of the .* animals in id: 999, 1000"),
        ("y ~ (1 | id)", {30: 0}, "If 0 stands for an unknown id"),
        ("y ~ (1 | id)", {30: "031"}, "same animal of the pedigree: '031', '?31"),
        ("y ~ (1 | id) + (1 | id)", {}, r"permanent environment.*factor\(id\)"),
    ],
)
def test_records_that_do_not_suit_the_pedigree(formula, ids, message):
    data = DATA.assign(id=[ids.get(i, i) for i in DATA["id"]])
    with pytest.raises(rm.R2MixedError, match=message):
        rm.fit(formula, data, cov={"id": PEDIGREE})


def test_the_command(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)
    HERD[["dam", "sire", "id"]].to_csv("herd.txt", index=False, header=False, sep=" ")
    CALLS.rename_axis("id").to_csv("calls.csv")
    words = ["compare", "data.csv", MATERNAL, "--measures", "narrow_h2", "--format", "csv"]
    words += ["--pedigree", "herd.txt", "--pedigree-columns", "3,2,1", "--maternal", "dam"]
    both = {"pedigree": PEDIGREE, "markers": rm.Markers(CALLS)}
    for flags, known in [([], PEDIGREE), (["--markers", "calls.csv"], both)]:
        assert main([*words, *flags, "-o", "h2.csv"]) == 0
        fit = rm.fit(MATERNAL, DATA, cov={"id": known, "dam": PEDIGREE})
        expected = rm.compare(fit, measures="narrow_h2")["narrow_h2"]
        assert pd.read_csv("h2.csv")["estimate"][0] == pytest.approx(expected, abs=1e-6)
    assert main([*words, "--maternal", "x"]) == 2
    assert "(1 | x), and no formula has one" in capsys.readouterr().err
