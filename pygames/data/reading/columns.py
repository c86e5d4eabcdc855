"""Turn a sheet's columns into labels and numbers, or show the rows that prevent it."""

import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Floats
from pygames.core.checks import listed
from pygames.data.panel import refuse_rows
from pygames.data.reading.cells import (
    MISSING,
    SHEET_ERRORS,
    Distinct,
    Readings,
    read_cells,
    stored_numbers,
    tidy,
)
from pygames.data.reading.sheet import Sheet
from pygames.data.reading.text import refuse_code_page

_TOTAL = re.compile(
    r".*\b(?:sub)?total(?:s|e)?\b.*|sum|summe|average|(?:ins)?gesamt|totaal|ensemble"
    r"|all (?:areas|cities|counties|districts|firms|markets|municipalities|regions|states|towns)",
    re.IGNORECASE,
)


def read_labels(
    cells: pd.Series, name: str, undecoded: bool, codes: Collection[str] = ()
) -> pd.Categorical:
    """Text, with codes in the order of their numbers. A blank is missing, and "NA" is not."""
    column = Distinct.of(cells)
    if undecoded:
        refuse_code_page(f"column {name!r}", column.cells)
    texts = [unicodedata.normalize("NFC", tidy(cell)) for cell in column.cells]
    blanks = {"", *SHEET_ERRORS, *codes}
    kept = {text for text in texts if text.upper() not in blanks}
    in_order = sorted(kept, key=lambda text: (len(text) if text.isdigit() else np.inf, text))
    labels = pd.Index(in_order, dtype=str)
    return pd.Categorical.from_codes(labels.get_indexer(texts)[column.of_row], labels)


def refuse_totals(raw: pd.DataFrame, markets: pd.Categorical) -> None:
    is_total = np.array([bool(_TOTAL.fullmatch(label)) for label in [*markets.categories, ""]])
    fix = 'Leave them out, as with where=lambda t: t["county"] != "Total".'
    refuse_rows(raw, is_total[markets.codes], list(raw), "A total stands in place of a market", fix)


def warn_of_false_firms(labels: pd.Index) -> list[str]:
    """A subtotal, or the mark that a merge leaves where a market has no firm. Or just a name."""
    is_mark = labels.str.upper().isin({mark for mark in MISSING if mark not in tuple("DNSX")})
    doubtful = [*labels[is_mark], *filter(_TOTAL.fullmatch, labels)]
    if not doubtful:
        return []
    note = (
        f"Column 'firm' has {listed(doubtful[:5])}, which will be counted as firms. If they stand "
        "for no firm or for a total, leave those rows out with where=."
    )
    warnings.warn(note, stacklevel=4)
    return [note]


def warn_of_twins(labels: pd.Index, name: str) -> list[str]:
    """Labels that differ only as a spreadsheet or a typist would make them differ."""
    plain = labels.str.lower().str.replace(" ", "").str.replace("\u00a0", "").str.lstrip("0")
    twins = plain.duplicated(keep=False)
    if not twins.any():
        return []
    note = (
        f"{twins.sum():,} labels of {name!r} differ only in case, spaces or leading zeros, such as "
        f"{listed(labels[plain == plain[twins][0]])}. They are kept apart; if they are the same, "
        "correct them."
    )
    warnings.warn(note, stacklevel=4)
    return [note]


def read_values(
    raw: pd.DataFrame,
    names: Sequence[str],
    codes: Mapping[str, Collection[str]],
    decimal: str | None,
    sheet: Sheet,
) -> dict[str, Any]:
    """Each column as numbers if any of its cells is one, and otherwise as labels."""
    values: dict[str, Any] = {}
    readings: dict[str, Readings] = {}
    for name in names:
        if raw[name].dtype.kind in "mM":
            values[name] = raw[name].array
        elif raw[name].dtype.kind in "biuf":
            values[name] = stored_numbers(raw[name])
            problem, fix = f"Column {name!r} is infinite", "Correct or blank those cells."
            refuse_rows(raw, np.isinf(values[name]), [name], problem, fix)
        else:
            column = Distinct.of(raw[name])
            if _holds_codes(column) or (found := read_cells(column, codes[name])).is_text:
                values[name] = read_labels(raw[name], name, sheet.undecoded, codes[name])
            else:
                readings[name] = found
    proven = {mark for mark in ".," for found in readings.values() if found.proves(mark).any()}
    for name, found in readings.items():
        values[name] = _numbers(
            raw, name, found, decimal or _decimal(raw, name, found, proven, sheet)
        )
    for name, numbers in values.items():
        if isinstance(numbers, np.ndarray) and codes[name]:
            numeric = pd.to_numeric(list(codes[name]), errors="coerce")
            numbers[np.isin(numbers, numeric)] = np.nan
    return values


def _holds_codes(column: Distinct) -> bool:
    """Only digits, some with leading zeros: a state's or an industry's code."""
    if not all(isinstance(cell, str) and re.fullmatch(r"\s*\d*\s*", cell) for cell in column.cells):
        return False
    return any(re.match(r"\s*0\d", cell) for cell in column.cells)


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


def _numbers(raw: pd.DataFrame, name: str, found: Readings, decimal: str) -> Floats:
    numbers = found.numbers[decimal]
    refuse_rows(
        raw,
        (np.isnan(numbers) & ~found.missing)[found.of_row],
        [name],
        f"Column {name!r} is not a number with the decimal mark {decimal!r}",
        "Correct the cells; or list marks that mean missing in missing_values=; or, if the column "
        "is text, name it in labels=.",
    )
    refuse_rows(
        raw,
        found.perhaps_zero[found.of_row],
        [name],
        f"Column {name!r} could be either zero, or missing or suppressed",
        "If the mark means zero, replace it with 0; if not, list it in missing_values=.",
    )
    return numbers[found.of_row]
