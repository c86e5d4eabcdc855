"""What a cell says: a label, a number, a yes or no, or that its value is missing.

A column is read one distinct cell at a time, so a long panel costs little more than its counting.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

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
CURRENCIES = "$€£¥"

_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")
# The minus sign and full-width forms only: a superscript marks a footnote, and is no digit.
_TO_ASCII = {ord("−"): ord("-")} | {code + 0xFEE0: code for code in range(ord("!"), ord("~"))}
_SPACERS = " \u00a0\u2009\u202f'’"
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
    if cell is None or cell is pd.NA or cell != cell:
        return ""
    if isinstance(cell, float | np.floating | Decimal) and math.isfinite(cell) and cell % 1 == 0:
        return str(int(cell))
    return tidy(cell.decode(errors="backslashreplace") if isinstance(cell, bytes) else str(cell))


def looks_like_data(text: str) -> bool:
    word = text.upper()
    return word in MISSING or word in YES_NO or bool(_DIGITS_AND_MARKS.fullmatch(word))


class Distinct(NamedTuple):
    """A column as its distinct cells. The last is blank, and stands for any that pandas lacks."""

    cells: list[Any]
    of_row: np.ndarray

    @classmethod
    def of(cls, column: pd.Series) -> "Distinct":
        of_row, cells = pd.factorize(column)
        return cls([*cells.tolist(), ""], of_row)


@dataclass(frozen=True, eq=False)
class Readings:
    """Each distinct cell as a number, with a decimal point and with a decimal comma; else NaN."""

    numbers: dict[str, Floats]
    missing: np.ndarray
    perhaps_zero: np.ndarray
    of_row: np.ndarray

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
    missing, words, currency = np.zeros(len(point), dtype=bool), {}, ""
    perhaps_zero = np.zeros_like(missing)
    for k, cell in enumerate(column.cells):
        if isinstance(cell, int | float | Decimal | np.number | np.bool_):
            point[k] = comma[k] = float(cell)
            continue
        text = tidy(cell).upper()
        missing[k] = text in MISSING or text in codes
        if text in YES_NO and text not in codes:
            words[k] = text
        if missing[k]:
            perhaps_zero[k] = text in PERHAPS_ZERO and text not in codes
            continue
        if not text.isascii() or "$" in text:
            # Only the first currency met is taken off: two cannot be compared.
            currency = currency or next((sign for sign in CURRENCIES if sign in text), "")
            text = text.translate(_TO_ASCII)
            text = text.removeprefix(currency).removesuffix(currency).strip()
        if _PATTERNS["."].fullmatch(text):
            point[k] = float(text.translate(_TO_PLAIN["."]))
        if _PATTERNS[","].fullmatch(text):
            comma[k] = float(text.translate(_TO_PLAIN[","]))
    point[np.isinf(point)] = comma[np.isinf(comma)] = np.nan

    # A lone letter may be a flag or a label, so it is a yes or no only beside its opposite.
    said = set(words.values())
    is_binary = np.isin(point[~np.isnan(point)], (0, 1)).all()
    is_paired = {word for word in said if len(word) == 1} in ({"Y", "N"}, {"T", "F"})
    for k, word in words.items():
        if is_binary and (len(word) > 1 or is_paired):
            point[k] = comma[k] = YES_NO[word]
            missing[k] = False
    return Readings({".": point, ",": comma}, missing, perhaps_zero, column.of_row)


def stored_numbers(column: pd.Series) -> Floats:
    """A column that was stored as numbers. Single precision's 1.1 is read as 1.1."""
    values = column.to_numpy(dtype=float, na_value=np.nan, copy=True)
    if str(column.dtype).lower() == "float32":
        fractional = np.isfinite(values) & (values != np.round(values))
        of_row, distinct = pd.factorize(values[fractional].astype(np.float32))
        values[fractional] = distinct.astype(str).astype(float)[of_row]
    return values
