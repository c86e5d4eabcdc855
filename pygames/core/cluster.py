"""Run calls on the Dask cluster that joblib was told to use, and raise if its workers are gone.

joblib's own route to Dask waits for ever for a result that no worker is left to compute.
"""

import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from functools import partial
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from pygames.core import progress
from pygames.core.errors import WorkersLost

# How long a run waits with no worker: enough for one to restart, or for a queued job to start.
SECONDS_FOR_A_RESTART, SECONDS_FOR_A_NEW_JOB = 30.0, 3600.0
SECONDS_BETWEEN_COUNTS = 1.0
# Quick calls travel in batches of about this length, or sending them would take most of the time.
SECONDS_FOR_A_BATCH = 0.3


def active_backend() -> Any:
    """joblib's Dask backend, inside ``joblib.parallel_config(backend="dask")``; or else None."""
    if "joblib" not in sys.modules or "distributed" not in sys.modules:
        return None
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend()
    return backend if hasattr(backend, "wait_for_workers_timeout") else None


def thread_count(backend: Any) -> int:
    try:
        return sum(backend.client.nthreads().values())
    except (OSError, RuntimeError) as error:
        raise WorkersLost(f"The cluster's scheduler does not answer ({error}).") from None


def as_finished(backend: Any, calls: Iterable[Callable[[], Any]]) -> Iterator[Any]:
    """The calls' results, in the order in which they finish."""
    waiting, watch, size = iter(calls), _Watch(backend), 1
    running: set[Any] = set()
    finished: SimpleQueue[Any] = SimpleQueue()
    try:
        while True:
            room = 2 * max(watch.threads(), 1)
            while len(running) < room and (batch := list(islice(waiting, size))):
                work = partial(_run_batch, batch)
                future = backend.client.submit(work, pure=False, **backend.submit_kwargs)
                future.add_done_callback(finished.put)
                running.add(future)
            if not running:
                return
            try:
                future = finished.get(timeout=SECONDS_BETWEEN_COUNTS)
            except Empty:
                watch.require_workers()
                continue
            running.remove(future)
            results, seconds = _result(future)
            size = max(1, min(2 * size, int(SECONDS_FOR_A_BATCH * len(results) / (seconds + 1e-6))))
            yield from results
    finally:
        for future in running:
            future.release()


class _Watch:
    """Counts the cluster's threads, and raises once it has had none for too long."""

    def __init__(self, backend: Any) -> None:
        self._backend = backend
        self._seen: set[Any] = set()
        self._threads, self._counted, self._staffed = 0, -math.inf, time.monotonic()

    def threads(self) -> int:
        if (now := time.monotonic()) - self._counted >= SECONDS_BETWEEN_COUNTS:
            self._threads, self._counted = thread_count(self._backend), now
            self._staffed = now if self._threads else self._staffed
            self._seen |= getattr(self._backend.client.cluster, "observed", set())
            progress.report(f"{self._threads} workers" if self._threads else "waiting for workers")
        return self._threads

    def require_workers(self) -> None:
        requested: set[Any] = getattr(self._backend.client.cluster, "requested", set())
        is_queued = self._seen and requested - self._seen
        least = SECONDS_FOR_A_NEW_JOB if is_queued else SECONDS_FOR_A_RESTART
        patience = max(least, self._backend.wait_for_workers_timeout or 0)
        if self._counted - self._staffed > patience:
            raise WorkersLost(
                f"The cluster has had no worker for {patience:.0f} seconds; its jobs may have "
                "reached their walltime, or still be in the queue. To wait longer, pass "
                "wait_for_workers_timeout= to joblib.parallel_config."
            )


def _run_batch(calls: list[Callable[[], Any]]) -> tuple[list[Any], float]:
    started = time.perf_counter()
    return [call() for call in calls], time.perf_counter() - started


def _result(future: Any) -> tuple[list[Any], float]:
    from distributed import KilledWorker

    try:
        return future.result()
    except KilledWorker:
        raise WorkersLost(
            "Each worker that took up one of the tasks died, most likely for lack of memory. Give "
            "each worker more."
        ) from None
    except CancelledError as error:
        raise WorkersLost(f"The cluster gave up a task ({error}).") from None
