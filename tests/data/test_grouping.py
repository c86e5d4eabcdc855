from dataclasses import FrozenInstanceError
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal

from pygames import ConvergenceWarning, DataError, ModelError, group_markets

GROUPED = "bonhomme_manresa"
OUTCOMES, COVARIATES = ["low", "high"], ["size", "income"]
SLOPES = np.array([[1.0, -0.5], [0.3, 2.0]])
# Small, well-conditioned regressions on numbers near one lose only a few of their 16 digits.
CLOSE = {"rtol": 1e-10, "atol": 1e-10}
both_methods = pytest.mark.parametrize("method", ["fixed_effects", GROUPED])


def planted(sizes, periods=6, gap=3.0, noise=0.3, seed=0):
    """An unbalanced panel whose types rise in mean effect and are correlated with size."""
    rng = np.random.default_rng(seed)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    market, period = np.indices((len(truth), periods)).reshape(2, -1)
    paths = rng.uniform(-1, 1, (len(sizes), periods, 2)) + np.arange(len(sizes))[:, None, None] * 2
    x = rng.normal(size=(len(market), 2)) + np.outer(truth[market], [1, 0])
    y = x @ SLOPES + gap * paths[truth[market], period] + noise * rng.normal(size=x.shape)
    panel = pd.DataFrame(np.hstack([y, x]), columns=OUTCOMES + COVARIATES)
    kept = (rng.random(len(market)) > 0.2) | (period == market % periods)
    return panel.assign(market=market, period=period + 2000)[kept], truth + 1


def histories(rows):
    """A panel with a market for each list of values; None is a period in which it is unseen."""
    cells = [(m, t, y) for m, row in enumerate(rows) for t, y in enumerate(row) if y is not None]
    return pd.DataFrame(cells, columns=["market", "period", "low"])


def with_dummies(panel, cell, covariates=COVARIATES):
    dummies = np.asarray(cell)[:, None] == np.unique(cell)
    design, y = np.hstack([panel[covariates].to_numpy(), dummies]), panel[OUTCOMES].to_numpy()
    fitted = np.linalg.lstsq(design, y)[0]
    return *np.split(fitted, [len(covariates)]), np.square(y - design @ fitted).sum()


@both_methods
@pytest.mark.parametrize("covariates", [COVARIATES, []])
@pytest.mark.filterwarnings("ignore:No market is of type")
def test_the_fit_is_least_squares_with_dummies(method, covariates):
    panel, _ = planted([15, 15])
    found = group_markets(panel, OUTCOMES, covariates=covariates, method=method)
    cell = panel.market
    if method == GROUPED:
        cell = panel.market.map(found.types) * 10_000 + panel.period
    slopes, effects, squares = with_dummies(panel, cell, covariates)
    assert_allclose(found.slopes.loc[covariates, OUTCOMES], slopes, **CLOSE)
    assert_allclose(found.effects[OUTCOMES], effects, **CLOSE)
    assert_allclose(found.sum_of_squares, squares, **CLOSE)


@pytest.mark.parametrize(("markets", "groups"), [(60, 2), (61, 2), (100, 3), (203, 4)])
def test_types_combine_quantile_classes_with_the_last_outcome_fastest(markets, groups):
    panel, _ = planted([markets], gap=0)
    found = group_markets(panel, OUTCOMES, covariates=COVARIATES, groups=groups)
    low, high = (pd.qcut(e, groups, labels=False) for e in with_dummies(panel, panel.market)[1].T)
    assert_array_equal(found.types, groups * low + high + 1)


def test_markets_tied_at_a_cut_all_go_in_the_lower_class():
    found = group_markets(histories([[0], [1], [1], [1], [1], [2]]), "low")
    assert list(found.types) == [1, 1, 1, 1, 1, 2]


def test_rounding_does_not_split_a_tie():
    found = group_markets(histories([[0, 0], [0.3, 0], [0.1, 0.2], [1, 1]]), "low")
    assert found.effects.low[1] != found.effects.low[2]
    assert list(found.types) == [1, 1, 1, 2]


def test_an_empty_class_is_refused_and_an_empty_combination_is_reported():
    with pytest.raises(DataError, match="fill only 1 of 2 classes"):
        group_markets(histories([[0], [1], [1], [1]]), "low")
    panel = histories([[0], [1], [2], [3]]).eval("high = low")
    with pytest.warns(ConvergenceWarning, match=r"type \[2, 3\]"):
        found = group_markets(panel, OUTCOMES)
    assert list(found.types) == [1, 1, 4, 4] and "[2, 3]" in repr(found)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("markets", "groups"), [(8, 2), (6, 3)])
@pytest.mark.filterwarnings("ignore:Only one of")
def test_the_search_finds_the_best_of_all_assignments(markets, groups, seed):
    panel, _ = planted([markets], periods=4, gap=0, noise=1, seed=seed)
    market, period = panel.market.to_numpy(), panel.period.to_numpy()
    least = min(
        with_dummies(panel, np.array([0, *rest])[market] * 10_000 + period, ["size"])[2]
        for rest in product(range(groups), repeat=markets - 1)
    )
    options = {"covariates": "size", "method": GROUPED, "groups": groups, "starts": 1000}
    assert_allclose(group_markets(panel, OUTCOMES, **options).sum_of_squares, least, **CLOSE)


def test_planted_types_are_recovered_in_order_of_mean_effect():
    panel, truth = planted([1500, 700, 280, 20], periods=10)
    found = group_markets(panel, OUTCOMES, covariates=COVARIATES, method=GROUPED, groups=4)
    assert_array_equal(found.types, truth)
    # Four standard errors, for noise of 0.3 and covariates of unit variance.
    assert_allclose(found.slopes, SLOPES, atol=4 * 0.3 / np.sqrt(len(panel)))


def test_types_can_differ_in_their_paths_alone():
    panel = histories([[0, 5], [5, 0.2], [0.1, 5], [5, 0.1]])
    assert list(group_markets(panel, "low", method=GROUPED).types) == [1, 2, 1, 2]


def test_a_type_unseen_in_a_period_has_a_missing_effect():
    panel = histories([[0, 1, 2], [0, 1, 4], [9, 8, None], [7, 8, None]])
    found = group_markets(panel, "low", method=GROUPED)
    assert_allclose(found.effects.low.unstack("period"), [[0, 1, 3], [8, 8, np.nan]], **CLOSE)
    assert "1 of 6" in found.notes[0]


def test_no_type_is_left_empty():
    found = group_markets(histories([[3], [0], [2], [1]]), "low", method=GROUPED, groups=4)
    assert list(found.types) == [4, 1, 3, 2] and found.sum_of_squares == 0
    with pytest.raises(DataError, match="do not fall into 3 distinct types"):
        group_markets(histories([[0, 1], [0, 1], [5, 5], [5, 5]]), "low", method=GROUPED, groups=3)


def test_a_minimum_that_no_other_start_confirms_is_reported():
    panel, _ = planted([60], gap=0)
    with pytest.warns(ConvergenceWarning, match="Only one of 2 starts"):
        group_markets(panel, OUTCOMES, method=GROUPED, groups=8, starts=2)


@both_methods
def test_row_order_labels_and_the_units_of_covariates_do_not_matter(method):
    # With one start and no true groups, the answer depends on exactly which start is drawn.
    panel, _ = planted([80], gap=0)
    options = {"covariates": COVARIATES, "method": method, "groups": 3, "starts": 1}
    names = {m: f"town {n}" for m, n in enumerate(np.random.default_rng(1).permutation(80))}
    other = panel.sample(frac=1, random_state=1).eval("income = 1e9 * income + 1e12")
    other["market"] = other.market.map(names).astype("category")
    before = other.copy()
    first, second = (group_markets(data, OUTCOMES, **options) for data in (panel, other))
    assert second.types.to_dict() == first.types.rename(names).to_dict()
    assert_allclose(second.sum_of_squares, first.sum_of_squares, **CLOSE)
    assert_frame_equal(other, before)


def test_the_result_is_frozen_and_joins_the_panel():
    panel = histories([[0, 2], [5, 7]])
    found = group_markets(panel, "low")
    assert list(panel.join(found.types, on="market").market_type) == [1, 1, 2, 2]
    assert repr(found) == (
        "Grouping of 2 markets by 'low'\nMarkets of each type: 1: 1, 2: 1\nSum of squares: 4"
    )
    with pytest.raises(FrozenInstanceError):
        found.sum_of_squares = 0


@pytest.mark.parametrize(
    ("method", "formula", "message"),
    [
        ("fixed_effects", "market / 10", "'extra' never varies within a market"),
        ("fixed_effects", "2 * size + market", "'size', 'extra' are collinear"),
        (GROUPED, "period / 10", "'extra' never varies within a period"),
        (GROUPED, "2 * size + period", "'size', 'extra' are collinear"),
    ],
)
def test_covariates_that_the_effects_absorb_are_refused(method, formula, message):
    panel = planted([10, 10])[0].eval(f"extra = {formula}")
    with pytest.raises(DataError, match=message):
        group_markets(panel, OUTCOMES, covariates=[*COVARIATES, "extra"], method=method)


def test_a_covariate_that_the_best_types_absorb_is_refused():
    panel = histories([[0, 9], [0, 9], [9, 0], [9, 0]]).eval("coast = market > 1")
    with pytest.raises(DataError, match="'coast' never varies within a type and period"):
        group_markets(panel, "low", covariates="coast", method=GROUPED)


@both_methods
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda panel: panel.drop(columns="size"), "no column 'size'"),
        (lambda panel: panel.assign(low=panel.low.shift()), "'low' is missing"),
        (lambda panel: panel.assign(size=np.inf), "'size' is missing"),
        (lambda panel: panel.assign(market=panel.market.shift()), "'market' is missing"),
        (lambda panel: pd.concat([panel, panel.tail(1)]), "repeated"),
        (lambda panel: panel.query("market == 0"), "more than the number of markets"),
        (lambda panel: panel.head(0), "no rows"),
    ],
)
def test_bad_panels_are_refused(method, spoil, message):
    with pytest.raises(DataError, match=message):
        group_markets(spoil(planted([10])[0]), OUTCOMES, covariates=COVARIATES, method=method)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcomes": []}, "outcomes is empty"),
        ({"covariates": "low"}, "more than once"),
        ({"method": "kmeans"}, "method must be"),
        ({"groups": 0}, "groups must be"),
        ({"starts": 2.5}, "starts must be"),
        ({"seed": None}, "seed"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(ModelError, match=message):
        group_markets(histories([[0], [1]]), **{"outcomes": "low"} | options)
