"""Two estimators as the authors' program computes them, which is not as the paper describes them.

The conventions are those of Aguirregabiria's Gauss program am_econometrica_2007_montecarlo.prg.
They are here to explain Tables IV and V; do not use them on data.
"""

import numpy as np
import pandas as pd

from pygames.choice.bellman import Beliefs, times
from pygames.choice.model import Primitives
from pygames.choice.shocks import SHOCKS, ChoiceCounts
from pygames.core.arrays import Floats

NPL_STEPS = 20  # taken whether or not the iterations have settled


def pooled_logit(game: Primitives, counts: Floats) -> Floats:
    """One logit for all firms: firm effects, size, own incumbency and the number of incumbents."""
    space = game.space
    incumbent = space.own
    design = np.zeros((*counts.shape, len(counts) + 3))
    design[:, :, 1, :-3] = np.eye(len(counts))[:, None]
    design[:, :, 1, -3] = space.columns["market_size"]
    design[:, :, 1, -2] = incumbent
    design[:, :, 1, -1] = incumbent.sum(axis=0)
    theta = ChoiceCounts(counts, SHOCKS["logit"]).maximize(design, np.zeros_like(counts)).theta
    return SHOCKS["logit"].probabilities(times(design, theta))


def two_step_frequency(game: Primitives, counts: Floats) -> pd.Series:
    """The two-step estimator, with the program's treatment of states and actions never seen.

    In a state never visited, every firm is taken to stay out. And the rivals' behaviour given a
    firm's action comes from dividing the joint probability by the firm's own. Where that is zero
    the program gets 0 / 1e-16, so the action has no future value and meets no competition.
    """
    visits = counts.sum(axis=-1, keepdims=True)
    ccp = np.where(visits > 0, counts / np.maximum(visits, 1), [1.0, 0.0])
    today, future = Beliefs(game, ccp).today_and_future(np.zeros(len(game.parameters)))
    ever_chosen = ccp > 0
    today[..., game.parameters.index("competition")] *= ever_chosen
    values = today + future * ever_chosen[..., None]
    values = values - values[:, :, :1]
    theta = ChoiceCounts(counts, SHOCKS["logit"]).maximize(values[..., :-1], values[..., -1]).theta
    return pd.Series(theta, index=game.parameters)
