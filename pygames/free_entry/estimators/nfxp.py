"""The nested fixed point: maximise Σ log F_S(S' | S) + Σ log Pr(n' | n, S'), in three steps.

At each trial θ the game is solved, starting from the last trial's values. The scores follow from
the derivatives of the values, by the chain rule.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.maximize import Terms
from pygames.free_entry._fast.interpolation import PIECE_NODES, Interpolant
from pygames.free_entry.bellman import Bellman, floats_per_market
from pygames.free_entry.estimators.problem import Problem, SearchResult, log_terms
from pygames.free_entry.estimators.search import bhhh
from pygames.free_entry.model import CHAIN_COPIES, ModelPrimitives
from pygames.free_entry.sample import Sample
from pygames.free_entry.transition import log_demand_moves, move_probabilities

DEMAND_PROCESS = ("drift", "volatility")


class NestedLikelihood:
    """The likelihood of a sample's moves, conditional on where each begins."""

    def __init__(self, game: ModelPrimitives, sample: Sample) -> None:
        _require_memory(game, sample)
        self.game, self.sample, self.market = game, sample, sample.market
        self.solutions: dict[int, Interpolant] = {}  # each group's, at the last trial
        self._latest: tuple[Floats, Terms] | None = None

    def terms(self, theta: Floats) -> Terms:
        """The moves of demand, and then those of firms."""
        demand, firms = self.of_demand(theta), self.of_firms(theta)
        return Terms(
            np.concatenate([demand.logs, firms.logs]),
            np.concatenate([demand.scores, firms.scores]),
            np.concatenate([demand.counts, firms.counts]),
        )

    def of_demand(self, theta: Floats) -> Terms:
        (origin, end), counts, _ = self.sample.demand_moves
        named, position = self.game.split(theta), self.game.position
        scores = np.zeros((len(counts), len(theta)))
        logs, scores[:, position.drift], scores[:, position.volatility] = log_demand_moves(
            self.game.grid, origin, end, named.drift, named.volatility
        )
        return Terms(logs, scores, counts)

    def of_firms(self, theta: Floats) -> Terms:
        # Each of an estimator's steps, and then its covariance, starts where the last one ended.
        if self._latest is None or not np.array_equal(theta, self._latest[0]):
            *_, after = self.sample.firm_moves.columns
            self._latest = theta.copy(), self._of_moves_to(after, theta)
        return self._latest[1]

    def outcomes(self, theta: Floats) -> Iterator[Terms]:
        for firms in range(self.game.max_firms + 1):
            yield self._of_moves_to(np.full(len(self.sample.firm_moves.counts), firms), theta)

    def scores(self, theta: Floats) -> Floats:
        scores = self.of_firms(theta).scores.take(self.sample.firm_moves.of_move, axis=0)
        of_demand, of_move = self.of_demand(theta).scores, self.sample.demand_moves.of_move
        for column in map(self.game.names.index, DEMAND_PROCESS):
            scores[:, column] += of_demand[of_move, column]
        return scores

    def _of_moves_to(self, after: Integers, theta: Floats) -> Terms:
        """log Pr(n' | n, S') and its score, for the sample's n and S', and these n'."""
        (kind, point, before, _), counts, _ = self.sample.firm_moves
        game, kinds, bellman = self.game, self.sample.kinds, Bellman(self.game, theta)
        named, position = bellman.theta, game.position
        probability, slopes = np.empty(len(counts)), np.empty((len(counts), len(theta)))
        for group, surplus in enumerate(game.surplus_tables(theta)):
            if not (rows := np.flatnonzero(kinds.group[kind] == group)).size:
                continue
            covariates = kinds.covariates[kind[rows]]
            index, last = covariates @ named.coefficients, self.solutions.get(group)
            solved = self.solutions[group] = bellman.solve_markets(surplus, index, last)
            values, log_slopes = _at_each_move(bellman, group, solved, point[rows])
            moves = move_probabilities(
                values, before[rows], after[rows], named.sunk_cost, named.shock_scale
            )
            through_values = np.einsum("mn,mpn->mp", moves.in_values * values, log_slopes)
            probability[rows] = moves.probability
            slopes[rows] = bellman.in_theta(through_values, group, covariates)
            slopes[rows, position.sunk_cost] += moves.in_sunk_cost
            slopes[rows, position.shock_scale] += moves.in_shock_scale
        return log_terms(probability, slopes, counts)


def _at_each_move(
    bellman: Bellman, group: int, solved: Interpolant, point: Integers
) -> tuple[Floats, Floats]:
    """v by ``[move, firms - 1]``, and d log v / dθ by ``[move, parameter, firms - 1]``."""
    slopes = bellman.value_slopes(bellman.partials(group, solved.nodes, solved.values))
    values = solved.values[:, :, None]
    logs = np.concatenate([np.log(values), slopes / values], axis=2)
    logs = solved.at(np.ascontiguousarray(logs.swapaxes(1, 3)), point)
    return np.exp(logs[:, 0]), logs[:, 1:]


def _require_memory(game: ModelPrimitives, sample: Sample) -> None:
    moves, size = len(sample.firm_moves.counts), len(game.names)
    nodes = min(len(sample.kinds.group), PIECE_NODES) if game.covariates else 1
    floats = (
        (CHAIN_COPIES + 2) * len(game.grid) ** 2
        + nodes * floats_per_market(game)
        + moves * (7 * size + game.max_firms * (len(game.surplus.names) + 11))
        + len(sample.market) * (size + 6)
    )
    advice = "Use fewer markets or grid points, or round the covariates so that markets share them."
    checks.fits_in_memory("The likelihood of this panel", floats, advice)


def estimate(problem: Problem[NestedLikelihood], start: Floats) -> list[SearchResult]:
    """The results of the three steps."""
    demand, firms, both = three_steps(problem, start, _maximize)
    if not (firms.converged or both.converged):  # the third began where the second was stuck
        both = both._replace(failure=firms.failure)
    return [demand, firms, both]


def three_steps(
    problem: Problem[NestedLikelihood],
    start: Floats,
    maximize: Callable[[Problem, Floats, bool], SearchResult],
) -> list[SearchResult]:
    """Fit the moves of demand; then, holding that process, the moves of firms; then both.

    ``maximize(problem, start, with_demand)`` takes the two steps that involve the game.
    """
    others = [name for name in problem.game.names if name not in DEMAND_PROCESS]
    demand = bhhh(problem.holding(others, start), start, problem.likelihood.of_demand)
    with progress.shown("step", total=3, done=1):
        firms = maximize(problem.holding(DEMAND_PROCESS, demand.theta), demand.theta, False)
    with progress.shown("step", total=3, done=2):
        both = maximize(problem, firms.theta, True)
    return [demand, firms, both]


def _maximize(problem: Problem[NestedLikelihood], start: Floats, with_demand: bool) -> SearchResult:
    return bhhh(problem, start, None if with_demand else problem.likelihood.of_firms)
