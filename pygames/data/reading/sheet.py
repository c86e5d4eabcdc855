"""Hold a table's headers and cells as they were saved, and give any cell's text."""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import errors
from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.core.errors import DataError

MOST_CELLS = 200_000_000
# How far from the top a header is looked for, and from the bottom a footnote.
ROWS_SEARCHED = 200
Rows = Sequence[list[str]]  # the first rows of a table, as text

SHEET_ERRORS = {"#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"}
# Some tables write zero so, and others a missing value.
PERHAPS_ZERO = {"-", "--", "–", "—", "NONE"}
# In capitals. The letters are the US Census Bureau's flags for a figure that it withholds.
MISSING = {"", ".", "..", "...", "*", "**", "?", ":"}
MISSING |= {"NA", "N/A", "N.A.", "(NA)", "<NA>", "NAN", "NULL"}
MISSING |= SHEET_ERRORS | PERHAPS_ZERO
MISSING |= {form.format(flag) for flag in "DNSX" for form in ("{}", "({})")}
YES_NO = {"YES": 1.0, "TRUE": 1.0, "Y": 1.0, "T": 1.0, "NO": 0.0, "FALSE": 0.0, "N": 0.0, "F": 0.0}

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
_WIDE_DIGITS = str.maketrans("０１２３４５６７８９", "0123456789")
_DIGITS_AND_MARKS = re.compile(r"[-+(]?\d[\d\s.,/:Q-]*")


@dataclass(frozen=True)
class FileOptions:
    """What opening a file needs to know of `read_panel`'s arguments."""

    keys: list[str]  # headers that the table must have, a market's first
    period: str | None
    is_wide: bool
    names: list[str]
    codes: list[str]
    encoding: str | None
    separator: str | None
    sheet: str | None
    # Whether pandas may parse a text file's numbers, as it may if nothing needs their spelling.
    parses_integers: bool
    parses_decimals: bool


@dataclass(eq=False)
class Sheet:
    """A table as it was saved, with the notes that reading it has gathered so far."""

    headers: list[str]
    cells: pd.DataFrame  # columns are numbered from 0; a file's rows by their place in it, from 1
    notes: list[str] = field(default_factory=list)
    full_headers: list[str] = field(default_factory=list)  # a header's several rows, joined
    period_row: list[str] = field(default_factory=list)  # the lowest of them, if it has periods
    has_second_header: bool = False
    short_rows: pd.Index = field(default_factory=lambda: pd.Index([]))  # fewer cells than headers
    is_guessed: bool = False  # the file names no code page, and was read as cp1252
    separator: str | None = None  # None unless the file is text
    value_labels: dict[int, dict[float, Any]] = field(default_factory=dict)  # Stata's, by column
    units: dict[int, str] = field(default_factory=dict)  # of Stata's dates, such as "quarter"

    def find(self, name: str) -> int:
        """The column with this header, whatever its case and spacing."""
        found = find_columns(self.headers, name) or find_columns(self.full_headers, name)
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
def header_key(header: str) -> str:
    """The same for headers that differ only in case and spacing."""
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", cell_text(header)).casefold())


def find_columns(headers: list[str], name: str) -> list[int]:
    """Positions of the headers that match best. NumPy and Matlab put # or % before the first."""
    keys, wanted = [header_key(header) for header in headers], header_key(name)
    alike = [k for k, each in enumerate(keys) if each == wanted]
    commented = [0] if keys and keys[0].lstrip("#%") == wanted else []
    return [k for k in alike if headers[k] == name] or alike or commented


def refuse_size(rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise DataError(
            f"The table has {rows:,} rows of {columns:,} columns, and the limit is "
            f"{MOST_CELLS:,} cells. Split it into files of whole markets, and read each."
        )


def cell_text(cell: Any) -> str:
    """A cell as text, the same whether it was stored as text or as a number."""
    if isinstance(cell, str):
        return cell.strip() if cell.isascii() else _INVISIBLE.sub("", cell).strip()
    if pd.isna(cell) is True:  # of a list, it is an array
        return ""
    if isinstance(cell, float | np.floating | Decimal) and math.isfinite(cell) and cell % 1 == 0:
        return str(int(cell))
    text = cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell)
    return cell_text(text)


def looks_like_data(text: str) -> bool:
    """Whether this is a number, a date, a yes or no, or a mark of a missing value."""
    word = text.upper()
    return word in MISSING or word in YES_NO or bool(_DIGITS_AND_MARKS.fullmatch(word))


def heading_advice(table: pd.DataFrame, unread: np.ndarray) -> str:
    """Advice for rows that cannot be read, in case they are no data."""
    if not unread[0]:
        return "If such a row is a heading or a note, leave it out with where=."
    row = table.index[:1].tolist()[0]
    return f"If row {row} is a second header, give where=lambda t: t.index != {row!r}."


@dataclass(frozen=True, eq=False)
class DistinctCells:
    """A column as its distinct cells, so that each is read once however long the panel is.

    `cells` and `texts` end with an extra blank, which the position -1 picks out.
    """

    found: pd.Index
    of_row: np.ndarray  # each row's position in `found`; -1 if pandas holds it as missing

    @classmethod
    def of(cls, column: pd.Series) -> "DistinctCells":
        of_row, found = pd.factorize(column)
        return cls(found, of_row)

    @cached_property
    def cells(self) -> list[Any]:
        return [*self.found.tolist(), ""]

    @cached_property
    def texts(self) -> pd.Index:
        if self.found.dtype.kind == "i":
            return pd.Index(list(map(str, self.cells)), dtype=str)
        if self.found.inferred_type == "string":
            plain = self.found.astype(str).append(pd.Index([""], dtype=str))
            if not plain.str.contains("[^\t -~]").any():  # printable ASCII needs no more tidying
                return plain.str.strip()
        texts = (cell_text(cell).translate(_WIDE_DIGITS) for cell in self.cells)
        return pd.Index([unicodedata.normalize("NFC", text) for text in texts], dtype=str)


def is_blank(column: pd.Series) -> np.ndarray:
    distinct = DistinctCells.of(column)
    return (distinct.texts == "")[distinct.of_row]


def stored_numbers(column: pd.Series) -> Floats:
    """A column that was stored as numbers. Single precision's 1.1 is read as 1.1."""
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if str(column.dtype).lower() == "float32":
        fractional = np.isfinite(values) & (values != np.round(values))
        of_row, distinct = pd.factorize(values[fractional].astype(np.float32))
        values[fractional] = distinct.astype(str).astype(float)[of_row]
    return values
