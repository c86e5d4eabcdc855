import io
import time

import pytest

import pygames as pg
from pygames.core import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        deadline = time.monotonic() + 60  # reached only if the test fails
        while text not in self.getvalue() and time.monotonic() < deadline:
            time.sleep(0.001)


@pytest.fixture
def screen(monkeypatch):
    """Call it in the test, as pytest sets ``sys.stderr`` again after the fixtures."""

    def attach(stream, quiet_seconds=0):
        monkeypatch.setattr("sys.stderr", stream)
        monkeypatch.setattr(progress, "QUIET_SECONDS", quiet_seconds)
        monkeypatch.setattr(progress, "SECONDS_BETWEEN_DRAWS", 0.001)
        return stream

    return attach


def test_the_outermost_call_shows_where_the_inner_ones_are(screen):
    terminal = screen(Terminal())

    @progress.shown("Solving")
    def solve(start):
        progress.report(f"iteration {start}")
        terminal.wait_for(f"iteration {start}")

    with progress.shown("Estimating"):
        for start in progress.steps([7, 8], "start"):
            solve(start)
    drawn = terminal.getvalue()
    assert "Estimating [" in drawn and "Solving" not in drawn
    assert "start 1 of 2, iteration 7]" in drawn and "start 2 of 2, iteration 8]" in drawn
    assert not drawn.rstrip("\r").rpartition("\r")[2].strip()  # the line is wiped


@pytest.mark.parametrize(
    ("stream", "quiet_seconds", "wanted"),
    [(Terminal, 600, None), (io.StringIO, 0, None), (Terminal, 0, False)],
    ids=["quick", "a log file", "unwanted"],
)
def test_nothing_is_drawn(screen, stream, quiet_seconds, wanted):
    output = screen(stream(), quiet_seconds)

    @progress.shown("Estimating")
    def experiment(rng):
        time.sleep(0.02)
        return 1

    pg.monte_carlo(experiment, replications=3, seed=0, progress=wanted)
    assert not output.getvalue()


def test_standard_errors_and_studies_show_progress(screen):
    terminal = screen(Terminal())
    fit = pg.Estimate({"a": 1}, lambda: terminal.wait_for("Standard errors [") or [[1]], method="")
    pg.monte_carlo(lambda rng: terminal.wait_for("0/1") or 1, replications=1, seed=0)
    assert fit.std_errors["a"] == 1
    assert "Standard errors [" in terminal.getvalue() and "0/1" in terminal.getvalue()
