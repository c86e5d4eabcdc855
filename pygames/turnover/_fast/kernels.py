"""Compiled sums of binomials for `Transition`, and the motels' integral for `EntryChoice`.

The first makes a solve two to four times as fast as NumPy does. The second saves a third of the
time of the article's experiments with two locations.
"""

import math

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


@kernel
def two_gammas(
    payoff: Floats, common: float, extra: float, nodes: Floats, weights: Floats, far_tail: float
) -> Floats:
    """Entry ``[location, state]``, if the first costs one shifted gamma and the second two.

    `common` and `extra` are their parameters a. The rest is the rule of `ShiftedGamma.nodes`.
    """

    def cdf(excess: float) -> float:
        if excess > 0.5:  # no digits cancel, so one exponential will do
            return 1 - (1 + excess) * math.exp(-excess)
        return max(-math.expm1(-excess) - excess * math.exp(-excess), 0.0) if excess > 0 else 0.0

    chances = np.zeros(payoff.shape)
    for state in range(payoff.shape[1]):
        low, high = payoff[0, state], payoff[1, state]
        chances[0, state] = cdf(common * low - 1)
        upgrade = extra * (high - low) - 1
        if upgrade > 0:
            chances[0, state] *= (1 + upgrade) * math.exp(-upgrade)
            half = min(upgrade, extra * (high - 1 / common) - 1, far_tail) / 2
            for node in range(len(nodes) if half > 0 else 0):
                excess = half * (1 + nodes[node])
                affordable = cdf(common * (high - (1 + excess) / extra) - 1)
                chances[1, state] += half * weights[node] * excess * math.exp(-excess) * affordable
    return chances
