"""`estimate`: check the options, run an estimator from each start, and report the best."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.choice import npl
from pygames.choice.counts import count_choices
from pygames.choice.first_stages import FIRST_STAGES, FirstStage, best_by_aic
from pygames.choice.model import Game, checked_ccp, checked_game
from pygames.choice.variance import covariance
from pygames.core import checks
from pygames.core.arrays import Floats, Params, Seed
from pygames.core.errors import ConvergenceWarning, ModelError
from pygames.core.estimate import Estimate
from pygames.core.speed import blas_threads_for

NPL_STARTS = ("logit", "frequency", "random")


def estimate(
    model: Game,
    panel: pd.DataFrame,
    method: str = "npl",
    *,
    first_stage: Any = None,
    steps: int | None = None,
    fixed: Params | None = None,
    seed: Seed = 0,
    tol: float = 1e-8,
    max_iterations: int = 500,
) -> Estimate:
    """Estimate a game's parameters by pseudo likelihood.

    The discount factor and the state's transition probabilities are taken as known. To allow for
    an estimated chain, estimate it inside :func:`pygames.bootstrap`.

    Parameters
    ----------
    model
        The game.
    panel
        A row for each market and period, in any order, with the columns ``market``, ``period``
        (whole numbers), each exogenous variable, ``action_1``, ... and ``previous_1``, .... If the
        last are absent, they are taken from the lag. With ``own_transition``, give ``state_1``,
        ... in their place.
    method
        ``"two_step"`` maximises the pseudo likelihood once, at the first stage's probabilities.
        ``"npl"`` updates those probabilities and maximises again, until they stop changing. If
        the data come from an unstable equilibrium, NPL can fail, or settle on a wrong fixed
        point; compare it with the two-step estimate.
    first_stage
        ``"frequency"``, ``"logit"`` or ``"kernel"``; the result of :func:`first_stage`;
        ``"random"``; or your own probabilities ``[player, state, action]``, which standard errors
        treat as known. Converged NPL also takes a list of these, starts from each, and keeps the
        fixed point with the highest pseudo likelihood. Its default is ``["logit", "frequency",
        "random"]``. Otherwise the default is the logit or frequencies, whichever Akaike's criterion
        prefers: the precise one in small samples, the consistent one in large.
    steps
        Stop NPL after exactly this many maximisations: the K-step estimator.
    fixed
        Parameters to hold, with their values.
    seed
        Decides the random starts.
    tol, max_iterations
        NPL has converged when no probability changes by more than ``tol``. After
        ``max_iterations`` it warns, and sets ``converged`` to false.

    Returns
    -------
    Estimate
        Its ``details`` hold ``"ccp"``, the fitted probabilities; ``"path"``, the estimates at each
        step; ``"changes"``, each step's largest change in a probability; and ``"starts"``, a table
        of where each start ended.
    """
    checked_game(model)
    if checks.one_of("method", method, ["npl", "two_step"]) == "two_step":
        if steps is not None:
            raise ModelError("steps= goes with method='npl'; the two-step estimator takes one.")
        steps = 1
    to_convergence = steps is None
    if to_convergence:
        limit = checks.whole_number("max_iterations", max_iterations, least=1)
    else:
        limit = checks.whole_number("steps", steps, least=1)
    stop = checks.positive_number("tol", tol) if to_convergence else None
    held = checks.known_parameters({} if fixed is None else fixed, model.parameters)
    if len(held) == len(model.parameters):
        raise ModelError("Every parameter is held, so there is nothing to estimate. Free one.")
    sample = count_choices(model, panel)
    values = np.array([held.get(name, np.nan) for name in model.parameters])
    problem = npl.PseudoLikelihood(model, sample.counts, values)

    rng = checks.generator(seed)
    with blas_threads_for(model._space.size):
        starts = [
            _fit_start(model, sample.counts, start, rng)
            for start in _list_starts(first_stage, to_convergence)
        ]
        runs = [npl.iterate(problem, start.ccp, limit, stop) for start in starts]
    best = max(runs, key=lambda run: (not run.failure, run.loglik))

    first = None if to_convergence else starts[0]
    name = "NPL" if first is None else "two-step" if limit == 1 else f"{limit}-step NPL"
    notes = [*sample.notes, *(_on_runs(runs, best) if first is None else _on_first(first, problem))]
    cov: Any = partial(covariance, problem, best, first)
    if best.failure:
        warnings.warn(f"{name} failed. {best.failure}", ConvergenceWarning, stacklevel=2)
        notes.append(best.failure)
        cov = np.where(np.outer(problem.free, problem.free), np.nan, 0.0)
    steps_taken = pd.RangeIndex(1, len(best.path) + 1, name="step")
    return Estimate(
        pd.Series(best.path[-1], index=model.parameters),
        cov,
        method=name if first is None else f"{name} ({first.method})",
        loglik=best.loglik,
        converged=not best.failure,
        iterations=len(best.path),
        observations=sample.observations,
        fixed=list(held),
        notes=notes,
        details={
            "ccp": best.ccp,
            "path": pd.DataFrame(best.path, index=steps_taken, columns=model.parameters),
            "changes": pd.Series(best.changes, index=steps_taken, name="change"),
            "starts": _starts_table(model, starts, runs),
        },
    )


def _list_starts(first_stage: Any, several_allowed: bool) -> list[Any]:
    if first_stage is None:
        return list(NPL_STARTS) if several_allowed else [None]
    is_list = isinstance(first_stage, list | tuple) and all(
        isinstance(start, str | FirstStage) or np.ndim(start) == 3 for start in first_stage
    )
    starts = list(first_stage) if is_list else [first_stage]
    if not starts or (len(starts) > 1 and not several_allowed):
        raise ModelError(
            "Give one first_stage; only NPL iterated to convergence can compare several starts."
        )
    return starts


def _fit_start(game: Game, counts: Floats, start: Any, rng: np.random.Generator) -> FirstStage:
    if start is None:
        return best_by_aic(game, counts)
    if isinstance(start, FirstStage):
        if not game.states.equals(start._states):
            raise ModelError(
                "This first stage is for a game with other states; fit it to this one."
            )
        checked_ccp(game, "first_stage", start.ccp)
        return start
    if not isinstance(start, str):
        return FirstStage("given", checked_ccp(game, "first_stage", start))
    if checks.one_of("first_stage", start, [*FIRST_STAGES, "random"]) == "random":
        ccp = rng.dirichlet(np.ones(game.actions), size=counts.shape[:2])
        return FirstStage("random", ccp, ("From a random first stage, this is not consistent.",))
    return FIRST_STAGES[start](game, counts)


def _on_first(first: FirstStage, problem: npl.PseudoLikelihood) -> list[str]:
    if first._counts is None:
        errors = "treat the first stage as the true probabilities"
    elif not first._is_independent_of(problem.counts):
        errors = "allow for the first stage's sampling error, but not for its bias"
    else:
        errors = "treat the first stage as fitted to an independent sample"
    return [*first.notes, f"Standard errors {errors}."]


def _on_runs(runs: list[npl.Run], best: npl.Run) -> list[str]:
    finished = [run for run in runs if not run.failure]
    # Runs that stop short of one fixed point differ by a multiple of their last change.
    apart = max(1e-4, 100 * max((run.changes[-1] for run in finished), default=0))
    elsewhere = sum(np.abs(run.ccp - best.ccp).max() > apart for run in finished)
    notes = []
    if finished and len(finished) < len(runs):
        notes.append(f"{len(runs) - len(finished)} of {len(runs)} starts did not converge.")
    if elsewhere:
        notes.append(
            f"{elsewhere} of {len(runs)} starts reached another fixed point, whose pseudo "
            "likelihood is no higher; details['starts'] lists them."
        )
    return notes


def _starts_table(game: Game, starts: list[FirstStage], runs: list[npl.Run]) -> pd.DataFrame:
    return pd.DataFrame(
        [[not run.failure, len(run.path), run.loglik, *run.path[-1]] for run in runs],
        index=pd.Index([start.method for start in starts], name="start"),
        columns=["converged", "iterations", "loglik", *game.parameters],
    )
