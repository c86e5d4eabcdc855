"""Small games that the tests share. Each is solved once."""

from dataclasses import replace
from functools import cache

import numpy as np

from pygames import investment
from pygames.investment.model import BASE_CASE
from pygames.textbook import pakes_mcguire as plain
from tests.reference import investment as reference

QUALITY = [2.0, 4.0, 5.5, 6.5, 7.0]
COSTS = {"scrap_value": 1.5, "scrap_spread": 1.0, "entry_cost": 2.5, "entry_spread": 1.5}


def own_profit(levels):
    return 5 * levels**2 / (12 + (levels**2).sum(axis=1, keepdims=True)) - 0.3


def small(kind="bertrand", max_firms=3, **changes):
    profit = {
        "bertrand": investment.Bertrand(quality=QUALITY, market_size=3, marginal_cost=5),
        "cournot": investment.Cournot(
            marginal_cost=[3.2, 2.4, 1.8, 1.3, 1.0], intercept=4, fixed_cost=0.1
        ),
        "own": own_profit,
    }[kind]
    settings = {"discount": 0.85, "entry_level": 2, "depreciation": 0.4} | changes
    return investment.Model(max_firms=max_firms, levels=5, profit=profit, **settings)


def roomy(max_firms=10, levels=19):
    """Entrants start just below the leaders, and there is room for far more than can survive."""
    game = investment.quality_ladder().profit
    short = replace(game, quality=game.quality[:levels])
    return investment.Model(max_firms=max_firms, levels=levels, profit=short, entry_level=5)


def textbook_game(model, params):
    known = model.levels, model.entry_level, model.discount, model.efficacy, model.depreciation
    return plain.LadderGame(*known, *(BASE_CASE | params).values())


def named(equilibrium):
    """The same game with named firms."""
    game = equilibrium.model.profit

    def profit(levels):
        if isinstance(game, investment.Bertrand):
            return plain.bertrand_profit(levels, game.quality, game.market_size, game.marginal_cost)
        return np.where(levels > 0, game(levels), 0)

    return reference.Game(equilibrium.model, equilibrium.params, profit)


@cache
def solved(kind="bertrand"):
    return investment.solve(small(kind), COSTS)


@cache
def learned_duopoly():
    return investment.solve(small(max_firms=2), COSTS, method="stochastic", seed=0)


@cache
def base_case(max_firms=3):
    return investment.solve(investment.quality_ladder(max_firms))


@cache
def learned(max_firms=3):
    return investment.solve(investment.quality_ladder(max_firms), method="stochastic", seed=0)
