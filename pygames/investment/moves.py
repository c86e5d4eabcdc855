"""Every way in which a set of firms can move in one period, with its probability."""

from typing import NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment.choices import Rules

NOBODY = -1


class Moves(NamedTuple):
    """Room for a list of moves, which `list_moves` fills again and again."""

    sums: Integers  # [level before the shock, position, shock]: the codes of earlier positions
    chance: Floats  # [move]
    keys: Integers  # [move, shock]: the key of the firms that remain
    placed: Integers  # [move]: how many they are

    @classmethod
    def room(cls, codes: Integers, most: int) -> "Moves":
        """For up to `most` moves, keyed by ``codes[position, level]``."""
        advice = "Use fewer firms, or test='simulated'."
        checks.fits_in_memory("The list of one structure's moves", 4 * most, advice)
        top = codes.shape[1] - 1
        landed = np.clip(np.arange(top + 2)[:, None] - np.arange(2), 1, top)
        sums = np.zeros((top + 2, len(codes) + 1, 2), dtype=np.int64)
        sums[:, 1:] = codes[:, landed].cumsum(axis=0).transpose(1, 0, 2)
        keys = np.zeros((most, 2), dtype=np.int64)
        return cls(sums, np.zeros(most), keys, np.zeros(most, dtype=np.int64))


def move_counts(states: Integers, active: Floats, success: Floats) -> Floats:
    """For each structure, the length of its list, which is no longer without one of its firms."""
    fates = (active != 1) + (active != 0) * np.where(success > 0, 2.0, 1.0)
    counts, alike, own = np.ones((3, len(states)))
    for firm in range(states.shape[1]):
        # Firms at one level follow the first: n of them, with f fates, move in C(n+f-1, n) ways.
        joins = (states[:, firm] == states[:, firm - 1]) & (firm > 0)
        alike, own = np.where(joins, alike + 1, 1), np.where(joins, own, fates[:, firm])
        counts = np.where(
            joins & (states[:, firm] == 0), counts, counts * (alike + own - 1) / alike
        )
    return counts


@compiled
def list_moves(
    levels: Integers, active: Floats, success: Floats, without: int, rules: Rules, moves: Moves
) -> int:
    """List the moves of one structure's firms but one, and return how many there are.

    Firms are placed from the highest down. None can overtake a firm that started above it, so the
    result is sorted as it is built. Firms at one level are alike, and only their counts matter.
    """
    sums, chance, keys, placed = moves
    chance[0], keys[0, 0], keys[0, 1], placed[0] = 1.0, 0, 0, 0
    firms = 0
    while firms < len(levels) and levels[firms] > 0:
        firms += 1
    entrant_waits = firms < len(levels) and without != firms
    size, firm = 1, 0
    while firm < firms or entrant_waits:
        if entrant_waits and (firm == firms or levels[firm] < rules.entry_level):
            level, alike, stay, rise = rules.entry_level, 1, active[firms], 0.0
            entrant_waits = False
        else:
            level, alike, stay, rise = levels[firm], 0, active[firm], success[firm]
            while firm < firms and levels[firm] == level:
                alike += firm != without
                firm += 1
        if alike == 0 or stay == 0:
            continue
        fewest = alike if stay == 1 else 0
        blocks = 0
        for staying in range(fewest, alike + 1):
            blocks += staying + 1 if rise > 0 else 1
        # Each result for this level extends a copy of the list. The original is extended last.
        block = blocks
        for staying in range(fewest, alike + 1):
            for rising in range(staying + 1 if rise > 0 else 1):
                weight = _binomial(staying, alike, stay) * _binomial(rising, staying, rise)
                block -= 1
                for old in range(size):
                    new, first = block * size + old, placed[old]
                    middle, last = first + rising, first + staying
                    for shock in range(2):
                        keys[new, shock] = (
                            keys[old, shock]
                            + (sums[level + 1, middle, shock] - sums[level + 1, first, shock])
                            + (sums[level, last, shock] - sums[level, middle, shock])
                        )
                    chance[new], placed[new] = chance[old] * weight, last
        size *= blocks
    return size


@compiled
def _binomial(hits: int, trials: int, chance: float) -> float:
    result = 1.0
    for hit in range(hits):
        result *= chance * (trials - hit) / (hit + 1)
    for _ in range(trials - hits):
        result *= 1 - chance
    return result
