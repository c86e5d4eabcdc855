"""Repeat a map on values until they settle: damped steps first, and Anderson's near the end."""

from collections import deque
from collections.abc import Callable

import numpy as np

from pygames.core.arrays import Floats
from pygames.core.errors import ConvergenceError

ROUND, MEMORY, SHORTEST_STEP = 20, 12, 1 / 32


def settle(
    update: Callable[[Floats], Floats], values: Floats, rate: float, tol: float, limit: int
) -> tuple[Floats, float, int]:
    """The fixed point, its relative residual and the number of updates.

    Without strategic effects each full step would shrink the gap by the factor `rate`.
    """
    step, worst, worst_before = 1.0, 0.0, np.inf
    near, best, retreat = 1e-2, np.inf, values
    history: deque[tuple[Floats, Floats]] = deque(maxlen=MEMORY)
    for iteration in range(1, limit + 1):
        new = update(values)
        gap = new - values
        residual = float(np.abs(gap).max() / max(np.abs(new).max(), 1e-300))
        if residual <= tol:
            return values, residual, iteration
        worst = max(worst, residual)
        if iteration % round(ROUND / step) == 0:
            stalled = worst > worst_before * rate ** (ROUND / 4)
            worst, worst_before = 0.0, np.inf if stalled else worst
            if stalled:
                step = max(step / 2, SHORTEST_STEP)
                history.clear()
        if history and residual > 10 * best:  # extrapolation went astray, so get closer first
            values, near, best = retreat, best / 2, np.inf
            history.clear()
            continue
        values = values + step * gap
        if history or residual < near:
            if residual < best:
                best, retreat = residual, values
            history.append((values.ravel(), gap.ravel()))
            moves, changes = (np.diff(part, axis=0) for part in zip(*history, strict=True))
            weights = np.linalg.lstsq(changes @ changes.T, changes @ gap.ravel())[0]
            values = values - (weights @ moves).reshape(values.shape)
    raise ConvergenceError(
        f"No equilibrium after {limit:,} iterations: values still move by {residual:.1e} of the "
        "largest. Raise max_iterations, or pass start= an equilibrium at nearby parameters."
    )
