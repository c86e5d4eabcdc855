from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import gammainc

from pygames import turnover
from pygames.core.errors import DataError
from pygames.papers import dunne
from pygames.papers.dunne import analysis, comparison, design


@pytest.mark.parametrize(("profession", "flows"), [("dentists", 2556), ("chiropractors", 1640)])
def test_a_census_has_the_published_size_and_gives_back_its_costs(profession, flows):
    study = dunne.prepare(profession, dunne.census(profession, seed=0))
    fit = study.estimate("internal", "moments", shortage=profession == "dentists", replications=20)
    assert fit.observations == flows
    assert (abs(fit.params - dunne.equilibrium(profession).params) < 4 * fit.std_errors).all()


def test_the_profit_regression_is_least_squares_with_market_dummies():
    census = dunne.census("chiropractors", seed=0)
    seen, terms = census["profit"].notna(), analysis.regressors("chiropractors", census)
    x = np.c_[terms, pd.get_dummies(census["market"])].astype(float)[seen]
    slopes = np.linalg.lstsq(x, census["profit"][seen])[0][: terms.shape[1]]
    assert_allclose(dunne.prepare("chiropractors", census).slopes, slopes, atol=1e-9)


@pytest.mark.parametrize("profession", design.PROFESSIONS)
def test_the_profit_levels_are_the_best_fit_to_table_6(profession):
    known, six = design.PROFESSIONS[profession], dunne.published(6).loc[profession]
    params = {name: known.params[name] for name in ("alpha", "sigma")}

    def misfit(shift):
        model = design.true_model(profession, type_profit=np.add(known.type_profit, shift))
        frame = turnover.solve(model, params).to_frame()
        ours = dunne.at_points(frame, "exit_probability", six.index).to_numpy()
        return np.square(np.log(ours / six.filter(like="exit").to_numpy())).sum(axis=0)

    assert (misfit(0) < np.minimum(misfit(0.005), misfit(-0.005))).all()


def test_the_published_tables_agree_with_their_own_arithmetic():
    one, seven, eight, eleven = map(dunne.published, (1, 7, 8, 11))
    assert_allclose(seven.groupby("sample").sum(), 1, atol=5 * 0.0005)
    net = eleven.loc["entrants"] - eleven.loc["exits"]
    assert_allclose(net, eleven.loc["net_change"], atol=3 * 0.0005)
    # Quartiles and classes hold nearly equal numbers of ordinary markets, so both give their mean.
    means = one["firms"].groupby("sample").mean()
    assert_allclose(means["ordinary"], eight.loc["ordinary", "data"].mean(), rtol=0.01)
    for area in ("ordinary", "shortage"):
        assert seven.loc[area, "data"] @ [1, 2, 4, 6, 11] < means[area]
        assert seven.loc[area, "data"] @ [1, 3, 5, 10, 20] > means[area]


def test_only_two_of_the_published_policies_share_the_benchmark():
    eleven = dunne.published(11)
    effects = eleven.sub(eleven["benchmark"], axis=0)
    by_entrant = eleven.loc["cost_per_entrant"] * effects.loc["entrants"]
    gap = eleven.loc["cost_per_firm"] * effects.loc["net_change"] - by_entrant
    assert abs(gap["entry_subsidy"]) < 0.0005 and gap["expand_program"] > 0.01


def test_table_1_averages_the_rates_of_markets_with_a_practice():
    rows = [[p, n, 1, x] for p in (1, 2, 3, 4) for n, x in ((2, 0), (4, p), (0, 0))]
    census = pd.DataFrame(
        [*rows, [9, 50, np.nan, np.nan]], columns=["population", "firms", "entrants", "exits"]
    )
    assert_allclose(dunne.describe(census), [[p, 3, 3 / 8, p / 8] for p in (1, 2, 3, 4)])


def test_the_predicted_structure_is_the_mean_of_simulated_markets():
    solved = dunne.equilibrium("dentists")
    panel = dunne.prepare("dentists", dunne.census("dentists", seed=0)).panel
    start = panel.query("period == 1")
    copies = turnover.simulate(solved, periods=5, seed=0, start=pd.concat([start] * 100))
    shares, firms = dunne.structure_fit(solved, panel)
    later = copies.query("period > 1 and firms > 0")
    for shortage, area in enumerate(["ordinary", "shortage"]):
        rows = later[later["shortage"] == shortage]
        # At worst, a market's four censuses are as good as one.
        markets, by_class = rows["market"].nunique(), rows.groupby("z")
        sizes = np.histogram(rows["firms"], [1, 2, 4, 6, 11, 99])[0] / len(rows)
        assert_allclose(shares.loc[area, "model"], sizes, atol=4 * 0.5 / np.sqrt(markets))
        errors = by_class["firms"].std() / np.sqrt(by_class["market"].nunique())
        assert (abs(firms.loc[area, "model"] - by_class["firms"].mean()) < 4 * errors).all()
    seen = panel.query("period > 1 and firms > 0 and shortage == 0")
    assert_allclose(shares.loc[("ordinary", "1"), "data"], (seen["firms"] == 1).mean())
    assert_allclose(firms.loc["ordinary", "data"], seen.groupby("z")["firms"].mean())
    with pytest.raises(DataError, match="every market"):
        dunne.structure_fit(solved, panel.iloc[1:])


@pytest.fixture(scope="module")
def policies():
    return analysis.subsidies(design.true_model("dentists"), dunne.equilibrium("dentists").params)


def outlay(policy, panel):
    table = dunne.cost_benefit({"policy": policy}, panel)
    return table.loc["cost_per_firm", "policy"] * table.loc["net_change"].diff()["policy"]


@pytest.mark.parametrize("name", ["entry_subsidy", "fixed_cost_subsidy"])
def test_an_outlay_is_the_payers_times_the_fall_in_the_mean_cost_below_one_cutoff(policies, name):
    policy, row = policies[name], pd.DataFrame({"f": [2], "z": 5, "firms": 6, "entrants": 1})
    after = policy.after
    (state,) = after.model.state_index(row)
    if name == "entry_subsidy":
        firms, cutoff = 6.03, design.DISCOUNT * after.entry_value[0, state]
        gammas = [(2.019 / 2, 2), (1.797 / 2, 2)]
    else:
        firms, cutoff = 6, after.continuation_value[0, state]
        gammas = [(1, 0.366), (1, 0.92 * 0.366)]
    old, new = (k * s * gammainc(k + 1, cutoff / s) / gammainc(k, cutoff / s) for k, s in gammas)
    payers = firms * stats.gamma.cdf(cutoff, gammas[1][0], scale=gammas[1][1])
    assert_allclose(outlay(policy, row), payers * (old - new), rtol=1e-6)

    rng = np.random.default_rng(0)
    old, new = (draws[draws < cutoff] for draws in (rng.gamma(*g, 2_000_000) for g in gammas))
    error = np.hypot(stats.sem(old), stats.sem(new))
    assert abs(outlay(policy, row) / payers - (old.mean() - new.mean())) < 4 * error


def test_the_inferred_outlays_are_near_the_published_and_below_a_governments(policies):
    panel = dunne.prepare("dentists", dunne.census("dentists", seed=0)).panel
    start = panel.query("shortage == 0").dropna(subset="entrants")
    for name, printed in {"entry_subsidy": 0.0270, "fixed_cost_subsidy": 0.0533}.items():
        ours = outlay(policies[name], panel)
        assert_allclose(ours, printed, rtol=0.07)
        assert policies[name].summary(start).loc["subsidy", "after"] > 1.5 * ours


def test_the_rule_prices_no_change_but_one_of_entry_or_fixed_costs():
    model = replace(
        design.true_model("chiropractors"), fixed_cost=None, scrap_value=turnover.exponential("s")
    )
    policy = turnover.counterfactual(model, {"alpha": 2, "s": 0.3}, {"s": 0.2}, steps=1)
    assert np.isnan(outlay(policy, pd.DataFrame({"f": [2], "z": 5, "firms": 3, "entrants": 1})))


@pytest.fixture(scope="module")
def results():
    """What the quick scorecard is made from."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(comparison, "compare", lambda *given: given)
        return dunne.scorecard(workers=1, progress=False)


def test_the_scorecard_judges_recovery_and_no_figure_that_we_used(results):
    card = comparison.compare(*results)
    sections = {part.title: part for part in card.sections}
    assert card.passed and set(sections["Table 10 from Table 6"].verdicts()) == {"match"}
    assert set(sections["Table 4: costs"].verdicts()) == {"recovered"}
    eleven = sections["Table 11: two subsidies"].checks
    costs = {c.verdict for c in eleven if c.group == "outlay" or c.item.startswith("cost_per")}
    assert costs == {"not judged"}
    assert {c.verdict for c in eleven if c.item.startswith("outlay")} == {"not reproduced"}


def test_a_biased_estimator_or_one_failed_census_fails_the_scorecard(results):
    draws, *rest = results
    biased, failed = draws.copy(), draws.copy()
    biased["shortage, internal, likelihood", "sigma"] *= 1.03
    failed.loc[0, "Table 8"] = np.nan
    assert not comparison.compare(biased, *rest).passed
    assert not comparison.compare(failed, *rest).passed


def test_the_targeted_cost_is_the_mean_gap_among_the_added_entrants():
    truth = dunne.equilibrium("dentists").params
    policy = analysis.subsidies(design.true_model("dentists"), truth)["entry_subsidy"]
    row = pd.DataFrame({"f": [2], "z": 5, "firms": 6, "shortage": 0, "entrants": 1})
    (state,) = policy.after.model.state_index(row)
    low, high = (solved.entry_probability[0, state] for solved in (policy.before, policy.after))
    ranks = low + (high - low) * (np.arange(1000) + 0.5) / 1000
    gaps = stats.chi2.ppf(ranks, truth["alpha"]) - stats.chi2.ppf(ranks, truth["alpha_shortage"])
    assert_allclose(dunne.targeted_cost(policy, row)["cost_per_entrant"], gaps.mean(), rtol=1e-6)


def test_a_panel_without_shortage_areas_is_all_ordinary():
    study = dunne.prepare("chiropractors", dunne.census("chiropractors", seed=0))
    policy = turnover.counterfactual(study.model(), {"alpha": 1.4, "sigma": 0.3}, {"alpha": 1.2})
    table = dunne.cost_benefit({"entry_subsidy": policy}, study.panel)
    means = policy.summary(study.panel.dropna(subset="entrants"))
    assert_allclose(table.loc["entrants"], means.loc["entrants", ["before", "after"]])
