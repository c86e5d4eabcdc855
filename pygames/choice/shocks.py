"""The logit and the probit: probabilities from values, values from probabilities, and their fit.

Every array has the actions along its last axis.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from scipy.linalg.lapack import dsyev

from pygames.choice._fast.kernels import logit_derivatives, probit_derivatives
from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions
from pygames.core.maximize import Status

# Keeps the inverse finite at a probability of exactly zero.
SMALLEST_PROBABILITY = 1e-300
# All three are per observation, in a basis where the regressors are orthonormal.
GAIN_TOLERANCE, FLAT_CURVATURE, LEAST_CURVATURE = 1e-14, 1e-11, 1e-15
MAX_STEPS = 200


class Shocks(ABC):
    @abstractmethod
    def probabilities(self, values: Floats) -> Floats:
        """The probability that each action is best, given choice-specific values."""

    @abstractmethod
    def log_probabilities(self, values: Floats) -> Floats:
        """Their logarithms, finite even where a probability rounds to zero."""

    @abstractmethod
    def value_differences(self, ccp: Floats) -> Floats:
        """The Hotz-Miller inversion: values less that of action 0, given probabilities."""

    @abstractmethod
    def expected_shock(self, ccp: Floats) -> Floats:
        """The mean shock of the chosen action; the actions' axis is summed away."""

    @abstractmethod
    def scores(self, values: Floats) -> Floats:
        """``[..., a, b]`` is the derivative of log P(a) with respect to the value of b."""

    @abstractmethod
    def curvature(self, values: Floats, weights: Floats) -> Floats:
        """``[..., b, c]``: second derivatives in the values of the sum of weights times log P."""

    def expected_maximum(self, values: Floats) -> Floats:
        """The mean of the best action's value plus its shock; the actions' axis is summed away."""
        ccp = self.probabilities(values)
        return (ccp * values).sum(axis=-1) + self.expected_shock(ccp)


class Logit(Shocks):
    """Independent type I extreme value shocks with location 0 and scale 1."""

    def probabilities(self, values: Floats) -> Floats:
        # NumPy is slow along a short last axis, so the actions go first for a while.
        odds = values.reshape(-1, values.shape[-1]).T.astype(float, order="C")
        odds -= odds.max(axis=0)
        np.exp(odds, out=odds)
        odds /= odds.sum(axis=0)
        return np.ascontiguousarray(odds.T).reshape(values.shape)

    def log_probabilities(self, values: Floats) -> Floats:
        return special.log_softmax(values, axis=-1)

    def value_differences(self, ccp: Floats) -> Floats:
        logs = np.log(np.maximum(ccp, SMALLEST_PROBABILITY))
        return logs - logs[..., :1]

    def expected_shock(self, ccp: Floats) -> Floats:
        surprise = ccp * np.log(np.maximum(ccp, SMALLEST_PROBABILITY))
        return np.euler_gamma - np.einsum("...a->...", surprise)

    def scores(self, values: Floats) -> Floats:
        return np.eye(values.shape[-1]) - self.probabilities(values)[..., None, :]

    def curvature(self, values: Floats, weights: Floats) -> Floats:
        slopes = self.probabilities(values)[..., None] * self.scores(values)
        return -weights.sum(axis=-1)[..., None, None] * slopes


class Probit(Shocks):
    """Two normal shocks with mean 0, whose difference has variance 1."""

    def probabilities(self, values: Floats) -> Floats:
        return special.ndtr(values - values[..., ::-1])

    def log_probabilities(self, values: Floats) -> Floats:
        return special.log_ndtr(values - values[..., ::-1])

    def value_differences(self, ccp: Floats) -> Floats:
        # The smaller probability is the one known to full precision.
        tail = special.ndtri(np.maximum(ccp.min(axis=-1), SMALLEST_PROBABILITY))
        difference = np.where(ccp[..., 1] < ccp[..., 0], tail, -tail)
        return np.stack([np.zeros_like(difference), difference], axis=-1)

    def expected_shock(self, ccp: Floats) -> Floats:
        return np.exp(-(self.value_differences(ccp)[..., 1] ** 2) / 2) / np.sqrt(2 * np.pi)

    def scores(self, values: Floats) -> Floats:
        lead = values - values[..., ::-1]
        density_over_cdf = np.sqrt(2 / np.pi) / special.erfcx(-lead / np.sqrt(2))
        return density_over_cdf[..., None] * np.array([[1.0, -1.0], [-1.0, 1.0]])

    def curvature(self, values: Floats, weights: Floats) -> Floats:
        ratio = np.abs(self.scores(values)[..., 0])
        bend = (weights * ratio * (ratio + values - values[..., ::-1])).sum(axis=-1)
        return bend[..., None, None] * np.array([[-1.0, 1.0], [1.0, -1.0]])


SHOCKS: dict[str, Shocks] = {"logit": Logit(), "probit": Probit()}


@dataclass(frozen=True, eq=False)
class ChoiceFit:
    """The maximum of a logit's or probit's likelihood. It is unique if `status` is CONVERGED."""

    coefficients: Floats
    loglik: float
    status: Status
    collinear: Floats  # [parameter, direction]: these leave every observed choice's odds unchanged
    unbounded: Floats  # [parameter, direction]: along these, some choices are perfectly predicted


class ChoiceLikelihood:
    """The logit or probit likelihood of ``counts[..., action]``, for any number of fits."""

    def __init__(self, counts: Floats, shocks: Shocks) -> None:
        by_decision, actions = counts.reshape(-1, counts.shape[-1]), counts.shape[-1]
        seen = np.flatnonzero(by_decision.any(axis=-1))
        self._total = by_decision.sum()
        self._kernel = logit_derivatives if isinstance(shocks, Logit) else probit_derivatives
        self._shares = np.ascontiguousarray(by_decision[seen].T / self._total)  # [action, decision]
        # A row is an action but 0 in a decision that was seen, and the decisions run fastest.
        self._rows = (actions * seen + np.arange(1, actions)[:, None]).ravel()
        self._visits = np.tile(self._shares.sum(axis=0), actions - 1)

    def maximize(
        self, regressors: Floats, offset: Floats, start: Floats | None = None
    ) -> ChoiceFit:
        """Maximise Σ counts × log P, where the values are ``regressors @ b + offset``.

        That is concave, so this takes Newton's steps, and halves those that overshoot.
        `offset` is ``[..., action]``, and `regressors` ``[..., action, parameter]``; both are zero
        for action 0. Collinear directions get no weight, which picks one of the maxima.
        """
        rows = regressors.reshape(-1, regressors.shape[-1]).take(self._rows, axis=0)
        level, weighted = offset.reshape(-1)[self._rows], rows.T * self._visits
        gram = weighted @ rows
        basis, collinear = split_directions(gram)
        evaluate = partial(self.derivatives, basis.T @ rows.T, level)

        # Without a start, or with a worse one, begin where all actions are about equally likely.
        point = -(weighted @ level) @ basis if start is None else (gram @ start) @ basis
        loglik, gradient, curvature = evaluate(point)
        if start is not None and loglik < -math.log(len(self._shares)):
            return self.maximize(regressors, offset)

        status = Status.ITERATION_LIMIT
        for _ in range(MAX_STEPS):
            eigenvalues, eigenvectors, _ = dsyev(curvature)
            lengths = gradient @ eigenvectors / np.maximum(eigenvalues, LEAST_CURVATURE)
            step = eigenvectors @ lengths
            if gradient @ step < GAIN_TOLERANCE:
                point, status = point + step, Status.CONVERGED
                break
            for _ in range(MAX_STEPS):
                trial = evaluate(point + step)
                if trial[0] >= loglik - 1e-14 * (1 + abs(loglik)):  # no worse, up to rounding
                    break
                step /= 2
            else:
                status = Status.STALLED
                break
            point, (loglik, gradient, curvature) = point + step, trial

        unbounded = basis @ eigenvectors[:, eigenvalues < FLAT_CURVATURE]
        if unbounded.size:
            unbounded *= np.sqrt(np.diag(gram))[:, None]
            unbounded /= np.linalg.norm(unbounded, axis=0)
        if status is Status.CONVERGED and (unbounded.size or collinear.size):
            status = Status.UNBOUNDED if unbounded.size else Status.COLLINEAR
        return ChoiceFit(basis @ point, self._total * loglik, status, collinear, unbounded)

    def derivatives(
        self, design: Floats, level: Floats, point: Floats
    ) -> tuple[float, Floats, Floats]:
        """The mean log likelihood, its gradient, and minus its Hessian. `design` is transposed."""
        values = (point @ design + level).reshape(len(self._shares) - 1, -1)
        loglik, slopes, bends = self._kernel(self._shares, values)
        bent = np.einsum("abr,kbr->kar", bends, design.reshape(len(design), *values.shape))
        return loglik, design @ slopes.ravel(), bent.reshape(design.shape) @ design.T
