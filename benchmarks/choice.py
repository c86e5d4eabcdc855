"""Games with named firms: NPL and EPL beside LAPACK, and how they grow with the firms.

``python -m benchmarks.choice`` runs the game with twelve firms, and prints its time and memory.
"""

import json
import re
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose

from benchmarks.timing import Growth, Ratio, side_by_side, time_and_memory
from pygames import choice
from pygames.choice.estimation import METHODS
from pygames.choice.estimators import Options, epl, npl
from pygames.choice.first_stages import FIRST_STAGES, FirstStage
from pygames.choice.model import primitives
from pygames.choice.sample import Problem, count_choices
from pygames.core.arrays import Floats
from pygames.core.parameters import Parameters
from pygames.papers import aguirregabiria_mira as paper
from pygames.textbook import entry_game
from pygames.textbook import npl as plain

MARKETS = 1600  # as in Dearing and Blevins (2025)
# An iteration's time is the mean of this many, from the logit. The first are the slowest.
NPL_STEPS, EPL_STEPS = 10, 4


def ratios() -> list[Ratio]:
    truth = choice.solve(paper.game(), paper.params(2))
    return [*_npl_ratios(truth), _epl_ratio(truth), *_more_markets(truth)]


def growth() -> list[Growth]:
    rows = []
    for firms in (3, 5, 7, 8, 9, 10):
        truth = _equilibrium(firms)
        problem, beliefs = _problem(truth, _panel(truth, 10 * MARKETS))
        work = partial(_npl, problem, beliefs, steps=1)
        work()
        cost = time_and_memory(work)
        rows.append(
            Growth("NPL's first iteration", "states", beliefs.shape[1], f"{firms} firms", *cost)
        )
    truth = choice.solve(paper.game(), paper.params(2))
    for markets in (1_000, 10_000, 100_000, 1_000_000):
        cost = time_and_memory(partial(choice.estimate, truth.model, _panel(truth, markets)))
        label = f"{markets:,} markets"
        rows.append(Growth("NPL from three starts, five firms", "markets", markets, label, *cost))
    return rows


def estimators() -> list[tuple[str, float, float]]:
    """Each method's name, seconds and megabytes: a whole call of `estimate`, with its defaults."""
    truth = choice.solve(paper.game(), paper.params(2))
    panel, rows = _panel(truth, MARKETS), []
    for method in METHODS:
        work = partial(choice.estimate, truth.model, panel, method, seed=0)
        assert work().converged
        rows.append((f"`{method}`", *time_and_memory(work)))
    return rows


def twelve_firms() -> Growth:
    """Solve, simulate and estimate in a new process. The memory is the peak of all of it."""
    command, root = [sys.executable, "-m", "benchmarks.choice"], Path(__file__).parents[1]
    printed = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True).stdout
    work = "twelve named firms: solve, simulate, and NPL with standard errors"
    return Growth(work, "states", label="12 firms", **json.loads(printed))


def _npl_ratios(truth: choice.Equilibrium) -> Iterator[Ratio]:
    problem, beliefs = _problem(truth, _panel(truth, MARKETS))
    size = truth.model.exogenous["market_size"]
    z = entry_game.profit_terms(truth.model.players, size.values)
    arrays = z, size.transition, truth.model.discount, "logit"

    def in_numpy() -> Floats:
        ccp = beliefs
        for _ in range(NPL_STEPS):
            theta = plain.two_step(problem.counts, ccp, *arrays)
            ccp = plain.psi(theta, ccp, *arrays)
        return theta

    assert_allclose(_npl(problem, beliefs), in_numpy(), atol=1e-9)
    works = partial(_npl, problem, beliefs), in_numpy, _lapack_solve(160, 45)
    ours, numpy, lapack = side_by_side(*works, seconds=3)
    work, each = "one NPL iteration, five firms, 160 states", ours / NPL_STEPS
    yield Ratio(work, "LAPACK solve, order 160, 45 right-hand sides", each, lapack, at_most=3)
    yield Ratio(work, "the textbook's `npl.py`", each, numpy / NPL_STEPS)


def _epl_ratio(truth: choice.Equilibrium) -> Ratio:
    panel = _panel(truth, MARKETS)
    problem, beliefs = _problem(truth, panel)
    options = Options(np.random.default_rng(0), steps=EPL_STEPS)
    start = npl.preliminary(problem, FirstStage("logit", beliefs), options)

    def iterate() -> Floats:
        iteration = epl.EplSteps(problem, *start, options)
        while not iteration.is_over():
            iteration.take()
        return iteration.theta

    fit = choice.estimate(truth.model, panel, "epl", first_stage="logit", steps=EPL_STEPS)
    assert_allclose(iterate(), fit.params, atol=1e-9)
    ours, lapack = side_by_side(iterate, _lapack_solve(800, 1), seconds=3)
    work = "one EPL iteration, five firms, 160 states"
    return Ratio(work, "LAPACK solve, order 800", ours / EPL_STEPS, lapack, at_most=1.5)


def _more_markets(truth: choice.Equilibrium) -> Iterator[Ratio]:
    panels = [_panel(truth, markets) for markets in (100 * MARKETS, MARKETS)]
    many, few = side_by_side(*(partial(_npl, *_problem(truth, panel)) for panel in panels))
    # The same time, but that the larger sample also visits the rarest states.
    work, baseline = f"{100 * MARKETS:,} markets", f"the same with {MARKETS:,}"
    yield Ratio(f"one NPL iteration, {work}", baseline, many / NPL_STEPS, few / NPL_STEPS, 1.1)
    many, few = side_by_side(*(partial(_problem_of, truth, panel) for panel in panels))
    yield Ratio(f"checking and counting {work}", baseline, many, few, at_most=100)


def _npl(problem: Problem, beliefs: Floats, steps: int = NPL_STEPS) -> Floats:
    """The loop that `choice.estimate` runs."""
    iteration = npl.NplSteps(problem, beliefs, Options(np.random.default_rng(0), steps=steps))
    while not iteration.is_over():
        iteration.take()
    return iteration.path[-1]


def _lapack_solve(order: int, columns: int) -> partial[np.ndarray]:
    rng = np.random.default_rng(0)
    matrix = np.eye(order) - 0.95 * rng.dirichlet(np.ones(order), size=order)
    return partial(np.linalg.solve, np.asfortranarray(matrix), rng.random((columns, order)).T)


def _equilibrium(firms: int) -> choice.Equilibrium:
    """Experiment 2 of Aguirregabiria and Mira (2007), with the same range of fixed costs."""
    size = paper.game().exogenous["market_size"]
    game = choice.entry_game(players=firms, market_size=size, discount=0.95)
    values = [*np.linspace(1.9, 1.5, firms), 1, 1, 1]
    return choice.solve(game, dict(zip(game.parameters, values, strict=True)))


def _panel(truth: choice.Equilibrium, markets: int) -> pd.DataFrame:
    return choice.simulate(truth, markets=markets, periods=1, seed=0)


def _problem_of(truth: choice.Equilibrium, panel: pd.DataFrame) -> Problem:
    game = primitives(truth.model)
    return Problem(game, count_choices(game, panel).counts, Parameters(game.parameters))


def _problem(truth: choice.Equilibrium, panel: pd.DataFrame) -> tuple[Problem, Floats]:
    """The counted sample, and the first-stage logit's probabilities."""
    problem = _problem_of(truth, panel)
    return problem, FIRST_STAGES["logit"](problem.game, problem.counts).ccp


def _peak_megabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # on Linux, getrusage would include the parent's peak
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) * 1024 / 1e6
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6  # macOS counts bytes


def _whole_study(firms: int) -> dict[str, float]:
    start = time.perf_counter()
    truth = _equilibrium(firms)
    # This tolerance leaves far less than a hundredth of a standard error.
    fit = choice.estimate(truth.model, _panel(truth, 20_000), first_stage="logit", tol=1e-5)
    assert fit.converged and (abs(fit.params - truth.params) < 4 * fit.std_errors).all()
    seconds = time.perf_counter() - start
    return {"size": truth.ccp.shape[1], "seconds": seconds, "megabytes": _peak_megabytes()}


if __name__ == "__main__":
    print(json.dumps(_whole_study(12)))
