"""The algorithm of Pakes and McGuire (2001): learn in rounds, until a test is passed."""

import warnings

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, ConvergenceWarning
from pygames.investment.accuracy import Accuracy, Beliefs, exact_test, simulated_test
from pygames.investment.learner import MARKETS, Learner

# Long enough for an empty market to mature, so that a round's visits describe the long run.
SHORTEST_ROUND = 500
# A round shorter than this can look settled by chance, so the one before it must have too.
LONG_ROUND = 2500
MOST_UNSEEN = 0.05


def learn(learner: Learner, test: str, tol: float, most: int) -> tuple[Integers, list[Accuracy]]:
    """The visits to each structure in the last round, and the result of each round's test.

    The test is dominated by the large values of leaders, while entry and exit turn on the small
    values of laggards. So the distribution of the number of firms must have settled as well.
    """
    # The test draws from a stream of its own, so that its choice does not change what is learned.
    rng, results = learner.rng.spawn(1)[0], []
    shares: Floats = np.zeros(learner.model.max_firms + 1)
    drift = 0.0
    while (left := (most - learner.iterations) // MARKETS) > 0:
        earlier = learner.visits[: learner.size].copy()
        periods = max(SHORTEST_ROUND, learner.iterations // (2 * MARKETS))
        learner.run(min(left, periods))
        visits = learner.visits[: learner.size].copy()
        visits[: len(earlier)] -= earlier
        weights, firms = visits / visits.sum(), (learner.states[: learner.size] > 0).sum(axis=1)
        before, shares = shares, np.bincount(firms, weights, len(shares)).astype(float)
        previous, drift = drift, np.abs(shares - before).sum() / 2
        settled = drift <= tol and (periods >= LONG_ROUND or previous <= tol)
        beliefs = Beliefs(learner.states, learner.w, learner.play, learner.index, learner.rules)
        results.append(
            exact_test(beliefs, weights)
            if test == "exact"
            else simulated_test(beliefs, weights, rng)
        )
        # A round that was cut short would show too little drift.
        if results[-1].passes(tol) and settled and left >= periods:
            _warn_if_untested(results[-1].unseen)
            return visits, results
    raise ConvergenceError(
        f"Learning stopped after {learner.iterations:,} iterations and {learner.size:,} "
        f"structures. The test's gap is {results[-1].gap:.2%} and its bias {results[-1].bias:.2%}, "
        f"and the distribution of the number of firms moved by {drift:.2%}. All must be within "
        f"{100 * tol:g}% after a whole round. Raise max_iterations or tol; if the bias fails, "
        "raise forgetting too."
    )


def _warn_if_untested(unseen: float) -> None:
    if unseen > MOST_UNSEEN:
        warnings.warn(
            f"{unseen:.0%} of what firms expect rests on first beliefs about structures that were "
            "never visited, and the test cannot check those. If they are too low, firms stay out "
            "when they should not. Solve again with a higher optimism, and compare.",
            ConvergenceWarning,
            stacklevel=5,
        )
