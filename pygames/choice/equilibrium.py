"""Markov perfect equilibria."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.choice.beliefs import Beliefs
from pygames.choice.conditions import Conditions, flatten, linearized, point_at, unflatten
from pygames.choice.model import Game, checked_ccp, checked_game
from pygames.choice.response import Response, optimal_value_differences
from pygames.choice.shocks import SHOCKS
from pygames.choice.statistics import next_statistics
from pygames.core import checks, fixed_point, linear, markov
from pygames.core.arrays import Floats, Params, read_only
from pygames.core.errors import ConvergenceError
from pygames.core.speed import blas_threads_for


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """What :func:`solve` returns.

    Attributes
    ----------
    model : Game
    params : pandas.Series
    ccp : numpy.ndarray
        Conditional choice probabilities, ``[player, state, action]``. ``model.states`` lists the
        states.
    values : numpy.ndarray
        ``[player, state]``: expected discounted profit, shocks included, before today's shocks
        are seen.
    choice_values : numpy.ndarray
        ``[player, state, action]``: the value of each action, without today's shock.
    converged : bool
        Always true, since ``solve`` raises otherwise.
    residual : float
        The largest gap between ``ccp`` and the best response to it.
    iterations : int
        The steps that ``solve`` took; 0 if it was found in another way.
    """

    model: Game
    params: pd.Series
    ccp: Floats
    values: Floats
    choice_values: Floats
    converged: bool
    residual: float
    iterations: int

    @cached_property
    def transition(self) -> Floats:
        """How the market moves when firms play ``ccp``, as ``[state, next state]``."""
        return read_only(Beliefs(self.model, self.ccp.copy()).transition())

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run probability of each state."""
        return read_only(markov.steady_state(self.transition))

    @cached_property
    def spectral_radius(self) -> float:
        """The largest modulus among the eigenvalues of Ψ's Jacobian in P."""
        with blas_threads_for(self.model._space.size):
            conditions = conditions_at(self)
            return linear.spectral_radius(conditions.feedback, len(conditions.point))

    @property
    def stable(self) -> bool:
        """Whether iterating on Ψ returns here from nearby: the spectral radius is below 1.

        This describes an algorithm. An unstable equilibrium is as much an equilibrium as any.
        """
        return self.spectral_radius < 1

    def ccp_table(self) -> pd.DataFrame:
        """``ccp`` with labels: a row for each state, a column for each firm (from 1) and action."""
        model = self.model
        firms, actions = range(1, model.players + 1), range(model.actions)
        return pd.DataFrame(
            np.hstack(list(self.ccp)),
            index=pd.MultiIndex.from_frame(model.states),
            columns=pd.MultiIndex.from_product([firms, actions], names=["firm", "action"]),
        )

    def describe(self) -> pd.Series:
        """Exact long-run statistics: those of Table II in Aguirregabiria and Mira (2007).

        A firm is active if its action is not 0. The entries are ``mean_firms`` and ``std_firms``;
        ``persistence``, the slope of the number of firms on its lag; ``entrants`` and ``exits``
        per period; ``excess_turnover``, entrants plus exits less the absolute difference;
        ``entry_exit_correlation``; and ``active_1``, ..., each firm's probability of being active.
        """
        return next_statistics(self.model._space, self.steady_state, self.ccp, self.ccp)

    def __repr__(self) -> str:
        players, states, _ = self.ccp.shape
        steps = f", found in {self.iterations} iterations" * bool(self.iterations)
        return (
            f"Equilibrium of a {players}-player game with {states:,} states{steps} "
            f"(residual {self.residual:.0e})"
        )


def solve(
    model: Game,
    params: Params,
    *,
    method: str = "newton",
    start: ArrayLike | None = None,
    tol: float = 1e-10,
    max_iterations: int = 1000,
) -> Equilibrium:
    """Find a Markov perfect equilibrium.

    A game may have several. This returns the one reached from ``start``; :func:`equilibria`
    searches for others.

    Parameters
    ----------
    model, params
        The game, and a value for each of ``model.parameters``.
    method
        ``"newton"`` takes damped steps that turn into Newton's near a solution. ``"psi"`` and
        ``"lambda"`` iterate that map (see :func:`best_response`), and may cycle.
    start
        Choice probabilities ``[player, state, action]``. By default all actions are equally likely.
    tol
        Stop when a best response moves no difference between two actions' values by more than
        ``tol`` times one plus the largest such difference.
    max_iterations
        Raise :class:`~pygames.ConvergenceError` after this many steps.

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95)
    >>> params = dict(fixed_cost_1=1, fixed_cost_2=1.5, market_size=1, competition=1, entry_cost=2)
    >>> print(choice.solve(game, params).describe()["mean_firms"].round(2))
    0.91
    """
    theta = checks.parameter_vector(params, checked_game(model).parameters)
    checks.one_of("method", method, ["newton", *MAPS])
    limits = (
        checks.positive_number("tol", tol),
        checks.whole_number("max_iterations", max_iterations, 1),
    )
    guess = np.zeros(model.players * model._space.size * (model.actions - 1))
    if start is not None:
        guess = point_at(model, checked_ccp(model, "start", start))

    def respond(point: Floats) -> Floats:
        ccp = SHOCKS[model.shocks].probabilities(unflatten(model, point))
        return flatten(MAPS[method](model, theta, ccp))

    with blas_threads_for(model._space.size):
        if method == "newton":
            found = fixed_point.damped_newton(linearized(model, theta), guess, *limits)
        else:
            found = fixed_point.iterate(respond, guess, *limits)
        equilibrium = as_equilibrium(Conditions(model, theta, found.point), found.iterations)
    if not found.converged:
        advice = (
            "Try another start=, such as the ccp of an equilibrium at nearby parameters"
            if method == "newton"
            else "Plain iteration cycles when firms react strongly: try method='newton'"
        )
        raise ConvergenceError(
            f"No equilibrium after {found.iterations} iterations of method={method!r}: best "
            f"responses still move a probability by {equilibrium.residual:.2g}. {advice}, or raise "
            "max_iterations."
        )
    return equilibrium


def as_equilibrium(solved: Conditions, iterations: int = 0) -> Equilibrium:
    return Equilibrium(
        solved.game,
        pd.Series(solved.theta, index=solved.game.parameters),
        read_only(solved.ccp.copy()),
        read_only(solved.response.values),
        read_only(solved.response.choice_values),
        converged=True,
        residual=float(np.abs(solved.response.ccp - solved.ccp).max()),
        iterations=iterations,
    )


def conditions_at(equilibrium: Equilibrium) -> Conditions:
    point = flatten(equilibrium.choice_values)
    return Conditions(equilibrium.model, equilibrium.params.to_numpy(), point)


def best_response(model: Game, params: Params, ccp: ArrayLike, *, method: str = "psi") -> Floats:
    """Every firm's best response to the probabilities ``ccp[player, state, action]``.

    With ``method="lambda"`` a firm optimises today and in every later period. With ``"psi"`` it
    optimises today only, and follows its own ``ccp`` afterwards. The two maps have the same fixed
    points, which are the equilibria.
    """
    theta = checks.parameter_vector(params, checked_game(model).parameters)
    respond = MAPS[checks.one_of("method", method, MAPS)]
    with blas_threads_for(model._space.size):
        differences = respond(model, theta, checked_ccp(model, "ccp", ccp))
    return SHOCKS[model.shocks].probabilities(differences)


MAPS = {
    "psi": lambda game, theta, ccp: Response(game, theta, ccp).value_differences,
    "lambda": optimal_value_differences,
}
