"""Choose the rows and columns that the caller asked for, rename them, and turn wide into long."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import checks
from pygames.core.checks import listed
from pygames.core.errors import DataError, ModelError
from pygames.data.reading.code_pages import check_code_page
from pygames.data.reading.periods import is_dated
from pygames.data.reading.sheet import (
    DistinctCells,
    Sheet,
    cell_text,
    header_key,
    is_blank,
    stored_numbers,
)
from pygames.data.reading.values import read_markets

# R puts an X before a header that is a number, and the World Bank writes 2001 [YR2001].
_BARE_PERIOD = re.compile(
    r"X(\d{4})|(\d{4}) \[YR\d{4}\]|(?i:((?:FY ?|Q)?\d.*|[A-Z]{3,9}[ -]\d{4}))"
)


@dataclass(frozen=True, eq=False)
class Selection:
    """The panel's columns before they are converted, and what is needed to read and check them."""

    sheet: Sheet
    raw: pd.DataFrame  # long, with markets as labels and other cells as they were stored
    keys: list[str]  # market, period and perhaps firm
    positions: dict[str, list[int]]  # the sheet's columns that each of the panel's comes from
    marks: dict[str, set[str]]  # for each other column, the user's marks for a missing value
    labels: list[str]  # those of them to be read as text
    named: set[str]  # those of them that the caller asked for by name
    is_short: np.ndarray  # whether each row had fewer cells than the header
    hints: dict[str, str]  # what an error in a column must say of its value labels


def renaming(argument: str, given: Any) -> dict[str, str]:
    """From new name to header."""
    names = checks.name_list(argument, given)
    headers = list(given.values()) if isinstance(given, Mapping) else names
    if not all(isinstance(name, str) and header_key(name) for name in [*names, *headers]):
        raise ModelError(f"{argument} must be a list or a dict of names, as text; got {given!r}.")
    return dict(zip(names, headers, strict=True))


def select_columns(
    sheet: Sheet,
    keys: dict[str, list[str]],
    columns: Any,
    labels: Any,
    stems: dict[str, str],
    missing_values: Any,
) -> Selection:
    """`keys` gives the headers of market, period and firm, and `stems` is wide= as a dict."""
    positions = {name: [sheet.find(header) for header in headers] for name, headers in keys.items()}
    wide = _wide_columns(sheet, stems)
    if columns is None:
        used = {k for each in [*positions.values(), *map(dict.values, wide.values())] for k in each}
        rest = [k for k in sheet.cells if k not in used]
        rest = [k for k in rest if sheet.headers[k] or not is_blank(sheet.cells[k]).all()]
        check_code_page(sheet, "a header", [sheet.headers[k] for k in rest])
        kept = [(sheet.name(k), k) for k in rest]
    else:
        kept = [(name, sheet.find(header)) for name, header in renaming("columns", columns).items()]
    key_names = ["market", *["period"] * bool(wide), *list(keys)[1:]]
    values = [*wide, *(name for name, _ in kept)]
    if (names := pd.Index(key_names + values)).has_duplicates:
        raise DataError(
            f"More than one column would be called {listed(names[names.duplicated()])}. "
            "Rename them with columns=, a dict from new name to header, or with names=."
        )
    positions |= {name: [k] for name, k in kept}
    positions |= {name: list(by_period.values()) for name, by_period in wide.items()}

    known = {header_key(sheet.headers[k]): name for name, k in kept}
    known |= {header_key(name): name for name in values}
    as_text = []
    for label in renaming("labels", labels):
        if header_key(label) not in known:
            raise ModelError(f"labels has {label!r}; the kept columns are {listed(values)}.")
        as_text.append(known[header_key(label)])
    marks = _missing_marks(missing_values, values)
    hints = {
        name: _value_label_advice(sheet, positions.get(name, []), marks.get(name, ()))
        for name in ["period", *values]
        if name not in as_text
    }

    plain = {name: each[0] for name, each in positions.items() if name not in wide}
    cells = {name: sheet.cells[k] for name, k in plain.items()}
    cells["market"] = read_markets(sheet, positions["market"])
    raw = pd.DataFrame(cells, sheet.cells.index, copy=False)
    if wide:
        raw = _wide_to_long(sheet.cells, raw, wide)
    named = {*wide, *as_text} if columns is None else set(values)
    short = sheet.short_rows
    is_short = raw.index.isin(short) if len(short) else np.zeros(len(raw), dtype=bool)
    return Selection(sheet, raw, key_names, positions, marks, as_text, named, is_short, hints)


def _missing_marks(given: Any, names: list[str]) -> dict[str, set[str]]:
    by_name = given if isinstance(given, Mapping) else dict.fromkeys(names, given)
    found: dict[str, set[str]] = {name: set() for name in names}
    for name, marks in by_name.items():
        several = isinstance(marks, Iterable) and not isinstance(marks, str)
        checks.one_of("Each key of missing_values", name, names)
        found[name] = {cell_text(mark).upper() for mark in (marks if several else [marks])}
    return found


def _value_label_advice(sheet: Sheet, positions: list[int], marks: Collection[str]) -> str:
    """Advice on one variable's value labels, if it has any; an error if they merge values."""
    labelled = [k for k in positions if k in sheet.value_labels]
    if not labelled:
        return ""
    pairs = sheet.value_labels[labelled[0]].items()
    examples = [f"{cell_text(code)} = {label!r}" for code, label in pairs if isinstance(label, str)]
    advice = (
        f"Stata's value labels, such as {', '.join(examples[:3])}, are read in place of the "
        f"codes. To read the codes, give codes={[sheet.headers[k] for k in labelled]}."
    )
    for k in labelled:
        texts = [cell_text(label) for label in sheet.value_labels[k].values()]
        known = [text for text in texts if text.upper() not in marks]
        if len(set(known)) < len(known):
            raise DataError(
                f"Two values of {sheet.headers[k]!r} share a label, which would merge them. "
                f"{advice} To merge them, name the column in labels=."
            )
    sheet.notes.append(advice)
    return advice


def _wide_columns(sheet: Sheet, stems: Mapping[str, str]) -> dict[str, dict[str, int]]:
    """For each variable, from the period as its header spells it to that column's place."""
    found = {}
    for name, stem in stems.items():
        spelt = r"[\s_-]*".join(map(re.escape, header_key(stem)))
        pattern = re.compile(rf"{spelt}[\s_.-]*(\d.*)|(\d.*?)[\s_.-]*{spelt}", re.IGNORECASE)
        periods = _periods_in(sheet.full_headers, pattern) | _periods_in(sheet.headers, pattern)
        if stray := set(periods.values()) & set(sheet.full_headers):
            raise DataError(
                f"The header has two rows, and nothing stands above {listed(sorted(stray))}. Put "
                "each name of the upper row over the first of its columns, or give names=."
            )
        if not periods and len(stems) == 1:
            periods = _periods_in(sheet.period_row or sheet.headers, _BARE_PERIOD)
            _warn_if_several_variables(sheet, stem, periods)
        if not periods:
            raise DataError(
                f"No column is {stem!r} and a period, as in '{stem}2001'. The columns are "
                f"{listed(sheet.headers)}. Correct wide=; or, if the header has a second row, "
                "give each column one header in names=."
            )
        if others := [k for k, p in periods.items() if _is_other_variable(p, periods.values())]:
            shown = listed(sheet.headers[k] for k in others[:6])
            sheet.notes.append(f"Columns such as {shown} were not read as periods of {stem!r}.")
            periods = {k: period for k, period in periods.items() if k not in others}
        short = [sheet.headers[k] for k, p in periods.items() if re.fullmatch(r"\d{1,3}", p)]
        if short and any(re.fullmatch(r"(19|20)\d\d", period) for period in periods.values()):
            raise DataError(
                f"The columns {listed(short)} look like periods of {stem!r}, but the others have "
                "years of four digits. Rename them, in the file or with names=."
            )
        found[name] = {period: k for k, period in sorted(periods.items())}
        if twice := [p for p in found[name] if list(periods.values()).count(p) > 1]:
            headers = dict.fromkeys(sheet.headers[k] for k, p in periods.items() if p == twice[0])
            raise DataError(
                f"The data have more than one column {listed(headers)} for one period of {stem!r}. "
                "If they are different variables, give wide= the stem of each, or rename them with "
                "names=."
            )
    return found


def _periods_in(headers: list[str], pattern: re.Pattern[str]) -> dict[int, str]:
    found = enumerate(map(pattern.fullmatch, headers))
    return {k: match[match.lastindex or 0] for k, match in found if match}


def _warn_if_several_variables(sheet: Sheet, stem: str, periods: Mapping[int, str]) -> None:
    above = [sheet.headers[k].removesuffix(period).strip() for k, period in periods.items()]
    above = sorted(set(above) - {""}) if sheet.period_row else []
    if len(above) > 1 and len(set(periods.values())) == len(periods):
        sheet.warn(
            f"The periods under {listed(above)} are all read as {stem!r}. If those are different "
            "variables, list them in wide=."
        )


def _is_other_variable(period: str, periods: Collection[str]) -> bool:
    """Beside pop1990, pop1990L is a bound and pop1990_2000 a change."""
    found = re.fullmatch(r"(\d+)(\W*_*[^\W\d_].*|[-_]\d{4})", period)
    is_part = is_dated(period) and not re.search(r"\d{4}.\d{4}", period)
    return found is not None and found[1] in periods and not is_part


def _wide_to_long(
    cells: pd.DataFrame, constant: pd.DataFrame, wide: Mapping[str, Mapping[str, int]]
) -> pd.DataFrame:
    """Repeat `constant` for each period. A period that a variable lacks is missing."""
    periods = list(dict.fromkeys(period for positions in wide.values() for period in positions))
    long = constant.iloc[np.tile(np.arange(len(cells)), len(periods))]
    columns = {"period": np.repeat(np.array(periods, dtype=object), len(cells))}
    blank = pd.Series(np.nan, cells.index)
    for name, positions in wide.items():
        parts = [cells[positions[period]] if period in positions else blank for period in periods]
        # Joined to a wider type, single precision's 1.1 would become 1.10000002.
        parts = [pd.Series(stored_numbers(p)) if p.dtype == np.float32 else p for p in parts]
        columns[name] = pd.concat(parts).array
    return long.assign(**columns)


def fill_blanks(sheet: Sheet, headers: list[str]) -> None:
    """Give each blank cell of these columns the value above it."""
    for k in map(sheet.find, headers):
        blank = is_blank(sheet.cells[k])
        above = np.maximum.accumulate(np.where(blank, 0, np.arange(len(blank))))
        sheet.cells[k] = sheet.cells[k].iloc[above].set_axis(sheet.cells.index)
        sheet.notes.append(f"Filled {blank.sum():,} cells of {sheet.headers[k]!r} from above.")


def choose_rows(sheet: Sheet, where: Callable[[pd.DataFrame], Any]) -> None:
    """Keep the rows for which `where` is true."""
    cells = sheet.cells
    shown = pd.DataFrame({k: _comparable(cells[k]).array for k in cells}, cells.index)
    shown.columns = pd.Index([sheet.name(k) for k in cells])
    try:
        chosen = np.asarray(checks.function(where)(shown))
    except KeyError as error:
        raise ModelError(f"where asked for {error}; it gets {listed(shown)}.") from None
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
    distinct = DistinctCells.of(column)
    texts = [cell for cell in distinct.cells[:-1] if isinstance(cell, str)]
    is_mixed = len(texts) < len(distinct.cells) - 1 and any(cell_text(t).isdigit() for t in texts)
    if not is_mixed and all(text == cell_text(text) for text in texts):
        return column
    cells = [
        cell_text(cell) if is_mixed or isinstance(cell, str) else cell for cell in distinct.cells
    ]
    tidied = pd.Series(np.array(cells, dtype=object)[distinct.of_row], dtype=object)
    return tidied.where(distinct.of_row >= 0)
