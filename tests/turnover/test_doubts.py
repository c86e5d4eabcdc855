"""Input and results that could mislead: each gets a note, a clear error, or the same answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import turnover
from pygames.turnover.bellman import entry_probabilities
from pygames.turnover.estimators.first_stage import EstimatedValues, empirical
from pygames.turnover.model import primitives
from pygames.turnover.sample import read_sample
from tests.turnover.models import GAMES, ONE, TWO, panel, variables

FLOWS = ["entrants", "exits"]


def note(fit, words):
    return next((each for each in fit.notes if words in each), "")


def observed_table(data):
    table = data[["size", "firms"]].drop_duplicates()
    return table.assign(profit=table["size"] / (1 + table["firms"]) ** 2)


@pytest.mark.parametrize("share", [1, 0.8])
def test_zeros_in_every_last_row_are_noted(share):
    data = panel().sample(frac=share, random_state=0).astype(dict.fromkeys(FLOWS, float))
    last = data["period"] == data.groupby("market")["period"].transform("max")
    data.loc[last, FLOWS] = 0
    with pytest.warns(pg.ConvergenceWarning, match="set them to NaN"):
        assert "all 300 markets" in note(turnover.estimate(ONE, data), "set them to NaN")
    data.loc[last, FLOWS] = np.nan
    assert not note(turnover.estimate(ONE, data), "NaN")


def test_zeros_are_noted_when_states_have_few_visits_and_little_turnover():
    solved = turnover.solve(turnover.cournot_model(), {"a": 0.3, "sigma": 0.75})
    data = turnover.simulate(solved, markets=250, periods=6, seed=0)
    assert not note(turnover.estimate(solved.model, data), "NaN")
    data.loc[data["period"] == 6, FLOWS] = 0
    with pytest.warns(pg.ConvergenceWarning, match="NaN"):
        assert note(turnover.estimate(solved.model, data), "NaN")


def test_zeros_are_not_noted_where_markets_have_settled():
    records = [(m, t, 2, min(t, 2), int(t < 2), 0) for m in range(200) for t in range(4)]
    data = pd.DataFrame(records, columns=["market", "period", "size", "firms", *FLOWS])
    with pytest.warns(pg.ConvergenceWarning, match="far from"):  # nobody leaves, at any sigma
        assert not note(turnover.estimate(ONE, data, "moments", fixed={"sigma": 0.8}), "NaN")


@pytest.mark.parametrize("name", GAMES)
def test_simulated_panels_are_not_taken_for_padded_or_badly_fitted(name):
    fit = turnover.estimate(GAMES[name][0], panel(name), "likelihood", transitions="structural")
    assert not any(note(fit, words) for words in ["NaN", "far from", "omit", "profit table"])


def test_mostly_imputed_entry_values_are_noted_by_location():
    data = panel("two", 60, 4)
    followed = data.filter(like="entrants").mul(data["period"] < 4, axis=0)
    none = followed.groupby(TWO.state_index(data)).sum() == 0
    first, second = none.sum()
    said = note(turnover.estimate(TWO, data, "moments"), "omit that bias")
    assert f"{first} (location 1) and {second} (location 2) of the {len(none)} " in said
    assert "without_entry='skip' and transitions='structural'" in said
    with pytest.warns(pg.ConvergenceWarning, match="overstates entry"):
        assert "'impute'" in note(turnover.estimate(TWO, data, without_entry="skip"), "omit that")
    assert not note(turnover.estimate(ONE, panel("one", 20_000, 6), "moments"), "omit that bias")


def test_a_likelihood_that_misses_the_mean_rates_is_noted():
    data = panel()
    with pytest.warns(pg.ConvergenceWarning, match="far from"):
        fit = turnover.estimate(ONE, data, "likelihood", fixed={"sigma": 0.3})
    fitted = fit.details["states"].loc[ONE.state_index(data), "exit_probability"]
    rates = np.average(fitted, weights=data["firms"]), data["exits"].sum() / data["firms"].sum()
    assert "exits: {:.3g} against {:.3g}".format(*rates) in note(fit, "far from")


def test_a_table_of_the_observed_states_is_enough_when_skipping():
    data = panel()
    model = replace(ONE, profit=observed_table(data))
    fit, full = (
        turnover.estimate(m, data, without_entry="skip", replications=5) for m in (model, ONE)
    )
    assert_allclose(fit.params, full.params, rtol=1e-6)
    assert note(fit, "profit table") and not note(full, "profit table")
    draws = turnover.parametric_bootstrap(
        model, data, without_entry="skip", replications=5, seed=0, workers=1
    )
    assert draws.failures.empty and np.isfinite(fit.std_errors).all()


@pytest.mark.parametrize(
    "options",
    [{}, *({"without_entry": "skip"} | more for more in [{"bandwidth": 1}, {"steps": 2}])],
)
def test_a_table_that_is_too_short_is_explained(options):
    model = replace(ONE, profit=observed_table(panel()))
    with pytest.raises(pg.ModelError, match=r"nobody entered.*model\.states.*'skip'"):
        turnover.estimate(model, panel(), **options)


def test_a_table_for_two_locations_gives_what_the_function_gives():
    data, first, second = panel("two"), *TWO.profit(variables(TWO))
    table = TWO.states.assign(profit_2=second, profit_1=first).sample(frac=1, random_state=0)
    assert_allclose(
        turnover.estimate(replace(TWO, profit=table), data).params,
        turnover.estimate(TWO, data).params,
    )
    short = replace(TWO, profit=table.merge(data[list(TWO.states)].drop_duplicates()))
    with pytest.raises(pg.ModelError, match="profit table lacks"):
        turnover.estimate(short, data)
    fit, full = (turnover.estimate(m, data, without_entry="skip") for m in (short, TWO))
    # Guessed profits reach only rare states, so they matter far less than sampling error.
    assert note(fit, "profit table")
    assert_allclose(fit.params, full.params, rtol=0.01)


def test_profit_is_never_guessed_in_a_state_of_the_panel():
    model = replace(ONE, profit=observed_table(panel()).query("firms != 2"))
    with pytest.raises(pg.ModelError, match="lacks 3 states"):
        turnover.estimate(model, panel(), without_entry="skip")


def test_the_distance_weights_states_by_their_visits():
    def loss(a):
        states = fit.details["states"]
        chance = entry_probabilities(primitives(ONE), {"a": a}, {}, values[1:])[0]
        return states["visits"] @ (states["entry_rate"] - chance) ** 2

    fit = turnover.estimate(ONE, panel(), "distance", fixed={"sigma": 0.8})
    values = fit.details["states"][["continuation_value", "entry_value"]].fillna(0).to_numpy().T
    assert loss(fit.params["a"]) < min(loss(fit.params["a"] * k) for k in (0.999, 1.001))


@pytest.mark.parametrize(("visits", "closed"), [(99, False), (100, True)])
def test_a_boundary_takes_a_hundred_visits(visits, closed):
    data = pd.DataFrame({"period": range(visits)})
    sample = read_sample(ONE, data.assign(market=1, size=2, firms=2, entrants=0, exits=0))
    assert EstimatedValues(sample, empirical(sample)).boundary.tolist() == [[closed]]


@pytest.mark.parametrize("label", [int, str, lambda m: m if m % 2 else str(m)])
def test_the_order_of_rows_does_not_change_the_bootstrap(label):
    data = panel().sample(frac=0.8, random_state=0).sort_index()
    data["market"] = data["market"].map(label)
    ordered, shuffled = (
        turnover.estimate(ONE, rows, replications=4).std_errors
        for rows in (data, data.sample(frac=1, random_state=1))
    )
    assert_allclose(shuffled, ordered, rtol=1e-5)


def test_a_sorted_panel_is_replayed_in_its_own_order():
    assert read_sample(ONE, panel()).first_rows.tolist() == list(range(0, 1800, 6))


def test_a_misspelt_option_of_the_bootstrap_is_named():
    with pytest.raises(pg.ModelError, match=r"parametric_bootstrap.*bandwidth.*bandwith"):
        turnover.parametric_bootstrap(ONE, panel(), replications=2, seed=0, bandwith=1)


def test_a_misspelt_state_variable_lists_the_real_ones():
    with pytest.raises(AttributeError, match=r"'sise'.*'size'.*'firms'"):
        replace(ONE, profit=lambda s: s.sise)
