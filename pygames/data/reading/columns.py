"""Turn a sheet's columns into labels and numbers, or show the rows that prevent it."""

import re
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.errors import DataError
from pygames.data.panel import refuse_rows, without_decimals
from pygames.data.reading.cells import (
    FLAGS,
    MISSING,
    SHEET_ERRORS,
    Distinct,
    Readings,
    if_heading,
    read_cells,
    stored_numbers,
)
from pygames.data.reading.code_pages import check_guess
from pygames.data.reading.sheet import Sheet


def read_labels(
    sheet: Sheet, cells: pd.Series, name: str, marks: Collection[str] = (), is_key: bool = False
) -> pd.Categorical:
    """Text, with codes in the order of their numbers. A blank is missing, and "NA" is not."""
    if cells.dtype == np.int64 and not marks and cells.min() >= 0:
        of_row, numbers = pd.factorize(cells, sort=True)
        return pd.Categorical.from_codes(of_row, Distinct(numbers, of_row).texts[:-1])
    column = Distinct.of(cells)
    check_guess(sheet, f"column {name!r}", column.found)
    texts = without_decimals(column.texts) if is_key else column.texts
    if texts is not column.texts:
        sheet.notes.append(f"Whole numbers in {name!r} were read without their decimals, 7.0 as 7.")
    return _sorted(texts.where(~texts.str.upper().isin({*SHEET_ERRORS, *marks}), ""), column.of_row)


def _sorted(texts: pd.Index, of_row: np.ndarray) -> pd.Categorical:
    """Codes come first, the shorter before the longer, and then names. A blank is missing."""
    codes, labels = texts.factorize()
    order = labels.argsort()
    digits = np.where(labels.str.isdigit(), labels.str.len(), np.inf)
    order = order[np.argsort(digits[order], kind="stable")]
    order = order[(labels != "")[order]]
    rank = np.full(len(labels), -1, dtype=np.int32)
    rank[order] = np.arange(len(order))
    return pd.Categorical.from_codes(rank[codes][of_row], labels[order], validate=False)


def read_markets(sheet: Sheet, places: list[int]) -> pd.Categorical:
    """One label from one or several columns; missing if any part is."""
    first, *others = (read_labels(sheet, sheet.cells[k], "market", is_key=True) for k in places)
    for part in others:
        size = len(part.categories)
        pairs = first.codes.astype(np.int64) * size + part.codes
        of_row, found = pd.factorize(pd.arrays.IntegerArray(pairs, first.isna() | part.isna()))
        left, right = np.divmod(found.to_numpy(dtype=np.int64), max(size, 1))
        labels = first.categories[left] + "-" + part.categories[right]
        if labels.has_duplicates:
            raise DataError(
                f"Joined with hyphens, two markets are both {labels[labels.duplicated()][0]!r}. "
                "Give market= their columns in another order, or join them into one yourself."
            )
        first = _sorted(labels.append(pd.Index([""], dtype=str)), of_row)
    return first


def read_values(
    sheet: Sheet,
    raw: pd.DataFrame,
    marks: Mapping[str, Collection[str]],
    named: Collection[str],
    decimal: str | None,
    hints: Mapping[str, str],
) -> dict[str, Any]:
    """The columns in `marks`: numbers if any cell is one or all are suppressed, else labels."""
    values: dict[str, Any] = {}
    readings: dict[str, Readings] = {}
    proven = set()
    for name in progress.steps(marks, "column"):
        cells = raw[name]
        if cells.dtype.kind in "mM":
            values[name] = cells.array
        elif cells.dtype == np.int64 and not marks[name]:
            values[name] = cells.to_numpy()
        elif cells.dtype.kind in "biuf":
            values[name] = stored_numbers(cells)
            problem, fix = f"Column {name!r} is infinite", "Correct or blank those cells."
            refuse_rows(raw, np.isinf(values[name]), [name], problem, fix)
            if (
                sheet.separator and cells.dtype.kind == "f"
            ):  # else `parsing` would not have parsed it
                proven.add(".")
        elif found := _as_numbers(sheet, Distinct.of(cells), marks[name], name in named):
            readings[name] = found
            proven |= {mark for mark in ".," if found.proves(mark).any()}
        else:
            values[name] = read_labels(sheet, cells, name, marks[name])
    for name, found in readings.items():
        mark = decimal or _decimal(raw, name, found, proven, sheet)
        values[name] = _numbers(raw, name, found, mark, hints[name])
        if found.is_percent:
            sheet.notes.append(f"The percentages in {name!r} were read as shares, 5% as 0.05.")
        if found.is_bracketed:
            sheet.warn(
                f"Every number in {name!r} is in brackets, and was read as negative. If they are "
                "standard errors or the like, name the column in labels=."
            )
        if found.is_text:
            sheet.notes.append(f"Column {name!r} has no value. If it is text, name it in labels=.")
    for name, numbers in values.items():
        if isinstance(numbers, np.ndarray) and marks[name]:
            numbers[np.isin(numbers, pd.to_numeric(list(marks[name]), errors="coerce"))] = np.nan
    return values


def _as_numbers(
    sheet: Sheet, column: Distinct, marks: Collection[str], is_named: bool
) -> Readings | None:
    """None if the column is text."""
    # Only digits, some with leading zeros, are a state's or an industry's code.
    texts = map(str, column.cells) if sheet.separator else column.cells
    is_digits = all(isinstance(c, str) and re.fullmatch(r"\s*\d*\s*", c) for c in texts)
    if is_digits and any(re.match(r"\s*0\d", str(cell)) for cell in column.cells):
        return None
    found = read_cells(column, marks)
    if not found.is_text:
        return found
    said = set(column.texts[np.unique(column.of_row)].str.upper())
    if not said <= MISSING | set(marks) or (said == {""} and not is_named):
        return None
    if (flags := said - {""} - set(marks)) and flags <= FLAGS:
        # Beside blanks these flag another column. And N and S may be north and south.
        is_suppressed = "" not in said and ("D" in said or (is_named and said != {"N", "S"}))
        return found if is_suppressed else None
    return found


def _decimal(raw: pd.DataFrame, name: str, found: Readings, proven: set[str], sheet: Sheet) -> str:
    """The decimal mark that the column's cells prove, or else those of the other columns."""
    own = {mark: found.proves(mark)[found.of_row] for mark in ".," if found.proves(mark).any()}
    if len(own) == 2:
        problem = f"Column {name!r} mixes decimal points and commas, with the rarer"
        refuse_rows(raw, min(own.values(), key=np.sum), [name], problem, "Write them one way.")
    if own:
        return next(iter(own))
    if not found.ambiguous.any():
        return "."
    # What looks like proof may be no number: an industry's code, 47.73, or a list of notes, "1,2".
    # So it must agree with the separator, which is usually a semicolon where decimals have commas.
    has_points = (np.abs(found.numbers["."]) < np.abs(found.numbers[","])).any()
    suits_point = sheet.separator == "," or (sheet.separator != ";" and not has_points)
    if (proven == {","} and sheet.separator != ",") or (proven == {"."} and suits_point):
        (mark,) = proven
        sheet.notes.append(f"The decimal mark of {name!r} is taken from other columns: {mark!r}.")
        return mark
    problem = f"Column {name!r} could have either decimals or thousands separators"
    fix = "Give decimal='.' if 1,234 is over a thousand, or decimal=',' if 1.234 is."
    refuse_rows(raw, found.ambiguous[found.of_row], [name], problem, fix)
    return "."


def _numbers(raw: pd.DataFrame, name: str, found: Readings, decimal: str, hint: str) -> Floats:
    numbers = found.numbers[decimal]
    unread = (np.isnan(numbers) & ~found.missing)[found.of_row]
    refuse_rows(
        raw,
        unread,
        [name],
        f"Column {name!r} is not a number with the decimal mark {decimal!r}",
        "Correct the cells; or list marks that mean missing in missing_values=; or, if the column "
        f"is text, name it in labels=. {hint or if_heading(raw, unread)}",
    )
    refuse_rows(
        raw,
        found.perhaps_zero[found.of_row],
        [name],
        f"Column {name!r} could be either zero, or missing or suppressed",
        "If the mark means zero, replace it with 0; if not, list it in missing_values=. "
        + (hint or "If the column is text, name it in labels=."),
    )
    return numbers[found.of_row]
