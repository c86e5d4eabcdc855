"""Stata files: their strings, the units of their dates, and their value labels."""

import io
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.cells import Distinct, read_cells, tidy
from pygames.data.reading.code_pages import decoded
from pygames.data.reading.periods import UNITS, is_dated
from pygames.data.reading.sheet import Request, Sheet

# A label that only says that its code is a bound, or that 0 is none.
_OWN_CODE = r"(>=|<=|≥|≤|at least|at most)? ?{} ?(\+.*|(or|and|plus)\b.*)?"
_ZERO = re.compile(r"(none|zero|no)\b(?! (answer|data|info|re[ps]))", re.IGNORECASE)


class _Reader(StataReader):
    """pandas takes no encoding, so each byte is kept as one character, and decoded afterwards."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"


def read_stata(content: bytes, request: Request) -> Sheet:
    with _Reader(io.BytesIO(content), convert_categoricals=False) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public way to say which labels and which format a variable has.
        labels = {k: sets[name] for k, name in enumerate(reader._lbllist) if name in sets}
        formats, is_unicode = reader._fmtlist, reader._format_version >= 118
    names, cells = list(frame), frame.set_axis(range(frame.shape[1]), axis=1)
    cells.index += 1
    texts = {k: cells[k].unique().tolist() for k in cells if cells[k].dtype.kind == "O"}
    groups = [names, *texts.values(), *(each.values() for each in labels.values())]
    saved = [text for group in groups for text in group if not str(text).isascii()]
    joined = "\0".join(saved).encode("latin-1")
    text, is_guessed = decoded(joined, None)
    if request.encoding and (is_guessed or not is_unicode):
        text, is_guessed = decoded(joined, request.encoding)
    spelt = dict(zip(saved, text.split("\0"), strict=False))
    for k in texts if saved else ():
        cells[k] = cells[k].map({text: spelt.get(text, text) for text in texts[k]})

    sheet = Sheet(request.names or [spelt.get(n, n) for n in names], cells, is_guessed=is_guessed)
    sheet.units = {
        k: UNITS[m[1].upper()] for k, f in enumerate(formats) if (m := re.match("%t([hqmw])", f))
    }
    for k in set(labels) - {sheet.find(name) for name in request.codes}:
        if cells[k].dtype.kind in "if":
            found = {c: labels[k].get(c, c) for c in np.unique(cells[k].dropna())}
            found = {code: spelt.get(label, label) for code, label in found.items()}
            in_order = pd.CategoricalDtype(list(dict.fromkeys(found.values())), ordered=True)
            sheet.codes[k], cells[k] = cells[k], cells[k].map(found).astype(in_order)
    return sheet


def settle_labels(sheet: Sheet, places: list[int], role: str, marks: Collection[str] = ()) -> None:
    """Put back the codes of one variable's columns, where its value labels would mislead.

    `role` is "identifier", "period" or "value", and `marks` are the user's for a missing value.
    """
    codes = {k: sheet.codes[k].loc[sheet.cells.index] for k in places if k in sheet.codes}
    labels: dict[Any, Any] = {}
    for k, column in codes.items():
        rows = column.dropna().drop_duplicates().index
        labels |= dict(zip(column.loc[rows], sheet.cells[k].loc[rows], strict=True))
    if not labels:
        return
    headers = [sheet.headers[k] for k in codes]
    labels = {code: None if tidy(code) in marks else label for code, label in labels.items()}
    texts = {code: label for code, label in labels.items() if isinstance(label, str)}
    said = Distinct(pd.Index(list(labels.values()), dtype=object), np.arange(len(labels)))
    found = read_cells(said, marks)
    is_word = np.isnan(found.numbers["."]) & ~found.missing | found.perhaps_zero
    words = {code: texts[code] for code, word in zip(labels, is_word, strict=False) if word}
    is_shared = len({tidy(label) for label in labels.values()}) < len(labels)
    shown = f"Column {headers[0]!r} has Stata value labels, such as " + ", ".join(
        f"{tidy(code)} = {label!r}" for code, label in list((words or texts).items())[:3]
    )
    advice = f"To read the codes, give codes=[{listed(headers)}]"

    restored: Collection[Any] = ()
    if role == "identifier":
        restored = labels if is_shared else ()
    elif role == "period" and (found.is_text or all(map(is_dated, words.values()))):
        restored = () if all(map(is_dated, words.values())) else labels
    elif not found.is_text:
        restored = words
        if not all(_says_its_code(code, label) for code, label in words.items()):
            raise DataError(
                f"{shown}, among numbers. {advice}; or, if a label means that the value is "
                "unknown, list it in missing_values=."
            )
    elif len(set(texts.values())) < len(texts):
        raise DataError(
            f"{shown}. Two values share a label, so reading the labels would merge them. {advice}; "
            "to merge them, name the column in labels=."
        )
    elif words:
        sheet.notes.append(f"{shown}, which are read as text. {advice}.")
    if restored:
        sheet.notes.append(f"{shown}. The codes are read in their place.")
    labels |= {code: code for code in restored}
    for k, column in codes.items():
        sheet.cells[k] = column.map(pd.Series(labels, dtype=object))


def _says_its_code(code: float, label: str) -> bool:
    is_bound = re.fullmatch(_OWN_CODE.format(re.escape(tidy(code))), label.strip(), re.IGNORECASE)
    return bool(is_bound or (code == 0 and _ZERO.match(label)))
