"""Trial parameters, the equilibrium that each type plays for them, and the NPL step from there."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pygames.choice import conditions
from pygames.choice.latent.pseudo import Data, Evaluation, Pseudo, maximize
from pygames.choice.parts import Model
from pygames.choice.shocks import SHOCKS
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError

# The most that a finite difference moves any value. It balances curvature against rounding.
NUDGE = 1e-6
ALIKE = (
    "The data do not tell the types apart: two of them coincide, or one has vanished. Use fewer "
    "types or none, or give another start=."
)


class Trial:
    """Raises ``ConvergenceError`` if a type has no share, or no equilibrium near `guess`."""

    def __init__(self, data: Data, theta: Floats, guess: Floats) -> None:
        if not data.model._allows(theta):
            raise ConvergenceError(ALIKE)
        self.data, self.theta = data, theta
        parts = conditions.split(data.model, guess)
        points = [_solve(part.game, part.loading @ theta, start) for part, start in parts]
        self.point = conditions.merge(data.model, points)
        self.ccp = self._ccp_at(self.point)
        self.fit = Evaluation(Pseudo(data, self.ccp), theta)  # here it is the likelihood

    def moved_to(self, theta: Floats) -> "Trial":
        move = (theta - self.theta)[self.data.free]
        return Trial(self.data, theta, self.point + self.slopes @ move)

    @cached_property
    def best(self) -> Evaluation:
        """The maximum of the pseudo likelihood at these beliefs."""
        return maximize(self.fit)

    @cached_property
    def slopes(self) -> Floats:
        """``[unknown, free parameter]``, by the implicit function theorem."""
        slopes = []
        for part, point in conditions.split(self.data.model, self.point):
            at = conditions.Conditions(part.game, part.loading @ self.theta, point)
            slopes.append(at.with_feedback(at.regressors) @ part.loading[:, self.data.free])
        return conditions.merge(self.data.model, slopes)

    @cached_property
    def scores(self) -> Floats:
        """``[spell, free parameter]``, of the likelihood: beliefs move with θ."""
        scores = self.fit.scores.copy()
        for k, size, near in self._nudged():
            scores[:, k] += (Evaluation(near, self.theta).by_spell - self.fit.by_spell) / size
        return scores

    @cached_property
    def feedback(self) -> Floats:
        """The derivative of the maximum's parameters in the trial ones, through beliefs."""
        changes = np.zeros((self.data.free.sum(),) * 2)
        for k, size, near in self._nudged():
            scores = Evaluation(near, self.best.theta).scores - self.best.scores
            changes[:, k] = scores.sum(axis=0) / size
        return np.asarray(np.linalg.solve(self.best.information, changes), dtype=float)

    def _nudged(self) -> Iterator[tuple[int, float, Pseudo]]:
        """Each free parameter, a small rise in it, and the beliefs and steady states after that.

        Finite differences along the equilibria's tangent need no new solution of the game.
        """
        for k, moves in enumerate(self.slopes.T):
            if moves.any():  # no type's share affects any equilibrium
                size = NUDGE / np.abs(moves).max()
                yield k, size, Pseudo(self.data, self._ccp_at(self.point + size * moves))

    def _ccp_at(self, point: Floats) -> Floats:
        model = self.data.model
        return SHOCKS[model.shocks].probabilities(conditions.unflatten(model, point))


def _solve(game: Model, theta: Floats, guess: Floats) -> Floats:
    """The equilibrium next to the guess, or else the one that damped steps lead to."""
    for damped, max_iterations in [(False, 8), (True, 200)]:
        found = conditions.newton(game, theta, guess, 1e-12, max_iterations, damped)
        if found.converged:
            return found.point
    raise ConvergenceError("No equilibrium was found for one of the types.")
