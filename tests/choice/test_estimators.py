"""Each estimator against a plain version of its definition, and where the differences matter."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from pygames import ConvergenceWarning, MarkovChain, choice
from pygames.choice.bellman import Beliefs
from pygames.choice.estimators import Options, bbl
from pygames.choice.model import primitives
from pygames.papers import aguirregabiria_mira as paper
from tests.games import NAMES, SIZE, duopoly, problem_of, random_ccp, sample, slopes_of, solved
from tests.reference.choice import PlainGame


def argmin(loss, start):
    return minimize(loss, start, jac="3-point", options={"gtol": 1e-10}).x


@pytest.mark.parametrize("name", ["probit", "three actions, no chain", "single agent"])
def test_three_routes_reach_the_plain_maximum_likelihood_estimate(name):
    (game, panel, counts), truth = sample(name, markets=300), solved(name)
    theta, loglik = PlainGame(game).maximum_likelihood(counts, truth.params, truth.choice_values)
    flat = np.full(counts.shape, 1 / game.actions)
    for method in ["epl", "nfxp", "mpec"]:
        fit = choice.estimate(game, panel, method, first_stage=["frequency", "random", flat])
        assert fit.details["starts"]["converged"].all()
        assert_allclose(fit.details["starts"][list(game.parameters)], [theta] * 3, atol=2e-5)
        assert_allclose(fit.loglik, loglik, atol=1e-6)
        assert_allclose(choice.solve(game, fit.params).ccp, fit.details["ccp"], atol=1e-7)
        assert any("Equilibrium selection" in note for note in fit.notes) == (method == "nfxp")


@pytest.mark.parametrize("name", ["logit", "three actions, no chain", "random own state"])
def test_one_step_goes_towards_the_maximum_and_the_printed_sign_away(name):
    game, panel, counts = sample(name, markets=20_000)
    npl, one_step, mle = (choice.estimate(game, panel, m) for m in ["npl", "one_step", "epl"])
    assert abs(one_step.params - mle.params).max() < abs(npl.params - mle.params).max() / 10
    as_printed = choice.solve(game, 2 * npl.params - one_step.params)
    assert (counts * np.log(as_printed.ccp)).sum() < npl.loglik < one_step.loglik


def test_for_a_single_agent_npl_is_maximum_likelihood():
    game, panel, _ = sample("single agent")
    assert_allclose(*(choice.estimate(game, panel, m).params for m in ["npl", "epl"]), atol=1e-7)


def test_at_competition_4_npl_fails_and_what_its_warning_names_works():
    game, truth = paper.game(), paper.params(2) | {"competition": 4}
    panel = choice.simulate(choice.solve(game, truth), markets=100_000, periods=1, seed=0)
    estimate = partial(choice.estimate, game, panel, first_stage="logit", max_iterations=200)
    with pytest.warns(
        ConvergenceWarning, match="method='epl'.*relaxation='spectral' or 'anderson'"
    ):
        assert not estimate("npl").converged
    cured = [estimate("npl", relaxation=kind) for kind in [0.4, "spectral", "anderson"]]
    for fit in [estimate("epl"), estimate("one_step"), *cured]:
        assert fit.wald(truth).p_value > 1e-4 and fit.std_errors["competition"] < 0.06
    for fit in cured:  # each is a fixed point of the plain iteration
        again = choice.estimate(game, panel, "two_step", first_stage=fit.details["ccp"])
        assert_allclose([again.params, fit.params], [cured[0].params] * 2, atol=1e-5)


def test_on_an_unstable_equilibrium_plain_npl_warns_and_the_others_are_right():
    game, truth = duopoly()
    truth["duopoly"] = -2  # at -1.2 a branch point is so near that standard errors do not apply
    panel = choice.simulate(choice.solve(game, truth), markets=400_000, periods=1, seed=0)
    estimate = partial(choice.estimate, game, panel, fixed={"scrap": 0.1})
    with pytest.warns(ConvergenceWarning, match="maximum likelihood gives.*another equilibrium"):
        wrong = estimate("npl", relaxation=1)
    assert not choice.solve(game, truth).stable
    assert wrong.converged and wrong.params["duopoly"] > truth["duopoly"] + 0.4
    methods = ["two_step", "gmm", "least_squares", "bbl", "npl", "one_step", "epl", "nfxp", "mpec"]
    for fit in [estimate("npl", relaxation="anderson"), *map(estimate, methods)]:
        assert abs(fit.params["duopoly"] - truth["duopoly"]) < 4 * fit.std_errors["duopoly"] < 0.2


@pytest.mark.parametrize("name", ["logit", "random own state"])
def test_least_squares_matches_the_papers_objective(name):
    game, panel, counts = sample(name, markets=20_000)
    plain, visits = PlainGame(game), counts.sum(axis=-1, keepdims=True)
    estimate = partial(choice.estimate, game, panel, first_stage="frequency")
    start, frequencies = estimate("two_step"), counts / visits
    p = start.details["ccp"][..., 1].ravel()
    mix = np.eye(len(p)) - plain.jacobians(start.params.to_numpy(), start.details["ccp"])[1]
    variance = mix * (p * (1 - p) / visits.ravel()) @ mix.T

    def loss(weight, theta):
        residual = (frequencies - plain.psi(theta, frequencies))[..., 1].ravel()
        return residual @ weight @ residual / np.trace(weight)

    for kind, weight in {"identity": np.eye(len(p)), "efficient": np.linalg.inv(variance)}.items():
        expected = argmin(partial(loss, weight), start.params)
        assert_allclose(estimate("least_squares", weights=kind).params, expected, atol=1e-5)


def test_gmm_matches_a_plain_two_pass_version():
    game, panel, counts = sample("probit", markets=3000)
    plain, visits = PlainGame(game), counts.sum(axis=-1, keepdims=True)
    frequencies, n = counts / visits, visits.ravel()
    z = np.kron(np.eye(2), np.c_[np.ones(12), game.states])

    def moments(theta):
        return z.T @ (counts - visits * plain.psi(theta, frequencies))[..., 1].ravel()

    def loss(variance, theta):
        return moments(theta) @ np.linalg.solve(variance, moments(theta)) / n.sum()

    rough = argmin(partial(loss, z.T * n @ z), solved("probit").params)
    fitted = plain.psi(rough, frequencies)
    p = plain.psi(rough, fitted)[..., 1].ravel()
    mix = z.T * n @ (np.eye(24) - plain.jacobians(rough, fitted)[1])
    variance = mix * (p * (1 - p) / n) @ mix.T
    theta = argmin(partial(loss, variance), rough)
    slopes = slopes_of(moments, theta)

    shuffled = (
        (game.states + 1e7).sample(frac=1, random_state=0).assign(again=lambda s: s["previous_1"])
    )
    fit = choice.estimate(game, panel, "gmm", first_stage="frequency", instruments=shuffled)
    test = fit.details["overidentification"]
    assert_allclose(fit.params, theta, atol=1e-5)
    assert_allclose(fit.cov, np.linalg.inv(slopes.T @ np.linalg.solve(variance, slopes)), rtol=1e-4)
    assert_allclose(test[["statistic", "df"]], [n.sum() * loss(variance, theta), 3], rtol=1e-4)


def test_the_j_test_rejects_a_false_restriction_and_needs_spare_moments():
    game, panel, _ = sample("logit", markets=10_000)
    with pytest.warns(ConvergenceWarning, match="rejects the model"):
        fit = choice.estimate(game, panel, "gmm", fixed={"competition": 0}, first_stage="frequency")
    assert fit.details["overidentification"]["p_value"] < 1e-6 and "J = " in str(fit)
    assert "first stage too" in choice.estimate(game, panel, "gmm", first_stage="logit").notes[-1]
    held = {"entry_cost": 1.3, "competition": 1, "market_size": 0.7}
    exact = choice.estimate(game, panel, "gmm", instruments=np.ones(12), fixed=held)
    assert exact.details["overidentification"]["df"] == 0 and "no overident" in exact.notes[-1]


@pytest.mark.parametrize("name", NAMES)
def test_forward_simulation_averages_to_the_exact_values(name):
    game, rng = solved(name).model, np.random.default_rng(0)
    ccp = random_ccp(game, seed=0)
    beliefs, theta = Beliefs(primitives(game), ccp), solved(name).params.to_numpy()
    draws = np.array([bbl.simulated_values(beliefs, theta, 20, rng) for _ in range(60)])
    slope, level = PlainGame(game).linear_values(ccp)
    exact = np.concatenate([slope, level[..., None]], axis=-1)
    # Five standard errors, as there are thousands of entries; and the horizon's truncation.
    allowed = 5 * draws.std(axis=0) / np.sqrt(60) + 2e-4 * np.abs(exact).max(axis=(0, 1, 2))
    assert (np.abs(draws.mean(axis=0) - exact) <= allowed).all()


def test_each_bbl_inequality_is_that_of_a_markov_policy_and_holds_at_the_truth():
    (game, _, counts), truth = sample("three actions, no chain"), solved("three actions, no chain")
    problem, theta = problem_of(game, counts), truth.params.to_numpy()
    deviations = bbl.perturb(problem, truth.ccp, np.random.default_rng(0))
    values = np.add(*Beliefs(problem.game, truth.ccp).today_and_future(theta))
    assert (deviations.gains(values) @ [*theta, 1] < 0).all()

    wrong, plain, state = theta + 0.5, PlainGame(game), 4
    once = (deviations.gains(values) @ [*wrong, 1]).reshape(2, 9, -1)[0, state, 0]
    policy = truth.ccp.copy()
    policy[0, state] += deviations.ccp_change[0, state, 0] / counts[0, state].sum()

    def value(ccp):
        z, _ = plain.against_nature(ccp, 0)
        returns = np.linalg.inv(np.eye(9) - game.discount * plain.transition(ccp))[state]
        return returns @ (ccp[0] * (z @ wrong - np.log(ccp[0]))).sum(axis=1), returns[state]

    (before, _), (after, times_met) = value(truth.ccp), value(policy)
    assert_allclose(after - before, times_met * once / counts[0, state].sum(), rtol=1e-6)


def test_bbl_standard_errors_contain_the_spread_among_seeds(monkeypatch):
    (game, panel, counts), seeds = sample("probit", markets=100_000), 200
    first = choice.first_stage(game, panel, "frequency")
    problem = problem_of(game, counts)
    deviations = bbl.perturb(problem, first.ccp, np.random.default_rng(0))
    monkeypatch.setattr(bbl, "perturb", lambda *_: deviations)  # so that only the paths differ
    many, *few = (
        bbl.run(
            problem, first, Options(np.random.default_rng(seed), simulations=50 if seed else 20_000)
        )
        for seed in range(seeds + 1)
    )
    reported = np.mean([np.diag(each.covariance()) for each in few], axis=0)
    sampling, spread = np.diag(many.covariance()), np.var([each.theta for each in few], 0, ddof=1)
    assert_allclose(reported, sampling + spread, rtol=4 * np.sqrt(2 / seeds))
    assert (spread > 3 * sampling).any()  # so that leaving it out would fail


def test_bbl_with_as_many_parameters_as_probabilities_and_with_a_given_first_stage():
    def profit(s):
        return {"stay": s.action, "entry": -s.action * (1 - s.previous)}

    game = choice.Game(players=1, actions=2, profit=profit, discount=0.9)
    truth = choice.solve(game, {"stay": 0.2, "entry": 1})
    panel = choice.simulate(truth, markets=5000, periods=1, seed=0)
    fit, mle = (choice.estimate(game, panel, method) for method in ["bbl", "epl"])
    assert (abs(fit.params - mle.params) < mle.std_errors / 4).all()
    assert_allclose(fit.std_errors, mle.std_errors, rtol=0.02)
    given = choice.estimate(game, panel, "bbl", first_stage=truth.ccp)
    assert given.std_errors.isna().all() and "bootstrap" in given.notes[-1]


def test_bbl_depends_on_its_seed_alone_and_works_without_a_future():
    game, panel, _ = sample("logit")
    first, again, other = (choice.estimate(game, panel, "bbl", seed=s).params for s in (1, 1, 2))
    assert first.equals(again) and not first.equals(other)
    myopic = choice.entry_game(players=2, market_size=game.exogenous["market_size"], discount=0)
    truth = solved("logit").params
    panel = choice.simulate(choice.solve(myopic, truth), markets=20_000, periods=1, seed=0)
    assert choice.estimate(myopic, panel, "bbl", first_stage="frequency").wald(truth).p_value > 1e-4


def test_precision_that_comes_from_fitting_noise_at_a_branch_point_is_flagged():
    # With no entry cost and one market size, the competition effect is not identified at all.
    game = choice.entry_game(players=2, market_size=MarkovChain([1], [[1]]), discount=0.9)
    truth = choice.solve(game, dict(zip(game.parameters, [1, 1.2, 0.5, 1, 0], strict=True)))
    misses = 0
    for seed in range(6):
        panel = choice.simulate(truth, markets=2000, periods=2, seed=seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = choice.estimate(game, panel, "epl", fixed={"market_size": 0.5})
            missed = abs(fit.params["competition"] - 1) > 4 * fit.std_errors["competition"]
        misses += missed
        assert not missed or (caught and "may be far too small" in fit.notes[-1])
    assert misses > 3


@pytest.mark.parametrize("method", ["gmm", "least_squares"])
def test_with_rare_events_no_absurd_minimum_passes_as_converged(method):
    game = choice.entry_game(players=3, market_size=SIZE, discount=0.95)
    truth = choice.solve(game, dict(zip(game.parameters, [1.2, 1, 1.1, 0.6, 1, 7], strict=True)))
    converged = 0
    for seed in range(60):
        panel = choice.simulate(truth, markets=300, periods=3, seed=seed)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            fit = choice.estimate(game, panel, method, first_stage="frequency")
        converged += fit.converged
        assert not fit.converged or abs(fit.params - truth.params).max() < 8
    assert converged > 30 and any("never seen" in note for note in fit.notes)
