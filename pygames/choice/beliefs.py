"""What follows from choice probabilities P before any parameter is known.

Solvers and estimators reach the state space only through `Beliefs`. Its arrays are indexed
``[player, state, action, column]``, or without the action; a column is one of several things
valued at once, such as the terms of the profit.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from pygames.choice.model import Game
from pygames.choice.shocks import SHOCKS
from pygames.core.arrays import Floats
from pygames.core.speed import kernel


class Beliefs:
    """Every firm expects all firms, itself included, to play ``ccp`` from now on."""

    def __init__(self, game: Game, ccp: Floats) -> None:
        self.game, self.ccp, self._space = game, np.ascontiguousarray(ccp), game._space
        self._next_own = (self.ccp[:, :, None, :] @ self._space.own_moves)[:, :, 0]
        rivals_next = _rival_profiles(self._next_own)
        same = game.own_transition is None  # then next own states are today's actions
        self._rival_actions = rivals_next if same else _rival_profiles(self.ccp)
        self._rivals_next = self._by_cell(rivals_next)

    @cached_property
    def terms(self) -> Floats:
        """Each action's profit terms, averaged over what the rivals do (eq. 4)."""
        return self.game._terms.expected(self._rival_actions)

    def transition(self) -> Floats:
        """``[state, next state]``, the matrix F."""
        space = self._space
        others = self._rivals_next[0].reshape(space.size, 1, -1)
        profiles = self._next_own[0][:, :, None] * others
        moves = profiles.reshape(space.cells, -1, 1, space.profiles)
        return (space.cell_transition[:, None, :, None] * moves).reshape(space.size, space.size)

    def expect(self, values: Floats) -> Floats:
        """Next period's expected ``values[player, state, column]``, by own action (eq. 6)."""
        space = self._space
        players, cells, columns = space.players, space.cells, values.shape[-1]
        ahead = space.cell_transition @ values.reshape(players, cells, -1)
        arranged = self._by_cell(ahead.reshape(values.shape))[self._rivals_then_own]
        by_own_state = self._rivals_next @ arranged.reshape(*arranged.shape[:3], -1)
        return space.own_moves @ by_own_state.reshape(players, space.size, -1, columns)

    def expect_transposed(self, weights: Floats) -> Floats:
        """The transpose of the linear map `expect`."""
        space = self._space
        players, cells, columns = space.players, space.cells, weights.shape[-1]
        by_own_state = (space.own_moves.mT @ weights).reshape(players, cells, space.profiles, -1)
        arranged = self._rivals_next.mT @ by_own_state
        ahead = np.empty((players, cells, space.profiles, columns))
        ahead[self._rivals_then_own] = arranged.reshape(*arranged.shape[:3], -1, columns)
        return (space.cell_transition.T @ ahead.reshape(players, cells, -1)).reshape(
            players, space.size, columns
        )

    def present_value(self, flows: Floats, transposed: bool = False) -> Floats:
        """Apply the inverse of I - βF to ``flows[player, state, column]`` (eq. 14)."""
        players, states, columns = flows.shape
        stacked = flows.mT.reshape(-1, states).T
        solved = lu_solve(self._factors, stacked, trans=int(not transposed), check_finite=False)
        return solved.T.reshape(players, columns, states).mT

    def values(self, profits: Floats, shock_weights: Floats) -> Floats:
        """The valuation operator Γ: what playing ``ccp`` is worth in each state.

        Each column also earns the expected shock, times its entry in `shock_weights`.
        """
        shock = SHOCKS[self.game.shocks].expected_shock(self.ccp)
        flows = (self.ccp[:, :, None, :] @ profits)[:, :, 0] + shock[..., None] * shock_weights
        return self.present_value(flows)

    def with_future(self, today: Floats) -> Floats:
        """Add to each action's payoff `today` the value of earning such payoffs under ``ccp``."""
        flows = (self.ccp[:, :, None, :] @ today)[:, :, 0]
        return today + self.game.discount * self.expect(self.present_value(flows))

    def today_and_future(self) -> tuple[Floats, Floats]:
        """The two parts of each action's value: a column for each term, and last for the shocks."""
        today = np.concatenate([self.terms, np.zeros((*self.ccp.shape, 1))], axis=-1)
        only_last = np.eye(today.shape[-1])[-1]
        return today, self.game.discount * self.expect(self.values(today, shock_weights=only_last))

    def regressors(self) -> tuple[Floats, Floats]:
        """Choice-specific values are ``regressors @ theta + offset`` (eq. 22).

        Both are measured against action 0.
        """
        both = np.add(*self.today_and_future())
        rounding = 1e-12 * np.abs(both).reshape(-1, both.shape[-1]).max(axis=0)
        both -= both[:, :, :1].copy()
        both[np.abs(both) < rounding] = 0  # or noise would seem to identify a term that cancels
        return both[..., :-1], both[..., -1]

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        matrix = self.transition()
        matrix *= -self.game.discount
        matrix.flat[:: len(matrix) + 1] += 1
        # LAPACK stores by column, so the transpose can be factored without a copy.
        return lu_factor(matrix.T, overwrite_a=True, check_finite=False)

    @property
    def _rivals_then_own(self) -> tuple[np.ndarray, ...]:
        """Turns ``[player, cell, profile]`` into ``[player, cell, rivals' profile, own state]``."""
        player, cell, _, _ = np.ogrid[: self._space.players, : self._space.cells, :1, :1]
        return player, cell, self._space.profile_among_rivals[:, None]

    def _by_cell(self, array: Floats) -> Floats:
        return array.reshape(self._space.players, self._space.cells, self._space.profiles, -1)


class RivalEffects:
    """How each action's value moves with the rivals' probabilities in the same period.

    Tomorrow's ``values[player, state]`` are held fixed, which makes it linear in each rival's P.
    """

    def __init__(self, beliefs: Beliefs, theta: Floats, values: Floats) -> None:
        game, shape = beliefs.game, beliefs.ccp.shape
        # [i, state, a, j, b]: the value of action a to firm i, were rival j sure to play b.
        table = np.zeros((*shape, game.players, game.actions))
        for rival, action in np.ndindex(game.players, game.actions):
            ccp = beliefs.ccp.copy()
            ccp[rival] = np.eye(game.actions)[action]
            sure = Beliefs(game, ccp)
            future = game.discount * sure.expect(values[..., None])[..., 0]
            table[..., rival, action] = sure.terms @ theta + future
            table[rival, :, :, rival, action] = 0
        table -= table[..., :1].copy()  # drops the large common level, which changes cancel
        self._table = table.reshape(*shape, -1)

    def __call__(self, ccp_change: Floats) -> Floats:
        _, states, _, columns = ccp_change.shape
        return self._table @ ccp_change.swapaxes(0, 1).reshape(states, -1, columns)

    def transposed(self, weights: Floats) -> Floats:
        players, states, actions, columns = weights.shape
        by_state = (self._table.mT @ weights).sum(axis=0)
        return by_state.reshape(states, players, actions, columns).swapaxes(0, 1)


@kernel
def _rival_profiles(marginals: Floats) -> Floats:
    """``[player, state, profile]``: the joint distribution of rivals who draw independently."""
    players, states, levels = marginals.shape
    joint = np.empty((players, states, levels ** (players - 1)))
    for player in range(players):
        for state in range(states):
            joint[player, state, 0] = 1.0
            filled = 1
            for rival in range(players):
                if rival == player:
                    continue
                for profile in range(filled - 1, -1, -1):  # backwards, to grow in place
                    so_far = joint[player, state, profile]
                    for level in range(levels):
                        chance = so_far * marginals[rival, state, level]
                        joint[player, state, profile * levels + level] = chance
                filled *= levels
    return joint
