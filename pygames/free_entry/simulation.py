"""Simulate panels, in which firms play the game draw by draw."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ModelError
from pygames.core.markov import sampler
from pygames.data.panel import grid_positions, refuse_rows, require_columns
from pygames.free_entry._fast.kernels import survival_probabilities
from pygames.free_entry.equilibrium import Equilibrium, market_traits, other_markets
from pygames.free_entry.general import GeneralEquilibrium
from pygames.free_entry.model import primitives, warn_of_namesakes
from pygames.free_entry.profit import multipliers
from pygames.free_entry.sample import nearest_points, read_firms, read_kinds
from pygames.free_entry.transition import BLOCK


@progress.shown("Simulating")
def simulate(
    equilibrium: Equilibrium | GeneralEquilibrium,
    *,
    markets: int | None = None,
    periods: int,
    seed: Seed,
    start: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Play the game in independent markets.

    Each period draws demand and a cost shock, lets entrants in one at a time, and tosses each
    firm's coin. It makes no use of ``equilibrium.transition`` but to find the steady state.

    Parameters
    ----------
    equilibrium
        From :func:`solve`.
    markets, periods
        The size of the panel. Both are numbered from 1.
    seed
        A whole number or a NumPy generator, which decides every draw.
    start
        The first period's ``firms`` and ``demand``: a row for each market (then ``markets`` may be
        left out), or one row for all. If it also has the model's covariates and group, each market
        plays its own equilibrium at ``equilibrium.params``. It may lack them only if ``solve`` was
        given a ``market``. By default the first period is drawn from the steady state.

    Returns
    -------
    pandas.DataFrame
        The layout that :func:`estimate` reads, in which ``firms`` is counted after the entry and
        exit that follow the row's ``demand``. A general model has ``state`` in place of ``demand``.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> panel = free_entry.simulate(free_entry.solve(model, truth), markets=500, periods=10, seed=0)
    >>> len(panel), list(panel)
    (5000, ['market', 'period', 'firms', 'demand'])
    """
    if not isinstance(equilibrium, Equilibrium | GeneralEquilibrium):
        raise ModelError("simulate takes an equilibrium: call solve(model, params) first.")
    markets, periods = checks.panel_size(markets, periods, start)
    rng = checks.generator(seed)
    if isinstance(equilibrium, Equilibrium):
        chain, name, traits = equilibrium.demand, "demand", primitives(equilibrium.model).traits
    else:
        chain, name, traits = equilibrium.model.state, "state", []
    floats = markets * ((2 * len(traits) + 12) * periods + 3 * len(equilibrium.survival_value) + 2)
    floats += 2 * chain.transition.size
    checks.fits_in_memory(f"A panel of {markets * periods:,} rows", floats, "Simulate it in parts.")
    state, firms = np.empty((2, periods, markets), dtype=np.int64)
    if start is None:
        shares = equilibrium.steady_state
        drawn = rng.choice(shares.size, size=markets, p=shares.ravel())
        state[0], firms[0] = np.unravel_index(drawn, shares.shape)
    else:
        state[0], firms[0] = read_start(equilibrium, start)

    described = pd.DataFrame()
    if isinstance(equilibrium, Equilibrium):
        described = market_traits(equilibrium, start)
        values, kind = _values_by_kind(equilibrium, described, floats)
        scale, sunk_cost = equilibrium.params[["shock_scale", "sunk_cost"]]
    next_state = sampler(chain.transition)
    for period in progress.steps(range(1, periods), "period"):
        now = state[period] = next_state(state[period - 1], rng)
        if isinstance(equilibrium, Equilibrium):
            fixed_cost = rng.lognormal(-(scale**2) / 2, scale, size=(markets, 1))
            gains = values[kind, :, now] - fixed_cost
            active = _after_entry(firms[period - 1], gains > sunk_cost * fixed_cost)
            # Firms that mix are indifferent: Σ_j Binomial(j; n − 1, r) gains[j] = 0.
            stay = survival_probabilities(np.ascontiguousarray(gains), active)
        else:
            active = _after_entry(firms[period - 1], equilibrium.enters.T[now])
            stay = equilibrium.survival_probability[active - 1, now]
        firms[period] = rng.binomial(active, stay)
    row = np.resize(np.arange(len(described)), markets).repeat(periods)
    table = {
        "market": np.arange(1, markets + 1).repeat(periods),
        "period": np.tile(np.arange(1, periods + 1), markets),
        "firms": firms.T.ravel(),
        name: chain.values[state.T.ravel()],
    }
    return pd.DataFrame(table | {k: v.to_numpy()[row] for k, v in described.items()})


def _after_entry(firms: Integers, profitable: Any) -> Integers:
    """Entrants come one by one, until one would lose by it. `profitable` is [market, firms - 1]."""
    for present in range(profitable.shape[1]):
        firms = firms + ((firms == present) & profitable[:, present])
    return firms


def read_start(
    equilibrium: Equilibrium | GeneralEquilibrium, start: pd.DataFrame
) -> tuple[Integers, Integers]:
    """The first state, as a position in its chain, and the first number of firms."""
    if isinstance(equilibrium, Equilibrium):
        require_columns(start, ["firms", "demand"])
        state = nearest_points(start, equilibrium.model.demand_grid)
        warn_of_namesakes(primitives(equilibrium.model), start)
    else:
        require_columns(start, ["firms", "state"])
        state = grid_positions(start, "state", equilibrium.model.state.values)
    if "market" in start and "period" in start:
        periods = start.groupby("market", observed=True)["period"].transform("nunique")
        problem = "start has a market in several periods"
        fix = "Each row starts a market of its own, so keep one period, such as the last."
        refuse_rows(start, (periods > 1).to_numpy(dtype=bool, na_value=False), [], problem, fix)
    return state, read_firms(start, len(equilibrium.survival_value))


def _values_by_kind(
    equilibrium: Equilibrium, described: pd.DataFrame, other_floats: int
) -> tuple[Floats, Integers]:
    """``[kind, firms - 1, demand]``, and each row's kind."""
    if not primitives(equilibrium.model).traits:
        return equilibrium.survival_value[None], np.zeros(1, dtype=int)
    bellman, tables = other_markets(equilibrium)
    kinds = read_kinds(bellman.game, described)
    shape = len(kinds.group), *equilibrium.surplus.shape
    advice = "Simulate fewer at a time, or round the covariates so that markets share them."
    checks.fits_in_memory("Solving every market", math.prod(shape) + other_floats, advice)
    values, factors = np.empty(shape), multipliers(kinds.covariates @ bellman.theta.coefficients)
    size = max(BLOCK // equilibrium.surplus.size, 1)
    for first in progress.steps(range(0, len(values), size), "block of markets"):
        block = slice(first, first + size)
        values[block] = bellman.solve(factors[block] * tables[kinds.group[block]])[0]
    return values, kinds.of_row
