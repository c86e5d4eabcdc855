"""What follows from choice probabilities P before any parameter is known.

Solvers and estimators reach the state space only through `Beliefs`, so they need not know whether
firms have names, or how many kinds of market there are. Its arrays are indexed
``[player, state, action, column]``, or without the action; a column is one of several things
valued at once, such as the terms of the profit.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from pygames.choice.motion import Motion
from pygames.choice.parts import Model, join
from pygames.choice.shocks import SHOCKS
from pygames.core.arrays import Floats


class Beliefs:
    """Every firm expects all firms, itself included, to play ``ccp`` from now on.

    To value a deviation by one anonymous firm, give what the others play as `rivals`.
    """

    def __init__(self, game: Model, ccp: Floats, rivals: Floats | None = None) -> None:
        self.game, self.ccp = game, ccp
        self.motions = {
            part: Motion(part.game, ccp[:, at], None if rivals is None else rivals[:, at])
            for part in game._parts
            for at in [part.states]
        }

    @cached_property
    def terms(self) -> Floats:
        """Each action's profit terms, averaged over what the rivals do (eq. 4)."""
        return join([motion.terms() @ part.loading for part, motion in self.motions.items()])

    def transition(self) -> Floats:
        """``[state, next state]``, the matrix F."""
        return block_diag(*(motion.transition() for motion in self.motions.values()))

    def expect(self, values: Floats) -> Floats:
        """Next period's expected ``values[player, state, column]``, by own action (eq. 6)."""
        return self._each(Motion.expect, values)

    def expect_transposed(self, weights: Floats) -> Floats:
        """The transpose of the linear map `expect`."""
        return self._each(Motion.expect_transposed, weights)

    def advance(self, shares: Floats) -> Floats:
        """The shares of the states one period on."""
        return self.expect_transposed((shares[:, None] * self.ccp)[..., None])[0, :, 0]

    def present_value(self, flows: Floats, transposed: bool = False) -> Floats:
        """Apply the inverse of I - βF to ``flows[player, state, column]`` (eq. 14)."""
        return self._each(partial(Motion.present_value, transposed=transposed), flows)

    def flows(self, profits: Floats, shock_weights: Floats) -> Floats:
        """What playing ``ccp`` earns today in each state.

        Each column also earns the expected shock, times its entry in `shock_weights`.
        """
        shock = SHOCKS[self.game.shocks].expected_shock(self.ccp)
        return (self.ccp[:, :, None, :] @ profits)[:, :, 0] + shock[..., None] * shock_weights

    def with_future(self, today: Floats) -> Floats:
        """Add to each action's payoff `today` the value of earning such payoffs under ``ccp``."""
        flows = (self.ccp[:, :, None, :] @ today)[:, :, 0]
        return today + self.game.discount * self.expect(self.present_value(flows))

    def today_and_future(
        self, present_value: Callable[[Floats], Floats] | None = None
    ) -> tuple[Floats, Floats]:
        """The two parts of each action's value: a column for each term, and last for the shocks."""
        today = np.concatenate([self.terms, np.zeros((*self.ccp.shape, 1))], axis=-1)
        flows = self.flows(today, shock_weights=np.eye(today.shape[-1])[-1])
        return today, self.game.discount * self.expect((present_value or self.present_value)(flows))

    def regressors(self) -> tuple[Floats, Floats]:
        """Choice-specific values are ``regressors @ theta + offset`` (eq. 22).

        Both are measured against action 0.
        """
        both = np.add(*self.today_and_future())
        rounding = 1e-12 * np.abs(both).reshape(-1, both.shape[-1]).max(axis=0)
        both -= both[:, :, :1].copy()
        both[np.abs(both) < rounding] = 0  # or noise would seem to identify a term that cancels
        return both[..., :-1], both[..., -1]

    def _each(self, apply: Callable[[Motion, Floats], Floats], array: Floats) -> Floats:
        return join([apply(motion, array[:, part.states]) for part, motion in self.motions.items()])


class RivalEffects:
    """How each action's value moves with the rivals' probabilities in the same period.

    Tomorrow's ``values[player, state]`` are held fixed, which makes it linear in each rival's P.
    """

    def __init__(self, beliefs: Beliefs, theta: Floats, values: Floats) -> None:
        self._decisions = beliefs.game._decisions
        tables = [
            motion.rival_effects(part.loading @ theta, values[:, part.states])
            for part, motion in beliefs.motions.items()
        ]
        self._table = join(tables).reshape(*beliefs.ccp.shape, -1)

    def __call__(self, ccp_change: Floats) -> Floats:
        _, states, actions, columns = ccp_change.shape
        by_group = ccp_change.reshape(-1, actions, columns)[self._decisions]
        return self._table @ by_group.reshape(states, -1, columns)

    def transposed(self, weights: Floats) -> Floats:
        by_group = (self._table.mT @ weights).sum(axis=0).reshape(self._decisions.size, -1)
        by_decision = np.zeros((len(weights) * len(self._decisions), by_group.shape[1]))
        np.add.at(by_decision, self._decisions.ravel(), by_group)
        return by_decision.reshape(weights.shape)
