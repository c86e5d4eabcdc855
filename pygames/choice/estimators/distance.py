"""Minimise a sum of squared residuals in θ, for GMM, least squares and BBL."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pygames.choice.sample import Problem
from pygames.choice.shocks import SMALLEST_PROBABILITY
from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions

# Takes the free parameters. Returns a vector of residuals, and its Jacobian.
Residuals = Callable[[Floats], tuple[Floats, Floats]]


def ran_away(problem: Problem, ccp: Floats, two_step_loglik: float | None) -> str:
    """A sum of squares is bounded, so a few odd states can pull its minimum to absurd values."""
    loglik = (problem.counts * np.log(np.maximum(ccp, SMALLEST_PROBABILITY))).sum()
    if two_step_loglik is None or loglik > 1.25 * two_step_loglik - 10:
        return ""
    return (
        f"Its minimum predicts the choices far worse than the two-step estimate (log likelihood "
        f"{loglik:.0f} against {two_step_loglik:.0f}). The data are too thin for it: use "
        "method='epl'."
    )


@dataclass(frozen=True, eq=False)
class Minimum:
    theta: Floats
    sum_of_squares: float
    evaluations: int
    failure: str


def minimize_squares(
    residuals: Residuals, start: Floats, max_evaluations: int, jacobian: Floats | None = None
) -> Minimum:
    """Residuals that are cut off at zero pass their `jacobian` as it is before the cut."""
    from scipy.optimize import least_squares

    last: dict[bytes, tuple[Floats, Floats]] = {}

    def both(theta: Floats) -> tuple[Floats, Floats]:
        if theta.tobytes() not in last:
            last.clear()
            last[theta.tobytes()] = found = residuals(theta)
            progress.report(f"sum of squares {found[0] @ found[0]:.4g}")
        return last[theta.tobytes()]

    found = least_squares(
        lambda theta: both(theta)[0],
        start,
        jac=lambda theta: both(theta)[1],
        x_scale="jac",
        ftol=1e-14,
        xtol=1e-12,
        gtol=1e-14,
        max_nfev=max_evaluations,
    )
    failure = ""
    if not found.success:
        failure = "The minimum was not reached. Raise max_iterations, or use method='epl'."
    elif _is_flat(*((found.jac, residuals(start)[1]) if jacobian is None else (jacobian,) * 2)):
        failure = (
            "The objective is flat at its minimum, so some parameters are undetermined or "
            "infinite. Use a smoother first stage, or method='epl'."
        )
    return Minimum(found.x, 2 * found.cost, found.nfev, failure)


def _is_flat(jacobian: Floats, at_start: Floats) -> bool:
    basis, flat = split_directions(at_start.T @ at_start)
    return bool(flat.size or np.linalg.svd(jacobian @ basis, compute_uv=False)[-1] < 1e-5)
