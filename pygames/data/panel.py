"""Checks on a panel of markets and periods. The caller's DataFrame is never changed."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pygames.core.arrays import Floats, Integers
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.identifiers import spellings

ROWS_SHOWN = 5
NO_LAG = -1
MOST_FIRMS = 10**9
_FILL_IN = "Fill them in. Dropping a market's row leaves a gap, and a firm's looks like an exit."


def require_columns(panel: Any, columns: Sequence[str]) -> None:
    if not isinstance(panel, pd.DataFrame):
        raise DataError(f"The data must be a pandas DataFrame; got {type(panel).__name__}.")
    missing = [name for name in columns if name not in panel.columns]
    if missing:
        raise DataError(
            f"The data have no column {listed(missing)}. Their columns are "
            f"{listed(panel.columns)}; add or rename columns to match."
        )
    twice = [] if panel.columns.is_unique else panel.columns[panel.columns.duplicated()]
    if repeated := [name for name in twice if name in columns]:
        raise DataError(f"The data have more than one column {listed(repeated)}; rename one.")
    if panel.empty:
        raise DataError("The data have no rows.")


def refuse_rows(
    panel: pd.DataFrame, bad: NDArray[np.bool_], columns: Sequence[str], problem: str, fix: str
) -> None:
    """If any row is bad, raise an error that shows the first few."""
    if bad.any():
        shown = [name for name in dict.fromkeys(["market", "period", *columns]) if name in panel]
        rows = panel.loc[bad, shown].head(ROWS_SHOWN).to_string()
        raise DataError(f"{problem} in {bad.sum():,} of {len(bad):,} rows. {fix}\n{rows}")


def _are_whole(cells: pd.Series) -> bool:
    """Whether a column's type rules out fractions and missing values."""
    return isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biu"


def numbers(panel: pd.DataFrame, column: str) -> Floats:
    """A column as finite numbers."""
    cells = panel[column]
    if _are_whole(cells):
        return cells.to_numpy().astype(float)
    if cells.dtype.kind in "mM" or isinstance(cells.dtype, pd.PeriodDtype):
        raise DataError(
            f"Column {column!r} holds dates. Turn them into whole numbers that rise by one each "
            f"period; for years, panel[{column!r}].dt.year."
        )
    if cells.dtype.kind not in "biuf":
        cells = pd.to_numeric(cells.astype(object), errors="coerce")
    values = cells.to_numpy(dtype=float, na_value=np.nan)
    problem = f"Column {column!r} is missing or not a number"
    refuse_rows(panel, ~np.isfinite(values), [column], problem, _FILL_IN)
    return values


def grid_positions(panel: pd.DataFrame, column: str, grid: Floats) -> Integers:
    """Where on the model's grid each value of a column lies."""
    values, order = numbers(panel, column), np.argsort(grid)
    ascending = grid[order]
    positions = order[np.searchsorted((ascending[:-1] + ascending[1:]) / 2, values)]
    # Allow for values that went through a text file or single precision, and for nothing more.
    spacing = np.diff(ascending).min() if len(grid) > 1 else max(abs(grid[0]), 1)
    off_grid = np.abs(values - grid[positions]) > 1e-4 * spacing
    if off_grid.any():
        allowed = np.array2string(grid, threshold=12, formatter={"float_kind": "{:.8g}".format})
        problem = f"Column {column!r} is not one of the model's values {allowed}"
        refuse_rows(panel, off_grid, [column], problem, "Recode the column, or change the model.")
    return positions


def read_codes(panel: pd.DataFrame, columns: list[str], levels: int) -> Integers:
    """``[row, column]``: columns that must hold whole numbers from 0 up to `levels` - 1."""
    codes = np.empty((len(columns), len(panel)), dtype=np.int64)
    for k, name in enumerate(columns):
        cells = panel[name]
        values = cells.to_numpy() if _are_whole(cells) else None
        if values is None or values.min(initial=0) < 0 or values.max(initial=0) >= levels:
            values = grid_positions(panel, name, np.arange(levels, dtype=float))
        codes[k] = values
    return codes.T


def read_counts(panel: pd.DataFrame, columns: list[str]) -> Integers:
    """``[row, column]``: columns that must hold whole numbers, 0 or more."""
    require_columns(panel, columns)
    counts = np.stack([numbers(panel, name) for name in columns], axis=1)
    for name, column in zip(columns, counts.T, strict=True):
        bad = (column < 0) | (column % 1 != 0) | (column > MOST_FIRMS)
        problem = f"Column {name!r} is not a whole number from 0 to {MOST_FIRMS:,}"
        refuse_rows(panel, bad, [name], problem, f"Are they codes for a missing value? {_FILL_IN}")
    return counts.astype(np.int64)


def label_positions(panel: pd.DataFrame, column: str, labels: list[Any]) -> Integers:
    """Which of the model's labels each value of a column is."""
    codes, found = pd.factorize(panel[column])
    known = {label: position for position, label in enumerate(labels)}
    positions = np.array([*(known.get(label, -1) for label in found), -1])[codes]
    shown = listed(labels[:12]) + ", ..." * (len(labels) > 12)
    problem = f"Column {column!r} is not one of the model's labels {shown}"
    fix = "Recode the column, or change the model. The text '1' is not the number 1."
    refuse_rows(panel, positions < 0, [column], problem, fix)
    return positions


def lag_rows(panel: pd.DataFrame, within: str | None = None) -> Integers:
    """For each row, the position of the same market's row one period earlier, or NO_LAG.

    With `within`, the rows must also agree in that column, as one firm's do.
    """
    keys = ["market"] if within is None else ["market", within]
    market = np.zeros(len(panel), dtype=np.int64)
    for name in keys:
        codes, labels = pd.factorize(panel[name])
        problem = f"Column {name!r} is missing"
        refuse_rows(panel, codes < 0, [name], problem, _FILL_IN)
        if (plain := spellings(labels)) is not None:
            twins = plain.duplicated(keep=False)
            problem = (
                f"One {name} is written in two ways, as {listed(labels[plain == plain[twins][0]])},"
            )
            fix = "Write it in one, or pass the table through pygames.read_panel, which does."
            refuse_rows(panel, twins[codes], [name], problem, fix)
        market = market * len(labels) + codes
    period = numbers(panel, "period")
    fix = "Number the periods so that they rise by one."
    refuse_rows(panel, period != np.floor(period), [], "Column 'period' is not a whole number", fix)

    # Most panels come in order, and then the time is linear in the rows.
    next_market, next_period = np.diff(market), np.diff(period)
    in_order = ((next_market > 0) | ((next_market == 0) & (next_period >= 0))).all()
    order = np.arange(len(panel)) if in_order else np.lexsort((period, market))
    earlier, later = order[:-1], order[1:]
    step = np.where(market[earlier] == market[later], period[later] - period[earlier], np.nan)
    repeated = np.zeros(len(panel), dtype=bool)
    repeated[earlier[step == 0]] = repeated[later[step == 0]] = True
    problem = f"A {', '.join(keys)} and period is repeated"
    fix = (
        "If the rows are of different industries or places, give each its own market label, or "
        "take one at a time. Remove only exact copies."
    )
    refuse_rows(panel, repeated, keys, problem, fix)

    lag = np.full(len(panel), NO_LAG)
    lag[later[step == 1]] = earlier[step == 1]
    return lag


def require_lags(lag: Integers, purpose: str) -> None:
    if (lag == NO_LAG).all():
        raise DataError(
            f"No market is seen in two consecutive periods, so {purpose}. Periods must rise by "
            "one: number a five-yearly census 1, 2, 3."
        )


def gap_notes(gaps: int) -> list[str]:
    """`gaps` counts the rows that follow no other and are not their market's first."""
    note = (
        f"The panel has {gaps:,} gaps, and no move across one is used. If they are periods in "
        "which no firm was active, add those rows: leaving them out biases the estimates."
    )
    return [note] if gaps else []
