from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax
from scipy.stats import binom, norm

import pygames as pg
from pygames import choice
from pygames.choice.latent.likelihood import MixtureProblem, TypeEquilibria
from pygames.choice.latent.solvers import guess_at
from pygames.choice.mixture import latent_types, normal_support
from pygames.choice.model import primitives
from pygames.core.parameters import Parameters
from tests.games import SIZE, sample_of
from tests.reference.mixture import PlainMixture

SHARED = {"fixed_cost": 1.2, "market_size": 0.7, "competition": 1.0, "entry_cost": 1.5}
CASES = {
    "normal": (3, {"type_sd": 0.5}, lambda p: (p[0] * normal_support(3), np.ones(3) / 3)),
    "free": (
        2,
        {"type_effect_2": 0.9, "type_share_2": 0.3},
        lambda p: ([0, p[0]], [1 - p[1], p[1]]),
    ),
}


def entry_game(players, shocks="probit"):
    return choice.entry_game(
        players=players, market_size=SIZE, discount=0.9, shocks=shocks, anonymous=True
    )


def named_duopoly(shocks="probit"):
    return replace(entry_game(2, shocks), anonymous=False)


def fitted(distribution, shocks="probit"):
    return _fitted(distribution, shocks)


@cache
def _fitted(distribution, shocks):
    """Two named firms with one fixed cost."""
    types, added, effects_and_shares = CASES[distribution]
    game = named_duopoly(shocks)
    model = choice.Mixture(game, types=types, distribution=distribution)
    truth = choice.solve(model, SHARED | added)
    panel = choice.simulate(truth, markets=600, periods=8, seed=0)
    return (
        truth,
        panel,
        choice.estimate(model, panel),
        PlainMixture(game, panel, effects_and_shares),
    )


@pytest.mark.parametrize("points", [2, 5, 21])
def test_support_is_the_normal_mean_in_equally_likely_intervals(points):
    edges = norm.ppf(np.linspace(0, 1, points + 1))
    means = [norm.expect(lb=edges[k], ub=edges[k + 1], conditional=True) for k in range(points)]
    assert_allclose(normal_support(points), means, atol=1e-7)


@pytest.mark.parametrize("distribution", CASES)
def test_each_type_plays_the_game_with_its_own_fixed_cost(distribution):
    truth, panel, _, plain = fitted(distribution)
    theta = truth.params.to_numpy()
    assert_allclose(truth.ccp, np.concatenate(plain.equilibria(theta), axis=1), atol=1e-9)
    effects, shares = plain.distribution(theta[4:])
    alone = [choice.solve(entry_game(2), SHARED | {"fixed_cost": 1.2 - w}) for w in effects]
    means = [each.describe()["mean_firms"] for each in alone]
    assert truth.describe()["mean_firms"] == pytest.approx(np.dot(shares, means))
    drawn = panel.groupby("market")["latent_type"].first().value_counts(normalize=True)
    assert_allclose(drawn.sort_index(), shares, atol=4 * np.sqrt(0.25 / 600))


@pytest.mark.parametrize("case", [("normal", "probit"), ("free", "probit"), ("normal", "logit")])
def test_the_estimate_is_a_fixed_point_of_the_papers_steps(case):
    _, _, fit, plain = fitted(*case)
    theta = fit.params.to_numpy()
    beliefs = plain.equilibria(theta)
    again, updated = plain.npl_step(theta + 0.05, beliefs)
    assert_allclose(again, theta, atol=1e-5)
    assert_allclose(np.concatenate(updated, axis=1), fit.details["ccp"], atol=1e-5)
    assert fit.loglik == pytest.approx(plain.pseudo_likelihood(beliefs)(theta), abs=1e-6)
    posterior = softmax(plain.joint(beliefs)(theta), axis=1)
    assert_allclose(fit.details["posterior"], posterior, atol=1e-8)
    assert_allclose(fit.details["types"].T, plain.distribution(theta[4:]))
    assert_allclose(fit.cov, plain.covariance(theta), rtol=1e-3, atol=1e-7)


@pytest.mark.parametrize("distribution", CASES)
def test_the_likelihoods_scores_match_finite_differences(distribution):
    truth, panel, _, plain = fitted(distribution)
    model, theta = truth.model, truth.params.to_numpy()
    game, sample = primitives(model), sample_of(named_duopoly(), panel)
    problem = MixtureProblem(game, latent_types(model), sample, Parameters(model.parameters))

    def loglik(at):
        return plain.pseudo_likelihood(plain.equilibria(at))(at)

    slopes = [(loglik(theta + d) - loglik(theta - d)) / 2e-5 for d in 1e-5 * np.eye(len(theta))]
    scores = TypeEquilibria(problem, theta, guess_at(game, truth.ccp)).scores
    assert_allclose(scores.sum(axis=0), slopes, atol=0.01)  # of sums whose terms total about 1,000


def test_a_pseudo_likelihood_that_is_not_finite_is_a_failure_to_converge():
    truth, panel, _, _ = fitted("normal")
    game, sample = primitives(truth.model), sample_of(named_duopoly(), panel)
    problem = MixtureProblem(game, latent_types(truth.model), sample, Parameters(game.parameters))
    trial = TypeEquilibria(problem, truth.params.to_numpy(), guess_at(game, truth.ccp))
    trial.unknowns[0, 0, 1] = np.nan
    with np.errstate(all="ignore"), pytest.raises(pg.ConvergenceError, match="not finite"):
        _ = trial.best


def test_names_row_order_and_labels_change_nothing():
    _, panel, fit, _ = fitted("normal")
    mixed = panel.drop(columns="latent_type").sample(frac=1, random_state=0)
    model = choice.Mixture(entry_game(2), types=3)
    anonymous = choice.estimate(model, mixed.assign(market="m" + mixed["market"].astype(str)))
    assert_allclose(anonymous.params, fit.params, atol=1e-6)
    assert_allclose(anonymous.cov, fit.cov, rtol=1e-4, atol=1e-8)
    posterior = anonymous.details["posterior"].loc[[f"m{k}" for k in range(1, 601)]]
    assert_allclose(posterior, fit.details["posterior"], atol=1e-6)


def test_two_normal_types_are_two_free_ones_with_equal_shares():
    truth, panel, _, _ = fitted("free")
    normal = choice.estimate(choice.Mixture(named_duopoly(), types=2), panel)
    free = choice.estimate(truth.model, panel, fixed={"type_share_2": 0.5})
    assert free.loglik == pytest.approx(normal.loglik) and free.std_errors["type_share_2"] == 0
    gap = 2 * np.sqrt(2 / np.pi) * normal.params["type_sd"]
    assert free.params["type_effect_2"] == pytest.approx(gap, abs=1e-6)


@pytest.mark.parametrize("held", [["fixed_cost"], ["type_share_2"], list(SHARED)])
def test_held_parameters_do_not_hide_a_negative_effect(held):
    model = choice.Mixture(entry_game(4), types=2, distribution="free")
    truth = choice.solve(model, SHARED | {"type_effect_2": -1, "type_share_2": 0.3})
    panel = choice.simulate(truth, markets=300, periods=8, seed=0)
    fit = choice.estimate(model, panel, fixed=truth.params[held])
    assert ((fit.params - truth.params).abs() <= 4 * fit.std_errors).all()


def test_no_spread_gives_the_estimate_without_types():
    truth, panel, fit, _ = fitted("normal")
    null = choice.estimate(truth.model, panel, fixed={"type_sd": 0})
    plain = choice.estimate(named_duopoly(), panel)
    assert_allclose(null.params.iloc[:4], plain.params, atol=1e-6)
    assert null.loglik < fit.loglik


def test_a_stall_ends_early():
    """This sample has no types, and NPL has no fixed point near the small spread that fits it."""
    size = pg.MarkovChain([1, 2, 3], [[0.8, 0.2, 0], [0.1, 0.8, 0.1], [0, 0.2, 0.8]])
    game = replace(entry_game(4), exogenous={"market_size": size})
    panel = choice.simulate(choice.solve(game, SHARED), markets=300, periods=8, seed=4)
    with pytest.warns(pg.ConvergenceWarning, match="Use fewer types or none"):
        assert choice.estimate(choice.Mixture(game, types=3), panel).iterations < 150


def test_starts_are_listed_and_a_negative_deviation_is_turned_round():
    truth, panel, fit, _ = fitted("normal")
    again = choice.estimate(truth.model, panel, start=[SHARED | {"type_sd": -0.4}, truth.params])
    assert list(again.details["starts"].index) == ["given 1", "given 2"]
    assert list(fit.details["starts"].index) == ["pooled", "narrower 1", "wider 1"]
    assert_allclose(again.params, fit.params, atol=1e-6)
    assert_allclose(again.details["posterior"], fit.details["posterior"], atol=1e-6)


def _estimate_from(truth, rng):
    panel = choice.simulate(truth, markets=400, periods=8, seed=rng)
    return choice.estimate(truth.model, panel)


@pytest.mark.parametrize("distribution", CASES)
def test_intervals_cover(distribution):
    types, added, _ = CASES[distribution]
    model = choice.Mixture(entry_game(5), types=types, distribution=distribution)
    truth, samples = choice.solve(model, SHARED | added), 40
    experiment = partial(_estimate_from, truth)
    study = pg.monte_carlo(experiment, replications=samples, seed=0, std_errors=True)
    table = study.summary(truth.params).to_frame()
    assert study.failures.empty
    assert (table["bias"].abs() < 4 * table["std"] / np.sqrt(samples)).all()
    assert (table["coverage"] >= binom.ppf(1e-4, samples, 0.95) / samples).all()
    assert_allclose(table["mean_std_error"] / table["std"], 1, atol=4 / np.sqrt(2 * samples))


def test_kinds_of_market_and_an_effect_of_ones_own():
    kinds = choice.Markets({n: entry_game(n) for n in (2, 6)}, shares={2: 1, 6: 1})
    model = choice.Mixture(kinds, types=2, effect=lambda s: s.action * s.market_size)
    truth = choice.solve(model, SHARED | {"type_sd": 0.2})
    high = choice.solve(entry_game(6), SHARED | {"market_size": 0.7 + 0.2 * np.sqrt(2 / np.pi)})
    assert_allclose(truth.ccp[:, -high.ccp.shape[1] :], high.ccp, atol=1e-9)
    fit = choice.estimate(model, choice.simulate(truth, markets=3000, periods=8, seed=0))
    assert ((fit.params - truth.params).abs() < 4 * fit.std_errors).all()


def test_gaps_and_impossible_first_states_are_reported():
    truth, panel, fit, _ = fitted("normal")
    holed = panel[panel["period"] != 4]
    split = holed.assign(market=holed["market"] + 1000 * (holed["period"] > 4))
    with_gaps, apart = (choice.estimate(truth.model, each) for each in (holed, split))
    assert_allclose(with_gaps.params, apart.params, atol=1e-6)
    assert "after a gap" in " ".join(with_gaps.notes) and not apart.notes
    assert with_gaps.details["posterior"].index.equals(fit.details["posterior"].index)
    assert (with_gaps.std_errors != apart.std_errors).all()  # a market's spells share its type

    growing = pg.MarkovChain([1, 2, 3], [[0.8, 0.2, 0], [0, 0.8, 0.2], [0, 0.2, 0.8]])
    game = replace(named_duopoly(), exogenous={"market_size": growing})
    small = (panel.query("period == 1")["market_size"] == 1).sum()
    with pytest.warns(pg.ConvergenceWarning, match=f"In {small} of the markets"):
        notes = choice.estimate(choice.Mixture(game, types=3), panel).notes
    assert any(note.startswith(f"In {small} of the markets, the first state") for note in notes)


def test_an_estimate_is_saved_whole_and_gives_counterfactuals(tmp_path):
    truth, _, fit, _ = fitted("free")
    fit.save(tmp_path / "fit.json")
    loaded = pg.Estimate.load(tmp_path / "fit.json")
    for name in ["posterior", "types", "starts"]:
        pd.testing.assert_frame_equal(loaded.details[name], fit.details[name])
    effect = choice.counterfactual(truth.model, loaded, {"entry_cost": 1}, starts=0)
    row = effect.long_run().loc["entrants"]
    after = choice.solve(truth.model, dict(fit.params, entry_cost=1)).describe()["entrants"]
    assert row["after"] == pytest.approx(after) and 0 < row["lower"] < row["change"]


def test_a_failure_is_reported():
    truth, panel, _, _ = fitted("free")
    with pytest.warns(pg.ConvergenceWarning, match="still moving"):
        assert not choice.estimate(truth.model, panel, max_iterations=1).converged
    alike = SHARED | {"type_effect_2": 0, "type_share_2": 0.5}
    with pytest.warns(pg.ConvergenceWarning, match="do not tell the types apart"):
        fit = choice.estimate(truth.model, panel, start=alike, fixed={"type_effect_2": 0})
    assert fit.std_errors.drop("type_effect_2").isna().all()


def test_bad_models_and_options_are_refused():
    truth, panel, _, _ = fitted("free")
    model, game = truth.model, named_duopoly()
    for call, message in [
        (partial(choice.Mixture, model, types=2), "Mixture already"),
        (partial(choice.Mixture, game, types=1), "types"),
        (partial(choice.Mixture, game, types=2, distribution="beta"), "'normal', 'free'"),
        (partial(choice.Mixture, game, types=2, effect=lambda s: 1), "same for every action"),
        (partial(choice.estimate, model, panel, "gmm"), "estimated by method='npl'"),
        (partial(choice.estimate, model, panel, steps=1), "leave out steps="),
        (partial(choice.estimate, model, panel, first_stage=["logit"] * 2), "as start="),
        (partial(choice.estimate, model, panel, fixed={"type_share_2": 1}), "share above 0"),
        (partial(choice.estimate, model, panel, start=SHARED), "type_effect_2"),
        (partial(choice.estimate, game, panel, start=SHARED), "goes with a Mixture"),
        (partial(choice.first_stage, model, panel), "which a Mixture hides"),
        (choice.solve(model, dict(truth.params, type_share_2=2)).describe, "sum to at most 1"),
    ]:
        with pytest.raises(pg.ModelError, match=message):
            call()
