"""The probability that one number of firms follows another, given the values."""

from typing import NamedTuple

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.free_entry.mixing import mixing_integrals
from pygames.free_entry.normal import density, mass, threshold


class Moves(NamedTuple):
    """Probabilities, and their derivatives."""

    probability: Floats
    in_values: Floats  # [move, firms - 1]
    in_costs: Floats  # [move, sunk cost or shock scale]


def move_probabilities(
    values: Floats, before: Integers, after: Integers, sunk_cost: float, scale: float
) -> Moves:
    """`values` is ``[move, firms - 1]``: those at the demand that each move's firms saw."""
    rows, most = np.arange(len(values)), values.shape[1]
    mixed, in_values, in_scale = mixing_integrals(values, before, after, scale)
    in_costs = np.column_stack([np.zeros(len(values)), in_scale])
    # Without mixing, a move takes a shock between two thresholds. Below the upper one, the last
    # firm comes in or stays. Above the lower one, the next stays out, or even a monopolist leaves.
    certain = (after >= before) | (after == 0)
    bounds = []
    for firms, entering, sign in [(after + 1, after >= before, -1), (after, after > before, 1)]:
        exists, column = certain & (firms >= 1) & (firms <= most), np.clip(firms, 1, most) - 1
        value = values[rows, column]
        z = threshold(value / (1 + sunk_cost * entering), scale)
        height = sign * exists * density(z) / scale
        in_values[rows, column] += height / value
        in_costs += np.column_stack([-height * entering / (1 + sunk_cost), height * (scale - z)])
        bounds.append(np.where(exists, z, sign * np.inf))
    # Values that are equal but for rounding could leave a mixing region of negative width.
    return Moves(certain * mass(*bounds) + np.maximum(mixed, 0), in_values, in_costs)


def transition_table(values: Floats, sunk_cost: float, scale: float) -> Floats:
    """``[demand, firms, next firms]``, from values ``[firms - 1, demand]``."""
    shape = values.shape[1], len(values) + 1, len(values) + 1
    demand, before, after = np.indices(shape).reshape(3, -1)
    moves = move_probabilities(values.T[demand], before, after, sunk_cost, scale)
    return moves.probability.reshape(shape)
