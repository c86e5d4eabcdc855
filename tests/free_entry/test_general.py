from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pygames import MarkovChain, ModelError, free_entry
from tests.reference import free_entry as reference


def random_model(seed):
    rng = np.random.default_rng(seed)
    return free_entry.GeneralModel(
        state=MarkovChain(np.arange(6), rng.dirichlet(np.full(6, 0.3), size=6)),
        profit=rng.normal(1, 2, 6) - rng.exponential(0.6, (4, 6)).cumsum(axis=0),
        entry_cost=rng.exponential(0.5, (4, 6)).cumsum(axis=0),
        discount=0.9,
    )


@given(st.integers(0, 10_000))
def test_no_firm_gains_by_deviating_once(seed):
    model = random_model(seed)
    found = free_entry.solve(model)
    stay = found.survival_probability
    values, staying, after_entry = reference.values_of_strategies(
        model.profit, model.state.transition, 0.9, found.enters, stay
    )
    assert_allclose(found.survival_value, values, atol=1e-10)
    assert (staying[stay > 0] > -1e-10).all() and (staying[stay < 1] < 1e-10).all()
    entrant = np.take_along_axis(stay * staying, after_entry, axis=0) - model.entry_cost
    assert (found.enters == (entrant > 0)).all() and found.residual < 1e-12


def test_simulated_play_matches_the_transitions_and_the_steady_state():
    found = free_entry.solve(random_model(1))
    assert ((found.survival_probability % 1) > 0).any()
    start = pd.DataFrame({"state": [2], "firms": [4]})
    later = free_entry.simulate(found, markets=40_000, periods=2, start=start, seed=0)[1::2]
    shares = np.bincount(later["firms"], minlength=5) / 40_000
    expected = found.model.state.transition[2] @ found.transition[:, 4]
    assert (np.abs(shares - expected) <= 4 * np.sqrt(expected / 40_000)).all()
    last = free_entry.simulate(found, markets=20_000, periods=5, seed=0).query("period == 5")
    assert abs(last["firms"].mean() - found.describe()["mean_firms"]) < 4 * last["firms"].sem()


def test_indifferent_firms_stay_out_and_leave():
    # A monopolist is worth exactly 1, and a duopolist exactly 0.
    model = free_entry.GeneralModel(
        state=MarkovChain([0], [[1]]), profit=[[1 / 9], [0]], entry_cost=1, discount=0.9
    )
    assert not free_entry.solve(model).enters.any()
    assert not free_entry.solve(replace(model, profit=[[0], [0]])).survival_probability.any()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"profit": np.arange(4)[:, None] + np.zeros(6)}, "Monotonicity.*profit rises.*1 to 2"),
        ({"entry_cost": [[1], [2], [1], [3]]}, "Monotonicity.*entry cost falls.*2 to 3"),
        ({"entry_cost": -1}, "0 or more"),
        ({"entry_cost": [1, 2, 3, 4]}, "have shape"),
        ({"profit": np.zeros((4, 5))}, "6 columns"),
        ({"state": np.eye(6)}, "MarkovChain"),
    ],
)
def test_bad_models_are_refused(change, message):
    with pytest.raises(ModelError, match=message):
        replace(random_model(0), **change)
