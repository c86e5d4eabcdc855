"""Simulate a stand-in for the confidential census, from a model calibrated to the published tables.

The costs, the effects of rivals and the pools are the published ones. The profit of each type of
market is fitted to Table 6's exit probabilities. The other constants here are our assumptions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from pygames import turnover
from pygames.core import checks
from pygames.core.arrays import Floats, Seed
from pygames.core.markov import MarkovChain
from pygames.papers.dunne.tables import published

DISCOUNT = 0.95**5  # the census is five-yearly
CLASSES, CENSUSES = 10, 5
PERSISTENCE, INDEX_SPREAD, NOISE = 0.9, 0.04, 0.03
SHORTAGE_SHARE = 0.1
# The class z and the type f that stand for the tables' low, mid and high markets.
POINTS = {"low": (2, 1), "mid": (5, 2), "high": (9, 3)}


@dataclass(frozen=True)
class Profession:
    markets: int
    params: dict[str, float]
    type_profit: tuple[float, float, float]
    first_firms: tuple[float, float]  # mean in the lowest and highest class, from Tables 8 and 1
    largest_tabulated: int  # beyond this many firms, more rivals are assumed not to matter
    max_firms: int


PROFESSIONS = {
    "dentists": Profession(
        639,
        {"alpha": 2.019, "alpha_shortage": 1.797, "sigma": 0.366},
        (0.283, 0.456, 0.657),
        (3.83, 13.18),
        20,
        36,
    ),
    "chiropractors": Profession(
        410, {"alpha": 1.367, "sigma": 0.275}, (0.123, 0.199, 0.261), (2.0, 3.84), 8, 24
    ),
}


def profession_named(name: str) -> Profession:
    return PROFESSIONS[checks.one_of("profession", name, PROFESSIONS)]


@cache
def _printed(table: int, profession: str) -> pd.DataFrame:
    return published(table).loc[profession]


def rival_terms(profession: str, firms: Any) -> pd.DataFrame:
    """The regressors of Table 3 that measure competition."""
    n = np.minimum(np.asarray(firms), profession_named(profession).largest_tabulated)
    terms = {f"n={k}": n == k for k in range(1, 8)} | {"n": n, "n^2": n**2}
    names = _printed(3, profession).index
    return pd.DataFrame(np.array([terms[name] for name in names], dtype=float).T, columns=names)


def mean_pool(profession: str, pool: str, firms: Any) -> Floats:
    """Table 2. The internal pool shrinks if it could take a market beyond ``max_firms``."""
    means = _printed(2, profession)[checks.one_of("pool", pool, ["internal", "external"])]
    vacancies = profession_named(profession).max_firms - firms if pool == "internal" else np.inf
    return np.minimum(np.interp(firms, means.index, means), vacancies)


def game(
    profession: str, profit: Callable[[Any], Any], z: MarkovChain, shortage: bool
) -> turnover.Model:
    """The slides' model, with chi-squared entry costs and the internal pool."""
    alpha: Any = {0: "alpha", 1: "alpha_shortage"} if shortage else "alpha"
    areas = {"shortage": {0: 1 - SHORTAGE_SHARE, 1: SHORTAGE_SHARE}} if shortage else {}
    return turnover.Model(
        profit=profit,
        max_firms=profession_named(profession).max_firms,
        discount=DISCOUNT,
        potential_entrants=lambda s: mean_pool(profession, "internal", s.firms),
        entry_cost=turnover.Cost(stats.chi2, df=alpha, by="shortage" if shortage else None),
        fixed_cost=turnover.exponential("sigma"),
        exogenous=areas | {"f": dict.fromkeys((1, 2, 3), 1 / 3), "z": z},
    )


def true_model(profession: str, shortage: bool = False, type_profit: Any = None) -> turnover.Model:
    """The model that the simulated census is drawn from."""
    levels = profession_named(profession).type_profit if type_profit is None else type_profit
    # A standard normal AR(1), seen through its deciles.
    cuts = stats.norm.ppf(np.linspace(0, 1, CLASSES + 1))
    today = stats.norm.ppf((np.arange(100 * CLASSES) + 0.5) / (100 * CLASSES))
    below = stats.norm.cdf(cuts, PERSISTENCE * today[:, None], np.sqrt(1 - PERSISTENCE**2))
    chain = MarkovChain(1 + np.arange(CLASSES), np.diff(below).reshape(CLASSES, 100, -1).mean(1))
    index = -CLASSES * INDEX_SPREAD * np.diff(stats.norm.pdf(cuts))
    slopes = _printed(3, profession)["fixed_effects"]
    return game(profession, partial(profit_at, profession, slopes, index, levels), chain, shortage)


def profit_at(profession: str, slopes: pd.Series, index: Any, levels: Any, s: Any) -> Floats:
    """The effect of rivals, plus the profit of the market's class and of its type."""
    rivals = (rival_terms(profession, s.firms) @ slopes).to_numpy()
    return rivals + np.asarray(index)[s.z.astype(int) - 1] + np.asarray(levels)[s.f - 1]


@cache
def equilibrium(profession: str) -> turnover.Equilibrium:
    """The equilibrium behind :func:`census`, for ``"dentists"`` or ``"chiropractors"``.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> solved = dunne.equilibrium("chiropractors")
    >>> solved.params.to_dict()
    {'alpha': 1.367, 'sigma': 0.275}
    >>> print(solved.describe()["exit_rate"].round(2))
    0.26
    """
    params = profession_named(profession).params
    return turnover.solve(true_model(profession, "alpha_shortage" in params), params)


def census(profession: str, seed: Seed) -> pd.DataFrame:
    """A simulated panel of the census's size: 639 or 410 markets, seen five times.

    ``profit`` is the mean per practice, in millions of dollars, and missing where there is none.
    ``population`` is in thousands and ``income`` in logs. ``internal`` and ``external`` are the two
    pools, of which the first is the true one. Entrants and exits are missing in the last census.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> census = dunne.census("chiropractors", seed=0)
    >>> census[["firms", "entrants"]].count().to_dict()
    {'firms': 2050, 'entrants': 1640}
    """
    known, solved = profession_named(profession), equilibrium(profession)
    rng = checks.generator(seed)
    order = np.arange(known.markets)
    start = pd.DataFrame({"f": 1 + order % 3, "z": rng.integers(1, CLASSES + 1, known.markets)})
    start["shortage"] = (rng.random(known.markets) < SHORTAGE_SHARE).astype(int)
    mean = np.geomspace(*known.first_firms, CLASSES)[start["z"] - 1] * (0.4 + 0.3 * start["f"])
    start["firms"] = np.minimum(1 + rng.poisson(mean - 1), known.largest_tabulated)
    panel = turnover.simulate(solved, periods=CENSUSES, seed=rng, start=start)

    # Firms know the class of the index. Its place within the class is noise to them.
    rows, firms = len(panel), panel["firms"].to_numpy()
    latent = stats.norm.ppf((panel["z"] - rng.random(rows)) / CLASSES)
    index = INDEX_SPREAD * latent
    population = np.exp(2.25 + 0.4 * latent + rng.normal(0, 0.15, rows))
    wage = rng.normal(15, 2, rows)
    from_the_rest = 0.006 * (population - 10) - 1e-4 * (population - 10) ** 2 - 0.004 * (wage - 15)
    rivals = rival_terms(profession, firms) @ _printed(3, profession)["fixed_effects"]
    profit = (
        rivals + index + np.take(known.type_profit, panel["f"] - 1) + rng.normal(0, NOISE, rows)
    )
    external = np.floor(mean_pool(profession, "external", firms) + rng.random(rows))
    panel = panel.rename(columns={"potential_entrants": "internal"}).assign(
        external=np.maximum(external, panel["entrants"]).astype(int),
        profit=profit.where(firms > 0),
        population=population,
        wage=wage,
        income=9.3 + (index - from_the_rest) / 0.3,
    )
    flows = ["entrants", "exits"]
    panel[flows] = panel[flows].where(panel["period"] < CENSUSES)
    return panel.drop(columns=["f", "z"])


def at_points(table: pd.DataFrame, column: str, firms: Any) -> pd.DataFrame:
    """A column of a table by state, for the low, mid and high markets outside shortage areas.

    Examples
    --------
    >>> from pygames.papers import dunne
    >>> states = dunne.equilibrium("chiropractors").to_frame()
    >>> dunne.at_points(states, "exit_probability", firms=[1, 8]).loc[1].round(2).to_dict()
    {'low': 0.54, 'mid': 0.28, 'high': 0.12}
    """
    outside = table[table["shortage"] == 0] if "shortage" in table else table
    values = outside.set_index(["z", "f", "firms"])[column]
    picked = {level: [values[z, f, n] for n in firms] for level, (z, f) in POINTS.items()}
    return pd.DataFrame(picked, pd.Index(firms, name="firms").astype(int))
