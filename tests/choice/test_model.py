import pickle
from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from pygames import MarkovChain, ModelError, choice
from tests.games import NAMES, SIZE, solved


def make(profit=lambda s: {"profit": s.action}, **changes):
    return choice.Game(**{"players": 2, "actions": 2, "profit": profit, "discount": 0.9} | changes)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"discount": 1}, "discount must be at least 0 and below 1"),
        ({"discount": -0.1}, "discount must be at least 0"),
        ({"discount": np.nan}, "discount must be a finite number"),
        ({"players": 0}, "players must be a whole number"),
        ({"players": 2.5}, "players must be a whole number"),
        ({"actions": 1}, "actions must be a whole number, 2 or more"),
        ({"shocks": "normal"}, "shocks must be one of 'logit', 'probit'"),
        ({"shocks": "probit", "actions": 3}, "probit shocks need two actions"),
        ({"profit": {"a": 1}}, "profit must be a function"),
        ({"exogenous": SIZE}, "exogenous must be a dict"),
        ({"exogenous": {"size": [1, 2]}}, "size must be a pygames.MarkovChain"),
        ({"exogenous": {"market size": SIZE}}, "must be a plain word"),
        ({"exogenous": {"action": SIZE}}, "'action' is reserved"),
        ({"exogenous": {"previous_1": SIZE}}, "'previous_1' is reserved"),
        ({"own_transition": np.full((3, 2, 3), 0.3)}, "row of own_transition must sum to one"),
        ({"own_transition": np.eye(3)}, r"own_transition must have shape \(3, 2, 3\)"),
        ({"players": 30}, "state space of 1,073,741,824 states is too large for memory"),
        ({"players": 5000}, r"state space of 10\^1505 states is too large for memory"),
    ],
)
def test_bad_model_is_refused_by_name(changes, message):
    with pytest.raises(ModelError, match=message):
        make(**changes)


@pytest.mark.parametrize(
    ("profit", "message"),
    [
        (lambda s: s.action, "must return a dict"),
        (lambda s: {}, "must return a dict"),
        (lambda s: {"a": s.size}, "s has no 'size'; it has 'player'"),
        (lambda s: {"a": 1 if s.action else 0}, "numpy.where"),
        (lambda s: {"a": -(s.action == 1)}, r"-1 \* condition"),
        (lambda s: {"a": np.log(s.rivals(1))}, "term 'a' holds a missing or infinite value"),
        (lambda s: {"a": np.array([1.0, 2.0])}, "term 'a' has the wrong shape"),
        (lambda s: {"a": s.action * np.array([1.0, 5.0])}, r"\[s.player\]"),
        (lambda s: {"a": s.action * ~s.previous}, "~ is applied to a number"),
        (lambda s: {"a": s.rivals(2)}, r"s.rivals\(2\) is out of range"),
        (lambda s: {"a": s.action_of(2)}, r"s.action_of\(2\) is out of range"),
        (lambda s: {"a": s.action, "b": s.player == 2}, "term 'b' is zero everywhere"),
        (
            lambda s: {
                "active": s.action,
                "entry": s.action * (1 - s.previous),
                "alone": 1e6 * s.action * (s.rivals(1) == 0),
                "shared": s.action * s.rivals(1),
            },
            "terms 'active', 'alone', 'shared' are collinear",
        ),
    ],
)
def test_bad_profit_function_is_refused_by_name(profit, message):
    with pytest.raises(ModelError, match=message):
        make(profit)


def test_last_action_is_not_offered_when_the_state_does_not_hold_it():
    with pytest.raises(ModelError, match="use s.state"):
        make(lambda s: {"a": s.previous}, own_transition=np.full((2, 2, 2), 0.5))


def test_collinear_terms_can_be_allowed_and_then_add_up():
    split = make(lambda s: {"a": s.action, "b": s.action}, allow_collinear=True)
    together = choice.solve(make(), {"profit": 0.75})
    assert_array_equal(choice.solve(split, {"a": 0.5, "b": 0.25}).ccp, together.ccp)


def test_a_game_cannot_change_after_its_checks():
    values = np.array([1.0, 2.0])
    game = make(exogenous={"size": MarkovChain(values, np.eye(2))})
    values[0] = 9
    assert game.states["size"].min() == 1
    with pytest.raises(FrozenInstanceError):
        game.discount = 1


@pytest.mark.parametrize("name", NAMES)
def test_state_index_inverts_the_table_of_states(name):
    game = solved(name).model
    shuffled = game.states.sample(frac=1, random_state=0)
    assert_array_equal(game.state_index(shuffled), shuffled.index)


def test_an_equilibrium_can_be_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(solved("logit")))
    assert_array_equal(choice.solve(copy.model, copy.params).ccp, solved("logit").ccp)


@pytest.mark.parametrize("call", [choice.solve, choice.estimate, choice.first_stage])
def test_swapped_arguments_are_refused(call):
    with pytest.raises(ModelError, match="first argument must be a choice.Game"):
        call({"profit": 1}, make())


def test_adding_conditions_counts_them():
    def conditions(s):
        return {"a": s.action * ((s.state_of(0) == 1) + (s.state_of(1) == 1))}

    counted = make(lambda s: {"a": s.action * (s.previous + s.rivals_in(1))})
    assert_array_equal(
        *(choice.solve(game, {"a": -0.3}).ccp for game in (make(conditions), counted))
    )
