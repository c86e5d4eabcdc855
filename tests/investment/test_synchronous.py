from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse import csr_array

from pygames import ConvergenceError, ModelError, investment
from pygames.core.markov import steady_state
from pygames.core.speed import AT_WORK
from pygames.investment import long_run, synchronous
from pygames.investment._fast import sweeps
from pygames.investment.model import primitives
from pygames.investment.states import deciding, every_structure
from pygames.textbook import pakes_mcguire as plain
from tests.investment.ladders import (
    COSTS,
    base_case,
    named,
    own_profit,
    small,
    solved,
    textbook_game,
)
from tests.reference.investment import monopoly


def assert_no_profitable_deviation(equilibrium):
    game, params = named(equilibrium), equilibrium.params
    active, invested, value = game.policies(equilibrium)
    for slot in range(equilibrium.model.max_firms):
        worth = game.policy_value(slot, active, invested)
        # A relative gap of 1e-8 in each period adds up to this at values below 20.
        assert_allclose(worth, value[slot], atol=2e-6)
        gain = game.best_value(slot, active, invested) - worth
        assert gain.max() < 1e-9 and gain.min() > -1e-3  # the grids come close, and do no better
        entering, where = game.entry_value(slot, active, invested), game.entrant[slot]
        margin = entering[where] - params["entry_cost"]
        spread = params["entry_spread"]
        best = np.clip((margin + spread) / (2 * spread), 0, 1) if spread else margin > 0
        assert_allclose(active[slot, where], best, atol=1e-5)


@pytest.mark.parametrize("kind", ["bertrand", "cournot", "own"])
def test_no_named_firm_gains_by_deviating(kind):
    equilibrium = solved(kind)
    for chance in (equilibrium.exit_probability, equilibrium.entry_probability):
        assert ((chance > 0.01) & (chance < 0.99)).any()
    assert equilibrium.investment.max() > 0.1
    assert_no_profitable_deviation(equilibrium)


def test_nor_with_fixed_scrap_values_and_entry_costs():
    fixed = COSTS | {"scrap_spread": 0, "entry_spread": 0}
    equilibrium = investment.solve(small(max_firms=2), fixed)
    assert set(equilibrium.exit_probability.ravel()) == set(equilibrium.entry_probability) == {0, 1}
    assert_no_profitable_deviation(equilibrium)


@settings(max_examples=8)
@given(st.integers(1, 5), st.sampled_from([0, 0.3, 0.8, 1]), st.floats(0.5, 5), st.floats(0.3, 2))
def test_nor_at_any_entry_level_or_technology(entry_level, depreciation, efficacy, cost):
    model = small(
        max_firms=2, entry_level=entry_level, depreciation=depreciation, efficacy=efficacy
    )
    assert_no_profitable_deviation(
        investment.solve(model, COSTS | {"investment_cost": cost}, damping=0.3)
    )


def test_one_firm_without_entry_is_dynamic_programming():
    model, params = investment.quality_ladder(1), {"scrap_value": 50, "scrap_spread": 0}
    equilibrium = investment.solve(model, params | {"entry_cost": 1e6}, tol=1e-12)
    profit = plain.bertrand_profit(np.arange(1, 20)[:, None], model.profit.quality, 5, 5)[:, 0]
    value, invested, leaves = monopoly(profit, model, equilibrium.params)
    assert leaves.any() and not equilibrium.entry_probability.any()
    assert_allclose(equilibrium.value[1:, 0], value, rtol=1e-9)
    assert_allclose(equilibrium.investment[1:, 0], invested, atol=1e-5)  # a flat peak: sqrt(1e-12)
    assert_array_equal(equilibrium.exit_probability[1:, 0], leaves)
    assert equilibrium.describe()["mean_firms"] == 0


@pytest.mark.parametrize("options", [{"method": "gauss_seidel"}, {"damping": 0.4}])
def test_other_sweeps_find_the_same_equilibrium(options):
    other = investment.solve(base_case().model, **options)
    assert other.converged and other.residual <= 1e-8
    assert_allclose(other.value, base_case().value, rtol=1e-6, atol=1e-6)
    assert (other.iterations < base_case().iterations) == ("method" in options)


@pytest.fixture
def pools(monkeypatch):
    """The size of each pool of threads that is started, when even a small game may have one."""
    sizes = []
    monkeypatch.setattr(sweeps, "ENTRIES_PER_THREAD", 10_000)
    monkeypatch.setattr(
        sweeps, "ThreadPoolExecutor", lambda n: sizes.append(n) or ThreadPoolExecutor(n)
    )
    return sizes


def test_threads_do_not_change_a_bit(pools):
    model = investment.quality_ladder(4)
    one, three = (investment.solve(model, tol=0.1, threads=threads) for threads in (1, 3))
    assert_array_equal(one.value, three.value)
    assert pools == [3] * three.iterations


def test_an_error_in_a_thread_is_raised(pools, monkeypatch):
    monkeypatch.setattr(sweeps, "_jacobi", lambda firsts, *_: 1 / int(firsts[0] == 0))
    with pytest.raises(ZeroDivisionError):
        investment.solve(investment.quality_ladder(4), threads=2)


@pytest.mark.parametrize(
    ("firms", "levels", "entry_level"), [(1, 3, 3), (2, 45, 21), (3, 20, 1), (4, 6, 6), (7, 2, 2)]
)
def test_each_sweep_is_that_of_plain_numpy(firms, levels, entry_level):
    def profit(states):
        return own_profit(5 * states / levels)

    model = investment.Model(max_firms=firms, levels=levels, profit=profit, entry_level=entry_level)
    game, rules = textbook_game(model, COSTS), primitives(model, COSTS).rules
    x = every_structure(levels, firms)
    earned, moves = primitives(model).profit(x), plain.next_states(x, game)
    start = synchronous.first_iterate(x, earned, rules, None)
    sweeper, (V, r, p) = sweeps.Jacobi(x, earned, rules, start, threads=1), start.play
    for _ in range(12):
        w = plain.continuation_values(V, r, p, moves, game)
        V, r, p = plain.best_responses(w, x, earned, game)
        sweeper.sweep(1.0)
    with_entrant = np.where(x > 0, V, game.beta * w[0] * deciding(x))
    assert_allclose(sweeper.result().play, [with_entrant, r, p], atol=1e-11)


def test_a_worker_sweeps_on_one_thread(pools, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr("joblib.cpu_count", lambda: 2)
    model = investment.quality_ladder(4)
    assert investment.solve(model, tol=100).iterations == 1
    AT_WORK.set()
    try:
        investment.solve(model, tol=100)
    finally:
        AT_WORK.clear()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    investment.solve(model, tol=100)
    assert pools == [2]  # only the first solve started any


def test_a_start_is_used_and_left_unchanged():
    before = base_case().value.copy()
    assert investment.solve(base_case().model, start=base_case()).iterations <= 2
    investment.solve(base_case().model, {"entry_cost": 1}, start=base_case(), tol=0.1)
    assert_array_equal(base_case().value, before)


def test_a_cycle_is_damped_or_else_reported():
    with pytest.raises(ConvergenceError, match="cycle.*such as damping=0.5"):
        investment.solve(small("cournot"), COSTS, damping=0)
    assert solved("cournot").converged
    fixed = {"scrap_value": 2, "scrap_spread": 0, "entry_cost": 3, "entry_spread": 0}
    with pytest.raises(ConvergenceError, match="repeats every.*still change.*pure strategies"):
        investment.solve(small(max_firms=2), fixed)
    with pytest.raises(ConvergenceError, match="After 5 sweeps.*max_iterations"):
        investment.solve(small(), max_iterations=5)


@pytest.mark.parametrize(("firms", "size"), [(10, "20,030,010"), (200, r"10\^27")])
def test_a_large_game_is_refused_before_any_profit_is_computed(firms, size):
    calls = []
    model = investment.Model(max_firms=firms, levels=19, profit=lambda s: calls.append(1) or s)
    with pytest.raises(ModelError, match=f"{size} industry structures.*GB.*method='stochastic'"):
        investment.solve(model)
    assert len(calls) == 1  # the model's own trial


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"params": {"scrap": 1}}, "Unknown parameter"),
        ({"params": {"investment_cost": 0}}, "above 0"),
        ({"params": {"entry_spread": -1}}, "0 or more"),
        ({"method": "newton"}, "must be one of"),
        ({"damping": 1}, "below 1"),
        ({"seed": 0}, "no use for 'seed'"),
        ({"method": "gauss_seidel", "threads": 2}, "no use for 'threads'"),
        ({"method": "stochastic"}, "give it a seed"),
        ({"start": "yesterday"}, "start must be an equilibrium"),
    ],
)
def test_bad_options_are_refused(arguments, message):
    with pytest.raises(ModelError, match=message):
        investment.solve(small(), **arguments)


@pytest.mark.parametrize("levels", [[0], [6], [1.5], [1, 1, 1, 1], 3])
def test_a_structure_off_the_ladder_is_refused(levels):
    with pytest.raises(ModelError, match="up to 3 levels"):
        solved().at(levels)


def named_chain(equilibrium):
    game = named(equilibrium)
    active, invested, _ = game.policies(equilibrium)
    rows = np.array([equilibrium.row(levels[levels > 0]) for levels in game.states])
    return game, active, game.transition(active, game.chance(invested)), rows


@pytest.mark.parametrize("kind", ["bertrand", "cournot"])
def test_the_long_run_is_that_of_named_firms(kind):
    equilibrium = solved(kind)
    _, _, transition, rows = named_chain(equilibrium)
    expected = np.bincount(rows, steady_state(transition))
    assert_allclose(equilibrium.steady_state, expected, atol=1e-10)
    assert_array_equal(equilibrium.recurrent, expected > 0)
    means = equilibrium.describe()
    assert_allclose(means["entrants"], means["exits"], rtol=1e-8)


def test_boundary_points_are_where_a_deviation_leaves_the_class():
    equilibrium = investment.solve(small(), COSTS | {"entry_spread": 1, "scrap_spread": 0.1})
    game, active, _, rows = named_chain(equilibrium)
    invested, inside = game.policies(equilibrium)[1], equilibrium.recurrent[rows]
    leaves = np.zeros(len(rows), dtype=bool)
    for slot in range(3):
        reach = game.conditional(slot, active, invested) @ ~inside > 0
        leaves |= reach.any(axis=0) & (game.present[slot] | game.entrant[slot])
    assert 0 < equilibrium.boundary.sum() < equilibrium.recurrent.sum() < len(equilibrium.states)
    assert_array_equal(equilibrium.boundary[rows], leaves & inside)


def test_with_several_closed_classes_each_gets_its_chance_from_the_empty_market():
    moves = [
        [0.5, 0.1, 0.4, 0, 0],
        [0, 1, 0, 0, 0],
        [0, 0, 0, 1, 0],  # a cycle of two
        [0, 0, 1, 0, 0],
        [0, 0, 0, 0, 1],  # closed, but out of reach
    ]
    recurrent = long_run.recurrent_class(csr_array(moves))
    assert recurrent.tolist() == [False, True, True, True, False]
    assert_allclose(long_run.steady_state(csr_array(moves), recurrent), [0, 0.2, 0.4, 0.4, 0])


def test_producer_surplus_adds_up_to_the_values_of_incumbents_and_entrants():
    equilibrium = solved()
    entry, spread = equilibrium.entry_probability, COSTS["entry_spread"]
    cost = COSTS["entry_cost"] - spread + entry * spread
    rents = entry * (equilibrium.entry_value - cost)
    # In a steady state, surplus is the interest on incumbents' values plus the entrants' rents.
    expected = equilibrium.steady_state @ (0.15 * equilibrium.value.sum(axis=1) + rents)
    assert_allclose(equilibrium.describe()["producer_surplus"], expected, rtol=1e-6)


def test_concentration_and_markup_of_a_cournot_duopoly():
    first = investment.forecast(solved("cournot"), start=[5, 3], periods=1).loc[1]
    price, share = (4 + 1 + 1.8) / 3, np.array([19, 7]) / 26
    expected = [share[0], share @ share, share @ (price / np.array([1, 1.8]) - 1)]
    assert_allclose(first[["largest_share", "herfindahl", "markup"]], expected)


def test_a_profit_function_of_ones_own_gives_no_consumer_surplus():
    game = small().profit
    own = investment.solve(replace(small(), profit=lambda levels: game(levels)), COSTS).describe()
    assert "consumer_surplus" not in own
    assert_allclose(own, solved().describe()[own.index])
