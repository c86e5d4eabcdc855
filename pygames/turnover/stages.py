"""Both stages on one sample, repeated for the iterated estimator, and its parametric bootstrap."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats, Seed
from pygames.core.checkpoints import File
from pygames.core.checks import listed
from pygames.core.errors import ConvergenceError, DataError
from pygames.core.progress import report
from pygames.core.replications import repeat
from pygames.turnover import beliefs, likelihood, moments
from pygames.turnover.counts import NO_ROW, Sample
from pygames.turnover.imputation import fill_probabilities, pool_by_state
from pygames.turnover.problem import FirstStage, Options, Problem, Run
from pygames.turnover.restarts import best_of_starts
from pygames.turnover.search import starting_values
from pygames.turnover.simulation import Play

OBJECTIVES = {
    "gmm": moments.moments,
    "moments": moments.moments,
    "likelihood": likelihood.maximise,
    "distance": moments.distance,
}


def run_stages(
    sample: Sample,
    options: Options,
    shared: dict[Hashable, FirstStage] | None = None,
    restart: bool = False,
) -> tuple[Problem, list[Run]]:
    """The last step's problem, and the result of each step up to the first that fails.

    Estimators on one sample may pass one dict, `shared`, in which their first stages are kept.
    With `restart`, a search that has no earlier step to start from is made from several starts.
    """
    _require_turnover(sample, options)
    shared = {} if shared is None else shared
    everywhere = options.transitions == "structural" and options.steps > 1
    if (key := (options.transitions, everywhere)) not in shared:
        if options.transitions == "empirical":
            first = beliefs.empirical(sample)
        else:
            first = beliefs.structural(
                sample, *fill_probabilities(sample, sample.rates), everywhere
            )
        shared[key] = FirstStage(sample, first)
    problem, run = _second_stage(Problem(shared[key], options), None, restart)
    runs = [run]
    while len(runs) < options.steps and not runs[-1].failure:
        report(f"step {len(runs) + 1} of {options.steps}")
        fitted = fitted_policies(problem, runs[-1].params)
        updated = beliefs.structural(sample, *fitted, everywhere=True)
        expected = problem.probabilities(runs[-1].params)
        last, problem = problem, Problem(FirstStage(sample, updated), problem.options, expected)
        if last.beliefs.complete:
            for solver, earlier in zip(problem.first.solvers, last.first.solvers, strict=True):
                solver.first_guess = earlier(runs[-1].params, last.inversion)[0]
        problem, run = _second_stage(problem, runs[-1], restart)
        runs.append(run)
    return problem, runs


def _second_stage(problem: Problem, earlier: Run | None, restart: bool) -> tuple[Problem, Run]:
    method, run = problem.options.method, None
    if earlier and method in ("gmm", "moments"):
        run = (moments.moments if method == "gmm" else moments.moments_near)(
            problem, earlier.params
        )
    if run is None or run.failure:
        objective = OBJECTIVES[method]
        run = (
            best_of_starts(problem, objective)
            if restart
            else objective(problem, starting_values(problem))
        )
    efficient = method == "gmm" and not problem.options.stress_mean_exits
    if efficient and (run.failure or moments.mean_rates(problem, run.params)[2][0].any()):
        return _second_stage(problem.using(stress_mean_exits=True), earlier, restart)
    return problem, run


def fitted_policies(problem: Problem, params: Mapping[str, float]) -> tuple[Floats, Floats]:
    """Probabilities of exit and entry in all states. Footnote 22 fills any that have no values."""
    model = problem.model
    if problem.beliefs.complete and problem.kernel is None:
        return model._policies(params, model._space.columns, *problem.all_values(params))
    return fill_probabilities(problem.sample, problem.probabilities(params))


def bootstrap_draws(
    problem: Problem,
    runs: list[Run],
    replications: int,
    seed: Seed,
    workers: int | None,
    progress: bool | None,
    checkpoint: File | None = None,
    design: Mapping[str, Any] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Footnote 13: replay each market from its first state, and estimate again."""
    sample, options, params = problem.sample, problem.options, runs[-1].params
    # A replay is searched once, so it starts where the search of several starts ended.
    if options.method == "gmm" or any(run.restarted for run in runs):
        options = replace(options, start=dict(runs[0].params))
    sample.require_memory("A bootstrap sample")
    play = Play(sample.model._space, pool_by_state(sample), *fitted_policies(problem, params))
    experiment = partial(_estimate_on_replay, sample, play, options)
    draws, _, failures = repeat(
        experiment, replications, seed, workers, progress, False, checkpoint, design
    )
    return draws.rename_axis(columns=None), failures.drop(columns="estimator")


def _estimate_on_replay(
    sample: Sample, play: Play, options: Options, rng: np.random.Generator
) -> dict[str, float]:
    state, pool = sample.state.copy(), sample.pool.copy()
    entrants, exits = sample.entrants.copy(), sample.exits.copy()
    mean_pool = play.pool.matrix @ np.arange(play.pool.matrix.shape[1])
    rows = sample.first_rows
    while len(rows):
        entrants[rows], exits[rows], drawn, arrival = play.period(state[rows], rng)
        pool[rows] = drawn if sample.model._pool is None else mean_pool[state[rows]]
        continues = sample.following[rows] != NO_ROW
        rows = sample.following[rows[continues]]
        state[rows] = arrival[continues]
    replay = replace(sample, state=state, entrants=entrants, exits=exits, pool=pool)
    run = run_stages(replay, options)[1][-1]
    if run.failure:
        raise ConvergenceError(run.failure)
    return run.params


def _require_turnover(sample: Sample, options: Options) -> None:
    model, space = sample.model, sample.model._space
    names = [*space.named("exits"), *space.named("entrants")]
    costs = [*model._leaving, *(own or model._common for own in model._own)]
    for name, cost, rates in zip(names, costs, sample.rates.reshape(len(names), -1), strict=True):
        free = [each for each in (cost.parameters if cost else ()) if each not in options.fixed]
        if free and not rates.any():
            raise DataError(
                f"Column {name!r} is 0 in every row, so the data can only bound {listed(free)}. "
                "Add markets or periods, or hold a value with fixed=."
            )
    if not sample.weights.any(axis=2).all():
        raise DataError("Each location needs an incumbent and a potential entrant in some row.")
