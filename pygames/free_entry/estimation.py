"""Estimate θ by maximum likelihood, and compute the likelihood at any θ."""

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Params
from pygames.core.errors import DataError, ModelError
from pygames.core.estimate import Estimate
from pygames.core.parameters import Parameters
from pygames.core.speed import blas_threads_for
from pygames.free_entry import doubts
from pygames.free_entry.estimators import mpec, nfxp
from pygames.free_entry.estimators.problem import Problem, require_variation
from pygames.free_entry.estimators.search import Observed, best_of_two_starts
from pygames.free_entry.inference import STD_ERRORS, digest, fingerprint
from pygames.free_entry.model import Model, ModelPrimitives, primitives
from pygames.free_entry.sample import Sample, read_sample

METHODS = {"nfxp": nfxp.estimate, "mpec": mpec.estimate}


@progress.shown("Estimating")
def estimate(
    model: Model,
    panel: pd.DataFrame,
    method: str = "nfxp",
    *,
    start: Params | None = None,
    fixed: Params | None = None,
    std_errors: str = "outer_product",
    tol: float = 1e-4,
    max_iterations: int = 200,
) -> Estimate:
    """Estimate by maximum likelihood, conditional on each market's first row.

    Step 1 fits the demand process alone. Step 2 fits the moves in the number of firms, holding
    that process. Step 3 fits both together. Surplus is kept from rising with the number of firms,
    and the sunk cost from falling below 0; a note says if either constraint binds.

    If the search finds no peak, it is tried again from a second start. If the likelihood has none,
    as when a covariate marks the markets that never have a firm, or two parameters of ``surplus``
    do the same work, it warns, names the parameters and sets ``converged`` to false. It also warns
    if a large sample leaves a parameter only weakly identified.

    Parameters
    ----------
    model
        The model. Its discount factor is taken as known.
    panel
        A row for each market and period, in any order, with the columns ``market``, ``period``
        (whole numbers), ``firms``, ``demand``, and the model's covariates and group. Demand is
        moved to the nearest grid point. The move in ``firms`` from one row to the next responds to
        the **later** row's demand; if your firms decide a period ahead, lag ``demand``.
    method
        ``"nfxp"`` solves the model at each trial. ``"mpec"`` searches over parameters and values
        together, with the Bellman equations as constraints. It finds the same maximum more slowly,
        suits only a few kinds of market, and fails if a constraint above binds.
    start
        Starting values for any of the parameters. The rest are guessed from the data.
    fixed
        Parameters to hold, with their values.
    std_errors
        ``"outer_product"`` sums the outer products of the scores of single moves, and
        ``"market_outer_product"`` those of whole markets. ``"hessian"`` inverts the second
        derivatives. These three assume that the model is right. ``"clustered"`` is the sandwich,
        which allows any dependence within a market.
    tol
        A step has converged when it is within this many standard errors of its maximum.
    max_iterations
        After this many in a step, it warns and sets ``converged`` to false.

    Returns
    -------
    Estimate
        Its ``details["steps"]`` has a row for each step: whether it ``converged``, its
        ``iterations``, the ``loglik`` that it maximised, and the parameters that it left.
        ``details["fingerprint"]`` tells :func:`likelihood_ratio` which fits can be compared. With
        your own ``surplus``, ``details["surplus"]`` is its value at the estimates, by
        ``[group, firms - 1, demand]``.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> panel = free_entry.simulate(free_entry.solve(model, truth), markets=500, periods=10, seed=0)
    >>> fit = free_entry.estimate(model, panel)
    >>> fit.params[["k_1", "k_2", "shock_scale"]].round(1).to_dict()
    {'k_1': 1.8, 'k_2': 1.5, 'shock_scale': 1.0}
    """
    game = primitives(model)
    if not game.discount:
        raise ModelError("With a discount of 0 no firm would pay to stay. Use ordered_probit.")
    estimator = METHODS[checks.one_of("method", method, METHODS)]
    checks.one_of("std_errors", std_errors, STD_ERRORS)
    tol = checks.positive_number("tol", tol)
    max_iterations = checks.whole_number("max_iterations", max_iterations, least=1)
    parameters = Parameters.checked(game.names, fixed, start)
    sample = read_sample(game, panel)
    likelihood = nfxp.NestedLikelihood(game, sample)
    _require_moves(game, sample, parameters.free_names)

    problem = Problem(game, likelihood, parameters, sample.kinds.covariates, tol, max_iterations)
    with blas_threads_for(len(game.grid)):
        steps = best_of_two_starts(estimator, problem, _observed(game, sample))
        result = steps[-1]
        cov, notes = doubts.covariance_and_notes(method.upper(), problem, result, std_errors)
    if "volatility" in parameters.free_names:
        volatility = game.split(result.theta).volatility
        notes += doubts.coarse_grid(sample, volatility, parameters.held.get("drift"))

    settings = {
        "kind of model": "dynamic",
        "demand_grid": digest(game.grid),
        "discount": game.discount,
        "max_firms": game.max_firms,
    }
    table = pd.DataFrame(
        [[step.converged, step.iterations, step.loglik, *step.theta] for step in steps],
        index=pd.Index(["demand", "firms", "both"], name="step"),
        columns=["converged", "iterations", "loglik", *game.names],
    )
    details = {"steps": table, "fingerprint": fingerprint(settings, panel)}
    if model.surplus is not None:
        details["surplus"] = game.surplus_tables(result.theta)
    return Estimate(
        parameters.named(result.theta),
        cov,
        method=method.upper(),
        loglik=result.loglik,
        converged=result.converged,
        iterations=sum(step.iterations for step in steps),
        observations=len(sample.market),
        fixed=list(parameters.held),
        notes=[*sample.notes, *notes],
        details=details,
    )


def _require_moves(game: ModelPrimitives, sample: Sample, free: list[str]) -> None:
    """Refuse a sample in which a free parameter has no estimate."""
    origin, end = sample.demand_moves.columns
    kind, _, before, after = sample.firm_moves.columns
    if "volatility" in free and (origin == end).all():
        raise DataError(
            "Demand never moves from one grid point to another, so its volatility cannot be "
            "estimated. Use a finer grid, or hold drift and volatility with fixed=."
        )
    for event, seen in {"enters": after > before, "leaves": after < before}.items():
        if "sunk_cost" in free and not seen.any():
            raise DataError(
                f"No firm ever {event}, so the likelihood rises with the sunk cost for ever. Add "
                "periods or markets, or hold sunk_cost with fixed=."
            )
    require_variation(game, sample.kinds, kind, np.maximum(before, after), free)


def _observed(game: ModelPrimitives, sample: Sample) -> Observed:
    origin, end = (column[sample.demand_moves.of_move] for column in sample.demand_moves.columns)
    _, point, before, after = (c[sample.firm_moves.of_move] for c in sample.firm_moves.columns)
    return Observed(
        (before + after) / 2, game.grid[point], np.log(game.grid[end] / game.grid[origin])
    )


@progress.shown("Computing the likelihood")
def log_likelihood(model: Model, params: Params, panel: pd.DataFrame) -> pd.Series:
    """The log likelihood at given parameters, conditional on each market's first row.

    Its two entries sum to the whole: ``demand``, for the moves of demand, and ``firms``, for the
    moves in the number of firms. The latter is minus infinity if the parameters rule a move out.

    Examples
    --------
    >>> import numpy as np
    >>> from pygames import free_entry
    >>> model = free_entry.Model(max_firms=2, demand_grid=np.geomspace(0.5, 5, 50), discount=0.95)
    >>> truth = dict(k_1=1.8, k_2=1.4, sunk_cost=10, shock_scale=1, drift=0, volatility=0.05)
    >>> panel = free_entry.simulate(free_entry.solve(model, truth), markets=500, periods=10, seed=0)
    >>> at_truth = free_entry.log_likelihood(model, truth, panel)
    >>> (free_entry.log_likelihood(model, truth | {"k_2": 1}, panel) < at_truth).to_dict()
    {'demand': False, 'firms': True}
    """
    game = primitives(model)
    theta = game.checked_vector(params)
    likelihood = nfxp.NestedLikelihood(game, read_sample(game, panel))
    with blas_threads_for(len(game.grid)):
        firms = likelihood.of_firms(theta)
    of_firms = -np.inf if firms.impossible else firms.loglik
    return pd.Series({"demand": likelihood.of_demand(theta).loglik, "firms": of_firms})
