"""The estimators of `turnover`, on Pakes, Ostrovsky and Berry's design."""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose

from benchmarks.timing import Growth, Ratio, side_by_side, time_and_memory
from pygames import turnover
from pygames.papers import pakes_ostrovsky_berry as paper
from tests.reference.turnover import articles_estimate

WORK = "turnover, the article's moments"


def ratios() -> list[Ratio]:
    """From one simulated panel to the estimate. Only ours checks the panel and writes a report."""
    solved = paper.equilibrium("cournot")
    model, panel = solved.model, paper.sample(solved, markets=1000, periods=15, seed=0)
    grids = {name: np.unique(column) for name, column in model.states.items()}
    profit = model.profit(model.states)
    dense = partial(articles_estimate, panel, grids, profit, model.discount, pool=6)
    ours = partial(turnover.estimate, model, panel, "moments")
    assert_allclose(ours().params, dense(), rtol=1e-8)
    work, baseline = f"{WORK}, C = 1000, T = 15", f"dense NumPy on all {len(profit):,} states"
    return [Ratio(work, baseline, *side_by_side(ours, dense), faster_by=10)]


def growth() -> list[Growth]:
    """More markets in one game; then more levels of demand, with the markets in proportion."""
    results, solved = [], paper.equilibrium("cournot")
    for markets in (250, 1000, 4000, 16_000, 64_000):
        panel = paper.sample(solved, markets, periods=15, seed=0)
        turnover.estimate(solved.model, panel)
        cost = time_and_memory(partial(turnover.estimate, solved.model, panel))
        work = "turnover, default estimator"
        results.append(Growth(work, "rows", len(panel), f"{markets:,} markets", *cost))
    for levels in (15, 30, 60, 120):
        model = turnover.cournot_model(levels=levels, max_firms=24)
        panel = paper.sample(turnover.solve(model, solved.params), 25 * levels, periods=15, seed=0)
        estimate = partial(turnover.estimate, model, panel, transitions="structural")
        estimate()
        work, label = "turnover, structural transitions", f"{levels} levels of demand"
        results.append(Growth(work, "states", len(model.states), label, *time_and_memory(estimate)))
    return results
