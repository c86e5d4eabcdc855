"""Where mixture NPL starts.

Its pseudo likelihood holds the steady states fixed, so its steps ignore what the first period says
about θ. From far away they wander, and can stop at a poor fixed point. So each start first climbs
the likelihood itself, and NPL has only to settle.
"""

from contextlib import suppress
from itertools import pairwise
from typing import Any

import numpy as np

from pygames.choice.latent.pseudo import Data, Pseudo
from pygames.choice.latent.trial import Trial
from pygames.choice.mixture import Mixture
from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError, ModelError

NEAR_TOP = 0.3  # in standard errors
ROUGH = 1e-7  # the tolerance of the equilibria on the way up
MOST_STEPS, MOST_HALVINGS, REMEMBERED = 40, 6, 3


def checked_starts(model: Mixture, start: Any, held: dict[str, float]) -> list[Floats]:
    """The user's starts, if any, with the held parameters filled in."""
    names = model.parameters
    listed = [] if start is None else start if isinstance(start, list | tuple) else [start]
    known = [checks.known_parameters(values, names) | held for values in listed]
    given = [checks.parameter_vector(values, names) for values in known]
    even = dict(zip(names, model._spread(np.zeros(len(model._model.parameters)), 0), strict=True))
    if not all(map(model._allows, given or [checks.parameter_vector(even | held, names)])):
        raise ModelError(
            "Every type must start with a share above 0, and type 1 has what the others leave. "
            "Correct the type_share values in fixed= or start=."
        )
    return given


def spread_out(pooled: Pseudo, theta: Floats, sign: int) -> Floats:
    """Equally common types whose values differ by about a shock, and average to the pooled ones."""
    model = pooled.data.model
    direction = model._spread(0 * theta, 1) - model._spread(0 * theta, 0)
    moves = _by_type(pooled) @ direction
    spread = sign * 0.5 / max(np.sqrt(moves.var(axis=0).mean()), 1e-12)
    centred = theta - spread * _imitation(pooled, moves.mean(axis=0))[: len(theta)]
    return model._spread(centred, spread)


def one_type_up(pooled: Pseudo, theta: Floats) -> Floats:
    """The move in the shared parameters that gives the middle type its neighbour's values."""
    middle = pooled.data.model._types // 2
    below, above = _by_type(pooled)[middle - 1 : middle + 1] @ theta
    return _imitation(pooled, above - below)


def _by_type(pooled: Pseudo) -> Floats:
    """The regressors, ``[type, decision and action but 0, parameter]``."""
    regressors = pooled.regressors[:, :, 1:]
    return regressors.reshape(len(regressors), -1, regressors.shape[-1])


def _imitation(pooled: Pseudo, values: Floats) -> Floats:
    """The move in the free parameters, but for the types', that comes nearest to adding these."""
    data = pooled.data
    shared = data.free & (np.arange(len(data.free)) < len(data.model._model.parameters))
    move = np.zeros(len(shared))
    move[shared] = np.linalg.lstsq(_by_type(pooled)[0][:, shared], values)[0]
    return move


def climb(data: Data, theta: Floats, guess: Floats) -> Trial:
    """Steps up the likelihood, until its top is near or no step gains."""
    trial = Trial(data, theta, guess, ROUGH)
    visited: list[tuple[Floats, Floats]] = []  # the free parameters, and the gradient there
    for _ in range(MOST_STEPS):
        progress.report(f"climbing, log likelihood {trial.loglik:.1f}")
        try:
            scores = trial.scores
        except np.linalg.LinAlgError:
            break
        gradient = scores.sum(axis=0)
        visited.append((trial.theta[trial.data.free], gradient))
        curvature = _corrected(scores.T @ scores, visited[-REMEMBERED:])
        units = np.sqrt(np.maximum(np.diag(curvature), 1e-24))
        scaled = curvature / np.outer(units, units)
        step = np.linalg.lstsq(scaled, gradient / units, rcond=1e-10)[0] / units
        higher = _higher(trial, step) if gradient @ step > NEAR_TOP**2 else None
        if higher is None:
            break
        trial = higher
    return trial


def _corrected(curvature: Floats, visited: list[tuple[Floats, Floats]]) -> Floats:
    """BFGS updates by the latest steps. The outer product of scores alone zigzags."""
    for (before, old), (after, new) in pairwise(visited):
        move, fall = after - before, old - new
        expected = curvature @ move
        if fall @ move > 0.1 * expected @ move > 0:
            curvature = curvature - np.outer(expected, expected) / (expected @ move)
            curvature += np.outer(fall, fall) / (fall @ move)
    return curvature


def _higher(trial: Trial, step: Floats) -> Trial | None:
    for share in 0.5 ** np.arange(MOST_HALVINGS + 1):
        theta = trial.theta.copy()
        theta[trial.data.free] += share * step
        with suppress(ConvergenceError):
            if (moved := trial.moved_to(theta)).loglik > trial.loglik:
                return moved
    return None
