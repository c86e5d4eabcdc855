from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pygames as pg
from pygames import choice
from tests.games import sample, solved


@pytest.mark.parametrize("name", ["kinds of market", "kinds of market, named firms"])
def test_each_kind_plays_its_own_game(name):
    whole = solved(name)
    alone = [choice.solve(g, whole.params[list(g.parameters)]) for g in whole.model.games.values()]
    shares = np.array([0.75, 0.25] if name == "kinds of market" else [0.5, 0.5])
    assert_allclose(whole.ccp, np.concatenate([each.ccp for each in alone], axis=1), atol=1e-10)
    assert_allclose(whole.steady_state @ whole.transition, whole.steady_state, atol=1e-12)
    means, spreads = np.transpose([each.describe()[["mean_firms", "std_firms"]] for each in alone])
    variance = shares @ (spreads**2 + means**2) - (shares @ means) ** 2
    assert_allclose(whole.describe().iloc[:2], [shares @ means, np.sqrt(variance)])
    assert whole.spectral_radius == pytest.approx(max(each.spectral_radius for each in alone))
    assert_array_equal(whole.model.state_index(whole.model.states), range(whole.ccp.shape[1]))


def test_copies_of_one_game_estimate_as_that_game():
    game, panel, _ = sample("probit")
    model = choice.Markets({"odd": game, "even": game}, column="parity")
    split = panel.assign(parity=np.where(panel["market"] % 2, "odd", "even"))
    for method in ["npl", "epl"]:
        ours, expected = choice.estimate(model, split, method), choice.estimate(game, panel, method)
        assert_allclose(ours.params, expected.params, atol=1e-6)
        assert "the kinds are pooled" in ours.notes[0]
        assert_allclose(ours.cov, expected.cov, rtol=1e-5)


def test_a_start_may_give_the_kind_the_state_or_both():
    truth = solved("kinds of market")
    kinds = pd.DataFrame({"market_type": ["city", "town", "city"] * 4000})
    panel = choice.simulate(truth, periods=1, seed=0, start=kinds)
    assert panel["market_type"].equals(kinds["market_type"])
    city = truth.model.games["city"]
    mean, spread = choice.solve(city, truth.params).describe().iloc[:2]
    found = panel.query("market_type == 'city'")["incumbents"].mean()
    assert abs(found - mean) < 4 * spread / np.sqrt(8000)
    again = choice.simulate(truth, periods=1, seed=1, start=panel)
    assert again.iloc[:, :5].equals(panel.iloc[:, :5])


def test_counterfactuals_weigh_the_kinds():
    model, panel, _ = sample("kinds of market")
    fit = choice.estimate(model, panel)
    effect = choice.counterfactual(model, fit, {"subsidy": 0}, starts=3)
    city = choice.counterfactual(model.games["city"], fit.params, {"subsidy": 0}, starts=0)
    row = effect.long_run().loc["mean_firms"]
    assert row["change"] == pytest.approx(city.long_run().loc["mean_firms", "change"] / 4)
    assert row["upper"] < 0
    towns = effect.transition_path(2, start=panel.query("market_type == 'town'"))
    assert_allclose(towns["change"], 0, atol=1e-9)


def test_the_first_stage_takes_your_own_variables():
    model, panel, counts = sample("kinds of market")
    variables = model.states[["market_size", "previous"]] + 100
    first = choice.first_stage(model, panel, variables=variables)
    design = np.c_[np.ones(len(variables)), variables]
    assert_allclose(
        design.T @ (counts[0, :, 1] - counts[0].sum(1) * first.ccp[0, :, 1]), 0, atol=1e-5
    )
    assert_allclose(design @ first.coefficients[1], np.log(first.ccp[0, :, 1] / first.ccp[0, :, 0]))
    assert "market_type = city" in choice.first_stage(model, panel).coefficients.index


def test_bad_models_and_panels_are_refused():
    model, panel, _ = sample("kinds of market", markets=50)
    town, named = model.games["town"], solved("logit").model
    for games, options, message in [
        ([town], {}, "must be a dict"),
        ({1: town, 2: replace(town, discount=0.5)}, {}, "agree on the discount factor"),
        ({1: town, 2: named}, {}, "agree on the anonymous="),
        ({1: named, 2: replace(named, players=3)}, {}, "since they have names"),
        ({1: town}, {"column": "market"}, "copy the market's label"),
        ({1: town}, {"shares": {2: 1}}, "must map each of 1"),
        ({1: town}, {"shares": {1: -1}}, "0 or more"),
    ]:
        with pytest.raises(pg.ModelError, match=message):
            choice.Markets(games, **options)
    with pytest.raises(pg.ModelError, match="Pass shares="):
        choice.solve(choice.Markets(model.games), solved("kinds of market").params).describe()
    for damaged, message in [
        (panel.drop(columns="market_type"), "no column 'market_type'"),
        (panel.assign(market_type="village"), "not one of the model's labels 'town', 'city'"),
        (panel.assign(market_type=["town", "city"] * 50), "changes within a market"),
    ]:
        with pytest.raises(pg.DataError, match=message):
            choice.estimate(model, damaged)
