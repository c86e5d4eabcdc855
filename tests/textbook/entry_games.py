"""Random entry games, both as the arrays of the textbook files and as a `choice.Game`."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
import pytest

from pygames import MarkovChain, choice
from pygames.textbook import entry_game

each_design = pytest.mark.parametrize(("firms", "seed"), [(1, 0), (2, 1), (2, 2), (3, 3), (4, 4)])


@dataclass(frozen=True)
class Design:
    game: choice.Game
    arrays: tuple  # z, F_S and beta
    theta: np.ndarray
    truth: choice.Equilibrium
    panel: pd.DataFrame
    counts: np.ndarray
    frequencies: np.ndarray

    def fit(self, method, **options):
        options = {"first_stage": "frequency", "tol": 1e-10} | options
        return choice.estimate(self.game, self.panel, method, **options)


@cache
def design(firms, seed, shocks="logit", markets=20_000):
    """Every term differs by firm, state, action and rivals, so a swap of two axes would show."""
    rng, sizes = np.random.default_rng(seed), 3 if firms < 3 else 2
    F_S, beta = rng.dirichlet(np.full(sizes, 3), size=sizes), rng.uniform(0.8, 0.95)
    z = rng.normal(scale=0.5, size=(firms, sizes * 2**firms, 2, firms, 3))
    z[..., 1:] += entry_game.profit_terms(firms, np.arange(sizes))[..., -2:]
    theta = rng.uniform(0.3, 0.8, size=3)

    def profit(s):
        x = s.size.astype(int)
        for j in range(firms):
            x = 2 * x + s.state_of(j)
        return {f"term_{k}": z[..., k][s.player, x, s.action, s.rivals(1)] for k in range(3)}

    primitives = {"discount": beta, "exogenous": {"size": MarkovChain(range(sizes), F_S)}}
    game = choice.Game(players=firms, actions=2, profit=profit, shocks=shocks, **primitives)
    truth = choice.solve(game, pd.Series(theta, game.parameters))
    panel = choice.simulate(truth, markets=markets, periods=1, seed=rng)
    frequencies = choice.first_stage(game, panel, "frequency").ccp
    return Design(game, (z, F_S, beta), theta, truth, panel, counted(game, panel), frequencies)


def counted(game, panel):
    actions = panel.filter(like="action_").to_numpy().T
    return entry_game.count(game.state_index(panel), actions, len(game.states))


def arrays_of(game):
    """The z, F_S and beta of a `choice.entry_game`."""
    size = game.exogenous["market_size"]
    return entry_game.profit_terms(game.players, size.values), size.transition, game.discount


@cache
def overshooting():
    """A sample from an equilibrium that repels best responses: game, panel, counts, first stage."""
    size = MarkovChain([1, 2, 3], [[0.8, 0.2, 0.0], [0.2, 0.6, 0.2], [0.0, 0.2, 0.8]])
    game = choice.entry_game(players=3, market_size=size, discount=0.95)
    truth = choice.solve(game, pd.Series([1.7, 1.6, 1.5, 2, 4, 1], game.parameters))
    assert not truth.stable
    panel = choice.simulate(truth, markets=50_000, periods=1, seed=0)
    return game, panel, counted(game, panel), choice.first_stage(game, panel, "logit").ccp


def random_ccp(design, seed=0):
    return np.random.default_rng(seed).dirichlet([1, 1], size=design.counts.shape[:2])
