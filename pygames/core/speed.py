"""Compile kernels with numba, and limit the threads that linear algebra may use."""

import os
import threading
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, partial, wraps
from pickle import UnpicklingError
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Function = TypeVar("Function", bound=Callable[..., Any])

# Below this order, waking a second BLAS thread costs more than it saves.
SMALL_MATRIX = 1000

# Set while this process runs a task as one of several workers.
AT_WORK = threading.Event()


def compiled(function: Function) -> Function:
    """A numba function that others can call and threads can share. It loads numba at once.

    The machine code is kept on disk if possible, and renewed only when the function's own file
    changes. After editing one that others call, delete their ``__pycache__``.
    """
    import numba

    dispatcher: Any = numba.njit(nogil=True, error_model="numpy")(function)
    # RuntimeError: no folder is writable. AttributeError: NUMBA_DISABLE_JIT is set.
    with suppress(RuntimeError, OSError, AttributeError):
        dispatcher.enable_caching()
        kept = dispatcher._cache
        kept.load_overload = partial(_or_without_cache, kept, kept.load_overload)
        kept.save_overload = partial(_or_without_cache, kept, kept.save_overload)
    return dispatcher


def _or_without_cache(kept: Any, action: Callable[..., Any], *arguments: Any) -> Any:
    """A full disk or a torn file costs a compilation, and no more."""
    try:
        return action(*arguments)
    except (OSError, EOFError, UnpicklingError):
        # Numba writes its index before the code, so the index may point to code that is stale.
        with suppress(OSError, AttributeError):
            os.unlink(kept._cache_file._index_path)
        return None


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """For a function that only Python calls: numba is not loaded until it does."""
    load = cache(partial(compiled, function))

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return load()(*args, **kwargs)

    return call


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be seen)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    return _thread_pools().limit(limits=1, user_api="blas")


def spare_threads() -> int:
    """The cores that this process may use: one in a worker, and at most ``OMP_NUM_THREADS``."""
    if AT_WORK.is_set():
        return 1
    from joblib import cpu_count

    # joblib and Dask set this in their workers, and so do many clusters' job scripts.
    limit = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(1, min(cpu_count(), int(limit))) if limit.isdigit() else int(cpu_count())


def blas_threads_for(order: int) -> AbstractContextManager[Any]:
    """One thread for small matrices; the user's setting for large ones."""
    return one_blas_thread() if order < SMALL_MATRIX else nullcontext()
