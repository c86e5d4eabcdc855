import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pygames import DataError, MarkovChain, ModelError, choice
from pygames.choice.statistics import sample_statistics
from tests.games import NAMES, sample, solved
from tests.reference.choice import PlainGame


def assert_multinomial(counts, probabilities):
    """Pearson's statistic lies within five of its standard deviations of its mean."""
    expected = counts.sum(axis=-1, keepdims=True) * probabilities
    assert not counts[probabilities == 0].any()
    usable = expected > 5
    pearson = ((counts - expected)[usable] ** 2 / expected[usable]).sum()
    assert pearson < usable.sum() + 5 * np.sqrt(2 * usable.sum())


@pytest.mark.parametrize("name", NAMES)
def test_simulated_starts_choices_and_moves_have_the_models_frequencies(name):
    game, panel, counts = sample(name, markets=40_000, periods=2)
    equilibrium, size = solved(name), len(game.states)
    first, second = game.state_index(panel).reshape(-1, 2).T
    moves = np.bincount(first * size + second, minlength=size**2).reshape(size, size)
    assert_multinomial(np.bincount(first, minlength=size), equilibrium.steady_state)
    assert_multinomial(counts, equilibrium.ccp)
    assert_multinomial(moves, equilibrium.transition)


@pytest.mark.parametrize("name", NAMES)
def test_describe_matches_a_sum_over_all_two_period_histories(name):
    equilibrium = solved(name)
    plain = PlainGame(equilibrium.model)
    chances = plain.profile_probabilities(equilibrium.ccp)
    weight = np.einsum(
        "x,xp,xpy,yq->pq", equilibrium.steady_state, chances, plain.f, chances, optimize=True
    ).ravel()
    active = plain.profiles > 0
    before, after = active.repeat(len(active), axis=0), np.tile(active, (len(active), 1))
    entrants, exits = (after & ~before).sum(axis=1), (before & ~after).sum(axis=1)
    cov = np.cov([after.sum(1), before.sum(1), entrants, exits], aweights=weight, ddof=0)
    expected = [
        weight @ after.sum(axis=1),
        np.sqrt(cov[0, 0]),
        cov[0, 1] / cov[1, 1],
        weight @ entrants,
        weight @ exits,
        weight @ (entrants + exits - abs(entrants - exits)),
        cov[2, 3] / np.sqrt(cov[2, 2] * cov[3, 3]),
        *weight @ after,
    ]
    assert_allclose(equilibrium.describe(), expected, atol=1e-12)


def test_sample_statistics_match_pandas():
    _, panel, _ = sample("logit")
    now, before = panel.filter(like="action_"), panel.filter(like="previous_")
    firms, lagged = now.sum(axis=1), before.sum(axis=1)
    statistics = sample_statistics(panel)
    assert_allclose(statistics["persistence"], firms.cov(lagged) / lagged.var())
    assert_allclose(statistics["entrants"], (now.to_numpy() > before.to_numpy()).sum() / len(panel))


def test_layout_and_seed():
    def run(seed):
        return choice.simulate(solved("logit"), markets=30, periods=4, seed=seed)

    assert " ".join(run(0)) == "market period market_size action_1 action_2 previous_1 previous_2"
    assert run(0).equals(run(np.random.default_rng(0))) and not run(0).equals(run(1))


def test_markets_begin_in_the_given_states():
    equilibrium = solved("three actions")
    start = equilibrium.model.states.iloc[[7, 100, 7]]
    panel = choice.simulate(equilibrium, periods=3, seed=0, start=start)
    assert_array_equal(equilibrium.model.state_index(panel.query("period == 1")), [7, 100, 7])
    panel = choice.simulate(equilibrium, markets=5, periods=1, seed=0, start=start.head(1))
    assert_array_equal(equilibrium.model.state_index(panel), [7] * 5)
    with pytest.raises(ModelError, match="start has 3 rows"):
        choice.simulate(equilibrium, markets=5, periods=1, seed=0, start=start)
    with pytest.raises(DataError, match="'size' is not one of the model's values"):
        choice.simulate(equilibrium, periods=1, seed=0, start=start.assign(size=7))


def test_permanent_market_types_need_starting_states():
    game = choice.entry_game(players=2, market_size=MarkovChain([1, 2], np.eye(2)), discount=0.9)
    equilibrium = choice.solve(game, solved("logit").params)
    with pytest.raises(ModelError, match="no single steady state"):
        choice.simulate(equilibrium, markets=5, periods=2, seed=0)
    start = pd.DataFrame({"market_size": [2, 1], "previous_1": 0, "previous_2": 1})
    panel = choice.simulate(equilibrium, periods=2, seed=0, start=start)
    assert list(panel["market_size"]) == [2, 2, 1, 1]


@pytest.mark.parametrize(
    ("markets", "periods", "message"),
    [(0, 1, "markets must be"), (None, 1, "markets must be"), (10**7, 10**7, "too large")],
)
def test_bad_sizes_are_refused(markets, periods, message):
    with pytest.raises(ModelError, match=message):
        choice.simulate(solved("logit"), markets=markets, periods=periods, seed=0)
