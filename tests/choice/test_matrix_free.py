"""Games too large for a dense F. Small ones are sent the same way, and must match the dense."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from pygames import ConvergenceError, MarkovChain, ModelError, choice
from pygames.choice._fast import matrix_free
from pygames.choice.bellman import Beliefs, Response
from pygames.choice.model import primitives
from pygames.core import linear
from tests.games import NAMES, SIZE, random_ccp, sample, solved

SEVERAL_FIRMS = [*(n for n in NAMES if n != "single agent"), "kinds of market, named firms"]
each_game = pytest.mark.parametrize("name", SEVERAL_FIRMS)


@pytest.fixture
def both_ways(monkeypatch):
    """Calls a function of a model with dense matrices, and then with none at all."""

    def call(function, model):
        dense = function(model)
        with monkeypatch.context() as patch:
            forbid_dense(patch)
            return dense, function(made_again(model))

    return call


def made_again(model):
    if isinstance(model, choice.Game):
        again = replace(model)
    else:
        games = {label: replace(game) for label, game in model.games.items()}
        again = choice.Markets(games, column="region", shares=dict.fromkeys(games, 1))
    assert all(kind.sizes.matrix_free for kind in primitives(again).kinds)
    return again


def forbid_dense(patch):
    patch.setattr("pygames.choice.memory.MOST_DENSE_STATES", 0)
    patch.setattr(linear, "AFFORDABLE_ORDER", 0)
    patch.setattr("pygames.choice.transition.joint_transition", None)
    patch.setattr(matrix_free, "STATES_AT_ONCE", 7)


def assert_same(pair, atol):
    for dense, free in zip(*pair, strict=True):
        assert_allclose(free, dense, atol=atol, rtol=0)


@pytest.mark.parametrize(("firms", "outcomes"), [(1, 3), (2, 2), (4, 3), (5, 2), (7, 2)])
def test_independent_draws_match_the_whole_distribution(firms, outcomes):
    rng, blocks, each = np.random.default_rng(firms), 2, 3
    chances = rng.dirichlet(np.ones(outcomes), size=(firms, blocks * each))
    values = rng.normal(size=(4, blocks, outcomes**firms))
    profiles = np.array(list(np.ndindex((outcomes,) * firms)))
    split = matrix_free.IndependentDraws(chances, blocks)
    for kept in [None, *range(firms)]:
        whole = np.ones((1, blocks * each, len(profiles)))
        for firm, own in enumerate(profiles.T):
            sure = own == np.arange(outcomes)[:, None, None]
            whole = whole * (sure if firm == kept else chances[firm][:, own])
        expected = np.einsum("osp,ksp->kos", whole, values.repeat(each, axis=1))
        assert_allclose(split.average(values, kept), expected, atol=1e-13)
        mass = rng.normal(size=expected.shape)
        assert_allclose((split.spread(mass, kept) * values).sum(), (mass * expected).sum())


@each_game
def test_beliefs_and_derivatives_match(name, both_ways):
    game, theta = solved(name).model, solved(name).params.to_numpy()
    ccp = random_ccp(game, 0)
    change = np.stack([random_ccp(game, seed) - ccp for seed in (1, 2)], axis=-1)

    def results(model):
        game = primitives(model)
        response, guesses = Response(game, theta, ccp), {}
        Beliefs(game, random_ccp(model, 3)).regressors(theta, guesses)
        return [
            response.values,
            response.beliefs.profit_terms(theta),
            *response.beliefs.regressors(theta),
            *response.beliefs.regressors(theta, guesses),
            response.ccp_change(change),
            response.ccp_change_transposed(change),
            response.total_change(change),
        ]

    assert_same(both_ways(results, game), atol=1e-9)  # the total change is solved to 1e-11


@each_game
def test_equilibria_and_panels_match(name, both_ways):
    dense, free = both_ways(lambda game: described(game, solved(name).params), solved(name).model)
    assert_same((dense[1:], free[1:]), atol=1e-7)  # eigenvalues are found to 1e-8
    assert_frame_equal(dense[0], free[0])


def described(game, params):
    found = choice.solve(game, params)
    panel = choice.simulate(found, markets=50, periods=3, seed=0)
    return panel, found.values, found.steady_state, found.describe(), found.spectral_radius


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "npl") for name in SEVERAL_FIRMS),
        *(("named rivals", method) for method in ["two_step", "gmm", "bbl", "epl"]),
        *(("probit", method) for method in ["least_squares", "one_step", "nfxp", "mpec"]),
    ],
)
@pytest.mark.filterwarnings("ignore:The estimate may be biased")  # by the logit, in both ways alike
def test_estimates_and_errors_match(name, method, both_ways):
    game, panel, _ = sample(name)

    def results(game):
        fit = choice.estimate(game, panel, method, first_stage="logit")
        assert fit.converged
        return fit.params, fit.std_errors

    assert_same(both_ways(results, game), atol=1e-6)


def test_nine_firms_take_this_path_unasked():
    size = MarkovChain.tauchen(4, persistence=0.7, volatility=0.5, mean=2)
    game = choice.entry_game(players=9, market_size=size, discount=0.95)
    ccp = random_ccp(game, 0)
    (horizon,) = Beliefs(primitives(game), ccp).horizons.values()
    assert isinstance(horizon, matrix_free.IterativeHorizon)
    transition, flows = horizon.transition.matrix(), ccp[:2, :, :1]
    values, shares = horizon.present_value(flows), horizon.transition.steady_state()
    assert_allclose(values - 0.95 * transition @ values, flows, atol=1e-11)
    assert_allclose(shares @ transition, shares, rtol=1e-10)


def test_a_term_that_cancels_is_refused_in_spite_of_solver_error(monkeypatch):
    game, panel, _ = sample("named rivals")

    def profit(s):
        return game.profit(s) | {"telescopes": s.previous - game.discount * s.action}

    forbid_dense(monkeypatch)
    with pytest.raises(ModelError, match="Not identified: 'telescopes'"):
        choice.estimate(replace(game, profit=profit), panel)


def test_what_cannot_be_solved_says_why(monkeypatch):
    game = solved("named rivals").model
    frozen = replace(
        solved("random own state").model, own_transition=np.eye(3)[:, None].repeat(2, 1)
    )
    forbid_dense(monkeypatch)
    with pytest.raises(ModelError, match="no single steady state"):
        choice.solve(made_again(frozen), solved("random own state").params).describe()
    monkeypatch.setattr(linear, "gmres", lambda *_: None)
    with pytest.raises(ConvergenceError, match="Present values in 24 states"):
        Beliefs(primitives(made_again(game)), random_ccp(game, 0)).regressors(np.zeros(4))


def test_a_small_machine_refuses_only_what_needs_a_large_table(monkeypatch):
    game = choice.entry_game(players=10, market_size=SIZE, discount=0.9)
    params = dict.fromkeys(game.parameters, 1.0)
    start = game.states.iloc[[0]]
    static = choice.solve(replace(game, discount=0), params | {"competition": 0})
    panel = choice.simulate(static, markets=500, periods=3, seed=0, start=start)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=10**8))
    assert replace(game).states.equals(game.states) and static.describe().notna().all()
    for method in ["bbl", "mpec"]:
        with pytest.raises(ModelError, match="too large for memory"):
            choice.estimate(static.model, panel, method)
    with pytest.raises(ModelError, match=r"GMM with 1.. moments in 3,072 states is too large"):
        choice.estimate(static.model, panel, "gmm")
    with pytest.raises(ModelError, match="transition matrix is too large"):
        _ = static.transition
