"""A screen on several processes."""

import os
import uuid

import joblib
import pandas as pd
import pytest

import r2mixed as rm
from r2mixed.measures import registry
from tests.support.screens import responses, samples

DATA, FORMULA = samples(), "~ age + (1 | person)"
Y = responses(DATA, 800)


def witness(folder, dies):
    """A measure that leaves a file whenever its job is unpacked. It can end its worker, once."""

    class Witness(rm.Measure):
        key, label, question = "witness", "Witness", "whole"

        def __init__(self):
            self.home = os.getpid()

        def __setstate__(self, state):
            self.__dict__.update(state)
            (folder / f"unpacked-{os.getpid()}-{uuid.uuid4()}").touch()

        def compute(self, fits):
            if dies and os.getpid() != self.home and len(fits) > 50:
                (folder / f"batch-{uuid.uuid4()}").touch()
                if len(list(folder.glob("batch-*"))) > 3 and not (folder / "died").exists():
                    (folder / "died").touch()
                    os._exit(1)
            return fits.sigma2

    return Witness()


def check(tmp_path, monkeypatch, dies=False):
    monkeypatch.setitem(registry.REGISTRY, "witness", witness(tmp_path, dies))
    y = Y.assign(g5=Y["g5"].shift())
    found, alone = (rm.screen(FORMULA, DATA, y, measures="witness", n_jobs=n) for n in (2, 1))
    pd.testing.assert_frame_equal(found.to_frame(), alone.to_frame(), rtol=1e-10)
    assert found.measures["witness"].count() == 800
    workers = [path.name.split("-")[1] for path in tmp_path.glob("unpacked-*")]
    assert 0 < len(workers) == len(set(workers))


def test_each_process_gets_the_design_once(tmp_path, monkeypatch):
    check(tmp_path, monkeypatch)


def test_nothing_is_lost_when_a_dask_worker_dies(tmp_path, monkeypatch):
    distributed = pytest.importorskip("dask.distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options = {"n_workers": 2, "threads_per_worker": 1, "local_directory": str(tmp_path)}
    with (
        distributed.LocalCluster(**local, **options) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        check(tmp_path, monkeypatch, dies=True)
    assert (tmp_path / "died").exists()
