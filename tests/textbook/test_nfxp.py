"""Estimates agree to a thousandth of a standard error, which is what the package promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import choice
from pygames.textbook import epl, nfxp
from tests.textbook.entry_games import arrays_of, design, each_design, overshooting


@each_design
def test_the_inner_loop_and_the_scoring_step_equal_the_packages(firms, seed):
    case = design(firms, seed)
    zero = np.zeros(case.counts.shape)
    assert_allclose(nfxp.solve(case.theta, zero, *case.arrays)[0], case.truth.choice_values)
    npl = case.fit("npl")
    solved = nfxp.solve(npl.params.to_numpy(), zero, *case.arrays)
    loglik, score, information = nfxp.likelihood(case.counts, *solved)
    assert loglik == pytest.approx(npl.loglik, rel=1e-10)
    stepped = npl.params + np.linalg.solve(information, score)
    assert_allclose(stepped, case.fit("one_step").params, rtol=0, atol=1e-7)


@each_design
def test_the_estimate_and_its_covariance_equal_the_packages_from_a_far_start(firms, seed):
    case = design(firms, seed)
    start = np.full(3, 2.0), np.zeros(case.counts.shape)
    theta, P, covariance = nfxp.estimate(case.counts, *start, *case.arrays)
    fit = case.fit("nfxp")
    assert (abs(theta - fit.params) < 1e-3 * fit.std_errors).all()
    assert_allclose(P, fit.details["ccp"], rtol=0, atol=1e-3 * fit.std_errors.sum())
    assert_allclose(covariance, fit.cov, rtol=0, atol=1e-4 * covariance.max())


def test_it_follows_an_unstable_equilibrium():
    game, panel, counts, first = overshooting()
    start = epl.first_values(counts, first, *arrays_of(game))
    theta, _, _ = nfxp.estimate(counts, *start, *arrays_of(game))
    fit = choice.estimate(game, panel, "nfxp", first_stage="logit")
    assert (abs(theta - fit.params) < 1e-3 * fit.std_errors).all()


def test_it_raises_if_a_firm_is_never_out():
    game, _, counts, first = overshooting()
    start, never_out = epl.first_values(counts, first, *arrays_of(game)), counts.copy()
    never_out[0, :, 0] = 0
    with pytest.raises(RuntimeError, match="perfectly"):
        nfxp.estimate(never_out, *start, *arrays_of(game))
