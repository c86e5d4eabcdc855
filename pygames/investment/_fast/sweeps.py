"""One Jacobi or Gauss-Seidel sweep, by the formulas in `transition` and `bellman`.

Gauss-Seidel goes structure by structure. It keeps values by the rank of a firm's rivals, which is
nearly three times quicker than finding them in the hash table.

Jacobi has a layout of its own, which makes a sweep more than ten times quicker: a row for each
list of rivals, and a column for each own level. Wherever a firm stands, the same rivals can reach
the same levels, and only their chances differ. So a row's moves are listed once, and weighed for
`simd.WIDTH` own levels at a time. Rows are padded to a multiple of that width and laid end to end,
so a firm's *entry* is the rank of its rivals times the width, plus its level. A last row stays 0.
"""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import compiled
from pygames.investment._fast.best_response import (
    deciders,
    next_levels,
    respond,
    respond_as_incumbent,
)
from pygames.investment._fast.expectations import MoveList, list_moves
from pygames.investment._fast.simd import WIDTH, any_positive, gather, load, store
from pygames.investment.model import Play, Rules
from pygames.investment.states import deciding, every_structure, rank_codes, ranks, ranks_without

VALUE, ACTIVE, SUCCESS = range(3)
# With fewer entries than this, a thread gains little on an idle machine and loses on a busy one.
ENTRIES_PER_THREAD = 200_000
# Threads take blocks of this many rows in rotation, since later rows have more moves.
BLOCK = 16


class Iterate(NamedTuple):
    """Where a sweep leaves the game, by structure."""

    play: Play
    w: Floats  # [structure, firm, outcome]: the expectations to which it responded
    changes: Floats  # [structure]: the largest change, before damping


def peak_floats(firms: int, top: int, method: str, threads: int) -> int:
    """The most numbers held at once, in setting up the sweeps and reading their results."""
    positions, moves = firms * comb(top + firms, firms), _most_moves(firms, top)
    if method == "gauss_seidel":
        return 12 * positions + 4 * moves
    entries = comb(top + firms - 1, top) * _padded_width(top)
    return 12 * positions + 11 * entries + _useful_threads(threads, entries) * moves * (WIDTH + 1)


def _most_moves(firms: int, top: int) -> int:
    """The list is longest when the firms are spread evenly over the levels."""
    each, extra = divmod(firms, top)
    return 2 * comb(each + 3, 2) ** extra * comb(each + 2, 2) ** (top - extra)


@compiled
def _damped(old: float, new: float, step: float) -> float:
    """A probability, moved a share `step` of the way."""
    # It would never quite reach 0 or 1, and its moves would stay on the list.
    arrives = (abs(new - old) < 1e-4) & ((new == 0) | (new == 1))
    return new if arrives else old + step * (new - old)


class GaussSeidel:
    """Updates the arrays of `start` in place, and so uses each new value at once."""

    def __init__(self, states: Integers, profit: Floats, rules: Rules, start: Iterate) -> None:
        firms, top = states.shape[1], rules.top
        rivals, table = ranks_without(states, top), np.zeros((comb(top + firms - 1, top), top + 1))
        table[rivals, states] = start.play.value
        moves = MoveList.allocate(rank_codes(top, firms - 1), _most_moves(firms, top))
        self._game, self._now = (states, rivals, profit, rules, table, moves), start

    def sweep(self, step: float) -> float:
        """Move a share `step` of the way to the best responses. Returns the largest change."""
        _gauss_seidel(*self._game, self._now, step)
        return float(self._now.changes.max())

    def result(self) -> Iterate:
        return self._now


@compiled
def _gauss_seidel(
    states: Integers,
    rivals: Integers,
    profit: Floats,
    rules: Rules,
    table: Floats,
    moves: MoveList,
    now: Iterate,
    step: float,
) -> None:
    """Values are read from ``table[rank of the rivals, own level]``, and written to it at once."""
    (value, active, success), w, changes = now
    chance, keys = moves.chance, moves.keys
    for row in range(len(states)):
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
                low, high = next_levels(level, shock, rules)
                at_low = at_high = 0.0
                for move in range(size):
                    rank = np.uint64(keys[move, shock])  # unsigned, to skip the test for a sign
                    at_low += chance[move] * table[rank, low]
                    at_high += chance[move] * table[rank, high]
                weight = rules.depreciation if shock else 1 - rules.depreciation
                failed += weight * at_low
                succeeded += weight * at_high
            w[row, firm, 0], w[row, firm, 1] = failed, succeeded
        change = 0.0
        for firm in range(count):
            level = levels[firm]
            worth, stay, rise = respond(
                level, profit[row, firm], w[row, firm, 0], w[row, firm, 1], rules
            )
            change = max(change, abs(worth - value[row, firm]) / (1 + abs(worth)))
            change = max(change, abs(stay - stays[firm]), abs(rise - rises[firm]))
            value[row, firm] += step * (worth - value[row, firm])
            stays[firm] = _damped(stays[firm], stay, step)
            rises[firm] = _damped(rises[firm], rise, step)
            table[rivals[row, firm], level] = value[row, firm]
        changes[row] = change


class Jacobi:
    """Reads only the last sweep's values, so that the order and the threads do not matter."""

    def __init__(
        self, states: Integers, profit: Floats, rules: Rules, start: Iterate, threads: int
    ) -> None:
        firms, top, width = states.shape[1], rules.top, _padded_width(rules.top)
        self._rules, self._rivals = rules, _tabulate_rivals(top, firms, rules.entry_level)
        size = len(self._rivals.ends) * width
        self.threads, self._most_moves = _useful_threads(threads, size), _most_moves(firms, top)
        # Columns beyond the entrant's point to the last row.
        entries = ranks_without(states, top) * width + states
        self._entries = entries = np.where(deciding(states), entries, size - 1)
        self._levels = np.full(size, -1, dtype=states.dtype)  # padding keeps the -1
        self._profit, self._changes = np.zeros((2, size))
        self._levels[entries], self._profit[entries] = states, profit
        self._old, self._new = np.zeros((2, 3, size))
        self._w = np.zeros((2, size))
        self._old[:, entries], self._w[:, entries] = start.play, np.moveaxis(start.w, 2, 0)
        self._changes[entries] = start.changes[:, None] * deciding(states)
        self._ahead = np.zeros((len(self._rivals.shocked), width + 1))

    def sweep(self, step: float) -> float:
        """Move a share `step` of the way to the best responses. Returns the largest change."""
        _average_over_shock(self._old, self._rivals.shocked, self._rules, self._ahead)
        if self.threads == 1:
            self._sweep_blocks(step, 0)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(partial(self._sweep_blocks, step), range(self.threads)))
        self._old, self._new = self._new, self._old
        return float(self._changes.max())

    def _sweep_blocks(self, step: float, thread: int) -> None:
        chance = np.empty((self._most_moves, WIDTH))
        keys: Integers = np.empty((self._most_moves, 2), dtype=np.uint32)
        firsts = np.arange(thread * BLOCK, len(self._rivals.ends) - 1, self.threads * BLOCK)
        read = self._rivals, self._levels, self._profit, self._rules, self._ahead, self._old
        _jacobi(firsts, step, *read, chance, keys, self._w, self._new, self._changes)

    def result(self) -> Iterate:
        play = Play(*(field[self._entries] for field in self._old))
        w = np.stack([field[self._entries] for field in self._w], axis=2)
        return Iterate(play, w, self._changes[self._entries].max(axis=1))


def _useful_threads(threads: int, entries: int) -> int:
    return max(1, min(threads, entries // ENTRIES_PER_THREAD))


def _padded_width(top: int) -> int:
    return WIDTH * (top // WIDTH + 1)


class RivalGroups(NamedTuple):
    """Rivals at one level form a group. A row's groups fall, with the entrant in its place."""

    ends: Integers  # [row + 1]: where each row's groups start and end
    groups: Integers  # [group, (level before investment, how many)]
    theirs: Integers  # [group, own level]: the entry of one of those rivals
    sums: Integers  # [level before the shock, column]: the rank codes of earlier columns
    shocked: Integers  # [rank of the rivals before the shock, shock]: their rank after it


def _tabulate_rivals(top: int, firms: int, entry_level: int) -> RivalGroups:
    # Before the shock a firm may stand one level above the top.
    sums = np.zeros((top + 2, firms), dtype=np.int64)
    sums[:, 1:] = rank_codes(top + 1, firms - 1).cumsum(axis=0).T
    before = every_structure(top + 1, firms - 1)
    shocked = [ranks(np.clip(before - shock, before > 0, top), top) for shock in (0, 1)]
    return RivalGroups(*_group_rivals(top, firms, entry_level), sums, np.column_stack(shocked))


def _group_rivals(top: int, firms: int, entry_level: int) -> tuple[Integers, Integers, Integers]:
    rivals, width = every_structure(top, firms - 1), _padded_width(top)
    rows, others = np.arange(len(rivals))[:, None], ranks_without(rivals, top)
    alike, rest = np.zeros((2, len(rivals), top + 1), dtype=np.int64)
    np.add.at(alike, (rows, rivals), 1)
    alike[:, 0] = alike[:, 0] > 0  # there is one entrant, however many empty places
    order = np.r_[top : entry_level - 1 : -1, 0, entry_level - 1 : 0 : -1]
    listed = alike[:, order] > 0
    listed[:, 0] |= firms == 1  # a monopolist faces one group of nobody
    row, turn = np.nonzero(listed)
    level = order[turn]
    groups = np.column_stack([np.where(level > 0, level, entry_level), alike[row, level]])

    # A rival's own rivals are the rest of ours, joined by us.
    rest[rows, rivals] = others
    joined = np.zeros((others.max(initial=0) + 1, top + 1), dtype=np.uint32)
    joined[others, rivals] = rows * width
    theirs = np.pad(joined, [(0, 0), (0, width - top - 1)], mode="edge")[rest[row, level]]
    theirs += level.astype(np.uint32)[:, None]
    theirs[level == 0, 0] = len(rivals) * width  # the entrant faces no other
    ends = np.append(0, listed.sum(axis=1).cumsum())
    return ends.astype(np.uint32), groups.astype(np.uint32), theirs  # no index needs a sign


@compiled
def _average_over_shock(play: Floats, shocked: Integers, rules: Rules, ahead: Floats) -> None:
    """Fill ``ahead[rivals, own level]``: the expected value, when all but the shock is known."""
    width, top, delta = ahead.shape[1] - 1, rules.top, rules.depreciation
    for row in range(len(ahead)):
        calm, hit = shocked[row, 0] * width, shocked[row, 1] * width
        for own in range(0, width, WIDTH):
            kept, lowered = load(play, VALUE, calm + own + 1), load(play, VALUE, hit + own)
            store(ahead, row, own + 1, (1 - delta) * kept + delta * lowered)
        for own, end in ((1, 1), (top + 1, top)):
            ahead[row, own] = (1 - delta) * play[VALUE, calm + end] + delta * play[VALUE, hit + end]
        ahead[row, 0] = ahead[row, rules.entry_level]


@compiled
def _jacobi(
    firsts: Integers,
    step: float,
    rivals: RivalGroups,
    levels: Integers,
    profit: Floats,
    rules: Rules,
    ahead: Floats,
    old: Floats,
    chance: Floats,
    keys: Integers,
    w: Floats,
    new: Floats,
    changes: Floats,
) -> None:
    """Fill `w`, `new` and `changes`, in the blocks of rows that begin at `firsts`."""
    width = rivals.theirs.shape[1]
    for first in firsts:
        last = min(first + BLOCK, len(rivals.ends) - 1)
        _expect_rows(first, last, rivals, ahead, old, chance, keys, w)
        begin, end = np.uint64(first * width), np.uint64(last * width)
        # The compiler vectorises these loops only if they are short, and their index is unsigned.
        for at in range(begin, end):
            new[VALUE, at], new[ACTIVE, at], new[SUCCESS, at] = respond_as_incumbent(
                profit[at], w[0, at], w[1, at], rules
            )
        for at in range(first * width, last * width, width):
            w[1, at] = w[0, at]  # the entrant has no outcome
            new[VALUE, at], new[ACTIVE, at], new[SUCCESS, at] = respond(
                levels[at], profit[at], w[0, at], w[1, at], rules
            )
        for at in range(begin, end):
            change = abs(new[VALUE, at] - old[VALUE, at]) / (1 + abs(new[VALUE, at]))
            change = max(change, abs(new[ACTIVE, at] - old[ACTIVE, at]))
            changes[at] = max(change, abs(new[SUCCESS, at] - old[SUCCESS, at])) * (levels[at] >= 0)
        for at in range(begin, end if step < 1 else begin):
            new[VALUE, at] = old[VALUE, at] + step * (new[VALUE, at] - old[VALUE, at])
            new[ACTIVE, at] = _damped(old[ACTIVE, at], new[ACTIVE, at], step)
            new[SUCCESS, at] = _damped(old[SUCCESS, at], new[SUCCESS, at], step)


@compiled
def _expect_rows(
    first: int,
    last: int,
    rivals: RivalGroups,
    ahead: Floats,
    play: Floats,
    chance: Floats,
    keys: Integers,
    w: Floats,
) -> None:
    """List each row's moves, as `expectations.list_moves` does, and sum over them.

    Rivals are placed from the highest down. None can overtake one that started above it, so each
    result is sorted and ranked as it is built. `keys` holds that rank, and how many are placed.
    """
    ends, groups, theirs, sums, _ = rivals
    width = theirs.shape[1]
    row, own = first, 0
    while row < last:
        store(chance, 0, 0, 1.0)
        failed = succeeded = 0.0 * load(chance, 0, 0)
        keys[0, 0], keys[0, 1], size = 0, 0, 1
        for group in range(ends[row], ends[row + 1]):
            level, alike, final = groups[group, 0], groups[group, 1], group + 1 == ends[row + 1]
            stay = gather(play, ACTIVE, theirs, group, own)
            leaves, rises = 1.0 - stay, stay * gather(play, SUCCESS, theirs, group, own)
            fewest, most = 0 if any_positive(leaves) else alike, alike if any_positive(stay) else 0
            climbs, blocks = any_positive(rises), 0
            for staying in range(fewest, most + 1):
                blocks += staying * climbs + 1
            # Each result for this group extends a copy of the list. The original is extended last.
            block = blocks
            for staying in range(fewest, most + 1):
                for rising in range(staying * climbs + 1):
                    block -= 1
                    weight = _multinomial(alike, staying, rising, leaves, stay - rises, rises)
                    for move in range(size):
                        placed = keys[move, 1]
                        middle, end = np.uint32(placed + rising), np.uint32(placed + staying)
                        key = keys[move, 0] + sums[level + 1, middle] - sums[level + 1, placed]
                        key += sums[level, end] - sums[level, middle]
                        both = weight * load(chance, move, 0)
                        if final:
                            failed = failed + both * load(ahead, key, own)
                            succeeded = succeeded + both * load(ahead, key, own + 1)
                        else:
                            longer = np.uint32(block * size + move)
                            keys[longer, 0], keys[longer, 1] = key, end
                            store(chance, longer, 0, both)
            size *= blocks
        store(w, 0, row * width + own, failed)
        store(w, 1, row * width + own, succeeded)
        row, own = (row, own + WIDTH) if own + WIDTH < width else (row + 1, 0)


@compiled
def _multinomial(
    alike: int, staying: int, rising: int, leaves: Floats, fails: Floats, rises: Floats
) -> Floats:
    if alike == 1:
        return rises if rising else fails if staying else leaves
    weight = 0.0 * leaves + 1.0
    for firm in range(alike):
        before = 0 if firm < rising else rising if firm < staying else staying
        fate = rises if firm < rising else fails if firm < staying else leaves
        weight = (firm + 1) / (firm + 1 - before) * weight * fate
    return weight
