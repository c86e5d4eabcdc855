import numpy as np
import pandas as pd
import pytest

from pygames.papers.sources import read_table


def test_a_table_has_named_labels_and_a_column_for_each_pair_in_its_heading():
    table = read_table("""markets estimator | mean std | a "b, c"
        50 NPL        1 2.5 .1 nan
        50 "two step" 3 -4  .2 .3""")
    index = pd.MultiIndex.from_product([[50], ["NPL", "two step"]], names=["markets", "estimator"])
    columns = pd.MultiIndex.from_product([["mean", "std"], ["a", "b, c"]])
    expected = pd.DataFrame([[1.0, 2.5, 0.1, np.nan], [3.0, -4, 0.2, 0.3]], index, columns)
    pd.testing.assert_frame_equal(table, expected, check_exact=True)


def test_labels_need_no_names_and_counts_stay_whole():
    table = read_table("| low high\nentry 822 599")
    pd.testing.assert_frame_equal(table, pd.DataFrame({"low": 822, "high": 599}, ["entry"]))


def test_a_row_that_lacks_a_figure_is_refused():
    with pytest.raises(ValueError, match="differ in length"):
        read_table("| low high\nentry 822 599\nexit 763")
