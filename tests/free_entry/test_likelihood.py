from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import DataError, free_entry
from pygames.free_entry._fast import interpolation
from pygames.free_entry.estimators import mpec
from tests.free_entry.designs import (
    COMMON,
    SMALL,
    TRUTH,
    VARIED,
    VARIED_TRUTH,
    cournot,
    prepared,
    problem_of,
    small_panel,
    varied_panel,
)
from tests.reference import free_entry as reference


def differences(function, point, step=1e-6):
    moves = step * np.eye(len(point))
    return np.array([function(point + m) - function(point - m) for m in moves]).T / (2 * step)


def test_the_likelihood_matches_the_reference_in_any_order_of_rows():
    panel, p = varied_panel(markets=8, periods=5), VARIED_TRUTH

    def surplus_of(row):
        k = np.array([p[f"k_{min(n, 2)}_{row['region']}"] / n for n in (1, 2, 3)])
        return np.exp(0.6 * row["income"] - 0.3 * row["coast"]) * np.outer(k, SMALL.demand_grid)

    expected = reference.log_likelihood(panel, SMALL.demand_grid, surplus_of, 0.9, *COMMON.values())
    shuffled = panel.sample(frac=1, random_state=0)
    assert_allclose(free_entry.log_likelihood(VARIED, p, shuffled), expected, atol=1e-8)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (SMALL, TRUTH),
        (SMALL, TRUTH | {"shock_scale": 0.3}),
        (VARIED, VARIED_TRUTH),
        (
            replace(SMALL, surplus=cournot, covariates="income"),
            {"margin": 6, "power": 0.8, "income": 1},
        ),
    ],
)
def test_every_score_matches_finite_differences(model, params):
    likelihood, theta = prepared(model, COMMON | params, varied_panel(markets=120, periods=4))
    expected = differences(lambda point: likelihood.terms(point).logs, theta)
    assert_allclose(likelihood.terms(theta).scores, expected, rtol=1e-6, atol=1e-6)


def test_the_gradient_matches_value_iteration_with_differences():
    panel, grid = small_panel(markets=200, periods=5), SMALL.demand_grid
    likelihood, theta = prepared(SMALL, TRUTH, panel)
    moves = reference.count_moves(panel, grid)
    for point in (theta, 1.1 * theta, theta):  # each solution starts from the one before
        terms = likelihood.terms(point)
        loglik, gradient, _ = reference.likelihood_and_gradient(point, moves, grid, 0.9, tol=1e-14)
        assert_allclose(terms.loglik, loglik, rtol=1e-10)
        assert_allclose(terms.counts @ terms.scores, gradient, rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize(("scale", "interpolated"), [(1.1, True), (0.02, False)])
def test_interpolating_across_markets_equals_solving_each(monkeypatch, scale, interpolated):
    params, panel = VARIED_TRUTH | {"shock_scale": scale}, varied_panel(markets=200, periods=3)
    likelihood, theta = prepared(VARIED, params, panel)
    quick = likelihood.of_firms(theta)
    assert (likelihood.solutions[0].weights is not None) == interpolated
    monkeypatch.setattr(interpolation, "NODE_COUNTS", ())
    exact = prepared(VARIED, params, panel)[0].of_firms(theta)
    assert_allclose(quick.logs, exact.logs, atol=1e-9)
    assert_allclose(quick.scores, exact.scores, atol=1e-7)


def test_the_derivatives_of_mpec_match_finite_differences():
    likelihood, theta = prepared(VARIED, VARIED_TRUTH, varied_panel(markets=3))
    program = mpec.ConstrainedProblem(problem_of(likelihood), theta, with_demand=True)
    assert_allclose(program.gaps(program.first_point()), 0, atol=1e-13)
    x = program.first_point() + np.random.default_rng(0).normal(0, 0.02, len(program.first_point()))
    assert_allclose(program.gap_slopes(x).toarray(), differences(program.gaps, x), atol=1e-7)
    expected = differences(lambda point: program.objective(point)[0], x)
    assert_allclose(program.objective(x)[1], expected, atol=1e-6)


def test_a_jump_in_demand_is_unlikely_but_not_impossible():
    panel = small_panel(markets=1, periods=2).assign(demand=[0.5, 4])
    found = free_entry.log_likelihood(SMALL, TRUTH | {"volatility": 0.01, "drift": 0}, panel)
    z = np.log(8) * (23.5 / 24) / 0.01
    assert_allclose(found["demand"], -(z**2) / 2 - np.log(z * np.sqrt(2 * np.pi)), atol=1e-4)


def test_a_move_that_the_model_rules_out_has_no_likelihood():
    model = replace(SMALL, surplus=lambda firms, demand: demand * (firms < 3))
    panel = small_panel(markets=1, periods=2).assign(firms=[0, 3])
    assert free_entry.log_likelihood(model, COMMON, panel)["firms"] == -np.inf


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.drop(columns="income"), "no column 'income'"),
        (lambda p: p.assign(firms=p["firms"] + 1), "Raise max_firms"),
        (lambda p: p.assign(firms=p["firms"] / 2), "not a whole number"),
        (lambda p: p.assign(demand=1000 * p["demand"]), "outside the model's grid"),
        (lambda p: p.assign(demand=p["demand"].mask(p.index == 3)), "missing"),
        (lambda p: p.assign(income=p["period"]), "never to change"),
        (lambda p: p.assign(region="north"), "not one of the model's labels"),
        (lambda p: p.assign(period=2 * p["period"]), "two consecutive periods"),
        (lambda p: p.assign(period=1), "repeated"),
    ],
)
def test_bad_panels_are_refused(spoil, message):
    with pytest.raises(DataError, match=message):
        free_entry.log_likelihood(VARIED, VARIED_TRUTH, spoil(varied_panel(markets=10)))
