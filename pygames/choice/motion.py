"""How one game moves when its firms play given probabilities.

Arrays are indexed ``[role, state, action, column]``, or without the action; a column is one of
several things valued at once, such as the terms of the profit.
"""

from functools import cached_property

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from pygames.choice.model import Game
from pygames.core import markov
from pygames.core.arrays import Floats


class Motion:
    def __init__(self, game: Game, ccp: Floats, rivals: Floats | None = None) -> None:
        self.game, self.space = game, game._space
        self.ccp = np.ascontiguousarray(ccp if rivals is None else rivals)
        self.next_own = (self.ccp[:, :, None, :] @ self.space.own_moves)[:, :, 0]
        self._first_next = (ccp[0, :, None, :] @ self.space.own_moves[0])[:, 0]

    @cached_property
    def rivals_next(self) -> Floats:
        """``[role, state, where the rivals are next period]``."""
        return self.space.rival_outcomes(self.next_own)

    @cached_property
    def rival_actions(self) -> Floats:
        """``[role, state, what the rivals do]``."""
        same = self.game.own_transition is None  # then next own states are today's actions
        return self.rivals_next if same else self.space.rival_outcomes(self.ccp)

    def terms(self) -> Floats:
        return self.game._terms.expected(self.rival_actions)

    def transition(self) -> Floats:
        """``[state, next state]``, the matrix F."""
        profiles = self._first_next[:, :, None] * self.rivals_next[0][:, None]
        return self._with_cells(profiles.reshape(self.space.size, -1))

    def situation_shares(self) -> Floats:
        """``[situation]``: the steady state of the market as a whole (eqs. 45 and 46)."""
        return markov.steady_state(self._with_cells(self.space.market_outcomes(self.next_own)))

    def steady_state(self) -> Floats:
        return self.situation_shares()[self.space.situation] * self.space.share_of_situation

    def expect(self, values: Floats) -> Floats:
        return self._average(self._ahead(values), self.rivals_next)

    def expect_transposed(self, weights: Floats) -> Floats:
        space = self.space
        roles, cells, columns = space.roles, space.cells, weights.shape[-1]
        arranged = self._by_cell(self.rivals_next).mT @ self._by_cell(space.own_moves.mT @ weights)
        ahead = np.empty((roles, cells, space.profiles, columns))
        ahead[self._rivals_then_own] = arranged.reshape(*arranged.shape[:3], -1, columns)
        return (space.cell_transition.T @ ahead.reshape(roles, cells, -1)).reshape(
            roles, space.size, columns
        )

    def present_value(self, flows: Floats, transposed: bool) -> Floats:
        roles, states, columns = flows.shape
        stacked = flows.mT.reshape(-1, states).T
        solved = lu_solve(self._factors, stacked, trans=int(not transposed), check_finite=False)
        return solved.T.reshape(roles, columns, states).mT

    def rival_effects(self, theta: Floats, values: Floats) -> Floats:
        """``[role, state, a, group, b]``: how a's value moves with that group's chance of b.

        It is the value were one of them sure to play b, times the number of rivals in the group.
        """
        game, space = self.game, self.space
        ahead, own_moves = self._ahead(values[..., None]), space.by_group(space.own_moves)
        groups = space.decisions.shape[1]
        table = np.zeros((*self.ccp.shape, groups, game.actions))
        for group, action in np.ndindex(groups, game.actions):
            rivals_next = rival_actions = space.rival_outcomes(
                self.next_own, (group, own_moves[:, group, action])
            )
            if game.own_transition is not None:
                sure = np.eye(game.actions)[np.full(space.size, action)]
                rival_actions = space.rival_outcomes(self.ccp, (group, sure))
            future = game.discount * self._average(ahead, rivals_next)[..., 0]
            table[..., group, action] = game._terms.expected(rival_actions) @ theta + future
        table -= table[..., :1].copy()  # drops the large common level, which changes cancel
        return table * space.rivals_in_group[:, :, None, :, None]

    @cached_property
    def _factors(self) -> tuple[Floats, Floats]:
        matrix = self.transition()
        matrix *= -self.game.discount
        matrix.flat[:: len(matrix) + 1] += 1
        # LAPACK stores by column, so the transpose can be factored without a copy.
        return lu_factor(matrix.T, overwrite_a=True, check_finite=False)

    def _with_cells(self, firms_next: Floats) -> Floats:
        """Join the firms' moves, ``[state, next profile]``, to those of the exogenous cells."""
        moves = firms_next.reshape(self.space.cells, -1, 1, firms_next.shape[1])
        return (self.space.cell_transition[:, None, :, None] * moves).reshape(len(firms_next), -1)

    def _ahead(self, values: Floats) -> Floats:
        """``[role, cell, where the rivals are, own state and column]``, one exogenous move on."""
        space = self.space
        ahead = space.cell_transition @ values.reshape(space.roles, space.cells, -1)
        arranged = self._by_cell(ahead)[self._rivals_then_own]
        return arranged.reshape(*arranged.shape[:3], -1)

    def _average(self, ahead: Floats, rivals_next: Floats) -> Floats:
        space, by_own_state = self.space, self._by_cell(rivals_next) @ ahead
        return space.own_moves @ by_own_state.reshape(space.roles, space.size, space.levels, -1)

    @property
    def _rivals_then_own(self) -> tuple[np.ndarray, ...]:
        """From ``[role, cell, profile]`` to ``[role, cell, where the rivals are, own state]``."""
        role = np.arange(self.space.roles).reshape(-1, 1, 1, 1)
        cell = np.arange(self.space.cells).reshape(-1, 1, 1)
        return role, cell, self.space.profile_among_rivals[:, None]

    def _by_cell(self, array: Floats) -> Floats:
        return array.reshape(self.space.roles, self.space.cells, self.space.profiles, -1)
