"""Find y = G(y), by plain iteration or by a safeguarded Newton method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from pygames.core.arrays import Floats

Map: TypeAlias = Callable[[Floats], Floats]
# Returns G(y), and the linear map that takes a small change in y to the change in G(y).
LinearizedMap: TypeAlias = Callable[[Floats], tuple[Floats, Map]]


@dataclass(frozen=True)
class FixedPoint:
    point: Floats
    iterations: int
    converged: bool


def _is_fixed(point: Floats, image: Floats, tol: float) -> bool:
    return bool(np.abs(image - point).max() <= tol * (1 + np.abs(point).max()))


def iterate(function: Map, start: Floats, tol: float, max_iterations: int) -> FixedPoint:
    """Apply the function until its argument stops changing."""
    point = start
    for iteration in range(1, max_iterations + 1):
        previous, point = point, function(point)
        if _is_fixed(previous, point, tol):
            return FixedPoint(point, iteration, converged=True)
    return FixedPoint(point, max_iterations, converged=False)


def solve_linear(apply: Map, target: Floats, tol: float) -> tuple[Floats, bool]:
    """Solve apply(x) = target by GMRES, for arrays of any shape; say whether `tol` was met."""
    shape, size = target.shape, target.size
    operator = LinearOperator((size, size), lambda x: apply(x.reshape(shape)).ravel(), dtype=float)
    solution, failed = gmres(operator, target.ravel(), rtol=tol, restart=min(size, 300), maxiter=5)
    return solution.reshape(shape), not failed


def newton(function: LinearizedMap, start: Floats, tol: float, max_iterations: int) -> FixedPoint:
    """Take implicit steps along dy/dt = G(y) - y, which lengthen into Newton steps.

    A step s solves ((1 + damping) I - G'(y)) s = G(y) - y. Heavy damping makes it a short move
    towards G(y), which cannot overshoot into a cycle; no damping makes it Newton's step. The
    damping shrinks with the gap G(y) - y, and grows whenever the linear model proves poor.
    """
    point, caution = start, 1.0
    image, derivative = function(point)
    for iteration in range(max_iterations):
        if _is_fixed(point, image, tol):
            return FixedPoint(point, iteration, converged=True)
        gap = image - point
        damping = caution * min(1.0, float(np.abs(gap).max()))
        step = _damped_step(derivative, gap, damping)
        trial_image, trial_derivative = function(point + step)
        # Were G linear, the new gap would be exactly damping * step.
        surprise = np.linalg.norm(trial_image - point - (1 + damping) * step) / np.linalg.norm(gap)
        if surprise < 0.75:
            point, image, derivative = point + step, trial_image, trial_derivative
            caution *= 0.5 if surprise < 0.25 else 1.0
        else:
            caution = max(4 * caution, 0.25)
    return FixedPoint(point, max_iterations, _is_fixed(point, image, tol))


def _damped_step(derivative: Map, gap: Floats, damping: float) -> Floats:
    # A rough solve will do: the caller judges each step by its result.
    return solve_linear(lambda step: (1 + damping) * step - derivative(step), gap, tol=1e-4)[0]
