import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from pygames import ConvergenceError
from pygames.core import linear
from pygames.core.continuation import trace


def cubic(low, high):
    """The curve y³ - 3y = c, with c going from low to high. It folds at c = 2 and c = -2."""

    def homotopy(y, t):
        image = y - (y**3 - 3 * y - low - t * (high - low))
        return image, lambda change: (4 - 3 * y**2) * change, np.array([high - low])

    return homotopy


@given(st.floats(2.01, 50), st.floats(2.01, 50), st.integers(10, 40))
def test_an_s_curve_is_followed_round_both_folds(below, above, steps):
    start = np.roots([1, 0, -3, below]).real.min(keepdims=True)
    points = list(trace(cubic(-below, above), start, steps))
    y, t = np.array([[point.y[0], point.t] for point in points]).T
    level, folds = t * (above + below) - below, [point.is_fold for point in points]
    assert_allclose(y**3 - 3 * y, level, atol=1e-8)
    assert_allclose(level[folds], [2, -2], atol=1e-7)
    assert t[-1] == 1 and (np.diff(y) > 0).all()


@pytest.mark.parametrize(("high", "end", "folds"), [(1.9999, 1, 0), (2.0001, 0, 1), (5, 0, 1)])
def test_it_stops_just_short_of_a_fold_or_comes_back(high, end, folds):
    points = list(trace(cubic(0, high), np.array([-np.sqrt(3)]), steps=3))
    assert (points[-1].t, sum(point.is_fold for point in points)) == (end, folds)
    assert points[-1].y[0] < -1 if end else abs(points[-1].y[0]) < 1e-9


def test_a_curve_that_runs_off_is_an_error():
    def hyperbola(y, t):  # y = 1 / (1 - 2t)
        return 1 + 2 * t * y, lambda change: 2 * t * change, 2 * y

    with pytest.raises(ConvergenceError, match="beyond 50"):
        list(trace(hyperbola, np.ones(1), steps=10))


@pytest.mark.parametrize("order", [5, 400])
@pytest.mark.parametrize("spread", [0.5, 3])  # at 3, GMRES gives way to a direct solve
def test_matrix_free_algebra_matches_lapack(order, spread):
    rng = np.random.default_rng(0)
    matrix = np.eye(order) + spread * rng.normal(size=(order, order)) / np.sqrt(order)
    target = rng.normal(size=(order, 3)) * [1e-8, 0, 1e8]
    assert_allclose(linear.matrix_of(matrix.__matmul__, order), matrix)
    assert_allclose(linear.solve(matrix.__matmul__, target), np.linalg.solve(matrix, target), 1e-6)
    radius = np.abs(np.linalg.eigvals(matrix)).max()
    assert_allclose(linear.spectral_radius(matrix.__matmul__, order), radius, rtol=1e-6)
    assert linear.spectral_radius(np.zeros_like, order) == 0
