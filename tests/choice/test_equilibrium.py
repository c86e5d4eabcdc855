from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from pygames import ConvergenceError, MarkovChain, ModelError, choice
from pygames.choice.bellman import Response
from pygames.choice.model import primitives
from pygames.papers import aguirregabiria_mira as paper
from tests.games import NAMES, SIZE, duopoly, random_ccp, solved
from tests.reference.choice import PlainGame


@pytest.mark.parametrize("name", NAMES)
def test_equilibrium_solves_every_firms_bellman_equation(name):
    equilibrium = solved(name)
    plain = PlainGame(equilibrium.model)
    values, best = plain.bellman(equilibrium.params.to_numpy(), equilibrium.ccp)
    assert equilibrium.converged and equilibrium.residual < 1e-9
    assert_allclose(equilibrium.ccp, best, atol=1e-9)
    assert_allclose(equilibrium.values, values, atol=1e-8)
    assert_allclose(plain.probabilities(equilibrium.choice_values), best, atol=1e-9)
    transition = plain.transition(equilibrium.ccp)
    assert_allclose(equilibrium.transition, transition, atol=1e-14)
    assert_allclose(equilibrium.steady_state @ transition, equilibrium.steady_state, atol=1e-14)


@pytest.mark.parametrize("name", NAMES)
def test_both_maps_match_the_equations_away_from_equilibrium(name):
    game, params = solved(name).model, solved(name).params
    plain, ccp = PlainGame(game), random_ccp(game, seed=1)
    ccp[:, 0] = np.eye(game.actions)[0]  # exact zeros and ones are ordinary input
    psi = choice.best_response(game, params, ccp)
    optimal = choice.best_response(game, params, ccp, method="lambda")
    assert_allclose(psi, plain.psi(params.to_numpy(), ccp), atol=1e-11)
    assert_allclose(optimal, plain.bellman(params.to_numpy(), ccp)[1], atol=1e-10)
    assert np.abs(psi - optimal).max() > 1e-3


@pytest.mark.parametrize("name", NAMES)
def test_jacobian_matches_finite_differences_and_its_transpose(name):
    game, theta = solved(name).model, solved(name).params.to_numpy()
    ccp = random_ccp(game, seed=2)
    response = Response(primitives(game), theta, ccp)
    change = np.stack([random_ccp(game, seed) - ccp for seed in (3, 4)], axis=-1)
    moved = response.ccp_change(change)
    for column in range(2):
        above, below = (
            Response(primitives(game), theta, ccp + h * change[..., column]) for h in (1e-5, -1e-5)
        )
        assert_allclose(moved[..., column], (above.ccp - below.ccp) / 2e-5, atol=1e-8)
    weights = np.random.default_rng(0).normal(size=change.shape)
    pulled_back = response.ccp_change_transposed(weights)
    assert_allclose((weights * moved).sum((0, 1, 2)), (pulled_back * change).sum((0, 1, 2)))


@pytest.mark.parametrize("method", ["psi", "lambda"])
@pytest.mark.parametrize("name", ["probit", "named rivals", "single agent"])
def test_plain_iteration_reaches_the_same_equilibrium(name, method):
    equilibrium = solved(name)
    iterated = choice.solve(equilibrium.model, equilibrium.params, method=method)
    assert_allclose(iterated.ccp, equilibrium.ccp, atol=1e-8)


@pytest.mark.parametrize("discount", [0.95, 0.99])
def test_newton_converges_where_plain_iteration_cycles(discount):
    game, params = replace(paper.game(), discount=discount), paper.params(2) | {"competition": 4}
    with pytest.raises(ConvergenceError, match="try method='newton'"):
        choice.solve(game, params, method="psi", max_iterations=200)
    equilibrium = choice.solve(game, params)
    _, best = PlainGame(game).bellman(equilibrium.params.to_numpy(), equilibrium.ccp)
    assert_allclose(equilibrium.ccp, best, atol=1e-8)


@given(
    players=st.integers(1, 4),
    shocks=st.sampled_from(["logit", "probit"]),
    discount=st.sampled_from([0, 0.5, 0.95, 0.99]),
    competition=st.floats(-2, 8),
    entry_cost=st.floats(0, 8),
    gap=st.floats(0, 0.5),
)
def test_default_solver_finds_an_equilibrium(
    players, shocks, discount, competition, entry_cost, gap
):
    game = choice.entry_game(players=players, market_size=SIZE, discount=discount, shocks=shocks)
    values = [*(1 + gap * np.arange(players)), 1, competition, entry_cost]
    equilibrium = choice.solve(game, dict(zip(game.parameters, values, strict=True)))
    optimal = choice.best_response(game, equilibrium.params, equilibrium.ccp, method="lambda")
    assert_allclose(optimal, equilibrium.ccp, atol=1e-7)


def test_without_sunk_costs_one_firm_is_a_static_logit():
    game = choice.entry_game(players=1, market_size=MarkovChain([2], [[1]]), discount=0.9)
    params = {"fixed_cost_1": 1.5, "market_size": 1, "competition": 3, "entry_cost": 0}
    equilibrium = choice.solve(game, params)
    assert_allclose(equilibrium.ccp[..., 1], expit(0.5))
    assert_allclose(equilibrium.values, (np.euler_gamma + np.log1p(np.exp(0.5))) / 0.1)


def test_a_nearby_start_reaches_each_equilibrium_of_pesendorfer_and_schmidt_dengler():
    game, params = duopoly()
    known = [  # computed with separate code; the last two are unstable
        [[0.732634, 0.613483, 0.800214, 0.751526], [0.275728, 0.420449, 0.222790, 0.293796]],
        [[0.615285, 0.312290, 0.830913, 0.605955], [0.528064, 0.839828, 0.303089, 0.577600]],
        [[0.575571, 0.304508, 0.842312, 0.594810], [0.575571, 0.842312, 0.304508, 0.594810]],
    ]
    for active in np.array(known):
        start = np.stack([1 - active.round(3), active.round(3)], axis=-1)
        assert_allclose(choice.solve(game, params, start=start).ccp[..., 1], active, atol=1e-6)


def test_ccp_table_labels_states_firms_and_actions():
    equilibrium = solved("three actions")
    states = equilibrium.model.states
    state = states.query("size == 2 and cost == -0.5 and previous_1 == 1").index[5]
    table = equilibrium.ccp_table()
    assert table.index.names == ["size", "cost", "previous_1", "previous_2", "previous_3"]
    assert table.index[state] == (2, -0.5, 1, 1, 2)
    assert table.iloc[state][3, 2] == equilibrium.ccp[2, state, 2]


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"entry_costs": 1}, {}, "Unknown parameter 'entry_costs'. Did you mean 'entry_cost'"),
        ({"competition": np.nan}, {}, "'competition' must be a finite number"),
        ({}, {"method": "anderson"}, "method must be one of"),
        ({}, {"start": np.full((2, 12), 0.5)}, r"start must have shape \(2, 12, 2\)"),
        ({}, {"tol": 0}, "tol must be above 0"),
    ],
)
def test_bad_arguments_are_refused_by_name(change, options, message):
    equilibrium = solved("logit")
    with pytest.raises(ModelError, match=message):
        choice.solve(equilibrium.model, dict(equilibrium.params) | change, **options)


def test_missing_parameter_is_refused_by_name():
    equilibrium = solved("logit")
    with pytest.raises(ModelError, match="Missing parameter 'competition'"):
        choice.solve(equilibrium.model, equilibrium.params.drop("competition"))


def test_newton_raises_when_it_runs_out_of_steps():
    with pytest.raises(ConvergenceError, match="Try another start"):
        choice.solve(solved("logit").model, solved("logit").params, max_iterations=1)
