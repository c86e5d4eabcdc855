"""One iteration of the stochastic algorithm in each of many markets: draw, arrive and update.

`stochastic` states the formulas. An iteration's work is linear in the number of active firms.
"""

from typing import NamedTuple

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment._fast.best_response import next_levels, respond
from pygames.investment._fast.hash_table import ABSENT, OWN, RIVAL, add_rows, slot_of
from pygames.investment.model import Play, Rules
from pygames.investment.states import LEVEL


class DrawnMoves(NamedTuple):
    """What happened in each market. A decider is an incumbent or the potential entrant."""

    after: Integers  # [market, firm]: the next levels, not sorted; to be filled with 0 beforehand
    structure_keys: Integers  # [market]: the hash key of that structure
    ends: Integers  # [market + 1]: where each market's deciders start and end in the list of all
    own: Integers  # [2 * decider + outcome]: its next level, had it stayed and had that outcome
    firm_keys: Integers  # the same: the hash key of that level among its rivals' next levels

    @classmethod
    def allocate(cls, markets: int, firms: int) -> "DrawnMoves":
        after: Integers = np.zeros((markets, firms), dtype=LEVEL)
        sizes = markets, markets + 1, 2 * markets * firms, 2 * markets * firms
        return cls(after, *(np.zeros(size, dtype=np.int64) for size in sizes))


@compiled
def draw(
    rows: Integers,
    uniforms: Floats,
    states: Integers,
    play: Play,
    rules: Rules,
    codes: Integers,
    drawn: DrawnMoves,
) -> Integers:
    """Play from `rows` with ``uniforms[market, firm or shock]``. Returns the firms' keys."""
    after, structure_keys, ends, own, firm_keys = drawn
    _, active, success = play
    firms, count = states.shape[1], 0
    for market in range(len(rows)):
        # Unsigned indices are not tested for a sign, and products take the place of branches.
        row, first, total = np.uint64(rows[market]), count, 0
        shock = int(uniforms[market, firms] < rules.depreciation)
        for firm in range(firms):
            chance, stay = uniforms[market, firm], active[row, firm]
            low, high = next_levels(states[row, firm], shock, rules)
            moved = (low + (high - low) * (chance < stay * success[row, firm])) * (chance < stay)
            after[market, firm], code = moved, codes[RIVAL, np.uint64(moved)]
            for outcome, level in ((0, low), (1, high)):
                at = np.uint64(count + outcome)
                own[at], firm_keys[at] = level, codes[OWN, np.uint64(level)] - code
            total, count = total + code, count + 2
            if states[row, firm] == 0:
                break
        for each in range(np.uint64(first), np.uint64(count)):
            firm_keys[each] += total
        structure_keys[market], ends[market + 1] = total + codes[OWN, 0], count // 2
    return firm_keys[:count]


@compiled
def arrive(
    drawn: DrawnMoves, table: Integers, codes: Integers, states: Integers, size: int, rows: Integers
) -> int:
    """Put each market's new row in `rows`, adding rows after the first `size`. Returns the size."""
    after, keys, firms = drawn.after, drawn.structure_keys, states.shape[1]
    for market in range(len(rows)):
        position = table[slot_of(table, keys[market]), 1]
        if position == ABSENT:
            for firm in range(firms):  # an insertion sort, as the firms are nearly in order
                place = firm
                while place > 0 and states[size, place - 1] < after[market, firm]:
                    states[size, place] = states[size, place - 1]
                    place -= 1
                states[size, place] = after[market, firm]
            add_rows(table, codes, states, size, size + 1)
            position, size = size * firms, size + 1
        rows[market] = position // firms
    return size


@compiled
def update(
    rows: Integers,
    ends: Integers,
    draws: Floats,
    states: Integers,
    profit: Floats,
    w: Floats,
    play: Play,
    visits: Integers,
    rules: Rules,
    forgetting: float,
) -> None:
    """Move w at each of `rows` towards the `draws` of V, and choose the policies there again."""
    value, active, success = play
    for market in range(len(rows)):
        row, start = np.uint64(rows[market]), ends[market]
        step = forgetting / (forgetting + visits[row])
        visits[row] += 1
        count, alike, failed, succeeded = ends[market + 1] - start, 0, 0.0, 0.0
        for firm in range(count):
            failed += draws[np.uint64(2 * (start + firm))]
            succeeded += draws[np.uint64(2 * (start + firm) + 1)]
            level, alike = states[row, firm], alike + 1
            # Firms at one level pool their draws, and so keep one policy.
            if firm + 1 < count and states[row, firm + 1] == level:
                continue
            failed = w[row, firm, 0] + step * (failed / alike - w[row, firm, 0])
            succeeded = w[row, firm, 1] + step * (succeeded / alike - w[row, firm, 1])
            response = respond(level, profit[row, firm], failed, succeeded, rules)
            while alike > 0:
                alike -= 1
                same = np.uint64(firm - alike)
                w[row, same, 0], w[row, same, 1] = failed, succeeded
                value[row, same], active[row, same], success[row, same] = response
            failed = succeeded = 0.0
