"""The rows and columns that the caller asked for, under the names that they will have."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.errors import DataError, ModelError
from pygames.data.reading.cells import Distinct, tidy
from pygames.data.reading.sheet import Sheet, key
from pygames.data.reading.text import refuse_code_page
from pygames.data.reading.wide import lengthen, wide_columns


@dataclass(frozen=True, eq=False)
class Selection:
    raw: pd.DataFrame  # long, with the cells as they were stored
    keys: list[str]  # market, period and perhaps firm
    values: list[str]  # the other columns
    labels: list[str]  # those of them to be read as text
    named: set[str]  # those of them that the caller asked for by name
    short: np.ndarray  # whether each row had fewer cells than the header


def renaming(argument: str, given: Any) -> dict[str, str]:
    """From new name to header."""
    names = checks.name_list(argument, given)
    headers = list(given.values()) if isinstance(given, Mapping) else names
    if not all(isinstance(name, str) and key(name) for name in [*names, *headers]):
        raise ModelError(f"{argument} must be a list or a dict of names, as text; got {given!r}.")
    return dict(zip(names, headers, strict=True))


def select(
    sheet: Sheet,
    markets: list[str],
    keys: dict[str, str],
    columns: Any,
    labels: Any,
    stems: dict[str, str],
    where: Callable[[pd.DataFrame], Any] | None,
) -> Selection:
    cells = _rows(sheet, where)
    market_places = [sheet.find(name) for name in markets]
    places = [(name, sheet.find(header)) for name, header in keys.items()]
    wide = wide_columns(sheet, stems)
    if columns is None:
        used = {*market_places, *dict(places).values()}
        used |= {place for periods in wide.values() for place in periods.values()}
        rest = [k for k in cells if k not in used and (sheet.headers[k] or _is_filled(cells[k]))]
        if sheet.undecoded:
            refuse_code_page("a header", [sheet.headers[k] for k in rest])
        kept = [(sheet.name(k), k) for k in rest]
    else:
        kept = [(name, sheet.find(header)) for name, header in renaming("columns", columns).items()]
    key_names = ["market", *["period"] * bool(wide), *keys]
    values = [*wide, *(name for name, _ in kept)]
    if (names := pd.Index(key_names + values)).has_duplicates:
        raise DataError(
            f"More than one column would be called {checks.listed(names[names.duplicated()])}. "
            "Choose or rename them with columns=, a dict from new name to header."
        )

    raw = cells[[k for _, k in places + kept]].set_axis([n for n, _ in places + kept], axis=1)
    raw.insert(0, "market", _joined(cells, market_places))
    if wide:
        raw = lengthen(cells, raw, wide)
    known = {key(sheet.headers[k]): name for name, k in kept} | {key(n): n for n in values}
    as_text = []
    for label in renaming("labels", labels):
        if key(label) not in known:
            raise ModelError(f"labels has {label!r}; the kept columns are {checks.listed(values)}.")
        as_text.append(known[key(label)])
    named = {*wide, *as_text} if columns is None else set(values)
    return Selection(raw, key_names, values, as_text, named, raw.index.isin(sheet.short_rows))


def _rows(sheet: Sheet, where: Callable[[pd.DataFrame], Any] | None) -> pd.DataFrame:
    cells = sheet.cells
    if cells.empty:
        raise DataError("The data have no rows.")
    if where is None:
        return cells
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
    sheet.notes.append(f"where= left out {(~chosen).sum():,} of {len(cells):,} rows.")
    if chosen.all():
        advice = "A text file's cells are text, so compare them with '999' and not with 999."
        warnings.warn(f"{sheet.notes[-1]} {advice}", stacklevel=4)
    return cells[chosen]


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


def _is_filled(column: pd.Series) -> bool:
    return any(map(tidy, column.unique()))


def _joined(cells: pd.DataFrame, places: list[int]) -> pd.Series:
    """One label from several columns; blank if any part is."""
    if len(places) == 1:
        return cells[places[0]]
    parts = [Distinct.of(cells[k]) for k in places]
    of_row, combinations = pd.MultiIndex.from_arrays([part.of_row for part in parts]).factorize()
    texts = [
        tuple(tidy(part.cells[k]) for part, k in zip(parts, codes, strict=True))
        for codes in combinations
    ]
    labels = ["-".join(text) if all(text) else "" for text in texts]
    if len(set(labels) - {""}) < len(set(filter(all, texts))):
        raise DataError("Joined with hyphens, two markets get one label. Give market= one column.")
    return pd.Series(np.array(labels, dtype=object)[of_row], cells.index, dtype=object)
