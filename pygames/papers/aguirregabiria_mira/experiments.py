"""One of the six Monte Carlo experiments."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames import choice
from pygames.choice.counts import count_choices
from pygames.core.arrays import Seed
from pygames.core.errors import ConvergenceWarning
from pygames.core.monte_carlo import MonteCarlo, monte_carlo
from pygames.papers.aguirregabiria_mira import authors_program, design

MAX_ITERATIONS = 60  # over twice the largest median in Table III
STARTS = ("frequency", "logit", "random")
# Table III counts iterations until no estimate moves by more than this; the paper states no rule.
STOPPING_RULES = {"loose": 1e-2, "ours": 1e-4, "tight": 1e-5}


def run_experiment(
    experiment: int,
    *,
    replications: int,
    seed: Seed,
    workers: int | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Simulate samples of 400 markets from experiment 1 to 6, and estimate on each.

    The columns of the result's ``draws`` are ``"2S-True"``, ``"2S-Freq"``, ``"2S-Logit"`` and
    ``"NPL"``; the last three again as the authors' program computes them, such as ``"2S-Freq,
    authors' program"``; and iteration counts. NPL starts from the logit. A run that has not
    settled after 60 iterations is kept, at its last estimate, and counted in ``"unsettled"``.
    """
    equilibrium = choice.solve(design.game(), design.params(experiment))
    return monte_carlo(
        partial(_one_sample, equilibrium),
        replications=replications,
        seed=seed,
        workers=workers,
        progress=progress,
    )


def _one_sample(equilibrium: choice.Equilibrium, rng: np.random.Generator) -> dict[str, Any]:
    game = equilibrium.model
    panel = choice.simulate(equilibrium, markets=design.MARKETS, periods=1, seed=rng)
    counts = count_choices(game, panel).counts
    fit = partial(choice.estimate, game, panel, seed=rng, tol=1e-7, max_iterations=MAX_ITERATIONS)
    # As in the paper, a run that has not converged is kept. Such runs are counted below.
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        runs = {start: fit(first_stage=start) for start in STARTS}
    paths = {start: run.details["path"] for start, run in runs.items()}
    pooled = authors_program.pooled_logit(game, counts)
    iterations = {start: _iterations(path) for start, path in paths.items()}
    return {
        "2S-True": fit("two_step", first_stage=equilibrium.ccp),
        "2S-Freq": paths["frequency"].iloc[0],
        "2S-Logit": paths["logit"].iloc[0],
        "NPL": runs["logit"].params,
        "2S-Freq, authors' program": authors_program.two_step_frequency(game, counts),
        "2S-Logit, authors' program": fit("two_step", first_stage=pooled),
        "NPL, authors' program": paths["logit"].iloc[: authors_program.NPL_STEPS].iloc[-1],
        **{f"iterations from {start}": counted for start, counted in iterations.items()},
        "unsettled": {"NPL": iterations["logit"]["ours"] > MAX_ITERATIONS},
    }


def _iterations(path: pd.DataFrame) -> dict[str, int]:
    """The first step that meets each stopping rule; one more than were taken, if none does."""
    moves = np.append(np.abs(np.diff(path.to_numpy(), axis=0)).max(axis=1), 0)
    return {name: int(np.argmax(moves <= rule)) + 2 for name, rule in STOPPING_RULES.items()}
