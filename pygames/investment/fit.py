"""How well the equilibrium at an estimate predicts entry, exit and investment."""

import numpy as np
import pandas as pd

from pygames.core import progress
from pygames.core.estimate import Estimate
from pygames.core.table import Table
from pygames.data.fit import Prediction, checked_fit, fit_table
from pygames.investment.equilibrium import solution, solve
from pygames.investment.model import Model, primitives
from pygames.investment.sample import read_sample


@progress.shown("Comparing with the data")
def model_fit(model: Model, panel: pd.DataFrame, fit: Estimate, by: str = "incumbents") -> Table:
    """Observed means of entrants, exits and investment, beside those of the game at the estimates.

    The estimator never solves the game, so this is a real test. It uses the equilibrium that
    :func:`solve` finds by default, so the game must be small enough for the synchronous algorithm.

    Parameters
    ----------
    model, panel
        As for :func:`estimate`.
    fit
        An estimate of this model.
    by
        What to group by: a column of the panel, or ``"incumbents"``, the number of firms.

    Returns
    -------
    ~pygames.core.table.Table
        As for :func:`pygames.choice.model_fit`.

    Examples
    --------
    >>> from pygames import investment
    >>> model = investment.quality_ladder(max_firms=3)
    >>> panel = investment.simulate(investment.solve(model), markets=1000, periods=40, seed=0)
    >>> fit = investment.estimate(model, panel)
    >>> table = investment.model_fit(model, panel, fit).to_frame()
    >>> table["exits"].loc[3, ["data", "model"]].round(2).to_dict()  # with three incumbents
    {'data': 0.13, 'model': 0.13}
    """
    params = checked_fit(fit, list(primitives(model).params)).params
    sample, solved = read_sample(model, panel), solve(model, params)
    state = solution(solved).space.rows(sample.states)[sample.row]
    present = sample.states[sample.row] > 0
    enters, leaves = solved.entry_probability[state], solved.exit_probability[state]
    spent, variance = solved.investment[state], leaves * (1 - leaves)
    by_firm = {
        "exits": ((1 - sample.active) * present, leaves, variance),
        "investment": (sample.invested, spent * (1 - leaves), spent**2 * variance),
    }
    entered = (sample.active * ~present).sum(axis=1)
    outcomes = {"entrants": Prediction(entered, enters, enters * (1 - enters))}
    outcomes |= {name: Prediction(*np.sum(moments, axis=2)) for name, moments in by_firm.items()}
    rows = panel.iloc[sample.origin].assign(incumbents=present.sum(axis=1))
    return fit_table(rows, by, outcomes, ["Another equilibrium could fit better."])
