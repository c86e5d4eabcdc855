"""A hash table from a firm's view of a structure to its cell in the ``[structure, firm]`` arrays.

A view is a firm's level and its rivals' levels. The view from level 0, with every firm a rival,
stands for the structure itself, and leads to the first cell of its row.
"""

import numpy as np

from pygames.core.arrays import Integers
from pygames.core.speed import compiled
from pygames.investment.states import hash_codes

ABSENT = -1


def build(states: Integers, top: int, spare: int = 0) -> Integers:
    """``[slot, (key, cell)]``, at most half full until `spare` more views have been added."""
    slots = 1 << int(2 * (np.count_nonzero(states) + len(states) + spare)).bit_length()
    index = np.full((slots, 2), ABSENT)
    _add_rows(index, hash_codes(top), states)
    return index


def rows_of(index: Integers, states: Integers, top: int) -> Integers:
    """The row of each structure, or ABSENT."""
    rival, own = hash_codes(top)
    return _find_each(index, rival[states].sum(axis=1) + own[0]) // states.shape[1]


@compiled
def find(index: Integers, key: int) -> int:
    slot = key & (len(index) - 1)
    while index[slot, 1] != ABSENT and index[slot, 0] != key:
        slot = (slot + 1) & (len(index) - 1)
    return index[slot, 1]


@compiled
def add_row(index: Integers, codes: Integers, states: Integers, row: int) -> None:
    firms, total = states.shape[1], 0
    for firm in range(firms):
        total += codes[0, states[row, firm]]
    _put(index, total + codes[1, 0], row * firms)
    for firm in range(firms):
        level = states[row, firm]
        if level > 0:
            _put(index, total - codes[0, level] + codes[1, level], row * firms + firm)


@compiled
def _put(index: Integers, key: int, cell: int) -> None:
    slot = key & (len(index) - 1)
    while index[slot, 1] != ABSENT and index[slot, 0] != key:
        slot = (slot + 1) & (len(index) - 1)
    index[slot, 0], index[slot, 1] = key, cell


@compiled
def _add_rows(index: Integers, codes: Integers, states: Integers) -> None:
    for row in range(len(states)):
        add_row(index, codes, states, row)


@compiled
def _find_each(index: Integers, keys: Integers) -> Integers:
    cells = np.empty_like(keys)
    for k in range(len(keys)):
        cells[k] = find(index, keys[k])
    return cells
