"""Markets that differ in covariates and group, and the values of many of them at once."""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy import sparse

from pygames.core import checks
from pygames.core.arrays import Floats, Integers
from pygames.core.errors import DataError, ModelError
from pygames.data.panel import label_positions, numbers, require_columns
from pygames.free_entry.model import Specification
from pygames.free_entry.values import Bellman

NODE_COUNTS = (16, 24, 36, 54, 81)
# If those are too few, the index's range is halved until each piece needs only this many.
PIECE_NODES = 24
# Pieces are kept from one trial to the next, and only ever split. So they are sometimes found anew.
PIECES_LAST = 10
# The last Chebyshev coefficients of log values must be this small. They measure the error.
INTERPOLATION_ERROR = 1e-10
LARGEST_INDEX = 200


class Kinds(NamedTuple):
    """The distinct kinds of market in a table, and the kind of each of its rows."""

    group: Integers
    covariates: Floats
    of_row: Integers


def read_kinds(spec: Specification, table: pd.DataFrame) -> Kinds:
    if not spec.traits:
        return Kinds(np.zeros(1, dtype=int), np.zeros((1, 0)), np.zeros(len(table), dtype=int))
    require_columns(table, spec.traits)
    columns: list[Any] = [np.zeros(len(table))]
    if spec.groups:
        columns = [label_positions(table, spec.group_column, list(spec.groups))]
    columns += [_covariate(table, name) for name in spec.covariates]
    kinds, of_row = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
    return Kinds(kinds[:, 0].astype(int), kinds[:, 1:], of_row.ravel())


def _covariate(table: pd.DataFrame, name: str) -> Floats:
    cells = table[name].dropna()
    if cells.dtype.kind == "O" and len(cells):
        cells = cells.astype(object)
        if isinstance(cells.iloc[0], str) and pd.to_numeric(cells, errors="coerce").isna().all():
            raise DataError(
                f"The covariate {name!r} holds labels, such as {cells.iloc[0]!r}. Turn it into "
                "dummies with pandas.get_dummies(..., drop_first=True), or name it in groups= to "
                "give each label its own surplus."
            )
    return numbers(table, name)


def multipliers(index: Floats) -> Floats:
    """``[market, 1, 1]``: what each index b'Y does to the surplus."""
    if np.abs(index).max(initial=0) > LARGEST_INDEX:
        raise ModelError(
            f"The covariates multiply a market's surplus by exp({index[np.abs(index).argmax()]:.0f}"
            "). Check that their units are those of their coefficients."
        )
    return np.exp(index)[:, None, None]


class Cover(NamedTuple):
    """Values at some nodes. Anything smooth in the index is a weighted sum over these."""

    multipliers: Floats  # [node, 1, 1]
    values: Floats  # [node, firms - 1, demand]
    weights: Any  # [distinct index, node], dense or sparse; None if each index is a node
    node: Integers  # each market's distinct index
    pieces: dict[tuple[float, float], Floats] | None = None  # values, by shares of the range
    age: int = 0  # of the pieces

    def at(self, table: Floats, demand: Integers) -> tuple[Floats, Integers]:
        """``table[node, demand, ...]`` for each market at its demand: rows, and which is whose."""
        if self.weights is None:
            return table.reshape(-1, *table.shape[2:]), self.node * table.shape[1] + demand
        result = np.empty((len(demand), *table.shape[2:]))
        order = np.argsort(demand, kind="stable")
        ends = np.flatnonzero(np.diff(demand[order], append=-1)) + 1
        flat = table.reshape(*table.shape[:2], -1)
        for first, end in pairwise([0, *ends]):
            here = order[first:end]
            weights = self.weights[self.node[here]]
            result.reshape(len(demand), -1)[here] = weights @ flat[:, demand[here[0]]]
        return result, np.arange(len(demand))


def usual_nodes(spec: Specification, kinds: int) -> int:
    return min(kinds, NODE_COUNTS[1]) if spec.covariates else 1


def floats_for_values(spec: Specification, nodes: int) -> int:
    """The peak in solving this many markets, and differentiating their values."""
    slopes = len(spec.surplus.names) + 5
    return nodes * spec.max_firms * len(spec.grid) * (5 * slopes + 6)


def cover(
    spec: Specification, bellman: Bellman, surplus: Floats, index: Floats, last: Cover | None = None
) -> Cover:
    """Solve the markets of one group, starting from the `last` solution.

    Covariates act only through the index, in which values are smooth. So a few dozen equilibria
    give hundreds to ten digits. With a small shock or a discount near 1, values bend sharply, and
    the range is covered in pieces.
    """

    def solve(nodes: Floats, start: Floats | None) -> tuple[Floats, Floats]:
        factors, usable = multipliers(nodes), start is not None and len(start) == len(nodes)
        return factors, bellman.solve(factors * surplus, start if usable else None)[0]

    def interpolate(at: Floats, count: int, start: Floats | None) -> tuple[Floats, ...] | None:
        """Multipliers and values at the nodes, and the weights, if they are accurate."""
        centre, radius = (at[-1] + at[0]) / 2, (at[-1] - at[0]) / 2
        points = chebyshev.chebpts1(count)
        factors, values = solve(centre + radius * points, start)
        to_coefficients = np.linalg.inv(chebyshev.chebvander(points, count - 1))
        tail = np.tensordot(to_coefficients[-2:], np.log(values), axes=1)
        if not np.abs(tail).max() < INTERPOLATION_ERROR:
            return None
        basis = chebyshev.chebvander((at - centre) / radius, count - 1)
        return factors, values, basis @ to_coefficients

    def require_room(nodes: int, weights: int) -> None:
        floats = floats_for_values(spec, nodes) + 3 * weights
        advice = "Round the covariates so that markets share them, or use fewer grid points."
        checks.fits_in_memory(f"Solving {nodes:,} kinds of market", floats, advice)

    before = None if last is None else last.values
    if (index == index[0]).all():
        return Cover(*solve(index[:1], before), None, np.zeros(len(index), dtype=np.int64))
    distinct, node = np.unique(index, return_inverse=True)
    multipliers(distinct[[0, -1]])  # refuses the same extremes wherever the nodes fall
    known, age = {}, 0
    if last is not None and last.pieces and last.age < PIECES_LAST:
        known, age = last.pieces, last.age + 1
    else:
        enough = 0 if last is None or last.weights is None or last.pieces else len(last.values)
        for count in (count for count in NODE_COUNTS if enough <= count < len(distinct)):
            require_room(count, count * len(distinct))
            if found := interpolate(distinct, count, before):
                return Cover(found[0], found[1], found[2], node)
    if len(distinct) <= max(NODE_COUNTS, default=np.inf):
        require_room(len(distinct), 0)
        return Cover(*solve(distinct, before), None, node)

    shares = (distinct - distinct[0]) / (distinct[-1] - distinct[0])
    pending = sorted(known or [(0.0, 0.5), (0.5, 1.0)], reverse=True)
    done: dict[tuple[float, float], tuple[Any, ...]] = {}
    while pending:
        low, high = ends = pending.pop()
        at = distinct[(low <= shares) & ((shares < high) | (high == 1))]
        if len(at) <= PIECE_NODES or high - low < 1e-12:
            done[ends] = (*solve(at, known.get(ends)), sparse.eye_array(len(at)))
        elif found := interpolate(at, PIECE_NODES, known.get(ends)):
            done[ends] = (*found[:2], sparse.csr_array(found[2]))
        else:
            pending += [((low + high) / 2, high), (low, (low + high) / 2)]
    factors, values, weights = zip(*done.values(), strict=True)
    require_room(nodes := sum(map(len, values)), PIECE_NODES * len(distinct))
    joined = sparse.block_diag(weights, "csr") if nodes < len(distinct) else None
    pieces = dict(zip(done, values, strict=True))
    return Cover(np.concatenate(factors), np.concatenate(values), joined, node, pieces, age)
