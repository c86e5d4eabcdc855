"""Split delimited text into a header and cells, finding its separator."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.errors import DataError
from pygames.data.panel import ROWS_SHOWN
from pygames.data.reading import layout
from pygames.data.reading.code_pages import as_utf8
from pygames.data.reading.sheet import (
    ROWS_SEARCHED,
    FileOptions,
    Rows,
    Sheet,
    cell_text,
    refuse_size,
)

SEPARATORS = ",;\t|"
# Before version 3.1, pandas by default got the last digit of some decimals wrong.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACTLY = {} if _IS_EXACT else {"float_precision": "round_trip"}
_NEWLINE, _RETURN, _QUOTE, _MINUS, _PLUS, _SPACE, _POINT, _ZERO, _NINE = b'\n\r"-+ .09'
# 2.5 and 0.125 show that the point is a decimal mark, which 2.500 does not.
_DECIMAL = re.compile(r"-?(\d+\.(\d\d?|\d{4,})|0\.\d+)")


def read_text(content: bytes, options: FileOptions) -> Sheet:
    content, is_guessed = as_utf8(content, options.encoding)
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    lines = list(islice(stream, ROWS_SEARCHED))
    separator, rows, top = _find_separator(lines, options, is_guessed)
    has_row_names = not options.names and _has_row_names(lines[top:], rows[top:], options)
    if has_row_names:
        rows[top].insert(0, "")
    sheet, start = layout.read_header(rows, top, options)
    sheet.is_guessed, sheet.separator = is_guessed, separator
    width = max(k for k, header in enumerate(sheet.headers, start=1) if header)
    sheet.headers = sheet.headers[:width]

    content = content.replace(b"\t", b" ") if separator == " " else content
    if content.endswith((b"\n\n", b"\n\r\n")):
        content = content.rstrip(b"\r\n")
    body = TextBody(content, len("".join(lines[:start]).encode()), start, separator)
    if not re.compile(rb"\S").search(content, body.offset):
        raise DataError("The data have no rows.")
    _read_cells(sheet, body, [row for row in rows[start:] if len(row) == width], options)
    sheet = layout.skip_other_rows(sheet, options.keys[0])
    _refuse_long_rows(sheet)
    sheet.cells = sheet.cells.iloc[:, int(has_row_names) : width]
    if has_row_names:
        sheet.notes.append("Skipped the first column, which holds R's numbers of the rows.")
    return sheet


def _read_cells(sheet: Sheet, body: "TextBody", first_rows: Rows, options: FileOptions) -> None:
    """pandas pads a short row in silence, so the cells of each row are counted first."""
    width = len(sheet.headers)
    if options.parses_integers and first_rows and (scanned := body.scan(width)):
        count, padded = scanned
        refuse_size(count, width)
        keys = {sheet.find(name) for name in options.keys}
        values = set(range(width)) - keys if options.parses_decimals else set()
        sheet.cells = body.read_numbers(first_rows, padded, values)
    else:
        lengths = body.row_lengths()
        longest = max(int(lengths.max()), width)
        refuse_size(len(lengths), longest)
        sheet.cells = body.read(longest, dtype=object, skipinitialspace=True)
        sheet.short_rows = sheet.cells.index[lengths < width] + body.lines_above + 1
    sheet.cells.index += body.lines_above + 1


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":  # NumPy and Matlab begin a header with a comment sign
        line = re.sub(r"^([#%]) +", r"\1", line.replace("\t", " ").strip())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell_text(cell) for cell in cells]


def _find_separator(
    lines: list[str], options: FileOptions, is_guessed: bool
) -> tuple[str, Rows, int]:
    """The separator that splits some line into the keys, the rows that it makes, and that line."""
    splits = {m: [_split(line, m) for line in lines] for m in options.separator or SEPARATORS}
    found = {mark: layout.find_header(rows, options) for mark, rows in splits.items()}
    tops = {mark: top for mark, top in found.items() if top is not None}
    # A title has spaces too, so they count only if they split all rows alike, or nothing else does.
    is_unsplit = all(2 * sum(len(row) > 1 for row in rows) <= len(rows) for rows in splits.values())
    if options.separator is None and not tops:
        rows = [_split(line, " ") for line in lines]
        top = layout.find_header(rows, options)
        if top is not None and (is_unsplit or len({len(row) for row in rows[top:] if row}) == 1):
            return " ", rows, top
        splits |= {" ": rows} if is_unsplit else {}
    if not tops:
        advice = " If its separator is not a comma, semicolon, tab, bar or space, give separator=."
        advice += " It is not UTF-8, so a header may need encoding=." * is_guessed
        tried = [row for rows in splits.values() for row in rows]
        raise layout.no_header_error(tried, options, advice)
    separator = max(tops, key=lambda mark: len(splits[mark][tops[mark]]))
    return separator, splits[separator], tops[separator]


def _has_row_names(lines: list[str], rows: Rows, options: FileOptions) -> bool:
    """R's ``write.table`` begins each row with its number, and gives that column no header."""
    header, *body = filter(None, rows)
    names = [row[0] for row in body]
    is_longer = {len(row) for row in body} == {len(header) + 1} and any(row[-1] for row in body)
    if not (is_longer and all(map(str.isdigit, names)) and len(set(names)) == len(names)):
        return False
    if all(line.startswith('"') for line in lines if line.strip()):
        return True
    # Unquoted, they could be markets 1, 2, 3, and the extra cell the decimals of 3,5.
    is_counted = names == [str(k + 1) for k in range(len(names))]
    return is_counted and options.period is not None and "," not in lines[0]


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


@dataclass(frozen=True)
class TextBody:
    """The part of a UTF-8 file that follows its header.

    `row_lengths` and `read` can read any file, as text. `scan` and `read_numbers` are only for
    speed: they let pandas parse the numbers of a regular file, and give the same panel.
    """

    content: bytes
    offset: int  # in bytes
    lines_above: int
    separator: str

    def _open(self) -> io.BytesIO:
        source = io.BytesIO(self.content)
        source.seek(self.offset)
        return source

    def row_lengths(self) -> np.ndarray:
        lines = io.TextIOWrapper(self._open(), encoding="utf-8", newline="")
        rows = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            return np.fromiter(map(len, rows), dtype=np.int32)
        except csv.Error as error:
            raise DataError(
                f"A quotation mark on or before line {self.lines_above + rows.line_num:,} is not "
                f"closed, or has text after it ({error}). Correct the file, which may have been "
                "cut short."
            ) from None

    def scan(self, width: int) -> tuple[int, set[int]] | None:
        """If every line has `width` cells: how many lines, and the columns with a cell like 07.

        A whole number that does not begin with a zero, a plus or a space has only one spelling.
        """
        count, padded = 0, set()
        for block in self._blocks():
            data = np.frombuffer(block, dtype=np.uint8)
            starts = self._cell_starts(data, width)
            if starts is None:
                return None
            if b'"' in block:
                starts += data[starts] == _QUOTE
            first, second = data.take(starts), data[1:].take(starts)
            has_zero = (first == _ZERO) & (second >= _ZERO) & (second <= _NINE)
            if b"-" in block:  # -0 and -07, but not -0.5
                third = data[2:].take(starts)
                has_zero |= (first == _MINUS) & (second == _ZERO) & (third != _POINT)
            cells = np.flatnonzero(has_zero | (first == _PLUS) | (first == _SPACE))
            padded |= set(pd.unique(cells % width).tolist())
            count += len(starts) // width
        return count, padded

    def _cell_starts(self, data: np.ndarray, width: int) -> np.ndarray | None:
        """Where cells begin; None unless each line has `width`, and quotes enclose whole cells."""
        has_lone_return = (data[np.flatnonzero(data == _RETURN) + 1] != _NEWLINE).any()
        if has_lone_return or self.separator == " ":  # a run of spaces is one separator
            return None
        is_newline = data == _NEWLINE
        is_edge = is_newline | (data == ord(self.separator))
        if len(quotes := np.flatnonzero(data == _QUOTE)):
            outside = np.concatenate([data[quotes[::2] - 1], data[quotes[1::2] + 1]])
            stray = outside.tobytes().translate(None, f'{self.separator}"\r\n'.encode())
            if len(quotes) % 2 or stray:
                return None
            is_edge &= ~np.logical_xor.accumulate(data == _QUOTE)  # not between quotation marks
        edges, lines = np.flatnonzero(is_edge)[:-2], np.count_nonzero(is_newline) - 3
        is_regular = len(edges) == lines * width + 1 and is_newline[edges[::width]].all()
        return edges[:-1] + 1 if is_regular else None

    def _blocks(self) -> Iterator[bytes]:
        """Whole lines, few enough to stay in the cache, and newlines to look at either side."""
        source = self._open()
        while block := source.read(2**17) + source.readline():
            yield b"\n" + block.removesuffix(b"\n") + b"\n\n\n"

    def read(self, width: int, **options: Any) -> pd.DataFrame:
        options |= {"keep_default_na": False, "skip_blank_lines": False}
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            return pd.read_csv(
                self._open(), sep=self.separator, names=range(width), **options, **_EXACTLY
            )

    def read_numbers(self, first_rows: Rows, padded: set[int], values: set[int]) -> pd.DataFrame:
        """With whole numbers parsed unless `padded`, and decimals in the columns `values`.

        A column that pandas may have misread, as 1.234 for a thousand, is read again as text.
        """
        width = len(first_rows[0])
        decimals = {k for k in values if any(_DECIMAL.fullmatch(row[k]) for row in first_rows)}
        as_text = dict.fromkeys(padded - decimals, str)
        cells = self.read(width, dtype=as_text, na_values={k: [""] for k in decimals})
        doubtful = []
        for k, column in cells.items():
            if column.dtype.kind == "f":
                is_sure = k in decimals or (k in values and _has_fractions(column))
                is_sure = is_sure and not np.isinf(column).any()
            else:
                is_text = k not in decimals and pd.api.types.infer_dtype(column) == "string"
                is_sure = is_text or column.dtype.kind == "i"
            if not is_sure:
                doubtful.append(k)
        if not doubtful:
            return cells
        texts = self.read(width, dtype=object, usecols=doubtful)
        return pd.concat([cells.drop(columns=doubtful), texts], axis=1)[cells.columns]


def _has_fractions(column: pd.Series) -> bool:
    """Whether some number, as 0.125, 1234.5 or 1.0625, cannot have a point between thousands."""
    size = np.abs(column.to_numpy())
    size = size[size != np.floor(size)]
    return bool(((size < 1) | (size > 1000) | (np.abs(size - size.round(3)) > 1e-9)).any())
