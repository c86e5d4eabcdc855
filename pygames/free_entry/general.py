"""Solve v_n = β F [π_n + max(0, v_m)] with any finite Markov state, from the most firms down.

Here F is the state's chain, π_n is profit net of fixed costs, and m is the number of firms once
entrants have come. This is Algorithm 1 in the appendix of Abbring, Campbell, Tilly and Yang (2013).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pygames.core import checks, progress
from pygames.core.arrays import Floats, read_only
from pygames.core.errors import ModelError
from pygames.core.markov import MarkovChain
from pygames.free_entry._fast.kernels import survival_probabilities
from pygames.free_entry.transition import joint_steady_state, move_statistics


@dataclass(frozen=True, eq=False, kw_only=True)
class GeneralModel:
    """Free entry with any finite Markov state, and entry costs that may rise with the firms.

    There is no cost shock apart from the state, and there are no parameters: call
    ``solve(model)``.

    Parameters
    ----------
    state
        The market's state. To combine several variables, number their combinations.
    profit
        ``[firms - 1, state]``: each firm's profit, net of fixed costs. It must not rise with the
        number of firms. More firms than there are rows are taken to lose money in every state.
    entry_cost
        ``[firms - 1, state]``: what an entrant pays if it brings the market to that many firms. It
        must be 0 or more, and must not fall with the number of firms. One number or one column
        serves for all states.
    discount
        The discount factor.

    Examples
    --------
    >>> from pygames import MarkovChain, free_entry
    >>> state = MarkovChain([1, 2], [[0.8, 0.2], [0.2, 0.8]])
    >>> profit = [[1, 3], [-2, 1]]  # a duopoly loses money in the first state
    >>> model = free_entry.GeneralModel(state=state, profit=profit, entry_cost=1, discount=0.9)
    >>> free_entry.solve(model).enters.tolist()
    [[True, True], [False, True]]
    """

    state: MarkovChain
    profit: Floats
    entry_cost: Floats
    discount: float

    def __post_init__(self) -> None:
        if not isinstance(self.state, MarkovChain):
            raise ModelError("state must be a pygames.MarkovChain(values, transition).")
        profit, size = checks.finite_array("profit", self.profit), len(self.state.values)
        if profit.ndim != 2 or profit.shape[1] != size or not len(profit):
            raise ModelError(
                f"profit must have a row for each number of firms, and {size} columns, one for "
                f"each state; got shape {profit.shape}."
            )
        cost = checks.finite_array("entry_cost", self.entry_cost)
        if cost.shape not in [(), (len(profit), 1), profit.shape]:
            raise ModelError(
                f"entry_cost must be a number, or have shape {(len(profit), 1)} or {profit.shape}, "
                f"that is [firms - 1, state]; got {cost.shape}."
            )
        cost = cost + np.zeros_like(profit)
        if (cost < 0).any():
            raise ModelError("entry_cost must be 0 or more.")
        self._require_monotone(np.diff(profit, axis=0), profit, "profit rises")
        self._require_monotone(-np.diff(cost, axis=0), cost, "the entry cost falls")
        object.__setattr__(self, "profit", read_only(profit))
        object.__setattr__(self, "entry_cost", read_only(cost))
        object.__setattr__(self, "discount", checks.discount_factor(self.discount))

    def _require_monotone(self, gain: Floats, table: Floats, what: str) -> None:
        if len(bad := np.argwhere(gain > 1e-12 * np.abs(table[1:]))):
            row, column = bad[0]
            raise ModelError(
                f"Monotonicity fails: in state {self.state.values[column]:g}, {what} from "
                f"{table[row, column]:.6g} to {table[row + 1, column]:.6g} as the number of firms "
                f"goes from {row + 1} to {row + 2}. The equilibrium is known to be unique only if "
                "a rival never helps."
            )


@dataclass(frozen=True, eq=False, repr=False)
class GeneralEquilibrium:
    """What :func:`solve` returns for a :class:`GeneralModel`.

    Attributes
    ----------
    model : GeneralModel
    survival_value : numpy.ndarray
        ``[firms - 1, state]``: the value of each of that many survivors.
    enters : numpy.ndarray
        ``[firms - 1, state]``: whether a firm enters if it would be that one in number.
    survival_probability : numpy.ndarray
        ``[firms - 1, state]``: the probability with which each of that many firms stays.
    converged, residual, iterations
        As for :class:`Equilibrium`.

    Examples
    --------
    >>> from pygames import MarkovChain, free_entry
    >>> state = MarkovChain([1, 2], [[0.8, 0.2], [0.2, 0.8]])
    >>> profit = [[1, 3], [-2, 1]]  # a duopoly loses money in the first state
    >>> model = free_entry.GeneralModel(state=state, profit=profit, entry_cost=1, discount=0.9)
    >>> solved = free_entry.solve(model)
    >>> solved.survival_probability.round(2).tolist()  # duopolists mix in the first state
    [[1.0, 1.0], [0.84, 1.0]]
    >>> print(solved.describe()["mean_firms"].round(2))
    1.65
    """

    model: GeneralModel
    survival_value: Floats
    enters: NDArray[np.bool_]
    survival_probability: Floats
    converged: bool
    residual: float
    iterations: int

    @cached_property
    def transition(self) -> Floats:
        """``[state, firms, next firms]``."""
        from scipy.stats import binom

        firms = np.arange(len(self.enters) + 1)
        floats = 8 * self.enters.shape[1] * len(firms) ** 2
        checks.fits_in_memory("The table of moves", floats, "Use fewer states or fewer firms.")
        after_entry = np.maximum(firms, self.enters.sum(axis=0)[:, None])
        stay = np.take_along_axis(self.survival_probability.T, np.maximum(after_entry - 1, 0), 1)
        return read_only(binom.pmf(firms, after_entry[..., None], stay[..., None]))

    @cached_property
    def steady_state(self) -> Floats:
        """Long-run probabilities once firms have moved, by ``[state, firms]``."""
        return joint_steady_state(self.model.state.transition, self.transition)

    def describe(self) -> pd.Series:
        """Exact long-run ``mean_firms``, ``std_firms``, and ``entrants`` and ``exits`` a period."""
        chain = self.model.state.transition
        return pd.Series(move_statistics(chain, self.steady_state, self.transition))

    def __repr__(self) -> str:
        firms, states = self.enters.shape
        return (
            f"Equilibrium of up to {firms} firms in {states} states, residual {self.residual:.0e}"
        )


def solve_general(model: GeneralModel) -> GeneralEquilibrium:
    most, states = model.profit.shape
    floats = 5 * states**2 + 10 * most * states
    checks.fits_in_memory("Solving this model", floats, "Use fewer states.")
    discounted = model.discount * model.state.transition
    values, enters = np.empty_like(model.profit), np.empty(model.profit.shape, dtype=bool)
    # In which states entrants come, and the value of a firm once they have.
    entry, after_entry = np.zeros(len(discounted), dtype=bool), np.zeros(len(discounted))
    residual, iterations = 0.0, 0
    for row in progress.steps(range(most)[::-1], "number of firms"):
        known = discounted @ (model.profit[row] + after_entry)
        value, steps = _stopping_value(discounted, known, ~entry)
        gap = known + discounted @ (~entry * np.maximum(value, 0)) - value
        residual, iterations = max(residual, np.abs(gap).max()), iterations + steps
        # An entrant that is indifferent stays out, even if rounding favours it.
        values[row], enters[row] = value, value - model.entry_cost[row] > _rounding(value)
        enters[row] |= entry
        after_entry, entry = np.where(enters[row] & ~entry, value, after_entry), enters[row]
    gains = np.ascontiguousarray(np.where(np.abs(values) > _rounding(values), values, 0).T)
    counts = progress.steps(range(1, most + 1), "survival game")
    stay = np.array([survival_probabilities(gains, np.full(states, firms)) for firms in counts])
    return GeneralEquilibrium(
        model, read_only(values), read_only(enters), read_only(stay), True, residual, iterations
    )


def _rounding(values: Floats) -> float:
    return 1e-12 * float(np.abs(values).max())


def _stopping_value(discounted: Floats, known: Floats, alone: Any) -> tuple[Floats, int]:
    """Solve v = known + discounted (alone max(v, 0)), by policy iteration.

    Values only rise from one policy to the next, so the states in which firms stay only grow. With
    a discount near 1 they grow by a few at a time. So each step eliminates just the new ones, and
    all the steps together cost about as much as one linear system.
    """
    value, undecided, steps = known, np.flatnonzero(alone), 0
    # [undecided state, state]: the discounted chance that it is the first of those to be reached.
    reach = discounted.T[undecided]
    while (stays := value[undecided] > 0).any():
        new, undecided, steps = undecided[stays], undecided[~stays], steps + 1
        progress.report(f"step {steps}")
        through, reach = reach[stays], reach[~stays]
        sides = np.column_stack([value[new], reach[:, new].T])
        found = np.linalg.solve(np.eye(len(new)) - through[:, new].T, sides)
        value = value + found[:, 0] @ through
        reach += found[:, 1:].T @ through
    return value, steps
