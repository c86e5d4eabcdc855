"""The loop behind `Transition.next_firms`. It makes a solve two to four times as fast as NumPy."""

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel


@kernel
def convolve(
    states: Integers,
    incumbents: Integers,
    exits: Floats,
    enters: Floats,
    pool: Floats,
    survivors: Integers,
    entrants: Integers,
    outcome: Integers,
    log_factorial: Floats,
) -> Floats:
    """``[state, market structure]``. The arguments are the attributes of a `Transition`."""

    def log_term(count: int, log_chance: float) -> float:
        return count * log_chance - log_factorial[count] if count else 0.0

    locations, result = incumbents.shape[1], np.zeros((len(states), len(survivors)))
    binomial, surviving = np.empty((locations, len(log_factorial))), np.empty(len(survivors))
    log_enter = np.empty(locations)
    for row, state in enumerate(states):
        # The probability of each case of survivors, of which `last` is the last possible one.
        binomial[:] = 0.0
        outside, last = 1.0, 0
        for k in range(locations):
            n, leave, stay = (
                incumbents[state, k],
                np.log(exits[k, state]),
                np.log1p(-exits[k, state]),
            )
            for left in range(n + 1):
                exponent = log_factorial[n] + log_term(left, stay) + log_term(n - left, leave)
                binomial[k, left] = np.exp(exponent)
            log_enter[k] = np.log(enters[k, state])
            outside -= enters[k, state]
        for case in range(len(survivors)):
            surviving[case] = 1.0
            for k in range(locations):
                surviving[case] *= binomial[k, survivors[case, k]]
            if surviving[case] > 0:
                last = case
        # The multinomial probability of each case of entrants, summed over the pool's sizes.
        log_outside = np.log(max(outside, 0.0))
        for entry in range(len(entrants)):
            entered, exponent, chance = 0, 0.0, 0.0
            for k in range(locations):
                entered += entrants[entry, k]
                exponent += log_term(entrants[entry, k], log_enter[k])
            for size in range(entered, pool.shape[1]):
                if pool[state, size] > 0 and exponent > -np.inf:
                    rest = log_factorial[size] + log_term(size - entered, log_outside)
                    chance += pool[state, size] * np.exp(exponent + rest)
            if chance > 0:
                for case in range(last + 1):
                    result[row, outcome[entry, case]] += chance * surviving[case]
    return result
