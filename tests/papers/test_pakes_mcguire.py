import numpy as np
from numpy.testing import assert_allclose

from pygames.papers import pakes_mcguire


def test_the_published_table_adds_up_except_for_its_first_mean():
    table = pakes_mcguire.published()
    shares = table.iloc[:9]
    assert_allclose(shares.sum(), 100, atol=8 * 0.05)
    implied = np.arange(2, 11) @ shares / shares.sum()
    assert_allclose(implied[1:], table.loc["mean firms"][1:], atol=0.01)
    assert round(implied[5], 2) == 3.52 and table.loc["mean firms", 5] == 3.43


def test_the_algorithms_agree_with_four_firms():
    found = pakes_mcguire.compare_algorithms(4)
    assert found["structures"] == 8855 > found["visited"]
    assert found["megabytes, learning"] < found["megabytes, sweeps"]
    assert 0 < found["error in values, %"] < 1 and 0 < found["error in firms, %"] < 2
    assert (
        found[[f"error in {rate}, %" for rate in ("entry", "exit", "lifetime")]].abs() <= 10
    ).all()


def test_the_scorecard_judges_only_the_columns_that_were_held_out(monkeypatch):
    ours = pakes_mcguire.published()
    ours.loc["mean firms"] -= 1
    ours.loc[["4 firms, %", "5 firms, %"], 6] += [3, -4]
    monkeypatch.setattr(pakes_mcguire, "_column", lambda size: [*ours[size], 0.2, size / 2])
    scorecard = pakes_mcguire.scorecard(full=False, workers=1, progress=False)
    digits, patterns = (table.to_frame() for table in scorecard.tables().values())
    first, second = digits.loc["market size 5"], digits.loc["market size 6"]
    assert set(first["verdict"]) == {"not judged"}
    assert set(first["explanation"]) == {"used to infer the design"}
    assert second["verdict"][second["verdict"] != "not judged"].to_dict() == {
        "4 firms, %": "match",
        "5 firms, %": "not reproduced",
        "6 firms, %": "match",
        "mean firms": "not reproduced",
    }
    # A share of 80.5% has a standard error of 1.5 * sqrt(0.805 * 0.195) = 0.594 points.
    assert_allclose(second.loc["4 firms, %", "tolerance"], 4 * 2**0.5 * 0.594 + 0.05, atol=0.01)
    assert scorecard.passed and patterns["verdict"].tolist() == ["match", "match"]
