import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygames import ConvergenceWarning, DataError, estimate_chain, to_classes


def test_only_consecutive_periods_of_one_market_are_moves():
    panel = pd.DataFrame(
        {
            "market": ["b", "a", "a", "a", "b", "a", "b"],
            "period": [7, 1, 2, 5, 8, 6, 9],
            "size": [2, 2, 2, 9, 9, 2, 9],
        }
    )
    chain = estimate_chain(panel, "size")
    assert list(chain.values) == [2, 9]
    assert_allclose(chain.transition, 0.5)


@pytest.mark.parametrize(
    ("sizes", "message"),
    [([1, 1, 3], r"after it equals \[3.0\]"), (range(2000), "Group it"), ([1], "consecutive")],
)
def test_unknown_rows_and_continuous_variables_are_refused(sizes, message):
    panel = pd.DataFrame({"market": 1, "period": range(len(sizes)), "size": sizes})
    with pytest.raises(DataError, match=message):
        estimate_chain(panel, "size")


def test_classes_are_equal_in_size_and_take_their_means():
    panel = pd.DataFrame({"market": "a", "period": [1, 2, 3, 4, 6, 7], "x": [1, 8, 2, 9, 3, 7]})
    before = panel.copy()
    classed, chain, edges = to_classes(panel, "x", 2)
    assert classed["x"].tolist() == [2, 8, 2, 8, 2, 8] and edges.tolist() == [1, 5, 9]
    assert chain.values.tolist() == [2, 8] and chain.transition.tolist() == [[0, 1], [1, 0]]
    assert to_classes(panel, "x", [1, 2, 9]).chain.values.tolist() == [1.5, 6.75]
    assert panel.equals(before)


@pytest.mark.parametrize(
    ("classes", "message"),
    [([2, 9], "outside the edges"), (4, "fewer classes"), ([3, 1], "ascending"), (2.5, "whole")],
)
def test_classes_that_do_not_suit_the_data_are_refused(classes, message):
    panel = pd.DataFrame({"market": "a", "period": range(5), "x": [1, 1, 1, 1, 5]})
    with pytest.raises(ValueError, match=message):
        to_classes(panel, "x", classes)


def paths(*markets):
    rows = [(m, t, x) for m, path in enumerate(markets) for t, x in enumerate(path)]
    return pd.DataFrame(rows, columns=["market", "period", "x"])


@pytest.mark.parametrize(
    ("panel", "message"),
    [
        (paths([1, 2, 1, 3, 3], [2, 1, 2, 1, 1]), "leave the value 3, .* against 12% of the panel"),
        (paths([1, 1, 1, 2, 3, 2]), "leave its 2 values from 2 to 3, .* every market ends there"),
        (paths([1, 2, 1], [3, 3, 3]), "no single steady state"),
    ],
)
def test_values_that_trap_the_chain_are_warned_of(panel, message):
    for fit in estimate_chain, lambda *both: to_classes(*both, [0, 1, 2, 3]):
        with pytest.warns(ConvergenceWarning, match=message) as caught:
            fit(panel, "x")
        assert caught[0].filename == __file__


def test_classes_too_wide_to_show_a_move_warn_but_a_permanent_trait_does_not():
    with pytest.warns(ConvergenceWarning, match="no single steady state"):
        classes = to_classes(paths([1, 2, 1], [8, 9, 8]), "x", 2)
    assert estimate_chain(classes.panel, "x").transition.tolist() == [[1, 0], [0, 1]]
    assert estimate_chain(paths([0, *[1, 2] * 20]), "x").steady_state.tolist() == [0, 0.5, 0.5]
