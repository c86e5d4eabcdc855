"""Delimited text: its separator, its header and its rows."""

import csv
import io
import re
from itertools import islice

import numpy as np

from pygames.core.errors import DataError
from pygames.data.panel import ROWS_SHOWN
from pygames.data.reading.cells import tidy
from pygames.data.reading.code_pages import as_utf8
from pygames.data.reading.header import Rows, header_row, no_header, read_header
from pygames.data.reading.parsing import Body
from pygames.data.reading.sheet import MARGIN, Request, Sheet, refuse_size, trimmed

SEPARATORS = ",;\t|"


def read_text(content: bytes, request: Request) -> Sheet:
    content, is_guessed = as_utf8(content, request.encoding)
    stream = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="")
    lines = list(islice(stream, MARGIN))
    separator, rows, top = _split_at_header(lines, request, is_guessed)
    has_row_names = not request.names and _has_row_names(lines[top:], rows[top:], request)
    if has_row_names:
        rows[top].insert(0, "")
    sheet, start = read_header(rows, top, request)
    sheet.is_guessed, sheet.separator = is_guessed, separator
    width = max(k for k, header in enumerate(sheet.headers, start=1) if header)
    sheet.headers = sheet.headers[:width]

    content = content.replace(b"\t", b" ") if separator == " " else content
    if content.endswith((b"\n\n", b"\n\r\n")):
        content = content.rstrip(b"\r\n")
    body = Body(content, len("".join(lines[:start]).encode()), start, separator)
    if not re.compile(rb"\S").search(content, body.offset):
        raise DataError("The data have no rows.")
    _read_cells(sheet, body, [row for row in rows[start:] if len(row) == width], request)
    sheet = trimmed(sheet, request.keys[0])
    _refuse_long_rows(sheet)
    sheet.cells = sheet.cells.iloc[:, int(has_row_names) : width]
    if has_row_names:
        sheet.notes.append("Skipped the first column, which holds R's numbers of the rows.")
    return sheet


def _read_cells(sheet: Sheet, body: Body, first_rows: Rows, request: Request) -> None:
    """pandas pads a short row in silence, so the cells of each row are counted first."""
    width = len(sheet.headers)
    if request.parses_integers and first_rows and (survey := body.survey(width)):
        count, padded = survey
        refuse_size(count, width)
        keys = {sheet.find(name) for name in request.keys}
        measures = set(range(width)) - keys if request.parses_decimals else set()
        sheet.cells = body.read_numbers(first_rows, padded, measures)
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


def _has_row_names(lines: list[str], rows: Rows, request: Request) -> bool:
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
    return is_counted and request.period is not None and "," not in lines[0]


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
