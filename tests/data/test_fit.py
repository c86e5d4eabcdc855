"""Tables and plots of fit, against each family's own probabilities and against sampling theory."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from numpy.testing import assert_allclose

import pygames as pg
from pygames import ModelError, choice, free_entry, plots, turnover
from tests.families import COMMON, FAMILIES, GAME
from tests.turnover import models

each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)


def part(table, name):
    return table.to_frame().xs(name, axis=1, level=1)


def at_truth(equilibrium, **details):
    size = len(equilibrium.params)
    return pg.Estimate(equilibrium.params, np.eye(size), method="truth", details=details)


def surprises(table):
    error = part(table, "std_error")
    return ((part(table, "data") - part(table, "model")) / error.where(error > 0)).stack().dropna()


@each_family
def test_the_data_side_is_the_descriptive_table(family):
    fitted = part(family.module.model_fit(family.model, family.panel, family.fit), "data")
    described = pg.describe_panel(family.panel, "turnover").to_frame().drop(index="all")
    assert_allclose(fitted[["entrants", "exits"]], described[["mean entrants", "mean exits"]])


@each_family
def test_at_the_truth_surprises_are_standard_normal(family):
    solved, details = family.equilibrium, {}
    if family.module is choice:
        details["best_response"] = solved.ccp
    if family.module is turnover:
        details["states"] = family.model.states.assign(
            exit_probability=solved.exit_probability[0],
            entry_probability=solved.entry_probability[0],
        )
    panel = family.module.simulate(solved, markets=20_000, periods=4, seed=1)
    panel["batch"] = (panel["market"] % 400).astype(str)
    fit = at_truth(solved, **details)
    z = surprises(family.module.model_fit(family.model, panel, fit, by="batch")).unstack()
    # With 400 batches, a mean has a standard error of 0.05, and a standard deviation of 0.035.
    assert (z.mean().abs() < 4 * 0.05).all() and ((z.std() - 1).abs() < 4 * 0.035).all()


def test_named_firms_by_hand():
    family = FAMILIES["named"]
    panel = family.panel
    chance = family.fit.details["ccp"][:, family.model.state_index(panel), 1].T
    exits = ((1 - chance) * panel[["previous_1", "previous_2"]].to_numpy()).sum(axis=1)
    table = choice.model_fit(family.model, panel, family.fit, by="market_size")
    expected = pd.Series(exits).groupby(panel["market_size"]).mean()
    assert_allclose(part(table, "model")["exits"], expected, atol=1e-7)


def test_anonymous_firms_by_hand():
    family = FAMILIES["anonymous"]
    panel, states = family.panel, family.model.states
    active = states.assign(chance=family.fit.details["best_response"][0, :, 1])
    chance = active.set_index(["market_size", "previous", "rivals_in_1"])["chance"].to_dict()
    cells = panel[["market_size", "incumbents"]].to_numpy()
    entrants = [(4 - n) * chance[size, 0, n] if n < 4 else 0 for size, n in cells]
    exits = [n * (1 - chance[size, 1, n - 1]) if n else 0 for size, n in cells]
    expected = panel.assign(entrants=entrants, exits=exits).groupby("incumbents").mean()
    table = part(choice.model_fit(family.model, panel, family.fit), "model")
    assert_allclose(table[["entrants", "exits"]], expected[["entrants", "exits"]])


def test_turnover_by_hand():
    family = FAMILIES["turnover"]
    states = family.fit.details["states"][["firms", "size", "exit_probability"]]
    rows = family.panel.dropna().merge(states, on=["firms", "size"])
    expected = (rows["firms"] * rows["exit_probability"]).groupby(rows["period"]).mean()
    table = turnover.model_fit(family.model, family.panel, family.fit, by="period")
    assert_allclose(part(table, "model")["exits"], expected)


@each_family
def test_a_population_in_whole_numbers_is_cut_into_classes(family, tmp_path):
    family.fit.save(tmp_path / "fit.json")
    fit = pg.Estimate.load(tmp_path / "fit.json")
    panel = family.panel.assign(population=1000 + 7 * family.panel["market"])
    tables = {
        by: family.module.model_fit(family.model, panel, fit, by) for by in panel.columns[[0, -1]]
    }
    assert {by: len(t.to_frame()) for by, t in tables.items()} == {"market": 300, "population": 10}


def test_free_entry_by_hand():
    family = FAMILIES["free_entry"]
    panel = family.panel.assign(before=family.panel.groupby("market")["firms"].shift()).dropna()
    transition = free_entry.solve(family.model, family.fit.params).transition
    point = np.abs(panel[["demand"]].to_numpy() - family.model.demand_grid).argmin(axis=1)
    panel["mean"] = transition[point, panel["before"].astype(int)] @ np.arange(3)
    table = free_entry.model_fit(family.model, family.panel, family.fit)
    assert_allclose(part(table, "model")["firms"], panel.groupby("before")["mean"].mean())
    by_demand = free_entry.model_fit(family.model, family.panel, family.fit, by="demand")
    assert len(by_demand.to_frame()) == 10 and "classes" in str(by_demand)


def test_two_locations_match_their_moments():
    panel = models.panel("two").assign(everywhere="all")
    table = turnover.model_fit(
        models.TWO, panel, turnover.estimate(models.TWO, panel), "everywhere"
    )
    assert list(part(table, "data")) == ["entrants_1", "entrants_2", "exits_1", "exits_2"]
    assert_allclose(part(table, "data"), [panel[list(part(table, "data"))].mean()])
    assert surprises(table).abs().max() < 3


def test_a_mixture_whose_types_are_known_predicts_as_their_games_do():
    games = {"small": GAME(players=2, anonymous=True), "large": GAME(players=3, anonymous=True)}
    model = choice.Mixture(choice.Markets(games, shares=dict.fromkeys(games, 1)), types=2)
    solved = choice.solve(model, {"fixed_cost": 1.5, **COMMON, "type_sd": 1})
    panel = choice.simulate(solved, markets=4000, periods=4, seed=0)
    known = pd.get_dummies(panel.groupby("market")["latent_type"].first(), dtype=float)
    fit = at_truth(solved, best_response=solved.ccp, posterior=known)
    for by in ("latent_type", "market_type"):
        assert surprises(choice.model_fit(model, panel, fit, by)).abs().max() < 4


def test_three_actions_and_a_row_for_each_firm():
    game = choice.Game(
        players=2,
        actions=3,
        profit=lambda s: {"high": s.action == 2, "change": s.action != s.previous},
        discount=0.9,
        anonymous=True,
    )
    solved = choice.solve(game, {"high": 0.2, "change": -1})
    records = pd.DataFrame({"market": 1, "period": [1, 1, 2, 2], "firm": list("abab")})
    records = records.assign(action=[0, 1, 2, 0], region="north")
    table = choice.model_fit(game, records, at_truth(solved, best_response=solved.ccp), "region")
    seen = {"entrants": 1, "exits": 1, "firms": 1, "firms at 1": 0, "firms at 2": 1}
    assert part(table, "data").loc["north"].to_dict() == seen
    assert len(plots.model_fit(table).axes) == 5
    plt.close("all")


@each_family
def test_the_plot_draws_the_table(family):
    table = family.module.model_fit(family.model, family.panel, family.fit)
    figure = plots.model_fit(table)
    for axes, name in zip(figure.axes, part(table, "data"), strict=True):
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("incumbents", f"mean {name}")
        assert_allclose(axes.lines[0].get_ydata().astype(float), part(table, "model")[name])
        assert_allclose(axes.lines[-1].get_ydata(), part(table, "data")[name])
    plt.close(figure)
    with pytest.raises(ModelError, match="model_fit"):
        plots.model_fit(pg.describe_panel(family.panel))


@each_family
def test_an_estimate_that_failed_or_is_of_another_model_is_refused(family):
    failed = pg.Estimate(family.fit.params, [], method="", converged=False)
    other = pg.Estimate({"x": 1}, [[1]], method="")
    for fit, message in [(failed, "converge"), (other, "another model"), (family.truth, "result")]:
        with pytest.raises(ModelError, match=message):
            family.module.model_fit(family.model, family.panel, fit)


def test_a_game_with_the_same_names_and_another_discount_is_refused():
    family = FAMILIES["named"]
    with pytest.raises(ModelError, match="another model"):
        choice.model_fit(GAME(players=2, discount=0.5), family.panel, family.fit)
