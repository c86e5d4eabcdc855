"""Maximum likelihood for a logit or probit whose values are ``regressors @ theta + offset``."""

import math
from dataclasses import dataclass

import numpy as np

from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions
from pygames.core.speed import kernel

# All three are per observation, in a basis where the regressors are orthonormal.
GAIN_TOLERANCE = 1e-14
FLAT_CURVATURE = 1e-11
LEAST_CURVATURE = 1e-15
MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Maximum:
    theta: Floats
    loglik: float
    converged: bool
    collinear: Floats  # [parameter, direction]: these leave every observed choice's odds unchanged
    unbounded: Floats  # [parameter, direction]: along these, some choices are perfectly predicted

    @property
    def is_unique(self) -> bool:
        return self.converged and not self.collinear.size and not self.unbounded.size


def maximize(
    counts: Floats, regressors: Floats, offset: Floats, shocks: str, start: Floats | None = None
) -> Maximum:
    """Newton's method, halving steps that overshoot. The likelihood is concave.

    `counts` and `offset` are ``[..., action]``, and `regressors` ``[..., action, parameter]``;
    both are zero for action 0. Collinear directions get no weight, which picks one of the maxima.
    """
    visited = counts.any(axis=-1)
    total = counts.sum()
    shares, regressors, offset = counts[visited] / total, regressors[visited], offset[visited]
    rows = regressors.reshape(-1, regressors.shape[-1])
    weighted = rows.T * shares.sum(axis=1).repeat(shares.shape[1])
    gram = weighted @ rows
    basis, collinear = split_directions(gram)
    design = (rows @ basis).reshape(*shares.shape, -1)
    evaluate = _logit if shocks == "logit" else _probit

    # Without a start, or with one that is worse, begin where all actions are about equally likely.
    point = -basis.T @ (weighted @ offset.ravel()) if start is None else basis.T @ (gram @ start)
    loglik, gradient, curvature = evaluate(shares, design, offset, point)
    if start is not None and loglik < -math.log(shares.shape[1]):
        return maximize(counts[visited], regressors, offset, shocks)

    converged = False
    for _ in range(MAX_STEPS):
        eigenvalues, eigenvectors = np.linalg.eigh(curvature)
        step = eigenvectors @ (gradient @ eigenvectors / np.maximum(eigenvalues, LEAST_CURVATURE))
        if converged := bool(gradient @ step < GAIN_TOLERANCE):
            point = point + step
            break
        for _ in range(MAX_STEPS):
            trial = evaluate(shares, design, offset, point + step)
            if trial[0] >= loglik - 1e-14 * (1 + abs(loglik)):  # no worse, up to rounding
                break
            step /= 2
        else:
            break
        point, (loglik, gradient, curvature) = point + step, trial

    flat = np.sqrt(np.diag(gram))[:, None] * basis @ eigenvectors[:, eigenvalues < FLAT_CURVATURE]
    unbounded = flat / np.linalg.norm(flat, axis=0)
    return Maximum(basis @ point, total * loglik, converged, collinear, unbounded)


@kernel
def _logit(
    shares: Floats, design: Floats, offset: Floats, point: Floats
) -> tuple[float, Floats, Floats]:
    """The log likelihood, its gradient, and minus its Hessian."""
    cells, actions, size = design.shape
    loglik, gradient, curvature = 0.0, np.zeros(size), np.zeros((size, size))
    values, odds, mean = np.empty(actions), np.empty(actions), np.empty(size)
    for cell in range(cells):
        best, visits, total_odds = -np.inf, 0.0, 0.0
        for action in range(actions):
            values[action] = offset[cell, action]
            for k in range(size):
                values[action] += design[cell, action, k] * point[k]
            best = max(best, values[action])
            visits += shares[cell, action]
        for action in range(actions):
            odds[action] = math.exp(values[action] - best)
            total_odds += odds[action]
        for k in range(size):
            mean[k] = 0.0
            for action in range(actions):
                mean[k] += odds[action] / total_odds * design[cell, action, k]
        loglik -= visits * math.log(total_odds)
        for action in range(actions):
            loglik += shares[cell, action] * (values[action] - best)
            expected = visits * odds[action] / total_odds
            for k in range(size):
                score = design[cell, action, k] - mean[k]
                gradient[k] += shares[cell, action] * score
                for m in range(size):
                    curvature[k, m] += expected * score * (design[cell, action, m] - mean[m])
    return loglik, gradient, curvature


@kernel
def _probit(
    shares: Floats, design: Floats, offset: Floats, point: Floats
) -> tuple[float, Floats, Floats]:
    """As `_logit`, for two actions."""
    cells, _, size = design.shape
    loglik, gradient, curvature = 0.0, np.zeros(size), np.zeros((size, size))
    for cell in range(cells):
        difference, slope, bend = offset[cell, 1], 0.0, 0.0
        for k in range(size):
            difference += design[cell, 1, k] * point[k]
        for action in range(2):
            sign = 2.0 * action - 1.0
            lead = sign * difference
            log_density = -lead * lead / 2 - math.log(2 * math.pi) / 2
            if lead > -35.0:
                log_cdf = math.log(math.erfc(-lead / math.sqrt(2.0)) / 2)
                ratio = math.exp(log_density - log_cdf)
            else:  # erfc underflows; this continued fraction for density / cdf is exact out here
                ratio = -lead
                for depth in range(8, 0, -1):
                    ratio = depth / ratio - lead
                log_cdf = log_density - math.log(ratio)
            loglik += shares[cell, action] * log_cdf
            slope += shares[cell, action] * sign * ratio
            bend += shares[cell, action] * ratio * (ratio + lead)
        for k in range(size):
            gradient[k] += slope * design[cell, 1, k]
            for m in range(size):
                curvature[k, m] += bend * design[cell, 1, k] * design[cell, 1, m]
    return loglik, gradient, curvature
