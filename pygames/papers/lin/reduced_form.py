"""Table 3's logit, taken as a rule of behaviour. It is our best stand-in for Lin's data."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.special import softmax

from pygames.choice.bellman import Beliefs
from pygames.choice.model import primitives
from pygames.choice.shocks import ChoiceCounts
from pygames.core.arrays import Floats, read_only
from pygames.core.errors import ConvergenceError
from pygames.papers.lin.design import MARKETS, PERIODS, PLAYERS, logit_variables, model, params
from pygames.papers.lin.published import published
from pygames.papers.lin.structure import long_run, steady_state


def published_moves() -> Floats:
    """Table 2 as ``[from, to]``, with a zero for the firms that stay out."""
    (enter_low, enter_high), exits, stays, switches = published("2").to_numpy(float)
    from_low, from_high = [exits[0], stays[0], switches[0]], [exits[1], switches[1], stays[1]]
    return np.array([[0, enter_low, enter_high], from_low, from_high])


@cache
def published_rule() -> Floats:
    """The probabilities ``[0, state, action]`` of Table 3's logit, in the states of :func:`model`.

    The slopes are as published. The two constants depend on the covariates' unknown origins, so
    they are calibrated: the long run has Table 2's numbers of low- and high-quality homes.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> long_run = lin.long_run(lin.published_rule())
    >>> long_run[["homes per market", "% low"]].round(1).tolist()
    [2.2, 49.4]
    """
    from scipy.optimize import root

    variables = logit_variables()
    variables[["population", "income"]] -= variables[["population", "income"]].mean()
    index = variables.to_numpy() @ published("3")["estimate"].loc[variables.columns].to_numpy()
    _, low, high = published_moves().sum(axis=0) / (MARKETS * PERIODS)

    def rule(constants: Floats) -> Floats:
        return softmax(np.pad(index + constants, [(0, 0), (1, 0)]), axis=1)[None]

    def gap(constants: Floats) -> Floats:
        homes, percent_low = long_run(rule(constants))[["homes per market", "% low"]]
        return np.array([homes - low - high, percent_low / 100 - low / (low + high)])

    found = root(gap, [-4.5, -4.5])  # about one outsider in a hundred enters at each quality
    if not found.success:
        raise ConvergenceError(f"No constants give Table 2's numbers of homes: {found.message}")
    return read_only(rule(found.x))


def implied_params() -> pd.Series:
    """The two-step estimate on an endless sample in which firms follow :func:`published_rule`.

    Examples
    --------
    >>> from pygames.papers import lin
    >>> costs = ["low: entry", "high: entry"]
    >>> lin.implied_params()[costs].round(1).tolist(), lin.params()[costs].tolist()
    ([-7.3, -8.1], [-7.06, -8.17])
    """
    game, rule = primitives(model()), published_rule()
    regressors, offset = Beliefs(game, rule).regressors(np.zeros(len(game.parameters)))
    counts = PLAYERS * MARKETS * PERIODS * steady_state(rule)[:, None] * rule[0]
    theta = ChoiceCounts(counts, game.shocks).maximize(regressors[0], offset[0]).theta
    return pd.Series(theta, model().parameters)[params().index]
