"""Simulated panels."""

import numpy as np
import pandas as pd

from pygames.choice.equilibrium import Equilibrium
from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ModelError
from pygames.core.speed import kernel


def simulate(
    equilibrium: Equilibrium,
    *,
    markets: int | None = None,
    periods: int,
    seed: Seed,
    start: pd.DataFrame | None = None,
) -> pd.DataFrame:
    """Simulate independent markets in which firms play an equilibrium.

    Parameters
    ----------
    equilibrium
        From :func:`solve`.
    markets, periods
        The size of the panel. Both are numbered from 1.
    seed
        A whole number or a NumPy generator, which decides every draw.
    start
        The first period's states, with the columns of ``model.states``: a row for each market
        (then ``markets`` may be left out), or one row for all. By default they are drawn from the
        steady state.

    Returns
    -------
    pandas.DataFrame
        The layout that :func:`estimate` reads.
    """
    if not isinstance(equilibrium, Equilibrium):
        raise ModelError("simulate takes an equilibrium: call solve(game, params) first.")
    space = equilibrium.model._space
    given = None if start is None else space.read(start)
    if markets is None and given is not None:
        markets = len(given)
    markets = checks.whole_number("markets", markets, least=1)
    periods = checks.whole_number("periods", periods, least=1)
    checks.fits_in_memory(
        f"A panel of {markets * periods:,} rows",
        2 * markets * periods * (len(space.columns) + space.players + 3),
        "Simulate fewer markets or periods at a time.",
    )
    rng = checks.generator(seed)
    if given is None:
        state = rng.choice(space.size, size=markets, p=equilibrium.steady_state)
    elif len(given) in (1, markets):
        state = np.resize(given, markets)
    else:
        raise ModelError(
            f"start has {len(given)} rows; give one, or one for each of {markets} markets."
        )

    player = np.arange(space.players)
    choices = equilibrium.ccp.reshape(-1, equilibrium.model.actions)
    own_moves = space.own_moves.reshape(-1, space.levels)
    states = np.empty((markets, periods), dtype=np.int64)
    actions = np.empty((markets, periods, space.players), dtype=np.int64)
    for period in range(periods):
        decision = player * space.size + state[:, None]
        states[:, period], actions[:, period] = state, _draw(choices, decision, rng)
        own = _draw(own_moves, decision * choices.shape[1] + actions[:, period], rng)
        state = space.number(_draw(space.cell_transition, state // space.profiles, rng), own)

    visited = {name: column[states.ravel()] for name, column in space.columns.items()}
    return pd.DataFrame(
        {
            "market": np.arange(1, markets + 1).repeat(periods),
            "period": np.tile(np.arange(1, periods + 1), markets),
            **{name: visited[name] for name in space.exogenous},
            **dict(zip(space.action_columns, actions.reshape(-1, space.players).T, strict=True)),
            **{name: visited[name] for name in space.own_columns},
        }
    )


def _draw(distributions: Floats, rows: Integers, rng: np.random.Generator) -> Integers:
    """One outcome from ``distributions[row]`` for each of `rows`."""
    cumulative = distributions.cumsum(axis=1)
    cumulative /= cumulative[:, -1:]  # exactly 1 at the end, so every draw lands somewhere
    return _first_above(cumulative, rows.ravel(), rng.random(rows.size)).reshape(rows.shape)


@kernel
def _first_above(cumulative: Floats, rows: Integers, uniforms: Floats) -> Integers:
    outcomes = np.zeros(len(rows), dtype=np.int64)
    for draw in range(len(rows)):
        while uniforms[draw] >= cumulative[rows[draw], outcomes[draw]]:
            outcomes[draw] += 1
    return outcomes
