"""Check that a panel's counts add up, and reduce it to rates of exit and entry by state.

Apart from the bootstrap and a few checks, no later work grows with the number of rows.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError
from pygames.data import panel as panels
from pygames.turnover.model import POOL, Model, ModelPrimitives, pool_sizes, primitives

NO_ROW = -1


@dataclass(frozen=True, eq=False)
class Sample:
    """A panel as arrays, with a row for each of its rows, and its totals by visited state."""

    game: ModelPrimitives
    state: Integers
    following: Integers  # the same market's next row, or NO_ROW
    decided: np.ndarray  # whether the row's entrants and exits are known
    entrants: Integers  # [row, location]
    exits: Integers
    pool: Floats  # the number of potential entrants, or its mean if that is not observed
    market: Integers  # the rank of the row's market among the sorted labels
    period: Floats
    # States whose profit is borrowed, because the table lacks them.
    unlisted: Integers = field(default_factory=lambda: np.empty(0, dtype=np.int64))

    @cached_property
    def last(self) -> np.ndarray:
        """Whether the row is its market's latest."""
        latest = np.full(self.market.max() + 1, -np.inf)
        np.maximum.at(latest, self.market, self.period)
        return self.period == latest[self.market]

    @cached_property
    def followed(self) -> np.ndarray:
        """Whether the panel shows where the row's market went next."""
        return self.following != NO_ROW

    @property
    def notes(self) -> list[str]:
        return panels.gap_notes((~self.followed).sum() - self.last.sum())

    @cached_property
    def first_rows(self) -> Integers:
        """The rows that follow no other, by market and period, whatever the panel's order."""
        rows = np.setdiff1d(np.arange(len(self.state)), self.following)
        return rows[np.lexsort((self.period[rows], self.market[rows]))]

    @cached_property
    def _visits_by_state(self) -> Floats:
        return np.bincount(self.state, self.decided).astype(float)

    @cached_property
    def visited(self) -> Integers:
        """The states in which decisions are seen."""
        return np.flatnonzero(self._visits_by_state)

    def total(self, values: np.ndarray) -> Floats:
        """Sum ``[row, column]`` over the decisions in each visited state: ``[column, state]``."""
        sums = [np.bincount(self.state, column * self.decided) for column in values.T]
        return np.take(sums, self.visited, axis=1)

    @cached_property
    def visits(self) -> Floats:
        return self._visits_by_state[self.visited]

    @cached_property
    def incumbents(self) -> Floats:
        """``[location, visited state]``: how many decided whether to stay."""
        return self.visits * self.game.space.firms[self.visited].T

    @cached_property
    def distinct_rows(self) -> tuple[Integers, Integers]:
        """Group the decided rows that agree in state and counts: one of each, and each's group."""
        rows = np.flatnonzero(self.decided)
        columns = [self.state, self.pool, *self.entrants.T, *self.exits.T]
        group = pd.Series(rows).groupby([column[rows] for column in columns]).ngroup().to_numpy()
        return rows[np.unique(group, return_index=True)[1]], group

    @cached_property
    def present(self) -> np.ndarray:
        """``[location, visited state]``: whether there is an incumbent."""
        return self.incumbents > 0

    @cached_property
    def weights(self) -> Floats:
        """``[exit or entry, location, visited state]``: the rows in which some firm could act."""
        could_leave = self.visits * self.present
        could_enter = self.total(self.pool[:, None] > 0)
        return np.array([could_leave, np.broadcast_to(could_enter, could_leave.shape)])

    @cached_property
    def trials(self) -> Floats:
        """Incumbents and potential entrants who decided, laid out like `weights`."""
        pool = np.broadcast_to(self.total(self.pool[:, None]), self.incumbents.shape)
        return np.array([self.incumbents, pool])

    @cached_property
    def rates(self) -> Floats:
        """Exits per incumbent and entrants per potential entrant, laid out like `weights`."""
        pool = self.total(self.pool[:, None])
        exits = self.total(self.exits) / np.maximum(self.incumbents, 1)
        return np.array([exits, self.total(self.entrants) / np.where(pool > 0, pool, 1)])

    @cached_property
    def mean_rates(self) -> Floats:
        """Over all states, and kept inside (0, 1), but laid out like `weights`."""
        events = (np.minimum(self.rates, 1) * self.trials).sum(axis=2)
        trials = self.trials.sum(axis=2)
        return np.broadcast_to(((events + 0.5) / (trials + 1))[..., None], self.trials.shape)

    @cached_property
    def rate_variances(self) -> Floats:
        """Binomial, after one more trial at the mean rate, so that no rate is taken as exact."""
        chance = (np.minimum(self.rates, 1) * self.trials + self.mean_rates) / (self.trials + 1)
        return chance * (1 - chance) / np.where(self.trials > 0, self.trials, np.inf)


def read_sample(model: Model, panel: pd.DataFrame) -> Sample:
    game = primitives(model)
    space = game.space
    named = {stem: space.named(stem) for stem in ("firms", "entrants", "exits")}
    flows, shown = [*named["entrants"], *named["exits"]], [n for ns in named.values() for n in ns]
    pools = [POOL] * (game.pool is None)
    panels.require_columns(panel, ["market", "period", *space.columns, *flows, *pools])
    require_memory("Estimating from a panel", len(panel), game)
    state, lag = space.read(panel), panels.lag_rows(panel)
    following = np.full(len(panel), NO_ROW)
    following[lag[lag != panels.NO_LAG]] = np.flatnonzero(lag != panels.NO_LAG)
    continues = following != NO_ROW

    # What happens after a market's last period is often unknown. That row is only a destination.
    decided = np.any([continues, *(pd.notna(panel[name].array) for name in flows)], axis=0)
    if not decided.any():
        raise DataError("Entrants and exits are missing in every row.")
    entrants, exits = np.hsplit(_read_decided(panel, flows, decided), 2)
    firms = space.firms.take(state, axis=0)

    timing = "Count firms at the start of the period, before its entrants and exits."
    panels.refuse_rows(panel, (exits - firms).max(axis=1) > 0, shown, "Exits exceed firms", timing)
    wrong = continues & (firms.take(following, axis=0) != firms + entrants - exits).any(axis=1)
    if wrong.any():
        ahead = {f"next {n}": firms[following, k] for k, n in enumerate(named["firms"])}
        problem = "Next period's firms are not firms + entrants - exits"
        panels.refuse_rows(panel.assign(**ahead), wrong, [*shown, *ahead], problem, timing)
    for name in space.permanent:
        trait = space.columns[name][state]
        changes, problem = continues & (trait != trait[following]), f"{name!r} is about to change"
        fix = "The model says that it never does; make it a MarkovChain."
        panels.refuse_rows(panel, changes, [name], problem, fix)

    pool, most = _read_pool(game, panel, state, decided)
    too_many = entrants.sum(axis=1) > most
    if too_many.any():
        columns, fix = [*named["entrants"], POOL], "Correct the counts, or enlarge the pool."
        problem = "Entrants exceed potential entrants"
        panels.refuse_rows(panel.assign(**{POOL: most}), too_many, columns, problem, fix)
    market = pd.factorize(panel["market"], sort=True)[0]
    period = panels.numbers(panel, "period").copy()  # the bootstrap reads it later
    return Sample(game, state, following, decided, entrants, exits, pool, market, period)


def require_memory(what: str, rows: int, game: ModelPrimitives) -> None:
    floats = rows * (14 + 5 * game.space.locations)
    checks.fits_in_memory(f"{what} of {rows:,} rows", floats, "Use a random subset of the markets.")


def _read_decided(panel: pd.DataFrame, columns: list[str], decided: np.ndarray) -> Integers:
    """``[row, column]``: counts, which are 0 in the rows that are only a destination."""
    counts = np.zeros((len(panel), len(columns)), dtype=np.int64)
    counts[decided] = panels.read_counts(panel[decided], columns)
    return counts


def _read_pool(
    game: ModelPrimitives, panel: pd.DataFrame, state: Integers, decided: np.ndarray
) -> tuple[Floats, Integers]:
    """Each row's mean and largest number of potential entrants."""
    listed = np.zeros(len(panel), dtype=np.int64)
    if POOL in panel:
        listed = _read_decided(panel, [POOL], decided)[:, 0]
    if game.pool is None:
        pool_sizes(int(listed.max()), game.space)
        return listed.astype(float), listed
    width = game.pool.shape[1]
    if POOL in panel:
        possible = (listed < width) & (game.pool[state, np.minimum(listed, width - 1)] > 0)
        fix = "To use the column, make the model with potential_entrants='observed'; or drop it."
        problem = f"Column {POOL!r} contradicts the model"
        panels.refuse_rows(panel, decided & ~possible, [POOL], problem, fix)
    most = width - 1 - np.argmax(game.pool[:, ::-1] > 0, axis=1)
    return game.mean_pool()[state], most[state]
