from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import ModelError, datasets, free_entry
from pygames.papers import abbring as paper
from pygames.papers import records
from pygames.papers.abbring import comparison, experiments
from pygames.papers.abbring.designs import (
    INFERRED_GRID_SCALE,
    by_diversity,
    equilibrium,
    stand_in_parameters,
)
from pygames.papers.scorecard import Evidence, Scorecard

needs_data = pytest.mark.skipif(not datasets.available("theaters"), reason="needs `make data`")


def test_values_and_transitions_match_the_authors_code():
    found = free_entry.solve(*paper.design(2))
    values = [9.14938996, 3.10359488, 0.89657576, 0.44362378, 0.29519090]
    assert_allclose(found.survival_value[:, 99], values, atol=1e-8, rtol=0)
    from_three = [0.01530, 0.03474, 0.08903, 0.85757, 0.00245, 0.00091]
    assert_allclose(found.transition[99, 3], from_three, atol=5e-6, rtol=0)


def test_a_few_samples_converge_from_random_starts_and_reject_a_constant_k():
    study = paper.experiment(2, markets=1000, replications=4, seed=0, test=True)
    theirs = paper.published(2).loc[1000]
    assert study.failures.empty and (study.draws["constant k", "p_value"] < 0.05).all()
    miss = study.draws["NFXP"].mean() - theirs["mean"]
    assert (abs(miss) < 4 * theirs["mean_std_error"] / 2).all()


def differing(sections, record):
    card = records.held(Scorecard("", sections), Scorecard("", record))
    return {(c.group, c.item) for s in card.sections for c in s.checks if c.verdict == "DIFFERS"}


@pytest.fixture(scope="module")
def studies():
    return {t: paper.experiment(t, markets=250, replications=8, seed=0, test=True) for t in (1, 2)}


@pytest.mark.parametrize("table", [1, 2])
def test_only_table_2s_standard_errors_may_miss_and_none_is_called_explained(table, studies):
    for check in comparison.on_authors_grid(table, {250: studies[table]}).checks:
        assert check.inputs_guessed == (table == 2 and "std error" in check.item)
        assert not check.explanation


def test_one_failed_sample_fails_every_row_of_its_column(studies):
    good = comparison.on_authors_grid(2, {250: studies[2]})
    draws = studies[2].draws.copy()
    errors = studies[2].std_errors.copy()
    draws.iloc[0] = errors.iloc[0] = np.nan
    bad = comparison.on_authors_grid(2, {250: replace(studies[2], draws=draws, std_errors=errors)})
    assert not differing([good], [good])
    assert len(differing([bad], [good])) == len(good.checks) == 28


def test_standard_errors_that_may_miss_the_paper_are_held_to_the_record(studies):
    good = comparison.on_authors_grid(2, {250: studies[2]})
    wide = replace(studies[2], std_errors=1.5 * studies[2].std_errors)
    found = differing([comparison.on_authors_grid(2, {250: wide})], [good])
    assert {("250 markets", f"k_{n}, mean std error") for n in range(1, 6)} <= found


def asymptotic_errors(grid_scale):
    """For 1,000 markets, from finite differences of the probabilities of every possible move."""
    solved = equilibrium(2, grid_scale)
    steps, shares = 1e-6 * np.eye(9), solved.steady_state
    pairs = [
        [free_entry.solve(solved.model, solved.params + h) for h in (step, -step)] for step in steps
    ]
    information = 0
    for table, weight in [
        (lambda each: each.demand.transition, shares.sum(axis=1)),
        (lambda each: each.transition, solved.demand.transition.T @ shares),
    ]:
        roots = np.array([np.sqrt(table(up)) - np.sqrt(table(down)) for up, down in pairs]) / 1e-6
        rows = (roots * np.sqrt(weight)[..., None]).reshape(9, -1)
        information += 9000 * rows @ rows.T
    return np.sqrt(np.diag(np.linalg.inv(information)))[:7]


def test_the_inferred_grid_follows_from_k_5_and_gives_the_other_published_errors():
    theirs = paper.published(2).loc[1000, "mean_std_error"].to_numpy()[:7]
    inferred = asymptotic_errors(INFERRED_GRID_SCALE)
    # Rounding, and 1% for the gap between a mean in finite samples and its limit.
    assert_allclose(inferred, theirs, atol=0.0005, rtol=0.01)
    assert_allclose((asymptotic_errors(1.0) / theirs)[[0, 4]], [1.06, 0.88], atol=0.005)


@pytest.mark.parametrize("grid_scale", [1.0, INFERRED_GRID_SCALE])
def test_estimated_standard_errors_are_those_of_the_expected_information(grid_scale):
    study = paper.experiment(2, markets=40_000, replications=1, seed=0, grid_scale=grid_scale)
    # With 1,000 markets an estimated error has a spread of at most 8%, so here of 1.3%.
    ours = np.sqrt(40) * study.std_errors.iloc[0, :7]
    assert_allclose(ours, asymptotic_errors(grid_scale), rtol=0.05)


def test_the_figures_that_gave_the_grid_are_not_judged_and_no_other_is_excused(studies):
    second = replace(
        studies[2], draws=studies[2].draws["NFXP"], std_errors=studies[2].std_errors["NFXP"]
    )
    section = comparison.on_inferred_grid({1: studies[1], 2: second})
    unjudged = [(c.group, c.item) for c in section.checks if c.verdict == "not judged"]
    assert unjudged == [("Table 2", "k_1, mean std error"), ("Table 2", "k_5, mean std error")]
    assert section.evidence == Evidence.CALIBRATION
    assert not any(check.inputs_guessed for check in section.checks)


def test_a_grid_scale_must_be_positive():
    with pytest.raises(ModelError, match="grid_scale"):
        paper.experiment(2, markets=100, replications=1, seed=0, grid_scale=0)


def test_published_tables_are_in_the_packages_units():
    assert_allclose(paper.published(1).loc[(250, "volatility")], [0.01999, 0.00031, 0.933])
    assert paper.published("8").loc["k_2/k_1", ("low", "value")] == 0.48
    with pytest.raises(ModelError, match="table must be one of"):
        paper.published(4)


@pytest.fixture(scope="module")
def real_results():
    return experiments.estimate_theaters()


@needs_data
def test_the_real_panel_gives_the_published_likelihoods_and_tables(real_results):
    panel = paper.application().panel
    assert len(panel) == 5730 and (panel["diversity"] == "low").sum() == 2870
    card = Scorecard("", comparison.on_theaters(real_results))
    assert card.passed, card
    assert [part.title for part in card.sections if part.summarises_data] == ["Table 5"]
    assert card.summary().to_frame().loc["Log likelihoods", "match"] == 4
    (printed,) = (each for each in card.sections if each.title == "Table 7 as printed")
    assert {check.verdict for check in printed.checks} == {"not reproduced"}
    assert_allclose([c.published / c.ours for c in printed.checks], 1.58, atol=0.01)
    (paid,) = card.sections[-1].checks
    assert round(paid.ours, 2) == 0.67 and paid.verdict == "not reproduced"


@needs_data
def test_wrong_results_on_the_real_panel_fail_even_where_a_miss_is_excused(real_results):
    good = comparison.on_theaters(real_results)
    recorded = [part for part in good if not part.summarises_data]
    fits, probits = real_results.fits, real_results.probits
    centred = probits | {("all", False): probits["all", True]}
    assert not differing(good, recorded)
    for change, row in [
        ({"moves": real_results.moves + 20 * np.eye(5)}, ("from 3", "to 2")),
        ({"fixed_cost_paid": 0.68}, ("", "fixed cost paid")),
        ({"probits": centred}, ("all", "break_even, estimate")),
    ]:
        assert row in differing(comparison.on_theaters(replace(real_results, **change)), recorded)
    earlier = comparison._earlier_run(fits["no covariates"])
    assert len(differing([earlier], recorded)) == 4


@needs_data
def test_the_likelihood_at_the_published_estimates_is_the_published_one():
    real = paper.application()
    params = paper.published("package_estimates")["value"]
    found = free_entry.log_likelihood(real.model, params, real.panel)
    assert_allclose(found.sum(), -9199.129, atol=1e-3, rtol=0)


def test_the_stand_in_says_it_is_simulated_and_recovers_its_parameters(monkeypatch, tmp_path):
    monkeypatch.delenv("PYGAMES_DATA", raising=False)
    monkeypatch.setenv("PYGAMES_CACHE", str(tmp_path))
    stand_in = paper.application()
    assert stand_in.simulated and "Simulated data" in stand_in._repr_html_()
    fit = free_entry.estimate(by_diversity(stand_in.model), stand_in.panel)
    assert fit.wald(stand_in_parameters()).p_value > 1e-4
