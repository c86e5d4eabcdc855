"""Forward simulation: value a profile of policies by playing it out."""

import math

import numpy as np

from pygames.choice.beliefs import Beliefs
from pygames.choice.shocks import SHOCKS
from pygames.core.arrays import Floats
from pygames.core.speed import kernel

# A path ends when the share of the present value still to come is below this.
NEGLIGIBLE = 1e-4


def simulated_values(beliefs: Beliefs, paths: int, rng: np.random.Generator) -> Floats:
    """``[player, state, action, column]``: the simulated sum of `Beliefs.today_and_future`.

    Only the states from tomorrow on are random. Each period's profit terms and shocks are replaced
    by their means in the state reached, which removes noise and no signal.
    """
    game, space = beliefs.game, beliefs.game._space
    horizon = math.ceil(math.log(NEGLIGIBLE, game.discount)) if game.discount else 0
    next_own = beliefs._next_own.cumsum(axis=-1)
    next_cell = space.cell_transition.cumsum(axis=-1)
    visits = _discounted_visits(next_cell, next_own, game.discount, horizon, paths, rng) / paths
    today = np.concatenate([beliefs.terms, np.zeros((*beliefs.ccp.shape, 1))], axis=-1)
    flows = (beliefs.ccp[:, :, None] @ today)[:, :, 0]
    flows[..., -1] = SHOCKS[game.shocks].expected_shock(beliefs.ccp)
    return today + game.discount * beliefs.expect(visits @ flows)


@kernel
def _discounted_visits(
    next_cell: Floats,
    next_own: Floats,
    discount: float,
    horizon: int,
    paths: int,
    rng: np.random.Generator,
) -> Floats:
    """``[first state, state]``, summed over the paths. The probabilities are cumulative.

    All first states share their random numbers. Paths that meet then stay together, so differences
    in value are simulated precisely, and a move is worked out once for all who make it.
    """
    players, states, levels = next_own.shape
    cells = len(next_cell)
    visits = np.zeros((states, states))
    draws = np.empty(players + 1)
    moves_to = np.empty(states, dtype=np.int64)
    for _ in range(paths):
        position, weight = np.arange(states), 1.0
        for _ in range(horizon):
            for k in range(players + 1):
                draws[k] = rng.random()
            moves_to[:] = -1
            for first in range(states):
                state = position[first]
                visits[first, state] += weight
                if moves_to[state] < 0:
                    cell, ahead = state // (states // cells), 0
                    while ahead < cells - 1 and draws[players] >= next_cell[cell, ahead]:
                        ahead += 1
                    for player in range(players):
                        own = 0
                        while own < levels - 1 and draws[player] >= next_own[player, state, own]:
                            own += 1
                        ahead = ahead * levels + own
                    moves_to[state] = ahead
                position[first] = moves_to[state]
            weight *= discount
    return visits
