import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import choice
from tests.games import SIZE, coordination, duopoly, sample, slopes_of, solved


def cheaper(params):
    return {"entry_cost": 0.5 * params["entry_cost"]}


@pytest.mark.parametrize("name", ["logit", "three actions, no chain", "random own state"])
@pytest.mark.parametrize("from_steady_state", [True, False])
def test_transition_paths_match_simulation_and_end_in_the_long_run(name, from_steady_state):
    old, markets = solved(name), 100_000
    game, first = old.model, old.model.parameters[0]
    result = choice.counterfactual(game, old, {first: old.params[first] + 0.5}, starts=0)
    assert_allclose(result.after.ccp, choice.solve(game, result.after.params).ccp, atol=1e-9)

    earlier = choice.simulate(old, markets=markets, periods=2, seed=0)
    start = earlier.query("period == 2") if from_steady_state else game.states.iloc[[0] * markets]
    path = result.transition_path(120, start=None if from_steady_state else start)
    played = choice.simulate(result.after, periods=3, start=start, seed=1)
    active = played.filter(like="action").to_numpy().reshape(markets, 3, -1) > 0
    before = earlier.query("period == 1").filter(like="action").to_numpy() > 0
    lagged = np.concatenate([before[:, None] & from_steady_state, active[:, :2]], axis=1)
    unknown = game.own_transition is not None and not from_steady_state
    assert np.isnan(path.loc[("entrants", 1), "after"]) == unknown
    for statistic, events in {"mean_firms": active, "entrants": active & ~lagged}.items():
        counts = events.sum(axis=-1)
        gap = path.loc[statistic, "after"][:3] - counts.mean(axis=0)
        assert not (gap.abs() > 4 * counts.std(axis=0) / np.sqrt(markets)).any()
    assert_allclose(path.xs(120, level="period"), result.long_run(), atol=1e-8)


def test_standard_errors_are_the_delta_method_on_fresh_solutions():
    game, panel, _ = sample("logit")
    fit = choice.estimate(game, panel, "epl", fixed={"fixed_cost_1": 1.2})
    result = choice.counterfactual(game, fit, cheaper)

    def change(theta):
        params = pd.Series(theta, index=game.parameters)
        old, new = (choice.solve(game, p) for p in (params, dict(params) | cheaper(params)))
        at_once = old.steady_state @ (new.ccp - old.ccp)[..., 1].sum(axis=0)
        return np.array([(new.describe() - old.describe())["entrants"], at_once])

    slopes = slopes_of(change, fit.params.to_numpy(), 1e-4)
    rows = [result.long_run().loc["entrants"], result.transition_path(2).loc[("mean_firms", 1)]]
    expected = [change(fit.params.to_numpy()), np.sqrt(np.diag(slopes @ fit.cov @ slopes.T))]
    assert_allclose(pd.DataFrame(rows)[["change", "std_error"]].T, expected, rtol=1e-4)
    own = result.delta(lambda old, new: (new.describe() - old.describe())["entrants"])
    assert_allclose(own.conf_int().iloc[0], rows[0][["lower", "upper"]])
    assert result.fold is None and not result.others and "there may still be one" in result.notes[0]


def test_intervals_cover():
    truth, replications, covered = solved("logit"), 100, []
    what_if = partial(choice.counterfactual, truth.model, change=cheaper, starts=0)
    effect = what_if(truth).long_run()["change"][["mean_firms", "entrants"]]
    for seed in range(replications):
        panel = choice.simulate(truth, markets=2000, periods=2, seed=seed)
        fit = choice.estimate(truth.model, panel, "epl", first_stage="logit")
        table = what_if(fit).long_run().loc[effect.index]
        covered.append(effect.between(table["lower"], table["upper"]))
    assert_allclose(np.mean(covered, axis=0), 0.95, atol=4 * np.sqrt(0.95 * 0.05 / replications))


@pytest.mark.parametrize("which", [0, 4])
def test_the_estimated_equilibrium_is_followed_and_others_are_reported(which):
    game, params = duopoly()
    played = choice.equilibria(game, params, starts=30)[-(which > 0)]
    panel = choice.simulate(played, markets=20_000, periods=1, seed=0)
    fit = choice.estimate(game, panel, "epl", fixed={"scrap": 0.1})
    result = choice.counterfactual(game, fit, {"entry": -0.4})
    leader = "active_2" if which else "active_1"
    assert abs(result.before.ccp - played.ccp).max() < 0.03
    assert result.long_run().loc[leader, "lower"] > 0
    assert result.others and f"at least {len(result.others) + 1} equilibria" in result.notes[-1]

    merged = choice.counterfactual(game, fit, {"duopoly": -0.5})
    assert merged.fold is None and "merges with another" in merged.notes[0]
    assert_allclose(merged.after.ccp, choice.solve(game, merged.after.params).ccp, atol=1e-8)


def test_a_loss_of_stability_is_reported():
    game, params = duopoly()
    result = choice.counterfactual(game, params | {"duopoly": -0.5}, {"duopoly": -1.0}, starts=0)
    assert result.fold is None and "but not after" in result.notes[0]


def test_a_fold_is_reported_where_a_static_game_has_it():
    game = coordination()
    fit = pg.Estimate({"base": -6, "gain": 6}, np.eye(2) / 100, method="example")
    with pytest.warns(pg.ConvergenceWarning, match="folds 56.9% of the way"):
        result = choice.counterfactual(game, fit, {"base": 0})
    p = 0.5 - np.sqrt(0.25 - 1 / 6)
    assert_allclose(-6 + 6 * result.fold, np.log(p / (1 - p)) - 6 * p)
    assert result.after.ccp[..., 1].min() > 0.99 and "folds" in repr(result)
    assert result.long_run()["std_error"].isna().all()
    assert result.delta(lambda old, new: new.values[0, 0]).std_errors.isna().all()


def test_an_estimate_whose_equilibrium_is_far_from_its_fit_warns():
    game, params = duopoly()
    lopsided = choice.equilibria(game, params, starts=30)[0]
    beyond_the_fold = params | {"duopoly": -0.7}
    fit = pg.Estimate(beyond_the_fold, np.eye(4) / 100, method="", details={"ccp": lopsided.ccp})
    with pytest.warns(pg.ConvergenceWarning, match="may not be the one in the data"):
        choice.counterfactual(game, fit, {"entry": 0})


def test_the_game_itself_can_change():
    old = solved("logit")
    growth = pg.MarkovChain(SIZE.values * 1.2, [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0.1, 0.9]])
    new = replace(old.model, exogenous={"market_size": growth}, discount=0.8)
    result = choice.counterfactual(old.model, old.params, {"competition": 2}, new_model=new)
    direct = choice.solve(new, dict(old.params, competition=2))
    assert_allclose(result.long_run()["after"], direct.describe(), atol=1e-9)
    second = old.steady_state @ direct.transition @ direct.ccp[..., 1].sum(axis=0)
    assert_allclose(result.transition_path(2).loc[("mean_firms", 2), "after"], second)


def test_a_prohibitive_cost_and_a_game_with_no_steady_state():
    frozen = pg.MarkovChain([1, 2, 3], np.eye(3))
    game = replace(solved("logit").model, exogenous={"market_size": frozen})
    result = choice.counterfactual(game, solved("logit").params, {"fixed_cost_2": 1000})
    assert "Use .transition" in " ".join(repr(result).split())
    assert (result.transition_path(2, start=game.states).loc["active_2", "after"] < 1e-100).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Nothing changes"),
        ({"change": {"subsidy": 1}}, "Unknown parameter 'subsidy'"),
        ({"change": {"discount": 0.5}}, "new_model="),
        ({"change": solved("probit").model}, "new_model="),
        ({"change": cheaper, "baseline": [solved("logit")]}, "choose from the list"),
        ({"change": lambda p: 0.8}, "must map names to values"),
        ({"new_model": duopoly()[0]}, "new_model must have the model's kinds of market"),
        ({"change": cheaper, "baseline": solved("probit")}, "of another game"),
        (
            {"change": cheaper, "baseline": pg.Estimate({}, 0, method="", converged=False)},
            "converge",
        ),
    ],
)
def test_bad_arguments_are_refused(options, message):
    with pytest.raises(pg.ModelError, match=message):
        choice.counterfactual(solved("logit").model, **{"baseline": solved("logit")} | options)


def test_intervals_do_not_depend_on_what_happens_to_the_change_afterwards():
    game, panel, _ = sample("logit")
    fit, share, change = choice.estimate(game, panel, "epl"), 0.5, {"entry_cost": 0.5}
    what_if = partial(choice.counterfactual, game, fit, starts=0)
    expected = [what_if(cheaper).long_run(), what_if(change).long_run()]
    results = [what_if(lambda p: {"entry_cost": share * p["entry_cost"]}), what_if(change)]
    share = change["entry_cost"] = 1.0
    for result, table in zip(results, expected, strict=True):
        assert_allclose(pickle.loads(pickle.dumps(result)).long_run(), table)


@pytest.mark.parametrize("method", ["two_step", "epl"])
def test_an_estimate_of_another_game_is_refused_and_any_gap_is_stated(method):
    game, panel, _ = sample("logit", markets=200)
    fit = choice.estimate(game, panel, method)
    notes = choice.counterfactual(game, fit, cheaper, starts=0).notes
    assert ("not an equilibrium" in notes[0]) == (method == "two_step")
    with pytest.raises(pg.ModelError, match="of another game"):
        choice.counterfactual(replace(game, discount=0.8), fit, cheaper)
