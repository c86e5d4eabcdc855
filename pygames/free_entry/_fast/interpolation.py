"""Interpolate log v(index) between Chebyshev nodes, for a positive array v that is costly to find.

A few dozen nodes give hundreds of indices to ten digits. Where v bends too sharply for that, the
range of the index is halved until each piece can be interpolated.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse

from pygames.core.arrays import Floats, Integers

# The numbers of nodes that are tried on the whole range, and the number in each piece of it.
NODE_COUNTS, PIECE_NODES = (16, 24, 36, 54, 81), 24
# Pieces are kept from one call to the next, and only ever split. So after this many calls they are
# found anew.
OLDEST_PIECES = 10
# The last two Chebyshev coefficients must be this small. They measure the error.
TOLERANCE = 1e-10

# Takes nodes, and a guess at v there or None. Returns v, with a row for each node.
Solve = Callable[[Floats, Floats | None], Floats]


class Interpolant(NamedTuple):
    """v at some nodes. Anything smooth in the index is a weighted sum over these."""

    nodes: Floats
    values: Floats  # [node, ...]
    weights: Any  # [distinct index, node], dense or sparse; None if each index is a node
    distinct: Integers  # for each index that was given, its place among the distinct ones
    pieces: dict[tuple[float, float], Floats] | None = None  # values, by shares of the range
    age: int = 0  # of the pieces

    def at(self, table: Floats, columns: Integers) -> Floats:
        """Interpolate ``table[node, column, ...]`` to each index, in that index's own column."""
        if self.weights is None:
            return table[self.distinct, columns]
        flat, order = table.reshape(*table.shape[:2], -1), np.argsort(columns, kind="stable")
        result = np.empty((len(columns), flat.shape[2]))
        ends = np.flatnonzero(np.diff(columns[order], append=-1)) + 1
        for first, end in pairwise([0, *ends]):
            rows = order[first:end]
            result[rows] = self.weights[self.distinct[rows]] @ flat[:, columns[rows[0]]]
        return result.reshape(-1, *table.shape[2:])

    def weights_on(self, node: int) -> Floats:
        """The weight that each index gives to one node."""
        unit = np.eye(1, len(self.nodes), node)[0]
        return (unit if self.weights is None else self.weights @ unit)[self.distinct]


def interpolate(
    solve: Solve,
    index: Floats,
    require_memory: Callable[[int, int], None],
    last: Interpolant | None = None,
) -> Interpolant:
    """Cover every `index` with few nodes, starting from the nodes and values of the `last` call.

    `require_memory` is given the numbers of nodes and of weights that are about to be needed.
    """
    start = None if last is None else last.values
    if (index == index[0]).all():
        return Interpolant(*_solved(solve, index[:1], start), None, np.zeros(len(index), dtype=int))
    points, distinct = np.unique(index, return_inverse=True)
    known, age = {}, 0
    if last is not None and last.pieces and last.age < OLDEST_PIECES:
        known, age = last.pieces, last.age + 1
    else:
        enough = 0 if last is None or last.weights is None or last.pieces else len(last.nodes)
        for count in (count for count in NODE_COUNTS if enough <= count < len(points)):
            require_memory(count, count * len(points))
            if found := _chebyshev(solve, points, count, start):
                return Interpolant(*found, distinct)
    if len(points) <= max(NODE_COUNTS, default=np.inf):
        require_memory(len(points), 0)
        return Interpolant(*_solved(solve, points, start), None, distinct)

    pieces = _in_pieces(solve, points, known)
    nodes, values, weights = zip(*pieces.values(), strict=True)
    require_memory(count := sum(map(len, nodes)), PIECE_NODES * len(points))
    joined = sparse.block_diag(weights, "csr") if count < len(points) else None
    known = dict(zip(pieces, values, strict=True))
    return Interpolant(np.concatenate(nodes), np.concatenate(values), joined, distinct, known, age)


def _solved(solve: Solve, nodes: Floats, start: Floats | None) -> tuple[Floats, Floats]:
    return nodes, solve(nodes, start if start is not None and len(start) == len(nodes) else None)


def _chebyshev(
    solve: Solve, points: Floats, count: int, start: Floats | None
) -> tuple[Floats, Floats, Floats] | None:
    """`count` nodes, the values there, and the weights of the `points`; None if too few."""
    centre, radius = (points[-1] + points[0]) / 2, (points[-1] - points[0]) / 2
    standard = chebyshev.chebpts1(count)
    nodes, values = _solved(solve, centre + radius * standard, start)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(standard, count - 1))
    if not np.abs(np.tensordot(to_coefficients[-2:], np.log(values), axes=1)).max() < TOLERANCE:
        return None
    basis = chebyshev.chebvander((points - centre) / radius, count - 1)
    return nodes, values, basis @ to_coefficients


def _in_pieces(
    solve: Solve, points: Floats, known: dict[tuple[float, float], Floats]
) -> dict[tuple[float, float], tuple[Floats, Floats, Any]]:
    """The nodes, values and weights of each piece, in order. It splits the `known` pieces."""
    shares, done = (points - points[0]) / (points[-1] - points[0]), {}
    pending = sorted(known or [(0.0, 0.5), (0.5, 1.0)], reverse=True)
    while pending:
        low, high = ends = pending.pop()
        inside = points[(low <= shares) & ((shares < high) | (high == 1))]
        if len(inside) <= PIECE_NODES or high - low < 1e-12:
            done[ends] = (*_solved(solve, inside, known.get(ends)), sparse.eye_array(len(inside)))
        elif found := _chebyshev(solve, inside, PIECE_NODES, known.get(ends)):
            done[ends] = (*found[:2], sparse.csr_array(found[2]))
        else:
            pending += [((low + high) / 2, high), (low, (low + high) / 2)]
    return done
