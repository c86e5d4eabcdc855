"""Open a DataFrame, or a text, Excel, Parquet, Stata or Matlab file, as a Sheet.

A file's first bytes tell its format, whatever its name. It may be in a zip or gzip archive.
"""

import gzip
import io
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from itertools import product
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from pygames.core.checks import listed
from pygames.core.errors import DataError
from pygames.data.reading import layout
from pygames.data.reading.code_pages import decode
from pygames.data.reading.delimited import read_text
from pygames.data.reading.periods import UNITS
from pygames.data.reading.sheet import (
    ROWS_SEARCHED,
    FileOptions,
    Rows,
    Sheet,
    cell_text,
    refuse_size,
    stored_numbers,
)

MOST_BYTES = 2 * 10**9
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_MATLAB_EXPORT = "In Matlab, write it as CSV with writetable or writematrix"


def open_sheet(source: Any, options: FileOptions) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, options)
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"The source must be a file's path or a DataFrame; got {type(source).__name__}."
        )
    path = Path(source).expanduser()
    _refuse_bytes(path.stat().st_size)
    content, is_workbook = _unpacked(path.read_bytes())
    if is_workbook:
        return _from_workbook(content, options)
    if content.startswith(b"PAR1"):
        return _from_parquet(content, options)
    # Before version 13, a Stata file began with its format's number, its byte order and a 1.
    is_old_stata = content[1:3] in (b"\1\1", b"\2\1") and 102 <= content[0] <= 115
    if content.startswith(b"<stata_dta>") or is_old_stata:
        return _from_stata(content, options)
    # Matlab's version 4 has no signature.
    is_old_matlab = path.suffix.lower() == ".mat" and 0 in content[:4]
    if content[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM") or is_old_matlab:
        return _from_matlab(content, options)
    return read_text(content, options)


def _refuse_bytes(size: int) -> None:
    if size > MOST_BYTES:
        raise DataError(
            f"The file, unpacked, is over the limit of {MOST_BYTES / 1e9:g} GB. Split it into "
            "files of whole markets, and read each."
        )


@contextmanager
def _opening(kind: str) -> Iterator[None]:
    """Turn any error in opening this kind of file into a DataError."""
    try:
        yield
    except (DataError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own for a damaged file
        raise DataError(
            f"This {kind} file cannot be read ({type(error).__name__}: {error}). It may be "
            "damaged, cut short or protected by a password; save it again."
        ) from error


def _import_extra(module: str, kind: str) -> ModuleType:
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


def _first_rows(grid: pd.DataFrame, count: int = ROWS_SEARCHED) -> list[list[str]]:
    return [list(map(cell_text, row)) for row in grid.head(count).astype(object).to_numpy()]


def _check_width(options: FileOptions, table: pd.DataFrame) -> None:
    """Refuse names= unless it has a name for each column."""
    if options.names and len(options.names) != table.shape[1]:
        raise layout.no_header_error(_first_rows(table, 5), options)


def _from_frame(frame: pd.DataFrame, options: FileOptions) -> Sheet:
    refuse_size(*frame.shape)
    if levels := [n for n in frame.index.names if n is not None and n not in frame.columns]:
        frame = frame.reset_index(levels)
    _check_width(options, frame)
    sheet, skipped = Sheet(options.names, frame), 0
    if not options.names:
        # pandas calls a blank in a header of several rows "Unnamed: 0_level_1".
        header: Rows = [
            [re.sub(r"^Unnamed: \d+_level_\d+$", "", cell_text(name)) for name in level]
            for level in map(frame.columns.get_level_values, range(frame.columns.nlevels))
        ]
        top = layout.find_header(header, options) or 0
        sheet, start = layout.read_header([*header, *_first_rows(frame)], top, options, len(header))
        skipped = start - len(header)
    sheet.cells = frame.iloc[skipped:].set_axis(range(frame.shape[1]), axis=1)
    return sheet


def _rows_from_1(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _from_parquet(content: bytes, options: FileOptions) -> Sheet:
    parquet = _import_extra("pyarrow.parquet", "Parquet")
    with _opening("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(content))
        refuse_size(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)
    sheet = _from_frame(frame, options)
    sheet.cells.index = pd.RangeIndex(len(frame) - len(sheet.cells), len(frame)) + 1
    return sheet


def _from_grid(grid: pd.DataFrame, options: FileOptions) -> Sheet:
    """A rectangle of cells, with the header somewhere near its top."""
    rows = _first_rows(grid)
    sheet, start = layout.read_header(rows, layout.find_header(rows, options) or 0, options)
    _check_width(options, grid)
    sheet.cells = _rows_from_1(grid).iloc[start:]
    return layout.skip_other_rows(sheet, options.keys[0])


def _choose_sheet(first_rows: dict[str, Rows], options: FileOptions, advice: str = "") -> str:
    """The one sheet or variable whose first rows have the table's header."""
    if options.sheet is not None:
        if options.sheet not in first_rows:
            raise DataError(f"sheet must be one of {listed(first_rows)}; got {options.sheet!r}.")
        first_rows = {options.sheet: first_rows[options.sheet]}
    found = [n for n, rows in first_rows.items() if layout.find_header(rows, options) is not None]
    if not found:
        tried = [row for rows in first_rows.values() for row in rows]
        raise layout.no_header_error(tried, options, advice)
    if len(found) > 1:
        raise DataError(f"{listed(found)} all have such a table. Choose with sheet=.")
    return found[0]


def _from_workbook(content: bytes, options: FileOptions) -> Sheet:
    _import_extra("python_calamine", "Excel")
    with _opening("Excel"), pd.ExcelFile(io.BytesIO(content), engine="calamine") as book:
        wanted = [options.sheet] if options.sheet in book.sheet_names else book.sheet_names
        grids = pd.read_excel(book, wanted, header=None, dtype=object, na_filter=False)
        if options.names:  # which start at the first column in use
            grids = {n: grid.loc[:, (grid != "").any().cummax()] for n, grid in grids.items()}
        name = _choose_sheet({name: _first_rows(grid) for name, grid in grids.items()}, options)
        merged = book.book.get_sheet_by_name(name).merged_cell_ranges or []
    refuse_size(*grids[name].shape)
    # A merged cell is stored in its first row only. `layout` deals with those merged across.
    cells, left = grids[name].to_numpy(copy=True), grids[name].columns[0]
    in_use = np.asarray((cells != "").any(axis=1))
    tall = [(top, bottom, k - left) for (top, k), (bottom, _) in merged if top < bottom]
    for top, bottom, k in tall:
        if top < len(cells) and 0 <= k < cells.shape[1]:
            covered = top + np.flatnonzero(in_use[top : bottom + 1])
            cells[covered, k] = cells[top, k]
    sheet = _from_grid(pd.DataFrame(cells, dtype=object), options)
    if count := sum(top + 1 in sheet.cells.index for top, _, _ in tall):
        sheet.notes.append(f"Each of {count:,} merged cells was read in every row that it covers.")
    return sheet


class _StataReader(StataReader):
    """pandas has no public way to set a file's encoding, or to give these facts about it."""

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"  # each byte is kept as one character, and decoded afterwards

    def column_labels(self) -> dict[int, dict[Any, str]]:
        sets = self.value_labels()
        return {k: sets[name] for k, name in enumerate(self._lbllist) if name in sets}

    def date_units(self) -> dict[int, str]:
        found = (re.match("%t([hqmw])", form) for form in self._fmtlist)
        return {k: UNITS[unit[1].upper()] for k, unit in enumerate(found) if unit}

    def is_unicode(self) -> bool:
        return bool(self._format_version >= 118)


def _from_stata(content: bytes, options: FileOptions) -> Sheet:
    with _opening("Stata"), warnings.catch_warnings(action="ignore"):
        sheet = _read_stata(content, options)
    refuse_size(*sheet.cells.shape)
    _check_width(options, sheet.cells)
    return sheet


def _read_stata(content: bytes, options: FileOptions) -> Sheet:
    """With value labels in place of their codes, as Stata shows the data."""
    with _StataReader(io.BytesIO(content), convert_categoricals=False) as reader:
        frame, labels = reader.read(), reader.column_labels()
        units, is_unicode = reader.date_units(), reader.is_unicode()
    cells = frame.set_axis(range(frame.shape[1]), axis=1).set_axis(frame.index + 1)
    strings = {k: cells[k].unique() for k in cells if cells[k].dtype.kind == "O"}
    texts = [frame.columns, *strings.values(), *(each.values() for each in labels.values())]
    spelt, is_guessed = _decode_stata(texts, options.encoding, is_unicode)
    for k in strings:
        cells[k] = cells[k].map(spelt)

    headers = options.names or [spelt[name] for name in frame]
    sheet = Sheet(headers, cells, is_guessed=is_guessed, units=units)
    identifiers = [sheet.find(name) for name in options.keys if name != options.period]
    for k in labels.keys() - {sheet.find(name) for name in options.codes}:
        if cells[k].dtype.kind in "if":
            by_code = {code: spelt[text] for code, text in labels[k].items()}
            _apply_labels(sheet, k, by_code, k in identifiers)
    return sheet


def _decode_stata(
    groups: Iterable[Iterable[str]], encoding: str | None, is_unicode: bool
) -> tuple[dict[str, str], bool]:
    """From each text as the reader gives it to its spelling; and whether the page was guessed."""
    texts = [text for group in groups for text in group]
    saved = "\0".join(texts).encode("latin-1")
    joined, is_guessed = decode(saved, None)
    if encoding and (is_guessed or not is_unicode):
        joined, is_guessed = decode(saved, encoding)
    return dict(zip(texts, joined.split("\0"), strict=True)), is_guessed


def _apply_labels(sheet: Sheet, column: int, labels: dict[Any, str], is_identifier: bool) -> None:
    codes = pd.Series(stored_numbers(sheet.cells[column]), sheet.cells.index)
    shown = {code: labels.get(code, code) for code in sorted(codes.dropna().unique().tolist())}
    if not labels.keys() & shown.keys():
        return
    if is_identifier and len(set(map(cell_text, shown.values()))) < len(shown):  # two Springfields
        header = sheet.headers[column]
        sheet.notes.append(f"Values of {header!r} share a label, so its codes are read.")
        return
    in_order = pd.CategoricalDtype(list(dict.fromkeys(shown.values())), ordered=True)
    sheet.cells[column], sheet.value_labels[column] = codes.map(shown).astype(in_order), shown


def _from_matlab(content: bytes, options: FileOptions) -> Sheet:
    with _opening("Matlab"), warnings.catch_warnings(action="ignore"):
        tables = _matlab_tables(content)
    named = {name for name, table in tables.items() if isinstance(table.columns[0], str)}
    first_rows: dict[str, Rows] = {
        name: [list(table)] if name in named else _first_rows(table)
        for name, table in tables.items()
        # With names=, it is the bare matrix that is meant.
        if not (options.names and "+" in name and options.sheet != name)
    }
    sizes = ", ".join(f"{name!r} ({len(t):,} × {t.shape[1]})" for name, t in tables.items())
    name = _choose_sheet(first_rows, options, f" It is a Matlab file, with the tables {sizes}.")
    if name in named:
        return _from_frame(_rows_from_1(tables[name]), options)
    return _from_grid(tables[name], options)


def _matlab_tables(content: bytes) -> dict[str, pd.DataFrame]:
    """By name. A matrix or cell array has its columns numbered, and any header in its first row."""
    from scipy.io.matlab import loadmat, matfile_version  # slow to import, and seldom needed

    if matfile_version(io.BytesIO(content))[0] == 2:
        raise DataError(
            f"This Matlab file is of version 7.3, which SciPy cannot load. {_MATLAB_EXPORT}, or "
            "save it again with the option '-v7'."
        )
    saved = loadmat(io.BytesIO(content)).items()
    tables = _tables_among({name: each for name, each in saved if not name.startswith("__")}, "")
    if not tables:
        raise DataError(
            f"This Matlab file holds no matrix or cell array. Only Matlab can load a table. "
            f"{_MATLAB_EXPORT}."
        )
    return tables


def _tables_among(variables: Mapping[str, Any], prefix: str) -> dict[str, pd.DataFrame]:
    """Matrices, cell arrays and vectors of one length, in these variables and in structures."""
    from scipy.io.matlab import MatlabOpaque

    tables: dict[str, pd.DataFrame] = {}
    arrays: dict[str, np.ndarray] = {}
    for name, array in variables.items():
        if isinstance(array, MatlabOpaque) or not isinstance(array, np.ndarray) or not array.size:
            continue
        if fields := array.dtype.names:
            parts = {f: array[f].item() if array.size == 1 else array[f] for f in fields}
            tables |= _tables_among(parts, f"{prefix}{name}.")
        elif array.ndim <= 2 and array.dtype.kind in "biufOU":
            refuse_size(array.size, 1)
            arrays[name] = np.frompyfunc(_unwrap, 1, 1)(array) if array.dtype == object else array

    vectors = {name: each.ravel() for name, each in arrays.items() if each.size in each.shape}
    for rows in sorted({len(each) for each in vectors.values()} - {1}):
        if len(columns := {n: each for n, each in vectors.items() if len(each) == rows}) > 1:
            tables[prefix + "+".join(columns)] = pd.DataFrame(columns)
    matrices = {name: each for name, each in arrays.items() if name not in vectors}
    for name, matrix in matrices.items():
        if matrix.dtype != object or (matrix[1:] != "").any():  # else it is only a header
            tables[prefix + name] = pd.DataFrame(matrix)
    for (name, matrix), (other, text) in product(matrices.items(), arrays.items()):
        if (joined := _matrix_with_text(matrix, np.atleast_2d(text))) is not None:
            tables[f"{prefix}{other}+{name}"] = joined
            tables.pop(prefix + other, None)
    return tables


def _unwrap(content: Any) -> Any:
    """A cell's value, which SciPy wraps in an array."""
    size = getattr(content, "size", 1)
    return "" if size == 0 else np.ravel(content)[0] if size == 1 else str(content)


def _matrix_with_text(matrix: np.ndarray, text: np.ndarray) -> pd.DataFrame | None:
    """A matrix under its list of names, or put back into the text that ``importdata`` split off."""
    if matrix.dtype == object or not all(isinstance(cell, str) for cell in text.flat):
        return None
    rows, columns = matrix.shape
    if text.size == columns and text.size in text.shape:
        return pd.DataFrame(np.vstack([text.reshape(1, -1).astype(object), matrix]))
    if len(text) <= rows or text.shape[1] < columns:
        return None
    # The numbers belong in the bottom right corner, if it is blank and no column left of it is.
    grid = text.astype(object)
    corner, is_number = grid[-rows:, -columns:], ~np.isnan(matrix)
    if (corner[is_number] != "").any() or (grid[-rows:, :-columns] == "").all(axis=0).any():
        return None
    corner[is_number] = matrix[is_number]
    return pd.DataFrame(grid)
