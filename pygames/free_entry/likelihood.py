"""The likelihood of a panel and its scores, with the equilibrium solved inside."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers, Params
from pygames.core.speed import blas_threads_for, kernel
from pygames.free_entry import demand
from pygames.free_entry.markets import Cover, cover, floats_for_values, usual_nodes
from pygames.free_entry.model import CHAIN_COPIES, Model, checked_model
from pygames.free_entry.moves import move_probabilities
from pygames.free_entry.normal import TINY
from pygames.free_entry.sample import Sample, read_sample
from pygames.free_entry.values import Bellman


class Terms(NamedTuple):
    """For each distinct observation: its log probability, its score, and how often it is seen."""

    logs: Floats
    scores: Floats
    counts: Floats

    @property
    def loglik(self) -> float:
        return float(self.counts @ self.logs)

    @property
    def impossible(self) -> int:
        """How many observations have a probability too small to compute."""
        return int(self.counts[self.logs == np.log(TINY)].sum())


def log_terms(probability: Floats, slopes: Floats, counts: Floats) -> Terms:
    """A floor keeps the logarithm finite, so that a search can leave a hopeless start."""
    floored = np.maximum(probability, TINY)
    return Terms(np.log(floored), slopes * ((probability > TINY) / floored)[:, None], counts)


class Likelihood:
    """Functions of the whole parameter vector. Each solution starts from the one before."""

    def __init__(self, model: Model, sample: Sample) -> None:
        self.model, self.sample = model, sample
        self.costs = model.parameters.index("sunk_cost") + np.arange(2)
        self.process = self.costs + 2
        self._last: dict[int, Cover] = {}
        self._latest: tuple[Floats, Terms] | None = None
        kinds, (kind, *moves) = sample.kinds, sample.turnover.columns
        # Each group's cells, with their covariates, demand, and firms before and after.
        self._groups: list[tuple[np.ndarray, ...]] = []
        for group in range(len(model._labels) or 1):
            rows = np.flatnonzero(kinds.group[kind] == group)
            self._groups.append((rows, kinds.covariates[kind[rows]], *(m[rows] for m in moves)))

    def of_demand(self, theta: Floats) -> Terms:
        cells, (drift, volatility) = self.sample.growth, theta[self.process]
        origin, end = cells.columns
        scores = np.zeros((len(origin), len(theta)))
        logs, scores[:, self.process] = demand.log_likelihoods(
            self.model.demand_grid, origin, end, drift, volatility
        )
        return Terms(logs, scores, cells.counts)

    def of_firms(self, theta: Floats) -> Terms:
        # Each of an estimator's steps, and then its covariance, starts where the last one ended.
        if self._latest is None or not np.array_equal(theta, self._latest[0]):
            self._latest = theta.copy(), self._of_firms(theta)
        return self._latest[1]

    def _of_firms(self, theta: Floats) -> Terms:
        model, parts, counts = self.model, self.model._split(theta), self.sample.turnover.counts
        bellman, own = Bellman(model, parts), parts.surplus.shape[1]
        probability, slopes = np.empty(len(counts)), np.zeros((len(counts), len(theta)))
        for group, surplus in enumerate(model._surplus_tables(parts)):
            rows, covariates, point, before, after = self._groups[group]
            if not len(rows):
                continue
            index = covariates @ parts.coefficients
            solved = self._last[group] = cover(
                model, bellman, surplus, index, self._last.get(group)
            )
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

    def of_both(self, theta: Floats) -> Terms:
        parts = zip(self.of_demand(theta), self.of_firms(theta), strict=True)
        return Terms(*(np.concatenate(pair) for pair in parts))

    def of_outcomes(self, theta: Floats) -> Iterator[Terms]:
        """`of_firms`, had every move ended with 0, 1, ... firms."""
        cells = self.sample.turnover
        for firms in range(self.model.max_firms + 1):
            columns = *cells.columns[:3], np.full(len(cells.counts), firms)
            sample = replace(self.sample, turnover=replace(cells, columns=columns))
            other = Likelihood(self.model, sample)
            other._last = self._last
            yield other.of_firms(theta)

    def scores_by_move(self, theta: Floats) -> Floats:
        growth, turnover = self.sample.growth.of_move, self.sample.turnover.of_move
        scores = self.of_firms(theta).scores.take(turnover, axis=0)
        for column in self.process:
            scores[:, column] += self.of_demand(theta).scores[growth, column]
        return scores

    def _log_values(self, bellman: Bellman, group: int, surplus: Floats, solved: Cover) -> Floats:
        """``[node, demand, :, firms - 1]``: the log value, then its derivatives.

        Those are in the group's surplus parameters, in the index if there are covariates, and in
        the four common parameters.
        """
        model, factors, values = self.model, solved.multipliers, solved.values[:, :, None]
        changes = model._form.slopes(bellman.parts.surplus[group], model._firms, model.demand_grid)
        if model.covariates:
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


def require_memory(model: Model, sample: Sample) -> None:
    """Refuse a sample whose likelihood and scores would not fit."""
    cells, size = len(sample.turnover.counts), len(model.parameters)
    floats = (
        (CHAIN_COPIES + 2) * len(model.demand_grid) ** 2
        + floats_for_values(model, usual_nodes(model, len(sample.kinds.group)))
        + cells * (7 * size + model.max_firms * (len(model._form.names) + 11))
        + len(sample.market) * (size + 6)
    )
    advice = "Use fewer markets or grid points, or round the covariates so that markets share them."
    checks.fits_in_memory("The likelihood of this panel", floats, advice)


@progress.shown("Computing the likelihood")
def log_likelihood(model: Model, params: Params, panel: pd.DataFrame) -> pd.Series:
    """The log likelihood at given parameters, conditional on each market's first row.

    Its two entries sum to the whole: ``demand``, for the moves of demand, and ``firms``, for the
    moves in the number of firms. The latter is minus infinity if the parameters rule a move out.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> panel = free_entry.simulate(free_entry.solve(model, truth), markets=500, periods=10, seed=0)
    >>> at_truth = free_entry.log_likelihood(model, truth, panel)
    >>> (free_entry.log_likelihood(model, truth | {"k_2": 1}, panel) < at_truth).to_dict()
    {'demand': False, 'firms': True}
    """
    theta = checked_model(model)._vector(params)
    sample = read_sample(model, panel)
    require_memory(model, sample)
    likelihood = Likelihood(model, sample)
    with blas_threads_for(len(model.demand_grid)):
        firms = likelihood.of_firms(theta)
    of_firms = -np.inf if firms.impossible else firms.loglik
    return pd.Series({"demand": likelihood.of_demand(theta).loglik, "firms": of_firms})
