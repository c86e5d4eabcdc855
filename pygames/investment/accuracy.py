"""Tests of whether the w that firms hold are the expectations that their policies imply."""

from typing import NamedTuple

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.investment import index, learning
from pygames.investment.choices import Play, Rules, deciding
from pygames.investment.expectations import expected_values
from pygames.investment.states import hash_codes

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


class Beliefs(NamedTuple):
    """All that is stored about some structures."""

    states: Integers
    w: Floats
    play: Play
    table: Integers  # see `index`
    rules: Rules


def exact_test(beliefs: Beliefs, weights: Floats) -> Accuracy:
    """Sum over every move, at each structure of positive weight. Exponential in the firms."""
    rows = np.flatnonzero(weights)
    play = Play(*(part[rows] for part in beliefs.play))
    states, value = beliefs.states[rows], beliefs.play.value
    total, unseen = expected_values(states, play, beliefs.rules, beliefs.table, value)
    error = total - (1 - unseen) * beliefs.w[rows]
    return _summarise(beliefs, rows, weights[rows], error, np.abs(error), unseen)


def simulated_test(beliefs: Beliefs, weights: Floats, rng: np.random.Generator) -> Accuracy:
    """Draw moves from a sample of structures. Linear in the firms."""
    states, w, play, table, rules = beliefs
    # Systematic sampling gives each structure its share of the sample, to within one.
    points = (np.arange(SAMPLED) + rng.random()) / SAMPLED
    rows = np.searchsorted(weights.cumsum(), points * weights.cumsum()[-1], side="right")
    checks.fits_in_memory("The simulated test", 25 * SAMPLED * states.shape[1], "Use fewer firms.")
    held, firms, codes = w[rows], states.shape[1], hash_codes(rules.top)
    period, places = learning.Period.room(SAMPLED, firms), deciding(states[rows])
    believed, game = held[places].ravel(), (states.copy(), play, rules, codes)
    tallies = np.zeros((3, len(believed)))
    for _ in range(REPEATS):
        views = learning.draw(rows, rng.random((SAMPLED, firms + 1)), *game, period)
        cells = index.cells_of(table, period.views[:views])
        error = (play.value.take(cells) - believed) * (cells != index.ABSENT)
        for tally, draws in zip(tallies, (error, error**2, cells == index.ABSENT), strict=True):
            tally += draws
    sums = np.zeros((3, *held.shape))
    sums[:, places] = tallies.reshape(3, -1, 2)
    rows, first, copies = np.unique(rows, return_index=True, return_counts=True)
    total, squares, unseen = np.add.reduceat(sums, first, axis=1)
    drawn = REPEATS * copies[:, None, None]
    # The mean product of two different draws estimates the squared error free of their noise.
    size = np.sqrt(np.maximum(total**2 - squares, 0) / (drawn * (drawn - 1)))
    return _summarise(beliefs, rows, copies.astype(float), total / drawn, size, unseen / drawn)


def _summarise(
    beliefs: Beliefs, rows: Integers, weights: Floats, error: Floats, size: Floats, unseen: Floats
) -> Accuracy:
    counted = weights[:, None] * deciding(beliefs.states[rows])

    def mean(array: Floats) -> float:
        return float((counted * array.mean(axis=2)).sum() / counted.sum())

    scale = mean(np.abs(beliefs.w[rows])) or 1.0  # w is 0 throughout if no firm can earn anything
    bias = mean(error) / scale / (1 - beliefs.rules.discount)
    return Accuracy(mean(size) / scale, bias, mean(unseen), mean(size**2) ** 0.5 / scale)
