"""Next period's state, from the probabilities of exit and entry (eqs. 4 and 5).

Survivors are binomial in each location. Entrants are multinomial, mixed over the size of the pool
of potential entrants. The exogenous variables move independently of both, so a transition is kept
as a dense array of states by market structures, and joined to their chain only when it is used.
Its memory therefore grows with the square of the product of the `max_firms`.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammaln

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.turnover._fast.kernels import convolve
from pygames.turnover.states import FEWER_STATES, StateSpace


class Transition:
    """What an onlooker expects, or a firm that knows it will be in `location` next period.

    That firm is an incumbent that stays (F_c) or an `entrant` (F_e). It counts itself for certain,
    and leaves itself out of the firms that may leave, or of the pool that may enter.
    """

    def __init__(
        self, space: StateSpace, pool: Floats, location: int | None = None, entrant: bool = False
    ) -> None:
        itself = (np.arange(space.locations) == location).astype(np.int64)
        self.space = space
        self.pool = _rival_entrants(pool) if entrant else pool
        self.incumbents = space.firms if entrant else np.maximum(space.firms - itself, 0)
        sizes = self.pool.shape[1]
        # [case, location]: every way in which the pool can enter, and incumbents can survive.
        entrants = np.indices([sizes] * space.locations).reshape(space.locations, -1).T
        self.entrants = np.ascontiguousarray(entrants[entrants.sum(axis=1) < sizes])
        self.survivors = space.firms[: space.structures]
        checks.fits_in_memory(
            f"A pool of {sizes - 1:,} potential entrants",
            (2 * space.locations + 2) * space.structures * len(self.entrants),
            "Use a smaller one, or lower max_firms.",
        )
        # [entrants, survivors]: the market structure that results, cut off at max_firms.
        totals = tuple((self.survivors[:, None] + self.entrants + itself).T)
        self.outcome = np.ascontiguousarray(np.ravel_multi_index(totals, space.shape, "clip"))
        self.log_factorial = gammaln(1.0 + np.arange(max(sizes, *space.shape)))

    def next_firms(self, exits: Floats, enters: Floats, states: Integers | None = None) -> Floats:
        """``[state, market structure next period]``, from probabilities ``[location, state]``.

        This adds up Pr(survivors) × Pr(entrants) over the pairs that make each structure, in all
        states or in those given.
        """
        return convolve(
            np.arange(self.space.size) if states is None else states,
            self.incumbents,
            np.ascontiguousarray(exits),
            np.ascontiguousarray(enters),
            self.pool,
            self.survivors,
            self.entrants,
            self.outcome,
            self.log_factorial,
        )


def firms_transitions(space: StateSpace, pool: Floats) -> list[Transition]:
    """That of an incumbent in each location, and then that of an entrant to each."""
    locations = range(space.locations)
    return [Transition(space, pool, k, entrant) for entrant in (False, True) for k in locations]


def expectation(space: StateSpace, next_firms: Floats, values: Floats) -> Floats:
    """F × values, without forming F: average over the exogenous variables, and then the firms."""
    size = space.structures
    by_structure = space.chain @ values.reshape(-1, size)
    return (next_firms.reshape(-1, size, size) @ by_structure[..., None]).ravel()


def transition_matrix(
    space: StateSpace, next_firms: Floats, states: Integers, negligible: float = 0.0
) -> sparse.csr_array:
    """F itself, among `states` that lead to no others, without the `negligible` moves of firms."""
    row, structure = np.nonzero(next_firms[states] > negligible)
    exogenous = states[row] // space.structures
    entries = int(np.diff(space.chain.indptr)[exogenous].sum())
    checks.fits_in_memory(f"A transition matrix of {entries:,} entries", 5 * entries, FEWER_STATES)
    firms_move = sparse.csr_array(
        (next_firms[states[row], structure], (row, exogenous * space.structures + structure)),
        shape=(len(states), space.size),
    )
    exogenous_move = sparse.kron(space.chain, sparse.eye_array(space.structures), format="csr")
    return (firms_move @ exogenous_move[:, states]).sorted_indices()


def _rival_entrants(pool: Floats) -> Floats:
    """How many others a potential entrant expects. It is likelier to be in a large pool."""
    weighted = pool[:, 1:] * np.arange(1, pool.shape[1])
    weighted[weighted.sum(axis=1) == 0, 0] = 1
    return weighted / weighted.sum(axis=1, keepdims=True)
