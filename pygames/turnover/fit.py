"""Mean entrants and exits in the data, beside those at the fitted probabilities."""

import numpy as np
import pandas as pd

from pygames.core.errors import ModelError
from pygames.core.estimate import Estimate
from pygames.core.table import Table
from pygames.data.fit import Prediction, checked_fit, fit_table
from pygames.turnover.model import Model, primitives
from pygames.turnover.sample import read_sample


def model_fit(model: Model, panel: pd.DataFrame, fit: Estimate, by: str = "incumbents") -> Table:
    """Observed means of entrants and exits, in each location, beside the fitted ones.

    The fitted probabilities are the estimator's own, so no equilibrium is solved. The moment
    estimators match the overall rates, or nearly, by construction: look at how they vary.

    Parameters
    ----------
    model, panel
        As for :func:`estimate`.
    fit
        An estimate of this model, from a panel that visited all this one's states.
    by
        What to group by: a column of the panel, or ``"incumbents"``, the firms in all locations.

    Returns
    -------
    ~pygames.core.table.Table
        As for :func:`pygames.choice.model_fit`.

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> solved = turnover.solve(model, {"a": 0.3, "sigma": 0.75})
    >>> panel = turnover.simulate(solved, markets=1000, periods=10, seed=0)
    >>> table = turnover.model_fit(model, panel, turnover.estimate(model, panel))
    >>> table.to_frame()["exits"].loc[5, ["data", "model"]].round(2).to_dict()  # of five firms
    {'data': 0.02, 'model': 0.02}
    """
    game = primitives(model)
    states = checked_fit(fit, game.parameters).details.get("states")
    sample, space = read_sample(model, panel), game.space
    if states is None or not all(
        name in states and np.array_equal(states[name].reindex(sample.visited), values)
        for name, values in space.at(sample.visited).items()
    ):
        raise ModelError(
            "The estimate has no probabilities for some of this panel's states. Pass the model "
            "and the panel that it came from."
        )
    rows = sample.decided
    state, pool = sample.state[rows], sample.pool[rows, None]
    firms, place = space.firms[state], states.index.get_indexer(state)
    enters, leaves = (
        states[space.named(f"{event}_probability")].to_numpy()[place] for event in ("entry", "exit")
    )
    # A pool that nobody observes adds its own variance.
    spread = np.zeros_like(pool)
    if game.pool is not None:
        squares = game.pool @ np.arange(game.pool.shape[1]) ** 2
        spread = np.maximum(squares[state, None] - pool**2, 0)
    moments = {
        "entrants": (
            sample.entrants[rows],
            pool * enters,
            pool * enters * (1 - enters) + spread * enters**2,
        ),
        "exits": (sample.exits[rows], firms * leaves, firms * leaves * (1 - leaves)),
    }
    outcomes = {
        name: Prediction(*(array[:, location] for array in arrays))
        for stem, arrays in moments.items()
        for location, name in enumerate(space.named(stem))
    }
    return fit_table(panel[rows].assign(incumbents=firms.sum(axis=1)), by, outcomes)
