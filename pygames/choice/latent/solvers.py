"""Solve each type's game in a mixture, and differentiate its equilibrium in θ.

The *unknowns* are ``[player, state, action]``, and results are laid out likewise. They are each
action's value less that of action 0. In the place of action 0 a solver may keep the state's own
value, which saves it work; that is missing where it is not known.
"""

from collections.abc import Iterator

import numpy as np

from pygames.choice._fast.stacked_games import StackedSolver, stack_size
from pygames.choice.bellman import Beliefs, Conditions, unflatten
from pygames.choice.equilibrium import newton
from pygames.choice.model import MarketKind, ModelPrimitives
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError

EXACT = 1e-12  # the tolerance of an equilibrium that an estimate rests on


class TypeSolver:
    """For one type of any game. `StackedSolver` does the same for several anonymous ones."""

    def __init__(self, game: ModelPrimitives, kind: MarketKind) -> None:
        self.game, self.states = game.only(kind), kind.states

    def solve(self, theta: Floats, guess: Floats, tol: float) -> Floats:
        """The equilibrium next to the guess, or else the one that damped steps lead to."""
        for damped, steps in [(False, 8), (True, 200)]:
            found = newton(self.game, theta, guess[..., 1:].ravel(), tol, steps, damped)
            if found.converged:
                return unflatten(self.game, found.point)
        raise ConvergenceError("No equilibrium was found for one of the types.")

    def slopes(self, theta: Floats, unknowns: Floats, exactly: bool) -> Floats:
        """Of an equilibrium in θ, by the implicit function theorem."""
        at = Conditions(self.game, theta, unknowns[..., 1:].ravel())
        return unflatten(self.game, at.total_change(at.regressors))

    def steady_state(self, unknowns: Floats) -> Floats:
        """``[state]``: the long-run probability that the market as a whole is as in that state."""
        transition = self.game.kinds[0].transition(self._ccp(unknowns))
        return transition.market_steady_state()[self.game.space.market_state]

    def steady_states_near(self, unknowns: Floats, known: Floats, nudged: Floats) -> Floats:
        """``[nudge, state]``, very near unknowns whose `steady_state` is `known`."""
        return np.array([self.steady_state(near) for near in nudged])

    def values(self, theta: Floats, cluster: Floats) -> Floats:
        """``[unknowns, player, state, action, column]``: regressors, and last the offset (eq. 22).

        `cluster` lists sets of unknowns, all very near the first.
        """
        pairs = (Beliefs(self.game, self._ccp(each)).regressors(theta) for each in cluster)
        return np.array([np.concatenate([z, offset[..., None]], -1) for z, offset in pairs])

    def _ccp(self, unknowns: Floats) -> Floats:
        return self.game.shocks.probabilities(unflatten(self.game, unknowns[..., 1:].ravel()))


Solver = TypeSolver | StackedSolver


def solvers_for(game: ModelPrimitives, types: int) -> Iterator[Solver]:
    """Between them they cover a mixture's states, in order."""
    for first in range(0, len(game.kinds), types):
        kinds = game.kinds[first : first + types]
        alone, space = [TypeSolver(game, kind) for kind in kinds], kinds[0].space
        if not space.anonymous or space.players == 1:
            yield from alone
            continue
        size = stack_size(space)
        for k in range(0, types, size):
            last_resorts = [solver.solve for solver in alone[k : k + size]]
            yield StackedSolver(game, kinds[k : k + size], last_resorts)


def guess_at(game: ModelPrimitives, ccp: Floats, least: float = 1e-12) -> Floats:
    """Unknowns that give these probabilities, with exact zeros raised a little."""
    guess = game.shocks.value_differences(np.maximum(ccp, least))
    guess[..., 0] = np.nan
    return guess
