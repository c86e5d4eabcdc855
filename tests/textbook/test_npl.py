"""Estimates agree to 1e-7, since each search stops at 1e-10 or within 1e-7 of its maximum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import choice
from pygames.textbook import npl
from tests.textbook.entry_games import arrays_of, design, each_design, overshooting, random_ccp

each_shock = pytest.mark.parametrize("shocks", ["logit", "probit"])


@each_shock
@each_design
def test_the_best_response_and_the_two_step_estimate_equal_the_packages(firms, seed, shocks):
    case = design(firms, seed, shocks)
    P, game = random_ccp(case), (*case.arrays, shocks)
    expected = choice.best_response(case.game, case.truth.params, P)
    assert_allclose(npl.psi(case.theta, P, *game), expected, rtol=0, atol=1e-12)
    theta = npl.two_step(case.counts, case.frequencies, *game)
    assert_allclose(theta, case.fit("two_step").params, rtol=0, atol=1e-7)


@each_shock
@each_design
def test_the_fixed_point_and_its_covariance_equal_the_packages(firms, seed, shocks):
    case = design(firms, seed, shocks)
    fit, game = case.fit("npl"), (*case.arrays, shocks)
    theta, P = npl.estimate(case.counts, random_ccp(case), *game)
    assert_allclose(theta, fit.params, rtol=0, atol=1e-7)
    assert_allclose(P, fit.details["ccp"], rtol=0, atol=1e-7)
    covariance = npl.covariance(case.counts, P, *npl.jacobians(theta, P, *game))
    assert_allclose(covariance, fit.cov, rtol=0, atol=1e-6 * covariance.max())


@each_shock
def test_a_thin_sample_with_unvisited_states_and_frequencies_of_zero_will_do(shocks):
    case = design(4, 4, shocks, markets=100)
    assert (case.counts.sum(axis=2) == 0).any() and (case.frequencies == 0).any()
    theta, _ = npl.estimate(case.counts, case.frequencies, *case.arrays, shocks)
    assert_allclose(theta, case.fit("npl").params, rtol=0, atol=1e-7)


def test_it_raises_where_best_responses_overshoot():
    game, _, counts, first = overshooting()
    with pytest.raises(RuntimeError, match="NPL did not converge"):
        npl.estimate(counts, first, *arrays_of(game), "logit")


@each_shock
def test_it_raises_if_the_pseudo_likelihood_has_no_single_maximum(shocks):
    game, _, counts, first = overshooting()
    with pytest.raises(RuntimeError, match="collinear"):  # competition, with the fixed costs
        npl.two_step(counts, np.full(counts.shape, 0.5), *arrays_of(game), shocks)
    never_out = counts.copy()
    never_out[0, :, 0] = 0
    with pytest.raises(RuntimeError, match="perfectly"):
        npl.two_step(never_out, first, *arrays_of(game), shocks)
