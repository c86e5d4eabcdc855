"""The kernel that lets a first stage borrow from neighbouring states."""

import numpy as np
from scipy.special import expit

from pygames.choice.parts import Model, join
from pygames.choice.states import StateSpace
from pygames.choice.tallies import all_tallies
from pygames.core.arrays import Floats


def smooth(model: Model, bandwidths: Floats, array: Floats) -> Floats:
    """Multiply ``array[player, state, ...]`` by the symmetric kernel, one variable at a time."""
    by_part = []
    for part in model._parts:
        own = smoothed = array[:, part.states]
        done = 1
        for matrix in _weights(part.game._space, model.anonymous, *bandwidths):
            smoothed = matrix[:, None] @ smoothed.reshape(len(array), done, matrix.shape[-1], -1)
            done *= matrix.shape[-1]
        by_part.append(smoothed.reshape(own.shape))
    return join(by_part)


def _weights(
    space: StateSpace, anonymous: bool, exogenous: float, own: float, rivals: float
) -> list[Floats]:
    """``[player, value, other value]`` for each variable, from the slowest to the fastest."""
    ranks = [chain.values.argsort().argsort() for chain in space.exogenous.values()]
    weights = [exogenous ** np.abs(rank[:, None] - rank)[None] for rank in ranks]
    for firm in range(space.roles):
        by_player = np.where(np.arange(space.roles) == firm, own, rivals)
        weights.append(by_player[:, None, None] ** (1 - np.eye(space.levels)))
    if anonymous:
        tallies = all_tallies(space.players - 1, space.levels)
        weights.append(rivals ** (np.abs(tallies[:, None] - tallies).sum(axis=-1)[None] / 2))
    return weights


def cross_validate(game: Model, counts: Floats) -> Floats:
    """The bandwidths under which each choice is best predicted by all the other choices."""
    from scipy.optimize import minimize

    seen = counts > 0

    def loss(logits: Floats) -> float:
        smoothed = smooth(game, expit(logits), counts)
        others = np.broadcast_to(smoothed.sum(axis=-1, keepdims=True) - 1, counts.shape)
        # The small constant keeps a choice that is seen only once from costing infinitely much.
        left_out = (smoothed[seen] - 1 + 1e-9) / (others[seen] + 1e-9 * game.actions)
        return float(-counts[seen] @ np.log(left_out))

    return expit(minimize(loss, np.full(3, -2.0), method="L-BFGS-B", bounds=[(-12, 6)] * 3).x)
