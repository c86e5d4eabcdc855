"""A table as it was saved: where its header is, which rows are data, and what its columns mean."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.cells import looks_like_data, tidy

MOST_CELLS = 200_000_000
# How far from the top a header is looked for, and from the bottom a footnote.
MARGIN = 200
_NOTE = re.compile(r"[#*†‡]|\(\w\)|(sources?|notes?)\b", re.IGNORECASE)


@dataclass(eq=False)
class Sheet:
    headers: list[str]
    cells: pd.DataFrame  # columns are numbered from 0; a file's rows by their place in it, from 1
    notes: list[str] = field(default_factory=list)
    short_rows: pd.Index = field(default_factory=lambda: pd.Index([]))  # fewer cells than headers
    undecoded: bool = False  # the code page is unknown, so each character stands for one byte
    separator: str | None = None

    def find(self, name: str) -> int:
        """The column with this header, whatever its case and spacing."""
        alike = [k for k, header in enumerate(self.headers) if key(header) == key(name)]
        found = [k for k in alike if self.headers[k] == name] or alike
        if len(found) > 1:
            raise DataError(
                f"The data have more than one column {name!r}: numbers "
                f"{listed(k + 1 for k in found)}. Rename all but one."
            )
        if not found:
            close = get_close_matches(name, self.headers, n=1)
            raise DataError(
                f"The data have no column {name!r}. Their columns are {listed(self.headers)}."
                + (f" Did you mean {close[0]!r}?" if close else "")
                + " The file is not UTF-8, so a header may need encoding=." * self.undecoded
            )
        return found[0]

    def name(self, column: int) -> str:
        """What a column is called if the caller does not say."""
        return re.sub(r"[\s_]+", "_", self.headers[column].lower()) or f"column_{column + 1}"


def key(header: Any) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", tidy(header)).casefold())


def refuse_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise DataError(
            f"The table has {rows:,} rows of {columns:,} columns, and the limit is "
            f"{MOST_CELLS:,} cells. Save only the rows and columns that you need."
        )


def header_row(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> int | None:
    """The first row that has all these names. A title may have them too, but fewer others."""
    keys = [{key(cell) for cell in row} - {""} for row in rows]
    found = [k for k, row in enumerate(keys) if row >= set(map(key, names))]
    for first in found:
        following = next((k for k in range(first + 1, len(rows)) if keys[k]), None)
        if following not in found or len(keys[following or 0]) <= len(keys[first]):
            return first
    return None


def no_header(rows: Sequence[Sequence[Any]], names: Sequence[str], advice: str) -> DataError:
    if not any(tidy(cell) for row in rows for cell in row):
        return DataError("The file is empty.")
    fullest = max(rows, key=lambda row: sum(bool(tidy(cell)) for cell in row))
    return DataError(
        f"None of the first {MARGIN} rows is a header with {listed(names)}. The fullest row reads "
        f"{listed(tidy(cell)[:40] for cell in fullest[:30])}. Give the file's own names as "
        f"market= and period=, or use wide= if it has a column for each period.{advice}"
    )


def trimmed(sheet: Sheet, first_key: str) -> Sheet:
    """Without the blank rows, repeated headers and footnotes that people leave in a file."""
    cells, column = sheet.cells, sheet.find(first_key)
    codes, found = pd.factorize(cells[column])
    labels = np.array([*map(tidy, found), ""], dtype=object)
    is_header = np.array([label.lower() == sheet.headers[column].lower() for label in labels])
    blank, repeated = np.flatnonzero((labels == "")[codes]), np.flatnonzero(is_header[codes])
    for place, header in enumerate(sheet.headers + [""] * (cells.shape[1] - len(sheet.headers))):
        blank = blank[[not tidy(cell) for cell in cells[place].iloc[blank]]]
        repeated = repeated[[key(cell) == key(header) for cell in cells[place].iloc[repeated]]]
    keep = np.ones(len(cells), dtype=bool)
    keep[blank] = keep[repeated] = False
    if len(repeated):
        sheet.notes.append(f"Skipped {len(repeated):,} rows that repeat the header.")

    footnotes: list[str] = []
    for row in np.flatnonzero(keep)[: -MARGIN - 1 : -1]:
        texts = [tidy(cell) for cell in cells.iloc[row]]
        is_market = texts[column] and (codes[:row] == codes[row]).any()
        if is_market or not _is_footnote(texts, sheet.headers):
            break
        keep[row] = False
        footnotes.insert(0, " ".join(filter(None, texts))[:60])
    if footnotes:
        sheet.notes.append(f"Skipped below the table: {listed(footnotes)}.")
    sheet.cells = cells if keep.all() else cells[keep]
    return sheet


def note_titles(rows: Sequence[Sequence[Any]]) -> list[str]:
    titles = [text[:60] for row in rows if (text := " ".join(filter(None, map(tidy, row))))]
    return [f"Skipped above the header: {listed(titles)}."] if titles else []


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
