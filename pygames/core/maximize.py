"""Maximise a log likelihood Σ count × log p(θ) by BHHH steps, and test that there is a peak.

BHHH (Berndt, Hall, Hall and Hausman) takes the outer product of the observations' scores for the
curvature. That costs nothing, so a search needs a dozen or two evaluations where a general
optimiser needs a hundred. By default steps stay within a trust region, with BFGS corrections.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cached_property
from itertools import count

import numpy as np
from scipy.linalg.lapack import dtrtri

from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import names_along, split_directions
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.parameters import Parameters

# May stand in for a probability of zero, so that a search can leave a hopeless start.
TINY = 1e-150
# No coordinate moves by more than the first in a step. A search that has taken the second number of
# steps is in a long valley, where they may grow to the third.
LONGEST_STEP, PATIENCE, LONGEST_STRIDE = 1.0, 50, 16.0
# Keeps the curvature invertible along a direction that the data say nothing about.
RIDGE = 1e-9
# A closer look is taken this many standard errors from a peak, or at an eigenvalue this small.
SUSPECT_DISTANCE, SUSPECT_EIGENVALUE = 0.01, 1e-8


class Status(Enum):
    """How a search ended. Code decides by this, and each family words its own advice."""

    CONVERGED = auto()
    ITERATION_LIMIT = auto()
    STALLED = auto()  # no step raises the likelihood, though it is not flat
    IMPOSSIBLE = auto()  # some observations have probability zero
    COLLINEAR = auto()  # some combination of the parameters has no effect
    UNBOUNDED = auto()  # it rises for ever, as when some outcomes are perfectly predicted


class Terms:
    """For each distinct observation: its log probability, its score, and how often it is seen.

    ``scores[observation, parameter]`` covers all of θ. If it is costly, pass a function that
    returns it, and it is computed only where the search moves to.
    """

    def __init__(self, logs: Floats, scores: Floats | Callable[[], Floats], counts: Floats) -> None:
        self.logs, self._scores, self.counts = logs, scores, counts
        self.loglik = float(counts @ logs)

    @cached_property
    def scores(self) -> Floats:
        return self._scores() if callable(self._scores) else self._scores

    @property
    def impossible(self) -> int:
        """How many observations have probability zero."""
        return int(self.counts[np.isinf(self.logs) | (self.logs == np.log(TINY))].sum())


@dataclass(frozen=True, eq=False)
class Objective:
    """A likelihood, and what a search needs to know to move over it."""

    # Where the model cannot be solved, it may raise ModelError or ConvergenceError.
    terms: Callable[[Floats], Terms]
    parameters: Parameters
    # For the free parameters at θ: a change that is large, whatever the units of the data.
    units: Callable[[Floats], Floats | float] = lambda theta: 1.0
    # Quantities that must not fall below zero, and their derivatives in all of θ.
    constraints: Callable[[Floats], tuple[Floats, Floats]] | None = None

    def at(self, theta: Floats, terms: Terms | None = None) -> "Quadratic":
        """The likelihood near θ. Pass its `terms` there if they are known."""
        parameters, units, terms = self.parameters, self.units(theta), terms or self.terms(theta)
        slopes = parameters.slopes(theta, units)
        scores = terms.scores[:, parameters.free] * slopes
        information = scores.T @ (scores * terms.counts[:, None])
        if not np.isfinite(information).all():
            raise ModelError(
                "The likelihood or its slope is not finite at these parameters. Check that profit "
                "or surplus is finite in every state, and on both sides of each parameter."
            )
        room = (parameters.steps_to_limits(theta, units) * [[-1], [1]]).ravel()
        inward = np.vstack([np.eye(len(slopes)), -np.eye(len(slopes))])
        slack, slack_slopes = room[np.isfinite(room)], inward[np.isfinite(room)]
        if self.constraints:
            values, derivatives = self.constraints(theta)
            slack = np.concatenate([slack, values])
            slack_slopes = np.vstack([slack_slopes, derivatives[:, parameters.free] * slopes])
        gradient = terms.counts @ scores
        return Quadratic(theta, terms, slopes, gradient, information, slack, slack_slopes)


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The log likelihood and the constraints near one θ, in the search's coordinates."""

    theta: Floats
    terms: Terms
    slopes: Floats  # of each free parameter in its coordinate
    gradient: Floats
    information: Floats
    slack: Floats
    slack_slopes: Floats

    def step(self, curvature: Floats, damping: float = RIDGE) -> Floats:
        """(curvature + damping I)⁻¹ gradient, or the best step that keeps to the constraints."""
        ridge = damping + 1e-13 * np.trace(curvature)
        root = np.linalg.cholesky(curvature + ridge * np.eye(len(curvature)))
        whiten = dtrtri(root, lower=True)[0].T
        step = whiten @ (self.gradient @ whiten)
        shortfall = -np.maximum(self.slack, 0) - self.slack_slopes @ step
        if (shortfall <= 0).all():
            return step
        from scipy.optimize import nnls

        # The shortest correction that makes up every shortfall is a non-negative least squares fit.
        system = np.vstack([(self.slack_slopes @ whiten).T, shortfall])
        target = np.eye(len(system))[-1]
        miss = system @ nnls(system, target)[0] - target
        return step - whiten @ miss[:-1] / miss[-1]

    @property
    def distance(self) -> float:
        """About how many standard errors remain to the maximum."""
        if not self.gradient.size:
            return 0.0
        step = self.step(self.information)
        return max(float(step @ self.information @ step + RIDGE * step @ step), 0) ** 0.5


@dataclass(frozen=True, eq=False)
class Maximum:
    """Where a search ended."""

    at: Quadratic
    iterations: int
    status: Status
    names: tuple[str, ...] = ()  # the parameters that have no peak, or that were still moving
    obstacle: str = ""  # why the last step that was tried could not be taken

    @property
    def theta(self) -> Floats:
        return self.at.theta

    @property
    def loglik(self) -> float:
        return self.at.terms.loglik


# For each step: the new point if it is higher, the step itself, and any obstacle that it met.
Steps = Iterator[tuple[Quadratic | None, Floats, str]]


def maximize(
    objective: Objective,
    start: Floats,
    tol: float,
    max_iterations: int,
    step_rule: Callable[[Objective, Quadratic], Steps] | None = None,
) -> Maximum:
    """Climb from `start` to within `tol` standard errors of a maximum.

    A plateau stops it too, so pass the result to `diagnose`, which tests for a peak. The default
    `step_rule` is `trust_region`. The others keep to the parameters' limits, and to no constraints.
    """
    here, iterations = objective.at(start), 0
    steps = (step_rule or trust_region)(objective, here)
    status, obstacle, heading = Status.CONVERGED, "", np.zeros(len(here.gradient))
    while here.distance > tol:
        progress.report(f"iteration {iterations + 1}, log likelihood {here.terms.loglik:.2f}")
        if iterations == max_iterations or (outcome := next(steps, None)) is None:
            status = Status.ITERATION_LIMIT if iterations == max_iterations else Status.STALLED
            break
        iterations, (higher, step, obstacle) = iterations + 1, outcome
        if higher is not None:
            here, heading = higher, 0.9 * heading + step
    if here.terms.impossible:
        return Maximum(here, iterations, Status.IMPOSSIBLE)
    if status is Status.CONVERGED:
        return Maximum(here, iterations, status)
    moving = np.abs(heading) > np.abs(heading).max() / 10
    names = np.compress(moving, objective.parameters.free_names).tolist()
    return Maximum(here, iterations, status, tuple(names), obstacle)


def trust_region(objective: Objective, here: Quadratic) -> Steps:
    """The region shrinks when a step gains less than a quarter of what the curvature promised."""
    curvature, radius = here.information, LONGEST_STEP
    for iteration in count(1):
        step = _step_within(radius, here, curvature)
        higher, gain, obstacle = _try_step(objective, here, step)
        yield higher, step, obstacle
        length, promised = np.abs(step).max(), here.gradient @ step - step @ curvature @ step / 2
        if not gain > promised / 4:
            radius = length / 2
        elif iteration > PATIENCE:
            radius = min(2 * radius, LONGEST_STRIDE)
        else:
            radius = min(max(radius, 2 * length), LONGEST_STEP)
        if radius < 1e-10:
            return
        if higher is not None:
            fall = here.gradient - higher.gradient
            corrected = _bfgs(curvature, step, fall) if gain < 2 else None
            here, curvature = higher, higher.information if corrected is None else corrected


def line_search(objective: Objective, here: Quadratic) -> Steps:
    """Halve the BHHH step until it gains. Then try the top of a parabola through that point too.

    It suits a rough likelihood, whose scores cost much and say little about its curvature.
    """

    def tried(step: Floats) -> tuple[float, Floats, Floats, Terms]:
        theta = objective.parameters.moved(here.theta, step, objective.units(here.theta))
        terms = objective.terms(theta)
        return terms.loglik - here.terms.loglik, step, theta, terms

    while True:
        direction = np.linalg.lstsq(here.information, here.gradient, rcond=1e-14)[0]
        share = LONGEST_STEP / max(float(np.abs(direction).max()), LONGEST_STEP)
        while not (best := tried(share * direction))[0] > 0:
            if share <= 1e-8:
                return
            share /= 2
        slope = float(here.gradient @ best[1])
        stretch = min(slope / (2 * (slope - best[0])), 10) if slope > best[0] else 10
        _, step, theta, terms = max(best, tried(stretch * best[1]), key=lambda trial: trial[0])
        here = objective.at(theta, terms)
        yield here, step, ""


def step_halving(objective: Objective, here: Quadratic, near: float) -> Steps:
    """Take whole steps, halved up to six times, until the top is `near` in standard errors.

    It suits a rough climb over a costly likelihood. The outer product alone zigzags, so each
    step's curvature gets BFGS corrections from the last two.
    """
    latest: deque[tuple[Floats, Floats]] = deque(maxlen=2)  # a step, and the gradient's fall
    while True:
        curvature = here.information
        for step, fall in latest:
            corrected = _bfgs(curvature, step, fall, least=0.1)
            curvature = curvature if corrected is None else corrected
        length, correlation = _standardised(curvature)
        whole = np.linalg.lstsq(correlation, here.gradient / length, rcond=1e-10)[0] / length
        if not here.gradient @ whole > near**2:
            return
        for step in np.outer(0.5 ** np.arange(7), whole):
            if (higher := _try_step(objective, here, step)[0]) is not None:
                break
        else:
            return
        latest.append((step, here.gradient - higher.gradient))
        yield (here := higher), step, ""


def _step_within(radius: float, here: Quadratic, curvature: Floats) -> Floats:
    damping = RIDGE
    while (length := float(np.abs(step := here.step(curvature, damping)).max())) > radius:
        # With one parameter, this would bring the step just inside the region.
        needed = (1.1 * length / radius - 1) * float(here.gradient @ step) / length**2
        damping += max(damping, needed)
    return step


def _try_step(
    objective: Objective, here: Quadratic, step: Floats
) -> tuple[Quadratic | None, float, str]:
    """The new point if it is higher, the gain in the log likelihood, and any obstacle."""
    theta = objective.parameters.moved(here.theta, step, objective.units(here.theta))
    try:
        terms = objective.terms(theta)
        # Such an observation has no score, so nothing would lead the search back.
        if terms.impossible and not here.terms.impossible:
            return None, -np.inf, "Some observations have probability zero."
        gain = terms.loglik - here.terms.loglik
        lost_in_rounding = abs(gain) < 1e-10 * abs(here.terms.loglik)
        if not (gain > 0 or lost_in_rounding):
            return None, gain, ""
        trial = objective.at(theta, terms)
    except (ConvergenceError, ModelError) as error:
        return None, -np.inf, str(error)
    if lost_in_rounding:  # the gradients are not
        gain = float((here.gradient + trial.gradient) @ step) / 2
    return trial if gain > 0 else None, gain, ""


def _bfgs(curvature: Floats, step: Floats, fall: Floats, least: float = 0.05) -> Floats | None:
    """The curvature, made to match the gradient's `fall` over a step; None if that is unsafe."""
    expected = curvature @ step
    if not fall @ step > least * expected @ step > 0:
        return None
    curvature = curvature + np.outer(fall, fall) / (fall @ step)
    curvature -= np.outer(expected, expected) / (expected @ step)
    return curvature if np.linalg.eigvalsh(curvature)[0] > -1e-14 * np.trace(curvature) else None


def diagnose(
    found: Maximum,
    parameters: Parameters,
    largest_errors: Floats,
    unseen_information: Callable[[], Floats] | None = None,
) -> Maximum:
    """The same result, but COLLINEAR or UNBOUNDED if some parameters have no peak.

    At a peak the observations' scores cancel. Where an estimate is running off to a bound or to
    infinity they are merely small, and all point one way. Where the model is not identified they
    are collinear. Either way a standard error is huge: above `largest_errors`, which the caller
    gives for the free parameters, in their own units.

    The few rows that bear on a parameter can have scores of zero at a true peak. Their other
    possible outcomes then do not, and `unseen_information` adds what those would show. It is in
    the search's coordinates, since in its own units a runaway estimate's would overflow.
    """
    here, names = found.at, parameters.free_names
    largest = largest_errors / np.abs(here.slopes)
    converged = found.status is Status.CONVERGED
    if found.status is Status.IMPOSSIBLE or (converged and not _is_suspect(here, largest)):
        return found
    information = here.information
    if unseen_information:
        information = information + unseen_information()
    length, correlation = _standardised(information)
    eigenvalues, eigenvectors = np.linalg.eigh(correlation)
    errors = np.sqrt(eigenvectors**2 @ (1 / np.maximum(eigenvalues, 1e-16))) / length
    flat = (errors > largest) | np.isin(names, _collinear(information, names))
    if not flat.any():
        return found
    # Scores that are collinear even when the best predicted rows count as much as any.
    scores = here.terms.scores[:, parameters.free] * here.slopes
    scores /= np.maximum(np.abs(scores).max(axis=1, keepdims=True), 1e-300)
    no_peak = tuple(np.compress(flat, names).tolist())
    has_no_effect = set(no_peak) <= set(_collinear(scores.T @ scores, names))
    status = Status.COLLINEAR if has_no_effect else Status.UNBOUNDED
    return replace(found, status=status, names=no_peak)


def _is_suspect(here: Quadratic, largest_errors: Floats) -> bool:
    length, correlation = _standardised(here.information)
    if np.linalg.eigvalsh(correlation)[0] < SUSPECT_EIGENVALUE or min(length * largest_errors) < 1:
        return True
    # In these units the search's ridge, which stops it on any plateau, has no effect.
    scaled = replace(here, information=correlation, gradient=here.gradient / length)
    return not replace(scaled, slack_slopes=here.slack_slopes / length).distance < SUSPECT_DISTANCE


def _standardised(information: Floats) -> tuple[Floats, Floats]:
    length = np.maximum(np.sqrt(np.diag(information)), 1e-100)
    return length, information / np.outer(length, length)


def _collinear(gram: Floats, names: list[str]) -> list[str]:
    return names_along(split_directions(gram)[1], names)
