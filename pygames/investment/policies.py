"""The first stage of Bajari, Benkard and Levin (2007): what firms do, read from the data."""

from dataclasses import dataclass

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.investment.choices import deciding
from pygames.investment.model import Model
from pygames.investment.moves import move_counts
from pygames.investment.sample import Sample
from pygames.investment.states import falling

MOST_STRUCTURES = 20_000
TOO_LARGE = "Use fewer firms, or a coarser ladder."


@dataclass(frozen=True, eq=False)
class Policies:
    """Flat over cells. A place is a decision in the data, kept at the first firm of its level."""

    states: Integers
    count: Floats  # of decisions; positive only at places
    frequency: Floats  # of staying or entering, at places
    spent: Floats  # mean investment of those who stay, at places
    stays_like: Integers  # the place whose entry or exit each cell copies, or -1
    invests_like: Integers  # the same for investment

    def everywhere(self, chance: Floats) -> tuple[Floats, Floats]:
        """The chance of being active and the investment in every cell, from those at places."""
        return np.append(chance, 0)[self.stays_like], np.append(self.spent, 0)[self.invests_like]

    def places(self) -> Integers:
        """For each cell, that of the first firm at its level."""
        first = (np.diff(self.states, prepend=-1) != 0).ravel()
        return np.maximum.accumulate(np.arange(self.states.size) * first)


def surroundings(model: Model, seen: Integers) -> Integers:
    """The structures in `seen`, then those ever more moves away, while there is room."""
    states = ring = seen
    while len(ring):
        progress.report(f"{len(states):,} structures")
        floats = (len(states) + len(ring) * (2 * model.max_firms + 1)) * (2 * model.max_firms + 3)
        checks.fits_in_memory(f"Estimating at {len(seen):,} structures", floats, TOO_LARGE)
        moved = [np.maximum(ring - 1, ring > 0)]
        for firm in range(model.max_firms):
            level = ring[:, firm]
            for new in (
                0,
                np.where(level > 0, np.minimum(level + 1, model.levels), model.entry_level),
            ):
                moved.append(ring.copy())
                moved[-1][:, firm] = new
        both = np.concatenate([states, falling(np.concatenate(moved))])
        first = np.unique(both, axis=0, return_index=True)[1]
        ring = both[first[first >= len(states)]]
        if len(states) + len(ring) > MOST_STRUCTURES and len(states) > len(seen):
            break
        states = np.concatenate([states, ring])
    return states


def require_room(sample: Sample, structures: int) -> None:
    """Refuse at once if so many structures, like those in the data, could not even be listed."""
    count, stayed, invested = sample.totals(np.ones(sample.market.max() + 1))
    moves = move_counts(sample.states, stayed / np.maximum(count, 1), invested)
    listed, firms = moves @ deciding(sample.states).sum(axis=1), sample.states.shape[1]
    floats = structures * (firms * (45 + 3 * firms) + 4 * int(listed / len(moves)))
    checks.fits_in_memory(f"Estimating at {structures:,} structures", floats, TOO_LARGE)


def read_policies(sample: Sample, states: Integers, weights: Floats) -> Policies:
    """At `states`, which begin with the sample's, with each market counted `weights` times."""
    extra = [(0, len(states) - len(sample.states)), (0, 0)]
    first = np.diff(states, prepend=-1) != 0
    count, stayed, invested = ((np.pad(t, extra) * first).ravel() for t in sample.totals(weights))
    incumbent = states.ravel() > 0
    entrant = deciding(states).ravel() & ~incumbent
    views, stays_like, invests_like = _views(states), *np.full((2, states.size), -1)
    _match(views, incumbent, count > 0, stays_like)
    _match(views, entrant, count > 0, stays_like)
    _match(views, incumbent, stayed > 0, invests_like)
    frequency, spent = stayed / np.maximum(count, 1), invested / np.maximum(stayed, 1)
    return Policies(states, count, frequency, spent, stays_like, invests_like)


def _views(states: Integers) -> Floats:
    """``[cell, (own level, rivals' levels)]``, on a scale where low levels lie further apart."""
    each = [
        np.column_stack([2 * np.sqrt(states[:, firm]), np.sqrt(np.delete(states, firm, axis=1))])
        for firm in range(states.shape[1])
    ]
    return np.stack(each, axis=1).reshape(states.size, -1).astype(float)


def _match(views: Floats, cells: np.ndarray, seen: np.ndarray, nearest: Integers) -> None:
    """For each of `cells`, find the closest one that is `seen`, which may be itself."""
    from scipy.spatial import KDTree

    sources = np.flatnonzero(cells & seen)
    if len(sources):
        nearest[cells] = sources[KDTree(views[sources]).query(views[cells])[1]]
