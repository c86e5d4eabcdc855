import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygames import DataError, ModelError, investment
from tests.investment.ladders import base_case, learned, solved


def test_simulated_markets_follow_the_exact_forecast():
    panel = investment.simulate(solved(), markets=20_000, periods=8, seed=0, start=[4, 1])
    exact = investment.forecast(solved(), start=[1, 4], periods=8)
    levels = panel.filter(like="level").to_numpy()
    drawn = pd.DataFrame(
        {
            "mean_firms": (levels > 0).sum(axis=1),
            "investment": panel.filter(like="investment").sum(axis=1),
            "profit": solved().model.profit(levels).sum(axis=1),
        }
    ).groupby(panel["period"])
    assert ((drawn.mean() - exact[drawn.mean().columns]).abs() <= 4 * drawn.sem() + 1e-9).all(
        axis=None
    )


def test_a_forecast_from_the_steady_state_stays_there():
    path = investment.forecast(base_case(), start=base_case(), periods=5)
    assert_allclose(path.loc[5], base_case().describe()[path.columns], rtol=1e-8)


def test_a_learned_forecast_is_simulated():
    path = investment.forecast(learned(), start=learned(), periods=3, seed=0)
    means = learned().describe()
    assert abs(path.loc[1, "mean_firms"] - means["mean_firms"]) < 4 * means["std_firms"] / 100
    with pytest.raises(ModelError, match="give it a seed"):
        investment.forecast(learned(), start=[], periods=3)


def test_mean_lifetime_is_that_of_simulated_entrants():
    panel = investment.simulate(solved(), markets=1000, periods=600, seed=0)
    alive = panel.filter(like="level").to_numpy().reshape(1000, 600, 3).transpose(0, 2, 1) > 0
    change = np.diff(np.pad(alive, [(0, 0), (0, 0), (1, 1)]).astype(int))
    born, gone = np.nonzero(change == 1)[2], np.nonzero(change == -1)[2]
    lives = (gone - born)[(born > 0) & (born < 100)]  # 500 periods outlast nearly all of these
    assert (
        abs(lives.mean() - solved().describe()["mean_lifetime"])
        < 4 * lives.std() / len(lives) ** 0.5
    )


def test_a_start_keeps_its_columns_and_a_seed_its_panel():
    start = pd.DataFrame({"level_1": [0, 2], "level_2": [5, 0], "level_3": [1, 0]})
    panel = investment.simulate(solved(), periods=4, seed=1, start=start)
    assert_array_equal(panel.query("period == 1")[start.columns], start)
    assert panel.equals(investment.simulate(solved(), periods=4, seed=1, start=start))
    with pytest.raises(ModelError, match="one for each of 3 markets"):
        investment.simulate(solved(), markets=3, periods=4, seed=1, start=start)
    with pytest.raises(ModelError, match="keep one period"):
        investment.simulate(solved(), periods=4, seed=1, start=panel)
    with pytest.raises(DataError, match="level_2"):
        investment.simulate(solved(), periods=4, seed=1, start=start + 1)
    with pytest.raises(ModelError, match="same levels"):
        investment.forecast(solved(), start=base_case(), periods=2)
    with pytest.raises(ModelError, match="call solve"):
        investment.simulate(solved().model, markets=1, periods=1, seed=0)
