"""Markov perfect equilibria."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.choice.beliefs import Beliefs
from pygames.choice.model import Game, checked_ccp, checked_game
from pygames.choice.response import Response, optimal_value_differences
from pygames.choice.shocks import SHOCKS
from pygames.choice.statistics import long_run_statistics
from pygames.core import checks, fixed_point, markov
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
        return long_run_statistics(self.model._space, self.ccp, self.steady_state)

    def __repr__(self) -> str:
        players, states, _ = self.ccp.shape
        return (
            f"Equilibrium of a {players}-player game with {states:,} states, found in "
            f"{self.iterations} iterations (residual {self.residual:.0e})"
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

    A game may have several. This returns the one reached from ``start``, and says nothing about
    the others.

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
    shocks = SHOCKS[model.shocks]
    guess = np.zeros((model.players, model._space.size, model.actions))
    if start is not None:
        guess = shocks.value_differences(np.maximum(checked_ccp(model, "start", start), 1e-12))

    # The unknowns are value differences: unlike probabilities, they cannot leave their range.
    with blas_threads_for(model._space.size):
        if method == "newton":
            found = fixed_point.newton(partial(_linearized_psi, model, theta), guess, *limits)
        else:
            found = fixed_point.iterate(
                lambda point: MAPS[method](model, theta, shocks.probabilities(point)),
                guess,
                *limits,
            )
        ccp = shocks.probabilities(found.point)
        response = Response(model, theta, ccp)
    residual = float(np.abs(response.ccp - ccp).max())
    if not found.converged:
        advice = (
            "Try another start=, such as the ccp of an equilibrium at nearby parameters"
            if method == "newton"
            else "Plain iteration cycles when firms react strongly: try method='newton'"
        )
        raise ConvergenceError(
            f"No equilibrium after {found.iterations} iterations of method={method!r}: best "
            f"responses still move a probability by {residual:.2g}. {advice}, or raise "
            "max_iterations."
        )
    return Equilibrium(
        model,
        pd.Series(theta, index=model.parameters),
        read_only(ccp),
        read_only(response.values),
        read_only(response.choice_values),
        converged=True,
        residual=residual,
        iterations=found.iterations,
    )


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


def _linearized_psi(game: Game, theta: Floats, point: Floats) -> tuple[Floats, fixed_point.Map]:
    shocks = SHOCKS[game.shocks]
    ccp = shocks.probabilities(point)
    slopes = ccp[..., None] * shocks.scores(point)
    response = Response(game, theta, ccp)

    def derivative(change: Floats) -> Floats:
        moved = response.value_change(slopes @ change[..., None])[..., 0]
        return moved - moved[..., :1]

    return response.value_differences, derivative
