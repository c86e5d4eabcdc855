"""From a column for each period to a row for each."""

import re
from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.cells import stored_numbers
from pygames.data.reading.periods import is_dated
from pygames.data.reading.sheet import Sheet, key

# R puts an X before a header that is a number, and the World Bank writes 2001 [YR2001].
_BARE_PERIOD = re.compile(
    r"X(\d{4})|(\d{4}) \[YR\d{4}\]|(?i:((?:FY ?|Q)?\d.*|[A-Z]{3,9}[ -]\d{4}))"
)


def wide_columns(sheet: Sheet, stems: Mapping[str, str]) -> dict[str, dict[str, int]]:
    """For each variable, from the period as its header spells it to that column's place."""
    found = {}
    for name, stem in stems.items():
        spelt = r"[\s_-]*".join(map(re.escape, key(stem)))
        pattern = re.compile(rf"{spelt}[\s_.-]*(\d.*)|(\d.*?)[\s_.-]*{spelt}", re.IGNORECASE)
        periods = _matches(pattern, sheet.full_headers) | _matches(pattern, sheet.headers)
        if stray := set(periods.values()) & set(sheet.full_headers):
            raise DataError(
                f"The header has two rows, and nothing stands above {listed(sorted(stray))}. Put "
                "each name of the upper row over the first of its columns, or give names=."
            )
        if not periods and len(stems) == 1:
            periods = _matches(_BARE_PERIOD, sheet.period_row or sheet.headers)
            _doubt_one_variable(sheet, stem, periods)
        if not periods:
            raise DataError(
                f"No column is {stem!r} and a period, as in '{stem}2001'. The columns are "
                f"{listed(sheet.headers)}. Correct wide=; or, if the header has a second row, "
                "give each column one header in names=."
            )
        if others := [k for k, period in periods.items() if _is_variant(period, periods.values())]:
            shown = listed(sheet.headers[k] for k in others[:6])
            sheet.notes.append(f"Columns such as {shown} were not read as periods of {stem!r}.")
            periods = {k: period for k, period in periods.items() if k not in others}
        short = [sheet.headers[k] for k, p in periods.items() if re.fullmatch(r"\d{1,3}", p)]
        if short and any(re.fullmatch(r"(19|20)\d\d", period) for period in periods.values()):
            raise DataError(
                f"The columns {listed(short)} look like periods of {stem!r}, but the others have "
                "years of four digits. Rename them, in the file or with names=."
            )
        found[name] = {period: k for k, period in sorted(periods.items())}
        if twice := [p for p in found[name] if list(periods.values()).count(p) > 1]:
            headers = dict.fromkeys(sheet.headers[k] for k, p in periods.items() if p == twice[0])
            raise DataError(
                f"The data have more than one column {listed(headers)} for one period of {stem!r}. "
                "If they are different variables, give wide= the stem of each, or rename them with "
                "names=."
            )
    return found


def _matches(pattern: re.Pattern[str], headers: list[str]) -> dict[int, str]:
    found = enumerate(map(pattern.fullmatch, headers))
    return {k: match[match.lastindex or 0] for k, match in found if match}


def _doubt_one_variable(sheet: Sheet, stem: str, periods: Mapping[int, str]) -> None:
    above = [sheet.headers[k].removesuffix(period).strip() for k, period in periods.items()]
    above = sorted(set(above) - {""}) if sheet.period_row else []
    if len(above) > 1 and len(set(periods.values())) == len(periods):
        sheet.warn(
            f"The periods under {listed(above)} are all read as {stem!r}. If those are different "
            "variables, list them in wide=."
        )


def _is_variant(period: str, periods: Collection[str]) -> bool:
    """Beside pop1990, pop1990L is a bound and pop1990_2000 a change."""
    found = re.fullmatch(r"(\d+)(\W*_*[^\W\d_].*|[-_]\d{4})", period)
    is_part = is_dated(period) and not re.search(r"\d{4}.\d{4}", period)
    return found is not None and found[1] in periods and not is_part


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
