"""Where a search over θ starts, the units in which it moves, and whether it ended at an estimate.

A positive parameter moves in logs. Any other moves in units of a typical present value, so that no
result depends on the unit of money.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq

from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.maximize import Maximum, Status, diagnose
from pygames.core.parameters import Parameters
from pygames.turnover.costs import CostFamily
from pygames.turnover.estimators.problem import Problem, StepResult

# A positive parameter is sought within this factor of its start.
REACH = 1e4
# An objective is flat in a direction whose slope is this share of the steepest.
FLAT_SLOPE = 1e-6
DIFFERENCE = 1e-7  # the step of a numerical derivative


def starting_values(problem: Problem) -> dict[str, float]:
    """Size each cost in turn, so that it roughly matches the mean rate that it governs."""
    game, given = problem.game, problem.options.parameters.given
    if problem.options.without_entry == "zero":  # with zeros, no size may match a cost's rate
        problem = problem.using(without_entry="impute")
    # The quicker values will mostly do for a start. With very patient firms they can be far off.
    if problem.options.method != "gmm" and game.has_linear_values and not problem.inversion:
        problem = problem.using(values="inversion")

    terms = _term_sizes(problem)
    anchored = any(name in given for name in terms)
    params = {name: 0.0 if anchored else 1 / size for name, size in terms.items()} | given
    size = _typical_value(problem, params)
    for cost in game.costs:
        params = cost.of_size(size) | params

    def resized(cost: CostFamily, log_ratio: float) -> dict[str, float]:
        return params | cost.of_size(size * np.exp(log_ratio)) | given

    def gap(cost: CostFamily, move: int, locations: list[int], log_ratio: float) -> float:
        trial = resized(cost, log_ratio)
        fitted = problem.probabilities(trial)[1] if move else problem.exit_probabilities(trial)
        weights, rates = problem.weights[move], problem.sample.rates[move]
        return sum(weights[k] @ (rates[k] - fitted[k]) for k in locations)

    # Each cost, with the rate that it governs: exit (0) or entry (1), in some locations.
    exits = [(cost, 0, [k]) for k, cost in enumerate(game.exit_costs)]
    entries = [(cost, 1, [k]) for k, cost in enumerate(game.own_entry_costs)]
    entries.append((game.common_entry_cost, 1, list(range(game.space.locations))))
    rounds = 1 if game.space.locations == 1 else 2  # the costs of entering several interact
    # Firms do not last for ever, so costs can be far below a very patient firm's present value.
    lowest = min(-7, math.log(1 - game.discount) - 4)
    for each, move, locations in [*exits, *entries * rounds]:
        if each and set(each.parameters) - set(given):
            function = cache(partial(gap, each, move, locations))
            if function(lowest) * function(4) < 0:
                params = resized(each, brentq(function, lowest, 4, xtol=0.05))
    return params


def as_vector(parameters: Parameters, params: Mapping[str, float]) -> Floats:
    return np.array([params[name] for name in parameters.names], dtype=float)


def units(problem: Problem, params: Mapping[str, float]) -> Floats:
    """For each free parameter, a change that is worth about as much as a typical firm."""
    size, terms = _typical_value(problem, params), _term_sizes(problem)
    return np.array([size / terms.get(name, 1.0) for name in problem.free])


def stepping_from(
    problem: Problem, start: Mapping[str, float]
) -> Callable[[Floats], dict[str, float]]:
    """The function from a step, in logs or in `units`, to the parameters that it leads to."""
    parameters, unit = problem.options.parameters, units(problem, start)
    theta = as_vector(parameters, start)
    return lambda step: {**start, **parameters.named(parameters.moved(theta, step, unit))}


def within_reach(problem: Problem, start: Mapping[str, float]) -> Parameters:
    """The parameters, with the limits of a search from this start."""
    parameters = problem.options.parameters
    limits = {name: (start[name] / REACH, start[name] * REACH) for name in parameters.bounds}
    return replace(parameters, limits=limits)


def forward_differences(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """``[result, argument]``: the function's derivatives."""
    here = function(point)
    ahead = np.array([function(moved) for moved in point + DIFFERENCE * np.eye(len(point))])
    return (ahead - here).T / DIFFERENCE


def judged(
    problem: Problem, start: Mapping[str, float], found: Maximum, weight: float, unfinished: str
) -> StepResult:
    """A search's result, which has failed if it ran off, is flat, or is `unfinished`.

    The objective is `weight` times one whose slopes are of order one.
    """
    parameters = within_reach(problem, start)
    result = partial(StepResult, {**start, **parameters.named(found.theta)}, found.iterations)
    at_limit = np.abs(parameters.steps_to_limits(found.theta)).min(axis=0) < 0.1
    if at_limit.any():
        return result(
            Status.UNBOUNDED,
            f"{listed(np.compress(at_limit, problem.free).tolist())} ran towards zero or infinity, "
            "as happens when estimated values are noisy. Try a bandwidth, or coarser states.",
        )
    steepest = max(np.linalg.eigvalsh(found.at.information)[-1], 1e-6 * weight) ** 0.5
    found = diagnose(found, parameters, found.at.slopes / (FLAT_SLOPE * steepest))
    if found.status in (Status.COLLINEAR, Status.UNBOUNDED):
        return result(found.status, flat_in(list(found.names)))
    return result() if found.status is Status.CONVERGED else result(found.status, unfinished)


def flat_in(names: list[str]) -> str:
    return (
        f"The objective is flat in {listed(names)}. Either the data do not identify them (hold one "
        "with fixed=; if all of profit is estimated, one must set the unit of money), or they "
        "predict entry or exit perfectly, or the search was lost (give start=, or a bandwidth)."
    )


def sizes(problem: Problem, params: Mapping[str, float]) -> Floats:
    """Each free parameter's magnitude; or if it may be zero, one that would matter to firms."""
    game = problem.game
    value = np.average(np.abs(problem.values(params)[0]), weights=problem.sample.weights[0])
    more = max(1.0, value / _typical_value(problem, params))  # profit may be near zero on average
    in_profit = [name in game.profit.names for name in problem.free]
    floors = np.where(in_profit, more * units(problem, params), value)
    floors *= [name not in game.positive_parameters for name in problem.free]
    return np.maximum([abs(params[name]) for name in problem.free], floors)


def distances(
    problem: Problem, params: Mapping[str, float], other: Mapping[str, float]
) -> dict[str, float]:
    """How far each free parameter is from its `other` value, as a share of its size."""
    gaps = np.array([abs(other[name] - params[name]) for name in problem.free])
    return dict(zip(problem.free, gaps / sizes(problem, params), strict=True))


def _typical_value(problem: Problem, params: Mapping[str, float]) -> float:
    """The present value of a typical profit in the data, or one if profit is zero."""
    profit = problem.game.profit.at(params, problem.sample.visited)
    mean = np.average(np.abs(profit), weights=problem.sample.weights[0])
    return float(mean / (1 - problem.game.discount)) or 1.0


def _term_sizes(problem: Problem) -> dict[str, float]:
    """The same for the term of profit that each parameter multiplies."""
    profit, weights = problem.game.profit, problem.sample.weights[0]
    if not profit.names:
        return {}
    means = np.average(np.abs(profit.terms_in(problem.sample.visited)), (0, 1), weights)[1:]
    present_values = means / (1 - problem.game.discount)
    return {name: float(v) or 1.0 for name, v in zip(profit.names, present_values, strict=True)}
