from contextlib import nullcontext
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import ConvergenceWarning, turnover
from pygames.papers import pakes_ostrovsky_berry as paper
from pygames.papers import records
from pygames.papers.pakes_ostrovsky_berry import comparison
from pygames.papers.scorecard import Beside, Exploratory, Pattern


@pytest.mark.parametrize(
    ("table", "key", "figures"),
    [
        (1, (250, 5, "210", "sigma"), [5.02, 19.92]),
        (2, (50, 5, "bandwidth 0.5", "sigma"), [0.72, 0.08]),
        (3, (500, 5, "001", "sigma_2"), [0.81, 2.57]),
        (4, (250, 5, "iteration 2", "sigma_1"), [7.21, 8.26]),
    ],
)
def test_published_figures_are_read_into_the_right_cells(table, key, figures):
    assert paper.published(table).loc[key].tolist() == figures


def test_a_large_cournot_sample_gives_the_truth_unless_one_entrant_sets_the_lowest_cost():
    solved = paper.equilibrium("cournot")
    panel = paper.sample(solved, 20_000, 15, seed=0)
    for code in map("".join, product("012", "01", "01")):
        biased = code.startswith("10")
        with pytest.warns(ConvergenceWarning, match="far from") if biased else nullcontext():
            fit = turnover.estimate(solved.model, panel, **paper.estimator(code))
        if biased:
            entered = fit.details["states"].query("entry_rate > 0")
            worst = entered.loc[entered["entry_value"].idxmin()]
            assert fit.params["a"] > 1 / (0.9 * worst["entry_value"]) > 0.3
            assert 6 * worst["visits"] * worst["entry_rate"] < 5  # entrants behind that value
        else:
            # One unit of the last digit that Table 1 prints for a.
            assert_allclose(fit.params, solved.params, rtol=1 / 30, err_msg=code)


def test_an_experiment_keeps_every_sample_and_counts_its_states():
    study = paper.run_experiment(
        "cournot", ["000", "000, skip", "iterated"], markets=50, periods=5, replications=2, seed=0
    )
    draws = study.draws
    assert study.failures.empty and draws["iteration 4"].notna().all(axis=None)
    assert (draws["000, skip", "a"] > draws["000", "a"]).all()
    assert (draws["states", "visited"] <= 250).all()


@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")  # of biases that the tables show
def test_estimators_that_share_a_sample_find_what_each_finds_alone():
    names = ["001", "000", "000, skip", "bandwidth 1", "011", "010", "110"]
    draws = paper.run_experiment(
        "cournot", names, markets=250, periods=5, replications=1, seed=0
    ).draws
    solved = paper.equilibrium("cournot")
    panel = paper.sample(solved, 250, 5, np.random.default_rng(0).spawn(1)[0])
    for name in names:
        alone = turnover.estimate(solved.model, panel, **paper.estimator(name))
        assert_allclose(draws[name].loc[0, ["a", "sigma"]], alone.params, rtol=1e-8)


def test_the_first_iteration_is_the_update_after_estimator_011():
    draws = paper.run_experiment(
        "cournot", ["011", "iterated"], markets=50, periods=5, replications=1, seed=0
    ).draws
    assert (abs(draws["iteration 1", "sigma"] - draws["011", "sigma"]) > 1e-4).all()


@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")
@pytest.mark.parametrize(
    ("example", "name", "options"),
    [
        ("one location", "010", {"transitions": "structural", "without_entry": "zero"}),
        ("one location", "bandwidth 1", {"bandwidth": 1, "without_entry": "zero"}),
        ("two locations", "001", {"values": "fixed_point", "without_entry": "zero"}),
        ("two locations", "011", {"values": "fixed_point", "transitions": "structural"}),
    ],
)
def test_the_tables_have_one_move_fewer_and_sigma_as_a_rate(example, name, options):
    draws = paper.table_draws(example, [name], markets=500, periods=15, replications=1, seed=0)
    solved = paper.equilibrium(example)
    panel = paper.sample(solved, 500, 14, np.random.default_rng(0).spawn(1)[0])
    alone = turnover.estimate(solved.model, panel, "moments", **options).params
    powers = np.where(alone.index.str.startswith("sigma"), -1, 1)
    assert_allclose(draws[name].loc[0, alone.index], alone**powers, rtol=1e-6)


def test_a_sample_without_exits_is_kept_at_the_edge_of_the_search():
    draws = paper.table_draws(
        "two locations", ["000"], markets=40, periods=5, replications=4, seed=0
    )["000"]
    at_edge = draws[["sigma_1", "sigma_2"]].max(axis=1) == 100
    assert at_edge.any() and draws["failed"][at_edge].all() and draws.notna().all(axis=None)


def test_a_wrong_or_lost_estimate_fails_the_scorecard():
    runs = comparison.run_all(full=False, workers=1, progress=False)
    recorded = records.read("pakes_ostrovsky_berry", full=False).scorecard

    def passes(change):
        draws = runs.one[250, 5].copy()
        draws["010", "sigma"] = change(draws["010", "sigma"])
        changed = replace(runs, one=runs.one | {(250, 5): draws})
        return records.held(comparison.compare(changed), recorded).passed

    assert passes(lambda rate: rate)
    assert not passes(lambda rate: 1 / rate)
    assert not passes(lambda rate: rate.where(rate.index != 3))


def test_patterns_are_judged_by_sign_and_digits_not_at_all():
    assert Pattern("", "", 0.07, 0.02).verdict == "match"
    assert Pattern("", "", 0.07, -0.02).verdict == "DIFFERS"
    assert Exploratory("", "", 0.07, -0.02).verdict == "not reproduced"
    assert Beside("", "", 0.3, 0.3).verdict == "not judged"
