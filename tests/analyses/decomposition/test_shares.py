"""The decomposition against R, the paper, and textbook algebra."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import r2mixed as rm
from tests.support.cases import GAUSSIAN, fit_case, load_case
from tests.support.dense import STRUCTURES, Dense, random_data, random_models

SLEEP = "Reaction ~ Days + (Days || Subject)"
EXPLAINED_VARIANCE = "explainedVariance 0.6.0::varianceExplained"


@pytest.mark.parametrize("name", GAUSSIAN)
def test_shares_match_r(name):
    shares = rm.decompose(fit_case(name)).terms["estimate"]
    assert shares.to_dict() == pytest.approx(load_case(name)["decomposition"], abs=1e-5)


def _peer_values(result, fit):
    """Our numbers under the keys of explainedVariance, which are variances and not shares."""
    terms, matrix = result.terms, result.matrix
    names = {label: ".".join(label.split(" | ")[::-1]) for label in matrix.index if "|" in label}
    values = {"se2": terms.loc["Residual", "estimate"]}
    for label, name in names.items():
        row = terms.loc[label]
        values[f"Rz.1/{name}"] = row["population"]
        values[f"Rz.2/{name}"] = row["direct"] - row["population"]
        if len(fit.beta) > 1:
            values[f"Rxz/{name}"] = 2 * row["cross"]
        values |= {f"Rz.pairs/{name}/{names[o]}": matrix.loc[label, o] for o in names if o != label}
    columns = [label for label in matrix.index if label in fit.beta.index]
    for label in columns:
        values[f"Rx.share/{label}"] = terms.loc[label, "direct"] + terms.loc[label, "joint"]
        values |= {f"Rx.part/{label}/{other}": matrix.loc[label, other] for other in columns}
        values |= {f"Rxz.part/{label}/{names[o]}": matrix.loc[label, o] for o in names}
    return values


# The package refuses correlated effects, ignores weights and does not refit an ML fit.
@pytest.mark.parametrize(
    "name",
    [
        "biomass",
        "cake",
        "dyestuff2",
        "guineapigs_paper",
        "guineapigs_paper_main",
        "guineapigs_vignette",
        "orthodont_intercept",
        "pastes",
        "penicillin",
        "sleepstudy_intercept",
        "sleepstudy_uncorr",
    ],
)
def test_parts_and_pairs_match_explained_variance(name):
    fit, peer = fit_case(name), load_case(name)["peers"][EXPLAINED_VARIANCE]
    result = rm.decompose(fit)
    ours = _peer_values(result, fit)
    assert ours == pytest.approx({key: peer[key] / peer["var.y"] for key in ours}, abs=1e-5)
    for column in fit.beta.index[1:]:
        cross = sum(v for key, v in peer.items() if key.startswith(f"Rxz.part/{column}/"))
        expected = (peer[f"Rx.share/{column}"] + cross) / peer["var.y"]
        assert result.columns.loc[column, "estimate"] == pytest.approx(expected, abs=1e-5)


def test_sleepstudy_intervals_are_near_the_published_ones():
    terms = rm.decompose(fit_case("sleepstudy_uncorr"), n_boot=10_000, seed=1).terms
    table_1 = [(15.43, 44.48), (4.56, 33.77), (14.04, 48.87), (14.10, 32.04)]
    assert_allclose(100 * terms["estimate"], [28.01, 19.53, 31.86, 20.60], atol=0.005)
    assert_allclose(100 * terms[["lower", "upper"]], table_1, atol=2.5)


def dense_shares(fit):
    """The matrix over all columns of X and Z, tr(Σ_Z D) by column, and each column's label."""
    dense, design = Dense.at(fit), fit._fits.design
    p, both = design.p, np.hstack([dense.X, dense.Z])
    effects = np.concatenate([dense.beta, dense.b])
    moments = np.outer(effects, effects)
    moments[:p, :p] -= dense.cov_beta
    moments[p:, p:] += dense.pev
    spread = dense.covariance(both, both) / dense.covariance(dense.y[:, None], dense.y[:, None])
    population = np.concatenate([np.full(p, np.nan), (spread[p:, p:] * dense.D).sum(axis=1)])
    owner = {j: term.label for term in design.fixed.terms for j in term.columns}
    labels = [owner.get(j, "(Intercept)") for j in range(p)]
    labels += [label for term in design.random for label in term.labels for _ in term.levels]
    return spread * moments, population, np.array(labels)


def assert_matches_dense(fit):
    result, (matrix, population, labels) = rm.decompose(fit), dense_shares(fit)
    members = np.array([labels == label for label in result.matrix.index], dtype=float)
    assert_allclose(result.matrix, members @ matrix @ members.T, atol=1e-8)
    for term in fit._fits.design.random:
        for label in term.labels:
            own, row = labels == label, result.terms.loc[label]
            assert row["population"] == pytest.approx(population[own].sum(), abs=1e-8)
            assert_allclose(result.levels(label)["estimate"], matrix[own].sum(axis=1), atol=1e-8)
    assert result.terms["estimate"].sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(("formula", "data", "options"), list(random_models()), ids=STRUCTURES)
def test_pairs_and_levels_match_dense_algebra(formula, data, options):
    assert_matches_dense(rm.fit(formula, data, **options))


def test_shares_sum_to_one_on_random_designs():
    singular = 0
    for formula, data, options in random_models(3):
        fit = rm.fit(formula, data, **options)
        terms = rm.decompose(fit).terms
        singular += fit.singular
        assert terms["estimate"].sum() == pytest.approx(1, abs=1e-6), formula
        rows = terms.iloc[:-1]
        assert_allclose(
            rows[["direct", "joint", "cross"]].sum(axis=1), rows["estimate"], atol=1e-12
        )
        random = rows.dropna(subset="population")
        split = random[["population", "data_specific", "cross"]].sum(axis=1)
        assert_allclose(split, random["estimate"], atol=1e-12)
    assert singular >= 10


def test_without_random_terms_the_shares_sum_to_adjusted_r2():
    data = random_data(1)
    result = rm.decompose(rm.fit("y ~ x + z", data), n_boot=20, seed=1)
    x = np.column_stack([np.ones(len(data)), data["x"], data["z"]])
    rss = np.linalg.lstsq(x, data["y"])[1][0]
    adjusted = 1 - rss / (len(data) - 3) / data["y"].var()
    assert_allclose(result.totals["estimate"], [adjusted, 0, adjusted], atol=1e-10)
    assert "Residual" in str(result)


def test_an_intercept_alone_leaves_all_to_the_residual():
    result = rm.decompose(rm.fit("y ~ 1", random_data(1)), n_boot=5, seed=1)
    assert result.terms["estimate"].to_dict() == pytest.approx({"Residual": 1})
    assert result.matrix.empty
    assert "Residual" in str(result)


def test_coding_units_and_row_order_change_no_share():
    data = random_data(2)
    plain = rm.decompose(rm.fit("y ~ f + x + (x | b)", data)).terms["estimate"]
    moved = data.assign(y=data["y"] * 1e3 + 1e9, x=data["x"] * 1e-6).sample(frac=1, random_state=0)
    other = rm.decompose(rm.fit("y ~ 0 + f + x + (x | b)", moved)).terms["estimate"]
    assert_allclose(other, plain, atol=1e-6)


def test_ml_fit_is_refitted_with_a_note():
    result = rm.decompose(fit_case("sleepstudy_corr_ml"), n_boot=20, seed=3)
    restricted = rm.decompose(fit_case("sleepstudy_corr"), n_boot=20, seed=3)
    assert_allclose(result.draws, restricted.draws, atol=1e-6)
    assert any("refit by REML" in note for note in result.notes)
    assert any("extension" in note for note in result.notes)


def test_a_group_has_the_interval_of_its_summed_draws():
    groups = {"Time": ["Days", "Days|Subject"], "Who": "Subject", "Level": ["1 | Subject"]}
    result = rm.decompose(fit_case("sleepstudy_uncorr"), groups=groups, n_boot=200, seed=2)
    summed = result.draws["Days"] + result.draws["Days | Subject"]
    assert result.groups.loc["Time", "estimate"] == pytest.approx(0.2801 + 0.3186, abs=1e-4)
    assert result.groups.loc["Who", "estimate"] == pytest.approx(0.1953 + 0.3186, abs=1e-4)
    assert result.groups.loc["Level", "estimate"] == pytest.approx(0.1953, abs=1e-4)
    ends = result.groups.loc["Time", ["lower", "upper"]].astype(float)
    assert_allclose(ends, summed.quantile([0.025, 0.975]))


def test_a_factors_share_does_not_depend_on_the_origin():
    data = rm.load_dataset("sleepstudy")
    fit = rm.fit("Reaction ~ Year + (Year | Subject)", data.assign(Year=data["Days"] + 2000))
    moved, plain = rm.decompose(fit), rm.decompose(fit_case("sleepstudy_corr"))
    expected = sum(v for k, v in load_case("sleepstudy_corr")["decomposition"].items() if "|" in k)
    for result in (moved, plain):
        assert result.groups["estimate"].to_dict() == pytest.approx({"Subject": expected}, abs=1e-5)
    advice = "Report their sum, 0.513, or centre Year"
    assert [advice in note for note in moved.notes if "share of" in note] == [True]
    assert advice in " ".join(rm.compare(fit, measures="core").terms["note"])
    assert not any("centre" in note for note in plain.notes)
    for text in map(str, (moved, rm.compare(fit, measures="schreck_r2", by_term=True))):
        assert text.index("0.513") < text.index("-100.0")
    labels = [label.get_text() for label in moved.plot(ax=Figure().subplots()).get_yticklabels()]
    assert labels == ["Year", "Subject", "Residual"]


def test_named_groups_stand_alone_and_the_factors_stay():
    result = rm.decompose(fit_case("sleepstudy_uncorr"), groups={"Subject": ["Days"]})
    assert result.groups["estimate"].to_dict() == pytest.approx({"Subject": 0.2801}, abs=1e-4)
    assert result.factors["estimate"].to_dict() == pytest.approx({"Subject": 0.5139}, abs=1e-4)


def test_every_number_has_an_interval():
    result = rm.decompose(fit_case("orthodont_slope"), n_boot=50, seed=1)
    rows = pd.DataFrame(json.loads(result.to_json())["rows"])
    assert set(rows["table"]) == {"terms", "totals", "groups", "parts", "pairs", "columns"}
    assert (rows["lower"] <= rows["upper"]).all()
    levels = result.levels("Subject")
    assert (levels["lower"] < levels["upper"]).all()
    assert levels["estimate"].sum() == pytest.approx(result.totals.loc["Random", "estimate"])
    assert levels["n"].tolist() == [4] * 27


def test_repeated_and_reserved_labels_stay_apart():
    data = random_data(3).rename(columns={"z": "Residual"})
    shares = rm.decompose(rm.fit("y ~ Residual + (1 | b) + (x | b)", data)).terms["estimate"]
    assert list(shares.index) == ["`Residual`", "(Intercept) | b", "x | b", "Residual"]
    assert shares.sum() == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Reaction ~ 0 + Days + (1 | Subject)", {}, "needs an intercept"),
        (SLEEP, {"groups": {"Time": ["Day"]}}, "Did you mean 'Days'"),
        (SLEEP, {"groups": {"Time": []}}, "Time holds no term"),
        (SLEEP, {"groups": ["Days"]}, "must map names"),
        (SLEEP, {"conf_level": 95}, "conf_level"),
    ],
)
def test_mistakes_are_named(formula, options, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.decompose(rm.fit(formula, "sleepstudy"), **options)


def known_covariances(components):
    """A table, and covariances between its lines b, of which two have no rows."""
    rng, lines = np.random.default_rng(components), [f"b{j:02}" for j in range(20)]
    roots = {f"k{j}": rng.normal(size=(20, 12 + 9 * j)) for j in range(components)}
    known = {name: pd.DataFrame(root @ root.T, lines, lines) for name, root in roots.items()}
    return random_data(5), known


@pytest.mark.parametrize(
    ("random", "components", "weights"),
    [
        ("(1 | b)", 1, None),
        ("(1 | b)", 1, "w"),
        ("(1 | b)", 3, None),
        ("(1 | b) + (1 | d)", 2, "w"),
        ("(x | b) + (1 | d)", 1, None),
    ],
)
def test_known_covariances_match_dense_algebra(random, components, weights):
    data, known = known_covariances(components)
    fit = rm.fit(f"y ~ x + f + {random}", data, cov={"b": known}, weights=weights)
    assert_matches_dense(fit)
    result = rm.decompose(fit, n_boot=3, seed=1)
    second = rm.decompose(fit.refit(fit.simulate(2, seed=1)["sim_2"]))
    assert_allclose(result.draws.loc[1], second.terms["estimate"], atol=1e-6)
    assert result.markers is None


def test_given_variances_and_other_families_are_refused():
    given = rm.fit("y ~ x + (1 | b)", random_data(1), variances={"b": 1, "Residual": 2})
    with pytest.raises(rm.R2MixedError, match="were given"):
        rm.decompose(given)
    with pytest.raises(rm.R2MixedError, match="only for Gaussian"):
        rm.decompose(fit_case("cbpp_logit"))
