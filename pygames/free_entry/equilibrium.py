"""Solve for the unique symmetric Markov perfect equilibrium, and describe it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params, read_only
from pygames.core.errors import DataError, ModelError
from pygames.core.markov import MarkovChain
from pygames.core.speed import blas_threads_for
from pygames.data.panel import require_columns
from pygames.free_entry._fast.kernels import survival_probabilities
from pygames.free_entry.bellman import Bellman
from pygames.free_entry.general import GeneralEquilibrium, GeneralModel, solve_general
from pygames.free_entry.model import CHAIN_COPIES, Model, ModelPrimitives, primitives
from pygames.free_entry.profit import multipliers
from pygames.free_entry.sample import read_kinds
from pygames.free_entry.transition import joint_steady_state, move_statistics, transition_table


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium:
    """What :func:`solve` returns. An axis called ``demand`` runs over ``model.demand_grid``.

    Attributes
    ----------
    model : Model
    params : pandas.Series
    market : dict
        The group and covariates of the market that was solved.
    demand : MarkovChain
        How demand moves.
    surplus : numpy.ndarray
        ``[firms - 1, demand]``: what each firm earns before its fixed cost.
    survival_value : numpy.ndarray
        ``[firms - 1, demand]``: the value of each of that many survivors, once the fixed cost is
        paid.
    converged : bool
        Always true, since ``solve`` raises otherwise.
    residual : float
        The largest gap between the two sides of a Bellman equation.
    iterations : int
        The steps taken, summed over the numbers of firms.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> solved = free_entry.solve(model, truth)
    >>> solved.describe()[["mean_firms", "exits"]].round(2).to_dict()
    {'mean_firms': 1.63, 'exits': 0.02}
    >>> solved.transition[25, 1].round(3).tolist()  # a monopoly's next number of firms
    [0.003, 0.635, 0.361]
    """

    model: Model
    params: pd.Series
    market: dict[str, Any]
    demand: MarkovChain
    surplus: Floats
    survival_value: Floats
    converged: bool
    residual: float
    iterations: int
    _market_given: bool
    # Every group's, kept so that later changes to the user's function do nothing.
    _surplus_tables: Floats

    @property
    def survival_threshold(self) -> Floats:
        """That many firms all stay if the shock W is below this, by ``[firms - 1, demand]``."""
        return np.log(self.survival_value)

    @property
    def entry_threshold(self) -> Floats:
        """Entry brings the market to that many if W is below this, by ``[firms - 1, demand]``."""
        return self.survival_threshold - np.log1p(self.params["sunk_cost"])

    @progress.shown("Solving the survival games")
    def survival_probability(self, shock: ArrayLike) -> Floats:
        """The probability with which each firm stays when the shock W is ``shock``.

        The result is ``[firms - 1, demand]``, followed by the axes of ``shock`` if it has any.
        """
        shock = checks.finite_array("shock", shock)
        shape = (*self.survival_value.shape, shock.size)
        floats = self.survival_value.size * shock.size * (2 * shape[0] + 6)
        checks.fits_in_memory("This table of probabilities", floats, "Give fewer shocks at a time.")
        row, demand, which = np.indices(shape).reshape(3, -1)
        cost = np.exp(np.minimum(shock.ravel(), 700))
        # Firms mix at the r where B(r) = Σ_j Binomial(j; n − 1, r) v_{j+1} equals the fixed cost.
        gains = self.survival_value.T[demand] - cost[which, None]
        return survival_probabilities(gains, row + 1).reshape(shape[:2] + shock.shape)

    @cached_property
    def transition(self) -> Floats:
        """How the number of firms moves once demand is seen, by ``[demand, firms, next firms]``."""
        return read_only(self._transition_at(self.survival_value))

    @cached_property
    def steady_state(self) -> Floats:
        """The ergodic distribution of a row of a panel, by ``[demand, firms]``."""
        return joint_steady_state(self.demand.transition, self.transition)

    @progress.shown("Describing")
    def describe(self, distribution: ArrayLike | None = None) -> pd.Series:
        """Exact statistics of the long run, or of the period after ``distribution[demand, firms]``.

        They are ``mean_firms`` and ``std_firms``; ``entrants`` and ``exits`` a period; and
        ``fixed_cost_paid`` and ``sunk_cost_paid``, the means over firms that do stay and do enter.
        Those are below 1 and ``sunk_cost``, since firms choose when to pay.
        """
        shape = self.transition.shape[:2]
        if distribution is None:
            weights = self.steady_state
        else:
            weights = checks.finite_array("distribution", distribution)
            if weights.shape != shape or (weights < 0).any() or not np.isclose(weights.sum(), 1):
                raise ModelError(
                    f"distribution must be probabilities of shape {shape}, that is [demand, "
                    "firms], which sum to one."
                )
        # Weighting by exp(W) moves W's mean up by its variance, as if values were that much lower.
        weighted = self.survival_value * np.exp(-(self.params["shock_scale"] ** 2))
        plain, costs = (
            pd.Series(move_statistics(self.demand.transition, weights, table))
            for table in (self.transition, self._transition_at(weighted))
        )
        paid = costs / plain
        plain["fixed_cost_paid"] = paid["mean_firms"]
        plain["sunk_cost_paid"] = paid["entrants"] * self.params["sunk_cost"]
        return plain

    @progress.shown("Finding the probabilities of moves")
    def _transition_at(self, values: Floats) -> Floats:
        return transition_table(values, self.params["sunk_cost"], self.params["shock_scale"])

    def __repr__(self) -> str:
        firms, points = self.survival_value.shape
        where = f"\nMarket: {self.market}" if self.market else ""
        return (
            f"Equilibrium of up to {firms} firms at {points} levels of demand, after "
            f"{self.iterations} Newton steps, residual {self.residual:.0e}{where}"
        )


@overload
def solve(
    model: Model, params: Params, *, market: Mapping[str, Any] | None = None
) -> Equilibrium: ...
@overload
def solve(model: GeneralModel) -> GeneralEquilibrium: ...
@progress.shown("Solving")
def solve(
    model: Model | GeneralModel,
    params: Params | None = None,
    *,
    market: Mapping[str, Any] | None = None,
) -> Equilibrium | GeneralEquilibrium:
    """Find the equilibrium, by one contraction for each number of firms, from the most down.

    Parameters
    ----------
    model
        A :class:`Model`; or a :class:`GeneralModel`, which takes no other argument.
    params
        A value for each of ``model.parameters``.
    market
        The market's covariates and group, by column name. Covariates that are left out are 0, and
        the group is by default the first.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> solved = free_entry.solve(model, truth)
    >>> solved.survival_value[:, 25].round(2).tolist()  # a monopolist's, and a duopolist's
    [9.0, 4.68]
    """
    if isinstance(model, GeneralModel):
        if params is not None or market is not None:
            raise ModelError("A GeneralModel holds its own numbers; call solve(model).")
        return solve_general(model)
    game = primitives(model)
    theta = game.checked_vector({} if params is None else params)
    floats = CHAIN_COPIES * len(game.grid) ** 2
    checks.fits_in_memory("Solving this model", floats, "Use fewer grid points.")
    market_given = market is not None
    market, bellman = _checked_market(game, market), Bellman(game, theta)
    kind, tables = read_kinds(game, pd.DataFrame([market])), game.surplus_tables(theta)
    surplus = multipliers(kind.covariates @ bellman.theta.coefficients) * tables[kind.group]
    with blas_threads_for(len(game.grid)):
        values, steps = bellman.solve(surplus)
        gap = bellman.right_side(surplus, values) - values
    return Equilibrium(
        model,
        pd.Series(theta, index=model.parameters),
        market,
        MarkovChain(model.demand_grid, bellman.demand.chain),
        read_only(surplus[0]),
        read_only(values[0]),
        converged=True,
        residual=float(np.abs(gap).max()),
        iterations=steps,
        _market_given=market_given,
        _surplus_tables=tables,
    )


def _checked_market(game: ModelPrimitives, market: Any) -> dict[str, Any]:
    if market is not None and not isinstance(market, Mapping | pd.Series):
        raise ModelError(f"market must map column names to values, as a dict does; got {market!r}.")
    given = {} if market is None else dict(market.items())
    if unknown := [name for name in given if name not in game.traits]:
        raise ModelError(
            f"market names {checks.listed(unknown)}, but the model describes markets by "
            f"{checks.listed(game.traits) or 'nothing'}."
        )
    groups = {game.group_column: game.groups[0]} if game.groups else {}
    return groups | dict.fromkeys(game.covariates, 0.0) | given


def other_markets(equilibrium: Equilibrium) -> tuple[Bellman, Floats]:
    """What solves any market at the same θ: the equations, and each group's surplus table."""
    bellman = Bellman(primitives(equilibrium.model), equilibrium.params.to_numpy())
    return bellman, equilibrium._surplus_tables


def market_traits(equilibrium: Equilibrium, start: pd.DataFrame | None) -> pd.DataFrame:
    """The covariates and group: `start`'s if it has any, or one row with the equilibrium's."""
    names = primitives(equilibrium.model).traits
    if start is None or not start.columns.isin(names).any():
        if start is not None and names and not equilibrium._market_given:
            raise DataError(
                f"start has no column {checks.listed(names)}, by which the model describes "
                "markets. Add what is missing, or describe every market at once with "
                "solve(model, params, market=...)."
            )
        return pd.DataFrame([equilibrium.market])
    require_columns(start, names)
    return start[names]
