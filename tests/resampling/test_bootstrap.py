"""Repeatability, failures, workers and progress of the bootstrap."""

import io
import sys
from dataclasses import dataclass, replace

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from threadpoolctl import threadpool_info, threadpool_limits

import r2mixed as rm
from r2mixed.backends.native import NativeBackend
from r2mixed.resampling import batch_size, bootstrap, parallel_map, replicates, workers
from r2mixed.resampling.intervals import percentiles
from tests.support.cases import fit_case


def test_percentiles_are_numpys_over_the_finite_draws():
    draws = np.random.default_rng(0).normal(size=(57, 3))
    draws[::5, 1], draws[1:, 2] = np.nan, -np.inf
    lower, upper = percentiles(draws, 0.9)
    expected = np.nanquantile(draws[:, :2], [0.05, 0.95], axis=0)
    assert_allclose([lower[:2], upper[:2]], expected)
    assert np.isnan([lower[2], upper[2]]).all()


@pytest.mark.parametrize("function", [rm.decompose, rm.part_r2])
def test_batch_size_changes_no_draw(function, monkeypatch):
    fit = fit_case("orthodont_slope")
    whole = function(fit, n_boot=20, seed=4)
    monkeypatch.setattr(replicates, "LARGEST_BATCH", 7)
    split = function(fit, n_boot=20, seed=4)
    assert_allclose(split.draws, whole.draws, atol=1e-9)
    assert split.n_singular == whole.n_singular > 0


def test_a_drawn_seed_repeats_the_result():
    fit = fit_case("sleepstudy_intercept")
    first = rm.decompose(fit, n_boot=10)
    assert_array_equal(rm.decompose(fit, n_boot=10, seed=first.seed).draws, first.draws)
    assert any(f"seed {first.seed}" in note for note in first.notes)
    assert not np.allclose(rm.decompose(fit, n_boot=10, seed=first.seed + 1).draws, first.draws)


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_change_no_draw(backend, monkeypatch):
    monkeypatch.setattr(replicates, "LARGEST_BATCH", 10)
    fit = rm.fit("distance ~ age * Sex + (1 | Subject)", "Orthodont")
    with joblib.parallel_config(backend=backend):
        shared = rm.part_r2(fit, n_boot=35, seed=1, n_jobs=2)
    assert_array_equal(shared.draws, rm.part_r2(fit, n_boot=35, seed=1).draws)


def test_the_same_call_runs_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    fit = fit_case("sleepstudy_uncorr")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    with distributed.LocalCluster(**local, **options) as cluster, distributed.Client(cluster):
        with joblib.parallel_config(backend="dask"):
            remote = rm.decompose(fit, n_boot=600, seed=1, n_jobs=-1)
        assert cluster.scheduler.n_tasks >= 3
    assert_array_equal(remote.draws, rm.decompose(fit, n_boot=600, seed=1).draws)


def test_each_worker_has_one_blas_thread():
    def threads(task):
        return {pool["num_threads"] for pool in threadpool_info()}

    with threadpool_limits(2), joblib.parallel_config(backend="threading"):
        before = threads(None)
        assert parallel_map(threads, range(6), n_jobs=2) == [{1}] * 6
        assert threads(None) == before


def test_batches_shrink_as_the_model_grows():
    n = 100_000
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=n), "g": rng.integers(1000, size=n)})
    large = batch_size(rm.fit("y ~ 1 + (1 | g)", data)._fits.design)
    assert 1 <= large <= 8 < batch_size(fit_case("sleepstudy_corr")._fits.design)


@dataclass(frozen=True)
class Unreliable:
    """A backend that fails on models of `p` columns when the first response is above `limit`."""

    p: int
    limit: float
    raises: bool = False
    name: str = "unreliable"

    def estimate(self, design, y, reml):
        bad = (y[:, 0] > self.limit) & (design.p == self.p)
        if self.raises and bad.any():
            raise np.linalg.LinAlgError("Singular matrix")
        return replace(NativeBackend().estimate(design, y, reml), converged=~bad)


def _with_backend(backend):
    fits = fit_case("orthodont_intercept")._fits
    return rm.Fit(rm.FitBatch(fits.design, fits.y, True, backend, fits.estimates))


@pytest.mark.parametrize(
    ("backend", "cause"),
    [
        (Unreliable(3, 26.5), "the model did not converge"),
        (Unreliable(2, 26.5), "the model reduced to Sex did not converge"),
        (Unreliable(2, 26.5, raises=True), "Singular matrix"),
    ],
)
def test_failed_replicates_are_left_out_and_reported(backend, cause):
    sound = fit_case("orthodont_intercept")
    bad = sound.simulate(40, seed=1).iloc[0].to_numpy() > backend.limit
    result = rm.part_r2(_with_backend(backend), "age", n_boot=40, seed=1)
    assert result.n_failed == bad.sum() > 0
    expected = rm.part_r2(sound, "age", n_boot=40, seed=1).draws[~bad]
    pd.testing.assert_frame_equal(result.draws, expected)
    assert any(cause in note and f"{bad.sum()} of 40" in note for note in result.notes)


def test_a_failed_null_model_fails_its_replicate():
    fits = _with_backend(Unreliable(1, 25))._fits
    boot = bootstrap(fits, lambda batch: {"null": batch.null_ri.sigma2}, n_boot=40, seed=1)
    assert boot.n_failed == (rm.Fit(fits).simulate(40, seed=1).iloc[0] > 25).sum() > 0


def test_when_all_fail_there_are_no_intervals():
    result = rm.part_r2(_with_backend(Unreliable(2, -np.inf)), "age", n_boot=5, seed=1)
    assert result.n_failed == 5
    assert result.draws.shape == (0, 2)
    assert result.terms["lower"].isna().all()
    assert "may be wrong, for the model reduced to Sex" in " ".join(str(result).split())


def test_undefined_draws_are_counted():
    def statistic(batch):
        return {"ratio": 1 / batch.random_variance.round(8)}

    boot = bootstrap(fit_case("dyestuff2")._fits, statistic, n_boot=60, seed=1)
    assert boot.undefined("ratio") == boot.n_singular > 0
    assert f"not defined in {boot.n_singular} " in boot.caveats("ratio", 1.0)[-1]


def test_an_estimate_outside_its_interval_gets_a_note():
    result = rm.part_r2(fit_case("sleepstudy_intercept"), n_boot=200, seed=1, conf_level=0.001)
    row = result.terms.loc["Full"]
    assert not row["lower"] <= row["estimate"] <= row["upper"]
    assert "outside" in row["note"]
    assert any("part R² of Full, Days lies outside" in note for note in result.notes)
    wide = rm.part_r2(fit_case("sleepstudy_intercept"), n_boot=200, seed=1)
    assert not any("outside" in note for note in wide.notes)


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_a_long_run_shows_a_bar_and_ctrl_c_clears_it(monkeypatch):
    def task(number):
        if number == 2:
            raise KeyboardInterrupt
        done.append(number)

    done, terminal = [], Terminal()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setattr(workers, "QUIET_SECONDS", 0)
    with pytest.raises(KeyboardInterrupt):
        parallel_map(task, range(5), label="Bootstrap")
    assert done == [0, 1]
    assert "Bootstrap" in terminal.getvalue()
    assert terminal.getvalue().endswith(" \r")


def test_a_short_run_is_silent(monkeypatch):
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    assert parallel_map(abs, [-1, -2]) == [1, 2]
    assert not terminal.getvalue()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("n_boot", 1.5),
        ("n_boot", True),
        ("n_boot", "100"),
        ("seed", -1),
        ("seed", 0.5),
        ("conf_level", 1),
        ("conf_level", float("nan")),
        ("n_jobs", 0),
    ],
)
def test_bad_arguments_are_named(name, value):
    with pytest.raises(rm.R2MixedError, match=name):
        rm.decompose(fit_case("sleepstudy_corr"), **{name: value})
