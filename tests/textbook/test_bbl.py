"""The package draws its own paths and shifts, so each piece is also held to an exact answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames.textbook import bbl, entry_game, npl
from tests.textbook.entry_games import design, each_design


@each_design
def test_forward_simulation_gives_the_packages_values_within_its_own_error(firms, seed):
    case, rng = design(firms, seed), np.random.default_rng(seed)
    truth, batches = case.truth, []
    for _ in range(20):
        z_tilde, e_tilde = bbl.simulated_regressors(truth.ccp, *case.arrays, 25, rng)
        batches.append(z_tilde @ case.theta + e_tilde)
    error = np.mean(batches, axis=0) - np.diff(truth.choice_values)[..., 0]
    assert (abs(error) < 5 * np.std(batches, axis=0, ddof=1) / np.sqrt(20)).all()


def test_a_constant_flow_is_worth_its_annuity_but_for_the_tail():
    case = design(2, 1)
    flows, (_, F_S, beta) = np.ones((2, 12, 1)), case.arrays
    total = bbl.forward(flows, case.truth.ccp, F_S, beta, 3, np.random.default_rng(0))
    assert_allclose(total, 1 / (1 - beta), rtol=1e-4)


@each_design
def test_no_deviation_gains_at_an_equilibrium_and_the_estimate_is_its_theta(firms, seed):
    case = design(firms, seed)
    P, counts = case.truth.ccp, 1e8 * case.truth.ccp
    d = np.diff(case.truth.choice_values)[..., 0]
    assert not bbl.violations(d, counts, P, shift=1).any()
    # Shifts of 1e-5 in the log odds leave a region of minima of about that width.
    theta = bbl.estimate(counts, P, *npl.regressors(P, *case.arrays, "logit"))
    assert_allclose(theta, case.theta, rtol=0, atol=1e-4)


def test_a_violation_is_a_multiple_of_the_gain_from_the_whole_perturbed_policy():
    case = design(3, 3)
    P, (z, F_S, beta), wrong = case.frequencies, case.arrays, case.theta + 0.5
    d = np.diff(entry_game.choice_values(wrong, P, *case.arrays))[..., 0]
    found, visits = bbl.violations(d, case.counts, P, shift=1), case.counts.sum(axis=2)

    def value_and_returns(P, i, x):
        profit = bbl.against_nature(P, z, F_S)[0][i] @ wrong
        returns = np.linalg.inv(np.eye(16) - beta * entry_game.transition(P, F_S))[x]
        return returns @ ((P[i] * profit).sum(axis=1) + bbl.mean_shock(P[i])), returns[x]

    assert (found > 0).mean() > 0.3
    for up, i, x in np.ndindex(found.shape):
        perturbed = P.copy()
        perturbed[i, x, up] *= np.exp(1 / np.sqrt(visits[i, x] * P[i, x].prod() + 1))
        perturbed[i, x] /= perturbed[i, x].sum()
        value, returns = value_and_returns(perturbed, i, x)
        gain = value - value_and_returns(P, i, x)[0]
        assert_allclose(found[up, i, x] / visits[i, x], max(gain, 0) / returns, atol=1e-12)


@each_design
def test_the_estimate_is_near_the_packages(firms, seed):
    """The package's 32 random shifts in a state vary its weight by a quarter. That moves an
    estimate by about a quarter of a standard error, so allow four times as much."""
    case = design(firms, seed)
    P, fit = case.frequencies, case.fit("bbl", simulations=2000)
    regressors = bbl.simulated_regressors(P, *case.arrays, 2000, np.random.default_rng(seed))
    assert (abs(bbl.estimate(case.counts, P, *regressors) - fit.params) < fit.std_errors).all()


def test_it_raises_if_two_terms_cannot_be_told_apart():
    case = design(2, 1)
    z_tilde, e_tilde = npl.regressors(case.frequencies, *case.arrays, "logit")
    with pytest.raises(RuntimeError, match="collinear"):
        bbl.estimate(case.counts, case.frequencies, z_tilde[..., [0, 1, 1]], e_tilde)


def test_states_that_are_unvisited_or_show_one_action_add_nothing():
    case = design(4, 4, markets=100)
    empty = (case.counts == 0).any(axis=2)
    found = bbl.violations(np.full(empty.shape, 5.0), case.counts, case.frequencies, shift=0.05)
    assert empty.any() and not found[:, empty].any() and found[1, ~empty].all()
