"""Small models for the tests."""

import numpy as np
import pandas as pd

from pygames import free_entry
from pygames.core.parameters import Parameters
from pygames.free_entry.estimators.nfxp import NestedLikelihood
from pygames.free_entry.estimators.problem import Problem
from pygames.free_entry.model import primitives
from pygames.free_entry.sample import read_sample

SMALL = free_entry.Model(max_firms=3, demand_grid=np.geomspace(0.5, 4, 25), discount=0.9)
COMMON = {"sunk_cost": 5.0, "shock_scale": 1.1, "drift": 0.01, "volatility": 0.12}
TRUTH = {"k_1": 1.8, "k_2": 1.4, "k_3": 1.2, **COMMON}

VARIED = free_entry.Model(
    max_firms=3,
    demand_grid=SMALL.demand_grid,
    discount=0.9,
    tied_above=2,
    covariates=["income", "coast"],
    groups={"region": ["east", "west"]},
)
VARIED_TRUTH = {
    **{"k_1_east": 1.8, "k_2_east": 1.4, "k_1_west": 1.5, "k_2_west": 0.9},
    **COMMON,
    **{"income": 0.6, "coast": -0.3},
}


def cournot(firms, demand, margin=4.0, power=1.0):
    return margin * demand**power / (1 + firms) ** 2


def small_panel(markets=400, periods=8, seed=0, **changes):
    equilibrium = free_entry.solve(SMALL, TRUTH | changes)
    return free_entry.simulate(equilibrium, markets=markets, periods=periods, seed=seed)


def varied_markets(markets):
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "firms": rng.integers(4, size=markets),
            "demand": rng.choice(SMALL.demand_grid, markets),
            "income": rng.uniform(-0.7, 0.7, markets),
            "coast": rng.integers(2, size=markets),
            "region": rng.choice(["east", "west"], markets),
        }
    )


def varied_panel(markets=300, periods=8):
    equilibrium = free_entry.solve(VARIED, VARIED_TRUTH)
    return free_entry.simulate(equilibrium, periods=periods, start=varied_markets(markets), seed=1)


def prepared(model, params, panel):
    """The likelihood of a panel, and θ."""
    game = primitives(model)
    return NestedLikelihood(game, read_sample(game, panel)), game.checked_vector(params)


def problem_of(likelihood, start=None):
    game, covariates = likelihood.game, likelihood.sample.kinds.covariates
    return Problem(
        game, likelihood, Parameters.checked(game.names, start=start), covariates, 1e-4, 200
    )
