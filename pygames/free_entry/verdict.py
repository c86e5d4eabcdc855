"""Choose between an estimator's starts, and say what is in doubt about the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import ConvergenceError, ModelError, warn
from pygames.free_entry.ascent import Run
from pygames.free_entry.coordinates import Coordinates
from pygames.free_entry.inference import STD_ERRORS, covariance
from pygames.free_entry.peaks import Objective, judged

# A log likelihood that is higher by this is not the same maximum, seen from another side.
CLEARLY_HIGHER = 0.5
# A parameter is weakly identified if its standard error is above this share of its size, though
# the sample is so large that one observation's would be this many times its size. In the paper's
# Monte Carlo and its theaters, that multiple is 10 to 15 for the sunk cost.
WEAK_SHARE, WEAK_MULTIPLE = 0.2, 50


def best_search(
    search: Callable[[Coordinates], list[Run]],
    objective: Objective,
    space: Coordinates,
    second_start: Callable[[], Floats],
) -> list[Run]:
    """The steps of a search from ``space.start``; or, if that finds no peak, of a better one."""

    def attempt(space: Coordinates) -> list[Run]:
        *earlier, last = search(space)
        # The earlier steps maximise the parts of the last one's likelihood.
        lost = sum(run.loglik for run in earlier) - last.loglik if earlier else 0
        if lost > CLEARLY_HIGHER and not last.failure:
            failure = f"An earlier step's log likelihood was higher by {lost:.3g}. Use NFXP."
            last = last._replace(failure=failure)
        return [*earlier, judged(last, objective, space)]

    first = attempt(space)
    if not first[-1].failure:
        return first
    try:
        again = replace(space, start=second_start(), natural=True)
        if space.model.surplus is None and np.array_equal(again.start, space.start):
            return first
        second = attempt(again)
    except (ConvergenceError, ModelError):  # a start that breaks the model's assumptions
        return first
    lead = first[-1].loglik - second[-1].loglik
    if second[-1].failure:
        # Of two that are as high, one that went all the way shows the cause.
        return first if lead > (-1 if first[-1].flat else 1) * CLEARLY_HIGHER else second
    if lead < CLEARLY_HIGHER:
        return second
    failure = f" Another start converged, but to a log likelihood that is lower by {lead:.3g}."
    return [*first[:-1], first[-1]._replace(failure=first[-1].failure + failure)]


def conclude(
    name: str,
    run: Run,
    space: Coordinates,
    std_errors: str,
    scores_at: Callable[[Floats], Floats],
    market: Integers,
) -> tuple[Floats, list[str]]:
    """The covariance and the notes, with a warning for each doubt.

    Nothing is left for later, when the user's function or data may have changed.
    """
    space, notes = replace(space, start=run.theta), list(STD_ERRORS[std_errors])
    if run.flat:
        matrix, caution = np.zeros((len(run.theta),) * 2), ""
        matrix[np.ix_(space.free, space.free)] = np.nan
    else:
        matrix, caution = covariance(std_errors, scores_at, market, space)
    if run.failure:
        warn(f"{name} failed. {run.failure}")
        return matrix, [*notes, run.failure, *filter(None, [caution])]
    notes += _bounds(space)
    if doubt := caution or _weak(matrix, space, len(market)):
        warn(doubt)
        notes.append(doubt)
    return matrix, notes


def _bounds(space: Coordinates) -> list[str]:
    slack, slopes = space.constraints(space.start)
    binding = (slack < 1e-7) & (np.abs(slopes).max(axis=1) > 1e-6)
    causes = ["The sunk cost is at its bound of 0"] * bool(binding[0])
    causes += ["Surplus is at the bound set by monotonicity"] * bool(binding[1:].any())
    return [f"{cause}, so the usual standard errors and tests do not apply." for cause in causes]


def _weak(cov: Floats, space: Coordinates, observations: int) -> str:
    cov, centred = cov[np.ix_(space.free, space.free)], space.centred(space.start)
    variances = np.minimum(np.diag(cov), np.abs(np.diag(centred @ cov @ centred.T)))
    shares = np.sqrt(variances) / space.sizes(space.start)
    weak = shares > max(WEAK_SHARE, WEAK_MULTIPLE / observations**0.5)
    if not weak.any():
        return ""
    names = [name for name, is_weak in zip(space.names, weak, strict=True) if is_weak]
    return (
        f"The data identify {checks.listed(names)} only weakly: in {observations:,} observations, "
        f"a standard error is {shares.max():.2g} times its parameter's size. The estimate may be "
        "far out, and its interval too short on one side, so test values with fixed= and "
        "likelihood_ratio. The usual causes are few entries or exits, and covariates that are "
        "nearly collinear."
    )
