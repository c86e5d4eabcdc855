"""Maximise a likelihood whose scores are known, keeping to the model's assumptions.

The outer product of the scores gives the curvature for nothing, which is why this needs a dozen
or two evaluations where a general optimiser needs a hundred.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri
from scipy.optimize import nnls

from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError, ModelError
from pygames.free_entry.coordinates import Coordinates
from pygames.free_entry.likelihood import Terms
from pygames.free_entry.model import Model

LONGEST_STEP = 1.0
# A search that has taken this many steps is in a long valley, where longer ones are allowed.
PATIENCE, LONGEST_STRIDE = 50, 16.0
# Keeps the curvature invertible along a direction that the data say nothing about.
RIDGE = 1e-9


class Run(NamedTuple):
    theta: Floats
    loglik: float
    iterations: int
    failure: str
    flat: bool = False  # the likelihood has no peak here


class Point(NamedTuple):
    """The likelihood near one point, in the search's coordinates."""

    theta: Floats
    terms: Terms
    gradient: Floats
    outer_product: Floats
    slack: Floats
    slack_slopes: Floats

    def step(self, curvature: Floats, damping: float = RIDGE) -> Floats:
        """The best step for a quadratic model, among those that keep every slack at 0 or more."""
        ridge = damping + 1e-13 * np.trace(curvature)
        root = np.linalg.cholesky(curvature + ridge * np.eye(len(curvature)))
        whiten = dtrtri(root, lower=True)[0].T
        step = whiten @ (self.gradient @ whiten)
        shortfall = -np.maximum(self.slack, 0) - self.slack_slopes @ step
        if (shortfall <= 0).all():
            return step
        # The shortest correction that makes up every shortfall is a non-negative least squares fit.
        system = np.vstack([(self.slack_slopes @ whiten).T, shortfall])
        target = np.eye(len(system))[-1]
        miss = system @ nnls(system, target)[0] - target
        return step - whiten @ miss[:-1] / miss[-1]

    def distance(self, curvature: Floats) -> float:
        """About how many standard errors remain to the maximum."""
        return max(float(self.gradient @ self.step(curvature)), 0) ** 0.5


def examine(function: Callable[[Floats], Terms], space: Coordinates, theta: Floats) -> Point:
    terms = function(theta)
    scores = terms.scores[:, space.free] * space.slopes(theta)
    outer_product = scores.T @ (scores * terms.counts[:, None])
    if not np.isfinite(outer_product).all():
        raise ModelError(
            "The likelihood or its slope is not finite at these parameters. Check that surplus is "
            "finite at every demand in the data, and on both sides of each parameter."
        )
    return Point(theta, terms, terms.counts @ scores, outer_product, *space.constraints(theta))


def maximise(
    function: Callable[[Floats], Terms], space: Coordinates, tol: float, max_iterations: int
) -> Run:
    """Scoring steps inside a trust region, with BFGS corrections once the maximum is near."""
    here = examine(function, space, space.start)
    if not len(space.free):
        return Run(here.theta, here.terms.loglik, 0, "")
    curvature, radius, iterations, failure = here.outer_product, LONGEST_STEP, 0, ""
    obstacle, heading = "", np.zeros(len(space.free))
    while here.distance(here.outer_product) > tol:
        progress.report(f"iteration {iterations + 1}, log likelihood {here.terms.loglik:.2f}")
        if iterations == max_iterations:
            failure = (
                f"It stopped after {iterations} iterations{_moving(space, heading)}. Raise "
                "max_iterations, or hold with fixed= any estimate that is running off to zero or "
                "infinity, as one does if it predicts some outcomes perfectly."
            )
            break
        if radius < 1e-10:
            failure = (
                f"No step raises the likelihood, though it is not flat{_moving(space, heading)}. "
                "Try another start, or hold with fixed= any estimate that is running off to zero "
                "or infinity, as one does if it predicts some outcomes perfectly."
            )
            failure += obstacle and f" One step further, the obstacle is this. {obstacle}"
            break
        iterations, damping = iterations + 1, RIDGE
        while (length := float(np.abs(step := here.step(curvature, damping)).max())) > radius:
            # With one parameter, this would bring the step just inside the region.
            needed = (1.1 * length / radius - 1) * float(here.gradient @ step) / length**2
            damping += max(damping, needed)
        promised = here.gradient @ step - step @ curvature @ step / 2
        try:
            trial = examine(function, space, space.moved(here.theta, step))
            gain, obstacle = trial.terms.loglik - here.terms.loglik, ""
            # Such an observation has no score, so nothing would lead the search back.
            if trial.terms.impossible and not here.terms.impossible:
                gain, obstacle = -np.inf, "Some observations have probability zero."
        except (ConvergenceError, ModelError) as error:  # such as a surplus below zero
            gain, obstacle = -np.inf, str(error)
        if abs(gain) < 1e-10 * abs(here.terms.loglik):  # lost in rounding, unlike the gradients
            gain = float((here.gradient + trial.gradient) @ step) / 2
        if not gain > promised / 4:
            radius = length / 2
        elif iterations > PATIENCE:
            radius = min(2 * radius, LONGEST_STRIDE)
        else:
            radius = min(max(radius, 2 * length), LONGEST_STEP)
        if gain > 0:
            heading = 0.9 * heading + step
            bend, pushed = here.gradient - trial.gradient, curvature @ step
            near = gain < 2 and bend @ step > 0.05 * pushed @ step > 0
            if near:
                curvature = curvature + np.outer(bend, bend) / (bend @ step)
                curvature -= np.outer(pushed, pushed) / (pushed @ step)
                near = np.linalg.eigvalsh(curvature)[0] > -1e-14 * np.trace(curvature)  # rounding
            here, curvature = trial, curvature if near else trial.outer_product
    if here.terms.impossible:
        failure = (
            f"{here.terms.impossible:,} observations have probability zero where it stopped; "
            f"{_remedy(space.model, here.theta)}."
        )
    return Run(here.theta, here.terms.loglik, iterations, failure)


def _moving(space: Coordinates, heading: Floats) -> str:
    """A clause that names the parameters which the last steps changed most."""
    lengths = np.abs(heading)
    names = [name for name, x in zip(space.names, lengths, strict=True) if x > lengths.max() / 10]
    return f", with {checks.listed(names)} still moving" if names else ""


def _remedy(model: Model, theta: Floats) -> str:
    """No cost shock is wide enough to explain a firm that never earns anything."""
    idle = ~np.array(model._surplus_tables(model._split(theta))).any(axis=2).all(axis=0)
    if not idle.any():
        return "try a start with a larger shock_scale"
    return (
        f"the surplus there is 0 with {idle.argmax() + 1} or more firms. Give its parameters a "
        "start at which it is above 0, with start= or as the function's defaults"
    )
