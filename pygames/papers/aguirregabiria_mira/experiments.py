"""One of the six Monte Carlo experiments."""

from functools import partial
from typing import Any

import numpy as np

from pygames import choice
from pygames.choice.estimators import Options
from pygames.choice.estimators.npl import NplSteps
from pygames.choice.first_stages import FIRST_STAGES
from pygames.choice.model import primitives
from pygames.choice.sample import Problem, count_choices
from pygames.core.arrays import Floats, Seed
from pygames.core.maximize import Status
from pygames.core.monte_carlo import MonteCarlo, monte_carlo
from pygames.core.parameters import Parameters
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

    Examples
    --------
    The true effect of market size is 1, and frequencies bias its estimate towards zero.

    >>> from pygames.papers import aguirregabiria_mira as paper
    >>> study = paper.run_experiment(2, replications=5, seed=0, progress=False)
    >>> means = study.draws.mean().xs("market_size", level=1)
    >>> means[["2S-Freq", "NPL"]].round(2).to_dict()
    {'2S-Freq': 0.52, 'NPL': 1.04}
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
    """Takes the steps of `choice.estimate`, but counts the sample once for all the estimators."""
    game = primitives(equilibrium.model)
    panel = choice.simulate(equilibrium, markets=design.MARKETS, periods=1, seed=rng)
    counts = count_choices(game, panel).counts
    problem = Problem(game, counts, Parameters(game.parameters))
    options = Options(rng, tol=1e-7, max_iterations=MAX_ITERATIONS)
    starts = {name: FIRST_STAGES[name](game, counts).ccp for name in ("frequency", "logit")}
    starts["random"] = rng.dirichlet(np.ones(game.actions), size=counts.shape[:2])

    def named(theta: Floats) -> dict[str, float]:
        return dict(zip(game.parameters, theta, strict=True))

    def two_step(ccp: Floats) -> dict[str, float]:
        """Missing if there is no single maximum, which is then counted as a failure."""
        step = NplSteps(problem, ccp, options)
        return named(step.path[0] * (1 if step.fit.status is Status.CONVERGED else np.nan))

    # From the other starts only the number of iterations is reported, so those runs stop sooner.
    paths = {
        name: _npl_path(
            NplSteps(problem, ccp, options), STOPPING_RULES["tight"] * (name != "logit")
        )
        for name, ccp in starts.items()
    }
    iterations = {start: _iterations(path) for start, path in paths.items()}
    return {
        "2S-True": two_step(equilibrium.ccp),
        "2S-Freq": named(paths["frequency"][0]),
        "2S-Logit": named(paths["logit"][0]),
        "NPL": named(paths["logit"][-1]),
        "2S-Freq, authors' program": authors_program.two_step_frequency(game, counts),
        "2S-Logit, authors' program": two_step(authors_program.pooled_logit(game, counts)),
        "NPL, authors' program": named(paths["logit"][: authors_program.NPL_STEPS][-1]),
        **{f"iterations from {start}": counted for start, counted in iterations.items()},
        "unsettled": {"NPL": iterations["logit"]["ours"] > MAX_ITERATIONS},
    }


def _npl_path(steps: NplSteps, least_move: float) -> Floats:
    """``[step, parameter]``. As in the paper, a run that has not converged is kept."""
    while not steps.is_over():
        steps.take()
        if np.abs(steps.path[-1] - steps.path[-2]).max() < least_move:
            break
    return np.array(steps.path)


def _iterations(path: Floats) -> dict[str, int]:
    """The first step that meets each stopping rule; one more than were taken, if none does."""
    moves = np.append(np.abs(np.diff(path, axis=0)).max(axis=1), 0)
    return {name: int(np.argmax(moves <= rule)) + 2 for name, rule in STOPPING_RULES.items()}
