"""Compiled kernels, and the number of threads that linear algebra may use."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

from threadpoolctl import ThreadpoolController

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

# Below this order, waking a second BLAS thread costs more than it saves.
SMALL_MATRIX = 1000


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Compile with numba on the first call, and keep the machine code on disk if possible."""

    @cache
    def compiled() -> Callable[Arguments, Result]:
        import numba

        try:
            return numba.njit(cache=True, error_model="numpy")(function)
        except RuntimeError:  # no writable folder for the cache
            return numba.njit(error_model="numpy")(function)

    @wraps(function)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return compiled()(*args, **kwargs)

    return call


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  (SciPy has its own BLAS, which must be loaded to be seen)

    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    return _thread_pools().limit(limits=1, user_api="blas")


def blas_threads_for(order: int) -> AbstractContextManager[Any]:
    """One thread for small matrices; the user's setting for large ones."""
    return one_blas_thread() if order < SMALL_MATRIX else nullcontext()
