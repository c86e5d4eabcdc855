"""Many equilibria, and the paths between them."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq
from scipy.special import expit

from pygames import MarkovChain, ModelError, choice
from tests.games import coordination, duopoly, solved
from tests.reference.choice import PlainGame

# Computed separately: each firm's probability of being active, by last period's 00, 01, 10, 11.
THREE = [
    [[0.732634, 0.613483, 0.800214, 0.751526], [0.275728, 0.420449, 0.222790, 0.293796]],
    [[0.615285, 0.312290, 0.830913, 0.605955], [0.528064, 0.839828, 0.303089, 0.577600]],
    [[0.575571, 0.304508, 0.842312, 0.594810], [0.575571, 0.842312, 0.304508, 0.594810]],
]
FIVE = [*THREE, *(np.array(THREE[k])[::-1, [0, 2, 1, 3]] for k in (1, 0))]


@pytest.mark.parametrize("options", [{}, {"seed": 1}, {"seed": 2}, {"seed": 3}], ids=str)
def test_the_default_search_finds_all_five_with_their_stability(options):
    found = choice.equilibria(*duopoly(), **options)
    assert isinstance(found, list)
    assert_allclose([each.ccp[..., 1] for each in found], FIVE, atol=1e-6)
    radii = [each.spectral_radius for each in found]
    assert_allclose(radii, [0.823, 1.467, 1.493, 1.467, 0.823], atol=5e-4)
    assert [each.stable for each in found] == [True, False, False, False, True]
    assert "There may be other equilibria" in repr(found) and "<table" in found._repr_html_()


@pytest.mark.parametrize("name", ["probit", "random own state", "single agent"])
def test_spectral_radius_matches_the_plain_jacobian(name):
    equilibrium = solved(name)
    _, in_p = PlainGame(equilibrium.model).jacobians(equilibrium.params.to_numpy(), equilibrium.ccp)
    assert_allclose(equilibrium.spectral_radius, abs(np.linalg.eigvals(in_p)).max(), atol=1e-6)


def test_a_game_with_one_equilibrium_and_no_steady_state_still_shows():
    frozen = MarkovChain([1, 2, 3], np.eye(3))
    game = replace(solved("logit").model, exogenous={"market_size": frozen})
    found = choice.equilibria(game, solved("logit").params, starts=10)
    assert len(found) == 1 and found.summary().to_frame()["starts"].tolist() == [10]


def test_a_path_goes_round_the_folds_of_a_static_game():
    game, gain = coordination(), 6
    path = choice.follow(choice.solve(game, {"base": -6, "gain": gain}), {"base": 0})
    # At a fold, the best response has slope gain * p (1 - p) = 1.
    p = 0.5 + np.array([-1, 1]) * np.sqrt(0.25 - 1 / gain)
    assert_allclose([fold.params["base"] for fold in path.folds], np.log(p / (1 - p)) - gain * p)
    table = path.to_frame()
    assert path.reached and table["fold"].sum() == 2 and (np.diff(table["active_1"]) > 0).all()
    assert_allclose(table["active_1"], expit(table["base"] + gain * table["active_1"]))
    between = table["active_1"].between(*p)
    assert (table["stable"] != between)[~table["fold"]].all()
    last = brentq(lambda p: p - expit(gain * p), 0.5, 1)
    assert path.equilibria[-1].params["base"] == 0 and np.isclose(table["active_1"].iloc[-1], last)


def test_paths_join_the_five_equilibria():
    game, params = duopoly()
    found, plain = choice.equilibria(game, params), PlainGame(game)
    for start, end in [(0, 4), (1, 3)]:  # each turns into its mirror image, by way of symmetry
        path = choice.follow(found[start], {"duopoly": 0})
        assert not path.reached and "comes back to duopoly = -1.2" in repr(path)
        assert_allclose(path.equilibria[-1].ccp, found[end].ccp, atol=1e-8)
        for each in path.equilibria:
            assert_allclose(plain.psi(each.params.to_numpy(), each.ccp), each.ccp, atol=1e-9)
        (fold,) = path.folds
        _, in_p = plain.jacobians(fold.params.to_numpy(), fold.ccp)
        assert abs(np.linalg.eigvals(in_p) - 1).min() < 1e-3
    straight_on = choice.follow(found[2], {"duopoly": 0})
    assert straight_on.reached and not straight_on.folds


def test_one_path_runs_through_all_five_when_a_firm_gains_an_advantage():
    game, params = duopoly()
    tilted = replace(game, profit=lambda s: game.profit(s) | {"edge": s.action * (s.player == 0)})
    path = choice.follow(choice.solve(tilted, params | {"edge": -0.5}), {"edge": 0.5})
    edge = path.to_frame()["edge"]
    assert path.reached and len(path.folds) == 4 and (np.diff(edge > 0) != 0).sum() == 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: choice.follow(e.model, {"competition": 2}), "takes an equilibrium"),
        (lambda e: choice.follow(e, {"competiton": 2}), "Did you mean 'competition'"),
        (lambda e: choice.follow(e, {"competition": 1}), "moves no parameter"),
        (lambda e: choice.equilibria(e.model, e.params, starts=0), "starts must be"),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ModelError, match=message):
        call(solved("logit"))
