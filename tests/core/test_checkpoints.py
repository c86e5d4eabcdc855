import json
import os
import shutil
import subprocess
import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import choice
from tests.families import FAMILIES

HERE = Path(__file__).parent
NAMED = FAMILIES["named"]


@pytest.fixture
def file(tmp_path):
    return tmp_path / "study.jsonl"


class Count:
    """The experiment assigns to this, so a checkpoint does not take it for a setting."""

    calls = 0


def mean(rng):
    Count.calls += 1
    fit = pg.Estimate({"mean": rng.normal(size=9).mean()}, [[1 / 9]], method="mean")
    shaky = pg.Estimate({"x": 1}, [[1]], method="", converged=rng.random() < 0.7)
    return {"steady": fit, "shaky": shaky}


def study(file, experiment=mean, replications=8, seed=0, **options):
    Count.calls = 0
    return pg.monte_carlo(
        experiment, replications=replications, seed=seed, checkpoint=file, **options
    )


def same(one, two):
    tables = "draws", "std_errors", "failures"
    return all(getattr(one, name).equals(getattr(two, name)) for name in tables)


def refused(file, error, match, call):
    before = file.read_bytes()
    with pytest.raises(error, match=match):
        call()
    return file.read_bytes() == before


pytestmark = pytest.mark.filterwarnings("ignore:shaky:pygames.ConvergenceWarning")

SCRIPT = """
import os, sys, time
import pygames as pg

def experiment(rng):
    time.sleep(float(os.environ["PAUSE"]))
    return {"x": rng.normal()}

study = pg.monte_carlo(
    experiment, replications=60, seed=0, workers=int(sys.argv[2]), checkpoint=sys.argv[1]
)
study.draws.to_pickle(sys.argv[1] + ".draws")
"""


@pytest.mark.parametrize("workers", ["1", "2"])
def test_a_killed_run_resumes_to_the_same_result(file, workers, monkeypatch):
    monkeypatch.setenv("PAUSE", "0.5")
    running = psutil.Popen([sys.executable, "-c", SCRIPT, str(file), workers])
    while running.poll() is None and not (file.exists() and file.read_text().count("\n") > 3):
        time.sleep(0.05)
    for process in [running, *running.children(recursive=True)]:
        process.kill()
    running.wait()
    assert 3 < file.read_text().count("\n") < 61

    monkeypatch.setenv("PAUSE", "0")
    subprocess.run([sys.executable, "-c", SCRIPT, str(file), "1"], check=True)
    whole = study(None, lambda rng: {"x": rng.normal()}, replications=60)
    assert pd.read_pickle(f"{file}.draws").equals(whole.draws)
    assert file.read_text().count("\n") == 61


def test_a_file_cut_anywhere_resumes_to_the_same_result(file):
    whole = study(file, std_errors=True)
    assert len(whole.failures) and same(whole, study(None, std_errors=True))
    content = file.read_bytes()
    ends = [place + 1 for place, byte in enumerate(content) if byte == ord("\n")]
    for cut in [0, 5, 60, *ends, *(end - 1 for end in ends), *(end - 30 for end in ends)]:
        file.write_bytes(content[:cut])
        assert same(study(file, std_errors=True), whole)
        kept = max(content[:cut].count(b"\n") - 1, 0)
        assert Count.calls == 8 - kept + (kept > 0)  # one is run again, to confirm the design
        assert file.read_bytes() == content


def test_a_run_can_be_extended_or_read_in_part(file):
    study(file)
    assert same(study(file, replications=12), study(None, replications=12))
    assert same(study(file, replications=5), study(None, replications=5))


def test_warnings_of_kept_replications_are_counted_and_survive_a_resume(file):
    def experiment(rng):
        if (draw := rng.random()) < 0.5:
            warnings.warn("A second root fits. Add instruments.", pg.ConvergenceWarning, 1)
        return pg.Estimate({"x": draw}, [[1]], method="")

    study(file, experiment, replications=5)
    resumed = study(file, experiment)
    warned = (resumed.draws["x"] < 0.5).sum()
    note = f"{warned} warned, but converged and are kept (the first: A second root fits)."
    assert 0 < warned < 8 and note in str(resumed) and resumed.failures.empty


def test_line_ends_do_not_matter(file):
    whole = study(file)
    file.write_bytes(file.read_bytes().replace(b"\n", b"\r\n"))
    assert same(study(file), whole) and Count.calls == 1


def script(text):
    """An experiment as a user's script or notebook would define it."""
    names = {"__name__": "__main__", "np": np, "pd": pd, "partial": partial}
    exec(text, names)
    return names["experiment"]


# It nearly always returns 0, so computing a result again could not tell these designs apart.
REJECTS = """
size, weights, table = 50, np.ones(3), pd.DataFrame({"town": ["a", "b"], "firms": [1, 2]})
settings = {"scale": 1.0}
def noise(rng, shift=0):
    return rng.normal(shift, settings["scale"], size).mean() * weights.mean() * len(table)
def experiment(rng):
    return float(noise(rng) > 99)
"""


@pytest.mark.parametrize(
    ("old", "new", "named"),
    [
        ("50", "60", "size was 50 and is now 60"),
        ("1.0", "1.001", r"settings\['scale'\] was 1 and is now 1.001"),
        ('{"scale"', '{"other": 1, "scale"', "what is in experiment.noise.settings"),
        ("shift=0", "shift=1", "shift was 0"),
        ("np.ones(3)", "np.ones(4)", "weights has changed"),
        ("[1, 2]", "[1, 3]", r"table\['firms'\] has changed"),
        ('"b"', '"c"', r"table\['town'\] has changed"),
        ("> 99", "> 98", "the code of experiment "),
        ("* len", "/ len", "the code of experiment.noise"),
    ],
)
def test_another_design_is_refused_and_its_difference_named(file, old, new, named):
    study(file, script(REJECTS))
    changed = script(REJECTS.replace(old, new))
    assert refused(file, pg.ModelError, f"another design: .*{named}", lambda: study(file, changed))


HOLDERS = {
    "namespace": "from argparse import Namespace; settings = Namespace(size=50, workers=1)",
    "simple": "from types import SimpleNamespace; settings = SimpleNamespace(size=50, workers=1)",
    "class": "class settings: size, workers = 50, 1",
    "inherited": "class Base: size, workers = 50, 1\nclass Own(Base): pass\nsettings = Own()",
    "slots": """
from dataclasses import dataclass
@dataclass(slots=True)
class Settings:
    size: int
    workers: int
settings = Settings(50, 1)""",
    "property": """
class Settings:
    half, workers = 50, 1
    size = property(lambda self: 2 * self.half)
settings = Settings()""",
    "function": "def settings(): pass\nsettings.size, settings.workers = 50, 1",
    "module": "settings = type(np)('settings'); settings.size, settings.workers = 50, 1",
}
READERS = {
    "directly": "def experiment(rng): return float(rng.normal(size=settings.size).mean() > 99)",
    "as an argument": """
def sample(rng, options): return float(rng.normal(size=options.size).mean() > 99)
experiment = partial(sample, options=settings)""",
    "in a method": """
class Study:
    options = [settings]
    @classmethod
    def run(cls, rng): return float(rng.normal(size=cls.options[0].size).mean() > 99)
def experiment(rng): return Study.run(rng)""",
}


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("holder", HOLDERS)
def test_a_setting_on_any_object_is_part_of_the_design_if_it_is_read(file, holder, reader):
    text = f"{HOLDERS[holder]}\n{READERS[reader]}"
    whole = study(file, script(text))
    more_workers = text.replace("50, 1", "50, 8").replace("workers=1", "workers=8")
    assert more_workers != text and same(study(file, script(more_workers)), whole)
    changed = script(text.replace("50", "60"))
    assert refused(file, pg.ModelError, "was 50 and is now 60", lambda: study(file, changed))


@pytest.mark.parametrize(
    ("setting", "use", "old", "new"),
    [
        ("from argparse import Namespace as N; s = N(size=5)", "rng.normal(**vars(s))", "5", "6"),
        ("from scipy import stats; s = stats.norm(0, 5)", "s.rvs(random_state=rng)", "5", "6"),
        ("from functools import cache; n = 5; s = cache(lambda: n)", "s()", "5", "6"),
        ("from decimal import Decimal; s = Decimal(5)", "s", "5", "6"),
        ("from pathlib import Path; s = Path('panel_5.csv')", "str(s)", "5", "6"),
        ("s = pd.Index([4, 5])", "s", "5", "6"),
        ("s = None", "s", "None", "{'cost': 1}"),
        ("s = [1]", "s", "[1]", "1"),
        ("class S:\n def __init__(self): self.n = 5", "S().n", "5", "6"),
        (
            "from argparse import Namespace as N; s = [N(n=5) for _ in range(99)]",
            "s[7].n",
            "5",
            "6",
        ),
    ],
)
def test_less_usual_settings_are_part_of_the_design(file, setting, use, old, new):
    experiment = f"\ndef experiment(rng): return float({use} is None)"
    study(file, script(setting + experiment))
    study(file, script(setting + experiment))
    changed = script(setting.replace(old, new) + experiment)
    assert refused(
        file, pg.ModelError, "another design: .*experiment", lambda: study(file, changed)
    )


def test_a_count_kept_on_a_class_is_no_setting(file):
    whole = study(file)
    assert Count.calls and same(
        pg.monte_carlo(mean, replications=8, seed=0, checkpoint=file), whole
    )


def test_a_second_job_is_refused_before_the_first_has_any_result(file, monkeypatch):
    monkeypatch.setenv("PAUSE", "600")
    first = subprocess.Popen([sys.executable, "-c", SCRIPT, str(file), "1"])
    try:
        while first.poll() is None and not (file.exists() and file.read_text().endswith("\n")):
            time.sleep(0.05)
        (link := file.with_name("link.jsonl")).symlink_to(file)
        for path in file, link:
            assert refused(file, pg.ModelError, "in use by another job", partial(study, path))
    finally:
        first.kill()
        first.wait()
    assert same(study(file), study(None))
    assert sorted(os.listdir(file.parent)) == ["link.jsonl", "study.jsonl"]


def test_without_locks_the_job_that_lost_the_file_stops_and_the_other_is_whole(file, monkeypatch):
    def no_locks(descriptor):
        raise OSError("Function not implemented")

    def overtaken(rng):
        study(file, seed=1)
        return pg.Estimate({"x": 0}, [[1]], method="")

    monkeypatch.setattr("pygames.core.files._lock_descriptor", no_locks)
    with pytest.raises(pg.ModelError, match="in use by another job"):
        study(file, overtaken)
    assert same(study(file, seed=1), study(None, seed=1)) and os.listdir(file.parent) == [file.name]


def test_a_file_that_two_studies_wrote_is_refused(file, tmp_path):
    whole = study(file)
    study(other := tmp_path / "other.jsonl", seed=1)
    own, foreign = (each.read_text().splitlines(keepends=True) for each in (file, other))
    file.write_text("".join(own + own[3:5]))
    assert same(study(file), whole)
    file.write_text("".join(own + foreign[3:5]))
    assert refused(file, pg.DataError, "two different results", lambda: study(file))


def test_comments_and_unused_variables_are_no_part_of_a_design(file):
    whole = study(file, script(REJECTS))
    edited = REJECTS.replace("    return", "    # a remark\n\n    return") + "mean, other = 1, 2"
    assert same(study(file, script(edited)), whole)


@pytest.mark.parametrize(
    ("change", "named"), [({"seed": 1}, "seed"), ({"std_errors": True}, "std_errors was False")]
)
def test_another_seed_or_option_is_refused(file, change, named):
    study(file)
    assert refused(file, pg.ModelError, named, lambda: study(file, **change))


def test_a_change_that_only_the_results_show_is_refused(file, tmp_path):
    setting = tmp_path / "scale.txt"
    setting.write_text("1")

    def experiment(rng):
        return rng.normal() * float(setting.read_text())

    study(file, experiment)
    setting.write_text("1.001")
    assert refused(file, pg.ModelError, "computed again", lambda: study(file, experiment))


def entry_study(game, truth, markets=300):
    equilibrium = choice.solve(game, truth)

    def experiment(rng):
        panel = choice.simulate(equilibrium, markets=markets, periods=4, seed=rng)
        return choice.estimate(game, panel)

    return experiment


def test_a_model_and_its_parameters_are_part_of_the_design(file):
    whole = study(file, entry_study(NAMED.model, NAMED.truth), replications=2)
    assert same(study(file, entry_study(replace(NAMED.model), NAMED.truth), replications=2), whole)
    for named, other in {
        "competition.* was 1 and": entry_study(NAMED.model, NAMED.truth | {"competition": 1.0001}),
        "discount was 0.9": entry_study(replace(NAMED.model, discount=0.8), NAMED.truth),
    }.items():
        assert refused(file, pg.ModelError, named, partial(study, file, other))


def test_a_bootstrap_resumes_and_refuses_another_panel(file):
    def resample(panel, replications=6, **options):
        return pg.bootstrap(
            lambda p: p["market_size"].mean(), panel, replications=replications, seed=0, **options
        )

    resample(NAMED.panel, replications=3, checkpoint=file)
    assert resample(NAMED.panel, checkpoint=file).draws.equals(resample(NAMED.panel).draws)
    edited = NAMED.panel.copy()
    edited.loc[700, "action_1"] = 1 - edited.loc[700, "action_1"]
    assert refused(file, pg.ModelError, "action_1", lambda: resample(edited, checkpoint=file))
    assert refused(file, pg.ModelError, "function was 'bootstrap'", lambda: study(file))


def test_a_run_that_only_failed_does_not_block_its_corrected_version(file):
    with pytest.raises(pg.ModelError, match="ZeroDivisionError"):
        study(file, lambda rng: 1 / 0)
    assert same(study(file), study(None))


def test_a_damaged_line_is_named_and_can_be_deleted(file):
    whole = study(file)
    lines = file.read_text().splitlines(keepends=True)
    file.write_text("".join([*lines[:3], lines[3].replace("0.", "1.", 1), *lines[4:]]))
    assert refused(file, pg.DataError, "Line 4 .*Delete that line", lambda: study(file))
    file.write_text("".join(lines[:3] + lines[4:]))
    assert same(study(file), whole) and Count.calls == 2


@pytest.mark.parametrize(
    "content", [b"market,period\n1,1\n", b"no line end", b"\xff\x00\n", b"[1]\n", b"{}\n", b"\n"]
)
def test_another_kind_of_file_is_left_alone(file, content):
    file.write_bytes(content)
    assert refused(file, pg.DataError, "not a checkpoint", lambda: study(file))


def test_a_newer_version_is_refused(file):
    file.write_text(json.dumps({"format": "pygames.Checkpoint", "version": 2}) + "\n")
    assert refused(file, pg.DataError, "Install a newer pygames", lambda: study(file))


def test_a_bad_path_is_refused_before_any_work(tmp_path):
    for path in True, tmp_path:
        with pytest.raises(pg.ModelError, match="must name a file"):
            study(path)
    with pytest.raises(FileNotFoundError, match="create the folder"):
        study(tmp_path / "missing" / "study.jsonl")
    assert Count.calls == 0


# The runs that wrote the fixtures. Editing one changes its design, so add another instead.
VERSION_1 = """
import pygames as pg
from pygames import choice

size = pg.MarkovChain([1, 2], [[0.8, 0.2], [0.2, 0.8]])
game = choice.entry_game(players=2, market_size=size, discount=0.9)
truth = dict(fixed_cost_1=1.5, fixed_cost_2=1.2, market_size=1, competition=1, entry_cost=2)
equilibrium = choice.solve(game, truth)
panel = choice.simulate(equilibrium, markets=500, periods=4, seed=0)

def experiment(rng):
    return choice.estimate(game, choice.simulate(equilibrium, markets=500, periods=4, seed=rng))

def monte_carlo(file):
    study = pg.monte_carlo(experiment, replications=3, seed=0, std_errors=True, checkpoint=file)
    return study.draws

def bootstrap(file):
    estimator = lambda sample: choice.estimate(game, sample)
    return pg.bootstrap(estimator, panel, replications=3, seed=0, checkpoint=file).draws

def estimate(file):
    return choice.estimate(game, panel, checkpoint=file).params

def equilibria(file):
    return choice.equilibria(game, truth, starts=3, checkpoint=file)[0].ccp
"""


@pytest.mark.parametrize("run", ["monte_carlo", "bootstrap", "estimate", "equilibria"])
def test_a_checkpoint_of_version_1_still_resumes(run, file):
    names = {"__name__": "__main__"}
    exec(VERSION_1, names)
    fixture = HERE / "checkpoints_v1" / f"{run}.jsonl"
    shutil.copy(fixture, file)
    assert_allclose(names[run](file), names[run](None), rtol=1e-6)
    assert file.read_bytes() == fixture.read_bytes() and file.read_text().count("\n") == 4


# It wrote settings.jsonl, whose description has no attribute of a Namespace or of a class.
VERSION_1_SETTINGS = """
from argparse import Namespace

class Town:
    scale = 2.0
    def __init__(self, size):
        self.size = size

settings, towns = Namespace(draws=5), [Town(size) for size in range(50)]

def experiment(rng):
    return rng.normal(towns[3].size, Town.scale, settings.draws).mean()
"""


def test_a_checkpoint_that_describes_fewer_settings_still_resumes(file):
    shutil.copy(HERE / "checkpoints_v1" / "settings.jsonl", file)
    experiment = script(VERSION_1_SETTINGS)
    assert same(study(file, experiment, 5), study(None, experiment, 5))


# It wrote turnover.jsonl, with the estimator that is called "moments".
VERSION_1_TURNOVER = """
from pygames import turnover

model = turnover.cournot_model(levels=10, highest=1.2)
solved = turnover.solve(model, {"a": 0.3, "sigma": 0.75})

def experiment(rng):
    return turnover.estimate(model, turnover.simulate(solved, markets=300, periods=5, seed=rng))
"""


def test_a_study_of_another_default_is_refused_and_resumes_once_its_method_is_named(file):
    """The steps are those on the book's page about long runs."""
    shutil.copy(HERE / "checkpoints_v1" / "turnover.jsonl", file)
    unchanged = script(VERSION_1_TURNOVER)
    assert refused(file, pg.ModelError, "computed again", lambda: study(file, unchanged, 4))
    named = script(VERSION_1_TURNOVER.replace("seed=rng))", 'seed=rng), "moments")'))
    file.write_text(file.read_text().replace('"the code of', '"the old code of'))
    assert_allclose(study(file, named, 4).draws, study(None, named, 4).draws, rtol=1e-6)
