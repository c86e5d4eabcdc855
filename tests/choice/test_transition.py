"""Present values must solve (I − βF) V = flows, whether the matrix is factored whole or banded."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import MarkovChain, ModelError, choice
from pygames.choice.bellman import Beliefs
from pygames.choice.model import primitives
from pygames.choice.transition import BandedHorizon, Horizon
from pygames.papers import aguirregabiria_mira as paper
from tests.games import random_ccp


def game_with_neighbours(points):
    moves = np.triu(np.tril(np.random.default_rng(points).random((points, points)), 1), -1)
    size = MarkovChain(range(points), moves / moves.sum(axis=1, keepdims=True))
    return choice.entry_game(players=3, market_size=size, discount=0.9)


@pytest.mark.parametrize("horizon", [Horizon, BandedHorizon])
@pytest.mark.parametrize("discount", [0, 0.9, 0.9999])
@pytest.mark.parametrize("points", [1, 2, 6])
def test_both_invert_the_matrix_and_its_transpose(horizon, discount, points):
    game = game_with_neighbours(points)
    transition = primitives(game).kinds[0].transition(random_ccp(game, 0))
    flows = np.random.default_rng(points).normal(size=(3, 8 * points, 2))
    flows[1, :, 0] = 0
    chain, firms = game.exogenous["market_size"].transition, transition.next_structures()
    matrix = np.eye(8 * points) - discount * np.kron(chain, np.ones((8, 8))) * np.tile(
        firms, points
    )
    valuing, given = horizon(transition, discount), flows.copy()
    for transposed, each in [(False, matrix), (True, matrix.T)]:
        values = valuing.present_value(flows, transposed)
        assert_allclose(each @ values, given, atol=1e-13 / (1 - discount))


def test_the_band_serves_only_where_markets_move_to_neighbours():
    near, jumpy = game_with_neighbours(12), MarkovChain.tauchen(12, persistence=0.7, volatility=0.5)
    games = {BandedHorizon: near, Horizon: replace(near, exogenous={"market_size": jumpy})}
    for expected, game in games.items():
        (horizon,) = Beliefs(primitives(game), random_ccp(game, 0)).horizons.values()
        assert type(horizon) is expected


@pytest.mark.parametrize("discount", [0.95, 0.9999])
def test_a_term_that_cancels_is_refused_in_spite_of_rounding(discount):
    def profit(s):
        return paper.game().profit(s) | {"telescopes": s.previous - discount * s.action}

    truth = choice.solve(paper.game(), paper.params(2))
    panel = choice.simulate(truth, markets=1000, periods=1, seed=0)
    with pytest.raises(ModelError, match="Not identified: 'telescopes'"):
        choice.estimate(replace(paper.game(), profit=profit, discount=discount), panel)
