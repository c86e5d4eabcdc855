"""Entrants, exits and firms as observed, beside their means under the estimated model."""

import numpy as np
import pandas as pd

from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.errors import warn
from pygames.core.estimate import Estimate
from pygames.core.speed import blas_threads_for
from pygames.core.table import Table
from pygames.data.fit import Prediction, checked_fit, fit_table
from pygames.data.panel import NO_LAG, lag_rows
from pygames.free_entry.estimators.nfxp import NestedLikelihood
from pygames.free_entry.inference import digest
from pygames.free_entry.model import Model, ModelPrimitives, primitives
from pygames.free_entry.sample import read_sample


@progress.shown("Measuring the fit")
def model_fit(model: Model, panel: pd.DataFrame, fit: Estimate, by: str = "incumbents") -> Table:
    """Observed means beside those that the estimates predict, one period ahead.

    The outcomes are ``entrants`` and ``exits``, which are the rises and falls in the number of
    firms, and the ``firms`` that result.

    Parameters
    ----------
    model, panel
        As for :func:`estimate`. The panel may be one held out of estimation.
    fit
        An estimate of this model.
    by
        What to group by: a column of the panel, or ``"incumbents"``, the firms one period earlier.

    Returns
    -------
    ~pygames.core.table.Table
        As for :func:`pygames.choice.model_fit`.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> panel = free_entry.simulate(free_entry.solve(model, truth), markets=500, periods=10, seed=0)
    >>> table = free_entry.model_fit(model, panel, free_entry.estimate(model, panel))
    >>> table.to_frame()["entrants"].loc[1, ["data", "model"]].round(2).to_dict()  # in monopolies
    {'data': 0.03, 'model': 0.03}
    """
    game = primitives(model)
    theta = game.checked_vector(checked_fit(fit, game.names).params)
    sample, counts = read_sample(game, panel), np.arange(game.max_firms + 1)
    (*_, before, after), of_move = sample.firm_moves.columns, sample.firm_moves.of_move
    likelihood = NestedLikelihood(game, sample)
    _warn_if_changed(game, theta, fit)
    with blas_threads_for(len(game.grid)):
        logs = [terms.logs for terms in likelihood.outcomes(theta)]
    chances = np.exp(np.column_stack(logs))

    change = counts - before[:, None]
    values = {
        "entrants": np.maximum(change, 0),
        "exits": np.maximum(-change, 0),
        "firms": change + before[:, None],
    }
    outcomes = {}
    for name, value in values.items():
        mean = (chances * value).sum(axis=1)
        variance = (chances * (value - mean[:, None]) ** 2).sum(axis=1)
        observed = value[np.arange(len(after)), after]
        outcomes[name] = Prediction(observed[of_move], mean[of_move], variance[of_move])
    rows = panel[lag_rows(panel) != NO_LAG]
    return fit_table(rows.assign(incumbents=before[of_move]), by, outcomes)


def _warn_if_changed(game: ModelPrimitives, theta: Floats, fit: Estimate) -> None:
    """The user's function may read a variable that has changed since the fit."""
    if "surplus" not in fit.details:
        return
    then, tables = fit.details["surplus"], game.surplus_tables(theta)
    same_grid = fit.details["fingerprint"]["demand_grid"] == digest(game.grid)
    if same_grid and np.shape(then) == tables.shape and not np.allclose(tables, then, atol=0):
        warn(
            "At these estimates, the model's surplus is not the one that was fitted, so this table "
            "describes another model. If surplus reads a variable that has changed since the fit, "
            "set it back or estimate again."
        )
