"""A fit is right or it warns, and nothing that changes afterwards can alter it."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import ConvergenceWarning, ModelError, free_entry
from pygames.core.maximize import Status
from pygames.free_entry.estimators.problem import SearchResult
from pygames.free_entry.estimators.search import Observed, best_of_two_starts
from tests.free_entry.designs import (
    COMMON,
    SMALL,
    TRUTH,
    cournot,
    prepared,
    problem_of,
    small_panel,
    varied_markets,
)

NFXP, PROBIT = free_entry.estimate, free_entry.ordered_probit
MPEC = partial(free_entry.estimate, method="mpec", max_iterations=40)
both = pytest.mark.parametrize("estimator", [NFXP, PROBIT], ids=["nfxp", "probit"])


@cache
def marked():
    """A panel with dummies for its empty and its full markets, and two columns of noise."""
    panel = small_panel(markets=300, periods=6, drift=0, volatility=0.06)
    firms, rng = panel.groupby("market")["firms"], np.random.default_rng(0)
    return panel.assign(
        empty=(firms.transform("max") == 0).astype(float),
        full=(firms.transform("min") == 3).astype(float),
        share=rng.uniform(0.05, 1, 301)[panel["market"]],
        noise=rng.normal(size=301)[panel["market"]],
    )


def assert_no_peak(estimator, model, panel, names, cause):
    with pytest.warns(ConvergenceWarning, match=f"no peak in {names}: .*{cause}") as caught:
        fit = estimator(model, panel)
    assert not fit.converged and len(caught) == 1 and caught[0].filename == __file__
    assert fit.std_errors.isna().all() and any("no peak" in note for note in fit.notes)


@both
@pytest.mark.parametrize(
    ("columns", "names"),
    [
        ("x = empty", "'x'"),
        ("x = full", "'x'"),
        ("x = 1e7 * empty", "'x'"),
        ("x = 1e-7 * full", "'x'"),
        ("x = 1 - empty", "'k_1', 'k_2', 'k_3', 'x'"),
        ("x = empty * share", "'x'"),
        ("x = noise\ny = empty", "'y'"),
        ("x = noise\ny = noise + empty", "'x', 'y'"),
    ],
)
def test_covariates_that_predict_perfectly_are_named(estimator, columns, names):
    panel = marked().eval(columns)
    model = replace(SMALL, covariates=list(panel.filter(["x", "y"])))
    assert_no_peak(estimator, model, panel, names, "perfectly predicted")


@both
@pytest.mark.parametrize(
    ("surplus", "names"),
    [
        (lambda n, s, a, b: a * b * s / n, "'a', 'b'"),
        (lambda n, s, a, b, c: (a + b) * s / n**c, "'a', 'b'"),
        (lambda n, s, a, b: 1e-7 * a / b * s / n, "'a', 'b'"),
        (lambda n, s, a, b: a * s / n, "'b'"),
    ],
)
def test_redundant_parameters_are_named(estimator, surplus, names):
    assert_no_peak(estimator, replace(SMALL, surplus=surplus), marked(), names, "not identified")


@both
def test_parameters_that_run_to_zero_or_infinity_are_named(estimator):
    def by_count(n, s, one=2.0, two=1.0, three=0.3):
        return s * np.select([n == 1, n == 2], [one, two], three)

    capped = marked().assign(firms=marked()["firms"].clip(upper=2))
    assert_no_peak(estimator, replace(SMALL, surplus=by_count), capped, "'three'", "never seen")
    too_tough = replace(SMALL, surplus=lambda n, s, a, b=0: a * s / n ** (2 + np.exp(b)))
    assert_no_peak(estimator, too_tough, marked(), "'b'", "keeps rising")
    split = replace(SMALL, surplus=lambda n, s, a: a * s / n, groups={"full": [0, 1]})
    assert_no_peak(estimator, split, marked(), "'a_1'", "always full")


def test_mpec_names_the_same_causes():
    assert_no_peak(MPEC, replace(SMALL, covariates="empty"), marked(), "'empty'", "perfectly")
    product = replace(SMALL, surplus=lambda n, s, a, b: a * b * s / n)
    assert_no_peak(MPEC, product, marked(), "'a', 'b'", "not identified")


def test_the_probit_cannot_tell_a_power_of_demand_from_the_shock():
    model = replace(SMALL, surplus=lambda n, s, a, power, b: a * s**power / n**b)
    assert_no_peak(PROBIT, model, marked(), ".*'power'.*'shock_scale'", "not identified")
    assert PROBIT(model, marked(), fixed={"power": 1}).converged


def test_a_dummy_for_one_middling_market_has_a_peak_though_its_score_is_zero():
    rows = marked().query("period == 1")
    rows = rows.assign(own=rows["market"] == rows.query("firms == 1")["market"].iloc[0])
    fit = PROBIT(replace(SMALL, covariates="own"), rows, std_errors="hessian")
    # Its likeliest place is half way between the thresholds of one firm and of two.
    middle = np.log(fit.params["k_1"] * fit.params["k_2"] / 2) / 2
    expected = -middle - np.log(rows.query("own")["demand"].item())
    assert fit.converged and abs(fit.params["own"] - expected) < 1e-3 * fit.std_errors["own"]


@both
def test_a_covariate_far_from_zero_is_no_cause_for_doubt(estimator):
    model = replace(SMALL, covariates="noise")
    fit, moved = (estimator(model, marked().eval(f"noise = noise + {by}")) for by in (0, 100))
    assert moved.converged and abs(moved.loglik - fit.loglik) < 1e-6


@both
@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_an_own_surplus_is_estimated_in_any_units(estimator, unit):
    def surplus(n, s, a, b=0.0, unit=None):
        return (unit * a * s + unit * b + 0.5) / n**1.3

    plain, scaled = (
        estimator(replace(SMALL, surplus=lambda n, s, a, b=0.0: surplus(n, s, a, b, 1)), marked()),
        estimator(
            replace(SMALL, surplus=lambda n, s, a, b=0.0: surplus(n, s, a, b, unit)), marked()
        ),
    )
    errors = plain.std_errors[["a", "b"]]
    assert (abs(unit * scaled.params - plain.params)[["a", "b"]] < 1e-3 * errors).all()
    assert_allclose(unit * scaled.std_errors[["a", "b"]], errors, rtol=1e-3)


@both
def test_a_start_on_a_plateau_is_not_taken_for_separation(estimator):
    model, panel = replace(SMALL, covariates="x"), marked().eval("x = noise > 1")
    far = estimator(model, panel, start={"x": -60})
    assert far.converged and abs(far.loglik - estimator(model, panel).loglik) < 1e-6


def test_a_start_that_converges_does_not_hide_a_failed_one_that_was_higher():
    params = NFXP(SMALL, small_panel()).params
    likelihood, peak = prepared(SMALL, params, small_panel())
    problem, observed = problem_of(likelihood, start=params), Observed(*np.ones((3, 1)))

    def best(*attempts):
        searches = iter(attempts)
        return best_of_two_starts(lambda *_: next(searches), problem, observed)[-1]

    def stopped(loglik):
        return SearchResult(peak, loglik, 1, Status.STALLED, "Stopped.")

    converged = SearchResult(peak, -10, 1, Status.CONVERGED)
    hidden = best([stopped(-7)], [converged])
    assert not hidden.converged and "lower by 3" in hidden.failure
    assert best([stopped(-9.9)], [converged]) is converged
    fell = [converged._replace(loglik=-2), stopped(-3), converged]
    assert not best(fell, fell).converged and "higher by 5" in best(fell, fell).failure


@both
def test_a_parameter_that_scales_the_surplus_may_be_negative_and_in_any_units(estimator):
    plain = estimator(replace(SMALL, surplus=lambda n, s, a: a * s / n), marked())
    fit = estimator(replace(SMALL, surplus=lambda n, s, a=-1.0: -1e-8 * a * s / n), marked())
    assert fit.converged and abs(fit.loglik - plain.loglik) < 1e-6


@both
@pytest.mark.parametrize("kind", ["market_outer_product", "hessian", "clustered"])
def test_a_bootstrap_drops_the_notes_on_the_standard_errors_that_it_replaces(estimator, kind):
    fit = partial(estimator, SMALL, std_errors=kind)
    assert fit(marked()).notes
    notes = pg.bootstrap(fit, marked(), replications=2, seed=0).estimate.notes
    assert notes == (
        "Standard errors are from resampling 300 markets.",
        "None of the 2 replications failed.",
    )


def test_weak_identification_in_a_large_sample_warns():
    start = varied_markets(5000)[["firms", "demand"]]
    panel = free_entry.simulate(free_entry.solve(SMALL, TRUTH), periods=9, start=start, seed=0)
    noise = np.random.default_rng(0).normal(size=(2, 5001))[:, panel["market"]].round(1)
    panel = panel.assign(x=noise[0], y=noise[0] + 0.003 * noise[1])
    with pytest.warns(ConvergenceWarning, match="identify 'x', 'y' only weakly"):
        fit = NFXP(replace(SMALL, covariates=["x", "y"]), panel)
    assert fit.converged and "only weakly" in fit.notes[-1]


def test_an_argument_named_like_a_column_warns_wherever_it_meets_one():
    model = replace(SMALL, surplus=lambda firms, demand, noise: noise * demand / firms)
    warns = partial(pytest.warns, ConvergenceWarning, match=r"covariates=\['noise'\]")
    for estimator in (PROBIT, NFXP):
        with warns():
            fit = estimator(model, marked())
        assert any("covariates=" in note for note in fit.notes)
    solved, start = free_entry.solve(model, fit.params), marked().query("period == 1")
    for call in (
        partial(free_entry.log_likelihood, model, fit.params, marked()),
        partial(free_entry.model_fit, model, marked(), fit),
        partial(free_entry.simulate, solved, start=start, periods=2, seed=0),
        partial(free_entry.forecast, solved, start=start, periods=2),
    ):
        with warns():
            call()
    with pytest.raises(ModelError, match="drop or rename that argument"):
        replace(model, covariates="noise")


@both
@pytest.mark.parametrize("kind", ["outer_product", "market_outer_product", "hessian", "clustered"])
def test_later_changes_leave_standard_errors_alone(estimator, kind):
    weights, panel = np.ones(1), marked().copy()
    model = replace(SMALL, surplus=lambda n, s, a: weights[0] * a * s / n**1.3)
    expected = estimator(model, panel, std_errors=kind).std_errors
    fit = estimator(model, panel, std_errors=kind)
    weights *= 3
    panel.loc[:, "demand"] = 1.0
    assert_allclose(fit.std_errors, expected, rtol=1e-12)


def test_later_changes_leave_an_equilibrium_alone_and_are_noticed_by_model_fit():
    weights = np.ones(1)
    model = replace(
        SMALL, surplus=lambda n, s, a: weights[0] * cournot(n, s, a), covariates="coast"
    )
    solved = free_entry.solve(model, COMMON | {"a": 7, "coast": 0.3})
    start = varied_markets(300)
    panel = free_entry.simulate(solved, start=start, periods=8, seed=0)
    shares, fit = free_entry.forecast(solved, start=start, periods=3), NFXP(model, panel)
    free_entry.model_fit(model, panel, fit)
    weights *= 3
    assert free_entry.simulate(solved, start=start, periods=8, seed=0).equals(panel)
    assert free_entry.forecast(solved, start=start, periods=3).equals(shares)
    with pytest.warns(ConvergenceWarning, match="not the one that was fitted"):
        free_entry.model_fit(model, panel, fit)
