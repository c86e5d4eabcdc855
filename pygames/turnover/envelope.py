"""Solve (I - F diag(w)) x = b for a sparse matrix F of transitions and weights w below one.

Markets move to nearby states, so F's entries lie in an envelope around its diagonal. The diagonal
dominates, so elimination needs no pivots and never leaves that envelope.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.speed import kernel
from pygames.turnover.states import FEWER_STATES

Solve: TypeAlias = Callable[[Floats], Floats]
# With more cells than this for each entry, it pays to let SuperLU reorder the states.
MOSTLY_EMPTY = 100


class Envelope:
    """Column j of the factors lies between the rows ``first[j]`` and ``last[j]``."""

    def __init__(self, moves: sparse.csr_array) -> None:
        self.moves = moves = moves.tocsc()
        self.entries = moves.indptr.astype(np.int64), moves.indices.astype(np.int64), moves.data
        self.first, self.last = _outline(*self.entries[:2])
        self.cells = int((self.last + 1 - self.first).sum())

    def factor(self, weights: Floats, negligible: float = 0.0) -> Solve:
        """The function from b to x. It is approximate if the factors omit `negligible` entries."""
        if self.cells > MOSTLY_EMPTY * (self.moves.nnz + len(weights)):
            system = sparse.eye_array(len(weights)) - self.moves @ sparse.diags_array(weights)
            return splu(system.tocsc()).solve
        what = f"Solving for values in {len(weights):,} states"
        checks.fits_in_memory(what, 3 * self.cells // 2, FEWER_STATES)
        outline = self.first, self.last, self.cells
        return partial(_substitute, *_eliminate(*self.entries, weights, *outline, negligible))


@kernel
def _outline(bounds: Integers, rows: Integers) -> tuple[Integers, Integers]:
    first, last = np.arange(len(bounds) - 1), np.arange(len(bounds) - 1)
    for j in range(len(first)):
        last[j] = max(j, last[max(j - 1, 0)])
        for entry in range(bounds[j], bounds[j + 1]):
            first[j], last[j] = min(first[j], rows[entry]), max(last[j], rows[entry])
    return first, last


@kernel
def _eliminate(
    bounds: Integers,
    rows: Integers,
    chances: Floats,
    weights: Floats,
    first: Integers,
    last: Integers,
    cells: int,
    negligible: float,
) -> tuple[Floats, np.ndarray, np.ndarray, np.ndarray]:
    """The factors' entries and their rows; where each column starts, and where its pivot is.

    A column lists its part of U, the inverse of its pivot, and then its part of L.
    """
    size, end = len(first), 0
    # Unsigned positions need no test for a negative index.
    factors, places = np.empty(cells), np.empty(cells, np.uint32)
    start, pivot, column = np.zeros(size + 1, np.uint64), np.empty(size, np.uint64), np.zeros(size)
    for j in range(size):
        column[j] = 1.0
        for entry in range(bounds[j], bounds[j + 1]):
            column[rows[entry]] -= chances[entry] * weights[j]
        for k in range(first[j], j):
            multiple = column[k]
            if abs(multiple) > negligible:
                factors[end], places[end], end = multiple, k, end + 1
                for below in range(pivot[k] + np.uint64(1), start[k + 1]):
                    column[places[below]] -= multiple * factors[below]
        factors[end] = inverse = 1 / column[j]
        pivot[j], end = end, end + 1
        for k in range(j + 1, last[j] + 1):
            if abs(column[k]) > negligible:
                factors[end], places[end], end = column[k] * inverse, k, end + 1
        start[j + 1] = end
        for k in range(first[j], last[j] + 1):
            column[k] = 0.0
    return factors, places, start, pivot


@kernel
def _substitute(
    factors: Floats, places: np.ndarray, start: np.ndarray, pivot: np.ndarray, target: Floats
) -> Floats:
    x = target.copy()
    for j in range(len(x)):
        known = x[j]
        for entry in range(pivot[j] + np.uint64(1), start[j + 1]):
            x[places[entry]] -= known * factors[entry]
    for j in range(len(x) - 1, -1, -1):
        x[j] = known = x[j] * factors[pivot[j]]
        for entry in range(start[j], pivot[j]):
            x[places[entry]] -= known * factors[entry]
    return x
