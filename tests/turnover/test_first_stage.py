from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

from pygames import turnover
from pygames.papers import pakes_ostrovsky_berry as paper
from pygames.turnover._fast import values
from pygames.turnover.estimators import first_stage
from pygames.turnover.estimators.first_stage import fill_probabilities, nearest, structural
from pygames.turnover.sample import read_sample
from tests.reference import turnover as reference
from tests.turnover.models import SIZE, TWO, panel


@pytest.mark.parametrize("most_fill", [0, np.inf])
@pytest.mark.parametrize("seed", range(4))
def test_both_orders_of_the_states_solve_as_a_dense_matrix_does(monkeypatch, most_fill, seed):
    monkeypatch.setattr(values, "MOST_FILL", most_fill)
    rng = np.random.default_rng(seed)
    moves = rng.random((40, 40)) * (rng.random((40, 40)) < 0.02 * (1 + seed))
    moves /= np.maximum(moves.sum(axis=1, keepdims=True), 1e-9)
    weights, target = rng.uniform(0, 0.99, 40), rng.normal(size=40)
    found = values.SparseSystem(sparse.csr_array(moves)).factorize(weights)(target)
    assert_allclose(found, np.linalg.solve(np.eye(40) - moves * weights, target), atol=1e-12)


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999])
def test_keeping_a_jacobian_leaves_the_fixed_point_as_it_is(monkeypatch, discount):
    model, found = replace(TWO, discount=discount), []
    sample = read_sample(model, panel("two"))
    first = structural(sample, *fill_probabilities(sample, sample.rates), everywhere=True)
    for slow in first_stage.SLOW, 0.0:
        monkeypatch.setattr(first_stage, "SLOW", slow)
        found.append(first_stage.ValueFunction(sample.game, first, 0).at({"sigma_1": 0.8}, False))
    # Each is within its tolerance of satisfying a contraction whose modulus is the discount.
    bound = 2 * first_stage.TOLERANCE * found[1].max() / (1 - discount)
    assert_allclose(*found, rtol=0, atol=bound)


@pytest.mark.parametrize("columns", [1, 3])
def test_the_nearest_points_include_every_tie(columns):
    rng = np.random.default_rng(columns)
    points, known = (1.0 * rng.integers(0, 7, (size, columns)) for size in (60, 25))
    weights, distance = rng.random(25), cdist(points, known, "sqeuclidean")
    shares = (distance == distance.min(axis=1, keepdims=True)) * weights
    assert_allclose(nearest(points, known, weights).toarray(), shares / shares.sum(1)[:, None])


def test_structural_beliefs_equal_the_plain_formulas_in_the_states_kept():
    sample = read_sample(TWO, panel("two", 4, 2))
    exits, enters = fill_probabilities(sample, sample.rates)
    some, every = (structural(sample, exits, enters, all_) for all_ in (False, True))
    assert len(some.states) < len(every.states) == len(TWO.states)
    play = sample.game.space.shape, SIZE.transition, TWO.potential_entrants, exits, enters
    for k, entrant in product(range(2), [False, True]):
        plain = reference.beliefs(*play, k, entrant)
        for found in some, every:
            matrices = found.entering if entrant else found.staying
            rows = sample.visited if entrant else found.states
            ours = np.zeros(plain[rows].shape)
            ours[:, found.states] = matrices[k].toarray()[np.searchsorted(found.states, rows)]
            assert_allclose(ours, plain[rows], atol=1e-12)


@pytest.mark.parametrize("markets", [50, 400])
@pytest.mark.filterwarnings("ignore::pygames.ConvergenceWarning")  # 50 markets bias it badly
def test_the_articles_estimate_equals_the_dense_one_with_its_imputations(markets):
    solved = paper.equilibrium("cournot")
    model, data = solved.model, paper.sample(solved, markets, 5, seed=0)
    grids = {name: np.unique(column) for name, column in model.states.items()}
    dense = reference.articles_estimate(data, grids, model.profit(model.states), 0.9, pool=6)
    assert_allclose(turnover.estimate(model, data, "moments").params, dense, rtol=1e-8)
