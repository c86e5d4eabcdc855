"""A Dask cluster on loopback that loses its workers."""

import os
import threading
import time
from functools import partial

import dask
import joblib
import pytest
from distributed import Client, LocalCluster

import pygames as pg
from pygames.core import cluster as ours


@pytest.fixture
def cluster(monkeypatch):
    monkeypatch.setattr(ours, "SECONDS_FOR_A_RESTART", 0)
    anywhere_here = "127.0.0.1:0"
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(
            n_workers=1,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=anywhere_here,
            worker_dashboard_address=anywhere_here,
            scheduler_kwargs={"dashboard": False},
            silence_logs=60,
        ) as cluster,
        Client(cluster, set_as_default=False) as cluster.client,
    ):
        yield cluster


def study(cluster, experiment, patience, **options):
    on_cluster = {"client": cluster.client, "wait_for_workers_timeout": patience}
    with joblib.parallel_config(backend="dask", **on_cluster):
        return pg.monte_carlo(experiment, replications=12, seed=0, **options)


def test_a_run_whose_workers_are_gone_says_how_to_resume_and_resumes(cluster, tmp_path):
    file, hold = tmp_path / "study.jsonl", tmp_path / "hold"

    def experiment(rng):
        time.sleep(0.3)  # so that each is a batch of its own
        while rng.bit_generator.seed_seq.spawn_key[-1] > 3 and hold.exists():
            time.sleep(0.05)
        return rng.normal()

    def reach_walltime():
        while not (file.exists() and file.read_text().count("\n") > 1):
            time.sleep(0.05)
        cluster.scale(0)

    hold.touch()
    threading.Thread(target=reach_walltime, daemon=True).start()
    with pytest.raises(RuntimeError, match="no worker .* walltime.*study.jsonl. To resume"):
        study(cluster, experiment, patience=1, checkpoint=file)
    assert 1 < file.read_text().count("\n") < 13

    with pytest.raises(RuntimeError, match="no worker .* Run it again with checkpoint="):
        study(cluster, experiment, patience=1)

    hold.unlink()
    threading.Timer(1, partial(cluster.scale, 1)).start()  # a new job leaves the queue
    resumed = study(cluster, experiment, patience=120, checkpoint=file)
    serial = pg.monte_carlo(lambda rng: rng.normal(), replications=12, seed=0)
    assert resumed.draws.equals(serial.draws)


def test_a_task_that_kills_every_worker_ends_the_run(cluster):
    here = os.getpid()
    with pytest.raises(RuntimeError, match="died, most likely for lack of memory"):
        study(cluster, lambda rng: os.getpid() == here or os._exit(1), patience=120)
