"""Test beliefs: compare w with E[V'], the expectation that the firms' own policies imply."""

from typing import NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ModelError
from pygames.investment._fast import hash_table, learning
from pygames.investment.bellman import Solution
from pygames.investment.states import ABSENT, deciding
from pygames.investment.transition import Transition

TESTS = ("exact", "simulated")
SAMPLED, REPEATS = 8192, 200


class Accuracy(NamedTuple):
    """What :meth:`~pygames.investment.Equilibrium.test` returns. Each is weighted by visits.

    ``gap`` is the mean of the absolute difference between the expectation and w, as a share of the
    mean of w. ``bias`` is the same with its sign kept, and divided by (1 - discount), because an
    error that recurs each period adds up. ``unseen`` is the probability that the expectation needs
    a structure that was never visited. There nothing can be tested, and w is taken to be right.

    ``rms_gap`` is the root mean square of the differences in ``gap``, on the same scale. It is
    stricter, since it stresses large errors at rare structures, and ``passes`` does not use it.
    The simulated test samples few of those structures, and measures it only roughly.

    Examples
    --------
    >>> from pygames import investment
    >>> model = investment.quality_ladder(max_firms=2)
    >>> investment.solve(model).test().passes(tol=1e-6)
    True
    >>> unfinished = investment.solve(model, tol=0.1).test()
    >>> round(unfinished.gap, 3), round(unfinished.bias, 2), unfinished.passes()
    (0.016, 0.21, False)
    """

    gap: float
    bias: float
    unseen: float
    rms_gap: float

    def passes(self, tol: float = 0.01) -> bool:
        """Whether the gap and the bias are both within ``tol``."""
        return self.gap <= tol and abs(self.bias) <= tol


def exact_test(solution: Solution, weights: Floats) -> Accuracy:
    """Sum over every move, at each structure of positive weight. Exponential in the firms."""
    rows, space, play = np.flatnonzero(weights), solution.space, solution.play
    transition = Transition(space.states[rows], play.at(rows), solution.game.rules, space)
    total, unseen = transition.expect(play.value)
    error = total - (1 - unseen) * solution.w[rows]
    return _summarise(solution, rows, weights[rows], error, np.abs(error), unseen)


def simulated_test(solution: Solution, weights: Floats, rng: np.random.Generator) -> Accuracy:
    """Draw moves from a sample of structures. Linear in the firms."""
    space, play, firms = solution.space, solution.play, solution.game.max_firms
    # Systematic sampling gives each structure its share of the sample, to within one.
    points = (np.arange(SAMPLED) + rng.random()) / SAMPLED
    rows = np.searchsorted(weights.cumsum(), points * weights.cumsum()[-1], side="right")
    checks.fits_in_memory("The simulated test", 25 * SAMPLED * firms, "Use fewer firms.")
    game = space.states, play, solution.game.rules, hash_table.level_codes(space.top)
    moves, deciders = learning.DrawnMoves.allocate(SAMPLED, firms), deciding(space.states[rows])
    believed = solution.w[rows][deciders].ravel()
    tallies = np.zeros((3, len(believed)))
    for _ in range(REPEATS):
        keys = learning.draw(rows, rng.random((SAMPLED, firms + 1)), *game, moves)
        positions = hash_table.find_each(space.table, keys)
        error = (play.value.take(positions) - believed) * (positions != ABSENT)
        for tally, draws in zip(tallies, (error, error**2, positions == ABSENT), strict=True):
            tally += draws
    sums = np.zeros((3, SAMPLED, firms, 2))
    sums[:, deciders] = tallies.reshape(3, -1, 2)
    rows, first, copies = np.unique(rows, return_index=True, return_counts=True)
    total, squares, unseen = np.add.reduceat(sums, first, axis=1)
    drawn = REPEATS * copies[:, None, None]
    # The mean product of two different draws estimates the squared error free of their noise.
    size = np.sqrt(np.maximum(total**2 - squares, 0) / (drawn * (drawn - 1)))
    return _summarise(solution, rows, copies.astype(float), total / drawn, size, unseen / drawn)


def _summarise(
    solution: Solution, rows: Integers, weights: Floats, error: Floats, size: Floats, unseen: Floats
) -> Accuracy:
    counted = weights[:, None] * deciding(solution.space.states[rows])

    def mean(array: Floats) -> float:
        return float((counted * array.mean(axis=2)).sum() / counted.sum())

    scale = mean(np.abs(solution.w[rows])) or 1.0  # w is 0 throughout if no firm can earn anything
    bias = mean(error) / scale / (1 - solution.game.rules.discount)
    return Accuracy(mean(size) / scale, bias, mean(unseen), mean(size**2) ** 0.5 / scale)


def required_generator(seed: Seed | None) -> np.random.Generator:
    if seed is None:
        raise ModelError("This draws random numbers, so give it a seed, such as seed=0.")
    return checks.generator(seed)
