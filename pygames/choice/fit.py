"""How well an estimated game predicts entry, exit and the number of firms."""

import numpy as np
import pandas as pd

from pygames.choice.bellman import Response
from pygames.choice.mixture import Mixture, latent_types
from pygames.choice.model import Model, primitives
from pygames.choice.sample import count_choices
from pygames.core import progress
from pygames.core.errors import ModelError
from pygames.core.estimate import Estimate
from pygames.core.table import Table
from pygames.data.fit import Prediction, checked_fit, fit_table

_ALWAYS_KNOWN = ("market", "period", "incumbents")


@progress.shown("Comparing with the data")
def model_fit(model: Model, panel: pd.DataFrame, fit: Estimate, by: str = "incumbents") -> Table:
    """Observed means beside those that the estimates predict, one period ahead.

    The outcomes are ``entrants``, ``exits`` and active ``firms``, and with more than two actions
    the firms that take each. With ``own_transition``, entry and exit are not defined and are left
    out. A mixture weights each market's types by their posterior, which flatters it.

    Parameters
    ----------
    model, panel
        As for :func:`estimate`. Except with a mixture, the panel may be one held out of estimation.
    fit
        An estimate of this model. Its best responses are the predictions.
    by
        What to group by: a column that describes the market, or ``"incumbents"``, the number of
        firms whose own state is not 0. Fractions with over ten values, and whole numbers with over
        a hundred, are cut into ten classes; to prevent that, make the column text.

    Returns
    -------
    ~pygames.core.table.Table
        Draw it with :func:`pygames.plots.model_fit`. Its ``to_frame()`` has each outcome's ``data``
        and ``model`` means, and the ``std_error`` that the former would have if the estimates were
        the truth.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> panel = choice.simulate(choice.solve(game, params), markets=1000, periods=5, seed=0)
    >>> table = choice.model_fit(game, panel, choice.estimate(game, panel))
    >>> table.to_frame().loc[1, "entrants"].round(3).to_dict()  # markets with one incumbent
    {'data': 0.194, 'model': 0.199, 'std_error': 0.008}
    """
    game = primitives(model)
    details = checked_fit(fit, game.parameters).details
    if "best_response" not in details:
        raise ModelError("fit has no fitted probabilities; pass the result of choice.estimate.")
    ccp = game.checked_ccp("The estimate's probabilities", details["best_response"])
    if "ccp" in details and not isinstance(model, Mixture):
        game.require_memory("A best response", game.floats_to_respond())
        theta = fit.params[list(model.parameters)].to_numpy()
        if not np.allclose(Response(game, theta, details["ccp"]).ccp, ccp, atol=1e-6):
            raise ModelError("This estimate is of another model: its best responses differ.")
    seen = latent_types(model).observed if isinstance(model, Mixture) else game
    # With a row for each firm, only the columns that are asked for are carried over to the market.
    is_extra = isinstance(panel, pd.DataFrame) and by in panel and by not in _ALWAYS_KNOWN
    sample = count_choices(seen, panel, also=[by] * is_extra)
    rows = sample.frame[sample.known]
    if isinstance(model, Mixture):
        weights = details["posterior"].reindex(sample.market).to_numpy()
        if np.isnan(weights).any():
            raise ModelError("A mixture's fit needs the markets that it was estimated on.")
        by_type = [ccp[:, states] for states in latent_types(model).states()]
    else:
        weights, by_type = np.ones((sample.observations, 1)), [ccp]

    # Each column is for the firms that faced one decision and took one action.
    decision, action = np.divmod(sample.choices, model.actions)
    firms = np.ones_like(decision) if sample.firms is None else sample.firms
    own = seen.own.ravel()
    was_in, everyone = own > 0, np.ones(len(own), dtype=bool)
    actions = np.arange(model.actions)
    events = {"entrants": (~was_in, actions > 0), "exits": (was_in, actions == 0)}
    if not game.space.state_is_last_action:
        events = {}
    events["firms"] = everyone, actions > 0
    if model.actions > 2:
        events |= {f"firms at {a}": (everyone, actions == a) for a in actions[1:]}

    outcomes = {}
    for name, (who, what) in events.items():
        chances = [(table[..., what].sum(axis=-1).ravel() * who)[decision] for table in by_type]
        means = np.column_stack([(firms * p).sum(axis=1) for p in chances])
        variances = np.column_stack([(firms * p * (1 - p)).sum(axis=1) for p in chances])
        outcomes[name] = Prediction(
            (firms * who[decision] * what[action]).sum(axis=1),
            (weights * means).sum(axis=1),
            (weights * variances).sum(axis=1),
        )
    return fit_table(rows.assign(incumbents=(firms * was_in[decision]).sum(axis=1)), by, outcomes)
