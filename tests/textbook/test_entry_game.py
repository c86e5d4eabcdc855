"""Direct formulas agree to rounding, 1e-12. Solutions agree to 1e-8: the package stops at 1e-10."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import chi2

from pygames import choice
from pygames.papers import aguirregabiria_mira as paper
from pygames.textbook import bbl, entry_game, epl, nfxp, npl
from tests.textbook.entry_games import arrays_of, design, each_design, random_ccp


@each_design
def test_both_maps_equal_the_packages_away_from_equilibrium(firms, seed):
    case = design(firms, seed)
    P, at = random_ccp(case), (case.game, case.truth.params)
    psi = softmax(entry_game.choice_values(case.theta, P, *case.arrays), axis=2)
    assert_allclose(psi, choice.best_response(*at, P, method="psi"), rtol=0, atol=1e-12)
    best = entry_game.best_response(case.theta, P, *case.arrays)
    assert_allclose(best, choice.best_response(*at, P, method="lambda"), rtol=0, atol=1e-8)


@each_design
def test_the_equilibrium_its_values_and_its_long_run_equal_the_packages(firms, seed):
    case = design(firms, seed)
    P, truth = entry_game.solve(case.theta, random_ccp(case), *case.arrays), case.truth
    F = entry_game.transition(P, case.arrays[1])
    assert_allclose(P, truth.ccp, rtol=0, atol=1e-8)
    assert_allclose(entry_game.choice_values(case.theta, P, *case.arrays), truth.choice_values)
    assert_allclose(F, truth.transition, rtol=0, atol=1e-8)
    assert_allclose(entry_game.steady_state(F), truth.steady_state, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("competition", "stable"), [(1, True), (4, False)])
def test_it_solves_the_papers_game_even_where_iteration_cycles(competition, stable):
    truth = choice.solve(paper.game(), dict(paper.params(2), competition=competition))
    flat = np.full(truth.ccp.shape, 0.5)
    P = entry_game.solve(truth.params.to_numpy(), flat, *arrays_of(paper.game()))
    assert truth.stable == stable
    assert_allclose(P, truth.ccp, rtol=0, atol=1e-8)


def test_a_solver_that_cannot_converge_raises(monkeypatch):
    case = design(1, 0)
    monkeypatch.setattr(entry_game, "newton_step", lambda *_, delta: 0)
    with pytest.raises(RuntimeError, match="No equilibrium"):
        entry_game.solve(case.theta, random_ccp(case), *case.arrays)


def test_a_state_that_never_recurs_has_no_share():
    mu = entry_game.steady_state(np.array([[0.3, 0.3, 0.4], [0, 0.9, 0.1], [0, 0.3, 0.7]]))
    assert_allclose(mu, [0, 0.75, 0.25], atol=1e-15)
    assert mu.min() >= 0


def test_markets_that_never_change_size_have_no_single_steady_state():
    with pytest.raises(RuntimeError, match="several steady states"):
        entry_game.steady_state(entry_game.transition(random_ccp(design(2, 1)), np.eye(3)))


@each_design
def test_simulated_markets_follow_the_packages_steady_state_choices_and_transitions(firms, seed):
    case = design(firms, seed)
    truth, states = case.truth, len(case.game.states)
    x, a = entry_game.simulate(truth.ccp, case.arrays[1], 50_000, 2, np.random.default_rng(seed))
    moves = np.zeros((states, states))
    np.add.at(moves, tuple(x), 1)
    for seen, chances in [
        (np.bincount(x[0], minlength=states), truth.steady_state),
        (entry_game.count(x, a, states), truth.ccp),
        (moves, truth.transition),
    ]:
        expected = seen.sum(axis=-1, keepdims=True) * chances
        free = seen[..., 1:].size
        assert chi2.sf(((seen - expected) ** 2 / expected).sum(), free) > 1e-4
    last_actions = case.game.states.filter(like="previous_").to_numpy()
    assert np.array_equal(last_actions[x[1]], a[:, 0].T)


def test_a_function_that_several_files_repeat_is_the_same_in_each():
    copies = {"against_nature": [entry_game, npl, epl, nfxp, bbl]}
    copies |= {"bellman": [epl, nfxp], "linearize": [epl, nfxp]}
    for name, files in copies.items():
        assert len({inspect.getsource(getattr(file, name)) for file in files}) == 1
