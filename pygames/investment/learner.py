"""The stochastic algorithm's memory, which grows as markets visit new structures."""

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Integers
from pygames.investment import index, learning
from pygames.investment.choices import Play, Rules, best_replies
from pygames.investment.guesses import first_value, first_w
from pygames.investment.model import Model
from pygames.investment.states import LEVEL, hash_codes

MARKETS = 2048


class Learner:
    """Markets that all start empty and share what they learn. The first `size` rows are in use."""

    def __init__(
        self, model: Model, rules: Rules, optimism: int, forgetting: float, rng: np.random.Generator
    ) -> None:
        self.model, self.rules, self.rng = model, rules, rng
        self.optimism, self.forgetting = optimism, forgetting
        shape = (0, model.max_firms)
        self.states: Integers = np.zeros(shape, dtype=LEVEL)
        self.profit, self.w, self.play = np.zeros(shape), np.zeros((*shape, 2)), Play.zeros(shape)
        self.visits = np.zeros(0, dtype=np.int64)
        self.size = self.iterations = self.views = 0
        self.index = index.build(self.states, rules.top)
        self.rows = self._arrive(np.zeros((MARKETS, model.max_firms), dtype=LEVEL))

    def run(self, periods: int) -> None:
        """Play and learn for this many periods in every market."""
        rules, firms, codes = self.rules, self.model.max_firms, hash_codes(self.rules.top)
        after: Integers = np.zeros((MARKETS, firms), dtype=LEVEL)
        views, draws = np.zeros((MARKETS, firms, 2), dtype=np.int64), np.zeros((MARKETS, firms, 2))
        missing = np.zeros((views.size, 3), dtype=np.int64)
        for _ in range(periods):
            rows, luck = self.rows, self.rng.random((MARKETS, firms + 1))
            learning.draw(rows, luck, self.states, self.play, rules, codes, after, views)
            self.rows = self._arrive(after)
            states, value = self.states, self.play.value
            if count := learning.look_up(rows, states, self.index, value, views, draws, missing):
                market, firm, outcome = missing[:count].T
                level = states[rows[market], firm]
                own = np.where(level > 0, level + outcome, rules.entry_level)
                own = np.clip(own - (luck[market, -1] < rules.depreciation), 1, rules.top)
                guess = first_value(self.model, rules, self.optimism, after[market], firm, own)
                draws[market, firm, outcome] = guess
            stored = states, self.profit, self.w, self.play, self.visits
            learning.learn(rows, draws, *stored, rules, self.forgetting)
        self.iterations += periods * MARKETS

    def _arrive(self, after: Integers) -> Integers:
        """The rows of these structures. New ones are stored, priced and given first beliefs."""
        self._make_room()
        rows, old = np.empty(MARKETS, dtype=np.int64), self.size
        codes = hash_codes(self.rules.top)
        self.size = learning.arrive(after, self.index, codes, self.states, old, rows)
        if self.size > old:
            new = slice(old, self.size)
            states = self.states[new]
            self.views += int(np.count_nonzero(states)) + len(states)
            self.profit[new] = self.model._profits(states)
            self.w[new] = first_w(self.model, self.rules, self.optimism, states)
            play = Play(*(part[new] for part in self.play))
            best_replies(states, self.profit[new], self.w[new], self.rules, play)
        return rows

    def _make_room(self) -> None:
        """Enough for every market to find a new structure."""
        firms = self.model.max_firms
        if self.size + MARKETS > len(self.states):
            rows = 3 * self.size // 2 + MARKETS
            what = f"Learning, which has visited {self.size:,} structures so far,"
            checks.fits_in_memory(what, 20 * rows * firms, "Lower optimism or max_firms.")
            self.states, self.profit = _longer(self.states, rows), _longer(self.profit, rows)
            self.w, self.visits = _longer(self.w, rows), _longer(self.visits, rows)
            self.play = Play(*(_longer(part, rows) for part in self.play))
        spare = MARKETS * (firms + 1)
        if 2 * (self.views + spare) > len(self.index):
            self.index = index.build(self.states[: self.size], self.rules.top, spare)


def _longer(array: np.ndarray, rows: int) -> np.ndarray:
    longer = np.zeros((rows, *array.shape[1:]), dtype=array.dtype)
    longer[: len(array)] = array
    return longer
