import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import choice
from tests.games import solved


def sample_mean(rng):
    return pg.Estimate({"mean": rng.normal(1, 1, 25).mean()}, [[1 / 25]], method="mean")


def test_results_are_identical_for_any_number_of_workers():
    equilibrium = solved("logit")

    def experiment(rng):
        panel = choice.simulate(equilibrium, markets=800, periods=2, seed=rng)
        return choice.estimate(equilibrium.model, panel, seed=rng)

    one, two = (
        pg.monte_carlo(experiment, replications=6, seed=3, workers=workers, std_errors=True)
        for workers in (1, 2)
    )
    assert one.draws.equals(two.draws) and one.std_errors.equals(two.std_errors)
    assert one.draws["competition"].nunique() == 6


def test_a_longer_run_begins_with_the_shorter_one():
    short, long = (pg.monte_carlo(sample_mean, replications=n, seed=0).draws for n in (3, 5))
    assert long.head(3).equals(short)


def test_summary_of_a_sample_mean():
    study = pg.monte_carlo(sample_mean, replications=500, seed=0, std_errors=True)
    miss = study.draws["mean"].to_numpy() - 1
    row = study.summary({"mean": 1}).to_frame().loc["mean"]
    expected = [miss.mean(), miss.std(ddof=1), np.sqrt((miss**2).mean()), 0.2]
    assert_allclose(row[["bias", "std", "rmse", "mean_std_error"]], expected)
    assert row["coverage"] == (abs(miss) < 1.959964 * 0.2).mean()
    assert "None of the 500 replications failed" in repr(study)


def test_failures_are_counted_by_estimator_and_shown():
    calls = iter(range(10))

    def experiment(rng):
        call = next(calls)
        if call == 0:
            raise ZeroDivisionError("no firms")
        shaky = pg.Estimate({"x": call}, [[1]], method="", converged=call > 3)
        return {"shaky": shaky, "steady": {"x": np.nan if call == 9 else call}}

    with pytest.warns(pg.ConvergenceWarning, match="shaky: 3 of 10 replications failed"):
        study = pg.monte_carlo(experiment, replications=10, seed=0)
    assert list(study.failures["replication"]) == [0, 1, 2, 3, 9]
    assert dict(study.draws.count()) == {("shaky", "x"): 6, ("steady", "x"): 8}
    assert len(study.draws) == 10
    assert "ZeroDivisionError: no firms" in " ".join(repr(study).split())


def test_it_is_an_error_if_every_replication_fails():
    with pytest.raises(pg.ModelError, match="3 of 3 .*returned NoneType"):
        pg.monte_carlo(lambda rng: None, replications=3, seed=0)


def test_progress_bar_can_be_turned_on_and_off(capsys):
    pg.monte_carlo(sample_mean, replications=3, seed=0, progress=False)
    assert not capsys.readouterr().err
    pg.monte_carlo(sample_mean, replications=3, seed=0, progress=True)
    assert "0/3" in capsys.readouterr().err


def test_bootstrap_keeps_unbalanced_markets_whole_and_renames_repeats():
    lengths = {"a": 1, "b": 2, "c": 3, "d": 4}
    rows = [(name, name, period) for name, n in lengths.items() for period in range(n)]
    panel = pd.DataFrame(rows, columns=["market", "origin", "period"]).sample(
        frac=1, random_state=0
    )

    def check(sample):
        whole = [
            sorted(rows["period"]) == list(range(lengths[rows["origin"].iloc[0]]))
            and rows["origin"].nunique() == 1
            for _, rows in sample.groupby("market")
        ]
        return {"whole markets": sum(whole), "rows": len(sample)}

    draws = pg.bootstrap(check, panel, replications=30, seed=0).draws
    assert (draws["whole markets"] == 4).all() and draws["rows"].nunique() > 3


def test_bootstrap_error_is_the_clustered_one_for_any_number_of_workers():
    effects, replications = np.random.default_rng(0).normal(size=100), 400
    panel = pd.DataFrame({"market": np.arange(100).repeat(9), "y": effects.repeat(9)})
    one, two = (
        pg.bootstrap(lambda p: p["y"].mean(), panel, replications=replications, seed=0, workers=n)
        for n in (1, 2)
    )
    assert one.draws.equals(two.draws)
    assert_allclose(one.std_errors, effects.std() / 10, rtol=4 / np.sqrt(2 * replications))
    assert_allclose(one.estimate.params, effects.mean())
    assert_allclose(one.conf_int(0.9).iloc[0], np.percentile(one.draws, [5, 95]))


@pytest.mark.parametrize("columns", [{"y": [1, 2]}, {"market": [1, 1]}, {"market": [1, 2, None]}])
def test_bootstrap_needs_markets(columns):
    with pytest.raises(pg.DataError, match="market"):
        pg.bootstrap(len, pd.DataFrame(columns), replications=5, seed=0)


def test_numbers_taken_from_a_failed_estimator_are_failures_and_other_warnings_get_through():
    calls = iter(range(4))

    def experiment(rng):
        call = next(calls)
        warnings.warn("trouble", pg.ConvergenceWarning if call else UserWarning, stacklevel=1)
        return {"x": call}

    with pytest.warns(UserWarning, match="trouble|3 of 4") as shown:
        study = pg.monte_carlo(experiment, replications=4, seed=0)
    assert list(study.failures["replication"]) == [1, 2, 3]
    assert [warning.category for warning in shown] == [UserWarning, pg.ConvergenceWarning]


@pytest.mark.parametrize(
    "estimator", [3.0, lambda panel: {"a": sample_mean(np.random.default_rng(0))}]
)
def test_bootstrap_needs_a_function_that_returns_numbers(estimator):
    with pytest.raises(pg.ModelError, match="function"):
        pg.bootstrap(estimator, pd.DataFrame({"market": [1, 2]}), replications=5, seed=0)
