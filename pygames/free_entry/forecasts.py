"""The expected path of many markets, computed without simulation."""

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.errors import ModelError
from pygames.core.speed import blas_threads_for
from pygames.free_entry.equilibrium import Equilibrium
from pygames.free_entry.markets import cover, read_kinds
from pygames.free_entry.model import specification
from pygames.free_entry.moves import transition_table
from pygames.free_entry.simulation import describe_markets, read_start
from pygames.free_entry.values import Bellman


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
    spec, periods = (
        specification(equilibrium.model),
        checks.whole_number("periods", periods, least=0),
    )
    floats = 3 * (periods + 1) * (spec.max_firms + 1)
    checks.fits_in_memory(f"A forecast of {periods:,} periods", floats, "Ask for fewer.")
    point, firms = read_start(equilibrium, start)
    parts = spec.split(equilibrium.params.to_numpy())
    kinds, bellman = read_kinds(spec, describe_markets(equilibrium, start)), Bellman(spec, parts)
    kind = np.resize(kinds.of_row, len(start))
    index, shares = (
        kinds.covariates @ parts.coefficients,
        np.zeros((periods + 1, spec.max_firms + 1)),
    )
    with blas_threads_for(len(spec.grid)):
        for group in np.unique(kinds.group):
            rows = np.flatnonzero(kinds.group[kind] == group)
            solved = cover(spec, bellman, equilibrium._surplus_tables[group], index[kind[rows]])
            for node, values in enumerate(progress.steps(solved.values, "kind of market")):
                transition = transition_table(values, parts.sunk_cost, parts.shock_scale)
                weight = np.eye(1, len(solved.values), node)[0]
                weight = weight if solved.weights is None else solved.weights @ weight
                mass = np.zeros(transition.shape[:2])
                np.add.at(mass, (point[rows], firms[rows]), weight[solved.node] / len(start))
                for period in progress.steps(range(periods + 1), "period"):
                    shares[period] += mass.sum(axis=0)
                    mass = ((bellman.chain.T @ mass)[:, None] @ transition)[:, 0]
    return pd.DataFrame(np.maximum(shares, 0)).rename_axis(index="period", columns="firms")
