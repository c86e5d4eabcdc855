from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import pygames as pg
from pygames import turnover
from pygames.core.markov import steady_state
from pygames.turnover import Cost, exponential, shifted_gamma
from pygames.turnover.bellman import EntryChoice
from pygames.turnover.costs import Distribution, Exponential, ShiftedGamma
from pygames.turnover.examples import motel_stage_game
from pygames.turnover.model import primitives
from tests.reference import turnover as reference
from tests.turnover.models import GAMES, ONE, SIZE, TWO, panel, solved


@pytest.mark.parametrize(("name", "pool"), [("one", {2: 1.0}), ("two", TWO.potential_entrants)])
def test_values_solve_the_equations_summed_term_by_term(name, pool):
    eq, space = solved(name), primitives(solved(name).model).space
    play = space.shape, SIZE.transition, pool, eq.exit_probability, eq.entry_probability
    assert_allclose(eq.transition.toarray(), reference.beliefs(*play), atol=1e-12)
    for k, sigma in enumerate(eq.params.filter(like="sigma")):
        stay, here = np.nan_to_num(eq.continuation_value[k]), space.firms[:, k] > 0
        assert_allclose(eq.exit_probability[k, here], np.exp(-stay[here] / sigma))
        worth = primitives(eq.model).profit.terms[k, :, 0] + 0.8 * (
            stay + sigma * eq.exit_probability[k]
        )
        assert_allclose(reference.beliefs(*play, k) @ worth, stay, atol=1e-8)
        assert_allclose(reference.beliefs(*play, k, True) @ worth, eq.entry_value[k], atol=1e-8)
    assert_allclose(eq.steady_state, steady_state(eq.transition.toarray()), atol=1e-9)


@pytest.mark.parametrize("name", ["one", "fixed cost", "lognormal"])
@pytest.mark.parametrize("entrant", [False, True])
def test_values_equal_simulated_discounted_payoffs(name, entrant):
    eq, rng = solved(name), np.random.default_rng(0)
    p, (stay, enter) = eq.params, np.reshape([eq.continuation_value, eq.entry_value], (2, 3, -1))
    draw = {
        "entry": lambda size: (1 + rng.gamma(2, size=size)) / p["a"],
        "exit": lambda size: rng.exponential(p["sigma"], size),
    }
    if name == "lognormal":
        draw = {
            "entry": lambda size: rng.gamma(3, p["kappa"], size),
            "exit": lambda size: rng.lognormal(np.log(p["median"]), 0.8, size),
        }
    profit = SIZE.values[:, None] / (1 + np.arange(stay.shape[1])) ** 2
    rules = 0.8 * enter, stay, profit, SIZE.transition, (2, 0.8, name != "fixed cost")
    paid = reference.lived_payoffs((1, 2), entrant, *rules, draw, rng, firms=20_000)
    assert abs(paid.mean() - (enter if entrant else stay)[1, 2]) < 4 * stats.sem(paid)


def test_eq_17_is_the_density_of_the_shifted_gamma():
    law, a = ShiftedGamma(0.3), 0.3
    mass = integrate.quad(lambda r: a**2 * (r - 1 / a) * np.exp(-a * (r - 1 / a)), 1 / a, 9)[0]
    assert_allclose([law.cdf(9.0), 1 - law.sf(9.0), law.quantile(mass) / 9], [mass, mass, 1])
    assert law.cdf(3.3) == 0


@pytest.mark.parametrize(
    ("law", "frozen"),
    [
        (Exponential(0.7), stats.expon(scale=0.7)),
        (ShiftedGamma(2.0), stats.gamma(2, loc=0.5, scale=0.5)),
        (Distribution(stats.lognorm, s=1.0), stats.lognorm(1.0)),
        (Distribution(stats.norm, loc=1.0), stats.norm(1.0)),
        (Distribution(stats.chi2, df=1.0), stats.chi2(1.0)),
    ],
)
def test_option_values_equal_quadrature(law, frozen):
    values, lowest = np.array([-0.5, 0.3, 1.0, 6.0]), max(frozen.support()[0], -12)
    exact = [integrate.quad(frozen.cdf, lowest, v)[0] if v > lowest else 0 for v in values]
    assert_allclose(law.shortfall(values[:, None])[:, 0], exact, atol=1e-7)


@pytest.mark.parametrize(
    ("common", "own"),
    [
        (ShiftedGamma(1.0), [None, ShiftedGamma(3.0)]),
        (None, [Exponential(2.0), Distribution(stats.uniform, loc=1, scale=3)]),
        (
            Distribution(stats.norm, loc=2),
            [Exponential(1.0), None, Distribution(stats.lognorm, s=1)],
        ),
    ],
)
def test_location_choices_and_savings_equal_those_of_simulated_firms(common, own):
    ranks = np.random.default_rng(0).random((1 + len(own), 100_000))

    def costs(common, own):
        draws = [
            law.quantile(u) if law else 0 * u for law, u in zip([common, *own], ranks, strict=True)
        ]
        return draws[0] + np.array(draws[1:])

    dearer = common and Exponential(9.0), [law and Exponential(3.0) for law in own]
    prize, now = np.array([[3.0], [3.9], [3.5]])[: len(own)], costs(common, own)
    chosen = (prize - now == (prize - now).max(axis=0)) & (prize > now)
    found = EntryChoice(common, own).probabilities(prize)[:, 0]
    assert_allclose(found, chosen.mean(axis=1), atol=4 * 0.5 / np.sqrt(100_000))
    saved = (chosen * (costs(*dearer) - now)).sum(axis=0)
    found = EntryChoice(common, own).saving(EntryChoice(*dearer), prize)[0]
    assert abs(found - saved.mean()) < 4 * stats.sem(saved)


@pytest.mark.parametrize("rates", [(0.3, 0.3), (0.3, 10.0), (2.0, 0.1)])
def test_the_motels_entry_equals_the_general_integral(rates):
    prize = np.random.default_rng(0).uniform(-5, 40, (2, 300))
    quick, general = (
        EntryChoice(ShiftedGamma(a), [None, ShiftedGamma(b)]).probabilities(prize)
        for a, b in (rates, np.multiply.outer(rates, np.ones((300, 1))))
    )
    assert quick.any(axis=1).all()
    assert_allclose(quick, general, rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("firms", [(1, 1), (3, 2), (0, 2), (4, 0)])
def test_no_motel_gains_by_changing_its_quantity(firms):
    quality, cost, n = (1.0, 2.0), (0.1, 1.2), np.array(firms)

    def profit(own, kind, each):
        low, high = n * each + (own - each[kind]) * (np.arange(2) == kind)
        price = -quality[0] * np.log(low + high)
        return own * (price - kind * (quality[1] - quality[0]) * np.log(high or 1) - cost[kind])

    each = np.full(2, 0.02)
    for _ in range(60):
        for kind in np.flatnonzero(n):
            best = optimize.minimize_scalar(
                lambda q, kind=kind: -profit(q, kind, each),
                bounds=(1e-9, 1),
                options={"xatol": 1e-9},
            )
            each[kind] += (best.x - each[kind]) / 2
    expected = [profit(each[k], k, each) if n[k] else 0 for k in range(2)]
    assert_allclose(motel_stage_game(firms, quality, cost), expected, atol=1e-6)


def test_the_cournot_example_has_the_articles_states():
    eq = turnover.solve(turnover.cournot_model(), {"a": 0.3, "sigma": 0.75})
    assert len(eq.model.states) == 2700 and eq.describe()["most_firms"] == 19
    # Demand cannot fall to its highest level or rise to its lowest.
    assert eq.recurrent.sum() == 2700 - 2 * 20
    assert_allclose(*eq.describe()[["mean_entrants", "mean_exits"]], rtol=1e-6)


@given(st.floats(0.3, 2), st.floats(0.1, 1), st.floats(0, 0.95), st.integers(1, 6))
def test_the_recurrent_class_is_closed_and_holds_the_steady_state(a, sigma, discount, pool):
    model = replace(ONE, discount=discount, potential_entrants=pool, max_firms=12)
    eq = turnover.equilibrium.find_equilibrium(model, {"a": a, "sigma": sigma}, None)
    assert eq.residual < 1e-9 and eq.transition[eq.recurrent][:, ~eq.recurrent].sum() == 0
    assert_allclose(eq.steady_state @ eq.transition, eq.steady_state, atol=1e-8)


def test_a_fixed_cost_is_a_scrap_value_with_lower_profit():
    model, params = GAMES["fixed cost"]
    twin = replace(ONE, profit=lambda s: model.profit(s) - 0.8 * params["sigma"])
    assert_allclose(turnover.solve(twin, params).entry_value, solved("fixed cost").entry_value)


def test_profit_may_be_a_table_or_linear_in_parameters():
    params = GAMES["one"][1]
    table = ONE.states.assign(profit=lambda s: s["size"] / (1 + s.firms) ** 2).query("firms > 0")
    linear = replace(ONE, profit=lambda s: {"scale": ONE.profit(s) / 2})
    for model, extra in [(replace(ONE, profit=table[::-1]), {}), (linear, {"scale": 2})]:
        assert_allclose(
            turnover.solve(model, params | extra).entry_value, solved("one").entry_value
        )
    with pytest.raises(pg.ModelError, match="lacks 3 states"):
        turnover.solve(replace(ONE, profit=table.query("firms < 9")), params)


def test_permanent_traits_are_separate_games_in_their_shares():
    model = replace(
        ONE,
        exogenous={"area": {"town": 0.25, "country": 0.75}, "size": SIZE},
        entry_cost=shifted_gamma({"town": "a", "country": 0.9}, by="area"),
    )
    both, country = (
        turnover.solve(model, GAMES["one"][1]),
        turnover.solve(ONE, {"a": 0.9, "sigma": 0.8}),
    )
    expected = np.r_[0.25 * solved("one").steady_state, 0.75 * country.steady_state]
    assert_allclose(both.steady_state, expected, atol=1e-8)


def test_simulated_moves_follow_the_transition_matrix():
    eq, data = solved("two"), panel("two", 20_000, 6)
    state = eq.model.state_index(data).reshape(-1, 6)
    common = eq.steady_state.argmax()
    after, chances = state[:, 1:][state[:, :-1] == common], eq.transition[[common]].toarray()[0]
    error = np.sqrt((chances + 1 / len(after)) / len(after))
    assert (
        abs(np.bincount(after, minlength=len(chances)) / len(after) - chances) < 4 * error
    ).all()


def test_simulation_is_seeded_and_starts_where_it_is_told():
    start = pd.DataFrame({"size": [2, 6], "firms": [0, 7]})
    first, second = (turnover.simulate(solved("one"), periods=3, seed=1, start=start) for _ in "ab")
    assert first.equals(second) and first.query("period == 1")["firms"].tolist() == [0, 7]
    with pytest.raises(pg.ModelError, match="start has 2 rows"):
        turnover.simulate(solved("one"), markets=3, periods=1, seed=0, start=start)


def test_a_solver_that_fails_or_is_cramped_says_so():
    with pytest.raises(pg.ConvergenceError, match="max_iterations"):
        turnover.solve(*GAMES["one"], max_iterations=1)
    with pytest.warns(pg.ConvergenceWarning, match="max_firms turns away"):
        turnover.solve(replace(ONE, max_firms=2), GAMES["one"][1])
    with pytest.raises(pg.ModelError, match="Replace 'observed'"):
        turnover.solve(replace(ONE, potential_entrants="observed"), GAMES["one"][1])
    with pytest.raises(pg.ModelError, match="'sigma' must be above 0"):
        turnover.solve(ONE, {"a": 1, "sigma": -1})
    with pytest.raises(pg.ModelError, match="finite mean"):
        turnover.solve(replace(ONE, scrap_value=Cost(stats.pareto, b="sigma")), GAMES["one"][1])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fixed_cost": exponential("f")}, "either scrap_value or fixed_cost"),
        ({"entry_cost": stats.expon()}, "must be a Cost"),
        ({"potential_entrants": {1: 0.5}}, "sum to one"),
        ({"potential_entrants": lambda s: 2 - s.firms}, "0 or more"),
        ({"profit": lambda s: np.ones(3)}, "one for each"),
        ({"profit": lambda s: np.log(3 - s.firms)}, "missing or infinite"),
        ({"profit": lambda s: {"a": s.size}}, "both profit and a cost"),
        ({"max_firms": (3, 3), "profit": lambda s: s.size}, "list of 2"),
        ({"exogenous": {"firms": SIZE}}, "distinct names"),
        ({"exogenous": {"size": pg.MarkovChain([1, 2], np.eye(2))}}, "never changes"),
        ({"entry_cost": exponential({2: "low"}, by="size")}, "one entry for each value"),
        ({"max_firms": 10**8}, "too large"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(pg.ModelError, match=message):
        replace(ONE, **change)


def test_bad_costs_are_refused():
    with pytest.raises(pg.ModelError, match="continuous"):
        Cost(stats.poisson, mu="m")
    with pytest.raises(pg.ModelError, match="takes the arguments 's'"):
        Cost(stats.lognorm, scale="m")
