from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import pygames as pg
from pygames import turnover
from tests.turnover.models import GAMES, ONE, solved

START = pd.DataFrame({"size": [4], "firms": [2]})
(STATE,) = ONE.state_index(START)


def test_the_new_equilibrium_and_its_means_agree_with_solving_and_simulating():
    policy = turnover.counterfactual(ONE, solved("one"), lambda p: {"a": 1.1 * p["a"]})
    direct = turnover.solve(ONE, {"a": 1.32, "sigma": 0.8})
    assert_allclose(policy.after.entry_value, direct.entry_value, atol=1e-8)
    data = turnover.simulate(direct, markets=20_000, periods=4, seed=0, start=START)
    each = data.query("period < 4").groupby("market")[["entrants", "exits"]].sum()
    each["firms"] = data.query("period == 4")["firms"].to_numpy()
    exact = policy.summary(START, periods=3)["after"][each.columns]
    assert (abs(each.mean() - exact) < 4 * each.sem()).all()
    assert (policy.percent_changes()["entry_value"] < 0).all()


@pytest.mark.parametrize(
    ("name", "change"),
    [("one", {"a": 1.5}), ("one", {"sigma": 1.0}), ("fixed cost", {"sigma": 0.3})],
)
def test_the_subsidy_is_the_share_of_each_draw_that_the_government_bears(name, change):
    policy = turnover.counterfactual(*GAMES[name], change)
    stay, prize = (
        policy.after.continuation_value[0, STATE],
        0.8 * policy.after.entry_value[0, STATE],
    )
    ((key, new),) = change.items()
    law = stats.gamma(2, 1 / new, 1 / new) if key == "a" else stats.expon(scale=new)
    old = GAMES[name][1][key]
    limits, share = {
        ("one", "a"): ((1 / new, prize), new / old - 1),
        ("one", "sigma"): ((stay, np.inf), 0.8 * (1 - old / new)),
        ("fixed cost", "sigma"): ((0, stay), 0.8 * (old / new - 1)),
    }[name, key]
    expected = 2 * share * integrate.quad(lambda x: x * law.pdf(x), *limits)[0]
    change = policy.summary(START)["change"]
    assert_allclose(
        change[["subsidy", "cost_per_firm"]], [expected, expected / change["firms"]], 1e-6
    )


def test_a_change_in_profit_is_paid_to_every_incumbent():
    model = replace(ONE, profit=lambda s: {"scale": ONE.profit(s), "grant": 1})
    policy = turnover.counterfactual(
        model, GAMES["one"][1] | {"scale": 1, "grant": 0}, {"grant": 0.02}
    )
    assert_allclose(policy.summary(START).loc["subsidy", "after"], 0.04, atol=1e-9)


def test_unusable_baselines_are_refused():
    failed = pg.Estimate(GAMES["one"][1], np.eye(2), method="", converged=False)
    with pytest.raises(pg.ModelError, match="did not converge"):
        turnover.counterfactual(ONE, failed, {"a": 1})
    with pytest.raises(pg.ModelError, match="another model"):
        turnover.counterfactual(ONE, solved("two"), {"a": 1})
    with pytest.raises(pg.ModelError, match="Unknown parameter"):
        turnover.counterfactual(ONE, solved("one"), {"b": 1})
