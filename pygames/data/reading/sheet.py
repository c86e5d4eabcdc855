"""A table as it was saved: what its columns are called, and which of its rows are data."""

import re
import unicodedata
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import errors
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.cells import Distinct, looks_like_data, tidy

MOST_CELLS = 200_000_000
# How far from the top a header is looked for, and from the bottom a footnote.
MARGIN = 200
_NOTE = re.compile(r"[#*†‡]|\(\w\)|(sources?|notes?)\b", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """What opening a file needs to know of `read_panel`'s arguments."""

    keys: list[str]  # headers that the table must have, a market's first
    period: str | None
    is_wide: bool
    names: list[str]
    codes: list[str]
    encoding: str | None
    separator: str | None
    sheet: str | None
    parses_integers: bool  # nothing needs to see how a text file spells them
    parses_decimals: bool


@dataclass(eq=False)
class Sheet:
    headers: list[str]
    cells: pd.DataFrame  # columns are numbered from 0; a file's rows by their place in it, from 1
    notes: list[str] = field(default_factory=list)
    full_headers: list[str] = field(default_factory=list)  # a header's several rows, joined
    period_row: list[str] = field(default_factory=list)  # the lowest of them, if it has periods
    has_second_header: bool = False
    short_rows: pd.Index = field(default_factory=lambda: pd.Index([]))  # fewer cells than headers
    is_guessed: bool = False  # the file names no code page, and was read as cp1252
    separator: str | None = None
    value_labels: dict[int, dict[float, Any]] = field(default_factory=dict)  # Stata's, by column
    units: dict[int, str] = field(default_factory=dict)  # of Stata's dates, such as "quarter"

    def find(self, name: str) -> int:
        """The column with this header, whatever its case and spacing."""
        found = places(self.headers, name) or places(self.full_headers, name)
        if len(found) > 1:
            raise DataError(
                f"The data have more than one column {name!r}: numbers "
                f"{listed(k + 1 for k in found)}. Rename them, in the file or with names=."
            )
        if not found:
            close = get_close_matches(name, self.headers, n=1)
            raise DataError(
                f"The data have no column {name!r}. Their columns are {listed(self.headers)}."
                + (f" Did you mean {close[0]!r}?" if close else "")
                + " The file is not UTF-8, so a header may need encoding=." * self.is_guessed
            )
        return found[0]

    def name(self, column: int) -> str:
        """What a column is called if the caller does not say."""
        header = self.headers[column].removeprefix("#" if self.separator == " " else "")
        return re.sub(r"[\s_]+", "_", header.lower()) or f"column_{column + 1}"

    def warn(self, note: str) -> None:
        self.notes.append(note)
        errors.warn(note, UserWarning)


@lru_cache(maxsize=1024)
def key(header: str) -> str:
    """The same for headers that differ only in case and spacing."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", tidy(header)).casefold())


def places(headers: list[str], name: str) -> list[int]:
    """The headers that match a name best. NumPy and Matlab put a comment sign before the first."""
    keys, wanted = [key(header) for header in headers], key(name)
    alike = [k for k, each in enumerate(keys) if each == wanted]
    commented = [0] if keys and keys[0].lstrip("#%") == wanted else []
    return [k for k in alike if headers[k] == name] or alike or commented


def refuse_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise DataError(
            f"The table has {rows:,} rows of {columns:,} columns, and the limit is "
            f"{MOST_CELLS:,} cells. Split it into files of whole markets, and read each."
        )


def is_blank(column: pd.Series) -> np.ndarray:
    distinct = Distinct.of(column)
    return (distinct.texts == "")[distinct.of_row]


def trimmed(sheet: Sheet, first_key: str) -> Sheet:
    """Without the blank rows, repeated headers and footnotes that people leave in a file."""
    cells, column = sheet.cells, sheet.find(first_key)
    blank = repeated = np.empty(0, dtype=int)
    if not any(kind.kind == "i" for kind in cells.dtypes):  # else every row has a number
        markets = Distinct.of(cells[column])
        is_header = markets.texts.str.lower() == sheet.headers[column].lower()
        blank = np.flatnonzero((markets.texts == "")[markets.of_row])
        repeated = np.flatnonzero(is_header[markets.of_row])
    for place, header in enumerate(sheet.headers + [""] * (cells.shape[1] - len(sheet.headers))):
        blank = blank[[not tidy(cell) for cell in cells[place].iloc[blank]]]
        repeated = repeated[
            [key(tidy(cell)) == key(header) for cell in cells[place].iloc[repeated]]
        ]
    keep = np.ones(len(cells), dtype=bool)
    keep[blank] = keep[repeated] = False
    if len(repeated):
        sheet.notes.append(f"Skipped {len(repeated):,} rows that repeat the header.")

    footnotes: list[str] = []
    for row in np.flatnonzero(keep)[: -MARGIN - 1 : -1]:
        texts = [tidy(cell) for cell in cells.iloc[row]]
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
