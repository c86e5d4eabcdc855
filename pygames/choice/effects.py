"""What a counterfactual changes, period by period and in the long run, and how surely."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pygames.choice.bellman import Beliefs, flatten
from pygames.choice.equilibrium import Equilibrium, as_equilibrium, solve_nearby
from pygames.choice.model import primitives
from pygames.choice.simulation import starting_states
from pygames.choice.statistics import first_statistics, next_statistics
from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.estimate import Estimate, as_series, critical_value, delta_slopes
from pygames.core.speed import blas_threads_for
from pygames.core.table import ShownAsSummary, Table, number

FLOATS_A_PERIOD = 500  # a Series of statistics, and its rows in the tables


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual(ShownAsSummary):
    """What :func:`counterfactual` returns.

    Standard errors are by the delta method, with both equilibria followed as the estimates move.
    They leave out doubt about which equilibrium is played, and are unreliable close to a fold.

    Attributes
    ----------
    before, after : ~pygames.choice.Equilibrium
    fold : float or None
        If the path between them folded, the share of the change at which it did.
    others : list of ~pygames.choice.Equilibrium
        Other equilibria found after the change. There may be more.
    notes : tuple of str

    Examples
    --------
    >>> from pygames import MarkovChain, choice
    >>> size = MarkovChain([1, 2], [[0.9, 0.1], [0.1, 0.9]])
    >>> game = choice.entry_game(players=2, market_size=size, discount=0.95, anonymous=True)
    >>> params = dict(fixed_cost=1.5, market_size=1, competition=1, entry_cost=2)
    >>> result = choice.counterfactual(game, params, {"fixed_cost": 1}, starts=0)
    >>> result.transition_path(3).loc["mean_firms", "change"].round(2).tolist()
    [0.24, 0.33, 0.36]
    >>> print(result.long_run().loc["mean_firms", "change"].round(2))
    0.38
    """

    before: Equilibrium
    after: Equilibrium
    fold: float | None
    others: list[Equilibrium]
    notes: tuple[str, ...]
    _fit: Estimate | None
    _new_slopes: Floats  # of the parameters after the change, in the estimates
    _pairs: dict[bytes, tuple[Equilibrium, Equilibrium]] = field(default_factory=dict)

    @progress.shown("Comparing the long runs")
    def long_run(self, level: float = 0.95) -> pd.DataFrame:
        """The statistics of :meth:`Equilibrium.describe`: ``before``, ``after`` and ``change``.

        From an estimate, also the change's ``std_error`` and its interval, ``lower`` to ``upper``.
        """
        return self._compare(lambda _, played: played.describe(), level).rename_axis("statistic")

    @progress.shown("Tracing the transition")
    def transition_path(
        self, periods: int, *, start: pd.DataFrame | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The columns of :meth:`long_run`, with a row for each statistic and period.

        The change takes effect in period 1, and ``before`` is what would have happened without it.
        These are exact expectations, not simulations. Select with ``.loc["mean_firms"]``.

        Parameters
        ----------
        periods
            How many to compute.
        start
            The markets' states in period 1, a row for each, as for :func:`simulate`.
            By default they have the old steady state's distribution. With ``own_transition`` a
            state does not show past activity, so period 1 then has no figures for turnover.
        level
            Of the confidence intervals.
        """
        periods = checks.whole_number("periods", periods, least=1)
        advice = "Ask for fewer periods; long_run() gives the limit."
        checks.fits_in_memory(f"A path of {periods:,} periods", FLOATS_A_PERIOD * periods, advice)
        table = self._compare(lambda old, played: _by_period(old, played, start, periods), level)
        return table.rename_axis(["statistic", "period"])

    @progress.shown("Applying the delta method")
    def delta(self, function: Callable[[Equilibrium, Equilibrium], Any]) -> Estimate:
        """Estimate any smooth ``function(before, after)``: a number, a list or a dict of them.

        The standard errors are missing if the baseline was not an estimate, or the path folded.
        """
        checks.function(function)
        if self._fit is None or self.fold is not None:
            values = as_series(function(self.before, self.after))
            unknown = np.full((len(values),) * 2, np.nan)
            return Estimate(values, unknown, method="counterfactual", notes=self.notes)
        result = self._fit.delta(lambda params: function(*self._pair(params)))
        result.notes += self.notes
        return result

    def summary(self, digits: int = 3) -> Table:
        """The long-run changes, with the notes."""
        try:
            numbers, notes = self.long_run(), self.notes
        except ModelError as error:
            numbers = pd.DataFrame(columns=["before", "after", "change"])
            notes = (*self.notes, f"{error} Use .transition_path(periods, start=...).")
        headings = {"std_error": "std. error", "lower": "95% from", "upper": "to"}
        cells = numbers.map(number, digits=digits).rename(columns=headings)
        return Table("Counterfactual, in the long run", numbers, cells, notes)

    def _compare(
        self, outcome: Callable[[Equilibrium, Equilibrium], pd.Series], level: float
    ) -> pd.DataFrame:
        """`outcome` takes the old equilibrium, and the one that is played from now on."""
        width = critical_value(level)
        before, after = outcome(self.before, self.before), outcome(self.before, self.after)
        table = pd.DataFrame({"before": before, "after": after, "change": after - before})
        if self._fit is None:
            return table

        def change(params: pd.Series) -> pd.Series:
            old, new = self._pair(params)
            return outcome(old, new) - outcome(old, old)

        table["std_error"] = np.nan
        if self.fold is None:
            slopes = delta_slopes(self._fit, change, len(table))
            variances = (slopes @ self._fit.cov.to_numpy() * slopes).sum(axis=1)
            table["std_error"] = np.sqrt(np.maximum(variances, 0))
        margin = width * table["std_error"]
        return table.assign(lower=table["change"] - margin, upper=table["change"] + margin)

    def _pair(self, params: pd.Series) -> tuple[Equilibrium, Equilibrium]:
        """Both equilibria, at parameters very near the estimates."""
        theta = checks.parameter_vector(params, self.before.model.parameters)
        if theta.tobytes() not in self._pairs:
            move = (params - self.before.params)[params.index].to_numpy()
            new_theta = self.after.params.to_numpy() + self._new_slopes @ move
            pair = _moved(self.before, theta), _moved(self.after, new_theta)
            self._pairs[theta.tobytes()] = pair
        return self._pairs[theta.tobytes()]


def _moved(equilibrium: Equilibrium, theta: Floats) -> Equilibrium:
    game = primitives(equilibrium.model)
    with blas_threads_for(game.largest):
        moved = solve_nearby(game, theta, flatten(equilibrium.choice_values))
    if moved is None:
        raise ConvergenceError(
            "An equilibrium vanishes within a thousandth of a standard error of the estimates, so "
            "the delta method does not apply. Pass the equilibrium itself as the baseline."
        )
    return as_equilibrium(equilibrium.model, moved)


def _by_period(
    old: Equilibrium, played: Equilibrium, start: pd.DataFrame | None, periods: int
) -> pd.Series:
    game = primitives(played.model)
    beliefs = Beliefs(game, played.ccp)
    if start is None:
        shares = old.steady_state
        rows = [next_statistics(primitives(old.model), shares, old.ccp, played.ccp)]
    else:
        case, chances = starting_states(old, start)
        shares = np.bincount(case) / len(case) @ chances
        rows = [first_statistics(game, shares, played.ccp)]
    for _ in progress.steps(range(periods - 1), "period"):
        rows.append(next_statistics(game, shares, played.ccp, played.ccp))
        shares = beliefs.advance(shares)
    return pd.DataFrame(rows, index=range(1, periods + 1)).unstack()
