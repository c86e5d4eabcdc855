"""The default estimator, the article's beside it, and the fits that must warn."""

import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pygames as pg
from pygames import turnover
from pygames.core import checks
from pygames.core.maximize import Status
from pygames.turnover import Cost, exponential
from pygames.turnover.estimators.problem import StepResult, checked_options
from pygames.turnover.estimators.stages import best_of_starts, run_stages
from pygames.turnover.model import primitives
from pygames.turnover.sample import read_sample
from tests.turnover.models import GAMES, ONE, SIZE, TWO, panel, solved, variables

METHODS = ["gmm", "moments", "likelihood", "distance"]
TRUTH = pd.Series({"kappa": 6.0, "sigma": 1.0})


@cache
def with_losses(discount, overhead, markets, seed=0):
    """Firms that never left would lose money in some states, so exit is not monotone in sigma."""
    model = turnover.Model(
        profit=lambda s: s.size / (1 + s.firms) ** 2 - overhead,
        max_firms=14,
        discount=discount,
        potential_entrants=2,
        entry_cost=exponential("kappa"),
        scrap_value=exponential("sigma"),
        exogenous={"size": pg.MarkovChain([5, 10, 15], SIZE.transition)},
    )
    data = turnover.simulate(turnover.solve(model, TRUTH), markets=markets, periods=8, seed=seed)
    return model, data


@cache
def cournot():
    return turnover.solve(turnover.cournot_model(levels=10, highest=1.2), {"a": 0.3, "sigma": 0.75})


def warned(words, *args, **options):
    """The fit, which must warn with these words before its errors are asked for, and note them."""
    with pytest.warns(pg.ConvergenceWarning) as caught:
        fit = turnover.estimate(*args, **options)
    said = [str(each.message) for each in caught]
    assert any(words in each for each in said), said
    assert set(said) <= set(fit.notes) and {each.filename for each in caught} == {__file__}
    return fit


@pytest.mark.parametrize("start", [None, {"sigma": 0.05}, {"kappa": 500, "sigma": 40}])
def test_the_default_finds_the_truth_where_the_mean_rates_have_two_roots(start):
    fit = turnover.estimate(*with_losses(0.92, 0.85, 10_000), start=start)
    assert_allclose(fit.params, TRUTH, rtol=0.06)  # about three standard errors


def test_each_root_of_the_articles_moments_names_the_other():
    model, data = with_losses(0.92, 0.85, 10_000)
    low, high = (
        warned("not unique", model, data, "moments", start={"sigma": sigma}) for sigma in (2, 20)
    )
    assert high.params["sigma"] > 2 * low.params["sigma"]
    for fit, other in [(low, high), (high, low)]:
        assert f"sigma = {other.params['sigma']:.3g}" in fit.notes[0]
        states = fit.details["states"]
        assert abs((states.eval("visits * (exit_rate - exit_probability)")).sum()) < 1e-4


@pytest.mark.parametrize("seed", range(6))
def test_nearly_flat_mean_rates_warn_or_are_near_the_truth(seed, recwarn):
    model, data = with_losses(0.9, 0.55, 1200, seed)
    assert_allclose(turnover.estimate(model, data).params, TRUTH, rtol=0.25)
    assert not recwarn
    fit = turnover.estimate(model, data, "moments")
    assert recwarn or np.allclose(fit.params, TRUTH, rtol=0.3)


def test_one_step_of_gmm_minimises_the_written_objective():
    data, options = panel(), {"transitions": "empirical", "values": "inversion"}
    one, two = (
        turnover.estimate(ONE, data, fixed={"sigma": s}, method="moments", **options)
        .details["states"]
        .fillna(0)
        .astype(float)
        for s in (0.75, 0.8)
    )
    n = one["firms"]
    z = np.column_stack([n * 0 + 1, one["size"], n, (n > 0) * one["size"] / (1 + n) ** 2])
    trials, rates = [one["visits"] * n, one["visits"] * 2], [one["exit_rate"], one["entry_rate"]]

    def loss(theta):
        values = one + (theta[1] - 0.75) / 0.05 * (two - one)
        leave = np.exp(-values["continuation_value"] / theta[1])
        enter = stats.gamma.cdf(theta[0] * 0.8 * values["entry_value"] - 1, 2)
        total = 0
        for count, rate, fitted, stress in zip(trials, rates, [leave, enter], [1, 3], strict=True):
            mean = (count @ rate + 0.5) / (count.sum() + 1)
            spread = mean * (1 - mean) * (z.T * count.to_numpy()) @ z
            sums = z.T @ (count * (rate - fitted))
            total += sums @ np.linalg.solve(spread, sums)
            total += (stress**2 - 1) * sums[0] ** 2 / spread[0, 0]
        return total

    best = optimize.minimize(loss, [1.2, 0.8], method="Nelder-Mead", tol=1e-8)
    assert_allclose(turnover.estimate(ONE, data, "gmm", **options).params, best.x, rtol=1e-5)


def test_the_default_removes_the_bias_that_noisy_entry_values_cause():
    def experiment(rng):
        data = turnover.simulate(cournot(), markets=250, periods=6, seed=rng)
        sample = read_sample(cournot().model, data)
        return {
            method: run_stages(sample, checked_options(sample.game, method=method))[1][-1].params
            for method in ["gmm", "moments"]
        }

    draws = pg.monte_carlo(experiment, replications=100, seed=0).draws.xs("a", axis=1, level=1)
    bias = (draws.mean() - 0.3) / draws.std()  # each is uncertain by 0.1
    assert len(draws.dropna()) == 100 and abs(bias["gmm"]) < 0.35 and bias["moments"] < -0.7


@pytest.mark.parametrize(
    "exogenous",
    [
        {},
        {"constant": pg.MarkovChain([7], [[1]])},
        {"year": pg.MarkovChain([1e9, 1e9 + 1000], [[0.9, 0.1], [0.1, 0.9]])},
        {"town": {"north": 0.5, "south": 0.5}, "noise": SIZE},
    ],
)
def test_the_default_needs_no_variable_that_matters(exogenous):
    model = replace(ONE, profit=lambda s: 4 / (1 + s.firms) ** 2, exogenous=exogenous)
    eq = turnover.solve(model, GAMES["one"][1])
    fit = turnover.estimate(model, turnover.simulate(eq, markets=10_000, periods=6, seed=0))
    assert_allclose(fit.params, eq.params, rtol=0.04)


def test_the_units_of_a_state_variable_do_not_matter():
    chain = pg.MarkovChain(1e7 + 100 * SIZE.values, SIZE.transition)
    model = replace(
        ONE, profit=lambda s: (s.size - 1e7) / 100 / (1 + s.firms) ** 2, exogenous={"size": chain}
    )
    fit = turnover.estimate(model, panel().eval("size = 1e7 + 100 * size"))
    assert_allclose(fit.params, turnover.estimate(ONE, panel()).params, rtol=1e-6)


def test_a_table_that_lacks_far_states_gets_empirical_transitions():
    table = ONE.states.assign(profit=ONE.profit(variables(ONE))).query("firms < 9")
    fit = turnover.estimate(replace(ONE, profit=table), panel())
    assert fit.method == "GMM, empirical, fixed point"
    assert_allclose(
        fit.params, turnover.estimate(ONE, panel(), "gmm", transitions="empirical").params
    )


@pytest.mark.parametrize(
    ("options", "released"),
    [
        ({"method": "moments"}, [0.2905106, 0.7413548]),
        ({"transitions": "structural"}, [0.2979984, 0.7250835]),
        ({"values": "fixed_point"}, [0.2907478, 0.741225]),
        ({"instruments": ["firms"]}, [0.2878815, 0.751323]),
        ({"steps": 2}, [0.3002819, 0.7224606]),
        ({"bandwidth": 0.01}, [0.2905344, 0.7414097]),
        ({"without_entry": "skip"}, [0.3050668, 0.7413548]),
    ],
)
def test_calls_that_choose_a_variant_give_the_released_numbers(options, released):
    data = turnover.simulate(cournot(), markets=200, periods=6, seed=0)
    assert_allclose(turnover.estimate(cournot().model, data, **options).params, released, rtol=1e-6)


def test_a_released_checkpoint_of_the_default_resumes_with_its_own_method(tmp_path):
    file = shutil.copy(Path(__file__).with_name("bootstrap_v1.jsonl"), tmp_path)
    given = cournot().model, turnover.simulate(cournot(), markets=200, periods=6, seed=0)
    resumed = turnover.parametric_bootstrap(*given, replications=5, seed=0, checkpoint=file)
    whole = turnover.parametric_bootstrap(*given, "moments", replications=5, seed=0)
    assert_allclose(resumed.draws[["a", "sigma"]], whole.draws[["a", "sigma"]], rtol=1e-6)
    assert "begun with method='moments'" in repr(resumed)
    with pytest.raises(pg.ModelError, match="was 'moments' and is now 'gmm'"):
        turnover.parametric_bootstrap(*given, "gmm", replications=5, seed=0, checkpoint=file)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("start", [{"a": 300, "sigma": 1e-3}, {"a": 1e-3, "sigma": 500}])
def test_a_poor_start_does_no_harm_to_the_estimate_or_its_errors(method, start):
    usual, poor = (
        turnover.estimate(ONE, panel(), method, start=each, replications=4) for each in ({}, start)
    )
    assert_allclose(poor.params, usual.params, rtol=1e-4)
    assert_allclose(poor.std_errors, usual.std_errors, rtol=0.01)


def test_a_failed_search_with_a_clearly_better_fit_is_told_of():
    options = checked_options(primitives(ONE), method="likelihood", start={"sigma": 2.0})
    problem, (peak,) = run_stages(read_sample(ONE, panel()), options)

    def stuck_at_its_own_start(_, start):
        ran_out = replace(peak, status=Status.ITERATION_LIMIT, failure="ran out")
        return StepResult(dict(start), 1) if start["sigma"] == 2 else ran_out

    assert "clearly better" in best_of_starts(problem, stuck_at_its_own_start).doubt


@pytest.mark.parametrize("method", METHODS)
def test_every_objective_warns_of_fitted_rates_far_from_the_data(method):
    assert "exits: " in " ".join(
        warned("far from", ONE, panel(), method, fixed={"sigma": 0.3}).notes
    )


@pytest.mark.parametrize("method", ["gmm", "likelihood", "distance"])
def test_unidentified_parameters_are_not_called_converged(method):
    no_unit = replace(ONE, profit=lambda s: {"scale": ONE.profit(s)})
    assert not warned("unit of money", no_unit, panel(), method).converged
    unseen = replace(
        ONE,
        exogenous={"size": SIZE, "area": {0: 0.5, 1: 0.5}},
        entry_cost=turnover.shifted_gamma({0: "a", 1: "b"}, by="area"),
    )
    assert not warned("flat in 'b'", unseen, panel().assign(area=0), method).converged


@pytest.mark.parametrize("method", METHODS)
def test_perfectly_predicted_entry_and_exit_do_not_converge(method):
    model = turnover.Model(
        profit=lambda s: s.size - 3,
        max_firms=1,
        discount=0.5,
        potential_entrants=lambda s: 1 - s.firms,
        entry_cost=Cost(stats.norm, scale="spread"),
        scrap_value=Cost(stats.norm, scale="sigma"),
        exogenous={"size": pg.MarkovChain([1, 5], [[0.9, 0.1], [0.1, 0.9]])},
    )
    rng = np.random.default_rng(0)
    good = (rng.integers(2, size=(500, 1)) + np.cumsum(rng.random((500, 9)) < 0.1, axis=1)) % 2
    firms, stays = good[:, :-1].ravel(), good[:, 1:].ravel()
    market, period = np.indices((500, 8)).reshape(2, -1)
    data = pd.DataFrame({"market": market, "period": period, "size": 1 + 4 * stays, "firms": firms})
    data = data.assign(entrants=1 * (stays > firms), exits=1 * (stays < firms))
    with pytest.warns(pg.ConvergenceWarning):
        assert not turnover.estimate(model, data, method).converged


def test_a_cost_whose_tail_alone_is_seen_is_weakly_identified():
    model = replace(ONE, profit=lambda s: 0.3 - 0.01 * s.firms, exogenous={}, max_firms=20)
    model = replace(model, entry_cost=Cost(stats.norm, loc="mean", scale="spread"))
    eq = turnover.solve(model, {"mean": 6, "spread": 3, "sigma": 0.8})
    warned("weakly identify", model, turnover.simulate(eq, markets=3000, periods=6, seed=0))


def test_the_bias_of_a_wide_kernel_is_told_of():
    data = turnover.simulate(cournot(), markets=3000, periods=6, seed=0)
    fit = warned("kernel", cournot().model, data, bandwidth=1)
    assert abs(fit.params / cournot().params - 1).max() > 0.05


def test_a_chain_that_the_panel_contradicts_is_told_of():
    model = replace(ONE, exogenous={"size": pg.MarkovChain(SIZE.values, np.full((3, 3), 1 / 3))})
    warned("far from the model's chain", model, panel())
    assert turnover.estimate(model, panel(), "moments").converged  # which does not use it


@pytest.mark.parametrize(("periods", "words"), [(3, "default estimator"), (4, "discounted future")])
def test_a_short_panel_of_new_markets_does_not_show_the_future(periods, words):
    model = replace(ONE, discount=0.98, potential_entrants=1, entry_cost=exponential("kappa"))
    eq = turnover.solve(replace(model, max_firms=14), {"kappa": 200, "sigma": 0.5})
    data = turnover.simulate(eq, markets=3000, periods=periods, seed=0, start=eq.model.states[:1])
    assert warned(words, eq.model, data, "moments", fixed={"sigma": 0.5}).params["kappa"] > 300


def test_very_patient_firms_are_solved_and_estimated():
    model = replace(GAMES["fixed cost"][0], discount=0.9999)
    eq = turnover.solve(model, GAMES["fixed cost"][1])
    data = turnover.simulate(eq, markets=3000, periods=8, seed=0)
    for method in METHODS:
        fit = turnover.estimate(model, data, method)
        assert_allclose(fit.params, eq.params, rtol=0.05)
    assert max(eq.iterations, turnover.estimate(model, data).iterations) < 30


@pytest.mark.parametrize("own_distribution", [False, True])
def test_errors_do_not_change_with_what_the_users_functions_read(own_distribution):
    read = {"factor": 1}

    class Stretched(stats.rv_continuous):
        def _cdf(self, x):
            return -np.expm1(-x / read["factor"])

    def fitted():
        model = replace(
            ONE,
            profit=lambda s: read["factor"] * ONE.profit(s),
            potential_entrants=lambda s: 2 * read["factor"],
            entry_cost=Cost(Stretched(a=0) if own_distribution else stats.expon, scale="kappa"),
        )
        data = panel().astype(float)
        options = {"instruments": lambda s: [s.size ** read["factor"]], "replications": 4}
        return turnover.estimate(model, data, **options), data

    expected = fitted()[0].std_errors
    fit, data = fitted()
    read["factor"] = 2
    data.iloc[:] = data.to_numpy()[::-1].copy()
    assert fit.std_errors.equals(expected)


def test_jobs_are_refused_before_their_largest_arrays(monkeypatch):
    def with_room_for(what, floats, advice):
        if floats > 100_000:
            raise pg.ModelError(f"{what}. {advice}")

    wide, eq, small, long = (
        replace(TWO, max_firms=(10, 10)),
        solved("one"),
        panel("two"),
        panel("one", 20_000, 6),
    )
    monkeypatch.setattr(checks, "fits_in_memory", with_room_for)
    with pytest.raises(pg.ModelError, match="Solving a game"):
        turnover.solve(wide, GAMES["two"][1])
    with pytest.raises(pg.ModelError, match=r"structural transitions.*'empirical'"):
        turnover.estimate(wide, small)
    assert turnover.estimate(wide, small, "gmm", transitions="empirical").converged
    with pytest.raises(pg.ModelError, match="120,000 rows"):
        turnover.estimate(ONE, long)
    with pytest.raises(pg.ModelError, match="2,000 rows"):
        turnover.simulate(eq, markets=1, periods=2000, seed=0)
