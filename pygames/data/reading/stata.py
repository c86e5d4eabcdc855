"""Stata files: their strings, the units of their dates, and their value labels."""

import io
import re
from collections.abc import Collection, Iterable
from typing import Any

import pandas as pd
from pandas.io.stata import StataReader

from pygames.core.errors import DataError
from pygames.data.reading.cells import stored_numbers, tidy
from pygames.data.reading.code_pages import decoded
from pygames.data.reading.periods import UNITS
from pygames.data.reading.sheet import Request, Sheet


class _Reader(StataReader):
    """pandas takes no encoding, so each byte is kept as one character, and decoded afterwards."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"


def read_stata(content: bytes, request: Request) -> Sheet:
    """With value labels in place of their codes, as Stata shows the data."""
    with _Reader(io.BytesIO(content), convert_categoricals=False) as reader:
        frame, sets = reader.read(), reader.value_labels()
        # pandas has no public way to say which labels and which format a variable has.
        labels = {k: sets[name] for k, name in enumerate(reader._lbllist) if name in sets}
        formats, is_unicode = reader._fmtlist, reader._format_version >= 118
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(frame.index + 1)
    strings = {k: cells[k].unique() for k in cells if cells[k].dtype.kind == "O"}
    texts = [frame.columns, *strings.values(), *(each.values() for each in labels.values())]
    spelt, is_guessed = _spellings(texts, request.encoding, is_unicode)
    for k in strings:
        cells[k] = cells[k].map(spelt)

    sheet = Sheet(request.names or [spelt[name] for name in frame], cells, is_guessed=is_guessed)
    for k, form in enumerate(formats):
        if unit := re.match("%t([hqmw])", form):
            sheet.units[k] = UNITS[unit[1].upper()]
    identifiers = [sheet.find(name) for name in request.keys if name != request.period]
    for k in labels.keys() - {sheet.find(name) for name in request.codes}:
        if cells[k].dtype.kind in "if":
            _label(sheet, k, {c: spelt[text] for c, text in labels[k].items()}, k in identifiers)
    return sheet


def _spellings(
    groups: Iterable[Iterable[str]], encoding: str | None, is_unicode: bool
) -> tuple[dict[str, str], bool]:
    """From each text as `_Reader` gives it to its spelling; and whether the page was guessed."""
    texts = [text for group in groups for text in group]
    saved = "\0".join(texts).encode("latin-1")
    joined, is_guessed = decoded(saved, None)
    if encoding and (is_guessed or not is_unicode):
        joined, is_guessed = decoded(saved, encoding)
    return dict(zip(texts, joined.split("\0"), strict=True)), is_guessed


def _label(sheet: Sheet, column: int, labels: dict[Any, str], is_identifier: bool) -> None:
    codes = pd.Series(stored_numbers(sheet.cells[column]), sheet.cells.index)
    shown = {code: labels.get(code, code) for code in sorted(codes.dropna().unique().tolist())}
    if not labels.keys() & shown.keys():
        return
    if is_identifier and len(set(map(tidy, shown.values()))) < len(shown):  # two Springfields
        header = sheet.headers[column]
        sheet.notes.append(f"Values of {header!r} share a label, so its codes are read.")
        return
    in_order = pd.CategoricalDtype(list(dict.fromkeys(shown.values())), ordered=True)
    sheet.cells[column], sheet.value_labels[column] = codes.map(shown).astype(in_order), shown


def check_labels(sheet: Sheet, places: list[int], marks: Collection[str]) -> str:
    """Advice on one variable's value labels, if it has any; an error if they merge values."""
    labelled = [k for k in places if k in sheet.value_labels]
    if not labelled:
        return ""
    pairs = sheet.value_labels[labelled[0]].items()
    examples = [f"{tidy(code)} = {label!r}" for code, label in pairs if isinstance(label, str)]
    advice = (
        f"Stata's value labels, such as {', '.join(examples[:3])}, are read in place of the "
        f"codes. To read the codes, give codes={[sheet.headers[k] for k in labelled]}."
    )
    for k in labelled:
        texts = [tidy(label) for label in sheet.value_labels[k].values()]
        known = [text for text in texts if text.upper() not in marks]
        if len(set(known)) < len(known):
            raise DataError(
                f"Two values of {sheet.headers[k]!r} share a label, which would merge them. "
                f"{advice} To merge them, name the column in labels=."
            )
    sheet.notes.append(advice)
    return advice
