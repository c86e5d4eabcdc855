"""Compute how far a figure may lie from a published one: four standard errors, plus rounding."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pygames.core.arrays import Floats, Integers

# The scorecards make hundreds of comparisons. At four standard errors, a correct program fails each
# by chance about one time in 16,000.
STANDARD_ERRORS = 4


def rounding(digits: int) -> float:
    """The most that printing this many decimals can move a figure."""
    return 0.5 * 10.0**-digits


def allowance(error: Any, digits: int) -> Any:
    """The tolerance of a gap with this standard error, if one side is printed to `digits`."""
    return STANDARD_ERRORS * error + rounding(digits)


def resamples(draws: int, rng: np.random.Generator) -> Integers:
    """``[resample, draw]``: the numbers of independent draws, picked with replacement."""
    return rng.integers(draws, size=(400, draws))


def simulation_tolerance(
    statistic: Callable[[Floats], Any], draws: Floats, published_draws: int, digits: int
) -> Floats:
    """How far a statistic of our draws may lie from the same statistic of a paper's own draws.

    Our standard error comes from resampling the rows of `draws`. The paper's is ours, scaled to its
    number of draws, and the two are independent.
    """
    picked = resamples(len(draws), np.random.default_rng(0))
    error = np.std([statistic(draws[rows]) for rows in picked], axis=0, ddof=1)
    return allowance(error * np.sqrt(1 + len(draws) / published_draws), digits)
