"""From firms' records of level and investment to a column for each firm's life."""

from itertools import count

import numpy as np
import pandas as pd

from pygames.core.arrays import Integers
from pygames.data import panel as panels

LADDER = ("level", "investment")


def ladder_columns(frame: pd.DataFrame, own: pd.DataFrame, row: Integers) -> dict[str, np.ndarray]:
    """`row` is each record's place in `frame`, which is sorted by market and period."""
    level, spent = panels.read_counts(own, ["level"])[:, 0], panels.numbers(own, "investment")
    active = level > 0
    marked = panels.read_counts(own, ["action"])[:, 0] > 0 if "action" in own else active
    panels.refuse_rows(
        own,
        (marked != active) | (~active & (spent != 0)),
        [name for name in ("firm", "action", *LADDER) if name in own],
        "The columns disagree on whether a firm is in the market",
        "Number levels from 1, and give a firm that is out level 0 and no investment.",
    )
    firm = pd.factorize(own["firm"])[0]
    kept = np.flatnonzero(active)[np.lexsort((row[active], firm[active]))]
    firm, row = firm[kept], row[kept]
    follows = panels.lag_rows(frame)[row] != panels.NO_LAG
    born = ~follows | (np.diff(firm, prepend=-1) != 0) | (np.diff(row, prepend=-1) != 1)
    life = np.cumsum(born) - 1
    # An entrant's column must be empty a period earlier, or it would seem to be the firm that left.
    column = _free_columns((row - follows)[born], row[born] + np.bincount(life) - 1)[life]

    columns: dict[str, np.ndarray] = {}
    for stem, values in zip(LADDER, (level, spent), strict=True):
        table = np.zeros((column.max(initial=0) + 1, len(frame)), dtype=values.dtype)
        table[column, row] = values[kept]
        columns |= {f"{stem}_{k}": each for k, each in enumerate(table, start=1)}
    return columns


def _free_columns(first: Integers, last: Integers) -> Integers:
    """Give each span of rows the first column that is free, which uses the fewest."""
    columns, busy_until = np.zeros(len(first), dtype=np.int64), dict[int, int]()
    for span in np.argsort(first, kind="stable"):
        columns[span] = free = next(k for k in count() if busy_until.get(k, -1) < first[span])
        busy_until[free] = last[span]
    return columns
