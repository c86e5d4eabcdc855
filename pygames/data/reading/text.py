"""Delimited text: its separator, its rows, and which columns pandas may parse as numbers."""

import csv
import io
import re
import warnings
from functools import partial
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.errors import DataError
from pygames.data.panel import ROWS_SHOWN
from pygames.data.reading.cells import Distinct, read_cells, tidy
from pygames.data.reading.code_pages import as_utf8
from pygames.data.reading.header import Rows, header_row, no_header, read_header
from pygames.data.reading.sheet import MARGIN, Request, Sheet, refuse_size, trimmed

SEPARATORS = ",;\t|"
# Before version 3.1, pandas by default got the last digit of some decimals wrong.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACTLY = {} if _IS_EXACT else {"float_precision": "round_trip"}


def read_text(content: bytes, request: Request) -> Sheet:
    content, is_guessed = as_utf8(content, request.encoding)
    lines = list(islice(_stream(content), MARGIN))
    separator, rows, top = _split_at_header(lines, request, is_guessed)
    if not request.names and _has_row_names(lines, rows, top, request):
        rows[top].insert(0, "")
    sheet, start = read_header(rows, top, request)
    sheet.is_guessed, sheet.separator = is_guessed, separator
    width = max(k for k, header in enumerate(sheet.headers, start=1) if header)
    sheet.headers, *sheet.tiers = [row[:width] for row in [sheet.headers, *sheet.tiers]]

    content = content.replace(b"\t", b" ") if separator == " " else content
    if content.endswith((b"\n\n", b"\n\r\n")):
        content = content.rstrip(b"\r\n")
    skip = len("".join(lines[:start]).encode())
    if not re.compile(rb"\S").search(content, skip):
        raise DataError("The data have no rows.")
    # pandas pads a short row in silence, so the cells of each row are counted first.
    regular = _regular(content, skip, separator)
    lengths = regular[0] if regular else _row_lengths(content, skip, separator, start)
    columns = range(max(int(lengths.max()), width))
    refuse_size(len(lengths), len(columns))
    parse = partial(
        _parse, content, skip, sep=separator, names=columns, skipinitialspace=not regular
    )
    if regular and request.parsed and lengths[0] >= width:
        keys = {sheet.find(name) for name in request.keys}
        measures = set(range(width)) - keys if "f" in request.parsed else set()
        sheet.cells = _with_numbers(parse, rows[start:], regular[1], measures)
    else:
        sheet.cells = parse(dtype=object)
    sheet.cells.index += start + 1
    sheet.short_rows = sheet.cells.index[lengths < width]
    sheet = trimmed(sheet, request.keys[0])
    _refuse_long_rows(sheet)
    sheet.cells = sheet.cells.iloc[:, :width]
    return sheet


def _from(content: bytes, skip: int) -> io.BytesIO:
    source = io.BytesIO(content)
    source.seek(skip)
    return source


def _stream(content: bytes, skip: int = 0) -> io.TextIOWrapper:
    return io.TextIOWrapper(_from(content, skip), encoding="utf-8", newline="")


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # NumPy and Matlab begin a header with a comment sign
        line = re.sub(r"^([#%]) +", r"\1", line.replace("\t", " ").strip())
    try:
        return [*map(tidy, next(csv.reader([line], delimiter=separator, skipinitialspace=True)))]
    except csv.Error:
        return [tidy(line)]


def _split_at_header(lines: list[str], request: Request, is_guessed: bool) -> tuple[str, Rows, int]:
    """The separator that splits some line into the names asked for; spaces, if no other does."""
    splits = {m: [_split(line, m) for line in lines] for m in request.separator or SEPARATORS}
    tops = {m: top for m, rows in splits.items() if (top := header_row(rows, request)) is not None}
    # A title has spaces too, so they count only if they split all rows alike, or nothing else does.
    is_unsplit = all(2 * sum(len(row) > 1 for row in rows) <= len(rows) for rows in splits.values())
    if request.separator is None and not tops:
        rows = [_split(line, " ") for line in lines]
        top = header_row(rows, request)
        if top is not None and (is_unsplit or len({len(row) for row in rows[top:] if row}) == 1):
            return " ", rows, top
        splits |= {" ": rows} if is_unsplit else {}
    if not tops:
        advice = " If its separator is not a comma, semicolon, tab, bar or space, give separator=."
        advice += " It is not UTF-8, so a header may need encoding=." * is_guessed
        raise no_header([row for rows in splits.values() for row in rows], request, advice)
    separator = max(tops, key=lambda mark: len(splits[mark][tops[mark]]))
    return separator, splits[separator], tops[separator]


def _has_row_names(lines: list[str], rows: Rows, top: int, request: Request) -> bool:
    """R's ``write.table`` begins each row with its name, and gives that column no header."""
    below = [k for k in range(top + 1, len(rows)) if rows[k]]
    names = [rows[k][0] for k in below]
    is_longer = {len(rows[k]) for k in below} == {len(rows[top]) + 1}
    is_quoted = all(lines[k].startswith('"') for k in [top, *below])
    is_counted = request.period is not None and names == [str(k + 1) for k in range(len(names))]
    is_unique = len(set(names)) == len(names)
    return is_longer and any(rows[k][-1] for k in below) and is_unique and (is_quoted or is_counted)


def _regular(content: bytes, skip: int, separator: str) -> tuple[np.ndarray, set[int]] | None:
    """If rows are of one length and plainly quoted: their lengths, and the padded columns.

    A padded column has a cell that begins as 07, -0 or +7 do. Any other whole number has only one
    spelling, so nothing is lost by parsing it.
    """
    lines, ends = _from(content, skip), f"{separator}\n".encode()
    widths, padded, rows = set(), set(), 0
    is_edge = np.isin(np.arange(256), list(ends + b'"\r'))
    others = bytes(set(range(1, 256)) - set(ends + b'"'))
    while block := lines.read(2**18) + lines.readline():  # small enough to stay in the cache
        text = bytearray(b"\n" + block.removesuffix(b"\n") + b"\n")
        data = np.frombuffer(text, dtype=np.uint8)
        before, this, after = data[:-2], data[1:-1], data[2:]
        if (b"\r" in text and ((this == 13) & (after != 10)).any()) or (
            separator == " " and re.search(rb"[ \n] | [\r\n]", text)
        ):
            return None
        if b'"' in text:
            quotes = np.flatnonzero(data == ord('"'))
            outside = np.concatenate([quotes[::2] - 1, quotes[1::2] + 1])
            if len(quotes) % 2 or not is_edge[data[outside]].all():
                return None
        is_first = (before == ends[0]) | (before <= ord('"'))
        is_padded = (this == ord("0")) & (after - ord("0") < 10) | (this == ord("+"))
        is_padded |= (this == ord("-")) & (after == ord("0"))
        this[is_first & is_padded] = 0  # a mark that no text has
        marks = np.frombuffer(text[1:].translate(None, others), dtype=np.uint8)
        if b'"' in text:
            is_quote = marks == ord('"')
            marks = marks[~(np.logical_xor.accumulate(is_quote) | is_quote) | (marks == 0)]
        lengths = np.diff(np.flatnonzero(marks[marks > 0] == ord("\n")), prepend=-1)
        widths |= {lengths.min(), lengths.max()}
        if len(widths) > 1:
            return None
        zeros = np.flatnonzero(marks == 0)
        padded |= set(pd.unique((zeros - np.arange(len(zeros))) % lengths[0]).tolist())
        rows += len(lengths)
    return np.broadcast_to(widths.pop(), rows), padded


def _row_lengths(content: bytes, skip: int, separator: str, start: int) -> np.ndarray:
    lines = _stream(content, skip)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return np.fromiter(map(len, rows), dtype=np.int32)
    except csv.Error as error:
        raise DataError(
            f"A quotation mark on or before line {start + rows.line_num:,} is not closed, or has "
            f"text after it ({error}). Correct the file, which may have been cut short."
        ) from None


def _parse(content: bytes, skip: int, **options: Any) -> pd.DataFrame:
    literally = {"keep_default_na": False, "skip_blank_lines": False}
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(_from(content, skip), **literally, **_EXACTLY, **options)


def _has_points(rows: Rows, column: int) -> bool:
    """Whether a cell, as 2.5 does and 2.500 does not, shows that the decimal mark is a point."""
    cells = pd.Series([row[column] for row in rows if "." in "".join(row[column : column + 1])])
    return len(cells) > 0 and bool(read_cells(Distinct.of(cells[:20]), ()).proves(".").any())


def _are_decimals(column: pd.Series, has_points: bool) -> bool:
    """Whether the points in a parsed column cannot have stood between thousands."""
    size = np.abs(column.to_numpy())
    if np.isinf(size).any():
        return False
    return has_points or bool(
        ((size > 0) & (size < 1) | (np.abs(size - size.round(3)) > 1e-9)).any()
    )


def _with_numbers(parse: Any, rows: Rows, padded: set[int], measures: set[int]) -> pd.DataFrame:
    """pandas parses each column. One that might differ from its text is read again, as text.

    `rows` are the first few, and `measures` are the columns that may be parsed as decimals.
    """
    decimals = {k: [""] for k in measures if _has_points(rows, k)}
    cells = parse(dtype=dict.fromkeys(padded - set(decimals), object), na_values=decimals)
    trusted = [
        column.dtype.kind == "i"
        or (column.dtype.kind == "f" and k in measures and _are_decimals(column, k in decimals))
        or (k not in decimals and pd.api.types.infer_dtype(column) == "string")
        for k, column in cells.items()
    ]
    if all(trusted):
        return cells
    texts = parse(dtype=object, usecols=np.flatnonzero(np.invert(trusted)))
    return pd.concat([cells.loc[:, trusted], texts], axis=1)[cells.columns]


def _refuse_long_rows(sheet: Sheet) -> None:
    beyond = sheet.cells.iloc[:, len(sheet.headers) :]
    long = (beyond != "").any(axis=1).to_numpy() if beyond.size else np.zeros(0, dtype=bool)
    if long.any():
        shown = sheet.cells[long].head(ROWS_SHOWN).to_string(header=False)
        raise DataError(
            f"There are more cells than the header's {len(sheet.headers)} in {long.sum():,} of "
            f"{len(long):,} rows. Put quotation marks round any cell that contains "
            f"{sheet.separator!r}; or, if a column lacks a header, as R's row names do, list every "
            f"column in names=.\n{shown}"
        )
