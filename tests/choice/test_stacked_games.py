"""A mixture's fast route for anonymous firms, against the route that serves every game."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames import choice
from pygames.choice._fast import stacked_chains, stacked_games
from pygames.choice.latent.solvers import EXACT, TypeSolver, guess_at, solvers_for
from pygames.choice.model import join, primitives

# Far jumps are rare in this chain, so they are left out and then put back.
SIZE = pg.MarkovChain.tauchen(5, persistence=0.93, volatility=0.2, mean=1)
THETA = np.array([-1.0, 0.8, -0.7, -1.5, 0.4])
# From each of three own states, under each of two actions.
LADDER = [[[1, 0, 0], [0.2, 0.7, 0.1]], [[0.9, 0.1, 0], [0, 0.6, 0.4]], [[0.5, 0.5, 0], [0, 0, 1]]]


def profit(s):
    return {
        "cost": s.action,
        "size": np.sqrt(s.action) * s.size,
        "rivals": (s.action > 0) * np.log1p(s.rivals(1)),
        "entry": (s.action > 0) * (s.state == 0),
    }


def game(**options):
    return choice.Game(
        profit=profit, discount=0.9, exogenous={"size": SIZE}, anonymous=True, **options
    )


@pytest.fixture(
    scope="module",
    params=[
        {"players": 2, "actions": 2, "shocks": "probit"},
        {"players": 8, "actions": 2, "shocks": "probit"},
        {"players": 3, "actions": 3},
        {"players": 3, "actions": 2, "own_transition": LADDER},
    ],
    ids=["duopoly", "eight firms", "three actions", "ladder"],
)
def solved(request):
    """A stack of two types, its unknowns, and each type alone with its own."""
    model = primitives(choice.Mixture(game(**request.param), types=2))
    (stack,) = solvers_for(model, 2)
    guess = guess_at(model, np.full(model.shape, 1 / model.actions))
    alone = [TypeSolver(model, kind) for kind in model.kinds]
    pairs = [(each, each.solve(THETA, guess[:, each.states], EXACT)) for each in alone]
    return stack, stack.solve(THETA, guess, EXACT), pairs


def test_equilibria_and_their_slopes_agree(solved):
    stack, unknowns, alone = solved
    assert_allclose(unknowns[..., 1:], join([own for _, own in alone])[..., 1:], atol=1e-10)
    slopes = join([each.slopes(THETA, own, True) for each, own in alone])
    assert_allclose(stack.slopes(THETA, unknowns, True)[:, :, 1:], slopes[:, :, 1:], atol=1e-8)


@pytest.mark.parametrize("slowest", [stacked_chains.SLOWEST, 0])
def test_values_and_steady_states_agree_and_so_do_their_changes(solved, slowest, monkeypatch):
    monkeypatch.setattr(stacked_chains, "SLOWEST", slowest)
    stack, unknowns, alone = solved
    nudges = 1e-6 * np.random.default_rng(0).normal(size=(2, *unknowns.shape))
    cluster = np.concatenate([unknowns[None], unknowns + nudges])
    # Changes are of order 1e-6, and exact but for their squares.
    values = [each.values(THETA, cluster[:, :, each.states]) for each, _ in alone]
    assert_allclose(
        stack.values(THETA, cluster), np.concatenate(values, axis=2), rtol=0, atol=1e-10
    )
    shares = [
        np.hstack([each.steady_state(u[:, each.states]) for each, _ in alone]) for u in cluster
    ]
    known = stack.steady_state(unknowns)
    assert_allclose(known, shares[0], rtol=1e-12)
    assert_allclose(stack.steady_states_near(unknowns, known, cluster[1:]), shares[1:], rtol=1e-9)


@pytest.mark.parametrize("limit", ["MOST_JACOBIANS", "MOST_REUSES"])
def test_types_that_newton_does_not_solve_are_solved_one_by_one(solved, limit, monkeypatch):
    monkeypatch.setattr(stacked_games, limit, 0)
    stack, unknowns, _ = solved
    assert_allclose(stack.solve(THETA, 0 * unknowns, EXACT), unknowns, atol=1e-9)


@pytest.mark.parametrize("neglected", [0, 1e-3, 10])  # with the last, corrections are too slow
def test_present_values_are_those_of_a_dense_solve(neglected):
    rng, duopoly = np.random.default_rng(0), game(players=2, actions=2)
    moves, flows = rng.dirichlet(np.ones(4), size=(3, 20)), rng.normal(size=(3, 20, 2))
    whole = SIZE.transition.repeat(4, axis=0).repeat(4, axis=1) * np.tile(moves, 5)
    values = stacked_chains.StackedHorizon(primitives(duopoly), moves, neglected).present_value(
        flows
    )
    assert_allclose(values, np.linalg.solve(np.eye(20) - 0.9 * whole, flows), atol=1e-12)
