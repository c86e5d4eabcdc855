"""Change costs or profits, solve the game again, and count what the change costs and buys."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params
from pygames.core.errors import ModelError
from pygames.core.estimate import Estimate
from pygames.turnover.bellman import EntryChoice, rank_gap
from pygames.turnover.equilibrium import (
    QUANTITIES,
    Equilibrium,
    expected_flows,
    find_equilibrium,
    solve,
    warn_if_crowded,
)
from pygames.turnover.model import Model, primitives


@dataclass(frozen=True, eq=False, repr=False)
class Counterfactual:
    """What :func:`counterfactual` returns.

    Attributes
    ----------
    before, after : ~pygames.turnover.Equilibrium

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> policy = turnover.counterfactual(model, {"a": 0.3, "sigma": 0.75}, {"a": 0.33})
    >>> policy.summary(periods=10).loc[["firms", "subsidy"], "change"].round(2).to_dict()
    {'firms': 0.14, 'subsidy': 0.09}
    >>> print(policy.percent_changes()["continuation_value"].mean().round(1))
    -1.7
    """

    before: Equilibrium
    after: Equilibrium

    def percent_changes(self) -> pd.DataFrame:
        """The states, with the percentage change in each value and probability."""
        changes = {}
        for name in QUANTITIES:
            old, new = getattr(self.before, name), getattr(self.after, name)
            changes[name] = 100 * (new - old) / np.where(old == 0, np.nan, np.abs(old))
        model = self.before.model
        return model.states.assign(**primitives(model).space.by_location(**changes))

    @progress.shown("Forecasting")
    def summary(self, start: pd.DataFrame | None = None, periods: int = 1) -> pd.DataFrame:
        """Exact means per market, without the change and with it, over the next ``periods``.

        ``firms`` is the count at the end. ``entrants``, ``exits`` and ``subsidy`` are totals; only
        the subsidy is discounted. It is what a government would pay to bring the change about: to
        each firm that acts, the gap between its cost and the cost of the same rank before.
        ``cost_per_firm`` divides it by the change in ``firms``.

        ``start`` holds the markets' first states, such as the rows of a panel. By default they are
        in the old steady state.
        """
        space = primitives(self.before.model).space
        checks.whole_number("periods", periods, least=1)
        first = self.before.steady_state
        if start is not None:
            first = np.bincount(space.read(start), minlength=space.size) / len(start)
        columns = {}
        for name, solved in {"before": self.before, "after": self.after}.items():
            weights, totals, flows = first, np.zeros(3), expected_flows(solved)
            for period in progress.steps(range(periods), "period"):
                paid = self._subsidy * solved.model.discount**period * (name == "after")
                totals += np.array([*flows, paid]) @ weights
                weights = solved.transition.T @ weights
            columns[name] = [weights @ space.firms.sum(axis=1), *totals]
        table = pd.DataFrame(columns, ["firms", "entrants", "exits", "subsidy"])
        table["change"] = change = table["after"] - table["before"]
        gained = change["firms"] if abs(change["firms"]) > 1e-9 else np.nan
        table.loc["cost_per_firm", "change"] = change["subsidy"] / gained
        return table

    def __repr__(self) -> str:
        long_run = pd.DataFrame({"before": self.before.describe(), "after": self.after.describe()})
        return f"Steady states before and after the change\n{long_run.round(4).to_string()}"

    @cached_property
    def _subsidy(self) -> Floats:
        """The expected payment in each state, in that period's money."""
        after, game = self.after, primitives(self.after.model)
        space, old, new = game.space, dict(self.before.params), dict(after.params)
        dearer, cheaper = (EntryChoice.at(game, params, space.columns) for params in (old, new))
        paid = game.mean_pool() * cheaper.saving(dearer, game.discount * after.entry_value)
        per_firm = game.profit.at(new) - game.profit.at(old)
        for k, cost in enumerate(game.exit_costs):
            was, now = cost.at(old, space.columns), cost.at(new, space.columns)
            cutoff = np.nan_to_num(after.continuation_value[k, :, None])
            # Stayers pay less of a fixed cost, and leavers receive more of a scrap value.
            stayers = not game.has_scrap_value
            draws, weights = now.nodes(-np.inf, cutoff) if stayers else now.nodes(cutoff, np.inf)
            gap = (rank_gap(was, now)(draws) * weights).sum(axis=1)
            per_firm[k] += game.discount * (gap if stayers else -gap)
        return paid + (space.firms.T * per_firm).sum(axis=0)


@progress.shown("Solving")
def counterfactual(
    model: Model,
    baseline: Estimate | Equilibrium | Params,
    change: Params | Callable[[pd.Series], Params],
    *,
    steps: int = 4,
) -> Counterfactual:
    """Change parameters unexpectedly and for ever, and solve the game again.

    The data reveal the equilibrium that was played, not the one that would be. This starts from the
    one that :func:`solve` finds, makes the change in small steps, and starts each from the last.

    Parameters
    ----------
    model
        The game. It needs a rule for the number of potential entrants.
    baseline
        An :class:`~pygames.Estimate`, parameters, or an :class:`Equilibrium` of the model.
    change
        New values for some parameters, or a function from the old values to those.
    steps
        How many steps to make the change in.

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> baseline = {"a": 0.3, "sigma": 0.75}
    >>> policy = turnover.counterfactual(model, baseline, lambda old: {"a": 1.1 * old["a"]})
    >>> print(*(each.describe()["mean_firms"].round(2) for each in (policy.before, policy.after)))
    4.79 5.04
    """
    game = primitives(model)
    checks.whole_number("steps", steps, least=1)
    if isinstance(baseline, Estimate):
        if not baseline.converged:
            raise ModelError(
                "This estimate did not converge, so it cannot support a policy answer."
            )
        baseline = baseline.params
    before = baseline if isinstance(baseline, Equilibrium) else solve(model, baseline)
    if before.model is not model:
        raise ModelError("baseline is an equilibrium of another model. Pass its .params.")
    old = before.params
    wanted = change(old.copy()) if callable(change) else change
    changed = dict(old) | checks.known_parameters(wanted, game.parameters)
    new = pd.Series(game.checked_params(changed))
    after = before
    for share in progress.steps(np.linspace(0, 1, steps + 1)[1:-1], "step"):
        after = find_equilibrium(model, old + share * (new - old), after, tol=1e-4)
    after = find_equilibrium(model, new, after)
    warn_if_crowded(after)
    return Counterfactual(before, after)
