"""Every structure's values and policies, and the two orders in which to improve them."""

from collections.abc import Mapping
from math import comb
from typing import TypeAlias

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.investment import gauss_seidel, jacobi, views
from pygames.investment.choices import Play, Rules, deciding
from pygames.investment.lanes import WIDTH
from pygames.investment.moves import Moves
from pygames.investment.states import rank_codes, ranks_without
from pygames.investment.turns import Team

# A thread with fewer than this many views to update would cost more to wake than it saves.
VIEWS_PER_THREAD = 10_000


class GaussSeidel:
    """Structure by structure, using each new value at once."""

    threads = 1

    def __init__(self, states: Integers, profit: Floats, rules: Rules, play: Play) -> None:
        self.states, self.profit, self.rules = states, profit, rules
        self._play = Play(*(part.copy() for part in play))
        firms, top = states.shape[1], rules.top
        self._rivals = ranks_without(states, top)
        self._w, self._gaps = np.zeros((*states.shape, 2)), np.zeros(len(states))
        self._table = np.zeros((comb(top + firms - 1, top), top + 1))
        self._table[self._rivals, states] = play.value
        self._moves = Moves.room(rank_codes(top, firms - 1), _most_moves(firms, top))

    def sweep(self, step: float, team: Team) -> float:
        """Update every structure once, and return the largest gap that was found."""
        game = self.states, self._rivals, self.profit, self.rules
        gauss_seidel.sweep(*game, self._table, self._w, self._play, step, self._moves, self._gaps)
        return float(self._gaps.max())

    def memory(self) -> dict[str, np.ndarray]:
        """All that a checkpoint keeps, by structure."""
        last = {"w": self._w, "changes": self._gaps}
        return {"states": self.states, "profit": self.profit} | self._play._asdict() | last

    def restore(self, memory: Mapping[str, np.ndarray]) -> None:
        self._play = Play(*(memory[name] for name in Play._fields))
        self._w, self._gaps = memory["w"], memory["changes"]
        self._table[self._rivals, self.states] = self._play.value


class Jacobi:
    """All views from the last sweep's values, so that their order and the threads do not matter."""

    def __init__(
        self, states: Integers, profit: Floats, rules: Rules, play: Play, threads: int
    ) -> None:
        self.states, self.profit, self.rules = states, profit, rules
        firms, top, width = states.shape[1], rules.top, views.padded_width(rules.top)
        self._views = views.tabulate(top, firms, rules.entry_level)
        size = len(self._views.ends) * width
        self.threads = _useful_threads(threads, size)
        # Columns beyond the entrant's point to the last row, which stays 0.
        places = ranks_without(states, top) * width + states
        self._places = places = np.where(deciding(states), places, size - 1)
        self._levels = np.full(size, -1, dtype=states.dtype)
        self._profit, self._gaps = np.zeros((2, size))
        self._levels[places], self._profit[places] = states, profit
        self._old, self._new = np.zeros((2, 3, size))
        self._w = np.zeros((2, size))
        self._old[:, places] = play
        self._ahead = np.zeros((len(self._views.shocked), width + 1))
        most = _most_moves(firms, top)
        self._rooms = [
            jacobi.Room(np.zeros((most, WIDTH)), np.zeros((most, 2), dtype=np.uint32))
            for _ in range(self.threads)
        ]

    def sweep(self, step: float, team: Team) -> float:
        """Update every view once, and return the largest gap that was found."""
        game = self._views, self._levels, self._profit, self.rules
        arguments = *game, self._ahead, self._w, self._gaps, self._old, self._new, step

        def job(thread: int, counters: Integers) -> bool:
            return jacobi.sweep(*arguments, self._rooms[thread], thread, counters)

        jacobi.before_shock(self._old, self._views.shocked, self.rules, self._ahead)
        team.run(job)
        self._old, self._new = self._new, self._old
        return float(self._gaps.max())

    def memory(self) -> dict[str, np.ndarray]:
        """All that a checkpoint keeps, by structure."""
        play = Play(*(field[self._places] for field in self._old))
        w = np.stack([field[self._places] for field in self._w], axis=2)
        last = {"w": w, "changes": self._gaps[self._places].max(axis=1)}
        return {"states": self.states, "profit": self.profit} | play._asdict() | last

    def restore(self, memory: Mapping[str, np.ndarray]) -> None:
        self._old[:, self._places] = [memory[name] for name in Play._fields]
        self._w[:, self._places] = np.moveaxis(memory["w"], 2, 0)
        self._gaps[self._places] = memory["changes"][:, None] * deciding(self.states)


Sweeper: TypeAlias = GaussSeidel | Jacobi


def peak_floats(firms: int, top: int, in_place: bool, threads: int) -> int:
    """The most numbers held at once, in making a sweeper and reading its results."""
    cells, moves = firms * comb(top + firms, firms), _most_moves(firms, top)
    if in_place:
        return 12 * cells + 4 * moves
    size = comb(top + firms - 1, top) * views.padded_width(top)
    return 12 * cells + 11 * size + _useful_threads(threads, size) * moves * (WIDTH + 1)


def _useful_threads(threads: int, views: int) -> int:
    return max(1, min(threads, views // VIEWS_PER_THREAD))


def _most_moves(firms: int, top: int) -> int:
    """The list is longest when the firms are spread evenly over the levels."""
    each, extra = divmod(firms, top)
    return 2 * comb(each + 3, 2) ** extra * comb(each + 2, 2) ** (top - extra)
