from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import papers
from pygames.__main__ import main
from pygames.papers.scorecard import Check, Evidence, Scorecard, Section
from pygames.papers.tolerances import simulation_tolerance


@pytest.mark.parametrize(
    ("ours", "explanation", "verdict"),
    [
        (1.05, "unused", "match"),
        (1.2, "a cause", "explained"),
        (1.2, "", "DIFFERS"),
        (np.nan, "", "DIFFERS"),
    ],
)
def test_verdict_is_printed_and_sets_the_exit_status(
    ours, explanation, verdict, monkeypatch, capsys
):
    def scorecard(*, full, workers, progress):
        check = Check("Exp. 1", "mean", 1.0, ours, 0.1, explanation)
        return Scorecard(f"full={full}", [Section("Table 1", "The method.", [check])])

    monkeypatch.setitem(papers._PAPERS, "aguirregabiria_mira", SimpleNamespace(scorecard=scorecard))
    assert main(["replicate", "aguirregabiria-mira", "--full"]) == (verdict == "DIFFERS")
    printed = capsys.readouterr().out
    row = next(line for line in printed.splitlines() if line.startswith("Exp. 1"))
    assert "1.000" in row and verdict in row and "unused" not in row and "full=True" in printed


def test_a_miss_from_guessed_inputs_is_counted_apart():
    checks = [Check("a", str(ours), 1.0, ours, 0.1, inputs_guessed=True) for ours in (1.0, 2.0)]
    scorecard = Scorecard("Paper", [Section("Table 1", "The method.", checks)])
    assert scorecard.passed and scorecard.summary().to_frame().iloc[0].tolist() == [1, 0, 1, 0, 0]


def test_recovery_from_simulated_data_is_never_called_a_match():
    part = Section("Table 1", "", [Check("a", "b", 1.0, 1.0, 0.1)], evidence=Evidence.RECOVERY)
    scorecard = Scorecard("Paper", [part])
    counts = scorecard.summary().to_frame().iloc[0]
    assert scorecard.passed and (counts["match"], counts["recovered"]) == (0, 1)
    assert part.table().to_frame()["verdict"].tolist() == ["recovered"]
    assert "Evidence: recovery from simulated data" in repr(scorecard)


def test_tolerance_is_four_standard_errors_of_a_difference_of_means():
    draws = np.random.default_rng(0).normal(size=200)
    tolerance = simulation_tolerance(np.mean, draws, published_draws=100, digits=9)
    expected = 4 * draws.std() * np.sqrt(1 / 200 + 1 / 100)
    assert_allclose(tolerance, expected, rtol=4 / np.sqrt(2 * 400))  # 400 resamples


def test_missing_data_and_unknown_names_are_reported(monkeypatch, tmp_path, capsys):
    monkeypatch.delenv("PYGAMES_DATA", raising=False)
    monkeypatch.setenv("PYGAMES_CACHE", str(tmp_path))
    assert main(["replicate", "dearing_blevins"]) == 2 and "make data" in capsys.readouterr().err
    assert main(["replicate", "rust"]) == 2 and "aguirregabiria_mira" in capsys.readouterr().err
    monkeypatch.setattr(papers, "NAMES", ("dearing_blevins",))
    assert main(["replicate"]) == 0 and "NOT RUN" in capsys.readouterr().out
