"""Read policies from the data: the frequencies of staying and entering, and mean investment.

Where the data have no decision, a firm copies the policy of the nearest state where they have one.
"""

from dataclasses import dataclass

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.investment.bellman import TOO_LARGE
from pygames.investment.model import Rules
from pygames.investment.sample import Sample
from pygames.investment.states import deciding, first_at_level
from pygames.investment.transition import move_counts, neighbours

MOST_STRUCTURES = 20_000


@dataclass(frozen=True, eq=False)
class Policies:
    """By position, as in `states`. What firms at one level did is kept at the first of them."""

    count: Floats  # of decisions in the data
    frequency: Floats  # of staying or entering, where the count is positive
    investment: Floats  # the mean of those who stay
    stays_like: Integers  # the position whose entry or exit is copied, or -1 for none
    invests_like: Integers  # the same for investment

    def everywhere(self, chance: Floats) -> tuple[Floats, Floats]:
        """Every firm's chance of being active, copied from `chance`, and its investment."""
        active = np.append(chance, 0)[self.stays_like]
        return active, np.append(self.investment, 0)[self.invests_like]


def read_policies(sample: Sample, states: Integers, weights: Floats) -> Policies:
    """At `states`, which begin with the sample's, with each market counted `weights` times."""
    extra = [(0, len(states) - len(sample.states)), (0, 0)]
    first = first_at_level(states) == np.arange(states.size)
    count, stayed, invested = (np.pad(t, extra).ravel() * first for t in sample.totals(weights))
    incumbent = states.ravel() > 0
    entrant = deciding(states).ravel() & ~incumbent
    features, stays_like, invests_like = _features(states), *np.full((2, states.size), -1)
    _match(features, incumbent, count > 0, stays_like)
    _match(features, entrant, count > 0, stays_like)
    _match(features, incumbent, stayed > 0, invests_like)
    frequency, investment = stayed / np.maximum(count, 1), invested / np.maximum(stayed, 1)
    return Policies(count, frequency, investment, stays_like, invests_like)


def _features(states: Integers) -> Floats:
    """``[position, (own level, rivals' levels)]``, with low levels set further apart."""
    each = [
        np.column_stack([2 * np.sqrt(states[:, firm]), np.sqrt(np.delete(states, firm, axis=1))])
        for firm in range(states.shape[1])
    ]
    return np.stack(each, axis=1).reshape(states.size, -1).astype(float)


def _match(features: Floats, wanted: np.ndarray, seen: np.ndarray, nearest: Integers) -> None:
    """For each `wanted` position, find the closest one that is `seen`, which may be itself."""
    from scipy.spatial import KDTree

    sources = np.flatnonzero(wanted & seen)
    if len(sources):
        nearest[wanted] = sources[KDTree(features[sources]).query(features[wanted])[1]]


def structures_near(sample: Sample, rules: Rules) -> Integers:
    """Where policies are valued: the sample's structures, then ever more distant ones."""
    states = newest = seen = sample.states
    firms = seen.shape[1]
    _require_memory(sample, len(seen))
    while len(newest):
        progress.report(f"{len(states):,} structures")
        floats = (len(states) + len(newest) * (2 * firms + 1)) * (2 * firms + 3)
        checks.fits_in_memory(f"Estimating at {len(seen):,} structures", floats, TOO_LARGE)
        both = np.concatenate([states, neighbours(newest, rules)])
        first = np.unique(both, axis=0, return_index=True)[1]
        newest = both[first[first >= len(states)]]
        if len(states) + len(newest) > MOST_STRUCTURES and len(states) > len(seen):
            break
        states = np.concatenate([states, newest])
    _require_memory(sample, len(states))
    return states


def _require_memory(sample: Sample, structures: int) -> None:
    """Refuse at once if so many structures, like those in the data, could not even be listed."""
    count, stayed, invested = sample.totals(np.ones(sample.markets))
    moves = move_counts(sample.states, stayed / np.maximum(count, 1), invested)
    listed, firms = moves @ deciding(sample.states).sum(axis=1), sample.states.shape[1]
    floats = structures * (firms * (45 + 3 * firms) + 4 * int(listed / len(moves)))
    checks.fits_in_memory(f"Estimating at {structures:,} structures", floats, TOO_LARGE)
