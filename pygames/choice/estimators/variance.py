"""Asymptotic covariances of the estimators that respond to given beliefs.

Given the state, choices are independent across firms and unpredictable from a market's past. So
all sampling error comes from the counts' deviations from their means, which are multinomial.
Everything is evaluated at the last θ and the probabilities that it fits, which are never 0 or 1.
"""

from functools import cached_property

import numpy as np

from pygames.choice.equilibrium import Conditions, point_at, unflatten
from pygames.choice.first_stages import FirstStage, sampling_error
from pygames.choice.sample import Problem
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse
from pygames.core.estimate import StdErrorNote


def total(first: Floats, second: Floats) -> Floats:
    """The sum over players, states and actions of the outer products of the last axes."""
    return first.reshape(-1, first.shape[-1]).T @ second.reshape(-1, second.shape[-1])


def conditions_near(problem: Problem, theta: Floats, ccp: Floats) -> Conditions:
    return Conditions(problem.game, theta, point_at(problem.game, ccp, least=0))


def what_errors_allow(problem: Problem, first: FirstStage) -> StdErrorNote:
    error = sampling_error(first)
    what = "allow for the first stage's sampling error, but not for its bias"
    if error.counts is None:
        what = "treat the first stage as the true probabilities"
    elif error.is_independent_of(problem.counts):
        what = "treat the first stage as fitted to an independent sample"
    return StdErrorNote(f"Standard errors {what}.")


class Expansion:
    """The first-order effects of sampling error, around θ and fitted probabilities."""

    def __init__(self, problem: Problem, theta: Floats, ccp: Floats) -> None:
        self.problem, self.conditions = problem, conditions_near(problem, theta, ccp)
        self.response = self.conditions.response

    @cached_property
    def scores(self) -> Floats:
        """∂ log Ψ / ∂θ."""
        regressors = unflatten(
            self.problem.game, self.conditions.regressors[:, self.problem.parameters.free]
        )
        return self.response.scores @ regressors

    @cached_property
    def information(self) -> Floats:
        """Ω_θθ, for the whole sample."""
        weights = (self.problem.visits * self.response.ccp)[..., None]
        return total(weights * self.scores, self.scores)

    @property
    def slopes(self) -> Floats:
        """∂Ψ / ∂θ."""
        return self.response.ccp[..., None] * self.scores

    @property
    def visit_scores(self) -> Floats:
        return self.problem.visits[..., None] * self.scores

    def fixed_point(self) -> Floats:
        """Eq. 34. Its outer factor is the sum of the scores times the equilibrium's dP/dθ."""
        at = self.conditions
        # The solve comes before the scores are tabulated, since it needs the most memory.
        moves = at.total_change(at.regressors[:, self.problem.parameters.free])
        outer = total(self.visit_scores, at.ccp_change(moves))
        return inverse(outer.T @ inverse(self.information) @ outer)

    def k_steps(self, steps: int, first: FirstStage) -> Floats:
        """Follow the last θ's dependence on the counts back through each step to the first stage.

        For one step and a first stage from another sample this is Proposition 1. In one sample
        the two stages' errors are correlated, which the proposition leaves out.
        """
        to_theta = inverse(self.information)
        on_theta = np.eye(len(to_theta))
        on_counts, on_ccp = np.zeros_like(self.scores), np.zeros_like(self.scores)
        for _ in range(steps):
            on_score = to_theta @ on_theta
            on_counts += self.scores @ on_score
            on_ccp = self.response.ccp_change_transposed(on_ccp - self.visit_scores @ on_score)
            on_theta = total(self.slopes, on_ccp)
        return self.variance(on_counts, on_ccp, first)

    def moment_variance(self, instruments: Floats, first: FirstStage) -> Floats:
        """Of the sum of `instruments` times the residuals, counts less visits times Ψ(θ, P)."""
        on_ccp = self.response.ccp_change_transposed(self.problem.visits[..., None] * instruments)
        return self.variance(instruments, -on_ccp, first)

    def variance(self, on_counts: Floats, on_ccp: Floats, first: FirstStage) -> Floats:
        """Of statistics with these derivatives in the counts and in the first stage's ccp."""
        counts, error = self.problem.counts, sampling_error(first)
        through_first = error.to_counts(on_ccp)
        if error.counts is None or not error.is_independent_of(counts):
            return self._of_sum(on_counts + through_first, counts)
        return self._of_sum(on_counts, counts) + self._of_sum(through_first, error.counts)

    def _of_sum(self, weights: Floats, counts: Floats) -> Floats:
        """The variance of the sum of `weights` over all the choices in a sample."""
        ccp = self.response.ccp
        centred = weights - ccp[:, :, None] @ weights
        return total((counts.sum(axis=-1, keepdims=True) * ccp)[..., None] * centred, centred)
