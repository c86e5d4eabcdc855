from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from pygames import DataError, ModelError, free_entry
from tests.free_entry.designs import SMALL, TRUTH, VARIED, VARIED_TRUTH, small_panel, varied_markets


def p_value(counts, probabilities):
    """Pearson's test of rows of counts, over the cells that expect five or more."""
    expected = counts.sum(axis=-1, keepdims=True) * probabilities
    used = expected >= 5
    statistic = ((counts - expected)[used] ** 2 / expected[used]).sum()
    return chi2.sf(statistic, used.sum() - used.any(axis=-1).sum())


def test_playing_the_game_gives_the_computed_probabilities():
    found, panel = free_entry.solve(SMALL, TRUTH), small_panel(markets=40_000, periods=6)
    point = np.searchsorted(SMALL.demand_grid, panel["demand"]).reshape(-1, 6)
    firms = panel["firms"].to_numpy().reshape(-1, 6)
    moves, growth, last = np.zeros((25, 4, 4)), np.zeros((25, 25)), np.zeros((25, 4))
    np.add.at(moves, (point[:, 1:], firms[:, :-1], firms[:, 1:]), 1)
    np.add.at(growth, (point[:, :-1], point[:, 1:]), 1)
    np.add.at(last, (point[:, -1], firms[:, -1]), 1)
    assert p_value(moves, found.transition) > 1e-3
    assert p_value(growth, found.demand.transition) > 1e-3
    assert p_value(last.ravel(), found.steady_state.ravel()) > 1e-3
    assert p_value(moves, free_entry.solve(SMALL, TRUTH | {"sunk_cost": 5.5}).transition) < 1e-3


def test_the_seed_decides_the_panel():
    assert list(small_panel()) == ["market", "period", "firms", "demand"]
    assert small_panel().equals(small_panel()) and not small_panel().equals(small_panel(seed=1))


def test_a_forecast_of_many_markets_is_the_mean_of_their_own_and_matches_play():
    found, start = free_entry.solve(VARIED, VARIED_TRUTH), varied_markets(80)
    shares = free_entry.forecast(found, start=start, periods=4)
    expected = np.zeros(4)
    for _, row in start.iterrows():
        own = free_entry.solve(VARIED, VARIED_TRUTH, market=row[["income", "coast", "region"]])
        mass = np.outer(SMALL.demand_grid == row["demand"], np.arange(4) == row["firms"])
        for _ in range(4):
            mass = np.einsum("cn,cd,dnm->dm", mass, own.demand.transition, own.transition)
        expected += mass.sum(axis=0) / 80
    assert_allclose(shares.loc[4], expected, atol=1e-9)
    assert_allclose(shares.loc[0], np.bincount(start["firms"]) / 80, atol=1e-12)
    panel = free_entry.simulate(found, periods=5, start=pd.concat([start] * 300), seed=0)
    assert p_value(np.bincount(panel.query("period == 5")["firms"]), expected) > 1e-3
    assert panel["income"][:400:5].tolist() == start["income"].tolist()


def test_without_covariates_in_start_markets_are_the_equilibriums_own():
    found = free_entry.solve(VARIED, VARIED_TRUTH, market={"region": "west", "income": 0.4})
    start = pd.DataFrame({"firms": [3], "demand": [SMALL.demand_grid[9]]})
    panel = free_entry.simulate(found, markets=4, periods=2, start=start, seed=0)
    assert (panel["region"] == "west").all() and (panel["firms"][::2] == 3).all()
    expected = found.demand.transition[9] @ found.transition[:, 3]
    assert_allclose(free_entry.forecast(found, start=start, periods=1).loc[1], expected)


@pytest.mark.parametrize("run", [free_entry.forecast, partial(free_entry.simulate, seed=0)])
def test_a_start_that_would_be_misread_is_refused(run):
    model, params = replace(SMALL, covariates="income"), TRUTH | {"income": 1}
    misspelt = varied_markets(3).rename(columns={"income": "Income"})
    with pytest.raises(DataError, match="no column 'income'.* market="):
        run(free_entry.solve(model, params), start=misspelt, periods=2)
    assert len(
        run(free_entry.solve(model, params, market={"income": 0}), start=misspelt, periods=2)
    )
    found, panel = free_entry.solve(SMALL, TRUTH), small_panel(markets=5)
    with pytest.raises(DataError, match="a market in several periods"):
        run(found, start=panel, periods=2)
    assert len(run(found, start=pd.concat([panel.query("period == 1")] * 2), periods=2))


def test_bad_starts_are_refused():
    found, start = free_entry.solve(VARIED, VARIED_TRUTH), varied_markets(3)
    with pytest.raises(ModelError, match="start has 3 rows"):
        free_entry.simulate(found, markets=5, periods=2, start=start, seed=0)
    with pytest.raises(DataError, match="no column 'coast'"):
        free_entry.simulate(found, periods=2, start=start.drop(columns="coast"), seed=0)
    with pytest.raises(DataError, match="Raise max_firms"):
        free_entry.forecast(found, start=start.assign(firms=4), periods=1)
    with pytest.raises(ModelError, match="call solve"):
        free_entry.simulate(SMALL, markets=1, periods=1, seed=0)
