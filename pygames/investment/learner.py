"""The stochastic algorithm's memory, which grows as markets visit new structures."""

from collections.abc import Mapping

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.investment import ceilings, index, learning
from pygames.investment.choices import Play, Rules, best_play, best_replies, deciding
from pygames.investment.guesses import Hopes, first_w, for_ever, hope_at_structures, hope_at_views
from pygames.investment.model import Model
from pygames.investment.states import LEVEL, hash_codes

MARKETS = 2048
SHORTEST_WAIT = 32  # periods between two renewals of the ceilings


class Learner:
    """Markets that all start empty and share what they learn. The first `size` rows are in use."""

    def __init__(
        self, model: Model, rules: Rules, optimism: int, forgetting: float, rng: np.random.Generator
    ) -> None:
        self.model, self.rules, self.rng = model, rules, rng
        self.optimism, self.forgetting = optimism, forgetting
        what = f"Learning with {model.max_firms:,} firms"
        checks.fits_in_memory(what, 16 * MARKETS * model.max_firms, "Lower max_firms.")
        empty: Integers = np.zeros((1, model.max_firms), dtype=LEVEL)
        beliefs = {"profit": model._profits(empty), "w": first_w(model, rules, optimism, empty)}
        visits, markets = np.zeros(1, dtype=np.int64), np.zeros(MARKETS, dtype=np.int64)
        self.restore({"states": empty, "visits": visits, "markets": markets} | beliefs)

    def memory(self) -> dict[str, np.ndarray]:
        """With the generator, all that it takes to go on. The index and policies follow from it."""
        names = "states", "profit", "w", "visits"
        stored = {name: getattr(self, name)[: self.size] for name in names}
        return stored | {"markets": self.rows, "ceilings": self.ceilings}

    def restore(self, memory: Mapping[str, np.ndarray]) -> None:
        self.states, self.profit, self.w = memory["states"], memory["profit"], memory["w"]
        self.visits, self.rows = memory["visits"], memory["markets"]
        self.ceilings = memory.get("ceilings", ceilings.no_ceilings(self.rules.top))
        self.size, self.iterations = len(self.states), int(self.visits.sum())
        self.play = best_play(self.states, self.profit, self.w, self.rules)
        self.views = int(np.count_nonzero(self.states)) + self.size
        self.index = index.build(self.states, self.rules.top)

    def run(self, periods: int) -> None:
        """Play and learn for this many periods in every market."""
        rules, firms, codes = self.rules, self.model.max_firms, hash_codes(self.rules.top)
        period, luck = learning.Period.room(MARKETS, firms), np.empty((MARKETS, firms + 1))
        for _ in range(periods):
            if self._ceilings_are_due():
                self._renew_ceilings()
            self._make_room()
            self.rng.random(out=luck)
            period.after.fill(0)
            rows, known, self.rows = self.rows, self.size, np.empty_like(self.rows)
            views = learning.draw(rows, luck, self.states, self.play, rules, codes, period)
            self.size = learning.arrive(period, self.index, codes, self.states, known, self.rows)
            cells = index.cells_of(self.index, period.views[:views])
            unseen = (cells == index.ABSENT).nonzero()[0]
            guessed = self._meet(slice(known, self.size), unseen, period)
            draws = self.play.value.take(cells, mode="clip")
            draws[unseen] = guessed
            stored = self.states, self.profit, self.w, self.play, self.visits
            learning.learn(rows, period.ends, draws, *stored, rules, self.forgetting)
            self.iterations += MARKETS

    def _ceilings_are_due(self) -> bool:
        """Four times in each doubling of the periods played, since beliefs move ever more slowly.

        A game with fewer structures than markets needs none, as it soon tries them all.
        """
        played = self.iterations // MARKETS
        wait = max(SHORTEST_WAIT, 2 ** played.bit_length() // 8)
        return self.size > MARKETS and played % wait == 0

    def _renew_ceilings(self) -> None:
        """Take them from where the markets stand, and lower w to them at the rare structures."""
        stored, used = (self.states, self.profit, self.play.value, self.w), slice(self.size)
        states, profit, value, w = (array[self.rows] for array in stored)
        self.ceilings = ceilings.from_markets(states, profit, value, w, self.rules.top)
        rare = self.visits[used] < ceilings.RARE
        for firm in range(self.model.max_firms):  # one column at a time, to save memory
            at = np.flatnonzero(rare & (self.states[used, firm] > 0)), firm
            most = ceilings.look_up(self.ceilings, self.states[at], self.profit[at], self.optimism)
            self.w[at] = np.minimum(self.w[at], most[:, 1:])
        best_replies(self.states[used], self.profit, self.w, self.rules, self.play)

    def _meet(self, new: slice, unseen: Integers, period: learning.Period) -> Floats:
        """Price the `new` rows and give them first beliefs. Returns those about `unseen` views."""
        states, rules, optimism = self.states[new], self.rules, self.optimism
        if not len(states) + len(unseen):
            return np.zeros(0)
        hopes = Hopes.room(2 * states.size + len(unseen) + len(states), states.shape[1])
        at_new = hope_at_structures(states, optimism, rules, hopes)
        whose = period.ends, period.own, period.after
        hope_at_views(unseen, *whose, optimism, rules.top, hopes, at_new)
        count = at_new + len(unseen)
        hopes.levels[count : count + len(states)] = states
        profit = self.model._profits(hopes.levels[: count + len(states)])
        hoped = profit.take(hopes.cells[:count])
        guessed = for_ever(hoped, rules)
        if self.size > MARKETS:
            levels = hopes.levels.take(hopes.cells[:count])
            guessed = np.minimum(guessed, ceilings.look_up(self.ceilings, levels, hoped)[:, 0])
        if len(states):
            self.views += int(np.count_nonzero(states)) + len(states)
            self.profit[new] = profit[count:]
            self.w[new][deciding(states)] = guessed[:at_new].reshape(-1, 2)
            play = Play(*(part[new] for part in self.play))
            best_replies(states, self.profit[new], self.w[new], rules, play)
        return guessed[at_new:]

    def _make_room(self) -> None:
        """Enough for every market to find a new structure."""
        firms = self.model.max_firms
        if self.size + MARKETS > len(self.states):
            rows = 3 * self.size // 2 + MARKETS
            what = f"Learning, which has visited {self.size:,} structures so far,"
            # Beside what is already held. The index and the test make checks of their own.
            checks.fits_in_memory(what, 7 * rows * firms, "Lower optimism or max_firms.")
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
