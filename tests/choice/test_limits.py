"""Jobs too large for memory, discount factors near 1, and the progress of long calls."""

import subprocess
import sys
import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import MarkovChain, ModelError, choice
from pygames.choice.bellman import Beliefs
from pygames.choice.estimation import METHODS
from pygames.choice.estimators import Options, bbl, npl
from pygames.choice.model import primitives
from pygames.core import checks, memory, progress
from tests.games import problem_of, random_ccp, sample_of, solved


def chain(points, neighbours=True):
    if not neighbours:
        return MarkovChain.tauchen(points, persistence=0.5, volatility=0.2, mean=1.5)
    moves = 3 * np.eye(points) + np.eye(points, k=1) + np.eye(points, k=-1)
    return MarkovChain(np.linspace(1, 2, points), moves / moves.sum(axis=1, keepdims=True))


def make(players, size, actions=2, levels=None, terms=0, by_name=False, anonymous=False):
    def profit(s):
        active = 1 * (s.action > 0)
        rivals = s.action_of(0) * (s.player > 0) if by_name else players - 1 - s.rivals(0)
        return {
            "fixed": -s.action,
            "size": active * s.x,
            "rivals": -active * np.log1p(rivals),
            "entry": -active * (s.state == 0),
        } | {
            f"term_{k}": active * np.sin(7 * (k + 1) * s.x**2 + (s.rivals(1) if k % 2 else k)) / 10
            for k in range(terms)
        }

    rng = np.random.default_rng(0)
    return choice.Game(
        players=players,
        actions=actions,
        profit=profit,
        discount=0.8,
        exogenous={"x": size},
        own_transition=levels and rng.dirichlet(np.ones(levels), size=(levels, actions)),
        anonymous=anonymous,
        allow_collinear=True,
    )


def solve(model):
    return choice.solve(model, dict.fromkeys(model.parameters, 1.0))


GAMES = {
    "named": partial(make, 6, chain(5, neighbours=False)),
    "named, seven firms": partial(make, 7, chain(4)),
    "named, banded": partial(make, 5, chain(12)),
    "named, matrix-free": partial(make, 9, chain(4)),
    "rivals by name": partial(make, 7, chain(3), by_name=True),
    "anonymous": partial(make, 40, chain(8, neighbours=False), anonymous=True),
    "anonymous, banded": partial(make, 40, chain(20), anonymous=True),
    "anonymous, many own states": partial(make, 2, chain(2), levels=16, anonymous=True),
    "many actions": partial(make, 2, chain(2), actions=14),
    "many own states": partial(make, 1, chain(2), levels=250),
    "many exogenous states": partial(make, 1, chain(300, neighbours=False)),
    "many terms": partial(make, 5, chain(20), terms=30),
}


@pytest.fixture
def assert_counted(monkeypatch):
    """Checks that the most that a call asks for covers its peak, and is not far above it."""

    def check(work):
        work()  # so that loading the kernels is not measured
        asked = []

        def ask(what, floats, advice):
            asked.append(tracemalloc.get_traced_memory()[0] + 8 * floats)

        with monkeypatch.context() as patch:
            patch.setattr(checks, "fits_in_memory", ask)
            tracemalloc.start()
            try:
                work()
                peak = tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()
        # The counts allow for a rejected Newton step and a long GMRES, but not Python's objects.
        assert peak - 200_000 < max(asked) < 2.2 * peak + 200_000

    return check


@pytest.mark.parametrize("name", GAMES)
def test_the_counts_for_a_game_match_its_peaks(name, assert_counted):
    assert_counted(lambda: solve(GAMES[name]()))
    truth = solve(GAMES[name]())
    assert_counted(lambda: replace(truth).steady_state)
    assert_counted(lambda: replace(truth).transition)
    assert_counted(lambda: choice.simulate(truth, markets=2000, periods=10, seed=0))
    assert_counted(lambda: choice.simulate(truth, markets=5000, periods=1, seed=0))


def test_the_counts_for_several_games_match_their_peaks(assert_counted):
    games = {f"{firms} firms": make(firms, chain(6), anonymous=True) for firms in range(30, 38)}
    model = choice.Markets(games, column="kind", shares=dict.fromkeys(games, 1))
    assert_counted(partial(solve, model))
    assert_counted(partial(choice.simulate, solve(model), markets=5000, periods=10, seed=0))


@pytest.mark.parametrize("name", ["named", "many terms"])
def test_the_counts_for_what_follows_from_an_equilibrium_match_the_peaks(name, assert_counted):
    truth = solve(GAMES[name]())
    game, change = truth.model, {"fixed": 1.01}
    assert_counted(truth.describe)
    assert_counted(lambda: replace(truth).spectral_radius)
    assert_counted(partial(choice.identification, game, truth))
    assert_counted(partial(choice.equilibria, game, truth.params, starts=2))
    assert_counted(partial(choice.follow, truth, change, steps=2))
    assert_counted(partial(choice.counterfactual, game, truth, change, starts=1))


@pytest.mark.parametrize("method", ["bbl", "gmm", "mpec"])
@pytest.mark.parametrize(("players", "anonymous"), [(4, False), (25, True)])
def test_the_counts_for_estimators_match_their_peaks(method, players, anonymous, assert_counted):
    truth = solve(make(players, chain(6), anonymous=anonymous))
    panel = choice.simulate(truth, markets=1000, periods=1, seed=0)
    problem = problem_of(truth.model, sample_of(truth.model, panel).counts)
    first, options = choice.first_stage(truth.model, panel), Options(np.random.default_rng(0))
    assert_counted(lambda: METHODS[method].run(problem, first, options).covariance())


@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")
@pytest.mark.parametrize("method", ["two_step", "npl", "epl", "nfxp", "one_step", "least_squares"])
def test_the_counts_for_whole_estimates_match_their_peaks(method, assert_counted):
    truth = solve(make(40, chain(8, neighbours=False), anonymous=True))
    panel = choice.simulate(truth, markets=3000, periods=1, seed=0)
    assert_counted(lambda: choice.estimate(truth.model, panel, method, first_stage="logit").cov)


@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")
@pytest.mark.parametrize(("players", "types", "markets"), [(3, 6, 5000), (25, 4, 100)])
def test_the_count_for_a_mixture_matches_its_peak(players, types, markets, assert_counted):
    model = choice.Mixture(make(players, chain(3), anonymous=True), types=types)
    panel = choice.simulate(solve(model), markets=markets, periods=3, seed=0)
    assert_counted(lambda: choice.estimate(model, panel).cov)


def spare(monkeypatch, gigabytes):
    limit = memory.Limit(int(gigabytes * 1e9), "this job")
    monkeypatch.setattr(memory, "tightest_limit", lambda: limit)


@pytest.mark.parametrize("sizes", [1, 5])
def test_sixteen_named_firms_are_refused_however_much_memory_there_is(monkeypatch, sizes):
    spare(monkeypatch, 1000)
    with pytest.raises(ModelError, match=r"too large for memory.*hours or days.*anonymous=True"):
        choice.entry_game(players=16, market_size=chain(sizes), discount=0.95)


@pytest.mark.parametrize(
    "large",
    [
        partial(make, 14, chain(5)),
        partial(make, 3000, chain(5), anonymous=True),
        partial(make, 6, chain(2), actions=100, levels=2),
        partial(make, 40, chain(2), actions=12, levels=2, anonymous=True),
        partial(make, 12, chain(1), actions=4, levels=2, by_name=True),
        partial(make, 10, chain(5), terms=600),
    ],
)
def test_a_game_that_could_not_be_solved_is_refused_when_it_is_made(monkeypatch, large):
    spare(monkeypatch, 1)
    with pytest.raises(ModelError, match=r"too large for memory.*Use fewer"):
        large()


def test_a_game_with_a_banded_matrix_needs_no_room_for_all_of_it(monkeypatch):
    spare(monkeypatch, 0.2)
    truth = solve(make(20, chain(400), anonymous=True))  # its matrix would take 2 GB
    assert truth.residual < 1e-9
    with pytest.raises(ModelError, match=r"steady state .* too large for memory.*start="):
        choice.simulate(truth, markets=10, periods=2, seed=0)
    assert len(choice.simulate(truth, periods=2, seed=0, start=truth.model.states[:10])) == 20


def test_estimators_refuse_twelve_firms_before_any_value_is_computed(monkeypatch):
    game = choice.entry_game(players=12, market_size=chain(5), discount=0.95)
    panel = game.states[::20].assign(market=lambda rows: rows.index, period=1)
    for firm in range(1, 13):
        panel[f"action_{firm}"] = np.random.default_rng(firm).integers(2, size=len(panel))
    monkeypatch.setattr(npl, "NplSteps", None)
    for method, gigabytes in {"bbl": 24, "mpec": 24, "gmm": 4}.items():
        spare(monkeypatch, gigabytes)
        with pytest.raises(ModelError, match=r"too large for memory.*method="):
            choice.estimate(game, panel, method, first_stage="frequency")


@pytest.mark.parametrize("anonymous", [False, True])
def test_long_panels_and_paths_are_refused(monkeypatch, anonymous):
    truth = solve(make(2, chain(2), anonymous=anonymous))
    result = choice.counterfactual(truth.model, truth, {"fixed": 1.1}, starts=0)
    spare(monkeypatch, 22)
    for work in [
        partial(choice.simulate, truth, markets=15_000_000, periods=10, seed=0),
        partial(choice.simulate, truth, markets=1, periods=150_000_000, seed=0),
        partial(choice.follow, truth, {"fixed": 2}, steps=10**9),
        partial(result.transition_path, 10**8),
    ]:
        with pytest.raises(ModelError, match="too large for memory"):
            work()


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the limit is not enforced")
def test_under_a_limit_on_address_space_what_fits_runs_and_the_rest_is_refused():
    code = """if True:
        import resource, psutil
        from pygames import ModelError, choice
        from pygames.papers import aguirregabiria_mira as paper
        truth = choice.solve(paper.game(), paper.params(2))
        choice.simulate(truth, markets=1, periods=1, seed=0)
        resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8,) * 2)
        for markets in 20_000, 50_000:
            try:
                print(len(choice.simulate(truth, markets=markets, periods=10, seed=0)))
            except ModelError as error:
                print(error)
    """
    fits, refused = subprocess.check_output([sys.executable, "-c", code], text=True).splitlines()
    assert fits == "200000" and "too large for memory" in refused


@pytest.mark.parametrize("name", ["logit", "anonymous", "kinds of market, named firms"])
def test_paths_that_are_cut_short_still_average_to_the_exact_values(monkeypatch, name):
    """With paths of three periods most of a value is in the tail, so an error there would show."""
    monkeypatch.setattr(bbl, "LONGEST_PATH", 3)
    game, rng = solved(name).model, np.random.default_rng(0)
    beliefs = Beliefs(primitives(game), random_ccp(game, seed=0))
    theta = solved(name).params.to_numpy()
    draws = np.array([bbl.simulated_values(beliefs, theta, 20, rng) for _ in range(100)])
    error = draws.mean(axis=0) - np.add(*beliefs.today_and_future(theta))
    assert (abs(error) <= 5 * draws.std(axis=0) / np.sqrt(100) + 1e-10).all()


@pytest.mark.parametrize("size", [chain(3), MarkovChain([1, 2], np.eye(2))], ids=["meet", "never"])
def test_a_patient_firm_takes_no_more_draws_and_its_values_are_right(size):
    game = replace(make(2, size), discount=0.9999)
    beliefs, theta = Beliefs(primitives(game), random_ccp(game, 0)), np.ones(4)
    rng, counted = map(np.random.default_rng, [0, 0])
    draws = np.array([bbl.simulated_values(beliefs, theta, 10, rng) for _ in range(60)])
    counted.random(60 * 10 * 1000 * 3)  # in each period, one for each firm and one for the size
    assert rng.random() == counted.random()
    error = draws.mean(axis=0) - np.add(*beliefs.today_and_future(theta))
    assert (abs(error) <= 5 * draws.std(axis=0) / np.sqrt(60) + 1e-7).all()


def test_bbl_recovers_the_parameters_of_patient_firms():
    truth = solve(replace(make(2, chain(3)), discount=0.9999))
    panel = choice.simulate(truth, markets=50_000, periods=1, seed=0)
    fit = choice.estimate(truth.model, panel, "bbl", first_stage="frequency", simulations=2000)
    assert fit.wald(truth.params).p_value > 1e-3 and "solved for exactly" in " ".join(fit.notes)


def test_solving_stops_at_rounding_error_when_the_discount_factor_is_almost_one():
    game = make(4, chain(4))
    near, nearer = (solve(replace(game, discount=1 - gap)) for gap in (1e-5, 1e-7))
    assert nearer.iterations <= near.iterations + 1
    assert_allclose(nearer.ccp, near.ccp, atol=1e-4)  # they move in proportion to the gap


def test_long_calls_say_where_they_have_got_to(monkeypatch):
    truth = solve(make(2, chain(3)))
    game, seen = truth.model, []
    panel = choice.simulate(truth, markets=5000, periods=1, seed=0)
    result = choice.counterfactual(game, truth, {"fixed": 1.1}, starts=0)

    def watch(task, name, value):
        object.__setattr__(task, name, value)
        if outermost := progress._OUTERMOST.get():
            seen.append(f"{outermost.what}: {outermost.position()}")

    monkeypatch.setattr(progress.Task, "__setattr__", watch)
    estimate = partial(choice.estimate, game, panel)
    for work, expected in [
        (
            partial(choice.simulate, truth, markets=2, periods=7, seed=0),
            "Simulating: period 4 of 7",
        ),
        (partial(choice.equilibria, game, truth.params, starts=3), "equilibria: start 2 of 3"),
        (partial(choice.counterfactual, game, truth, {"fixed": 2}, starts=3), "start 2 of 3"),
        (partial(choice.identification, game, truth), "identification: parameter 2 of 4"),
        (partial(result.transition_path, 5), "transition: period 2 of 4"),
        (partial(estimate, "bbl"), "batch of paths 20 of 50"),
        (partial(estimate, "gmm"), "second pass"),
        (partial(estimate, "mpec"), "iteration 2, constraints"),
    ]:
        seen.clear()
        work()
        assert any(expected in line for line in seen)
