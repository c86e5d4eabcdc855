"""Run a random experiment many times, side by side, and keep count of the failures."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Seed
from pygames.core.checkpoints import File, opened
from pygames.core.errors import ConvergenceWarning, ModelError, warn
from pygames.core.estimate import Estimate, as_series
from pygames.core.parallel import run_tasks, worker_count

Experiment = Callable[[np.random.Generator], Any]

# The estimator's name when an experiment has just one, or fails as a whole.
WHOLE_EXPERIMENT = ""


@dataclass
class _Outcome:
    """One replication. Values are keyed by (estimator, parameter), failures by estimator."""

    values: dict[tuple[str, str], float] = field(default_factory=dict)
    std_errors: dict[tuple[str, str], float] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    doubt: str = ""  # the first warning, if it did not make the replication fail


def repeat(
    experiment: Experiment,
    replications: int,
    seed: Seed,
    workers: int | None,
    progress: bool | None,
    std_errors: bool,
    checkpoint: File | None = None,
    design: Mapping[str, Any] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Tables of the values, their standard errors and the failures.

    A checkpoint records the `design`: the user's own arguments, by name, which the experiment was
    made from. Its ``"function"`` is the name of what the user called.
    """
    replications = checks.whole_number("replications", replications, least=1)
    worker_count(workers)  # a bad argument should stop the run before any file is written
    # Each replication owns a stream, so neither the order nor the workers can matter.
    streams = checks.generator(seed).spawn(replications)
    whole = {**(design or {}), "seed": streams[0], "std_errors": bool(std_errors)}
    task = partial(_run_once, experiment, std_errors=std_errors)
    with opened(checkpoint, whole, _to_plain, lambda plain: _Outcome(**plain)) as kept:
        outcomes = run_tasks(task, streams, workers, progress, kept, "replication")
    failures = pd.DataFrame(
        [
            (replication, estimator, reason)
            for replication, outcome in enumerate(outcomes)
            for estimator, reason in outcome.failures.items()
        ],
        columns=["replication", "estimator", "reason"],
    )
    failures.attrs["doubts"] = [outcome.doubt for outcome in outcomes if outcome.doubt]
    if len(failures):
        message = " ".join(failure_notes(failures, replications))
        if not any(outcome.values for outcome in outcomes):
            raise ModelError(f"{message} Call the function once by itself to see why.")
        warn(f"{message} See .failures.")
    values = _by_replication([outcome.values for outcome in outcomes])
    errors = _by_replication([outcome.std_errors for outcome in outcomes])
    return values, errors, failures


def failure_notes(failures: pd.DataFrame, replications: int) -> list[str]:
    """A sentence for each estimator that failed, or one that says none did; and one on warnings."""
    notes = [
        f"{estimator + ': ' if estimator else ''}{len(group)} of {replications} replications "
        f"failed and are left out (first reason: {group['reason'].iloc[0].rstrip('.')})."
        for estimator, group in failures.groupby("estimator", sort=False)
    ]
    notes = notes or [f"None of the {replications} replications failed."]
    if doubts := failures.attrs.get("doubts"):
        first = doubts[0].partition(". ")[0].rstrip(".")
        notes.append(f"{len(doubts)} warned, but converged and are kept (the first: {first}).")
    return notes


def _run_once(experiment: Experiment, stream: np.random.Generator, std_errors: bool) -> _Outcome:
    outcome = _Outcome()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ConvergenceWarning)
        try:
            results = _by_estimator(experiment(stream))
            warned = any(warning.category is ConvergenceWarning for warning in caught)
            for estimator, result in results.items():
                _record(outcome, estimator, result, std_errors, warned)
        except Exception as error:
            outcome = _Outcome(failures={WHOLE_EXPERIMENT: f"{type(error).__name__}: {error}"})
    for warning in caught:
        if warning.category is not ConvergenceWarning:  # those are counted instead
            warnings.showwarning(
                warning.message, warning.category, warning.filename, warning.lineno
            )
        elif not (outcome.failures or outcome.doubt):
            outcome.doubt = str(warning.message)
    return outcome


def _to_plain(outcome: _Outcome) -> dict[str, Any] | None:
    """One with no values is run again on resuming, since its cause may have been lack of memory."""
    kept = {name: part for name, part in vars(outcome).items() if part != ""}
    return kept if outcome.values else None


def _by_estimator(result: Any) -> Mapping[str, Any]:
    several = isinstance(result, Mapping) and any(
        isinstance(value, Estimate | Mapping | pd.Series) for value in result.values()
    )
    return result if several else {WHOLE_EXPERIMENT: result}


def _record(outcome: _Outcome, estimator: str, result: Any, std_errors: bool, warned: bool) -> None:
    values, errors = as_series(result), {}
    # Plain numbers cannot say whether they came from the estimator that warned, so assume so.
    failed = not result.converged if isinstance(result, Estimate) else warned
    if failed:
        outcome.failures[estimator] = "did not converge"
        return
    if std_errors and isinstance(result, Estimate):
        errors = dict(result.std_errors.drop(list(result.fixed)))
    if np.isfinite([*values, *errors.values()]).all():
        outcome.values |= {(estimator, name): value for name, value in values.items()}
        outcome.std_errors |= {(estimator, name): error for name, error in errors.items()}
    else:
        outcome.failures[estimator] = "a result is missing or infinite"


def _by_replication(rows: list[dict[tuple[str, str], float]]) -> pd.DataFrame:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    columns = pd.MultiIndex.from_tuples(keys, names=["estimator", "parameter"])
    if all(estimator == WHOLE_EXPERIMENT for estimator, _ in keys):
        columns = columns.droplevel("estimator")
    table = [[row.get(key, np.nan) for key in keys] for row in rows]
    return pd.DataFrame(table, columns=columns, dtype=float).rename_axis("replication")
