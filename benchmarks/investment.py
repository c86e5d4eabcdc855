"""A ladder's sweep beside NumPy and on two threads, and how both algorithms grow with the firms.

``python -m benchmarks.investment`` prints the table of mean BBL estimates that the book records.
"""

import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial

import numpy as np
import pandas as pd

from benchmarks.timing import Growth, Ratio, side_by_side, time_and_memory
from pygames import ConvergenceWarning, investment
from pygames.investment import synchronous
from pygames.investment.learner import MARKETS, Learner
from pygames.investment.sweepers import Sweeper
from pygames.investment.turns import Team
from tests.reference.investment import SortedGame

# Early sweeps are unlike the rest, since few firms yet invest and many moves have no chance.
EARLY_SWEEPS = 40
EARLY_PERIODS = 1000
MILLION = round(1e6 / MARKETS)  # periods
SCALES = 2, 4, 8, 16, 32


def ratios() -> list[Ratio]:
    return [_beside_numpy(), _second_thread(4), _second_thread(5), _two_games(), _linearity()]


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


def warm_sweeper(firms: int, threads: int) -> Sweeper:
    model = investment.quality_ladder(firms)
    sweeper = synchronous.make_sweeper(model, model._rules(), False, threads)
    with Team(sweeper.threads) as team:
        for _ in range(EARLY_SWEEPS):
            sweeper.sweep(1.0, team)
    return sweeper


def _beside_numpy() -> Ratio:
    model, sweeper = investment.quality_ladder(4), warm_sweeper(4, 1)
    game = SortedGame(model, model._params(None))
    play = game.start()
    for _ in range(EARLY_SWEEPS):
        play = game.sweep(*play)
    for name, theirs in zip(("value", "active", "success"), play, strict=True):
        np.testing.assert_allclose(sweeper.memory()[name], theirs.T, atol=1e-9)
    times = side_by_side(partial(sweeper.sweep, 1.0, Team(1)), partial(game.sweep, *play))
    return Ratio("A ladder sweep, four firms, one thread", "NumPy", *times, faster_by=20)


def _second_thread(firms: int) -> Ratio:
    two, one = warm_sweeper(firms, 2), warm_sweeper(firms, 1)
    assert two.threads == 2 and np.array_equal(two.memory()["w"], one.memory()["w"])
    with Team(2) as team:
        times = side_by_side(partial(two.sweep, 1.0, team), partial(one.sweep, 1.0, Team(1)))
    work = f"A ladder sweep, {('four', 'five')[firms - 4]} firms, two threads"
    return Ratio(work, "one thread", *times, faster_by=1.7)


def _two_games() -> Ratio:
    """What the machine's second core is worth to threads that share nothing."""
    sweepers, sweeps = (warm_sweeper(5, 1), warm_sweeper(5, 1)), 10

    def improve(sweeper: Sweeper) -> None:
        for _ in range(sweeps):
            sweeper.sweep(1.0, Team(1))

    with ThreadPoolExecutor(2) as pool:
        times = side_by_side(
            lambda: list(pool.map(improve, sweepers)), lambda: list(map(improve, sweepers))
        )
    work = "A sweep of each of two five-firm ladders, a thread for each"
    return Ratio(work, "one thread", *np.divide(times, sweeps).tolist())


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
    learner = Learner(model, model._rules(costs), 0, 10.0, np.random.default_rng(0))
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
