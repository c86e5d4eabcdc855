"""One small model from each family, behind one interface. A new family adds an entry."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import ModuleType
from typing import Any

import numpy as np

import pygames as pg
from pygames import choice, free_entry, investment, turnover
from pygames.free_entry.model import primitives
from pygames.free_entry.sample import read_sample as read_moves
from pygames.investment.sample import read_sample as read_ladder
from pygames.turnover.sample import read_sample as read_flows
from tests.games import sample_of
from tests.turnover.models import GAMES, ONE


@dataclass(eq=False)
class Family:
    module: ModuleType
    model: Any
    truth: dict[str, float]
    count: str  # a column of counts or actions
    state: str  # an exogenous variable, or else a continuous choice
    lagged: str | None  # a column that the row before determines
    sample: Callable  # what checks and counts a panel
    from_records: Callable
    too_large: Callable
    options: dict[str, Any]
    has_grid: bool = True  # for `state`
    limit: str = "memory"  # what `too_large` exceeds

    @cached_property
    def equilibrium(self):
        return self.module.solve(self.model, self.truth)

    @cached_property
    def panel(self):
        return self.module.simulate(self.equilibrium, markets=300, periods=6, seed=0)

    @cached_property
    def fit(self):
        return self.estimate(self.panel)

    def estimate(self, panel):
        return self.module.estimate(self.model, panel, **self.options)


SIZE = pg.MarkovChain([1, 2.5], [[0.8, 0.2], [0.2, 0.8]])
GAME = partial(choice.entry_game, market_size=SIZE, discount=0.9)
COMMON = {"market_size": 1, "competition": 1, "entry_cost": 2}
FREE = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 30), discount=0.9)
LADDER = investment.Model(
    max_firms=2,
    levels=4,
    profit=lambda k: k**2 / (8 + (k**2).sum(axis=1, keepdims=True)),
    entry_level=2,
    discount=0.85,
    depreciation=0.4,
)


def ladder_from_records(records):
    """Firms that stay at the entry level, and move in different periods."""
    changes = records.groupby(["market", "firm"])["action"].transform("sum")
    records = records[changes.groupby(records["market"]).transform("nunique") == 2]
    return pg.reshape_firms(records.assign(level=2 * records["action"], investment=0.0), "levels")


FAMILIES = {
    "named": Family(
        choice,
        GAME(players=2),
        {"fixed_cost_1": 1.5, "fixed_cost_2": 1.2, **COMMON},
        count="action_1",
        state="market_size",
        lagged="previous_1",
        sample=sample_of,
        from_records=partial(pg.reshape_firms, to="actions", firms=[0, 1]),
        too_large=partial(GAME, players=40),
        options={"first_stage": "logit"},
    ),
    "anonymous": Family(
        choice,
        GAME(players=4, anonymous=True),
        {"fixed_cost": 1.5, **COMMON},
        count="entrants",
        state="market_size",
        lagged="incumbents",
        sample=sample_of,
        from_records=partial(pg.reshape_firms, to="incumbents"),
        too_large=partial(GAME, players=10**6, anonymous=True),
        options={"first_stage": "logit"},
    ),
    "turnover": Family(
        turnover,
        *GAMES["one"],
        count="firms",
        state="size",
        lagged="firms",
        sample=read_flows,
        from_records=partial(pg.reshape_firms, to="firms"),
        too_large=partial(replace, ONE, max_firms=10**7),
        options={"replications": 3},
    ),
    "free_entry": Family(
        free_entry,
        FREE,
        {"k_1": 1.8, "k_2": 1.4, "sunk_cost": 5, "shock_scale": 1, "drift": 0, "volatility": 0.1},
        count="firms",
        state="demand",
        lagged=None,
        sample=lambda model, panel: read_moves(primitives(model), panel),
        from_records=partial(pg.reshape_firms, to="firms"),
        too_large=partial(replace, FREE, max_firms=10**5),
        options={},
    ),
    "investment": Family(
        investment,
        LADDER,
        {"scrap_value": 1, "scrap_spread": 1, "entry_cost": 3, "entry_spread": 2},
        count="level_1",
        state="investment_1",
        lagged=None,
        sample=read_ladder,
        from_records=ladder_from_records,
        too_large=lambda: investment.solve(replace(LADDER, max_firms=500)),
        # So small a panel cannot determine these three, and the estimator would warn.
        options={
            "replications": 3,
            "fixed": {"investment_cost": 1, "scrap_spread": 1, "entry_spread": 2},
        },
        has_grid=False,
        limit="the synchronous algorithm",
    ),
}
