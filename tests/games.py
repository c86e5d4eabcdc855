"""Small games that between them use every feature of `choice.Game`."""

from dataclasses import replace
from functools import cache

import numpy as np

from pygames import MarkovChain, choice
from pygames.choice.estimation import METHODS
from pygames.choice.estimators import Options
from pygames.choice.first_stages import FIRST_STAGES
from pygames.choice.model import primitives
from pygames.choice.sample import Problem, count_choices
from pygames.core.parameters import Parameters
from pygames.papers import pesendorfer_schmidt_dengler

SIZE = MarkovChain([1, 2, 3], [[0.7, 0.3, 0], [0.2, 0.6, 0.2], [0, 0.3, 0.7]])
COST = MarkovChain([0.5, -0.5], [[0.9, 0.1], [0.4, 0.6]])


def _outlets(s):
    return {
        "revenue": s.action * s.size,
        "wage": -s.action * s.cost,
        "crowding": -s.action * np.log1p(s.rivals(1) + 2 * s.rivals(2)),
        "rent": -(s.action**2),
        "adjustment": -1 * (s.action != s.previous),
    }


def _formats(s):
    return {
        "small": s.action == 1,
        "large": s.action == 2,
        "crowding": -s.action * (s.rivals(1) + 2 * s.rivals(2)),
        "adjustment": -abs(s.action - s.previous),
    }


def _named(s):
    return {
        "base": s.action * (1 + s.player / 4),
        "hurt_by_first": -s.action * s.action_of(0) * (s.player != 0),
        "hurt_by_last": -s.action * s.action_of(2) * (s.player != 2) * s.size,
        "entry": -s.action * (1 - s.previous) * (1 + s.state_of(1)),
    }


def _ladder(s):
    return {
        "quality": s.state * s.size / (1 + s.rivals_in(2)),
        "investment": -s.action,
        "race": -s.action * s.rivals(1),
    }


def _machine(s):
    return {"upkeep": -s.state * (s.action == 0), "replacement": -s.action}


def _ladder_moves(success):
    fall = [[1, 0, 0], [0.4, 0.6, 0], [0, 0.4, 0.6]]
    climb = [[1 - success, success, 0], [0, 1 - success, success], [0, 0.1, 0.9]]
    return np.stack([fall, climb], axis=1)


def _entry(shocks):
    game = choice.entry_game(players=2, market_size=SIZE, discount=0.9, shocks=shocks)
    return game, [1.2, 1.0, 0.7, 1.0, 1.3]


_GAMES = {
    "logit": lambda: _entry("logit"),
    "probit": lambda: _entry("probit"),
    "three actions": lambda: (
        choice.Game(
            players=3,
            actions=3,
            profit=_outlets,
            discount=0.9,
            exogenous={"size": SIZE, "cost": COST},
        ),
        [0.6, 0.5, 0.4, 0.3, 1.0],
    ),
    "three actions, no chain": lambda: (
        choice.Game(players=2, actions=3, profit=_formats, discount=0.9),
        [0.3, 0.6, 0.3, 0.8],
    ),
    "named rivals": lambda: (
        choice.Game(players=3, actions=2, profit=_named, discount=0.8, exogenous={"size": SIZE}),
        [0.6, 0.7, 0.3, 1.0],
    ),
    "random own state": lambda: (
        choice.Game(
            players=2,
            actions=2,
            profit=_ladder,
            discount=0.9,
            shocks="probit",
            exogenous={"size": SIZE},
            own_transition=[_ladder_moves(0.5), _ladder_moves(0.7)],
        ),
        [0.3, 0.8, 0.3],
    ),
    "single agent": lambda: (
        choice.Game(
            players=1,
            actions=2,
            profit=_machine,
            discount=0.95,
            own_transition=np.stack(
                [[[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]], [[1, 0, 0]] * 3], axis=1
            ),
        ),
        [0.8, 2.5],
    ),
}
NAMES = list(_GAMES)


def _alike(name, **changes):
    game, values = _GAMES[name]()
    return replace(game, anonymous=True, **changes), values


def _kinds():
    """They differ in the players, the chain, and a parameter that only one has."""

    def subsidised(s):
        return small.profit(s) | {"subsidy": s.action}

    small = choice.entry_game(players=2, market_size=SIZE, discount=0.9, anonymous=True)
    large = replace(small, players=3, exogenous={"market_size": COST}, profit=subsidised)
    model = choice.Markets({"town": small, "city": large}, shares={"city": 1, "town": 3})
    return model, [1.2, 0.7, 1.0, 1.3, 1.5]


def _named_kinds():
    game, values = _entry("probit")
    games = {1: game, 2: replace(game, exogenous={"market_size": COST})}
    return choice.Markets(games, column="region", shares={1: 1, 2: 1}), values


# The plain version knows only single games with named firms.
_BEYOND_PLAIN = {
    "anonymous": lambda: _alike("three actions, no chain", players=3),
    "anonymous, random own state": lambda: _alike(
        "random own state", players=3, own_transition=_ladder_moves(0.6)
    ),
    "kinds of market": _kinds,
    "kinds of market, named firms": _named_kinds,
}
OTHER_NAMES = list(_BEYOND_PLAIN)


@cache
def solved(name):
    game, values = (_GAMES | _BEYOND_PLAIN)[name]()
    return choice.solve(game, dict(zip(game.parameters, values, strict=True)))


def sample_of(model, panel):
    return count_choices(primitives(model), panel)


def sample(name, markets=1500, periods=2, seed=0):
    """A game, a simulated panel, and its counts."""
    equilibrium = solved(name)
    panel = choice.simulate(equilibrium, markets=markets, periods=periods, seed=seed)
    return equilibrium.model, panel, sample_of(equilibrium.model, panel).counts


def population(name):
    """Counts with no sampling error, at which every consistent estimator is exact."""
    equilibrium = solved(name)
    return equilibrium, 5000 * equilibrium.steady_state[:, None] * equilibrium.ccp


def problem_of(game, counts):
    return Problem(primitives(game), counts, Parameters(game.parameters))


def run(method, game, counts, first=None, **options):
    """An estimator on counts that need not be whole numbers; by default from frequencies."""
    first = first or FIRST_STAGES["frequency"](primitives(game), counts)
    settings = Options(np.random.default_rng(0), tol=1e-13, **options)
    return METHODS[method].run(problem_of(game, counts), first, settings)


def slopes_of(function, point, step=1e-6):
    """``[..., entry of point]``, by central differences."""
    moves = step * np.eye(len(point))
    return np.stack([function(point + d) - function(point - d) for d in moves], -1) / (2 * step)


def random_ccp(game, seed):
    shape = primitives(game).shape[:2]
    return np.random.default_rng(seed).dirichlet(np.full(game.actions, 3.0), size=shape)


def duopoly():
    return pesendorfer_schmidt_dengler.game(), pesendorfer_schmidt_dengler.params()


def coordination():
    """Static: each firm is active with probability p = expit(base + gain * p)."""

    def profit(s):
        return {"base": s.action, "gain": s.action * s.rivals(1)}

    return choice.Game(players=2, actions=2, profit=profit, discount=0)
