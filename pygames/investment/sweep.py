"""One pass of the synchronous algorithm over a range of structures."""

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment.choices import Play, Rules, best_reply, deciders, landing
from pygames.investment.moves import Moves, list_moves


@compiled
def sweep(
    rows: Integers,
    states: Integers,
    rivals: Integers,
    profit: Floats,
    old: Floats,
    new: Floats,
    w: Floats,
    play: Play,
    rules: Rules,
    step: float,
    moves: Moves,
    gaps: Floats,
) -> None:
    """Move values and policies at `rows` a share `step` of the way to the best replies.

    Values are read from ``old[rank of the rivals, own level]`` and written to `new`. If these are
    one array, the sweep is Gauss-Seidel. `gaps` gets each row's largest undamped change.
    """
    value, active, success = play
    chance, keys = moves.chance, moves.keys
    for row in rows:
        levels, stays, rises = states[row], active[row], success[row]
        count = deciders(levels)
        for firm in range(count):
            level = levels[firm]
            if firm > 0 and level == levels[firm - 1]:
                w[row, firm, 0], w[row, firm, 1] = w[row, firm - 1, 0], w[row, firm - 1, 1]
                continue
            size = list_moves(levels, stays, rises, firm, rules, moves)
            failed = succeeded = 0.0
            for shock in range(2):
                low, high = landing(level, 0, shock, rules), landing(level, 1, shock, rules)
                at_low = at_high = 0.0
                for move in range(size):
                    rank = np.uint64(keys[move, shock])  # unsigned, to skip the test for a sign
                    at_low += chance[move] * old[rank, low]
                    at_high += chance[move] * old[rank, high]
                weight = rules.depreciation if shock else 1 - rules.depreciation
                failed += weight * at_low
                succeeded += weight * at_high
            w[row, firm, 0], w[row, firm, 1] = failed, succeeded
        gap = 0.0
        for firm in range(count):
            level = levels[firm]
            worth, stay, rise = best_reply(
                level, profit[row, firm], w[row, firm, 0], w[row, firm, 1], rules
            )
            gap = max(gap, abs(worth - value[row, firm]) / (1 + abs(worth)))
            gap = max(gap, abs(stay - stays[firm]), abs(rise - rises[firm]))
            value[row, firm] += step * (worth - value[row, firm])
            stays[firm] = _towards(stays[firm], stay, step)
            rises[firm] = _towards(rises[firm], rise, step)
            new[rivals[row, firm], level] = value[row, firm]
        gaps[row] = gap


@compiled
def _towards(old: float, new: float, step: float) -> float:
    # A damped probability would never quite reach 0 or 1, and its moves would stay on the list.
    return new if abs(new - old) < 1e-4 and (new == 0 or new == 1) else old + step * (new - old)
