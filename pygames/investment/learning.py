"""One iteration of the stochastic algorithm in each of many markets: draw, move and learn.

Markets step together so that the structures they meet can be priced in one call of the profit
function, which may be written in Python. An iteration's work is linear in the active firms.
"""

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment.choices import Play, Rules, best_reply, deciders, landing
from pygames.investment.index import ABSENT, add_row, find


@compiled
def draw(
    rows: Integers,
    luck: Floats,
    states: Integers,
    play: Play,
    rules: Rules,
    codes: Integers,
    after: Integers,
    views: Integers,
) -> None:
    """Play one period from each of `rows`, with the uniform draws ``luck[market, firm or shock]``.

    ``after[market, firm]`` gets each firm's next level. ``views[market, firm, outcome]`` gets the
    key of where the firm would be after that outcome, whether or not it stayed and had it.
    """
    _, active, success = play
    for market, row in enumerate(rows):
        count, total = deciders(states[row]), 0
        shock = int(luck[market, -1] < rules.depreciation)
        after[market] = 0
        for firm in range(count):
            if luck[market, firm] < active[row, firm]:
                outcome = int(luck[market, firm] < active[row, firm] * success[row, firm])
                after[market, firm] = landing(states[row, firm], outcome, shock, rules)
                total += codes[0, after[market, firm]]
        for firm in range(count):
            rivals = total - codes[0, after[market, firm]]
            for outcome in range(2):
                own = landing(states[row, firm], outcome, shock, rules)
                views[market, firm, outcome] = rivals + codes[1, own]


@compiled
def arrive(
    after: Integers, index: Integers, codes: Integers, states: Integers, size: int, rows: Integers
) -> int:
    """Put each market's new row in `rows`, adding rows after the first `size`. Returns the size."""
    firms = states.shape[1]
    for market in range(len(after)):
        key = codes[1, 0]
        for firm in range(firms):
            key += codes[0, after[market, firm]]
        cell = find(index, key)
        if cell == ABSENT:
            states[size] = np.sort(after[market])[::-1]
            add_row(index, codes, states, size)
            cell, size = size * firms, size + 1
        rows[market] = cell // firms
    return size


@compiled
def look_up(
    rows: Integers,
    states: Integers,
    index: Integers,
    value: Floats,
    views: Integers,
    draws: Floats,
    missing: Integers,
) -> int:
    """Put the value of each view in `draws`, or list its place in `missing`. Returns how many."""
    cells, count = value.reshape(-1), 0
    for market, row in enumerate(rows):
        for firm in range(deciders(states[row])):
            for outcome in range(2):
                cell = find(index, views[market, firm, outcome])
                if cell == ABSENT:
                    missing[count, 0], missing[count, 1], missing[count, 2] = market, firm, outcome
                    count += 1
                else:
                    draws[market, firm, outcome] = cells[cell]
    return count


@compiled
def learn(
    rows: Integers,
    draws: Floats,
    states: Integers,
    profit: Floats,
    w: Floats,
    play: Play,
    visits: Integers,
    rules: Rules,
    forgetting: float,
) -> None:
    """Move w towards the draws at each of `rows`, and choose the policies there again."""
    value, active, success = play
    for market, row in enumerate(rows):
        step = forgetting / (forgetting + visits[row])
        visits[row] += 1
        count, first = deciders(states[row]), 0
        while first < count:
            # Firms at one level pool their draws, and so keep one policy.
            level, last, failed, succeeded = states[row, first], first, 0.0, 0.0
            while last < count and states[row, last] == level:
                failed += draws[market, last, 0]
                succeeded += draws[market, last, 1]
                last += 1
            failed = w[row, first, 0] + step * (failed / (last - first) - w[row, first, 0])
            succeeded = w[row, first, 1] + step * (succeeded / (last - first) - w[row, first, 1])
            reply = best_reply(level, profit[row, first], failed, succeeded, rules)
            for firm in range(first, last):
                w[row, firm, 0], w[row, firm, 1] = failed, succeeded
                value[row, firm], active[row, firm], success[row, firm] = reply
            first = last
