"""Solve for the values (VC, VE) that are a fixed point of `Bellman`, and find the long run."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import splu

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params, read_only
from pygames.core.errors import ConvergenceError, ModelError, warn
from pygames.core.fixed_point import damped_newton
from pygames.core.markov import reachable, recurrent_classes
from pygames.core.speed import one_blas_thread
from pygames.turnover.bellman import Bellman, best_responses
from pygames.turnover.model import Model, primitives
from pygames.turnover.states import FEWER_STATES, StateSpace
from pygames.turnover.transition import Transition, transition_matrix

QUANTITIES = "continuation_value", "entry_value", "exit_probability", "entry_probability"
# The share of entrants that max_firms may turn away without a warning.
TURNED_AWAY = 1e-4


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """What :func:`solve` returns. Arrays are ``[location, state]``, as in ``model.states``.

    Attributes
    ----------
    model : Model
    params : pandas.Series
    continuation_value, entry_value : numpy.ndarray
        :math:`VC` and :math:`VE`, in next period's money. The first is missing in a location that
        has no firm.
    exit_probability, entry_probability : numpy.ndarray
        For one incumbent, and for one potential entrant. The first is 0 where there is no firm.
    converged : bool
        Always true, since :func:`solve` raises an error otherwise.
    residual : float
        The most that one more round would change a value, relative to the largest value.
    iterations : int

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> solved = turnover.solve(model, {"a": 0.3, "sigma": 0.75})
    >>> solved.describe()[["mean_firms", "mean_exits"]].round(2).to_dict()
    {'mean_firms': 4.79, 'mean_exits': 0.02}
    >>> states = solved.to_frame()
    >>> print((states["steady_state"] @ states["firms"]).round(2))
    4.79
    """

    model: Model
    params: pd.Series
    continuation_value: Floats
    entry_value: Floats
    exit_probability: Floats
    entry_probability: Floats
    converged: bool
    residual: float
    iterations: int

    @cached_property
    def transition(self) -> sparse.csr_array:
        """The sparse matrix of moves between states, as an onlooker sees them."""
        game = primitives(self.model)
        onlooker = Transition(game.space, game.known_pool())
        next_firms = onlooker.next_firms(self.exit_probability, self.entry_probability)
        return transition_matrix(game.space, next_firms, np.arange(game.space.size))

    @cached_property
    def recurrent(self) -> np.ndarray:
        """Whether a market that starts empty can reach each state, and then keeps returning."""
        space, moves = primitives(self.model).space, self.transition
        empty = np.flatnonzero(space.long_run) * space.structures
        return read_only((recurrent_classes(moves) >= 0) & reachable(moves, empty))

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run probability of each state, for markets that start empty."""
        space = primitives(self.model).space
        weights = np.zeros(space.size)
        weights[:: space.structures] = space.long_run
        # Each solve runs the chain for about a million periods. Unlike a solve for the stationary
        # vector, this keeps the right share of markets in each of several recurrent classes.
        stop = 1e-6
        factors = splu((sparse.eye_array(space.size) - (1 - stop) * self.transition.T).tocsc())
        for _ in range(100):
            before, weights = weights, stop * factors.solve(weights)
            if np.abs(weights - before).sum() < 1e-9:
                break
        weights = np.maximum(weights, 0) * self.recurrent
        return read_only(weights / weights.sum())

    def to_frame(self) -> pd.DataFrame:
        """The states, with each one's values, probabilities and long-run probability."""
        arrays = {name: getattr(self, name) for name in QUANTITIES}
        columns = primitives(self.model).space.by_location(**arrays)
        return self.model.states.assign(**columns, steady_state=self.steady_state)

    def describe(self) -> pd.Series:
        """Long-run statistics of one market. Entrants and exits are per period."""
        space, weights = primitives(self.model).space, self.steady_state
        total, (entrants, exits) = space.firms.sum(axis=1), expected_flows(self)
        mean = weights @ total
        each = space.by_location(mean_firms=weights @ space.firms) if space.locations > 1 else {}
        statistics = {
            "mean_firms": mean,
            **each,
            "std_firms": np.sqrt(weights @ (total - mean) ** 2),
            "most_firms": total[self.recurrent].max(),
            "mean_entrants": weights @ entrants,
            "mean_exits": weights @ exits,
            "exit_rate": weights @ exits / mean if mean else np.nan,
            "recurrent_states": self.recurrent.sum(),
        }
        return pd.Series(statistics, dtype=float)

    def __repr__(self) -> str:
        return f"Equilibrium of {self.model!r}\n{self.describe().round(4).to_string()}"


@progress.shown("Solving")
def solve(
    model: Model,
    params: Params,
    *,
    start: Equilibrium | None = None,
    tol: float = 1e-10,
    max_iterations: int = 500,
) -> Equilibrium:
    """Find a Markov perfect equilibrium in which the firms of a location behave alike.

    Values give probabilities of exit and entry, which give new values. Plain repetition can
    cycle, so this takes damped steps that lengthen into Newton's. The game may have other
    equilibria than the one found.

    Parameters
    ----------
    model, params
        The game, and a value for each of ``model.parameters``.
    start
        An equilibrium on the same states, whose values start the search. By default it starts as
        if the world ended next period.
    tol, max_iterations
        Stop when no value changes by more than ``tol`` times the largest; or raise
        :class:`~pygames.ConvergenceError`.

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> solved = turnover.solve(model, {"a": 0.3, "sigma": 0.75})
    >>> dearer = turnover.solve(model, {"a": 0.2, "sigma": 0.75}, start=solved)
    >>> print(*(each.describe()["mean_firms"].round(2) for each in (solved, dearer)))
    4.79 3.93
    """
    checks.positive_number("tol", tol)
    checks.whole_number("max_iterations", max_iterations, least=1)
    equilibrium = find_equilibrium(model, params, start, tol, max_iterations)
    warn_if_crowded(equilibrium)
    return equilibrium


def find_equilibrium(
    model: Model,
    given: Params,
    start: Equilibrium | None,
    tol: float = 1e-10,
    max_iterations: int = 500,
) -> Equilibrium:
    """`solve`, without the long run that its warning needs."""
    game = primitives(model)
    pool, params = game.known_pool(), game.checked_params(given)
    _require_memory(game.space, pool)
    bellman = Bellman(game, params)
    values = np.zeros(bellman.shape)
    if start is not None:
        if not isinstance(start, Equilibrium) or start.entry_value.shape != values[0].shape:
            raise ModelError("start must be an Equilibrium of a model with the same states.")
        values = np.nan_to_num([start.continuation_value, start.entry_value])
    with one_blas_thread():
        found = damped_newton(bellman, values.ravel() / bellman.scale, tol, max_iterations)
        gap = np.abs(bellman(found.point)[0] - found.point).max()
    residual = float(gap / (1 + np.abs(found.point).max()))
    if not found.converged:
        raise ConvergenceError(
            f"No equilibrium after {max_iterations:,} iterations: values still move by "
            f"{residual:.1e} of the largest. Raise max_iterations, or pass start= an equilibrium "
            "at nearby parameters."
        )
    stay, enter = values = bellman.values(found.point)
    exits, enters = best_responses(game, params, game.space.columns, values)
    arrays = np.where(bellman.present, stay, np.nan), enter, exits * bellman.present, enters
    stay, enter, exits, enters = map(read_only, arrays)
    named = pd.Series(params, dtype=float)
    return Equilibrium(model, named, stay, enter, exits, enters, True, residual, found.iterations)


def _require_memory(space: StateSpace, pool: Floats) -> None:
    """The peak comes with the firms' beliefs, or later with the long run of the market."""
    most = np.minimum(space.firms[: space.structures] + pool.shape[1] - 1, space.max_firms)
    moves = int(np.prod(most + 1, axis=1).sum()) * space.chain.nnz
    floats = max(6 * space.locations * space.size * space.structures, 10 * moves)
    checks.fits_in_memory(f"Solving a game of {space.size:,} states", floats, FEWER_STATES)


def warn_if_crowded(equilibrium: Equilibrium) -> None:
    weights = equilibrium.steady_state
    willing = primitives(equilibrium.model).mean_pool() * equilibrium.entry_probability.sum(axis=0)
    refused = weights @ (willing - expected_flows(equilibrium)[0])
    if refused > TURNED_AWAY * (weights @ willing) + 1e-12:
        warn(
            f"max_firms turns away {refused / (weights @ willing):.2%} of entrants in the long "
            "run, so it shapes this equilibrium. Raise it."
        )


def expected_flows(equilibrium: Equilibrium) -> tuple[Floats, Floats]:
    """The expected entrants whom max_firms does not turn away, and the exits, in each state."""
    firms = primitives(equilibrium.model).space.firms
    exits, total = (firms.T * equilibrium.exit_probability).sum(axis=0), firms.sum(axis=1)
    return np.maximum(equilibrium.transition @ total - total + exits, 0), exits
