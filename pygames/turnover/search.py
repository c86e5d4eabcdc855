"""Where a search starts, the coordinates it moves in, and whether it found a unique answer."""

import math
from collections.abc import Callable, Mapping
from functools import cache, partial

import numpy as np
from scipy.optimize import brentq, least_squares

from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.collinearity import names_along
from pygames.turnover.costs import Cost
from pygames.turnover.problem import Problem, Run

# A positive parameter is sought within this factor of its start.
REACH = 1e4
DIFFERENCE = 1e-7


class Coordinates:
    """Distance from a start: in logs if a parameter is positive, and free of units either way."""

    def __init__(self, problem: Problem, start: Mapping[str, float]) -> None:
        self.start, self.names = dict(start), problem.free
        self.positive = [name in problem.model._positive for name in self.names]
        self.units = [1.0] * len(self.names)
        if not all(self.positive):
            size, terms = typical_value(problem, start), _term_sizes(problem)
            self.units = [size / terms.get(name, 1.0) for name in self.names]
        self.limit = np.where(self.positive, np.log(REACH), np.inf)

    def params(self, point: Floats) -> dict[str, float]:
        params = self.start.copy()
        for name, positive, unit, distance in zip(
            self.names, self.positive, self.units, point.tolist(), strict=True
        ):
            centre = params[name]
            params[name] = centre * math.exp(distance) if positive else centre + unit * distance
        return params

    def trouble(self, point: Floats, derivatives: Floats) -> str:
        """Why a stationary point is no estimate, given derivatives of order one; or nothing."""
        ran_off = np.abs(point) > self.limit - 0.1
        if ran_off.any():
            return (
                f"{listed(np.array(self.names)[ran_off].tolist())} ran towards zero or infinity, "
                "as happens when estimated values are noisy. Try a bandwidth, or coarser states."
            )
        _, strengths, directions = np.linalg.svd(np.linalg.qr(derivatives, mode="r"))
        flat = directions[(strengths > 1e-6 * max(strengths[0], 1e-3)).sum() :].T
        if flat.size:
            return flat_in(names_along(flat, self.names))
        return ""


def flat_in(names: list[str]) -> str:
    return (
        f"The objective is flat in {listed(names)}. Either the data do not identify them (hold one "
        "with fixed=; if all of profit is estimated, one must set the unit of money), or they "
        "predict entry or exit perfectly, or the search was lost (give start=, or a bandwidth)."
    )


def fit_squares(
    problem: Problem, residuals: Callable[[Floats], Floats], start: Mapping[str, float]
) -> tuple[Run, Floats]:
    """Minimise the squares of a function of the gaps between observed and predicted rates."""
    axes = Coordinates(problem, start)
    misses = partial(_misses, problem, residuals, axes)
    # Offset by one, since SciPy sizes its first step by the start.
    found = least_squares(
        lambda point: misses(point - 1),
        np.ones(len(axes.names)),
        lambda point: slopes(misses, point - 1, misses(point - 1)),
        bounds=(1 - axes.limit, 1 + axes.limit),
        ftol=1e-12,
        xtol=1e-8,
        gtol=1e-12,
        max_nfev=200,
    )
    failure = axes.trouble(found.x - 1, found.jac)
    if not found.success:
        failure = failure or "The search did not settle. Give start=, or try a bandwidth."
    return Run(axes.params(found.x - 1), found.njev, failure), found.fun


def slopes(function: Callable[[Floats], Floats], point: Floats, here: Floats) -> Floats:
    ahead = np.array([function(moved) for moved in point + DIFFERENCE * np.eye(len(point))])
    return (ahead - here).T / DIFFERENCE


def find_root(
    problem: Problem, residuals: Callable[[Floats], Floats], start: Mapping[str, float]
) -> Run | None:
    """Zero as many residuals as there are parameters, if short Newton steps from the start do."""
    axes = Coordinates(problem, start)
    misses, point, length = partial(_misses, problem, residuals, axes), np.zeros(len(axes.names)), 1
    left = misses(point)
    for iteration in range(1, 11):
        if length > 1e-3:  # after a shorter step, the slopes are as good as new
            derivatives = slopes(misses, point, left)
        try:
            step = np.linalg.solve(derivatives, -left)
        except np.linalg.LinAlgError:
            break
        if not (length := np.abs(step).max()) < 0.5:
            break
        point, before = point + step, left
        left = misses(point)
        if length < 1e-6 and np.abs(left).max() < 1e-10:
            return None if axes.trouble(point, derivatives) else Run(axes.params(point), iteration)
        if not left @ left < before @ before:
            break
    return None


def _misses(
    problem: Problem, residuals: Callable[[Floats], Floats], axes: Coordinates, point: Floats
) -> Floats:
    progress.report("matching the rates")
    return residuals(problem.gaps(axes.params(point)))


def starting_values(problem: Problem) -> dict[str, float]:
    """The start, which estimators share if they differ only in their objective and values."""
    options, starts = problem.options, problem.first.starts
    if options.zero_without_entry:  # with zeros, no size of one cost alone may match its rate
        return starting_values(problem.using(zero_without_entry=False))
    given = options.start | options.fixed
    key = options.method == "gmm", options.bandwidth, options.skip_without_entry, *given.items()
    if key not in starts:
        starts[key] = _sized_costs(problem)
    return starts[key]


def _sized_costs(problem: Problem) -> dict[str, float]:
    """Size each cost in turn, so that it roughly matches the mean rate that it governs."""
    model, given = problem.model, problem.options.start | problem.options.fixed
    names, terms = model._profit.names, _term_sizes(problem)
    anchored = any(name in given for name in names)
    params = {name: 0.0 if anchored else 1 / terms[name] for name in names} | given
    size = typical_value(problem, params)
    for cost in model._costs:
        params = cost._of_size(size) | params
    everywhere = list(range(model._space.locations))
    governed = [
        *((cost, 0, [k]) for k, cost in enumerate(model._leaving)),
        *((cost, 1, [k]) for k, cost in enumerate(model._own)),
        (model._common, 1, everywhere),
    ]
    # Costs of entering different locations interact, so they get a second round.
    governed += governed[len(everywhere) :] * (len(everywhere) > 1)

    def resized(cost: Cost, log_ratio: float) -> dict[str, float]:
        return params | cost._of_size(size * np.exp(log_ratio)) | given

    def gap(cost: Cost, move: int, locations: list[int], log_ratio: float) -> float:
        fitted = (problem.exits, problem.entries)[move](resized(cost, log_ratio))
        weights, rates = problem.weights[move], problem.sample.rates[move]
        return sum(weights[k] @ (rates[k] - fitted[k]) for k in locations)

    # Firms do not last for ever, so costs can be far below a very patient firm's present value.
    lowest = min(-7, math.log(1 - model.discount) - 4)
    # The quicker values will mostly do for a start. With very patient firms they can be far off.
    inversion = problem.inversion
    problem.inversion = inversion if problem.options.method == "gmm" else model._linear
    for each, move, locations in governed:
        if each and set(each.parameters) - set(given):
            function = cache(partial(gap, each, move, locations))
            if function(lowest) * function(4) < 0:
                params = resized(each, brentq(function, lowest, 4, xtol=0.05))
    problem.inversion = inversion
    return params


def typical_value(problem: Problem, params: Mapping[str, float]) -> float:
    """The present value of a typical profit in the data, or one if profit is zero."""
    model = problem.model
    profit = model._profit.at(problem.sample.visited) @ model._profit.coefficients(params)
    mean = np.average(np.abs(profit), weights=problem.sample.weights[0])
    return float(mean / (1 - model.discount)) or 1.0


def _term_sizes(problem: Problem) -> dict[str, float]:
    profit, weights = problem.model._profit, problem.sample.weights[0]
    if not profit.names:
        return {}
    means = np.average(np.abs(profit.at(problem.sample.visited)), (0, 1), weights)[1:]
    present_values = means / (1 - problem.model.discount)
    return {name: float(v) or 1.0 for name, v in zip(profit.names, present_values, strict=True)}
