"""An estimate that converged is right or warns, and its standard errors are those of the fit."""

import pickle
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from pygames import ConvergenceWarning, MarkovChain, ModelError, bootstrap, choice
from pygames.choice.doubts import Doubts
from pygames.choice.estimation import METHODS
from pygames.choice.latent import search
from pygames.choice.mixture import normal_support
from pygames.core import linear, memory, progress
from pygames.papers import aguirregabiria_mira as paper
from tests.games import SIZE, duopoly, problem_of, run, sample, solved
from tests.reference.mixture import PlainMixture

SHARED = {"fixed_cost": 1.2, "market_size": 0.7, "competition": 1.0, "entry_cost": 1.5}


def anonymous(players, size=SIZE):
    return choice.entry_game(players=players, market_size=size, discount=0.9, anonymous=True)


def misses(fit, truth):
    return ((fit.params - truth).abs() / fit.std_errors).drop(list(fit.fixed)).max()


def unstable():
    game, truth = duopoly()
    played = choice.solve(game, truth | {"duopoly": -2})
    panel = choice.simulate(played, markets=100_000, periods=1, seed=1)
    return played.params, partial(choice.estimate, game, panel, fixed={"scrap": 0.1})


def test_default_npl_reaches_the_fixed_point_that_repels_plain_steps():
    truth, estimate = unstable()
    fit = estimate()
    assert misses(fit, truth) < 4
    assert fit.details["starts"]["loglik"].idxmax() == "EPL, Anderson"
    again = estimate("two_step", first_stage=fit.details["ccp"])
    assert_allclose(again.params, fit.params, atol=1e-6)


def test_default_npl_converges_where_plain_steps_cycle():
    played = choice.solve(anonymous(6), SHARED | {"competition": 5, "fixed_cost": -3})
    panel = choice.simulate(played, markets=20_000, periods=1, seed=0)
    fit = choice.estimate(played.model, panel, max_iterations=60)
    assert fit.details["starts"]["converged"].tolist() == [False, False, False, True]
    assert misses(fit, played.params) < 4


@pytest.mark.parametrize("too_large_for_epl", [False, True])
def test_npl_from_a_given_start_warns_of_a_wrong_fixed_point(too_large_for_epl, monkeypatch):
    truth, estimate = unstable()
    if too_large_for_epl:
        monkeypatch.setattr(linear, "AFFORDABLE_ORDER", 0)
    with pytest.warns(ConvergenceWarning, match="another equilibrium") as caught:
        fit = estimate(first_stage="frequency")
    assert caught[0].filename == __file__ and fit.notes == (str(caught[0].message),)
    assert fit.converged and misses(fit, truth) > 20  # and the errors do not warn again


@pytest.mark.parametrize(
    ("method", "options"),
    [("two_step", {}), ("bbl", {"simulations": 100}), ("least_squares", {"weights": "identity"})],
)
def test_thin_frequencies_warn_at_the_fit(method, options):
    truth = choice.solve(paper.game(), paper.params(3))
    panel = choice.simulate(truth, markets=1600, periods=1, seed=0)
    with pytest.warns(ConvergenceWarning, match="maximum likelihood gives.*first stage"):
        fit = choice.estimate(truth.model, panel, method, first_stage="frequency", **options)
    assert fit.params["competition"] < truth.params["competition"] / 2


@pytest.mark.parametrize("method", ["two_step", "bbl"])
def test_a_first_stage_that_omits_a_variable_warns(method):
    game, panel, _ = sample("logit", markets=300_000)
    rigid = choice.first_stage(game, panel, variables=game.states[["market_size", "previous_1"]])
    with pytest.warns(ConvergenceWarning, match="may be biased"):
        assert (
            misses(choice.estimate(game, panel, method, first_stage=rigid), solved("logit").params)
            > 4
        )


def test_markets_that_play_different_equilibria_warn():
    game, truth = duopoly()
    found = choice.equilibria(game, truth | {"duopoly": -2}, starts=30)
    first, second = (choice.simulate(found[k], markets=2000, periods=5, seed=0) for k in (0, 1))
    pooled = pd.concat([first, second.assign(market=second["market"] + 2000)])
    with pytest.warns(ConvergenceWarning, match="No equilibrium that was found fits"):
        choice.estimate(game, pooled, "epl", fixed={"scrap": 0.1})


def test_a_random_first_stage_warns():
    game, panel, _ = sample("single agent")
    with pytest.warns(ConvergenceWarning, match="not consistent"):
        choice.estimate(game, panel, steps=6, first_stage="random")


def test_ordinary_fits_seldom_warn():
    truth, warned = solved("probit"), 0
    for seed in range(25):
        panel = choice.simulate(truth, markets=2000, periods=3, seed=seed)
        for method in ["two_step", "gmm", "npl", "epl"]:
            with warnings.catch_warnings(record=True, action="always") as caught:
                assert misses(choice.estimate(truth.model, panel, method), truth.params) < 4.5
            warned += bool(caught)
    assert warned <= 2


@pytest.mark.parametrize("method", ["two_step", "npl", "epl"])
def test_weak_identification_warns_at_the_fit_in_any_units(method):
    for people in [1, 1e6]:
        size = MarkovChain(people * SIZE.values, SIZE.transition)
        # With hardly any entry cost, a rival's incumbency says little about what it will do.
        values = SHARED | {"entry_cost": 0.1, "market_size": 0.7 / people}
        truth = choice.solve(anonymous(2, size), values)
        panel = choice.simulate(truth, markets=30_000, periods=1, seed=0)
        with pytest.warns(ConvergenceWarning, match="say little about .*'competition'"):
            fit = choice.estimate(truth.model, panel, method)
        assert fit.std_errors["competition"] > 0.3


def test_intervals_that_the_likelihood_contradicts_warn():
    game, truth = duopoly()
    played, flagged = choice.solve(game, truth | {"duopoly": -0.85}), 0
    for seed in range(12):
        panel = choice.simulate(played, markets=3000, periods=1, seed=seed)
        with warnings.catch_warnings(record=True, action="always") as caught:
            fit = choice.estimate(game, panel, "least_squares", fixed={"scrap": 0.1})
            assert misses(fit, played.params) < 4.5 or caught
        flagged += "does not rule out" in " ".join(fit.notes)
    assert flagged


def test_a_start_that_failed_higher_up_warns():
    truth, estimate = unstable()
    with pytest.warns(ConvergenceWarning):
        wrong = estimate(first_stage="frequency").details["ccp"]
    with pytest.warns(ConvergenceWarning, match="did not converge had reached"):
        fit = estimate(first_stage=[wrong, "frequency"], max_iterations=2)
    ends = fit.details["starts"]
    assert fit.converged and abs(ends.loc["frequency", "duopoly"] - truth["duopoly"]) < 0.3

    game, _, counts = sample("logit")
    best = run("epl", game, counts)
    for loglik in [best.loglik + 1, np.nan, -np.inf]:
        results = [replace(best, loglik=loglik, failure="x"), best]
        assert not Doubts(problem_of(game, counts), results, is_maximum=True).at_fit()


def test_another_fixed_point_that_fits_as_well_warns():
    game, _, counts = sample("logit")
    best = run("epl", game, counts)
    for lower, warns in [(1, True), (10, False)]:
        other = replace(best, theta=best.theta + 3, loglik=best.loglik - lower)
        doubts = Doubts(problem_of(game, counts), [best, other], is_maximum=True).at_fit()
        assert any("fits about as well" in doubt for doubt in doubts) == warns


def test_a_mixture_far_below_its_peak_warns_by_how_much():
    game = replace(anonymous(2), anonymous=False)
    model = choice.Mixture(game, types=2)
    truth = choice.solve(model, SHARED | {"type_sd": 0.6})
    steady = choice.simulate(truth, markets=300, periods=1, seed=0)
    young = choice.simulate(
        truth, periods=6, seed=0, start=steady.assign(previous_1=0, previous_2=0)
    )
    held = {"market_size": 0.7, "competition": 1, "type_sd": 0.6}
    with pytest.warns(ConvergenceWarning, match="not the likelihood's peak"):
        fit = choice.estimate(model, young, fixed=held)
    plain = PlainMixture(game, young, lambda p: (p[0] * normal_support(2), [0.5, 0.5]))

    def loss(costs):
        theta = np.array([costs[0], 0.7, 1, costs[1], 0.6])
        return -plain.pseudo_likelihood(plain.equilibria(theta))(theta)

    peak = -minimize(loss, fit.params[["fixed_cost", "entry_cost"]], tol=1e-2).fun
    reported = float(fit.notes[-1].split("log likelihood ")[1].split()[0])
    assert peak > fit.loglik + 10 and reported == pytest.approx(peak - fit.loglik, abs=0.2)


def test_a_mixture_of_sharply_revealed_types_finds_the_peak_at_the_truth(monkeypatch):
    moves = 0.03 * (np.eye(4, k=1) + np.eye(4, k=-1))
    size = MarkovChain([1, 2, 3, 4], moves + np.diag(1 - moves.sum(axis=1)))
    game = choice.entry_game(
        players=5, market_size=size, discount=0.95, shocks="probit", anonymous=True
    )
    model = choice.Mixture(game, types=5)
    truth = dict(zip(model.parameters, [0.5, 0.6, 0.7, 4, 1.8], strict=True))
    played, without_leaps = choice.solve(model, truth), []
    for seed in range(4):
        panel = choice.simulate(played, markets=300, periods=10, seed=seed)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            best = choice.estimate(model, panel, start=truth).loglik
            assert choice.estimate(model, panel).loglik > best - 1
            with monkeypatch.context() as patch:
                patch.setattr(search, "LEAPS", {})
                without_leaps.append(choice.estimate(model, panel).loglik - best)
    assert min(without_leaps) < -10


def test_moves_that_the_chain_rules_out_warn():
    game, panel, _ = sample("logit")
    frozen = replace(game, exogenous={"market_size": MarkovChain([1, 2, 3], np.eye(3))})
    with pytest.warns(ConvergenceWarning, match="moves of 'market_size' have probability zero"):
        choice.estimate(frozen, panel)


@pytest.mark.parametrize("is_anonymous", [True, False])
def test_a_panel_without_its_empty_markets_warns(is_anonymous):
    game = replace(anonymous(3), anonymous=is_anonymous)
    panel = choice.simulate(choice.solve(game, SHARED), markets=3000, periods=1, seed=0)
    firms = panel.filter(regex="incumbents|entrants|action_|previous_").sum(axis=1)
    with pytest.warns(ConvergenceWarning, match="none is ever empty"):
        choice.estimate(game, panel[firms > 0])

    thriving = choice.solve(game, SHARED | {"fixed_cost": -6, "competition": 7})
    panel = choice.simulate(thriving, markets=500, periods=1, seed=0)
    assert choice.estimate(game, panel, "epl").converged  # never empty, and rightly so


@pytest.mark.parametrize("method", [*METHODS, "mixture", "given"])
def test_standard_errors_ignore_whatever_changes_after_the_fit(method):
    def fit_with_inputs():
        scale, values, moves = np.ones(1), SIZE.values.copy(), SIZE.transition.copy()

        def profit(s):
            return {name: scale[0] * term for name, term in plain.profit(s).items()}

        game = replace(plain, profit=profit, exogenous={"market_size": MarkovChain(values, moves)})
        panel, table, ccp = data.copy(), game.states.astype(float), truth.ccp.copy()
        options = {"method": method, "fixed": {"fixed_cost": 1.2}}
        if method == "mixture":
            game = choice.Mixture(game, types=2, effect=lambda s: scale[0] * s.action)
            options = {"fixed": {"type_sd": 0.1}}
        elif method == "given":
            options |= {"method": "two_step", "first_stage": ccp}
        else:
            options["first_stage"] = choice.first_stage(game, panel, variables=table)
            options |= {"instruments": table} if method == "gmm" else {}
        fit = choice.estimate(game, panel, **options)
        return fit, [scale, values, moves, ccp], [panel, table], options["fixed"]

    plain = anonymous(2)
    truth = choice.solve(plain, SHARED)
    data = choice.simulate(truth, markets=500, periods=4, seed=0)
    expected = fit_with_inputs()[0].cov
    fit, arrays, frames, fixed = fit_with_inputs()
    for array in [*arrays, fit.details["ccp"], fit.details["best_response"]]:
        array *= np.linspace(0.5, 2, array.shape[-1])
    for frame in [
        *frames,
        fit.params,
        fit.details["starts"].iloc[:, 2:],
        fit.details.get("path", fit.params),
    ]:
        frame.iloc[:] = 0
    fixed.clear()
    assert pickle.loads(pickle.dumps(fit)).cov.equals(expected) and np.isfinite(expected).all(
        axis=None
    )


@pytest.mark.parametrize(
    ("method", "options"),
    [("two_step", {}), ("epl", {"steps": 1}), ("bbl", {"simulations": 50}), ("gmm", {})],
)
def test_a_bootstrap_drops_the_notes_on_standard_errors_and_no_others(method, options):
    game, panel, _ = sample("probit")
    estimator = partial(choice.estimate, game, method=method, first_stage="kernel", **options)
    notes = estimator(panel).notes
    kept = [note for note in notes if not note.startswith("Standard errors")]
    assert 0 < len(kept) == len(notes) - 1
    result = bootstrap(estimator, panel, replications=3, seed=0)
    assert list(result.estimate.notes[: len(kept)]) == kept
    assert set(result.estimate.notes) & set(notes) == set(kept)


def test_a_counterfactual_ignores_later_edits_of_the_estimate():
    game, panel, _ = sample("logit")
    fit = choice.estimate(game, panel)
    early, late = (choice.counterfactual(game, fit, {"entry_cost": 1}, starts=0) for _ in range(2))
    expected = early.long_run()
    fit.params["competition"] = 0.0
    assert late.long_run().equals(expected)


def test_what_cannot_fit_is_refused_before_it_starts(monkeypatch):
    game = anonymous(2)
    panel = choice.simulate(choice.solve(game, SHARED), markets=20_000, periods=1, seed=0)
    many, kinds = choice.Mixture(game, types=300), choice.Markets(dict.fromkeys(range(900), game))
    monkeypatch.setattr(memory, "tightest_limit", lambda: memory.Limit(5 * 10**8, "this job"))
    for call, what in [
        (partial(choice.Mixture, game, types=10**9), "A mixture of 1,000,000,000 types"),
        (partial(choice.estimate, many, panel), "300 types on 20,000 markets"),
        (partial(choice.estimate, kinds, panel.assign(market_type=0)), "first-stage logit"),
    ]:
        with pytest.raises(ModelError, match=f"{what}.* too large for memory"):
            call()


@pytest.mark.parametrize("method", ["npl", "epl", "nfxp", "least_squares"])
def test_an_estimate_reports_its_progress(method, monkeypatch):
    game, panel, _ = sample("logit")
    positions = []
    with progress.shown("Testing") as task:
        monkeypatch.setattr(
            progress, "report", lambda at: positions.append(f"{task.position()} {at}")
        )
        choice.estimate(game, panel, method)
    expected = {"npl": "3 of 3 NPL step", "epl": "3 of 3 EPL step", "nfxp": "log likelihood"}
    assert any(expected.get(method, "sum of squares") in position for position in positions)
