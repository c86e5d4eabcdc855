"""A hash table from a firm's view of a structure to its cell in the ``[structure, firm]`` arrays.

A view is a firm's level and its rivals' levels. The view from level 0, with every firm a rival,
stands for the structure itself, and leads to the first cell of its row.
"""

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Integers
from pygames.core.speed import compiled
from pygames.investment.instructions import AHEAD, prefetch
from pygames.investment.states import hash_codes

ABSENT = -1


def build(states: Integers, top: int, spare: int = 0) -> Integers:
    """``[slot, (key, cell)]``, at most half full until `spare` more views have been added."""
    slots = 1 << int(2 * (np.count_nonzero(states) + len(states) + spare)).bit_length()
    what = f"The index of {len(states):,} structures"
    checks.fits_in_memory(what, 2 * slots + states.size // 4, "Use fewer firms or levels.")
    index = np.full((slots, 2), ABSENT)
    _add_rows(index, hash_codes(top), states.copy())  # numba would compile again for read-only
    return index


def rows_of(index: Integers, states: Integers, top: int) -> Integers:
    """The row of each structure, or ABSENT."""
    rival, own = hash_codes(top)
    return cells_of(index, rival[states].sum(axis=1) + own[0]) // states.shape[1]


def cells_of(index: Integers, keys: Integers) -> Integers:
    cells = np.empty(len(keys), dtype=np.int64)
    _find_each(index, keys, cells)
    return cells


@compiled
def slot_of(index: Integers, key: int) -> int:
    """Where the key is, or else the empty slot where it would go."""
    last = len(index) - 1
    slot = np.uint64(key & last)  # unsigned, to skip the test for a sign
    while index[slot, 0] != key and index[slot, 1] != ABSENT:
        slot = np.uint64(np.int64(slot) + 1 & last)
    return slot  # type: ignore[return-value]


@compiled
def add_row(index: Integers, codes: Integers, states: Integers, row: int) -> None:
    firms, total = states.shape[1], 0
    for firm in range(firms):
        total += codes[0, states[row, firm]]
    for firm in range(-1, firms):  # first the structure itself
        level = states[row, firm] if firm >= 0 else 0
        if firm < 0 or level > 0:
            key = total - codes[0, level] + codes[1, level]
            slot = slot_of(index, key)
            index[slot, 0], index[slot, 1] = key, row * firms + max(firm, 0)


@compiled
def _add_rows(index: Integers, codes: Integers, states: Integers) -> None:
    for row in range(len(states)):
        add_row(index, codes, states, row)


@compiled
def _find_each(index: Integers, keys: Integers, cells: Integers) -> None:
    for k in range(len(keys)):
        prefetch(index, keys[min(k + 2 * AHEAD, len(keys) - 1)] & (len(index) - 1))
        cells[k] = index[slot_of(index, keys[k]), 1]
