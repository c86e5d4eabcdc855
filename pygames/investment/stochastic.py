"""The algorithm of Pakes and McGuire (2001): learn in rounds, until a test is passed."""

from dataclasses import dataclass

import numpy as np

from pygames.core import progress
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, warn
from pygames.investment.accuracy import Accuracy, Beliefs, exact_test, simulated_test
from pygames.investment.checkpoints import Checkpoint, Saved
from pygames.investment.learner import MARKETS, Learner

# Long enough for an empty market to mature, so that a round's visits describe the long run.
SHORTEST_ROUND = 500
# A round of fewer periods than this can pass by luck, so its tolerance is STRICTER times smaller.
LONG_ROUND, STRICTER = 2500, 5
MOST_UNSEEN = 0.05
# The periods between two looks at whether a checkpoint is due.
STRETCH = 100


@dataclass
class _Rounds:
    """What the finished rounds have shown."""

    earlier: Integers  # [structure]: their visits
    shares: Floats  # of each number of firms, in the last one
    drift: float  # how far those moved
    results: list[Accuracy]
    rng: np.random.Generator  # the test's own, so that its choice does not change what is learned


def learn(
    learner: Learner, test: str, tol: float, most: int, kept: Checkpoint | None
) -> tuple[Integers, list[Accuracy]]:
    """The visits to each structure in the last round, and the result of each round's test.

    Learning stops after the first round whose gap, bias and drift are all within the tolerance.
    The gap and bias come from the test, and mostly reflect the large values of leaders. The drift
    is the share of markets that would have to change their number of firms to turn the previous
    round's distribution into this one's. It reflects the small values on which entry and exit turn.
    """
    shares = np.zeros(learner.model.max_firms + 1)
    past = _Rounds(np.zeros(0, dtype=np.int64), shares, 0.0, [], learner.rng.spawn(1)[0])
    if kept and kept.saved:
        kept.refuse_if_beyond(int(kept.saved.arrays["visits"].sum()), most)
        _restore(learner, past, kept.saved)
    while (begun := int(past.earlier.sum()) // MARKETS) < most // MARKETS:
        periods = max(SHORTEST_ROUND, begun // 2)
        _play_until(min(begun + periods, most // MARKETS), learner, past, kept)
        visits = learner.visits[: learner.size].copy()
        visits[: len(past.earlier)] -= past.earlier
        past.earlier = learner.visits[: learner.size].copy()
        weights, firms = visits / visits.sum(), (learner.states[: learner.size] > 0).sum(axis=1)
        before, past.shares = past.shares, np.bincount(firms, weights, len(shares)).astype(float)
        past.drift = np.abs(past.shares - before).sum() / 2
        beliefs = Beliefs(learner.states, learner.w, learner.play, learner.index, learner.rules)
        past.results.append(
            exact_test(beliefs, weights)
            if test == "exact"
            else simulated_test(beliefs, weights, past.rng)
        )
        limit = tol if periods >= LONG_ROUND else tol / STRICTER
        whole = begun + periods <= most // MARKETS  # a round cut short would show too little drift
        if past.results[-1].passes(limit) and past.drift <= limit and whole:
            _warn_if_untested(past.results[-1].unseen)
            return visits, past.results
    last = past.results[-1]
    raise ConvergenceError(
        f"Learning stopped after {learner.iterations:,} iterations and {learner.size:,} "
        f"structures. The test's gap is {last.gap:.2%} and its bias {last.bias:.2%}, "
        f"and the distribution of the number of firms moved by {past.drift:.2%}. All must be "
        f"within {100 * limit:g}% after a whole round of this length. Raise max_iterations or "
        "tol; if the bias fails, raise forgetting too."
    )


def _play_until(period: int, learner: Learner, past: _Rounds, kept: Checkpoint | None) -> None:
    while (left := period - learner.iterations // MARKETS) > 0:
        learner.run(min(left, STRETCH))
        tested = [f", gap {last.gap:.2%}, bias {last.bias:.2%}" for last in past.results[-1:]]
        size = f"{learner.iterations:,} iterations, {learner.size:,} structures"
        progress.report(size + "".join(tested))
        # Saving just before each test lets a finished run, or one out of iterations, be resumed.
        if kept and (kept.is_due() or left <= STRETCH):
            rngs = {"rng": learner.rng, "test_rng": past.rng}
            drawn = {name: rng.bit_generator.state for name, rng in rngs.items()}
            found = {"results": past.results, "shares": past.shares, "drift": past.drift}
            kept.save(learner.memory() | {"earlier": past.earlier}, drawn | found)


def _restore(learner: Learner, past: _Rounds, saved: Saved) -> None:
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
