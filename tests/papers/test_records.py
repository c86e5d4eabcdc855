"""The recorded runs pass and are still what the code gives, and a wrong result fails them."""

import json
import pkgutil
import re
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pygames import Estimate, datasets, papers
from pygames.papers import records
from pygames.papers.scorecard import (
    Beside,
    Check,
    Evidence,
    Exploratory,
    Pattern,
    Scorecard,
    Section,
    left_out,
)

# The functions whose results each scorecard turns into rows.
COMPUTATIONS = {
    "aguirregabiria_mira": ["run_experiment"],
    "chile": ["run_tasks"],
    "dearing_blevins": ["bootstrap"],
    "dearing_blevins_experiments": ["monte_carlo"],
    "lin": ["comparison._recover", "comparison.compute"],
    "pakes_ostrovsky_berry": ["comparison.table_draws", "comparison.run_experiment"],
    "dunne": ["comparison.monte_carlo"],
    "abbring": ["comparison.experiment"],
    "pakes_mcguire": ["run_tasks"],
}


def by_name(scorecard):
    return {(s.title, c.group, c.item): c for s in scorecard.sections for c in s.checks}


def scaled(result, factor):
    if isinstance(result, pd.DataFrame | pd.Series | np.ndarray | int | float):
        return factor * result
    if hasattr(result, "estimate") and np.isfinite(factor):  # no game is solved at NaN
        fit = result.estimate
        result = replace(result, estimate=Estimate(factor * fit.params, fit.cov, method=fit.method))
    if hasattr(result, "draws"):
        return replace(result, draws=factor * result.draws)
    parts = [scaled(part, factor) for part in result]
    return result._make(parts) if hasattr(result, "_make") else parts


class Replay:
    """Computes until it is rewound, and then returns the same results times a factor."""

    def __init__(self, function):
        self.function, self.results, self.queue = function, [], None

    def __call__(self, *args, **options):
        if self.queue is not None:
            return self.queue.pop(0)
        self.results.append(self.function(*args, **options))
        return self.results[-1]

    def rewind(self, factor):
        self.queue = [scaled(result, factor) for result in self.results]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")  # NumPy's, about the NaN that we put in
@pytest.mark.parametrize("name", papers.NAMES)
def test_a_quick_run_agrees_with_the_records_and_fails_if_it_is_corrupted(name, monkeypatch):
    if name == "dearing_blevins" and not datasets.available("warehouse_clubs"):
        pytest.skip("needs the real panel")
    replays = []
    for function in COMPUTATIONS[name]:
        path = f"pygames.papers.{name}.{function}"
        replays.append(Replay(pkgutil.resolve_name(path)))
        monkeypatch.setattr(path, replays[-1])

    quick = papers.replicate(name, workers=1, progress=False)
    assert quick.passed, quick
    assert all(c.recorded for s in quick.sections if not s.summarises_data for c in s.checks)
    old, new = by_name(records.read(name).scorecard), by_name(quick)
    pairs = [(old[key], new[key]) for key in old.keys() & new.keys()]
    assert pairs
    for then, now in pairs:
        assert np.array_equal(then.published, now.published, equal_nan=True), now
        # A tolerance that is the same in both runs allows for no simulation.
        if then.tolerance == now.tolerance > 0:
            assert abs(then.ours - now.ours) <= then.tolerance / 10, (then, now)

    for factor in (np.nan, 1.5):
        for replay in replays:
            replay.rewind(factor)
        assert not papers.replicate(name, workers=1, progress=False).passed, factor


@pytest.mark.parametrize(("name", "full"), [*product(papers.NAMES, [False, True])])
def test_every_recorded_row_passes_and_can_fail(name, full):
    recorded = records.read(name, full=full).scorecard
    assert recorded.passed
    for check in by_name(recorded).values():
        far = 10 * (1 + abs(check.ours))
        for wrong in (np.nan, np.inf, check.ours + far, check.ours - far):
            assert replace(check, ours=wrong).verdict == "DIFFERS", check


def test_the_pages_opening_table_names_each_papers_kinds_of_evidence():
    page = Path(__file__).parents[2] / "book/reference/scorecard.ipynb"
    opening = "".join(json.loads(page.read_text(encoding="utf-8"))["cells"][0]["source"])
    stated = dict(re.findall(r"^\| \[.*?\]\(scorecard-(\w+)\) \|(.*?)\|", opening, re.MULTILINE))
    words = dict(zip(Evidence, ["**its", "calibration", "recovery"], strict=True))
    for name in papers.NAMES:
        kinds = {words[part.evidence] for part in records.read(name).scorecard.sections}
        row = stated[name.removesuffix("_experiments")]
        assert {word for word in words.values() if word in row} == kinds, name


def card(*checks):
    return Scorecard("Paper", [Section("Table 1", "The method.", list(checks))])


@pytest.mark.parametrize(
    ("check", "verdict"),
    [
        (Beside("a", "b", 1, 2, std_error=0.1), "not judged"),
        (Pattern("a", "b", 1, 2, std_error=0.1), "match"),
        (Exploratory("a", "b", -1, 2, std_error=0.1), "not reproduced"),
        (Check("a", "b", 1, 2, 0.4, "a cause"), "explained"),
        (Check("a", "b", 1, 2, 0.4, inputs_guessed=True), "not reproduced"),
        (Check("a", "b", 1, 2, 5, std_error=0.1), "match"),
    ],
)
def test_a_row_is_held_to_its_record_within_the_records_sampling_error(check, verdict):
    def rerun(**changes):
        return records.held(card(replace(check, **changes)), card(check)).sections[0]

    # Four standard errors of a difference are 4 * sqrt(2) * 0.1 = 0.566.
    assert rerun(ours=2.56).verdicts() == [verdict]
    assert rerun(ours=2.57).verdicts() == rerun(ours=2.57, std_error=9).verdicts() == ["DIFFERS"]
    assert "DIFFERS: our recorded run gave 2" in repr(rerun(ours=2.57).table())
    assert replace(check, ours=np.nan).verdict == "DIFFERS"


def test_a_row_fails_if_it_vanishes_or_its_tolerance_means_nothing():
    kept, lost = Beside("a", "kept", 1, 2), Beside("a", "lost", 1, 2)
    assert records.held(card(kept), card(kept, lost)).sections[0].verdicts()[1] == "DIFFERS"
    assert Check("a", "b", 1, 2, np.inf).verdict == "DIFFERS"
    assert Check("a", "b", 1, 2, np.nan, "a cause").verdict == "DIFFERS"
    boundless = card(replace(kept, std_error=np.inf))
    assert not records.held(boundless, boundless).passed
    with pytest.raises(ValueError, match="one name"):
        records.held(card(kept, kept), card(kept))


def test_a_failed_sample_is_counted():
    draws = pd.DataFrame({"a": [1.0, 2.0, 3.0], "b": [1.0, np.nan, 3.0]})
    assert not records.held(card(left_out("", draws)), card(left_out("", draws.dropna()))).passed


def test_a_record_keeps_everything_but_summaries_of_the_data(tmp_path, monkeypatch):
    monkeypatch.setattr(records, "FOLDER", tmp_path)
    checks = [
        Check("a", 'odd "], ["', 1, np.float64(1.3), 0.1, "θ differs"),
        Check("a", "guessed", 1, np.int64(2), 0.1, inputs_guessed=True),
        Beside("a", "unjudged", 1, 2, std_error=0.3),
        Pattern("a", "same sign", 1, 2),
    ]
    kept = Section("Table 1", "The method.", checks, digits=2, evidence=Evidence.RECOVERY)
    private = Section("The panel", "Means.", checks, summarises_data=True)
    records.write("paper", records.Record(Scorecard("Paper", [kept, private]), 12.3, "a machine"))
    record, expected = records.read("paper"), Scorecard("Paper", [kept])
    assert repr(record.scorecard) == repr(records.held(expected, expected))
    assert (record.seconds, record.machine) == (12, "a machine")
