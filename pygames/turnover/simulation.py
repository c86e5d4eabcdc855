"""Simulated panels of counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ModelError
from pygames.turnover.equilibrium import Equilibrium, by_location, known_pool
from pygames.turnover.states import Space


@progress.shown("Simulating")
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
        The layout that :func:`estimate` reads. If the pool of potential entrants is a function of
        the state, its size is a column too.

    Examples
    --------
    >>> from pygames import turnover
    >>> model = turnover.cournot_model(levels=10, highest=1.2)
    >>> solved = turnover.solve(model, {"a": 0.3, "sigma": 0.75})
    >>> panel = turnover.simulate(solved, markets=100, periods=5, seed=0)
    >>> len(panel), list(panel)
    (500, ['market', 'period', 'demand', 'growth', 'firms', 'entrants', 'exits'])
    """
    if not isinstance(equilibrium, Equilibrium):
        raise ModelError("simulate takes an equilibrium: call solve(model, params) first.")
    model, space = equilibrium.model, equilibrium.model._space
    given = None if start is None else space.read(start)
    if markets is None and given is not None:
        markets = len(given)
    markets = checks.whole_number("markets", markets, least=1)
    periods = checks.whole_number("periods", periods, least=1)
    checks.fits_in_memory(
        f"A panel of {markets * periods:,} rows",
        # A period's own arrays count for much when markets are few.
        periods * (80 + markets * (3 * len(space.columns) + 5 * space.locations + 8)),
        "Simulate fewer markets or periods at a time.",
    )
    rng = checks.generator(seed)
    if given is None:
        state = rng.choice(space.size, size=markets, p=equilibrium.steady_state)
    elif len(given) in (1, markets):
        state = np.resize(given, markets)
    else:
        raise ModelError(f"start has {len(given):,} rows; give one, or one for each market.")
    play = Play(
        space, known_pool(model), equilibrium.exit_probability, equilibrium.entry_probability
    )
    history = []
    for _ in progress.steps(range(periods), "period"):
        entrants, exits, pool, following = play.period(state, rng)
        history.append((state, entrants, exits, pool))
        state = following
    state, entrants, exits, pool = (
        np.stack(part, axis=1).reshape(markets * periods, -1).T
        for part in zip(*history, strict=True)
    )
    market, period = np.indices((markets, periods)).reshape(2, -1) + 1
    columns = space.at(state[0]) | by_location(space, entrants=entrants, exits=exits)
    if callable(model.potential_entrants):
        columns["potential_entrants"] = pool[0]
    return pd.DataFrame({"market": market, "period": period} | columns)


class Play:
    """Markets that follow given probabilities ``[location, state]``, in equilibrium or not."""

    def __init__(self, space: Space, pool: Floats, exits: Floats, enters: Floats) -> None:
        self.space, self.exits = space, exits.T
        self.choices = np.vstack([enters, np.maximum(1 - enters.sum(axis=0), 0)]).T
        self.pool, self.chain = _Rows.of(sparse.csr_array(pool)), _Rows.of(space.chain)

    def period(
        self, state: Integers, rng: np.random.Generator
    ) -> tuple[Integers, Integers, Integers, Integers]:
        """Entrants and exits ``[market, location]``, the pool, and the next state."""
        space, firms, pool = self.space, self.space.firms[state], self.pool.draw(state, rng)
        exits = rng.binomial(firms, self.exits[state])
        entrants = rng.multinomial(pool, self.choices[state])[:, :-1]
        entrants = np.minimum(entrants, space.max_firms - firms + exits)
        exogenous = self.chain.draw(state // space.structures, rng) * space.structures
        return entrants, exits, pool, space.with_firms(exogenous, firms + entrants - exits)


@dataclass(frozen=True)
class _Rows:
    """Draws from rows of a stochastic matrix, by one search through their running total."""

    matrix: sparse.csr_array
    running: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "_Rows":
        return cls(matrix, np.cumsum(matrix.data))

    def draw(self, rows: Integers, rng: np.random.Generator) -> Integers:
        found = np.searchsorted(self.running, rows + rng.random(len(rows)))
        within = np.clip(found, self.matrix.indptr[rows], self.matrix.indptr[rows + 1] - 1)
        return self.matrix.indices[within].astype(np.int64)
