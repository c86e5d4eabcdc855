"""Replicate the Monte Carlo experiments of Dearing and Blevins (2025): EPL against NPL.

Published figures are from the logs of the authors' replication package.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames import choice
from pygames.choice.estimators import Options, epl, npl
from pygames.choice.first_stages import FirstStage
from pygames.choice.model import primitives
from pygames.choice.sample import Problem, count_choices
from pygames.core.arrays import Seed
from pygames.core.errors import ConvergenceWarning
from pygames.core.monte_carlo import MonteCarlo, monte_carlo
from pygames.core.parameters import Parameters
from pygames.papers import aguirregabiria_mira, pesendorfer_schmidt_dengler
from pygames.papers.scorecard import Check, Evidence, Scorecard, Section
from pygames.papers.sources import read_table
from pygames.papers.tolerances import STANDARD_ERRORS, simulation_tolerance

__all__ = ["published", "run_duopoly"]

REPLICATIONS, MAX_ITERATIONS = 1000, 100
QUICK_DUOPOLY, QUICK_FIVE_FIRMS = 60, 8
DUOPOLY_MARKETS, FIVE_FIRM_MARKETS = 1000, 1600
# In the five-firm game, a run converges when no estimate or probability moves by more than this.
STOPPING_RULE = 0.01 / 8

# Published: the estimators' errors in the duopoly.
_DUOPOLY = """equilibrium estimator | bias mse | monopoly competition entry
    1 two-step  -0.0165  0.0340 -0.0127 0.0116 0.0423 0.0123
    1 NPL       -0.0044  0.0076 -0.0059 0.0083 0.0106 0.0018
    1 EPL        0.0033 -0.0052 -0.0012 0.0059 0.0076 0.0008
    2 two-step  -0.0432  0.0952 -0.0269 0.0210 0.1162 0.0283
    2 NPL       -0.2093  0.6636 -0.2983 0.0480 0.4459 0.0923
    2 EPL       -0.0013  0.0047 -0.0039 0.0155 0.0829 0.0222
    3 two-step  -0.0419  0.0948 -0.0277 0.0204 0.1127 0.0286
    3 NPL       -0.2099  0.6806 -0.3146 0.0480 0.4683 0.1023
    3 EPL       -0.0003  0.0042 -0.0044 0.0174 0.0978 0.0277"""
# Competition effect: the share of samples in which NPL did not converge. EPL always did.
_NPL_FAILURES = {1.0: 0.001, 2.5: 0.612, 4.0: 1.0}


def published() -> pd.DataFrame:
    """The published ``bias`` and ``mse`` in the duopoly, by equilibrium and estimator.

    Examples
    --------
    >>> from pygames.papers import dearing_blevins_experiments as experiments
    >>> experiments.published().loc[2, ("bias", "competition")].to_dict()
    {'two-step': 0.0952, 'NPL': 0.6636, 'EPL': 0.0047}
    """
    return read_table(_DUOPOLY)


def run_duopoly(
    equilibrium: choice.Equilibrium,
    *,
    replications: int,
    seed: Seed,
    workers: int | None = None,
    progress: bool | None = None,
) -> MonteCarlo:
    """Estimate on samples of 1,000 markets simulated from an equilibrium of the duopoly.

    The ``draws`` are the errors of ``"two-step"``, ``"NPL"`` and ``"EPL"``, each from frequencies
    and with the scrap value known. ``"competition"`` is the duopoly payoff less the monopoly one.
    As in the paper, a run that has not converged after 100 iterations is kept.

    Examples
    --------
    On data from an unstable equilibrium, NPL is far from the truth.

    >>> from pygames import choice
    >>> from pygames.papers import dearing_blevins_experiments as experiments
    >>> from pygames.papers import pesendorfer_schmidt_dengler as duopoly
    >>> unstable = choice.equilibria(duopoly.game(), duopoly.params(), starts=100)[1]
    >>> study = experiments.run_duopoly(unstable, replications=5, seed=0, progress=False)
    >>> study.draws.mean().xs("competition", level=1).abs().round(1).to_dict()
    {'two-step': 0.1, 'NPL': 0.7, 'EPL': 0.0}
    """
    experiment = partial(_duopoly_sample, equilibrium)
    return monte_carlo(
        experiment, replications=replications, seed=seed, workers=workers, progress=progress
    )


def _duopoly_sample(truth: choice.Equilibrium, rng: np.random.Generator) -> dict[str, Any]:
    panel = choice.simulate(truth, markets=DUOPOLY_MARKETS, periods=1, seed=rng)
    estimate = partial(
        choice.estimate,
        truth.model,
        panel,
        first_stage="frequency",
        fixed=truth.params[["scrap"]],
        tol=1e-6,
        max_iterations=MAX_ITERATIONS,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        fits = {name.upper(): estimate(name) for name in ["npl", "epl"]}
    estimates = {"two-step": fits["NPL"].details["path"].iloc[0]}
    estimates |= {name: fit.params for name, fit in fits.items()}
    errors = pd.DataFrame(estimates).sub(truth.params, axis=0)
    errors.loc["competition"] = errors.loc["duopoly"] - errors.loc["monopoly"]
    return errors.loc[["monopoly", "competition", "entry"]].to_dict()


def _five_firm_sample(truth: choice.Equilibrium, rng: np.random.Generator) -> dict[str, bool]:
    """Whether each estimator fails. These are the steps of `choice.estimate`, stopped sooner."""
    game = primitives(truth.model)
    panel = choice.simulate(truth, markets=FIVE_FIRM_MARKETS, periods=1, seed=rng)
    counts = count_choices(game, panel).counts
    problem = Problem(game, counts, Parameters(game.parameters))
    first = FirstStage("pooled logit", aguirregabiria_mira.pooled_logit(game, counts))
    options = Options(rng, tol=0.0, max_iterations=MAX_ITERATIONS)
    runs: dict[str, npl.NplSteps | epl.EplSteps] = {
        "NPL": npl.NplSteps(problem, first.ccp, options),
        "EPL": epl.EplSteps(problem, *npl.preliminary(problem, first, options), options),
    }
    return {name: not _meets_rule(steps) for name, steps in runs.items()}


def _meets_rule(steps: npl.NplSteps | epl.EplSteps) -> bool:
    while not steps.is_over():
        steps.take()
        if max(np.abs(steps.path[-1] - steps.path[-2]).max(), steps.changes[-1]) <= STOPPING_RULE:
            return True
    return False


def scorecard(*, full: bool, workers: int, progress: bool | None) -> Scorecard:
    running = {"workers": workers, "progress": progress}
    duopoly, five_firms = (REPLICATIONS,) * 2 if full else (QUICK_DUOPOLY, QUICK_FIVE_FIRMS)
    tolerance = f"Tolerance: {STANDARD_ERRORS} standard errors of the difference"
    sections = [
        Section(
            "Five firms: share of runs that do not converge",
            f"Ours: {five_firms} simulated samples of 1,600 markets, with the authors' start and "
            f"stopping rule. {tolerance}, for binomial shares.",
            list(_failure_checks(five_firms, running)),
            evidence=Evidence.SOURCE,
        ),
        Section(
            "Duopoly: bias and mean squared error",
            f"Ours: {duopoly} simulated samples of 1,000 markets from each equilibrium. "
            f"{tolerance}, plus rounding.",
            list(_duopoly_checks(duopoly, running)),
            digits=4,
            evidence=Evidence.SOURCE,
        ),
    ]
    return Scorecard("Dearing and Blevins (2025): experiments", sections)


def _failure_checks(samples: int, running: dict[str, Any]) -> Iterator[Check]:
    for seed, (competition, npl_share) in enumerate(_NPL_FAILURES.items()):
        params = aguirregabiria_mira.params(2) | {"competition": competition}
        experiment = partial(_five_firm_sample, choice.solve(aguirregabiria_mira.game(), params))
        study = monte_carlo(experiment, replications=samples, seed=seed, **running)
        for name, share in {"NPL": npl_share, "EPL": 0.0}.items():
            ours = study.draws[name].mean(skipna=False)
            pooled = (samples * ours + REPLICATIONS * share) / (samples + REPLICATIONS)
            error = np.sqrt(pooled * (1 - pooled) * (1 / samples + 1 / REPLICATIONS))
            yield Check(f"competition {competition:g}", name, share, ours, STANDARD_ERRORS * error)


def _duopoly_checks(samples: int, running: dict[str, Any]) -> Iterator[Check]:
    paper, theirs = pesendorfer_schmidt_dengler, published()
    for number, truth in enumerate(choice.equilibria(paper.game(), paper.params())[:3], start=1):
        errors = run_duopoly(truth, replications=samples, seed=number, **running).draws
        for statistic, values in {"bias": errors, "mse": errors**2}.items():
            mean = partial(np.mean, axis=0)
            allowed = simulation_tolerance(mean, values.to_numpy(), REPLICATIONS, digits=4)
            for (estimator, name), tolerance in zip(values.columns, allowed, strict=True):
                figure = theirs.loc[(number, estimator), (statistic, name)]
                group = f"equilibrium {number}, {estimator}"
                ours = values[estimator, name].mean(skipna=False)
                yield Check(group, f"{statistic}, {name}", figure, ours, tolerance)
