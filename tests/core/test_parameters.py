import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit, logit

from pygames import ModelError
from pygames.core.parameters import POSITIVE, Parameters

NAMES = "slope", "scale", "held", "discount", "loss"
BOUNDS = {"scale": POSITIVE, "discount": (0, 1), "loss": (-np.inf, 2)}
PARAMETERS = Parameters.checked(NAMES, {"held": 7}, {"held": 1, "scale": 3}, BOUNDS)
THETA, UNITS = np.array([-4.0, 3.0, 7.0, 0.9, 0.5]), np.array([10.0, 1, 1, 1])


def test_a_held_value_overrides_a_start_and_fills_the_vector():
    assert PARAMETERS.given == {"held": 7, "scale": 3}
    assert PARAMETERS.complete(np.arange(4)).tolist() == [0, 1, 7, 2, 3]
    assert PARAMETERS.holding(["scale", "loss"], THETA).complete(0).tolist() == [0, 3, 7, 0, 0.5]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"fixed": dict.fromkeys(NAMES, 1)}, "nothing to estimate"),
        ({"fixed": {"slop": 1}}, "Did you mean 'slope'"),
        ({"start": {"scale": np.nan}}, "finite"),
    ],
)
def test_bad_values_are_refused(given, words):
    with pytest.raises(ModelError, match=words):
        Parameters.checked(NAMES, **given)


@given(st.lists(st.floats(-16, 16), min_size=4, max_size=4))
def test_steps_are_in_units_logarithms_and_log_odds(step):
    a, b, c, d = step
    expected = [-4 + 10 * a, 3 * np.exp(b), 7, expit(logit(0.9) + c), 2 - 1.5 * np.exp(-d)]
    assert_allclose(PARAMETERS.moved(THETA, np.array(step), UNITS), expected, atol=1e-12, rtol=1e-8)


def test_slopes_are_the_derivatives_of_a_move():
    ahead, behind = (PARAMETERS.moved(THETA, np.full(4, h), UNITS) for h in (1e-6, -1e-6))
    assert_allclose(PARAMETERS.slopes(THETA, UNITS), (ahead - behind)[PARAMETERS.free] / 2e-6)


def test_the_steps_to_the_limits_reach_them_and_longer_ones_stop_there():
    limits = {"slope": (-5, 16), "scale": (1, 4), "discount": (0.5, 0.99), "loss": (-1, 1)}
    limited = Parameters(NAMES, {"held": 7}, bounds=BOUNDS, limits=limits)
    ends = np.transpose(list(limits.values()))
    for step, end in zip(limited.steps_to_limits(THETA, UNITS), ends, strict=True):
        assert_allclose(PARAMETERS.moved(THETA, step, UNITS)[limited.free], end)
        assert_allclose(limited.moved(THETA, 2 * step, UNITS)[limited.free], end)
    assert np.isinf(PARAMETERS.steps_to_limits(THETA, UNITS)).all()


def test_the_step_to_a_limit_is_exact_from_far_away():
    cost = Parameters(("cost",), bounds={"cost": (-1, np.inf)}, limits={"cost": (0, np.inf)})
    assert_allclose(cost.steps_to_limits(np.array([1e20])), [[-np.log(1e20)], [np.inf]])
