from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import norm

from pygames import DataError, ModelError, free_entry
from pygames.free_entry.transition import demand_chain, move_probabilities
from pygames.textbook import free_entry as plain
from tests.free_entry.designs import COMMON, SMALL, TRUTH, VARIED, VARIED_TRUTH, cournot
from tests.reference import free_entry as reference


@st.composite
def parameters(draw):
    falls = [draw(st.floats(0.1, 1)) for _ in range(2)]
    k = draw(st.floats(0.05, 20)) * np.cumprod([1, *falls]) * [1, 2, 3]
    return dict(zip(["k_1", "k_2", "k_3"], k, strict=True)) | {
        "sunk_cost": draw(st.floats(0, 100)),
        "shock_scale": draw(st.floats(0.05, 4)),
        "drift": draw(st.floats(-0.1, 0.1)),
        "volatility": draw(st.floats(0.02, 0.5)),
    }


@given(parameters(), st.integers(0, 24), st.integers(0, 3))
def test_values_and_transitions_match_the_reference(params, point, before):
    found = free_entry.solve(SMALL, params)
    chain = plain.demand_chain(SMALL.demand_grid, params["drift"], params["volatility"])
    costs = params["sunk_cost"], params["shock_scale"]
    surplus = np.outer([params[f"k_{n}"] / n for n in (1, 2, 3)], SMALL.demand_grid)
    values = plain.survival_values(surplus, chain, 0.9, *costs)
    assert_allclose(found.demand.transition, chain, atol=1e-13)
    assert_allclose(found.survival_value, values, rtol=1e-10)
    assert found.converged and found.residual < 1e-13 * values.max()
    assert (np.diff(found.survival_value, axis=0) < 1e-13 * values.max()).all()
    row = [reference.move_probability(values[:, point], before, n, *costs) for n in range(4)]
    assert_allclose(found.transition[point, before], row, atol=1e-9)
    assert_allclose(found.transition.sum(axis=2), 1, atol=1e-11)


@pytest.mark.parametrize(("firms", "scale"), [(3, 1e-3), (3, 12), (30, 0.3)])
def test_the_mixing_integral_keeps_all_its_mass_where_one_set_of_nodes_would_not(firms, scale):
    model = replace(SMALL, max_firms=firms, tied_above=1, demand_grid=[0.3, 1, 3])
    found = free_entry.solve(model, {"k_1": 1.5, **COMMON, "shock_scale": scale})
    assert_allclose(found.transition.sum(axis=2), 1, atol=1e-10)


def test_a_myopic_market_is_always_empty():
    found = free_entry.solve(replace(SMALL, discount=0), TRUTH)
    assert_allclose(found.transition[:, :, 0], 1)


def test_a_monopolist_that_never_leaves_is_worth_an_annuity():
    model = replace(SMALL, max_firms=1, surplus=lambda firms, demand: 50)
    found = free_entry.solve(model, COMMON | {"shock_scale": 0.1})
    assert_allclose(found.survival_value, 0.9 * 49 / 0.1)


def test_equal_values_leave_no_mixing():
    found = free_entry.solve(SMALL, TRUTH | {"k_1": 0.7, "k_2": 1.4, "k_3": 2.1})
    assert_allclose(found.survival_value, found.survival_value[[0, 0, 0]], rtol=1e-13)
    assert_allclose(found.transition[:, 3, 1:3], 0, atol=1e-13)


@pytest.mark.parametrize("firms", [2, 3, 6, 9])
def test_values_that_are_exactly_equal_rule_mixing_out_exactly(firms):
    """A probability of rounding error would have a huge score, and mislead a search."""
    values = np.random.default_rng(0).lognormal(size=(20, 1)).repeat(firms, axis=1)
    assert not move_probabilities(
        values, np.full(20, firms), np.full(20, 1), 5, 1
    ).probability.any()


def test_firms_that_earn_nothing_never_enter():
    model = replace(SMALL, surplus=lambda firms, demand: demand * (firms < 3))
    found = free_entry.solve(model, COMMON)
    fewer = free_entry.solve(replace(model, max_firms=2), COMMON)
    assert_allclose(found.transition[:, :3, :3], fewer.transition, atol=1e-13)
    assert_allclose(found.transition.sum(axis=2), 1, atol=1e-10)


def test_strategies_leave_mixing_firms_indifferent_between_the_thresholds():
    found, shocks = free_entry.solve(SMALL, TRUTH), np.linspace(-2, 4, 13)
    stay = found.survival_probability(shocks)
    for row, point, which in np.ndindex(stay.shape):
        expected = plain.stay_probability(
            found.survival_value[: row + 1, point], np.exp(shocks[which])
        )
        assert stay[row, point, which] == pytest.approx(expected, abs=1e-12)
    assert ((stay == 1) == (shocks <= found.survival_threshold[..., None])).all()
    assert found.survival_probability(0.0).shape == (3, 25)
    entry = reference.shock_cdf(found.entry_threshold[0], 1.1)
    assert_allclose(entry, 1 - found.transition[:, 0, 0])


def test_own_surplus_covariates_and_groups_are_special_cases_of_the_default():
    k = {f"k_{n}": 4 * n / (1 + n) ** 2 for n in (1, 2, 3)}
    own = free_entry.solve(replace(SMALL, surplus=cournot), COMMON | {"margin": 4, "power": 1})
    assert_allclose(own.survival_value, free_entry.solve(SMALL, COMMON | k).survival_value)
    west = free_entry.solve(VARIED, VARIED_TRUTH, market={"region": "west", "income": 0.5})
    k = dict(zip(k, np.exp(0.3) * np.array([1.5, 0.9, 0.9]), strict=True))
    assert_allclose(west.survival_value, free_entry.solve(SMALL, COMMON | k).survival_value)
    assert west.market == {"region": "west", "income": 0.5, "coast": 0}


def test_the_steady_state_and_the_costs_paid_match_direct_sums():
    found = free_entry.solve(SMALL, TRUTH)
    before = found.demand.transition.T @ found.steady_state
    assert_allclose(np.einsum("cn,cnm->cm", before, found.transition), found.steady_state)
    z = np.linspace(-7, 7, 4001)
    weight, shock = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum(), 1.1 * z - 1.1**2 / 2
    firms, stay = np.arange(4)[:, None, None], found.survival_probability(shock)
    active = np.maximum(firms, (shock < found.entry_threshold[..., None]).sum(axis=0))
    survivors = active * np.take_along_axis(stay, np.maximum(active - 1, 0), axis=0)
    staying, entering = (np.einsum("cn,ncw->w", before, x) for x in (survivors, active - firms))
    expected = {
        "mean_firms": weight @ staying,
        "entrants": weight @ entering,
        "exits": weight @ entering,
        "fixed_cost_paid": np.average(np.exp(shock), weights=weight * staying),
        "sunk_cost_paid": np.average(5 * np.exp(shock), weights=weight * entering),
    }
    # The sums step over the thresholds, which costs up to half a step of 0.0035 in each.
    assert_allclose(found.describe()[list(expected)], list(expected.values()), rtol=3e-3)
    assert_allclose(found.describe(found.steady_state), found.describe())


def test_from_panel_covers_the_panel():
    panel = pd.DataFrame({"firms": [0, 4], "demand": [2.0, 8.0], "side": ["b", "a"]})
    model = free_entry.Model.from_panel(panel, points=3, discount=0.9, tied_above=1, groups="side")
    assert_allclose(model.demand_grid, [1.6, 4, 10])
    assert model.max_firms == 4 and model.parameters[:2] == ("k_1_a", "k_1_b")
    with pytest.raises(DataError, match="Give it in levels"):
        free_entry.Model.from_panel(panel.assign(demand=[-1, 1]), discount=0.9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_firms": 0}, "max_firms must be a whole number"),
        ({"demand_grid": [-1, 0, 1]}, "If you have logarithms"),
        ({"demand_grid": [2, 1]}, "ascending"),
        ({"discount": 1.05}, "below 1"),
        ({"tied_above": 4}, "at most max_firms"),
        ({"tied_above": 2, "surplus": cournot}, "default surplus"),
        ({"surplus": lambda firms: firms}, "number of firms, demand"),
        ({"covariates": ["drift"]}, "'drift' would be used twice"),
        ({"groups": "region"}, "one column to its labels"),
        ({"max_firms": 10**5}, "too large for memory"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        replace(SMALL, **change)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"k_3": 2.2}, "Monotonicity fails.*from 2 to 3"),
        ({"k_3": -1}, "0 or more.*3 firms"),
        ({"sunk_cost": -1}, "sunk_cost must be 0 or more"),
        ({"shock_scale": 0}, "shock_scale must be above 0"),
        ({"k4": 1}, "Unknown parameter"),
    ],
)
def test_bad_parameters_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        free_entry.solve(SMALL, TRUTH | change)


def test_errors_name_the_group_and_the_market():
    with pytest.raises(ModelError, match="Monotonicity fails in group 'west'"):
        free_entry.solve(VARIED, VARIED_TRUTH | {"k_2_west": 4})
    with pytest.raises(ModelError, match="market names 'wealth'"):
        free_entry.solve(VARIED, VARIED_TRUTH, market={"wealth": 1})
    with pytest.raises(ModelError, match="units"):
        free_entry.solve(VARIED, VARIED_TRUTH, market={"income": 40_000})


@pytest.mark.parametrize("unevenness", [0, 1e-9, 0.3])
@pytest.mark.parametrize(("drift", "volatility"), [(0, 0.02), (-0.05, 0.004), (0.1, 2.0)])
def test_the_demand_chain_and_its_slopes_are_tauchens_on_any_grid(unevenness, drift, volatility):
    logs = 0.02 * (np.arange(80) + unevenness * np.random.default_rng(0).random(80))
    z = ((logs[1:] + logs[:-1]) / 2 - logs[:, None] - drift) / volatility
    expected = [
        np.diff(norm.cdf(z), prepend=0, append=1),
        *(-np.diff(f * norm.pdf(z), prepend=0, append=0) / volatility for f in (1, z)),
    ]
    found = demand_chain(np.exp(logs), drift, volatility)
    # Rounding in the logarithms moves z by up to 1e-13, and slopes are in units of 1 / volatility.
    assert_allclose(found[0], expected[0], atol=1e-12, rtol=0)
    assert_allclose(found[1:], expected[1:], atol=1e-12 / volatility, rtol=0)
