"""Maximise the pseudo likelihood Σ log Pr(exits, entrants | x; θ), the article's objective 1.

It takes the estimated values for the true ones. Exits are then binomial in each location, and
entrants multinomial, mixed over the size of the pool if that is not observed.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.maximize import Objective, Status, Terms, line_search, maximize
from pygames.turnover.estimators import search
from pygames.turnover.estimators.problem import Problem, StepResult

# Factors by which to shrink or stretch a cost, in search of a finite likelihood.
RESIZINGS = [factor**sign for factor in (1.2, 1.5, 2, 4, 10, 100) for sign in (1, -1)]
STEP = 1e-6  # of a numerical derivative


class PseudoLikelihood:
    """Rows with the same state and counts are one observation, which has a count."""

    def __init__(self, problem: Problem) -> None:
        sample, pool = problem.sample, problem.game.pool
        self.problem = problem
        rows, self.observation = sample.distinct_rows  # the second is that of each decided row
        self.counts = np.bincount(self.observation).astype(float)
        self.state = np.searchsorted(sample.visited, sample.state[rows])
        self.exits, self.entrants = sample.exits[rows].T, sample.entrants[rows].T
        firms = problem.game.space.firms[sample.state[rows]].T
        self.stays = firms - self.exits
        # The logs of the binomial and the multinomial coefficients.
        self.exit_ways = _log_factorial(firms) - _log_factorial(self.stays)
        self.exit_ways -= _log_factorial(self.exits)

        sizes: np.ndarray  # [size of the pool, observation], as are the arrays below
        if pool is None:
            sizes, chances = sample.pool[rows][None].astype(np.int64), np.ones((1, len(rows)))
        else:
            possible = np.flatnonzero(pool[sample.visited].any(axis=0))
            sizes, chances = possible[:, None], pool[sample.state[rows]].T[possible]
        checks.fits_in_memory(
            f"A likelihood over {len(sizes):,} sizes of the pool",
            6 * len(sizes) * len(rows),
            "Allow fewer numbers of potential entrants, or use method='gmm'.",
        )
        outside = sizes - self.entrants.sum(axis=0)
        self.outside = np.maximum(outside, 0)
        self.entry_ways = xlogy(1, chances * (outside >= 0)) + _log_factorial(sizes)
        self.entry_ways -= _log_factorial(self.outside) + _log_factorial(self.entrants).sum(axis=0)

    def by_event(self, params: Mapping[str, float]) -> Floats:
        """``[event, observation]``: log probabilities, in the order that `impossible` names."""
        leave, enter = self.problem.probabilities(params).take(self.state, axis=2)
        staying_out = self.entry_ways + xlog1py(self.outside, -np.minimum(enter.sum(axis=0), 1))
        return np.vstack(
            [
                self.exit_ways + xlogy(self.exits, leave),
                xlog1py(self.stays, -leave),
                xlogy(self.entrants, enter),
                np.logaddexp.reduce(staying_out, axis=0),
            ]
        )

    def total(self, params: Mapping[str, float]) -> float:
        return float(self.by_event(params).sum(axis=0) @ self.counts)

    def impossible(self, params: Mapping[str, float]) -> list[tuple[int, str]]:
        """Each row of the panel with an event of probability zero, and that event."""
        count = self.problem.game.space.locations
        places = [""] if count == 1 else [f" in location {k + 1}" for k in range(count)]
        names = [f"{event}{at}" for event in ("exit", "staying", "entry") for at in places]
        names.append("staying out")
        rows = np.flatnonzero(self.problem.sample.decided)
        zero = np.isinf(self.by_event(params))[:, self.observation]
        return [(int(rows[row]), names[event]) for row, event in np.argwhere(zero.T)]


def maximize_likelihood(problem: Problem, start: Mapping[str, float]) -> StepResult:
    """BHHH steps with a line search, which shortens them to stay where the likelihood is finite."""
    likelihood = PseudoLikelihood(problem)
    start = _least_impossible(likelihood, dict(start))
    if np.isinf(likelihood.total(start)):
        failure = "The pseudo likelihood is minus infinity at every parameter value tried."
        return StepResult(start, 0, Status.IMPOSSIBLE, failure)
    parameters, units = search.within_reach(problem, start), search.units(problem, start)

    def logs(theta: Floats) -> Floats:
        return likelihood.by_event(parameters.named(theta)).sum(axis=0)

    def scores(theta: Floats) -> Floats:
        """Central differences, with a shorter step if one side is impossible."""
        result = np.zeros((len(likelihood.counts), len(theta)))
        slopes = parameters.slopes(theta, units)
        for k, slope in zip(np.flatnonzero(parameters.free), slopes, strict=True):
            for size in slope * STEP * 0.1 ** np.arange(5):
                step = size * (np.arange(len(theta)) == k)
                ahead, behind = logs(theta + step), logs(theta - step)
                if np.isfinite(ahead.sum() + behind.sum()):
                    result[:, k] = (ahead - behind) / (2 * size)
                    break
        return result

    def terms(theta: Floats) -> Terms:
        return Terms(logs(theta), partial(scores, theta), likelihood.counts)

    objective = Objective(terms, parameters, lambda theta: units)
    theta = search.as_vector(parameters, start)
    found = maximize(objective, theta, tol=1e-3, max_iterations=200, step_rule=line_search)
    # Noisy values make the likelihood rough. Within 0.03 standard errors of its top will do.
    if found.at.distance**2 <= 1e-3:
        found = replace(found, status=Status.CONVERGED)
    unfinished = "The search stopped short of a maximum. Try method='gmm'."
    return search.judged(problem, start, found, likelihood.counts.sum(), unfinished)


def _least_impossible(likelihood: PseudoLikelihood, params: dict[str, float]) -> dict[str, float]:
    """Move one parameter at a time, for as long as that leaves fewer events with no chance."""
    problem = likelihood.problem

    def impossible_events(at: Mapping[str, float]) -> float:
        return float(np.isinf(likelihood.by_event(at)).sum(axis=0) @ likelihood.counts)

    fewest, improved = impossible_events(params), True
    while fewest and improved:
        improved = False
        for direction in np.eye(len(problem.free)):
            move = search.stepping_from(problem, params)
            for factor in RESIZINGS:
                trial = move(np.log(factor) * direction)
                if (count := impossible_events(trial)) < fewest:
                    params, fewest, improved = trial, count, True
                if not fewest:
                    return params
    return params


def _log_factorial(count: Integers) -> Floats:
    return gammaln(count + 1.0)
