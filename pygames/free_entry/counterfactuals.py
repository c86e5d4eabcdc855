"""Carry the distribution of (demand, firms) forward exactly, as after a change of parameters."""

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.errors import ModelError
from pygames.core.speed import blas_threads_for
from pygames.free_entry.equilibrium import Equilibrium, market_traits, other_markets
from pygames.free_entry.sample import read_kinds
from pygames.free_entry.simulation import read_start
from pygames.free_entry.transition import transition_table


@progress.shown("Forecasting")
def forecast(equilibrium: Equilibrium, *, start: pd.DataFrame, periods: int) -> pd.DataFrame:
    """The expected share of markets with each number of firms, period by period, with no draws.

    To follow a permanent surprise, solve at the new parameters and forecast from the old markets.

    Parameters
    ----------
    equilibrium, start
        As for :func:`simulate`.
    periods
        How far ahead to look.

    Returns
    -------
    pandas.DataFrame
        A row for each period from 0, which is ``start``, and a column for each number of firms.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> empty = pd.DataFrame({"firms": [0], "demand": [2.0]})
    >>> shares = free_entry.forecast(free_entry.solve(model, truth), start=empty, periods=5)
    >>> shares.loc[5].round(2).to_dict()
    {0: 0.01, 1: 0.02, 2: 0.98}
    """
    if not isinstance(equilibrium, Equilibrium):
        raise ModelError("forecast takes the equilibrium of a Model: call solve(model, params).")
    periods, most = checks.whole_number("periods", periods, least=0), equilibrium.model.max_firms
    floats = 3 * (periods + 1) * (most + 1)
    checks.fits_in_memory(f"A forecast of {periods:,} periods", floats, "Ask for fewer.")
    point, firms = read_start(equilibrium, start)
    bellman, tables = other_markets(equilibrium)
    kinds, theta = read_kinds(bellman.game, market_traits(equilibrium, start)), bellman.theta
    kind, index = np.resize(kinds.of_row, len(start)), kinds.covariates @ theta.coefficients
    chain, shares = equilibrium.demand.transition, np.zeros((periods + 1, most + 1))
    with blas_threads_for(len(chain)):
        for group in np.unique(kinds.group):
            rows = np.flatnonzero(kinds.group[kind] == group)
            solved = bellman.solve_markets(tables[group], index[kind[rows]])
            # A market's forecast is a weighted sum of those in the games that were solved.
            for node, values in enumerate(progress.steps(solved.values, "kind of market")):
                transition = transition_table(values, theta.sunk_cost, theta.shock_scale)
                mass = np.zeros(transition.shape[:2])  # [demand, firms]
                np.add.at(mass, (point[rows], firms[rows]), solved.weights_on(node) / len(start))
                for period in progress.steps(range(periods + 1), "period"):
                    shares[period] += mass.sum(axis=0)
                    mass = ((chain.T @ mass)[:, None] @ transition)[:, 0]
    return pd.DataFrame(np.maximum(shares, 0)).rename_axis(index="period", columns="firms")
