import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import norm

from pygames import MarkovChain, ModelError
from pygames.core import markov


@pytest.mark.parametrize(
    ("values", "transition", "message"),
    [
        ([1, 2], [[0.5, 0.5], [0.3, 0.6]], r"row \[1\] sums to 0.9"),
        ([1, 2], [[1.5, -0.5], [0, 1]], r"transition\[0, 1\] is negative"),
        ([1, 2], [[np.nan, 1], [0, 1]], "missing or infinite"),
        ([1, 2], [[1, 0], [1]], "rectangular array"),
        ([1, 2, 3], np.eye(2), r"must have shape \(3, 3\)"),
        ([1, 1], np.eye(2), "distinct numbers"),
        ([], [], "distinct numbers"),
    ],
)
def test_bad_chain_is_refused(values, transition, message):
    with pytest.raises(ModelError, match=message):
        MarkovChain(values, transition)


@given(size=st.integers(1, 12), seed=st.integers(0, 1000))
def test_steady_state_is_stationary(size, seed):
    chain = MarkovChain(range(size), np.random.default_rng(seed).dirichlet([0.5] * size, size))
    assert_allclose(chain.steady_state @ chain.transition, chain.steady_state, atol=1e-14)
    assert_allclose(chain.steady_state.sum(), 1)


@pytest.mark.parametrize(
    ("transition", "expected"),
    [
        ([[0, 1], [1, 0]], [0.5, 0.5]),
        ([[0.5, 0.5], [0, 1]], [0, 1]),
        ([[1, 1e-30], [3e-30, 1]], [0.75, 0.25]),
        ([[0, 1, 0], [1e-200, 0, 1], [0, 1e-200, 1]], [0, 1e-200, 1]),
    ],
)
def test_steady_state_of_periodic_absorbing_and_very_slow_chains(transition, expected):
    assert_allclose(MarkovChain(range(len(expected)), transition).steady_state, expected)


def test_several_steady_states_are_refused():
    with pytest.raises(ModelError, match="2 groups"):
        _ = MarkovChain([1, 2], np.eye(2)).steady_state


def test_tauchen_matches_the_normal_distribution_and_the_moments_of_the_process():
    chain = MarkovChain.tauchen(201, persistence=0.8, volatility=0.6, mean=2, width=6)
    z, half_step = chain.values, (chain.values[1] - chain.values[0]) / 2
    shock = norm(2 + 0.8 * (z[90] - 2), 0.6)
    assert_allclose(chain.transition[90, 95], np.diff(shock.cdf(z[95] + [-half_step, half_step])))
    weighted = chain.steady_state * (z - 2)
    assert_allclose(weighted.sum(), 0, atol=1e-12)
    # Rounding to the grid adds step**2 / 12 to the variance of each shock.
    assert_allclose(weighted @ (z - 2), (0.36 + half_step**2 / 3) / 0.36, rtol=1e-5)
    assert_allclose(weighted @ chain.transition @ (z - 2) / (weighted @ (z - 2)), 0.8, rtol=1e-5)


@pytest.mark.parametrize("change", [{"persistence": 1}, {"volatility": 0}, {"width": -1}])
def test_bad_process_is_refused(change):
    with pytest.raises(ModelError, match=next(iter(change))):
        MarkovChain.tauchen(5, **{"persistence": 0.5, "volatility": 1} | change)


def test_a_labelled_matrix_is_read_by_its_labels():
    table = pd.DataFrame([[0.9, 0.1], [0.3, 0.7]], index=[2, 1], columns=[2, 1])
    assert_allclose(MarkovChain([1, 2], table).transition, [[0.7, 0.3], [0.1, 0.9]])


@pytest.mark.parametrize("seed", range(20))
def test_recurrent_classes_agree_with_powers_of_the_matrix(seed):
    rng = np.random.default_rng(seed)
    moves = (rng.random((12, 12)) < 0.1) * rng.random((12, 12))
    follows = np.linalg.matrix_power(np.eye(12) + moves, 12) > 0
    recurrent = (follows <= follows.T).all(axis=1)
    rows, columns = np.indices(moves.shape).reshape(2, -1)
    with_stored_zeros = sparse.csr_array((moves.ravel(), (rows, columns)))
    for matrix in moves, with_stored_zeros:
        classes = markov.recurrent_classes(matrix)
        assert ((classes >= 0) == recurrent).all()
        assert ((classes == classes[:, None]) == follows)[recurrent].all()
        assert (markov.reachable(matrix, [0, 5]) == follows[0] | follows[5]).all()
