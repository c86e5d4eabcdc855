"""The number of potential entrants, as probabilities ``[state, number]``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import ModelError
from pygames.turnover.profit import per_state
from pygames.turnover.states import Space

NAME = "potential_entrants"


def tabulate_pool(given: Any, space: Space) -> Floats | None:
    """None if the panel supplies it."""
    if isinstance(given, str):
        checks.one_of(f"{NAME}, if it is not a number, a dict or a function,", given, ["observed"])
        return None
    if callable(given):
        mean = checks.finite_array(NAME, per_state(NAME, given(space.namespace()), space))
        if mean.min() < 0 or mean.max() == 0:
            raise ModelError(f"{NAME} must be 0 or more in every state, and above 0 in some.")
        numbers = np.arange(checked_width(int(np.ceil(mean.max())), space))
        return np.maximum(1 - np.abs(mean[:, None] - numbers), 0)
    chances = given if isinstance(given, Mapping) else {checks.whole_number(NAME, given, 1): 1.0}
    sizes = [checks.whole_number(f"Each number of {NAME}", size, least=0) for size in chances]
    row = np.zeros(checked_width(max(sizes, default=0), space))
    row[sizes] = checks.probability_rows(NAME, list(chances.values()), (len(sizes),), "number")
    if not row[1:].any():
        raise ModelError(f"{NAME} must be above 0 with some probability.")
    return np.tile(row, (space.size, 1))


def checked_width(most: int, space: Space) -> int:
    floats = 4 * (most + 1) * (space.size + (most + 1) ** space.locations)
    checks.fits_in_memory(f"A pool of {most:,} potential entrants", floats, "Use a smaller one.")
    return most + 1


def mean_size(pool: Floats) -> Floats:
    return pool @ np.arange(pool.shape[1], dtype=float)


def rival_entrants(pool: Floats) -> Floats:
    """How many others a potential entrant expects. It is likelier to be in a large pool."""
    weighted = pool[:, 1:] * np.arange(1, pool.shape[1])
    weighted[weighted.sum(axis=1) == 0, 0] = 1
    return weighted / weighted.sum(axis=1, keepdims=True)
