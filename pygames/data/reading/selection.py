"""The rows and columns that the caller asked for, under the names that they will have."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.errors import DataError, ModelError
from pygames.data.reading.cells import Distinct, tidy
from pygames.data.reading.code_pages import check_guess
from pygames.data.reading.columns import read_markets
from pygames.data.reading.sheet import Sheet, is_blank, key
from pygames.data.reading.stata import check_labels
from pygames.data.reading.wide import lengthen, wide_columns


@dataclass(frozen=True, eq=False)
class Selection:
    raw: pd.DataFrame  # long, with markets as labels and other cells as they were stored
    keys: list[str]  # market, period and perhaps firm
    places: dict[str, list[int]]  # the sheet's columns that each of the panel's comes from
    marks: dict[str, set[str]]  # for each other column, the user's marks for a missing value
    labels: list[str]  # those of them to be read as text
    named: set[str]  # those of them that the caller asked for by name
    short: np.ndarray  # whether each row had fewer cells than the header
    hints: dict[str, str]  # what an error in a column must say of its value labels


def renaming(argument: str, given: Any) -> dict[str, str]:
    """From new name to header."""
    names = checks.name_list(argument, given)
    headers = list(given.values()) if isinstance(given, Mapping) else names
    if not all(isinstance(name, str) and key(name) for name in [*names, *headers]):
        raise ModelError(f"{argument} must be a list or a dict of names, as text; got {given!r}.")
    return dict(zip(names, headers, strict=True))


def select(
    sheet: Sheet,
    keys: dict[str, list[str]],
    columns: Any,
    labels: Any,
    stems: dict[str, str],
    missing_values: Any,
) -> Selection:
    places = {name: [sheet.find(header) for header in headers] for name, headers in keys.items()}
    wide = wide_columns(sheet, stems)
    if columns is None:
        used = {k for each in [*places.values(), *map(dict.values, wide.values())] for k in each}
        rest = [k for k in sheet.cells if k not in used]
        rest = [k for k in rest if sheet.headers[k] or not is_blank(sheet.cells[k]).all()]
        check_guess(sheet, "a header", [sheet.headers[k] for k in rest])
        kept = [(sheet.name(k), k) for k in rest]
    else:
        kept = [(name, sheet.find(header)) for name, header in renaming("columns", columns).items()]
    key_names = ["market", *["period"] * bool(wide), *list(keys)[1:]]
    values = [*wide, *(name for name, _ in kept)]
    if (names := pd.Index(key_names + values)).has_duplicates:
        raise DataError(
            f"More than one column would be called {checks.listed(names[names.duplicated()])}. "
            "Rename them with columns=, a dict from new name to header, or with names=."
        )
    places |= {name: [k] for name, k in kept} | {n: list(by.values()) for n, by in wide.items()}

    known = {key(sheet.headers[k]): name for name, k in kept} | {key(n): n for n in values}
    as_text = []
    for label in renaming("labels", labels):
        if key(label) not in known:
            raise ModelError(f"labels has {label!r}; the kept columns are {checks.listed(values)}.")
        as_text.append(known[key(label)])
    marks = _marks(missing_values, values)
    hints = {
        name: check_labels(sheet, places.get(name, []), marks.get(name, ()))
        for name in ["period", *values]
        if name not in as_text
    }

    plain = {name: each[0] for name, each in places.items() if name not in wide}
    cells = {name: sheet.cells[k] for name, k in plain.items()}
    cells["market"] = read_markets(sheet, places["market"])
    raw = pd.DataFrame(cells, sheet.cells.index, copy=False)
    if wide:
        raw = lengthen(sheet.cells, raw, wide)
    named = {*wide, *as_text} if columns is None else set(values)
    short = raw.index.isin(sheet.short_rows) if len(sheet.short_rows) else np.zeros(len(raw), bool)
    return Selection(raw, key_names, places, marks, as_text, named, short, hints)


def _marks(given: Any, names: list[str]) -> dict[str, set[str]]:
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    found: dict[str, set[str]] = {name: set() for name in names}
    for name, marks in by_name.items():
        several = isinstance(marks, Iterable) and not isinstance(marks, str)
        checks.one_of("Each key of missing_values", name, names)
        found[name] = {tidy(mark).upper() for mark in (marks if several else [marks])}
    return found


def fill(sheet: Sheet, headers: list[str]) -> None:
    """Give each blank cell of these columns the value above it."""
    for k in map(sheet.find, headers):
        blank = is_blank(sheet.cells[k])
        above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
        sheet.cells[k] = sheet.cells[k].iloc[above].set_axis(sheet.cells.index)
        sheet.notes.append(f"Filled {blank.sum():,} cells of {sheet.headers[k]!r} from above.")


def choose_rows(sheet: Sheet, where: Callable[[pd.DataFrame], Any]) -> None:
    cells = sheet.cells
    shown = pd.DataFrame({k: _comparable(cells[k]).array for k in cells}, cells.index)
    shown.columns = pd.Index([sheet.name(k) for k in cells])
    try:
        chosen = np.asarray(checks.function(where)(shown))
    except KeyError as error:
        raise ModelError(f"where asked for {error}; it gets {checks.listed(shown)}.") from None
    if chosen.dtype != bool or chosen.shape != (len(cells),):
        raise ModelError("where must return True or False for each row of the table it is given.")
    if not chosen.any():
        raise DataError(
            f"where chose no row. It sees the cells unconverted, and the first row is "
            f"{shown.iloc[0].to_dict()}."
        )
    note = f"where= left out {(~chosen).sum():,} of {len(cells):,} rows."
    if chosen.all() and not sheet.has_second_header:
        sheet.warn(f"{note} A text file's cells are text, so compare them with '999', not 999.")
    else:
        sheet.notes.append(note)
    sheet.cells = cells[chosen].copy()


def _comparable(column: pd.Series) -> pd.Series:
    """Cells that look the same made equal: without stray spaces, and stored in one way."""
    if column.dtype.kind != "O":
        return column
    distinct = Distinct.of(column)
    texts = [cell for cell in distinct.cells[:-1] if isinstance(cell, str)]
    is_mixed = len(texts) < len(distinct.cells) - 1 and any(tidy(t).isdigit() for t in texts)
    if not is_mixed and all(text == tidy(text) for text in texts):
        return column
    cells = [tidy(cell) if is_mixed or isinstance(cell, str) else cell for cell in distinct.cells]
    tidied = pd.Series(np.array(cells, dtype=object)[distinct.of_row], dtype=object)
    return tidied.where(distinct.of_row >= 0)
