import json
import shutil
import subprocess
import sys
import time
from argparse import Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygames import ConvergenceError, DataError, ModelError, investment
from pygames.investment import checkpoints
from tests.investment.ladders import (
    COSTS,
    base_case,
    learned_duopoly,
    own_profit,
    roomy,
    small,
    solved,
)

HERE = Path(__file__).parent
LEARNING = {"method": "stochastic", "seed": 0}


def assert_same(one, other):
    names = "states", "profit", "visits", "gaps", "iterations", "value", "continuation"
    for name in (*names, "investment", "exit_probability", "entry_probability"):
        assert_array_equal(getattr(one, name), getattr(other, name), err_msg=name)


def unbroken_duopoly(options):
    if options == LEARNING:
        return learned_duopoly()
    return investment.solve(small(max_firms=2), COSTS, **options)


def stop_after(iterations, model, path, **options):
    with pytest.raises(ConvergenceError, match="max_iterations"):
        investment.solve(model, COSTS, checkpoint=path, max_iterations=iterations, **options)


@pytest.mark.parametrize(
    ("model", "options", "stops"),
    [
        (small("cournot"), {}, [3, 150, -5]),  # it cycles, and the last stop is after damping
        (small("own"), {"method": "gauss_seidel", "damping": 0.2}, [1, 1, 20]),
        (small(max_firms=2), LEARNING | {"test": "simulated"}, [5000, 1_024_000, 1_500_000]),
    ],
)
def test_a_resumed_run_equals_an_unbroken_one(model, options, stops, tmp_path, monkeypatch):
    path, whole = tmp_path / "run.npz", investment.solve(model, COSTS, **options)
    for stop in stops:
        stop_after(stop % whole.iterations, model, path, **options)
    assert_same(investment.solve(model, COSTS, checkpoint=path, **options), whole)
    monkeypatch.delattr(
        checkpoints.SolveCheckpoint, "save"
    )  # a finished run has nothing left to do
    assert_same(investment.solve(model, COSTS, checkpoint=path, **options), whole)
    assert list(tmp_path.iterdir()) == [path]


def test_a_large_game_resumes_with_its_ceilings_or_from_a_file_that_has_none(tmp_path):
    path, bare = tmp_path / "run.npz", tmp_path / "bare.npz"
    job = partial(investment.solve, roomy(7, 9), tol=100, **LEARNING)
    for periods in (64, 70):  # at a renewal of the ceilings, and between two
        with pytest.raises(ConvergenceError, match="max_iterations"):
            job(checkpoint=path, max_iterations=2048 * periods)
    with np.load(path) as archive:
        assert np.isfinite(archive["ceilings"]).any()
        np.savez(bare, **{name: archive[name] for name in archive if name != "ceilings"})
    whole = job()
    assert_same(job(checkpoint=path), whole)
    assert abs(job(checkpoint=bare).describe() - whole.describe())["mean_firms"] < 0.1


@pytest.mark.parametrize("kind", [np.random.MT19937, np.random.Philox])
def test_any_generator_resumes(kind, tmp_path):
    def options():
        return {"method": "stochastic", "seed": np.random.Generator(kind(1)), "tol": 100}

    model, path = small(max_firms=2), tmp_path / "run.npz"
    stop_after(5000, model, path, **options())
    resumed = investment.solve(model, COSTS, checkpoint=path, **options())
    assert_same(resumed, investment.solve(model, COSTS, **options()))


@pytest.mark.parametrize("options", [{"damping": 0.5}, LEARNING])
def test_a_killed_process_is_resumed(options, tmp_path):
    path = tmp_path / "run.npz"
    # It repeats its first save, so that the kill comes before the end, and likely in a save.
    code = f"""
import sys
from pygames import investment
from pygames.investment import checkpoints
from tests.investment.ladders import COSTS, small
save = checkpoints.SolveCheckpoint.save
def save_for_ever(*arguments):
    while True:
        save(*arguments)
checkpoints.SolveCheckpoint.save = save_for_ever
investment.solve(small(max_firms=2), COSTS, checkpoint=sys.argv[1], **{options!r})
"""
    with subprocess.Popen([sys.executable, "-c", code, path], cwd=HERE.parents[1]) as child:
        try:
            while not path.exists() and child.poll() is None:
                time.sleep(0.01)
            assert child.poll() is None
        finally:
            child.kill()
    resumed = investment.solve(small(max_firms=2), COSTS, checkpoint=path, **options)
    assert_same(resumed, unbroken_duopoly(options))
    assert list(tmp_path.iterdir()) == [path]


def assert_refused(path, error, message, model=None, params=COSTS, **options):
    before = path.read_bytes()
    with pytest.raises(error, match=message):
        investment.solve(model or small(), params, checkpoint=path, **options)
    assert path.read_bytes() == before


@pytest.fixture
def swept(tmp_path):
    stop_after(5, small(), tmp_path / "run.npz")
    return tmp_path / "run.npz"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"model": small(max_firms=2)}, "max_firms was 3 and is now 2"),
        ({"model": small(discount=0.8)}, "discount was 0.85 and is now 0.8"),
        ({"model": small("cournot")}, "profit was 'Bertrand' and is now 'Cournot'"),
        ({"model": replace(small(), profit=replace(small().profit, quality=range(5)))}, "quality"),
        ({"params": COSTS | {"entry_cost": 2}}, "entry_cost was 2.5 and is now 2"),
        ({"method": "gauss_seidel"}, "method was 'jacobi'"),
        (LEARNING, "method was 'jacobi'"),
        ({"tol": 1e-6}, "tol was 1e-08"),
        ({"damping": 0.5}, "damping was None"),
        ({"max_iterations": 4}, "already holds 5 iterations"),
    ],
)
def test_another_run_is_refused(swept, change, message):
    assert_refused(swept, ModelError, message, **change)


def test_so_is_another_start_seed_or_profit_function(swept, tmp_path):
    assert_refused(swept, ModelError, "start has changed", start=solved())
    path, model = tmp_path / "learned.npz", small("own")
    stop_after(20_480, model, path, **LEARNING)
    assert_refused(path, ModelError, "seed has changed", model, method="stochastic", seed=1)
    assert_refused(path, ModelError, "optimism was 0", model, optimism=1, **LEARNING)
    richer = replace(model, profit=lambda levels: own_profit(levels) + (levels == 3))
    assert_refused(path, ModelError, r"profit has changed at levels \[3", richer, **LEARNING)


def test_a_damaged_file_is_refused(swept):
    content = swept.read_bytes()
    for place in np.linspace(200, len(content) - 1000, 12).astype(int):
        swept.write_bytes(content[:place])
        assert_refused(swept, DataError, "is damaged")
    swept.write_bytes(content)
    with np.load(swept) as archive:
        place = content.index(archive["w"].tobytes()) + 100
    swept.write_bytes(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])
    assert_refused(swept, DataError, "checksum")


def test_other_files_and_newer_versions_are_refused(swept):
    newer = json.dumps({"format": checkpoints.FORMAT, "version": 2}).encode()
    np.savez(swept, header=np.frombuffer(newer, dtype=np.uint8))
    assert_refused(swept, DataError, "version 2.*newer pygames")
    for contents in ({"sales": np.arange(3)}, {"header": np.array([{}], dtype=object)}):
        np.savez(swept, **contents)
        assert_refused(swept, DataError, "not a checkpoint")
    swept.write_text("market,period\n")
    assert_refused(swept, DataError, "not a checkpoint")
    with pytest.raises(FileNotFoundError, match="create the folder"):
        investment.solve(small(), checkpoint=swept.parent / "missing" / "run.npz")


@pytest.mark.parametrize(("name", "options"), [("sweeps", {}), ("learning", LEARNING)])
def test_files_of_version_1_resume(name, options, tmp_path):
    path, model = shutil.copy(HERE / f"{name}_v1.npz", tmp_path), small(max_firms=2)
    with pytest.raises(ModelError, match="already holds"):
        investment.solve(
            model, COSTS, checkpoint=path, max_iterations=2048 if options else 1, **options
        )
    resumed = investment.solve(model, COSTS, checkpoint=path, **options)
    whole = unbroken_duopoly(options)
    assert resumed.iterations == whole.iterations
    assert_allclose(resumed.value, whole.value, rtol=1e-9)  # it may come from another processor


@pytest.mark.parametrize("options", [{}, LEARNING | {"tol": 99}])
@pytest.mark.parametrize("new", [True, False])
def test_a_second_job_on_one_file_is_refused(options, new, tmp_path):
    path, waiting = tmp_path / "run.npz", []

    def profit(levels):
        """The second job starts while the first is at work, before it has saved anything."""
        if waiting:
            with pytest.raises(ModelError, match="in use"):
                waiting.pop()()
        return own_profit(levels)

    model = replace(small(max_firms=2), profit=profit)
    job = partial(investment.solve, model, COSTS, checkpoint=path, **options)
    if not new:
        stop_after(2048 if options else 2, model, path, **options)
    waiting.append(job)
    assert_same(job(), investment.solve(model, COSTS, **options))
    assert not waiting and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize("options", [{}, LEARNING])
@pytest.mark.parametrize("settings", [Namespace(), type("Settings", (), {})])
@pytest.mark.parametrize("level", [2, 30])  # learning has not reached the second
def test_a_setting_that_the_profit_function_reads_cannot_change(options, settings, level, tmp_path):
    def profit(levels):
        return np.minimum(levels, 3) + settings.bonus * (levels == level)

    path, settings.bonus = tmp_path / "run.npz", 0
    model = investment.Model(max_firms=2, levels=30, profit=profit, entry_level=2)
    stop_after(20_480 if options else 2, model, path, **options)
    settings.bonus = 0.5
    assert_refused(path, ModelError, "profit has changed", model, **options)
    settings.bonus = 0
    stop_after(40_960 if options else 4, model, path, **options)


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on the size of a file")
def test_a_full_disk_leaves_the_last_checkpoint_and_nothing_else(swept):
    import resource

    before, limits = swept.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match=r"Cannot save to .*run\.npz"):
            investment.solve(small(), COSTS, checkpoint=swept)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert swept.read_bytes() == before and list(swept.parent.iterdir()) == [swept]
    assert_same(investment.solve(small(), COSTS, checkpoint=swept), solved())


@pytest.mark.filterwarnings("ignore:Noise in the first stage:pygames.ConvergenceWarning")
def test_a_bootstrap_of_two_step_estimates_goes_on_with_them(tmp_path):
    path = shutil.copy(HERE / "biased_bootstrap_v1.jsonl", tmp_path)
    panel = investment.simulate(base_case(4), markets=500, periods=40, seed=0)
    fit = partial(investment.estimate, base_case(4).model, panel, replications=4)
    assert fit().method == "Iterated BBL"
    assert_allclose(fit(checkpoint=path).cov, fit(iterate=False).cov, rtol=1e-5)
    assert len(Path(path).read_text().splitlines()) == 1 + 4


def test_a_bootstrap_of_version_1_resumes(tmp_path):
    path = shutil.copy(HERE / "bootstrap_v1.jsonl", tmp_path)
    panel = investment.simulate(solved(), markets=400, periods=30, seed=0)
    fit = partial(investment.estimate, small(), panel, replications=4)
    assert_allclose(fit(checkpoint=path).cov, fit().cov, rtol=1e-5)
    assert len(Path(path).read_text().splitlines()) == 1 + 4
