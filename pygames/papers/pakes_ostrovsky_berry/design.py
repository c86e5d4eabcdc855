"""Solve and simulate the article's two examples, on our calibrations."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd

from pygames import turnover
from pygames.core import checks
from pygames.core.arrays import Seed
from pygames.papers.pakes_ostrovsky_berry.tables import TRUTH

EXAMPLES: dict[str, tuple[Callable[[], turnover.Model], dict[str, float]]] = {
    # Scrap values have the reciprocals of the article's sigmas as their means.
    "one location": (
        partial(turnover.cournot_model, potential_entrants=2, highest=2.15),
        TRUTH["cournot"] | {"sigma": 1 / 0.75},
    ),
    "two locations": (
        partial(
            turnover.motel_model,
            marginal_cost=(0.5, 1.7),
            fixed_cost=(0.4, 0.8),
            levels=45,
            highest=3.6,
            max_firms=(5, 4),
        ),
        TRUTH["motels"] | {"sigma_2": 1 / 0.5},
    ),
    "cournot": (turnover.cournot_model, TRUTH["cournot"]),
    "motels": (turnover.motel_model, TRUTH["motels"]),
    "close motels": (
        partial(
            turnover.motel_model,
            marginal_cost=(0.1, 1.5),
            fixed_cost=(0.2, 0.2),
            levels=14,
            highest=3.0,
            max_firms=(6, 4),
        ),
        TRUTH["motels"] | {"a_2": 10.0, "sigma_2": 1.0},
    ),
}


@cache
def equilibrium(example: str) -> turnover.Equilibrium:
    """The equilibrium of one of the article's two examples, on one of our calibrations.

    ``"one location"`` and ``"two locations"`` are the designs that we infer from its tables. They
    read its sigma as a rate, so their own ``sigma``, which is a mean, is the reciprocal.
    ``"cournot"`` and ``"motels"`` are the defaults of :mod:`pygames.turnover`, with its sigma read
    as a mean. In ``"close motels"``, high quality costs and earns only a little more.

    Examples
    --------
    >>> from pygames.papers import pakes_ostrovsky_berry as paper
    >>> solved = paper.equilibrium("cournot")
    >>> solved.params.to_dict()
    {'a': 0.3, 'sigma': 0.75}
    >>> print(solved.describe()["most_firms"])
    19.0
    """
    model, params = EXAMPLES[checks.one_of("example", example, EXAMPLES)]
    return turnover.solve(model(), params)


def sample(solved: turnover.Equilibrium, markets: int, periods: int, seed: Seed) -> pd.DataFrame:
    """A simulated panel with ``periods`` transitions a market.

    It has one more period than that, in which only the state is seen.

    Examples
    --------
    >>> from pygames.papers import pakes_ostrovsky_berry as paper
    >>> panel = paper.sample(paper.equilibrium("cournot"), markets=250, periods=5, seed=0)
    >>> panel[["firms", "entrants"]].count().to_dict()
    {'firms': 1500, 'entrants': 1250}
    """
    panel = turnover.simulate(solved, markets=markets, periods=periods + 1, seed=seed)
    flows = [name for name in panel if name.startswith(("entrants", "exits"))]
    decided = panel["period"].to_numpy() <= periods
    return panel.assign(**{name: np.where(decided, panel[name], np.nan) for name in flows})
