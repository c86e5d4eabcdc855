"""Work too large for the job's memory is refused, and long work says how far it has got."""

import re
import tracemalloc
from dataclasses import replace

import pytest

from pygames import ConvergenceError, ModelError, investment
from pygames.core import checks, memory, progress
from pygames.investment._fast.expectations import NOBODY, MoveList, list_moves
from pygames.investment.equilibrium import solution
from pygames.investment.states import StateSpace, rank_codes
from pygames.investment.transition import move_counts
from tests.investment.ladders import COSTS, base_case, learned_duopoly, small, solved


def crowded():
    game = investment.Cournot(
        marginal_cost=[2, 1.5, 1], intercept=4, market_size=25, fixed_cost=0.3
    )
    model = investment.Model(max_firms=14, levels=3, profit=game, discount=0.8, entry_level=2)
    return investment.solve(model, COSTS, tol=1e-3)


def sweeping(method):
    return lambda: investment.solve(investment.quality_ladder(4), method=method, tol=1e9)


def describing():
    equilibrium = base_case(4)
    found = solution(equilibrium)

    def with_nothing_cached():
        space = StateSpace(found.space.states, found.space.top)
        return replace(equilibrium, _solution=replace(found, space=space)).describe()

    return with_nothing_cached


def estimating(equilibrium, markets):
    panel = investment.simulate(equilibrium, markets=markets, periods=40, seed=0)
    return lambda: investment.estimate(equilibrium.model, panel)


JOBS = {
    "jacobi": lambda: sweeping("jacobi"),
    "gauss_seidel": lambda: sweeping("gauss_seidel"),
    "learning": lambda: (
        lambda: investment.solve(base_case(4).model, method="stochastic", seed=0, tol=99)
    ),
    "long run": describing,
    "long panel": lambda: lambda: investment.simulate(solved(), markets=2000, periods=50, seed=0),
    "wide panel": lambda: lambda: investment.simulate(solved(), markets=50_000, periods=1, seed=0),
    "forecast": lambda: (
        lambda: investment.forecast(learned_duopoly(), start=[], periods=2, markets=50_000, seed=0)
    ),
    "many rows": lambda: estimating(solved(), 3000),
    "many structures": lambda: estimating(base_case(), 1000),
}


@pytest.mark.parametrize("name", JOBS)
def test_a_job_is_refused_if_its_peak_would_not_fit_and_only_then(name, monkeypatch):
    job = JOBS[name]()
    job()  # so that compiling is not counted

    def peak_under(limit):
        def spare():
            return memory.Limit(limit - tracemalloc.get_traced_memory()[0], "this test")

        monkeypatch.setattr(memory, "tightest_limit", spare)
        monkeypatch.setattr(checks, "NEGLIGIBLE_BYTES", 0)
        tracemalloc.start()
        try:
            job()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak = peak_under(10**12)
    peak_under(int(1.4 * peak))
    with pytest.raises(ModelError, match="too large for memory"):
        peak_under(int(0.7 * peak))


def test_absurd_sizes_are_refused():
    for job in (
        lambda: replace(small(), max_firms=10**12),
        lambda: investment.simulate(solved(), markets=10**9, periods=10**4, seed=0),
        lambda: investment.forecast(solved(), start=[], periods=10**12),
        lambda: investment.forecast(learned_duopoly(), start=[], periods=2, markets=10**12, seed=0),
    ):
        with pytest.raises(ModelError, match="too large for memory"):
            job()


def test_moves_are_counted_exactly_so_that_many_like_firms_are_not_refused():
    found = solution(crowded())
    states, play, rules = found.space.states, found.play, found.game.rules
    counts = move_counts(states, play.active, play.success)
    moves = MoveList.allocate(rank_codes(3, 14), 10**5)
    listed = [
        list_moves(levels, active, success, NOBODY, rules, moves)
        for levels, active, success in zip(states, play.active, play.success, strict=True)
    ]
    assert counts.tolist() == listed and max(listed) > 100


def test_a_patient_game_says_how_many_sweeps_it_still_needs():
    model = small(max_firms=2, discount=0.999)
    with pytest.raises(ConvergenceError, match="sweeps to go") as error:
        investment.solve(model)
    left = int(re.search(r"about ([\d,]+)", str(error.value))[1].replace(",", ""))
    needed = investment.solve(model, max_iterations=10**5).iterations
    assert left == pytest.approx(needed - 5000, rel=0.05)  # it is rounded to two digits


@pytest.mark.parametrize(
    ("job", "word"),
    [
        (sweeping("jacobi"), "sweep 1"),
        (
            lambda: investment.solve(small(), COSTS, method="stochastic", seed=0, tol=99),
            "structures",
        ),
        (lambda: estimating(solved(), 400)(), "iteration 2"),
    ],
)
def test_long_calls_report_their_position(job, word, monkeypatch):
    heard = []
    monkeypatch.setattr(progress, "report", heard.append)
    job()
    assert any(word in position for position in heard)
