"""Asymptotic covariances of the pseudo likelihood estimators.

Given the state, choices are independent across firms and unpredictable from a market's past. So
all sampling error comes from the counts' deviations from their means, which are multinomial.
Everything is evaluated at the last θ and the probabilities that it fits, which are never 0 or 1.
"""

import warnings

import numpy as np

from pygames.choice.first_stages import FirstStage
from pygames.choice.npl import PseudoLikelihood, Run
from pygames.choice.response import Response
from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions
from pygames.core.errors import ConvergenceWarning
from pygames.core.fixed_point import solve_linear
from pygames.core.speed import blas_threads_for


def covariance(problem: PseudoLikelihood, run: Run, first: FirstStage | None) -> Floats:
    """For K steps from the first stage `first`, or for an NPL fixed point if there is none."""
    size = len(problem.held)
    cov = np.zeros((size, size))
    try:
        with blas_threads_for(problem.game._space.size):
            local = _Expansion(problem, run)
            free_block = (
                local.fixed_point() if first is None else local.k_steps(len(run.path), first)
            )
    except np.linalg.LinAlgError:
        warnings.warn(
            "There are no standard errors: at the estimates, the information matrix or the "
            "equilibrium is singular. Check the units of held parameters, or use the bootstrap.",
            ConvergenceWarning,
            stacklevel=2,
        )
        free_block = np.full((problem.free.sum(),) * 2, np.nan)
    cov[np.ix_(problem.free, problem.free)] = (free_block + free_block.T) / 2
    return cov


def _total(first: Floats, second: Floats) -> Floats:
    """The sum over players, states and actions of the outer products of the last axes."""
    return first.reshape(-1, first.shape[-1]).T @ second.reshape(-1, second.shape[-1])


class _Expansion:
    def __init__(self, problem: PseudoLikelihood, run: Run) -> None:
        self.counts = problem.counts
        self.response = Response(problem.game, run.path[-1], run.ccp)
        regressors = self.response.beliefs.regressors()[0][..., problem.free]
        self.scores = self.response.scores @ regressors  # ∂ log Ψ / ∂θ
        self.slopes = self.response.ccp[..., None] * self.scores  # ∂Ψ / ∂θ
        self.visit_scores = self.counts.sum(axis=-1)[..., None, None] * self.scores
        self.information = _total(self.visit_scores, self.slopes)  # Ω_θθ, for the whole sample
        if split_directions(self.information)[1].size:
            raise np.linalg.LinAlgError

    def fixed_point(self) -> Floats:
        """Eq. 34. Its outer factor is the sum of the scores times the equilibrium's dP/dθ."""
        scale = np.sqrt(np.diag(self.information))  # so that one tolerance suits every column
        equilibrium_slopes, solved = solve_linear(
            lambda change: change - self.response.ccp_change(change), self.slopes / scale, tol=1e-9
        )
        if not solved:
            raise np.linalg.LinAlgError
        outer = np.linalg.inv(_total(self.visit_scores, equilibrium_slopes * scale))
        return outer @ self.information @ outer.T

    def k_steps(self, steps: int, first: FirstStage) -> Floats:
        """Follow the last θ's dependence on the counts back through each step to the first stage.

        For one step and a first stage from another sample this is Proposition 1. In one sample
        the two stages' errors are correlated, which the proposition leaves out.
        """
        inverse = np.linalg.inv(self.information)
        on_theta = np.eye(len(inverse))
        on_counts, on_ccp = np.zeros_like(self.scores), np.zeros_like(self.scores)
        for _ in range(steps):
            on_score = inverse @ on_theta
            on_counts += self.scores @ on_score
            on_ccp = self.response.ccp_change_transposed(on_ccp - self.visit_scores @ on_score)
            on_theta = _total(self.slopes, on_ccp)
        through_first = first._to_counts(on_ccp)
        if first._counts is None or not first._is_independent_of(self.counts):
            return self._variance(on_counts + through_first, self.counts)
        return self._variance(on_counts, self.counts) + self._variance(through_first, first._counts)

    def _variance(self, weights: Floats, counts: Floats) -> Floats:
        """The variance of the sum of `weights` over all the choices in a sample."""
        ccp = self.response.ccp
        centred = weights - ccp[:, :, None] @ weights
        return _total((counts.sum(axis=-1, keepdims=True) * ccp)[..., None] * centred, centred)
