import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pygames import DataError
from tests.games import sample, sample_of


@pytest.fixture
def small():
    return sample("logit", markets=40, periods=5)


def test_counts_match_a_loop_over_rows(small):
    _, panel, counts = small
    expected = np.zeros_like(counts)
    for row in panel.itertuples():
        state = int(row.market_size - 1) * 4 + row.previous_1 * 2 + row.previous_2
        expected[0, state, row.action_1] += 1
        expected[1, state, row.action_2] += 1
    assert_array_equal(counts, expected)


@given(seed=st.integers(0, 1000), with_previous=st.booleans())
def test_row_order_labels_and_types_do_not_matter(seed, with_previous):
    game, panel, _ = sample("logit", markets=20, periods=4, seed=seed)
    if not with_previous:
        panel = panel.drop(columns=["previous_1", "previous_2"])
    messy = panel.sample(frac=1, random_state=seed).assign(
        market=lambda p: "county " + p["market"].astype(str),
        period=lambda p: p["period"] + 1990.0,
        action_1=lambda p: p["action_1"] == 1,
        action_2=lambda p: p["action_2"].astype("Int8"),
        market_size=lambda p: p["market_size"].astype("category"),
    )
    messy.index = [0] * len(messy)
    untouched = messy.copy()
    assert_array_equal(sample_of(game, messy).counts, sample_of(game, panel).counts)
    pd.testing.assert_frame_equal(messy, untouched)


def test_a_gap_is_not_a_lag_and_unused_rows_are_reported(small):
    game, panel, _ = small
    with_gap = panel.query("period != 3").drop(columns=["previous_1", "previous_2"])
    counted = sample_of(game, with_gap)
    assert_array_equal(counted.counts, sample_of(game, panel.query("period in (2, 5)")).counts)
    assert counted.observations == 80 and counted.notes[1].startswith("80 rows")
    assert counted.notes[0].startswith("The panel has 40 gaps")


def with_cell(column, value):
    def spoil(panel):
        cells = panel[column].astype(object)
        cells[7] = value
        return panel.assign(**{column: cells})

    return spoil


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.to_numpy(), "must be a pandas DataFrame"),
        (lambda p: p.iloc[:0], "no rows"),
        (lambda p: p.drop(columns="action_2"), "no column 'action_2'"),
        (lambda p: p.drop(columns="previous_2"), "no column 'previous_2'"),
        (lambda p: p.assign(action_3=0), "has 'action_3', but the game's firms are 1 to 2"),
        (lambda p: pd.concat([p, p["action_1"]], axis=1), "more than one column 'action_1'"),
        (lambda p: pd.concat([p, p.iloc[[3]]]), "repeated in 2 of 201 rows"),
        (lambda p: p.assign(period=pd.Timestamp("2001")), "'period' holds dates"),
        (lambda p: p.assign(previous_1=1 - p["previous_1"]), "'previous_1' contradicts"),
        (
            lambda p: p.drop(columns=["previous_1", "previous_2"]).assign(period=5 * p["period"]),
            "No market is seen in two consecutive periods",
        ),
        (with_cell("action_1", None), "'action_1' is missing or not a number in 1 of 200"),
        (with_cell("action_1", "(D)"), r"(?s)not a number.*7 +2 +3 +\(D\)"),
        (with_cell("action_1", -1), "'action_1' is not one of the model's values"),
        (with_cell("previous_2", 0.5), "'previous_2' is not one of the model's values"),
        (with_cell("market_size", 2.01), r"'market_size' is not one of .* \[1 2 3\]"),
        (with_cell("market", None), "'market' is missing"),
        (with_cell("period", 2.5), "'period' is not a whole number"),
    ],
)
def test_bad_panel_is_refused_with_its_cause(small, spoil, message):
    game, panel, _ = small
    with pytest.raises(DataError, match=message):
        sample_of(game, spoil(panel))


def test_random_own_states_are_required_and_their_moves_checked():
    game, panel, _ = sample("single agent", markets=40, periods=5)
    with pytest.raises(DataError, match="no column 'state_1'"):
        sample_of(game, panel.drop(columns="state_1"))
    with pytest.raises(DataError, match="'state_1' makes a move that own_transition rules out"):
        sample_of(game, panel.assign(action_1=1))


def test_exogenous_moves_that_the_chain_rules_out_are_noted(small):
    game, panel, _ = small
    assert not sample_of(game, panel).notes
    jumping = panel.assign(market_size=np.where(panel["period"] < 3, 1, 3))
    assert sample_of(game, jumping).notes[0].startswith("40 moves of 'market_size'")
