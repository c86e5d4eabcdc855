"""Rough standard errors and distances, as shares of each parameter's size, with no bootstrap."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pygames.core.arrays import Floats
from pygames.turnover.moments import weighting
from pygames.turnover.problem import Problem, Run
from pygames.turnover.search import Coordinates, flat_in, slopes, typical_value

FLAT = 10  # times the size


def sizes(problem: Problem, params: Mapping[str, float]) -> Floats:
    """Each free parameter's magnitude; or if it may be zero, one that would matter to firms."""
    axes, profit = Coordinates(problem, params), problem.model._profit.names
    value = np.average(np.abs(problem.values(params)[0]), weights=problem.sample.weights[0])
    more = max(1.0, value / typical_value(problem, params))  # profit may be near zero on average
    floors = [
        0.0 if positive else more * unit if name in profit else value
        for name, positive, unit in zip(axes.names, axes.positive, axes.units, strict=True)
    ]
    return np.maximum([abs(params[name]) for name in axes.names], floors)


def distances(
    problem: Problem, params: Mapping[str, float], other: Mapping[str, float]
) -> dict[str, float]:
    gaps = np.array([abs(other[name] - params[name]) for name in problem.free])
    return dict(zip(problem.free, gaps / sizes(problem, params), strict=True))


def with_errors(problem: Problem, run: Run) -> Run:
    """The run with its rough errors. It has failed if one is so large that any value would fit."""
    if run.failure:
        return run
    errors = rough_errors(problem, run.params)
    flat = [name for name, error in errors.items() if not error < FLAT]
    return replace(run, errors=errors, failure=flat_in(flat) if flat else "")


def rough_errors(problem: Problem, params: Mapping[str, float]) -> dict[str, float]:
    """The sandwich formula for the second stage, which takes the first as known."""
    axes, sample = Coordinates(problem, params), problem.sample

    def fitted(point: Floats) -> Floats:
        return problem.probabilities(axes.params(point)).ravel()

    here = fitted(origin := np.zeros(len(axes.names)))
    moves = slopes(fitted, origin, here)  # [rate in a state, parameter]
    if problem.options.method == "likelihood":
        scores = moves.T * sample.trials.ravel() / np.maximum(here * (1 - here), 1e-6)
    else:
        matrix = weighting(problem)
        scores = (matrix.T @ (matrix @ moves)).T
    try:
        influence = np.linalg.solve(scores @ moves, scores)
    except np.linalg.LinAlgError:
        return dict.fromkeys(axes.names, np.inf)
    errors = np.sqrt(influence**2 @ sample.rate_variances.ravel())
    units = np.where(axes.positive, [params[name] for name in axes.names], axes.units)
    return dict(zip(axes.names, errors * units / sizes(problem, params), strict=True))
