"""Delimited text: its encoding, its separator and its rows."""

import codecs
import csv
import io
from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from pygames.core.errors import DataError
from pygames.data.panel import ROWS_SHOWN
from pygames.data.reading import sheet as sheets
from pygames.data.reading.cells import tidy
from pygames.data.reading.sheet import MARGIN, Sheet

SEPARATORS = (",", ";", "\t", "|")
_MARKS = {  # UTF-32's first, since it begins as UTF-16's does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_text(
    content: bytes, names: Sequence[str], encoding: str | None, separator: str | None
) -> Sheet:
    content, undecoded = _as_utf8(content, encoding)
    lines = list(islice(_stream(content), MARGIN))
    # The separator is the one that splits some line into the names that were asked for.
    splits = {mark: [_split(line, mark) for line in lines] for mark in separator or SEPARATORS}
    tops = {
        mark: top
        for mark, rows in splits.items()
        if (top := sheets.header_row(rows, names)) is not None
    }
    if not tops:
        advice = " If its separator is not a comma, semicolon, tab or bar, give separator=."
        advice += " It is not UTF-8, so a header may need encoding=." * undecoded
        raise sheets.no_header([row for rows in splits.values() for row in rows], names, advice)
    separator = max(tops, key=lambda mark: len(splits[mark][tops[mark]]))
    top, rows = tops[separator], splits[separator]
    skip = len("".join(lines[:top]).encode())

    # pandas pads a short row in silence, so the cells of each row are counted first.
    lengths = _row_lengths(content, skip, separator, top)
    sheets.refuse_size(len(lengths), int(lengths.max()))
    source = io.BytesIO(content)
    source.seek(skip)
    cells = pd.read_csv(
        source,
        sep=separator,
        names=range(lengths.max()),
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
    )
    cells.index += top + 1
    headers = [tidy(cell) for cell in cells.iloc[0]]
    width = max(k for k, header in enumerate(headers, start=1) if header)
    short = cells.index[lengths < width]
    titles = sheets.note_titles(rows[:top])
    sheet = Sheet(headers[:width], cells.iloc[1:], titles, short, undecoded, separator)
    sheet = sheets.trimmed(sheet, names[0])
    _refuse_long_rows(sheet, separator)
    sheet.cells = sheet.cells.iloc[:, :width]
    return sheet


def refuse_code_page(what: str, texts: Sequence[str]) -> None:
    """Text outside ASCII, in a file that is not Unicode, could be in any of many code pages."""
    doubtful = [text.encode("latin-1") for text in texts if not text.isascii()][:1000]
    if not doubtful:
        return
    if unicode := [text for text in doubtful if "\ufffd" not in text.decode(errors="replace")]:
        raise DataError(
            f"The file seems to mix UTF-8, as in {unicode[0].decode()!r}, with another encoding or "
            f"stray bytes, and {what} depends on it. Save it again as UTF-8; or, if it is all in "
            "one code page, give encoding=."
        )
    from charset_normalizer import from_bytes

    guesses = [match.encoding for match in from_bytes(b"\n".join(doubtful))][:2]
    names = list(dict.fromkeys(["cp1252", "mac_roman", *guesses]))
    telling = max(doubtful, key=lambda text: len({text.decode(n, "replace") for n in names}))
    readings = [f"{telling.decode(name, 'replace')!r} with encoding={name!r}" for name in names]
    raise DataError(
        f"The file is not UTF-8 and does not name its code page, on which {what} depends. It reads "
        f"{', '.join(readings)}. Give the right encoding=, unless you can do without the column."
    )


def _as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, bool]:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    encoding, undecoded = marked or encoding or _unmarked_utf16(content[:4096]), False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            fix = "It is damaged; save it again." if marked else "Give another encoding=."
            raise DataError(f"The file is not valid {encoding} ({error}). {fix}") from None
        text, undecoded = content.decode("latin-1"), True
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise DataError(
            f"The file has a zero byte on line {line:,}, so it is neither text nor a Stata, Excel "
            "or Parquet file. If it is text, remove the byte or give encoding=; otherwise load it "
            "with pandas, and pass the DataFrame."
        )
    # Joined files have a mark at each seam, and DOS ended a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").encode(), undecoded


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 8 + 4 * min(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _stream(content: bytes, skip: int = 0) -> io.TextIOWrapper:
    source = io.BytesIO(content)
    source.seek(skip)
    return io.TextIOWrapper(source, encoding="utf-8", newline="")


def _split(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _row_lengths(content: bytes, skip: int, separator: str, top: int) -> np.ndarray:
    rows = csv.reader(
        _stream(content, skip), delimiter=separator, skipinitialspace=True, strict=True
    )
    try:
        return np.fromiter(map(len, rows), dtype=np.int32)
    except csv.Error as error:
        raise DataError(
            f"A quotation mark on or before line {top + rows.line_num:,} is not closed, or has "
            f"text after it ({error}). Correct the file, which may have been cut short."
        ) from None


def _refuse_long_rows(sheet: Sheet, separator: str) -> None:
    beyond = sheet.cells.iloc[:, len(sheet.headers) :]
    long = (beyond != "").any(axis=1).to_numpy()
    if long.any():
        shown = sheet.cells[long].head(ROWS_SHOWN).to_string(header=False)
        raise DataError(
            f"There are more cells than the header's {len(sheet.headers)} in {long.sum():,} of "
            f"{len(long):,} rows. Put quotation marks round any cell that contains {separator!r}, "
            f"or add the missing header.\n{shown}"
        )
