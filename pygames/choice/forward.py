"""Forward simulation: value a profile of policies by playing it out."""

import math

import numpy as np

from pygames.choice.beliefs import Beliefs
from pygames.choice.motion import Motion
from pygames.choice.parts import join
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel

# A path ends when the share of the present value still to come is below this.
NEGLIGIBLE = 1e-4


def simulated_values(beliefs: Beliefs, paths: int, rng: np.random.Generator) -> Floats:
    """``[player, state, action, column]``: the simulated sum of `Beliefs.today_and_future`.

    Only the states from tomorrow on are random. Each period's profit terms and shocks are replaced
    by their means in the state reached, which removes noise and no signal.
    """
    discount = beliefs.game.discount
    horizon = math.ceil(math.log(NEGLIGIBLE, discount)) if discount else 0

    def present_value(flows: Floats) -> Floats:
        values = []
        for part, motion in beliefs.motions.items():
            next_cell = motion.space.cell_transition.cumsum(axis=-1)
            visits = _discounted_visits(next_cell, *_digits(motion), discount, horizon, paths, rng)
            values.append(visits @ flows[:, part.states] / paths)
        return join(values)

    return np.add(*beliefs.today_and_future(present_value))


def _digits(motion: Motion) -> tuple[Floats, Integers]:
    """The independent draws that make up the next profile, and how many outcomes each has.

    They are each named firm's own state; or an anonymous firm's, and the tally of its rivals'.
    """
    draws = [*motion.next_own, *(motion.rivals_next if motion.game.anonymous else [])]
    bases = np.array([draw.shape[1] for draw in draws])
    padded = [np.pad(draw, [(0, 0), (0, bases.max() - draw.shape[1])]) for draw in draws]
    return np.cumsum(padded, axis=-1), bases


@kernel
def _discounted_visits(
    next_cell: Floats,
    next_digit: Floats,
    bases: Integers,
    discount: float,
    horizon: int,
    paths: int,
    rng: np.random.Generator,
) -> Floats:
    """``[first state, state]``, summed over the paths. The probabilities are cumulative.

    All first states share their random numbers. Paths that meet then stay together, so differences
    in value are simulated precisely, and a move is worked out once for all who make it.
    """
    digits, states, _ = next_digit.shape
    cells = len(next_cell)
    visits = np.zeros((states, states))
    draws = np.empty(digits + 1)
    moves_to = np.empty(states, dtype=np.int64)
    for _ in range(paths):
        position, weight = np.arange(states), 1.0
        for _ in range(horizon):
            for k in range(digits + 1):
                draws[k] = rng.random()
            moves_to[:] = -1
            for first in range(states):
                state = position[first]
                visits[first, state] += weight
                if moves_to[state] < 0:
                    cell, ahead = state // (states // cells), 0
                    while ahead < cells - 1 and draws[digits] >= next_cell[cell, ahead]:
                        ahead += 1
                    for k in range(digits):
                        digit = 0
                        while digit < bases[k] - 1 and draws[k] >= next_digit[k, state, digit]:
                            digit += 1
                        ahead = ahead * bases[k] + digit
                    moves_to[state] = ahead
                position[first] = moves_to[state]
            weight *= discount
    return visits
