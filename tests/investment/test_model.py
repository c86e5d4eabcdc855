from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from pygames import ModelError, investment
from pygames.investment.states import every_structure, ranks
from pygames.textbook.pakes_mcguire import bertrand_profit
from tests.investment.ladders import small


@given(st.integers(2, 7), st.integers(1, 5))
def test_structures_are_every_multiset_in_the_order_of_their_ranks(top, firms):
    states = every_structure(top, firms)
    expected = set(combinations_with_replacement(range(top, -1, -1), firms))
    assert len(states) == len(expected) and set(map(tuple, states.tolist())) == expected
    assert_array_equal(ranks(states, top), np.arange(len(states)))


def test_base_case_profits_equal_the_textbook_s():
    game, states = investment.quality_ladder().profit, every_structure(19, 3)
    assert_allclose(game.quality[:7], [-4, -1, 2, 5, 8, 11, 12 + np.log(2 - np.exp(-2))])
    assert_allclose(game(states), bertrand_profit(states, game.quality, 5, 5), rtol=1e-9)


@given(st.lists(st.floats(-60, 300), min_size=2, max_size=12))
def test_prices_meet_their_conditions_at_any_qualities(quality):
    game = investment.Bertrand(quality=quality, market_size=2, marginal_cost=1)
    outcome = game.outcome([np.arange(1, len(quality) + 1)])
    weight = np.exp(quality - outcome.price[0])
    share = weight / (1 + weight.sum())
    assert_allclose(outcome.quantity[0], 2 * share, rtol=1e-9)
    assert_allclose((outcome.price[0] - 1) * (1 - share), 1, rtol=1e-8)
    assert_allclose(outcome.consumer_surplus, 2 * np.log1p(weight.sum()), atol=1e-9)


@given(st.lists(st.floats(0.1, 6), min_size=2, max_size=6))
def test_each_cournot_quantity_is_a_best_reply(costs):
    game = investment.Cournot(marginal_cost=costs, intercept=4, market_size=3, fixed_cost=0.2)
    outcome = game.outcome([[*range(1, len(costs) + 1), 0]])
    quantity, total = outcome.quantity[0, :-1], outcome.quantity.sum()
    reply = np.maximum(3 * (4 - np.array(costs)) - (total - quantity), 0) / 2
    assert_allclose(quantity, reply, atol=1e-12)
    assert_allclose(outcome.profit[0], [*((4 - total / 3 - costs) * quantity - 0.2), 0], atol=1e-12)
    assert_allclose(outcome.consumer_surplus, total**2 / 6, atol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_firms": 0}, "max_firms must be a whole number"),
        ({"levels": 6}, "the stage game lists 5"),
        ({"entry_level": 6}, "levels must be from entry_level"),
        ({"discount": 1}, "below 1"),
        ({"depreciation": 1.2}, "is a probability"),
        ({"efficacy": 0}, "above 0"),
        ({"profit": 3}, "Give a function"),
        ({"profit": lambda levels: levels.sum(axis=1)}, "must return that shape"),
        ({"profit": lambda levels: 1 / (levels - 5)}, r"infinite at levels \[5, 0, 0\]"),
        ({"profit": lambda levels: levels * [1, 2, 3]}, "must earn the same"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        replace(small(), **change)


@pytest.mark.parametrize("levels", [[[6, 0]], [[-1, 0]], [[1.5, 0]], [1, 2]])
def test_a_stage_game_refuses_levels_off_its_ladder(levels):
    with pytest.raises(ModelError, match="whole numbers from 0 to 5"):
        small().profit(levels)
