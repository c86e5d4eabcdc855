"""Tallies: how many of some like firms have each outcome, and how likely each tally is.

They are numbered by the firms whose outcome is not 0, fewest first. So a tally keeps its number
when a firm with outcome 0 joins it, and with two outcomes its number is just the count of ones.
"""

import math
from functools import cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import comb

from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.speed import kernel


def count_tallies(firms: int, outcomes: int) -> int:
    return math.comb(firms + outcomes - 1, outcomes - 1)


def tally_number(tallies: Integers) -> Integers:
    """The number of each ``tallies[..., outcome]``."""
    # [..., k]: the firms whose outcome is among the last k + 1.
    tails = tallies[..., :0:-1].cumsum(axis=-1)
    k = np.arange(tails.shape[-1])
    return np.rint(comb(tails + k, k + 1).sum(axis=-1)).astype(np.int64)


@cache
def all_tallies(firms: int, outcomes: int) -> Integers:
    """``[tally, outcome]``, in order."""
    cuts = np.array(list(combinations_with_replacement(range(firms + 1), outcomes - 1)), np.int64)
    tallies = np.diff(cuts, prepend=0, append=firms)
    return read_only(tallies[tally_number(tallies).argsort()])


def tally_chances(sizes: Integers, chances: Floats) -> Floats:
    """``[row, tally]``, when ``sizes[row, batch]`` firms draw from ``chances[row, batch, :]``.

    They draw independently, and every row has the same number of firms.
    """
    return _add_firms(
        np.ascontiguousarray(sizes),
        np.ascontiguousarray(chances),
        *_growth(int(sizes[0].sum()), chances.shape[-1]),
    )


@cache
def _growth(firms: int, outcomes: int) -> tuple[Integers, Integers]:
    """``[tally, outcome]``: its number with one more such firm. And how many k firms have."""
    grown = tally_number(all_tallies(firms, outcomes)[:, None] + np.eye(outcomes, dtype=np.int64))
    return grown, np.array([count_tallies(k, outcomes) for k in range(firms + 1)])


@kernel
def _add_firms(sizes: Integers, chances: Floats, grown: Integers, filled: Integers) -> Floats:
    rows, batches, outcomes = chances.shape
    joint = np.zeros((rows, filled[-1]))
    for row in range(rows):
        joint[row, 0], added = 1.0, 0
        for batch in range(batches):
            for _ in range(sizes[row, batch]):
                for tally in range(filled[added] - 1, -1, -1):  # backwards, to grow in place
                    so_far = joint[row, tally]
                    if so_far > 0:
                        joint[row, tally] = so_far * chances[row, batch, 0]
                        for outcome in range(1, outcomes):
                            chance = so_far * chances[row, batch, outcome]
                            joint[row, grown[tally, outcome]] += chance
                added += 1
    return joint
