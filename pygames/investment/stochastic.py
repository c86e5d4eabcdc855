"""Learn by playing, w ← w + f / (f + h) · (V' − w): the algorithm of Pakes and McGuire (2001).

Firms best respond to their beliefs w, and one move is drawn. V' is what a firm would then be worth
had it stayed and failed, or succeeded. h counts the structure's earlier visits, and f is
`forgetting`. Only structures that are visited are stored. Many markets step together, so that the
profit function, which may be written in Python, is called on batches.

First beliefs are optimistic, and play corrects them one structure at a time. A large game has too
many crowded structures for that: entrants keep coming, drawn by ones that nobody has yet tried. So
we add *ceilings*. Where it has little experience, a firm expects no more than do firms at its
level, in the markets being played, that earn at least as much.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ConvergenceError, warn
from pygames.investment._fast import best_response, hash_table, learning
from pygames.investment.accuracy import (
    TESTS,
    Accuracy,
    exact_test,
    required_generator,
    simulated_test,
)
from pygames.investment.bellman import Solution, best_responses
from pygames.investment.checkpoints import Saved, SolveCheckpoint
from pygames.investment.model import ModelPrimitives, Play
from pygames.investment.states import ABSENT, LEVEL, StateSpace, deciding, falling

MARKETS = 2048
# Long enough for an empty market to mature, so that a round's visits describe the long run.
SHORTEST_ROUND = 500
# A round of fewer periods than this can pass by chance, so its tolerance is STRICTER times smaller.
LONG_ROUND, STRICTER = 2500, 5
MOST_UNSEEN = 0.05
# The periods between two looks at whether a checkpoint is due.
STRETCH = 100
GROUPS = 12  # of the firms at one level, each with a ceiling
RARE = 50  # a structure with fewer visits than this is held to the ceilings
SHORTEST_WAIT = 32  # periods between two renewals of the ceilings


def solve(
    game: ModelPrimitives,
    checkpoint: SolveCheckpoint | None,
    tol: float = 0.01,
    max_iterations: int = 2_000_000_000,
    seed: Seed | None = None,
    optimism: int = 0,
    forgetting: float | None = None,
    test: str = "exact",
) -> tuple[Solution, Integers, list[float], int]:
    """The equilibrium, its visits in the last round, each round's gap, and the iterations.

    Learning stops after the first round whose gap, bias and drift are all within the tolerance.
    The gap and bias come from the test, and mostly reflect the large values of leaders. The drift
    is the share of markets that would have to change their number of firms to turn the previous
    round's distribution into this one's. It reflects the small values on which entry and exit turn.
    """
    tol, test = checks.positive_number("tol", tol), checks.one_of("test", test, TESTS)
    most = checks.whole_number("max_iterations", max_iterations, least=MARKETS)
    optimism = min(checks.whole_number("optimism", optimism, least=0), game.rules.top)
    forgetting = 1.5 / (1 - game.rules.discount) if forgetting is None else forgetting
    forgetting = checks.positive_number("forgetting", forgetting)
    rng, saved = required_generator(seed), None
    if checkpoint:
        # The simulated test draws from a child of the generator, which its state does not decide.
        seeds = _generator_states(rng, deepcopy(rng).spawn(1)[0])
        saved = checkpoint.open(
            tol=tol, optimism=optimism, forgetting=forgetting, test=test, seed=seeds
        )
    learner, no_shares = Learner(game, optimism, forgetting, rng), np.zeros(game.max_firms + 1)
    past = _Rounds(np.zeros(0, dtype=np.int64), no_shares, 0.0, [], rng.spawn(1)[0])
    if checkpoint and saved:
        checkpoint.refuse_if_beyond(int(saved.arrays["visits"].sum()), most)
        _restore(learner, past, saved)

    while (begun := int(past.earlier.sum()) // MARKETS) < most // MARKETS:
        periods = max(SHORTEST_ROUND, begun // 2)
        _play_until(min(begun + periods, most // MARKETS), learner, past, checkpoint)
        visits = _end_round(learner, past, test)
        last = past.results[-1]
        limit = tol if periods >= LONG_ROUND else tol / STRICTER
        whole = begun + periods <= most // MARKETS  # a round cut short would show too little drift
        if last.passes(limit) and past.drift <= limit and whole:
            _warn_if_untested(last.unseen)
            gaps = [result.gap for result in past.results]
            return learner.solution(), visits, gaps, learner.iterations
    raise ConvergenceError(
        f"Learning stopped after {learner.iterations:,} iterations and {learner.size:,} "
        f"structures. The test's gap is {last.gap:.2%} and its bias {last.bias:.2%}, "
        f"and the distribution of the number of firms moved by {past.drift:.2%}. All must be "
        f"within {100 * limit:g}% after a whole round of this length. Raise max_iterations or "
        "tol; if the bias fails, raise forgetting too."
    )


@dataclass
class _Rounds:
    """What the finished rounds have shown."""

    earlier: Integers  # [structure]: their visits
    shares: Floats  # of each number of firms, in the last one
    drift: float  # how far those moved
    results: list[Accuracy]
    rng: np.random.Generator  # the test's own, so that its choice does not change what is learned


def _play_until(
    period: int, learner: "Learner", past: _Rounds, checkpoint: SolveCheckpoint | None
) -> None:
    while (left := period - learner.iterations // MARKETS) > 0:
        learner.run(min(left, STRETCH))
        tested = [f", gap {last.gap:.2%}, bias {last.bias:.2%}" for last in past.results[-1:]]
        size = f"{learner.iterations:,} iterations, {learner.size:,} structures"
        progress.report(size + "".join(tested))
        # Saving just before each test lets a finished run, or one out of iterations, be resumed.
        if checkpoint and (checkpoint.is_due() or left <= STRETCH):
            found = {"results": past.results, "shares": past.shares, "drift": past.drift}
            arrays = learner.arrays() | {"earlier": past.earlier}
            checkpoint.save(arrays, _generator_states(learner.rng, past.rng) | found)


def _end_round(learner: "Learner", past: _Rounds, test: str) -> Integers:
    """Add the round's drift and its test to `past`, and return its visits."""
    now, visits = learner.solution(), learner.visits[: learner.size].copy()
    visits[: len(past.earlier)] -= past.earlier
    past.earlier = learner.visits[: learner.size].copy()
    weights, firms = visits / visits.sum(), (now.space.states > 0).sum(axis=1)
    shares = np.bincount(firms, weights, len(past.shares)).astype(float)
    past.shares, past.drift = shares, np.abs(shares - past.shares).sum() / 2
    past.results.append(
        exact_test(now, weights) if test == "exact" else simulated_test(now, weights, past.rng)
    )
    return visits


def _generator_states(rng: np.random.Generator, test_rng: np.random.Generator) -> dict[str, object]:
    return {"rng": rng.bit_generator.state, "test_rng": test_rng.bit_generator.state}


def _restore(learner: "Learner", past: _Rounds, saved: Saved) -> None:
    arrays, found = saved
    learner.restore(arrays)
    learner.rng.bit_generator.state = found["rng"]
    past.rng.bit_generator.state = found["test_rng"]
    past.earlier, past.results = arrays["earlier"], [Accuracy(*row) for row in found["results"]]
    past.shares, past.drift = np.array(found["shares"]), found["drift"]


def _warn_if_untested(unseen: float) -> None:
    if unseen > MOST_UNSEEN:
        warn(
            f"{unseen:.0%} of what firms expect rests on first beliefs about structures that were "
            "never visited, and the test cannot check those. If they are too low, firms stay out "
            "when they should not. Solve again with a higher optimism, and compare."
        )


class Learner:
    """Markets that all start empty and share their beliefs. The first `size` rows are in use."""

    def __init__(
        self, game: ModelPrimitives, optimism: int, forgetting: float, rng: np.random.Generator
    ) -> None:
        self.game, self.optimism, self.forgetting, self.rng = game, optimism, forgetting, rng
        what = f"Learning with {game.max_firms:,} firms"
        checks.fits_in_memory(what, 16 * MARKETS * game.max_firms, "Lower max_firms.")
        empty: Integers = np.zeros((1, game.max_firms), dtype=LEVEL)
        beliefs = {"profit": game.profit(empty), "w": first_w(game, empty, optimism)}
        visits, markets = np.zeros(1, dtype=np.int64), np.zeros(MARKETS, dtype=np.int64)
        self.restore({"states": empty, "visits": visits, "markets": markets} | beliefs)

    def arrays(self) -> dict[str, np.ndarray]:
        """With the generator, all that it takes to go on. The index and policies follow from it."""
        names = "states", "profit", "w", "visits"
        stored = {name: getattr(self, name)[: self.size] for name in names}
        return stored | {"markets": self.rows, "ceilings": self.ceilings}

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        self.states, self.profit, self.w = arrays["states"], arrays["profit"], arrays["w"]
        self.visits, self.rows = arrays["visits"], arrays["markets"]
        self.ceilings = arrays.get("ceilings", no_ceilings(self.game.rules.top))
        self.size, self.iterations = len(self.states), int(self.visits.sum())
        self.play = best_responses(self.states, self.profit, self.w, self.game.rules)
        self.table = hash_table.build(self.states, self.game.rules.top)
        self.keys = hash_table.key_count(self.states)

    def solution(self) -> Solution:
        used = slice(self.size)
        space = StateSpace(self.states[used], self.game.rules.top, self.table)
        stored = self.profit[used], self.w[used], self.play.at(used)
        return Solution(self.game, space, *stored, self.optimism)

    def run(self, periods: int) -> None:
        """Play and learn for this many periods in every market."""
        rules, firms = self.game.rules, self.game.max_firms
        drawn, uniforms = (
            learning.DrawnMoves.allocate(MARKETS, firms),
            np.empty((MARKETS, firms + 1)),
        )
        codes = hash_table.level_codes(rules.top)
        for _ in range(periods):
            if self._ceilings_are_due():
                self._renew_ceilings()
            self._reserve_rows()
            # Draw each market's move, and store the structures that are new.
            self.rng.random(out=uniforms)
            drawn.after.fill(0)
            rows, known, self.rows = self.rows, self.size, np.empty_like(self.rows)
            keys = learning.draw(rows, uniforms, self.states, self.play, rules, codes, drawn)
            self.size = learning.arrive(drawn, self.table, codes, self.states, known, self.rows)
            if self.size > known:
                self._believe_first(slice(known, self.size))
            # Move the beliefs, at the structures just left, towards V'.
            draws = self._next_values(drawn, keys)
            stored = self.states, self.profit, self.w, self.play, self.visits
            learning.update(rows, drawn.ends, draws, *stored, rules, self.forgetting)
            self.iterations += MARKETS

    def _believe_first(self, new: slice) -> None:
        game, states = self.game, self.states[new]
        self.keys += hash_table.key_count(states)
        self.profit[new] = game.profit(states)
        self.w[new] = first_w(game, states, self.optimism, self.ceilings)
        best_response.fill(states, self.profit[new], self.w[new], game.rules, self.play.at(new))

    def _next_values(self, drawn: learning.DrawnMoves, keys: Integers) -> Floats:
        """V' for each firm and outcome. Where that state is not stored, it is a first belief."""
        positions = hash_table.find_each(self.table, keys)
        values, unseen = self.play.value.take(positions, mode="clip"), positions == ABSENT
        if unseen.any():
            draw = np.flatnonzero(unseen)
            market = np.searchsorted(drawn.ends, draw // 2, side="right") - 1
            whose = drawn.after[market], draw // 2 - drawn.ends[market]
            level = drawn.own[draw] + self.optimism
            values[draw] = _first_values(self.game, *whose, level, self.ceilings)
        return values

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
        self.ceilings = ceilings_from(states, profit, value, w, self.game.rules.top)
        rare = self.visits[used] < RARE
        for firm in range(self.game.max_firms):  # one column at a time, to save memory
            at = np.flatnonzero(rare & (self.states[used, firm] > 0)), firm
            most = ceiling_of(self.ceilings, self.states[at], self.profit[at], self.optimism)
            self.w[at] = np.minimum(self.w[at], most[:, 1:])
        best_response.fill(self.states[used], self.profit, self.w, self.game.rules, self.play)

    def _reserve_rows(self) -> None:
        """Enough for every market to find a new structure."""
        firms = self.game.max_firms
        if self.size + MARKETS > len(self.states):
            rows = 3 * self.size // 2 + MARKETS
            what = f"Learning, which has visited {self.size:,} structures so far,"
            # Beside what is already held. The index and the test make checks of their own.
            checks.fits_in_memory(what, 7 * rows * firms, "Lower optimism or max_firms.")
            self.states, self.profit = _longer(self.states, rows), _longer(self.profit, rows)
            self.w, self.visits = _longer(self.w, rows), _longer(self.visits, rows)
            self.play = Play(*(_longer(array, rows) for array in self.play))
        spare = MARKETS * (firms + 1)
        if 2 * (self.keys + spare) > len(self.table):
            self.table = hash_table.build(self.states[: self.size], self.game.rules.top, spare)


def _longer(array: np.ndarray, rows: int) -> np.ndarray:
    longer = np.zeros((rows, *array.shape[1:]), dtype=array.dtype)
    longer[: len(array)] = array
    return longer


def first_w(
    game: ModelPrimitives, states: Integers, optimism: int, ceilings: Floats | None = None
) -> Floats:
    """``[structure, firm, ν]``: first beliefs, as if rivals stood still and there were no shock."""
    w = np.zeros((*states.shape, 2))
    row, firm, outcome = np.nonzero(deciding(states)[:, :, None].repeat(2, axis=2))
    what = f"Listing first beliefs, with {game.max_firms:,} firms,"
    checks.fits_in_memory(what, len(row) * (game.max_firms + 1), "Lower max_firms.")
    level = np.where(states[row, firm] > 0, states[row, firm] + outcome, game.rules.entry_level)
    w[row, firm, outcome] = _first_values(game, states[row], firm, level + optimism, ceilings)
    return w


def _first_values(
    game: ModelPrimitives, levels: Integers, firm: Integers, own: Integers, ceilings: Floats | None
) -> Floats:
    """Put one `firm` of each row of `levels` at the level `own`, and value its profit there.

    It expects that profit for ever, at no cost and with the same rivals, or else to leave.
    """
    rules, each = game.rules, np.arange(len(levels))
    levels[each, firm] = own = np.minimum(own, rules.top)
    profit = game.profit(falling(levels))[each, (levels > own[:, None]).sum(axis=1)]
    value = np.maximum(profit / (1 - rules.discount), profit + rules.scrap_value)
    return value if ceilings is None else np.minimum(value, ceiling_of(ceilings, own, profit)[:, 0])


def no_ceilings(top: int) -> Floats:
    table = np.full((top + 1, GROUPS + 1, 4), np.inf)
    table[:, :GROUPS, 0] = -np.inf  # so that every profit falls in the last group
    return table


def ceilings_from(states: Integers, profit: Floats, value: Floats, w: Floats, top: int) -> Floats:
    """``[level, group, (profit, V, w(0), w(1))]``, from arrays by ``[market, firm]``.

    Each level's firms are sorted by profit into groups of equal size, and the entries are the
    groups' means. An infinite entry is no ceiling. It is so at a level with few firms, and in the
    last group, which is for a profit above all the others.
    """
    table, firms = no_ceilings(top), np.dstack([profit, value, w])
    for level in np.unique(states[states > 0]):
        peers = firms[states == level]
        if len(peers) >= 2 * GROUPS:
            peers = peers[peers[:, 0].argsort(kind="stable")]
            edges = np.arange(GROUPS + 1) * len(peers) // GROUPS
            means = np.add.reduceat(peers, edges[:-1]) / np.diff(edges)[:, None]
            # A ceiling that is too low may never be tested, so none lies below a poorer group's.
            table[level, :GROUPS] = np.maximum.accumulate(means)
    return table


def ceiling_of(table: Floats, levels: Integers, profit: Floats, optimism: int = 0) -> Floats:
    """``[firm, (V, w(0), w(1))]``, of the first group that earns as much, `optimism` levels up."""
    group = (table[levels, :GROUPS, 0] < profit[:, None]).sum(axis=1)
    return table[np.minimum(levels + optimism, len(table) - 1), group, 1:]
