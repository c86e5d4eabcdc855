"""Standard errors, likelihood-ratio tests and the toughness of competition."""

import re
from collections.abc import Callable

import numpy as np
from scipy.special import chdtrc

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Integers
from pygames.core.collinearity import inverse, names_along, split_directions
from pygames.core.errors import ConvergenceError, ModelError
from pygames.core.estimate import Covariance, Estimate, WaldTest
from pygames.core.speed import one_blas_thread
from pygames.free_entry import fingerprints
from pygames.free_entry.coordinates import Coordinates

STD_ERRORS = {
    "outer_product": (),
    "market_outer_product": ("Standard errors are from the outer product of markets' scores.",),
    "hessian": ("Standard errors are from the Hessian.",),
    "clustered": ("Standard errors are clustered by market.",),
}


class _Unavailable(Exception):
    """Why there are no standard errors."""


def covariance(
    kind: str, scores_at: Callable[[Floats], Floats], market: Integers, space: Coordinates
) -> Covariance:
    """At ``space.start``. `scores_at` gives a row for each observation; `market` says whose."""
    block, matrix = np.ix_(space.free, space.free), np.zeros((len(space.start),) * 2)
    try:
        with one_blas_thread():
            matrix[block] = _free_block(kind, scores_at, market, space)
    except _Unavailable as reason:
        matrix[block] = np.nan
        return Covariance(matrix, f"There are no standard errors, since {reason}")
    return Covariance(matrix)


def _free_block(
    kind: str, scores_at: Callable[[Floats], Floats], market: Integers, space: Coordinates
) -> Floats:
    def invert(information: Floats) -> Floats:
        if (flat := split_directions(information)[1]).size:
            names = checks.listed(names_along(flat, space.names))
            raise _Unavailable(f"the likelihood has no peak in {names}. Hold one with fixed=.")
        return inverse(information)

    theta, free = space.start, space.free
    rows = scores_at(theta)
    by_row = (rows.T @ rows)[np.ix_(free, free)]
    if kind in ("market_outer_product", "clustered"):
        totals = np.column_stack([np.bincount(market, rows[:, column]) for column in free]).astype(
            float
        )
        if (markets := np.count_nonzero(np.bincount(market))) <= len(free):
            raise _Unavailable(f"{markets} markets are too few. Use std_errors='outer_product'.")
    del rows
    if kind.endswith("outer_product"):
        return invert(by_row if kind == "outer_product" else totals.T @ totals)
    # Small on the scale of a standard error, and of the parameter itself.
    steps = 1e-4 / np.maximum(np.sqrt(np.diag(by_row)), 1 / np.abs(space.slopes(theta)))
    moves = np.eye(len(theta))[free] * steps[:, None]
    try:
        falls = [
            scores_at(theta - move).sum(axis=0) - scores_at(theta + move).sum(axis=0)
            for move in progress.steps(moves, "Hessian's row")
        ]
    except (ConvergenceError, ModelError):
        raise _Unavailable("a constraint binds. Use std_errors='outer_product'.") from None
    information = np.array(falls)[:, free] / (2 * steps[:, None])
    if (np.diag(information) <= 0).any():
        raise _Unavailable("this is not a maximum. Try another start.")
    matrix = invert((information + information.T) / 2)
    return matrix if kind == "hessian" else matrix @ totals.T @ totals @ matrix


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
    fingerprints.require_same(*(fit.details["fingerprint"] for fit in fits))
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
