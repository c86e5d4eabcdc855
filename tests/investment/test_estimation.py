from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import investment
from pygames.core.parameters import Parameters
from pygames.investment.equilibrium import solution
from pygames.investment.estimators import bbl, first_stage
from pygames.investment.states import deciding
from tests.investment.ladders import base_case, solved


@cache
def simulated():
    return investment.simulate(solved(), markets=400, periods=30, seed=0)


def fit(panel, **options):
    return investment.estimate(solved().model, panel, **options)


@pytest.mark.parametrize("kind", ["bertrand", "cournot", "own"])
def test_true_policies_give_the_true_parameters(kind):
    equilibrium = solved(kind)
    found, positions = solution(equilibrium), np.arange(equilibrium.states.size)
    count, chance = deciding(equilibrium.states).ravel().astype(float), found.play.active.ravel()
    known = first_stage.Policies(
        count, chance, equilibrium.investment.ravel(), positions, positions
    )
    problem = bbl.Problem(found.game.rules, found.space, found.profit, Parameters(bbl.NAMES))
    theta = bbl.two_step(problem, known, smooth=False).theta
    assert_allclose(theta, equilibrium.params, atol=1e-5)


def test_the_base_case_is_recovered_from_a_simulated_panel():
    panel = investment.simulate(base_case(), markets=2000, periods=40, seed=0)
    found = investment.estimate(base_case().model, panel, replications=20)
    assert isinstance(found, pg.Estimate) and found.converged and found.observations == 78_000
    assert ((found.params - base_case().params).abs() < 4 * found.std_errors).all()
    assert (found.std_errors < 0.015).all()
    assert investment.solve(base_case().model, found.params).converged


def test_standard_errors_match_the_spread_over_samples():
    panels = (investment.simulate(solved(), markets=400, periods=30, seed=s) for s in range(40))
    spread = pd.DataFrame([fit(panel).params for panel in panels]).std()
    # The log of a ratio of standard deviations, from 40 and 50 draws, has an error of 0.15.
    assert (np.abs(np.log(fit(simulated()).std_errors / spread)) < 4 * 0.15).all()


def test_the_bootstrap_is_the_same_on_workers_and_from_a_checkpoint(tmp_path):
    path, serial = tmp_path / "draws.jsonl", fit(simulated(), replications=4).cov
    assert (fit(simulated(), replications=2, checkpoint=path).std_errors > 0).all()
    assert fit(simulated(), replications=4, checkpoint=path).cov.equals(serial)
    assert fit(simulated(), replications=4, workers=2).cov.equals(serial)
    with pytest.raises(pg.ModelError, match="another design.*panel"):
        _ = fit(simulated().query("market > 1"), checkpoint=path).cov


def test_a_bootstrap_replaces_the_note_on_standard_errors():
    whole = fit(simulated())
    again = pg.bootstrap(fit, simulated(), replications=2, seed=0).estimate
    for each in (whole, again):
        assert sum(note.startswith("Standard errors") for note in each.notes) == 1


@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")  # the panels are small
def test_smoothing_removes_the_downward_bias_in_the_spreads():
    panels = [investment.simulate(solved(), markets=100, periods=20, seed=s) for s in range(10)]
    raw, smooth = (
        np.mean(
            [fit(panel, smooth=choice, iterate=False).params["scrap_spread"] for panel in panels]
        )
        for choice in (False, True)
    )
    assert raw < 1 and abs(smooth - 1) < 1 - raw


def test_held_parameters_and_saving(tmp_path):
    found = fit(simulated(), fixed={"scrap_spread": 1.0, "entry_cost": 2.5}, replications=3)
    assert found.params["scrap_spread"] == 1 and found.std_errors["entry_cost"] == 0
    assert found.std_errors["scrap_value"] > 0
    found.save(tmp_path / "fit.json")
    loaded = pg.Estimate.load(tmp_path / "fit.json")
    assert loaded.params.equals(found.params)
    assert loaded.details["policies"].equals(found.details["policies"])


def test_order_labels_and_columns_do_not_matter_and_the_panel_is_unchanged():
    swap = {f"{n}_{a}": f"{n}_{b}" for n in ("level", "investment") for a, b in [(1, 3), (3, 1)]}
    panel = simulated().sample(frac=1, random_state=0).rename(columns=swap)
    panel = panel.assign(
        market="town " + panel["market"].astype(str), period=panel["period"] + 1990
    )
    before = panel.copy()
    assert_allclose(fit(panel).params, fit(simulated()).params, rtol=1e-7)
    pd.testing.assert_frame_equal(panel, before)


def test_a_gap_is_not_a_move_and_panels_may_be_unbalanced():
    panel = simulated().query("period != 12 and (market > 50 or period < 20)")
    split = panel.assign(market=panel["market"] + 1000 * (panel["period"] > 12))
    found = fit(panel)
    assert found.observations == len(panel) - 800 and "has 400 gaps" in found.notes[0]
    assert_allclose(found.params, fit(split).params, rtol=1e-7)
    with pytest.raises(pg.DataError, match="two consecutive periods"):
        fit(simulated().query("period % 2 == 0"))


def test_counts_of_a_panel_written_by_hand():
    rows = [[1, 3, 0, 3], [2, 0, 2, 4], [3, 0, 2, 4], [5, 3, 3, 0], [6, 3, 2, 0]]
    panel = pd.DataFrame(rows, columns=["period", "level_1", "level_2", "level_3"])
    panel = panel.assign(market=1, investment_1=0.0, investment_2=0.0, investment_3=0.0)
    table = fit(panel, fixed=solved().params).details["policies"].set_index(["structure", "level"])
    assert table.loc[("[3, 3]", 3), ["count", "frequency"]].tolist() == [4, 0.75]
    assert table.loc[("[3, 3]", 0), ["count", "frequency"]].tolist() == [2, 0.5]
    assert table.loc[("[4, 2]", 0), ["count", "frequency"]].tolist() == [1, 0]
    with pytest.raises(pg.DataError, match="do not determine.*fixed="):
        fit(panel)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"period": 1}, "period is repeated"),
        ({"period": 2.5}, "not a whole number"),
        ({"market": np.nan}, "'market' is missing"),
        ({"level_1": np.nan}, "'level_1' is missing"),
        ({"investment_1": np.nan}, "'investment_1' is missing"),
        ({"level_1": 6}, "not one of the model's values"),
        ({"level_1": 2.5}, "not one of the model's values"),
        ({"investment_1": -1}, "Investment is negative"),
        ({"investment_2": 1}, "where the level is 0"),
        ({"level_1": 5}, "more than one level"),
        ({"level_2": 2, "level_3": 2}, "More than one firm enters"),
        ({"level_2": 4}, "enters away from entry_level"),
        ({"level_1": 0, "investment_1": 0}, "invests and is gone"),
    ],
)
def test_bad_rows_are_refused_and_shown(cells, message):
    panel = pd.DataFrame(0.0, index=["first", "second"], columns=simulated().columns)
    panel = panel.assign(market=7.0, period=[1.0, 2.0], level_1=3.0, investment_1=0.5)
    panel.loc["second", list(cells)] = list(cells.values())
    with pytest.raises(pg.DataError, match=f"(?s){message}.*\nsecond"):
        fit(panel)


def test_missing_and_surplus_columns_are_refused():
    with pytest.raises(pg.DataError, match="no column 'investment_3'"):
        fit(simulated().drop(columns="investment_3"))
    with pytest.raises(pg.DataError, match="Raise max_firms"):
        fit(simulated().assign(level_4=0))


def test_a_spread_at_its_bound_warns():
    panel = investment.simulate(base_case(), markets=200, periods=40, seed=0)
    with pytest.warns(pg.ConvergenceWarning, match="at its bound|weakly|biases|barely"):
        found = investment.estimate(base_case().model, panel, smooth=False)
    assert found.params["entry_spread"] == 0 or found.params["scrap_spread"] == 0
    assert any("at its bound" in note for note in found.notes)


def test_a_large_game_is_estimated_on_the_structures_near_the_data(monkeypatch):
    panel = investment.simulate(base_case(), markets=2000, periods=40, seed=0)
    whole = investment.estimate(base_case().model, panel).params
    monkeypatch.setattr(first_stage, "MOST_STRUCTURES", 1300)
    near = investment.estimate(base_case().model, panel).params
    assert 0 < (near - whole).abs().max() < 0.001  # a fraction of the sampling error


@pytest.mark.parametrize("money", [1.0, 1e6])
@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_units_of_money_and_of_investment_do_not_matter(money, unit):
    base, panel = solved().model, simulated().copy()
    model = replace(base, profit=lambda s: money * base.profit(s), efficacy=base.efficacy / unit)
    panel[panel.filter(like="investment").columns] *= unit
    found = investment.estimate(model, panel).params / money * [unit, 1, 1, 1, 1]
    assert_allclose(found, fit(simulated()).params, rtol=1e-6)
