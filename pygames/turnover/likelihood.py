"""The pseudo likelihood: the probability of the counts, were the estimated values the true ones."""

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import gammaln, xlogy

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel
from pygames.turnover.problem import Problem, Run
from pygames.turnover.search import Coordinates

IMPOSSIBLE = "The pseudo likelihood is minus infinity at every parameter value tried."
# Factors by which to shrink or stretch a cost, in search of a finite likelihood.
RESIZINGS = [factor**sign for factor in (1.2, 1.5, 2, 4, 10, 100) for sign in (1, -1)]
MAX_ITERATIONS, STEP = 200, 1e-6


class Likelihood:
    """Rows with the same state and counts are one cell."""

    def __init__(self, problem: Problem) -> None:
        sample, model = problem.sample, problem.model
        self.problem, self.rows = problem, np.flatnonzero(sample.decided)
        rows, self.cell = sample.cells
        self.counts = np.bincount(self.cell).astype(float)
        self.place = np.searchsorted(sample.visited, sample.state[rows])
        exits, entrants = sample.exits[rows].T, sample.entrants[rows].T
        stays = model._space.firms[sample.state[rows]].T - exits
        self.events = np.ascontiguousarray(np.vstack([exits, stays, entrants]), dtype=float)
        self.exit_ways = _log_factorial(stays + exits) - _log_factorial(stays)
        self.exit_ways = np.ascontiguousarray(self.exit_ways - _log_factorial(exits))

        # Neighbouring cells often differ only in their exits, and share the rest as a group.
        starts = np.diff([self.place, sample.pool[rows], *entrants], prepend=-1).any(axis=0)
        self.group, rows, entrants = np.cumsum(starts) - 1, rows[starts], entrants[:, starts]
        self.group_place = self.place[starts]
        sizes: np.ndarray
        if model._pool is None:
            sizes, chances = sample.pool[rows][None].astype(np.int64), np.ones((1, len(rows)))
        else:
            possible = np.flatnonzero(model._pool[sample.visited].any(axis=0))
            sizes, chances = possible[:, None], model._pool[sample.state[rows]].T[possible]
        checks.fits_in_memory(
            f"A likelihood over {len(sizes):,} sizes of the pool",
            6 * len(sizes) * len(rows),
            "Allow fewer numbers of potential entrants, or use method='gmm'.",
        )
        outside = sizes - entrants.sum(axis=0)  # [size of the pool, group]
        self.outside = np.ascontiguousarray(np.maximum(outside, 0))
        ways = xlogy(1, chances * (outside >= 0)) + _log_factorial(sizes)
        ways -= _log_factorial(self.outside) + _log_factorial(entrants).sum(axis=0)
        self.entry_ways = np.ascontiguousarray(ways)

    def parts(self, params: Mapping[str, float]) -> Floats:
        """Log probabilities ``[part, cell]``, in the order of `part_names`."""
        leave, enter = self.problem.probabilities(params)
        with np.errstate(divide="ignore"):
            logs = np.concatenate([np.log(leave), np.log1p(-leave), np.log(enter)])
            log_outside = np.log1p(-np.minimum(enter.sum(axis=0), 1))
        rest = _staying_out(log_outside[self.group_place], self.outside, self.entry_ways)
        return _by_cell(logs, self.place, self.events, self.exit_ways, rest[self.group])

    def part_names(self) -> list[str]:
        count = self.problem.model._space.locations
        places = [""] if count == 1 else [f" in location {k + 1}" for k in range(count)]
        events = [f"{event}{at}" for event in ("exit", "staying", "entry") for at in places]
        return [*events, "staying out"]

    def total(self, params: Mapping[str, float]) -> float:
        return float(self.parts(params).sum(axis=0) @ self.counts)

    def impossible(self, params: Mapping[str, float]) -> list[tuple[int, str]]:
        """Each row of the panel with an event of probability zero, and that event."""
        names, zero = self.part_names(), np.isinf(self.parts(params))[:, self.cell]
        return [(int(self.rows[row]), names[part]) for row, part in np.argwhere(zero.T)]


def maximise(problem: Problem, start: Mapping[str, float]) -> Run:
    """Objective 1, by BHHH steps. They can be shortened to stay where the likelihood is finite."""
    likelihood = Likelihood(problem)
    start = _least_impossible(likelihood, dict(start))
    if np.isinf(best := likelihood.total(start)):
        return Run(start, 0, IMPOSSIBLE)
    axes, counts = Coordinates(problem, start), likelihood.counts
    point, moves = np.zeros(len(axes.names)), np.eye(len(axes.names))

    def cells(at: Floats) -> Floats:
        return likelihood.parts(axes.params(at)).sum(axis=0)

    def tried(at: Floats) -> tuple[float, Floats]:
        inside = np.clip(at, -axes.limit, axes.limit)
        return float(cells(inside) @ counts), inside

    def slope(at: Floats, move: Floats) -> Floats:
        """Central differences, with a shorter step if one side is impossible."""
        for size in STEP * 0.1 ** np.arange(5):
            ahead, behind = cells(at + size * move), cells(at - size * move)
            if np.isfinite(ahead.sum() + behind.sum()):
                return (ahead - behind) / (2 * size)
        return np.zeros(len(counts))

    iterations = 0
    while iterations < MAX_ITERATIONS:
        iterations += 1
        progress.report(f"iteration {iterations}, log likelihood {best:.2f}")
        scores = np.transpose([slope(point, move) for move in moves])
        weighted = np.sqrt(counts)[:, None] * scores
        step = np.linalg.lstsq(weighted, np.sqrt(counts), rcond=1e-7)[0]
        gain = counts @ scores @ step  # the squared distance to the top, in standard errors
        if gain < 1e-6:
            break
        share = min(1.0, 1 / np.abs(step).max())
        while (trial := tried(point + share * step))[0] <= best and share > 1e-8:
            share /= 2
        if trial[0] <= best:
            break
        # The outer product is a poor Hessian when the values are noisy, so fit a parabola too.
        bend = gain * share - (trial[0] - best)
        stretch = min(gain * share / (2 * bend), 10) if bend > 0 else 10
        best, point = max(trial, tried(point + stretch * share * step), key=lambda pair: pair[0])
    failure = axes.trouble(point, weighted / np.sqrt(counts.sum()))
    if gain > 1e-3:
        failure = failure or "The search stopped short of a maximum. Try method='gmm'."
    return Run(axes.params(point), iterations, failure)


def _least_impossible(likelihood: Likelihood, params: dict[str, float]) -> dict[str, float]:
    """Move one parameter at a time, for as long as that leaves fewer events with no chance."""
    problem = likelihood.problem

    def score(at: Mapping[str, float]) -> float:
        return float(np.isinf(likelihood.parts(at)).sum(axis=0) @ likelihood.counts)

    fewest, improved = score(params), True
    while fewest and improved:
        improved = False
        for place, name in enumerate(problem.free):
            axes = Coordinates(problem, params)
            for factor in RESIZINGS:
                trial = axes.params(np.log(factor) * (np.arange(len(axes.names)) == place))
                if (count := score(trial)) < fewest:
                    params, fewest, improved = params | {name: trial[name]}, count, True
                if not fewest:
                    return params
    return params


def _log_factorial(count: Integers) -> Floats:
    return gammaln(np.arange(1.0, count.max() + 2))[count]


@kernel
def _staying_out(log_outside: Floats, outside: Integers, ways: Floats) -> Floats:
    """The log probability that the rest of the pool stays out, summed over its possible sizes."""
    result = np.empty(len(log_outside))
    for group, log_chance in enumerate(log_outside):
        largest, total = -np.inf, 1.0  # the sum so far is total * exp(largest)
        for size in range(len(outside)):
            count = outside[size, group]
            term = ways[size, group] + (count * log_chance if count else 0.0)
            if term > largest:
                total = 1 + total * math.exp(largest - term) if largest > -np.inf else 1.0
                largest = term
            elif term != -np.inf:
                total += math.exp(term - largest)
        result[group] = largest if total == 1 else largest + math.log(total)
    return result


@kernel
def _by_cell(
    logs: Floats, place: Integers, events: Floats, exit_ways: Floats, rest: Floats
) -> Floats:
    parts = np.empty((len(logs) + 1, len(place)))
    for part in range(len(logs)):
        for cell in range(len(place)):
            count, log_chance = events[part, cell], logs[part, place[cell]]
            parts[part, cell] = count * (log_chance if count else 0.0)
    for cell in range(len(place)):
        parts[-1, cell] = rest[cell]
        for location in range(len(exit_ways)):
            parts[location, cell] += exit_ways[location, cell]
    return parts
