"""Generalised method of moments on the choice residuals.

A firm's choice less its probability Ψ(θ, P) has mean zero in every state, so it is uncorrelated
with any function of the state. Noise in the first stage P, which biases the pseudo likelihood,
largely averages out against instruments that do not share it. A first pass weights the moments as
two-stage least squares does; if it goes astray, the two-step estimate stands in for it. The second
uses the inverse of their variance, with the first stage's error included, which makes the minimum a
chi-squared test of the model and the first stage.
"""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pygames.choice.estimators import EstimatorResult, Options, npl
from pygames.choice.estimators.distance import minimize_squares, ran_away
from pygames.choice.estimators.npl import Expansion, PseudoLikelihood, total, what_errors_allow
from pygames.choice.first_stages import FIRST_STAGES, FirstStage, state_variables, with_constant
from pygames.choice.sample import Problem
from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse, split_directions
from pygames.core.errors import ModelError

REJECTED = (
    "The overidentification test rejects the model, unless frequencies are too thin for it. "
    "choice.model_fit shows where the model misses."
)


def check_memory(problem: Problem, options: Options) -> None:
    game, given = problem.game, options.instruments
    variables = 1 + (state_variables(game) if given is None else given).shape[1]
    count = len(problem.counts) * variables * (game.actions - 1) + len(game.parameters)
    floats = game.floats_to_respond(count) + 3 * count * (problem.counts.size + count)
    advice = "Give fewer instruments=, or use method='two_step' or 'npl'."
    game.require_memory(f"GMM with {count:,} moments", floats, advice)


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    check_memory(problem, options)
    start = npl.two_step(problem, first, options)
    if start.failure:
        return start
    progress.report("first pass")
    pseudo = PseudoLikelihood(problem, first.ccp, start.theta)
    instruments = _instruments(problem, options.instruments, start.theta)
    rough = minimize_squares(
        partial(moments, problem, pseudo, instruments),
        start.theta[problem.parameters.free],
        options.max_iterations,
    )
    weights_at = rough.theta
    if rough.failure or ran_away(problem, pseudo.best_response(rough.theta), start.loglik):
        weights_at = start.theta[problem.parameters.free]

    progress.report("weighting the moments")
    local = Expansion(
        problem, problem.parameters.complete(weights_at), pseudo.best_response(weights_at)
    )
    # In this basis the moments are uncorrelated, with variance 1.
    instruments = instruments @ split_directions(local.moment_variance(instruments, first))[0]
    progress.report("second pass")
    best = minimize_squares(
        partial(moments, problem, pseudo, instruments), weights_at, options.max_iterations
    )
    theta, ccp = problem.parameters.complete(best.theta), pseudo.best_response(best.theta)
    slopes = moments(problem, pseudo, instruments, best.theta)[1]
    test, note = _overidentification(best.sum_of_squares, *slopes.shape)
    if first.method != "frequency" and test["df"] > 0:
        note += " It tests the first stage too; for the model alone use first_stage='frequency'."
    failure = best.failure or ran_away(problem, ccp, start.loglik)
    rejected = not failure and first.method == "frequency" and test["p_value"] < 1e-3
    return EstimatorResult(
        theta,
        ccp,
        partial(inverse, slopes.T @ slopes),
        iterations=rough.evaluations + best.evaluations,
        failure=failure,
        notes=() if failure else (what_errors_allow(problem, first), note),
        details={"overidentification": test},
        doubts=(REJECTED,) * bool(rejected),
    )


def moments(
    problem: Problem, pseudo: PseudoLikelihood, instruments: Floats, theta: Floats
) -> tuple[Floats, Floats]:
    """The sums of instruments times residuals, and their derivatives."""
    ccp = pseudo.best_response(theta)
    slopes = ccp[..., None] * pseudo.scores(theta)
    residuals = problem.counts - problem.visits * ccp
    return (
        total(instruments, residuals[..., None])[:, 0],
        -total(instruments, problem.visits[..., None] * slopes),
    )


def _instruments(problem: Problem, given: pd.DataFrame | None, theta: Floats) -> Floats:
    """``[player, state, action, moment]``, orthonormal in the sample, and zero for action 0."""
    game, counts = problem.game, problem.counts
    variables = with_constant(state_variables(game) if given is None else given)
    own_player, own_action = np.eye(len(counts)), np.eye(game.actions)[:, 1:]
    columns = np.einsum("ij,xk,ab->ixajkb", own_player, variables, own_action)
    columns = columns.reshape(*counts.shape, -1)
    if given is None:  # these ensure identification, and a smooth first stage keeps out the noise
        regressors = PseudoLikelihood(
            problem, FIRST_STAGES["logit"](game, counts).ccp, theta
        ).regressors
        columns = np.concatenate([columns, regressors], axis=-1)
    basis, _ = split_directions(total(problem.visits[..., None] * columns, columns))
    if basis.shape[1] < (free := problem.parameters.free.sum()):
        raise ModelError(
            f"The instruments give {basis.shape[1]} distinct moments for {free} parameters. Add "
            "instruments, or hold some parameters with fixed=."
        )
    return columns @ basis


def _overidentification(statistic: float, count: int, parameters: int) -> tuple[pd.Series, str]:
    df = count - parameters
    p_value = float(chdtrc(df, statistic)) if df > 0 else np.nan
    note = (
        f"Overidentification test: J = {statistic:.1f} with {df} degrees of freedom, "
        f"p = {p_value:.3f}."
        if df > 0
        else "There are as many moments as parameters, so no overidentification test."
    )
    return pd.Series({"statistic": statistic, "df": df, "p_value": p_value}, dtype=float), note
