"""Bring predicted rates of exit and entry close to the observed ones: minimise |M gaps|²."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import sparse

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions
from pygames.core.errors import ModelError
from pygames.turnover.problem import Problem, Run
from pygames.turnover.search import find_root, fit_squares

# Added to each decision's variance, as a share of the mean. Where hardly anybody acts, the error in
# the estimated values is the larger one, and a rate must not count as exact.
VALUE_NOISE = 0.1
# A gap in the mean entry rate counts as this many times its size. Real panels reject any simple
# model, and efficient weights would then give up the level of turnover to match its slopes. The
# mean exit rate can be flat in the parameters, so it is stressed only once it is far off.
MEAN_WEIGHT = 3
# A fitted mean rate is far off if it misses by this factor, and by this many standard deviations.
FAR_FACTOR, FAR_DEVIATIONS = 1.25, 3


def moments(problem: Problem, start: Mapping[str, float]) -> Run:
    """Objective 0, and GMM: average the gaps over the data first, and square afterwards."""
    averages = moment_matrix(problem)
    if len(averages) < len(problem.free):
        raise ModelError(
            f"{len(problem.free)} parameters need as many moments, and there are {len(averages)}. "
            "Pass instruments=, such as a list of state variables; or hold some with fixed=."
        )
    if root := _root(problem, averages, start):
        return root
    run, left = fit_squares(problem, lambda gaps: averages @ gaps.ravel(), start)
    if len(averages) == len(problem.free) and np.abs(left).max() > 1e-6 and not run.failure:
        failure = "No parameters were found that match the mean rates. Try a bandwidth, or start=."
        return replace(run, failure=failure)
    return run


def moments_near(problem: Problem, params: Mapping[str, float]) -> Run | None:
    """Objective 0, if it is exactly identified and its root is close to these parameters."""
    return _root(problem, moment_matrix(problem), params)


def _root(problem: Problem, averages: Floats, start: Mapping[str, float]) -> Run | None:
    if len(averages) != len(problem.free):
        return None
    return find_root(problem, lambda gaps: averages @ gaps.ravel(), start)


def distance(problem: Problem, start: Mapping[str, float]) -> Run:
    """Objective 2: square the gap in each state, and weight it by the visits.

    The article's text weights by the inverse of the visits. A rate's variance falls with its
    visits, so ours count the precise rates most.
    """
    roots = weighting(problem).diagonal()
    return fit_squares(problem, lambda gaps: roots * gaps.ravel(), start)[0]


def weighting(problem: Problem) -> Floats | sparse.dia_array:
    """The matrix M of the problem's objective, if that is a sum of squares."""
    if problem.options.method == "distance":
        return sparse.diags_array(np.sqrt(problem.weights / problem.sample.visits.sum()).ravel())
    return moment_matrix(problem)


def chi_squared(problem: Problem, params: Mapping[str, float]) -> float:
    """The sum of squares, in units of the sampling variance of one of its terms."""
    matrix = weighting(problem)
    squares = float(np.sum((matrix @ problem.gaps(params).ravel()) ** 2))
    if problem.options.method == "gmm":
        return squares * problem.sample.visits.sum()
    noise = (matrix * matrix) @ problem.sample.rate_variances.ravel()
    return squares / noise[noise > 0].mean()


def moment_matrix(problem: Problem) -> Floats:
    """The matrix that turns gaps into standardised moments.

    The article counts each row once. Each rate's instruments are made orthonormal, as in two-stage
    least squares, and its moments are divided by the standard deviation of one decision.
    """
    sample, blocks = problem.sample, []
    instruments = problem.options.instruments[sample.visited]
    # Without its level, a variable that is large beside its spread is not taken for the constant.
    instruments[:, 1:] -= instruments[sample.visits.argmax(), 1:]
    size, count = instruments.shape
    checks.fits_in_memory(
        f"A set of {count:,} instruments in {size:,} states",
        3 * count * sample.rates.size**2 // size,
        "Use fewer instruments, or coarser states.",
    )
    for place in np.ndindex(sample.rates.shape[:2]):
        if problem.options.method == "gmm":
            rows = _gmm_rows(problem, place, instruments)
        else:
            shares = problem.weights[place] / max(problem.weights[place].sum(), 1)
            basis, _ = split_directions(instruments.T @ (shares[:, None] * instruments))
            mean = np.clip(shares @ sample.rates[place], 1e-4, 0.5)
            rows = (instruments @ basis).T * shares / np.sqrt(mean * (1 - mean))
        block = np.zeros((len(rows), *sample.rates.shape))
        block[:, *place] = rows
        blocks.append(block.reshape(len(rows), sample.rates.size))
    return np.concatenate(blocks)


def _gmm_rows(problem: Problem, place: tuple[int, ...], instruments: Floats) -> Floats:
    """One rate's moments. Each firm counts once, and the weights are their inverse covariance."""
    sample, expected = problem.sample, problem.expected[place]
    shares = sample.trials[place] * (problem.weights[place] > 0) / sample.visits.sum()
    variances = expected * (1 - expected)
    variances = variances + VALUE_NOISE * (shares @ variances) / (shares.sum() or 1)
    basis, _ = split_directions(instruments.T @ ((shares * variances)[:, None] * instruments))
    whitened = (instruments @ basis).T
    mean = whitened @ (shares * variances)  # the combination that is the constant instrument
    weight = MEAN_WEIGHT if place[0] or problem.options.stress_mean_exits else 1
    stretch = np.eye(len(mean)) + (weight - 1) * np.outer(mean, mean) / (mean @ mean or 1)
    return stretch @ whitened * shares


def mean_rates(problem: Problem, params: Mapping[str, float]) -> tuple[Floats, Floats, np.ndarray]:
    """``[exit or entry, location]``: fitted and observed means, and whether they are far apart."""
    sample = problem.sample
    # Means as the objective takes them: over firms, or over rows.
    weights = sample.trials if problem.options.method in ("gmm", "likelihood") else sample.weights
    fitted, observed = (
        np.average(rates, axis=2, weights=weights)
        for rates in (problem.probabilities(params), sample.rates)
    )
    low, high = np.sort([fitted, observed], axis=0) * sample.trials.sum(axis=2)
    # The square root of a count of rare events is its standard deviation.
    far = (high > FAR_FACTOR * low) & (high - low > FAR_DEVIATIONS * np.sqrt(high))
    return fitted, observed, far
