"""Next period's firms, from the probabilities of exit and entry (eqs. 4 and 5 of the article).

Survivors are binomial in each location. Entrants are multinomial, mixed over the size of the pool.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel
from pygames.turnover.pool import rival_entrants
from pygames.turnover.states import Space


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
        self.structures = space.firms[: space.structures]
        totals = (self.structures[:, None] + self.arrivals + itself).T
        self.target = np.ascontiguousarray(np.ravel_multi_index(tuple(totals), space.shape, "clip"))
        self.log_factorial = gammaln(1.0 + np.arange(max(width, *space.shape)))

    def next_firms(self, exits: Floats, enters: Floats) -> Floats:
        """``[state, market structure next period]``, from probabilities ``[location, state]``."""
        return _convolve(
            self.others,
            np.ascontiguousarray(exits.T),
            np.ascontiguousarray(enters.T),
            self.pool,
            self.structures,
            self.arrivals,
            self.target,
            self.log_factorial,
        )

    def matrix(self, exits: Floats, enters: Floats, negligible: float = 0.0) -> sparse.csr_array:
        space, firms = self.space, self.next_firms(exits, enters)
        rows, structure = np.nonzero(firms > negligible)
        columns = rows - rows % space.structures + structure
        moves = sparse.csr_array((firms[rows, structure], (rows, columns)), (space.size,) * 2)
        return moves @ sparse.kron(space.chain, sparse.eye_array(space.structures), format="csr")


@kernel
def _convolve(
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

    states, locations = firms.shape
    result = np.zeros((states, len(structures)))
    binomial, surviving = np.empty((locations, structures.max() + 1)), np.empty(len(structures))
    log_enter = np.empty(locations)
    for state in range(states):
        binomial[:] = 0.0
        outside, last = 1.0, 0
        for k in range(locations):
            n, leave, stay = firms[state, k], np.log(exits[state, k]), np.log1p(-exits[state, k])
            for left in range(n + 1):
                exponent = log_factorial[n] + log_term(left, stay) + log_term(n - left, leave)
                binomial[k, left] = np.exp(exponent)
            log_enter[k] = np.log(enters[state, k])
            outside -= enters[state, k]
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
                if pool[state, size] > 0:
                    rest = log_factorial[size] + log_term(size - entered, log_outside)
                    chance += pool[state, size] * np.exp(exponent + rest)
            if chance > 0:
                for cell in range(last + 1):
                    result[state, target[arrival, cell]] += chance * surviving[cell]
    return result
