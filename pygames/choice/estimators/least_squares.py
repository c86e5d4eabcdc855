"""Asymptotic least squares (Pesendorfer and Schmidt-Dengler 2008).

It makes the best response Ψ(θ, P) as close as it can to the frequencies f, in the states visited.
With identity weights the residual is f - Ψ, for every action but 0. When the first stage P is f,
that residual's variance is (I - Ψ_P) Σ (I - Ψ_P)', where Σ is the variance of f. Weighting by its
inverse is as efficient as maximum likelihood, and amounts to weighting

    f - P - (I - Ψ_P)^-1 (Ψ(θ, P) - P)

by the inverse of Σ. We use this second form. It needs no observation of a state to be invertible,
and it stays efficient when P is some smoother first stage.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from pygames.choice.bellman import Response
from pygames.choice.estimators import EstimatorResult, Options, npl
from pygames.choice.estimators.distance import minimize_squares, ran_away
from pygames.choice.estimators.full_likelihood import NEEDS_GOOD_START, efficient_covariance
from pygames.choice.estimators.npl import Expansion, PseudoLikelihood, total, what_errors_allow
from pygames.choice.first_stages import FirstStage
from pygames.choice.sample import Problem
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse

THIN = (
    "Identity weights count states seen fewer than 5 times as much as any, and those may decide "
    "the result. Prefer weights='efficient'."
)


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    start = npl.two_step(problem, first, options)
    if start.failure:
        return start
    pseudo = PseudoLikelihood(problem, first.ccp, start.theta)
    if options.weights == "identity":
        residuals = partial(plain_residuals, problem, pseudo)
    else:  # the weights are evaluated at the two-step estimate
        weights_at = Response(problem.game, start.theta, start.ccp)
        residuals = partial(efficient_residuals, problem, pseudo, first.ccp, weights_at)
    try:
        best = minimize_squares(
            residuals, start.theta[problem.parameters.free], options.max_iterations
        )
    except np.linalg.LinAlgError:
        return replace(start, failure="The efficient weights are singular. Use weights='identity'.")
    theta, ccp = problem.parameters.complete(best.theta), pseudo.best_response(best.theta)
    if options.weights == "identity":
        covariance = partial(_identity_covariance, problem, theta, ccp, first)
        thin = ((problem.visits > 0) & (problem.visits < 5)).any()
        notes = (what_errors_allow(problem, first), *[THIN] * int(thin))
    else:
        covariance, notes = partial(efficient_covariance, problem, theta, ccp), (NEEDS_GOOD_START,)
    failure = best.failure or ran_away(problem, ccp, start.loglik)
    return EstimatorResult(theta, ccp, covariance, None, best.evaluations, failure, notes)


def plain_residuals(
    problem: Problem, pseudo: PseudoLikelihood, theta: Floats
) -> tuple[Floats, Floats]:
    ccp = pseudo.best_response(theta)
    slopes = ccp[..., None] * pseudo.scores(theta)
    used = _compared(problem)
    return (_frequencies(problem) - ccp)[used], -slopes[used]


def efficient_residuals(
    problem: Problem, pseudo: PseudoLikelihood, beliefs: Floats, at: Response, theta: Floats
) -> tuple[Floats, Floats]:
    ccp = pseudo.best_response(theta)
    slopes = ccp[..., None] * pseudo.scores(theta)
    direct = np.concatenate([(ccp - beliefs)[..., None], slopes], axis=-1)
    moved = at.total_change(direct)
    # Over all actions, Pearson's weights are the inverse of the multinomial variance.
    weights = np.sqrt(problem.visits / np.maximum(at.beliefs.ccp, 1e-12))
    residuals = weights * (_frequencies(problem) - beliefs - moved[..., 0])
    return residuals.ravel(), -(weights[..., None] * moved[..., 1:]).reshape(-1, len(theta))


def _identity_covariance(problem: Problem, theta: Floats, ccp: Floats, first: FirstStage) -> Floats:
    """The first-order conditions are moments whose instruments are Ψ_θ per visit."""
    local = Expansion(problem, theta, ccp)
    slopes = local.slopes * _compared(problem)[..., None]
    outer = inverse(total(slopes, slopes))
    per_visit = slopes / np.where(problem.visits > 0, problem.visits, 1)[..., None]
    return outer @ local.moment_variance(per_visit, first) @ outer


def _frequencies(problem: Problem) -> Floats:
    return problem.counts / np.where(problem.visits > 0, problem.visits, 1)


def _compared(problem: Problem) -> np.ndarray:
    return (problem.visits > 0) & (np.arange(problem.game.actions) > 0)
