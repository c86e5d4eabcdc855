"""Reasons to doubt an estimate: no convergence, no peak, a binding constraint, weak data."""

import numpy as np

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import warn
from pygames.core.maximize import Maximum, Status, diagnose
from pygames.free_entry.estimators.problem import Problem, SearchResult
from pygames.free_entry.inference import STD_ERRORS, covariance
from pygames.free_entry.model import ModelPrimitives
from pygames.free_entry.sample import Sample

# A parameter has no peak if its standard error is this many times its size.
FLAT = 10
# An outcome less likely than this is ruled out, for all that a sample could show.
RULED_OUT = 1e-6
# A parameter is weakly identified if its standard error is above this share of its size, though
# the sample is so large that one observation's would be this many times its size. In the paper's
# Monte Carlo and its theaters, that multiple is 10 to 15 for the sunk cost.
WEAK_SHARE, WEAK_MULTIPLE = 0.2, 50
# Rounding to the grid may change the volatility by this factor before a note says so.
LARGEST_DISTORTION = 1.25


def why_it_stopped(game: ModelPrimitives, found: Maximum) -> str:
    """The cause and the remedy, if a search did not converge."""
    moving = f", with {checks.listed(found.names)} still moving" if found.names else ""
    hold = (
        "hold with fixed= any estimate that is running off to zero or infinity, as one does if it "
        "predicts some outcomes perfectly."
    )
    if found.status is Status.ITERATION_LIMIT:
        steps = f"{found.iterations} iterations{moving}"
        return f"It stopped after {steps}. Raise max_iterations, or {hold}"
    if found.status is Status.STALLED:
        obstacle = found.obstacle and f" One step further, the obstacle is this. {found.obstacle}"
        return (
            f"No step raises the likelihood, though it is not flat{moving}. Try another start, or "
            f"{hold}{obstacle}"
        )
    if found.status is Status.IMPOSSIBLE:
        remedy = "try a start with a larger shock_scale"
        # No cost shock is wide enough to explain a firm that never earns anything.
        if (idle := ~game.surplus_tables(found.theta).any(axis=2).all(axis=0)).any():
            remedy = (
                f"the surplus there is 0 with {idle.argmax() + 1} or more firms. Give its "
                "parameters a start at which it is above 0, with start= or as the function's "
                "defaults"
            )
        count = found.at.terms.impossible
        return f"{count:,} observations have probability zero where it stopped; {remedy}."
    return ""


def check_peak(problem: Problem, start: Floats, result: SearchResult) -> SearchResult:
    """A search's result, as a failure if the likelihood is flat or still rising somewhere."""
    if result.has_no_peak:
        return result
    theta, parameters = result.theta, problem.parameters
    here = problem.objective(start).at(theta)

    def expected_information() -> Floats:
        information = np.zeros((len(parameters.free_names),) * 2)
        for terms in problem.likelihood.outcomes(theta):
            chances, scores = np.exp(terms.logs), terms.scores[:, parameters.free] * here.slopes
            weights = terms.counts * chances * (chances > RULED_OUT)
            information += scores.T @ (scores * weights[:, None])
        return information

    found = Maximum(here, result.iterations, result.status)
    largest_errors = FLAT * problem.sizes(theta, strict=True)
    found = diagnose(found, parameters, largest_errors, expected_information)
    if found.status is Status.COLLINEAR:
        one = len(found.names) == 1
        effect = "it has no effect" if one else "their effects are zero or collinear"
        cause = (
            f"for the markets in this panel {effect}, so the model is not identified. Drop or hold "
            f"a parameter, as in fixed={{{found.names[-1]!r}: ...}}."
        )
    elif found.status is Status.UNBOUNDED:
        cause = (
            "it keeps rising towards zero or infinity, so the estimates show only where the search "
            "stopped. That happens if some outcomes are perfectly predicted, as when demand or "
            "covariates mark the markets that are always empty or always full, or a number of "
            "firms is never seen; and if demand explains nothing. Add data, drop such a covariate, "
            "or hold a parameter with fixed=."
        )
    else:
        return result
    failure = (
        f"{result.failure} The likelihood has no peak in {checks.listed(found.names)}: {cause}"
    )
    return result._replace(status=found.status, failure=failure.strip())


def covariance_and_notes(
    estimator: str, problem: Problem, result: SearchResult, std_errors: str
) -> tuple[Floats, list[str]]:
    """The covariance of all of θ, and the estimate's notes. It warns of each doubt.

    Nothing is left for later, when the user's function or data may have changed.
    """
    theta, free = result.theta, problem.parameters.free
    notes: list[str] = list(STD_ERRORS[std_errors])
    cov, caution = (np.nan, "") if result.has_no_peak else covariance(problem, theta, std_errors)
    matrix = np.zeros((len(theta), len(theta)))
    matrix[np.ix_(free, free)] = cov
    if not result.converged:
        warn(f"{estimator} failed. {result.failure}")
        return matrix, [*notes, result.failure, *filter(None, [caution])]
    notes += _binding_constraints(problem, theta)
    if doubt := caution or _weak_identification(problem, theta, matrix[np.ix_(free, free)]):
        warn(doubt)
        notes.append(doubt)
    return matrix, notes


def _binding_constraints(problem: Problem, theta: Floats) -> list[str]:
    objective, causes = problem.objective(theta), []
    parameters = objective.parameters
    if "sunk_cost" in parameters.free_names and problem.game.split(theta).sunk_cost < 1e-7:
        causes.append("The sunk cost is at its bound of 0")
    falls, slopes = problem.monotonicity(theta)
    slopes = slopes[:, parameters.free] * parameters.slopes(theta, objective.units(theta))
    if ((falls < 1e-7) & (np.abs(slopes).max(axis=1) > 1e-6)).any():
        causes.append("Surplus is at the bound set by monotonicity")
    return [f"{cause}, so the usual standard errors and tests do not apply." for cause in causes]


def _weak_identification(problem: Problem, theta: Floats, cov: Floats) -> str:
    centring, observations = problem.centring(theta), len(problem.likelihood.market)
    variances = np.minimum(np.diag(cov), np.abs(np.diag(centring @ cov @ centring.T)))
    shares = np.sqrt(variances) / problem.sizes(theta)
    weak = shares > max(WEAK_SHARE, WEAK_MULTIPLE / observations**0.5)
    if not weak.any():
        return ""
    names = np.compress(weak, problem.parameters.free_names).tolist()
    return (
        f"The data identify {checks.listed(names)} only weakly: in {observations:,} observations, "
        f"a standard error is {shares.max():.2g} times its parameter's size. The estimate may be "
        "far out, and its interval too short on one side, so test values with fixed= and "
        "likelihood_ratio. The usual causes are few entries or exits, and covariates that are "
        "nearly collinear."
    )


def coarse_grid(sample: Sample, volatility: float, held_drift: float | None) -> list[str]:
    """On a coarse grid the volatility measures rounding, and its standard error hides that."""
    if (growth := sample.unrounded_growth) is None:
        return []
    spread = np.sqrt(np.mean((growth - (growth.mean() if held_drift is None else held_drift)) ** 2))
    if spread / LARGEST_DISTORTION <= volatility <= spread * LARGEST_DISTORTION:
        return []
    return [
        f"The volatility is {volatility:.3g}, but before rounding the growth of log demand has a "
        f"standard deviation of {spread:.3g}. The grid is probably too coarse, which biases the "
        "other estimates too; use more points."
    ]
