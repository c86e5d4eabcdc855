"""The Monte Carlo experiments of section 5."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd

from pygames import free_entry
from pygames.core import checks
from pygames.core.arrays import Seed
from pygames.core.estimate import Estimate
from pygames.core.monte_carlo import MonteCarlo, monte_carlo

PERIODS = 10
_SURPLUS = {1: [1.5], 2: [1.8, 1.4, 1.2, 1.0, 0.9]}
# Inferred: with every level of demand multiplied by this, the asymptotic standard error of k(5)
# with 1,000 markets is the 0.030 of Table 2.
INFERRED_GRID_SCALE = 0.93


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


def experiment(
    table: int,
    *,
    markets: int,
    replications: int,
    seed: Seed,
    test: bool = False,
    grid_scale: float = 1.0,
    workers: int | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Simulate ten periods from the steady state and estimate, as for a column of Table 1 or 2.

    As in the paper, every parameter starts at one draw from the uniform distribution on [1, 10].
    With ``test``, Table 2's results have two estimators: ``"NFXP"``, and ``"constant k"``, which
    holds the ``p_value`` of the likelihood-ratio test of that hypothesis. ``grid_scale``
    multiplies every level of demand in the grid of :func:`design`; Table 2's published standard
    errors suggest 0.93. The other arguments are those of :func:`pygames.monte_carlo`.

    Examples
    --------
    >>> from pygames.papers import abbring
    >>> study = abbring.experiment(1, markets=500, replications=3, seed=0)
    >>> study.draws[["k_1", "shock_scale"]].mean().round(1).to_dict()
    {'k_1': 1.5, 'shock_scale': 1.0}
    """
    solved = equilibrium(table, checks.positive_number("grid_scale", grid_scale))
    run = partial(_replicate, solved, markets, test and table == 2)
    return monte_carlo(
        run,
        replications=replications,
        seed=seed,
        std_errors=True,
        workers=workers,
        progress=progress,
    )


@cache
def equilibrium(table: int, grid_scale: float = 1.0) -> free_entry.Equilibrium:
    model, truth = design(table)
    solved = free_entry.solve(replace(model, demand_grid=grid_scale * model.demand_grid), truth)
    _ = solved.steady_state  # found once here, and not again in every worker
    return solved


def _replicate(
    solved: free_entry.Equilibrium, markets: int, test: bool, rng: np.random.Generator
) -> Estimate | dict[str, object]:
    panel = free_entry.simulate(solved, markets=markets, periods=PERIODS, seed=rng)
    start = dict.fromkeys(solved.model.parameters, rng.uniform(1, 10))
    fit = free_entry.estimate(solved.model, panel, start=start)
    if not test:
        return fit
    nearby = fit.params.loc["sunk_cost":].to_dict() | {"k_1": fit.params["k_2"]}
    tied = replace(solved.model, tied_above=1)
    constant = free_entry.estimate(tied, panel, start=nearby if fit.converged else None)
    p_value = free_entry.likelihood_ratio(constant, fit).p_value
    return {"NFXP": fit, "constant k": {"p_value": p_value}}
