"""Two ways to bring predicted rates of exit and entry close to the observed ones."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from pygames.core.arrays import Floats
from pygames.core.collinearity import split_directions
from pygames.core.errors import ModelError
from pygames.turnover.problem import Problem, Run
from pygames.turnover.search import fit_squares


def moments(problem: Problem, start: Mapping[str, float]) -> Run:
    """Objective 0: average the gaps over the data first, and square afterwards."""
    averages = moment_matrix(problem)
    if len(averages) < len(problem.free):
        raise ModelError(
            f"{len(problem.free)} parameters need as many moments, and there are {len(averages)}. "
            "Pass instruments=, such as a list of state variables; or hold some with fixed=."
        )
    run, left = fit_squares(problem, lambda gaps: averages @ gaps.ravel(), start)
    if len(averages) == len(problem.free) and np.abs(left).max() > 1e-6 and not run.failure:
        failure = "No parameters were found that match the mean rates. Try a bandwidth, or start=."
        return replace(run, failure=failure)
    return run


def distance(problem: Problem, start: Mapping[str, float]) -> Run:
    """Objective 2: square the gap in each state, and weight it by the visits.

    The article's text weights by the inverse of the visits. A rate's variance falls with its
    visits, so ours count the precise rates most.
    """
    roots = np.sqrt(problem.weights / problem.sample.visits.sum())
    return fit_squares(problem, lambda gaps: (roots * gaps).ravel(), start)[0]


def moment_matrix(problem: Problem) -> Floats:
    """The matrix that turns gaps into standardised moments.

    Each rate's instruments are made orthonormal, as in two-stage least squares, and its moments
    are divided by the standard deviation of one decision.
    """
    instruments, blocks = problem.options.instruments[problem.sample.visited], []
    size = len(instruments)
    rates = problem.sample.rates.reshape(-1, size)
    for weights, rate in zip(problem.weights.reshape(-1, size), rates, strict=True):
        shares = weights / max(weights.sum(), 1)
        basis, _ = split_directions(instruments.T @ (shares[:, None] * instruments))
        mean = np.clip(shares @ rate, 1e-4, 0.5)
        blocks.append((instruments @ basis).T * shares / np.sqrt(mean * (1 - mean)))
    return block_diag(*blocks)
