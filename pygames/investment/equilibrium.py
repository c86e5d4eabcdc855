"""Find a symmetric Markov perfect equilibrium, and read its policies and its long run."""

from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Params, Seed, read_only
from pygames.core.checkpoints import File, claimed
from pygames.core.errors import ModelError
from pygames.investment import long_run, stochastic, synchronous
from pygames.investment.accuracy import (
    TESTS,
    Accuracy,
    exact_test,
    required_generator,
    simulated_test,
)
from pygames.investment.bellman import Solution, investment_for
from pygames.investment.checkpoints import SolveCheckpoint
from pygames.investment.model import Model, primitives
from pygames.investment.states import ABSENT, falling

OPTIONS = {
    "jacobi": ("tol", "max_iterations", "damping", "start", "threads"),
    "gauss_seidel": ("tol", "max_iterations", "damping", "start"),
    "stochastic": ("tol", "max_iterations", "seed", "optimism", "forgetting", "test"),
}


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
    _solution: Solution

    @property
    def residual(self) -> float:
        """The last sweep's largest change in a chance or a relative value, or the test's gap."""
        return float(self.gaps[-1])

    @property
    def value(self) -> Floats:
        """A firm's value before it sees its scrap value, by ``[structure, firm]``."""
        return self._solution.play.value * (self.states > 0)

    @property
    def continuation(self) -> Floats:
        """The expected next value :math:`w`, by ``[structure, firm, whether it succeeds]``."""
        return self._solution.w * (self.states > 0)[:, :, None]

    @property
    def investment(self) -> Floats:
        """What a firm invests if it stays, by ``[structure, firm]``."""
        return investment_for(self._solution.play.success, self.model.efficacy)

    @property
    def exit_probability(self) -> Floats:
        """The probability that a firm leaves, by ``[structure, firm]``."""
        return (1 - self._solution.play.active) * (self.states > 0)

    @property
    def entry_probability(self) -> Floats:
        """The probability that the potential entrant comes in, by ``[structure]``."""
        return (self._solution.play.active * (self.states == 0)).sum(axis=1)

    @property
    def entry_value(self) -> Floats:
        """The value of entering before its cost, by ``[structure]``. It is 0 in a full market."""
        return (self._solution.play.value * (self.states == 0)).sum(axis=1)

    @cached_property
    def recurrent(self) -> np.ndarray:
        """Which structures recur for ever in a market that starts empty, by ``[structure]``.

        For the stochastic algorithm they are those of its last round, which misses the rarest.
        """
        if self.visits is not None:
            return read_only(self.visits > 0)
        return read_only(long_run.recurrent_class(self._solution.transition.matrix))

    @cached_property
    def boundary(self) -> np.ndarray:
        """The recurrent structures from which an untried action could lead out of the class."""
        return read_only(long_run.boundary(self._solution, self.recurrent))

    @cached_property
    def steady_state(self) -> Floats:
        """The long-run share of each structure, exact or else from ``visits``."""
        if self.visits is not None:
            return read_only(self.visits / self.visits.sum())
        matrix = self._solution.transition.matrix
        return read_only(long_run.steady_state(matrix, self.recurrent))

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
        flows = long_run.flows(self._solution.game, self.states, self.profit, self._solution.play)
        means = long_run.average(flows, self.steady_state)
        firms, entrants = means[["mean_firms", "entrants"]]
        # By Little's law, the stock of firms is their inflow times their mean stay.
        means["mean_lifetime"] = firms / entrants if entrants else np.inf if firms else np.nan
        return means

    def row(self, levels: Sequence[int]) -> int:
        """The row of ``states`` that holds firms at these levels, given in any order."""
        row = int(self._solution.space.rows(checked_structure(self.model, levels))[0])
        if row == ABSENT:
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
            return exact_test(self._solution, self.steady_state)
        return simulated_test(self._solution, self.steady_state, required_generator(seed))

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


@progress.shown("Solving")
def solve(
    model: Model,
    params: Params | None = None,
    *,
    method: str = "jacobi",
    tol: float | None = None,
    max_iterations: int | None = None,
    damping: float | None = None,
    start: Equilibrium | None = None,
    threads: int | None = None,
    seed: Seed | None = None,
    optimism: int | None = None,
    forgetting: float | None = None,
    test: str | None = None,
    checkpoint: File | None = None,
) -> Equilibrium:
    """Find a symmetric Markov perfect equilibrium. There may be others.

    Parameters
    ----------
    model, params
        Parameters that are left out take their values in the base case.
    method
        ``"jacobi"`` and ``"gauss_seidel"`` are the synchronous algorithm of Pakes and McGuire
        (1994). The first updates every structure from the last sweep's values, and the second uses
        new values at once. ``"stochastic"`` is their algorithm of 2001, which learns by playing.
    tol, max_iterations
        For sweeps, the largest ``residual`` (1e-8) and the most sweeps (5,000). For learning,
        0.01 and 2 billion. Learning goes in rounds, and stops after the first in which three
        numbers are all within ``tol``. Two are the gap and bias of :meth:`Equilibrium.test`. The
        third is how far the distribution of the number of firms has moved since the previous round:
        half the sum of the absolute changes in its shares. The first six rounds are short and could
        pass by chance, so they must be within a fifth of ``tol``. None of this bounds the error in
        rates of entry and exit: see :meth:`Equilibrium.describe`.
    damping
        The weight that a sweep leaves on the old values and policies. By default it is 0, and
        becomes 0.5 if the sweeps cycle.
    start
        An equilibrium of the same size from which to sweep. By default the first sweep takes
        every firm to leave, as in the last period of a finite game.
    threads
        The most that ``"jacobi"`` may use. By default it is every core, but at most
        ``OMP_NUM_THREADS``, and 1 inside a worker. The result does not depend on it. A game much
        smaller than the base case with six firms is swept on one, since more would not pay.
    seed
        Decides every draw of the stochastic algorithm, which needs one.
    optimism
        At a new structure, a firm first believes that it will earn for ever, with no investment
        and no entry, the profit of standing this many levels higher. The default is 0. Raise it if
        low firms earn so little that nobody would try to climb. In a large game, such beliefs are
        capped by what firms at that higher level have learned at the common structures.
    forgetting
        A structure's draw after :math:`h` visits has the weight :math:`f / (f + h)`. With 1,
        :math:`w` is the mean of all draws. The default, 1.5 / (1 - discount), forgets early ones.
    test
        The test after each round of learning, ``"exact"`` by default or ``"simulated"``.
    checkpoint
        A file, such as ``"ladder.npz"``, that keeps the progress every ten seconds or so. The same
        call then resumes where it stopped, and gives exactly the result of an unbroken run. It may
        change ``threads`` and raise ``max_iterations``. A file from any other run is refused,
        and so is one that another job is using.

    Raises
    ------
    ~pygames.ConvergenceError
        If the sweeps cycle, or the iterations run out.
    ~pygames.ModelError
        At once, if the game is too large for the synchronous algorithm, or the checkpoint is in use
        or from another run.
    ~pygames.DataError
        If the checkpoint is damaged, is from a newer version, or is some other file.

    Examples
    --------
    >>> from pygames import investment
    >>> solved = investment.solve(investment.quality_ladder(max_firms=2))
    >>> print(solved.at([7, 4]).round(2).to_string(index=False))
     profit  value  investment  exit_probability
      23.81 187.37        2.63               0.0
       0.24   8.97        1.29               0.0
    >>> subsidised = investment.solve(solved.model, {"investment_cost": 0.8}, start=solved)
    >>> subsidised.at([7, 4])["investment"].round(2).tolist()
    [2.88, 1.58]
    """
    game = primitives(model, params)
    options: dict[str, Any] = {
        "tol": tol,
        "max_iterations": max_iterations,
        "damping": damping,
        "start": start,
        "threads": threads,
        "seed": seed,
        "optimism": optimism,
        "forgetting": forgetting,
        "test": test,
    }
    given = {name: value for name, value in options.items() if value is not None}
    allowed = OPTIONS[checks.one_of("method", method, OPTIONS)]
    if unused := [name for name in given if name not in allowed]:
        raise ModelError(
            f"method={method!r} has no use for {checks.listed(unused)}. Its options are "
            f"{checks.listed(allowed)}."
        )
    if start is not None:
        given["start"] = _checked_start(start, model).play
    with nullcontext() if checkpoint is None else claimed(checkpoint):
        file = None if checkpoint is None else SolveCheckpoint(checkpoint, game, method)
        if method == "stochastic":
            found, visits, gaps, iterations = stochastic.solve(game, file, **given)
        else:
            found, gaps = synchronous.solve(game, method, file, **given)
            visits, iterations = None, len(gaps)
    return Equilibrium(
        model,
        pd.Series(game.params),
        method,
        # Views, since numba would compile everything again for arrays that are read-only.
        read_only(found.space.states.view()),
        read_only(found.profit.view()),
        visits=None if visits is None else read_only(visits),
        converged=True,
        iterations=iterations,
        gaps=read_only(np.array(gaps)),
        _solution=found,
    )


def solution(equilibrium: Equilibrium) -> Solution:
    """All that the family's other modules know of an equilibrium, beyond what is public."""
    return equilibrium._solution


def _checked_start(start: Any, model: Model) -> Solution:
    if not (
        isinstance(start, Equilibrium)
        and start.visits is None
        and (start.model.max_firms, start.model.levels) == (model.max_firms, model.levels)
    ):
        raise ModelError(
            "start must be an equilibrium from the synchronous algorithm, with the same max_firms "
            "and levels."
        )
    return solution(start)


def checked_structure(model: Model, levels: Any) -> Integers:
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
