"""A fit is near the truth, or it warns."""

import json
import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from benchmarks.recovery import sweep
from pygames import investment
from pygames.investment.estimators import iterated_bbl
from tests.families import FAMILIES
from tests.investment.ladders import COSTS, base_case, small, solved


def doubted(model, panel, **options):
    """The fit, and all that it warned of. Each warning must be in its notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pg.ConvergenceWarning)
        found = investment.estimate(model, panel, **options)
    assert all(str(each.message) in found.notes and each.filename == __file__ for each in caught)
    return found, " ".join(str(each.message) for each in caught)


@cache
def ordinary():
    return investment.simulate(solved(), markets=2000, periods=30, seed=0)


def test_iterating_removes_the_bias_of_a_thin_first_stage():
    equilibrium = base_case(4)
    panel = investment.simulate(equilibrium, markets=500, periods=40, seed=0)
    cured = investment.estimate(equilibrium.model, panel)
    two_step, doubts = doubted(equilibrium.model, panel, iterate=False)
    assert (cured.method, two_step.method) == ("Iterated BBL", "BBL")
    # Three times the sampling error that binomial noise gives each.
    assert (abs(cured.params - equilibrium.params) < [0.002, 0.015, 0.015, 0.012, 0.012]).all()
    assert two_step.params["scrap_value"] < 0.085 and two_step.params["entry_spread"] > 0.075
    assert "biases" in doubts and f"{cured.params['scrap_value']:.4g}" in doubts


def test_iterated_estimates_are_unbiased_and_their_standard_errors_match_their_spread():
    model, truth = solved().model, solved().params
    panels = [investment.simulate(solved(), markets=800, periods=30, seed=s) for s in range(25)]
    fits = [investment.estimate(model, each, iterate=True, replications=25) for each in panels]
    draws = np.array([fit.params for fit in fits])
    spread = draws.std(axis=0, ddof=1)
    assert (np.abs(draws.mean(axis=0) - truth) < 4 * spread / 25**0.5).all()
    # The log of a ratio of standard deviations, each from 25 draws, has an error of 0.2.
    assert (np.abs(np.log(fits[0].std_errors / spread)) < 4 * 0.2).all()


def test_the_iterated_policies_are_those_of_the_game_at_the_estimates():
    found = investment.estimate(solved().model, ordinary(), iterate=True)
    again, table = investment.solve(solved().model, found.params), found.details["policies"]
    table = table.query("level == 0 and count > 100")
    rows = [again.row(json.loads(levels)) for levels in table["structure"]]
    # They differ only in that investment is the data's, where it is seen.
    assert_allclose(table["probability"], again.entry_probability[rows], atol=0.02)


def test_spreads_that_noise_drowns_warn_until_they_are_held():
    family = FAMILIES["investment"]
    found, doubts = doubted(family.model, family.panel)
    assert found.params["entry_spread"] < family.truth["entry_spread"] / 2
    assert "'entry_spread' is weakly identified" in doubts
    assert not doubted(family.model, family.panel, **family.options)[1]


def test_an_imprecise_cost_of_investment_warns():
    family = FAMILIES["investment"]
    found, doubts = doubted(
        family.model, family.panel, fixed={"scrap_spread": 1, "entry_spread": 2}
    )
    assert found.params["investment_cost"] > 1.5
    assert "barely determine 'investment_cost'" in doubts


def test_a_spread_that_rests_on_a_few_firms_who_all_stayed_warns():
    """Laggards' values barely differ, so only a rare slip by a leader bounds the spread."""
    game = investment.Cournot(
        marginal_cost=np.geomspace(2.1, 0.5, 18), intercept=4, market_size=0.12
    )
    ladder = {"entry_level": 2, "efficacy": 34, "depreciation": 0.15}
    model = investment.Model(max_firms=2, levels=18, profit=game, **ladder)
    truth = {"scrap_value": 1, "scrap_spread": 0.55, "entry_cost": 1.35, "entry_spread": 0.4}
    equilibrium, misses = investment.solve(model, truth), []
    for seed in range(6):
        panel = investment.simulate(equilibrium, markets=4000, periods=25, seed=seed)
        found, doubts = doubted(model, panel, fixed={"entry_spread": 0.4}, iterate=True)
        misses.append(abs(found.params["scrap_spread"] / 0.55 - 1))
        assert "'scrap_spread'" in doubts
    assert max(misses) > 0.5


def test_costs_with_nothing_to_fix_their_scale_warn():
    """Laggards earn nothing and never climb, so exit reveals only a ratio."""
    design = sweep.draw("investment", seed=0, number=92)
    verdict, doubt = sweep.judge(design.fits["bbl, entry_spread held"], design.truth, design.unit)
    assert verdict == sweep.WARNED and "barely determine 'scrap_value'" in doubt


def test_a_model_that_does_not_fit_warns():
    """Half the markets have a higher scrap value, which changes where they go."""
    other = investment.solve(small(), COSTS | {"scrap_value": 3, "entry_cost": 1})
    second = investment.simulate(other, markets=2000, periods=30, seed=1)
    pooled = pd.concat([ordinary(), second.assign(market=-second["market"])])
    assert "much further from the model's" in doubted(small(), pooled)[1]
    assert not doubted(small(), ordinary())[1]


def test_iterations_that_do_not_settle_warn(monkeypatch):
    monkeypatch.setattr(iterated_bbl, "MOST_ITERATIONS", 1)
    found, doubts = doubted(small(), ordinary(), iterate=True)
    assert "did not settle" in doubts and not found.converged


def test_a_fixed_scrap_value_is_recovered():
    equilibrium = investment.solve(investment.quality_ladder(3), {"scrap_spread": 0})
    panel = investment.simulate(equilibrium, markets=2000, periods=40, seed=0)
    found = investment.estimate(equilibrium.model, panel, fixed={"scrap_spread": 0}, iterate=True)
    assert_allclose(found.params, equilibrium.params, atol=0.01)


SETTINGS = {"size": 1.0}


def scaled_profit(levels):
    return SETTINGS["size"] * small().profit(levels)


@pytest.mark.parametrize("iterate", [False, True])
def test_standard_errors_are_those_of_the_fit_whatever_changes_later(
    iterate, tmp_path, monkeypatch
):
    model, panel = replace(small(), profit=scaled_profit), ordinary().copy()
    options = {"iterate": iterate, "replications": 3}
    expected, held = investment.estimate(model, panel, **options).cov, {}
    late = investment.estimate(model, panel, fixed=held, checkpoint=tmp_path / "b.jsonl", **options)
    with monkeypatch.context() as later:
        later.setitem(SETTINGS, "size", 2.0)
        panel.loc[:, "investment_1"] *= 2
        panel.loc[:, "market"] = 1
        held["scrap_value"] = 0
        assert late.cov.equals(expected)
        doubled = investment.estimate(model, ordinary(), checkpoint=tmp_path / "b.jsonl", **options)
        with pytest.raises(pg.ModelError, match="another design: profit has changed"):
            _ = doubled.cov
    same = investment.estimate(model, ordinary(), checkpoint=tmp_path / "b.jsonl", **options)
    assert same.cov.equals(expected)


def test_the_long_run_is_that_of_the_solved_game_whatever_changes_later(monkeypatch):
    equilibrium = investment.solve(replace(small(), profit=scaled_profit), COSTS)
    monkeypatch.setitem(SETTINGS, "size", 2.0)
    assert equilibrium.describe()["profit"] == pytest.approx(solved().describe()["profit"])
