"""The likelihood of `free_entry` with its gradient, on the design of Abbring et al.'s Table 2."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from benchmarks.timing import Growth, Ratio, side_by_side, time_and_memory
from pygames import free_entry
from pygames.core.arrays import Floats
from pygames.free_entry.estimators.nfxp import NestedLikelihood
from pygames.free_entry.model import primitives
from pygames.free_entry.sample import read_sample
from pygames.papers.abbring.designs import equilibrium
from tests.reference import free_entry as reference

WORK = "free-entry likelihood and gradient"
Evaluate = Callable[[], tuple[float, Floats]]


def ratios() -> list[Ratio]:
    """Each side counts the panel beforehand, and starts from the values of its previous call."""
    solved = equilibrium(2)
    model, truth, panel = solved.model, solved.params, _panel(solved, markets=1000)
    ours, theirs = _ours(model, truth, panel), _value_iteration(model, truth, panel)
    for _ in range(3):
        (loglik, gradient), expected = ours(), theirs()
        assert_allclose(loglik, expected[0], rtol=1e-9)
        assert_allclose(gradient, expected[1], rtol=1e-5)
    times = side_by_side(ours, theirs, seconds=6)
    baseline = "value iteration with central differences"
    return [Ratio(f"{WORK}, Table 2, 1,000 markets", baseline, *times, faster_by=50)]


def growth() -> list[Growth]:
    """A finer grid of demand; then whole estimates from more markets."""
    results, solved = [], equilibrium(2)
    model, truth = solved.model, solved.params
    # A fine grid's steady state would take longer to find than all the rest.
    start = _panel(solved, markets=1000).query("period == 1")
    for points in (50, 100, 200, 400, 800):
        finer = replace(model, demand_grid=np.geomspace(0.5, 5, points))
        panel = free_entry.simulate(free_entry.solve(finer, truth), periods=10, seed=0, start=start)
        evaluate = _ours(finer, truth, panel)
        evaluate()
        label = f"{points} levels of demand"
        results.append(Growth(WORK, "states", 6 * points, label, *time_and_memory(evaluate)))
    for markets in (250, 1000, 4000, 16_000, 64_000):
        panel = _panel(solved, markets)
        cost = time_and_memory(partial(free_entry.estimate, model, panel))
        label = f"{markets:,} markets"
        results.append(Growth("free entry, all three steps", "rows", len(panel), label, *cost))
    return results


def _panel(solved: free_entry.Equilibrium, markets: int) -> pd.DataFrame:
    return free_entry.simulate(solved, markets=markets, periods=10, seed=0)


def _trials(truth: pd.Series) -> "cycle[Floats]":
    """Every parameter moves by about 5% between calls, so no demand chain or value is reused."""
    sizes = truth.mask(truth == 0, truth["volatility"]).to_numpy()
    return cycle(
        truth.to_numpy() + sizes * np.random.default_rng(0).normal(0, 0.035, (50, len(sizes)))
    )


def _ours(model: free_entry.Model, truth: pd.Series, panel: pd.DataFrame) -> Evaluate:
    game = primitives(model)
    likelihood, trials = NestedLikelihood(game, read_sample(game, panel)), _trials(truth)

    def evaluate() -> tuple[float, Floats]:
        terms = likelihood.terms(next(trials))
        return terms.loglik, terms.counts @ terms.scores

    return evaluate


def _value_iteration(model: free_entry.Model, truth: pd.Series, panel: pd.DataFrame) -> Evaluate:
    grid, trials, values = model.demand_grid, _trials(truth), None
    moves = reference.count_moves(panel, grid)

    def evaluate() -> tuple[float, Floats]:
        nonlocal values
        loglik, gradient, values = reference.likelihood_and_gradient(
            next(trials), moves, grid, model.discount, values
        )
        return loglik, gradient

    return evaluate
