import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygames import free_entry
from pygames.textbook import free_entry as plain
from tests.free_entry.test_simulation import p_value

each_size = pytest.mark.parametrize("firms", [1, 2, 3, 6])


def design(firms, seed):
    """A random model, its θ, and its equilibrium by the package."""
    rng = np.random.default_rng([firms, seed])
    grid, beta = np.geomspace(0.4, 4, rng.integers(10, 25)), rng.uniform(0.7, 0.92)
    k = rng.uniform(1.5, 2.5) * np.cumprod(rng.uniform(0.85, 1, firms))
    theta = np.r_[k, rng.uniform([1, 0.7, -0.02, 0.1], [8, 1.5, 0.02, 0.25])]
    model = free_entry.Model(max_firms=firms, demand_grid=grid, discount=beta)
    return model, theta, free_entry.solve(model, pd.Series(theta, model.parameters))


def as_panel(S, n, grid):
    market, period = np.indices(S.shape).reshape(2, -1)
    columns = {"market": market, "period": period, "firms": n.ravel(), "demand": grid[S.ravel()]}
    return pd.DataFrame(columns)


@each_size
@pytest.mark.parametrize("seed", range(3))
def test_the_equilibrium_is_the_packages(firms, seed):
    model, theta, solved = design(firms, seed)
    F_S, v = plain.solve(theta, model.demand_grid, model.discount)
    assert_allclose(F_S, solved.demand.transition, atol=1e-13, rtol=0)
    # Iteration stops at a change of 1e-13, which leaves an error 1 / (1 - beta) times that.
    assert_allclose(v, solved.survival_value, rtol=1e-11)
    assert_allclose(
        plain.move_probabilities(v, *theta[-4:-2]), solved.transition, atol=1e-10, rtol=0
    )
    costs = np.geomspace(0.2, 30, 9)
    stay = [[plain.stay_probability(v[:n, 5], c) for c in costs] for n in range(1, firms + 1)]
    assert_allclose(stay, solved.survival_probability(np.log(costs))[:, 5], atol=1e-10)


@each_size
def test_simulated_moves_have_the_packages_probabilities(firms):
    model, theta, solved = design(firms, 0)
    S, n = plain.simulate(theta, model.demand_grid, model.discount, (3000, 3), seed=0)
    demand, moves = np.zeros(solved.demand.transition.shape), np.zeros(solved.transition.shape)
    np.add.at(demand, (S[:, :-1], S[:, 1:]), 1)
    np.add.at(moves, (S[:, 1:], n[:, :-1], n[:, 1:]), 1)
    assert p_value(demand, solved.demand.transition) > 1e-3
    assert p_value(moves, solved.transition) > 1e-3


@pytest.mark.parametrize("firms", [1, 2, 4])
def test_the_likelihood_and_its_maximum_are_the_packages(firms):
    model, theta, solved = design(firms, 0)
    grid, beta = model.demand_grid, model.discount
    S, n = plain.simulate(theta, grid, beta, (400, 5), seed=0)
    panel = as_panel(S, n, grid)
    expected = free_entry.log_likelihood(model, solved.params, panel).sum()
    assert_allclose(plain.log_likelihood(theta, S, n, grid, beta), expected, rtol=1e-10)
    fit = free_entry.estimate(model, panel)
    found = plain.estimate(S, n, grid, beta, start=np.r_[np.ones(firms), 10, 1.5, 0, 0.2])
    # BFGS stops at a slope of 1e-5 for each of 2,000 rows. With errors of up to 20% in the
    # parameters, that is within 1e-5 * 2,000 * 0.2 = 0.004 standard errors.
    assert (abs(found - fit.params) < 0.004 * fit.std_errors).all()


def test_values_that_do_not_converge_raise():
    with pytest.raises(RuntimeError, match="did not converge"):
        plain.survival_values(np.full((1, 1), 5.0), np.eye(1), 1 - 1e-9, 1, 1)
