"""The law of motion F(x' | x) under choice probabilities P, and present values (I − βF)⁻¹ flows.

A `Transition` takes expectations and forward steps in one game. A `Horizon` turns flows into
values. Both write their matrices out, so memory grows with the square of the number of states, and
time with the cube. `_fast/matrix_free.py` has versions that do not.

Arrays are indexed ``[player, state, action, column]``, or without the action. A column is one of
several things that are valued at once, such as the terms of the profit.
"""

from functools import cache, cached_property

import numpy as np
from scipy.linalg.lapack import dgbtrf, dgbtrs, dgetrf, dgetrs

from pygames.choice._fast.kernels import add_visits, multiply_moves, tally_probabilities
from pygames.choice.states import StateSpace, all_profiles, tallies_of, tally_number
from pygames.core import markov
from pygames.core.arrays import Floats

# A group, and ``[state, outcome]``: the probabilities that one rival in it has instead of its own.
Deviation = tuple[int, Floats]


class Transition:
    """How the state moves when firms play ``ccp[player, state, action]``.

    To value a deviation by one anonymous firm, give what the others play as `rivals`.
    """

    def __init__(self, space: StateSpace, ccp: Floats, rivals: Floats | None = None) -> None:
        self.space, self.ccp = space, ccp if rivals is None else rivals
        # [player, state, next own state]: for every firm, and for the one whose view a state is.
        self.next_own = self._own_states_after(self.ccp)
        self._first_next = (self.next_own if rivals is None else self._own_states_after(ccp))[0]

    def rival_actions(self, by_tally: bool, deviation: Deviation | None = None) -> Floats:
        """``[player, state, tally or profile]``: the distribution of what the rivals do today."""
        space = self.space
        known = deviation is None and space.state_is_last_action
        outcomes = self._rivals_next if known else self._rival_outcomes(self.ccp, deviation)
        if space.anonymous or not by_tally:
            return outcomes
        return outcomes @ _profiles_to_tallies(space.players - 1, space.actions)

    def expect(self, values: Floats, deviation: Deviation | None = None) -> Floats:
        """Next period's expected ``values[player, state, column]``, by own action (eq. 6).

        A `deviation` gives one rival other probabilities of its next own state.
        """
        space = self.space
        ahead = space.exogenous_transition @ self._by_exogenous(values)
        by_own_state = self._over_rivals(ahead.reshape(values.shape), deviation)
        return by_own_state if space.state_is_last_action else space.own_moves @ by_own_state

    def expect_transposed(self, weights: Floats) -> Floats:
        """The transpose of `expect`: where weights on states and actions go next period."""
        space = self.space
        by_own_state = weights if space.state_is_last_action else space.own_moves.mT @ weights
        ahead = self._over_rivals_transposed(by_own_state)
        return (space.exogenous_transition.T @ self._by_exogenous(ahead)).reshape(ahead.shape)

    def next_structures(self) -> Floats:
        """``[state, next structure]``: the firms' side of F."""
        structures = self._first_next[:, :, None] * self._rivals_next[0][:, None]
        return structures.reshape(self.space.size, -1)

    def matrix(self) -> Floats:
        """``[state, next state]``, the matrix F."""
        return joint_transition(self.space.exogenous_transition, self.next_structures())

    def steady_state(self) -> Floats:
        """``[state]``: the long-run probability of each; for anonymous firms, for any one."""
        return self.market_steady_state()[self.space.market_state] * self.space.share_of_firms

    def market_steady_state(self) -> Floats:
        """``[market state]``: the steady state of the market as a whole (eqs. 45 and 46)."""
        space = self.space
        moves = joint_transition(space.exogenous_transition, market_outcomes(space, self.next_own))
        return markov.steady_state(moves)

    def joint_outcomes(self, chances: Floats, shares: Floats) -> Floats:
        """``[next exogenous state, joint outcome]`` of all firms, from these shares of the states.

        Each firm draws its outcome from ``chances[player, state, outcome]``.
        """
        return self.space.exogenous_transition.T @ self._summed_outcomes(chances, shares)

    def simulate_visits(
        self, discount: float, periods: int, paths: int, rng: np.random.Generator, with_ends: bool
    ) -> Floats:
        """``[0, first state, state]``: mean discounted visits; in ``[1]``, if wanted, the ends.

        All first states share their random numbers, so differences in value come out precisely.
        The last row is for what all of them have in common, and is to be added to each.
        """
        space = self.space
        # The next structure is made of independent draws: each named firm's own state, or else an
        # anonymous firm's and the tally of its rivals'.
        draws = [*self.next_own, *(self._rivals_next if space.anonymous else [])]
        bases = np.array([draw.shape[1] for draw in draws])
        padded = [np.pad(draw, [(0, 0), (0, bases.max() - draw.shape[1])]) for draw in draws]
        cumulative = space.exogenous_transition.cumsum(axis=-1), np.cumsum(padded, axis=-1)
        visits = np.zeros((1 + with_ends, space.size + 1, space.size))
        add_visits(visits, *cumulative, bases, discount, periods, paths, rng)
        visits /= paths
        return visits

    @cached_property
    def _rivals_next(self) -> Floats:
        """``[player, state, where the rivals are next period]``."""
        return self._rival_outcomes(self.next_own, None)

    def _own_states_after(self, ccp: Floats) -> Floats:
        return ccp if self.space.state_is_last_action else average(ccp, self.space.own_moves)

    def _rival_outcomes(self, chances: Floats, deviation: Deviation | None) -> Floats:
        """``[player, state, tally or profile]``, if each draws from its decision's `chances`."""
        space = self.space
        if not space.anonymous:
            rivals = _rivals_of(space.players)
            return profile_probabilities(deviating(chances, deviation).mT.take(rivals, axis=0)).mT
        sizes, by_group = space.rivals_in[0], space.by_group(chances)
        if deviation is not None:  # the one who deviates forms a group of its own
            group, instead = deviation
            sizes = np.column_stack([sizes, np.minimum(sizes[:, group], 1)])
            sizes[:, group] -= sizes[:, -1]
            by_group = np.concatenate([by_group, instead[:, None]], axis=1)
        return tally_probabilities(sizes, by_group)[None]

    def _summed_outcomes(self, chances: Floats, shares: Floats) -> Floats:
        space, outcomes = self.space, market_outcomes(self.space, chances)
        by_market = np.bincount(space.market_state, shares).reshape(space.exogenous_size, 1, -1)
        return (by_market @ outcomes.reshape(space.exogenous_size, -1, outcomes.shape[1]))[:, 0]

    def _over_rivals(self, values: Floats, deviation: Deviation | None) -> Floats:
        """``[player, state, next own state, column]``: the mean over where the rivals go."""
        space, columns = self.space, values.shape[-1]
        rivals = self._rival_outcomes(self.next_own, deviation) if deviation else self._rivals_next
        arranged = values.reshape(-1, columns).take(space.decision_of, axis=0)
        means = self._by_structure(rivals) @ arranged.reshape(*arranged.shape[:3], -1)
        return means.reshape(space.strategies, space.size, space.levels, columns)

    def _over_rivals_transposed(self, weights: Floats) -> Floats:
        space, columns = self.space, weights.shape[-1]
        arranged = self._by_structure(self._rivals_next).mT @ self._by_structure(weights)
        ahead = np.empty((space.strategies * space.size, columns))
        ahead[space.decision_of.ravel()] = arranged.reshape(-1, columns)
        return ahead.reshape(space.strategies, space.size, columns)

    def _by_exogenous(self, array: Floats) -> Floats:
        return array.reshape(len(array), self.space.exogenous_size, -1)

    def _by_structure(self, array: Floats) -> Floats:
        return array.reshape(len(array), self.space.exogenous_size, self.space.structures, -1)


class Horizon:
    """An infinite horizon: flows are worth (I − βF)⁻¹ flows (eq. 14).

    The matrix is factored once, for all firms and all terms of the profit.
    """

    def __init__(self, transition: Transition, discount: float) -> None:
        self.transition, self.discount = transition, discount

    def present_value(
        self, flows: Floats, transposed: bool = False, guess: Floats | None = None
    ) -> Floats:
        """Of ``flows[player, state, column]``. Only an iterative solver has a use for a `guess`."""
        players, states, columns = flows.shape
        solved = self._solve(flows.mT.reshape(-1, states).T, transposed)
        return solved.T.reshape(players, columns, states).mT

    def _solve(self, columns: Floats, transposed: bool) -> Floats:
        return dgetrs(*self._factors, columns, trans=int(not transposed))[0]

    @cached_property
    def _factors(self) -> tuple[np.ndarray, ...]:
        exogenous = -self.discount * self.transition.space.exogenous_transition
        matrix = joint_transition(exogenous, self.transition.next_structures())
        matrix.flat[:: len(matrix) + 1] += 1
        # LAPACK stores by column, so the transpose can be factored without a copy.
        return dgetrf(matrix.T, overwrite_a=True)[:2]


class BandedHorizon(Horizon):
    """The same, where the exogenous state moves only to its neighbours and I − βF is banded."""

    def _solve(self, columns: Floats, transposed: bool) -> Floats:
        band, pivots = self._factors
        reach = len(band) // 3
        return dgbtrs(band, reach, reach, columns, pivots, trans=int(transposed))[0]

    @cached_property
    def _factors(self) -> tuple[np.ndarray, ...]:
        space, firms = self.transition.space, self.transition.next_structures()
        reach, structure = 2 * space.structures - 1, np.arange(space.structures)
        # LAPACK keeps entry [i, j] at [2 * reach + i - j, j], below room for its row swaps.
        band = np.zeros((3 * reach + 1, space.size), order="F")
        for move in (-1, 0, 1):
            rows = np.argwhere(np.isin(space.exogenous_state + move, space.exogenous_state))
            today = space.exogenous_state[rows]
            columns = (today + move) * space.structures + structure
            chance = self.discount * space.exogenous_transition[today, today + move]
            band[2 * reach + rows - columns, columns] = -chance * firms[rows[:, 0]]
        band[2 * reach] += 1
        return dgbtrf(band, reach, reach, overwrite_ab=True)[:2]


def average(chances: Floats, table: Floats) -> Floats:
    """The mean of ``table[player, state, outcome, column]`` over the outcomes."""
    return np.einsum("iso,isok->isk", chances, table)


def joint_transition(exogenous: Floats, firms: Floats) -> Floats:
    """F[x, x'] = exogenous[z, z'] × firms[x, s'], where x = (z, s) and x' = (z', s')."""
    return multiply_moves(exogenous, np.ascontiguousarray(firms))


def market_outcomes(space: StateSpace, chances: Floats) -> Floats:
    """``[market state, tally or profile]`` of all the firms, who each draw from their `chances`."""
    if not space.anonymous:
        return profile_probabilities(np.ascontiguousarray(chances.mT)).T
    states = space.one_state_each
    return tally_probabilities(space.group_sizes[states], space.by_group(chances)[states])


def profile_probabilities(chances: Floats) -> Floats:
    """``[..., profile, state]``, from independent ``chances[..., firm, outcome, state]``."""
    *leading, firms, _, states = chances.shape
    product = chances[..., 0, :, :] if firms else np.ones((*leading, 1, states))
    for firm in range(1, firms):
        grown = product[..., None, :] * chances[..., firm, None, :, :]
        product = grown.reshape(*leading, -1, states)
    return product


def deviating(chances: Floats, deviation: Deviation | None) -> Floats:
    """Named firms' ``chances[firm, state, outcome]``, with the deviation put in."""
    if deviation is not None:
        chances = chances.copy()
        chances[deviation[0]] = deviation[1]
    return chances


@cache
def _rivals_of(players: int) -> np.ndarray:
    return np.nonzero(1 - np.eye(players))[1].reshape(players, players - 1)


@cache
def _profiles_to_tallies(firms: int, outcomes: int) -> Floats:
    """``[profile, tally]``: 1 where the profile has that tally."""
    numbers = tally_number(tallies_of(all_profiles(firms, outcomes), outcomes))
    return np.equal.outer(numbers, np.arange(numbers.max() + 1)) * 1.0
