import pickle
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import ConvergenceWarning, Estimate, MarkovChain, ModelError, choice
from pygames.choice.estimation import METHODS
from pygames.papers import aguirregabiria_mira as paper
from tests.games import NAMES, SIZE, duopoly, random_ccp, sample, sample_of, solved
from tests.reference.choice import PlainGame


@pytest.mark.filterwarnings("ignore:The estimate may be biased")  # some frequencies are thin
@pytest.mark.parametrize("name", NAMES)
def test_each_step_matches_the_plain_estimator(name):
    game, panel, counts = sample(name, markets=400)
    plain, ccp = PlainGame(game), choice.first_stage(game, panel, "frequency").ccp
    fit = choice.estimate(game, panel, first_stage="frequency", steps=3)
    for step in (1, 2, 3):
        theta, ccp = plain.npl_step(counts, ccp)
        assert_allclose(fit.details["path"].loc[step], theta, atol=1e-5)
    assert_allclose(fit.loglik, (counts * np.log(ccp)).sum(), atol=1e-3)
    assert (fit.method, fit.iterations, fit.converged) == ("3-step NPL (frequency)", 3, True)
    two_step = choice.estimate(game, panel, "two_step", first_stage="frequency")
    assert_allclose(two_step.params, fit.details["path"].loc[1])


@pytest.mark.parametrize("name", NAMES)
def test_every_estimator_recovers_the_parameters_from_a_large_sample(name):
    game, panel, _ = sample(name, markets=50_000, periods=4)
    variants = [
        *((method, {}) for method in METHODS),
        *(("npl", {"relaxation": kind}) for kind in [0.5, "spectral", "anderson"]),
        ("least_squares", {"weights": "identity"}),
    ]
    for method, options in variants:
        fit = choice.estimate(game, panel, method, **options)
        assert fit.converged and fit.std_errors.max() < 0.06, fit
        assert ((fit.params - solved(name).params).abs() < 4 * fit.std_errors).all(), fit


@pytest.mark.parametrize("method", METHODS)
def test_every_estimator_holds_parameters_saves_and_ignores_units(method, tmp_path):
    game, panel, _ = sample("logit")
    fit = choice.estimate(game, panel, method, fixed={"competition": 1.0})
    assert fit.params["competition"] == 1 and fit.std_errors["competition"] == 0
    assert fit.wald(solved("logit").params.drop("competition")).p_value > 1e-4
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)
    fit.save(tmp_path / "fit.json")
    assert repr(Estimate.load(tmp_path / "fit.json")) == repr(fit)

    people = MarkovChain(1e6 * SIZE.values, SIZE.transition)
    rescaled = choice.estimate(
        replace(game, exogenous={"market_size": people}),
        panel.assign(market_size=1e6 * panel["market_size"]),
        method,
        fixed={"competition": 1.0},
    )
    units = np.array([1, 1, 1e6, 1, 1])
    assert_allclose(rescaled.params * units, fit.params, atol=1e-5)
    assert_allclose(rescaled.std_errors * units, fit.std_errors, rtol=1e-4)


@pytest.mark.parametrize("method", [m for m in METHODS if m not in ("two_step", "one_step")])
def test_every_estimator_says_when_it_runs_out_of_iterations(method):
    game, panel, _ = sample("logit", markets=100)
    with pytest.warns(ConvergenceWarning, match="max_iterations"):
        fit = choice.estimate(game, panel, method, first_stage="random", max_iterations=1)
    assert not fit.converged and fit.std_errors.isna().all()


def test_npl_ends_at_an_equilibrium_from_flat_frequency_and_random_starts():
    game = paper.game()
    panel = choice.simulate(choice.solve(game, paper.params(5)), markets=400, periods=1, seed=0)
    assert not sample_of(game, panel).counts[0].any(axis=1).all()  # some states are unvisited
    starts = [np.full((5, 160, 2), 0.5), "frequency", "kernel", "random", "random"]
    fit = choice.estimate(game, panel, first_stage=starts)
    ends = fit.details["starts"]
    assert ends["converged"].all() and not fit.notes
    assert_allclose(ends[list(game.parameters)], [fit.params] * 5, atol=1e-6)
    assert_allclose(choice.solve(game, fit.params).ccp, fit.details["ccp"], atol=1e-7)


def test_npl_keeps_the_fixed_point_with_the_highest_pseudo_likelihood():
    # Data from the symmetric equilibrium have a stable NPL fixed point for each firm leading.
    game, params = duopoly()
    panel = choice.simulate(choice.solve(game, params), markets=5000, periods=1, seed=0)
    estimate = partial(choice.estimate, game, panel, fixed={"scrap": 0.1})
    starts = [random_ccp(game, seed) for seed in range(12)]
    with pytest.warns(ConvergenceWarning, match="another equilibrium"):
        alone = [estimate(first_stage=start) for start in starts]
    best = max(alone, key=lambda fit: fit.loglik)
    worse = [
        start for start, fit in zip(starts, alone, strict=True) if fit.loglik < best.loglik - 1
    ]
    with pytest.warns(ConvergenceWarning, match="another equilibrium"):
        fit = estimate(first_stage=[worse[0], *starts, worse[0]])
    assert fit.details["starts"]["converged"].all()
    assert fit.loglik == best.loglik and fit.params.equals(best.params)
    assert fit.notes[0].startswith(f"{len(worse) + 2} of 14 starts reached another fixed point")


def test_a_start_that_does_not_converge_is_counted():
    game, panel, _ = sample("logit")
    answer = choice.estimate(game, panel, tol=1e-10).details["ccp"]
    fit = choice.estimate(game, panel, first_stage=["random", answer], max_iterations=2)
    assert fit.converged and fit.notes == ("1 of 2 starts did not converge.",)


def test_held_parameters_keep_their_values():
    game, panel, _ = sample("logit")
    free = choice.estimate(game, panel)
    held = choice.estimate(game, panel, fixed={"competition": free.params["competition"]})
    assert_allclose(held.params, free.params, atol=1e-6)
    assert held.fixed == ("competition",) and held.std_errors["competition"] == 0
    assert held.std_errors["market_size"] < free.std_errors["market_size"]
    assert choice.estimate(game, panel, fixed={"competition": 0}).params["competition"] == 0


def test_npl_says_when_it_cycles():
    game = paper.game()
    equilibrium = choice.solve(game, paper.params(2) | {"competition": 4})
    panel = choice.simulate(equilibrium, markets=1600, periods=1, seed=0)
    with pytest.warns(ConvergenceWarning, match="After 100 iterations .* unstable.*method='epl'"):
        fit = choice.estimate(game, panel, first_stage="logit", max_iterations=100)
    assert not fit.converged and fit.std_errors.isna().all()
    assert "NOT CONVERGED" in str(fit.summary())


def test_two_step_from_flat_probabilities_names_what_is_collinear():
    game, panel, _ = sample("logit")
    with pytest.warns(ConvergenceWarning, match="'fixed_cost_2', 'competition' are collinear"):
        fit = choice.estimate(game, panel, "two_step", first_stage=np.full((2, 12, 2), 0.5))
    assert not fit.converged


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["logit", "probit"])
def test_perfect_prediction_is_reported(name, method):
    game, panel, _ = sample(name, periods=1)
    for firm in "12":
        panel[f"action_{firm}"] |= panel[f"previous_{firm}"]
    with pytest.warns(ConvergenceWarning, match="perfectly predicted.*'entry_cost'"):
        assert not choice.estimate(game, panel, method).converged


def test_terms_that_no_data_can_separate_are_refused_until_one_is_held():
    def profit(s):
        return {
            "size": s.action * s.size,
            "fixed": -s.action,
            "entry": -s.action * (1 - s.previous),
            "scrap": (1 - s.action) * s.previous,
        }

    game = choice.Game(players=2, actions=2, profit=profit, discount=0.9, exogenous={"size": SIZE})
    equilibrium = choice.solve(game, {"size": 1, "fixed": 2, "entry": 2, "scrap": 0.5})
    panel = choice.simulate(equilibrium, markets=3000, periods=2, seed=0)
    with pytest.raises(ModelError, match="Not identified: 'fixed', 'entry', 'scrap'\\..*hold 1"):
        choice.estimate(game, panel)
    fit = choice.estimate(game, panel, fixed={"scrap": 0.5})
    assert fit.wald(equilibrium.params.drop("scrap")).p_value > 1e-4


@pytest.mark.parametrize("term", [lambda s: s.size, lambda s: 1, lambda s: s.player])
def test_a_term_that_never_moves_a_choice_is_refused(term):
    def profit(s):
        return {"size": s.action * s.size, "idle": term(s)}

    game = choice.Game(players=2, actions=2, profit=profit, discount=0.95, exogenous={"size": SIZE})
    _, panel, _ = sample("logit")
    with pytest.raises(ModelError, match="Not identified: 'idle'\\."):
        choice.estimate(game, panel.rename(columns={"market_size": "size"}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mle"}, "method must be one of"),
        ({"method": "two_step", "steps": 2}, "steps= goes with method='npl'"),
        ({"steps": 0}, "steps must be a whole number"),
        ({"method": "gmm", "weights": "identity"}, "weights= goes with method='least_squares'"),
        ({"method": "least_squares", "weights": "best"}, "weights must be one of"),
        ({"relaxation": 0}, "relaxation must be above 0"),
        ({"relaxation": "newton"}, "must be one of 'spectral'"),
        ({"relaxation": 0.5, "steps": 2}, "leave out steps="),
        ({"method": "bbl", "simulations": 3}, "simulations must be a whole number, 50"),
        ({"method": "gmm", "instruments": np.ones((5, 2))}, "a row for each of the 12 states"),
        ({"method": "gmm", "instruments": np.ones(12)}, "2 distinct moments for 5 parameters"),
        ({"method": "gmm", "first_stage": ["logit", "kernel"]}, "Give one first_stage"),
        ({"first_stage": "probit"}, "first_stage must be one of"),
        ({"first_stage": np.ones((2, 12, 2))}, "row of first_stage must sum to one"),
        ({"first_stage": []}, "Give one first_stage"),
        ({"steps": 2, "first_stage": ["logit", "kernel"]}, "Give one first_stage"),
        ({"fixed": {"scrap": 0}}, "Unknown parameter 'scrap'"),
        ({"fixed": ["competition"]}, "must map names to values"),
        ({"seed": None}, "seed"),
    ],
)
def test_bad_options_are_refused(options, message):
    game, panel, _ = sample("logit", markets=50)
    with pytest.raises(ModelError, match=message):
        choice.estimate(game, panel, **options)


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("name", ["logit", "probit"])
def test_a_held_value_in_the_wrong_units_ends_with_a_warning(name, steps):
    game, panel, _ = sample(name)
    with pytest.warns(ConvergenceWarning):
        errors = choice.estimate(game, panel, steps=steps, fixed={"entry_cost": 1e4}).std_errors
    assert errors.drop("entry_cost").isna().all()


@pytest.mark.parametrize("method", ["frequency", "logit", "kernel"])
def test_a_first_stage_survives_pickling(method):
    game, panel, _ = sample("logit")
    first = choice.first_stage(game, panel, method)
    stages = first, pickle.loads(pickle.dumps(first))
    assert_allclose(*(choice.estimate(game, panel, "two_step", first_stage=s).cov for s in stages))


def test_a_first_stage_for_other_states_is_refused():
    game, panel, _ = sample("logit")
    backwards = replace(game, exogenous={"market_size": MarkovChain([3, 2, 1], SIZE.transition)})
    with pytest.raises(ModelError, match="other states"):
        choice.estimate(game, panel, first_stage=choice.first_stage(backwards, panel))
