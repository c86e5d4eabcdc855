"""Simulate panels draw by draw, and forecast means by carrying a distribution forward, d' = dP."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ModelError, warn
from pygames.investment import long_run
from pygames.investment.accuracy import required_generator
from pygames.investment.bellman import best_responses, investment_for
from pygames.investment.equilibrium import Equilibrium, checked_structure, solution
from pygames.investment.model import Play
from pygames.investment.sample import columns, read_levels
from pygames.investment.states import ABSENT, falling
from pygames.investment.stochastic import first_w

Start: TypeAlias = Sequence[int] | pd.DataFrame | Equilibrium
MOST_UNLEARNED = 0.01


@progress.shown("Simulating")
def simulate(
    equilibrium: Equilibrium,
    *,
    markets: int | None = None,
    periods: int,
    seed: Seed,
    start: Start | None = None,
) -> pd.DataFrame:
    """Play the game in independent markets.

    Parameters
    ----------
    equilibrium
        From :func:`solve`. If it was learned, firms act on their first beliefs at structures that
        it never visited. A warning tells if over 1% of the rows are outside its recurrent class.
    markets, periods
        The size of the panel. Both are numbered from 1.
    seed
        A whole number or a NumPy generator, which decides every draw.
    start
        The first period: a list of levels, which is ``[]`` for an empty market; a DataFrame with
        the ``level`` columns and a row for each market (then ``markets`` may be left out); or an
        equilibrium, from whose steady state to draw. By default it is ``equilibrium``.

    Returns
    -------
    pandas.DataFrame
        The layout that :func:`estimate` reads, with columns ``market``, ``period``, ``level_1``,
        ``level_2``, ... and ``investment_1``, .... A firm keeps its column for life, and a level
        of 0 is no firm. An entrant takes a column that was empty the period before, so one firm's
        life is an unbroken run of positive levels. A firm invests 0 in the period that it leaves.

    Examples
    --------
    >>> from pygames import investment
    >>> solved = investment.solve(investment.quality_ladder(max_firms=2))
    >>> panel = investment.simulate(solved, markets=1, periods=4, start=[], seed=0)
    >>> print(panel.round(2).to_string(index=False))
     market  period  level_1  level_2  investment_1  investment_2
          1       1        0        0          0.00          0.00
          1       2        4        0          3.60          0.00
          1       3        5        4          3.78          1.83
          1       4        6        5          3.24          2.04
    """
    _check(equilibrium, "simulate")
    markets, periods = checks.panel_size(markets, periods, start)
    rng, firms = checks.generator(seed), equilibrium.model.max_firms
    floats = markets * (4 * periods + 7) * (firms + 1)
    checks.fits_in_memory(f"A panel of {markets * periods:,} rows", floats, "Simulate it in parts.")
    first = _draw_start(equilibrium, equilibrium if start is None else start, markets, rng)
    levels = np.empty((markets, periods, firms), dtype=np.int64)
    invested = np.empty((markets, periods, firms))
    for period, (now, spent, _) in enumerate(_history(equilibrium, first, periods, rng)):
        levels[:, period], invested[:, period] = now, spent
    panel = {
        "market": np.arange(1, markets + 1).repeat(periods),
        "period": np.tile(np.arange(1, periods + 1), markets),
    }
    for name, array in [("level", levels), ("investment", invested)]:
        panel |= dict(zip(columns(name, firms), array.reshape(-1, firms).T, strict=True))
    return pd.DataFrame(panel)


@progress.shown("Forecasting")
def forecast(
    equilibrium: Equilibrium,
    *,
    start: Start,
    periods: int,
    markets: int = 10_000,
    seed: Seed | None = None,
) -> pd.DataFrame:
    """The means in :meth:`Equilibrium.describe`, in each period from a start.

    ``start`` is as for :func:`simulate`, and is period 1. To trace a change of policy, start the
    new equilibrium from the old. The means are exact, unless the equilibrium was learned; then they
    are over ``markets`` simulated markets, and need a ``seed``.

    Examples
    --------
    >>> from pygames import investment
    >>> solved = investment.solve(investment.quality_ladder(max_firms=2))
    >>> investment.forecast(solved, start=[], periods=3)["mean_firms"].round(2).tolist()
    [0.0, 1.0, 2.0]
    """
    _check(equilibrium, "forecast")
    periods, rows = checks.whole_number("periods", periods, least=1), []
    checks.fits_in_memory(f"A forecast of {periods:,} periods", 600 * periods, "Ask for fewer.")
    solved = solution(equilibrium)
    if equilibrium.visits is None:
        levels, shares = _read_start(equilibrium, start)
        size = len(equilibrium.states)
        weights = np.bincount(solved.space.rows(levels), shares, size).astype(float)
        flows = long_run.flows(solved.game, equilibrium.states, solved.profit, solved.play)
        for _ in progress.steps(range(periods), "period"):
            rows.append(long_run.average(flows, weights))
            weights = weights @ solved.transition.matrix
    else:
        markets, rng = checks.whole_number("markets", markets, least=1), required_generator(seed)
        floats = 21 * markets * (equilibrium.model.max_firms + 1)
        checks.fits_in_memory(f"A forecast over {markets:,} markets", floats, "Use fewer markets.")
        levels, shares = _read_start(equilibrium, start)
        first = levels[rng.choice(len(levels), size=markets, p=shares)]
        for now, _, play in _history(equilibrium, first, periods, rng):
            states = falling(now)
            flows = long_run.flows(solved.game, states, solved.game.profit(states), play)
            rows.append(long_run.average(flows, np.full(markets, 1 / markets)))
    return pd.DataFrame(rows, index=pd.RangeIndex(1, periods + 1, name="period"))


def _check(equilibrium: Any, name: str) -> None:
    if not isinstance(equilibrium, Equilibrium):
        raise ModelError(f"{name} takes an equilibrium: call solve(model, params) first.")


def _read_start(equilibrium: Equilibrium, start: Start) -> tuple[Integers, Floats]:
    """Levels ``[row, firm]``, and the probability of each row."""
    model = equilibrium.model
    if isinstance(start, Equilibrium):
        if start.model.levels != model.levels or start.model.max_firms > model.max_firms:
            raise ModelError("start must have the same levels, and no higher max_firms.")
        extra = model.max_firms - start.model.max_firms
        return np.pad(start.states, [(0, 0), (0, extra)]), start.steady_state
    if isinstance(start, pd.DataFrame):
        levels = read_levels(model, start)
        if "market" in start and "period" in start and start["market"].duplicated().any():
            raise ModelError(
                "start has a market in several rows. Each row starts a market of its own, so keep "
                "one period, such as the last."
            )
        return levels, np.full(len(levels), 1 / len(levels))
    return checked_structure(model, start), np.ones(1)


def _draw_start(
    equilibrium: Equilibrium, start: Start, markets: int, rng: np.random.Generator
) -> Integers:
    levels, shares = _read_start(equilibrium, start)
    if isinstance(start, Equilibrium):
        return levels[rng.choice(len(levels), size=markets, p=shares)]
    return np.resize(levels, (markets, levels.shape[1]))


def _history(
    equilibrium: Equilibrium, levels: Integers, periods: int, rng: np.random.Generator
) -> Iterator[tuple[Integers, Floats, Play]]:
    """Each period's levels and investment by column, and the policies by falling level."""
    model, unlearned = equilibrium.model, 0
    for _ in progress.steps(range(periods), "period"):
        order = np.argsort(-levels, axis=1, kind="stable")
        play, outside = _policies(equilibrium, falling(levels))
        unlearned += outside
        place = np.argsort(order, axis=1)
        active, success = (np.take_along_axis(each, place, axis=1) for each in play[1:])
        stays = rng.random(levels.shape) < active
        yield levels, stays * investment_for(success, model.efficacy), play
        moved = np.where(
            levels > 0, levels + (rng.random(levels.shape) < success), model.entry_level
        )
        shock = rng.random((len(levels), 1)) < model.depreciation
        levels = stays * np.clip(moved - shock, 1, model.levels)
    if (share := unlearned / (periods * len(levels))) > MOST_UNLEARNED:
        warn(
            f"{share:.1%} of the simulated periods lie outside the recurrent class, where the "
            "stochastic algorithm's policies are untested. Start in the steady state, or solve by "
            "the synchronous algorithm."
        )


def _policies(equilibrium: Equilibrium, states: Integers) -> tuple[Play, int]:
    """What is played at these structures, and at how many of them it was never tested."""
    solved = solution(equilibrium)
    rows = solved.space.rows(states)
    play = solved.play.at(rows)
    if equilibrium.visits is None:
        return play, 0
    if (new := rows == ABSENT).any():
        game, unknown = solved.game, states[new]
        w = first_w(game, unknown, solved.optimism)
        first = best_responses(unknown, game.profit(unknown), w, game.rules)
        play.value[new], play.active[new], play.success[new] = first
    return play, int((new | ~equilibrium.recurrent[rows]).sum())
