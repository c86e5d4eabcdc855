"""Read periods as whole numbers that rise by one, from numbers, dates or names such as 2001q3."""

import re
from datetime import date, datetime, timedelta
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.panel import refuse_rows
from pygames.data.reading.sheet import MISSING, DistinctCells, cell_text, heading_advice

MONTHS_IN = {"year": 12, "half-year": 6, "quarter": 3, "month": 1}
UNITS = {"H": "half-year", "Q": "quarter", "M": "month", "W": "week"}

_WHOLE = re.compile(r"(?:FY ?)?([-+]?\d{1,15})(?:[.,]0+)?|(\d(?:\.\d+)?E\+[01]\d)", re.ASCII)
_GROUPED_YEAR = re.compile(r"1[,. \u00a0\u202f']9\d\d|2[,. \u00a0\u202f']0\d\d", re.ASCII)
_SPAN = re.compile(r"(?:FY ?)?(\d{4}|\d\d) ?[-–/_] ?(\d{4}|\d\d)", re.ASCII)
# A week is Stata's 2001w5, of which a year has 52, and not ISO's 2001-W05.
_PART_OF_YEAR = re.compile(
    r"(?P<year>[1-9]\d{3})(?:[ :-]?(?=[HQM]))?(?P<unit>[HQMW])(?P<part>\d\d?)"
    r"|(?P<unit2>[HQ])(?P<part2>\d)[ /-]?(?P<year2>[1-9]\d{3})"
)
_TIME = re.compile(r"[T ]\d{1,2}:\d\d.*")
# With every mark turned into a space. A year always has four digits.
_NUMERIC_FORMATS = ("%Y %m %d", "%Y %m", "%m %Y")
_MONTH_NAME_FORMATS = tuple(
    form.replace("_", m) for form in ("%d _ %Y", "_ %d %Y", "_ %Y", "%Y _") for m in ("%b", "%B")
)
_ORDERS = ("%d %m %Y", "%m %d %Y")


def is_dated(text: str) -> bool:
    """Whether this is a year, a span of two, a part of one or a date."""
    if re.fullmatch(r"(FY ?)?(18|19|20)\d\d", text.upper()) or _first_year(text.upper()):
        return True
    return any(_parse_date(text, None, order) for order in _ORDERS)


def read_periods(
    raw: pd.DataFrame, date_format: str | None, frequency: str | None, unit: str | None, hint: str
) -> tuple[Floats, list[str]]:
    """The column ``period``, with NaN where it is missing, and notes on how it was read.

    `unit` is the frequency that the file itself states, and `hint` is advice on its value labels.
    """
    column = DistinctCells.of(raw["period"])
    texts = [cell_text(cell) for cell in column.cells]
    given, notes = np.array([text.upper() not in MISSING for text in texts]), []
    if frequency == "quarter" and date_format is None:
        texts = [re.sub(r"^((?:19|20)\d\d)([1-4])$", r"\1Q\2", text) for text in texts]
    if frequency in (None, "year") and date_format in (None, "%y"):
        # 2001-02 is a fiscal year only if the others are too, and otherwise February.
        spans = {text: _first_year(text.upper()) for text in texts if _SPAN.fullmatch(text.upper())}
        if spans and all(spans.values()):
            texts = [spans.get(text) or text for text in texts]
            notes.append(f"A span such as {next(iter(spans))!r} was read as its first year.")
    whole = np.full(len(texts), np.nan) if date_format else _whole_numbers(texts)
    dated = given & np.isnan(whole)
    if not dated.any() and frequency in (None, "year"):
        _refuse_day_numbers(np.unique(whole[given]))
        _refuse_packed_dates(np.unique(whole[given]))
        return whole[column.of_row], notes

    # Dates are read in two ways, day first and month first. Each way that can read them all is
    # kept, as a row of `months` and `weeks`, and those ways must give the same periods.
    months, weeks = _months_and_weeks(column.cells, texts, dated, date_format)
    # A column of dates may hold a few bare years, if years are what is wanted.
    is_year = (whole >= 1000) & (whole <= 9999) & (frequency in (None, "year"))
    unread = np.isnan(months) & given & ~is_year
    if unread.any(axis=1).all():
        bad = unread[unread.sum(axis=1).argmin()] & (dated if dated.any() else given)
        bad = (bad if bad.any() else unread[0])[column.of_row]
        refuse_rows(
            raw,
            bad,
            [],
            "Column 'period' is not a whole number, or a date in the form of the others,",
            "Correct it, or describe the dates with date_format=, such as '%d/%m/%y' or '%Y%m'. "
            + (hint or heading_advice(raw, bad)),
        )
    months, weeks = months[~unread.any(axis=1)], weeks[~unread.any(axis=1)]
    if frequency is None:
        units = {unit or _stated_unit(column.cells[k]) for k in np.flatnonzero(dated)}
        if all(len(np.unique(m[dated] % 12)) == 1 for m in months) and units != {"week"}:
            frequency = "year"
        elif len(units) > 1 or is_year.any() or not (frequency := units.pop()):
            raise DataError(
                f"The dates fall in different months ({listed(np.array(texts)[dated][:4].tolist())}"
                f"), so the length of a period is unknown. Give frequency=, one of "
                f"{listed(MONTHS_IN)}."
            )
    periods = (
        weeks if frequency == "week" else np.where(is_year, whole, months // MONTHS_IN[frequency])
    )
    refuse_rows(
        raw,
        (np.abs(periods[0] - periods[-1]) > 0)[column.of_row],
        [],
        "The date could have either its day or its month first",
        "Give date_format=, such as '%d/%m/%Y' or '%m/%d/%Y'.",
    )
    counted = "" if frequency == "year" else ", counted from 0 at the start of the year 0"
    return periods[0][column.of_row], [*notes, f"Dates were read as {frequency}s{counted}."]


def _months_and_weeks(
    cells: list[Any], texts: list[str], dated: np.ndarray, date_format: str | None
) -> tuple[Floats, Floats]:
    """Each since the year 0, as [day first or month first, cell]; NaN unless the cell is a date."""
    months, weeks = np.full((2, 2, len(texts)), np.nan)
    for k in np.flatnonzero(dated):
        cell = cells[k] if isinstance(cells[k], date | pd.Period) else texts[k]
        for j, order in enumerate(_ORDERS):
            if day := _parse_date(cell, date_format, order):
                months[j, k] = 12 * day.year + day.month - 1
                weeks[j, k] = 52 * day.year + min((day.timetuple().tm_yday - 1) // 7, 51)
    return months, weeks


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


def _first_year(text: str) -> str | None:
    """Of a span of two years, such as 1998/99 or 1999-2000."""
    found = _SPAN.fullmatch(text)
    return found[1] if found and f"{int(found[1]) + 1:02}".endswith(found[2]) else None


def _whole_numbers(texts: list[str]) -> Floats:
    # 2.000 is a year beside 2.001, and the second period beside 3.000.
    is_grouped = all(_GROUPED_YEAR.fullmatch(t) for t in texts if re.fullmatch(r"\d+[.,]000", t))
    numbers = np.full(len(texts), np.nan)
    for k, text in enumerate(texts):
        if is_grouped and _GROUPED_YEAR.fullmatch(text):
            numbers[k] = float(text[0] + text[2:])
        elif found := _WHOLE.fullmatch(text.upper()):
            numbers[k] = float(found[1] or found[2])
    return np.where(numbers == np.round(numbers), numbers, np.nan)


def _stated_unit(cell: Any) -> str | None:
    """The length of a period, if the cell says so, as 2001q3 does."""
    if isinstance(cell, pd.Period):
        return {"Q": "quarter", "M": "month"}.get(cell.freqstr.partition("-")[0])
    found = _PART_OF_YEAR.fullmatch(cell_text(cell).upper())
    return UNITS[found["unit"] or found["unit2"]] if found else None


def _parse_date(cell: Any, date_format: str | None, order: str) -> date | None:
    """None if it is no date. `order` is the format to try if day and month could be swapped."""
    if isinstance(cell, date | pd.Period):
        return date(cell.year, cell.month, cell.day)
    text = cell_text(cell)
    if date_format == "excel":
        is_days = re.fullmatch(r"\d{1,5}([.,]\d*)?", text, re.ASCII)
        return date(1899, 12, 30) + timedelta(float(text.replace(",", "."))) if is_days else None
    if date_format is None and (found := _PART_OF_YEAR.fullmatch(text.upper())):
        year, unit = int(found["year"] or found["year2"]), UNITS[found["unit"] or found["unit2"]]
        before = int(found["part"] or found["part2"]) - 1
        if unit == "week":
            return date(year, 1, 1) + timedelta(weeks=before) if 0 <= before < 52 else None
        month = before * MONTHS_IN[unit]
        return date(year, month + 1, 1) if 0 <= month < 12 else None
    if date_format is None:
        if re.fullmatch(r"\d+[.,]\d+", text):  # 2001.5 is more likely July than May
            return None
        text = " ".join(re.split(r"[\s,./-]+", _TIME.sub("", text)))
        text = re.sub(r"^(\d\d?)([A-Za-z]{3})(\d{4})$", r"\1 \2 \3", text)  # Stata's 01jan2001
    for form in [date_format] if date_format else [*_NUMERIC_FORMATS, *_MONTH_NAME_FORMATS, order]:
        try:
            return datetime.strptime(text, form)
        except (ValueError, re.error):
            continue
    return None
