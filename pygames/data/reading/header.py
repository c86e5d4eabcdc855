"""Find a table's header among its first rows, and the row in which its data begin."""

import re
from collections.abc import Sequence
from itertools import zip_longest

import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.cells import looks_like_data
from pygames.data.reading.periods import is_dated
from pygames.data.reading.sheet import MARGIN, Request, Sheet, key, places

Rows = Sequence[list[str]]
_FIGURE = re.compile(r"\W*\d[\d\W]*(e[-+]?\d+)?", re.IGNORECASE)
_COLUMN_NUMBER = re.compile(r"[-(\[]?(\d{1,3})[)\].]?")
_STUB = re.compile(r"\(?([A-Z]|col|column|no|nr)?[).]?", re.IGNORECASE)


def header_row(rows: Rows, request: Request) -> int | None:
    """The first row that has all the keys. A title may have them too, but fewer other names.

    If the caller gave the names, it is the first row of data, provided that they fit the table.
    """
    if request.names:
        filled = [max((k + 1 for k, c in enumerate(row) if c), default=0) for row in rows]
        sizes = zip(filled, map(len, rows), strict=True)
        if not any(0 < least <= len(request.names) <= most for least, most in sizes):
            return None
        return next((k for k, row in enumerate(rows) if _is_data(row, request.names)), 0)
    filled_rows = [k for k, row in enumerate(rows) if any(row)]
    for k, following in zip_longest(filled_rows, filled_rows[1:]):
        if _has_keys(rows[k], request) and not (
            following
            and _has_keys(rows[following], request)
            and len({"", *rows[following]}) > len({"", *rows[k]})
        ):
            return k
    return None


def _has_keys(row: list[str], request: Request) -> bool:
    return len(row) >= len(set(request.keys)) and all(places(row, name) for name in request.keys)


def no_header(rows: Rows, request: Request, advice: str = "") -> DataError:
    fullest = max(rows, key=lambda row: sum(map(bool, row)), default=[])
    if not any(fullest):
        return DataError("The file is empty.")
    shown = f"The fullest row has {len(fullest)} cells: {listed(c[:40] for c in fullest[:30])}."
    if request.names:
        count = len(request.names)
        return DataError(
            f"names= has {count} names, and needs one for each column. {shown}{advice}"
        )
    return DataError(
        f"None of the first {MARGIN} rows is a header with {listed(request.keys)}. {shown} Give "
        "the file's own names as market= and period=, or use wide= if it has a column for each "
        f"period. If it has no header, list its columns in names=.{advice}"
    )


def read_header(rows: Rows, top: int, request: Request, levels: int = 1) -> tuple[Sheet, int]:
    """A sheet without its cells, and their first row. The header has at least `levels` rows."""
    if request.names:
        return Sheet(request.names, pd.DataFrame(), _titles(rows[:top])), top
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    keys = [k for name in request.keys for k in places(rows[top], name)[:1]]
    first, start = (top, top + 1) if levels == 1 else (0, levels)
    while keys and first > max(top - 2, 0) and _is_above(rows[first - 1], rows[top], keys):
        first -= 1
    while keys and _is_below(rows[start:], rows[top], keys, request.is_wide):
        start += 1
    sheet = Sheet(rows[top], pd.DataFrame(), _titles(rows[:first]))
    if start - first > 1:
        _join(sheet, rows[first:start], top - first, keys, rows[start:])
    while len(keys) == len(request.keys) and len(rows) > start + 1:
        row, below = rows[start], rows[start + 1 :]
        if not (
            _describes(row, below, keys, request) or _numbers(sheet, row, below, keys, request)
        ):
            break
        sheet.notes.append(f"Skipped a second header: {listed(c[:30] for c in row[:8] if c)}.")
        sheet.has_second_header, start = True, start + 1
    return sheet, start


def _titles(rows: Rows) -> list[str]:
    titles = [text[:60] for row in rows if (text := " ".join(filter(None, row)))]
    return [f"Skipped above the header: {listed(titles)}."] if titles else []


def _is_word(cell: str) -> bool:
    return not (looks_like_data(cell) or _FIGURE.fullmatch(cell))


def _has_figures(rows: Rows, column: int) -> bool:
    return any(_FIGURE.fullmatch(row[column]) for row in rows)


def _is_data(row: list[str], names: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    is_header = any(is_dated(c) and c in name for c, name in zip(row, names, strict=False))
    is_comment = re.match(r"[#%](\D|$)", "".join(filled[:1]))
    return len(filled) > 1 and not (is_header or is_comment or all(map(_is_word, filled)))


def _is_above(row: list[str], header: list[str], keys: list[int]) -> bool:
    """Whether a row names groups of the header's columns, and is no title."""
    names = [cell for k, cell in enumerate(header) if cell and k not in keys]
    left = next(k for k, cell in enumerate(header) if cell)
    groups = [cell for k, cell in enumerate(row) if cell and k > left and k not in keys]
    if not names or row[keys[0]] == header[keys[0]]:  # as pandas writes an index; a merged cell
        return bool(groups)
    return not row[keys[0]] and len(groups) > (len(set(names)) == len(names))


def _is_below(rows: Rows, header: list[str], keys: list[int], is_wide: bool) -> bool:
    """Whether the first row goes on with the header: units, parts or years, over numbers."""
    row = [cell.strip("-–") and cell for cell in rows[0]] if rows else header
    if row == header or any(row[k] not in ("", header[k]) for k in keys):
        return False
    filled = {k: cell for k, cell in enumerate(row) if cell and k not in keys}
    return any(_has_figures(rows[1:], k) for k in filled) and all(
        _is_word(cell) or cell == header[k] or (is_wide and _is_year_under(cell, header[k]))
        for k, cell in filled.items()
    )


def _is_year_under(cell: str, above: str) -> bool:
    return is_dated(cell) and not re.search(r"\d{4}$", above)


def _join(sheet: Sheet, rows: Rows, top: int, keys: list[int], below: Rows) -> None:
    """Name each column by all the header's rows. A name covers the blanks to its right."""
    tiers = [list(row) for row in rows]
    for level, tier in enumerate(tiers):
        for k in range(1, len(tier)):
            if not (tier[k] or {k - 1, k} & set(keys)) and any(t[k] for t in rows[level + 1 :]):
                tier[k] = tier[k - 1]
    joined = [" ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*tiers, strict=True)]
    sheet.headers = [
        own if (own and tiers[top].count(own) == 1) or not any(r[k] for r in below) else joined[k]
        for k, own in enumerate(tiers[top])
    ]
    sheet.tiers = [joined, *reversed(tiers)]
    sheet.notes.append(f"The header has {len(rows)} rows, read as {listed(joined[:8])}.")


def _describes(row: list[str], below: Rows, keys: list[int], request: Request) -> bool:
    """Whether a row has words only, where the others have numbers: the Census's long names."""
    if any(row) and not "".join(row).strip("-–=+ "):  # a rule, or no units
        return True
    if not row[keys[0]] or not all(_is_word(cell) for cell in row if cell):
        return False
    if request.period is not None:
        column = keys[request.keys.index(request.period)]
        is_dated_below = any(re.search(r"\d", each[column]) for each in below)
        return is_dated_below and bool(re.fullmatch(r"\D+", row[column]))
    numeric = [k for k in range(len(row)) if not any(_is_word(each[k]) for each in below)]
    words = {row[k] for k in numeric if row[k][:1].isalpha() and _has_figures(below, k)}
    return len(words) > 1 and not request.has_words


def _numbers(sheet: Sheet, row: list[str], below: Rows, keys: list[int], request: Request) -> bool:
    """Whether a row numbers the columns. Market 1 may well have 2, 3 and 4 firms."""
    row, *below = [[re.sub(r"\.0+$", "", cell) for cell in each] for each in [row, *below[:50]]]
    cells = [
        cell for k, cell in enumerate(row) if cell and not (k in keys and _STUB.fullmatch(cell))
    ]
    found = [int(match[1]) for match in map(_COLUMN_NUMBER.fullmatch, cells) if match]
    if len(found) < 2 or found[0] > 2 or found != list(range(found[0], found[0] + len(cells))):
        return False
    own, others = row[keys[0]], [each[keys[0]] for each in below if each[keys[0]]]
    if all(cell[0] in "([" for cell in cells) or not any(row[k] for k in keys):
        return True
    if request.period is not None:
        column = keys[request.keys.index(request.period)]
        is_foreign = all(len(each[column]) > 3 for each in below if each[column])
        return is_foreign and len(row[column]) < 3
    if (len(found) < 3 and own != "A") or not own or not others:
        return False
    is_named = not any(map(str.isdigit, others)) and (own.isdigit() or min(map(len, others)) > 2)
    is_repeated = len(keys) == 1 and own in others
    if is_named or is_repeated or (own.isdigit() and min(map(len, others)) > 3):
        return True
    if len(own) > 1 or key(chr(ord(own) + 1)) not in map(key, others):
        sheet.warn(
            f"The first row reads {listed(row[:5])}, and is taken for market {own!r}. If it only "
            f"numbers the columns, give where=lambda t: t[{sheet.name(keys[0])!r}] != {own!r}."
        )
    return False
