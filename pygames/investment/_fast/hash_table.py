"""Find a firm's state (s, x) among the stored structures, in constant time.

The key of a state is a sum of random codes, one for the firm's own level and one for each rival's.
It does not depend on the rivals' order, so moving a firm changes one term and needs no sorting.
The table gives the firm's position, structure * max_firms + firm. The key with own level 0 and
every firm a rival stands for the structure itself, and gives the position of its first column.
"""

from functools import cache

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Integers, read_only
from pygames.core.speed import compiled

ABSENT = -1
RIVAL, OWN = range(2)


@cache
def level_codes(top: int) -> Integers:
    """``[RIVAL or OWN, level]``: fixed random numbers, whose sums wrap around.

    Among ten million keys, the chance that any two collide is about three in a million.
    """
    codes = np.random.default_rng(1994).integers(-(2**63), 2**63, size=(2, top + 1))
    codes[RIVAL, 0] = 0
    return read_only(codes)


def key_count(states: Integers) -> int:
    """At most how many keys these structures add to a table."""
    return int(np.count_nonzero(states)) + len(states)


def build(states: Integers, top: int, spare: int = 0) -> Integers:
    """``[slot, (key, position)]``, at most half full until `spare` more keys have been added."""
    slots = 1 << (2 * (key_count(states) + spare)).bit_length()
    what = f"The index of {len(states):,} structures"
    checks.fits_in_memory(what, 2 * slots, "Use fewer firms or levels.")
    table = np.full((slots, 2), ABSENT)
    add_rows(table, level_codes(top), states, 0, len(states))
    return table


@compiled
def add_rows(table: Integers, codes: Integers, states: Integers, first: int, last: int) -> None:
    firms = states.shape[1]
    for row in range(first, last):
        total = 0
        for firm in range(firms):
            total += codes[RIVAL, states[row, firm]]
        for firm in range(-1, firms):  # first the structure itself
            level = states[row, firm] if firm >= 0 else 0
            if firm < 0 or level > 0:
                key = total - codes[RIVAL, level] + codes[OWN, level]
                slot = slot_of(table, key)
                table[slot, 0], table[slot, 1] = key, row * firms + max(firm, 0)


@compiled
def find_each(table: Integers, keys: Integers) -> Integers:
    """The position of each key, or ABSENT."""
    positions = np.empty_like(keys)
    for k in range(len(keys)):
        positions[k] = table[slot_of(table, keys[k]), 1]
    return positions


@compiled
def slot_of(table: Integers, key: int) -> int:
    """Where the key is, or else the empty slot where it would go."""
    last = len(table) - 1
    slot = np.uint64(key & last)  # unsigned, to skip the test for a sign
    while table[slot, 0] != key and table[slot, 1] != ABSENT:
        slot = np.uint64(np.int64(slot) + 1 & last)
    return slot  # type: ignore[return-value]
