"""Next period's firms, from the probabilities of exit and entry (eqs. 4 and 5 of the article).

Survivors are binomial in each location. Entrants are multinomial, mixed over the size of the pool.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel
from pygames.turnover.pool import rival_entrants
from pygames.turnover.states import FEWER_STATES, Space


class View:
    """Whose expectations: an onlooker's, or those of a firm that knows it will be in `location`."""

    def __init__(
        self, space: Space, pool: Floats, location: int | None = None, entrant: bool = False
    ) -> None:
        itself = (np.arange(space.locations) == location).astype(np.int64)
        self.space = space
        self.pool = rival_entrants(pool) if entrant else pool
        self.others = space.firms if entrant else np.maximum(space.firms - itself, 0)
        width = self.pool.shape[1]
        arrivals = np.indices([width] * space.locations).reshape(space.locations, -1).T
        self.arrivals = np.ascontiguousarray(arrivals[arrivals.sum(axis=1) < width])
        checks.fits_in_memory(
            f"A pool of {width - 1:,} potential entrants",
            (2 * space.locations + 2) * space.structures * len(self.arrivals),
            "Use a smaller one, or lower max_firms.",
        )
        self.structures = space.firms[: space.structures]
        totals = (self.structures[:, None] + self.arrivals + itself).T
        self.target = np.ascontiguousarray(np.ravel_multi_index(tuple(totals), space.shape, "clip"))
        self.log_factorial = gammaln(1.0 + np.arange(max(width, *space.shape)))

    def next_firms(self, exits: Floats, enters: Floats, rows: Integers | None = None) -> Floats:
        """``[state, market structure next period]``, from probabilities ``[location, state]``.

        With `rows`, for those states alone.
        """
        return _convolve(
            np.arange(self.space.size) if rows is None else rows,
            self.others,
            np.ascontiguousarray(exits),
            np.ascontiguousarray(enters),
            self.pool,
            self.structures,
            self.arrivals,
            self.target,
            self.log_factorial,
        )

    def matrix(self, exits: Floats, enters: Floats) -> sparse.csr_array:
        states = np.arange(self.space.size)
        return between_states(self.space, self.next_firms(exits, enters), states, 0.0)


def between_states(
    space: Space, firms: Floats, states: Integers, negligible: float
) -> sparse.csr_array:
    """Join next period's `firms` to the exogenous chain, among states that lead to no others."""
    position, chain = np.full(space.size, -1), space.chain
    position[states] = np.arange(len(states))
    most = np.count_nonzero(firms > negligible, axis=1) @ np.diff(chain.indptr).repeat(
        firms.shape[1]
    )
    checks.fits_in_memory(f"A transition matrix of {most:,} entries", 5 * most, FEWER_STATES)
    links = chain.indptr.astype(np.int64), chain.indices.astype(np.int64), chain.data
    entries = _join(firms, states, position, *links, negligible, int(most))
    return sparse.csr_array(entries, shape=(len(states),) * 2)


@kernel
def _join(
    firms: Floats,
    states: Integers,
    position: Integers,
    link_bounds: Integers,
    links: Integers,
    link_chances: Floats,
    negligible: float,
    most: int,
) -> tuple[Floats, Integers, Integers]:
    chances, columns = np.empty(most), np.empty(most, np.int64)
    bounds, structures = np.empty(len(states) + 1, np.int64), firms.shape[1]
    bounds[0] = end = 0
    for row, state in enumerate(states):
        for link in range(link_bounds[state // structures], link_bounds[state // structures + 1]):
            for cell in range(structures):
                chance = firms[state, cell] * link_chances[link]
                if firms[state, cell] > negligible and chance > 0:
                    chances[end], columns[end] = chance, position[links[link] * structures + cell]
                    end += 1
        bounds[row + 1] = end
    return chances[:end], columns[:end], bounds


@kernel
def _convolve(
    states: Integers,
    firms: Integers,
    exits: Floats,
    enters: Floats,
    pool: Floats,
    structures: Integers,
    arrivals: Integers,
    target: Integers,
    log_factorial: Floats,
) -> Floats:
    def log_term(count: int, log_chance: float) -> float:
        return count * log_chance - log_factorial[count] if count else 0.0

    locations, result = firms.shape[1], np.zeros((len(states), len(structures)))
    binomial, surviving = np.empty((locations, len(log_factorial))), np.empty(len(structures))
    log_enter = np.empty(locations)
    for row, state in enumerate(states):
        binomial[:] = 0.0
        outside, last = 1.0, 0
        for k in range(locations):
            n, leave, stay = firms[state, k], np.log(exits[k, state]), np.log1p(-exits[k, state])
            for left in range(n + 1):
                exponent = log_factorial[n] + log_term(left, stay) + log_term(n - left, leave)
                binomial[k, left] = np.exp(exponent)
            log_enter[k] = np.log(enters[k, state])
            outside -= enters[k, state]
        for cell in range(len(structures)):
            surviving[cell] = 1.0
            for k in range(locations):
                surviving[cell] *= binomial[k, structures[cell, k]]
            if surviving[cell] > 0:
                last = cell
        log_outside = np.log(max(outside, 0.0))
        for arrival in range(len(arrivals)):
            entered, exponent, chance = 0, 0.0, 0.0
            for k in range(locations):
                entered += arrivals[arrival, k]
                exponent += log_term(arrivals[arrival, k], log_enter[k])
            for size in range(entered, pool.shape[1]):
                if pool[state, size] > 0 and exponent > -np.inf:
                    rest = log_factorial[size] + log_term(size - entered, log_outside)
                    chance += pool[state, size] * np.exp(exponent + rest)
            if chance > 0:
                for cell in range(last + 1):
                    result[row, target[arrival, cell]] += chance * surviving[cell]
    return result
