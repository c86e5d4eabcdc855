"""Find y = G(y), by plain iteration or by one of two Newton methods."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from pygames.core import linear, progress
from pygames.core.arrays import Floats

Map: TypeAlias = Callable[[Floats], Floats]
# Takes a vector y. Returns G(y), and the map from small changes in y to the changes in G(y).
LinearizedMap: TypeAlias = Callable[[Floats], tuple[Floats, Any]]
# Takes that derivative G', a gap, a damping and a tolerance. Solves ((1 + damping) I - G') s = gap.
# A caller that brings its own may describe the derivative in any way.
Solve: TypeAlias = Callable[[Any, Floats, float, float], Floats]


@dataclass(frozen=True)
class FixedPoint:
    point: Floats
    iterations: int
    converged: bool


def is_fixed(point: Floats, image: Floats, tol: float) -> bool:
    return bool(np.abs(image - point).max() <= tol * (1 + np.abs(point).max()))


def iterate(function: Map, start: Floats, tol: float, max_iterations: int) -> FixedPoint:
    """Apply the function until its argument stops changing."""
    point = start
    for iteration in range(1, max_iterations + 1):
        progress.report(f"iteration {iteration:,}")
        previous, point = point, function(point)
        if is_fixed(previous, point, tol):
            return FixedPoint(point, iteration, converged=True)
    return FixedPoint(point, max_iterations, converged=False)


def _solve(derivative: linear.LinearMap, gap: Floats, damping: float, tol: float) -> Floats:
    return linear.solve(lambda step: (1 + damping) * step - derivative(step), gap, tol)


def newton(
    function: LinearizedMap, start: Floats, tol: float, max_iterations: int, solve: Solve = _solve
) -> FixedPoint:
    """Newton's steps, halved until they shrink the gap G(y) - y.

    Stable and unstable fixed points attract it alike. It gives up where the gap has a local
    minimum, which `damped_newton` would pass through.
    """
    point, iteration = start, 0
    image, derivative = function(point)
    while not is_fixed(point, image, tol) and iteration < max_iterations:
        progress.report(f"Newton step {iteration + 1}")
        gap = image - point
        step = _damped_step(solve, derivative, gap, damping=0.0)
        for share in 0.5 ** np.arange(7):
            trial = point + share * step
            trial_image, derivative = function(trial)
            if np.linalg.norm(trial_image - trial) < (1 - share / 10) * np.linalg.norm(gap):
                break
        else:
            break
        point, image, iteration = trial, trial_image, iteration + 1
    return FixedPoint(point, iteration, is_fixed(point, image, tol))


def damped_newton(
    function: LinearizedMap, start: Floats, tol: float, max_iterations: int, solve: Solve = _solve
) -> FixedPoint:
    """Take implicit steps along dy/dt = G(y) - y, which lengthen into Newton steps.

    A step s solves ((1 + damping) I - G'(y)) s = G(y) - y. Heavy damping makes it a short move
    towards G(y), which cannot overshoot into a cycle; no damping makes it Newton's step. The
    damping shrinks with the gap G(y) - y, and grows whenever the linear model proves poor.
    """
    point, caution = start, 1.0
    image, derivative = function(point)
    for iteration in range(max_iterations):
        if is_fixed(point, image, tol):
            return FixedPoint(point, iteration, converged=True)
        progress.report(f"Newton step {iteration + 1}")
        gap = image - point
        damping = caution * min(1.0, float(np.abs(gap).max()))
        step = _damped_step(solve, derivative, gap, damping)
        trial_image, trial_derivative = function(point + step)
        # Were G linear, the new gap would be exactly damping * step.
        surprise = np.linalg.norm(trial_image - point - (1 + damping) * step) / np.linalg.norm(gap)
        if surprise < 0.75:
            point, image, derivative = point + step, trial_image, trial_derivative
            caution *= 0.5 if surprise < 0.25 else 1.0
        else:
            caution = max(4 * caution, 0.25)
    return FixedPoint(point, max_iterations, is_fixed(point, image, tol))


def _damped_step(solve: Solve, derivative: Any, gap: Floats, damping: float) -> Floats:
    try:  # a rough solve will do: the caller judges each step by its result
        return solve(derivative, gap, damping, 1e-4)
    except np.linalg.LinAlgError:
        return np.zeros_like(gap)
