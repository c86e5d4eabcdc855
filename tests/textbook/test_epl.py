"""Estimates agree to 1e-7, since the file stops when no value moves by 1e-8."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from pygames import choice
from pygames.textbook import epl
from tests.textbook.entry_games import arrays_of, design, each_design, overshooting


@each_design
def test_the_start_and_the_first_round_equal_the_packages(firms, seed):
    case = design(firms, seed)
    theta, v = epl.first_values(case.counts, case.frequencies, *case.arrays)
    assert_allclose(theta, case.fit("two_step").params, rtol=0, atol=1e-7)
    v_theta, step = epl.linearize(theta, v, *case.arrays)
    change, _ = epl.logit(case.counts, v_theta, v + step)
    assert_allclose(theta + change, case.fit("epl", steps=1).params, rtol=0, atol=1e-7)


@each_design
def test_the_estimate_and_its_covariance_equal_the_packages(firms, seed):
    case = design(firms, seed)
    theta, P, covariance = epl.estimate(case.counts, case.frequencies, *case.arrays)
    fit = case.fit("epl")
    assert_allclose(theta, fit.params, rtol=0, atol=1e-7)
    assert_allclose(P, fit.details["ccp"], rtol=0, atol=1e-7)
    assert_allclose(covariance, fit.cov, rtol=0, atol=1e-6 * covariance.max())


@each_design
def test_the_newton_step_removes_the_gap_to_first_order(firms, seed):
    case = design(firms, seed)
    v = np.random.default_rng(seed).normal(size=case.counts.shape)
    _, step = epl.linearize(case.theta, v, *case.arrays)

    def gap(v):
        return epl.bellman(case.theta, v, softmax(v, axis=2), *case.arrays) - v

    slope = (gap(v + 1e-6 * step) - gap(v - 1e-6 * step)) / 2e-6  # its rounding error is 1e-9
    assert_allclose(slope, -gap(v), rtol=0, atol=1e-7)


def test_it_converges_where_best_responses_overshoot():
    game, panel, counts, first = overshooting()
    theta, _, _ = epl.estimate(counts, first, *arrays_of(game))
    fit = choice.estimate(game, panel, "epl", first_stage="logit", tol=1e-10)
    assert_allclose(theta, fit.params, rtol=0, atol=1e-7)


def test_the_logit_shortens_a_step_that_would_overshoot():
    counts, slope = np.array([[[30.0, 70.0]]]), np.array([[[[0.0], [1.0]]]])
    theta, _ = epl.logit(counts, slope, level=np.array([[[0.0, 8.0]]]))
    assert_allclose(theta + 8, np.log(70 / 30))


def test_it_raises_if_a_firm_is_never_out():
    game, _, counts, first = overshooting()
    never_out = counts.copy()
    never_out[0, :, 0] = 0
    with pytest.raises(RuntimeError, match="perfectly"):
        epl.estimate(never_out, first, *arrays_of(game))
