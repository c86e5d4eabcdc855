"""Estimate an exogenous variable's Markov chain: P[i, j] = moves from i to j / moves from i."""

from collections.abc import Sequence
from numbers import Number
from typing import NamedTuple

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.arrays import Floats
from pygames.core.errors import DataError, ModelError, warn
from pygames.core.markov import MarkovChain, recurrent_classes
from pygames.data.panel import NO_LAG, lag_rows, numbers, refuse_rows, require_columns, require_lags

MOST_VALUES = 1000
# Values that are left but never entered do no harm if they are this small a share of the panel.
HARMLESS_SHARE = 0.05


def estimate_chain(panel: pd.DataFrame, column: str) -> MarkovChain:
    """Estimate a discrete variable's transition matrix by the frequency of its moves.

    Only moves between consecutive periods of one market count; a gap is not a move. It warns if
    some values are never left, since the chain then traps markets there; but not if the variable
    never changes at all.

    Parameters
    ----------
    panel
        A DataFrame with the columns ``market``, ``period`` and ``column``.
    column
        The variable. Its distinct values, in ascending order, become the chain's values.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> panel = pd.DataFrame({"market": "a", "period": range(5), "size": [1, 1, 2, 2, 1]})
    >>> pg.estimate_chain(panel, "size").transition
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    return _frequency_chain(panel, column, may_be_permanent=True)


def _frequency_chain(panel: pd.DataFrame, column: str, may_be_permanent: bool) -> MarkovChain:
    """With `may_be_permanent`, a variable that never changes brings no warning."""
    require_columns(panel, ["market", "period", column])
    lag = lag_rows(panel)
    require_lags(lag, f"no move of {column!r} is observed")
    values, position = np.unique(numbers(panel, column), return_inverse=True)
    if len(values) > MOST_VALUES:
        raise DataError(
            f"Column {column!r} takes {len(values):,} values, and the limit is {MOST_VALUES:,}. "
            "Group it into classes first, with pygames.to_classes."
        )
    moved = lag != NO_LAG
    moves = np.zeros((len(values), len(values)))
    np.add.at(moves, (position[lag[moved]], position[moved]), 1)
    departures = moves.sum(axis=1)
    if (departures == 0).any():
        raise DataError(
            f"Column {column!r} is never seen in the period after it equals "
            f"{values[departures == 0][:5].tolist()}, so those rows of its transition matrix are "
            "unknown. Merge rare values into wider classes."
        )
    if not (may_be_permanent and np.trace(moves) == moves.sum()):
        _warn_of_traps(column, values, moves)
    return MarkovChain(values, moves / departures[:, None])


def _warn_of_traps(column: str, values: Floats, moves: Floats) -> None:
    """A move that the panel happens to lack gets probability zero, and that can trap the chain."""
    classes = recurrent_classes(moves)
    closed = [classes == number for number in range(classes.max() + 1)]
    share = sum(moves[members].sum() for members in closed) / moves.sum()
    if len(values) == 1 or (
        len(closed) == 1 and closed[0].sum() > 1 and share > 1 - HARMLESS_SHARE
    ):
        return
    traps = " or ".join(_describe_values(values[members]) for members in closed[:3])
    others = f", or {len(closed) - 3} more" * (len(closed) > 3)
    outcome = (
        f"In the long run every market ends there, against {share:.0%} of the panel"
        if len(closed) == 1
        else "The chain has no single steady state"
    )
    warn(
        f"Column {column!r} is never seen to leave {traps}{others}, so its chain makes that "
        f"absorbing. {outcome}. Firms' expectations, simulations and a mixture's first states all "
        "rest on this. Use fewer classes or other edges, remove a trend, or write the chain "
        "yourself, as with MarkovChain.tauchen."
    )


def _describe_values(values: Floats) -> str:
    if len(values) == 1:
        return f"the value {values[0]:g}"
    return f"its {len(values)} values from {values[0]:g} to {values[-1]:g}"


class Classes(NamedTuple):
    """The panel with its variable in classes, their chain, and the edges that bound them.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> panel = pd.DataFrame({"market": "a", "period": range(6), "size": [1, 2, 7, 9, 3, 8]})
    >>> classes = pg.to_classes(panel, "size", 2)
    >>> classes.chain.values, classes.edges
    (array([2., 8.]), array([1., 5., 9.]))
    >>> classes.panel["size"].tolist()
    [2.0, 2.0, 8.0, 8.0, 2.0, 8.0]
    """

    panel: pd.DataFrame
    chain: MarkovChain
    edges: Floats


def to_classes(panel: pd.DataFrame, column: str, classes: int | Sequence[float]) -> Classes:
    """Group a continuous variable into classes, and estimate their Markov chain.

    Each value is replaced by the mean of its class, so coefficients keep the variable's units. For
    a model in logarithms, take them first. It warns of a class that no market leaves.

    Parameters
    ----------
    panel
        A DataFrame with the columns ``market``, ``period`` and ``column``. It is not changed.
    column
        The variable.
    classes
        How many classes, with about as many rows in each. Or their edges, ascending, from the
        bottom of the first to the top of the last. A value on an edge is in the class below.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> panel = pd.DataFrame({"market": "a", "period": range(5), "size": [1, 2, 7, 9, 3]})
    >>> panel, chain, edges = pg.to_classes(panel, "size", [0, 5, 10])
    >>> panel["size"].tolist()
    [2.0, 2.0, 8.0, 8.0, 2.0]
    >>> chain.transition
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    require_columns(panel, ["market", "period", column])
    values = numbers(panel, column)
    ascending = np.sort(values)  # summed in this order, the means do not depend on the rows'
    edges = _class_edges(ascending, classes)
    problem = f"Column {column!r} is outside the edges, from {edges[0]:g} to {edges[-1]:g},"
    outside = (values < edges[0]) | (values > edges[-1])
    refuse_rows(panel, outside, [column], problem, "Widen them; numpy.inf is allowed.")
    members = np.split(ascending, np.searchsorted(ascending, edges[1:-1], side="right"))
    if empty := [k for k, rows in enumerate(members) if not len(rows)]:
        raise DataError(
            f"No value of {column!r} is in the class from {edges[empty[0]]:g} to "
            f"{edges[empty[0] + 1]:g}. Use fewer classes, or other edges."
        )
    means = np.array([rows.mean() for rows in members])
    classed = panel.copy()
    classed[column] = means[np.searchsorted(edges[1:-1], values)]
    return Classes(classed, _frequency_chain(classed, column, may_be_permanent=False), edges)


def _class_edges(ascending: Floats, classes: int | Sequence[float]) -> Floats:
    if isinstance(classes, Number):
        if (count := checks.whole_number("classes", classes, least=1)) > MOST_VALUES:
            raise ModelError(f"classes must be at most {MOST_VALUES:,}; got {count:,}.")
        return np.quantile(ascending, np.linspace(0, 1, count + 1))
    try:
        edges = np.array(classes, dtype=float)
    except (TypeError, ValueError):
        edges = np.empty(0)
    if edges.ndim != 1 or len(edges) < 2 or not (edges[1:] > edges[:-1]).all():
        raise ModelError(f"classes must be a number, or ascending edges; got {classes!r}.")
    return edges
