"""Refuse rows that are totals, incomplete or repeated, and sort the rest into the panel."""

import re
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.arrays import Integers
from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.panel import label_warnings, refuse_rows
from pygames.data.reading.selection import Selection
from pygames.data.reading.sheet import MISSING, DistinctCells, Sheet, cell_text

_TOTAL = re.compile(
    r".*\b(?:sub)?total(?:s|e)?\b.*|sum|summe|average|(?:ins)?gesamt|totaal|ensemble"
    r"|all (?:areas|cities|counties|districts|firms|markets|municipalities|regions|states|towns)",
    re.IGNORECASE,
)


def _totals(labels: pd.Index) -> list[str]:
    labels = labels[~labels.str.isdigit()]
    likely = labels.str.lower().str.contains("tota|sum|average|gesamt|ensemble|all ")
    return list(filter(_TOTAL.fullmatch, labels[likely]))


def refuse_totals(chosen: Selection) -> None:
    """Refuse a market called "Total" or the like, which would count its firms twice."""
    sheet, markets = chosen.sheet, chosen.raw["market"]
    if totals := _totals(markets.cat.categories):
        parts = {
            k: _totals(DistinctCells.of(sheet.cells[k]).texts) for k in chosen.positions["market"]
        }
        k = max(parts, key=lambda k: len(parts[k]))
        fix = (
            f"Leave totals out, as with where=lambda t: ~t[{sheet.name(k)!r}].isin({parts[k][:5]})."
        )
        problem, bad = "A total stands in place of a market", markets.isin(totals).to_numpy()
        refuse_rows(chosen.raw, bad, list(chosen.raw), problem, fix)


def check_and_sort(panel: pd.DataFrame, chosen: Selection, missing: str) -> pd.DataFrame:
    """The panel that `read_panel` returns, from its converted columns in the file's order."""
    keys, absent = chosen.keys, _missing_cells(panel, chosen, missing)
    if missing == "drop":
        rows = _sorted_rows(panel, chosen, _complete_rows(chosen, absent))
    else:
        # Repeats come first, since no advice on missing values helps a file of stacked industries.
        _refuse_missing(chosen, {name: bad for name, bad in absent.items() if name in keys})
        rows = _sorted_rows(panel, chosen, np.arange(len(panel)))
        _refuse_missing(chosen, absent)
        # A row that lost a cell in the middle has the later ones in the wrong columns.
        fix = "Some may be in the wrong column. Add the missing separators."
        fix += " Or missing='drop' leaves those rows out, as gaps." * ("firm" not in keys)
        problem = "There are fewer cells than headers"
        refuse_rows(chosen.raw, chosen.is_short, list(chosen.raw), problem, fix)

    taken = None if len(rows) == len(panel) and (rows[1:] > rows[:-1]).all() else rows
    columns = {name: _final_column(column, taken) for name, column in panel.items()}
    result = pd.DataFrame(columns, copy=False)
    _warn_of_keys(chosen.sheet, panel, result, keys)
    result.attrs = {"dropped": len(panel) - len(rows), "notes": tuple(chosen.sheet.notes)}
    return result


def _final_column(column: pd.Series, rows: Integers | None) -> Any:
    """A copy of these rows, with labels as text and whole numbers as integers."""
    cells = column.array.copy() if rows is None else column.array.take(rows)
    if isinstance(cells, pd.Categorical):
        return cells.categories.array.take(cells.codes, allow_fill=True)
    if cells.dtype.kind != "f":
        return cells
    values = np.asarray(cells)
    is_whole = (values == np.rint(values)).all() and np.abs(values).max() <= 2**53
    return values.astype(np.int64) if is_whole else values


def _missing_cells(panel: pd.DataFrame, chosen: Selection, missing: str) -> dict[str, np.ndarray]:
    """The rows in which each column that needs a value has none."""
    needed = [n for n in chosen.marks if n in chosen.named or panel[n].dtype.kind == "f"]
    absent = {n: panel[n].isna().to_numpy() for n in chosen.keys + needed * (missing != "keep")}
    return {name: bad for name, bad in absent.items() if bad.any()}


def _fill_down_advice(chosen: Selection, name: str) -> str:
    headers = [chosen.sheet.headers[k] for k in chosen.positions.get(name, [])]
    return f"If a blank stands for the cell above, as merged cells do, give fill_down={headers}."


def _refuse_missing(chosen: Selection, absent: dict[str, np.ndarray]) -> None:
    is_firms = "firm" in chosen.keys
    for name, bad in absent.items():
        if name in chosen.keys:
            fix = f"{_fill_down_advice(chosen, name)} Otherwise fill them in; or "
            fix += "where= " if is_firms else "missing='drop' "
            fix += "leaves those rows out, and loses their data"
            fix += ", which looks like exit." if is_firms else "."
        elif bad.all():
            fix = "Give missing='keep' to read it as NaN, or name it in labels= if it is text."
        else:
            fix = "Fill them in, or give missing='keep' to read them as NaN. Or missing='drop' "
            fix += "in reshape_firms then loses those market-periods." if is_firms else ""
            fix += "" if is_firms else "loses those rows, with their other values."
            fix += " If you do not need the column, leave it out of columns=."
        problem = f"Column {name!r} is missing or suppressed"
        refuse_rows(chosen.raw, bad, [*chosen.keys, name], problem, fix)


def _complete_rows(chosen: Selection, absent: dict[str, np.ndarray]) -> Integers:
    """The rows that lack no cell. It warns with the count of the others."""
    dropped = np.logical_or.reduce([chosen.is_short, *absent.values()])
    worst = max(absent, key=lambda name: absent[name].sum(), default=None)
    cause = f", most often in {worst!r}." if worst else "."
    if dropped.all():
        raise DataError(
            f"Every row has a missing value{cause} Give missing='keep', or leave that column out "
            "of columns=."
        )
    if dropped.any():
        note = f"Dropped {dropped.sum():,} of {len(dropped):,} rows with a missing value{cause}"
        blank = [_fill_down_advice(chosen, name) for name in absent if name in chosen.keys]
        chosen.sheet.warn(" ".join([note, *blank]))
    return np.flatnonzero(~dropped)


def _sorted_rows(panel: pd.DataFrame, chosen: Selection, rows: Integers) -> Integers:
    """These rows in the order of their keys, or an error if two have the same."""
    keys = panel[chosen.keys] if len(rows) == len(panel) else panel[chosen.keys].iloc[rows]
    codes = [
        pd.factorize(column, sort=True)[0] if name == "period" else column.array.codes
        for name, column in keys.items()
    ]
    rank = np.asarray(np.ravel_multi_index(codes, [int(each.max()) + 1 for each in codes]))
    descents = np.count_nonzero(rank[1:] <= rank[:-1])
    if not descents:
        return rows
    # A stable sort is much the quicker if most rows are already in order.
    order = np.argsort(rank, kind="stable" if 10 * descents < len(rank) else "quicksort")
    if (np.diff(rank[order]) == 0).any():
        _refuse_repeats(panel, chosen, rows, rank)
    return rows[order]


def _refuse_repeats(panel: pd.DataFrame, chosen: Selection, rows: Integers, rank: Integers) -> None:
    """Say what tells the repeated rows apart, since removing any of them would lose data."""
    sheet, keys, repeated = chosen.sheet, chosen.keys, pd.Index(rank).duplicated(keep=False)
    shown = panel[keys].iloc[rows].astype({"period": np.int64} if "period" in keys else {})
    # A wide table's rows were repeated for each period, so the remainder finds the sheet's row.
    group, saved = rank[repeated], sheet.cells.iloc[rows % len(sheet.cells)]

    def versions(cells: pd.Series) -> int:
        """How many different rows the repeated ones make, with this column beside their keys."""
        column = DistinctCells.of(cells[repeated])
        return len(pd.MultiIndex.from_arrays([group, column.texts[column.of_row]]).unique())

    groups = len(pd.unique(group))
    used = [k for name in keys for k in chosen.positions.get(name, [])]
    counts = {k: versions(saved[k]) for k in saved if sheet.headers[k] and k not in used}
    # Of the columns that tell all apart, an industry's has the fewest values. If only a few rows
    # are repeated, a count of firms may do so by chance.
    telling = [k for k in counts if counts[k] == len(group)]
    telling = [k for k in telling if _has_words(saved[k]) or repeated.mean() > 0.5]
    if "period" in keys and versions(dates := chosen.raw["period"].iloc[rows]) > groups:
        shown["as saved"] = dates.array
        fix = "Different dates fall in one period. Give a shorter frequency=, or sum them first."
    elif telling:
        k = min(telling, key=lambda k: (saved[k].nunique(), not _has_words(saved[k])))
        shown[sheet.name(k) if sheet.name(k) not in keys else "as saved"] = saved[k].array
        markets = [sheet.headers[j] for j in [*chosen.positions["market"], k]]
        fix = (
            f"Column {sheet.headers[k]!r} tells them apart. To keep every row, give "
            f"market={markets}, or name it as firm= or period= if it is one. To read one part "
            f"only, give where=lambda t: {_where_example(sheet, k, saved[k][repeated])}."
        )
    elif differ := [sheet.headers[k] for k in counts if counts[k] > groups]:
        fix = (
            f"They differ in {listed(differ[:8])}, so removing any loses data. Add to market= the "
            "columns that tell them apart, or correct the rows."
        )
    else:
        fix = "They are copies of each other. If they are not separate firms, remove the copies."
    problem = f"A {', '.join(name for name in keys if name != 'period')}"
    problem += " and period is repeated" if "period" in keys else " is repeated"
    refuse_rows(shown, repeated, list(shown), problem, fix)


def _where_example(sheet: Sheet, column: int, cells: pd.Series) -> str:
    """A test for where= that picks the first of these cells, as where= will see it."""
    seen, value = f"t[{sheet.name(column)!r}]", cells.tolist()[0]
    if sheet.separator and isinstance(value, float):  # its spelling, such as 47.10, is not known
        return f"{seen}.astype(float) == {value!r}"
    return f"{seen} == {cell_text(value) if sheet.separator or isinstance(value, str) else value!r}"


def _has_words(cells: pd.Series) -> bool:
    return bool(DistinctCells.of(cells).texts.str.contains("[A-Za-z]{2}").any())


def _warn_of_keys(sheet: Sheet, panel: pd.DataFrame, result: pd.DataFrame, keys: list[str]) -> None:
    """Warn of periods, markets and firms that can be read, but may not be what was meant."""
    periods = np.sort(result["period"].unique()) if "period" in keys else np.empty(0)
    if len(periods) > 1 and np.diff(periods).min() > 1:
        sheet.warn(
            f"No two periods are consecutive ({listed(periods[:3].tolist())}), so every step is a "
            "gap. Renumber them to rise by one; for dates such as 20010312, give date_format=."
        )
    for name in [key for key in keys if key != "period"]:
        for note in label_warnings(panel[name].cat.categories, name):
            sheet.warn(note)
    markets = panel["market"].cat.categories
    words = markets[~markets.str.isdigit()]
    # Among codes kept as text NA may be a name, but among plain numbers it is R's missing value.
    is_plain = len(words) < len(markets) and not markets.str.startswith("0").any()
    if is_plain and 0 < len(words) < 5 and set(words.str.upper()) <= MISSING - set("DNSX"):
        sheet.warn(
            f"The markets are numbers, but for {listed(words)}, which is read as one more. If it "
            "marks an unknown market, fill it in, or leave those rows out with where=."
        )
    if "firm" in keys:
        # A subtotal, or the mark that a merge leaves where a market has no firm. Or just a name.
        labels = panel["firm"].cat.categories
        if doubtful := [*labels[labels.str.upper().isin(MISSING - set("DNSX"))], *_totals(labels)]:
            sheet.warn(
                f"Column 'firm' has {listed(doubtful[:5])}, which will be counted as firms. Leave "
                "out a total with where=. If they stand for no firm, do so too, and list those "
                "markets in reshape_firms' markets=, or they are lost."
            )
