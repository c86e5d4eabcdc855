"""The article's Monte Carlo experiments, on our calibration of its two examples."""

from collections.abc import Callable, Hashable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pygames import turnover
from pygames.core import checks
from pygames.core.arrays import Seed
from pygames.core.monte_carlo import MonteCarlo, monte_carlo
from pygames.papers.pakes_ostrovsky_berry.published import ITERATIONS, TRUTH, TWELVE
from pygames.turnover.counts import read_sample
from pygames.turnover.likelihood import IMPOSSIBLE
from pygames.turnover.options import checked_options
from pygames.turnover.problem import FirstStage
from pygames.turnover.stages import run_stages

EXAMPLES: dict[str, tuple[Callable[[], turnover.Model], dict[str, float]]] = {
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
# A sample with no entrant, or no exit, pushes a parameter to zero. It is held near there, and kept.
FLOOR = 1e-3


@cache
def equilibrium(example: str) -> turnover.Equilibrium:
    """The equilibrium of ``"cournot"`` or ``"motels"``, at the article's true parameters.

    ``"close motels"`` is our variant, in which high quality costs and earns only a little more.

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
    """A simulated panel with ``periods`` transitions a market, which is how the article counts.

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


def estimator(name: str) -> dict[str, Any]:
    """The options of :func:`pygames.turnover.estimate` for a column of the article's tables.

    A name is three digits (the article's OF, PR and VF), or ``"bandwidth 0.5"`` and the like. Add
    ``", skip"`` to leave out states without entry. Our distance (OF 2) weights each state by its
    visits, where the article's text has their inverse.

    Examples
    --------
    >>> from pygames.papers import pakes_ostrovsky_berry as paper
    >>> options = paper.estimator("110")
    >>> options["method"], options["transitions"], options["values"]
    ('likelihood', 'structural', 'inversion')
    >>> paper.estimator("bandwidth 0.5, skip")
    {'without_entry': 'skip', 'method': 'moments', 'bandwidth': 0.5}
    """
    base = name.removesuffix(", skip")
    options: dict[str, Any] = {"without_entry": "impute" if base == name else "skip"}
    if base.startswith("bandwidth "):
        return options | {"method": "moments", "bandwidth": float(base.removeprefix("bandwidth "))}
    objective, transitions, values = map(int, checks.one_of("estimator", base, TWELVE))
    return options | {
        "method": ("moments", "likelihood", "distance")[objective],
        "transitions": ("empirical", "structural")[transitions],
        "values": ("inversion", "fixed_point")[values],
    }


def run_experiment(
    example: str,
    estimators: Sequence[str],
    *,
    markets: int,
    periods: int,
    replications: int,
    seed: Seed,
    workers: int | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Apply several of the :func:`estimator` to the same simulated samples.

    ``"iterated"`` gives the four iterations of Table 4, which are the updates after ``"011"``.
    As in the article, a search that fails is kept at its last value; the column ``failed`` marks
    it. A pseudo likelihood of minus infinity is marked as ``impossible``, and recorded as the floor
    of 0.001. The columns under ``"states"`` count those visited, without and with the last period.

    Examples
    --------
    >>> from pygames.papers import pakes_ostrovsky_berry as paper
    >>> study = paper.run_experiment(
    ...     "cournot", ["000", "010"], markets=1000, periods=15, replications=4, seed=0
    ... )
    >>> study.draws["000"][["a", "sigma"]].mean().round(2).to_dict()
    {'a': 0.3, 'sigma': 0.75}
    """
    chosen = {
        name: estimator("011") | {"steps": 5} if name == "iterated" else estimator(name)
        for name in estimators
    }
    experiment = partial(_one_sample, equilibrium(example), chosen, markets, periods)
    return monte_carlo(
        experiment, replications=replications, seed=seed, workers=workers, progress=progress
    )


def _one_sample(
    solved: turnover.Equilibrium,
    estimators: dict[str, dict[str, Any]],
    markets: int,
    periods: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    panel = sample(solved, markets, periods, rng)
    model = solved.model
    counted = read_sample(model, panel)
    totals = {"a": counted.entrants.sum(axis=0), "sigma": counted.exits.sum(axis=0)}
    held = {
        name: FLOOR
        for stem, events in totals.items()
        for name, total in zip(model._space.named(stem), events, strict=True)
        if total == 0
    }
    seen = {"visited": len(counted.visited), "with terminal": len(np.unique(counted.state))}
    results: dict[str, Any] = {"states": seen}
    # This is `turnover.estimate` from one start and with no report, on first stages made once.
    shared: dict[Hashable, FirstStage] = {}
    for name, options in estimators.items():
        given: dict[str, Any] = {"fixed": held} | options
        problem, runs = run_stages(counted, checked_options(model, **given), shared)
        impossible = runs[-1].failure == IMPOSSIBLE
        # Step 1 is estimator 011 itself, which the article does not count as an iteration.
        for step, label in enumerate(ITERATIONS, start=2) if name == "iterated" else [(1, name)]:
            run = runs[min(step, len(runs)) - 1]
            params = {key: FLOOR if impossible else run.params[key] for key in model.parameters}
            results[label] = params | {
                "failed": bool(held or run.failure),
                "impossible": impossible,
                "valued": len(problem.beliefs.states),
            }
    return results
