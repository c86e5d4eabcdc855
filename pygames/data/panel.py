"""Check a panel's columns and labels, and find each row's lag: its market one period earlier.

Errors show the first few rows to blame. The caller's DataFrame is never changed.
"""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from pygames.core.arrays import Floats, Integers
from pygames.core.checks import listed
from pygames.core.errors import DataError

ROWS_SHOWN = 5
NO_LAG = -1
MOST_FIRMS = 10**9
_FILL_IN = "Fill them in. Dropping a market's row leaves a gap, and a firm's looks like an exit."
_SCIENTIFIC = r"-?[0-9](?:\.[0-9]+)?[eE]\+[0-9]{2}"


def require_columns(panel: Any, columns: Sequence[str]) -> None:
    """Refuse anything but a DataFrame that has some rows, and each of these columns once."""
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


def _has_integer_type(series: pd.Series) -> bool:
    """Whether a column's type rules out fractions and missing values."""
    return isinstance(series.dtype, np.dtype) and series.dtype.kind in "biu"


def numbers(panel: pd.DataFrame, column: str) -> Floats:
    """A column as finite numbers."""
    series = panel[column]
    if _has_integer_type(series):
        return series.to_numpy().astype(float)
    if series.dtype.kind in "mM" or isinstance(series.dtype, pd.PeriodDtype):
        raise DataError(
            f"Column {column!r} holds dates. Turn them into whole numbers that rise by one each "
            f"period; for years, panel[{column!r}].dt.year."
        )
    if series.dtype.kind not in "biuf":
        series = pd.to_numeric(series.astype(object), errors="coerce")
    values = series.to_numpy(dtype=float, na_value=np.nan)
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
        series = panel[name]
        values = series.to_numpy() if _has_integer_type(series) else None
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
        if (plain := common_spellings(labels)) is not None:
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
    market_step, period_step = np.diff(market), np.diff(period)
    in_order = ((market_step > 0) | ((market_step == 0) & (period_step >= 0))).all()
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
    """Refuse a panel in which no row has a lag. `purpose` says what is then lost."""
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


def common_spellings(labels: pd.Index) -> pd.Index | None:
    """Distinct labels as plain text, if that makes two alike, as it does 7, "7" and "7.0".

    Such labels are one market or firm, written in two ways. None means that there are none.
    """
    if labels.dtype.kind != "O":
        return None
    plain = without_decimals(labels_as_text(labels))
    return plain if len(plain.unique()) < len(plain) else None


def labels_as_text(labels: pd.Index) -> pd.Index:
    if labels.inferred_type == "string":
        return labels.astype(str)
    whole = [int(x) if isinstance(x, float) and x.is_integer() else x for x in labels.tolist()]
    return pd.Index(list(map(str, whole)), dtype=str)


def without_decimals(labels: pd.Index) -> pd.Index:
    """With 7 for 7.0 and 7.000e+00, unless the point is part of the codes, as in 47.1 and 47.10."""
    found = labels[labels.str.fullmatch(rf"-?[0-9]+[.,][0-9]+|{_SCIENTIFIC}")].tolist()
    whole = {text: _as_integer(text) for text in found}
    # Beside 999, the label 1.000 may be a thousand.
    is_grouped = any(re.fullmatch(r"[1-9]\d{0,2}[.,]000", text) for text in found)
    if not found or None in whole.values() or (is_grouped and labels.str.isdigit().any()):
        return labels
    return pd.Index([whole.get(text, text) for text in labels.tolist()], dtype=str)


def _as_integer(text: str) -> str | None:
    """The digits of a number written as 7.0 or 1.2e+06; None unless it is exactly whole."""
    if not re.fullmatch(_SCIENTIFIC, text):
        digits, decimals = re.split("[.,]", text)
        return None if decimals.strip("0") else digits
    number = Decimal(text)
    # R writes 1200000 as 1.2e+06, but 1.23457E+11 has lost digits.
    is_rounded = 2 < len(number.as_tuple().digits) <= number.adjusted()
    return None if is_rounded or number != int(number) else str(int(number))


def label_warnings(labels: pd.Index, name: str) -> list[str]:
    """Warnings of labels that a spreadsheet or a typist may have split in two, or run together."""
    if labels.str.isdigit().all() and (
        labels.str.len().nunique() == 1 or not (labels.str.startswith("0") & (labels != "0")).any()
    ):
        return []
    plain = labels.str.lower()
    if plain.str.contains(r"(?:^|[-/ ])0|[.,]0").any():
        plain = plain.str.replace(r"[.,]0+($|-)", r"\1", regex=True)
        plain = plain.str.replace(r"(^|[-/ ])0+", r"\1", regex=True)
    plain = plain.str.replace(" ", "").str.replace("\u00a0", "")
    notes = []
    if len(plain.unique()) < len(plain):
        twins = plain.duplicated(keep=False)
        notes.append(
            f"{twins.sum():,} labels of {name!r} differ only in case, spaces or leading or "
            f"trailing zeros, such as {listed(labels[plain == plain[twins][0]])}. They are kept "
            "apart; if they are the same, correct them."
        )
    if len(rounded := labels[labels.str.fullmatch(_SCIENTIFIC)]):
        notes.append(
            f"Labels of {name!r} such as {rounded[0]!r} are rounded numbers, so several may have "
            "become one. Export that column again, as text."
        )
    return notes
