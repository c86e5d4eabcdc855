"""The probability that one number of firms follows another, given the values."""

import math
from typing import NamedTuple

import numpy as np

from pygames.core import progress
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel
from pygames.free_entry.mixing import mixing_integrals
from pygames.free_entry.normal import ROOT_HALF, TINY

# Work on many moves or markets goes in blocks of about this many values, to bound its memory.
BLOCK = 200_000


class Moves(NamedTuple):
    """Probabilities, and their derivatives."""

    probability: Floats
    in_values: Floats  # [move, firms - 1]
    in_costs: Floats  # [move, sunk cost or shock scale]


def move_probabilities(
    values: Floats, before: Integers, after: Integers, sunk_cost: float, scale: float
) -> Moves:
    """`values` is ``[move, firms - 1]``: those at the demand that each move's firms saw."""
    values = np.ascontiguousarray(values)
    mixed, in_values, in_scale = mixing_integrals(values, before, after, scale)
    certain, in_costs = _unmixed(values, before, after, float(sunk_cost), float(scale), in_values)
    in_costs[:, 1] += in_scale
    # Values that are equal but for rounding could leave a mixing region of negative width.
    return Moves(certain + np.maximum(mixed, 0), in_values, in_costs)


@kernel
def _unmixed(
    values: Floats,
    before: Integers,
    after: Integers,
    sunk_cost: float,
    scale: float,
    in_values: Floats,
) -> tuple[Floats, Floats]:
    """The probability of a move without mixing, and its slopes in costs. Adds to `in_values`.

    It takes a shock between two thresholds. Below the upper one, the last firm comes in or stays.
    Above the lower one, the next stays out, or even a monopolist leaves.
    """
    chances, in_costs = np.zeros(len(values)), np.zeros((len(values), 2))
    for row, end in enumerate(after):
        if 0 < end < before[row]:
            continue
        lower, upper = -np.inf, np.inf
        for firms in range(max(end, 1), min(end + 1, values.shape[1]) + 1):
            value, entering = values[row, firms - 1], firms > before[row]
            z = math.log(max(value / (1 + sunk_cost * entering), TINY)) / scale + scale / 2
            lower, upper, sign = (lower, z, 1) if firms == end else (z, upper, -1)
            height = sign * math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * scale)
            in_values[row, firms - 1] += height / value
            in_costs[row, 0] -= height * entering / (1 + sunk_cost)
            in_costs[row, 1] += height * (scale - z)
        if lower > 0:  # measured from the nearer tail, so that small masses keep their digits
            lower, upper = -upper, -lower
        chances[row] = max(math.erfc(-upper * ROOT_HALF) - math.erfc(-lower * ROOT_HALF), 0.0) / 2
    return chances, in_costs


def transition_table(values: Floats, sunk_cost: float, scale: float) -> Floats:
    """``[demand, firms, next firms]``, from values ``[firms - 1, demand]``."""
    table = np.empty((values.shape[1], len(values) + 1, len(values) + 1))
    size = max(BLOCK // len(values), 1)
    for first in progress.steps(range(0, table.size, size), "block of moves"):
        places = np.arange(first, min(first + size, table.size))
        demand, before, after = np.unravel_index(places, table.shape)
        moves = move_probabilities(values.T[demand], before, after, sunk_cost, scale)
        table.flat[places] = moves.probability
    return table
