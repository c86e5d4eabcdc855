"""Run an estimator from each of its starts, here or on workers, and compare where they end."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pygames.choice.estimators.problem import CLEARLY_HIGHER, Run
from pygames.choice.parts import Model
from pygames.core import progress
from pygames.core.checkpoints import File, opened
from pygames.core.errors import ModelError
from pygames.core.parallel import run_tasks, worker_count


def run_from_each(
    run: Callable[[Any], Run],
    starts: Sequence[Any],
    workers: int | None,
    checkpoint: File | None,
    design: Mapping[str, Any],
) -> list[Run]:
    if checkpoint is None:
        if len(starts) == 1 or (workers is None and worker_count(workers) == 1):
            # A large game keeps its BLAS threads.
            return [run(start) for start in progress.steps(starts, "start")]
        return run_tasks(run, starts, workers, name="start")
    require_several(len(starts))
    with opened(checkpoint, design, _plain, _restored) as kept:
        runs = run_tasks(run, starts, workers, False, kept, "start")
    best = best_of(runs)
    if best.covariance is _not_kept:
        place = runs.index(best)
        runs[place] = run_tasks(run, [starts[place]], workers)[0]
    return runs


def require_several(starts: int) -> None:
    if starts < 2:
        raise ModelError(
            "checkpoint= keeps the result from each of several starts, and here there is one. Give "
            "a list as first_stage=, or as start= for a Mixture; or leave checkpoint= out."
        )


def best_of(runs: list[Run]) -> Run:
    return max(runs, key=lambda run: (not run.failure, run.height))


def notes_on(runs: list[Run], best: Run, tol: float) -> list[str]:
    finished = [run for run in runs if not run.failure]
    # Runs that stop short of one fixed point differ by a multiple of the tolerance.
    apart = max(1e-3, 100 * tol)
    elsewhere = sum(np.abs(run.ccp - best.ccp).max() > apart for run in finished)
    notes = []
    if finished and len(finished) < len(runs):
        notes.append(f"{len(runs) - len(finished)} of {len(runs)} starts did not converge.")
    if elsewhere:
        notes.append(
            f"{elsewhere} of {len(runs)} starts reached another fixed point, whose "
            "likelihood is no higher; details['starts'] lists them."
        )
    return notes


def doubts_on(runs: list[Run], best: Run) -> list[str]:
    """Only a start that failed can have a higher likelihood than the best."""
    if best.failure or len(runs) == 1:
        return []
    rise = max(run.height for run in runs) - best.height
    doubt = (
        f"A start that did not converge had reached a log likelihood {rise:.1f} higher, so this "
        "may not be the best fixed point; details['starts'] shows where. Raise max_iterations, or "
        "try other starts or another method."
    )
    return [doubt] if rise > CLEARLY_HIGHER else []


def starts_table(game: Model, runs: list[tuple[str, Run]]) -> pd.DataFrame:
    return pd.DataFrame(
        [[not run.failure, run.iterations, run.loglik, *run.theta] for _, run in runs],
        index=pd.Index([label for label, _ in runs], name="start"),
        columns=["converged", "iterations", "loglik", *game.parameters],
    ).astype({"loglik": float})


def _plain(run: Run) -> dict[str, Any] | None:
    """A start that failed is run again on resuming: where it stopped depends on rounding."""
    kept = {"theta": run.theta, "ccp": run.ccp, "loglik": run.loglik, "iterations": run.iterations}
    return None if run.failure else kept


def _restored(plain: dict[str, Any]) -> Run:
    return Run(covariance=_not_kept, **plain)


def _not_kept() -> Any:
    """A checkpoint holds only enough to compare the starts, so the best one is run again."""
    raise np.linalg.LinAlgError("a checkpoint keeps no covariance")
