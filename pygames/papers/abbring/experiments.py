"""Estimate on the simulated samples of section 5, and on the real theaters of section 6."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from pygames import free_entry
from pygames.core import checks
from pygames.core.arrays import Floats, Seed
from pygames.core.estimate import Estimate
from pygames.core.monte_carlo import MonteCarlo, monte_carlo
from pygames.papers.abbring.designs import application, by_diversity, equilibrium
from pygames.papers.abbring.tables import GROUPS

PERIODS = 10
# Our search stops within this many standard errors of the maximum; where, rounding may decide.
STOPS_WITHIN = 1e-4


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


@dataclass(frozen=True)
class TheaterResults:
    """What is computed from the panel. Its tables of theaters count four or more as four."""

    shares: Floats
    moves: Floats  # counts, by [last year's theaters, this year's]
    probits: dict[tuple[str, bool], Estimate]  # by group, and whether log income is centred
    fits: dict[str, Estimate]
    fixed_cost_paid: float


def estimate_theaters() -> TheaterResults:
    real = application()
    model, panel, split = real.model, real.panel, by_diversity(real.model)
    firms = panel["firms"].clip(upper=4)
    moves = pd.crosstab(firms.groupby(panel["market"]).shift(), firms).to_numpy()
    centred = panel.assign(income=panel["income"] - panel["income"].mean())
    probits = {}
    for is_centred, data in enumerate([panel, centred]):
        pooled, apart = (
            free_entry.ordered_probit(form, data, censor=4, std_errors="hessian")
            for form in (model, split)
        )
        for group in GROUPS:
            probits[group, bool(is_centred)] = pooled if group == "all" else apart
    models = {
        "no covariates": replace(model, covariates=()),
        "covariates": model,
        "split by diversity": split,
    }
    fits = {
        name: free_entry.estimate(form, panel, tol=STOPS_WITHIN) for name, form in models.items()
    }
    paid = _fixed_cost_paid(model, fits["covariates"])
    return TheaterResults(np.bincount(firms) / len(firms), moves, probits, fits, paid)


def _fixed_cost_paid(model: free_entry.Model, fit: Estimate) -> float:
    midwest = free_entry.solve(model, fit.params, market={"east_north_central": 1})
    # Weighting by the cost shock acts as if values were lower by this factor.
    lower = midwest.survival_value * np.exp(-(fit.params["shock_scale"] ** 2))
    weight = midwest.demand.transition.T @ midwest.steady_state
    served, paid = (
        (weight * (1 - each.transition[:, :, 0])).sum()
        for each in (midwest, replace(midwest, survival_value=lower))
    )
    return float(paid / served)


def toughness(fit: Estimate, group: str) -> Estimate:
    """A column of Table 6 or 8."""
    ending = "" if group == "all" else f"_{group}"

    def column(params: pd.Series) -> dict[str, float]:
        k = [params[f"k_{firms}{ending}"] for firms in range(1, 5)]
        ratios = {f"k_{n + 1}/k_{n}": k[n] / k[n - 1] for n in range(1, 4)}
        return {"break_even": 10 / k[0], **ratios, "shock_scale": params["shock_scale"]}

    return fit.delta(column)
