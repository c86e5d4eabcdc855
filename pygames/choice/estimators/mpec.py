"""Maximum likelihood as a constrained optimisation (eq. 26; Su and Judd 2012).

The unknowns are θ and the differences in values. The likelihood depends only on the values, and
the equilibrium conditions tie them to θ. SciPy's trust-region SQP method moves both at once, so
the game is solved only at the end, and a fold is no obstacle.

The objective's gradient and Hessian and the constraints' Jacobian are analytic. The constraints'
curvature is left out, as in a Gauss-Newton method. It cannot change the answer, and it is
multiplied by residuals that are small when the model fits.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from pygames.choice.bellman import Conditions, point_at, unflatten
from pygames.choice.estimators import EstimatorResult, Options, npl
from pygames.choice.estimators.full_likelihood import FullLikelihood, loglik_and_gradient
from pygames.choice.first_stages import FirstStage
from pygames.choice.sample import Problem
from pygames.core import checks, linear, progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions
from pygames.core.fixed_point import is_fixed

STUCK = "The optimiser stopped short of a maximum. Raise max_iterations, or use method='epl'."


def check_memory(problem: Problem, options: Options) -> None:
    unknowns = problem.counts[..., 1:].size
    columns = min(unknowns, linear.COLUMNS_AT_ONCE)
    floats = 9 * unknowns**2 + problem.game.floats_to_respond(columns, copies=5)
    checks.fits_in_memory(f"MPEC's Jacobian of order {unknowns:,}", floats, "Use method='epl'.")


def run(problem: Problem, first: FirstStage, options: Options) -> EstimatorResult:
    from scipy.optimize import NonlinearConstraint, minimize

    check_memory(problem, options)
    start, _ = npl.preliminary(problem, first, options)
    if start.failure:
        return start
    program = Program(problem, start.theta, point_at(problem.game, start.ccp))
    found = minimize(
        program.loss,
        program.start,
        jac=True,
        hess=program.loss_hessian,
        method="trust-constr",
        constraints=NonlinearConstraint(program.gap, 0, 0, program.gap_jacobian, _no_curvature),
        callback=_report,
        options={
            "gtol": 1e-9,
            "xtol": 1e-9,
            "maxiter": options.max_iterations,
            "initial_tr_radius": np.sqrt(problem.counts[..., 1:].size) / 4,
        },
    )
    at = program.at(found.x)
    end = FullLikelihood(problem, at)
    failure = end.fault(if_short=STUCK) if is_fixed(at.point, at.image, 1e-8) else STUCK
    return EstimatorResult(at.theta, at.ccp, end.covariance, end.value, found.nit, failure)


class Program:
    """The objective and the constraints, in x: a move in the free parameters, then the point."""

    def __init__(self, problem: Problem, theta: Floats, point: Floats) -> None:
        self.problem, self.theta = problem, theta
        # A unit move shifts the values by a unit, and the objective is per visit to an average
        # state. So neither the parameters' units nor the sample's size changes the route.
        regressors = Conditions(problem.game, theta, point).regressors[:, problem.parameters.free]
        self.basis, _ = split_directions(regressors.T @ regressors)
        self.weight = problem.visits.size / problem.counts.sum()
        self.size = self.basis.shape[1]
        self.start = np.append(np.zeros(self.size), point)
        self._cached = lru_cache(maxsize=4)(self._conditions)

    def at(self, x: Floats) -> Conditions:
        return self._cached(x.tobytes())

    def _conditions(self, key: bytes) -> Conditions:
        x, problem = np.frombuffer(key), self.problem
        theta = problem.parameters.complete(
            self.theta[problem.parameters.free] + self.basis @ x[: self.size]
        )
        return Conditions(problem.game, theta, x[self.size :])

    def loss(self, x: Floats) -> tuple[float, Floats]:
        loglik, gradient = loglik_and_gradient(self.problem, x[self.size :])
        return -self.weight * loglik, -self.weight * np.append(np.zeros(self.size), gradient)

    def loss_hessian(self, x: Floats) -> LinearOperator:
        game = self.problem.game
        blocks = game.shocks.curvature(unflatten(game, x[self.size :]), self.problem.counts)

        def times(change: Floats) -> Floats:
            moved = blocks @ unflatten(game, change.ravel()[self.size :, None])
            return -self.weight * np.append(np.zeros(self.size), moved[:, :, 1:])

        return LinearOperator((len(x), len(x)), times, dtype=float)

    def gap(self, x: Floats) -> Floats:
        return x[self.size :] - self.at(x).image

    def gap_jacobian(self, x: Floats) -> Floats:
        at = self.at(x)
        in_point = linear.matrix_of(
            lambda change: change - at.jacobian_times(change), len(at.point)
        )
        return np.hstack([-at.regressors[:, self.problem.parameters.free] @ self.basis, in_point])


def _report(intermediate_result: Any) -> None:
    """SciPy passes its state to an argument of this name."""
    state = intermediate_result
    progress.report(f"iteration {state.nit}, constraints missed by {state.constr_violation:.0e}")


def _no_curvature(x: Floats, multipliers: Floats) -> LinearOperator:
    return LinearOperator((len(x), len(x)), np.zeros_like, dtype=float)
