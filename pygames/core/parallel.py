"""Run tasks on joblib's processes or on a Dask cluster, with the results of a serial run."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from pygames.core import checks, cluster
from pygames.core.checkpoints import Checkpoint
from pygames.core.progress import shown
from pygames.core.speed import AT_WORK, one_blas_thread

Task = Callable[[Any], Any]

# Warning filters and BLAS threads belong to a whole process, so its threads take turns.
_TURN = threading.Lock()


def worker_count(workers: int | None) -> int:
    """How many tasks would run at once. Inside a worker it is 1, as the other cores are taken."""
    if workers not in (None, -1):
        checks.whole_number("workers, if it is not -1 for every core,", workers, least=1)
    if AT_WORK.is_set() or workers == 1 or (workers is None and "joblib" not in sys.modules):
        return 1
    if backend := cluster.active_backend():
        return max(2, cluster.thread_count(backend))  # 1 would keep the work in this process
    from joblib import Parallel, effective_n_jobs

    return int(effective_n_jobs(Parallel(workers).n_jobs))


def run_tasks(
    task: Task,
    arguments: Sequence[Any],
    workers: int | None,
    progress: bool | None = False,
    checkpoint: Checkpoint | None = None,
    name: str = "task",
) -> list[Any]:
    """``task(argument)`` for each, in order. Those in the checkpoint are read, and not run again.

    `progress` is as in `progress.shown`, and `name` is what it calls one task.
    """
    results = {} if checkpoint is None else checkpoint.stored(len(arguments))
    left = {number: each for number, each in enumerate(arguments) if number not in results}
    with shown(name, len(arguments), len(results), wanted=progress) as bar:
        if checkpoint is not None and results:
            first = min(results)
            checkpoint.confirm(*next(as_finished(task, {first: arguments[first]}, workers)))
        for number, result in as_finished(task, left, workers):
            results[number] = result
            if checkpoint is not None:
                checkpoint.add(number, result)
            bar.done += 1
    return [results[number] for number in range(len(arguments))]


def as_finished(
    task: Task, arguments: Mapping[int, Any], workers: int | None
) -> Iterator[tuple[int, Any]]:
    """Each argument's number and result, in the order in which they finish.

    The number of BLAS threads changes the last digits, so it is 1 wherever a task runs.
    """
    if worker_count(workers) == 1 or not arguments:
        for number, argument in arguments.items():
            with one_blas_thread():
                result = task(argument)
            yield number, result
        return
    from joblib import Parallel, delayed

    # A worker on another machine may lack the packages that define other kinds of warning.
    filters = [each for each in warnings.filters if _is_known_to_workers(each[2])]
    calls = (
        partial(_in_worker, task, number, argument, filters, np.geterr())
        for number, argument in arguments.items()
    )
    if backend := cluster.active_backend():
        finished = cluster.as_finished(backend, calls)
    else:
        finished = Parallel(workers, return_as="generator_unordered")(delayed(c)() for c in calls)
    issued: dict[Any, Any] = {}
    for number, result, caught in finished:
        for message, category, file, line in caught:
            warnings.warn_explicit(message, category, file, line, registry=issued)
        yield number, result


def _in_worker(
    task: Task, number: int, argument: Any, filters: list[Any], errors: Mapping[str, Any]
) -> tuple[int, Any, list[tuple[str, type[Warning], str, int]]]:
    """Run under the caller's rules for warnings, and bring back any that were issued."""
    with (
        _TURN,
        one_blas_thread(),
        np.errstate(**errors),
        warnings.catch_warnings(record=True) as caught,
    ):
        warnings.filters = list(filters)
        AT_WORK.set()
        try:
            result = task(argument)
        finally:
            AT_WORK.clear()
    return number, result, [(str(w.message), w.category, w.filename, w.lineno) for w in caught]


def _is_known_to_workers(category: Any) -> bool:
    package = getattr(category, "__module__", "").partition(".")[0]
    return package in ("builtins", "numpy", "pandas", "pygames", "scipy")
