import dataclasses
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

import pygames as pg
from pygames import choice
from pygames.papers import lin, records
from pygames.papers.lin import comparison, experiments
from pygames.papers.lin.tables import SIZES
from pygames.papers.scorecard import DIFFERS, MATCH, UNJUDGED, Evidence, Scorecard, Section


@pytest.fixture(scope="module")
def truth():
    return choice.solve(lin.model(), lin.params())


@pytest.fixture(scope="module")
def panel(truth):
    return choice.simulate(truth, markets=20_000, periods=9, seed=0)


@pytest.fixture(scope="module")
def results(truth):
    return comparison.compute(truth)


def test_the_published_tables_add_up():
    assert lin.published("2").to_numpy().sum() == 24_413 + 24_733  # Table 1's observations
    assert_allclose(lin.published("6").loc[SIZES].sum(), 100, atol=5 * 0.005)
    paths = lin.published("8")
    assert_allclose(paths[SIZES].sum(axis=1), 100, atol=5 * 0.005)
    assert_allclose(paths[SIZES].iloc[0] @ np.arange(5) / 100 * 2195, 4227, atol=10 * 0.005 * 21.95)
    low_homes = [1991, 2209, 2112, 2191, 2214, 2242, 2306, 2834, 3242, 3285, 2846, 3632, 3756, 3753]
    with_low = paths.dropna()
    assert_allclose(100 * np.array(low_homes) / with_low["homes"], with_low["% low"], atol=0.005)


@pytest.mark.parametrize(
    ("previous", "action", "low", "high", "expected"),
    [
        (1, 0, 2, 2, 0),
        (0, 1, 0, 0, -7.06),
        (2, 1, 3, 2, -0.76 - 0.35 - 0.22 - 0.07 - 0.15 - 0.03),
        (1, 1, 0, 3, -0.28 - 2 * 0.03),
        (0, 2, 3, 0, -8.17 - 0.53 - 2 * 0.28),
        (1, 2, 1, 4, -1.42 - 0.66 - 0.17 - 2 * 0.03 - 0.04),
        (2, 2, 3, 1, -0.66 - 0.04 - 2 * 0.02),
    ],
)
def test_profit_is_that_of_the_slides(previous, action, low, high, expected):
    rivals = {1: low, 2: high}.get
    s = SimpleNamespace(previous=previous, action=action, rivals=rivals, population=8, income=10)
    monopoly = [0, -1.56 + 0.18 * 8 + 0.05 * 10, -2.08 + 0.11 * 8 + 0.11 * 10][action]
    terms = lin.model().games[3].profit(s)
    profit = sum(lin.params()[name] * term for name, term in terms.items())
    assert_allclose(profit, monopoly + expected)


def test_the_chains_have_the_stated_spreads():
    chains = lin.model().games[1].exogenous.values()
    for chain, stated in zip(chains, [(1, 0.05), (0.2, 0.03)], strict=True):
        x, shares = chain.values, chain.steady_state
        changes = (chain.transition * (x - x[:, None]) ** 2).sum(axis=1)
        assert_allclose(np.sqrt([shares @ (x - shares @ x) ** 2, shares @ changes]), stated)


def test_the_long_run_is_that_of_a_simulated_panel(truth, panel, results):
    terms, rng = experiments.panel_terms(panel), np.random.default_rng(0)
    draws = [experiments.ratios(rng.choice(terms, len(terms)).sum(axis=0)) for _ in range(100)]
    exact = lin.long_run(truth.ccp)
    assert (abs(lin.sample_fit(panel) - exact) < 4 * np.std(draws, axis=0)).all()
    assert_allclose(exact["homes per market"], truth.describe()["mean_firms"])
    # The standard deviation of 100 draws has a relative error of 7%.
    scaled = np.std(draws, axis=0) * np.sqrt(len(terms) / 2447)
    assert_allclose(results.fit_errors["baseline"], scaled, rtol=4 * 0.07)


def test_the_published_rule_has_table_3s_slopes_and_table_2s_homes():
    rule, variables = lin.published_rule(), lin.logit_variables().assign(constant=1.0)
    odds = np.log(rule[0, :, 1:] / rule[0, :, :1])
    slopes = np.linalg.lstsq(variables, odds)[0][:-1]
    assert_allclose(slopes, lin.published("3")["estimate"].iloc[:-1], atol=1e-8)
    homes = lin.long_run(rule)[["homes per market", "% low"]]
    assert_allclose(homes, [47_884 / (9 * 2447), 100 * 23_650 / 47_884])


def test_implied_parameters_are_the_two_step_estimate_on_data_from_the_rule(truth):
    rule = lin.published_rule()
    sample = choice.simulate(
        dataclasses.replace(truth, ccp=rule), markets=50_000, periods=9, seed=0
    )
    with pytest.warns(pg.ConvergenceWarning, match="does not fit"):  # the rule is no equilibrium
        fit = choice.estimate(lin.model(), sample, "two_step", first_stage=rule)
    assert ((fit.params - lin.implied_params()) / fit.std_errors).abs().max() < 4


def test_foresight_equals_a_game_with_the_year_in_its_state():
    def game(year):
        def profit(s):
            active, entry = s.action > 0, (s.action > 0) & (s.previous == 0)
            alike = sum((s.action == a) * s.rivals(a) for a in (1, 2))
            terms = {"open": active, "high": s.action == 2, "alike": alike, "entry": entry}
            return terms | ({"year": active * s.year} if year else {})

        options = {"discount": 0.9, "anonymous": True, "exogenous": year}
        return choice.Game(players=3, actions=3, profit=profit, **options)

    values = pd.Series({"open": -1.0, "high": 0.3, "alike": -0.8, "entry": -2.0})
    clock = pg.MarkovChain(range(4), np.eye(4)[[1, 2, 3, 3]])
    dated = choice.solve(game({"year": clock}), dict(values, year=0.5))
    play = experiments.foresee(game({}), [values + np.array([0.5 * t, 0, 0, 0]) for t in range(4)])
    assert_allclose(np.concatenate(play, axis=1), dated.ccp, atol=1e-6)


def test_growth_moves_the_population_grid():
    game, names = lin.model().games[2], list(lin.model().games[2].parameters)
    chain = game.exogenous["population"]
    moved = game.exogenous | {"population": pg.MarkovChain(chain.values + 0.3, chain.transition)}
    larger = dataclasses.replace(game, exogenous=moved)
    beliefs = softmax(np.random.default_rng(0).normal(size=(1, 630, 3)), axis=-1)
    raised = experiments._raise_population(lin.params(), sum(experiments.GROWTH))
    assert_allclose(
        choice.best_response(game, raised[names], beliefs),
        choice.best_response(larger, lin.params()[names], beliefs),
    )


def test_a_scenarios_path_is_the_mean_of_simulated_markets():
    paths, rng = lin.run_scenarios(lin.params()), np.random.default_rng(0)
    assert (paths.loc["ban", "% low"].iloc[1:] < 1e-6).all()
    shares = experiments.start()
    start = lin.model().states.iloc[rng.choice(len(shares), 20_000, p=shares)]
    cheap = dict(lin.params()) | {"low: entry": -5.648, "high: entry": -6.536}
    sample = choice.simulate(choice.solve(lin.model(), cheap), periods=5, seed=rng, start=start)
    assert sample.query("period == 1").filter(regex="from_[12]").sum(axis=1).max() == 4
    homes = (2195 * sample.filter(regex="_to_[12]").sum(axis=1)).groupby(sample["period"])
    assert (abs(homes.mean() - paths.loc["entry", "homes"].loc[1:5]) < 4 * homes.sem()).all()


def test_the_rules_path_and_the_standard_errors_are_those_of_simulated_tables(truth, results):
    rng, tables, states = np.random.default_rng(0), 100, lin.model().states
    start = states.iloc[rng.choice(len(states), tables * 500, p=experiments.start())]
    plays = {
        "rule": lin.published_rule(),
        "entry": experiments.solve_scenarios(lin.params())["entry"][0],
    }
    draws = {}
    for name, ccp in plays.items():
        sample = choice.simulate(
            dataclasses.replace(truth, ccp=ccp), periods=25, seed=rng, start=start
        ).query("period == 25")
        low, high = (sample.filter(like=f"_to_{k}").sum(axis=1).to_numpy() for k in (1, 2))
        low, homes = low.reshape(tables, 500), (low + high).reshape(tables, 500)
        figures = 2195 * homes.mean(1), 100 * low.sum(1) / homes.sum(1), 100 * (homes == 0).mean(1)
        draws[name] = pd.DataFrame(dict(zip(["homes", "% low", "0 homes"], figures, strict=True)))
    rule, effect = draws["rule"], draws["entry"] - draws["rule"]
    exact = lin.carry_forward(lin.published_rule()).loc[25, rule.columns]
    assert (abs(rule.mean() - exact) < 4 * rule.sem()).all()
    errors = results.path_errors.loc["rule", 25], results.effect_errors.loc["entry", "rule"]
    for ours, simulated in zip(errors, [rule, effect], strict=True):
        assert_allclose(ours[rule.columns], simulated.std() * np.sqrt(500 / 2195), rtol=4 * 0.07)


def test_values_carried_back_agree_with_shares_carried_forward():
    play = experiments.solve_scenarios(lin.params())["growth"]
    outcomes = np.random.default_rng(0).normal(size=(len(lin.model().states), 2))
    back = experiments.start() @ experiments.expected_at_horizon(play, outcomes)
    assert_allclose(back, experiments.state_path(play)[-1] @ outcomes)


def test_larger_growth_does_not_give_foresight_the_published_timing(results):
    tripled = [
        experiments._raise_population(lin.params(), 3 * x) for x in np.cumsum(experiments.GROWTH)
    ]
    path = experiments.table_rows(experiments.state_path(experiments.foresee(lin.model(), tripled)))
    gap = (path - results.paths.loc["baseline"])["homes"]
    assert gap[25] > 5480 - 4352
    assert 0.15 < gap[5] / gap[25] < 0.18  # published: 0.53


def test_the_baselines_match_as_many_held_out_figures_as_the_chapter_says(results):
    _, solved_fit, rule_fit, solved, rule, early, effects = comparison.sections(results)

    def tally(part, group=""):
        verdicts = [c.verdict for c in part.checks if c.group.startswith(group)]
        return verdicts.count(MATCH), len(verdicts) - verdicts.count(UNJUDGED), len(verdicts)

    assert (tally(rule), tally(solved, "baseline")) == ((30, 40, 44), (11, 40, 44))
    assert (tally(rule_fit), tally(solved_fit)) == ((7, 12, 13), (0, 13, 13))
    assert (tally(early), tally(effects)) == ((0, 0, 8), (3, 16, 16))
    assert len(solved.checks) == 4 * (3 * 11 + 6)


def test_the_record_tells_the_kinds_of_evidence_apart():
    kinds = [part.evidence for part in records.read("lin", full=False).scorecard.sections]
    assert kinds == [Evidence.SOURCE] * 2 + [Evidence.RECOVERY] + [Evidence.CALIBRATION] * 7


def verdicts(sections):
    card = records.held(Scorecard("", sections), records.read("lin", full=False).scorecard)
    return {verdict for part in card.sections for verdict in part.verdicts()}


@pytest.mark.parametrize("factor", [np.nan, 3])
def test_every_row_fails_if_its_result_is_corrupted(results, factor):
    assert DIFFERS not in verdicts(comparison.sections(results))
    wrong = results._replace(
        logit=factor + results.logit, fit=factor * results.fit, paths=factor * results.paths
    )
    assert verdicts(comparison.sections(wrong)) == {DIFFERS}
    fit = lin.published("estimates").assign(estimate=lin.params() + factor)
    title = "Estimates: recovered by GMM from simulated data"
    rows = list(comparison._recovery_checks(fit, lin.published("estimates")))
    assert verdicts([Section(title, "", rows)]) == {DIFFERS}


def test_bad_input_is_named(panel):
    with pytest.raises(pg.ModelError, match="estimates"):
        lin.published("4")
    with pytest.raises(pg.ModelError, match="low: entry"):
        lin.run_scenarios(lin.params().drop("low: entry"))
    with pytest.raises(pg.ModelError, match="low: type 1"):
        lin.monopoly_profits(lin.params().drop("low: type 1"))
    with pytest.raises(pg.ModelError, match="ccp"):
        lin.long_run(np.full((1, 630, 3), 1 / 3))
    with pytest.raises(pg.ModelError, match="ccp"):
        lin.carry_forward(np.full((1, 630, 3), 1 / 3))
    with pytest.raises(pg.DataError, match="market_type"):
        lin.sample_fit(panel.head(9).assign(market_type=5))
