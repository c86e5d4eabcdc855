from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import chi2, norm

import pygames as pg
from pygames import ConvergenceWarning, DataError, ModelError, free_entry
from tests.free_entry.designs import (
    COMMON,
    SMALL,
    TRUTH,
    VARIED,
    VARIED_TRUTH,
    cournot,
    small_panel,
    varied_markets,
    varied_panel,
)


@cache
def baseline():
    return free_entry.estimate(SMALL, small_panel())


def assert_same(fit, other):
    """Each stops within 1e-4 standard errors of the maximum, and MPEC within 1e-3."""
    assert fit.converged and (abs(fit.params - other.params) <= 2e-3 * other.std_errors).all()


def test_the_estimate_is_a_maximum_near_the_truth():
    fit, panel = baseline(), small_panel()
    assert fit.wald(TRUTH).p_value > 1e-3 and fit.observations == 2800 and not fit.notes
    assert_allclose(free_entry.log_likelihood(SMALL, fit.params, panel).sum(), fit.loglik)
    for move in np.vstack([np.diag(side * fit.std_errors) for side in (0.01, -0.01)]):
        assert free_entry.log_likelihood(SMALL, fit.params + move, panel).sum() < fit.loglik
    steps = fit.details["steps"]
    assert steps["converged"].all() and steps["loglik"].iloc[:2].sum() <= fit.loglik


@pytest.mark.parametrize("level", [1, 2.5, 4, 7, 10])
def test_the_papers_starts_reach_the_same_maximum(level):
    fit = free_entry.estimate(SMALL, small_panel(), start=dict.fromkeys(TRUTH, level))
    assert_same(fit, baseline())


def test_mpec_reaches_the_same_maximum():
    assert_same(free_entry.estimate(SMALL, small_panel(), "mpec"), baseline())
    with pytest.raises(ModelError, match="Use method='nfxp'"):
        free_entry.estimate(VARIED, varied_panel(), "mpec")


def test_covariates_and_groups_are_recovered_in_any_units():
    panel = varied_panel()
    fit = free_entry.estimate(VARIED, panel)
    assert fit.wald(VARIED_TRUTH).p_value > 1e-3
    model = replace(VARIED, demand_grid=1e4 * VARIED.demand_grid)
    other = free_entry.estimate(model, panel.eval("demand = 1e4 * demand\nincome = 1e3 * income"))
    units = [1e4] * 4 + [1] * 4 + [1e3, 1]
    assert (abs(other.params * units - fit.params) < 2e-3 * fit.std_errors).all()
    assert_allclose(other.std_errors * units, fit.std_errors, rtol=1e-3)
    ratios, p = free_entry.surplus_ratios(fit), fit.params
    assert list(ratios.params.index) == ["k_2/k_1_east", "k_2/k_1_west"]
    slope = pd.Series(
        {"k_1_west": -p["k_2_west"] / p["k_1_west"] ** 2, "k_2_west": 1 / p["k_1_west"]}
    )
    variance = slope @ fit.cov.loc[slope.index, slope.index] @ slope
    assert_allclose(ratios.std_errors.iloc[1] ** 2, variance, rtol=1e-6)


def test_an_own_surplus_is_recovered():
    model, truth = replace(SMALL, surplus=cournot), COMMON | {"margin": 7, "power": 0.7}
    panel = free_entry.simulate(free_entry.solve(model, truth), markets=400, periods=8, seed=0)
    fit = free_entry.estimate(model, panel)
    assert fit.converged and fit.wald(truth).p_value > 1e-3


def test_the_four_kinds_of_standard_error_agree_if_the_model_is_right():
    panel = small_panel(markets=20_000)
    kinds = ["outer_product", "market_outer_product", "hessian", "clustered"]
    errors = [free_entry.estimate(SMALL, panel, std_errors=kind).std_errors for kind in kinds]
    # A heavy-tailed score's spread is known to about 1% from this many markets.
    assert_allclose(errors[1:], [errors[0]] * 3, rtol=0.04)


def test_intervals_cover_and_the_likelihood_ratio_has_its_distribution():
    found = free_entry.solve(SMALL, TRUTH)

    def experiment(rng):
        panel = free_entry.simulate(found, markets=300, periods=8, seed=rng)
        fit = free_entry.estimate(SMALL, panel, start=TRUTH)
        null = free_entry.estimate(SMALL, panel, start=TRUTH, fixed={"k_2": 1.4, "drift": 0.01})
        test = free_entry.likelihood_ratio(null, fit)
        assert test.df == 2 and test.p_value == pytest.approx(chi2.sf(test.statistic, 2))
        return {**((fit.params - pd.Series(TRUTH)) / fit.std_errors), "ratio": test.statistic}

    draws = pg.monte_carlo(experiment, replications=60, seed=0).draws
    assert abs(draws.pop("ratio").mean() - 2) < 4 * 2 / np.sqrt(60)
    assert (abs(draws.mean()) < 4 / np.sqrt(60)).all()
    assert (abs(draws.std() - 1) < 4 / np.sqrt(120)).all()


def test_held_parameters_stay_put_and_the_result_can_be_saved(tmp_path):
    held = {"k_2": 0.3, "drift": 0.0, "volatility": 0.1}
    fit = free_entry.estimate(SMALL, small_panel(), fixed=held)
    assert fit.converged and fit.params[list(held)].tolist() == list(held.values())
    assert (fit.std_errors[list(held)] == 0).all()
    fit.save(tmp_path / "fit.json")
    assert pg.Estimate.load(tmp_path / "fit.json").details["steps"].equals(fit.details["steps"])


def test_a_binding_constraint_is_respected_and_reported():
    # Markets that empty every other period want a sunk cost below zero.
    panel = small_panel(sunk_cost=0)
    alternating = panel.assign(firms=np.where(panel["period"] % 2, 0, panel["firms"]))
    fit = free_entry.estimate(SMALL, alternating, fixed={"shock_scale": 1.1})
    assert fit.converged and fit.params["sunk_cost"] < 1e-9 and "bound of 0" in fit.notes[0]
    # Duopolies are never seen, so the likelihood would have a third firm raise the surplus.
    fit = free_entry.estimate(SMALL, small_panel().replace({"firms": {2: 3}}))
    assert fit.converged and "monotonicity" in fit.notes[0]
    assert_allclose(fit.params["k_3"] / 3, fit.params["k_2"] / 2)


def test_what_is_left_out_or_moved_is_reported():
    panel = small_panel().query("period != 4 and (market > 5 or period == 1)")
    fit = free_entry.estimate(SMALL, panel.assign(demand=1.01 * panel["demand"]))
    assert fit.observations == 395 * 5
    for note, start in zip(
        fit.notes, ["The panel has 395 gaps", "5 markets", "Demand was moved"], strict=True
    ):
        assert note.startswith(start)


@pytest.mark.parametrize("method", ["nfxp", "mpec"])
def test_stopping_early_warns(method):
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        fit = free_entry.estimate(SMALL, small_panel(), method, max_iterations=1)
    assert not fit.converged
    with pytest.raises(ModelError, match="did not converge"):
        free_entry.likelihood_ratio(fit, baseline())


def test_one_long_market_has_errors_only_by_move():
    panel = small_panel(markets=1, periods=3000, drift=0)
    assert free_entry.estimate(SMALL, panel).wald(TRUTH | {"drift": 0}).p_value > 1e-3
    with pytest.warns(ConvergenceWarning, match="too few"):
        assert free_entry.estimate(SMALL, panel, std_errors="clustered").std_errors.isna().all()


def test_a_parameter_that_does_nothing_has_no_standard_error():
    model = replace(SMALL, surplus=lambda firms, demand, k, idle: k * demand / firms)
    with pytest.warns(ConvergenceWarning, match="no peak in 'idle'"):
        assert free_entry.estimate(model, small_panel()).std_errors.isna().all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.assign(firms=2), "No firm ever enters"),
        (lambda p: p.assign(firms=p.groupby("market")["firms"].cummax()), "No firm ever leaves"),
        (lambda p: p.assign(firms=p["firms"].clip(upper=1)), "nothing about 'k_2_east'"),
        (lambda p: p.assign(region="east"), "nothing about 'k_1_west', 'k_2_west'"),
        (lambda p: p.assign(demand=1.0), "Demand never moves"),
        (lambda p: p.assign(coast=p["region"] == "west"), "'k_1_west', 'coast' cannot be told"),
    ],
)
def test_panels_that_leave_a_parameter_open_are_refused(spoil, message):
    with pytest.raises(DataError, match=message):
        free_entry.estimate(VARIED, spoil(varied_panel(markets=40)))


def test_models_that_cannot_fit_are_refused():
    with pytest.raises(DataError, match="no upper bound on 'k_1'"):
        free_entry.ordered_probit(SMALL, small_panel().query("firms > 0"))
    with pytest.raises(ModelError, match="discount of 0"):
        free_entry.estimate(replace(SMALL, discount=0), small_panel())
    with pytest.raises(ModelError, match="numpy.maximum"):
        free_entry.estimate(replace(SMALL, surplus=lambda n, c: max(c - n, 0)), small_panel())


def test_likelihood_ratios_that_make_no_sense_are_refused():
    tied = free_entry.estimate(replace(SMALL, tied_above=1), small_panel())
    assert free_entry.likelihood_ratio(tied, baseline()).p_value < 1e-6
    with pytest.raises(ModelError, match="restricted one first"):
        free_entry.likelihood_ratio(baseline(), tied)
    with pytest.raises(ModelError, match="different observations"):
        free_entry.likelihood_ratio(tied, free_entry.estimate(SMALL, small_panel(markets=100)))
    with pytest.raises(ModelError, match="no k_1 and k_2"):
        free_entry.surplus_ratios(tied)


@pytest.mark.parametrize(
    "change",
    [{"demand_grid": np.geomspace(0.5, 4, 30)}, {"discount": 0.5}, {"max_firms": 4}],
    ids=lambda change: next(iter(change)),
)
def test_a_likelihood_ratio_across_models_that_are_not_nested_is_refused(change):
    other = free_entry.estimate(replace(SMALL, tied_above=1, **change), small_panel())
    with pytest.raises(ModelError, match=f"differ in their {next(iter(change))}"):
        free_entry.likelihood_ratio(other, baseline())


def test_a_likelihood_ratio_needs_one_panel_one_estimator_and_one_censor(tmp_path):
    tied, panel = replace(SMALL, tied_above=1), small_panel()
    static = free_entry.ordered_probit(SMALL, panel)
    pairs = {
        "firms and demand": (free_entry.estimate(tied, small_panel(seed=1)), baseline()),
        "kind of model": (free_entry.ordered_probit(tied, panel.query("period > 1")), baseline()),
        "censor": (free_entry.ordered_probit(tied, panel, censor=2), static),
    }
    for cause, pair in pairs.items():
        with pytest.raises(ModelError, match=f"differ in their {cause}"):
            free_entry.likelihood_ratio(*pair)
    # The order of rows, a trip to disk, and settings that the probit never uses do not matter.
    free_entry.estimate(tied, panel[::-1]).save(tmp_path / "fit.json")
    assert free_entry.likelihood_ratio(pg.Estimate.load(tmp_path / "fit.json"), baseline()).df == 2
    impatient = free_entry.ordered_probit(replace(tied, discount=0.5), panel)
    assert free_entry.likelihood_ratio(impatient, static).df == 2


def test_a_grid_too_coarse_for_the_volatility_is_reported():
    fine = replace(SMALL, demand_grid=np.geomspace(0.5, 4, 400))
    found = free_entry.solve(fine, TRUTH | {"drift": 0, "volatility": 0.01})
    start = varied_markets(400)[["firms", "demand"]]
    start["demand"] = np.geomspace(0.6, 3.5, 400)
    panel = free_entry.simulate(found, periods=10, start=start, seed=0)
    for points, too_coarse in [(40, True), (300, False)]:
        fit = free_entry.estimate(
            free_entry.Model.from_panel(panel, points=points, discount=0.9), panel
        )
        assert (fit.params["volatility"] > 0.015) == too_coarse
        assert any("too coarse" in note for note in fit.notes) == too_coarse


def test_mistakes_in_setting_up_name_their_cause():
    panel = small_panel()
    with pytest.raises(ModelError, match="censor=2 .* hides 'k_3'.* tied_above=2"):
        free_entry.ordered_probit(SMALL, panel, censor=2)
    with pytest.raises(ModelError, match="needs the discount factor"):
        free_entry.Model.from_panel(panel)
    with pytest.raises(ModelError, match="Swap them"):
        replace(SMALL, surplus=lambda demand, firms: demand / firms)
    for kind in (object, "string", "category"):
        labelled = panel.assign(side=np.where(panel["market"] % 2, "a", "b")).astype({"side": kind})
        with pytest.raises(DataError, match="get_dummies.* groups="):
            free_entry.estimate(replace(SMALL, covariates="side"), labelled)


@pytest.mark.parametrize("estimator", [free_entry.estimate, free_entry.ordered_probit])
def test_a_surplus_that_starts_at_zero_is_named_as_the_cause(estimator):
    model = replace(SMALL, surplus=lambda firms, demand, a: demand * np.maximum(a - firms, 0))
    with pytest.warns(ConvergenceWarning, match="surplus there is 0 .* start="):
        assert not estimator(model, small_panel(), start={"a": 0.5}).converged
    assert estimator(model, small_panel(), start={"a": 4}).converged


@pytest.mark.parametrize("top", [2, 3])
def test_the_ordered_probit_matches_a_plain_one_and_recovers_a_static_market(top):
    rows = varied_markets(3000).assign(market=range(3000))
    model = replace(VARIED, groups=None, covariates="income")

    def log_surplus(k_1, k_2, income):
        size = np.log(rows["demand"]) + income * rows["income"]
        return size.to_numpy()[:, None] + np.log([k_1, k_2 / 2, k_2 / 3])

    cost = np.random.default_rng(1).normal(0, 0.8, (3000, 1))
    rows["firms"] = (log_surplus(1.2, 0.9, 0.5) > cost).sum(axis=1)

    def loss(x):
        at_least = norm.cdf(log_surplus(x[0], x[1], x[3])[:, :top] / x[2])
        shares = -np.diff(at_least, prepend=1, append=0)
        return -np.log(shares[np.arange(3000), rows["firms"].clip(upper=top)]).sum()

    fit = free_entry.ordered_probit(model, rows, censor=top)
    plain = minimize(loss, [1.2, 0.9, 0.8, 0.5], method="Nelder-Mead", tol=1e-7)
    assert_allclose([*fit.params, fit.loglik], [*plain.x, -plain.fun], atol=1e-4)
    assert fit.wald({"k_1": 1.2, "k_2": 0.9, "shock_scale": 0.8, "income": 0.5}).p_value > 1e-3
    # Copies of a market add nothing, and only clustering knows it.
    once, four = (
        free_entry.ordered_probit(model, pd.concat([rows] * n), censor=top, std_errors="clustered")
        for n in (1, 4)
    )
    assert_allclose(four.std_errors, once.std_errors, rtol=1e-4)
