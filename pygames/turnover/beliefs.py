"""The first stage: where a firm that stays, or enters, expects to find itself next period."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError
from pygames.turnover.counts import NO_ROW, Sample
from pygames.turnover.equilibrium import reachable
from pygames.turnover.imputation import nearest, pool_by_state
from pygames.turnover.transitions import View

# Leaving out moves this unlikely keeps the structural matrices sparse.
NEGLIGIBLE = 1e-13
# Our threshold: after this many visits without an entrant, chance is a poor explanation.
MANY_VISITS = 100


@dataclass(frozen=True, eq=False)
class Beliefs:
    states: Integers  # the model's states that the rows and columns below stand for
    staying: list[sparse.csr_array]  # M_c, by location
    entering: list[sparse.csr_array]  # M_e
    exit_rate: Floats  # [location, state]
    imputed: np.ndarray  # whether the data show no move out of the state
    complete: bool = False  # whether every state of the model has both values


def empirical(sample: Sample) -> Beliefs:
    """Count the moves in the data, once for each firm that stayed or entered."""
    space = sample.model._space
    rows = np.flatnonzero(sample.following != NO_ROW)
    if not len(rows):
        raise DataError(
            "No market is seen in two consecutive periods, so no transition is observed. Periods "
            "must rise by one: number a five-yearly census 1, 2, 3. For a single cross-section, "
            "use transitions='structural'."
        )
    origin, arrival = sample.state[rows], sample.state[sample.following[rows]]
    firms = space.firms[origin]
    moves = []
    for movers, stays in ((firms - sample.exits[rows], True), (sample.entrants[rows], False)):
        for k, itself in enumerate(np.eye(space.locations, dtype=np.int64)):
            # Where no firm ever did this, one that had would have seen the same moves by the rest.
            nobody = np.bincount(origin, movers[:, k])[origin] == 0
            nobody &= firms[:, k] >= stays
            target = space.with_firms(arrival, space.firms[arrival] + np.outer(nobody, itself))
            moves.append((target, movers[:, k] + nobody))
    states = np.unique(np.concatenate([sample.visited, *(to[weight > 0] for to, weight in moves)]))
    departures = np.bincount(origin, minlength=space.size)[states].astype(float)
    present, matrices = space.firms[states].T > 0, []
    for place, (target, weight) in enumerate(moves):
        start, end = (np.searchsorted(states, part[weight > 0]) for part in (origin, target))
        weight = weight[weight > 0]
        shares = weight / np.bincount(start, weight)[start]
        counted = sparse.csr_array((shares, (start, end)), shape=(len(states),) * 2)
        needed = present[place] if place < space.locations else np.ones(len(states), dtype=bool)
        matrices.append(_borrow(space.steps[states], departures, needed) @ counted)

    exit_rate, visits = np.zeros(present.shape), np.zeros(len(states))
    seen = np.searchsorted(states, sample.visited)
    exit_rate[:, seen], visits[seen] = sample.rates[0], sample.visits
    for k in range(space.locations):
        exit_rate[k] = _borrow(space.steps[states], visits, present[k]) @ exit_rate[k]
    staying, entering = matrices[: space.locations], matrices[space.locations :]
    return Beliefs(states, staying, entering, exit_rate, departures == 0)


def boundary(sample: Sample, beliefs: Beliefs) -> np.ndarray:
    """``[location, visited state]``: the points whose entry values stay unknown.

    Nobody enters there, and one that did could leave the states that the data show. Its value
    would rest on imputation however large the sample, so entry is taken not to happen.

    The rule, with its `MANY_VISITS`, is ours. The article's footnote 5 meets the same problem by
    leaving out entrants' decisions at the largest number of firms for each exogenous state.
    """
    seen, outside = np.searchsorted(beliefs.states, sample.visited), 1.0 * beliefs.imputed
    leaves = np.array([(matrix @ outside)[seen] > 0 for matrix in beliefs.entering])
    return leaves & (sample.rates[1] == 0) & (sample.weights[1] >= MANY_VISITS)


def _borrow(steps: Floats, visits: Floats, needed: np.ndarray) -> sparse.csr_array:
    """The matrix that gives each `needed` state its own row, or its nearest neighbours' mean."""
    known, wanted = np.flatnonzero(needed & (visits > 0)), np.flatnonzero(needed & (visits == 0))
    if not len(known):
        raise DataError(
            "In some location no incumbent is followed into the next period, so its value is "
            "unknown. Add periods, or use transitions='structural'."
        )
    shares = nearest(steps[wanted], steps[known], visits[known]).tocoo()
    rows, columns = np.r_[known, wanted[shares.row]], np.r_[known, known[shares.col]]
    entries = np.r_[np.ones(len(known)), shares.data]
    return sparse.csr_array((entries, (rows, columns)), shape=(len(steps),) * 2)


def structural(sample: Sample, exits: Floats, enters: Floats, everywhere: bool) -> Beliefs:
    """Apply the binomial formulas to probabilities ``[location, state]`` for all states.

    Unless values are wanted `everywhere`, states that cannot follow a visited one are left out.
    """
    space, pool = sample.model._space, pool_by_state(sample)
    staying, entering = (
        [
            View(space, pool, k, entrant).matrix(exits, enters, NEGLIGIBLE)
            for k in range(space.locations)
        ]
        for entrant in (False, True)
    )
    first = [matrix[sample.visited].indices for matrix in entering]
    sources = np.unique(np.concatenate([sample.visited, *first]))
    for k, present in enumerate(space.firms.T > 0):
        staying[k] = sparse.diags_array(present * 1.0).tocsr() @ staying[k]
    states = (
        np.arange(space.size) if everywhere else reachable(sum(staying[1:], staying[0]), sources)
    )
    # Entrants' rows may lose columns here, but only in unvisited states, where nothing reads them.
    staying, entering = ([m[states][:, states] for m in part] for part in (staying, entering))
    imputed = ~np.isin(states, sample.visited)
    return Beliefs(states, staying, entering, exits[:, states], imputed, everywhere)
