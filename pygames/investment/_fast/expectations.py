"""Sum over every way in which the firms at a structure can move. See `transition`.

Firms at one level are alike, so a move says only how many of them leave, fail and succeed. Moves
of probability zero are never listed, and cost nothing.
"""

from typing import NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment._fast.best_response import deciders, next_levels
from pygames.investment._fast.hash_table import ABSENT, slot_of
from pygames.investment.model import Play, Rules

NOBODY = -1


class MoveList(NamedTuple):
    """Work arrays, which `list_moves` fills again for each firm.

    A move's key is the sum of ``codes[column, level]`` over the firms that remain. With the codes
    of `hash_table` it is a hash key, and with `states.rank_codes` it is those firms' rank.
    """

    sums: Integers  # [level before the shock, column, shock]: the codes of earlier columns
    chance: Floats  # [move]
    keys: Integers  # [move, shock]
    placed: Integers  # [move]: how many firms remain

    @classmethod
    def allocate(cls, codes: Integers, most: int) -> "MoveList":
        advice = "Use fewer firms, or test='simulated'."
        checks.fits_in_memory("The list of one structure's moves", 4 * most, advice)
        top = codes.shape[1] - 1
        landed = np.clip(np.arange(top + 2)[:, None] - np.arange(2), 1, top)
        sums = np.zeros((top + 2, len(codes) + 1, 2), dtype=np.int64)
        sums[:, 1:] = codes[:, landed].cumsum(axis=0).transpose(1, 0, 2)
        keys = np.zeros((most, 2), dtype=np.int64)
        return cls(sums, np.zeros(most), keys, np.zeros(most, dtype=np.int64))


@compiled
def list_moves(
    levels: Integers, active: Floats, success: Floats, without: int, rules: Rules, moves: MoveList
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


@compiled
def expect(
    states: Integers,
    play: Play,
    rules: Rules,
    table: Integers,
    own_codes: Integers,
    moves: MoveList,
    values: Floats,
    total: Floats,
    unseen: Floats,
) -> None:
    """Fill the two results of `Transition.expect`. `values` is by position."""
    chance, keys = moves.chance, moves.keys
    for row, levels in enumerate(states):
        for firm in range(deciders(levels)):
            if firm > 0 and levels[firm] == levels[firm - 1]:
                total[row, firm], unseen[row, firm] = total[row, firm - 1], unseen[row, firm - 1]
                continue
            size = list_moves(levels, play.active[row], play.success[row], firm, rules, moves)
            for outcome in range(2):
                known = unknown = 0.0
                for shock in range(2):
                    weight = rules.depreciation if shock else 1 - rules.depreciation
                    own = own_codes[next_levels(levels[firm], shock, rules)[outcome]]
                    for move in range(size):
                        position = table[slot_of(table, keys[move, shock] + own), 1]
                        if position == ABSENT:
                            unknown += weight * chance[move]
                        else:
                            known += weight * chance[move] * values[position]
                total[row, firm, outcome], unseen[row, firm, outcome] = known, unknown


@compiled
def fill_matrix(
    states: Integers,
    play: Play,
    rules: Rules,
    table: Integers,
    own_codes: Integers,
    moves: MoveList,
    outcome: int,
    entries: Floats,
    columns: Integers,
    ends: Integers,
) -> None:
    """The compressed rows of `Transition.firm_matrix`, or of `.matrix` if `outcome` is NOBODY."""
    chance, keys = moves.chance, moves.keys
    whole, firms = outcome == NOBODY, states.shape[1]
    lines, count = 1 if whole else firms, 0
    for row, levels in enumerate(states):
        active, success = play.active[row], play.success[row]
        for firm in range(lines):
            if firm < deciders(levels):
                size = list_moves(levels, active, success, NOBODY if whole else firm, rules, moves)
                for shock in range(2):
                    weight = rules.depreciation if shock else 1 - rules.depreciation
                    level = 0 if whole else next_levels(levels[firm], shock, rules)[outcome]
                    for move in range(size if weight > 0 else 0):
                        position = table[slot_of(table, keys[move, shock] + own_codes[level]), 1]
                        if position != ABSENT:
                            entries[count] = weight * chance[move]
                            columns[count] = position // firms if whole else position
                            count += 1
            ends[row * lines + firm + 1] = count
