from dataclasses import replace
from functools import partial
from itertools import product
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pygames as pg
from pygames import turnover
from pygames.textbook import pakes_ostrovsky_berry as plain
from pygames.turnover import estimation
from pygames.turnover.estimators.first_stage import empirical, fill_probabilities
from pygames.turnover.sample import read_sample
from tests.turnover.models import GAMES, ONE, SIZE, TWO, panel, solved, variables

TWELVE = list(
    product(
        ["moments", "likelihood", "distance"],
        ["empirical", "structural"],
        ["inversion", "fixed_point"],
    )
)
# With 120,000 rows these small games' estimates have standard deviations of up to about 0.7%.
LARGE, CLOSE = (20_000, 6), 0.03


def rows(*records, columns=("market", "period", "size", "firms", "entrants", "exits")):
    return pd.DataFrame(records, columns=list(columns))


@pytest.mark.parametrize(("method", "transitions", "values"), TWELVE)
def test_all_twelve_recover_the_truth_from_a_large_sample(method, transitions, values):
    fit = turnover.estimate(
        ONE, panel("one", *LARGE), method, transitions=transitions, values=values
    )
    assert fit.converged
    assert_allclose(fit.params, solved("one").params, rtol=CLOSE)


@pytest.mark.parametrize("name", ["two", "fixed cost", "lognormal"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"method": "moments"},
        {"transitions": "structural"},
        {"steps": 3},
        {"instruments": ["size"]},
    ],
)
def test_other_models_are_recovered(name, options):
    fit = turnover.estimate(solved(name).model, panel(name, *LARGE), **options)
    assert_allclose(fit.params, solved(name).params, rtol=CLOSE)


@pytest.mark.parametrize("name", ["one", "two", "fixed cost"])
@pytest.mark.parametrize("transitions", ["empirical", "structural"])
def test_estimated_values_converge_to_the_solvers(name, transitions):
    eq, errors = solved(name), []
    truth = eq.to_frame().filter(like="_value")
    for size in [(200, 6), LARGE]:
        fit = turnover.estimate(eq.model, panel(name, *size), transitions=transitions)
        states = fit.details["states"]
        squares = (states[truth.columns] / truth.loc[states.index] - 1) ** 2
        # An entry value rests on a state's entrants, and is never revealed where there are none.
        weights = squares.notna().mul(states["visits"], axis=0).astype(float)
        weights[squares.filter(like="entry").columns] *= eq.entry_probability[:, states.index].T
        errors.append(np.sqrt((squares * weights).sum() / weights.sum()))
    # A hundred times the data should leave a tenth of the error.
    assert (errors[1] < errors[0] / 4).all() and (errors[1] < 0.02).all()


def test_values_and_estimates_equal_the_plain_formulas():
    model = replace(ONE, max_firms=3, potential_entrants=1, entry_cost=turnover.exponential("k"))
    with pytest.warns(pg.ConvergenceWarning, match="max_firms"):
        eq = turnover.solve(model, {"k": 3.0, "sigma": 0.8})
    data = turnover.simulate(eq, markets=3000, periods=2, seed=0)
    data.loc[data["period"] == 2, ["entrants", "exits"]] = np.nan
    state, following = model.state_index(data).reshape(-1, 2).T
    n, e, x = data.query("period == 1")[["firms", "entrants", "exits"]].to_numpy().T
    profit = model.profit(variables(model))
    first = plain.first_stage(state, following, n, e, x, len(profit))

    def chances(k, sigma):
        stay, enter = plain.values(*first, profit, 0.8, sigma)
        assert enter.all()
        return np.exp(-stay[state] / sigma), 1 - np.exp(-0.8 * enter[state] / k)

    def mean_gaps(theta):
        leave, enter = chances(*theta)
        return [np.mean(x[n > 0] / n[n > 0] - leave[n > 0]), np.mean(e - enter)]

    def minus_loglik(theta):
        leave, enter = chances(*theta)
        return -(stats.binom.logpmf(x, n, leave) + stats.binom.logpmf(e, 1, enter)).sum()

    def distance(theta):
        leave, enter = chances(*theta)
        rates = pd.DataFrame({"x": x / np.maximum(n, 1), "e": e}).groupby(state).transform("mean")
        return np.sum((n > 0) * (rates["x"] - leave) ** 2 + (rates["e"] - enter) ** 2)

    assert_allclose(mean_gaps(turnover.estimate(model, data, "moments").params), 0, atol=1e-8)
    for method, loss in [("distance", distance), ("likelihood", minus_loglik)]:
        fit = turnover.estimate(model, data, method)
        best = optimize.minimize(loss, [3, 0.8], method="Nelder-Mead", tol=1e-6)
        assert_allclose(fit.params, best.x, rtol=2e-4)
    assert_allclose(fit.loglik, -best.fun)


def test_the_likelihood_mixes_over_an_unobserved_pool():
    data = panel("two")
    fit = turnover.estimate(TWO, data, "likelihood", transitions="structural")
    fitted, total = fit.details["states"].loc[TWO.state_index(data)], 0
    for k in "12":
        counts = data[f"exits_{k}"], data[f"firms_{k}"], fitted[f"exit_probability_{k}"]
        total += stats.binom.logpmf(*counts).sum()
    e, m = data.filter(like="entrants").to_numpy(), fitted.filter(like="entry_prob").to_numpy()
    first, given_first = m[:, 0], m[:, 1] / (1 - m[:, 0])
    mixture = sum(
        chance
        * stats.binom.pmf(e[:, 0], size, first)
        * stats.binom.pmf(e[:, 1], np.maximum(size - e[:, 0], 0), given_first)
        for size, chance in TWO.potential_entrants.items()
    )
    assert_allclose(fit.loglik, total + np.log(mixture).sum())


@pytest.mark.parametrize("method", ["moments", "likelihood"])
@pytest.mark.parametrize("transitions", ["empirical", "structural"])
def test_an_observed_pool_is_used(method, transitions):
    model = replace(ONE, potential_entrants=lambda s: 0.5 + s.size / 4)
    eq = turnover.solve(model, GAMES["one"][1])
    data = turnover.simulate(eq, markets=10_000, periods=6, seed=0)
    seen = replace(model, potential_entrants="observed")
    fit = turnover.estimate(seen, data, method, transitions=transitions)
    assert_allclose(fit.params, eq.params, rtol=CLOSE)


def test_profit_parameters_are_recovered_once_one_sets_the_unit():
    model = replace(ONE, profit=lambda s: {"scale": ONE.profit(s), "overhead": -1})
    data, options = panel("one", *LARGE), {"instruments": lambda s: [s.size, s.firms]}
    for method, extra in [("gmm", {}), ("moments", options), ("likelihood", {}), ("distance", {})]:
        fit = turnover.estimate(model, data, method, fixed={"scale": 1}, **extra)
        assert_allclose(fit.params, [1, 0, 1.2, 0.8], rtol=0.1, atol=0.03)
    with pytest.raises(pg.ModelError, match="Pass instruments"):
        turnover.estimate(model, data, "moments", fixed={"scale": 1})
    with pytest.warns(pg.ConvergenceWarning, match="unit of money"):
        assert not turnover.estimate(model, data, **options).converged


@pytest.mark.parametrize("unit", [1e-4, 1e6])
@pytest.mark.parametrize("method", ["gmm", "moments", "likelihood", "distance"])
def test_neither_units_nor_the_order_of_rows_matter(unit, method):
    base = turnover.estimate(ONE, panel(), method).params
    model = replace(ONE, profit=lambda s: unit * ONE.profit(s))
    other = turnover.estimate(model, panel().sample(frac=1, random_state=0), method).params
    assert_allclose(other * [unit, 1 / unit], base, rtol=1e-4)


def test_structural_imputation_follows_footnote_22():
    data = rows((1, 1, 2, 2, 2, 1), (2, 1, 2, 5, 1, 1))
    sample = read_sample(ONE, data)
    exits, enters = (p.reshape(3, 10) for p in fill_probabilities(sample, sample.rates))
    assert_allclose(exits, [[0, 0, 0.5, 0.5, 0.5, 0.2, 0.2, 0.2, 0.2, 0.2]] * 3)
    assert_allclose(enters, [[1, 1, 1, 0.5, 0.5, 0.5, 0, 0, 0, 0]] * 3)


def test_terminal_states_borrow_from_their_nearest_neighbours_by_visits():
    gap = np.nan, np.nan
    data = rows(
        *[(1, 1, 2, 2, 1, 0), (1, 2, 2, 3, *gap)],
        *[(2, 1, 2, 4, 0, 2), (2, 2, 2, 2, 0, 0), (2, 3, 2, 2, *gap)],
    )
    first = empirical(read_sample(ONE, data))
    assert first.states.tolist() == [2, 3, 4] and first.imputed.tolist() == [False, True, False]
    assert_allclose(first.staying[0].toarray(), [[0.5, 0.5, 0], [2 / 3, 1 / 3, 0], [1, 0, 0]])
    # Nobody entered with four firms. One that had would have joined the two survivors.
    assert_allclose(first.entering[0].toarray()[2], [0, 1, 0])
    assert turnover.estimate(ONE, data, "moments", fixed={"sigma": 1}).details["imputed"] == {
        "visited": 2,
        "valued": 3,
        "imputed": 1,
        "boundary": 0,
        "without_survivors": 0,
        "without_entrants": 1,
    }


def test_a_boundary_state_does_not_bias_the_entry_cost():
    # One entrant at a time and hardly any exit: markets sit at the most firms ever seen.
    model = replace(ONE, potential_entrants=1, exogenous={"size": pg.MarkovChain([9], [[1]])})
    eq = turnover.solve(model, {"a": 0.5, "sigma": 0.6})
    data = turnover.simulate(eq, markets=20_000, periods=6, seed=0, start=model.states[:1])
    for method in ["moments", "likelihood"]:
        fit = turnover.estimate(model, data, method, fixed={"sigma": 0.6})
        assert fit.details["imputed"]["boundary"] == 1
        assert_allclose(fit.params["a"], 0.5, rtol=CLOSE)


def test_the_kernel_is_a_weighted_mean_of_the_raw_values():
    held = {"sigma": 0.8}
    raw, smooth = (
        turnover.estimate(ONE, panel(), bandwidth=h, fixed=held).details["states"] for h in (0, 0.5)
    )
    x = raw[["size", "firms"]].to_numpy() / panel()[["size", "firms"]].std(ddof=0).to_numpy()
    kernel = np.exp(-((x[:, None] - x) ** 2).sum(axis=2) / (2 * 0.5)) * raw["visits"].to_numpy()
    assert_allclose(smooth["entry_value"], kernel @ raw["entry_value"] / kernel.sum(axis=1))


@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")  # of the rule's bias
@pytest.mark.parametrize("transitions", ["empirical", "structural"])
def test_a_zero_entry_value_leaves_a_state_out_of_each_objective(transitions):
    data = turnover.simulate(solved("one"), markets=60, periods=5, seed=0)
    fit = partial(turnover.estimate, ONE, data, transitions=transitions)
    for method in ["moments", "distance"]:
        zero, skip = (fit(method, without_entry=rule).params for rule in ["zero", "skip"])
        assert_allclose(zero, skip, rtol=1e-5)
    found = fit("likelihood", without_entry="zero")
    states = found.details["states"].loc[ONE.state_index(data)].fillna(0)
    entered = states["entry_rate"].to_numpy() > 0
    assert 0 < entered.mean() < 1 and not states["entry_value"][~entered].any()
    leaving = stats.binom.logpmf(data["exits"], data["firms"], states["exit_probability"])
    pool = ONE.potential_entrants
    entering = stats.binom.logpmf(data["entrants"], pool, states["entry_probability"])
    assert_allclose(found.loglik, leaving.sum() + entering[entered].sum())


@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")
def test_a_kernel_can_spread_the_entry_values_of_states_with_entry_over_all():
    data = turnover.simulate(solved("one"), markets=60, periods=5, seed=0)
    fit = partial(turnover.estimate, ONE, data, fixed={"sigma": 0.8})
    raw, smooth = fit("moments"), fit(bandwidth=0.5, without_entry="zero")
    raw, smooth = raw.details["states"], smooth.details["states"]
    x = raw[["size", "firms"]].to_numpy() / data[["size", "firms"]].std(ddof=0).to_numpy()
    entered = raw["entry_rate"].to_numpy() > 0
    kernel = np.exp(-((x[:, None] - x) ** 2).sum(axis=2)) * raw["visits"].to_numpy() * entered
    assert_allclose(smooth["entry_value"], kernel @ raw["entry_value"] / kernel.sum(axis=1))
    assert smooth["entry_probability"][~entered].max() > 0
    assert abs(smooth["visits"] @ (smooth["entry_rate"] - smooth["entry_probability"])) < 1e-6


def test_an_impossible_observation_is_named():
    # The one entrant finds a market so crowded that no entry cost could be low enough.
    model = replace(ONE, profit=lambda s: np.where(s.firms > 7, -99, ONE.profit(s)))
    odd = rows(("odd", 1, 2, 7, 2, 0), ("odd", 2, 2, 9, 0, 9), ("odd", 3, 2, 0, 0, 0))
    with pytest.warns(pg.ConvergenceWarning, match="entry, market odd, period 1"):
        fit = turnover.estimate(
            model, pd.concat([panel(), odd]), "likelihood", values="fixed_point"
        )
    assert fit.loglik == -np.inf and fit.params.isna().all() and "NOT CONVERGED" in repr(fit)
    assert set(fit.details["impossible"]["market"]) == {"odd"}


def test_bootstrap_errors_are_the_spread_across_samples(tmp_path):
    def experiment(rng):
        return turnover.estimate(
            ONE, turnover.simulate(solved("one"), markets=300, periods=6, seed=rng)
        )

    spread = pg.monte_carlo(experiment, replications=100, seed=0).draws.std()
    fit = turnover.estimate(ONE, panel())
    # Each of the two standard deviations is itself uncertain by 7%.
    assert_allclose(fit.std_errors, spread, rtol=3 * 0.1)
    few = turnover.parametric_bootstrap(ONE, panel(), replications=5, seed=3)
    assert_allclose(
        few.std_errors, turnover.estimate(ONE, panel(), replications=5, seed=3).std_errors
    )
    fit.save(tmp_path / "fit.json")
    assert_allclose(pg.Estimate.load(tmp_path / "fit.json").cov, fit.cov)


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ([("X", 7, 2, 1, 0, 2)], "Exits exceed firms"),
        ([("X", 7, 2, 1, 1, 0), ("X", 8, 2, 3, 0, 0)], r"not firms \+ entrants - exits"),
        ([("X", 7, 2, 1, 3, 0)], "Entrants exceed potential entrants"),
        ([("X", 7, 2, 10, 0, 0)], "exceed max_firms"),
        ([("X", 7, 3, 1, 0, 0)], "not one of the model's values"),
        ([("X", 7, 2, 1, 0.5, 0)], "not a whole number"),
        ([("X", 7, 2, 1, np.nan, np.nan), ("X", 8, 2, 1, 0, 0)], "missing"),
        ([("X", 7, 2, 1, 0, 0), ("X", 7, 2, 1, 0, 0)], "repeated"),
    ],
)
def test_counts_that_do_not_add_up_are_refused_with_market_and_period(bad, message):
    with pytest.raises(pg.DataError, match=rf"(?s){message}.*X +7"):
        turnover.estimate(ONE, pd.concat([panel(), rows(*bad)]))


def test_other_unusable_panels_are_refused():
    with pytest.raises(pg.DataError, match="contradicts the model"):
        turnover.estimate(ONE, panel().assign(potential_entrants=3))
    with pytest.raises(pg.DataError, match="Entrants exceed"):
        turnover.estimate(
            replace(ONE, potential_entrants="observed"), panel().assign(potential_entrants=1)
        )
    with pytest.raises(pg.DataError, match="transitions='structural'"):
        turnover.estimate(ONE, panel().query("period == 1"), "moments")
    assert turnover.estimate(ONE, panel().query("period == 1"), transitions="structural").converged
    with pytest.raises(pg.DataError, match="only bound 'sigma'"):
        turnover.estimate(ONE, rows((1, 1, 2, 1, 1, 0), (1, 2, 2, 2, 0, 0)))
    model = replace(ONE, exogenous={"size": SIZE, "area": {0: 0.5, 1: 0.5}})
    with pytest.raises(pg.DataError, match="'area' is about to change"):
        turnover.estimate(model, panel().assign(area=lambda p: p["period"] % 2))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("one", {"method": "mle"}, "method must be"),
        ("one", {"method": "distance", "instruments": ["size"]}, "no use for them"),
        ("one", {"instruments": ["sise"]}, "Each instrument"),
        ("one", {"bandwidth": -1}, "bandwidth"),
        ("one", {"fixed": {"a": 1, "sigma": 1}}, "Every parameter is held"),
        ("one", {"start": {"a": 0}}, "above 0"),
        ("lognormal", {"values": "inversion"}, "exponential"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(pg.ModelError, match=message):
        turnover.estimate(GAMES[name][0], panel(name), **options)


def test_a_model_without_parameters_is_refused():
    known = replace(ONE, entry_cost=turnover.shifted_gamma(1), scrap_value=turnover.exponential(1))
    with pytest.raises(pg.ModelError, match="Name one in a cost"):
        turnover.estimate(known, panel())


def test_resampling_markets_replaces_the_note_on_standard_errors():
    fit = partial(turnover.estimate, ONE, method="moments")
    *kept, own = fit(panel()).notes
    resampled = pg.bootstrap(fit, panel(), replications=3, seed=0, workers=1).estimate
    assert "parametric bootstrap" in own and kept
    assert resampled.notes[:-1] == (*kept, "Standard errors are from resampling 300 markets.")


def test_the_bootstrap_keeps_the_shape_of_a_shuffled_panel_with_gaps_and_an_observed_pool():
    data = panel().assign(potential_entrants=2).sample(frac=0.8, random_state=0)
    seen = replace(ONE, potential_entrants="observed")
    known, observed = (turnover.estimate(m, data, replications=5) for m in (ONE, seen))
    assert known.observations == len(data)
    assert_allclose(observed.params, known.params)
    assert_allclose(observed.cov, known.cov)


def test_the_bootstrap_resumes_from_a_torn_checkpoint_to_the_same_draws(tmp_path, monkeypatch):
    run, file = partial(turnover.parametric_bootstrap, ONE, panel(), seed=3), tmp_path / "b.jsonl"
    whole = run(replications=6)
    run(replications=4, checkpoint=file)
    file.write_bytes(file.read_bytes()[:-20])  # as a kill would leave the fourth
    replay = Mock(wraps=estimation._estimate_on_replay)
    monkeypatch.setattr(estimation, "_estimate_on_replay", replay)
    resumed = run(replications=6, checkpoint=file)
    assert resumed.draws.equals(whole.draws) and resumed.std_errors.equals(whole.std_errors)
    assert replay.call_count == 1 + 3  # the first is confirmed, and three are missing


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 4}, "seed has changed"),
        ({"method": "distance"}, "method was 'gmm' and is now 'distance'"),
        ({"method": "gmm", "bandwidth": 0.5}, "bandwidth was 0 and is now 0.5"),
        ({"fixed": {"a": 1.2}}, "fixed has changed"),
        ({"start": {"a": 1.2}}, "start has changed"),
        ({"method": "gmm", "without_entry": "skip"}, "skip_without_entry was False"),
        ({"method": "gmm", "without_entry": "zero"}, "zero_without_entry was False"),
        ({"model": replace(ONE, discount=0.7)}, "discount was 0.8 and is now 0.7"),
        ({"model": replace(ONE, profit=lambda s: s.size / (1 + s.firms))}, "code of model.profit"),
        ({"model": replace(ONE, entry_cost=turnover.exponential("a"))}, "was .*ShiftedGamma"),
        ({"panel": panel(markets=299)}, r"panel\['market'\] has changed"),
    ],
)
def test_the_bootstrap_refuses_a_checkpoint_from_another_design(tmp_path, change, message):
    file = tmp_path / "b.jsonl"
    given = {"model": ONE, "panel": panel(), "seed": 3, "replications": 2, "checkpoint": file}
    turnover.parametric_bootstrap(**given)
    kept = file.read_bytes()
    with pytest.raises(pg.ModelError, match=f"another design: .*{message}"):
        turnover.parametric_bootstrap(**given | change)
    assert file.read_bytes() == kept
