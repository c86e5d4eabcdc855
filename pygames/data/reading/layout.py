"""Find the table among a file's rows: its header, its first row of data, and its footnotes.

A row is left out only if it cannot be a market's. In doubt it is data, which is then checked.
"""

import re

import numpy as np
import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.periods import is_dated
from pygames.data.reading.sheet import (
    ROWS_SEARCHED,
    DistinctCells,
    FileOptions,
    Rows,
    Sheet,
    cell_text,
    find_columns,
    header_key,
    looks_like_data,
)

_NUMBER = re.compile(r"\W*\d[\d\W]*(e[-+]?\d+)?", re.IGNORECASE)  # with any signs and marks
_COMMENT = re.compile(r"[#%](\D|$)")
_NOTE = re.compile(r"[#*†‡]|\(\w\)|(sources?|notes?)\b", re.IGNORECASE)
# Statistical yearbooks number their columns of figures, and give the first a letter or a word.
_FIRST_COLUMN_MARKS = {"A", "B", "Col", "Column", "No", "Nr", "col", "column"}


def find_header(rows: Rows, options: FileOptions) -> int | None:
    """The first row that has all the keys; or, if the caller gave names, the first row of data."""
    if options.names:
        return _first_data_row(rows, options)
    long_enough = [k for k, row in enumerate(rows) if len(row) >= len(set(options.keys))]
    found = [k for k in long_enough if all(find_columns(rows[k], name) for name in options.keys)]
    for k in [k for k in found if not _COMMENT.match(rows[k][0])] or found:
        # A title may have the keys too, but the header under it has more names.
        following = next((j for j in range(k + 1, len(rows)) if any(rows[j])), k)
        if following not in found or len({"", *rows[following]}) <= len({"", *rows[k]}):
            return k
    return found[-1] if found else None


def no_header_error(rows: Rows, options: FileOptions, advice: str = "") -> DataError:
    """The error for a table whose header was not found, or whose width is not that of names=."""
    fullest = max(rows, key=lambda row: sum(map(bool, row)), default=[])
    if not any(fullest):
        return DataError("The file is empty.")
    shown = f"The fullest row has {len(fullest)} cells: {listed(c[:40] for c in fullest[:30])}."
    if options.names:
        count = len(options.names)
        return DataError(
            f"names= has {count} names, and needs one for each column. {shown}{advice}"
        )
    return DataError(
        f"None of the first {ROWS_SEARCHED} rows is a header with {listed(options.keys)}. {shown} "
        "Give the file's own names as market= and period=, or use wide= if it has a column for "
        f"each period. If it has no header, list its columns in names=.{advice}"
    )


def read_header(rows: Rows, top: int, options: FileOptions, levels: int = 1) -> tuple[Sheet, int]:
    """A sheet without its cells, and their first row. `levels` counts a DataFrame's header rows."""
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    sheet = Sheet(options.names or rows[top], pd.DataFrame())
    keys = [sheet.find(name) for name in options.keys]
    # The header takes the rows from `first` up to `start`, where the data begin.
    if options.names:
        first = start = top
    else:
        first, start = (0, levels) if levels > 1 else (_top_of_header(rows, top, keys), top + 1)
        while start < len(rows) and _continues_header(
            rows[start], rows[top], keys, options.is_wide
        ):
            start += 1
    if titles := [text[:60] for row in rows[:first] if (text := " ".join(filter(None, row)))]:
        sheet.notes.append(f"Skipped above the header: {listed(titles)}.")
    if start - first > 1:
        _join_header_rows(sheet, rows[first:start], top - first, keys)

    period = None if options.period is None else sheet.find(options.period)
    while len(rows) > start + 1:
        row, below = rows[start], rows[start + 1 :]
        is_described = period is not None and _describes_the_columns(row, below, keys[0], period)
        if not (is_described or _numbers_the_columns(sheet, row, below, keys, options.is_wide)):
            break
        sheet.notes.append(f"Skipped a second header: {listed(c[:30] for c in row[:8] if c)}.")
        sheet.has_second_header, start = True, start + 1
    return sheet, start


def _is_word(cell: str) -> bool:
    return not (looks_like_data(cell) or _NUMBER.fullmatch(cell) or is_dated(cell))


def _first_data_row(rows: Rows, options: FileOptions) -> int | None:
    """Below any comments, titles and header of its own; None if the names do not fit the table."""
    names = options.names
    if not any(any(row) and len(row) >= len(names) and not any(row[len(names) :]) for row in rows):
        return None
    # Words alone are no data if every row of data has a number: its period, or a wide value.
    periods = [row[k] for k in find_columns(names, options.period or "") for row in rows if row[k:]]
    has_numbers = options.is_wide or not all(map(_is_word, filter(None, periods)))
    first = next((k for k, row in enumerate(rows) if not _is_heading(row, options, has_numbers)), 0)
    while options.is_wide and first and _is_name_alone(rows[first - 1], len(names)):
        first -= 1
    return first


def _is_heading(row: list[str], options: FileOptions, words_suffice: bool) -> bool:
    """Whether a row is blank, a comment, words alone, or the years of names such as n2011."""
    cells = [cell for cell in row if cell]
    if not cells or _COMMENT.match(cells[0]):
        return True
    if not options.is_wide:  # a lone letter is a name such as t or n, and no flag
        cells = [cell for cell in cells if len(cell) > 1 or not cell.isalpha()]
    has_years = any(c in name and is_dated(c) for c, name in zip(row, options.names, strict=False))
    return has_years or (words_suffice and all(map(_is_word, cells)))


def _is_name_alone(row: list[str], width: int) -> bool:
    """As a market's row is, if all its values are blank."""
    return len(row) >= width and sum(map(bool, row)) == 1 and not _COMMENT.match(row[0])


def _top_of_header(rows: Rows, top: int, keys: list[int]) -> int:
    """Above the keys' row, if a row there names groups of the other columns."""
    others = [k for k in range(min(keys), len(rows[top])) if k not in keys]
    if others and top >= 2 and all(rows[top - 1][k] and not rows[top][k] for k in others):
        return top - 2  # pandas saves a pivot as variables, then periods, then the keys alone
    groups = [k for k in others if top and rows[top - 1][k]]
    return top - 1 if len(groups) > 1 and not rows[top - 1][keys[0]] else top


def _continues_header(row: list[str], header: list[str], keys: list[int], is_wide: bool) -> bool:
    """Whether a row has no keys, and only words or periods. A merged cell repeats the header."""
    new = [k for k, cell in enumerate(row) if cell and cell != header[k]]
    if not new or set(new) & set(keys):
        return False
    # Under pop2001, the number 1950 is a population.
    may_be_period = [is_wide and not re.search(r"\d{4}$", name) for name in header]
    return all(may_be_period[k] if is_dated(row[k]) else _is_word(row[k]) for k in new)


def _join_header_rows(sheet: Sheet, rows: Rows, key_row: int, keys: list[int]) -> None:
    """Name each column by all the header's rows, unless the row that has the keys is enough."""
    filled = [list(row) for row in rows]
    for level, row in enumerate(filled):
        for k in range(1, len(row)):
            # A name covers the blanks to its right that have a name below them.
            if not (row[k] or {k - 1, k} & set(keys)) and any(r[k] for r in rows[level + 1 :]):
                row[k] = row[k - 1]
    columns = [list(dict.fromkeys(filter(None, cells))) for cells in zip(*filled, strict=True)]
    sheet.full_headers = [" ".join(names) for names in columns]
    sheet.headers = [
        name if filled[key_row].count(name) == 1 and name else full
        for name, full in zip(filled[key_row], sheet.full_headers, strict=True)
    ]
    lowest = [names[-1] if names else "" for names in columns]
    sheet.period_row = lowest if any(map(is_dated, lowest)) else []
    sheet.notes.append(f"The header has {len(rows)} rows: {listed(sheet.full_headers[:8])}.")


def _describes_the_columns(row: list[str], below: Rows, market: int, period: int) -> bool:
    """Whether a row is words alone, with "Year" or the like where the others have a period."""
    is_market = not row[market] or any(each[market] == row[market] for each in below)
    is_wordy = re.fullmatch(r"\D+", row[period]) and all(_is_word(cell) for cell in row if cell)
    return bool(is_wordy) and not is_market and any(re.search(r"\d", r[period]) for r in below)


def _numbers_the_columns(
    sheet: Sheet, row: list[str], below: Rows, keys: list[int], is_wide: bool
) -> bool:
    """Whether a row counts 1, 2, 3, ..., and is not merely market 1 with 2, 3, ... firms."""
    numbers = [
        _bare_number(cell) for cell in row if cell and _bare_number(cell) not in _FIRST_COLUMN_MARKS
    ]
    counts = [[str(first + k) for k in range(len(numbers))] for first in (0, 1, 2)]
    if len(numbers) < 2 or numbers not in counts:
        return False
    if all(cell[0] in "([" for cell in row if cell) or not any(row[k] for k in keys):
        return True
    if sum(map(bool, row)) < 3:  # two numbers often count by chance
        return False
    if any(
        _is_unlike(_bare_number(row[k]), {_bare_number(each[k]) for each in below}) for k in keys
    ):
        return True
    market, others = _bare_number(row[keys[0]]), {_bare_number(each[keys[0]]) for each in below}
    if not (is_wide and market):
        return False
    if len(keys) == 1 and market in others:  # a wide table has one row for each market
        return True
    if {"0": "1", "1": "2", "2": "3", "A": "B"}.get(market) not in others:
        sheet.warn(
            f"The first row reads {listed(row[:5])}, and is taken for a market. If it only numbers "
            f"the columns, give where=lambda t: t[{sheet.name(keys[0])!r}] != {row[keys[0]]!r}."
        )
    return False


def _bare_number(cell: str) -> str:
    """1 for (1) and 1.0, and for the -1 that a spreadsheet makes of (1)."""
    return re.sub(r"\.0+$", "", cell).strip("-()[].")


def _is_unlike(key: str, others: set[str]) -> bool:
    """Whether it is a digit among names, years or long codes; or a letter among longer labels."""
    others = others - {""}
    if len(key) != 1 or not others:
        return False
    if key.isdigit():
        return not any(other.isdigit() and len(other) < 4 for other in others)
    return all(other.isdigit() or len(other) > 2 for other in others)


def skip_other_rows(sheet: Sheet, first_key: str) -> Sheet:
    """Leave out the blank rows, repeated headers and footnotes that people leave in a file."""
    cells, column = sheet.cells, sheet.find(first_key)
    # Find such rows in the markets' column, and then confirm them in every other.
    blank = repeated = np.empty(0, dtype=int)
    if not any(kind.kind == "i" for kind in cells.dtypes):  # else every row has a number
        markets = DistinctCells.of(cells[column])
        is_header = markets.texts.str.lower() == sheet.headers[column].lower()
        blank = np.flatnonzero((markets.texts == "")[markets.of_row])
        repeated = np.flatnonzero(is_header[markets.of_row])
    for place, header in enumerate(sheet.headers + [""] * (cells.shape[1] - len(sheet.headers))):
        blank = blank[[not cell_text(cell) for cell in cells[place].iloc[blank]]]
        keys = [header_key(cell_text(cell)) for cell in cells[place].iloc[repeated]]
        repeated = repeated[[key == header_key(header) for key in keys]]
    keep = np.ones(len(cells), dtype=bool)
    keep[blank] = keep[repeated] = False
    if len(repeated):
        sheet.notes.append(f"Skipped {len(repeated):,} rows that repeat the header.")

    footnotes: list[str] = []
    for row in np.flatnonzero(keep)[: -ROWS_SEARCHED - 1 : -1]:
        texts = [cell_text(cell) for cell in cells.iloc[row]]
        market = cells[column].iloc[row]
        if not _is_footnote(texts, sheet.headers) or (
            texts[column] and (cells[column].iloc[:row] == market).any()
        ):
            break
        keep[row] = False
        footnotes.insert(0, " ".join(filter(None, texts))[:60])
    if footnotes:
        sheet.notes.append(f"Skipped below the table: {listed(footnotes)}.")
    sheet.cells = cells if keep.all() else cells[keep]
    return sheet


def _is_footnote(texts: list[str], headers: list[str]) -> bool:
    """In doubt a row is data, and is then refused if it cannot be read."""
    filled = [text for text in texts if text]
    is_full = all(text for text, header in zip(texts, headers, strict=False) if header)
    # A firm called "Source Drugs" has a market and a period beside it, and no colon.
    is_name = re.match(r"#\d|\w+ [^:]*$", filled[0]) and any(map(looks_like_data, filled[1:]))
    if _NOTE.match(filled[0]) and " " in filled[0] and not (is_full or is_name):
        return True
    if any(map(looks_like_data, filled)):
        return False
    if len(filled) == 1:
        return not is_full and (" " in filled[0] or bool(_NOTE.match(filled[0])))
    # A sentence that its commas split, and not a market whose cells are all text.
    return len(filled[0].split()) > 2 and (not is_full or any(texts[len(headers) :]))
