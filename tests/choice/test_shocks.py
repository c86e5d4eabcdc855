from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import log_ndtr, log_softmax

from pygames.choice.shocks import SHOCKS, ChoiceLikelihood
from pygames.core.maximize import Status


@pytest.mark.parametrize("spread", [1, 60])  # the second reaches the far tails
@pytest.mark.parametrize(("shocks", "actions"), [("logit", 3), ("probit", 2)])
def test_kernels_match_scipy_and_finite_differences(shocks, actions, spread):
    rng = np.random.default_rng(0)
    shares, design = rng.random((20, actions)), rng.normal(size=(20, actions, 3))
    offset, point = spread * rng.normal(size=(20, actions)), rng.normal(size=3)
    design[:, 0], offset[:, 0] = 0, 0
    shares /= shares.sum()
    rows = design[:, 1:].T.reshape(3, -1), offset[:, 1:].T.ravel()
    kernel = partial(ChoiceLikelihood(shares, SHOCKS[shocks]).derivatives, *rows)
    loglik, gradient, curvature = kernel(point)
    values = design @ point + offset
    logs = log_softmax(values, axis=1) if actions == 3 else log_ndtr(values - values[:, ::-1])
    assert_allclose(loglik, (shares * logs).sum(), rtol=1e-12)
    for k, move in enumerate(1e-4 * np.eye(3)):
        above, below = (kernel(point + d) for d in (move, -move))
        assert_allclose(gradient[k], (above[0] - below[0]) / 2e-4, rtol=1e-6)
        assert_allclose(curvature[k], (below[1] - above[1]) / 2e-4, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("start", [None, np.array([900.0, -900.0])])
@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_saturated_logit_has_its_closed_form_in_any_units_from_any_start(unit, start):
    counts = np.array([[30.0, 10.0], [1.0, 1e7]])
    regressors = np.stack([np.zeros((2, 2)), np.diag([1, unit])], axis=1)
    found = ChoiceLikelihood(counts, SHOCKS["logit"]).maximize(regressors, np.zeros((2, 2)), start)
    assert found.status is Status.CONVERGED
    assert_allclose(found.coefficients * [1, unit], np.log([1 / 3, 1e7]), rtol=1e-7)


@pytest.mark.parametrize("shocks", ["logit", "probit"])
@pytest.mark.parametrize("seed", range(20))
def test_a_fit_meets_its_first_order_conditions_and_names_what_is_wrong(seed, shocks):
    rng = np.random.default_rng(seed)
    counts = rng.poisson(rng.choice([0.3, 30]), size=(12, 2)) + np.eye(12, 2)
    regressors = rng.normal(size=(12, 2, 3)) * 10.0 ** rng.integers(-4, 4, size=3)
    if seed % 4 == 1:
        regressors[..., 2] = 3 * regressors[..., 0]
    if seed % 4 == 2:  # a perfect predictor
        regressors[:, 1, 2] = counts[:, 1] == 0
    offset = rng.choice([0, 5]) * rng.normal(size=(12, 2))
    regressors[:, 0], offset[:, 0] = 0, 0
    found = ChoiceLikelihood(counts, SHOCKS[shocks]).maximize(regressors, offset)
    values = regressors @ found.coefficients + offset
    assert_allclose(
        found.loglik, (counts * SHOCKS[shocks].log_probabilities(values)).sum(), 1e-12, 1e-12
    )
    score = np.tensordot(counts, SHOCKS[shocks].scores(values) @ regressors, 2)
    assert (abs(score) <= 1e-9 * counts.sum() * abs(regressors).max(axis=(0, 1))).all()
    if seed % 4 == 1:
        assert found.collinear.size and found.status is not Status.CONVERGED
    if seed % 4 == 2 and (counts[counts[:, 1] == 0, 0] > 0).any():
        assert found.unbounded.size and found.status is Status.UNBOUNDED
