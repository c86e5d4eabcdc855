"""Solve (I − F diag(w)) x = b by sparse LU, and start each fixed point from those near it."""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.turnover.states import FEWER_STATES

Solver: TypeAlias = Callable[[Floats], Floats]
Point: TypeAlias = tuple[float, ...]
# If the factors could have this many times the matrix's entries, it pays to reorder the states.
MOST_FILL = 100
REMEMBERED = 12


class SparseSystem:
    """I − F diag(w), for one matrix of transitions F and any weights w below one.

    Markets move to nearby states, so F's entries lie near its diagonal, and the states' own order
    is usually several times as quick as SciPy's. The diagonal dominates, so it needs no pivots.
    """

    def __init__(self, transition: sparse.csr_array) -> None:
        self.moves, size = transition.tocsc(), transition.shape[0]
        self.identity = sparse.eye_array(size, format="csc")
        # In that order, the factors' entries lie between each column's first and last rows.
        pattern = self.identity + self.moves
        first = np.minimum.reduceat(pattern.indices, pattern.indptr[:-1])
        last = np.maximum.accumulate(np.maximum.reduceat(pattern.indices, pattern.indptr[:-1]))
        entries = int((last + 1 - first).sum())
        self.reorder = entries > MOST_FILL * pattern.nnz
        if not self.reorder:
            what = f"Solving for values in {size:,} states"
            checks.fits_in_memory(what, 3 * entries // 2, FEWER_STATES)

    def factorize(self, weights: Floats) -> Solver:
        """The function from b to x."""
        weighted = self.moves.copy()
        weighted.data *= np.repeat(weights, np.diff(weighted.indptr))
        order = "COLAMD" if self.reorder else "NATURAL"
        return splu(self.identity - weighted, order, diag_pivot_thresh=0).solve


class RecentSolutions(dict[Point, Floats]):
    """Solutions at the latest parameters tried. Starts from them save a third of an estimate."""

    def add(self, point: Point, solution: Floats) -> None:
        self[point] = solution
        if len(self) > REMEMBERED:
            del self[next(iter(self))]

    def guess(self, point: Point) -> Floats:
        """On the line through the two nearest solutions."""
        near, *others = sorted(self, key=lambda known: math.dist(known, point))
        for other in others:
            # From a shorter base, the line would magnify rounding.
            if (base := math.dist(near, other)) > 1e-8 * math.dist(near, point):
                along = sum((p - n) * (o - n) for p, n, o in zip(point, near, other, strict=True))
                return self[near] + along / base / base * (self[other] - self[near])
        return self[near]
