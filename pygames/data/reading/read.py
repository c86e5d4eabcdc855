"""Read a panel from a file or a DataFrame: open it, choose its columns, convert and check them."""

import codecs
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

import pandas as pd

from pygames.core import checks, progress
from pygames.core.errors import DataError, ModelError
from pygames.data.reading.formats import open_sheet
from pygames.data.reading.periods import MONTHS_IN, read_periods
from pygames.data.reading.row_checks import check_and_sort, refuse_totals
from pygames.data.reading.selection import (
    Selection,
    choose_rows,
    fill_blanks,
    renaming,
    select_columns,
)
from pygames.data.reading.sheet import FileOptions
from pygames.data.reading.values import read_labels, read_values

Names = str | Sequence[str] | Mapping[str, str]


@progress.shown("Reading")
def read_panel(
    source: str | PathLike[str] | pd.DataFrame,
    *,
    market: str | Sequence[str] = "market",
    period: str | None = "period",
    firm: str | None = None,
    columns: Names | None = None,
    labels: str | Sequence[str] = (),
    wide: Names = (),
    where: Callable[[pd.DataFrame], Any] | None = None,
    missing: str = "refuse",
    missing_values: Iterable[Any] | Mapping[str, Iterable[Any]] = (),
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    frequency: str | None = None,
    sheet: str | None = None,
    names: Sequence[str] = (),
    fill_down: str | Sequence[str] = (),
    codes: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a panel from a file as people save it, or stop and say what is in doubt.

    Titles, blank rows and footnotes are skipped. So is a row of descriptions or of column numbers
    under the header, if it cannot be a market's. Headers match whatever their case and spacing, and
    may take two rows. A merged cell is read in every row that it covers. Numbers may have decimal
    commas, thousands separators, a currency, or an accountant's minus, as in ``($300)`` or
    ``300-``. ``5%`` becomes 0.05, and yes/no or TRUE/FALSE become 1 and 0. Where a file can be read
    in two ways, the error names the argument that settles it. Errors show the first few rows to
    blame, by their numbers in the file.

    A file may have 2 GB, unpacked, and a table 200 million cells.

    Parameters
    ----------
    source
        A DataFrame, which is never changed; or the path of a text, Stata, Excel, Parquet or Matlab
        file, which may be in a zip or gzip archive. Excel and Parquet need the extra ``files``.
        Matlab's version 7.3 and its ``table`` objects cannot be read.
    market, period, firm
        The headers of the columns that identify a row, which come back under these three names.
        Markets and firms are always text, so ``01001`` keeps its zero and ``NA`` is a name. (A code
        that a spreadsheet stores as a number has no zeros to keep, however it is displayed.)
        ``7.0`` is ``7``, and a fiscal year such as ``1998/99`` is 1998.
        Several market columns, such as state and county, are joined with hyphens. Give ``firm``
        only if there is a row for each firm. ``period=None`` reads a table of markets' traits, to
        merge on ``market``.
    columns
        The other columns to keep: a list of headers, or a dict from new name to header. By default
        all are kept, named in lower case with underscores for spaces.
    labels
        Kept columns to read as text. The others are numbers if any cell is a number or all are
        suppressed, unless they hold only digits and have leading zeros.
    wide
        For a column for each period, in place of ``period``: the stems of the headers, as
        ``["firms", "pop"]`` for ``firms2001``, ``pop2001``, ...; or a dict from new name to stem.
        If the headers are bare periods, give the one variable a name.
    where
        Chooses rows, as in ``lambda t: t["naics"] == "512131"``. It receives every column under its
        default name, unconverted but for stray spaces. A text file's cells are text, and so is a
        column that stores some numbers as text. Its index is the rows' numbers in the file. It
        warns if no row is left out.
    missing
        What to do with a row in which a number, or a column that you named, is missing or
        suppressed. ``"refuse"`` raises an error. ``"drop"`` leaves the row out, which makes a gap,
        and warns with the count. ``"keep"`` leaves NaN. Firms' rows cannot be dropped here, since
        that would look like an exit; keep them, and see :func:`reshape_firms`.
    missing_values
        More marks for a missing value, such as ``[-999, "withheld"]``, or a dict of such lists by
        column. Among numbers, a blank, ``NA``, ``N/A``, ``NULL``, a dot, a star and the Census
        flags ``D``, ``N``, ``S`` and ``X`` are missing already. A dash or ``None`` may mean zero,
        so it is refused unless listed here.
    encoding
        A code page, such as ``"cp1250"``, for text and for Stata files before version 14. Unicode
        is recognised, and anything else is read as Windows' Western page, ``"cp1252"``. If another
        page could spell a kept name differently you are warned, and a garbled name is refused.
    separator
        Needed only if it is not a comma, semicolon, tab, bar or run of spaces.
    decimal
        ``"."`` or ``","``. Needed only if a number such as 1.234 could be either, and the other
        numbers do not settle which.
    date_format
        As for ``datetime.strptime``, or ``"excel"`` for a spreadsheet's counts of days. Needed only
        for those, a year of two digits, a date such as 200103 or 20010312, or where the order of
        day and month matters and no date shows it.
    frequency
        ``"year"``, ``"half-year"``, ``"quarter"`` or ``"month"``. Needed only for dates in
        different months of the year, and for quarters written as 20013; not for 2001q3 or 2001m7,
        nor for Stata's ``%th``, ``%tq``, ``%tm`` and ``%tw``. A quarter is numbered
        4 × year + quarter − 1, and the others likewise.
    sheet
        A workbook's sheet or a Matlab file's variable. Needed only if several have the table.
    names
        A header for each column, in order, for a table that has none or whose own will not do.
        The data then begin at the first row with a number or a date.
    fill_down
        Headers of columns in which a blank stands for the cell above it, as when merged cells
        were saved as text.
    codes
        Headers of Stata variables to read as their stored numbers. Otherwise value labels are read
        in their place, unless two markets or firms share one.

    Returns
    -------
    pandas.DataFrame
        Sorted by market, period and firm, none of them repeated. ``attrs["dropped"]`` counts the
        rows dropped as missing, and ``attrs["notes"]`` says what else was skipped or assumed.

    Examples
    --------
    >>> import pandas as pd
    >>> import pygames as pg
    >>> table = pd.DataFrame({"County ": ["NA", "007"], "Firms 2001": [2, 0], "Firms 2002": [3, 1]})
    >>> pg.read_panel(table, market="county", wide="firms")
      market  period  firms
    0    007    2001      0
    1    007    2002      1
    2     NA    2001      2
    3     NA    2002      3
    """
    _check_options(missing, firm, encoding, separator, decimal, frequency)
    stems = renaming("wide", wide)
    keys = {"market": checks.name_list("market", market)}
    keys |= {} if stems or period is None else {"period": [period]}
    keys |= {} if firm is None else {"firm": [firm]}
    headers = [header for each in keys.values() for header in each]
    if not keys["market"] or not all(isinstance(header, str) for header in headers):
        raise ModelError("market, period and firm must be headers, given as text.")
    has_labels = bool(_headers("labels", labels))
    options = FileOptions(
        keys=headers,
        period=None if stems else period,
        is_wide=bool(stems),
        names=_headers("names", names),
        codes=_headers("codes", codes),
        encoding=encoding,
        separator=separator,
        sheet=sheet,
        parses_integers=where is None,
        parses_decimals=not (stems or has_labels or decimal == ","),
    )
    progress.report("opening the file")
    table = open_sheet(source, options)
    if table.cells.empty:
        raise DataError("The data have no rows.")
    progress.report(f"{len(table.cells):,} rows")
    fill_blanks(table, _headers("fill_down", fill_down))
    if where is not None:
        choose_rows(table, where)
    chosen = select_columns(table, keys, columns, labels, stems, missing_values)
    refuse_totals(chosen)
    panel = _convert(chosen, decimal, date_format, frequency)
    progress.report("checking and sorting the rows")
    return check_and_sort(panel, chosen, missing)


def _convert(
    chosen: Selection, decimal: str | None, date_format: str | None, frequency: str | None
) -> pd.DataFrame:
    """The chosen columns as labels, periods and numbers, still in the file's order."""
    sheet, raw, hints = chosen.sheet, chosen.raw, chosen.hints
    read = {"market": raw["market"].array}
    if "period" in chosen.keys:
        source = chosen.positions.get("period")  # a wide table's periods come from its headers
        unit = sheet.units.get(source[0]) if source else None
        read["period"], notes = read_periods(raw, date_format, frequency, unit, hints["period"])
        sheet.notes += notes
    if "firm" in chosen.keys:
        read["firm"] = read_labels(sheet, raw["firm"], "firm", is_key=True)
    for name in chosen.labels:
        read[name] = read_labels(sheet, raw[name], name, chosen.marks[name])
    rest = {name: marks for name, marks in chosen.marks.items() if name not in read}
    read |= read_values(sheet, raw, rest, chosen.named, decimal, hints)
    return pd.DataFrame({n: read[n] for n in [*chosen.keys, *chosen.marks]}, raw.index, copy=False)


def _headers(argument: str, given: Any) -> list[str]:
    renaming(argument, given)  # for its check that each is text
    return checks.name_list(argument, given)


def _check_options(
    missing: str, firm: Any, encoding: Any, separator: Any, decimal: Any, frequency: Any
) -> None:
    if checks.one_of("missing", missing, ["refuse", "drop", "keep"]) == "drop" and firm is not None:
        raise ModelError(
            "Dropping a firm's row would look like an exit. Read with missing='keep', and give "
            "missing='drop' to reshape_firms, which drops the market's whole period."
        )
    if decimal is not None:
        checks.one_of("decimal", decimal, [".", ","])
    if frequency is not None:
        checks.one_of("frequency", frequency, MONTHS_IN)
    is_mark = isinstance(separator, str) and len(separator.encode()) == 1
    if separator is not None and (not is_mark or separator in '"\r\n'):
        raise ModelError(f"separator must be one character, such as ':'; got {separator!r}.")
    try:
        codecs.lookup("utf-8" if encoding is None else encoding)
    except (LookupError, TypeError):
        raise ModelError(f"encoding must be a name such as 'cp1252'; got {encoding!r}.") from None
