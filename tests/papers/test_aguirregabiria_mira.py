import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pygames import choice
from pygames.choice.model import primitives
from pygames.choice.sample import count_choices
from pygames.papers import aguirregabiria_mira as paper


def test_exact_steady_states_match_separately_computed_values():
    means = [choice.solve(paper.game(), paper.params(k)).describe().iloc[0] for k in range(1, 7)]
    assert_allclose(means, [3.6780, 2.7669, 1.9961, 2.7302, 2.7906, 2.8025], atol=5e-5)


@pytest.mark.parametrize("table", [paper.table_i, paper.table_ii])
def test_tables_that_need_no_estimation_match(table):
    assert {check.verdict for check in table().checks} == {"match"}


def test_published_tables_iv_and_v_agree_once_corrected():
    moments, printed = paper.published("IV"), paper.published("V")
    true = [paper.params(experiment) for experiment, _ in moments.index]
    rmse = np.hypot(
        moments["mean"] - pd.DataFrame(true, moments.index)[printed.columns], moments["std"]
    )
    implied = rmse.div(rmse.xs("2S-True", level="estimator"), level="experiment").loc[printed.index]
    # Each ratio is of figures above 0.11 that were rounded by up to 0.0005.
    assert_allclose(implied, printed, rtol=0.01)


def test_the_programs_frequency_estimator_is_ours_when_no_cell_is_empty():
    game = choice.entry_game(
        players=2, market_size=paper.game().exogenous["market_size"], discount=0.9
    )
    equilibrium = choice.solve(game, dict(zip(game.parameters, [2, 2, 0.7, 1, 1], strict=True)))
    panel = choice.simulate(equilibrium, markets=20_000, periods=1, seed=0)
    counts = count_choices(primitives(game), panel).counts
    assert counts.all()
    ours = choice.estimate(game, panel, "two_step", first_stage="frequency")
    assert_allclose(paper.two_step_frequency(primitives(game), counts), ours.params)


@pytest.mark.filterwarnings("ignore:The estimate may be biased")  # as 2S-Freq is
def test_an_experiment_gets_what_estimate_gets():
    truth = choice.solve(paper.game(), paper.params(2))
    quick = paper._one_sample(truth, np.random.default_rng(0))
    panel = choice.simulate(truth, markets=400, periods=1, seed=np.random.default_rng(0))
    for name, method, first_stage in [
        ("2S-True", "two_step", truth.ccp),
        ("2S-Freq", "two_step", "frequency"),
        ("2S-Logit", "two_step", "logit"),
        ("NPL", "npl", "logit"),
    ]:
        fit = choice.estimate(truth.model, panel, method, first_stage=first_stage, tol=1e-7)
        assert_allclose(pd.Series(quick[name]), fit.params, atol=1e-9)
