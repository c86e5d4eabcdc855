"""The tables that a Matlab file holds: matrices, cell arrays, structures and column vectors."""

import io
from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.io.matlab import MatlabOpaque, loadmat, matfile_version

from pygames.core.errors import DataError
from pygames.data.reading.sheet import refuse_size

EXPORT = "In Matlab, write it as CSV with writetable or writematrix"


def matlab_tables(content: bytes) -> dict[str, pd.DataFrame]:
    """By name. A matrix or cell array has its columns numbered, and any header in its first row."""
    if matfile_version(io.BytesIO(content))[0] == 2:
        raise DataError(
            f"This Matlab file is of version 7.3, which SciPy cannot load. {EXPORT}, or save it "
            "again with the option '-v7'."
        )
    saved = loadmat(io.BytesIO(content))
    tables = _tables({name: each for name, each in saved.items() if not name.startswith("__")}, "")
    if not tables:
        raise DataError(
            f"This Matlab file holds no matrix or cell array. Only Matlab can load a table. "
            f"{EXPORT}."
        )
    return tables


def _tables(variables: Mapping[str, Any], prefix: str) -> dict[str, pd.DataFrame]:
    tables: dict[str, pd.DataFrame] = {}
    arrays: dict[str, np.ndarray] = {}
    for name, array in variables.items():
        if isinstance(array, MatlabOpaque) or not isinstance(array, np.ndarray) or not array.size:
            continue
        if fields := array.dtype.names:
            parts = {f: array[f].item() if array.size == 1 else array[f] for f in fields}
            tables |= _tables(parts, f"{prefix}{name}.")
        elif array.ndim <= 2 and array.dtype.kind in "biufOU":
            refuse_size(array.size, 1)
            arrays[name] = np.frompyfunc(_cell, 1, 1)(array) if array.dtype == object else array

    vectors = {name: each.ravel() for name, each in arrays.items() if each.size in each.shape}
    for rows in sorted({len(each) for each in vectors.values()} - {1}):
        if len(columns := {n: each for n, each in vectors.items() if len(each) == rows}) > 1:
            tables[prefix + "+".join(columns)] = pd.DataFrame(columns)
    matrices = {name: each for name, each in arrays.items() if name not in vectors}
    for name, matrix in matrices.items():
        if matrix.dtype != object or (matrix[1:] != "").any():  # else it is only a header
            tables[prefix + name] = pd.DataFrame(matrix)
    for (name, matrix), (other, text) in product(matrices.items(), arrays.items()):
        if (joined := _with_text(matrix, np.atleast_2d(text))) is not None:
            tables[f"{prefix}{other}+{name}"] = joined
            tables.pop(prefix + other, None)
    return tables


def _cell(content: Any) -> Any:
    size = getattr(content, "size", 1)
    return "" if size == 0 else np.ravel(content)[0] if size == 1 else str(content)


def _with_text(matrix: np.ndarray, text: np.ndarray) -> pd.DataFrame | None:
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
