"""How the time and memory of both algorithms grow with the number of firms.

``python -m benchmarks.investment`` prints the table of mean BBL estimates that the book records.
"""

import warnings
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.timing import Growth, Ratio, side_by_side, time_and_memory
from pygames import ConvergenceWarning, investment
from pygames.investment.model import primitives
from pygames.investment.stochastic import MARKETS, Learner

EARLY_PERIODS = 1000
MILLION = round(1e6 / MARKETS)  # periods
SCALES = 2, 4, 8, 16, 32


def ratios() -> list[Ratio]:
    return [_linearity()]


def growth() -> list[Growth]:
    rows = [_solve("Ladder, solved by sweeps", firms, threads=1) for firms in (2, 3, 4, 5, 6)]
    learning = {"method": "stochastic", "seed": 0}
    rows += [_solve("Ladder, solved by learning", firms, **learning) for firms in (2, 4, 6, 10)]
    for scale in SCALES:
        learner = _learner(scale)
        cost = time_and_memory(partial(learner.run, MILLION))
        firms = _mean_firms(learner)
        label = f"{firms:.1f} firms on average, {learner.size:,} structures"
        work = "Ladder, a million iterations of learning"
        rows.append(Growth(work, "active firms", round(firms), label, *cost))
    return rows


def _linearity() -> Ratio:
    many, few = _learner(SCALES[-1]), _learner(SCALES[1])
    times = side_by_side(partial(many.run, MILLION), partial(few.run, MILLION))
    firms = _mean_firms(many), _mean_firms(few)
    return Ratio(
        f"A million iterations of learning, per firm, with {firms[0]:.0f} active",
        f"with {firms[1]:.0f} active",
        *np.divide(times, firms).tolist(),
        at_most=1.5,
    )


@cache
def _learner(scale: int) -> Learner:
    """In a Cournot market that holds about `scale` / 2 firms, once it has met most structures.

    The base case cannot serve, since even a market twice its size holds only four.
    """
    size = (scale + 1) ** 2 / 9  # which keeps the profit of `scale` equal firms the same
    game = investment.Cournot(
        marginal_cost=[1.4, 1.3, 1.2, 1.1, 1.0], intercept=4, market_size=size, fixed_cost=0.3
    )
    model = investment.Model(
        max_firms=scale + 2, levels=5, profit=game, discount=0.85, entry_level=2, depreciation=0.4
    )
    costs = {"scrap_value": 2.0, "scrap_spread": 1.0, "entry_cost": 3.5, "entry_spread": 1.0}
    learner = Learner(primitives(model, costs), 0, 10.0, np.random.default_rng(0))
    learner.run(EARLY_PERIODS)
    return learner


def _mean_firms(learner: Learner) -> float:
    return np.count_nonzero(learner.states[learner.rows]) / MARKETS


def _solve(work: str, firms: int, **options: object) -> Growth:
    solve: Callable[..., investment.Equilibrium] = partial(investment.solve, **options)
    solve(investment.quality_ladder(1))  # compiles
    model, found = investment.quality_ladder(firms), []
    cost = time_and_memory(lambda: found.append(solve(model)))
    steps = "sweeps" if found[0].visits is None else "iterations"
    label = f"{len(found[0].states):,} structures, {found[0].iterations:,} {steps}"
    return Growth(work, "most firms", firms, label, *cost)


def mean_estimates(firms: int, seeds: range, iterate: bool | None) -> pd.Series:
    solved = investment.solve(investment.quality_ladder(firms))
    panels = (investment.simulate(solved, markets=2000, periods=40, seed=seed) for seed in seeds)
    fits = (investment.estimate(solved.model, each, iterate=iterate) for each in panels)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return pd.DataFrame([fit.params for fit in fits]).mean()


if __name__ == "__main__":
    means = {
        f"{firms} firms, {name}": mean_estimates(firms, range(panels), iterate)
        for firms, panels in [(3, 40), (5, 5)]
        for name, iterate in [("two steps", False), ("default", None)]
    }
    print(pd.DataFrame(means).T.round(3).to_string())
