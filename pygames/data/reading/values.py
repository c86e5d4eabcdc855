"""Read a column's cells as labels or as numbers, or show the rows that prevent it.

A number may have thousands separators, a currency, a per cent sign or an accountant's minus. Text
is read with each decimal mark, and the mark is chosen once every column has been seen.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import progress
from pygames.core.arrays import Floats
from pygames.core.errors import DataError
from pygames.data.panel import refuse_rows, without_decimals
from pygames.data.reading.code_pages import check_code_page
from pygames.data.reading.sheet import (
    MISSING,
    PERHAPS_ZERO,
    SHEET_ERRORS,
    YES_NO,
    DistinctCells,
    Sheet,
    cell_text,
    heading_advice,
    stored_numbers,
)

FLAGS = {"D", "N", "S", "X", "NONE", "*", "**"}  # marks of a missing value that may be text too
# The minus sign and full-width forms only: a superscript marks a footnote, and is no digit.
_TO_ASCII = dict.fromkeys(map(ord, "−–"), ord("-"))
_TO_ASCII |= {code + 0xFEE0: code for code in range(ord("!"), ord("~"))}
_SPACERS = " \u00a0\u2009\u202f'’"
_SIGN = r"[A-Z]{0,3}[$€£¥₹₩₽₺₪]"  # as $ or R$
_CODE = r"USD|EUR|GBP|CHF|JPY|CAD|AUD|KR\.?|ZŁ|KČ"
_UNIT_BEFORE = rf"^[-+(\s]*({_SIGN}|(?:{_CODE})(?=\s))"
_UNIT_AFTER = rf"({_SIGN}|%|(?<=\s)(?:{_CODE}))[-)\s]*$"
_UNIT = re.compile(f"{_UNIT_BEFORE}|{_UNIT_AFTER}")
_PLAIN = re.compile(r"-?\d+(?:\.(?:\d\d?|\d{4,}))?", re.ASCII)  # as most numbers are
_NEGATIVE = re.compile(r"\(\s*([\d.,].*?)\s*\)|([\d.,].*?)\s*-|-\s+([\d.,].*)")  # (3), 3- or - 3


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


@dataclass(frozen=True, eq=False)
class ParsedNumbers:
    """Each distinct cell as a number, with a decimal point and with a decimal comma; else NaN."""

    numbers: dict[str, Floats]  # by decimal mark
    missing: np.ndarray
    perhaps_zero: np.ndarray  # a dash or the like
    of_row: np.ndarray  # each row's distinct cell
    is_percent: bool
    is_bracketed: bool  # every number is in brackets, as standard errors are

    @property
    def is_text(self) -> bool:
        return all(np.isnan(numbers).all() for numbers in self.numbers.values())

    def proves(self, mark: str) -> np.ndarray:
        """The cells that are numbers only with this decimal mark."""
        return ~np.isnan(self.numbers[mark]) & np.isnan(self.numbers[".,".replace(mark, "")])

    @property
    def ambiguous(self) -> np.ndarray:
        return np.abs(self.numbers["."] - self.numbers[","]) > 0


def read_labels(
    sheet: Sheet, cells: pd.Series, name: str, marks: Collection[str] = (), is_key: bool = False
) -> pd.Categorical:
    """Text, with codes in the order of their numbers. A blank is missing, and "NA" is not."""
    if cells.dtype == np.int64 and not marks and cells.min() >= 0:
        of_row, numbers = pd.factorize(cells, sort=True)
        return pd.Categorical.from_codes(of_row, DistinctCells(numbers, of_row).texts[:-1])
    column = DistinctCells.of(cells)
    check_code_page(sheet, f"column {name!r}", column.found)
    texts = without_decimals(column.texts) if is_key else column.texts
    if texts is not column.texts:
        sheet.notes.append(f"Whole numbers in {name!r} were read without their decimals, 7.0 as 7.")
    is_missing = texts.str.upper().isin({*SHEET_ERRORS, *marks})
    return _sorted_labels(texts.where(~is_missing, ""), column.of_row)


def _sorted_labels(texts: pd.Index, of_row: np.ndarray) -> pd.Categorical:
    """Codes come first, the shorter before the longer, and then names. A blank is missing."""
    codes, labels = texts.factorize()
    order = labels.argsort()
    digits = np.where(labels.str.isdigit(), labels.str.len(), np.inf)
    order = order[np.argsort(digits[order], kind="stable")]
    order = order[(labels != "")[order]]
    rank = np.full(len(labels), -1, dtype=np.int32)
    rank[order] = np.arange(len(order))
    return pd.Categorical.from_codes(rank[codes][of_row], labels[order], validate=False)


def read_markets(sheet: Sheet, columns: list[int]) -> pd.Categorical:
    """One label from one or several columns; missing if any part is."""
    first, *others = (read_labels(sheet, sheet.cells[k], "market", is_key=True) for k in columns)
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
        first = _sorted_labels(labels.append(pd.Index([""], dtype=str)), of_row)
    return first


def read_values(
    sheet: Sheet,
    raw: pd.DataFrame,
    marks: Mapping[str, Collection[str]],
    named: Collection[str],
    decimal: str | None,
    hints: Mapping[str, str],
) -> dict[str, Any]:
    """The columns in `marks`: numbers if any cell is one or all are suppressed, else labels.

    `marks`, `named` and `hints` are as in a Selection.
    """
    values: dict[str, Any] = {}
    parsed: dict[str, ParsedNumbers] = {}
    proven = set()  # the decimal marks that some column cannot be read without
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
            # A text file's decimals were parsed only if they showed that its mark is a point.
            if sheet.separator and cells.dtype.kind == "f":
                proven.add(".")
        elif found := _parse_if_numbers(sheet, DistinctCells.of(cells), marks[name], name in named):
            parsed[name] = found
            proven |= {mark for mark in ".," if found.proves(mark).any()}
        else:
            values[name] = read_labels(sheet, cells, name, marks[name])
    for name, found in parsed.items():
        mark = decimal or _decimal_mark(raw, name, found, proven, sheet)
        values[name] = _checked_numbers(raw, name, found, mark, hints[name])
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


def _parse_if_numbers(
    sheet: Sheet, column: DistinctCells, marks: Collection[str], is_named: bool
) -> ParsedNumbers | None:
    """None if the column is text."""
    # Only digits, some with leading zeros, are a state's or an industry's code.
    texts = map(str, column.cells) if sheet.separator else column.cells
    is_digits = all(isinstance(c, str) and re.fullmatch(r"\s*\d*\s*", c) for c in texts)
    if is_digits and any(re.match(r"\s*0\d", str(cell)) for cell in column.cells):
        return None
    found = _parse_cells(column, marks)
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


def _decimal_mark(
    raw: pd.DataFrame, name: str, found: ParsedNumbers, proven: set[str], sheet: Sheet
) -> str:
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


def _checked_numbers(
    raw: pd.DataFrame, name: str, found: ParsedNumbers, decimal: str, hint: str
) -> Floats:
    numbers = found.numbers[decimal]
    unread = (np.isnan(numbers) & ~found.missing)[found.of_row]
    refuse_rows(
        raw,
        unread,
        [name],
        f"Column {name!r} is not a number with the decimal mark {decimal!r}",
        "Correct the cells; or list marks that mean missing in missing_values=; or, if the column "
        f"is text, name it in labels=. {hint or heading_advice(raw, unread)}",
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


def _parse_cells(column: DistinctCells, marks: Collection[str]) -> ParsedNumbers:
    """Read each distinct cell with a decimal `point` and with a decimal `comma`.

    `marks` are the user's own for a missing value, in capitals.
    """
    point, comma = np.full((2, len(column.cells)), np.nan)
    missing, perhaps_zero, is_negated, may_be_note = np.zeros((4, len(point)), dtype=bool)
    words, units = {}, np.full(len(point), "", dtype=object)
    for k, cell in enumerate(column.cells):
        if isinstance(cell, int | float | Decimal | np.number | np.bool_):
            point[k] = comma[k] = float(cell)
            continue
        text = cell_text(cell).upper()
        if _PLAIN.fullmatch(text) and text not in marks:
            point[k] = float(text)
            comma[k] = np.nan if "." in text else point[k]
            continue
        if text in YES_NO and text not in marks:
            words[k] = text
        if not (text in MISSING or text in marks or (text[0] + text[-1]).isdigit()):
            text, units[k], is_negated[k] = _split_unit_and_sign(text)
            # (1) may point to a footnote, and 65- be a class of ages.
            may_be_note[k] = is_negated[k] and len(text) < 4 and text[1:].isdigit() and not units[k]
        missing[k] = (text in MISSING and bool(text or not units[k])) or text in marks
        perhaps_zero[k] = text in PERHAPS_ZERO and text not in marks
        if not missing[k]:
            text = text if text.isascii() else text.translate(_TO_ASCII)
            point[k] = _parse_number(text, ".", units[k])
            comma[k] = _parse_number(text, ",", units[k])

    # Two currencies cannot be compared, nor can 5% and 5.
    is_number = np.isfinite(point) | np.isfinite(comma)
    unit = next(filter(None, units[is_number]), "")
    unread = ~is_number | ((units != unit) & (units != ""))
    if unit == "%":
        unread |= min(units == "%", is_number & (units == "") & (point != 0), key=np.sum)
    if not unit and not (is_negated & is_number & ~may_be_note).any():
        unread |= may_be_note
    point[unread] = comma[unread] = np.nan

    # A lone letter may be a flag or a label, so it is a yes or no only beside its opposite.
    said = set(words.values())
    is_binary = np.isin(point[~np.isnan(point)], (0, 1)).all()
    is_paired = {word for word in said if len(word) == 1} in ({"Y", "N"}, {"T", "F"})
    for k, word in words.items():
        if is_binary and (len(word) > 1 or is_paired):
            point[k] = comma[k] = YES_NO[word]
            missing[k] = False
    figures = (cell_text(column.cells[k]) for k in np.flatnonzero(~unread))
    is_bracketed = not (unit or unread.all()) and all(text[:1] == "(" for text in figures)
    numbers = {".": point, ",": comma}
    return ParsedNumbers(numbers, missing, perhaps_zero, column.of_row, unit == "%", is_bracketed)


def _split_unit_and_sign(text: str) -> tuple[str, str, bool]:
    """Without its currency or per cent sign; that sign; and if it had an accountant's minus."""
    text, unit = text.translate(_TO_ASCII), ""
    if found := _UNIT.search(text):
        start, end = found.span(found.lastindex or 0)
        text, unit = text[:start].strip() + text[end:].strip(), text[start:end]
    if found := _NEGATIVE.fullmatch(text):
        return "-" + found[found.lastindex or 0], unit, True
    return text, unit, False


def _parse_number(text: str, mark: str, unit: str) -> float:
    if not _PATTERNS[mark].fullmatch(text):
        return np.nan
    plain = text.translate(_TO_PLAIN[mark])
    if unit != "%":
        return float(plain)
    return float(plain) / 100 if "E" in plain else float(plain + "E-2")  # 4.1 / 100 is not 0.041
