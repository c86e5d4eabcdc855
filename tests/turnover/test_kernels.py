from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist

from pygames import turnover
from pygames.papers import pakes_ostrovsky_berry as paper
from pygames.turnover import beliefs, envelope, values
from pygames.turnover.counts import read_sample
from pygames.turnover.entry import EntryCosts
from pygames.turnover.imputation import fill_probabilities, nearest
from pygames.turnover.laws import ShiftedGamma
from tests.reference import turnover as reference
from tests.turnover.models import SIZE, TWO, panel


@pytest.mark.parametrize("mostly_empty", [0, np.inf])
@pytest.mark.parametrize("seed", range(4))
def test_both_sparse_solvers_equal_a_dense_one(monkeypatch, mostly_empty, seed):
    monkeypatch.setattr(envelope, "MOSTLY_EMPTY", mostly_empty)
    rng = np.random.default_rng(seed)
    moves = rng.random((40, 40)) * (rng.random((40, 40)) < 0.02 * (1 + seed))
    moves /= np.maximum(moves.sum(axis=1, keepdims=True), 1e-9)
    weights, target = rng.uniform(0, 0.99, 40), rng.normal(size=40)
    found = envelope.Envelope(sparse.csr_array(moves)).factor(weights)(target)
    assert_allclose(found, np.linalg.solve(np.eye(40) - moves * weights, target), atol=1e-12)


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999])
def test_rough_factors_leave_the_fixed_point_as_it_is(monkeypatch, discount):
    model, found = replace(TWO, discount=discount), []
    sample = read_sample(model, panel("two"))
    first = beliefs.structural(sample, *fill_probabilities(sample, sample.rates), everywhere=True)
    for rough in values.ROUGH, 0.0:
        monkeypatch.setattr(values, "ROUGH", rough)
        found.append(values.Values(model, first, 0)({"sigma_1": 0.8}, inversion=False))
    # Each is within its tolerance of satisfying a contraction whose modulus is the discount.
    assert_allclose(*found, rtol=0, atol=2 * values.TOLERANCE * found[1].max() / (1 - discount))


@pytest.mark.parametrize("columns", [1, 3])
def test_the_nearest_points_include_every_tie(columns):
    rng = np.random.default_rng(columns)
    points, known = (1.0 * rng.integers(0, 7, (size, columns)) for size in (60, 25))
    weights, distance = rng.random(25), cdist(points, known, "sqeuclidean")
    shares = (distance == distance.min(axis=1, keepdims=True)) * weights
    assert_allclose(nearest(points, known, weights).toarray(), shares / shares.sum(1)[:, None])


@pytest.mark.parametrize("rates", [(0.3, 0.3), (0.3, 10.0), (2.0, 0.1)])
def test_the_motels_entry_equals_the_general_integral(rates):
    prize = np.random.default_rng(0).uniform(-5, 40, (2, 300))
    quick, general = (
        EntryCosts(ShiftedGamma(a), [None, ShiftedGamma(b)]).probabilities(prize)
        for a, b in (rates, np.multiply.outer(rates, np.ones((300, 1))))
    )
    assert quick.any(axis=1).all()
    assert_allclose(quick, general, rtol=1e-12, atol=1e-300)


def test_structural_beliefs_equal_the_plain_formulas_in_the_states_kept():
    sample = read_sample(TWO, panel("two", 4, 2))
    exits, enters = fill_probabilities(sample, sample.rates)
    some, every = (beliefs.structural(sample, exits, enters, all_) for all_ in (False, True))
    assert len(some.states) < len(every.states) == len(TWO.states)
    play = TWO._space.shape, SIZE.transition, TWO.potential_entrants, exits, enters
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
