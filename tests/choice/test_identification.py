from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pygames import MarkovChain, ModelError, choice
from tests.games import NAMES, SIZE, duopoly, random_ccp, sample, solved
from tests.reference.choice import PlainGame


@pytest.mark.parametrize("name", NAMES)
def test_the_true_normalisation_gives_the_true_expected_payoffs(name):
    truth = solved(name)
    game, plain = truth.model, PlainGame(truth.model)
    terms = np.array([plain.against_nature(truth.ccp, i)[0] for i in range(game.players)])
    expected = terms @ truth.params.to_numpy()
    differences = truth.choice_values - truth.choice_values[..., :1]
    assert_allclose(choice.value_differences(game, truth.ccp), differences, atol=1e-8)
    found = choice.expected_payoffs(game, truth.ccp, outside=expected[..., 0])
    assert_allclose(found, expected, atol=1e-8)


@given(st.sampled_from(["probit", "random own state"]), st.floats(0, 0.95), st.integers(0, 99))
def test_any_probabilities_fit_any_discount_factor_and_normalisation(name, discount, seed):
    game = replace(solved(name).model, discount=discount)
    ccp, plain = random_ccp(game, seed), PlainGame(game)
    outside = np.random.default_rng(seed).normal(size=ccp.shape[:2])
    payoffs = choice.expected_payoffs(game, ccp, outside=outside)
    assert_allclose(payoffs[..., 0], outside)
    own_actions = [payoffs[i][:, plain.profiles[:, i], None] for i in range(game.players)]
    plain.z = np.array(own_actions)
    assert_allclose(plain.bellman(np.ones(1), ccp)[1], ccp, atol=1e-9)


def test_an_exclusion_restriction_gives_the_payoffs_in_every_equilibrium():
    game, params = duopoly()
    scrap = 0.1 * game.states[["previous_1", "previous_2"]].T
    for each in choice.equilibria(game, params, starts=60):
        found = choice.payoffs(game, each.ccp, firm=2, exclude=["previous_1"], outside=scrap)
        assert found.index.names == ["previous_2", "action_2", "action_1"]
        assert_allclose(found["payoff"], [0, 0, 1, -1.4, 0.1, 0.1, 1.2, -1.2], atol=1e-7)


def test_counting_rivals_leaves_spare_equations_that_expose_a_false_restriction():
    game = choice.entry_game(players=3, market_size=SIZE, discount=0.9)
    params = dict(zip(game.parameters, [1.2, 1.0, 0.8, 0.7, 1.0, 1.3], strict=True))
    ccp, rivals = choice.solve(game, params).ccp, ["previous_2", "previous_3"]
    found = choice.payoffs(game, ccp, firm=1, exclude=rivals, by_count=True).reset_index()
    active = (
        0.7 * found["market_size"] - np.log1p(found["rivals_1"]) - 2.5 + 1.3 * found["previous_1"]
    )
    assert_allclose(found["payoff"], active * found["action_1"], atol=1e-7)
    assert len(found) == 36 and found["misfit"].max() < 1e-9
    everything = choice.payoffs(game, ccp, firm=1, exclude=game.states.columns, by_count=True)
    assert len(everything) == 6 and everything["misfit"].max() > 0.1


def test_one_firm_needs_no_exclusion():
    truth = solved("single agent")
    found = choice.payoffs(truth.model, truth.ccp, firm=1, exclude=[], outside=[[0, -0.8, -1.6]])
    assert_allclose(found["payoff"], [0, -2.5, -0.8, -2.5, -1.6, -2.5], atol=1e-8)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"exclude": []}, "2 unknowns for each action.* 1 distinct"),
        ({"entry_cost": 0}, {}, "not identified"),
        ({}, {"exclude": ["previous_3"]}, "Each name in exclude"),
        ({}, {"firm": 3}, "firm counts from 1"),
        ({}, {"outside": [1, 2]}, "outside must be a number"),
        ({}, {"ccp": np.tile([1.0, 0.0], (2, 12, 1))}, r"ccp\[0, 0, 1\] is zero"),
    ],
)
def test_payoffs_refuses_what_it_cannot_find(change, options, message):
    game = solved("logit").model
    ccp = choice.solve(game, dict(solved("logit").params) | change).ccp
    with pytest.raises(ModelError, match=message):
        choice.payoffs(game, **{"ccp": ccp, "firm": 1, "exclude": ["previous_2"]} | options)


@pytest.mark.parametrize("name", NAMES)
def test_the_test_games_are_identified(name):
    report = choice.identification(solved(name).model, solved(name))
    assert report.identified and not report.unidentified and repr(report).startswith("All are")


@pytest.mark.parametrize("units", [1, 1e6])
def test_the_diagnostic_names_the_combinations_and_they_leave_choices_unchanged(units):
    def profit(s):
        return {
            "size": s.action * s.size,
            "fixed": -s.action * units,
            "idle": s.size,
            "entry": -s.action * (1 - s.previous),
            "scrap": (1 - s.action) * s.previous,
        }

    game = choice.Game(players=2, actions=2, profit=profit, discount=0.9, exogenous={"size": SIZE})
    truth = choice.solve(game, {"size": 1, "fixed": 2 / units, "idle": 1, "entry": 2, "scrap": 0.5})
    report = choice.identification(game, truth)
    assert report.unidentified == ["fixed", "idle", "entry", "scrap"]
    assert_allclose(
        report.combinations, [[1, 0, 0, 0, 0], [0, 1, 0, 0, 0.1 / units], [0, 0, 0, 1, -1]]
    )
    for _, direction in report.directions.items():
        assert_allclose(choice.solve(game, truth.params + 3 * direction).ccp, truth.ccp, atol=1e-8)
    assert choice.identification(game, truth, fixed=report.directions.columns).identified
    assert choice.identification(game, truth, fixed=truth.params[["fixed", "idle"]]).identified


def test_the_answer_depends_on_the_parameters_and_on_the_states_seen():
    game = choice.entry_game(players=2, market_size=MarkovChain([1], [[1]]), discount=0.9)
    params, held = dict(solved("logit").params), {"market_size": 0.7}
    assert choice.identification(game, params, fixed=held).identified
    no_sunk_cost = choice.identification(game, params | {"entry_cost": 0}, fixed=held)
    assert no_sunk_cost.unidentified == ["fixed_cost_1", "fixed_cost_2", "competition"]

    game, panel, _ = sample("logit", periods=1)
    one_state = panel[game.state_index(panel) == 0]
    assert choice.identification(game, params, panel=one_state).directions.shape == (5, 3)


def test_the_discount_factor_is_identified_only_by_restrictions_on_payoffs():
    def linear(s):
        return {
            "size": s.action * s.size,
            "fixed": -s.action,
            "entry": -s.action * (1 - s.previous),
        }

    def free(s):
        by_size = {f"size_{k}": s.action * (s.size == k) for k in (1, 2, 3)}
        return by_size | {"entry": -s.action * (1 - s.previous)}

    for profit, identified in [(linear, True), (free, False)]:
        game = choice.Game(
            players=1, actions=2, profit=profit, discount=0.9, exogenous={"size": SIZE}
        )
        params = dict(zip(game.parameters, [1, 2, 3, 2], strict=False))
        assert choice.identification(game, params).identified
        report = choice.identification(game, params, free_discount=True)
        assert ("discount" not in report.unidentified) == identified


def test_a_quadratic_in_the_year_is_identified():
    def profit(s):
        return {"a": s.action, "b": s.action * s.year, "c": s.action * s.year**2}

    year = {"year": MarkovChain([2000, 2001, 2002], SIZE.transition)}
    game = choice.Game(
        players=1, actions=2, profit=profit, discount=0.9, exogenous=year, allow_collinear=True
    )
    assert choice.identification(game, {"a": 1, "b": 0, "c": 0}, fixed=None).identified
