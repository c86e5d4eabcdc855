"""How structures move under given policies, and w(ν) = E[V(s + ν − ζ, x') | s, x, ν].

Each firm independently leaves, stays and fails (ν = 0), or stays and succeeds (ν = 1), and the
entrant comes or not. Then the common shock ζ lowers them all one level, or does not.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.investment._fast.expectations import NOBODY, MoveList, expect, fill_matrix
from pygames.investment._fast.hash_table import level_codes
from pygames.investment.model import Play, Rules
from pygames.investment.states import StateSpace, deciding, falling


@dataclass(frozen=True, eq=False)
class Transition:
    """The moves from `states`, where firms follow `play`, into the structures of `space`."""

    states: Integers
    play: Play
    rules: Rules
    space: StateSpace

    def expect(self, value: Floats) -> tuple[Floats, Floats]:
        """Two arrays ``[structure, firm, ν]``, from the `value` of each firm in `space`.

        The first sums probability times value over the firm's next states in `space`. The second
        is the probability of a next state that is not there. If that is 0, the first is w.
        """
        states, arguments = self.states, self._kernel_arguments()
        what = f"Taking expectations at {len(states):,} structures"
        checks.fits_in_memory(what, 13 * states.size, "Use test='simulated'.")
        total, unseen = np.zeros((2, *states.shape, 2))
        expect(*arguments, value.ravel(), total, unseen)
        return total, unseen

    @cached_property
    @progress.shown("Listing moves")
    def matrix(self) -> Any:
        """Sparse, by ``[structure, next structure]``."""
        return self._sparse(NOBODY, self._counts.sum(), "Use method='stochastic'.")

    def firm_matrix(self, outcome: int) -> Any:
        """Sparse, by ``[position, next position]``, for a firm that stays and has this ν."""
        moves = self._counts @ deciding(self.states).sum(axis=1)
        return self._sparse(outcome, moves, "Use fewer firms or levels.")

    def _sparse(self, outcome: int, moves: float, advice: str) -> Any:
        from scipy.sparse import csr_array

        states, arguments = self.states, self._kernel_arguments()
        most = 2 * int(moves)  # with the shock, and without
        what = f"The matrix of moves between {len(states):,} structures"
        checks.fits_in_memory(what, 2 * most + 2 * states.size, advice)
        size = len(states) if outcome == NOBODY else states.size
        entries, columns = np.empty(most), np.empty(most, dtype=np.int64)
        ends = np.zeros(size + 1, dtype=np.int64)
        fill_matrix(*arguments, outcome, entries, columns, ends)
        return csr_array((entries[: ends[-1]], columns[: ends[-1]], ends), shape=(size, size))

    @cached_property
    def _counts(self) -> Floats:
        return move_counts(self.states, self.play.active, self.play.success)

    def _kernel_arguments(self) -> tuple[Integers, Play, Rules, Integers, Integers, MoveList]:
        rival, own = level_codes(self.rules.top)
        codes = np.tile(rival, (self.states.shape[1], 1))
        moves = MoveList.allocate(codes, int(self._counts.max()))
        return self.states, self.play, self.rules, self.space.table, own, moves


def move_counts(states: Integers, active: Floats, success: Floats) -> Floats:
    """The number of ways in which each structure's firms can move, before the shock."""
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


def neighbours(states: Integers, rules: Rules) -> Integers:
    """The structures one event away from these: the shock, an exit, a success or an entry."""
    moved = [np.maximum(states - 1, states > 0)]
    for firm, level in enumerate(states.T):
        for new in (0, np.where(level > 0, np.minimum(level + 1, rules.top), rules.entry_level)):
            moved.append(states.copy())
            moved[-1][:, firm] = new
    return falling(np.concatenate(moved))
