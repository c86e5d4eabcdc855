"""Maximum likelihood by a nested fixed point: solve the game at every trial value of θ.

Equilibrium selection. At the first θ, Newton's method starts from probabilities fitted to the data.
At each later θ, it starts from the equilibrium with the highest likelihood so far, moved along its
derivative. So one branch of equilibria is followed, stable or not: the one next to the data. This
is a local version of eq. 26, whose supremum is over all equilibria.

The first θ and probabilities come from two steps of EPL. The two-step estimate is often too rough:
it can lie beyond a fold, where the data's branch does not exist.
"""

from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from pygames.choice.bellman import Conditions, point_at
from pygames.choice.equilibrium import solve_anywhere, solve_nearby
from pygames.choice.estimators import EstimatorResult, Options, epl
from pygames.choice.estimators.full_likelihood import CLOSE_ENOUGH, FullLikelihood
from pygames.choice.first_stages import FirstStage
from pygames.choice.sample import Problem
from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse

SELECTION = (
    "Equilibrium selection: the one that Newton's method reaches from a first fit to the data, "
    "followed as the parameters move. Other equilibria are not searched."
)
STUCK = (
    "The likelihood was not maximised. The branch of equilibria may end at a fold, which a search "
    "over the parameters alone cannot pass. Use method='epl' or 'mpec', or raise max_iterations."
)


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    start = epl.run(problem, first, Options(options.rng, steps=2))
    start = replace(start, notes=(), details={})
    if start.failure:
        return start
    game, guess = problem.game, point_at(problem.game, start.ccp)
    equilibrium = solve_nearby(game, start.theta, guess) or solve_anywhere(game, start.theta, guess)
    if equilibrium is None:
        return replace(start, failure=STUCK)
    try:
        best, iterations = _climb(problem, equilibrium, options.max_iterations)
    except np.linalg.LinAlgError:
        return replace(start, failure=STUCK)
    failure = best.fault(if_short=STUCK)
    at, covariance = best.equilibrium, partial(inverse, best.information)
    return EstimatorResult(
        at.theta, at.ccp, covariance, best.value, iterations, failure, (SELECTION,)
    )


def _climb(problem: Problem, start: Conditions, max_iterations: int) -> tuple[FullLikelihood, int]:
    """Scoring steps in a trust region, which shrinks wherever the branch cannot be followed."""
    from scipy.optimize import minimize

    best = FullLikelihood(problem, start)
    basis = np.linalg.cholesky(best.covariance())  # moves are measured in standard errors

    @lru_cache(maxsize=2)
    def at(*move: float) -> FullLikelihood | None:
        nonlocal best
        theta = problem.parameters.complete(start.theta[problem.parameters.free] + basis @ move)
        equilibrium = solve_nearby(problem.game, theta, best.guess_at(theta))
        if equilibrium is None:
            return None
        trial = FullLikelihood(problem, equilibrium)
        best = max(trial, best, key=lambda likelihood: likelihood.value)
        progress.report(f"log likelihood {best.value:.2f}")
        return trial

    def loss(move: Floats) -> tuple[float, Floats]:
        trial = at(*move)
        return (np.inf, 0 * move) if trial is None else (-trial.value, -trial.score @ basis)

    def curvature(move: Floats) -> Floats:
        return basis.T @ (at(*move) or best).information @ basis

    found = minimize(
        loss,
        np.zeros(len(basis)),
        jac=True,
        hess=curvature,
        method="dogleg",
        options={"gtol": CLOSE_ENOUGH / 100, "initial_trust_radius": 10, "maxiter": max_iterations},
    )
    return best, found.nit
