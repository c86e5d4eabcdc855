import numpy as np
import pytest
from numpy.testing import assert_allclose

import pygames as pg
from pygames.papers import chile
from pygames.papers.chile import _ratio_checks


def test_table_9_follows_from_table_8():
    checks = list(_ratio_checks())
    assert [check.verdict for check in checks] == ["match"] * 20
    assert max(check.tolerance for check in checks) < 0.002


def test_towns_follow_the_papers_process_for_population():
    games = chile.towns(small=3, large=7).games
    assert [len(game.states) for game in games.values()] == [20 * 3, 20 * 7]
    for game, population in zip(games.values(), [5400, 17_900], strict=True):
        size = game.exogenous["market_size"]
        assert_allclose(size.steady_state @ size.values, np.log(population))
        assert game.parameters == tuple(chile.params("bookstores").index[:4])


def test_unknown_names_are_refused():
    with pytest.raises(pg.ModelError, match="shoe shops"):
        chile.params("shoes")
    with pytest.raises(pg.ModelError, match="VIII errors"):
        chile.published("X")
