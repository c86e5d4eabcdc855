"""Estimate the Markov chain of an exogenous variable from a panel."""

import numpy as np
import pandas as pd

from pygames.core.errors import DataError
from pygames.core.markov import MarkovChain
from pygames.data.panel import NO_LAG, lag_rows, numbers, require_columns, require_lags

MOST_VALUES = 1000


def estimate_chain(panel: pd.DataFrame, column: str) -> MarkovChain:
    """Estimate a discrete variable's transition matrix by the frequency of its moves.

    Only moves between consecutive periods of one market count; a gap is not a move.

    Parameters
    ----------
    panel
        A DataFrame with the columns ``market``, ``period`` and ``column``.
    column
        The variable. Its distinct values, in ascending order, become the chain's values.

    Examples
    --------
    >>> panel = pd.DataFrame({"market": "a", "period": range(5), "size": [1, 1, 2, 2, 1]})
    >>> estimate_chain(panel, "size").transition
    array([[0.5, 0.5],
           [0.5, 0.5]])
    """
    require_columns(panel, ["market", "period", column])
    lag = lag_rows(panel)
    require_lags(lag, f"no move of {column!r} is observed")
    values, position = np.unique(numbers(panel, column), return_inverse=True)
    if len(values) > MOST_VALUES:
        raise DataError(
            f"Column {column!r} takes {len(values):,} values, and the limit is {MOST_VALUES:,}. "
            "Group it into classes first, with pandas.qcut for example."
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
    return MarkovChain(values, moves / departures[:, None])
