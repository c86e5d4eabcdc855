import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

import pygames as pg
from pygames import choice
from pygames.choice import first_stages
from pygames.choice.model import primitives
from tests.games import population, run, sample, solved
from tests.reference.choice import PlainGame


@pytest.mark.parametrize("name", ["logit", "probit", "random own state", "single agent"])
def test_covariances_match_the_papers_formulas(name):
    equilibrium, counts = population(name)
    game, p = equilibrium.model, equilibrium.ccp[..., 1].ravel()
    in_theta, in_p = PlainGame(game).jacobians(equilibrium.params.to_numpy(), equilibrium.ccp)
    weight = np.diag(counts.sum(axis=-1).ravel() / (p * (1 - p)))
    omega, omega_p = in_theta.T @ weight @ in_theta, in_theta.T @ weight @ in_p
    inverse = np.linalg.inv(omega)

    def ours(first, steps):
        return run("npl", game, counts, first, steps=steps).covariance()

    close = partial(assert_allclose, rtol=1e-5, atol=1e-9)
    known = first_stages.FirstStage("given", equilibrium.ccp)
    close(ours(known, 1), inverse)
    outer = np.linalg.inv(omega + omega_p @ np.linalg.solve(np.eye(len(p)) - in_p, in_theta))
    close(ours(known, None), outer @ omega @ outer.T)  # eq. 34
    sigma = np.linalg.inv(weight) / 2  # of frequencies from another sample, twice as large
    proposition_1 = inverse + inverse @ omega_p @ sigma @ omega_p.T @ inverse
    close(ours(first_stages._frequency(primitives(game), 2 * counts), 1), proposition_1)
    slopes = np.linalg.solve(np.eye(len(p)) - in_p, in_theta)
    for method in ["epl", "nfxp", "mpec", "one_step", "least_squares"]:
        close(run(method, game, counts).covariance(), np.linalg.inv(slopes.T @ weight @ slopes))


@pytest.mark.parametrize(
    ("method", "options"),
    [
        *(("npl", {"steps": steps}) for steps in [1, 2, 4, None]),
        ("gmm", {}),
        ("least_squares", {}),
        ("least_squares", {"weights": "identity"}),
        ("epl", {"steps": 1}),
        ("one_step", {}),
    ],
    ids=str,
)
@pytest.mark.parametrize(
    "name", ["probit", "single agent", "three actions, no chain", "kinds of market"]
)
def test_covariance_matches_a_numerical_delta_method_on_the_counts(name, method, options):
    equilibrium, counts = population(name)
    game, ccp = equilibrium.model, equilibrium.ccp

    def estimator(counts):
        return run(method, game, counts, **options)

    expected = 0
    for player, state in np.ndindex(counts.shape[:2]):
        visits, p = counts[player, state].sum(), ccp[player, state]
        variances, directions = np.linalg.eigh(visits * (np.diag(p) - np.outer(p, p)))
        for direction in (directions * np.sqrt(variances.clip(0))).T[1:]:
            move = np.zeros_like(counts)
            move[player, state] = 1e-3 * direction
            slope = (estimator(counts + move).theta - estimator(counts - move).theta) / 2e-3
            expected += np.outer(slope, slope)
    assert_allclose(estimator(counts).covariance(), expected, rtol=1e-4, atol=1e-9)


@pytest.mark.parametrize("method", ["frequency", "logit", "kernel"])
def test_first_stage_derivatives_match_finite_differences(method):
    game, _, counts = sample("three actions")
    smooth = partial(first_stages._kernel, bandwidths=np.array([0.3, 0.1, 0.5]))
    stage = smooth if method == "kernel" else first_stages.FIRST_STAGES[method]
    rng = np.random.default_rng(0)
    weights, noise = rng.normal(size=(*counts.shape, 1)), rng.normal(size=counts.shape)
    change = (noise - noise.mean(axis=-1, keepdims=True)) * (counts.min(-1, keepdims=True) > 0)
    moved = (
        stage(primitives(game), counts + 1e-3 * change).ccp
        - stage(primitives(game), counts - 1e-3 * change).ccp
    ) / 2e-3
    if method == "frequency":  # the stand-ins for unvisited states vanish in large samples
        moved *= counts.any(axis=-1, keepdims=True)
    analytic = (
        first_stages.sampling_error(stage(primitives(game), counts)).to_counts(weights)[..., 0]
        * change
    ).sum()
    assert_allclose(analytic, (weights[..., 0] * moved).sum(), rtol=1e-5)


@pytest.mark.parametrize("name", ["logit", "probit"])
def test_intervals_cover_in_panels(name):
    equilibrium, replications = solved(name), 400

    def experiment(rng):
        panel = choice.simulate(equilibrium, markets=1500, periods=4, seed=rng)
        estimate = partial(choice.estimate, equilibrium.model, panel, first_stage="frequency")
        return {"two-step": estimate("two_step"), "K-step": estimate(steps=3), "NPL": estimate()}

    study = pg.monte_carlo(experiment, replications=replications, seed=0, std_errors=True)
    table = study.summary(equilibrium.params).to_frame()
    assert study.failures.empty
    assert_allclose(table["coverage"], 0.95, atol=4 * np.sqrt(0.95 * 0.05 / replications))
    assert_allclose(table["mean_std_error"], table["std"], rtol=4 / np.sqrt(2 * replications))


@pytest.mark.parametrize("name", ["probit", "three actions, no chain"])
def test_the_other_estimators_cover_and_the_j_test_has_its_size(name):
    equilibrium, replications, p_values = solved(name), 150, []

    def experiment(rng):
        panel = choice.simulate(equilibrium, markets=4000, periods=2, seed=rng)
        estimate = partial(
            choice.estimate, equilibrium.model, panel, first_stage="frequency", seed=rng
        )
        fits = {method: estimate(method) for method in ["gmm", "least_squares", "epl"]}
        p_values.append(fits["gmm"].details["overidentification"]["p_value"])
        return fits | {"bbl": estimate("bbl", simulations=2000)}

    study = pg.monte_carlo(experiment, replications=replications, seed=0, std_errors=True)
    table = study.summary(equilibrium.params).to_frame()
    assert study.failures.empty and kstest(p_values, "uniform").pvalue > 1e-4
    assert_allclose(table["coverage"], 0.95, atol=4 * np.sqrt(0.95 * 0.05 / replications))
    assert_allclose(table["mean_std_error"], table["std"], rtol=4 / np.sqrt(2 * replications))


def test_bootstrap_agrees_with_eq_34():
    (game, panel, _), replications = sample("logit", markets=1500, periods=4), 200
    estimate = partial(choice.estimate, game, first_stage="logit")
    resampled = pg.bootstrap(estimate, panel, replications=replications, seed=0)
    assert_allclose(
        resampled.std_errors, estimate(panel).std_errors, rtol=4 / np.sqrt(2 * replications)
    )


def test_a_perfect_predictor_in_the_first_stage_does_not_blow_up_the_errors():
    equilibrium = choice.solve(
        solved("logit").model, dict(solved("logit").params, fixed_cost_2=0, entry_cost=5)
    )
    ratios = []
    for seed in range(30):
        panel = choice.simulate(equilibrium, markets=40, periods=4, seed=seed)
        first = choice.first_stage(equilibrium.model, panel, "logit")
        with warnings.catch_warnings(action="ignore", category=pg.ConvergenceWarning):
            fit, known = (
                choice.estimate(equilibrium.model, panel, "two_step", first_stage=start)
                for start in (first, first.ccp)
            )
        if first.notes and fit.converged:
            ratios.append((fit.std_errors / known.std_errors).max())
    assert len(ratios) > 5 and max(ratios) < 100
