"""Periods as whole numbers that rise by one, from numbers, dates or names of quarters."""

import re
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.panel import refuse_rows
from pygames.data.reading.cells import MISSING, Distinct, tidy

MONTHS_IN = {"year": 12, "quarter": 3, "month": 1}

_WHOLE = re.compile(r"(?:FY ?)?([-+]?\d{1,15})(?:[.,]00?)?", re.ASCII)
_GROUPED_YEAR = re.compile(r"(1)[,. \u00a0\u202f'](9\d\d)|(2)[,. \u00a0\u202f'](0\d\d)", re.ASCII)
_QUARTER = re.compile(r"(?P<y>\d{4})[ :-]?Q(?P<q>[1-4])|Q(?P<q2>[1-4])[ /-]?(?P<y2>\d{4})")
_TIME = re.compile(r"[T ]\d{1,2}:\d\d.*")
# With every mark turned into a space. A year always has four digits.
_PLAIN = ("%Y %m %d", "%Y %m", "%Ym%m", "%m %Y")
_NAMED = tuple(
    form.replace("_", m) for form in ("%d _ %Y", "_ %d %Y", "_ %Y") for m in ("%b", "%B")
)
_ORDERS = ("%d %m %Y", "%m %d %Y")


def read_periods(
    raw: pd.DataFrame, date_format: str | None, frequency: str | None
) -> tuple[Floats, list[str]]:
    """The column ``period``, with NaN where it is missing, and a note on how dates were read."""
    column = Distinct.of(raw["period"])
    texts = [tidy(cell) for cell in column.cells]
    given = np.array([text.upper() not in MISSING for text in texts])
    if frequency == "quarter" and date_format is None:
        texts = [re.sub(r"^((?:19|20)\d\d)([1-4])$", r"\1Q\2", text) for text in texts]
    whole = np.array([np.nan if date_format else _whole_number(text) for text in texts])
    dated = given & np.isnan(whole)
    if not dated.any() and frequency in (None, "year"):
        _refuse_day_numbers(np.unique(whole[given]))
        _refuse_packed_dates(np.unique(whole[given]))
        return whole[column.of_row], []

    # Months since the year 0: [day first or month first, cell].
    months = np.full((2, len(texts)), np.nan)
    for k in np.flatnonzero(dated):
        cell = column.cells[k] if isinstance(column.cells[k], date | pd.Period) else texts[k]
        months[:, k] = [_month(cell, date_format, order) for order in _ORDERS]
    # A column of dates may hold a few bare years, if years are what is wanted.
    is_year = (whole >= 1000) & (whole <= 9999) & (frequency in (None, "year"))
    unread = np.isnan(months) & given & ~is_year
    if unread.any(axis=1).all():
        bad = unread[unread.sum(axis=1).argmin()] & (dated if dated.any() else given)
        refuse_rows(
            raw,
            (bad if bad.any() else unread[0])[column.of_row],
            [],
            "Column 'period' is not a whole number, or a date in the form of the others,",
            "Correct it, or describe the dates with date_format=, such as '%d/%m/%y' or '%Y%m'.",
        )
    months = months[~unread.any(axis=1)]
    if frequency is None:
        in_quarters = all(_QUARTER.fullmatch(texts[k].upper()) for k in np.flatnonzero(dated))
        yearly = all(len(np.unique(reading[dated] % 12)) == 1 for reading in months)
        if not (yearly or (in_quarters and not is_year.any())):
            raise DataError(
                f"The dates fall in different months ({listed(np.array(texts)[dated][:4].tolist())}"
                "), so the length of a period is unknown. Give frequency='year', 'quarter' or "
                "'month'."
            )
        frequency = "year" if yearly else "quarter"
    periods = np.where(is_year, whole, months // MONTHS_IN[frequency])
    refuse_rows(
        raw,
        (np.abs(periods[0] - periods[-1]) > 0)[column.of_row],
        [],
        "The date could have either its day or its month first",
        "Give date_format=, such as '%d/%m/%Y' or '%m/%d/%Y'.",
    )
    counted = "" if frequency == "year" else ", counted from 0 at the start of the year 0"
    return periods[0][column.of_row], [f"Dates were read as {frequency}s{counted}."]


def _refuse_day_numbers(periods: Floats) -> None:
    """A spreadsheet's date that lost its format is a count of days, here from 1927 to 2119."""
    in_range = ((periods > 10_000) & (periods < 80_000)).all()
    if len(periods) > 1 and in_range and np.diff(periods).min() >= 28:
        raise DataError(
            f"Periods such as {periods[0]:.0f} and {periods[1]:.0f} look like a spreadsheet's "
            "dates. If so, give date_format='excel'; if not, number the periods to rise by one."
        )


def _refuse_packed_dates(periods: Floats) -> None:
    """Read as plain numbers, these would have a gap at each new year, or at the new century."""
    if len(periods) < 2:
        return
    steps = np.diff(periods)
    shown = f"Periods such as {periods[steps.argmax()]:.0f} and {periods[steps.argmax() + 1]:.0f}"
    otherwise = "if not, number the periods to rise by one."
    for base, most, part, fix in [
        (10, 4, "quarter", "frequency='quarter'"),
        (100, 12, "month", "date_format='%Y%m'"),
    ]:
        year, within = np.divmod(periods, base)
        is_packed = (year >= 1900) & (year < 2100) & (within >= 1) & (within <= most)
        if is_packed.all() and year[0] < year[-1]:
            raise DataError(
                f"{shown} look like a year and a {part}. If so, give {fix}; {otherwise}"
            )
    if periods[0] == 0 and periods[-1] == 99 and steps.max() > 30:
        raise DataError(
            f"{shown} look like years of two digits. If so, give date_format='%y'; {otherwise}"
        )


def _whole_number(text: str) -> float:
    found = _WHOLE.fullmatch(text.upper()) or _GROUPED_YEAR.fullmatch(text)
    return float("".join(filter(None, found.groups()))) if found else np.nan


def _month(cell: Any, date_format: str | None, order: str) -> float:
    if isinstance(cell, date | pd.Period):
        return 12 * cell.year + cell.month - 1
    text = tidy(cell)
    if date_format == "excel":
        if not re.fullmatch(r"\d{1,5}([.,]\d*)?", text, re.ASCII):
            return np.nan
        days = float(text.replace(",", "."))
        return _month(date(1899, 12, 30) + timedelta(days), None, order)
    if date_format is None and (found := _QUARTER.fullmatch(text.upper())):
        return 12 * int(found["y"] or found["y2"]) + 3 * int(found["q"] or found["q2"]) - 3
    if date_format is None:
        if re.fullmatch(r"\d+[.,]\d+", text):  # 2001.5 is more likely July than May
            return np.nan
        text = " ".join(re.split(r"[\s,./-]+", _TIME.sub("", text)))
        text = re.sub(r"^(\d\d?)([A-Za-z]{3})(\d{4})$", r"\1 \2 \3", text)  # Stata's 01jan2001
    for form in [date_format] if date_format else [*_PLAIN, *_NAMED, order]:
        try:
            return _month(datetime.strptime(text, form), None, order)
        except ValueError:
            continue
    return np.nan
