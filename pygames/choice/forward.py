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
# Or after this many periods, if the discount factor is over 0.9908. The rest is then solved for.
LONGEST_PATH = 1000


def horizon(discount: float) -> int:
    """The number of periods that hold all but a negligible share of a present value."""
    return math.ceil(math.log(NEGLIGIBLE, discount)) if discount else 0


def simulated_values(beliefs: Beliefs, paths: int, rng: np.random.Generator) -> Floats:
    """``[player, state, action, column]``: the simulated sum of `Beliefs.today_and_future`.

    Only the states from tomorrow on are random. Each period's profit terms and shocks are replaced
    by their means in the state reached, which removes noise and no signal. So does giving a path
    that is cut short the exact value of the state in which it ends.
    """
    discount = beliefs.game.discount
    periods = min(horizon(discount), LONGEST_PATH)

    def in_part(motion: Motion, flows: Floats) -> Floats:
        next_cell, states = motion.space.cell_transition.cumsum(axis=-1), motion.space.size
        visits = np.zeros((1 + (periods < horizon(discount)), states + 1, states))
        _add_visits(visits, next_cell, *_digits(motion), discount, periods, paths, rng)
        values = visits[0] @ flows
        if len(visits) > 1:
            values += visits[1] @ motion.present_value(flows, transposed=False)
        return (values[:, :-1] + values[:, -1:]) / paths

    def present_value(flows: Floats) -> Floats:
        return join(
            [in_part(each, flows[:, part.states]) for part, each in beliefs.motions.items()]
        )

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
def _add_visits(
    visits: Floats,
    next_cell: Floats,
    next_digit: Floats,
    bases: Integers,
    discount: float,
    periods: int,
    paths: int,
    rng: np.random.Generator,
) -> None:
    """Sum discounted ``visits[0, first state, state]``; and in ``visits[1]``, if any, the ends.

    The probabilities are cumulative. All first states share their random numbers. Paths that meet
    then stay together, so differences in value are simulated precisely, and a move is worked out
    once for all who make it. Once all have met they go on as one, in an extra last row.
    """
    digits, states, _ = next_digit.shape
    cells, clock = len(next_cell), 0
    draws = np.empty(digits + 1)
    moves_to, worked_out_at = np.empty(states, dtype=np.int64), np.zeros(states, dtype=np.int64)
    for _ in range(paths):
        position, weight, low, high = np.arange(states + 1), 1.0, 0, states
        for _ in range(periods):
            for k in range(digits + 1):
                draws[k] = rng.random()
            clock, distinct = clock + 1, 0
            for first in range(low, high):
                state = position[first]
                visits[0, first, state] += weight
                if worked_out_at[state] < clock:
                    cell, ahead = state // (states // cells), 0
                    while ahead < cells - 1 and draws[digits] >= next_cell[cell, ahead]:
                        ahead += 1
                    for k in range(digits):
                        digit = 0
                        while digit < bases[k] - 1 and draws[k] >= next_digit[k, state, digit]:
                            digit += 1
                        ahead = ahead * bases[k] + digit
                    moves_to[state], worked_out_at[state], distinct = ahead, clock, distinct + 1
                position[first] = moves_to[state]
            if distinct == 1:
                position[states], low, high = position[low], states, states + 1
            weight *= discount
        if len(visits) > 1:
            for first in range(low, high):
                visits[1, first, position[first]] += weight
