"""Simulate panels of counts: binomial exits and multinomial entrants, period by period."""

import numpy as np
import pandas as pd
from scipy import sparse

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Seed
from pygames.core.errors import ModelError
from pygames.turnover.equilibrium import Equilibrium
from pygames.turnover.model import POOL, primitives
from pygames.turnover.states import StateSpace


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
    game = primitives(equilibrium.model)
    space = game.space
    given = None if start is None else space.read(start)
    markets, periods = checks.panel_size(markets, periods, start)
    checks.fits_in_memory(
        f"A panel of {markets * periods:,} rows",
        # A period's own arrays count for much when markets are few.
        periods * (80 + markets * (3 * len(space.columns) + 5 * space.locations + 8)),
        "Simulate fewer markets or periods at a time.",
    )
    rng = checks.generator(seed)
    if given is None:
        state = rng.choice(space.size, size=markets, p=equilibrium.steady_state)
    else:
        state = np.resize(given, markets)
    simulator = Simulator(
        space, game.known_pool(), equilibrium.exit_probability, equilibrium.entry_probability
    )
    history = []
    for _ in progress.steps(range(periods), "period"):
        entrants, exits, pool, following = simulator.period(state, rng)
        history.append((state, entrants, exits, pool))
        state = following
    state, entrants, exits, pool = (
        np.stack(series, axis=1).reshape(markets * periods, -1).T
        for series in zip(*history, strict=True)
    )
    market, period = np.indices((markets, periods)).reshape(2, -1) + 1
    columns = space.at(state[0]) | space.by_location(entrants=entrants, exits=exits)
    if callable(equilibrium.model.potential_entrants):
        columns[POOL] = pool[0]
    return pd.DataFrame({"market": market, "period": period} | columns)


class Simulator:
    """Markets that follow given probabilities ``[location, state]``, in equilibrium or not."""

    def __init__(self, space: StateSpace, pool: Floats, exits: Floats, enters: Floats) -> None:
        self.space, self.exits = space, exits.T
        self.choices = np.vstack([enters, np.maximum(1 - enters.sum(axis=0), 0)]).T
        self.pool, self.chain = _RowSampler(sparse.csr_array(pool)), _RowSampler(space.chain)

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


class _RowSampler:
    """Draws from rows of a stochastic matrix, by one search through their running total."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix, self.running = matrix, np.cumsum(matrix.data)

    def draw(self, rows: Integers, rng: np.random.Generator) -> Integers:
        found = np.searchsorted(self.running, rows + rng.random(len(rows)))
        within = np.clip(found, self.matrix.indptr[rows], self.matrix.indptr[rows + 1] - 1)
        return self.matrix.indices[within].astype(np.int64)
