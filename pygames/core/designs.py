"""Describe what a long run depends on, so that a checkpoint from another can be told apart.

A description maps names, such as ``experiment.markets``, to short texts. It follows the user's own
functions into the variables and attributes that they read. Of pygames's objects it takes only what
they were made from, which is the same in every version. Two descriptions are compared on the names
in both, so a later version may add names, but must give each stored name the same text.
"""

import dis
import hashlib
import inspect
import sys
import sysconfig
from argparse import Namespace
from array import array
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from datetime import date, timedelta
from functools import cached_property, partial
from itertools import pairwise
from numbers import Integral, Number, Real
from pathlib import PurePath
from platform import python_version
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

MOST_ITEMS = 40  # a longer collection is described as a whole
LONGEST_TEXT = 80
_DIGEST = "sha256:"
# Attributes that act without being named: constructors, wrapped functions, SciPy's distributions.
_IMPLICIT = {"__init__", "__post_init__", "__call__", "__getitem__", "_field_defaults"}
_IMPLICIT |= {"__wrapped__", "pyfunc", "args", "kwds"}
# Code that uses one of these may read any attribute.
_READS_ALL = {"vars", "getattr", "__dict__", "asdict", "astuple"}

_LOADS_BY_NAME = "LOAD_ATTR", "LOAD_METHOD", "LOAD_GLOBAL"
_METHODS = (property, "fget"), (cached_property, "func"), (staticmethod | classmethod, "__func__")

_Met: TypeAlias = list[tuple[str, Any]]


def describe(design: Mapping[str, Any]) -> dict[str, str]:
    # A generator named here is a seed. One that a function merely holds has no fixed state.
    named = {
        name: _digest(deepcopy(value).random()) if isinstance(value, np.random.Generator) else value
        for name, value in design.items()
    }
    met: _Met = []
    entries = dict(entry for name, value in named.items() for entry in _entries(name, value, met))
    # An attribute may be a method, whose code reads more attributes.
    followed: set[tuple[int, str]] = set()
    while attributes := list(_attributes_read(met, followed)):
        entries = dict(each for pair in attributes for each in _entries(*pair, met)) | entries
    for name, value in met:
        entries.setdefault(name, _as_text(_comparable(value)) or "an object")
    return entries


def differences(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """A phrase for each name whose value has changed."""
    return [
        f"{name} has changed"
        if _DIGEST in before[name] + text
        else f"{name} was {before[name]} and is now {text}"
        for name, text in now.items()
        if before.get(name, text) != text
    ]


def _entries(
    name: str, value: Any, met: _Met, within: tuple[int, ...] = ()
) -> Iterator[tuple[str, str]]:
    """Names and texts for a value and its parts. Any that is not plain text is added to `met`."""
    if id(value) in within:
        return
    if (text := _as_text(value)) is not None:
        yield name, text if len(text) <= LONGEST_TEXT else _digest(text)
        return
    within = (*within, id(value))
    met.append((name, value))
    if isinstance(value, pd.Series | pd.DataFrame | Mapping | list | tuple):
        listed = isinstance(value, list | tuple)
        items = list(enumerate(value) if listed else value.items())  # type: ignore[union-attr]
        keys = [_as_text(key) or f"item {place}" for place, (key, _) in enumerate(items)]
        yield f"the list of what is in {name}", _digest(sorted(keys))
        inside: list[tuple[str, str]] = []
        for key, (_, item) in zip(keys, items, strict=True):
            column = item.to_numpy() if isinstance(value, pd.DataFrame) else item
            inside.extend(_entries(f"{name}[{key}]", column, met, within))
        yield from inside if len(items) <= MOST_ITEMS else [(name, _digest(sorted(inside)))]
        return
    if isinstance(value, FunctionType) and _is_users(value.__module__):
        # Each version of Python compiles differently, so code is compared only within one.
        yield f"the code of {name} (Python {python_version()})", _code_digest(value.__code__)
    elif inspect.isroutine(value) and not value.__name__.startswith(("_", "<")):
        yield name, value.__name__
    for part, item in _parts(value).items():
        yield from _entries(f"{name}.{part}", item, met, within)


def _as_text(value: Any) -> str | None:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, bool | str | bytes | range):
        return repr(value)
    if isinstance(value, Real):
        return str(value) if isinstance(value, Integral) else f"{float(value):.7g}"
    if isinstance(value, set | frozenset):
        return str(sorted(_as_text(item) or "" for item in value))
    if not isinstance(value, np.ndarray):
        return None
    if value.dtype.kind not in "biuf":
        return _digest(value.shape, [str(item) for item in value.ravel()])
    # Single precision hides the last digits, which differ between processors.
    with np.errstate(all="ignore"):
        rounded = np.where(value % 1 == 0, value, value.astype("<f4")).astype("<f8") + 0.0
    rounded = np.where(np.isnan(rounded), np.nan, rounded)
    return _digest(value.shape, hashlib.sha256(rounded.tobytes()).hexdigest())


def _parts(value: Any) -> dict[str, Any]:
    """What a function reads, or what an object was made from."""
    if isinstance(value, partial):
        if _package(value.func) == "pygames" and value.func.__name__.startswith("_"):
            return {}
        return {"func": value.func, "args": value.args, **value.keywords}
    if isinstance(value, MethodType):
        return {"func": value.__func__, "self": value.__self__}
    if isinstance(value, FunctionType):
        return _variables(value) if _is_users(value.__module__) else {}
    if isinstance(value, type | ModuleType):
        return {}
    if _package(type(value)) == "pygames":
        is_result = hasattr(value, "params")
        names = ["model", "params"] if is_result else inspect.signature(type(value)).parameters
        return {n: getattr(value, n) for n in names if n[0] != "_" and hasattr(value, n)}
    if _is_users(type(value).__module__):
        call = {"call": type(value).__call__} if callable(value) else {}
        return call | getattr(value, "__dict__", {})
    return {}


def _attributes_read(met: _Met, followed: set[tuple[int, str]]) -> Iterator[tuple[str, Any]]:
    """The attributes that the user's code names, of the objects met and of their classes.

    The rest are left out, as a script's Namespace also holds its number of workers. So is what the
    code itself assigns, such as a count of calls.
    """
    codes = {v.__code__ for _, v in met if isinstance(v, FunctionType) and _is_users(v.__module__)}
    steps = [step for code in codes for step in _instructions(code)]
    named = _IMPLICIT | {step.argval for step in steps if step.opname in _LOADS_BY_NAME}
    assigned = {(a.argval, b.argval) for a, b in pairwise(steps) if b.opname == "STORE_ATTR"}
    triples = zip(steps, steps[1:], steps[2:], strict=False)  # a.c += 1 copies a, and loads c
    assigned |= {(a.argval, c.argval) for a, b, c in triples if b.opname == "COPY"}
    for name, value in met:
        for owner in _owners(value):
            label = name if owner is value else f"type({name})"
            spellings = {name.rpartition(".")[2], "cls"}
            reads_all = bool(named & _READS_ALL) and _is_plain_holder(owner)
            for attribute, item in _attributes(owner).items():
                is_read = attribute in named or (reads_all and not attribute.startswith("_"))
                is_state = any((spelling, attribute) in assigned for spelling in spellings)
                if is_read and not is_state and (id(owner), attribute) not in followed:
                    followed.add((id(owner), attribute))
                    yield f"{label}.{attribute}", item


def _owners(value: Any) -> list[Any]:
    """Where a value's attributes may be kept: on itself, and on its class if that is the user's."""
    if isinstance(value, type | ModuleType):
        return [value] * _is_users(value.__module__ if isinstance(value, type) else value.__name__)
    if _package(type(value)) in ("pygames", "numpy", "pandas"):
        return []
    return [*_owners(type(value)), value]


def _is_plain_holder(owner: Any) -> bool:
    return isinstance(owner, type | Namespace | SimpleNamespace) or bool(_owners(type(owner)))


def _attributes(owner: Any) -> dict[str, Any]:
    """As stored, so that no property is run. A method or a property stands for its function."""
    if isinstance(owner, type):
        classes = [each for each in reversed(owner.__mro__) if _is_users(each.__module__)]
        stored = {name: item for each in classes for name, item in vars(each).items()}
        return {
            name: next((getattr(item, a) for kind, a in _METHODS if isinstance(item, kind)), item)
            for name, item in stored.items()
            if not inspect.ismemberdescriptor(item)
        }
    slots = [s for kind in type(owner).__mro__ for s in vars(kind).get("__slots__", ())]
    held = {slot: getattr(owner, slot, None) for slot in slots if _owners(type(owner))}
    return held | dict(getattr(owner, "__dict__", {}))


def _comparable(value: Any) -> Any:
    """Less usual values, in a form that `_as_text` takes."""
    if isinstance(value, PurePath):
        return value.name  # its folder differs between machines
    if isinstance(value, pd.Index | deque | array):
        return np.array([_as_text(item) or "" for item in value])
    return str(value) if isinstance(value, Number | date | timedelta) else value


def _variables(function: FunctionType) -> dict[str, Any]:
    parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
    found = {each.name: each.default for each in parameters if each.default is not each.empty}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not assigned yet
            found[name] = cell.cell_contents
    steps = list(_instructions(function.__code__))
    read = [step.argval for step in steps if step.opname == "LOAD_GLOBAL"]
    found |= {name: function.__globals__[name] for name in read if name in function.__globals__}
    attributes = [step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")]
    for name, module in list(found.items()):
        if isinstance(module, ModuleType) and _is_users(module.__name__):
            found |= {f"{name}.{a}": vars(module)[a] for a in attributes if a in vars(module)}
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _code_digest(code: CodeType) -> str:
    """Comments, layout and the position in a file do not count."""
    constants = [
        _code_digest(each) if isinstance(each, CodeType) else _as_text(each) or repr(each)
        for each in code.co_consts
    ]
    return _digest(code.co_code, code.co_names, code.co_freevars, constants)


def _package(value: Any) -> str:
    return str(getattr(value, "__module__", "")).partition(".")[0]


def _is_users(module: str | None) -> bool:
    """Whether a module is a script, a notebook or the like, and not an installed library."""
    package = (module or "__main__").partition(".")[0]
    if package == "pygames" or package in sys.stdlib_module_names:
        return False
    file = PurePath(getattr(sys.modules.get(package), "__file__", None) or "")
    installed = "site-packages" in file.parts or file.is_relative_to(sysconfig.get_path("purelib"))
    return package == "__main__" or not installed


def _digest(*parts: Any) -> str:
    return _DIGEST + hashlib.sha256(repr(parts).encode()).hexdigest()[:16]
