"""List, number and find the industry structures x.

A structure is a row of levels in falling order, with 0 for no firm. Firms' names do not matter, so
only such sorted rows are stored. The first empty column, if there is one, is the potential entrant.

Arrays run over ``[structure, firm]``. Each entry belongs to one firm's state (s, x), its own level
and the structure. Its *position* is its place in the flattened array, structure * max_firms + firm.
"""

from math import comb

import numpy as np

from pygames.core.arrays import Integers
from pygames.investment._fast import hash_table

LEVEL = np.int16
EMPTY = 0  # the empty market's row, by either algorithm
ABSENT = hash_table.ABSENT


class StateSpace:
    """The structures that are stored, which may be only some. Their index is built on first use."""

    def __init__(self, states: Integers, top: int, table: Integers | None = None) -> None:
        self.states, self.top, self._table = states, top, table

    @property
    def table(self) -> Integers:
        if self._table is None:
            self._table = hash_table.build(self.states, self.top)
        return self._table

    def rows(self, structures: Integers) -> Integers:
        """The row of `states` that holds each of these, or ABSENT."""
        rival, own = hash_table.level_codes(self.top)
        keys = rival[structures].sum(axis=1) + own[0]
        return hash_table.find_each(self.table, keys) // structures.shape[1]


def falling(levels: Integers) -> Integers:
    """Sort each row into a structure."""
    return np.ascontiguousarray(np.sort(levels, axis=1)[:, ::-1], dtype=LEVEL)


def deciding(states: Integers) -> np.ndarray:
    """``[structure, firm]``: which columns hold an incumbent or the potential entrant."""
    return np.arange(states.shape[1]) <= (states > 0).sum(axis=1, keepdims=True)


def first_at_level(states: Integers) -> Integers:
    """For each position, that of the structure's first firm at the same level."""
    first = (np.diff(states, prepend=-1) != 0).ravel()
    return np.maximum.accumulate(np.arange(states.size) * first)


def every_structure(top: int, firms: int) -> Integers:
    """``[structure, firm]``, in the order of their ranks."""
    states = np.zeros((1, 0), dtype=LEVEL)
    for others in range(firms):
        # The structures whose leader is at most at a given level come first in the list.
        counts = [comb(level + others, others) for level in range(top + 1)]
        leader = np.repeat(np.arange(top + 1, dtype=LEVEL), counts)
        states = np.column_stack([leader, np.concatenate([states[:count] for count in counts])])
    return states  # type: ignore[return-value]


def rank_codes(top: int, firms: int) -> Integers:
    """``[column, level]``: a structure's rank is the sum of these over its columns."""
    codes = [[comb(level + k - 1, k) for level in range(top + 1)] for k in range(firms, 0, -1)]
    return np.array(codes, dtype=np.int64).reshape(firms, top + 1)


def ranks(states: Integers, top: int) -> Integers:
    firms = states.shape[1]
    return rank_codes(top, firms)[np.arange(firms), states].sum(axis=1)


def ranks_without(states: Integers, top: int) -> Integers:
    """``[structure, firm]``: the rank of the other firms."""
    others = np.zeros(states.shape, dtype=np.int64)
    for firm in range(states.shape[1]):
        others[:, firm] = ranks(np.delete(states, firm, axis=1), top)
    return others
