"""Finite Markov chains: Tauchen's method, recurrent classes, and the steady state π = π F."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, read_only
from pygames.core.errors import ModelError
from pygames.core.speed import kernel


@dataclass(frozen=True, eq=False, init=False)
class MarkovChain:
    """An exogenous variable that moves among finitely many values.

    Parameters
    ----------
    values
        The distinct numbers that the variable can take.
    transition
        ``transition[i, j]`` is the probability of ``values[j]`` next period, given ``values[i]``
        today. Each row sums to one. A DataFrame labelled with the values is read by its labels.

    Examples
    --------
    >>> import pygames as pg
    >>> size = pg.MarkovChain([1, 2], [[0.9, 0.1], [0.3, 0.7]])
    >>> size.steady_state
    array([0.75, 0.25])
    """

    values: Floats
    transition: Floats

    def __init__(self, values: ArrayLike, transition: ArrayLike) -> None:
        grid = checks.finite_array("values", values)
        if grid.ndim != 1 or grid.size == 0 or np.unique(grid).size < grid.size:
            raise ModelError(f"values must be a flat list of distinct numbers; got {values!r}.")
        if isinstance(transition, pd.DataFrame) and all(
            not isinstance(labels, pd.RangeIndex) and set(labels) == set(grid)
            for labels in transition.axes
        ):
            transition = transition.loc[grid, grid]
        matrix = checks.probability_rows(
            "transition", transition, (grid.size, grid.size), "value today, value next period"
        )
        object.__setattr__(self, "values", read_only(grid))
        object.__setattr__(self, "transition", read_only(matrix))

    @classmethod
    def tauchen(
        cls,
        points: int,
        *,
        persistence: float,
        volatility: float,
        mean: float = 0.0,
        width: float = 3.0,
    ) -> "MarkovChain":
        r"""Approximate an AR(1) process by Tauchen's method.

        The process is :math:`S' - \bar S = \rho (S - \bar S) + \sigma u` with :math:`u` standard
        normal. Each grid point takes the probability of the values nearest to it. A very
        persistent process needs many points: with a grid step of several :math:`\sigma`, the chain
        almost never moves.

        Parameters
        ----------
        points
            Number of equally spaced grid points.
        persistence, volatility, mean
            :math:`\rho`, :math:`\sigma` and the long-run mean :math:`\bar S`.
        width
            The grid reaches this many long-run standard deviations either side of the mean.

        Examples
        --------
        >>> import pygames as pg
        >>> pg.MarkovChain.tauchen(3, persistence=0.6, volatility=0.8, mean=5, width=2).values
        array([3., 5., 7.])
        """
        from scipy.special import ndtr

        points = checks.whole_number("points", points, least=2)
        checks.fits_in_memory(f"A chain of {points:,} points", 6 * points**2, "Use fewer points.")
        if not abs(checks.finite_number("persistence", persistence)) < 1:
            raise ModelError(f"persistence must lie strictly between -1 and 1; got {persistence}.")
        spread = checks.positive_number("volatility", volatility) / np.sqrt(1 - persistence**2)
        grid = checks.positive_number("width", width) * spread * np.linspace(-1, 1, points)
        edges = np.concatenate([[-np.inf], (grid[:-1] + grid[1:]) / 2, [np.inf]])
        shock = (edges - persistence * grid[:, None]) / volatility
        # Each cell is measured from its own tail, so that tiny probabilities stay above zero.
        mass = np.where(shock[:, :-1] > 0, -np.diff(ndtr(-shock)), np.diff(ndtr(shock)))
        return cls(checks.finite_number("mean", mean) + grid, mass)

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run probability of each value."""
        return read_only(steady_state(self.transition))


def sampler(distributions: Floats) -> Callable[[Integers, np.random.Generator], Integers]:
    """Draws an outcome from each given row of ``distributions[..., outcome]``, read as a matrix."""
    cumulative = distributions.reshape(-1, distributions.shape[-1]).cumsum(axis=1)
    cumulative /= cumulative[:, -1:]  # exactly 1 at the end, so every draw lands somewhere

    def draw(rows: Integers, rng: np.random.Generator) -> Integers:
        return _first_above(cumulative, rows.ravel(), rng.random(rows.size)).reshape(rows.shape)

    return draw


@kernel
def _first_above(cumulative: Floats, rows: Integers, uniforms: Floats) -> Integers:
    outcomes = np.empty(len(rows), dtype=np.int64)
    for draw in range(len(rows)):
        outcomes[draw] = np.searchsorted(cumulative[rows[draw]], uniforms[draw], side="right")
    return outcomes


def recurrent_classes(transition: Any) -> Integers:
    """Number the sets of states that reach one another, and from which no move leads out.

    The matrix is dense or sparse. A state that is in no such class is transient, and gets -1.
    """
    from scipy.sparse.csgraph import connected_components

    moves = _graph(transition)
    _, component = connected_components(moves, connection="strong")
    origin = np.repeat(component, np.diff(moves.indptr))
    closed = ~np.isin(component, origin[origin != component[moves.indices]])
    numbers = np.full(len(component), -1)
    numbers[closed] = np.unique(component[closed], return_inverse=True)[1]
    return numbers


def reachable(transition: Any, sources: ArrayLike) -> np.ndarray:
    """Whether each state is one of the `sources`, or can follow one."""
    from scipy.sparse.csgraph import dijkstra

    return np.isfinite(dijkstra(_graph(transition), indices=sources, min_only=True))


def _graph(transition: Any) -> Any:
    """SciPy's searches take a stored zero for a move, and assume that no entry is stored twice."""
    from scipy.sparse import csr_array

    moves = csr_array(transition, dtype=float, copy=True)
    moves.sum_duplicates()
    moves.eliminate_zeros()
    return moves


def steady_state(transition: Floats) -> Floats:
    """The distribution that a transition matrix leaves unchanged, if there is only one."""
    classes = recurrent_classes(transition)
    if (count := classes.max() + 1) > 1:
        raise ModelError(
            f"There is no single steady state: the states fall into {count} groups that "
            "never reach one another, as when a variable never changes. Work with one group at "
            "a time, or simulate from given states with start=."
        )
    recurrent = classes == 0
    distribution = np.zeros(len(transition))
    distribution[recurrent] = eliminate_states(transition[np.ix_(recurrent, recurrent)])
    return distribution / distribution.sum()


@kernel
def eliminate_states(matrix: Floats) -> Floats:
    """Stationary weights of an irreducible chain; overwrites `matrix`.

    Removing one state at a time needs no subtraction, so it stays accurate where a linear solve
    does not: in chains that almost never leave some of their states.
    """
    size = len(matrix)
    for last in range(size - 1, 0, -1):
        leaving = 0.0
        for column in range(last):
            leaving += matrix[last, column]
        for row in range(last):
            matrix[row, last] /= leaving
            through_last = matrix[row, last]
            for column in range(last):
                matrix[row, column] += through_last * matrix[last, column]
    weights = np.zeros(size)
    weights[0] = 1.0
    for state in range(1, size):
        for earlier in range(state):
            weights[state] += weights[earlier] * matrix[earlier, state]
        total = 1.0 + weights[state]  # rescaled at each step, or rare first states would overflow
        for earlier in range(state + 1):
            weights[earlier] /= total
    return weights
