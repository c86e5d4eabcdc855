"""Search for the assignment of markets to groups that minimises the sum of squares."""

import numpy as np

from pygames.core.arrays import Floats, Integers
from pygames.core.checks import fits_in_memory
from pygames.core.collinearity import SMALLEST_EIGENVALUE
from pygames.core.speed import one_blas_thread


def best_assignment(
    y: Floats,
    x: Floats,
    market: Integers,
    period: Integers,
    groups: int,
    starts: int,
    rng: np.random.Generator,
) -> tuple[Integers, Floats]:
    """Each market's group in the best run, and the sum of squares at which each run ended."""
    shape = (int(market.max()) + 1, x.shape[1] + y.shape[1], int(period.max()) + 1)
    advice = "Each market is stored for every period; use fewer, longer periods."
    fits_in_memory("The panel", 4 * shape[0] * shape[1] * shape[2], advice)
    data, seen = np.zeros(shape), np.zeros((shape[0], shape[2]))
    data[market, :, period], seen[market, period] = np.hstack([x, y]), 1
    # Order markets by their data, so that a seed draws the same starts whatever their labels.
    order = np.lexsort(np.hstack([data.reshape(len(data), -1), seen]).T)
    best, ends = np.zeros(len(order), dtype=np.int64), np.full(starts, np.inf)
    with one_blas_thread():
        problem = _Problem(data[order], seen[order], x.shape[1], groups)
        for run in range(starts):
            # Starts from spread-out markets find small groups; shuffled ones can lead anywhere.
            start = problem.shuffled(rng) if run % 4 == 3 else problem.spread(rng)
            group, end = problem.descend(start)
            if end < ends.min():
                best[order] = group
            ends[run] = end
    return best, ends


class _Problem:
    """The panel as [market, variable, period]: covariates, then outcomes; zero where unseen."""

    def __init__(self, data: Floats, seen: Floats, covariates: int, groups: int) -> None:
        self.seen, self.covariates, self.groups = seen, covariates, groups
        # The effects absorb period means, which would only cost digits in the cross-products.
        data = (data - data.sum(axis=0) / seen.sum(axis=0)) * seen[:, None]
        data[:, :covariates] /= np.sqrt(np.square(data[:, :covariates]).sum(axis=(0, 2)))[:, None]
        self.data, self.flat = data, data.reshape(len(data), -1)
        self.gram = np.einsum("mvt,mwt->vw", data, data)
        totals = data.sum(axis=2)
        self.between_markets = (totals.T / seen.sum(axis=1)) @ totals

    def shuffled(self, rng: np.random.Generator) -> Integers:
        group = rng.integers(self.groups, size=len(self.data))
        group[rng.choice(len(group), self.groups, replace=False)] = np.arange(self.groups)
        return group

    def spread(self, rng: np.random.Generator) -> Integers:
        """Build groups around random markets, each likely to be far from those before it."""
        # Pooled slopes are biased if covariates differ by group: draw between them and within ones.
        weights = self._weights(self.gram - rng.uniform() * self.between_markets)
        residuals = weights.T @ self.data
        centres, nearest = [rng.choice(len(residuals))], np.full(len(residuals), np.inf)
        while len(centres) < self.groups:
            gaps = residuals - residuals[centres[-1]]
            nearest = np.minimum(nearest, np.einsum("mot,mot,mt->m", gaps, gaps, self.seen))
            odds = nearest / nearest.sum() if nearest.any() else None
            centres.append(rng.choice(len(residuals), p=odds))
        return self._assign(weights, residuals[centres])

    def descend(self, group: Integers) -> tuple[Integers, float]:
        """Alternate until the sum of squares stops falling, as it must: assignments are finite."""
        best, least = group, np.inf
        while True:
            member = (group == np.arange(self.groups)[:, None]).astype(float)
            sums = (member @ self.flat).reshape(self.groups, *self.data.shape[1:])
            # Any effect fits a group and period with no rows; it gets the period's mean, zero.
            means = sums / np.maximum(member @ self.seen, 1)[:, None]
            gram = self.gram - np.einsum("gvt,gwt->vw", sums, means)
            weights = self._weights(gram)
            squares = float(np.sum(weights * (gram @ weights)))
            if not squares < least:
                return best, least
            best, least = group, squares
            group = self._assign(weights, weights.T @ means)

    def _weights(self, gram: Floats) -> Floats:
        """The matrix [variable, outcome] that turns the data into y - xb, at least-squares b."""
        k = self.covariates
        # On the way, groups may absorb a covariate; any slope then fits, and zero is taken.
        values, vectors = np.linalg.eigh(gram[:k, :k])
        moves = values > SMALLEST_EIGENVALUE
        slopes = (vectors[:, moves] / values[moves]) @ (vectors[:, moves].T @ gram[:k, k:])
        return np.vstack([-slopes, np.eye(len(gram) - k)])

    def _assign(self, weights: Floats, effects: Floats) -> Integers:
        """Put each market in the group that fits it best, and leave no group empty."""
        # Each market's squared distance to each group, less a term that is the same for all groups.
        cost = self.seen @ np.square(effects).sum(axis=1).T
        cost -= self.flat @ (2 * weights @ effects).reshape(self.groups, -1).T
        group = cost.argmin(axis=1)
        for empty in np.flatnonzero(np.bincount(group, minlength=self.groups) == 0):
            # A market fits a group of its own exactly, so the worst fitted gains most by moving.
            misfit = np.square(weights.T @ self.data).sum(axis=(1, 2)) + cost.min(axis=1)
            has_company = np.bincount(group)[group] > 1
            group[np.where(has_company, misfit, -np.inf).argmax()] = empty
        return group
