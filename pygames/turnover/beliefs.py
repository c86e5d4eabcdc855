"""The first stage: where a firm that stays, or enters, expects to find itself next period."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError
from pygames.turnover.counts import NO_ROW, Sample
from pygames.turnover.imputation import nearest, pool_by_state
from pygames.turnover.states import FEWER_STATES
from pygames.turnover.transitions import View, between_states

# Leaving out moves this unlikely keeps the structural matrices sparse.
NEGLIGIBLE = 1e-13
# Our threshold: after this many visits without an entrant, chance is a poor explanation.
MANY_VISITS = 100


@dataclass(frozen=True, eq=False)
class Beliefs:
    states: Integers  # the model's states that the rows and columns below stand for
    staying: list[sparse.csr_array]  # F_c, by location
    entering: list[sparse.csr_array]  # F_e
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
    departures = np.bincount(origin, minlength=space.size).astype(float)
    survivors = space.firms.take(origin, axis=0) - sample.exits.take(rows, axis=0)
    movers = np.hstack([survivors, sample.entrants.take(rows, axis=0)]).T
    origin, arrival, pair = _distinct_moves(origin, arrival, space.size)
    moves, valued = [], np.zeros(space.size, dtype=bool)
    valued[sample.visited] = True
    for place, column in enumerate(movers):
        k, stays, weight = (
            place % space.locations,
            place < space.locations,
            np.bincount(pair, column),
        )
        # Where no firm ever did this, one that had would have seen the same moves by the rest.
        nobody = (np.bincount(origin, weight)[origin] == 0) & (space.firms[origin, k] >= stays)
        target, itself = arrival.copy(), np.arange(space.locations) == k
        target[nobody] = space.with_firms(arrival[nobody], space.firms[arrival[nobody]] + itself)
        weight = np.where(nobody, np.bincount(pair), weight)
        made = np.flatnonzero(weight)
        moves.append((origin[made], target[made], weight[made]))
        valued[target[made]] = True
    states, position = np.flatnonzero(valued), np.cumsum(valued) - 1
    departures, steps, present = departures[states], space.steps[states], space.firms[states].T > 0
    borrow = [_borrow(steps, departures, needed) for needed in present]
    borrow += [_borrow(steps, departures, np.ones(len(states), dtype=bool))] * space.locations
    matrices = []
    for lend, (start, end, weight) in zip(borrow, moves, strict=True):
        shares = weight / np.bincount(start, weight)[start]
        bounds = np.searchsorted(start, np.append(states, space.size))
        matrices.append(lend @ sparse.csr_array((shares, position[end], bounds), lend.shape))

    exit_rate, visits = np.zeros(present.shape), np.zeros(len(states))
    seen = position[sample.visited]
    exit_rate[:, seen], visits[seen] = sample.rates[0], sample.visits
    for k in range(space.locations):
        lend = borrow[k] if (visits == departures).all() else _borrow(steps, visits, present[k])
        exit_rate[k] = lend @ exit_rate[k]
    staying, entering = matrices[: space.locations], matrices[space.locations :]
    return Beliefs(states, staying, entering, exit_rate, departures == 0)


def _distinct_moves(
    origin: Integers, arrival: Integers, size: int
) -> tuple[Integers, Integers, Integers]:
    """The origin and arrival of each, sorted by origin; and which of them each row makes."""
    codes, pair = np.unique(origin * size + arrival, return_inverse=True)
    return codes // size, codes % size, pair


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
    shares, lengths = nearest(steps[wanted], steps[known], visits[known]), 1 * needed
    lengths[wanted] = np.diff(shares.indptr)
    columns = np.repeat(np.arange(len(steps)), lengths)
    entries, borrowed = np.ones(len(columns)), visits[columns] == 0
    columns[borrowed], entries[borrowed] = known[shares.indices], shares.data
    bounds = np.append(0, np.cumsum(lengths))
    return sparse.csr_array((entries, columns, bounds), shape=(len(steps),) * 2)


def structural(sample: Sample, exits: Floats, enters: Floats, everywhere: bool) -> Beliefs:
    """Apply the binomial formulas to probabilities ``[location, state]`` for all states.

    Unless values are wanted `everywhere`, states that cannot follow a visited one are left out.
    """
    space, pool = sample.model._space, pool_by_state(sample)
    locations, first = (
        range(space.locations),
        np.arange(space.size) if everywhere else sample.visited,
    )
    checks.fits_in_memory(
        f"Building structural transitions among {space.size:,} states",
        (2 * space.locations + 2) * space.size * space.structures,
        f"{FEWER_STATES} Or pass transitions='empirical', with one step.",
    )
    views = [View(space, pool, k, entrant) for entrant in (False, True) for k in locations]
    # Each view's next firms. Entrants' rows stay empty where nothing will read them.
    firms = np.zeros((len(views), space.size, space.structures))
    valued, fresh, looking = np.zeros(space.size, dtype=bool), first, len(views)
    possible = np.zeros((space.size // space.structures, space.structures))
    leads_to = space.chain.T
    while len(fresh):
        valued[fresh] = True
        for place, view in enumerate(views[:looking]):
            progress.report(f"transitions from {valued.sum():,} states")
            rows = fresh[space.firms[fresh, place] > 0] if place in locations else fresh
            firms[place, rows] = chances = view.next_firms(exits, enters, rows)
            if not everywhere:
                row, structure = np.nonzero(chances > NEGLIGIBLE)
                possible[rows[row] // space.structures, structure] = 1
        fresh = np.flatnonzero(((leads_to @ possible).ravel() > 0) & ~valued)
        looking = space.locations
    states = np.flatnonzero(valued)
    matrices = [between_states(space, chances, states, NEGLIGIBLE) for chances in firms]
    staying, entering = matrices[: space.locations], matrices[space.locations :]
    imputed = ~np.isin(states, sample.visited)
    return Beliefs(states, staying, entering, exits[:, states], imputed, everywhere)
