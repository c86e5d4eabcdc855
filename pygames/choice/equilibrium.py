"""Markov perfect equilibria: solve P = Ψ(θ, P).

The solvers work with y = G(θ, y), the same conditions in differences of values: see
`bellman.Conditions`. Newton's method needs only products with the Jacobian G_y. That is written out
if it is small, or if GMRES fails.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from pygames.choice.bellman import (
    Conditions,
    Response,
    flatten,
    merge,
    optimal_value_differences,
    point_at,
    split,
    unflatten,
)
from pygames.choice.model import Model, ModelPrimitives, primitives
from pygames.choice.statistics import next_statistics
from pygames.core import checks, fixed_point, linear, progress
from pygames.core.arrays import Floats, Params, read_only
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.fixed_point import FixedPoint
from pygames.core.speed import blas_threads_for

# Relative to a value, which grows as 1 / (1 - β) while differences between values do not.
ROUNDING = 1e-15


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """What :func:`solve` returns.

    Attributes
    ----------
    model : Game, Markets or Mixture
    params : pandas.Series
    ccp : numpy.ndarray
        Conditional choice probabilities, ``[player, state, action]``. ``model.states`` lists the
        states. Anonymous firms share one row of the player axis.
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

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> equilibrium = choice.solve(game, params)
    >>> equilibrium.ccp_table()[1].loc[2.0].round(2).to_dict()  # by own state and rival's
    {(0, 0): 0.33, (0, 1): 0.25, (1, 0): 0.8, (1, 1): 0.72}
    >>> equilibrium.describe()[["mean_firms", "entrants"]].round(2).to_dict()
    {'mean_firms': 0.73, 'entrants': 0.24}
    >>> equilibrium.stable, round(equilibrium.spectral_radius, 2)
    (True, 0.31)
    """

    model: Model
    params: pd.Series
    ccp: Floats
    values: Floats
    choice_values: Floats
    converged: bool
    residual: float
    iterations: int

    @cached_property
    @progress.shown("Writing out the transitions")
    def transition(self) -> Floats:
        """How the market moves when firms play ``ccp``, as ``[state, next state]``."""
        game = primitives(self.model)
        floats = game.shape[1] ** 2 + sum(kind.sizes.transition for kind in game.kinds)
        advice = "Use steady_state, describe() or simulate, which do without it."
        checks.fits_in_memory("The transition matrix", floats, advice)
        return read_only(block_diag(*(kind.transition(self.ccp).matrix() for kind in game.kinds)))

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run probability of each state; if firms are anonymous, for any one of them."""
        game = primitives(self.model)
        shares = game.shares(self.params.to_numpy(), ())
        return read_only(shares.repeat([k.space.size for k in game.kinds]) * self._steady_by_kind)

    @cached_property
    @progress.shown("Finding the steady state")
    def _steady_by_kind(self) -> Floats:
        game = primitives(self.model)
        floats = max(kind.sizes.steady_state for kind in game.kinds)
        advice = "Use a coarser exogenous grid, or begin from given states with start=."
        game.require_memory("The steady state", floats, advice)
        kinds = progress.steps(game.kinds, "game")
        return np.concatenate([kind.transition(self.ccp).steady_state() for kind in kinds])

    @cached_property
    @progress.shown("Testing stability")
    def spectral_radius(self) -> float:
        """The largest modulus among the eigenvalues of Ψ's Jacobian in P."""
        game = primitives(self.model)
        game.require_memory("The test of stability", game.floats_to_respond(copies=2))
        with blas_threads_for(game.largest):
            kinds = conditions_at(self).each_kind()
            return max(linear.spectral_radius(at.jacobian_times, len(at.point)) for at in kinds)

    @property
    def stable(self) -> bool:
        """Whether iterating on Ψ returns here from nearby, as when the spectral radius is below 1.

        This describes an algorithm. An unstable equilibrium is as much an equilibrium as any.
        """
        return self.spectral_radius < 1

    def ccp_table(self) -> pd.DataFrame:
        """``ccp`` with labels: a row for each state, a column for each firm (from 1) and action.

        If firms are anonymous, the columns are just the actions.
        """
        model = self.model
        firms, actions = range(1, len(self.ccp) + 1), range(model.actions)
        table = pd.DataFrame(
            np.hstack(list(self.ccp)),
            index=pd.MultiIndex.from_frame(model.states),
            columns=pd.MultiIndex.from_product([firms, actions], names=["firm", "action"]),
        )
        return table.droplevel("firm", axis=1) if model.anonymous else table

    def describe(self) -> pd.Series:
        """Exact long-run statistics: those of Table II in Aguirregabiria and Mira (2007).

        A firm is active if its action is not 0. The entries are ``mean_firms`` and ``std_firms``;
        ``persistence``, the slope of the number of firms on its lag; ``entrants`` and ``exits``
        per period; ``excess_turnover``, entrants plus exits less the absolute difference;
        ``entry_exit_correlation``; and ``active_1``, ..., each firm's probability of being active.
        Anonymous firms with more than two actions have ``mean_firms_1``, ... in place of the last:
        the mean number that take each action.
        """
        return next_statistics(primitives(self.model), self.steady_state, self.ccp, self.ccp)

    def __repr__(self) -> str:
        kinds, states = primitives(self.model).kinds, self.ccp.shape[1]
        what = f"{len(kinds):,} games" if kinds[1:] else f"a {kinds[0].space.players}-player game"
        steps = f", found in {self.iterations} iterations" * bool(self.iterations)
        return f"Equilibrium of {what} with {states:,} states{steps} (residual {self.residual:.0e})"


@progress.shown("Solving")
def solve(
    model: Model,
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
        ``tol`` times one plus the largest such difference. It is never taken below rounding error,
        ``1e-15 / (1 - discount)``.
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
    game = primitives(model)
    theta = checks.parameter_vector(params, game.parameters)
    checks.one_of("method", method, ["newton", *MAPS])
    tol = max(checks.positive_number("tol", tol), ROUNDING / (1 - model.discount))
    checks.whole_number("max_iterations", max_iterations, 1)
    game.require_memory("Solving", game.floats_to_solve())
    guess = flatten(np.zeros(game.shape))
    if start is not None:
        guess = point_at(game, game.checked_ccp("start", start))

    def find(game: ModelPrimitives, theta: Floats, guess: Floats) -> FixedPoint:
        def respond(point: Floats) -> Floats:
            ccp = game.shocks.probabilities(unflatten(game, point))
            return flatten(MAPS[method](game, theta, ccp))

        if method == "newton":
            return newton(game, theta, guess, tol, max_iterations, damped=True)
        return fixed_point.iterate(respond, guess, tol, max_iterations)

    with blas_threads_for(game.largest):
        found = solve_each_kind(game, theta, guess, find)
        equilibrium = as_equilibrium(model, Conditions(game, theta, found.point), found.iterations)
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


@progress.shown("Finding best responses")
def best_response(model: Model, params: Params, ccp: ArrayLike, *, method: str = "psi") -> Floats:
    """Every firm's best response to the probabilities ``ccp[player, state, action]``.

    With ``method="lambda"`` a firm optimises today and in every later period. With ``"psi"`` it
    optimises today only, and follows its own ``ccp`` afterwards. The two maps have the same fixed
    points, which are the equilibria.

    Examples
    --------
    Against a rival who tosses a coin, firm 1 is active with these probabilities in the four states.

    >>> import numpy as np
    >>> from pygames import choice
    >>> from pygames.papers import pesendorfer_schmidt_dengler as duopoly
    >>> coin = np.full((2, 4, 2), 0.5)
    >>> reply = choice.best_response(duopoly.game(), duopoly.params(), coin, method="lambda")
    >>> reply[0, :, 1].round(2).tolist()
    [0.47, 0.47, 0.51, 0.51]
    """
    game = primitives(model)
    theta = checks.parameter_vector(params, game.parameters)
    respond = MAPS[checks.one_of("method", method, MAPS)]
    game.require_memory("A best response", game.floats_to_respond())
    with blas_threads_for(game.largest):
        differences = respond(game, theta, game.checked_ccp("ccp", ccp))
    return game.shocks.probabilities(differences)


MAPS = {
    "psi": lambda game, theta, ccp: Response(game, theta, ccp).value_differences,
    "lambda": optimal_value_differences,
}


def solve_each_kind(
    game: ModelPrimitives, theta: Floats, guess: Floats, find: Callable[..., FixedPoint]
) -> FixedPoint:
    """Solving the kinds of market one at a time is quicker and surer than all at once."""
    found = [find(alone, theta, own) for alone, own in split(game, guess)]
    return FixedPoint(
        merge(game, [each.point for each in found]),
        max(each.iterations for each in found),
        all(each.converged for each in found),
    )


def newton(
    game: ModelPrimitives,
    theta: Floats,
    guess: Floats,
    tol: float,
    max_iterations: int,
    damped: bool,
) -> FixedPoint:
    def at(point: Floats) -> tuple[Floats, Conditions]:
        conditions = Conditions(game, theta, point)
        return conditions.image, conditions

    solver = fixed_point.damped_newton if damped else fixed_point.newton
    return solver(at, guess, tol, max_iterations, Conditions.step)


def solve_nearby(game: ModelPrimitives, theta: Floats, guess: Floats) -> Conditions | None:
    """The equilibrium, stable or not, that Newton's method reaches from a point; if it does."""
    steps = partial(newton, tol=1e-12, max_iterations=30, damped=False)
    found = solve_each_kind(game, theta, guess, steps)
    conditions = Conditions(game, theta, found.point)
    # With a discount factor near 1, rounding can stop the steps short of the finer tolerance.
    return conditions if fixed_point.is_fixed(found.point, conditions.image, 1e-10) else None


def solve_anywhere(game: ModelPrimitives, theta: Floats, guess: Floats) -> Conditions | None:
    """The equilibrium that damped best responses lead to from a point, however far; if any."""
    steps = partial(newton, tol=1e-8, max_iterations=200, damped=True)
    found = solve_each_kind(game, theta, guess, steps)
    return solve_nearby(game, theta, found.point) if found.converged else None


def as_equilibrium(model: Model, solved: Conditions, iterations: int = 0) -> Equilibrium:
    return Equilibrium(
        model,
        pd.Series(solved.theta, index=solved.game.parameters),
        read_only(solved.ccp.copy()),
        read_only(solved.response.values),
        read_only(solved.response.choice_values),
        converged=True,
        residual=float(np.abs(solved.response.ccp - solved.ccp).max()),
        iterations=iterations,
    )


def played_in(model: Model, equilibrium: Equilibrium) -> Equilibrium:
    if equilibrium.model is not model:
        raise ModelError("This equilibrium is of another game; pass its .model as the model.")
    return equilibrium


def conditions_at(equilibrium: Equilibrium) -> Conditions:
    point = flatten(equilibrium.choice_values)
    return Conditions(primitives(equilibrium.model), equilibrium.params.to_numpy(), point)


def steady_state_by_kind(equilibrium: Equilibrium) -> Floats:
    """``[state]``: its long-run probability within its own kind of market."""
    return equilibrium._steady_by_kind
