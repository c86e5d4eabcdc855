"""The decorator for this family's kernels, which call one another and run in threads.

Numba renews a cached kernel only when the kernel's own file changes. After editing one that others
call, delete this folder's ``__pycache__``.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable folder for the cache
        return numba.njit(**options)(function)
