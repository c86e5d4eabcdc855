import numpy as np
import pytest
from numpy.testing import assert_allclose

from pygames import ModelError, choice
from pygames.choice.first_stages import best_by_aic
from pygames.choice.model import primitives
from tests.games import sample, solved


def test_frequencies_are_group_means_and_unvisited_states_borrow_by_own_state():
    game, panel, _ = sample("logit", markets=300)
    panel = panel.query("not (market_size == 3 and previous_1 == 1 and previous_2 == 0)")
    fitted = choice.first_stage(game, panel, "frequency")
    shares = panel.groupby(game.state_index(panel))["action_1"].mean()
    assert_allclose(fitted.ccp[0, shares.index, 1], shares)
    assert_allclose(fitted.ccp[0, 10, 1], panel.query("previous_1 == 1")["action_1"].mean())
    assert_allclose(fitted.ccp[1, 10, 1], panel.query("previous_2 == 0")["action_2"].mean())
    assert "(1 have none)" in fitted.notes[0]


def test_logit_is_linear_in_the_state_and_meets_its_first_order_conditions():
    game, panel, counts = sample("three actions")
    ccp, states = choice.first_stage(game, panel, "logit").ccp, game.states
    indicators = [states[f"previous_{i}"] == level for i in (1, 2, 3) for level in (1, 2)]
    variables = np.column_stack([np.ones(len(states)), states["size"], states["cost"], *indicators])
    assert_allclose(variables.T @ (counts - counts.sum(-1, keepdims=True) * ccp), 0, atol=1e-7)
    log_odds = np.log(ccp / ccp[..., :1])
    assert_allclose(variables @ np.linalg.pinv(variables) @ log_odds, log_odds, atol=1e-9)


def test_kernel_matches_its_weights_written_out():
    game, panel, counts = sample("three actions")
    states = game.states.to_numpy()
    gaps = np.abs(states[:, None] - states)  # both grids have steps of one
    smoothed = 0.3 ** (gaps[..., :2].sum(-1) + (gaps[..., 2:] > 0).sum(-1)) @ counts
    fitted = choice.first_stage(game, panel, "kernel", bandwidth=0.3)
    assert_allclose(fitted.ccp, smoothed / smoothed.sum(-1, keepdims=True))


def test_cross_validated_kernel_beats_frequencies_and_pooling_in_thin_data():
    game, panel, _ = sample("three actions", markets=300)

    def error(*args, **options):
        ccp = choice.first_stage(game, panel, *args, **options).ccp
        return ((ccp - solved("three actions").ccp) ** 2).mean()

    assert error("kernel") < min(error("frequency"), error("kernel", bandwidth=1)) / 2


def test_default_is_the_logit_in_thin_data_and_consistent_in_the_limit():
    game, _, counts = sample("three actions", markets=200)
    assert best_by_aic(primitives(game), counts).method == "logit"
    assert best_by_aic(primitives(game), 1e6 * solved("three actions").ccp).method == "frequency"


@pytest.mark.parametrize("seed", range(8))
def test_rounding_does_not_choose_between_a_saturated_logit_and_frequencies(seed):
    game, _, counts = sample("single agent", seed=seed)
    assert best_by_aic(primitives(game), counts).method == "logit"


@pytest.mark.parametrize(("method", "bandwidth"), [("kernel", 0), ("kernel", 2), ("logit", 0.5)])
def test_bad_bandwidth_is_refused(method, bandwidth):
    game, panel, _ = sample("logit", markets=20)
    with pytest.raises(ModelError, match="bandwidth"):
        choice.first_stage(game, panel, method, bandwidth=bandwidth)
