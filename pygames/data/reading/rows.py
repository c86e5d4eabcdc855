"""The last checks on a panel that was read: rows that are incomplete, repeated or out of order."""

import warnings

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.errors import DataError
from pygames.data.panel import lag_rows, refuse_rows
from pygames.data.reading.columns import warn_of_false_firms, warn_of_twins
from pygames.data.reading.selection import Selection


def incomplete(panel: pd.DataFrame, chosen: Selection, missing: str) -> np.ndarray:
    """The rows to drop. An error, if they are not to be dropped and cannot be kept."""
    needed = [n for n in chosen.values if n in chosen.named or panel[n].dtype.kind == "f"]
    absent = panel[chosen.keys + needed * (missing != "keep")].isna()
    if missing == "drop":
        dropped = absent.any(axis=1).to_numpy() | chosen.short
        if dropped.all():
            raise DataError(
                f"Every row has a missing value, most often in {absent.sum().idxmax()!r}. Leave "
                "that column out of columns=."
            )
        return dropped
    is_firms = "firm" in chosen.keys
    for name in absent:
        fix = "Fill them in, or give missing='drop' or 'keep'."
        if name in chosen.keys:
            fix = "Fill them in, or give " + ("where=." if is_firms else "missing='drop'.")
        elif is_firms:
            fix = "Fill them in, or give missing='keep' here and missing='drop' to reshape_firms."
        problem = f"Column {name!r} is missing or suppressed"
        refuse_rows(chosen.raw, absent[name].to_numpy(), [*chosen.keys, name], problem, fix)
    # A row that lost a cell in the middle has the later ones in the wrong columns.
    fix = "Some may be in the wrong column. Add the separators, or give missing='drop'."
    problem = "There are fewer cells than headers"
    refuse_rows(chosen.raw, chosen.short, list(chosen.raw), problem, fix)
    return np.zeros(len(panel), dtype=bool)


def finished(panel: pd.DataFrame, keys: list[str], notes: list[str]) -> pd.DataFrame:
    """Checked for repeats, sorted, and with whole numbers as integers."""
    if "period" in keys:
        panel = panel.astype({"period": np.int64})
        lag_rows(panel, within="firm" if "firm" in keys else None)
    else:
        repeated = panel.duplicated(keys, keep=False).to_numpy()
        refuse_rows(panel, repeated, keys, "A market is repeated", "Keep one row, or give period=.")
    periods = np.sort(panel["period"].unique()) if "period" in keys else np.empty(0)
    if len(periods) > 1 and np.diff(periods).min() > 1:
        notes.append(
            f"No two periods are consecutive ({checks.listed(periods[:3].tolist())}), so every "
            "step is a gap. Renumber them to rise by one; for dates such as 20010312, give "
            "date_format=."
        )
        warnings.warn(notes[-1], stacklevel=3)
    for name in [key for key in keys if key != "period"]:
        notes += warn_of_twins(panel[name].cat.categories, name)
    if "firm" in keys:
        notes += warn_of_false_firms(panel["firm"].cat.categories)
    panel = panel.sort_values(keys, ignore_index=True)
    for name, column in panel.items():
        if isinstance(column.dtype, pd.CategoricalDtype):
            panel[name] = column.astype(column.cat.categories.dtype)
        elif column.dtype.kind == "f" and ((column % 1 == 0) & (column.abs() <= 2**53)).all():
            panel[name] = column.astype(np.int64)
    return panel
