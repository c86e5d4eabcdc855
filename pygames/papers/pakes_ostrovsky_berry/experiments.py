"""Run the article's Monte Carlo experiments: several estimators on the same samples."""

from collections.abc import Hashable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames import turnover
from pygames.core import checks
from pygames.core.arrays import Seed
from pygames.core.maximize import Status
from pygames.core.monte_carlo import MonteCarlo, monte_carlo
from pygames.papers.pakes_ostrovsky_berry.design import EXAMPLES, equilibrium, sample
from pygames.papers.pakes_ostrovsky_berry.tables import ITERATIONS, TWELVE
from pygames.turnover.estimators.first_stage import EstimatedValues
from pygames.turnover.estimators.problem import WITHOUT_ENTRY, checked_options
from pygames.turnover.estimators.stages import run_stages
from pygames.turnover.sample import read_sample

# A sample with no entrant, or no exit, pushes a parameter to zero. It is held near there, and kept.
FLOOR = 1e-3
# The edge of the article's search. Nine runs there raise Table 4's mean of a_2 from 0.51 to 2.30.
CEILING = 100


def estimator(name: str) -> dict[str, Any]:
    """The options of :func:`pygames.turnover.estimate` for a column of the article's tables.

    A name is three digits (the article's OF, PR and VF), or ``"bandwidth 0.5"`` and the like. Add
    ``", skip"`` or ``", zero"`` for that rule in states without entry. Our distance (OF 2) weights
    each state by its visits, where the article's text has their inverse.

    Examples
    --------
    >>> from pygames.papers import pakes_ostrovsky_berry as paper
    >>> options = paper.estimator("110")
    >>> options["method"], options["transitions"], options["values"]
    ('likelihood', 'structural', 'inversion')
    >>> paper.estimator("bandwidth 0.5, skip")
    {'without_entry': 'skip', 'method': 'moments', 'bandwidth': 0.5}
    """
    base, _, rule = name.partition(", ")
    options: dict[str, Any] = {
        "without_entry": checks.one_of("The rule after the comma", rule or "impute", WITHOUT_ENTRY)
    }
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
    A search that fails is made again from other starts. If those fail too it is kept at its last
    value, as in the article, and the column ``failed`` marks it. A pseudo likelihood of minus
    infinity is marked as ``impossible``, and recorded as the floor of 0.001. The columns under
    ``"states"`` count those visited, without and with the last period.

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


def table_draws(
    example: str, estimators: Sequence[str], *, periods: int, **design: Any
) -> pd.DataFrame:
    """The draws of :func:`run_experiment`, under the conventions that we infer from the tables.

    The article states none of them. ``example`` is ``"one location"`` or ``"two locations"``, and
    ``estimators`` are named as in :func:`published`, or ``"iterated"``, which imputes. The other
    arguments are those of :func:`run_experiment`.

    - A panel of ``periods`` periods has one transition fewer.
    - A state without entry has no entry value (``without_entry="zero"``), unless there are two
      locations and transitions are structural.
    - Each ``sigma`` is a rate: one over the mean scrap value.
    - No estimate exceeds 100.

    Examples
    --------
    >>> from pygames.papers import pakes_ostrovsky_berry as paper
    >>> draws = paper.table_draws(
    ...     "one location", ["000"], markets=1000, periods=15, replications=4, seed=0
    ... )
    >>> draws["000"][["a", "sigma"]].mean().round(1).to_dict()
    {'a': 0.3, 'sigma': 0.8}
    """
    checks.one_of("example", example, ["one location", "two locations"])
    imputing = ["iterated"] + [n for n in TWELVE if n[1] == "1" and example == "two locations"]
    names = {name if name in imputing else f"{name}, zero": name for name in estimators}
    moves = checks.whole_number("periods", periods, least=2) - 1
    study = run_experiment(example, list(names), periods=moves, **design)
    draws = study.draws.rename(columns=names, level=0)
    for column in draws:
        if (parameter := column[1]) in EXAMPLES[example][1]:
            found = 1 / draws[column] if parameter.startswith("sigma") else draws[column]
            draws[column] = found.clip(upper=CEILING)
    return draws


def _one_sample(
    solved: turnover.Equilibrium,
    estimators: dict[str, dict[str, Any]],
    markets: int,
    periods: int,
    rng: np.random.Generator,
) -> dict[str, Any]:
    panel = sample(solved, markets, periods, rng)
    counted = read_sample(solved.model, panel)
    game = counted.game
    totals = {"a": counted.entrants.sum(axis=0), "sigma": counted.exits.sum(axis=0)}
    held = {
        name: FLOOR
        for stem, events in totals.items()
        for name, total in zip(game.space.named(stem), events, strict=True)
        if total == 0
    }
    seen = {"visited": len(counted.visited), "with terminal": len(np.unique(counted.state))}
    results: dict[str, Any] = {"states": seen}
    # This is `turnover.estimate` with fewer starts and no report, on first stages made once,
    # which nearly halves the time of Table 1.
    shared: dict[Hashable, EstimatedValues] = {}
    for name, options in estimators.items():
        given: dict[str, Any] = {"fixed": held} | options
        checked = checked_options(game, **given)
        problem, steps = run_stages(counted, checked, shared)
        if steps[-1].failed:
            problem, steps = run_stages(counted, checked, shared, restart=True)
        impossible = steps[-1].status is Status.IMPOSSIBLE
        # Step 1 is estimator 011 itself, which the article does not count as an iteration.
        for step, label in enumerate(ITERATIONS, start=2) if name == "iterated" else [(1, name)]:
            found = steps[min(step, len(steps)) - 1]
            params = {key: FLOOR if impossible else found.params[key] for key in game.parameters}
            results[label] = params | {
                "failed": bool(held or found.failed),
                "impossible": impossible,
                "valued": len(problem.first_stage.perceived.states),
            }
    return results
