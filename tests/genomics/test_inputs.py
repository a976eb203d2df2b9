"""What `cov` and `Markers` accept, and what they refuse."""

import numpy as np
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.genomics import genotypes as storage
from tests.support.genetic import centred, genotypes, kinship, pedigree, trial

CALLS = genotypes()
DATA, K, A = trial(CALLS), kinship(CALLS), pedigree(CALLS.index)
FORMULA = "y ~ x + (1 | line)"


def with_entry(matrix, i, j, value):
    changed = matrix.copy()
    changed.iloc[i, j] = value
    return changed


def test_lines_are_matched_by_name():
    base = rm.fit(FORMULA, DATA, cov={"line": K})
    mixed = K.sample(frac=1, random_state=1).sample(frac=1, axis=1, random_state=2)
    other = rm.fit(FORMULA, DATA.sample(frac=1, random_state=3), cov={"line": mixed})
    assert other.loglik == pytest.approx(base.loglik, abs=1e-9)
    assert list(other.ranef["line"].index) == list(mixed.index)
    np.testing.assert_allclose(other.ranef["line"].loc[K.index], base.ranef["line"], atol=1e-7)


@pytest.mark.parametrize("kind", [int, float, str, "category"])
def test_numbers_match_their_text(kind):
    numbers = np.arange(len(K)) + 1
    data = DATA.assign(line=(DATA["line"].str[1:].astype(int) + 1).astype(kind))
    fit = rm.fit(FORMULA, data, cov={"line": pd.DataFrame(K.values, numbers, numbers.astype(str))})
    assert fit.loglik == pytest.approx(rm.fit(FORMULA, DATA, cov={"line": K}).loglik)


def test_inputs_are_copied():
    matrix, calls = K.copy(), CALLS.copy()
    markers = rm.Markers(calls)
    fit = rm.fit(FORMULA, DATA, cov={"line": matrix})
    matrix.iloc[:, :], calls.iloc[:, :] = 0.0, 0
    other = rm.fit(FORMULA, DATA, cov={"line": markers})
    np.testing.assert_allclose(fit.blups()["pev"], other.blups()["pev"], rtol=1e-6)


def test_small_negative_eigenvalues_become_zero():
    values, vectors = np.linalg.eigh(K)
    values[:2] = -0.01, -0.02
    dented, mended = (
        pd.DataFrame(vectors * v @ vectors.T, K.index, K.index) for v in (values, values.clip(0))
    )
    fit, clean = (rm.fit(FORMULA, DATA, cov={"line": matrix}) for matrix in (dented, mended))
    assert fit.loglik == pytest.approx(clean.loglik, abs=1e-9)
    assert "Set 2 negative eigenvalues" in fit.notes[0]
    assert clean.notes == []


def test_components_are_cut_to_the_lines_that_all_cover():
    fit = rm.fit(FORMULA, DATA, cov={"line": {"m": rm.Markers(CALLS), "a": A.iloc[2:, 2:]}})
    whole = rm.fit(FORMULA, DATA, cov={"line": {"m": rm.Markers(CALLS), "a": A}})
    assert "2 unphenotyped lines" in fit.notes[0]
    np.testing.assert_allclose(fit.ranef["m"], whole.ranef["m"].iloc[2:], atol=1e-7)
    found, expected = (rm.decompose(f).markers["estimate"] for f in (fit, whole))
    np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize(
    ("cov", "message"),
    [
        (K, "must be a mapping"),
        ({"line": K.to_numpy()}, "never by position"),
        ({"lines": K}, "cov names lines.*line"),
        ({"line": {}}, "no covariance"),
        ({"line": K.drop(index=["L7", "L30"], columns=["L7", "L30"])}, "lacks 2 .*L30, L7"),
        ({"line": CALLS}, "must be square"),
        ({"line": K.set_axis(range(40), axis=1)}, "same names"),
        ({"line": K.rename(index={"L1": "L2"})}, "same name: L2"),
        ({"line": with_entry(K, 1, 2, 0.9)}, "not symmetric.*L1 and L2"),
        ({"line": with_entry(K, 3, 3, np.nan)}, "missing.*L3"),
        ({"line": 1 - A}, "not positive semi-definite"),
        ({"line": -A}, "not positive semi-definite"),
        ({"line": 0 * A}, "zero throughout"),
        ({"line": 0 * A + 1}, "do not differ"),
        ({"line": rm.Markers(0 * CALLS)}, "No marker"),
        ({"line": {"Residual": K}}, "would be called"),
        ({"line": {"k": K, "m": rm.Markers(CALLS)}}, "multiples of each other"),
    ],
)
def test_refused_covariances(cov, message):
    with pytest.raises(rm.R2MixedError, match=message):
        rm.fit(FORMULA, DATA, cov=cov)


def test_unrelated_lines_of_one_row_are_refused():
    with pytest.raises(rm.R2MixedError, match="cannot be told from the residual"):
        rm.fit(FORMULA, trial(CALLS, None), cov={"line": 2.0 * (A == 1)})


@pytest.mark.parametrize(
    "calls",
    [
        CALLS,
        CALLS - 1,
        CALLS * 60,
        CALLS * 1000,
        CALLS > 0,
        genotypes(missing=0.01),
        genotypes(missing=0.01).astype("Int8"),
        genotypes(missing=0.01).assign(m80=CALLS["m80"] / 3, m3=np.nan),
    ],
)
def test_products_of_every_kind_of_call(calls, monkeypatch):
    monkeypatch.setattr(storage, "_CHUNK_CELLS", 500)
    monkeypatch.setattr(storage, "_EXACT", 2**20)
    z = centred(calls.astype(float)).to_numpy()
    found = rm.Markers(calls)._panel.matrix(None)
    np.testing.assert_allclose(found, z @ z.T, atol=1e-12 * found.max())


def test_whole_calls_take_a_byte():
    assert rm.Markers(genotypes(missing=0.1))._panel.genotypes.calls.itemsize == 1


@pytest.mark.parametrize("shift", [0, 1])
def test_vanraden_kinship_and_principal_components(shift):
    calls = genotypes(missing=0.05)
    markers, z, p = rm.Markers(calls - shift, np.arange(90) // 30), centred(calls), calls.mean() / 2
    pd.testing.assert_frame_equal(markers.kinship(), z @ z.T / (2 * p @ (1 - p)))
    left, lengths, _ = np.linalg.svd(z)
    scores = markers.principal_components(2)
    np.testing.assert_allclose(scores.abs(), np.abs(left[:, :2] * lengths[:2]), atol=1e-9)
    np.testing.assert_allclose(scores.attrs["explained"], lengths[:2] ** 2 / (lengths**2).sum())


def test_groups_by_name_or_in_order():
    groups = pd.Series(np.repeat(["a", "b"], 45), CALLS.columns)
    ways = [groups.iloc[::-1], groups.to_dict(), list(groups), groups.reset_index(drop=True)]
    first, second = (kinship(CALLS.loc[:, groups == g]) * 45 for g in "ab")
    expected = rm.fit(FORMULA, DATA, cov={"line": {"a": first, "b": second}}).varcorr
    for way in ways:
        found = rm.fit(FORMULA, DATA, cov={"line": rm.Markers(CALLS, groups=way)}).varcorr
        pd.testing.assert_frame_equal(found, expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: rm.Markers(CALLS.to_numpy()), "matched by name"),
        (lambda: rm.Markers(CALLS.reset_index()), "must be numbers.*index"),
        (lambda: rm.Markers(CALLS.rename(index={"L1": "L2"})), "same name"),
        (lambda: rm.Markers(with_entry(CALLS, 0, 0, -9)), "code for a missing"),
        (lambda: rm.Markers(with_entry(CALLS, 0, 0, 9)), "code for a missing"),
        (lambda: rm.Markers(CALLS, [1, 2]), "each of the 90"),
        (lambda: rm.Markers(CALLS, {"m0": 1}), "No group.*m1"),
        (lambda: rm.Markers(CALLS, [None] + [1] * 89), "needs a group.*m0"),
        (lambda: rm.Markers(CALLS * 2).kinship(), "0 to 4"),
        (lambda: rm.Markers(CALLS).principal_components(40), "at most 39"),
    ],
)
def test_refused_markers(make, message):
    with pytest.raises(rm.R2MixedError, match=message):
        make()


@pytest.mark.parametrize("code", [-1, 5, 99])
def test_a_frames_code_for_missing_must_be_named(code):
    calls = genotypes(missing=0.05)
    with pytest.raises(rm.R2MixedError, match=rf"missing=\[{code}\]"):
        rm.Markers(calls.fillna(code))
    found = rm.Markers(calls.fillna(code).astype(int), missing=code).kinship()
    pd.testing.assert_frame_equal(found, rm.Markers(calls).kinship())


def test_a_path_gives_markers_whose_notes_reach_the_fit(tmp_path):
    CALLS.assign(sex=np.arange(40) % 2).to_csv(path := tmp_path / "calls.csv")
    expected = rm.fit(FORMULA, DATA, cov={"line": rm.Markers(CALLS)}).loglik
    for source in (rm.Markers(path), rm.Markers(str(path)).kinship()):
        fit = rm.fit(FORMULA, DATA, cov={"line": source})
        assert fit.loglik == pytest.approx(expected)
        assert "not being markers: 'sex'" in fit.notes[0]
    assert "sex were used as markers" in rm.Markers(CALLS.rename(columns={"m0": "sex"})).notes[0]


def test_a_doubtful_three_in_a_frame_stays_a_call():
    calls = pd.DataFrame(np.random.default_rng(0).binomial(2, 0.4, (30, 40)))
    calls = calls.mask(np.add.outer(range(30), range(40)) % 10 == 0, 3)
    assert any(note.startswith("3 was taken as a call") for note in rm.Markers(calls).notes)
