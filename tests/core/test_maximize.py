from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit, log_expit

from pygames import ConvergenceError
from pygames.core.maximize import (
    Objective,
    Status,
    Terms,
    diagnose,
    line_search,
    maximize,
    step_halving,
    trust_region,
)
from pygames.core.parameters import POSITIVE, Parameters

RULES = [trust_region, line_search, partial(step_halving, near=0)]
each_rule = pytest.mark.parametrize("rule", RULES)
DRAWS = np.random.default_rng(0).normal(3, 2, size=500)
NORMAL = Parameters(("mean", "spread"), bounds={"spread": POSITIVE})
START = np.array([0.0, 10.0])


def normal(theta):
    z = (DRAWS - theta[0]) / theta[1]
    scores = np.column_stack([z, z**2 - 1]) / theta[1]
    return Terms(-(z**2) / 2 - np.log(theta[1]), scores, np.ones(len(z)))


def logit(design, outcome):
    signed = design * (2 * outcome[:, None] - 1)

    def terms(theta):
        lead = signed @ theta
        return Terms(log_expit(lead), expit(-lead)[:, None] * signed, np.ones(len(lead)))

    parameters = Parameters(("a", "b", "c"))
    found = maximize(Objective(terms, parameters), np.zeros(3), 1e-6, 200)
    return diagnose(found, parameters, largest_errors=np.full(3, 100))


@each_rule
def test_it_finds_a_normal_sample_s_mean_and_spread(rule):
    found = maximize(Objective(normal, NORMAL), START, 1e-5, 100, rule)
    assert diagnose(found, NORMAL, np.ones(2)).status is Status.CONVERGED
    assert_allclose(found.theta, [DRAWS.mean(), DRAWS.std()], atol=1e-5 * 2 / 500**0.5 * 2)


@each_rule
def test_a_held_parameter_stays(rule):
    held = NORMAL.holding(["mean"], START)
    found = maximize(Objective(normal, held), START, 1e-5, 100, rule)
    assert_allclose(found.theta, [0, np.mean(DRAWS**2) ** 0.5], atol=1e-5)


def test_with_nothing_free_it_only_evaluates():
    found = maximize(Objective(normal, NORMAL.holding(NORMAL.names, START)), START, 1e-5, 100)
    assert (found.status, found.loglik) == (Status.CONVERGED, normal(START).loglik)


def test_it_stops_on_a_limit_or_a_constraint():
    limited = Parameters(NORMAL.names, bounds=NORMAL.bounds, limits={"mean": (-np.inf, 2)})

    def at_most_2(theta):
        return (2 - theta[:1], np.array([[-1.0, 0]]))

    for objective in Objective(normal, limited), Objective(normal, NORMAL, constraints=at_most_2):
        found = maximize(objective, START, 1e-6, 100)
        assert found.status is Status.CONVERGED
        assert_allclose(found.theta, [2, np.mean((DRAWS - 2) ** 2) ** 0.5], atol=1e-6)


@each_rule
def test_running_out_of_iterations_names_what_was_moving(rule):
    found = maximize(Objective(normal, NORMAL), START, 1e-5, 1, rule)
    assert (found.status, found.iterations) == (Status.ITERATION_LIMIT, 1) and found.names


def test_a_wall_stalls_it_and_is_reported():
    def walled(theta):
        if theta[0] > 1:
            raise ConvergenceError("No equilibrium.")
        return normal(theta)

    found = maximize(Objective(walled, NORMAL.holding(["spread"], START)), START, 1e-5, 500)
    assert (found.status, found.obstacle) == (Status.STALLED, "No equilibrium.")
    assert found.theta[0] == pytest.approx(1)


def test_costly_scores_are_computed_only_where_it_moves():
    heights = []

    def lazily(theta):
        terms = normal(theta)
        return Terms(terms.logs, lambda: heights.append(terms.loglik) or terms.scores, terms.counts)

    maximize(Objective(lazily, NORMAL, units=lambda theta: 100.0), START, 1e-3, 100)
    assert len(heights) > 3 and heights == sorted(heights)


def test_an_observation_that_stays_impossible_is_reported():
    def one_ruled_out(theta):
        terms = normal(theta)
        terms.logs[0], terms.scores[0] = np.log(1e-150), 0
        return Terms(terms.logs, terms.scores, terms.counts)

    assert maximize(Objective(one_ruled_out, NORMAL), START, 1e-5, 100).status is Status.IMPOSSIBLE


def test_separation_is_told_from_collinearity_and_from_a_peak():
    rng = np.random.default_rng(0)
    x, marked, outcome = rng.normal(size=400), rng.random(400) < 0.2, rng.random(400) < 0.5
    design = np.column_stack([np.ones(400), x, marked])
    assert logit(design, outcome).status is Status.CONVERGED
    separated = logit(design, outcome | marked)
    assert (separated.status, separated.names) == (Status.UNBOUNDED, ("c",))
    repeated = logit(np.column_stack([np.ones(400), x, 3 * x]), outcome)
    assert (repeated.status, repeated.names) == (Status.COLLINEAR, ("b", "c"))
