"""From a column for each period to a row for each."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.cells import stored_numbers
from pygames.data.reading.sheet import Sheet, key

_BARE_PERIOD = re.compile(r"(?:FY ?|Q)?\d.*|[A-Za-z]{3,9}[ -]\d{4}", re.IGNORECASE)


def wide_columns(sheet: Sheet, stems: Mapping[str, str]) -> dict[str, dict[str, int]]:
    """For each variable, from the period as its header spells it to that column's place."""
    found = {}
    for name, stem in stems.items():
        spelt = r"[\s_-]*".join(map(re.escape, key(stem)))
        pattern = re.compile(rf"{spelt}[\s_.-]*(\d.*)|(\d.*?)[\s_.-]*{spelt}", re.IGNORECASE)
        matches = enumerate(map(pattern.fullmatch, sheet.headers))
        periods = [(match[1] or match[2], k) for k, match in matches if match]
        if not periods and len(stems) == 1:
            periods = [(h, k) for k, h in enumerate(sheet.headers) if _BARE_PERIOD.fullmatch(h)]
        if not periods:
            raise DataError(
                f"No column is {stem!r} and a period, as in '{stem}2001'. The columns are "
                f"{listed(sheet.headers)}; correct wide=."
            )
        short = [sheet.headers[k] for period, k in periods if re.fullmatch(r"\d{1,3}", period)]
        if short and any(re.fullmatch(r"(19|20)\d\d", period) for period, _ in periods):
            raise DataError(
                f"The columns {listed(short)} look like periods of {stem!r}, but the others have "
                "years of four digits. Rename them."
            )
        found[name] = dict(periods)
        if len(found[name]) < len(periods):
            twice = [sheet.headers[k] for period, k in periods if found[name][period] != k]
            raise DataError(f"The data have more than one column {listed(twice)}; keep one.")
    return found


def lengthen(
    cells: pd.DataFrame, constant: pd.DataFrame, wide: Mapping[str, Mapping[str, int]]
) -> pd.DataFrame:
    """Repeat `constant` for each period. A period that a variable lacks is missing."""
    periods = list(dict.fromkeys(period for places in wide.values() for period in places))
    long = constant.iloc[np.tile(np.arange(len(cells)), len(periods))]
    columns = {"period": np.repeat(np.array(periods, dtype=object), len(cells))}
    blank = pd.Series(np.nan, cells.index)
    for name, places in wide.items():
        parts = [cells[places[period]] if period in places else blank for period in periods]
        # Joined to a wider type, single precision's 1.1 would become 1.10000002.
        parts = [pd.Series(stored_numbers(p)) if p.dtype == np.float32 else p for p in parts]
        columns[name] = pd.concat(parts).array
    return long.assign(**columns)
