"""The likelihood of a panel and its scores, with the equilibrium solved inside."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.maximize import Terms
from pygames.core.speed import kernel
from pygames.free_entry import demand
from pygames.free_entry.estimators.problem import Problem, SearchResult, log_terms
from pygames.free_entry.estimators.search import bhhh
from pygames.free_entry.markets import Cover, cover, floats_for_values, usual_nodes
from pygames.free_entry.model import CHAIN_COPIES, Specification
from pygames.free_entry.moves import move_probabilities
from pygames.free_entry.sample import Sample
from pygames.free_entry.values import Bellman

DEMAND_PROCESS = ("drift", "volatility")


class NestedLikelihood:
    """Functions of the whole parameter vector. Each solution starts from the one before."""

    def __init__(self, spec: Specification, sample: Sample) -> None:
        self.spec, self.sample, self.market = spec, sample, sample.market
        self.costs = spec.names.index("sunk_cost") + np.arange(2)
        self.process = self.costs + 2
        self._last: dict[int, Cover] = {}
        self._latest: tuple[Floats, Terms] | None = None
        kinds, (kind, *moves) = sample.kinds, sample.firm_moves.columns
        # Each group's cells, with their covariates, demand, and firms before and after.
        self._groups: list[tuple[np.ndarray, ...]] = []
        for group in range(len(spec.groups) or 1):
            rows = np.flatnonzero(kinds.group[kind] == group)
            self._groups.append((rows, kinds.covariates[kind[rows]], *(m[rows] for m in moves)))

    def of_demand(self, theta: Floats) -> Terms:
        cells, (drift, volatility) = self.sample.demand_moves, theta[self.process]
        origin, end = cells.columns
        scores = np.zeros((len(origin), len(theta)))
        logs, scores[:, self.process] = demand.log_likelihoods(
            self.spec.grid, origin, end, drift, volatility
        )
        return Terms(logs, scores, cells.counts)

    def of_firms(self, theta: Floats) -> Terms:
        # Each of an estimator's steps, and then its covariance, starts where the last one ended.
        if self._latest is None or not np.array_equal(theta, self._latest[0]):
            self._latest = theta.copy(), self._of_firms(theta)
        return self._latest[1]

    def _of_firms(self, theta: Floats) -> Terms:
        spec, parts, counts = self.spec, self.spec.split(theta), self.sample.firm_moves.counts
        bellman, own = Bellman(spec, parts), parts.surplus.shape[1]
        probability, slopes = np.empty(len(counts)), np.zeros((len(counts), len(theta)))
        for group, surplus in enumerate(spec.surplus_tables(theta)):
            rows, covariates, point, before, after = self._groups[group]
            if not len(rows):
                continue
            index = covariates @ parts.coefficients
            solved = self._last[group] = cover(spec, bellman, surplus, index, self._last.get(group))
            table = self._log_values(bellman, group, surplus, solved)
            logs, place = solved.at(table, point)
            values = np.exp(logs[:, 0]).take(place, axis=0)
            moves = move_probabilities(values, before, after, parts.sunk_cost, parts.shock_scale)
            local = _chain_rule(moves.in_values * values, logs, place)
            local[:, -4:-2] += moves.in_costs
            probability[rows] = moves.probability
            slopes[rows, group * own : (group + 1) * own] = local[:, :own]
            in_coefficients = local[:, own:-4] * covariates
            slopes[rows, self.costs[0] :] = np.hstack([local[:, -4:], in_coefficients])
        return log_terms(probability, slopes, counts)

    def terms(self, theta: Floats) -> Terms:
        demand, firms = self.of_demand(theta), self.of_firms(theta)
        return Terms(
            np.concatenate([demand.logs, firms.logs]),
            np.concatenate([demand.scores, firms.scores]),
            np.concatenate([demand.counts, firms.counts]),
        )

    def outcomes(self, theta: Floats) -> Iterator[Terms]:
        """`of_firms`, had every move ended with 0, 1, ... firms."""
        cells = self.sample.firm_moves
        for firms in range(self.spec.max_firms + 1):
            columns = *cells.columns[:3], np.full(len(cells.counts), firms)
            sample = replace(self.sample, firm_moves=replace(cells, columns=columns))
            other = NestedLikelihood(self.spec, sample)
            other._last = self._last
            yield other.of_firms(theta)

    def scores(self, theta: Floats) -> Floats:
        growth, turnover = self.sample.demand_moves.of_move, self.sample.firm_moves.of_move
        scores = self.of_firms(theta).scores.take(turnover, axis=0)
        for column in self.process:
            scores[:, column] += self.of_demand(theta).scores[growth, column]
        return scores

    def _log_values(self, bellman: Bellman, group: int, surplus: Floats, solved: Cover) -> Floats:
        """``[node, demand, :, firms - 1]``: the log value, then its derivatives.

        Those are in the group's surplus parameters, in the index if there are covariates, and in
        the four common parameters.
        """
        spec, factors, values = self.spec, solved.multipliers, solved.values[:, :, None]
        changes = spec.surplus.slopes(bellman.parts.surplus[group], spec.firms, spec.grid)
        if spec.covariates:
            changes = np.concatenate([changes, surplus[..., None]], axis=-1)
        changes = factors[..., None] * changes.swapaxes(1, 2)
        slopes = bellman.slopes(factors * surplus, solved.values, changes)
        table = np.concatenate([np.log(values), slopes / values], axis=2)
        return np.ascontiguousarray(table.swapaxes(1, 3))


@kernel
def _chain_rule(in_logs: Floats, logs: Floats, place: Integers) -> Floats:
    """``[move, parameter]``, from each move's slopes in log values and its row of `logs`."""
    slopes = np.empty((len(place), logs.shape[1] - 1))
    for move, row in enumerate(place):
        for parameter in range(slopes.shape[1]):
            total = 0.0
            for firms in range(logs.shape[2]):
                total += in_logs[move, firms] * logs[row, 1 + parameter, firms]
            slopes[move, parameter] = total
    return slopes


def require_memory(spec: Specification, sample: Sample) -> None:
    """Refuse a sample whose likelihood and scores would not fit."""
    cells, size = len(sample.firm_moves.counts), len(spec.names)
    floats = (
        (CHAIN_COPIES + 2) * len(spec.grid) ** 2
        + floats_for_values(spec, usual_nodes(spec, len(sample.kinds.group)))
        + cells * (7 * size + spec.max_firms * (len(spec.surplus.names) + 11))
        + len(sample.market) * (size + 6)
    )
    advice = "Use fewer markets or grid points, or round the covariates so that markets share them."
    checks.fits_in_memory("The likelihood of this panel", floats, advice)


def estimate(problem: Problem, start: Floats) -> list[SearchResult]:
    """The results of the three steps."""
    demand, firms, both = three_steps(problem, start, _maximize)
    if not (firms.converged or both.converged):  # the third began where the second was stuck
        both = both._replace(failure=firms.failure)
    return [demand, firms, both]


def three_steps(
    problem: Problem, start: Floats, maximize: Callable[[Problem, Floats, bool], SearchResult]
) -> list[SearchResult]:
    """Fit the moves of demand; then, holding that process, the moves of firms; then both.

    ``maximize(problem, start, with_demand)`` takes the two steps that involve the game.
    """
    others = [name for name in problem.spec.names if name not in DEMAND_PROCESS]
    demand = bhhh(problem.holding(others, start), start, problem.likelihood.of_demand)
    with progress.shown("step", total=3, done=1):
        firms = maximize(problem.holding(DEMAND_PROCESS, demand.theta), demand.theta, False)
    with progress.shown("step", total=3, done=2):
        both = maximize(problem, firms.theta, True)
    return [demand, firms, both]


def _maximize(problem: Problem, start: Floats, with_demand: bool) -> SearchResult:
    return bhhh(problem, start, None if with_demand else problem.likelihood.of_firms)
