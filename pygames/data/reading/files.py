"""Open a file of any supported kind. Its first bytes say which, whatever its name."""

import gzip
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading import sheet as sheets
from pygames.data.reading.cells import tidy
from pygames.data.reading.sheet import MARGIN, Sheet
from pygames.data.reading.text import read_text

MOST_BYTES = 2 * 10**9
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_sheet(
    source: Any,
    names: Sequence[str],
    encoding: str | None,
    separator: str | None,
    tab: str | None,
) -> Sheet:
    """`names` are headers that the table must have, and `tab` is a workbook's sheet."""
    if isinstance(source, pd.DataFrame):
        return _from_frame(source)
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The source must be a file's path or a DataFrame; got {type(source).__name__}."
        )
    path = Path(source).expanduser()
    _refuse_bytes(path.stat().st_size)
    content, is_workbook = _unpacked(path.read_bytes())
    if is_workbook:
        return _from_workbook(content, names, tab)
    if content.startswith(b"PAR1"):
        return _from_parquet(content)
    # Before version 13, a Stata file began with its format's number, its byte order and a 1.
    is_old_stata = content[1:3] in (b"\1\1", b"\2\1") and 102 <= content[0] <= 115
    if content.startswith(b"<stata_dta>") or is_old_stata:
        return _from_stata(content)
    return read_text(content, names, encoding, separator)


def _refuse_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"The file, unpacked, is over the limit of {MOST_BYTES / 1e9:g} GB. Save only the rows "
            "and columns that you need."
        )


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise DataError(
            f"This {kind} file cannot be read ({type(error).__name__}: {error}). It may be "
            "damaged, cut short or protected by a password; save it again."
        ) from error


def _optional(module: str, kind: str) -> ModuleType:
    try:
        return import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise ImportError(
            f"Reading {kind} files needs {package}. Run `pip install {package}`, or install "
            "pygames with its extra `files`."
        ) from None


def _unpacked(content: bytes) -> tuple[bytes, bool]:
    """The file inside any archive, and whether it is a workbook."""
    if content.startswith(b"\x1f\x8b"):
        with _opening("gzip"), gzip.open(io.BytesIO(content)) as packed:
            unpacked = io.BytesIO()
            while block := packed.read(2**24):
                _refuse_bytes(unpacked.tell() + len(block))
                unpacked.write(block)
        content = unpacked.getvalue()
    if not content.startswith(b"PK\3\4"):
        return content, content.startswith(b"\xd0\xcf\x11\xe0")
    with _opening("zip or Excel"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        _refuse_bytes(sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            _refuse_large_sheets(archive)
            return content, True
        files = [n for n in archive.namelist() if not (n.endswith("/") or "__MACOSX" in n)]
        if len(files) != 1:
            raise DataError(f"The archive holds {listed(files[:10])}. Unpack the one you want.")
        return archive.read(files[0]), False


def _refuse_large_sheets(workbook: zipfile.ZipFile) -> None:
    """A sheet is loaded as a rectangle, so one stray cell far away could exhaust the memory."""
    for name in workbook.namelist():
        if name.startswith("xl/worksheets/"):
            with workbook.open(name) as part:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', part.read(4096))
            if corner:
                width = sum((c - 64) * 26**k for k, c in enumerate(reversed(corner[1])))
                sheets.refuse_size(int(corner[2]), width)


def _from_frame(frame: pd.DataFrame) -> Sheet:
    sheets.refuse_size(*frame.shape)
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    return Sheet([tidy(name) for name in frame], frame.set_axis(range(frame.shape[1]), axis=1))


def _from_parquet(content: bytes) -> Sheet:
    parquet = _optional("pyarrow.parquet", "Parquet")
    with _opening("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        sheets.refuse_size(file.metadata.num_rows, file.metadata.num_columns)
        return _numbered(_from_frame(file.read().to_pandas(integer_object_nulls=True)))


def _from_stata(content: bytes) -> Sheet:
    with _opening("Stata"), warnings.catch_warnings(action="ignore"):
        try:
            return _numbered(_from_frame(pd.read_stata(io.BytesIO(content))))
        except ValueError as error:
            if "not unique" not in str(error):
                raise
    raise DataError(
        "Two values in this Stata file share a label, so reading the labels would merge them. To "
        "read the codes, pass pandas.read_stata(path, convert_categoricals=False) as the source."
    )


def _numbered(sheet: Sheet) -> Sheet:
    sheet.cells.index = pd.RangeIndex(1, len(sheet.cells) + 1)
    return sheet


def _from_workbook(content: bytes, names: Sequence[str], tab: str | None) -> Sheet:
    _optional("python_calamine", "Excel")
    with _opening("Excel"), pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
        if tab is not None and tab not in book.sheet_names:
            raise DataError(f"sheet must be one of {listed(book.sheet_names)}; got {tab!r}.")
        grids = {
            name: pd.read_excel(book, name, header=None, dtype=object, na_filter=False)
            for name in (book.sheet_names if tab is None else [tab])
        }
    starts = {name: grid.head(MARGIN).to_numpy().tolist() for name, grid in grids.items()}
    tops = {
        name: top
        for name, rows in starts.items()
        if (top := sheets.header_row(rows, names)) is not None
    }
    if not tops:
        raise sheets.no_header([row for rows in starts.values() for row in rows], names, "")
    if len(tops) > 1:
        raise DataError(f"The sheets {listed(tops)} all have such a table. Choose with sheet=.")
    ((name, top),) = tops.items()
    sheets.refuse_size(*grids[name].shape)
    sheet = _numbered(Sheet([tidy(cell) for cell in starts[name][top]], grids[name]))
    sheet.cells, sheet.notes = sheet.cells.iloc[top + 1 :], sheets.note_titles(starts[name][:top])
    return sheets.trimmed(sheet, names[0])
