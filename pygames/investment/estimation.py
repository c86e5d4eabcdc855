"""Estimate the costs of investment and entry and the scrap value, without solving the game."""

from collections.abc import Callable, Mapping
from copy import deepcopy
from dataclasses import fields
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats, Integers, Params, Seed
from pygames.core.checkpoints import File, checked_path, stored_design
from pygames.core.errors import DataError, ModelError, warn
from pygames.core.estimate import Covariance, Estimate, StdErrorNote
from pygames.core.parallel import worker_count
from pygames.core.parameters import Parameters
from pygames.core.progress import shown
from pygames.core.replications import repeat
from pygames.core.speed import one_blas_thread
from pygames.investment import doubts
from pygames.investment.estimators import bbl, first_stage, iterated_bbl
from pygames.investment.estimators.bbl import NAMES, BblResult, Problem
from pygames.investment.model import Model, primitives
from pygames.investment.sample import Sample, read_sample
from pygames.investment.states import StateSpace


def estimate(
    model: Model,
    panel: pd.DataFrame,
    method: str = "bbl",
    *,
    smooth: bool = True,
    iterate: bool | None = None,
    fixed: Params | None = None,
    replications: int = 50,
    seed: Seed = 0,
    workers: int | None = None,
    progress: bool | None = None,
    checkpoint: File | None = None,
) -> Estimate:
    """Estimate the model's parameters by the inequalities of Bajari, Benkard and Levin (2007).

    The first stage reads policies from the panel: mean investment and the frequencies of exit and
    entry at each structure, copied from the nearest one where there are no data. The second finds
    the ``investment_cost`` and scrap values at which incumbents gain least by deviating from those
    policies, and then the entry costs at which entrants do. The rest of ``model`` is known.

    These two steps are biased when the data are spread over many structures: with five firms in
    the base case, by a quarter of the scrap value. So every fit goes on to iterate, with best
    responses in place of the frequencies and the copied policies. If that moves an estimate by more
    than a standard error and by 2%, the iterated estimates are returned, as ``"Iterated BBL"``.

    It warns of a parameter that the data barely determine or that is at its bound, of a bias that
    remains, and of frequencies that the model does not fit. Scrap values and entry costs are
    sensitive to error in ``investment_cost``: 1% there can double the scrap value.

    Parameters
    ----------
    model
    panel
        The columns that :func:`simulate` gives. Exit and entry are read from a market's next
        period, so a row with none serves only as the end of a move. To study the estimator,
        simulate from the synchronous algorithm: the noise in learned policies can double the
        estimated scrap value.
    method
        ``"bbl"`` is the only one.
    smooth
        Make the frequencies rise with a first estimate of the value of staying or entering, by
        isotonic regression, and estimate again. Without this, their noise biases all but
        ``investment_cost`` downwards.
    iterate
        ``True`` always returns the iterated estimates, and ``False`` the two-step ones, with a
        warning if they are biased. The default is ``False`` with ``smooth=False``, or with a
        checkpoint that holds two-step estimates.
    fixed
        Parameters to hold at given values.
    replications, seed
        For the standard errors, which resample markets when they are first asked for.
    workers, progress, checkpoint
        For that resampling, as in :func:`~pygames.monte_carlo`.

    Returns
    -------
    Estimate
        ``details["policies"]`` has a row for each decision at each structure in the data, with its
        ``count``, its ``frequency``, the ``probability`` used and the estimated ``value`` of being
        active. Its ``level`` is 0 for the entrant.

    Examples
    --------
    >>> from pygames import investment
    >>> game = investment.Cournot(marginal_cost=[3, 2, 1], intercept=4)
    >>> ladder = dict(levels=3, entry_level=1, depreciation=0.4)
    >>> model = investment.Model(max_firms=2, profit=game, **ladder)
    >>> truth = dict(scrap_value=5, scrap_spread=5, entry_cost=6, entry_spread=4)
    >>> solved = investment.solve(model, truth)
    >>> panel = investment.simulate(solved, markets=1000, periods=20, seed=0)
    >>> investment.estimate(model, panel).params.round(1).tolist()  # investment_cost first
    [1.0, 4.8, 5.1, 6.0, 3.6]
    """
    game = primitives(model, fixed)
    checks.one_of("method", method, ["bbl"])
    if iterate not in (None, True, False):
        raise ModelError(f"iterate must be True, False or None; got {iterate!r}.")
    checks.whole_number("replications", replications, least=2)
    worker_count(workers)  # checked now, although the standard errors come later
    path = None if checkpoint is None else checked_path(checkpoint).absolute()
    # All may be held, to get only the table of policies. `Parameters.checked` would refuse that.
    parameters = Parameters(NAMES, checks.known_parameters({} if fixed is None else fixed, NAMES))
    rng = checks.generator(seed)
    if iterate is None and (begun := stored_design(path)):
        iterate = None if begun.get("iterate") == "True" else False

    with shown("Estimating", wanted=None if progress else progress), one_blas_thread():
        sample = read_sample(model, panel)
        doubts.require_turnover(sample, parameters)
        states = first_stage.structures_near(sample, game.rules)
        # Nothing later calls the profit function, so what it reads may change after the fit.
        problem = Problem(
            game.rules, StateSpace(states, model.levels), game.profit(states), parameters
        )
        policies = first_stage.read_policies(sample, states, np.ones(sample.markets))
        two_step = bbl.two_step(problem, policies, smooth)
        iterated, errors = iterated_bbl.iterate(problem, policies, two_step)

    if iterate is None:
        iterate = smooth and doubts.should_iterate(two_step, iterated, errors)
    found = iterated if iterate else two_step
    warnings = list(doubts.reasons(found, two_step, iterated, errors, policies, parameters))
    for message in warnings:
        warn(message)
    source = StdErrorNote(f"Standard errors are from resampling {sample.markets:,} markets.")
    experiment = partial(_fit_resample, problem, sample, smooth, iterated if iterate else None)
    design = _design(model, sample, problem.profit)
    design |= {"smooth": bool(smooth), "iterate": bool(iterate), "fixed": parameters.held}
    running = {"workers": workers, "progress": progress, "checkpoint": path, "design": design}
    return Estimate(
        parameters.named(found.theta),
        partial(_covariance, experiment, sample.markets, replications, rng.spawn(1)[0], running),
        method="Iterated BBL" if iterate else "BBL",
        converged=doubts.has_converged(found, errors if iterate else None, parameters),
        iterations=found.iterations,
        observations=len(sample.row),
        fixed=list(parameters.held),
        notes=[*sample.notes, *warnings, source],
        details={"policies": _policy_table(states, policies, found)},
    )


def _design(model: Model, sample: Sample, profit: Floats) -> dict[str, Any]:
    """For a checkpoint. The profits are those of the fit, whatever the function gives later."""
    known = {f"model.{field.name}": getattr(model, field.name) for field in fields(model)}
    del known["model.profit"]
    moves = {
        name: getattr(sample, name) for name in ("states", "row", "market", "active", "invested")
    }
    return {"function": "investment.estimate", **known, "profit": profit, "panel": moves}


def _covariance(
    experiment: Callable[[np.random.Generator], dict[str, float]],
    markets: int,
    replications: int,
    rng: np.random.Generator,
    running: Mapping[str, Any],
) -> Covariance:
    missing = np.full((len(NAMES), len(NAMES)), np.nan)
    if markets < 2:
        caution: str = StdErrorNote("Standard errors are missing: they need two or more markets.")
        return Covariance(missing, caution)
    # The seed is copied so that asking again, after an interrupt, makes the same draws.
    found = repeat(experiment, replications, deepcopy(rng), std_errors=False, **running)[0]
    draws = found.reindex(columns=list(NAMES)).dropna().to_numpy()
    failed = replications - len(draws)
    caution = f"{failed} of {replications} resampled panels gave no estimate, and are left out."
    matrix = np.cov(draws - draws[0], rowvar=False) if len(draws) > 1 else missing
    return Covariance(matrix, caution * (failed > 0))


def _fit_resample(
    problem: Problem,
    sample: Sample,
    smooth: bool,
    iterated: BblResult | None,
    rng: np.random.Generator,
) -> dict[str, float]:
    """Estimate on resampled markets. Iterations start from the whole sample's, `iterated`.

    A sample that gives no estimate is a result, which the covariance's own caution counts.
    """
    chosen = rng.integers(sample.markets, size=sample.markets)
    weights = np.bincount(chosen, minlength=sample.markets).astype(float)
    policies = first_stage.read_policies(sample, problem.space.states, weights)
    try:
        if iterated is None:
            found = bbl.two_step(problem, policies, smooth)
        else:
            found = iterated_bbl.iterate(problem, policies, iterated)[0]
    except DataError:
        return {"failed": 1.0}
    return problem.parameters.named(found.theta) if found.converged else {"failed": 1.0}


def _policy_table(
    states: Integers, policies: first_stage.Policies, found: BblResult
) -> pd.DataFrame:
    stay, enter = found.observed.stay, found.observed.enter
    seen = np.append(stay.positions, enter.positions)
    return pd.DataFrame(
        {
            "structure": [str(row[row > 0].tolist()) for row in states[seen // states.shape[1]]],
            "level": states.ravel()[seen].astype(int),
            "count": policies.count[seen].astype(int),
            "frequency": policies.frequency[seen],
            "probability": np.append(stay.chance, enter.chance),
            "value": bbl.evaluate(np.concatenate([stay.terms, enter.terms]), found.theta),
        }
    )
