"""Every family makes the same checks on a panel, and gives the same estimates however it comes."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import pygames as pg
from pygames import DataError, ModelError
from tests.core.test_storage import assert_same
from tests.families import FAMILIES

each_family = pytest.mark.parametrize("family", FAMILIES.values(), ids=FAMILIES)
ROW = 8  # market 2, period 3


def spoilt(family, column, value):
    panel = family.panel.astype({column: object})
    panel.loc[ROW, column] = value
    return panel.infer_objects()


@each_family
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("count", np.nan, "missing or not a number"),
        ("count", "(D)", "missing or not a number"),
        ("count", -1, "not a whole number|not one of the model's values"),
        ("count", 0.5, "not a whole number|not one of the model's values"),
        ("count", 99, "max_firms|players|values|not those that were active"),
        ("state", np.nan, "missing or not a number"),
        ("state", np.inf, "missing or not a number"),
        ("state", 77.7, "not one of the model's values|outside the model's grid"),
        ("state", -77.7, "not one of the model's values|outside the model's grid|negative"),
        ("period", 3.5, "not a whole number"),
        ("period", np.nan, "missing or not a number"),
        ("market", None, "missing"),
    ],
)
def test_a_bad_cell_is_refused_with_its_row(family, column, value, message):
    if value == 77.7 and not family.has_grid:
        pytest.skip("any positive investment is allowed")
    panel = spoilt(family, getattr(family, column, column), value)
    before = panel.copy()
    # Too many anonymous entrants come to light in the next row's incumbents.
    row = ROW + (value == 99 and family.count == "entrants")
    with pytest.raises(DataError, match=rf"(?s)({message}).*\n{row} "):
        family.estimate(panel)
    assert_frame_equal(panel, before)


@each_family
def test_only_the_first_few_repeated_rows_are_shown(family):
    panel = pd.concat([family.panel, family.panel[:20]])
    with pytest.raises(DataError, match="period is repeated in 40 of") as error:
        family.estimate(panel)
    assert str(error.value).count("\n") == 1 + 5


@each_family
def test_a_missing_column_or_an_empty_panel_is_refused(family):
    with pytest.raises(DataError, match=f"no column '{family.state}'"):
        family.estimate(family.panel.drop(columns=family.state))
    with pytest.raises(DataError, match="no rows"):
        family.estimate(family.panel[:0])


@pytest.mark.parametrize("name", [name for name in FAMILIES if FAMILIES[name].lagged])
def test_a_column_that_contradicts_the_lag_is_refused(name):
    family = FAMILIES[name]
    value = family.panel.loc[ROW, family.lagged]
    changed = 1 - value if name == "named" else value + 1
    with pytest.raises(DataError, match=rf"(?s)(contradicts|are not).*\n{ROW} "):
        family.estimate(spoilt(family, family.lagged, changed))


@each_family
def test_a_gap_is_not_a_move(family):
    panel = family.panel.query("period != 3 or market % 2 == 0").query("period < 6 or market > 40")
    panel = panel.drop(columns=["previous_1", "previous_2"], errors="ignore")
    after_gap = (panel["period"] > 3) & (panel["market"] % 2 == 1)
    apart = panel.assign(market=panel["market"] + 10_000 * after_gap)
    assert_allclose(family.estimate(panel).params, family.estimate(apart).params, rtol=1e-9)
    assert "The panel has 150 gaps" in family.sample(family.model, panel).notes[0]
    assert "gaps" not in str(family.sample(family.model, apart).notes)


@each_family
def test_a_dropped_row_is_counted_and_leaves_a_gap(family):
    with pytest.warns(UserWarning, match="Dropped 1 of 1,800 rows"):
        panel = pg.read_panel(spoilt(family, family.count, "D"), missing="drop")
    expected = family.estimate(family.panel.drop(index=ROW))
    assert_allclose(family.estimate(panel).params, expected.params, rtol=1e-9)


@each_family
@pytest.mark.parametrize("never", ["exit", "entry"])
def test_perfect_prediction_is_reported(family, never):
    rng = np.random.default_rng(0)
    change = rng.integers(1, 9, size=(300, 1, 2))  # the period in which each of two firms moves
    active = (np.arange(7)[:, None] >= change) == (never == "exit")
    market, period, firm = np.indices(active.shape).reshape(3, -1)
    records = pd.DataFrame({"market": market + 1, "period": period, "firm": firm})
    panel = family.from_records(records.assign(action=active.ravel().astype(int)))
    if family.state not in panel:
        panel = panel.merge(family.panel[["market", "period", family.state]])
    # choice finds out while it iterates, so it warns; the tests turn that into an error.
    reported = "perfectly predicted|No firm ever|is 0 in every row"
    with pytest.raises((DataError, pg.ConvergenceWarning), match=reported):
        family.estimate(panel)


@each_family
def test_too_many_states_are_refused_before_any_is_built(family):
    with pytest.raises(ModelError, match=f"too large for {family.limit}"):
        family.too_large()


@each_family
def test_the_panel_is_not_changed(family):
    panel = family.panel.sample(frac=1, random_state=0)
    before = panel.copy()
    family.module.model_fit(family.model, panel, family.estimate(panel))
    pg.describe_panel(panel, "turnover")
    assert_frame_equal(panel, before)


@each_family
def test_saved_estimates_load_equal(family, tmp_path):
    family.fit.save(path := tmp_path / "fit.json")
    assert_same(loaded := pg.Estimate.load(path), family.fit)
    tables = (family.module.model_fit(family.model, family.panel, f) for f in (loaded, family.fit))
    assert_frame_equal(*(table.to_frame() for table in tables))


@each_family
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32), shift=st.integers(-50, 3000))
def test_shuffled_and_relabelled_panels_give_the_same_estimates(family, seed, shift):
    rng = np.random.default_rng(seed)
    labels = np.array(["NA", *(f"{k:05}" for k in range(300))])[rng.permutation(301)]
    panel = family.panel.assign(market=labels[family.panel["market"]])
    panel = panel.assign(period=panel["period"] + shift).sample(frac=1, random_state=rng)
    fit = family.estimate(panel[rng.permutation(panel.columns)])
    # Sums taken in another order differ by rounding, and by nothing more.
    assert_allclose(fit.params, family.fit.params, rtol=1e-11, atol=1e-13)
    assert fit.observations == family.fit.observations


@each_family
@settings(max_examples=6)
@given(
    seed=st.integers(0, 2**32 - 1),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    marks=st.sampled_from([",.", ";,", "\t.", "\t,"]),
    case=st.sampled_from([str.upper, " {} ".format]),
)
def test_re_encoded_files_give_identical_estimates(
    family, tmp_path_factory, seed, encoding, marks, case
):
    path = tmp_path_factory.mktemp("panel") / "panel.csv"
    dated = family.panel.assign(period=(family.panel["period"] + 2000).astype(str) + "-03-12")
    table = dated.sample(frac=1, random_state=seed).rename(columns=case)
    text = table.to_csv(index=False, sep=marks[0], decimal=marks[1])
    path.write_bytes(f"Année par année\n\n{text}Source: simulated\n".encode(encoding))
    assert family.estimate(pg.read_panel(path)).params.equals(family.fit.params)


@each_family
@pytest.mark.parametrize("kind", ["stata", "parquet", "excel"])
def test_every_format_gives_identical_estimates(family, kind, tmp_path):
    # Excel keeps 15 digits or so.
    panel, path = family.panel.round(12), tmp_path / "panel.xlsx"
    index = {"write_index" if kind == "stata" else "index": False}
    getattr(panel, f"to_{kind}")(path, **index)
    # A grid absorbs that rounding, and a continuous variable keeps it.
    expected = family.fit if family.has_grid else family.estimate(panel)
    assert family.estimate(pg.read_panel(path)).params.equals(expected.params)
