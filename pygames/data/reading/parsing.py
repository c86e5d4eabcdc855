"""Split delimited text into cells with pandas, which parses any numbers that lose nothing by it.

Parsing is what makes a large file quick to read. It never changes the panel.
"""

import csv
import io
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pygames.core.errors import DataError

# Before version 3.1, pandas by default got the last digit of some decimals wrong.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACTLY = {} if _IS_EXACT else {"float_precision": "round_trip"}
_NEWLINE, _RETURN, _QUOTE, _MINUS, _PLUS, _SPACE, _POINT, _ZERO, _NINE = b'\n\r"-+ .09'
# 2.5 and 0.125 show that the point is a decimal mark, which 2.500 does not.
_DECIMAL = re.compile(r"-?(\d+\.(\d\d?|\d{4,})|0\.\d+)")


@dataclass(frozen=True)
class Body:
    """The part of a UTF-8 file that follows its header."""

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

    def survey(self, width: int) -> tuple[int, set[int]] | None:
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
        """None unless each line has `width` cells, and quotation marks only round whole cells."""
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

    def read_numbers(
        self, first_rows: Sequence[list[str]], padded: set[int], measures: set[int]
    ) -> pd.DataFrame:
        """With whole numbers parsed unless they are `padded`, and decimals in the `measures`."""
        width = len(first_rows[0])
        decimals = {k for k in measures if any(_DECIMAL.fullmatch(row[k]) for row in first_rows)}
        as_text = dict.fromkeys(padded - decimals, str)
        cells = self.read(width, dtype=as_text, na_values={k: [""] for k in decimals})
        doubtful = []
        for k, column in cells.items():
            if column.dtype.kind == "f":
                is_sure = k in decimals or (k in measures and _has_fractions(column))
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
