"""Ceilings on beliefs about rare structures, from what firms have learned at common ones.

First beliefs are optimistic, and play corrects them one structure at a time. A large game has too
many crowded structures for that: entrants keep coming, drawn by ones that nobody has yet tried. So
where it has little experience, a firm expects no more than do firms at its level, in the markets
being played, that earn at least as much.

The table of ceilings is ``[level, group, (profit, value, w if it fails, w if it succeeds)]``. Each
level's firms are sorted by profit into groups of equal size, and the entries are the groups' means.
An infinite entry is no ceiling. The last group is always so, for a profit above all the others.
"""

import numpy as np

from pygames.core.arrays import Floats, Integers

GROUPS = 12
RARE = 50  # a structure with fewer visits than this is held to the ceilings


def no_ceilings(top: int) -> Floats:
    table = np.full((top + 1, GROUPS + 1, 4), np.inf)
    table[:, :GROUPS, 0] = -np.inf  # so that every profit falls in the last group
    return table


def from_markets(states: Integers, profit: Floats, value: Floats, w: Floats, top: int) -> Floats:
    """The table, from arrays by ``[market, firm]``. A level with few firms gets no ceilings."""
    table, firms = no_ceilings(top), np.dstack([profit, value, w])
    for level in np.unique(states[states > 0]):
        peers = firms[states == level]
        if len(peers) >= 2 * GROUPS:
            peers = peers[peers[:, 0].argsort(kind="stable")]
            edges = np.arange(GROUPS + 1) * len(peers) // GROUPS
            means = np.add.reduceat(peers, edges[:-1]) / np.diff(edges)[:, None]
            # A ceiling that is too low may never be tested, so none lies below a poorer group's.
            table[level, :GROUPS] = np.maximum.accumulate(means)
    return table


def look_up(table: Floats, levels: Integers, profit: Floats, optimism: int = 0) -> Floats:
    """``[firm, (value, w, w)]``, of the first group that earns as much, `optimism` levels up."""
    group = (table[levels, :GROUPS, 0] < profit[:, None]).sum(axis=1)
    return table[np.minimum(levels + optimism, len(table) - 1), group, 1:]
