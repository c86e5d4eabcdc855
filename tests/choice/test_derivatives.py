"""Analytic derivatives against finite differences. Ψ's own are in test_equilibrium.py."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames.choice import diagnostic, paths
from pygames.choice.bellman import Conditions, Response, flatten, point_at
from pygames.choice.equilibrium import conditions_at, solve_nearby
from pygames.choice.estimators import bbl, epl, gmm, least_squares, mpec
from pygames.choice.estimators.full_likelihood import FullLikelihood
from pygames.choice.estimators.npl import PseudoLikelihood
from pygames.choice.model import primitives
from pygames.choice.shocks import SHOCKS
from tests.games import OTHER_NAMES, problem_of, random_ccp, sample, slopes_of, solved
from tests.reference.choice import PlainGame

GAMES = ["probit", "three actions, no chain", "named rivals", "random own state", "single agent"]
close = partial(assert_allclose, rtol=1e-5, atol=1e-6)


@pytest.fixture(params=GAMES + OTHER_NAMES)
def name(request):
    return request.param


@pytest.fixture
def truth(name):
    return solved(name)


@pytest.fixture
def case(name):
    """A problem, parameters, and a point that is not an equilibrium."""
    game, _, counts = sample(name, markets=300)
    theta = solved(name).params.to_numpy()
    return problem_of(game, counts), theta, point_at(primitives(game), random_ccp(game, seed=1))


@pytest.mark.parametrize(("name", "actions"), [("logit", 3), ("probit", 2)])
def test_shocks(name, actions):
    shocks, (values, weights) = SHOCKS[name], np.random.default_rng(0).normal(size=(2, actions))
    close(shocks.log_probabilities(values), np.log(shocks.probabilities(values)))
    close(shocks.scores(values), slopes_of(shocks.log_probabilities, values))
    close(
        shocks.curvature(values, weights), slopes_of(lambda v: weights @ shocks.scores(v), values)
    )


def test_equilibrium_conditions(case):
    problem, theta, point = case
    at, identity = Conditions(problem.game, theta, point), np.eye(len(point))
    close(
        at.jacobian_times(identity), slopes_of(lambda y: Conditions(at.game, theta, y).image, point)
    )
    close(at.ccp_change(identity), slopes_of(lambda y: Conditions(at.game, theta, y).ccp, point))
    close(at.regressors, slopes_of(lambda t: Conditions(at.game, t, point).image, theta))


def test_transposes(case):
    response = Conditions(case[0].game, *case[1:]).response
    change, weights = np.random.default_rng(0).normal(size=(2, *response.ccp.shape, 1))
    change -= change.mean(axis=2, keepdims=True)
    forwards = (weights * response.ccp_change(change)).sum()
    close(forwards, (response.ccp_change_transposed(weights) * change).sum())


def test_likelihood_along_the_equilibrium(case, truth):
    problem, theta, _ = case
    start = flatten(truth.choice_values)
    solve = partial(solve_nearby, problem.game, guess=start)
    likelihood = FullLikelihood(problem, solve(theta))
    close(likelihood.slopes, slopes_of(lambda t: solve(t).point, theta, 1e-5))
    close(
        likelihood.score, slopes_of(lambda t: FullLikelihood(problem, solve(t)).value, theta, 1e-5)
    )
    scores = slopes_of(lambda t: np.log(solve(t).ccp), theta, 1e-5).reshape(-1, len(theta))
    close(likelihood.information, scores.T * (problem.visits * solve(theta).ccp).ravel() @ scores)


@pytest.mark.parametrize("name", GAMES)
def test_epl_takes_a_newton_step_on_the_plain_equations(case, truth):
    problem, theta, _ = case
    plain, shape = PlainGame(truth.model), problem.counts.shape
    values = np.random.default_rng(0).normal(size=shape)
    in_values = slopes_of(lambda v: plain.phi(theta, v.reshape(shape)).ravel(), values.ravel())
    slopes, level = epl.newton_values(problem, theta, values)
    other = 2 * theta + 1
    gap = (plain.phi(other, values) - values).ravel()
    step = np.linalg.solve(np.eye(len(gap)) - in_values, gap)
    close(slopes @ other + level, values + step.reshape(shape))


def test_mpec(case):
    program = mpec.Program(*case)
    x = program.start + 0.1
    close(program.loss(x)[1], slopes_of(lambda x: program.loss(x)[0], x))
    close(program.loss_hessian(x) @ np.eye(len(x)), slopes_of(lambda x: program.loss(x)[1], x))
    close(program.gap_jacobian(x), slopes_of(program.gap, x))


def test_sums_of_squares(case):
    problem, theta, point = case
    rng, at = np.random.default_rng(0), Conditions(problem.game, theta, point)
    respond = PseudoLikelihood(problem, at.ccp, theta)
    for residuals in [
        partial(gmm.moments, problem, respond, rng.normal(size=(*at.ccp.shape, 7))),
        partial(least_squares.plain_residuals, problem, respond),
        partial(least_squares.efficient_residuals, problem, respond, at.ccp, at.response),
        partial(bbl.violations, rng.normal(size=(30, len(theta) + 1))),
    ]:
        close(residuals(theta)[1], slopes_of(lambda t, f=residuals: f(t)[0], theta, 1e-5))


@pytest.mark.parametrize("name", [*GAMES, "anonymous"])
@pytest.mark.parametrize("same_game", [True, False])
def test_homotopy(case, same_game):
    problem, theta, point = case
    new = problem.game if same_game else replace(problem.game, discount=0.5)
    homotopy = paths.homotopy(Conditions(problem.game, theta, point), new, theta + 1)
    _, in_point, in_t = homotopy(point, 0.3)
    close(in_point(np.eye(len(point))), slopes_of(lambda y: homotopy(y, 0.3)[0], point))
    close(in_t, slopes_of(lambda t: homotopy(point, t[0])[0], np.array([0.3]))[:, 0])


@pytest.mark.parametrize("name", GAMES)
def test_discount_factor(name):
    at = conditions_at(solved(name))

    def differences(discount):
        return Response(replace(at.game, discount=discount[0]), at.theta, at.ccp).value_differences

    analytic = diagnostic.discount_effect(at.response.beliefs, at.response.values)
    close(analytic, slopes_of(differences, np.array([at.game.discount])))
