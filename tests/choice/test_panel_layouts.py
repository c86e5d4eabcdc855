"""Every layout of a panel of anonymous firms gives the same counts."""

from dataclasses import replace
from unittest.mock import Mock

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from pygames import DataError, choice
from pygames.choice.sample import count_choices
from tests.choice.test_anonymous import twins
from tests.games import sample_of


def layouts(name, seed=0):
    """The anonymous game, and one simulated panel as columns of firms, records and counts."""
    anonymous, named = twins(name)
    wide = choice.simulate(named, markets=15, periods=4, seed=seed)
    own = "state" if "state_1" in wide else "previous"
    records = pd.wide_to_long(wide, ["action", own], ["market", "period"], "firm", "_")
    records = records.reset_index()
    move = "from_" + records[own].astype(str) + "_to_" + records["action"].astype(str)
    moves = [f"from_{s}_to_{a}" for s in range(3) for a in range(3)]
    moves = [m for m in moves if int(m[5]) <= wide.filter(like=own).max().max()]
    moves = [m for m in moves if int(m[-1]) < named.model.actions]
    counts = pd.crosstab([records["market"], records["period"]], move)
    counts = counts.reindex(columns=moves, fill_value=0).reset_index()
    return anonymous.model, wide, records, counts.join(wide[list(named.model.exogenous)])


def turnover(counts):
    return counts.assign(
        incumbents=counts["from_1_to_0"] + counts["from_1_to_1"],
        entrants=counts["from_0_to_1"],
        exits=counts["from_1_to_0"],
    ).filter(regex="^(?!from_)")


@given(seed=st.integers(0, 1000), name=st.sampled_from(["logit", "three actions"]))
def test_layouts_and_row_order_do_not_matter(seed, name):
    game, wide, records, counts = layouts(name, seed)
    expected = sample_of(game, wide).counts
    assert expected.sum() == 60 * game.players
    others = [records, counts, counts.drop(columns="from_0_to_0")]
    for panel in others + [turnover(counts)] * (name == "logit"):
        shuffled = panel.sample(frac=1, random_state=seed).set_axis([0] * len(panel))
        kept = shuffled.copy()
        assert_array_equal(sample_of(game, shuffled).counts, expected)
        assert shuffled.equals(kept)


def test_random_own_states_are_read_from_records_and_counts():
    game, wide, records, counts = layouts("random own state")
    for panel in [records, counts]:
        assert_array_equal(sample_of(game, panel).counts, sample_of(game, wide).counts)


@given(seed=st.integers(0, 1000), name=st.sampled_from(["logit", "three actions"]))
def test_a_census_of_active_firms_is_enough(seed, name):
    game, wide, records, _ = layouts(name, seed)
    empty = records.groupby(["market", "period"])["action"].transform("max") == 0
    census = records[(records["action"] > 0) | (empty & (records["firm"] == 1))]
    census = census.drop(columns="previous").query("period != 2 or market != 3")
    # Each entry is by a new firm, so there are more firms over time than the game has players.
    entries = (records["previous"] == 0).groupby([records["market"], records["firm"]]).cumsum()
    census["firm"] = census["firm"].astype(str) + "." + entries.astype(str)
    found = sample_of(game, census)
    usable = wide.query("period > 1 and (market != 3 or period == 4)")
    assert_array_equal(found.counts, sample_of(game, usable).counts)
    assert "1 gaps" in found.notes[0] and "16 rows" in found.notes[1]


def test_fit_by_an_extra_column_reads_the_records_once(monkeypatch):
    model, _, records, counts = layouts("logit")
    records, counts = (each.assign(region=each["market"] % 3) for each in (records, counts))
    fit = choice.estimate(model, counts, "two_step")
    expected = choice.model_fit(model, counts, fit, by="region").to_frame()
    counter = Mock(wraps=count_choices)
    monkeypatch.setattr("pygames.choice.fit.count_choices", counter)
    table = choice.model_fit(model, records, fit, by="region").to_frame()
    assert counter.call_count == 1
    pd.testing.assert_frame_equal(table, expected)
    assert table["rows"].tolist() == [20, 20, 20]
    with pytest.raises(DataError, match="differs between the firms"):
        choice.model_fit(model, records, fit, by="firm")


def test_potential_entrants_follow_equation_54():
    _, wide, records, counts = layouts("logit")
    table = turnover(counts)
    expected = (table["incumbents"] + table["entrants"]).groupby(table["market"]).max().clip(2)
    for panel in [wide, records, counts, table]:
        assert choice.potential_entrants(panel).to_dict() == expected.to_dict()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: p.drop(columns="exits"), "no column 'exits'"),
        (lambda p: p[["market", "period", "market_size"]], "needs the counts 'incumbents'"),
        (lambda p: p.assign(exits=-1), "not a whole number from 0"),
        (lambda p: p.assign(entrants=0.5), "not a whole number from 0"),
        (lambda p: p.assign(exits=p["incumbents"] + 1), "Exits exceed incumbents"),
        (lambda p: p.assign(entrants=p["entrants"] + 1), "not those that were active"),
        (lambda p: p.query("period == 1").assign(entrants=5), "outnumber the game's 4 players"),
        (lambda p: p.assign(from_2_to_1=0), "'from_2_to_1', but the game has 2 own states"),
    ],
)
def test_bad_counts_are_refused(damage, message):
    game, _, _, counts = layouts("logit")
    with pytest.raises(DataError, match=message):
        sample_of(game, damage(turnover(counts)))


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda p: pd.concat([p, p[:1]]), "A market, firm and period is repeated"),
        (lambda p: p.assign(firm=None), "'firm' is missing"),
        (lambda p: p.assign(action=2), "'action' is not one of the model's values"),
        (lambda p: p.assign(market_size=p["firm"] % 2 + 1), "differs between the firms"),
        (lambda p: p.query("action == 1"), "each exit needs a row"),
        (lambda p: p.assign(previous=1), "contradicts the action"),
        (lambda p: p.query("period == 1").drop(columns="previous"), "two consecutive periods"),
    ],
)
def test_bad_records_are_refused(damage, message):
    game, _, records, _ = layouts("logit")
    with pytest.raises(DataError, match=message):
        sample_of(game, damage(records))


def test_more_players_than_columns_are_outsiders():
    game, wide, _, _ = layouts("logit")
    counts = sample_of(replace(game, players=7), wide).counts
    assert counts.sum() == 7 * 60 and counts[..., 1].sum() == wide.filter(like="action").sum().sum()


def test_a_panel_without_its_empty_markets_is_noted():
    truth, _ = twins("logit")
    game, first = truth.model, choice.simulate(truth, markets=1000, periods=1, seed=0)
    registered = first.query("incumbents + entrants > 0")
    assert not sample_of(game, first).notes
    assert "none is ever empty" in sample_of(game, registered).notes[0]
