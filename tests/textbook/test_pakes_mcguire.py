import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygames import investment
from pygames.textbook import pakes_mcguire as plain
from tests.investment.ladders import COSTS, small, textbook_game


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("firms", "levels"), [(1, 12), (2, 8), (3, 5), (4, 3)])
def test_it_equals_the_package_on_random_designs(firms, levels, seed):
    rng = np.random.default_rng([firms, seed])
    quality, size = np.sort(rng.uniform(2, 9, levels)), rng.uniform(2, 5)
    model = investment.Model(
        max_firms=firms,
        levels=levels,
        profit=investment.Bertrand(quality=quality, market_size=size, marginal_cost=5),
        discount=rng.uniform(0.6, 0.85),
        entry_level=int(rng.integers(1, 4)),
        efficacy=rng.uniform(1, 4),
        depreciation=rng.uniform(0.2, 0.8),
    )
    # Wide spreads give every firm a chance of leaving, so that there is one recurrent class.
    params = {"investment_cost": rng.uniform(0.2, 1), "scrap_value": 2, "scrap_spread": 6}
    params |= {"entry_cost": rng.uniform(2, 4), "entry_spread": 5}
    solved = investment.solve(model, params, tol=1e-13)

    game, x = textbook_game(model, params), plain.structures(levels, firms)
    profit = plain.bertrand_profit(x, quality, size, 5)
    V, r, p = plain.solve(x, profit, game, tol=1e-12)
    w = plain.continuation_values(V, r, p, plain.next_states(x, game), game)

    # Prices and sweeps stop at changes of 1e-12, which discounting multiplies by under ten.
    assert_array_equal(x, solved.states)
    assert_allclose(profit, solved.profit, atol=1e-10)
    assert_allclose(V, solved.value, atol=1e-9)
    assert_allclose(np.moveaxis(w * (x > 0), 0, 2), solved.continuation, atol=1e-9)
    assert_allclose(p / (1 - p) / game.eta, solved.investment, atol=1e-9)
    assert_allclose((1 - r) * (x > 0), solved.exit_probability, atol=1e-9)
    assert_allclose((r * (x == 0)).sum(axis=1), solved.entry_probability, atol=1e-9)
    assert_allclose(plain.steady_state(x, r, p, game), solved.steady_state, atol=1e-9)


def test_its_defaults_are_the_base_case():
    assert plain.LadderGame() == textbook_game(investment.quality_ladder(), {})


def test_sweeps_that_cycle_raise():
    model, x = small("cournot"), plain.structures(5, 3)
    with pytest.raises(RuntimeError, match="no equilibrium"):
        plain.solve(x, model.profit(x), textbook_game(model, COSTS), sweeps=500)
