"""Build the Monte Carlo designs of section 5, and the movie theaters of section 6."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from pygames import datasets, free_entry
from pygames.core import checks
from pygames.papers.abbring.tables import published
from pygames.papers.sources import Application

_SURPLUS = {1: [1.5], 2: [1.8, 1.4, 1.2, 1.0, 0.9]}
# Inferred: with every level of demand multiplied by this, the asymptotic standard error of k(5)
# with 1,000 markets is the 0.030 of Table 2.
INFERRED_GRID_SCALE = 0.93

# The theaters.
MARKETS, FIRST_YEAR, YEARS = 573, 2000, 10
# The least and greatest population that the paper prints, in tens of thousands, and its margin.
LEAST, MOST, MARGIN = 1.1011, 19.7912, 1.25
BURN_IN = 30


def design(table: int) -> tuple[free_entry.Model, pd.Series]:
    """The model and the true parameters of Table 1 or 2.

    The paper does not print the ends of its grid. They are those in its authors' later code.

    Examples
    --------
    >>> from pygames import free_entry
    >>> from pygames.papers import abbring
    >>> model, truth = abbring.design(2)
    >>> truth["k_1":"k_5"].tolist()
    [1.8, 1.4, 1.2, 1.0, 0.9]
    >>> free_entry.solve(model, truth).survival_value[:, 99].round(2).tolist()
    [9.15, 3.1, 0.9, 0.44, 0.3]
    """
    k = _SURPLUS[int(checks.one_of("table", str(table), ["1", "2"]))]
    grid = np.geomspace(0.5, 5, 200)
    model = free_entry.Model(max_firms=5, demand_grid=grid, discount=1 / 1.05, tied_above=len(k))
    return model, pd.Series([*k, 10, 1, 0, 0.02], index=model.parameters)


@cache
def equilibrium(table: int, grid_scale: float = 1.0) -> free_entry.Equilibrium:
    model, truth = design(table)
    solved = free_entry.solve(replace(model, demand_grid=grid_scale * model.demand_grid), truth)
    _ = solved.steady_state  # found once here, and not again in every worker
    return solved


def application() -> Application:
    """The real panel if it is on this machine, and otherwise a simulated stand-in of its size.

    Examples
    --------
    >>> from pygames.papers import abbring
    >>> theaters = abbring.application()
    >>> len(theaters.panel), theaters.model.parameters[:5]
    (5730, ('k_1', 'k_2', 'k_3', 'k_4', 'sunk_cost'))
    """
    covariates = published("package_estimates").loc["income":].index.tolist()
    options: dict[str, Any] = {"discount": 1 / 1.05, "tied_above": 4, "covariates": covariates}
    if datasets.available("theaters"):
        panel = datasets.theaters()
        model = free_entry.Model.from_panel(panel, **options)
        origin = (
            "This page uses US Census Bureau figures from the replication package of Abbring, "
            "Campbell, Tilly and Yang."
        )
        return Application(model, panel, simulated=False, title="Movie theaters", origin=origin)
    grid = np.geomspace(LEAST / MARGIN, MOST * MARGIN, 200)
    model = free_entry.Model(max_firms=9, demand_grid=grid, **options)
    panel = _stand_in(by_diversity(model))
    origin = (
        "The theater files are not on this machine, so this page uses a panel simulated from the "
        "published estimates, in made-up markets."
    )
    return Application(model, panel, simulated=True, title="Movie theaters", origin=origin)


def by_diversity(model: free_entry.Model) -> free_entry.Model:
    return replace(model, groups={"diversity": ["high", "low"]})


def stand_in_parameters() -> dict[str, float]:
    """Each group's published k, with the other parameters of the model without groups."""
    params = dict(published("package_estimates")["value"].loc["sunk_cost":])
    for group in ("high", "low"):
        break_even, *ratios = published("package_ratios")[group, "value"]
        levels = np.cumprod([10 / break_even, *ratios])
        params |= {f"k_{firms}_{group}": k for firms, k in enumerate(levels, start=1)}
    return params


def _stand_in(model: free_entry.Model) -> pd.DataFrame:
    """Our own markets, with about the spread of population and income in the paper's Table 4."""
    rng = np.random.default_rng(0)
    divisions = np.eye(9, dtype=int)[rng.integers(9, size=MARKETS), 1:]
    start = pd.DataFrame(divisions, columns=model.covariates[1:]).assign(
        firms=1,
        demand=np.clip(rng.lognormal(np.log(3.9), 0.5, MARKETS), LEAST, MOST / 1.2),
        income=rng.normal(0, 0.17, MARKETS),
        diversity=np.resize(["low", "high"], MARKETS),
    )
    equilibrium = free_entry.solve(model, stand_in_parameters())
    panel = free_entry.simulate(equilibrium, periods=BURN_IN + YEARS, start=start, seed=rng)
    panel["period"] += FIRST_YEAR - BURN_IN - 1
    return panel[panel["period"] >= FIRST_YEAR].reset_index(drop=True)
