"""Solve A x = b, and find a spectral radius, for a matrix A known only by its products A v.

A `LinearMap` takes ``[unknown, column]`` to ``[unknown, column]``, one product for each column.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigs, lgmres

from pygames.core.arrays import Floats

LinearMap: TypeAlias = Callable[[Floats], Floats]

# Up to the first order, and further for many columns, it is quicker to write the matrix out. Up to
# the second it is still affordable.
SMALL_ORDER, AFFORDABLE_ORDER = 150, 4000
COLUMNS_AT_ONCE = 256
# GMRES restarts before its vectors hold more numbers than the first, and stops after the second.
KRYLOV_FLOATS, MOST_STEPS = 20_000_000, 800


def matrix_of(apply: LinearMap, order: int) -> Floats:
    blocks = range(0, order, COLUMNS_AT_ONCE)
    return np.hstack([apply(np.eye(order, min(COLUMNS_AT_ONCE, order - k), -k)) for k in blocks])


def solve(apply: LinearMap, target: Floats, tol: float = 1e-11) -> Floats:
    """The x with apply(x) = target, which is a vector or has columns.

    Large systems go to GMRES, with the relative tolerance `tol`. Raises ``LinAlgError`` if the
    matrix is singular.
    """
    order = len(target)
    columns = target.reshape(order, -1)
    if order > SMALL_ORDER * np.sqrt(columns.shape[1]):
        if (found := gmres(apply, columns, tol)) is not None:
            return found.reshape(target.shape)
        if order > AFFORDABLE_ORDER:
            raise np.linalg.LinAlgError("GMRES did not converge")
    return np.asarray(np.linalg.solve(matrix_of(apply, order), target), dtype=float)


def gmres(
    apply: LinearMap, target: Floats, tol: float, guess: Floats | None = None
) -> Floats | None:
    """The x with apply(x) = ``target[unknown, column]``, or None if it was not reached."""
    if not np.isfinite(target).all():
        return np.full(target.shape, np.nan)
    lengths = np.linalg.norm(target, axis=0)  # so that one tolerance suits every column
    scale = np.where(lengths > 0, lengths, 1)
    steps = int(np.clip(KRYLOV_FLOATS // target.size, 30, 200))
    # With no outer vectors this is plain GMRES. SciPy's own `gmres` has far more overhead.
    found, failed = lgmres(
        _operator(apply, *target.shape),
        (target / scale).ravel(),
        None if guess is None else (guess / scale).ravel(),
        rtol=tol,
        inner_m=steps,
        outer_k=0,
        maxiter=MOST_STEPS // steps,
    )
    return None if failed else found.reshape(target.shape) * lengths


def spectral_radius(apply: LinearMap, order: int) -> float:
    """The largest modulus of an eigenvalue."""
    if order <= SMALL_ORDER:
        return float(np.abs(np.linalg.eigvals(matrix_of(apply, order))).max())
    irregular = np.sin(np.arange(1, order + 1) ** 2.0)
    if np.abs(apply(irregular[:, None])).max() < 1e-12:  # ARPACK cannot start on a zero matrix
        return 0.0
    largest = eigs(_operator(apply, order, 1), 6, v0=irregular, tol=1e-8, return_eigenvectors=False)
    return float(np.abs(largest).max())


def _operator(apply: LinearMap, order: int, columns: int) -> LinearOperator:
    size = order * columns

    def times(x: Floats) -> Floats:  # GMRES begins with a product with zero
        return apply(x.reshape(order, -1)).ravel() if x.any() else np.zeros(size)

    return LinearOperator((size, size), times, dtype=float)
