"""Search again from other starts, to find a better estimate or a second one that fits as well."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pygames.core import progress
from pygames.core.errors import ConvergenceError, ModelError
from pygames.turnover import precision
from pygames.turnover.likelihood import Likelihood
from pygames.turnover.moments import chi_squared, moments
from pygames.turnover.options import state_instruments
from pygames.turnover.problem import Problem, Run
from pygames.turnover.search import starting_values

Objective = Callable[[Problem, Mapping[str, float]], Run]

# The data cannot choose between points whose losses, on a chi-squared scale, are this close.
AS_GOOD, ROUNDING = 9.0, 1e-3
# Two points are different answers if a parameter differs by this share of its size.
DISTINCT = 0.1
# Exit costs are tried at sizes within this many logs of the first search's.
SCANNED = 7


def best_of_starts(problem: Problem, objective: Objective) -> Run:
    """The first search's result, unless another is better. Its `doubt` names any close rival."""
    runs = [first := objective(problem, starting_values(problem))]
    wider, starts = None, list[dict[str, float]]()
    # Values need not be computable at an extreme start, which is then no candidate.
    with suppress(ConvergenceError):
        starts += _starts(problem, first)
    # That scan holds profit and the shapes of costs fixed. State moments free them all.
    if problem.options.method != "gmm":
        with suppress(ConvergenceError, ModelError):  # or there are too few of them
            wider = _by_state_moments(problem, first)
    if wider and not wider.failure and (first.failure or _are_distinct(problem, first, wider)):
        starts.append(wider.params)
    for start in progress.steps(starts, "start"):
        with suppress(ConvergenceError):
            runs.append(objective(problem, start))
    best = _choose(problem, runs) if len(runs) > 1 else first
    if best.failure or not wider:
        return best
    return replace(best, contested=_are_distinct(problem, best, wider))


def _choose(problem: Problem, runs: list[Run]) -> Run:
    first = runs[0]
    if problem.options.method == "likelihood":
        total = Likelihood(problem).total
        losses = [-2 * total(run.params) for run in runs]
    else:
        losses = [chi_squared(problem, run.params) for run in runs]
    best, least = first, losses[0] + (ROUNDING if first.failure else -ROUNDING)
    for run, loss in zip(runs[1:], losses[1:], strict=True):
        if not run.failure and loss < least:
            best, least = run, loss - ROUNDING
    if best.failure:
        return best
    rivals = [
        (loss - least, run)
        for run, loss in zip(runs, losses, strict=True)
        if loss < least + AS_GOOD and _are_distinct(problem, best, run)
    ]
    doubt = _rival_note(problem, *min(rivals, key=lambda pair: pair[0])) if rivals else ""
    return replace(best, doubt=doubt, restarted=best is not first)


def _are_distinct(problem: Problem, run: Run, other: Run) -> bool:
    return max(precision.distances(problem, run.params, other.params).values()) > DISTINCT


def _by_state_moments(problem: Problem, first: Run) -> Run:
    wider = problem.using(method="gmm", instruments=state_instruments(problem.model), start={})
    return moments(wider, starting_values(wider) if first.failure else first.params)


def _starts(problem: Problem, first: Run) -> Iterator[dict[str, float]]:
    plain = problem.using(start={})
    if problem.options.start:
        yield starting_values(plain)
    centre = starting_values(plain) if first.failure else first.params
    for location in range(problem.model._space.locations):
        for params in _other_exit_costs(problem, centre, location, found=not first.failure):
            kept = problem.first.solvers[location].names
            yield starting_values(problem.using(start={name: params[name] for name in kept}))


def _other_exit_costs(
    problem: Problem, centre: dict[str, float], location: int, found: bool
) -> Iterator[dict[str, float]]:
    """Sizes of the scrap value or fixed cost at which the mean exit rate is matched, or nearly.

    That rate need not be monotone in the size, since a larger draw also changes values.
    """
    cost, held = problem.model._leaving[location], problem.options.fixed
    weights, rates = problem.weights[0, location], problem.sample.rates[0, location]

    def resized(log_factor: float) -> dict[str, float]:
        return centre | cost._scaled(centre, np.exp(log_factor)) | held

    if resized(1.0) == centre:
        return
    logs = np.linspace(-SCANNED, SCANNED, 43 if problem.inversion else 29)
    middle, gaps = len(logs) // 2, np.empty(len(logs))
    for place in [*range(middle, len(logs)), *range(middle - 1, -1, -1)]:  # each near the last
        gaps[place] = weights @ (rates - problem.exits(resized(logs[place]))[location])
    sizes, crosses = np.abs(gaps), gaps[:-1] * gaps[1:] < 0
    for place in np.flatnonzero(crosses):
        if not (found and place in (middle - 1, middle) and _is_steady(gaps, middle)):
            # The end away from the first result, so that the search does not return to it.
            yield resized(logs[place + (place >= middle)])
    # Two roots can hide between neighbours, where the gap dips towards zero and turns back.
    for place in range(1, len(logs) - 1):
        dips = sizes[place] < 0.999 * min(sizes[place - 1], sizes[place + 1])
        if dips and not crosses[place - 1 : place + 1].any():
            yield from (resized(logs[place + side]) for side in (-1, 1))


def _is_steady(gaps: np.ndarray, middle: int) -> bool:
    """Whether the gap crosses zero just once around the middle."""
    return bool(gaps[middle - 1] * gaps[middle + 1] < 0)


def _rival_note(problem: Problem, excess: float, rival: Run) -> str:
    shown = ", ".join(f"{name} = {rival.params[name]:.3g}" for name in problem.free)
    advice = "Hold a parameter with fixed=, or add data from other states."
    if problem.options.method != "gmm":
        advice = "method='gmm' also matches how the rates vary across states, which may decide."
    if excess < -AS_GOOD:
        return (
            f"A search that did not converge fits the data clearly better, at {shown}, so these "
            f"estimates are only a local optimum. {advice}"
        )
    return f"The estimate is not unique: the objective is about as good at {shown}. {advice}"
