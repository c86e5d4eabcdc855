"""The equilibrium conditions P = Ψ(θ, P), as a square system in differences of values.

The unknowns form one flat *point*: for each player and state, the value of every action but 0,
less that of action 0. Unlike probabilities, they cannot leave their range.
"""

from functools import cached_property

import numpy as np

from pygames.choice.model import Game
from pygames.choice.response import Response
from pygames.choice.shocks import SHOCKS
from pygames.core import fixed_point, linear
from pygames.core.arrays import Floats


def flatten(values: Floats) -> Floats:
    """From ``[player, state, action, ...]`` to ``[unknown, ...]``."""
    return (values[:, :, 1:] - values[:, :, :1]).reshape(-1, *values.shape[3:])


def unflatten(game: Game, point: Floats) -> Floats:
    """From ``[unknown, ...]`` to ``[player, state, action, ...]``, with zeros for action 0."""
    values = np.zeros((game.players, game._space.size, game.actions, *point.shape[1:]))
    values[:, :, 1:] = point.reshape(values[:, :, 1:].shape)
    return values


def point_at(game: Game, ccp: Floats) -> Floats:
    """The point that gives these probabilities, with exact zeros raised a little."""
    return flatten(SHOCKS[game.shocks].value_differences(np.maximum(ccp, 1e-12)))


class Conditions:
    """The conditions and their derivatives, at parameters θ and a point."""

    def __init__(self, game: Game, theta: Floats, point: Floats) -> None:
        self.game, self.theta, self.point = game, theta, point
        self.values = unflatten(game, point)
        self.ccp = SHOCKS[game.shocks].probabilities(self.values)
        self.response = Response(game, theta, self.ccp)
        self.image = flatten(self.response.choice_values)

    @cached_property
    def scores(self) -> Floats:
        """``[player, state, a, b]``: the derivative of log P(a) with respect to b's value."""
        return SHOCKS[self.game.shocks].scores(self.values)

    @cached_property
    def regressors(self) -> Floats:
        """``[unknown, parameter]``: the derivative of the image with respect to θ."""
        return flatten(self.response.beliefs.regressors()[0])

    def ccp_change(self, change: Floats) -> Floats:
        """How P moves with ``change[unknown, column]`` in the point."""
        return self.ccp[..., None] * (self.scores @ unflatten(self.game, change))

    def feedback(self, change: Floats) -> Floats:
        """How the image moves with the point. At an equilibrium it has the eigenvalues of Ψ_P."""
        return flatten(self.response.value_change(self.ccp_change(change)))

    def with_feedback(self, direct: Floats) -> Floats:
        """How an equilibrium moves, once firms have answered each other, after a `direct` push."""
        return linear.solve(lambda change: change - self.feedback(change), direct)


def linearized(game: Game, theta: Floats) -> fixed_point.LinearizedMap:
    def at(point: Floats) -> tuple[Floats, linear.LinearMap]:
        conditions = Conditions(game, theta, point)
        return conditions.image, conditions.feedback

    return at


def solve_nearby(game: Game, theta: Floats, guess: Floats) -> Conditions | None:
    """The equilibrium, stable or not, that Newton's method reaches from a point; if it does."""
    found = fixed_point.newton(linearized(game, theta), guess, tol=1e-12, max_iterations=30)
    conditions = Conditions(game, theta, found.point)
    # With a discount factor near 1, rounding can stop the steps short of the finer tolerance.
    return conditions if fixed_point.is_fixed(found.point, conditions.image, 1e-10) else None


def solve_anywhere(game: Game, theta: Floats, guess: Floats) -> Conditions | None:
    """The equilibrium that damped best responses lead to from a point, however far; if any."""
    found = fixed_point.damped_newton(linearized(game, theta), guess, 1e-8, max_iterations=200)
    return solve_nearby(game, theta, found.point) if found.converged else None
