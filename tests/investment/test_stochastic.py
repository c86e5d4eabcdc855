from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygames import ConvergenceError, ConvergenceWarning, ModelError, investment
from pygames.investment import stochastic
from pygames.investment.equilibrium import solution
from pygames.investment.states import deciding
from tests.investment.ladders import (
    COSTS,
    base_case,
    learned,
    learned_duopoly,
    named,
    roomy,
    small,
    solved,
)


def assert_agree(learnt, exact):
    truth = exact.value[[exact.row(levels[levels > 0]) for levels in learnt.states]]
    error = learnt.visits @ np.abs(learnt.value - truth).sum(axis=1)
    assert error < 0.01 * learnt.visits @ truth.sum(axis=1)
    # Twice the drift that the last round may show.
    assert (learnt.firm_distribution - exact.firm_distribution).abs().sum() / 2 < 0.02


def test_the_algorithms_agree_in_the_base_case():
    assert learned().converged and learned().test().passes()
    assert len(learned().states) < learned().model.structures
    assert_agree(learned(), base_case())


@pytest.mark.parametrize(("kind", "test"), [("cournot", "exact"), ("own", "simulated")])
def test_they_agree_in_other_games(kind, test):
    learnt = investment.solve(small(kind), COSTS, method="stochastic", seed=0, test=test)
    assert_agree(learnt, solved(kind))


def test_untried_crowded_structures_do_not_keep_luring_entrants():
    # With no ceilings, these iterations leave 3.9 firms, and the distribution still moves by 8%.
    options = {"method": "stochastic", "seed": 0, "tol": 0.25, "max_iterations": 5_000_000}
    found = investment.solve(roomy(), {"scrap_spread": 0.005}, **options).describe()
    exact = investment.solve(roomy(6, 12), {"scrap_spread": 0.005}, tol=1e-4, damping=0.3)
    at_top = exact.steady_state @ (exact.states[:, 0] == 12)
    assert exact.firm_distribution[6] < 0.005 and at_top < 0.1  # the smaller game is much the same
    # Twice the drift that a short round may show.
    assert abs(found["mean_firms"] - exact.describe()["mean_firms"]) < 0.1
    assert_allclose(found[["entrants", "exits"]], exact.describe()["entrants"], rtol=0.1)


def test_a_ceiling_is_what_peers_who_earn_as_much_are_worth():
    # Twelve pairs of markets. The leader earns 0 to 11, and is worth ten times that but for a dip.
    profit = np.repeat(np.arange(12.0), 2)[::-1, None] * [1, 1]
    value = np.where(profit == 5, 0, 10 * profit)
    states = np.column_stack([np.full(24, 3), np.arange(24) % 2])
    table = stochastic.ceilings_from(
        states, profit, value, np.dstack([value - 1, value + 1]), top=3
    )
    found = stochastic.ceiling_of(table, np.array([3, 3, 3, 3, 1]), np.array([-1, 2.5, 5, 11.5, 0]))
    assert_array_equal(found[:3], [[0, -1, 1], [30, 29, 31], [40, 39, 41]])
    assert np.isposinf(found[3:]).all()  # nobody earns as much; too few stand at level 1


def test_the_seed_decides_everything_and_the_test_nothing():
    def run(seed, test):
        return investment.solve(
            small(max_firms=2), COSTS, method="stochastic", seed=seed, test=test
        )

    first = learned_duopoly()
    assert_array_equal(first.value, run(0, "simulated").value)
    assert first.at([3])["value"].item() != run(1, "exact").at([3])["value"].item()


def test_a_huge_game_stores_and_prices_only_what_it_meets():
    priced = []

    def profit(levels):
        priced.append(len(levels))
        return 5 * levels**2 / (12 + (levels**2).sum(axis=1, keepdims=True)) - 0.3

    model = replace(small("own", max_firms=30), profit=profit)
    learnt = investment.solve(model, COSTS, method="stochastic", seed=0, tol=0.02)
    assert len(np.unique(learnt.states, axis=0)) == len(learnt.states) < model.structures / 100
    assert max(priced) < model.structures / 10
    assert_allclose(learnt.profit, profit(learnt.states) * (learnt.states > 0))
    with pytest.raises(ModelError, match="never visited"):
        learnt.at([5] * 30)
    with pytest.warns(ConvergenceWarning, match="outside the recurrent class"):
        panel = investment.simulate(learnt, markets=5, periods=3, seed=0, start=[5] * 30)
    assert len(panel) == 15


def test_an_equilibrium_passes_and_wrong_beliefs_fail_by_what_the_reference_says():
    exact = solved()
    assert exact.test().gap < 1e-7 and exact.test().unseen == 0
    game, row = named(exact), exact.row([3, 2])
    active, invested, value = game.policies(exact)
    state = game.states.tolist().index([2, 0, 3])
    expected = game.conditional(2, active, invested)[:, state] @ value[2]
    assert_allclose(exact.continuation[row, 0], expected, rtol=1e-6)

    def believing(w):
        return replace(exact, _solution=replace(solution(exact), w=w))

    w = solution(exact).w
    wrong = believing(1.05 * w)
    assert_allclose(wrong.test()[:2], [0.05 / 1.05, -0.05 / 1.05 / 0.15], rtol=1e-5)
    row = exact.steady_state.argmax()
    spike = w.copy()
    spike[row] *= 1.05
    # An error at one structure counts for more in the root mean square than in the mean.
    lone = believing(spike).test()
    weights = exact.steady_state * deciding(exact.states).sum(axis=1)
    errors = (spike - w)[row, deciding(exact.states)[row]]
    ratio = np.sqrt((errors**2).mean() * weights.sum() / weights[row]) / np.abs(errors).mean()
    assert_allclose(lone.rms_gap / lone.gap, ratio, rtol=1e-3)
    # 1.6 million draws, with a standard deviation below half the mean, err by less than 0.0004.
    drawn = wrong.test("simulated", seed=0)
    assert abs(drawn.gap - wrong.test().gap) < 0.0016 and not drawn.passes()
    assert abs(drawn.bias - wrong.test().bias) < 0.0016 / 0.15


def test_the_recurrent_class_is_the_last_round():
    learnt = learned()
    assert_array_equal(learnt.recurrent, learnt.visits > 0)
    assert 0 < learnt.boundary.sum() < learnt.recurrent.sum() < len(learnt.states)
    assert not (learnt.boundary & ~learnt.recurrent).any()


def test_running_out_of_iterations_is_reported():
    with pytest.raises(ConvergenceError, match="after 20,480 iterations.*gap is.*max_iterations"):
        investment.solve(small(), COSTS, method="stochastic", seed=0, max_iterations=20_480)


def test_pessimism_that_is_never_tested_warns_and_optimism_cures_it():
    model = replace(investment.quality_ladder(2), entry_level=2)
    assert_agree(
        investment.solve(model, method="stochastic", seed=0, optimism=1), investment.solve(model)
    )
    with pytest.warns(ConvergenceWarning, match="100% of what firms expect.*optimism"):
        learnt = investment.solve(model, method="stochastic", seed=0)
    assert len(learnt.states) == 1 and learnt.describe()["mean_firms"] == 0
    assert learnt.boundary.all() and learnt.test().unseen == 1
