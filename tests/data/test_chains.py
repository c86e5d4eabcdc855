import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygames import DataError, estimate_chain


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
