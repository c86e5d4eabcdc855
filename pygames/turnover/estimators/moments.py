"""Minimise |M g(θ)|², where g stacks the gaps between observed and predicted rates in each state.

The article's moments (its objective 0) and GMM average the gaps before squaring them, so noise in
the estimated values mostly cancels. Its distance (objective 2) has a diagonal M, so none does.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import least_squares

from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions
from pygames.core.errors import ModelError
from pygames.core.maximize import Maximum, Quadratic, Status, Terms
from pygames.turnover.estimators import search
from pygames.turnover.estimators.problem import Problem, StepResult

# Added to each decision's variance, as a share of the mean. Where hardly anybody acts, the error in
# the estimated values is the larger one, and a rate must not count as exact.
VALUE_NOISE = 0.1
# A gap in the mean entry rate counts as this many times its size. Real panels reject any simple
# model, and efficient weights would then give up the level of turnover to match its slopes. The
# mean exit rate can be flat in the parameters, so it is stressed only once it is far off.
MEAN_WEIGHT = 3
# A fitted mean rate is far off if it misses by this factor, and by this many standard deviations.
FAR_FACTOR, FAR_DEVIATIONS = 1.25, 3


def match_moments(problem: Problem, start: Mapping[str, float]) -> StepResult:
    """The methods "moments" and "gmm". With no moment to spare, each must be matched exactly."""
    matrix = moment_matrix(problem)
    if len(matrix) < len(problem.free):
        raise ModelError(
            f"{len(problem.free)} parameters need as many moments, and there are {len(matrix)}. "
            "Pass instruments=, such as a list of state variables; or hold some with fixed=."
        )
    result, misses = _least_squares(problem, matrix, start)
    if len(matrix) == len(problem.free) and np.abs(misses).max() > 1e-6 and not result.failed:
        failure = "No parameters were found that match the mean rates. Try a bandwidth, or start=."
        return replace(result, status=Status.STALLED, failure=failure)
    return result


def minimize_distance(problem: Problem, start: Mapping[str, float]) -> StepResult:
    """The method "distance": square the gap in each state, and weight it by the visits.

    The article's text weights by the inverse of the visits. A rate's variance falls with its
    visits, so ours count the precise rates most.
    """
    return _least_squares(problem, weighting(problem), start)[0]


def _least_squares(
    problem: Problem, matrix: Floats | sparse.dia_array, start: Mapping[str, float]
) -> tuple[StepResult, Floats]:
    """The minimum, and M g there."""
    parameters, move = search.within_reach(problem, start), search.stepping_from(problem, start)

    def misses(point: Floats) -> Floats:
        """A point is one plus a step from the start, since SciPy sizes its first step by that."""
        progress.report("matching the rates")
        return matrix @ problem.gaps(move(point - 1)).ravel()

    fit = least_squares(
        misses,
        np.ones(len(problem.free)),
        partial(search.forward_differences, misses),
        bounds=1 + parameters.steps_to_limits(search.as_vector(parameters, start)),
        ftol=1e-12,
        xtol=1e-8,
        gtol=1e-12,
        max_nfev=200,
    )
    # To be judged as a likelihood is: half the sum of squares has the curvature J'J.
    theta = search.as_vector(parameters, move(fit.x - 1))
    slopes = parameters.slopes(theta, search.units(problem, start))
    derivatives = np.zeros((len(fit.fun), len(theta)))
    derivatives[:, parameters.free] = fit.jac / slopes
    terms = Terms(-(fit.fun**2) / 2, derivatives, np.ones(len(fit.fun)))
    no_constraints = np.empty(0), np.empty((0, len(slopes)))
    end = Quadratic(theta, terms, slopes, -fit.grad, fit.jac.T @ fit.jac, *no_constraints)
    found = Maximum(end, fit.njev, Status.CONVERGED if fit.success else Status.ITERATION_LIMIT)
    unfinished = "The search did not settle. Give start=, or try a bandwidth."
    return search.judged(problem, start, found, 1.0, unfinished), fit.fun


def weighting(problem: Problem) -> Floats | sparse.dia_array:
    """The matrix M of any method but the likelihood."""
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
    for rate in np.ndindex(sample.rates.shape[:2]):  # exit or entry, in a location
        if problem.options.method == "gmm":
            rows = _gmm_rows(problem, rate, instruments)
        else:
            shares = problem.weights[rate] / max(problem.weights[rate].sum(), 1)
            basis, _ = split_directions(instruments.T @ (shares[:, None] * instruments))
            mean = np.clip(shares @ sample.rates[rate], 1e-4, 0.5)
            rows = (instruments @ basis).T * shares / np.sqrt(mean * (1 - mean))
        block = np.zeros((len(rows), *sample.rates.shape))
        block[:, *rate] = rows
        blocks.append(block.reshape(len(rows), sample.rates.size))
    return np.concatenate(blocks)


def _gmm_rows(problem: Problem, rate: tuple[int, ...], instruments: Floats) -> Floats:
    """One rate's moments. Each firm counts once, and the weights are their inverse covariance."""
    sample, expected = problem.sample, problem.expected[rate]
    shares = sample.trials[rate] * (problem.weights[rate] > 0) / sample.visits.sum()
    variances = expected * (1 - expected)
    variances = variances + VALUE_NOISE * (shares @ variances) / (shares.sum() or 1)
    basis, _ = split_directions(instruments.T @ ((shares * variances)[:, None] * instruments))
    whitened = (instruments @ basis).T
    mean = whitened @ (shares * variances)  # the combination that is the constant instrument
    is_entry = rate[0] == 1
    weight = MEAN_WEIGHT if is_entry or problem.options.stress_mean_exits else 1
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


def misses_mean_exits(problem: Problem, params: Mapping[str, float]) -> bool:
    _, _, (exits_far, _) = mean_rates(problem, params)
    return bool(exits_far.any())
