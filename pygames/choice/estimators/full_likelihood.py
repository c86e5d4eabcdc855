"""The likelihood of the choices when firms play an equilibrium (eq. 25), and its derivatives.

It is conditional on the states, so it needs no assumption about how the first ones came about.
"""

from functools import cached_property

import numpy as np

from pygames.choice.bellman import Conditions, unflatten
from pygames.choice.estimators import npl
from pygames.choice.estimators.npl import conditions_near, total
from pygames.choice.sample import Problem
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse, split_directions
from pygames.core.estimate import StdErrorNote

# A maximum is accepted when a further step would move it by fewer standard errors.
CLOSE_ENOUGH = 1e-3
# With less curvature than this, the values themselves have a standard error above 30.
FLAT = 1e-3
NEEDS_GOOD_START = StdErrorNote(
    "Standard errors are those of maximum likelihood, and need a good first stage."
)


def loglik_and_gradient(problem: Problem, point: Floats) -> tuple[float, Floats]:
    """As a function of the differences in values, whether or not they are an equilibrium."""
    shocks, values = problem.game.shocks, unflatten(problem.game, point)
    gradient = (problem.counts[:, :, None] @ shocks.scores(values))[:, :, 0, 1:]
    return float((problem.counts * shocks.log_probabilities(values)).sum()), gradient.ravel()


class FullLikelihood:
    """At one equilibrium. Derivatives in the free parameters let the equilibrium move with them."""

    def __init__(self, problem: Problem, equilibrium: Conditions) -> None:
        self.problem, self.equilibrium = problem, equilibrium
        self.value, self._gradient = loglik_and_gradient(problem, equilibrium.point)

    @cached_property
    def slopes(self) -> Floats:
        """``[unknown, parameter]``, by the implicit function theorem."""
        return self.equilibrium.total_change(
            self.equilibrium.regressors[:, self.problem.parameters.free]
        )

    @cached_property
    def score(self) -> Floats:
        """Eq. 47."""
        return self._gradient @ self.slopes

    @cached_property
    def information(self) -> Floats:
        """The variance of the score, given the states visited."""
        scores = self.equilibrium.scores @ unflatten(self.problem.game, self.slopes)
        return total((self.problem.visits * self.equilibrium.ccp)[..., None] * scores, scores)

    def covariance(self) -> Floats:
        return inverse(self.information)

    def scoring_step(self) -> Floats:
        return self.covariance() @ self.score

    def fault(self, if_short: str) -> str:
        """Why this is not a maximum, or nothing if it is one."""
        try:
            slopes, visits = unflatten(self.problem.game, self.slopes), self.problem.visits
            # Far along a direction of perfect prediction the score is tiny too, so look for one.
            gram = total(visits[..., None] * slopes, slopes) / visits.sum()
            if (flat := flat_directions(gram, self.information)).size:
                return npl.perfect_prediction(flat, self.problem.parameters.free_names)
            return "" if self.score @ self.scoring_step() < CLOSE_ENOUGH**2 else if_short
        except np.linalg.LinAlgError:
            return if_short

    def guess_at(self, theta: Floats) -> Floats:
        """The equilibrium at other parameters, to first order."""
        move = (theta - self.equilibrium.theta)[self.problem.parameters.free]
        return self.equilibrium.point + self.slopes @ move


def flat_directions(gram: Floats, information: Floats) -> Floats:
    """``[parameter, direction]`` in which the likelihood barely bends, though the values move.

    `gram` measures a move in the parameters by its effect on the values.
    """
    basis, _ = split_directions(gram)
    curvatures, directions = np.linalg.eigh(basis.T @ information @ basis)
    return np.sqrt(np.diag(gram))[:, None] * basis @ directions[:, curvatures < FLAT]


def efficient_covariance(problem: Problem, theta: Floats, ccp: Floats) -> Floats:
    """The inverse information: the covariance of every asymptotically efficient estimator."""
    return FullLikelihood(problem, conditions_near(problem, theta, ccp)).covariance()
