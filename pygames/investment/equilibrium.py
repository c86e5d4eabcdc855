"""A symmetric Markov perfect equilibrium, and what it implies."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Seed, read_only
from pygames.core.errors import ModelError
from pygames.investment import index, long_run, statistics
from pygames.investment.accuracy import TESTS, Accuracy, Beliefs, exact_test, simulated_test
from pygames.investment.choices import Play, spending
from pygames.investment.model import Model
from pygames.investment.states import falling


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """What :func:`solve` returns. An axis called ``structure`` runs over the rows of ``states``.

    Attributes
    ----------
    model : ~pygames.investment.Model
    params : pandas.Series
    method : str
    states : numpy.ndarray
        ``[structure, firm]``: levels in falling order, with 0 for no firm. The stochastic
        algorithm holds only the structures that it visited.
    profit : numpy.ndarray
        ``[structure, firm]``. Like the other arrays of this shape, it is 0 where there is no firm.
    visits : numpy.ndarray or None
        ``[structure]``: the stochastic algorithm's visits in its last round. Do not trust what it
        learned at a structure with few.
    converged : bool
        Always true, since ``solve`` raises otherwise.
    iterations : int
        Sweeps; or, for the stochastic algorithm, periods played in all its markets.
    gaps : numpy.ndarray
        The ``residual`` after each sweep, or after each round of learning.

    Examples
    --------
    >>> from pygames import investment
    >>> solved = investment.solve(investment.quality_ladder(max_firms=2))
    >>> solved.value[solved.row([4, 7])].round(1).tolist()  # from the highest level down
    [187.4, 9.0]
    >>> solved.at([7, 1])["exit_probability"].round(2).tolist()
    [0.0, 0.42]
    >>> solved.firm_distribution.round(3).tolist()
    [0.0, 0.003, 0.997]
    >>> solved.describe()[["mean_firms", "investment"]].round(2).to_dict()
    {'mean_firms': 2.0, 'investment': 1.9}
    """

    model: Model
    params: pd.Series
    method: str
    states: Integers
    profit: Floats
    visits: Integers | None
    converged: bool
    iterations: int
    gaps: Floats
    _w: Floats
    _play: Play
    _optimism: int = 0

    @property
    def residual(self) -> float:
        """The last sweep's largest change in a chance or a relative value, or the test's gap."""
        return float(self.gaps[-1])

    @property
    def value(self) -> Floats:
        """A firm's value before it sees its scrap value, by ``[structure, firm]``."""
        return self._play.value * (self.states > 0)

    @property
    def continuation(self) -> Floats:
        """The expected next value :math:`w`, by ``[structure, firm, whether it succeeds]``."""
        return self._w * (self.states > 0)[:, :, None]

    @property
    def investment(self) -> Floats:
        """What a firm invests if it stays, by ``[structure, firm]``."""
        return spending(self._play.success, self.model.efficacy)

    @property
    def exit_probability(self) -> Floats:
        """The probability that a firm leaves, by ``[structure, firm]``."""
        return (1 - self._play.active) * (self.states > 0)

    @property
    def entry_probability(self) -> Floats:
        """The probability that the potential entrant comes in, by ``[structure]``."""
        return (self._play.active * (self.states == 0)).sum(axis=1)

    @property
    def entry_value(self) -> Floats:
        """The value of entering before its cost, by ``[structure]``. It is 0 in a full market."""
        return (self._play.value * (self.states == 0)).sum(axis=1)

    @cached_property
    def recurrent(self) -> np.ndarray:
        """Which structures recur for ever in a market that starts empty, by ``[structure]``.

        For the stochastic algorithm they are those of its last round, which misses the rarest.
        """
        if self.visits is not None:
            return read_only(self.visits > 0)
        return read_only(long_run.recurrent_class(self._transition))

    @cached_property
    def boundary(self) -> np.ndarray:
        """The recurrent structures from which an untried action could lead out of the class."""
        return read_only(long_run.boundary(self._beliefs, self.recurrent))

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run share of each structure, exact or else from ``visits``."""
        if self.visits is not None:
            return read_only(self.visits / self.visits.sum())
        return read_only(long_run.steady_state(self._transition, self.recurrent))

    @property
    def firm_distribution(self) -> pd.Series:
        """The long-run probability of each number of firms."""
        firms, most = (self.states > 0).sum(axis=1), self.model.max_firms
        shares = np.bincount(firms, self.steady_state, minlength=most + 1)
        return pd.Series(shares, index=pd.RangeIndex(most + 1, name="firms"), name="probability")

    @progress.shown("Describing")
    def describe(self) -> pd.Series:
        """Long-run means for one market and period.

        They are ``mean_firms`` and ``std_firms``; ``entrants``, ``exits``, ``investment`` and
        ``profit``; ``producer_surplus``, which adds scrap values to profit and takes off the costs
        of investment and entry; and ``mean_lifetime``, an entrant's periods in the market. A
        :class:`Bertrand` or :class:`Cournot` game adds ``consumer_surplus``, ``total_surplus``, the
        ``largest_share`` and ``herfindahl`` index of units sold, and their mean ``markup``, which
        is (price - cost) / cost.

        If the equilibrium was learned, ``entrants``, ``exits`` and ``mean_lifetime`` are the least
        accurate, and entrants need not equal exits. In runs of the base case at the default ``tol``
        they were off by up to 10% with three to six firms, and up to 20% with two, where they are
        rarest. ``mean_firms`` was within 1%.
        """
        means = statistics.average(self._flows, self.steady_state)
        firms, entrants = means[["mean_firms", "entrants"]]
        # By Little's law, the stock of firms is their inflow times their mean stay.
        means["mean_lifetime"] = firms / entrants if entrants else np.inf if firms else np.nan
        return means

    def row(self, levels: Sequence[int]) -> int:
        """The row of ``states`` that holds firms at these levels, given in any order."""
        row = int(self._rows(structure(self.model, levels))[0])
        if row == index.ABSENT:
            raise ModelError(
                f"The stochastic algorithm never visited levels {list(levels)}, and knows no "
                "policy there. The structures that it knows are in .states."
            )
        return row

    def at(self, levels: Sequence[int]) -> pd.DataFrame:
        """Each firm's profit, value and policies at one structure, from the highest level down."""
        row, names = self.row(levels), ["profit", "value", "investment", "exit_probability"]
        columns = {name: getattr(self, name)[row, : len(levels)] for name in names}
        return pd.DataFrame(columns, index=pd.Index(self.states[row, : len(levels)], name="level"))

    @progress.shown("Testing")
    def test(self, method: str = "exact", *, seed: Seed | None = None) -> Accuracy:
        """Compare :math:`w` on the recurrent class with the expectation that the policies imply.

        ``"exact"`` sums over every move. ``"simulated"`` needs a ``seed``, and draws 200 moves from
        each of 8,192 sampled structures, at a cost that is only linear in the number of firms.
        """
        if checks.one_of("method", method, TESTS) == "exact":
            return exact_test(self._beliefs, self.steady_state)
        return simulated_test(self._beliefs, self.steady_state, required_generator(seed))

    @cached_property
    def _beliefs(self) -> Beliefs:
        table, rules = index.build(self.states, self.model.levels), self.model._rules(self.params)
        return Beliefs(self.states, self._w, self._play, table, rules)

    @cached_property
    def _transition(self) -> Any:
        return long_run.transition_matrix(self._beliefs)

    @cached_property
    def _flows(self) -> pd.DataFrame:
        rules = self.model._rules(self.params)
        return statistics.by_structure(self.model, rules, self.states, self.profit, self._play)

    def _rows(self, states: Integers) -> Integers:
        return index.rows_of(self._beliefs.table, states, self.model.levels)

    def __repr__(self) -> str:
        size = f"up to {self.model.max_firms} firms on {self.model.levels} levels"
        if self.visits is None:
            found = f"{len(self.states):,} structures, after {self.iterations:,} sweeps"
        else:
            total = checks.large_number(self.model.structures)
            found = (
                f"{len(self.states):,} of {total} structures, after {self.iterations:,} iterations"
            )
        return f"Equilibrium of {size}: {found}, residual {self.residual:.1e}"


def structure(model: Model, levels: Any) -> Integers:
    """A list of firms' levels, as one row of states."""
    given = checks.finite_array("levels", levels)
    if (
        given.ndim != 1
        or len(given) > model.max_firms
        or not np.isin(given, range(1, model.levels + 1)).all()
    ):
        raise ModelError(
            f"A structure is a list of up to {model.max_firms} levels, each a whole number from 1 "
            f"to {model.levels}, and [] is the empty market; got {levels!r}."
        )
    return falling(np.pad(given.astype(np.int64), (0, model.max_firms - len(given)))[None])


def required_generator(seed: Seed | None) -> np.random.Generator:
    if seed is None:
        raise ModelError("This draws random numbers, so give it a seed, such as seed=0.")
    return checks.generator(seed)
