"""Maximum likelihood in three steps."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pygames.core import checks, progress
from pygames.core.arrays import Floats, Params
from pygames.core.errors import DataError, ModelError
from pygames.core.estimate import Estimate
from pygames.core.speed import blas_threads_for
from pygames.free_entry import fingerprints, mpec
from pygames.free_entry.ascent import Run, maximise
from pygames.free_entry.coordinates import Coordinates
from pygames.free_entry.inference import STD_ERRORS
from pygames.free_entry.likelihood import Likelihood, require_memory
from pygames.free_entry.model import Model, checked_model
from pygames.free_entry.peaks import Objective, judged
from pygames.free_entry.sample import Sample, read_sample
from pygames.free_entry.starts import held_values, require_variation, second_start, starting_vector
from pygames.free_entry.verdict import best_search, conclude

# Rounding to the grid may change the volatility by this factor before a note says so.
LARGEST_DISTORTION = 1.25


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
    names = checked_model(model).parameters
    if not model.discount:
        raise ModelError("With a discount of 0 no firm would pay to stay. Use ordered_probit.")
    checks.one_of("method", method, ["nfxp", "mpec"])
    checks.one_of("std_errors", std_errors, STD_ERRORS)
    limits = (
        checks.positive_number("tol", tol),
        checks.whole_number("max_iterations", max_iterations, least=1),
    )
    held = held_values(fixed, names)
    given = checks.known_parameters({} if start is None else start, names) | held
    sample, free = read_sample(model, panel), [name for name in names if name not in held]
    require_memory(model, sample)
    summary, likelihood = _summarise(model, sample, free), Likelihood(model, sample)
    places = np.flatnonzero(np.isin(names, free))
    theta = starting_vector(model, *summary, given)
    space = Coordinates(model, theta, places, sample.kinds.covariates)
    with blas_threads_for(len(model.demand_grid)):
        runs = best_search(
            partial(_three_steps, likelihood, method, limits),
            Objective(likelihood.of_both, likelihood.of_outcomes),
            space,
            partial(second_start, space, *summary, held),
        )
        last = runs[-1]
        cov, notes = conclude(
            method.upper(), last, space, std_errors, likelihood.scores_by_move, sample.market
        )
    steps = pd.DataFrame(
        [[not run.failure, run.iterations, run.loglik, *run.theta] for run in runs],
        index=pd.Index(["demand", "firms", "both"], name="step"),
        columns=["converged", "iterations", "loglik", *names],
    )
    if "volatility" in free:
        notes += _coarse_grid(sample, last.theta[names.index("volatility")], held.get("drift"))
    details = {"steps": steps, "fingerprint": fingerprints.of_dynamic(model, panel)}
    if model.surplus is not None:
        details["surplus"] = np.array(model._surplus_tables(model._split(last.theta)))
    return Estimate(
        pd.Series(last.theta, index=names),
        cov,
        method=method.upper(),
        loglik=last.loglik,
        converged=not last.failure,
        iterations=steps["iterations"].sum(),
        observations=len(sample.market),
        fixed=list(held),
        notes=[*sample.notes, *notes],
        details=details,
    )


def _three_steps(
    likelihood: Likelihood, method: str, limits: tuple[float, int], space: Coordinates
) -> list[Run]:
    in_process = np.isin(space.free, likelihood.process)
    runs = [maximise(likelihood.of_demand, replace(space, free=space.free[in_process]), *limits)]
    for with_demand in (False, True):
        free = space.free if with_demand else space.free[~in_process]
        part = replace(space, start=runs[-1].theta, free=free)
        with progress.shown("step", total=3, done=len(runs)):
            if method == "mpec":
                runs.append(mpec.maximise(likelihood, part, with_demand, *limits))
            else:
                function = likelihood.of_both if with_demand else likelihood.of_firms
                runs.append(maximise(function, part, *limits))
    if method == "mpec" and runs[-1].failure:
        # MPEC crawls towards an infinite estimate, so the nested search goes on to find the cause.
        further = maximise(likelihood.of_both, replace(space, start=runs[-1].theta), *limits)
        further = judged(further, Objective(likelihood.of_both, likelihood.of_outcomes), space)
        if further.failure:
            runs[-1] = runs[-1]._replace(failure=further.failure, flat=further.flat)
    elif runs[1].failure and runs[2].failure:  # the third began where the second was stuck
        runs[2] = runs[2]._replace(failure=runs[1].failure)
    return runs


def _coarse_grid(sample: Sample, volatility: float, held_drift: float | None) -> list[str]:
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


def _summarise(model: Model, sample: Sample, free: list[str]) -> tuple[Floats, Floats, Floats]:
    """Each move's firms, demand and growth, for the starts. Refuses what has no estimate."""
    kind, point, before, after = sample.turnover.columns
    origin, end = sample.growth.columns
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
    require_variation(model, sample.kinds, kind, np.maximum(before, after), free)
    grid, moves = model.demand_grid, sample.turnover.of_move
    growth = np.log(grid[end] / grid[origin])[sample.growth.of_move]
    return (before + after)[moves] / 2, grid[point][moves], growth
