"""Open a file of any supported kind. Its first bytes say which, whatever its name."""

import gzip
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading.cells import tidy
from pygames.data.reading.header import Rows, header_row, no_header, read_header
from pygames.data.reading.sheet import MARGIN, Request, Sheet, refuse_size, trimmed
from pygames.data.reading.stata import read_stata
from pygames.data.reading.text import read_text

MOST_BYTES = 2 * 10**9
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_sheet(source: Any, request: Request) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, request)
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The source must be a file's path or a DataFrame; got {type(source).__name__}."
        )
    path = Path(source).expanduser()
    _refuse_bytes(path.stat().st_size)
    content, is_workbook = _unpacked(path.read_bytes())
    if is_workbook:
        return _from_workbook(content, request)
    if content.startswith(b"PAR1"):
        return _from_parquet(content, request)
    # Before version 13, a Stata file began with its format's number, its byte order and a 1.
    is_old_stata = content[1:3] in (b"\1\1", b"\2\1") and 102 <= content[0] <= 115
    if content.startswith(b"<stata_dta>") or is_old_stata:
        with _opening("Stata"), warnings.catch_warnings(action="ignore"):
            sheet = read_stata(content, request)
        refuse_size(*sheet.cells.shape)
        _refuse_names(request, sheet.cells)
        return sheet
    # Matlab's version 4 has no signature.
    is_old_matlab = path.suffix.lower() == ".mat" and 0 in content[:4]
    if content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or is_old_matlab:
        return _from_matlab(content, request)
    return read_text(content, request)


def _refuse_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"The file, unpacked, is over the limit of {MOST_BYTES / 1e9:g} GB. Split it into "
            "files of whole markets, and read each."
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
                refuse_size(int(corner[2]), width)


def _first_rows(grid: pd.DataFrame, count: int = MARGIN) -> list[list[str]]:
    return [list(map(tidy, row)) for row in grid.head(count).astype(object).to_numpy()]


def _refuse_names(request: Request, table: pd.DataFrame) -> None:
    if request.names and len(request.names) != table.shape[1]:
        raise no_header(_first_rows(table, 5), request)


def _from_frame(frame: pd.DataFrame, request: Request) -> Sheet:
    refuse_size(*frame.shape)
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    _refuse_names(request, frame)
    sheet, skipped = Sheet(request.names, frame), 0
    if not request.names:
        # pandas calls a blank in a header of several rows "Unnamed: 0_level_1".
        header: Rows = [
            [re.sub(r"^Unnamed: \d+_level_\d+$", "", tidy(name)) for name in level]
            for level in map(frame.columns.get_level_values, range(frame.columns.nlevels))
        ]
        top = header_row(header, request) or 0
        sheet, start = read_header([*header, *_first_rows(frame)], top, request, len(header))
        skipped = start - len(header)
    sheet.cells = frame.iloc[skipped:].set_axis(range(frame.shape[1]), axis=1)
    return sheet


def _numbered(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _from_parquet(content: bytes, request: Request) -> Sheet:
    parquet = _optional("pyarrow.parquet", "Parquet")
    with _opening("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        refuse_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)
    sheet = _from_frame(frame, request)
    sheet.cells.index = pd.RangeIndex(len(frame) - len(sheet.cells), len(frame)) + 1
    return sheet


def _from_grid(grid: pd.DataFrame, request: Request) -> Sheet:
    """A rectangle of cells, with the header somewhere near its top."""
    rows = _first_rows(grid)
    sheet, start = read_header(rows, header_row(rows, request) or 0, request)
    _refuse_names(request, grid)
    sheet.cells = _numbered(grid).iloc[start:]
    return trimmed(sheet, request.keys[0])


def _chosen(starts: dict[str, Rows], request: Request, advice: str = "") -> str:
    """The one sheet or variable that has the table. `starts` holds the first rows of each."""
    if request.sheet is not None:
        if request.sheet not in starts:
            raise DataError(f"sheet must be one of {listed(starts)}; got {request.sheet!r}.")
        starts = {request.sheet: starts[request.sheet]}
    found = [name for name, rows in starts.items() if header_row(rows, request) is not None]
    if not found:
        raise no_header([row for rows in starts.values() for row in rows], request, advice)
    if len(found) > 1:
        raise DataError(f"{listed(found)} all have such a table. Choose with sheet=.")
    return found[0]


def _from_workbook(content: bytes, request: Request) -> Sheet:
    _optional("python_calamine", "Excel")
    with _opening("Excel"), pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
        wanted = [request.sheet] if request.sheet in book.sheet_names else book.sheet_names
        grids = pd.read_excel(book, wanted, header=None, dtype=object, na_filter=False)
        if request.names:  # which start at the first column in use
            grids = {n: grid.loc[:, (grid != "").any().cummax()] for n, grid in grids.items()}
        name = _chosen({name: _first_rows(grid) for name, grid in grids.items()}, request)
        merged = book.book.get_sheet_by_name(name).merged_cell_ranges or []
    refuse_size(*grids[name].shape)
    # A merged cell is stored in its first row only. `header` deals with those merged across.
    cells, left = grids[name].to_numpy(copy=True), grids[name].columns[0]
    in_use = np.asarray((cells != "").any(axis=1))
    tall = [(top, bottom, k - left) for (top, k), (bottom, _) in merged if top < bottom]
    for top, bottom, k in tall:
        if top < len(cells) and 0 <= k < cells.shape[1]:
            covered = top + np.flatnonzero(in_use[top : bottom + 1])
            cells[covered, k] = cells[top, k]
    sheet = _from_grid(pd.DataFrame(cells, dtype=object), request)
    if count := sum(top + 1 in sheet.cells.index for top, _, _ in tall):
        sheet.notes.append(f"Each of {count:,} merged cells was read in every row that it covers.")
    return sheet


def _from_matlab(content: bytes, request: Request) -> Sheet:
    from pygames.data.reading.matlab import matlab_tables

    with _opening("Matlab"), warnings.catch_warnings(action="ignore"):
        tables = matlab_tables(content)
    named = {name for name, table in tables.items() if isinstance(table.columns[0], str)}
    starts: dict[str, Rows] = {
        name: [list(table)] if name in named else _first_rows(table)
        for name, table in tables.items()
        # With names=, it is the bare matrix that is meant.
        if not (request.names and "+" in name and request.sheet != name)
    }
    sizes = ", ".join(f"{name!r} ({len(t):,} × {t.shape[1]})" for name, t in tables.items())
    name = _chosen(starts, request, f" It is a Matlab file, with the tables {sizes}.")
    table = tables[name]
    return _from_frame(_numbered(table), request) if name in named else _from_grid(table, request)
