"""Compiled loops over short axes, on which NumPy's overhead would cost more than the arithmetic.

The caller of each states its formula.
"""

import math
from functools import cache

import numpy as np

from pygames.choice.states import count_tallies, with_one_more
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel

# The processor's vector instructions work through this many rows together.
ROWS_AT_ONCE = 64
# Relative to a column's largest value: the error in one entry, and in a whole iterative solve.
ROUNDING, SOLVER_ERROR = 1e-12, 1e-10


@kernel
def logit_derivatives(shares: Floats, values: Floats) -> tuple[float, Floats, Floats]:
    """The log likelihood; its derivatives in ``values[action - 1, row]``; minus the second."""
    others, rows = values.shape
    loglik, slopes, bends = 0.0, np.empty((others, rows)), np.empty((others, others, rows))
    odds = np.empty(others)
    for row in range(rows):
        best, visits = 0.0, shares[0, row]
        for a in range(others):
            best = max(best, values[a, row])
            visits += shares[a + 1, row]
        total = math.exp(-best)
        loglik -= shares[0, row] * best
        for a in range(others):
            odds[a] = math.exp(values[a, row] - best)
            total += odds[a]
            loglik += shares[a + 1, row] * (values[a, row] - best)
        loglik -= visits * math.log(total)
        for a in range(others):
            expected = visits * odds[a] / total
            slopes[a, row] = shares[a + 1, row] - expected
            for b in range(others):
                bends[a, b, row] = expected * ((a == b) - odds[b] / total)
    return loglik, slopes, bends


@kernel
def probit_derivatives(shares: Floats, values: Floats) -> tuple[float, Floats, Floats]:
    """As `logit_derivatives`, for two actions."""
    rows = values.shape[1]
    loglik, slopes, bends = 0.0, np.zeros((1, rows)), np.zeros((1, 1, rows))
    for row in range(rows):
        for action in range(2):
            sign = 2.0 * action - 1.0
            lead = sign * values[0, row]
            log_density = -lead * lead / 2 - math.log(2 * math.pi) / 2
            if lead > -35.0:
                log_cdf = math.log(math.erfc(-lead / math.sqrt(2.0)) / 2)
                ratio = math.exp(log_density - log_cdf)
            else:  # erfc underflows; this continued fraction for density / cdf is exact out here
                ratio = -lead
                for depth in range(8, 0, -1):
                    ratio = depth / ratio - lead
                log_cdf = log_density - math.log(ratio)
            loglik += shares[action, row] * log_cdf
            slopes[0, row] += shares[action, row] * sign * ratio
            bends[0, 0, row] += shares[action, row] * ratio * (ratio + lead)
    return loglik, slopes, bends


@kernel
def less_action_0(values: Floats, places: Integers, width: int) -> tuple[Floats, Floats]:
    """``values[player, state, action, column]`` less those of action 0, with noise set to zero.

    Each player's columns go to its `places` among `width`, but for the last, which comes apart.
    """
    players, states, actions, columns = values.shape
    slopes, last = np.zeros((players, states, actions, width)), np.zeros((players, states, actions))
    for i in range(players):
        for column in range(columns):
            level, spread = 0.0, 0.0
            for state in range(states):
                first = values[i, state, 0, column]
                level = max(level, abs(first))
                for action in range(1, actions):
                    spread = max(spread, abs(values[i, state, action, column] - first))
            if spread < SOLVER_ERROR * level:
                continue
            noise = ROUNDING * max(level, spread)
            into = last[i] if column == columns - 1 else slopes[i, :, :, places[i, column]]
            for state in range(states):
                for action in range(1, actions):
                    lead = values[i, state, action, column] - values[i, state, 0, column]
                    into[state, action] = 0.0 if abs(lead) < noise else lead
    return slopes, last


@kernel
def multiply_moves(exogenous: Floats, firms: Floats) -> Floats:
    states, structures = firms.shape
    joint = np.empty((states, len(exogenous), structures))
    for state in range(states):
        for ahead in range(len(exogenous)):
            chance = exogenous[state // structures, ahead]
            for structure in range(structures):
                joint[state, ahead, structure] = chance * firms[state, structure]
    return joint.reshape(states, states)


def tally_probabilities(sizes: Integers, chances: Floats) -> Floats:
    """``[row, tally]``, when ``sizes[row, group]`` firms draw from ``chances[row, group, :]``.

    They draw independently, and every row has the same number of firms.
    """
    firms, outcomes = int(sizes[0].sum()), chances.shape[-1]
    grown, filled = _growth(firms, outcomes)
    joint = np.empty((len(sizes), filled[-1]))
    work = np.empty((filled[-1] + firms * outcomes, min(ROWS_AT_ONCE, len(sizes))))
    _add_firms(
        np.ascontiguousarray(sizes), np.ascontiguousarray(chances), grown, filled, joint, work
    )
    return joint


@cache
def _growth(firms: int, outcomes: int) -> tuple[Integers, Integers]:
    """`with_one_more`, and how many tallies k firms have."""
    counts = np.array([count_tallies(k, outcomes) for k in range(firms + 1)])
    return with_one_more(firms, outcomes), counts


@kernel
def _add_firms(
    sizes: Integers, chances: Floats, grown: Integers, filled: Integers, joint: Floats, work: Floats
) -> None:
    """Fills `joint`. Rows are taken several at a time, side by side in ``work[tally, row]``."""
    rows, groups, outcomes = chances.shape
    tallies, firms = filled[-1], len(filled) - 1
    for first in range(0, rows, work.shape[1]):
        width = min(work.shape[1], rows - first)
        for row in range(width):  # each firm's chances are kept below the tallies
            at = tallies
            for group in range(groups):
                for _ in range(sizes[first + row, group]):
                    for outcome in range(outcomes):
                        work[at + outcome, row] = chances[first + row, group, outcome]
                    at += outcomes
        for tally in range(tallies):
            for row in range(width):
                work[tally, row] = tally == 0
        for firm in range(firms):
            at = tallies + firm * outcomes
            for tally in range(filled[firm] - 1, -1, -1):  # backwards, to grow in place
                for outcome in range(1, outcomes):
                    after = grown[tally, outcome]
                    for row in range(width):
                        work[after, row] += work[tally, row] * work[at + outcome, row]
                for row in range(width):
                    work[tally, row] *= work[at, row]
        for row in range(width):
            for tally in range(tallies):
                joint[first + row, tally] = work[tally, row]


@kernel
def add_visits(
    visits: Floats,
    next_exogenous: Floats,
    next_digit: Floats,
    bases: Integers,
    discount: float,
    periods: int,
    paths: int,
    rng: np.random.Generator,
) -> None:
    """Sum discounted ``visits[0, first state, state]``; and in ``visits[1]``, if any, the ends.

    The next structure's number has independent digits, in these `bases`. All probabilities are
    cumulative. All first states share their random numbers, so paths that meet stay together, and
    a move is worked out once for all who make it. Once all have met they go on as one, in an extra
    last row.
    """
    digits, states, _ = next_digit.shape
    exogenous_size, clock = len(next_exogenous), 0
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
                    exogenous, ahead = state // (states // exogenous_size), 0
                    limits = next_exogenous[exogenous]
                    while ahead < exogenous_size - 1 and draws[digits] >= limits[ahead]:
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
