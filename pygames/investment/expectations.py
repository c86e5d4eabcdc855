"""Exact sums over next period's structures, where only some structures are stored."""

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment.choices import Play, Rules, deciders, deciding, landing
from pygames.investment.index import ABSENT, slot_of
from pygames.investment.moves import NOBODY, Moves, list_moves, move_counts
from pygames.investment.states import hash_codes


def _room(counts: Floats, firms: int, rules: Rules) -> Moves:
    codes = np.tile(hash_codes(rules.top)[0], (firms, 1))
    return Moves.room(codes, int(counts.max()))


def expected_values(
    states: Integers, play: Play, rules: Rules, index: Integers, value: Floats
) -> tuple[Floats, Floats]:
    """Two arrays ``[structure, firm, outcome]``, for the moves that `play` implies.

    The first sums probability times `value` over the views in `index`. The second is the
    probability of the views that are not in it.
    """
    what = f"Taking expectations at {len(states):,} structures"
    checks.fits_in_memory(what, 13 * states.size, "Use test='simulated'.")
    total, unseen = np.zeros((2, *states.shape, 2))
    own = hash_codes(rules.top)[1]
    moves = _room(move_counts(states, play.active, play.success), states.shape[1], rules)
    _expect(states, play, rules, index, own, value.ravel(), moves, total, unseen)
    return total, unseen


@compiled
def _expect(
    states: Integers,
    play: Play,
    rules: Rules,
    index: Integers,
    own: Integers,
    cells: Floats,
    moves: Moves,
    total: Floats,
    unseen: Floats,
) -> None:
    chances, keys = moves.chance, moves.keys
    for row, levels in enumerate(states):
        for firm in range(deciders(levels)):
            if firm > 0 and levels[firm] == levels[firm - 1]:
                total[row, firm], unseen[row, firm] = total[row, firm - 1], unseen[row, firm - 1]
                continue
            size = list_moves(levels, play.active[row], play.success[row], firm, rules, moves)
            for shock in range(2):
                weight = rules.depreciation if shock else 1 - rules.depreciation
                for outcome in range(2):
                    code = own[landing(levels[firm], shock, rules)[outcome]]
                    for move in range(size):
                        cell = index[slot_of(index, keys[move, shock] + code), 1]
                        if cell == ABSENT:
                            unseen[row, firm, outcome] += weight * chances[move]
                        else:
                            total[row, firm, outcome] += weight * chances[move] * cells[cell]


def transitions(
    states: Integers, play: Play, rules: Rules, index: Integers, outcome: int | None = None
) -> tuple[Floats, Integers, Integers]:
    """The parts of a sparse matrix in compressed rows, which leaves out views not in `index`.

    By default it leads from structures to structures. Given an `outcome`, it leads from cells to
    cells, for a firm that stays and has that outcome.
    """
    counts = move_counts(states, play.active, play.success)
    most = 2 * (counts.sum() if outcome is None else counts @ deciding(states).sum(axis=1))
    what = f"The matrix of moves between {len(states):,} structures"
    advice = "Use method='stochastic'." if outcome is None else "Use fewer firms or levels."
    checks.fits_in_memory(what, 2 * int(most) + 2 * states.size, advice)
    own = hash_codes(rules.top)[1]
    chosen = NOBODY if outcome is None else outcome
    chance, column = np.empty(int(most)), np.empty(int(most), dtype=np.int64)
    ends = np.zeros(1 + (len(states) if outcome is None else states.size), dtype=np.int64)
    moves = _room(counts, states.shape[1], rules)
    # A read-only array would make numba compile everything a second time.
    _list(states.copy(), play, rules, index, own, moves, chosen, chance, column, ends)
    return chance[: ends[-1]], column[: ends[-1]], ends


@compiled
def _list(
    states: Integers,
    play: Play,
    rules: Rules,
    index: Integers,
    own: Integers,
    moves: Moves,
    outcome: int,
    chance: Floats,
    column: Integers,
    ends: Integers,
) -> None:
    whole, firms = outcome == NOBODY, states.shape[1]
    lines, count = 1 if whole else firms, 0
    for row, levels in enumerate(states):
        for firm in range(lines):
            if firm < deciders(levels):
                without = NOBODY if whole else firm
                size = list_moves(
                    levels, play.active[row], play.success[row], without, rules, moves
                )
                for shock in range(2):
                    weight = rules.depreciation if shock else 1 - rules.depreciation
                    code = own[0 if whole else landing(levels[firm], shock, rules)[outcome]]
                    for move in range(size if weight > 0 else 0):
                        cell = index[slot_of(index, moves.keys[move, shock] + code), 1]
                        if cell != ABSENT:
                            chance[count] = weight * moves.chance[move]
                            column[count] = cell // firms if whole else cell
                            count += 1
            ends[row * lines + firm + 1] = count
