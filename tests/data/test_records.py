"""Reshaping firms' records, against sets of firms counted by hand."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from pygames import DataError, ModelError, describe_panel, reshape_firms

CELLS = list(itertools.product("ab", range(1, 6)))
RECORDS = pd.DataFrame(
    [("a", 1, "x"), ("a", 2, "x"), ("a", 2, "y"), ("a", 3, "y"), ("b", 1, "x"), ("b", 3, "y")],
    columns=["market", "period", "firm"],
)
MARKETS = pd.DataFrame(itertools.product("abc", [1, 2, 3]), columns=["market", "period"])


def rows(panel):
    return [tuple(row) for row in panel.fillna(-1).to_numpy()]


@given(
    st.dictionaries(st.sampled_from(CELLS), st.sets(st.sampled_from("xyz")), min_size=1),
    st.booleans(),
    st.randoms(),
)
def test_every_layout_matches_the_sets_of_active_firms(active, list_inactive, random):
    active |= {("a", 1): {"x"}, ("a", 2): active.get(("a", 2), set())}
    listed = [(*cell, f, int(f in firms)) for cell, firms in active.items() for f in "xyz"]
    random.shuffle(listed)
    records = pd.DataFrame(listed, columns=["market", "period", "firm", "action"])
    if not list_inactive:
        records = records.query("action == 1").drop(columns="action")
        if silent := {period for _, period in active} - set(records["period"]):
            marks = [next(row for row in listed if row[1] == period) for period in silent]
            marks = pd.DataFrame(marks, columns=["market", "period", "firm", "action"])
            records = pd.concat([records.assign(action=1), marks])
    markets, before = pd.DataFrame(list(active), columns=["market", "period"]), records.copy()

    actions, backward, forward = [], [], []
    for (market, period), now in sorted(active.items()):
        last, coming = active.get((market, period - 1)), active.get((market, period + 1))
        actions.append((market, period, *(firm in now for firm in "zxy")))
        if last is not None:
            backward.append((market, period, len(last), len(now - last), len(last - now)))
        flows = (-1, -1) if coming is None else (len(coming - now), len(now - coming))
        forward.append((market, period, len(now), *flows))
    assert rows(reshape_firms(records, "actions", firms=list("zxy"), markets=markets)) == actions
    assert rows(reshape_firms(records, "incumbents", markets=markets)) == backward
    assert rows(reshape_firms(records, "firms", markets=markets)) == forward
    assert_frame_equal(records, before)


def test_a_period_without_records_must_be_explained():
    with pytest.raises(DataError, match="1 of the 6 market-periods.*unlisted='empty'"):
        reshape_firms(RECORDS, "incumbents")
    empty, gap = (reshape_firms(RECORDS, "incumbents", unlisted=u) for u in ("empty", "unobserved"))
    assert rows(gap) == [("a", 2, 1, 1, 0), ("a", 3, 2, 0, 1)]
    assert rows(empty) == [*rows(gap), ("b", 2, 1, 0, 1), ("b", 3, 0, 1, 0)]


def test_periods_that_the_records_do_not_cover_are_not_taken_for_empty():
    longer = pd.DataFrame(itertools.product("ab", range(5)), columns=["market", "period"])
    with pytest.raises(DataError, match="2 periods with no record in any market, such as 0, 4"):
        reshape_firms(RECORDS, "incumbents", markets=longer)


def test_a_total_is_not_added_to_its_locations():
    panel = pd.DataFrame({"market": "a", "period": [1, 2], "firms_1": 1, "firms_2": [0, 1]})
    with_total = describe_panel(panel.assign(firms=[1, 2]), "turnover").to_frame()
    assert_frame_equal(with_total, describe_panel(panel, "turnover").to_frame())


def test_turnover_of_bare_records_points_to_reshaping():
    with pytest.raises(DataError, match="reshape_firms"):
        describe_panel(RECORDS, "turnover")


def test_a_missing_action_drops_the_whole_period_and_is_never_an_exit():
    records = RECORDS.assign(action=[1, np.nan, 1, 1, 1, 1])
    with pytest.raises(DataError, match=r"(?s)'action' is missing in 1 of 6.*a +2 +x"):
        reshape_firms(records, "firms", unlisted="empty")
    with pytest.warns(UserWarning, match="Dropped 1 of 6 market-periods"):
        panel = reshape_firms(records, "firms", unlisted="empty", missing="drop")
    assert rows(panel)[:3] == [("a", 1, 1, -1, -1), ("a", 3, 1, -1, -1), ("b", 1, 1, 0, 1)]
    assert panel.attrs["dropped"] == 1


def test_columns_of_the_market_are_carried_over():
    records = RECORDS.assign(region=list("nnnnss"))
    panel = reshape_firms(records, "firms", unlisted="empty")
    assert panel["region"].tolist() == list("nnnsss")
    joined = reshape_firms(RECORDS, "firms", markets=MARKETS.assign(size=range(9)).iloc[::-1])
    assert joined["size"].tolist() == list(range(9)) and not joined["firms"][6:].any()


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        (pd.concat([RECORDS, RECORDS[:1]]), {}, "repeated"),
        (RECORDS.assign(open=[1, 1, 0, 1, 1, 1]), {}, "differs between the firms.*'action'"),
        (RECORDS.assign(open=[0, 1, 1, 1, 1, 1]), {}, "holds 0 and 1.*'action'"),
        (RECORDS.assign(size=RECORDS["period"]), {}, "'size' is unknown.*markets="),
        (RECORDS.assign(action=-1), {}, "not a whole number"),
        (RECORDS.assign(action=0.5), {}, "not a whole number"),
        (RECORDS.assign(action=0, previous=1), {}, "contradicts"),
        (RECORDS.assign(exits=3), {}, "already have a column 'exits'"),
        (RECORDS, {"markets": MARKETS[1:]}, "markets= lacks"),
        (RECORDS, {"markets": MARKETS.assign(size=np.nan)}, "'size' is missing"),
        (RECORDS.assign(size=2), {"markets": MARKETS.assign(size=2)}, "Both"),
        (RECORDS, {"to": "actions", "firms": ["x"]}, "not one of 'x'"),
    ],
)
def test_faults_are_refused(records, options, message):
    given = {"to": "firms"} | ({} if "markets" in options else {"unlisted": "empty"}) | options
    with pytest.raises(DataError, match=message):
        reshape_firms(records, **given)


@pytest.mark.parametrize(
    "options",
    [
        {"to": "counts"},
        {"to": "actions"},
        {"to": "actions", "firms": list("xyx"), "unlisted": "empty"},
        {"to": "firms", "unlisted": "empty", "markets": MARKETS},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(ModelError, match="to|firms|unlisted"):
        reshape_firms(RECORDS, **options)


@pytest.mark.parametrize("table", ["turnover", "transitions"])
def test_every_layout_has_the_same_description(table):
    layouts = [{"to": "incumbents"}, {"to": "firms"}, {"to": "actions", "firms": ["x", "y"]}]
    panels = [reshape_firms(RECORDS, **layout, markets=MARKETS) for layout in layouts]
    panels.append(panels[1][["market", "period", "firms"]])  # no firm here replaces another
    panels.append(panels[2].set_axis(["market", "period", "level_1", "level_2"], axis=1))
    expected = {
        "turnover": [
            [3, 1 / 3, 0, np.nan],
            [2, 0.5, 0.5, 0.5],
            [1, 0, 1, 0.5],
            [6, 1 / 3, 1 / 3, 0.5],
        ],
        "transitions": [[3, 2 / 3, 1 / 3, 0], [2, 0.5, 0, 0.5], [1, 0, 1, 0]],
    }
    for panel in panels:
        np.testing.assert_allclose(describe_panel(panel, table).to_frame(), expected[table])


def test_variables_are_described_without_their_missing_cells():
    table = describe_panel(RECORDS.assign(**{"r&d": [1, 2, 3, np.nan, 4, 5], "name": "x"}))
    np.testing.assert_allclose(table.to_frame(), [[5, 3, 2.5**0.5, 1, 5]])
    assert r"r\&d & 5 & 3.00" in table.to_latex() and "Market-periods: 5. Gaps: 1." in str(table)


@given(
    st.dictionaries(st.sampled_from(CELLS), st.sets(st.sampled_from("wxyz")), min_size=1),
    st.randoms(),
)
def test_on_a_ladder_a_column_holds_one_life_at_a_time(active, random):
    # Each firm has a level of its own, so the columns show who is who.
    level = {"w": 1, "x": 2, "y": 3, "z": 4}
    listed = [(*cell, f, level[f] * (f in firms)) for cell, firms in active.items() for f in level]
    random.shuffle(listed)
    records = pd.DataFrame(listed, columns=["market", "period", "firm", "level"])
    records["investment"] = records["level"] / 10
    panel = reshape_firms(records, "levels", unlisted="unobserved").set_index(["market", "period"])
    levels, needed = panel.filter(like="level"), 1
    assert np.array_equal(panel.filter(like="investment"), levels / 10)
    for (market, period), firms in active.items():
        now, later = levels.loc[market, period], active.get((market, period + 1))
        assert sorted(now[now > 0]) == sorted(level[f] for f in firms)
        needed = max(needed, len(firms | (later or set())))
        if later is not None:
            after = levels.loc[market, period + 1]
            both = (now > 0) & (after > 0)
            assert (now == after)[both].all() and both.sum() == len(firms & later)
    assert levels.shape[1] == needed


@pytest.mark.parametrize(
    "bad", [{"level": 0, "investment": 1.5}, {"level": 2, "investment": 0, "action": 0}]
)
def test_a_ladder_record_that_is_both_in_and_out_is_refused(bad):
    with pytest.raises(DataError, match="disagree on whether"):
        reshape_firms(RECORDS.assign(**bad), "levels", unlisted="empty")


STAYER = pd.DataFrame({"market": "a", "period": [1, 2, 3], "firm": "x"})


@pytest.mark.parametrize("name", ["market", "firm"])
@pytest.mark.parametrize("labels", [["7", "7.0", "7"], [7, "7", 7.0], ["7.00", 7, "7"]])
@pytest.mark.parametrize("dtype", [object, "category"])
def test_one_identifier_in_two_spellings_invents_no_exit(name, labels, dtype):
    records = STAYER.assign(**{name: pd.Series(labels, dtype=object).astype(dtype)})
    assert [row[1:] for row in rows(reshape_firms(records, "incumbents"))] == [
        *[(2, 1, 0, 0), (3, 1, 0, 0)]
    ]
    with pytest.raises(DataError, match=f"One {name} is written in two ways"):
        describe_panel(records.assign(action=1), "turnover")


def test_a_firm_that_lost_its_zero_is_reported():
    with pytest.warns(UserWarning, match="'07', '7'"):
        reshape_firms(STAYER.assign(firm=["07", "7", "7"]), "incumbents")


@pytest.mark.parametrize(("yes", "no"), [(1, 2), (2, 1), (1, 9), (1, -1), ("open", "shut"), (0, 1)])
def test_activity_in_other_codes(yes, no):
    records = STAYER.assign(action=[no, yes, no])
    if yes != 0:
        with (
            warnings.catch_warnings(action="error"),
            pytest.raises((UserWarning, DataError), match="active="),
        ):
            reshape_firms(records, "incumbents")
    with warnings.catch_warnings(action="error"):
        assert rows(reshape_firms(records, "incumbents", active=yes)) == [
            *[("a", 2, 0, 1, 0), ("a", 3, 1, 0, 1)]
        ]
        named = reshape_firms(records, "actions", firms=["x"], active=[yes, no])
    assert named["action_1"].tolist() == [2, 1, 2]
    with pytest.raises(ModelError, match="active must list"):
        reshape_firms(records, "incumbents", active="yes")


@pytest.mark.parametrize("column", [{"x": [2, 1, 2]}, {"status": ["A", "I", "A"]}])
def test_activity_under_another_name_is_reported(column):
    with pytest.warns(UserWarning, match="call it 'action'.*active="):
        reshape_firms(STAYER.assign(**column), "incumbents")


def test_a_description_reports_activity_that_is_never_zero():
    with pytest.warns(UserWarning, match="holds 1, 2 and never 0"):
        describe_panel(STAYER.assign(action=[2, 1, 2]), "turnover")


def test_an_error_counts_the_records_and_not_the_empty_periods():
    records = pd.DataFrame(
        {"market": list("aab"), "period": [1, 2, 1], "firm": "x", "previous": [0, 1, 0]}
    )
    with pytest.raises(DataError, match="no row in the next period in 1 of 3 rows"):
        reshape_firms(records, "incumbents", unlisted="empty")
