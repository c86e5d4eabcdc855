"""Anonymous firms against named ones, which are checked against the plain version elsewhere."""

from dataclasses import replace
from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import pygames as pg
from pygames import choice
from pygames.choice._fast.kernels import tally_probabilities
from pygames.choice.bellman import Beliefs
from pygames.choice.estimation import METHODS
from pygames.choice.estimators.bbl import simulated_values
from pygames.choice.model import primitives
from pygames.choice.states import all_tallies
from tests.games import OTHER_NAMES, SIZE, population, random_ccp, run, sample, sample_of, solved

close = partial(assert_allclose, rtol=0, atol=1e-8)
SYMMETRIC = ["logit", "probit", "three actions", "random own state", "one firm"]


@cache
def twins(name):
    """One symmetric game's equilibrium, without names and with."""
    if name == "three actions":
        named = solved(name)
        return choice.solve(replace(named.model, anonymous=True), named.params), named
    if name == "random own state":
        anonymous = solved("anonymous, random own state")
    else:
        players, shocks = (1, "logit") if name == "one firm" else (4, name)
        game = choice.entry_game(
            players=players, market_size=SIZE, discount=0.9, shocks=shocks, anonymous=True
        )
        anonymous = choice.solve(game, dict(zip(game.parameters, [1, 0.7, 1, 1.3], strict=True)))
    return anonymous, choice.solve(replace(anonymous.model, anonymous=False), anonymous.params)


def views(anonymous, named):
    """``[firm, named state]``: the anonymous state in which that firm finds itself."""
    states = named.model.states
    own = states.filter(regex="^(previous|state)_")
    rows = []
    for column in own:
        rivals = own.drop(columns=column)
        counts = {f"rivals_in_{k}": (rivals == k).sum(axis=1) for k in range(1, 3)}
        view = states.assign(**{column.split("_")[0]: own[column]}, **counts)
        rows.append(anonymous.model.state_index(view))
    return np.array(rows)


@given(seed=st.integers(0, 10**6), outcomes=st.integers(1, 4))
def test_tally_chances_match_an_enumeration(seed, outcomes):
    rng = np.random.default_rng(seed)
    sizes, chances = rng.integers(3, size=(1, 3)), rng.dirichlet(np.ones(outcomes), size=(1, 3))
    firms, listed = chances[0].repeat(sizes[0], axis=0), all_tallies(sizes.sum(), outcomes)
    expected = np.zeros(len(listed))
    for draws in product(range(outcomes), repeat=len(firms)):
        tally = np.bincount(np.array(draws, dtype=int), minlength=outcomes)
        expected[(listed == tally).all(axis=1)] += firms[np.arange(len(firms)), draws].prod()
    assert_allclose(tally_probabilities(sizes, chances)[0], expected, atol=1e-14)


@pytest.mark.parametrize("name", SYMMETRIC)
def test_equilibria_agree(name):
    anonymous, named = twins(name)
    seen = views(anonymous, named)
    close(anonymous.ccp[0, seen], named.ccp)
    close(anonymous.values[0, seen], named.values)
    close(anonymous.steady_state, np.bincount(seen[0], named.steady_state))
    close(anonymous.steady_state @ anonymous.transition, anonymous.steady_state)
    close(anonymous.describe().iloc[:7], named.describe().iloc[:7])
    assert anonymous.spectral_radius <= named.spectral_radius + 1e-8


@pytest.mark.parametrize("method", ["psi", "lambda"])
@pytest.mark.parametrize("name", SYMMETRIC)
def test_best_responses_agree_away_from_equilibrium(name, method):
    anonymous, named = twins(name)
    seen, ccp = views(anonymous, named), random_ccp(anonymous.model, seed=0)
    respond = partial(choice.best_response, params=named.params, method=method)
    close(respond(anonymous.model, ccp=ccp)[0, seen], respond(named.model, ccp=ccp[0, seen]))


@pytest.mark.parametrize("name", SYMMETRIC[:4])
def test_counterfactual_paths_agree(name):
    start = twins(name)[1].model.states.iloc[[1, 5, 5, 14]]
    alike = twins(name)[0].model.states.iloc[views(*twins(name))[1, start.index]]
    tables = []
    for played, states in zip(twins(name), [alike, start], strict=True):
        change = choice.counterfactual(played.model, played, played.params[:1] / 2, starts=0)
        paths = [change.transition_path(3, start=given) for given in (states, None)]
        tables.append([path.iloc[:21] for path in paths])
    close(*tables)


@pytest.mark.parametrize("name", SYMMETRIC[:4])
def test_estimates_and_their_errors_agree_on_one_panel(name):
    anonymous, named = twins(name)
    panel = choice.simulate(named, markets=500, periods=3, seed=0)
    seen, start = views(anonymous, named), anonymous.ccp
    for method in ["two_step", "npl", "epl"]:
        ours = choice.estimate(anonymous.model, panel, method, first_stage=start, tol=1e-11)
        theirs = choice.estimate(named.model, panel, method, first_stage=start[0, seen], tol=1e-11)
        close([*ours.params, *ours.std_errors], [*theirs.params, *theirs.std_errors])
        assert ours.observations == 1500 and ours.loglik == pytest.approx(theirs.loglik)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "bbl"])
@pytest.mark.parametrize("name", OTHER_NAMES)
def test_every_estimator_is_exact_without_sampling_error(name, method):
    truth, counts = population(name)
    assert_allclose(run(method, truth.model, counts).theta, truth.params, atol=1e-6)


@pytest.mark.parametrize("name", OTHER_NAMES)
def test_simulated_panels_give_back_the_parameters(name):
    (game, panel, _), truth = sample(name, markets=6000, periods=3), solved(name)
    fits = [choice.estimate(game, panel, method) for method in ["npl", "gmm", "bbl"]]
    fits += [choice.estimate(game, panel, first_stage=stage) for stage in ["kernel", "logit"]]
    for fit in fits:
        assert (abs(fit.params - truth.params) < 4 * fit.std_errors).all()


@pytest.mark.parametrize("name", OTHER_NAMES)
def test_simulated_choices_have_the_steady_states_frequencies(name):
    truth, markets = solved(name), 40_000
    panel = choice.simulate(truth, markets=markets, periods=4, seed=0).query("period == 4")
    counts = sample_of(truth.model, panel).counts
    firms = np.concatenate(
        [[k.space.players] * k.space.size for k in primitives(truth.model).kinds]
    )
    per_role = firms[:, None] if truth.model.anonymous else 1
    expected = markets * truth.steady_state[:, None] * truth.ccp
    # A market adds between 0 and 1 to each entry, so its variance is below its mean.
    assert (abs(counts / per_role - expected) < 4.5 * np.sqrt(expected) + 1).all()


@pytest.mark.parametrize("name", OTHER_NAMES)
def test_forward_simulation_averages_to_the_exact_values(name):
    game, rng = solved(name).model, np.random.default_rng(0)
    theta = np.zeros(len(game.parameters))
    beliefs = Beliefs(primitives(game), random_ccp(game, seed=0))
    draws = np.array([simulated_values(beliefs, theta, 20, rng) for _ in range(60)])
    exact = np.add(*beliefs.today_and_future(theta))
    # Five standard errors, as there are thousands of entries; and the horizon's truncation.
    allowed = 5 * draws.std(axis=0) / np.sqrt(60) + 2e-4 * np.abs(exact).max(axis=(0, 1, 2))
    assert (np.abs(draws.mean(axis=0) - exact) <= allowed).all()


def test_payoffs_are_recovered_from_rivals_incumbency():
    truth = twins("logit")[0]
    found = choice.payoffs(truth.model, truth.ccp, exclude=["rivals_in_1"]).reset_index()
    profit = 0.7 * found["market_size"] - np.log1p(found["rivals_1"]) - 1
    expected = found["action"] * (profit - 1.3 * (found["previous"] == 0))
    assert_allclose(found["payoff"], expected, atol=1e-6)


def test_tables_and_statistics_by_action():
    truth = solved("anonymous")
    assert list(truth.model.states) == ["previous", "rivals_in_1", "rivals_in_2"]
    assert_array_equal(truth.ccp_table(), truth.ccp[0])
    by_action = truth.describe()[["mean_firms_1", "mean_firms_2"]]
    assert_allclose(by_action, 3 * truth.steady_state @ truth.ccp[0, :, 1:])


def test_a_game_of_105_firms_meets_its_bellman_equation():
    from scipy.stats import binom, norm

    size = pg.MarkovChain([8.5, 9.5], [[0.9, 0.1], [0.1, 0.9]])
    game = choice.entry_game(
        players=105, market_size=size, discount=0.95, shocks="probit", anonymous=True
    )
    params = {"fixed_cost": 9.5, "market_size": 1.7, "competition": 1.6, "entry_cost": 5.8}
    truth = choice.solve(game, params)
    p, values = truth.ccp[0, :, 1].reshape(2, 2, 105), truth.values.reshape(2, 2, 105)
    for cell, own, rivals in product(range(2), range(2), [1, 30, 55, 103]):
        firms, n = own + rivals, np.arange(105)
        stay = binom.pmf(n, rivals, p[cell, 1, firms - 1])
        chances = np.convolve(stay, binom.pmf(n, 104 - rivals, p[cell, 0, firms]))[:105]
        out, active = 0.95 * size.transition[cell] @ (values @ chances)
        active += 1.7 * size.values[cell] - 1.6 * chances @ np.log1p(n) - 9.5 - 5.8 * (1 - own)
        lead = active - out
        close(p[cell, own, rivals], norm.cdf(lead))
        close(values[cell, own, rivals], out + lead * norm.cdf(lead) + norm.pdf(lead))


@pytest.mark.parametrize(
    "term", [lambda s: s.player, lambda s: s.action_of(0), lambda s: s.state_of(0)]
)
def test_the_profit_cannot_name_a_firm(term):
    with pytest.raises(pg.ModelError, match="no names"):
        choice.Game(
            players=3, actions=2, profit=lambda s: {"a": term(s)}, discount=0.9, anonymous=True
        )


def test_bad_games_and_states_are_refused():
    game = solved("anonymous").model
    with pytest.raises(pg.ModelError, match="too large for memory"):
        replace(game, players=10**6)
    with pytest.raises(pg.ModelError, match="True or False"):
        replace(game, anonymous="yes")
    with pytest.raises(pg.DataError, match="more than 2 rivals"):
        game.state_index(pd.DataFrame({"previous": [0], "rivals_in_1": [2], "rivals_in_2": [1]}))
