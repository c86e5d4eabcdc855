"""Small games with much turnover."""

from dataclasses import replace
from functools import cache

from scipy import stats

import pygames as pg
from pygames import turnover
from pygames.turnover import Cost, exponential, shifted_gamma
from pygames.turnover.model import primitives

SIZE = pg.MarkovChain([2, 4, 6], [[0.7, 0.3, 0.0], [0.2, 0.6, 0.2], [0.0, 0.3, 0.7]])
ONE = turnover.Model(
    profit=lambda s: s.size / (1 + s.firms) ** 2,
    max_firms=9,
    discount=0.8,
    potential_entrants=2,
    entry_cost=shifted_gamma("a"),
    scrap_value=exponential("sigma"),
    exogenous={"size": SIZE},
)
TWO = turnover.Model(
    profit=lambda s: [
        s.size / (1 + s.firms_1 + 0.3 * s.firms_2) ** 2,
        2 * s.size / (1 + s.firms_2 + 0.3 * s.firms_1) ** 2,
    ],
    max_firms=(6, 6),
    discount=0.8,
    potential_entrants={0: 0.3, 1: 0.3, 2: 0.4},
    entry_cost=shifted_gamma("a_1"),
    extra_entry_cost=[None, shifted_gamma("a_2")],
    scrap_value=[exponential("sigma_1"), exponential("sigma_2")],
    exogenous={"size": SIZE},
)
GAMES = {
    "one": (ONE, {"a": 1.2, "sigma": 0.8}),
    "two": (TWO, {"a_1": 1.2, "a_2": 5.0, "sigma_1": 0.8, "sigma_2": 1.0}),
    "fixed cost": (
        replace(ONE, scrap_value=None, fixed_cost=exponential("sigma")),
        {"a": 3.0, "sigma": 0.4},
    ),
    "lognormal": (
        replace(
            ONE,
            max_firms=14,
            entry_cost=Cost(stats.gamma, a=3, scale="kappa"),
            scrap_value=Cost(stats.lognorm, s=0.8, scale="median"),
        ),
        {"kappa": 0.8, "median": 0.7},
    ),
}


def variables(model):
    """What the model's profit function receives."""
    return primitives(model).space.namespace()


@cache
def solved(name):
    return turnover.solve(*GAMES[name])


@cache
def _panel(name, markets, periods):
    return turnover.simulate(solved(name), markets=markets, periods=periods, seed=0)


def panel(name="one", markets=300, periods=6):
    return _panel(name, markets, periods).copy()
