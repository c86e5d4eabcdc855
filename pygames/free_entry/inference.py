"""Standard errors, likelihood-ratio tests, and the ratios k(n + 1) / k(n)."""

import hashlib
import re
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from pygames.core import checks, progress
from pygames.core.arrays import Floats
from pygames.core.collinearity import inverse, names_along, split_directions
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.estimate import Covariance, Estimate, StdErrorNote, WaldTest
from pygames.core.speed import one_blas_thread
from pygames.data.panel import numbers
from pygames.free_entry.estimators.problem import Problem

# Each kind of standard error, with its notes.
STD_ERRORS = {
    "outer_product": [],
    "market_outer_product": [
        StdErrorNote("Standard errors are from the outer product of markets' scores.")
    ],
    "hessian": [StdErrorNote("Standard errors are from the Hessian.")],
    "clustered": [StdErrorNote("Standard errors are clustered by market.")],
}


class _Unavailable(Exception):
    """Why there are no standard errors."""


def covariance(problem: Problem, theta: Floats, kind: str) -> Covariance:
    """The covariance of the free parameters; or NaN, with the reason."""
    try:
        with one_blas_thread():
            return Covariance(_covariance(problem, theta, kind))
    except _Unavailable as reason:
        missing = np.full((len(problem.parameters.free_names),) * 2, np.nan)
        return Covariance(missing, f"There are no standard errors, since {reason}")


def _covariance(problem: Problem, theta: Floats, kind: str) -> Floats:
    """The inverse of the information, or the sandwich H⁻¹ (Σ g g') H⁻¹ of markets' scores g."""

    def invert(information: Floats) -> Floats:
        if (flat := split_directions(information)[1]).size:
            names = checks.listed(names_along(flat, problem.parameters.free_names))
            raise _Unavailable(f"the likelihood has no peak in {names}. Hold one with fixed=.")
        return inverse(information)

    free, market = np.flatnonzero(problem.parameters.free), problem.likelihood.market
    scores = problem.likelihood.scores(theta)
    outer_product = (scores.T @ scores)[np.ix_(free, free)]
    if kind == "outer_product":
        return invert(outer_product)
    by_market = np.array([np.bincount(market, scores[:, column]) for column in free], dtype=float)
    del scores
    if kind != "hessian" and (markets := np.count_nonzero(np.bincount(market))) <= len(free):
        raise _Unavailable(f"{markets} markets are too few. Use std_errors='outer_product'.")
    if kind == "market_outer_product":
        return invert(by_market @ by_market.T)
    bread = invert(_minus_hessian(problem, theta, outer_product))
    return bread if kind == "hessian" else bread @ by_market @ by_market.T @ bread


def _minus_hessian(problem: Problem, theta: Floats, outer_product: Floats) -> Floats:
    """By central differences of the gradient."""
    objective, scores, free = (
        problem.objective(theta),
        problem.likelihood.scores,
        problem.parameters.free,
    )
    units = np.abs(objective.parameters.slopes(theta, objective.units(theta)))
    # Small on the scale of a standard error, and of the parameter itself.
    steps = 1e-4 / np.maximum(np.sqrt(np.diag(outer_product)), 1 / units)
    try:
        falls = [
            scores(theta - move).sum(axis=0) - scores(theta + move).sum(axis=0)
            for move in progress.steps(np.eye(len(theta))[free] * steps[:, None], "Hessian's row")
        ]
    except (ConvergenceError, ModelError):
        raise _Unavailable("a constraint binds. Use std_errors='outer_product'.") from None
    information = np.array(falls)[:, free] / (2 * steps[:, None])
    if (np.diag(information) <= 0).any():
        raise _Unavailable("this is not a maximum. Try another start.")
    return (information + information.T) / 2


def fingerprint(settings: dict[str, Any], panel: pd.DataFrame) -> dict[str, Any]:
    """What two likelihoods must share if their ratio is to be a test. Rows may be in any order."""
    rows = np.array([numbers(panel, "firms"), numbers(panel, "demand")])
    return settings | {"firms and demand": digest(rows[:, np.lexsort(rows)])}


def digest(values: Floats) -> str:
    # Single precision, so that the last digits of another machine or a text file do not matter.
    return hashlib.sha256(values.astype("<f4").tobytes()).hexdigest()[:16]


def likelihood_ratio(restricted: Estimate, unrestricted: Estimate) -> WaldTest:
    """Test a model against one that contains it.

    Both must come from the same estimator and panel, with the same grid, discount factor,
    ``max_firms`` and ``censor``. Any other pair is refused.

    The degrees of freedom are the difference in the numbers of free parameters. The result has a
    ``statistic``, its ``df`` and a ``p_value``.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> panel = free_entry.simulate(free_entry.solve(model, truth), markets=500, periods=10, seed=0)
    >>> restricted = free_entry.estimate(model, panel, fixed={"sunk_cost": 1})
    >>> test = free_entry.likelihood_ratio(restricted, free_entry.estimate(model, panel))
    >>> test.df, test.p_value < 0.01
    (1, True)
    """
    fits = restricted, unrestricted
    if not all(isinstance(fit, Estimate) and "fingerprint" in fit.details for fit in fits):
        raise ModelError("likelihood_ratio takes two results of estimate or of ordered_probit.")
    if not (restricted.converged and unrestricted.converged):
        raise ModelError("An estimate did not converge, so its likelihood is not a maximum.")
    if restricted.observations != unrestricted.observations:
        raise ModelError("The two estimates use different observations; give both one panel.")
    for name, value in restricted.details["fingerprint"].items():
        if unrestricted.details["fingerprint"].get(name) != value:
            raise ModelError(
                f"The two estimates differ in their {name}, so neither model contains the other "
                "and the likelihood ratio is no test. Use one estimator on one panel, and restrict "
                "the model only with fixed=, tied_above, surplus, covariates or groups."
            )
    few, many = (len(fit.params) - len(fit.fixed) for fit in fits)
    if few >= many:
        raise ModelError(
            f"The first estimate has {few} free parameters and the second {many}. Give the "
            "restricted one first."
        )
    statistic = 2 * ((unrestricted.loglik or 0) - (restricted.loglik or 0))
    if statistic < -1e-4:
        raise ModelError(
            "The restricted model fits better. Either the other does not contain it, or that "
            "stopped at a local maximum: start it from the restricted estimates."
        )
    return WaldTest(max(statistic, 0.0), many - few, float(chdtrc(many - few, max(statistic, 0))))


def surplus_ratios(fit: Estimate) -> Estimate:
    """Each k(n + 1) / k(n), with standard errors by the delta method.

    A ratio of 1 means that another firm only divides the surplus. Less means that it also destroys
    some, or passes it to customers or suppliers.

    Examples
    --------
    >>> from pygames import Estimate, free_entry
    >>> fit = Estimate({"k_1": 2.0, "k_2": 1.0}, [[0, 0], [0, 0.04]], method="example")
    >>> ratios = free_entry.surplus_ratios(fit)
    >>> print(ratios.params["k_2/k_1"], ratios.std_errors["k_2/k_1"].round(3))
    0.5 0.1
    """
    if not isinstance(fit, Estimate):
        raise ModelError("surplus_ratios takes the result of estimate or of ordered_probit.")
    found = (re.fullmatch(r"k_(\d+)(_.*|)", name) for name in fit.params.index)
    pairs = {
        f"k_{m[1]}/k_{int(m[1]) - 1}{m[2]}": (m[0], f"k_{int(m[1]) - 1}{m[2]}") for m in found if m
    }
    pairs = {label: pair for label, pair in pairs.items() if pair[1] in fit.params}
    if not pairs:
        raise ModelError("This estimate has no k_1 and k_2. For other functions, use fit.delta.")
    return fit.delta(lambda p: {label: p[top] / p[under] for label, (top, under) in pairs.items()})
