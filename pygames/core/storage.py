"""Write and read a saved estimate, as versioned JSON.

Version 1 is one JSON object: ``format``, ``version``, ``estimate``, which holds each of FIELDS, and
``sha256``, the digest of ``estimate`` as ASCII JSON with sorted keys and no spaces.
Arrays, Series, DataFrames, dicts and non-finite numbers are objects with a ``type``, so that the
file is strict JSON. A change of layout needs a new version, a migration and a new fixture.
"""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pygames.core import files
from pygames.core.errors import DataError

FORMAT = "pygames.Estimate"
VERSION = 1
FIELDS: dict[str, Any] = {
    "params": pd.Series,
    "cov": pd.DataFrame,
    "method": str,
    "loglik": float | None,
    "converged": bool,
    "iterations": int,
    "observations": int | None,
    "fixed": list,
    "notes": list,
    "details": dict,
}
SIGNS_OF_DAMAGE = AttributeError, LookupError, OverflowError, RecursionError, TypeError, ValueError


def write(path: files.File, fields: Mapping[str, Any]) -> None:
    content = {name: encode(value) for name, value in fields.items()}
    stored = {"format": FORMAT, "version": VERSION, "sha256": digest(content), "estimate": content}
    text = json.dumps(stored, allow_nan=False)
    with files.replacing(files.writable_path("path", path, "fit.json")) as file:
        file.write(text.encode() + b"\n")


def read(path: files.File) -> dict[str, Any]:
    content = Path(path).expanduser().read_bytes()
    try:
        stored = json.loads(content)
        if stored["format"] != FORMAT:
            raise ValueError(f"its format is {stored['format']!r}")
        if stored["version"] < 1:
            raise ValueError(f"its version is {stored['version']!r}")
        if stored["version"] <= VERSION:
            fields = {name: decode(stored["estimate"][name]) for name in FIELDS}
            _check(fields)
            if stored["sha256"] != digest(stored["estimate"]):
                raise ValueError("it was changed after it was saved")
            return fields
    except SIGNS_OF_DAMAGE as error:
        raise DataError(
            f"{path} is damaged or is not a saved estimate ({type(error).__name__}: {error}). "
            "Restore it from a copy, or estimate and save again."
        ) from None
    raise too_new(path, stored["version"], VERSION)


def too_new(path: files.File, version: int, newest: int) -> DataError:
    return DataError(
        f"{path} has format version {version}, and this pygames reads up to version {newest}. "
        "Install a newer pygames."
    )


def digest(content: Any) -> str:
    """Of the content and not the bytes, so that new line ends or indentation do no harm."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()


def _check(fields: dict[str, Any]) -> None:
    for name, kind in FIELDS.items():
        if not isinstance(fields[name], kind):
            raise TypeError(f"its {name} is a {type(fields[name]).__name__}")
    params, cov = fields["params"], fields["cov"]
    if not list(cov.index) == list(cov.columns) == list(params.index):
        raise ValueError("its covariance and its parameters have different names")
    if not set(fields["fixed"]) <= set(params.index):
        raise ValueError("it holds fixed a parameter that it does not have")
    if not all(isinstance(note, str) for note in fields["notes"]):
        raise TypeError("a note is not text")
    if any(column.dtype.kind != "f" for _, column in [("", params), *cov.items()] if len(column)):
        raise TypeError("a parameter or a covariance is not a number")


def encode(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"type": "float", "value": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, list | tuple):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        return {"type": "dict", "items": encode(list(value.items()))}
    parts: dict[str, Any]
    if isinstance(value, np.ndarray):
        kind = "array"
        parts = {"dtype": value.dtype.name, "shape": value.shape, "data": value.ravel().tolist()}
    elif isinstance(value, pd.Index):
        kind, parts = "index", {"names": list(value.names), "labels": value.tolist()}
    elif isinstance(value, pd.Series):
        kind, parts = "series", {"name": value.name, "index": value.index, "data": value.tolist()}
    elif isinstance(value, pd.DataFrame):
        data = [column.tolist() for _, column in value.items()]
        kind, parts = "frame", {"index": value.index, "columns": value.columns, "data": data}
    else:
        raise DataError(
            f"A {type(value).__name__} cannot be saved. Keep only numbers, text, lists, dicts, "
            "arrays and pandas tables in an estimate's details."
        )
    return {"type": kind} | {name: encode(part) for name, part in parts.items()}


def decode(stored: Any) -> Any:
    if isinstance(stored, list):
        return [decode(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    parts = {name: decode(part) for name, part in stored.items()}
    match parts["type"]:
        case "float":
            return float(parts["value"])
        case "dict":
            return {_as_label(key): value for key, value in parts["items"]}
        case "array":
            dtype = str if parts["dtype"].startswith("str") else parts["dtype"]
            return np.array(parts["data"], dtype=dtype).reshape(parts["shape"])
        case "index" if len(parts["names"]) > 1:
            return pd.MultiIndex.from_tuples(map(tuple, parts["labels"]), names=parts["names"])
        case "index":
            return pd.Index(parts["labels"], name=parts["names"][0])
        case "series":
            return pd.Series(parts["data"], index=parts["index"], name=_as_label(parts["name"]))
        case "frame":
            frame = pd.DataFrame(dict(enumerate(parts["data"])), index=parts["index"])
            return frame.set_axis(parts["columns"], axis=1)
    raise ValueError(f"unknown type {parts['type']!r}")


def _as_label(stored: Any) -> Any:
    """JSON has no tuples, and a list cannot be a key."""
    return tuple(map(_as_label, stored)) if isinstance(stored, list) else stored
