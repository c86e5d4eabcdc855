"""Large jobs: their memory is counted honestly, and a discount near 1 adds little work."""

import tracemalloc
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import MarkovChain, ModelError, free_entry
from pygames.core import checks, memory, progress
from pygames.free_entry._fast import interpolation
from tests.free_entry.designs import SMALL, TRUTH, prepared, small_panel, varied_markets

RICH, RICH_TRUTH = replace(SMALL, covariates="income"), TRUTH | {"income": 0.6}


def rich_panel(model, count, periods):
    solved = free_entry.solve(model, RICH_TRUTH)
    return free_entry.simulate(solved, periods=periods, start=varied_markets(count), seed=0)


def random_walk(states, discount):
    moves = np.eye(states, k=1) + np.eye(states, k=-1)
    chain = MarkovChain(np.arange(states), moves / moves.sum(axis=1, keepdims=True))
    profit = np.outer([1, 0.5], np.linspace(0, 1, states)) - 0.4
    return free_entry.GeneralModel(state=chain, profit=profit, entry_cost=1e9, discount=discount)


def fine(points):
    return replace(SMALL, demand_grid=np.geomspace(0.5, 4, points))


# Each job's function, and what makes its arguments.
JOBS = {
    "solve": (free_entry.solve, lambda: (fine(700), TRUTH)),
    "general": (free_entry.solve, lambda: (random_walk(800, 0.9),)),
    "steady state": (lambda e: e.steady_state, lambda: (free_entry.solve(fine(200), TRUTH),)),
    "simulate": (small_panel, lambda: (30_000,)),
    "estimate": (free_entry.estimate, lambda: (SMALL, small_panel(20_000))),
    "covariates": (free_entry.estimate, lambda: (RICH, rich_panel(RICH, 6000, 8))),
    "probit": (free_entry.ordered_probit, lambda: (SMALL, small_panel(6000))),
}


@pytest.mark.parametrize("name", JOBS)
def test_a_job_is_refused_in_half_of_its_peak_and_runs_in_twice(monkeypatch, name):
    job, arguments = JOBS[name]
    job(*arguments())  # compiles
    given, again, last = arguments(), arguments(), arguments()
    tracemalloc.start()
    job(*given)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    limit = SimpleNamespace(spare_bytes=2 * peak, owner="this job")
    monkeypatch.setattr(memory, "tightest_limit", lambda: limit)
    monkeypatch.setattr(checks, "NEGLIGIBLE_BYTES", 0)
    job(*again)
    limit.spare_bytes = peak // 2
    with pytest.raises(ModelError, match="too large for memory"):
        job(*last)


def test_absurd_sizes_are_refused_at_once():
    solved = free_entry.solve(SMALL, TRUTH)
    with pytest.raises(ModelError, match="too large for memory"):
        free_entry.forecast(solved, start=varied_markets(1), periods=10**13)
    with pytest.raises(ModelError, match="too large for memory"):
        free_entry.Model.from_panel(small_panel(), points=10**13, discount=0.9)


def test_many_patient_markets_are_covered_by_few_equilibria(monkeypatch):
    model = replace(RICH, discount=0.9999)
    panel = rich_panel(model, 3000, 2)
    likelihood, theta = prepared(model, RICH_TRUTH, panel)
    likelihood.of_firms(1.05 * theta)  # so that the next starts from these pieces
    quick, solved = likelihood.of_firms(theta), free_entry.solve(model, RICH_TRUTH)
    assert likelihood.solutions[0].pieces and len(likelihood.solutions[0].values) < 600
    shares = free_entry.forecast(solved, start=varied_markets(600), periods=2)
    monkeypatch.setattr(interpolation, "NODE_COUNTS", ())
    exact = prepared(model, RICH_TRUTH, panel)[0].of_firms(theta)
    assert_allclose(quick.logs, exact.logs, atol=1e-8)
    assert_allclose(quick.scores, exact.scores, rtol=1e-6, atol=1e-6)
    each = free_entry.forecast(solved, start=varied_markets(600), periods=2)
    assert_allclose(shares, each, atol=1e-9)


def test_a_patient_general_model_solves_for_each_state_once(monkeypatch):
    model, sizes, solve = random_walk(200, 0.9999), [], np.linalg.solve
    monkeypatch.setattr(np.linalg, "solve", lambda a, b: sizes.append(len(a)) or solve(a, b))
    values = free_entry.solve(model).survival_value
    assert len(sizes) > 50 and sum(sizes) <= values.size
    expected = 0.9999 * (model.profit + np.maximum(values, 0)) @ model.state.transition.T
    assert_allclose(values, expected, atol=1e-8)


@pytest.mark.parametrize("method", ["nfxp", "mpec"])
def test_an_estimate_says_where_it_has_got_to(monkeypatch, method):
    seen, report = [], progress.report
    panel = small_panel()
    with progress.shown("Test") as task:
        monkeypatch.setattr(
            progress, "report", lambda at: (report(at), seen.append(task.position()))
        )
        free_entry.estimate(SMALL, panel, method)
    assert any(at.startswith("step 2 of 3, iteration 2, log likelihood") for at in seen)
