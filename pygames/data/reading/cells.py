"""What a cell says: a label, a number, a yes or no, or that its value is missing.

A column is read one distinct cell at a time, so a long panel costs little more than its counting.
"""

import math
import re
import unicodedata
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats

SHEET_ERRORS = {"#N/A", "#DIV/0!", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!"}
# Some tables write zero so, and others a missing value.
PERHAPS_ZERO = {"-", "--", "–", "—", "NONE"}
# In capitals. The letters are the US Census Bureau's flags for a figure that it withholds.
MISSING = {"", ".", "..", "...", "*", "**", "?", ":"}
MISSING |= {"NA", "N/A", "N.A.", "(NA)", "<NA>", "NAN", "NULL"}
MISSING |= SHEET_ERRORS | PERHAPS_ZERO
MISSING |= {form.format(flag) for flag in "DNSX" for form in ("{}", "({})")}
YES_NO = {"YES": 1.0, "TRUE": 1.0, "Y": 1.0, "T": 1.0, "NO": 0.0, "FALSE": 0.0, "N": 0.0, "F": 0.0}
FLAGS = {"D", "N", "S", "X", "NONE", "*", "**"}  # marks of a missing value that may be text too

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
# The minus sign and full-width forms only: a superscript marks a footnote, and is no digit.
_TO_ASCII = dict.fromkeys(map(ord, "−–"), ord("-"))
_TO_ASCII |= {code + 0xFEE0: code for code in range(ord("!"), ord("~"))}
_WIDE_DIGITS = str.maketrans("０１２３４５６７８９", "0123456789")
_SPACERS = " \u00a0\u2009\u202f'’"
_SIGN = r"[A-Z]{0,3}[$€£¥₹₩₽₺₪]"  # as $ or R$
_CODE = r"USD|EUR|GBP|CHF|JPY|CAD|AUD|KR\.?|ZŁ|KČ"
_UNIT_BEFORE = rf"^[-+(\s]*({_SIGN}|(?:{_CODE})(?=\s))"
_UNIT_AFTER = rf"({_SIGN}|%|(?<=\s)(?:{_CODE}))[-)\s]*$"
_UNIT = re.compile(f"{_UNIT_BEFORE}|{_UNIT_AFTER}")
_PLAIN = re.compile(r"-?\d+(?:\.(?:\d\d?|\d{4,}))?", re.ASCII)  # as most numbers are
_NEGATIVE = re.compile(r"\(\s*([\d.,].*?)\s*\)|([\d.,].*?)\s*-|-\s+([\d.,].*)")  # (3), 3- or - 3
_DIGITS_AND_MARKS = re.compile(r"[-+(]?\d[\d\s.,/:Q-]*")


def _number_pattern(point: str, group: str) -> re.Pattern[str]:
    # Groups of two before the last are the Indian way: 12,34,567.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:(?:[{group}{_SPACERS}]\d\d)*|(?:[{group}{_SPACERS}]\d{{3}})*)"
    whole += rf"[{group}{_SPACERS}]\d{{3}}"
    digits = rf"(?:{whole})(?:[{point}]\d*)?|[{point}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eE][-+]?\d+)?", re.ASCII)


_PATTERNS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_TO_PLAIN = {
    ".": str.maketrans("", "", "," + _SPACERS),
    ",": str.maketrans(",", ".", "." + _SPACERS),
}


def tidy(cell: Any) -> str:
    """A cell as text, the same whether it was stored as text or as a number."""
    if isinstance(cell, str):
        return cell.strip() if cell.isascii() else _INVISIBLE.sub("", cell).strip()
    if pd.isna(cell) is True:  # of a list, it is an array
        return ""
    if isinstance(cell, float | np.floating | Decimal) and math.isfinite(cell) and cell % 1 == 0:
        return str(int(cell))
    return tidy(cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell))


def looks_like_data(text: str) -> bool:
    word = text.upper()
    return word in MISSING or word in YES_NO or bool(_DIGITS_AND_MARKS.fullmatch(word))


def if_heading(table: pd.DataFrame, unread: np.ndarray) -> str:
    """Advice for rows that cannot be read, in case they are no data."""
    if not unread[0]:
        return "If such a row is a heading or a note, leave it out with where=."
    row = table.index[:1].tolist()[0]
    return f"If row {row} is a second header, give where=lambda t: t.index != {row!r}."


@dataclass(frozen=True, eq=False)
class Distinct:
    """A column as its distinct cells. Lists of them end with a blank, for any that pandas lacks."""

    found: pd.Index
    of_row: np.ndarray

    @classmethod
    def of(cls, column: pd.Series) -> "Distinct":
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
        texts = (tidy(cell).translate(_WIDE_DIGITS) for cell in self.cells)
        return pd.Index([unicodedata.normalize("NFC", text) for text in texts], dtype=str)


@dataclass(frozen=True, eq=False)
class Readings:
    """Each distinct cell as a number, with a decimal point and with a decimal comma; else NaN."""

    numbers: dict[str, Floats]
    missing: np.ndarray
    perhaps_zero: np.ndarray
    of_row: np.ndarray
    is_percent: bool
    is_bracketed: bool

    @property
    def is_text(self) -> bool:
        return all(np.isnan(numbers).all() for numbers in self.numbers.values())

    def proves(self, mark: str) -> np.ndarray:
        """The cells that are numbers only with this decimal mark."""
        return ~np.isnan(self.numbers[mark]) & np.isnan(self.numbers[".,".replace(mark, "")])

    @property
    def ambiguous(self) -> np.ndarray:
        return np.abs(self.numbers["."] - self.numbers[","]) > 0


def read_cells(column: Distinct, codes: Collection[str]) -> Readings:
    """`codes` are the user's own marks for a missing value, tidied and in capitals."""
    point, comma = np.full((2, len(column.cells)), np.nan)
    missing, perhaps_zero, is_signed, is_marker = np.zeros((4, len(point)), dtype=bool)
    words, units = {}, np.full(len(point), "", dtype=object)
    for k, cell in enumerate(column.cells):
        if isinstance(cell, int | float | Decimal | np.number | np.bool_):
            point[k] = comma[k] = float(cell)
            continue
        text = tidy(cell).upper()
        if _PLAIN.fullmatch(text) and text not in codes:
            point[k] = float(text)
            comma[k] = np.nan if "." in text else point[k]
            continue
        if text in YES_NO and text not in codes:
            words[k] = text
        if not (text in MISSING or text in codes or (text[0] + text[-1]).isdigit()):
            text, units[k], is_signed[k] = _undressed(text)
            # (1) may point to a footnote, and 65- be a class of ages.
            is_marker[k] = is_signed[k] and len(text) < 4 and text[1:].isdigit() and not units[k]
        missing[k] = (text in MISSING and bool(text or not units[k])) or text in codes
        perhaps_zero[k] = text in PERHAPS_ZERO and text not in codes
        if not missing[k]:
            text = text if text.isascii() else text.translate(_TO_ASCII)
            point[k], comma[k] = _number(text, ".", units[k]), _number(text, ",", units[k])

    # Two currencies cannot be compared, nor can 5% and 5.
    is_number = np.isfinite(point) | np.isfinite(comma)
    unit = next(filter(None, units[is_number]), "")
    unread = ~is_number | ((units != unit) & (units != ""))
    if unit == "%":
        unread |= min(units == "%", is_number & (units == "") & (point != 0), key=np.sum)
    if not unit and not (is_signed & is_number & ~is_marker).any():
        unread |= is_marker
    point[unread] = comma[unread] = np.nan

    # A lone letter may be a flag or a label, so it is a yes or no only beside its opposite.
    said = set(words.values())
    is_binary = np.isin(point[~np.isnan(point)], (0, 1)).all()
    is_paired = {word for word in said if len(word) == 1} in ({"Y", "N"}, {"T", "F"})
    for k, word in words.items():
        if is_binary and (len(word) > 1 or is_paired):
            point[k] = comma[k] = YES_NO[word]
            missing[k] = False
    figures = (tidy(column.cells[k]) for k in np.flatnonzero(~unread))
    is_bracketed = not (unit or unread.all()) and all(text[:1] == "(" for text in figures)
    numbers = {".": point, ",": comma}
    return Readings(numbers, missing, perhaps_zero, column.of_row, unit == "%", is_bracketed)


def _undressed(text: str) -> tuple[str, str, bool]:
    """Without its currency or per cent sign; that sign; and if it had an accountant's minus."""
    text, unit = text.translate(_TO_ASCII), ""
    if found := _UNIT.search(text):
        start, end = found.span(found.lastindex or 0)
        text, unit = text[:start].strip() + text[end:].strip(), text[start:end]
    if found := _NEGATIVE.fullmatch(text):
        return "-" + found[found.lastindex or 0], unit, True
    return text, unit, False


def _number(text: str, mark: str, unit: str) -> float:
    if not _PATTERNS[mark].fullmatch(text):
        return np.nan
    plain = text.translate(_TO_PLAIN[mark])
    if unit != "%":
        return float(plain)
    return float(plain) / 100 if "E" in plain else float(plain + "E-2")  # 4.1 / 100 is not 0.041


def stored_numbers(column: pd.Series) -> Floats:
    """A column that was stored as numbers. Single precision's 1.1 is read as 1.1."""
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if str(column.dtype).lower() == "float32":
        fractional = np.isfinite(values) & (values != np.round(values))
        of_row, distinct = pd.factorize(values[fractional].astype(np.float32))
        values[fractional] = distinct.astype(str).astype(float)[of_row]
    return values
