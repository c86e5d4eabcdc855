from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pygames import ModelError, free_entry
from tests.free_entry.designs import COMMON, SMALL, TRUTH, cournot


def recover(found, transition=None, discount=0.9):
    table = found.transition if transition is None else transition
    return free_entry.identify(table, demand=found.demand, discount=discount)


@given(st.floats(0, 50), st.floats(0.4, 3), st.floats(0.3, 1.5))
def test_every_primitive_is_recovered(sunk_cost, scale, power):
    params = COMMON | {"sunk_cost": sunk_cost, "shock_scale": scale, "margin": 6, "power": power}
    found = free_entry.solve(replace(SMALL, surplus=cournot), params)
    primitives = recover(found)
    assert_allclose([primitives.sunk_cost, primitives.shock_scale], [sunk_cost, scale], atol=1e-8)
    assert_allclose(primitives.survival_value, found.survival_value, rtol=1e-9)
    assert_allclose(primitives.surplus, found.surplus, rtol=1e-6)
    assert primitives.residual < 1e-10


def test_the_scale_comes_from_three_firms_if_two_never_mix():
    assert_allclose(recover(free_entry.solve(SMALL, TRUTH | {"k_2": 3.6})).shock_scale, 1.1)


def test_another_discount_factor_fits_as_well():
    found = free_entry.solve(SMALL, TRUTH)
    surplus = recover(found, discount=0.8).surplus
    other = replace(SMALL, discount=0.8, surplus=lambda firms, demand: surplus)
    assert_allclose(free_entry.solve(other, COMMON).transition, found.transition, atol=1e-10)


def test_a_singular_chain_reveals_only_the_expected_surplus():
    found = free_entry.solve(SMALL, TRUTH | {"volatility": 1.0})
    primitives = recover(found)
    assert_allclose(primitives.expected_surplus, found.surplus @ found.demand.transition.T)
    with pytest.raises(ModelError, match="Use expected_surplus"):
        _ = primitives.surplus


def test_probabilities_from_another_model_leave_a_residual_or_are_refused():
    found = free_entry.solve(SMALL, TRUTH)
    table = found.transition.copy()
    table[:, 3] = table[:, 2]
    assert recover(found, table).residual > 0.1
    with pytest.raises(ModelError, match="probability 0 or 1"):
        recover(found, np.tile(np.eye(4), (25, 1, 1)))
    with pytest.raises(ModelError, match="never mix"):
        recover(free_entry.solve(SMALL, TRUTH | {"k_1": 0.7, "k_2": 1.4, "k_3": 2.1}))
    with pytest.raises(ModelError, match="two or more firms"):
        recover(free_entry.solve(replace(SMALL, max_firms=1), COMMON | {"k_1": 1}))
